"""A sweep of thresholds against SciPy's events, and delay equations against JiTCDDE.

Each rival gets the loosest tolerance at which it meets the same error.
"""

import time
import warnings
from contextlib import chdir
from functools import partial
from tempfile import TemporaryDirectory

import numpy as np
import symengine
from jitcdde import jitcdde, t, y
from scipy.integrate import solve_ivp
from timing import best_times, print_machine, print_table

import nsfd

TOLERANCES = 10.0 ** -np.arange(2, 12.1, 0.5)
TARGETS = (1e-3, 1e-6)
LOCKDOWNS = """
    b = 0.3; level = 0.05; S(0) = 0.999; I(0) = 0.001
    S -> I : b*S*I; I -> R : 0.1*I
    when I > level: b = 0.05; when I < 0.01: b = 0.3
"""
END, MEMBERS, SAMPLED = 200, 20_000, 40
TIMES = np.linspace(0, 300, 301)[1:]
# The text, the same for JiTCDDE, the constant history, and the delay.
DELAY_MODELS = {
    "Mackey-Glass": (
        "tau = 17; x(0) = 1.2; x' = 0.2*x(t - tau)/(1 + x(t - tau)^10) - 0.1*x",
        lambda tau: [0.2 * y(0, t - tau) / (1 + y(0, t - tau) ** 10) - 0.1 * y(0)],
        [1.2],
        17.0,
    ),
    "SIRS with a delay": (
        """tau = 5; S(0) = 0.99; I(0) = 0.01
        S -> I : 0.5*S*I(t - tau); I -> R : 0.2*I; R -> S : 0.01*R""",
        lambda tau: [
            0.01 * y(2) - 0.5 * y(0) * y(1, t - tau),
            0.5 * y(0) * y(1, t - tau) - 0.2 * y(1),
            0.2 * y(1) - 0.01 * y(2),
        ],
        [0.99, 0.01, 0.0],
        5.0,
    ),
}


def loosest(run, exact, target):
    """The error is relative to each column's peak."""
    scale = np.abs(exact).max(axis=0)
    return next(tol for tol in TOLERANCES if (abs(run(tol) - exact) / scale).max() <= target)


def scipy_lockdowns(levels, method, rtol):
    def rhs(_, x, b, _level):
        infections = b * x[0] * x[1]
        return -infections, infections - 0.1 * x[1]

    def crossing(_, x, _b, level):
        return x[1] - level

    crossing.terminal, finals = True, []
    for level in levels:
        now, x, is_on = 0.0, (0.999, 0.001), False
        while now < END:
            crossing.direction = -1 if is_on else 1
            args = (0.05, 0.01) if is_on else (0.3, level)
            run = solve_ivp(
                rhs, (now, END), x, method, events=crossing, args=args, rtol=rtol, atol=rtol * 1e-3
            )
            now, x, is_on = run.t[-1], run.y[:, -1], not is_on
        finals.append(x[0])
    return np.array(finals)


def threshold_rows():
    model, levels = nsfd.Model(LOCKDOWNS), np.linspace(0.02, 0.1, MEMBERS)
    sample = levels[:: MEMBERS // SAMPLED]

    def ours(values, rtol):
        params = {"level": values}
        return nsfd.sweep(model, (0, END), "final(S)", params=params, rtol=rtol, workers=1)[
            "final(S)"
        ]

    exact = scipy_lockdowns(sample, "DOP853", 1e-12)
    for target in TARGETS:
        rivals = {"nsfd": partial(ours, levels, loosest(partial(ours, sample), exact, target))}
        for method in ("RK45", "DOP853", "LSODA"):
            run = partial(scipy_lockdowns, sample, method)
            rivals[method] = partial(run, loosest(run, exact, target))
        times = best_times(rivals)
        own, best = times.pop("nsfd") / MEMBERS, min(times, key=times.get)
        yield (
            f"{target:g}",
            own * 1e6,
            best,
            times[best] / SAMPLED * 1e6,
            times[best] / SAMPLED / own,
        )


def compiled_peer(equations, start, tau):
    """run(rtol). The delay is a control parameter, as in a sweep."""
    delay = symengine.Symbol("tau")
    peer = jitcdde(equations(delay), control_pars=[delay], max_delay=tau, verbose=False)
    with TemporaryDirectory() as folder, chdir(folder):  # it would read our pyproject.toml
        peer.compile_C(simplify=False)

    def run(rtol):
        peer.purge_past()
        peer.constant_past(start)
        peer.set_parameters(tau)
        peer.set_integration_parameters(rtol=rtol, atol=rtol * 1e-3)
        peer.adjust_diff(1e-8)
        return np.array([peer.integrate(time) for time in TIMES])

    return run


def delay_rows():
    for name, (text, equations, start, tau) in DELAY_MODELS.items():
        began = time.perf_counter()
        model = nsfd.Model(text)
        nsfd.solve(model, (0, TIMES[-1]), t_eval=TIMES)
        built = time.perf_counter()
        theirs = compiled_peer(equations, start, tau)
        theirs(1e-6)
        first_ratio = (time.perf_counter() - built) / (built - began)

        def ours(rtol, model=model):
            return nsfd.solve(model, (0, TIMES[-1]), t_eval=TIMES, rtol=rtol).x

        exact = theirs(1e-12)
        for target in TARGETS:
            rivals = {"nsfd": ours, "JiTCDDE": theirs}
            rivals = {k: partial(run, loosest(run, exact, target)) for k, run in rivals.items()}
            own, peer = best_times(rivals, calls=20).values()
            yield name, f"{target:g}", own * 1e3, peer * 1e3, peer / own, first_ratio


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The target time")  # an output within one of its steps
    print_machine()
    header = ["error", "nsfd, µs", "best method", "solve_ivp, µs", "ratio"]
    print_table("A member of a sweep of thresholds, on one thread", header, [*threshold_rows()])
    header = ["model", "error", "nsfd, ms", "JiTCDDE, ms", "ratio", "ratio with compiling"]
    print_table("One run with a delay, and 300 outputs", header, [*delay_rows()])
