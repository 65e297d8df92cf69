"""The sweep problems, and each solver's way to their final states on one thread.

A solver is a function of a problem. It compiles, and returns run(a, b, rtol, atol), where a and b
are the two swept parameters. Imports are inside, so that a cold start pays only for its own.
"""

import os
from collections.abc import Callable
from typing import NamedTuple

import numpy as np


def seir(x, beta, gamma):
    cases, onsets, recoveries = beta * x[0] * x[2], 0.25 * x[1], gamma * x[2]
    return -cases, cases - onsets, onsets - recoveries, recoveries


# The rest of malaria's case 3, checked against nsfd.models by the agreement of the results.
LAMBDA_H, PSI_H, MU_1H, MU_2H, SIGMA_H = 0.033, 0.00011, 1.6e-05, 3e-07, 19.0
NU_H, GAMMA_H, RHO_H, DELTA_H, PSI_V = 0.1, 0.0035, 0.00055, 9e-05, 0.13
MU_1V, MU_2V, BETA_VH, BETA_VR, NU_V = 0.033, 2e-05, 0.48, 0.048, 0.091


def malaria(x, sigma_v, beta_hv):
    humans, vectors = x[0] + x[1] + x[2] + x[3], x[4] + x[5] + x[6]
    fh, fv = MU_1H + MU_2H * humans, MU_1V + MU_2V * vectors
    bites = sigma_v * SIGMA_H / (SIGMA_H * humans + sigma_v * vectors)
    cases, catches = bites * beta_hv * x[6] * x[0], bites * (BETA_VH * x[2] + BETA_VR * x[3]) * x[4]
    return (
        LAMBDA_H + PSI_H * humans + RHO_H * x[3] - cases - fh * x[0],
        cases - (NU_H + fh) * x[1],
        NU_H * x[1] - (GAMMA_H + DELTA_H + fh) * x[2],
        GAMMA_H * x[2] - (RHO_H + fh) * x[3],
        PSI_V * vectors - catches - fv * x[4],
        catches - (NU_V + fv) * x[5],
        NU_V * x[5] - fv * x[6],
    )


class Problem(NamedTuple):
    rhs: Callable
    start: tuple[float, ...]
    end: float
    ranges: dict[str, tuple[float, float]]

    def members(self, count):
        rng = np.random.default_rng(1)
        return np.ascontiguousarray(
            rng.uniform(*np.transpose([*self.ranges.values()]), (count, 2)).T
        )


PROBLEMS = {
    "SEIR": Problem(
        seir, (0.999, 0.0, 0.001, 0.0), 200.0, {"beta": (0.25, 0.75), "gamma": (0.1, 0.2)}
    ),
    "malaria": Problem(
        malaria,
        (400.0, 10.0, 30.0, 0.0, 1000.0, 100.0, 50.0),
        1000.0,
        {"sigma_v": (0.4, 0.6), "beta_hv": (0.0176, 0.0264)},
    ),
}


def with_nsfd(problem):
    import nsfd

    if problem.rhs is malaria:
        model = nsfd.models.malaria(3)
    else:
        model = nsfd.Model("""beta = 0.5; gamma = 0.1; S(0) = 0.999; E(0) = 0; I(0) = 0.001
            S -> E : beta*S*I; E -> I : E/4; I -> R : gamma*I""")
    outputs = [f"final({name})" for name in model.compartments]

    def run(a, b, rtol, atol):
        params = dict(zip(problem.ranges, (a, b), strict=True))
        result = nsfd.sweep(
            model,
            (0, problem.end),
            outputs,
            params=params,
            rtol=rtol,
            atol=atol,
            workers=1,
            progress=False,
        )
        return np.transpose([*result.values()])

    return run


def with_interpreter(problem):
    compiled = with_nsfd(problem)

    def run(*arguments):
        os.environ["NSFD_BACKEND"] = "interpreter"
        final = compiled(*arguments)
        del os.environ["NSFD_BACKEND"]
        return final

    return run


def with_odeint(problem):
    from scipy.integrate import odeint

    rhs, times = problem.rhs, np.array([0, problem.end])

    def slopes(x, t, a, b):
        return rhs(x.tolist(), a, b)

    def run(a, b, rtol, atol):
        pairs = zip(a.tolist(), b.tolist(), strict=True)
        return np.array(
            [
                odeint(slopes, problem.start, times, pair, rtol=rtol, atol=atol, mxstep=10**5)[1]
                for pair in pairs
            ]
        )

    return run


def _with_numbalsoda(problem, method):
    import numba
    import numbalsoda

    rhs, size = numba.njit(problem.rhs, fastmath=True, inline="always"), len(problem.start)
    start, times, solve = (
        np.array(problem.start),
        np.array([0, problem.end]),
        getattr(numbalsoda, method),
    )

    @numba.cfunc(numbalsoda.lsoda_sig, fastmath=True, error_model="numpy")
    def slopes(t, x, out, p):
        for i, value in enumerate(rhs(x, p[0], p[1])):
            out[i] = value

    address = slopes.address

    @numba.njit
    def run(a, b, rtol, atol):
        final, data = np.empty((len(a), size)), np.empty(2)
        for k in range(len(a)):
            data[0], data[1] = a[k], b[k]
            final[k] = solve(address, start.copy(), times, data, rtol, atol)[0][1]
        return final

    return run


def with_lsoda(problem):
    return _with_numbalsoda(problem, "lsoda")


def with_dop853(problem):
    return _with_numbalsoda(problem, "dop853")


def with_diffrax(problem, lanes=512):
    """vmap over slices that stay in the cache, which is faster than one vmap over all."""
    import jax

    jax.config.update("jax_enable_x64", True)
    import diffrax

    term = diffrax.ODETerm(lambda t, x, p: problem.rhs(x, *p))

    def one(a, b, rtol, atol):
        control = diffrax.PIDController(rtol=rtol, atol=atol)
        solution = diffrax.diffeqsolve(
            term,
            diffrax.Tsit5(),
            0.0,
            problem.end,
            None,
            problem.start,
            (a, b),
            stepsize_controller=control,
            adjoint=diffrax.ForwardMode(),
            throw=False,
        )
        return jax.numpy.concatenate(solution.ys)

    many = jax.jit(jax.vmap(one, (0, 0, None, None)))

    def run(a, b, rtol, atol):
        starts = range(0, len(a), lanes)
        return np.concatenate(
            [many(a[k : k + lanes], b[k : k + lanes], rtol, atol) for k in starts]
        )

    return run


def with_heyoka(problem, lanes=32):
    """A batch of four vectors spreads the cost of the Python calls. It has one tolerance, which is
    compiled in."""
    import heyoka

    x = heyoka.make_vars(*(f"x{k}" for k in range(len(problem.start))))
    system = list(zip(x, problem.rhs(x, heyoka.par[0], heyoka.par[1]), strict=True))
    start, compiled = np.repeat(np.array(problem.start)[:, None], lanes, axis=1), {}

    def run(a, b, rtol, atol):
        if rtol not in compiled:
            compiled[rtol] = heyoka.taylor_adaptive_batch(system, start, tol=rtol, fast_math=True)
        solver, pairs, final = compiled[rtol], np.array([a, b]), np.empty((len(x), len(a)))
        state, parameters = solver.state, solver.pars
        for k in range(0, len(a), lanes):
            solver.set_time(0.0)
            state[:], parameters[:] = start, pairs[:, k : k + lanes]
            solver.propagate_until(problem.end)
            final[:, k : k + lanes] = state
        return final.T

    return run


SOLVERS = {
    "nsfd": with_nsfd,
    "nsfd, interpreted": with_interpreter,
    "odeint loop": with_odeint,
    "numbalsoda, LSODA": with_lsoda,
    "numbalsoda, DOP853": with_dop853,
    "diffrax": with_diffrax,
    "heyoka": with_heyoka,
}
