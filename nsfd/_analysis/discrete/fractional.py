"""Whether the Caputo scheme keeps stability and the threshold, with its memory taken in.

The weights c_ν of the memory have the generating function 1 - (1 - s)^q. So with p = φ^q, the step
linearised at an equilibrium has the characteristic matrix

    Δ(s) = (1 - s)^q I - p (A + s (J - A)),

where J is the Jacobian and A, the compartmental matrix, is the part taken at the new state. A zero
s of det Δ is a mode that goes as s^-n. The weights are summable, so by the theorem of Paley and
Wiener the equilibrium attracts if there is no zero with |s| <= 1. One with |s| < 1 repels.
"""

import cmath
import math
from functools import partial

import numpy as np
from numpy.typing import NDArray

from nsfd._analysis.common.findings import NOT_APPLICABLE, Finding
from nsfd._analysis.discrete.discretisation import Discrete
from nsfd._analysis.discrete.global_stability import is_continuous_at_the_end
from nsfd._analysis.discrete.infection_bound import infection_bound
from nsfd._analysis.discrete.step_map import NEUTRAL
from nsfd._analysis.discrete.threshold import Threshold
from nsfd._analysis.stability.kamgang_sallet import certify_hurwitz
from nsfd._base.values import Array

_MOST_ARCS = 3000
_MOST_CHANGE = 0.8  # of Δ along an arc, relative to Δ at its start; any value under 1 will do


def _factors(order: float, log_angle: float) -> NDArray[np.complex128]:
    """1, s, (1 - s)^q and (1 - s)^(1 - q) at s = exp(i angle), for an angle however small."""
    angle = math.exp(log_angle)
    log_gap = complex(log_angle + math.log(np.sinc(angle / (2 * math.pi))), (angle - math.pi) / 2)
    return np.exp([0, 1j * angle, order * log_gap, (1 - order) * log_gap])


def _zeros_in_disc(terms: Array, order: float) -> int | None:
    """How many zeros det Δ has in the unit disc, where Δ is the sum of the `terms` times their
    factors. None if one is too near the circle to tell.

    It is the argument principle on the upper half circle. On each arc, Δ(start)^-1 Δ - I is
    bounded entry by entry by a matrix of spectral radius under 1, so no turn can be missed.
    """
    here, log_angle = np.array([1, 1, 0, 0], dtype=complex), -math.inf
    end, stride, phase = math.log(math.pi), 1.0, 0.0
    relative = None
    for _ in range(_MOST_ARCS):
        if relative is None:
            try:
                relative = np.linalg.solve(np.tensordot(here, terms, 1), terms)
            except np.linalg.LinAlgError:
                return None
            if not np.isfinite(relative).all():
                return None
        is_first = log_angle == -math.inf
        ahead = -1 / stride if is_first else min(log_angle + stride, end)
        there = _factors(order, ahead)
        # Along an arc, the modulus and the argument of each factor are monotone.
        turn = (math.exp(ahead) - math.exp(log_angle)) * np.array([0, 1, order, 1 - order])
        change = np.abs(np.abs(there) - np.abs(here)) + np.abs(here) * turn
        if (
            np.abs(np.linalg.eigvals(np.tensordot(change, np.abs(relative), 1))).max()
            > _MOST_CHANGE
        ):
            stride /= 2
            if stride < 1e-12:
                return None
            continue
        phase += sum(map(cmath.phase, np.linalg.eigvals(np.tensordot(there, relative, 1))))
        if ahead == end:
            return round(phase / math.pi)
        here, log_angle, relative = there, ahead, None
        stride = 1.0 if is_first else 1.5 * stride
    return None


def _growing_modes(case: Discrete, x: Array, block: list[int] | None = None) -> int | None:
    """At the equilibrium x: of a block of compartments, or of all within the totals' level set."""
    system, order = case.system, case.method.options.fractional_order
    power = case.phi**order
    new = power * system.programs.matrices(*system.columns(x))[:, :-1]
    old = power * system.jacobian(x) - new
    terms = np.array([-new, -old, np.eye(system.size), np.zeros_like(new)])
    if block is not None:
        terms = terms[:, block][:, :, block]
    elif len(totals := system.totals):
        # A total w has w J = 0, so w Δ = (1 - s)^q (w - (1 - s)^(1 - q) p w A). The first factor
        # is the neutral mode across the level set, and is divided out.
        zero = np.zeros_like(totals)
        across = np.array([totals, zero, zero, -totals @ new])
        terms = np.concatenate([across, system.tangent.T @ terms], axis=1)
    return _zeros_in_disc(terms, order) if np.isfinite(terms).all() else None


def _status(modes: int | None, stable: bool) -> str:
    if modes is None:
        return "inconclusive"
    return "proved" if (modes == 0) == stable else "fails"


def _modes_text(modes: int | None) -> str:
    if modes is None:
        return "the zeros of the characteristic function could not be counted"
    count = {0: "no zero", 1: "1 zero"}.get(modes, f"{modes} zeros")
    return f"the characteristic function has {count} in the unit disc"


def local_stability(case: Discrete) -> Finding:
    finding = partial(
        Finding,
        "local stability",
        "The scheme keeps stable equilibria stable, and unstable ones unstable.",
    )
    lines, statuses = [], []
    for point in case.equilibria:
        if point.hyperbolic:
            modes = _growing_modes(case, point.x)
            statuses.append(_status(modes, point.stable))
            kind = "stable" if point.stable else "unstable"
            lines.append(
                f"The model is {kind} at {case.describe(point.x)}, where {_modes_text(modes)}."
            )
    if not statuses:
        return finding(
            NOT_APPLICABLE,
            "No hyperbolic equilibrium was found, and only at such an equilibrium do eigenvalues "
            "decide stability.",
        )
    return finding(
        max(statuses, key=["proved", "inconclusive", "fails"].index),
        "At each hyperbolic equilibrium that was found, the model is judged by Matignon's test "
        f"at order {case.method.options.fractional_order:g}. The scheme is judged by the "
        "characteristic function of its step and memory: each zero of that function in the unit "
        f"disc is a perturbation that grows. {' '.join(lines)}",
    )


def discrete_r0(case: Discrete, threshold: Threshold | str) -> tuple[Finding, float | None]:
    finding = partial(
        Finding, "discrete R0", "The scheme's own R0 is on the same side of 1 as the model's."
    )
    if isinstance(threshold, str):
        return finding(NOT_APPLICABLE, threshold), None
    r0 = threshold.linear.r0
    modes = _growing_modes(case, threshold.linear.x, list(threshold.generation.infected))
    return finding(
        _status(modes, r0 < 1) if abs(r0 - 1) > NEUTRAL else "inconclusive",
        "The weights of the scheme's memory sum to 1, so the next-generation matrix over all "
        f"steps is the model's F V^-1, and both have R0 = {r0:.10g}. For the infected "
        f"compartments {_modes_text(modes)}, where each zero is a perturbation that grows.",
    ), r0


def _gap_in_comparison(case: Discrete, threshold: Threshold, kept: list[Finding]) -> str | None:
    """The first thing that the proof of global stability needs and does not have."""
    system, generation = case.system, threshold.generation
    for each in kept:
        if each.status not in ("proved", NOT_APPLICABLE):
            return f"the finding '{each.name}' to be proved"
    if not case.polytope.is_bounded or system.structure.signed:
        return "a bounded region of non-negative states"
    bound = infection_bound(case, threshold, case.polytope, ())
    if bound is None or not certify_hurwitz(bound):
        return (
            "a linear upper bound F̄ z of the new infections, such that all eigenvalues of F̄ - "
            "V have negative real parts"
        )
    ring = system.ring({index: {} for index in generation.infected})
    if not all(
        set(ring(rate)) <= {()} if rate else ring.is_affine(ring(flow.amount))
        for flow, rate in zip(system.structure.flows, system.structure.rates, strict=True)
    ):
        return "a step that is linear without infection"
    if not is_continuous_at_the_end(case, threshold, case.polytope):
        return "continuous rates"
    return None


def global_stability(case: Discrete, threshold: Threshold | str, kept: list[Finding]) -> Finding:
    """`kept` are the findings on signs, totals and the region."""
    finding = partial(
        Finding,
        "global stability",
        "Every run that starts in the region tends to the disease-free state.",
    )
    if isinstance(threshold, str):
        return finding(NOT_APPLICABLE, threshold)
    if threshold.linear.r0 >= 1 - NEUTRAL or any(
        point.continuum or not point.disease_free for point in case.equilibria
    ):
        return finding(
            NOT_APPLICABLE,
            "The claim is not expected even of the model, which has R0 >= 1 or another "
            "equilibrium.",
        )
    modes = _growing_modes(case, threshold.linear.x)
    if modes is None:
        return finding("inconclusive", f"At the disease-free state {_modes_text(modes)}.")
    if modes:
        return finding(
            "fails",
            "The disease-free state is unstable under the scheme, so even some runs that start "
            "near it move away.",
        )
    if gap := _gap_in_comparison(case, threshold, kept):
        return finding(
            "inconclusive",
            f"No proof was found. A proof by comparison with a linear system would need {gap}.",
        )
    return finding(
        "proved",
        "Let z be the infected compartments, and let F̄ z be an upper bound of the new "
        "infections. The weights of the scheme's memory are positive, so z is at most the "
        "scheme's solution of the linear system with the matrix F̄ - V. Exact arithmetic shows "
        "that all eigenvalues of that matrix have negative real parts, and the step is a regular "
        "splitting of it, so z tends to 0. The other compartments then obey a stable linear "
        "recurrence, with an extra term that tends to 0.",
    )
