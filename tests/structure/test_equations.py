"""Equations give the flows that a modeller would write."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from papers import COMPARTMENTAL, MODELS
from random_models import random_models

import nsfd

SEIR = """
S' = mu - beta*S*I/(1 + alpha*I^2) - mu*S
E' = beta*S*I/(1 + alpha*I^2) - (sigma + mu)*E
I' = sigma*E - (gamma + mu)*I
R' = gamma*I - mu*R
"""
MALARIA = """
N_h = S_h + E_h + I_h + R_h; N_v = S_v + E_v + I_v
f_h = mu_1h + mu_2h*N_h; f_v = mu_1v + mu_2v*N_v
c = sigma_v*sigma_h/(sigma_h*N_h + sigma_v*N_v)
S_h' = Lambda_h + psi_h*N_h + rho_h*R_h - c*beta_hv*I_v*S_h - f_h*S_h
E_h' = c*beta_hv*I_v*S_h - nu_h*E_h - f_h*E_h
I_h' = nu_h*E_h - (gamma_h + f_h + delta_h)*I_h
R_h' = gamma_h*I_h - rho_h*R_h - f_h*R_h
S_v' = psi_v*N_v - c*(beta_vh*I_h + beta_vr*R_h)*S_v - f_v*S_v
E_v' = c*(beta_vh*I_h + beta_vr*R_h)*S_v - nu_v*E_v - f_v*E_v
I_v' = nu_v*E_v - f_v*I_v
"""
AS_PRINTED = {
    "seir": SEIR,
    "malaria": MALARIA,
    "mseir": """
        dm/dt = (d + q)*(e + i + r) - delta*m
        ds/dt = -beta*s*i + delta*m
        de/dt = beta*s*i - (epsilon + d + q)*e
        di/dt = epsilon*e - (gamma + d + q)*i
        dr/dt = gamma*i - (d + q)*r""",
    "ebola": """
        lambda = beta_1*I/(S + I + R + T + V) + beta_2*D + beta_3*P
        e = lambda^n/(lambda_0^n + lambda^n)
        S' = Pi - (epsilon*e + lambda + nu + mu)*S
        T' = epsilon*e*S - (1 - tau)*lambda*T - mu*T
        I' = lambda*(S + (1 - tau)*T) - (gamma + delta + mu)*I
        R' = gamma*I - mu*R
        V' = nu*S - mu*V
        D' = (delta + mu)*I - b*D
        P' = sigma + xi*I + alpha*D - eta*P""",
    "ebola_simple": """
        S' = Pi - (beta_1*I + beta_2*D + beta_3*P + mu)*S
        I' = (beta_1*I + beta_2*D + beta_3*P)*S - (gamma + delta + mu)*I
        R' = gamma*I - mu*R
        D' = (delta + mu)*I - b*D
        P' = sigma + xi*I + alpha*D - eta*P""",
    "sir": "S' = Lambda - beta*S*I - mu*S; I' = I*(beta*S - gamma - mu); R' = gamma*I - mu*R",
}


def assert_same_trajectory(first, second, **options):
    runs = [nsfd.solve(model, (0, 30), h=1.5, **options) for model in (first, second)]
    for name in first.compartments:
        np.testing.assert_allclose(runs[0][name], runs[1][name], rtol=1e-10, atol=1e-300)


@pytest.mark.parametrize("name", COMPARTMENTAL)
def test_the_papers_equations(name):
    model = MODELS[name]
    assert_same_trajectory(
        model, nsfd.Model(AS_PRINTED[name.rstrip("123")], model.params, model.initial)
    )


@given(random_models(closed=False))
def test_random_models(random):
    assert_same_trajectory(random.as_flows(), random.as_equations())


@given(
    st.lists(
        st.tuples(st.integers(0, 3), st.integers(0, 4), st.integers(1, 999)),
        min_size=1,
        max_size=12,
    ),
    st.booleans(),
)
def test_random_models_with_grouped_losses(links, symbolic):
    links = [
        (f"x{a}", f"x{b}" if b not in (a, 4) else "", f"k{n}" if symbolic else k / 1000)
        for n, (a, b, k) in enumerate(links)
    ]
    header = [f"x{i}(0) = {i + 1}" for i in range(4)] + [
        f"k{n} = {n + 1}/10" for n in range(len(links))
    ]
    equations = []
    for name in ("x0", "x1", "x2", "x3"):
        out = [k for source, _, k in links if source == name]
        loss = " + ".join(["0", *out]) if symbolic else sum(out)
        gains = "".join(f" + {source}*{k}" for source, target, k in links if target == name)
        equations.append(f"{name}' = -({loss})*{name}{gains}")
    flows = [f"{source} -> {target} : {k}*{source}" for source, target, k in links]
    assert_same_trajectory(
        nsfd.Model("\n".join(header + flows)), nsfd.Model("\n".join(header + equations))
    )


VALUES = "k = 0.7; p = 0.3; q = 0.2; mu = 0.1; K = 9; A(0) = 3; B(0) = 1; C(0) = 2; D(0) = 1\n"


@pytest.mark.parametrize(
    ("equations", "flows"),
    [
        ("A' = -k*A; B' = p*k*A; C' = (1 - p)*k*A", "A -> B : p*k*A; A -> C : (1 - p)*k*A"),
        ("A' = -k*A; B' = p*k*A; C' = k*A - p*k*A", "A -> B : p*k*A; A -> C : (1 - p)*k*A"),
        ("r = 1 - p; A' = -k*A; B' = p*k*A; C' = r*k*A", "A -> B : p*k*A; A -> C : (1 - p)*k*A"),
        ("A' = -k*A; B' = (1 - p)*k*A", "A -> B : (1 - p)*k*A; A -> : p*k*A"),
        (
            "A' = -(k + mu)*A; B' = (1 - p)*(1 - q)*k*A; C' = (1 - p)*q*k*A; D' = p*k*A",
            "A -> B : (1-p)*(1-q)*k*A; A -> C : (1-p)*q*k*A; A -> D : p*k*A; A -> : mu*A",
        ),
        (
            "A' = -(1 - q)*A*D; B' = p*(1 - q)*A*D; C' = (1 - p)*(1 - q)*A*D",
            "A -> B : p*(1 - q)*A*D; A -> C : (1 - p)*(1 - q)*A*D",
        ),
        (
            "s = D/(1 + D); A' = -k*A; B' = s*k*A; C' = (1 - s)*k*A",
            "s = D/(1 + D); A -> B : s*k*A; A -> C : (1 - s)*k*A",
        ),
        ("k1 = k + mu; A' = -k1*A; B' = k*A", "A -> B : k*A; A -> : mu*A"),
        ("f = k*D/(A + B); A' = -f*A; B' = A*D*k/(B + A)", "A -> B : k*A*D/(A + B)"),
        ("A' = -A/K - mu*A; B' = (1/K)*A", "A -> B : A/K; A -> : mu*A"),
        ("A' = -0.32*A; B' = 0.3*A", "A -> B : 0.3*A; A -> : 0.02*A"),
        (
            "A' = -0.88*A; B' = 0.06*A; C' = 0.82*A; D' = 0.04*A",
            "A -> B : 0.06*A; A -> C : 0.82*A; -> D : 0.04*A",
        ),
        ("A' = -k*A; B' = K*k*A", "A -> : k*A; -> B : K*k*A"),
        ("A' = k*A*(1 - A/K)", "-> A : k*A; A -> : k*A^2/K"),
        ("A' = k*(B - A); B' = k*(A - B)", "A -> B : k*A; B -> A : k*B"),
        ("v = k*A - p*B; A' = -v; B' = v", "A -> B : k*A; B -> A : p*B"),
        ("A' = mu*(A + B) - mu*A; B' = -mu*B", "-> A : mu*(A + B); A -> : mu*A; B -> : mu*B"),
        (
            "N = A + B; A' = 0.1*N - 0.1*A; B' = -0.1*B",
            "-> A : 0.1*(A + B); A -> : 0.1*A; B -> : 0.1*B",
        ),
        ("A' = k*B*(1 - A) - mu*A", "-> A : k*B; A -> : (k*B + mu)*A"),
        ("A' = -k*A + p*k*A; B' = (1 - p)*k*A", "A -> B : (1 - p)*k*A"),
        ("A' = -A*B; C' = A*B; B' = A*B - k*B", "A -> B : A*B; -> C : A*B; B -> : k*B"),
        (
            "A' = -k*A; D' = k*A; B' = p*k*A - B; C' = (1 - p)*k*A - C",
            "A -> B : p*k*A; A -> C : (1 - p)*k*A; -> D : k*A; B -> : B; C -> : C",
        ),
        ("A' = -A; B' = A*(1 - B/K); C' = A*B/K", "A -> B : A*(1 - B/K); A -> C : A*B/K"),
        (
            "A' = -0.26*A; B' = 0.1*A - B; C' = 0.2*A",
            "A -> C : 0.2*A; A -> : 0.06*A; -> B : 0.1*A; B -> : B",
        ),
        (
            "N = A + B; A' = mu*N - p*mu*B - mu*A; B' = p*mu*B - mu*B",
            "-> A : mu*(A + B - p*B); -> B : p*mu*B; A -> : mu*A; B -> : mu*B",
        ),
    ],
)
def test_matching(equations, flows):
    assert_same_trajectory(nsfd.Model(VALUES + equations), nsfd.Model(VALUES + flows))


def test_a_factor_of_parameters_stays_whole():
    model = nsfd.Model(VALUES + "A' = -(1 - p)*k*A*B; B' = (1 - p)*k*A*B")
    assert model.flows == (("A", "B", "(1 - p)*k*A*B"),)


def test_rounded_coefficients_leave_no_leak():
    model = nsfd.Model(f"A' = -{0.1 + 0.2}*A; B' = 0.1*A; C' = 0.2*A")
    assert [flow.target for flow in model.flows] == ["B", "C"]


@pytest.mark.parametrize("start", [1, 20])
def test_a_term_may_change_its_sign(start):
    sol = nsfd.solve(nsfd.Model(f"N' = N*log(9/N); N(0) = {start}"), (0, 2), h=1e-4)
    assert sol["N"][-1] == pytest.approx(9 * (start / 9) ** np.exp(-2), rel=1e-3)


ATOMS = st.sampled_from(["A", "B", "C", "k", "p", "0.3", "2", "g"])
EXPRESSIONS = st.recursive(
    ATOMS,
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-**"), inner)
        | inner.map("(-{})".format)
        | inner.map("({}/(1 + B))".format)
    ),
    max_leaves=8,
)


@pytest.mark.filterwarnings("ignore::nsfd.ModelWarning")
@given(st.lists(EXPRESSIONS, min_size=4, max_size=4))
def test_flows_add_up_to_any_equations(parts):
    sides = [
        f"{parts[0]} - {parts[1]}*A",
        f"p*{parts[1]}*A + {parts[2]}",
        f"(1 - p)*{parts[1]}*A - {parts[3]}",
    ]
    values = {"A": 1.3, "B": 0.4, "C": 2.2, "k": 0.7, "p": 0.3, "g": 0.7 - 0.4}
    model = nsfd.Model(
        "k = 0.7; p = 0.3; g = k - B\n" + "\n".join(map("{}' = {}".format, "ABC", sides))
    )
    expected = [eval(side, {}, values) for side in sides]
    np.testing.assert_allclose(model.rhs(0, [1.3, 0.4, 2.2]), expected, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize(
    ("flow", "ends"),
    [
        ("A -> B : k*A - p*B", [("A", "B"), ("B", "A")]),
        ("-> A : k*A*(1 - A/K)", [(None, "A"), ("A", None)]),
        ("A -> B : (k*A - p*B) if t < 5 else 0", [("A", "B"), ("B", "A")]),
        ("A -> B : (1 - p)*A", [("A", "B")]),
        ("A -> B : (1 - exp(-A^2))*B", [("A", "B")]),
        ("A -> B : k*A*(1 - C/K)", [("A", "B")]),
    ],
)
def test_differences_in_the_state_are_split_where_both_halves_are_sound(flow, ends):
    assert [flow[:2] for flow in nsfd.Model(VALUES + flow).flows] == ends


def test_a_net_rate_of_growth_is_a_source_and_a_sink():
    """Codeço, "Endemic and epidemic dynamics of cholera: the role of the aquatic reservoir",
    (1)."""
    model = nsfd.Model("""H = 1e4; n = 1e-4; a = 1; K = 1e6; r = 0.2; nb = 0.1; mb = 0.43; e = 10
        S' = n*(H - S) - a*B/(K + B)*S;  I' = a*B/(K + B)*S - r*I;  B' = B*(nb - mb) + e*I
        S(0) = H; I(0) = 1""")
    assert "B -> : mb*B" in map(str, model.flows)
    assert nsfd.solve(model, (0, 400)).ok
    assert nsfd.r0(model) == pytest.approx(10 * 1e4 / (1e6 * 0.2 * 0.33))
    assert nsfd.bifurcation(model, "a", (0.1, 2)).direction == "forward"
    with pytest.warns(nsfd.ModelWarning, match="equilibria may be missed"):
        nsfd.bifurcation(nsfd.Model("a = 1; g = -1; x(0) = 90; x' = a/1000 + g*x"), "a", (1, 2))


@pytest.mark.parametrize("factor", ["f", "(1 + 0.6*cos(2*pi*t/365))"])
@pytest.mark.parametrize(
    "sides",
    [
        {"S": "-b*S*I", "I": "b*S*I - (e + z)*I", "D": "e*I - r*D", "H": "z*I + r*D"},
        {"S": "m*(1 - e*I) - (b*I + m)*S", "I": "b*S*I - (z + m)*I", "H": "z*I - m*H"},
    ],
)
def test_a_factor_of_each_right_side_leaves_the_ends_of_the_flows(sides, factor):
    def ends(scale):
        lines = [f"{name}' = ({side}){scale}" for name, side in sides.items()]
        model = nsfd.Model("\n".join(["parameters: b, e, f, m, r, z", *lines]))
        return {(flow.source, flow.target) for flow in model.flows}

    assert ends(f"*{factor}") == ends("")


def test_a_seasonal_loss_gives_no_source():
    model = nsfd.Model("g = 1; m = 1; f = 1 + cos(t)/2; I' = -(g + m)*f*I; R' = g*f*I - R")
    assert {str(flow) for flow in model.flows} == {"I -> R : g*f*I", "I -> : m*f*I", "R -> : R"}


def test_a_seasonal_share_of_a_loss_is_a_transfer():
    model = nsfd.Model("m = 1; v = 1; S' = -(m + v + v*cos(t))*S; V' = (v + v*cos(t))*S")
    assert {(flow.source, flow.target) for flow in model.flows} == {("S", "V"), ("S", None)}
