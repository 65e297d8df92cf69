"""Formulas against the numerical functions, closed forms and the literature."""

import re
import warnings

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from shared_data import LITERATURE

import nsfd
from nsfd import ModelError, ModelWarning
from nsfd._analysis.formulas.compact import Compact
from nsfd._analysis.formulas.effort import factored

SEAIR = """
    parameters: Lambda, mu, beta, eta, sigma, p, gamma_A, gamma_I, delta
    N = S + E + A + I + R
    S' = Lambda - beta*S*(I + eta*A)/N - mu*S
    E' = beta*S*(I + eta*A)/N - (sigma + mu)*E
    A' = (1 - p)*sigma*E - (gamma_A + mu)*A
    I' = p*sigma*E - (gamma_I + delta + mu)*I
    R' = gamma_A*A + gamma_I*I - mu*R
    D' = delta*I
"""


def parsed(text):
    names = {name: sympy.Symbol(name) for name in re.findall(r"[A-Za-z]\w*(?![\w(])", text)}
    return sympy.sympify(text, names)


def value(formula, values):
    return float(formula.xreplace({sympy.Symbol(k): sympy.Float(x) for k, x in values.items()}))


def endemic_states(endemic, values):
    roots = np.roots([value(each, values) for each in endemic.coefficients])
    at_roots = [values | {endemic.root.name: x.real} for x in roots if x.real > 0 and not x.imag]
    for point in at_roots:
        size = max(abs(value(each, point)) for each in sympy.Add.make_args(endemic.polynomial))
        assert value(endemic.polynomial, point) == pytest.approx(0, abs=1e-9 * size)
    return sorted([value(each, point) for each in endemic.state.values()] for point in at_roots)


def assert_agrees(f, model, values):
    numeric = nsfd.next_generation(model, values)
    for name, x in zip(model.compartments, numeric.x, strict=True):
        if name not in f.counters:
            assert value(f.disease_free[name], values) == pytest.approx(x, rel=1e-7)
    for formulas, numbers in ((f.F, numeric.F), (f.V, numeric.V)):
        assert [value(each, values) for each in formulas] == pytest.approx(numbers.ravel())
    assert value(f.r0, values) == pytest.approx(numeric.r0)
    if f.routes:
        assert value(sum(f.routes.values()), values) == pytest.approx(numeric.r0)
    limits = nsfd.invariant_region(model, values).limits
    assert [
        ({x.name for x in each.lhs.free_symbols}, value(each.rhs, values)) for each in f.limits
    ] == [({*limit.weights}, pytest.approx(limit.high)) for limit in limits]
    if f.endemic:
        points = [point for point in nsfd.equilibria(model, values) if not point.disease_free]
        expected = sorted([point[name] for name in f.endemic.state] for point in points)
        np.testing.assert_allclose(endemic_states(f.endemic, values), expected, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::nsfd.ModelWarning")
@pytest.mark.parametrize("case", LITERATURE, ids=lambda case: case["name"])
def test_the_literature(case):
    model = nsfd.Model("\n".join(case["text"]))
    f, rng = nsfd.formulas(model), np.random.default_rng(1)
    assert len(str(f.r0)) <= 1.5 * len(case["r0"])
    assert str(f.r0).count("sqrt") <= 1
    assert all(max(abs(x.p), x.q) <= 4 for x in f.r0.atoms(sympy.Rational))
    assert nsfd.r0_formula(model) == f.r0
    for side in ("below_1", "above_1"):
        values = {k: x * rng.uniform(0.93, 1) for k, x in (model.params | case[side]).items()}
        assert_agrees(f, model, values)

    lines = [part for line in case["text"] for part in line.split(";")]
    rates = [line for line in lines if line.partition("=")[0].strip() not in model.params]
    bare = nsfd.formulas(nsfd.Model("\n".join([f"parameters: {', '.join(model.params)}", *rates])))
    assert value(bare.r0, values) == pytest.approx(value(f.r0, values))


def test_a_model_without_values():
    f = nsfd.formulas(nsfd.Model(SEAIR))
    assert f.routes == {
        "A": parsed("beta*eta*sigma*(1 - p)/((sigma + mu)*(gamma_A + mu))"),
        "I": parsed("beta*sigma*p/((sigma + mu)*(gamma_I + delta + mu))"),
    }
    assert f.abbreviated(f.r0) == parsed("beta*sigma*(eta*(1 - p)/k_2 + p/k_3)/k_1")
    assert f.abbreviations[parsed("k_1")] == parsed("sigma + mu")
    assert f.disease_free == dict.fromkeys("EAIRD", 0) | {"S": parsed("Lambda/mu")}
    assert f.limits == [parsed("S + E + A + I + R <= Lambda/mu")]
    assert (f.infected, f.counters, f.reasons) == (("E", "A", "I"), ("D",), {})
    for line in ("R0 = R0_A + R0_I", "k_1 = sigma + mu", "(1 - R0)", "I = sigma*p*E/k_3"):
        assert line in str(f)
    assert r"k_{1} &= \sigma + \mu" in f.to_latex()
    assert r"k_{1} &= \sigma + \mu" in f._repr_markdown_()


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_random_stages_with_relapse(seed):
    rng, lines = np.random.default_rng(seed), ["-> S : L", "S -> : m*S"]
    size = rng.integers(1, 5)
    force = " + ".join(f"b{k}*I{k}" for k in range(size) if k == size - 1 or rng.random() < 0.6)
    lines.append(f"S -> I0 : ({force})*S")
    for j in range(size):
        lines.append(f"I{j} -> : (m + d{j})*I{j}")
        targets = [k for k in range(size) if k == j + 1 or (k != j and rng.random() < 0.3)]
        lines += [f"I{j} -> I{k} : g{j}{k}*I{j}" for k in targets]
    names = dict.fromkeys(re.findall(r"\b(?:L|[mbdg]\d*)\b", " ".join(lines)))
    model = nsfd.Model("\n".join([f"parameters: {', '.join(names)}", *lines]))
    values = {name: rng.uniform(0.1, 1) for name in names} | {"L": 5.0}
    f = nsfd.formulas(model)
    assert f.endemic and f.routes
    assert_agrees(f, model, values)


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_a_compact_formula_has_the_same_value_and_is_no_longer(seed):
    rng, symbols = np.random.default_rng(seed), sympy.symbols("a:e")

    def formula(depth):
        if not depth:
            return symbols[rng.integers(5)]
        x, y = formula(depth - 1), formula(rng.integers(depth))
        return [x + y, x - y, x * y, x / (1 + y**2), 1 - x][rng.integers(5)]

    compact = Compact({x: sympy.Float(rng.uniform(0.1, 2)) for x in symbols})
    original, elsewhere = formula(4), {x.name: rng.uniform(0.1, 2) for x in symbols}
    assert value(compact(original), elsewhere) == pytest.approx(value(original, elsewhere))
    assert compact.length(compact(original)) <= compact.length(original) + 4


@pytest.mark.parametrize(
    ("text", "r0", "total"),
    [
        ("N = S + I + R + D; S -> I : b*S*I/N", "b/(g + d)", "N"),
        ("S -> I : b*S*I", "b*N/(g + d)", "N"),
        ("parameters: N; S -> I : b*S*I/N", "b/(g + d)", "N"),
        ("parameters: M, n; S(0) = M - n; I(0) = n; S -> I : b*S*I", "b*M/(g + d)", "M"),
        ("S(0) = 1 - 3/7e6; I(0) = 3/7e6; S -> I : b*S*I", "b/(g + d)", "1"),
    ],
)
def test_a_closed_population(text, r0, total):
    f = nsfd.formulas(nsfd.Model(f"parameters: b, g, d; {text}; I -> R : g*I; I -> D : d*I"))
    assert f.r0 == parsed(r0)
    assert f.limits == [sympy.Eq(parsed("S + I + R + D"), parsed(total), evaluate=False)]
    assert f"S + I + R + D = {total}" in str(f)
    assert f.endemic is None
    assert "no solution" in f.reasons["endemic"]


def test_the_conserved_totals_of_a_closed_population_begin_with_its_size():
    model = nsfd.Model("""
        S(0) = 999; I(0) = 1; S -> I : S*I/(S + I + R + D); I -> R : 0.1*I; I -> D : 0.02*I
    """)
    assert [*map(str, nsfd.conserved_totals(model))] == ["S + I + R + D = 1000", "R - 5*D = 0"]
    assert str(nsfd.invariant_region(model)) == "S + I + R + D = 1000, R - 5*D = 0"


def test_vectors_have_one_root_and_no_routes():
    model = nsfd.Model(
        "parameters: a, b, c, g, n, r, m\n"
        "X' = m*a*b*Z*(1 - X) - r*X; Z' = a*c*X*(exp(-g*n) - Z) - g*Z"
    )
    f = nsfd.formulas(model)
    assert (str(f.r0), f.routes) == ("sqrt(a**2*b*c*m*exp(-g*n)/(g*r))", {})
    assert_agrees(
        f, model, {"a": 0.3, "b": 0.55, "c": 0.15, "g": 0.1, "n": 10, "r": 0.005, "m": 0.5}
    )


def test_a_route_that_is_closed_at_the_given_values_is_in_the_formulas():
    text = """
        L = 1; m = 0.1; b = 0.2; g = 0.3; v = 0; x = 0.1; c = 0.1; k = 0.5; e = 0.3
        -> S : L;  S -> I : (b*I + c*W)*S;  S -> V : v*S;  V -> I : e*(b*I + c*W)*V;  -> W : x*I
        S -> : m*S;  V -> : m*V;  I -> : (g + m)*I;  W -> : k*W
    """
    model = nsfd.Model(text, infected=["I", "W"])
    assert_agrees(nsfd.formulas(model), model, model.params | {"v": 0.05, "x": 0.4})


def test_decimals_stay_decimals_and_signs_are_stated():
    model = nsfd.Model(
        "parameters: b, r, d, K\nS' = (r - d)*S - r*S^2/K - b*S*I; I' = b*S*I - 0.13*I"
    )
    f = nsfd.formulas(model)
    assert value(f.r0, {"b": 1, "r": 3, "d": 1, "K": 6}) == pytest.approx(4 / 0.13)
    assert all(x.is_Integer for x in f.r0.atoms(sympy.Rational))
    assert "This needs r - d > 0." in str(f)


def test_a_state_of_ones_own():
    model = nsfd.Model("parameters: b, g, v, N\nS -> I : b*S*I/N; S -> V : v*S; I -> R : g*I")
    with pytest.warns(ModelWarning, match="ends up empty"):
        assert nsfd.r0_formula(model) == 0
    assert nsfd.r0_formula(model, at={"S": "N"}) == parsed("b/g")
    with pytest.raises(ModelError, match="has compartments"):
        nsfd.formulas(model, at={"S": "N - I"})


def test_what_has_no_formula_says_why():
    groups = nsfd.Model("""
        for i, j in age: 1..3
        parameters: C, g, m
        -> S[i] : m;  S[i] -> I[i] : S[i]*sum(j, C[i,j]*I[j]);  S[i] -> : m*S[i];  I[i] -> : g*I[i]
    """)
    f = nsfd.formulas(groups)
    assert (f.r0, f.routes, f.endemic, f.F[0, 1].name) == (None, {}, None, "C[1,2]")
    assert "degree 3" in f.reasons["r0"]
    assert "degree 3" in " ".join(str(f).split())
    with pytest.raises(ModelError, match="degree 3"):
        nsfd.r0_formula(groups)
    with pytest.raises(ModelError, match="no disease-free state"):
        nsfd.formulas(nsfd.models.ebola())
    with pytest.raises(ModelError, match="delay"):
        nsfd.formulas(nsfd.Model("parameters: b\nS(0) = 1; S -> I : b*S*I(t - 1); I -> : I"))


@pytest.mark.parametrize("line", ["when I > 1: b = b/2", "at 5: S -> : S/2", "at 5: m = 2*m"])
def test_events_leave_r0_but_no_limits_or_endemic_state(line):
    model = nsfd.Model(f"parameters: b, m\n-> S : 1; S -> : m*S; S -> I : b*S*I; I -> : I\n{line}")
    with warnings.catch_warnings(action="error"):
        f = nsfd.formulas(model)
    assert (f.r0, f.limits, f.endemic) == (parsed("b/m"), [], None)
    assert f.reasons.keys() == {"limits", "endemic"}


def test_a_net_rate_of_death_is_no_infection():
    model = nsfd.Model("""
        b = 0.5; d = 0.1; K = 100; beta = 0.02; gamma = 0.1; N = S + I
        S' = b*N - beta*S*I - (d + (b - d)*N/K)*S + gamma*I
        I' = beta*S*I - (d + (b - d)*N/K + gamma)*I
    """)
    assert nsfd.r0(model) == pytest.approx(2 / 0.6)
    assert nsfd.r0_formula(model) == parsed("K*beta/(b + gamma)")


@pytest.mark.parametrize("head", ["parameters: b, m, c, g", "b = 0.02; m = 0.02; c = 0.5; g = 0.1"])
def test_births_that_equal_deaths_are_a_stated_condition(head):
    model = nsfd.Model(f"""{head}
        N = S + I + R;  S(0) = 999;  I(0) = 1
        S' = b*N - c*S*I/N - m*S;  I' = c*S*I/N - (g + m)*I;  R' = g*I - m*R
    """)
    f = nsfd.formulas(model)
    assert "are for b = m." in " ".join(f.assumptions)
    assert_agrees(f, model, {"b": 0.03, "m": 0.03, "c": 0.7, "g": 0.2})
    assert f.endemic


def test_a_total_that_cannot_grow_says_when():
    model = nsfd.Model("""
        b = 0.01; m = 0.02; S(0) = 9
        S' = (b - m)*S - S*I;  I' = S*I - I
    """)
    assert "This needs m - b > 0." in str(nsfd.formulas(model, at={"S": 9}))


def test_a_population_that_dies_out_is_a_regime():
    model = nsfd.Model("""
        r = 0.1; d = 0.2; H(0) = 1; M(0) = 1
        -> H : 1;  H -> : H;  H -> I : H*(I + W);  I -> : 2*I
        -> M : r*(M + W)*(1 - M - W);  M -> : d*M;  M -> W : M*I;  W -> : d*W
    """)
    with pytest.warns(ModelWarning, match="M dies out"):
        assert nsfd.formulas(model).endemic is None


def test_a_parameter_at_which_the_general_state_has_no_value():
    model = nsfd.Model("r = 0; s = 2; d = 0.5; T' = s + r*T*(1 - T) - d*T - T*I; I' = T*I - I")
    with pytest.warns(ModelWarning, match="only while r = 0"):
        assert nsfd.r0_formula(model) == parsed("s/d")


def test_a_closed_population_with_a_counter_outside_its_total():
    model = nsfd.Model("""
        N = S + I + R;  S(0) = 900;  I(0) = 10;  R(0) = 90
        S -> I : S*I/N;  I -> R : 0.1*I;  I -> D : 0.02*I
    """)
    assert str(nsfd.invariant_region(model)) == "S + I + R + D = 1000, R - 5*D = 90"
    assert "0.8333" not in str(nsfd.consistency(model, h=1)) + str(nsfd.global_stability(model))
    assert "S + I + R + D = 1000" in str(nsfd.formulas(model))


def test_an_infected_class_that_nothing_enters_is_empty_at_the_endemic_state():
    model = nsfd.Model("""parameters: b, g, m; infected: I, J
        S' = m - b*S*(I + J) - m*S; I' = b*S*(I + J) + g*J - m*I; J' = -g*J""")
    endemic = nsfd.formulas(model).endemic
    assert endemic.state["J"] == 0 and len(endemic.coefficients) == 2


@pytest.mark.parametrize("seed", [14, 36, 56])
def test_factoring_ends_where_the_first_random_points_are_unlucky(seed):
    big, a, b, g, m, s, u = sympy.symbols("L a b g m s u")
    stays = (g + m) * (m + s) * (m + u)
    formula = stays * (2 * big * a * (g + m) * (m + s) - a * b * s * (big - m) + b**2 * s)
    formula -= b**2 * g * s**2 * u
    sympy.core.random.seed(seed)
    assert factored(formula) == formula.expand()
