"""R0 by the general code, against the papers and closed forms."""

import re

import numpy as np
import pytest
import sympy
from papers import COMPARTMENTAL, MODELS, REFERENCE

import nsfd

CLOSED = "beta = 0.3; gamma = 0.1; N = S + I + R; S(0) = 99; I(0) = 1; I -> R : gamma*I\n"
SIR = nsfd.Model(CLOSED + "S -> I : beta*S*I/N")
PUBLISHED = {
    """force = S*(0.1*I1 + 0.5*I2 + 0.3*I3 + 0.05*I4)/(S + I1 + I2 + I3 + I4); d = 0.01; S(0) = 1
    S' = -force; I1' = force - (0.5 + d)*I1; I2' = 0.5*I1 - (0.2 + d)*I2
    I3' = 0.2*I2 - (0.2 + d)*I3; I4' = 0.2*I3 - (0.1 + d)*I4""": 4.268414436,
    """b = 0.6; p = 0.3; n1 = 0.2; n2 = 0.25; g = 0.1; mu = 0.01; N = S + E1 + E2 + I + R; S(0) = 9
    S' = mu*N - b*S*I/N - mu*S; E1' = p*b*S*I/N - (n1 + mu)*E1
    E2' = (1 - p)*b*S*I/N - (n2 + mu)*E2
    I' = n1*E1 + n2*E2 - (g + mu)*I; R' = g*I - mu*R""": 5.22977023,
    """a = 0.3; b = 0.55; c = 0.15; g = 0.1; n = 10; r = 0.005; m = 0.5
    X' = m*a*b*Z*(1 - X) - r*X; Z' = a*c*X*(exp(-g*n) - Z) - g*Z""": 1.65272649,
}
CLOSED_FORMS = {
    CLOSED + "S -> I : beta*S*I/N": 3,
    CLOSED + "S -> I : beta*S*I/100; R(0) = 50": 3,
    CLOSED + "S -> I : beta*S*I/100; R(0) = 50; R -> S : 1e-4*R": 4.5,
    CLOSED + "S -> I : beta*S*I/N; R -> I : 0.1*R; R -> S : 0.3*R": 4,
    CLOSED + "S -> I : beta*S*I/N; R -> I : beta*R*I/N; R(0) = 7": 3,
    CLOSED + "S -> I : beta*S*I/N; -> C : beta*S*I/N": 3,
    CLOSED + "S -> I : beta*S*I/N; S -> J : 0.5*S*J/N; J -> R : 0.1*J; I -> J : I*J/N": 5,
    "I' = 0.6*I*(1 - I) - 0.2*I": 3,
    "X' = 0.08*Z*(1 - X) - 0.005*X; Z' = 0.025*X - 0.05*X*Z - 0.1*Z": 2,
    "E' = 0.6*(1 - E - I - R)*I - E; I' = E - 0.2*I; R' = 0.2*I": 3,
    "S(0) = 1e-3; S' = S*(1 - S/50) - 0.01*S*I; I' = 0.01*S*I - 0.1*I": 5,
    "k = 2e-7; p = 100; T' = 1e4 - 0.01*T - k*T*V; I' = k*T*V - 0.5*I; V' = p*I - 5*V": 8,
    "S(0) = 1; S -> E : 2*S*I; E -> I : E + 3*E*I; I -> S : I; E -> S : E": 1,
}


def infection_free(name):
    return MODELS[name].replace({"sigma": 0} if "ebola" in name else {})


def value_of(formula, model):
    return float(formula.subs({sympy.Symbol(name): value for name, value in model.params.items()}))


@pytest.mark.parametrize("name", COMPARTMENTAL)
def test_the_papers_with_the_infected_inferred(name):
    facts, declared = REFERENCE["facts"][name], infection_free(name)
    model = nsfd.Model(re.sub("infected:.*", "", declared.to_text()))
    expected = pytest.approx(facts.get("r0") or facts["r0 at sigma=0"], rel=1e-12)
    assert nsfd.next_generation(model).infected == declared.infected
    assert nsfd.r0(model) == expected
    assert value_of(nsfd.r0_formula(model), model) == expected


@pytest.mark.parametrize(("text", "expected"), (PUBLISHED | CLOSED_FORMS).items())
def test_other_models(text, expected):
    model = nsfd.Model(text)
    assert nsfd.r0(model) == pytest.approx(expected, rel=1e-8)
    assert value_of(nsfd.r0_formula(model), model) == pytest.approx(expected, rel=1e-8)


def test_a_formula_holds_at_other_values():
    assert nsfd.r0_formula(SIR) == sympy.Symbol("beta") / sympy.Symbol("gamma")
    formula = nsfd.r0_formula(MODELS["malaria1"])
    assert value_of(formula, MODELS["malaria3"]) == pytest.approx(4.440222734514357)
    unvaccinated = nsfd.r0_formula(nsfd.models.ebola(sigma=0, nu=0))
    assert value_of(unvaccinated, infection_free("ebola")) == pytest.approx(17.869090909090907)


def age_groups(contacts):
    groups = range(len(contacts))
    return nsfd.Model(
        "\n".join(
            f"S{i}(0) = 1; I{i} -> : I{i}/4; S{i} -> I{i} : S{i}*"
            f"({' + '.join(f'c{i}_{j}*I{j}' for j in groups)})"
            for i in groups
        ),
        {f"c{i}_{j}": contacts[i, j] for i in groups for j in groups},
    )


def test_many_groups_have_a_value_but_no_formula():
    contacts = np.random.default_rng(0).uniform(size=(14, 14))
    assert nsfd.r0(age_groups(contacts)) == pytest.approx(
        4 * abs(np.linalg.eigvals(contacts)).max()
    )
    with pytest.raises(nsfd.ModelError, match="no closed form.*degree 3"):
        nsfd.r0_formula(age_groups(contacts[:3, :3]))


def test_arrays_move_the_disease_free_state():
    params = nsfd.grid(Lambda=[1, 2, 1e6], mu=[1e-5, 0.02], beta=[0, 0.05])
    expected = params["beta"] * params["Lambda"] / params["mu"] / (0.3 + params["mu"])
    np.testing.assert_allclose(nsfd.r0(MODELS["sir"], params), expected, rtol=1e-12)
    model = nsfd.Model("n = 1; S(0) = n - 1; I(0) = 1; S -> I : S*I; I -> : I")
    np.testing.assert_allclose(nsfd.r0(model, {"n": [5, 9]}), [5, 9])


def test_random_malaria_against_its_formula():
    rng, model = np.random.default_rng(1), MODELS["malaria1"]
    params = {name: value * rng.uniform(0.6, 1.7, 500) for name, value in model.params.items()}
    formula = nsfd.r0_formula(model)
    expected = sympy.lambdify(list(map(sympy.Symbol, params)), formula, "numpy")(*params.values())
    np.testing.assert_allclose(nsfd.r0(model, params), expected, rtol=1e-10)


def test_next_generation():
    found = nsfd.next_generation(MODELS["seir1"])
    np.testing.assert_allclose(found.F, [[0, 0.25], [0, 0]])
    np.testing.assert_allclose(found.V, [[1, 0], [-0.8, 1]])
    np.testing.assert_allclose(found.K, [[0.2, 0.25], [0, 0]])
    assert (found.x.tolist(), found.new_infections) == (pytest.approx([1, 0, 0, 0]), ("S -> E",))


def test_overrides():
    model = nsfd.Model("S(0) = 1; S -> I : 8*S*P; -> P : I; I -> : I; P -> : 2*P")
    assert nsfd.r0(model) == pytest.approx(4)
    assert nsfd.r0(model, new_infections=["S→I", "-> P"]) == pytest.approx(2)
    assert nsfd.r0(model, at={"S": 3}) == pytest.approx(12)
    lockdown = nsfd.Model(CLOSED + "S -> I : steps(t, [0, 30], [beta, 0.05])*S*I/N")
    assert (nsfd.r0(lockdown), nsfd.r0(lockdown, t=30)) == pytest.approx((3, 0.5))


def test_elasticities():
    expected = {"Lambda": 1, "beta": 1, "gamma": -0.3 / 0.32, "mu": -1 - 0.02 / 0.32}
    assert nsfd.elasticities(MODELS["sir"]) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (MODELS["ebola"], "no disease-free state.*-> P"),
        (MODELS["spiral"], "signed"),
        (nsfd.Model("a -> b : a"), "infected:"),
        (nsfd.Model("-> S : 1; S -> I : S*I; I -> : I"), "does not settle"),
        (nsfd.Model("S(0) = 1; S -> : S; S -> I : S*I; I -> : I"), "dies out"),
        (nsfd.Model("S(0) = 1; S -> I : S*I"), "M-matrix"),
        (
            nsfd.Model("infected: I; S(0) = 1; S -> E : S*I; E -> I : E; I -> S : I"),
            "E would start",
        ),
        (nsfd.models.sir(beta=-1), "negative rate"),
    ],
)
def test_where_there_is_no_r0(model, cause):
    with pytest.raises(nsfd.ModelError, match=cause):
        nsfd.r0(model)


def test_one_member_without_r0():
    with pytest.raises(nsfd.ModelError, match=r"member \(1,\)"):
        nsfd.r0(MODELS["ebola"], {"sigma": [0, 1]})
    np.testing.assert_allclose(
        nsfd.r0(MODELS["ebola"], {"sigma": [0, 1]}, on_error="mask"), [17.869090909, np.nan]
    )


def test_a_cycle_with_no_exit_has_no_r0_whatever_the_rounding():
    model = nsfd.Model(
        "a = 1; b = 1; c = 1; d = 1; leak = 0; S(0) = 1; -> S : 1; S -> : S; S -> x : S*x\n"
        "x -> y : a*x; y -> z : b*y; z -> x : c*z; y -> x : d*y; x -> : leak*x; infected: x, y, z"
    )
    for rates in np.random.default_rng(0).uniform(0.1, 3, (40, 4)):
        params = dict(zip("abcd", rates, strict=True))
        with pytest.raises(nsfd.ModelError, match="R0 is not defined"):
            nsfd.r0(model, params)
        assert nsfd.r0(model, params | {"leak": 1e-10}) == pytest.approx(1e10, rel=1e-4)
