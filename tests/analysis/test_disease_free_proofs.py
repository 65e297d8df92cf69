"""The kinds of model whose disease-free state is proved to attract, and those that must not be."""

import numpy as np
import pytest
import sympy
from scipy.integrate import odeint
from scipy.optimize import brentq

import nsfd


def deaths(rate, names):
    return "; ".join(f"{name} -> : {rate}*{name}" for name in names.split())


def towns(count, incidence):
    lines = []
    for k in range(count):
        lines += [f"-> S{k} : {1 + k}; S{k}(0) = 10; I{k}(0) = 1; N{k} = S{k} + I{k} + R{k}"]
        lines += [f"S{k} -> I{k} : {incidence.format(k=k)}; I{k} -> R{k} : 0.4*I{k}"]
        lines += [deaths(0.1, f"S{k} I{k} R{k}")]
        lines += [f"{x}{k} -> {x}{(k + 1) % count} : 0.2*{x}{k}" for x in "SIR"]
    return "\n".join(lines)


HOSTS = "H(0) = 9; J(0) = 1; H -> J : b*H*Z/10; J -> H : 0.2*J; "
CLASSICAL = {
    "stages outside the total": "S(0) = 9; -> S : 1; S -> I : b*S*(I + J/2)/(S + I + J); "
    "I -> J : I; J -> A : 0.3*J; " + deaths(0.1, "S I J A"),
    "towns, standard incidence": towns(3, "b*S{k}*I{k}/N{k}"),
    "towns, mass action": towns(3, "b*S{k}*I{k}"),
    "towns, waning immunity": towns(3, "b*S{k}*I{k}") + "; R0 -> S0 : R0; R1 -> S1 : R1",
    "closed towns": "S(0) = 5; U(0) = 3; I(0) = 1; S -> I : b*S*I/(S + I); I -> S : I; "
    "U -> J : b*U*J/(U + J)/2; J -> U : J; S -> U : S; U -> S : 2*U; I -> J : I; J -> I : J",
    "logistic births": "S(0) = 5; N = S + I + R; S' = 0.5*N*(1 - N/10) - b*S*I - 0.1*S; "
    "I' = b*S*I - 0.6*I; R' = 0.5*I - 0.1*R",
    "infected cells divide": "infected: I, V; T(0) = 5; room = 1 - (T + I)/20; V' = 9*I - 3*V; "
    "T' = 1 - 0.1*T + 0.5*T*room - b*T*V; I' = b*T*V + 0.1*I*room - I",
    "logistic cells": "T(0) = 5; T' = 1 - 0.1*T + 0.5*T*(1 - (T + I)/20) - b*T*V; "
    "I' = b*T*V - I; V' = 9*I - 3*V",
    "absorbed virus": "T(0) = 5; T' = 1 - 0.1*T - b*T*V; I' = b*T*V - I; V' = 2*I - V - b*T*V",
    "logistic susceptible": "infected: I; S(0) = 5; S' = S*(1 - S/10) - b*S*I; I' = b*S*I - I; "
    "R' = 0.5*I - 0.1*R",
    "logistic total, vaccine": "S(0) = 5; N = S + V + I; -> S : 0.5*N; S -> V : 0.1*S; "
    "S -> I : b*(S*I); V -> I : b*V*I; I -> S : I; " + deaths("(0.1 + 0.04*N)", "S V I"),
    "aquatic stage": HOSTS + "A(0) = 5; M(0) = 5; A' = 4*(1 - A/30)*(M + Z) - 0.5*A; "
    "M' = 0.2*A - b*M*J/10 - 0.1*M; Z' = b*M*J/10 - 0.1*Z",
    "eggs and larvae": HOSTS + "M(0) = 5; G' = 4*(1 - G/30)*(M + Z) - 0.5*G; "
    "L' = 0.4*G - 0.3*L - 0.01*L^2; M' = 0.2*L - b*M*J/10 - 0.1*M; Z' = b*M*J/10 - 0.1*Z",
    "logistic vectors": HOSTS
    + "M(0) = 5; -> M : 0.5*(M + Z); M -> Z : b*M*J/10; "
    + deaths("(0.1 + 0.02*(M + Z))", "M Z"),
    "superinfection": "S(0) = 1; -> S : 0.1; S -> I : 0.8*b*S*I; S -> J : b*S*J; "
    "J -> I : 0.15*b*I*J; I -> S : I; J -> S : 2*J; " + deaths(0.1, "S I J"),
    "coinfection": "S(0) = 1; -> S : 0.1; S -> I : b*S*(I + C); S -> J : b*S*(J + C)/2; "
    "I -> C : b*I*(J + C)/2; J -> C : 1.1*b*J*(I + C); I -> S : I; C -> J : C; J -> : J; "
    "C -> : C; " + deaths(0.1, "S I J C"),
    "closed SEIRS": "S(0) = 9; I(0) = 1; S -> E : b*S*I; E -> I : E; I -> R : I; R -> S : 0.1*R",
    "imperfect vaccine": "S(0) = 1; -> S : 0.1; S -> V : 0.2*S; V -> S : 0.1*V; S -> I : b*S*I; "
    "V -> I : 0.2*b*V*I; I -> R : I; " + deaths(0.1, "S V I R"),
}


def with_r0(text, number):
    model = nsfd.Model("b = 0.01\n" + text)
    return model.replace({"b": brentq(lambda b: nsfd.r0(model, {"b": b}) - number, 1e-6, 1e5)})


def assert_runs_end_there(model, report, count):
    """By SciPy, from starts under the ceilings and on the conserved totals."""
    rng, outer = np.random.default_rng(0), nsfd.invariant_region(model)
    for _ in range(count):
        start = rng.dirichlet(np.full(len(report.x), 0.5)) * report.x.sum() + 1e-3
        for limit in outer.limits:
            weights = np.array([limit.weights.get(name, 0) for name in model.compartments])
            if limit.low > 0 or weights @ start > limit.high:
                start[weights > 0] *= limit.high / (weights @ start)
        times = [0, 10, 100, 1000, 10_000]
        end = odeint(model.rhs, start, times, tfirst=True, mxstep=50_000, atol=1e-12)[-1]
        np.testing.assert_allclose(end, report.x, atol=1e-5 * report.x.max())


@pytest.mark.filterwarnings("ignore::nsfd.ModelWarning")
@pytest.mark.parametrize("name", CLASSICAL)
def test_classical_models(name):
    model = with_r0(CLASSICAL[name], 0.85)
    report = nsfd.global_stability(model)
    assert report.verdict == "proved", str(report)
    assert report.method
    assert report.starts in str(report)
    assert_runs_end_there(model, report, 2)
    assert nsfd.global_stability(with_r0(CLASSICAL[name], 1.01)).verdict == "fails"


def test_an_empty_population_is_not_covered():
    report = nsfd.global_stability(with_r0(CLASSICAL["aquatic stage"], 0.85))
    assert "A + M > 0" in report.starts


@pytest.mark.parametrize("name", ["absorbed virus", "towns, mass action", "closed SEIRS"])
def test_the_function_falls(name):
    model = with_r0(CLASSICAL[name], 0.95)
    report = nsfd.global_stability(model)
    weights = np.array([float(report.lyapunov.diff(sympy.Symbol(x))) for x in model.compartments])
    assert [x for x, w in zip(model.compartments, weights, strict=True) if w > 0] == list(
        report.infected
    )
    for state in np.random.default_rng(0).uniform(0, 1, (50, len(weights))):
        assert weights @ model.rhs(0, state * np.where(weights > 0, 1e-3, report.x)) < 0


AT_THRESHOLD = {
    "SIR": "-> S : 0.1; S -> I : b*0.3*S*I; I -> R : 0.2*I; " + deaths(0.1, "S I R"),
    "SIS": "S(0) = 0.9; I(0) = 0.1; S -> I : b*0.3*S*I; I -> S : 0.3*I",
    "SEIRS": "-> S : 0.1; S -> E : b*0.6*S*I; E -> I : 0.1*E; I -> R : 0.2*I; R -> S : R; "
    + deaths(0.1, "S E I R"),
    "standard incidence": "S(0) = 1; -> S : 0.1; S -> I : b*0.4*S*I/(S + I + R); I -> R : 0.2*I; "
    "I -> : 0.1*I; " + deaths(0.1, "S I R"),
    "saturation": "-> S : 0.1; S -> I : b*0.3*S*I/(1 + 2*I); I -> R : 0.2*I; "
    + deaths(0.1, "S I R"),
    "Ross-Macdonald": "X' = b*0.5*Z*(1 - X) - 0.1*X; Z' = 0.2*X*(1 - Z) - Z",
    "virus": "T' = 1 - T - b*0.1*T*V; I' = b*0.1*T*V - I; V' = 10*I - V",
}


@pytest.mark.parametrize("name", AT_THRESHOLD)
def test_r0_of_exactly_one(name):
    model = nsfd.Model("b = 1; " + AT_THRESHOLD[name])
    assert nsfd.r0(model) == pytest.approx(1)
    report = nsfd.global_stability(model)
    assert report.verdict == "proved", str(report)
    assert report.lyapunov is not None
    for above in (1 + 1e-12, 1 + 1e-15):
        assert nsfd.global_stability(model, params={"b": above}).verdict != "proved"


def test_a_backward_bifurcation_at_one_is_not_proved():
    text = "-> S : 0.1; S -> I : 0.3*S*I*(1 + 9*I); I -> R : 0.2*I; " + deaths(0.1, "S I R")
    assert nsfd.global_stability(nsfd.Model(text)).verdict == "fails"


def test_a_region_that_leaks_by_a_rounding_error_proves_nothing():
    model = nsfd.Model("S' = 1 - S - 1.000000000001*S*I; I' = 1.000000000001*S*I - I")
    assert nsfd.global_stability(model, region=["S + I <= 0.999999999997"]).verdict != "proved"


FEATURES = [
    "S -> V : {k}*S",
    "V -> S : {k}*V",
    "R -> S : {k}*R",
    "R -> E : {k}*b*R*I",
    "E -> I : 9*{k}*E*I",
    "I -> R : {k}*I/(1 + 99*I)",
    "S -> E : 9*{k}*b*S*I^2",
    "S -> J : 0.1*S*J; I -> J : {k}*I*J; J -> : 0.2*J",
    "-> S : {k}*S*(1 - S - I)",
]


@pytest.mark.filterwarnings("ignore::nsfd.ModelWarning")
def test_random_models_against_simulation():
    rng, verdicts = np.random.default_rng(1), []
    for _ in range(20):
        incidence = rng.choice(["S*I", "S*I/(S + E + I + R)", "S*I/(1 + I)"])
        lines = [f"S(0) = 1; -> S : 0.1; S -> E : b*{incidence}; E -> I : 0.2*E; I -> R : 0.3*I"]
        lines += [deaths(0.1, "S E I R V")]
        lines += [each.format(k=rng.choice([0.1, 1, 5])) for each in rng.choice(FEATURES, 2, False)]
        lines += ["infected: E, I" + ", J" * any("J" in line for line in lines)]
        model = with_r0("\n".join(lines), rng.choice([0.6, 0.9, 0.97]))
        report = nsfd.global_stability(model)
        verdicts.append(report.verdict)
        if report.verdict == "proved":
            assert_runs_end_there(model, report, 6)
    assert verdicts.count("proved") >= len(verdicts) / 5
    assert verdicts.count("fails") >= 3  # with R0 < 1, these are backward bifurcations
