"""Whether a scheme keeps equilibria and their local stability."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from nsfd._analysis.common.findings import NOT_APPLICABLE, Finding
from nsfd._analysis.discrete.discretisation import Discrete
from nsfd._analysis.discrete.step_map import (
    NEUTRAL,
    first_failure,
    keeps_stability,
    multipliers,
    scan_range,
    stability_status,
)
from nsfd._analysis.equilibria.equilibrium import Equilibrium, with_counters
from nsfd._base.values import Array
from nsfd._compile.traits import Method

_UNCLAIMED = "The scheme is not known to keep the model's equilibria."
_HOW_JUDGED = (
    "Each hyperbolic equilibrium that was found is judged by the Jacobian of one step: it is "
    "stable under the scheme if the spectral radius is below 1, and unstable if it is above."
)


@dataclass(frozen=True, eq=False)
class FixedPoint:
    """An equilibrium under a scheme.

    Attributes:
        equilibrium: the model's `Equilibrium`.
        multipliers: the eigenvalues of the step's derivative there.
        kept: whether the scheme gives it the stability that it has in the model.
        up_to: the step up to which that is so.
    """

    equilibrium: Equilibrium
    multipliers: NDArray[np.complex128]
    kept: bool
    up_to: float


def why_no_multipliers(method: Method) -> str:
    """Why the step's derivative at an equilibrium says nothing of stability, if that is so."""
    return "" if method.keeps_equilibria else _UNCLAIMED


def fixed_points(case: Discrete) -> Finding:
    finding = partial(
        Finding, "fixed points", "The model's equilibria are fixed points of the step."
    )
    if not case.system.is_autonomous:
        return finding(NOT_APPLICABLE, "The model depends on time, so it has no equilibria.")
    if not case.method.keeps_equilibria:
        return finding("inconclusive", _UNCLAIMED)
    if not case.method.only_equilibria_fixed:
        return finding(
            "proved",
            "If a step starts at an equilibrium, each of its stages stays there. When the step "
            "is large, the scheme may also have fixed points that are not equilibria of the "
            "model.",
            math.inf,
        )
    return finding(
        "proved",
        "A step leaves a state unchanged exactly when all the model's right sides are zero "
        "there, so the scheme has no other fixed points either.",
        math.inf,
    )


def local_stability(case: Discrete) -> tuple[Finding, list[FixedPoint]]:
    finding = partial(
        Finding,
        "local stability",
        "The scheme keeps stable equilibria stable, and unstable ones unstable.",
    )
    system, method = case.system, case.method
    hyperbolic = [point for point in case.equilibria if point.hyperbolic]
    if not hyperbolic:
        return finding(
            NOT_APPLICABLE,
            "No hyperbolic equilibrium was found, and only at such an equilibrium do eigenvalues "
            "decide stability.",
        ), []
    if reason := why_no_multipliers(method):
        return finding("inconclusive", reason), []
    points, lines, statuses = [], [_HOW_JUDGED], []
    for point in hyperbolic:

        def holds(steps: Array, point: Equilibrium = point) -> NDArray[np.bool_]:
            return keeps_stability(system, method, point.x, point.stable, case.phis(steps))

        values = multipliers(system, method, point.x, np.array([case.phi]))[0]
        if np.isnan(values).any() and not method.exact:
            return finding(
                "inconclusive", f"The step has no derivative at {case.describe(point.x)}."
            ), []
        statuses.append(stability_status(values, point.stable))
        points.append(
            FixedPoint(
                with_counters(system, point),
                values,
                statuses[-1] == "proved",
                first_failure(holds, *scan_range(point.eigenvalues)),
            )
        )
        radius = np.abs(values).max(initial=0)
        lines.append(
            f"The model is {'stable' if point.stable else 'unstable'} at "
            f"{case.describe(point.x)}, and the spectral radius of the step there is {radius:.6g}."
        )
        if abs(radius - 1) <= NEUTRAL:
            lines.append("That is 1 to within rounding, so it decides nothing.")
    status = max(statuses, key=["proved", "inconclusive", "fails"].index)
    return finding(status, " ".join(lines), min(point.up_to for point in points)), points
