"""The cost of a gradient, and whole fits against SciPy around odeint and CasADi with CVODES.

All the fits take the same starts, on a log scale, and must reach the same optimum within 0.01. The
peers have tolerances that only just allow that.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import casadi
import numpy as np
from scipy.integrate import odeint
from scipy.optimize import minimize
from scipy.special import digamma, gammaln
from timing import best_times, print_machine, print_table

import nsfd

STARTS = 16
WANING = """
    beta = 0.6; sigma = 0.3; gamma = 0.2; mu = 1e-3; w = 0.01; p = 0.3; q = 0.5; a = 0.05
    N = S + E + I + A + R; S(0) = 1e4; I(0) = 5
    -> S : mu*N; S -> E : beta*S*(I + q*A)/N; E -> I : (1 - p)*sigma*E; E -> A : p*sigma*E
    I -> R : gamma*I; A -> R : gamma*A; R -> S : w*R; I -> : (mu + a)*I
    S -> : mu*S; E -> : mu*E; A -> : mu*A; R -> : mu*R
"""


class Outbreak(NamedTuple):
    """Counts with a negative binomial distribution, whose size is the last estimate. The peers have
    the right sides, the start, and the mean from a run with a column for each time."""

    text: str
    observe: str
    bounds: dict[str, tuple[float, float]]
    counts: np.ndarray
    rhs: Callable
    start: Callable
    mean: Callable


def simulated_counts(text):
    model = nsfd.Model(text)
    moved = nsfd.solve(model, (0, 100), t_eval=range(101), track=["E -> I"])["E -> I"]
    return np.random.default_rng(0).negative_binomial(10, 10 / (10 + 0.3 * np.diff(moved)))


SEIR = """b = 0.5; g = 0.2; I0 = 20; S(0) = 1e5; I(0) = I0
    S -> E : b*S*I/1e5; E -> I : E/3; I -> R : g*I"""
OUTBREAKS = {
    "boarding school, 3 estimates": Outbreak(
        "b = 1; g = 1; S(0) = 762; I(0) = 1; S -> I : b*S*I/763; I -> R : g*I",
        "negative_binomial(I, k)",
        {"b": (0.1, 10), "g": (0.05, 5), "k": (0.1, 1000)},
        np.array([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]),
        lambda x, p: [-p[0] * x[0] * x[1] / 763, (p[0] * x[0] / 763 - p[1]) * x[1]],
        lambda p: [762, 1],
        lambda x, p: x[1, 1:],
    ),
    "SEIR incidence, 5 estimates": Outbreak(
        SEIR,
        "negative_binomial(rho*(E -> I), k)",
        {"b": (0.1, 2), "g": (0.05, 1), "I0": (1, 500), "rho": (0.02, 1), "k": (0.5, 500)},
        simulated_counts(SEIR),
        lambda x, p: [
            -p[0] * x[0] * x[2] / 1e5,
            p[0] * x[0] * x[2] / 1e5 - x[1] / 3,
            x[1] / 3 - p[1] * x[2],
            x[1] / 3,
        ],
        lambda p: [1e5, 0, p[2], 0],
        lambda x, p: p[3] * (x[3, 1:] - x[3, :-1]),
    ),
}


def cost_of(counts, mean, size):
    mean = np.maximum(mean, 1e-10)
    ways = gammaln(counts + size) - gammaln(size) - gammaln(counts + 1)
    return -(ways - size * np.log1p(mean / size) + counts * np.log(mean / (size + mean))).sum()


def best_of(objective, outbreak, starts, **options):
    bounds = np.log([*outbreak.bounds.values()])
    return -min(minimize(objective, u, bounds=bounds, **options).fun for u in np.log(starts))


def with_odeint(outbreak, starts):
    times = np.arange(len(outbreak.counts) + 1.0)

    def cost(u):
        p = np.exp(u).tolist()
        x = odeint(lambda x, _: outbreak.rhs(x.tolist(), p), outbreak.start(p), times, rtol=1e-6)
        return cost_of(outbreak.counts, outbreak.mean(x.T, p), p[-1])

    return best_of(cost, outbreak, starts, options={"eps": 1e-5})


def with_casadi(outbreak, starts):
    """CVODES gives the mean's forward sensitivities. CasADi has no log-gamma, so the density's
    derivatives are written out."""
    y, count = outbreak.counts, len(outbreak.bounds)
    p = casadi.SX.sym("p", count)
    x = casadi.SX.sym("x", len(outbreak.start(p)))
    system = {"x": x, "p": p, "ode": casadi.vertcat(*outbreak.rhs(x, p))}
    options = {
        "reltol": 1e-5,
        "abstol": 1e-5,
        "linear_multistep_method": "adams",
        "nonlinear_solver_iteration": "functional",
    }
    run = casadi.integrator("run", "cvodes", system, 0, np.arange(len(y) + 1.0), options)
    u = casadi.MX.sym("u", count)
    values = casadi.exp(u)
    mean = outbreak.mean(run(x0=casadi.vertcat(*outbreak.start(values)), p=values)["xf"], values).T
    both = casadi.Function("both", [u], [mean, casadi.jacobian(mean, u)])

    def cost(u):
        mean, slopes = (each.full() for each in both(u))
        mean, size = np.maximum(mean[:, 0], 1e-10), np.exp(u[-1])
        gradient = (y / mean - (y + size) / (mean + size)) @ slopes
        by_size = digamma(y + size) - digamma(size) - np.log1p(mean / size)
        gradient[-1] += size * (by_size + (mean - y) / (mean + size)).sum()
        return cost_of(y, mean, size), -gradient

    return best_of(cost, outbreak, starts, jac=True)


def arguments_of(outbreak):
    data = {"time": np.arange(1, len(outbreak.counts) + 1), "y": outbreak.counts}
    return nsfd.Model(outbreak.text), data, {"y": outbreak.observe}, outbreak.bounds


def with_our_likelihood(outbreak, starts):
    like = nsfd.likelihood(*arguments_of(outbreak)[:3], [*outbreak.bounds])

    def cost(u):
        value, gradient = like.objective(np.exp(u))
        return value, gradient * np.exp(u)

    return best_of(cost, outbreak, starts, jac=True)


def with_fit(outbreak, starts):
    return nsfd.fit(*arguments_of(outbreak), starts=starts, workers=1).log_likelihood


def fit_rows():
    for name, outbreak in OUTBREAKS.items():
        low, high = np.log([*outbreak.bounds.values()]).T
        starts = np.exp(np.random.default_rng(0).uniform(low, high, (STARTS, len(low))))
        ways = with_fit, with_odeint, with_casadi, with_our_likelihood
        rivals = {way: partial(way, outbreak, starts) for way in ways}
        optima = [rival() for rival in rivals.values()]
        assert np.ptp(optima) < 0.01, optima
        own, *others = best_times(rivals, rounds=3).values()
        yield name, 1e3 * own, *(time / own for time in others)


def gradient_rows():
    model = nsfd.Model(WANING)
    batch = {"params": {"beta": np.linspace(0.4, 0.8, 256)}}
    for name, options in ("adaptive", {}), ("h = 1", {"h": 1}), ("256 adaptive members", batch):
        run = partial(nsfd.solve, model, (0, 200), t_eval=np.arange(201.0), workers=1, **options)
        rivals = {"plain": run, "gradient": partial(run, gradient=[*model.params])}
        plain, gradient = best_times(rivals, calls=1 if options is batch else 20).values()
        yield name, 1e3 * plain, gradient / plain


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_machine()
    print_table("A gradient in 8 parameters", ["run", "solve, ms", "solves"], [*gradient_rows()])
    header = ["fit", "nsfd, ms", "odeint", "CasADi", "SciPy on nsfd.likelihood"]
    print_table(f"Whole fits from {STARTS} starts, over nsfd", header, [*fit_rows()])
