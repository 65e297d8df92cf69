"""Time against measured error for one adaptive solve, beside solve_ivp and odeint.

The peers get right-hand sides written by hand on plain floats, which is their fastest Python form,
an atol to match each problem, and for Robertson the Jacobian. The error is the largest over 101
output times, as a share of each compartment's peak.
"""

import math
import warnings
from functools import partial

import numpy as np
from scipy.integrate import odeint, solve_ivp
from timing import best_times, print_machine, print_table

import nsfd

TOLERANCES = 10.0 ** -np.arange(2, 11.1, 0.25)
TARGETS = (1e-3, 1e-6)
SEIR = "S(0) = 1 - 1e-6; E(0) = 0; I(0) = 1e-6; S -> E : beta*S*I; E -> I : E/4; I -> R : I/5"
MALARIA = tuple(nsfd.models.malaria(3).params.values())


def outbreak(t, x):
    s, e, i, _ = x.tolist()
    cases = 0.6 * s * i
    return [-cases, cases - e / 4, e / 4 - i / 5, i / 5]


def seasonal(t, x):
    s, e, i, r = x.tolist()
    cases = 0.6 * (1 + 0.2 * math.cos(2 * math.pi * t / 365)) * s * i
    return [r / 400 - cases, cases - e / 4, e / 4 - i / 5, i / 5 - r / 400]


def malaria(t, x):
    arrive, psi_h, mu_1h, mu_2h, sigma_h, beta_hv, nu_h, gamma, rho, delta = MALARIA[:10]
    psi_v, mu_1v, mu_2v, sigma_v, beta_vh, beta_vr, nu_v = MALARIA[10:]
    sh, eh, ih, rh, sv, ev, iv = x.tolist()
    nh, nv = sh + eh + ih + rh, sv + ev + iv
    fh, fv, bites = (
        mu_1h + mu_2h * nh,
        mu_1v + mu_2v * nv,
        sigma_v * sigma_h / (sigma_h * nh + sigma_v * nv),
    )
    human, vector = bites * beta_hv * iv * sh, bites * (beta_vh * ih + beta_vr * rh) * sv
    return [
        arrive + psi_h * nh + rho * rh - human - fh * sh,
        human - (nu_h + fh) * eh,
        nu_h * eh - (gamma + fh + delta) * ih,
        gamma * ih - (rho + fh) * rh,
        psi_v * nv - vector - fv * sv,
        vector - (nu_v + fv) * ev,
        nu_v * ev - fv * iv,
    ]


def npzd(t, x):
    n, p, z, d = x.tolist()
    uptake, grazing = n * p / (0.01 + n), -0.5 * math.expm1(-1.21 * p * p) * z
    return [
        0.01 * (p + z) + 0.003 * d - uptake,
        uptake - grazing - 0.06 * p,
        grazing - 0.03 * z,
        0.05 * p + 0.02 * z - 0.003 * d,
    ]


def robertson(t, x):
    a, b, c = x.tolist()
    return [1e4 * b * c - 0.04 * a, 0.04 * a - 1e4 * b * c - 3e7 * b * b, 3e7 * b * b]


def robertson_jacobian(t, x):
    _, b, c = x.tolist()
    return [[-0.04, 1e4 * c, 1e4 * b], [0.04, -1e4 * c - 6e7 * b, -1e4 * b], [0, 6e7 * b, 0]]


# The model, its right side, the output times, and the peers' atol as a multiple of rtol.
PROBLEMS = {
    "outbreak SEIR": (nsfd.Model(f"beta = 0.6; {SEIR}"), outbreak, np.linspace(0, 365, 101), 1e-6),
    "seasonal SEIR": (
        nsfd.Model(f"beta = 0.6*(1 + 0.2*cos(2*pi*t/365)); {SEIR}; R -> S : R/400"),
        seasonal,
        np.linspace(0, 3650, 101),
        1e-6,
    ),
    "malaria": (nsfd.models.malaria(3), malaria, np.linspace(0, 1000, 101), 1),
    "NPZD": (
        nsfd.Model("""N(0) = 8; P(0) = 2; Z(0) = 1; D(0) = 4; N -> P : N*P/(0.01 + N)
            P -> Z : 0.5*(1 - exp(-1.21*P^2))*Z; P -> N : 0.01*P; Z -> N : 0.01*Z
            D -> N : 0.003*D; P -> D : 0.05*P; Z -> D : 0.02*Z"""),
        npzd,
        np.linspace(0, 10, 101),
        1e-3,
    ),
    "Robertson": (
        nsfd.Model("a(0) = 1; a -> b : 0.04*a; b -> a : 1e4*b*c; b -> c : 3e7*b^2"),
        robertson,
        np.append(0, np.geomspace(1e-5, 1e11, 100)),
        1e-10,
    ),
}


def solvers(model, rhs, times, floor):
    start, span = list(model.initial.values()), (0, times[-1])
    jacobian = robertson_jacobian if rhs is robertson else None
    method = {"method": "LSODA", "jac": jacobian} if jacobian else {"method": "RK45"}
    return {
        "nsfd": lambda rtol: nsfd.solve(model, span, t_eval=times, rtol=rtol).x,
        "odeint": lambda rtol: odeint(
            rhs,
            start,
            times,
            Dfun=jacobian,
            rtol=rtol,
            atol=floor * rtol,
            tfirst=True,
            mxstep=50_000,
        ),
        "solve_ivp": lambda rtol: (
            solve_ivp(rhs, span, start, t_eval=times, rtol=rtol, atol=floor * rtol, **method).y.T
        ),
    }


def measure(model, rhs, times, floor):
    """For each solver, the (error, seconds, lowest value) at each tolerance."""
    rivals = solvers(model, rhs, times, floor)
    exact = rivals["odeint"](1e-13)
    curves = {name: [] for name in rivals}
    for rtol in TOLERANCES:
        unfinished = {
            name: partial(run, rtol)
            for name, run in rivals.items()
            if not curves[name] or curves[name][-1][0] > min(TARGETS)
        }
        for name, run in unfinished.items():
            x, seconds = run(), best_times({name: run}, 7)[name]
            error = (
                (np.abs(x - exact) / exact.max(axis=0)).max() if x.shape == exact.shape else np.inf
            )
            curves[name].append((error, seconds, x.min()))
    return curves


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_machine()
    rows = []
    for title, problem in PROBLEMS.items():
        curves = measure(*problem)
        lowest = ", ".join(f"{min(point[2] for point in curve):.1g}" for curve in curves.values())
        for target in TARGETS:
            ours, *theirs = (
                min((time for error, time, _ in curve if error <= target), default=np.nan)
                for curve in curves.values()
            )
            rows.append(
                [title, f"{target:.0e}", 1e6 * ours, *(time / ours for time in theirs), lowest]
            )
    print_table(
        "One solve at equal error",
        [
            "problem",
            "error",
            "nsfd, µs",
            "odeint / nsfd",
            "solve_ivp / nsfd",
            "lowest value of each",
        ],
        rows,
    )
