"""What R0 rests on: the infected set, the disease-free state and a frozen time."""

import itertools

import numpy as np
import pytest
import sympy

import nsfd

pytestmark = pytest.mark.filterwarnings("error")

SEASONAL = """S(0) = 1; I(0) = 0.001; a = 0.5; f = 0.9*(1 + a*cos(2*pi*t))*S*I
    S' = 0.1 - f - 0.1*S; I' = f - I"""
PREDATOR = """S' = S*(1 - (S + I)/10) - 0.2*S*I - S*P; I' = 0.2*S*I - I*P - I
    P' = 0.5*(S + I)*P - P"""
MOSQUITOES = """M' = 3*M*(1 - M/1000) - 0.1*M; U' = 0.1*M - 0.001*U*I - 0.1*U
    W' = 0.001*U*I - 0.1*W; S' = 1 - 0.001*S*W - 0.01*S; I' = 0.001*S*W - 0.2*I"""
EQUAL_RATES = """b = 0.02; u = 0.02; B = 0.5; g = 0.1; N = S + I + R; S(0) = 999; I(0) = 1
    S' = b*N - u*S - B*S*I{0}; I' = B*S*I{0} - (u + g)*I; R' = g*I - u*R"""


def sir(transmission):
    return nsfd.Model(f"S(0) = 1; S -> I : ({transmission})*S*I; I -> R : 0.1*I")


@pytest.mark.parametrize(
    "analysis", [nsfd.r0, nsfd.next_generation, nsfd.elasticities, nsfd.r0_formula]
)
def test_a_season_is_not_frozen_unasked(analysis):
    model = nsfd.Model(SEASONAL)
    with pytest.warns(nsfd.ModelWarning, match="S -> I.*frozen at t = 0") as caught:
        analysis(model)
    assert len(caught) == 1
    analysis(model, t=0)
    analysis(model, {"a": 0})


def test_a_frozen_time_is_shown():
    model = nsfd.Model(SEASONAL)
    found = nsfd.next_generation(model, t=0.25)
    assert (found.r0, found.t) == (pytest.approx(0.9), 0.25)
    for result in (found, nsfd.equilibria(model, t=0.25)):
        assert "frozen at t = 0.25" in str(result)
    with pytest.warns(nsfd.ModelWarning, match="frozen"):
        nsfd.r0(model, {"a": [-0.5, 0]})
    assert nsfd.next_generation(sir(0.3)).t is None


@pytest.mark.parametrize(
    "rate",
    [
        "0.3 if mod(t, 365) < 200 else 0.1",
        "0.3 if cos(t/50) > 0 else 0.1",
        "0.3*exp(-t/500)",
        "0.3/(1 + t^2)",
        "interp(t, [0, 30], [0.3, 0.1])",
        "0.3 if t < 100 else 0.3*cos(t)^2",
    ],
)
def test_other_rates_that_vary(rate):
    with pytest.warns(nsfd.ModelWarning, match="varies with time"):
        assert nsfd.r0(sir(rate)) == pytest.approx(3)


@pytest.mark.parametrize(
    "rate",
    [
        "0.3 if t < 2 else 0.3*exp(2 - t)",
        "interp(t, [5, 30], [0.3, 0.1])",
        "0.3/(1 + exp(t - 60))",
        "steps(t, [0, 1, 2], [0.3, 0.1, 0.2])",
    ],
)
def test_later_interventions_give_no_warning(rate):
    assert nsfd.r0(sir(rate)) == pytest.approx(3)


@pytest.mark.parametrize(
    ("text", "infected", "expected"),
    [
        (PREDATOR, "I", 2 / 9),
        (PREDATOR.replace("0.5*(S + I)*P - P", "(S + I)*P - 2*P"), "I", 2 / 9),
        (PREDATOR.replace("(S + I)/10", "(S + 3*I)/10"), "I", 2 / 9),
        (
            "S' = S*(1 - S/10) - S*P; P' = 0.5*S*P - P - 2*P*I; I' = 2*P*I - 4*I",
            "I",
            0.4,
        ),
    ],
    ids=["lossy", "lossless", "unequal crowding", "a sick predator"],
)
def test_a_predator_is_not_a_disease(text, infected, expected):
    model = nsfd.Model(text, initial={"S": 5, "I": 1, "P": 1})
    with pytest.warns(nsfd.ModelWarning, match=f"taken to be {infected}\\. Left out.*: P"):
        assert nsfd.r0(model) == pytest.approx(expected)
    declared = nsfd.Model(model.to_text(), infected=infected)
    assert nsfd.r0(declared) == pytest.approx(expected)


def test_a_class_that_needs_two_infections_is_inferred():
    found = nsfd.next_generation(
        nsfd.Model("""S(0) = 1; S -> A : 2*S*(A + J); S -> B : 3*S*(B + J)
            A -> J : A*(B + J); B -> J : B*(A + J); A -> S : A; B -> S : B; J -> S : J""")
    )
    assert (found.infected, found.r0) == (("A", "B", "J"), pytest.approx(3))
    assert "Inferred to be the infected compartments: A, B, J" in str(found)


def test_the_cell_is_infected_in_any_order_of_the_lines():
    lines = ["T' = 2 - T - k*T*V", "I' = k*T*V - I", "V' = p*I - k*T*V - 3*V"]
    for order in itertools.permutations(lines):
        model = nsfd.Model("\n".join(order), {"k": 0.5, "p": 10})
        assert nsfd.r0(model) == pytest.approx(10 * 1 / (1 + 3))


def test_the_disease_free_state_is_the_stable_one():
    assert nsfd.r0(nsfd.Model(MOSQUITOES)) == pytest.approx(2.198484, rel=1e-6)
    with pytest.warns(nsfd.ModelWarning, match="never fill M, U"):
        assert nsfd.r0(nsfd.Model(MOSQUITOES + "; S(0) = 5")) == pytest.approx(2.198484, rel=1e-6)
    with pytest.warns(nsfd.ModelWarning, match="unstable even without infection"):
        assert nsfd.r0(nsfd.Model(MOSQUITOES + "; M(0) = 0; U(0) = 0")) == 0


def test_a_disease_free_state_inside_a_cycle():
    model = nsfd.Model("""K = 2; infected: I; x(0) = 1.1; y(0) = 1.3
        x' = x*(1 - x/K) - x*y/(1 + x); y' = x*y/(1 + x) - 0.5*y - y*I; I' = y*I - I""")
    assert nsfd.r0(model) == pytest.approx(1)
    with pytest.warns(nsfd.ModelWarning, match="populations cycle"):
        nsfd.r0(model, {"K": [2, 3.3]})


@pytest.mark.parametrize("scale", ["", "/(S + I + V)"])
def test_susceptibles_that_drain_away(scale):
    model = nsfd.Model(f"S(0) = 1; S -> I : S*I{scale}; I -> S : I/2; S -> V : S/100")
    with pytest.warns(nsfd.ModelWarning, match="S ends up empty"):
        assert nsfd.r0(model) == 0
    assert nsfd.r0(model, at=model.initial) == pytest.approx(2)


def test_a_jump_at_the_disease_free_state():
    with pytest.warns(nsfd.ModelWarning, match="jumps as soon as"):
        nsfd.r0(sir("0.3*(I > 0)"))


def test_a_coincidence_is_not_multiplied_into_a_formula():
    transmission, b, g, u = sympy.symbols("B b g u")
    assert nsfd.r0_formula(nsfd.Model(EQUAL_RATES.format("/N"))) == transmission / (g + u)
    with pytest.warns(nsfd.ModelWarning, match="only while b = u"):
        formula = nsfd.r0_formula(nsfd.Model(EQUAL_RATES.format("")))
    assert formula == 1000 * transmission / (g + u)
    assert not formula.has(b)


def test_a_rate_of_zero_is_a_condition_only_if_it_matters():
    text = "w = 0; S(0) = 9; S -> I : S*I; I -> R : I; R -> S : w*R"
    assert nsfd.r0_formula(nsfd.Model(text)) == 9
    with pytest.warns(nsfd.ModelWarning, match="only while w = 0"):
        assert nsfd.r0_formula(nsfd.Model(text + "; R(0) = 1")) == 9


def test_weights_of_a_total_that_are_parameters_stay_symbols():
    model = nsfd.Model("c = 2; A(0) = 3; A' = S - A; S' = c*(A - S) - S*I; I' = S*I - I")
    c = sympy.Symbol("c")
    assert sympy.simplify(nsfd.r0_formula(model) - 3 * c / (1 + c)) == 0


def test_elasticities_at_a_tie():
    model = nsfd.Model("""a = 2; b = 2; g = 1; S(0) = 1
        S -> A : a*S*A; S -> B : b*S*B; A -> S : g*A; B -> S : g*B""")
    with pytest.warns(nsfd.ModelWarning, match="kink or a jump in a, b at"):
        nsfd.elasticities(model)
    assert nsfd.elasticities(model, {"a": 3}) == pytest.approx({"a": 1, "b": 0, "g": -1})


def test_a_jump_in_the_state_is_not_taken_for_continuous():
    text = "-> S : 1; S -> : S/100; S -> I : S*I/1000{}; I -> : I; -> S : {}"
    for factor, source in (("*(1 + floor(S/60))", "0"), ("", "floor(S/60)/1e3")):
        assert nsfd.global_stability(nsfd.Model(text.format(factor, source))).verdict != "proved"
    assert nsfd.global_stability(nsfd.Model(text.format("", "0"))).verdict == "proved"


def test_labelled_bounds_and_states():
    pandas = pytest.importorskip("pandas")
    model = nsfd.models.malaria(1)
    bound = pandas.DataFrame(nsfd.models.malaria_bound(model), model.infected, model.infected)
    assert nsfd.global_stability(model, bound.iloc[::-1, [1, 0, 2, 4, 3]]).verdict == "proved"
    region = nsfd.invariant_region(nsfd.Model("-> a : 1; a -> : a; -> b : 9; b -> : b"))
    np.testing.assert_array_equal(
        region.contains(pandas.DataFrame({"b": [5, 0], "a": [0, 5]})), [True, False]
    )


@pytest.mark.parametrize("order", ["I(0) = 1e-9; J(0) = 1e-9", "J(0) = 1e-9; I(0) = 1e-9"])
@pytest.mark.parametrize("flip", [1, -1])
def test_a_kink_between_the_infected(order, flip):
    gains = "; ".join(["I' = 0.5*S*f - I", "J' = 1.5*S*f - J"][::flip])
    model = nsfd.Model(f"S(0) = 1; {order}; f = max(I, J); S' = 0.1 - 2*S*f - 0.1*S; {gains}")
    with pytest.warns(nsfd.ModelWarning, match="0.5 on one side and 1.5 on another"):
        nsfd.r0(model)
    with pytest.warns(nsfd.ModelWarning, match="kink at the equilibrium"):
        nsfd.equilibria(model)


def test_a_kink_away_from_the_equilibria_is_no_doubt():
    model = nsfd.Model("S(0) = 1; S' = 1 - S - 3*S*I; I' = 3*S*I - I - min(I, 0.1)")
    assert nsfd.r0(model) == pytest.approx(1.5)
    assert [point.stable for point in nsfd.equilibria(model)] == [False, True]


def test_counters_that_share_a_total_are_given_no_shares():
    model = nsfd.Model("S(0) = 0.99; I(0) = 0.01; S -> I : S*I; I -> R : 0.1*I; S -> V : 0.01*S")
    (point,) = nsfd.equilibria(model)
    assert not point.x.any()
    assert "R, V set aside" in repr(point)


@pytest.mark.parametrize("binding", ["V*W", "q*V*W"])
def test_a_virus_is_not_the_host_of_its_antibody(binding):
    model = nsfd.Model(
        f"""q = 1; T(0) = 1000; V(0) = 1; W(0) = 1; k = 0.0001*q
        T' = 10 - 0.01*T - k*T*V; I' = k*T*V - 0.5*I
        V' = 50*I - 3*V - {binding}; W' = 0.2*V*W - 0.1*W"""
    )
    assert nsfd.r0(model) == pytest.approx(0.1 * 50 / (0.5 * 3))


@pytest.mark.parametrize(
    "text",
    [
        "S' = S*(1 - (S + I)/10) - 0.2*S*I - S*P; I' = 0.2*S*I - I; P' = S*P - P",
        "S' = 10 - S - 0.2*S*I - S*P; I' = 0.2*S*I - I - I*P; P' = (S + I)*P - 2*P",
    ],
)
def test_a_predator_that_wastes_nothing_is_in_doubt(text):
    with pytest.warns(nsfd.ModelWarning, match="P may be a predator"):
        nsfd.r0(nsfd.Model(text, initial=[5, 1, 1]))


def test_a_strain_that_is_left_out_can_be_put_back():
    text = "J(0) = 0.1; S' = 1 - S - 2*S*I - 6*S*J; I' = 2*S*I - I; J' = 3*S*J - J"
    with pytest.warns(nsfd.ModelWarning, match="another strain, write 'infected: J, I'"):
        nsfd.r0(nsfd.Model(text))
    assert nsfd.r0(nsfd.Model(text + "; infected: I, J")) == pytest.approx(3)


@pytest.mark.parametrize("table", ["interp", "steps"])
def test_a_season_in_a_table(table):
    season = f"{table}(t, {list(range(12))}, {[1.3, 1.3, 0.1, 0.1] * 3})"
    model = nsfd.Model(f"S(0) = 1; S' = 0.1 - 0.1*S - b*S*I; I' = b*S*I - I; b = {season}")
    with pytest.warns(nsfd.ModelWarning, match="varies with time"):
        nsfd.r0(model)


def test_a_strain_that_is_superinfected_is_still_a_strain():
    model = nsfd.Model(
        """-> S : 1; S -> : S; S -> E : 8*S*I; E -> I : E; E -> : E; I -> : I
        S -> J : S*J; I -> J : I*J; J -> S : J; J -> : J"""
    )
    assert nsfd.r0(model) == pytest.approx(4)


def test_r0_says_that_it_leaves_out_a_repeated_pulse():
    model = nsfd.Model("-> S : 1; S -> : S; S -> I : 3*S*I; I -> : I; every 1: S -> : S/2")
    with pytest.warns(nsfd.ModelWarning, match="repeats.*period="):
        assert nsfd.r0(model) == pytest.approx(3)
    assert nsfd.r0(nsfd.Model(model.to_text().replace("every 1", "every 1 to 9"))) > 2.9
    assert nsfd.r0(model, period=1) < nsfd.r0(model, t=0)
