"""Global stability of the endemic state. Above all, no wrong `proved`."""

import pickle
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp

import nsfd
from nsfd import models

BIRTHS = "m = 0.1; g = 0.3; b = 2; S(0) = 1; I(0) = 0.1; "
CLOSED = "b = 0.5; g = 0.2; S(0) = 0.9; I(0) = 0.1; "
SIR = BIRTHS + "S' = m - b*S*I - m*S; I' = b*S*I - (g + m)*I; R' = g*I - m*R"
SIRS = CLOSED + "w = 0.01; S -> I : b*S*I; I -> R : g*I; R -> S : w*R"
CLASSICAL = {
    "SIR": (SIR, "Volterra", True),
    "SIS": (CLOSED + "S -> I : b*S*I; I -> S : g*I", "Volterra", True),
    "SIRS": (SIRS, "Dulac", True),
    "SEIS": (CLOSED + "S -> E : b*S*I; E -> I : 0.3*E; I -> S : g*I", "Dulac", True),
    "SEIRS": (
        CLOSED + "S -> E : b*S*I; E -> I : 0.3*E; I -> R : g*I; R -> S : 0.05*R",
        "compound matrix",
        False,
    ),
    "SIS with deaths": (
        BIRTHS + "f = b*S*I/(S + I); S' = m - f - m*S + g*I; I' = f - (g + m + 0.1)*I",
        "Dulac",
        True,
    ),
    "SIRS with deaths": (
        BIRTHS + "S' = m - b*S*I - m*S + 0.2*R; I' = b*S*I - 0.5*I; R' = g*I - (m + 0.2)*R",
        "quadratic",
        False,
    ),
    "standard incidence": (
        BIRTHS + "N = S + E + I + R; f = b*S*I/N; S' = 1 - f - m*S; E' = f - (1 + m)*E;"
        "I' = E - (g + m)*I; R' = g*I - m*R",
        "Volterra",
        True,
    ),
    "relapse": (
        BIRTHS + "S' = m - b*S*I - m*S; I' = b*S*I - (g + m)*I + 0.2*R; R' = g*I - (m + 0.2)*R",
        "Volterra",
        True,
    ),
    "leaky vaccine": (
        BIRTHS + "S' = m - b*S*I - 2*m*S; V' = m*S - 0.3*b*V*I - m*V;"
        "I' = b*S*I + 0.3*b*V*I - (g + m)*I",
        "Volterra",
        True,
    ),
    "saturation": (
        BIRTHS + "k = 3; f = b*S*I/(1 + k*I); S' = m - f - m*S; E' = f - E; I' = 0.9*E - g*I",
        "Volterra",
        True,
    ),
    "imports": (BIRTHS + "S' = m - 0.1*S*I - m*S; I' = 0.01 + 0.1*S*I - g*I", "Volterra", True),
    "virus that is absorbed": (
        "T(0) = 1000; V(0) = 1; f = 1e-4*T*V; T' = 10 - 0.01*T - f; I' = f - 0.5*I;"
        "V' = 50*I - 3*V - f",
        "Volterra",
        False,
    ),
    "two strains": (
        BIRTHS + "J(0) = 0.1; S' = m - S*(I + 2*J) - m*S; I' = S*I - g*I; J' = 2*S*J - 0.4*J",
        "Volterra",
        False,
    ),
    "logistic prey": (
        "x(0) = 1; y(0) = 1; x' = x*(1 - x/5) - 0.5*x*y; y' = 0.3*x*y - 0.4*y",
        "Volterra",
        False,
    ),
    "Ross-Macdonald": (
        "x(0) = 0.1; x' = 2*y*(1 - x) - 0.1*x; y' = 0.5*x*(1 - y) - 0.3*y",
        "cooperative",
        False,
    ),
}


def endemic(text, **options):
    model = nsfd.Model(text) if isinstance(text, str) else text
    return nsfd.global_stability(model, of="endemic", **options)


def starts_in(report, model, count, rng):
    """Positive states with the model's conserved totals, within the report's region."""
    sizes = np.where(report.x > 0, report.x, 0.1 * report.x.max())
    starts = sizes * 10 ** rng.uniform(-1.5, 0.7, (count, len(sizes)))
    for limit in report.region.limits:
        weights = np.array([limit.weights.get(name, 0) for name in model.compartments])
        factors = limit.high / (starts @ weights)
        if limit.low < limit.high:
            factors = np.minimum(factors, 1)
        starts = np.where(weights > 0, starts * factors[:, None], starts)
    return starts


def assert_runs_end_at(report, model, starts, end):
    active = [name not in report.counters for name in model.compartments]
    for start in starts:
        run = solve_ivp(model.rhs, (0, end), start, "LSODA", rtol=1e-9, atol=1e-40)
        np.testing.assert_allclose(run.y[active, -1], report.x[active], rtol=1e-4, atol=1e-7)


def derivatives_of(function, model, points):
    names = sympy.symbols(model.compartments)
    gradient = sympy.lambdify(names, [function.diff(x) for x in names])
    return np.array([np.array(gradient(*x)) * model.rhs(0.0, x) for x in points])


@pytest.mark.parametrize("name", CLASSICAL)
def test_classical_models(name):
    text, method, is_general = CLASSICAL[name]
    model, report = nsfd.Model(text), endemic(text)
    assert (report.verdict, report.method, report.of) == ("proved", method, "endemic")
    assert report.for_all_parameters == is_general
    assert all(finding.status == "proved" for finding in report.findings)
    starts = starts_in(report, model, 40, np.random.default_rng(0))
    assert_runs_end_at(report, model, starts[:2], 3000)
    if report.lyapunov is not None and "limit system" not in str(report):
        terms = derivatives_of(report.lyapunov, model, starts)
        assert (terms.sum(axis=1) <= 1e-12 * np.abs(terms).sum(axis=1)).all()


def test_the_papers():
    assert endemic(models.seir(3)).verdict == "proved"
    for sigma in (0, 0.6):
        report = endemic(models.ebola_simple(sigma=sigma))
        assert report.verdict == "proved"
        assert report.for_all_parameters
        assert (report.r0 is None) == (sigma > 0)


def test_the_report_can_be_checked_by_hand():
    """The state, the weights and the coefficients of SIR in closed form."""
    report = endemic(SIR)
    np.testing.assert_allclose(report.x, [0.2, 0.2, 0.6])
    assert "V = 0.2*g(u_S) + 0.2*g(u_I)." in report["function"].reason
    assert "V' = - 0.1*g(1/u_S) - 0.1*g(u_S)." in report["derivative"].reason
    assert "The equation of S then gives" in report["LaSalle"].reason
    assert report.starts == "every non-negative start with some I."
    assert report.lyapunov.free_symbols == set(sympy.symbols("S I"))
    assert "all positive parameters" in report._repr_html_()
    assert str(pickle.loads(pickle.dumps(report))) == str(report)


def test_the_default_call_points_here():
    assert "of='endemic'" in nsfd.global_stability(nsfd.Model(SIR)).reason
    with pytest.raises(nsfd.ModelError, match="of='endemic'"):
        nsfd.global_stability(models.ebola_simple())


def test_a_response_that_falls_again_is_proved_only_where_it_rises():
    report = endemic(models.seir(3))
    assert not report.for_all_parameters
    assert endemic(models.seir(3, alpha=50)).method != "Volterra"


def test_witnesses():
    backward = endemic(models.malaria(2))
    assert backward.verdict == "fails"
    assert backward.witness.stable
    assert backward.witness.disease_free

    hopf = endemic("x(0) = 1; y(0) = 1; f = x*y/(1 + x); x' = x*(1 - x/5) - f; y' = f - 0.4*y")
    assert hopf.verdict == "fails"
    assert (hopf.witness.eigenvalues.real > 0).all()

    model = nsfd.Model("x(0) = 1; y(0) = 1; x' = x - 0.5*x*y; y' = 0.3*x*y - 0.4*y")
    cycle = endemic(model).witness
    run = solve_ivp(model.rhs, (0, cycle.period), cycle.x, rtol=1e-10, atol=1e-12)
    np.testing.assert_allclose(run.y[:, -1], cycle.x, rtol=1e-5)
    assert np.ptp(run.y[0]) > 0.01

    below = endemic(SIR, params={"b": 0.3})
    assert (below.verdict, below.x, below.witness.disease_free) == ("fails", None, True)


def test_a_given_region_and_counters():
    report = endemic(SIR + "; C' = b*S*I", region=["S + I + R <= 1"])
    assert (report.verdict, report.counters) == ("proved", ("C",))
    assert endemic(SIR, region=["S + I + R <= 0.5"]).verdict == "inconclusive"


def test_bad_arguments():
    model = nsfd.Model(SIR)
    with pytest.raises(ValueError, match="of must be"):
        nsfd.global_stability(model, of="epidemic")
    with pytest.raises(ValueError, match="bound is the matrix"):
        nsfd.global_stability(model, [[-1]], of="endemic")
    with pytest.raises(nsfd.ModelError, match="depends on time"):
        endemic(SIR.replace("b = 2", "b = 2 + sin(t)"))
    with pytest.raises(nsfd.ModelError, match="signed"):
        endemic(models.spiral())


def random_model(rng):
    """An SEIR model with some of the features that bring a second stable state or a cycle."""

    def size(low, high):
        return f"{10 ** rng.uniform(np.log10(low), np.log10(high)):.3g}"

    def some(chance, line):
        return [line] if rng.uniform() < chance else []

    mu, beta = size(0.02, 0.2), size(1, 12)
    force = rng.choice(
        ["I", "I", f"I/(1 + {size(0.1, 5)}*I)", f"I*(1 + {size(1, 50)}*I)/3", "9*I^2"]
    )
    first = rng.choice(["E", "I"])
    lines = [f"S(0) = 0.9; I(0) = 0.1; f = {beta}*{force}; S -> {first} : f*S"]
    lines += [f"I -> R : {size(0.2, 1)}*I; -> S : {mu}", *(f"{x} -> : {mu}*{x}" for x in "SIR")]
    lines += [f"E -> I : {size(0.2, 2)}*E; E -> : {mu}*E"] if first == "E" else []
    lines += some(0.3, f"R -> S : {size(0.02, 0.5)}*R")
    lines += some(0.2, f"R -> I : {size(0.02, 0.5)}*R")
    lines += some(0.3, f"I -> : {size(0.02, 0.5)}*I")
    lines += some(0.15, f"R -> {first} : {size(0.1, 5)}*f*R")
    lines += some(0.25, f"I -> R : {size(1, 10)}*I/(1 + {size(10, 100)}*I)")
    return nsfd.Model("\n".join([*lines, f"infected: {', '.join({first: 0, 'I': 0})}"]))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nsfd.ModelWarning")
def test_random_models_against_runs():
    seeds, seen = range(40), Counter()
    for seed in seeds:
        rng = np.random.default_rng(seed)
        model = random_model(rng)
        report = endemic(model)
        seen[report.verdict] += 1
        if report.verdict == "proved":
            starts = starts_in(report, model, 60, rng)
            ends = nsfd.solve(model, (0, 20_000), initial=starts, t_eval=[20_000]).x[:, 0]
            np.testing.assert_allclose(
                ends, np.tile(report.x, (60, 1)), rtol=1e-3, err_msg=str(seed)
            )
        elif report.verdict == "fails" and report.x is not None:
            seen["bistable" if getattr(report.witness, "stable", False) else "oscillating"] += 1
    assert seen["proved"] >= len(seeds) / 4
    assert seen["bistable"] >= 3


def test_across_a_hopf_bifurcation():
    """Immunity that wanes through several stages gives cycles, at last around a stable state."""

    def model(waning):
        stages = "; ".join(f"{a} -> {b} : {waning}*{a}" for a, b in pairwise("ABCDEFS"))
        return nsfd.Model(f"S(0) = 0.9; I(0) = 0.1; S -> I : 1.3*S*I; I -> A : I; {stages}")

    assert endemic(model(3)).verdict == "proved"
    assert not endemic(model(0.1)).witness.stable
    bistable = model(0.02)
    assert nsfd.equilibria(bistable)[-1].stable
    cycle = endemic(bistable).witness
    run = solve_ivp(bistable.rhs, (0, cycle.period), cycle.x, "DOP853", rtol=1e-9, atol=1e-30)
    np.testing.assert_allclose(run.y[:, -1], cycle.x, rtol=1e-4)


@pytest.mark.filterwarnings("ignore::nsfd.ModelWarning")
@pytest.mark.parametrize("growth", ["I + P", "I + P^2"])
def test_what_feeds_itself_is_no_counter(growth):
    report = endemic(f"S' = 1 - 3*S*I - S; I' = 3*S*I - 2*I; P' = {growth}; infected: I")
    assert report.verdict != "proved"
    assert not report.counters


def test_a_multiple_root_at_the_threshold_is_no_continuum():
    model = nsfd.Model("S' = 1 - S*I*(1 + I) - S; E' = S*I*(1 + I) - E; I' = E - I")
    assert [point.disease_free for point in nsfd.equilibria(model)] == [True]
    assert nsfd.global_stability(model).verdict != "fails"


def test_a_slow_spiral_is_no_cycle():
    """With the weight 1/(x y) the divergence is -1e-6/(x² y)."""
    assert endemic("x(0) = 1; y(0) = 1; x' = x - x*y + 1e-6; y' = x*y - y").verdict == "proved"
    spiral = "x(0) = 1; y(0) = 1; x' = x - x*y^2/(1 + y) + 1e-6; y' = x*y - y"
    assert endemic(spiral).verdict != "fails"


def test_a_far_equilibrium_is_a_witness():
    report = endemic("S' = 1 - 3*S*I - S; I' = 3*S*I - 2*I + 1e-9*I^3; infected: I")
    assert report.verdict == "fails"
    assert report.witness["I"] == pytest.approx(2e9**0.5, rel=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        "S' = 1 - 2*S*I - S; I' = 2*S*I - 2*I; P' = P*(1 - P); P(0) = 1",
        "S(0) = 1; S' = S*(1 - S/10) - 0.1*S*I; I' = 0.1*S*I - I",
    ],
)
def test_logistic_growth_at_the_threshold(text):
    assert nsfd.global_stability(nsfd.Model(f"{text}; infected: I")).verdict == "proved"
