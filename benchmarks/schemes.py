"""The linearly implicit schemes against Numba loops, and Caputo against pycaputo."""

import sys
import time
from functools import partial

import numpy as np
from numba import njit
from scipy.special import erfcx
from timing import best_times, print_machine, print_table

import nsfd

MEMBERS, STEPS, H = 65_536, 1_500, 0.1
compiled = njit(fastmath=True, error_model="numpy")

# One step each, solved by hand. The rates come multiplied by h.


@compiled
def imex(s, e, i, r, beta, mu, gamma, sigma, alpha):
    force = beta * i / (1 + alpha * i * i)
    s = (s + mu) / (1 + mu + force)
    return (
        s,
        (1 - sigma - mu) * e + force * s,
        (1 - gamma - mu) * i + sigma * e,
        (1 - mu) * r + gamma * i,
    )


@compiled
def jacobi(s, e, i, r, beta, mu, gamma, sigma, alpha):
    force = beta * i / (1 + alpha * i * i)
    return (
        (s + mu) / (1 + mu + force),
        (e + force * s) / (1 + sigma + mu),
        (i + sigma * e) / (1 + gamma + mu),
        (r + gamma * i) / (1 + mu),
    )


@compiled
def gauss_seidel(s, e, i, r, beta, mu, gamma, sigma, alpha):
    force = beta * i / (1 + alpha * i * i)
    s = (s + mu) / (1 + mu + force)
    e = (e + force * s) / (1 + sigma + mu)
    i = (i + sigma * e) / (1 + gamma + mu)
    return s, e, i, (r + gamma * i) / (1 + mu)


@compiled
def symmetric(s, e, i, r, beta, mu, gamma, sigma, alpha):
    """With alpha = 0 this is both Weighted(1/2, 1/2) and the reversible scheme."""
    beta, sigma, gamma, half = beta / 2, sigma / 2, gamma / 2, mu / 2
    keep_s, keep_e, keep_i = 1 / (1 + half), 1 / (1 + sigma + half), 1 / (1 + gamma + half)
    s_alone, e_alone = ((1 - half) * s + mu) * keep_s, (1 - sigma - half) * e * keep_e
    i_alone = ((1 - gamma - half) * i + sigma * (e + e_alone)) * keep_i
    cases = (
        beta * (i * s_alone + s * i_alone) / (1 + beta * (i * keep_s - s * sigma * keep_e * keep_i))
    )
    new_i = i_alone + sigma * keep_e * keep_i * cases
    return (
        s_alone - keep_s * cases,
        e_alone + keep_e * cases,
        new_i,
        ((1 - half) * r + gamma * (i + new_i)) * keep_s,
    )


def loop_of(step):
    @compiled
    def loop(betas, mu, gamma, sigma, alpha):
        out = np.empty((len(betas), 4))
        for k in range(len(betas)):
            s, e, i, r = 0.7, 0.2, 0.1, 0.0
            for _ in range(STEPS):
                s, e, i, r = step(s, e, i, r, betas[k], mu, gamma, sigma, alpha)
            out[k, 0], out[k, 1], out[k, 2], out[k, 3] = s, e, i, r
        return out

    return loop


def linearly_implicit():
    saturated, bilinear = nsfd.models.seir(3), nsfd.models.seir(3, psi="1")
    betas, rows = np.linspace(0.6, 0.9, MEMBERS), []
    for scheme, model, step in (
        ("imex", saturated, imex),
        ("jacobi", saturated, jacobi),
        ("gauss-seidel", saturated, gauss_seidel),
        (nsfd.schemes.Weighted(0.5, 0.5), bilinear, symmetric),
        ("reversible", bilinear, symmetric),
    ):
        options = {"h": H, "scheme": scheme, "phi": float, "t_eval": [STEPS * H], "workers": 1}
        rivals = {
            "nsfd": partial(nsfd.solve, model, (0, STEPS * H), params={"beta": betas}, **options),
            "numba": partial(loop_of(step), H * betas, H * 0.1, H / 7, H * 0.2, 0.5),
        }
        np.testing.assert_allclose(rivals["nsfd"]().x[:, 0], rivals["numba"](), rtol=1e-9)
        best = best_times(rivals, 3)
        rows.append([scheme, 1e9 * best["nsfd"] / MEMBERS / STEPS, best["numba"] / best["nsfd"]])
    print_table(
        f"SEIR, {MEMBERS:,} members, {STEPS:,} steps",
        ["scheme", "ns per member and step", "Numba / nsfd"],
        rows,
    )


def with_pycaputo(name, steps, end):
    from pycaputo import controller, derivatives, events, stepping
    from pycaputo.fode import caputo

    method = getattr(caputo, name)(
        ds=(derivatives.CaputoDerivative(0.5),),
        control=controller.make_fixed_controller(end / steps, tfinal=end),
        source=lambda t, y: -y,
        y0=(np.ones(1),),
        **({"corrector_iterations": 1} if name == "PECE" else {}),
    )
    start = time.perf_counter()
    *_, last = (
        event
        for event in stepping.evolve(method, dtinit=end / steps)
        if isinstance(event, events.StepCompleted)
    )
    return time.perf_counter() - start, abs(last.y[0] - erfcx(last.t**0.5))


def fractional(end=10.0):
    """D^(1/2) x = -x, whose solution is erfcx(sqrt(t))."""
    model = nsfd.Model("x(0) = 1; x -> : x")
    runs = {
        steps: partial(nsfd.solve, model, (0, end), h=end / steps, scheme=nsfd.schemes.Caputo(0.5))
        for steps in (100_000, 1_000_000)
    }
    best = best_times(runs)
    ours, error = best[100_000], abs(runs[100_000]()["x"][-1] - erfcx(end**0.5))
    rows = [
        ["nsfd", 100_000, error, ours, 1.0],
        ["nsfd", 1_000_000, "", best[1_000_000], best[1_000_000] / ours],
    ]
    for name in ("ForwardEuler", "PECE"):
        steps = 250
        while (result := with_pycaputo(name, steps, end))[1] > error and steps < 100_000:
            steps = min(
                100_000,
                int(
                    steps
                    * max(1.3, 0.5 * (result[1] / error) ** (1 if name == "ForwardEuler" else 0.6))
                ),
            )
        rows.append([f"pycaputo, {name}", steps, result[1], result[0], result[0] / ours])
    print_table(
        "Caputo", ["solver", "steps", "error at the end", "seconds", "over nsfd's first"], rows
    )


if __name__ == "__main__":
    print_machine()
    for part in (linearly_implicit, fractional):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
