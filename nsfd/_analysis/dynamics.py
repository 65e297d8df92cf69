"""Whether a scheme keeps equilibria, their stability and the threshold."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from .. import matrix
from .._errors import ModelError
from .._programs import Programs
from .._values import Array
from .discrete import Discrete
from .equilibria import Equilibrium, with_counters
from .findings import NOT_APPLICABLE, Finding, weakest
from .generation import Generation
from .hypotheses import Hypotheses, certify_hurwitz
from .polynomials import Polynomial, without
from .reproduction import NextGeneration, generation_of, linearise
from .step_map import (
    NEUTRAL,
    first_failure,
    keeps_stability,
    multipliers,
    scan_range,
    stability_status,
    step_derivatives,
)

_MEMORY = "A scheme with memory has no one-step map to differentiate."
_STAGED = ("heun", "midpoint", "rk4", "mprk22", "mprk43")


@dataclass(frozen=True, eq=False)
class FixedPoint:
    """An equilibrium under the scheme: the step's eigenvalues there, and whether its stability is
    `kept`, as it is for steps `up_to` that size."""

    equilibrium: Equilibrium
    multipliers: NDArray[np.complex128]
    kept: bool
    up_to: float


def fixed_points(case: Discrete) -> Finding:
    finding = partial(
        Finding, "fixed points", "The model's equilibria are fixed points of the step."
    )
    if not case.system.is_autonomous:
        return finding(NOT_APPLICABLE, "The model depends on time.")
    if case.method.name in _STAGED:
        return finding(
            "proved",
            "Every stage stays at an equilibrium. At a large step there may be other fixed "
            "points too.",
            math.inf,
        )
    return finding("proved", "With y = x the step's equation is g(x) = 0.", math.inf)


def local_stability(case: Discrete) -> tuple[Finding, list[FixedPoint]]:
    finding = partial(
        Finding,
        "local stability",
        "Each hyperbolic equilibrium is as stable or unstable as in the model.",
    )
    system, method = case.system, case.method
    hyperbolic = [point for point in case.equilibria if point.hyperbolic]
    if not hyperbolic:
        return finding(NOT_APPLICABLE, "No hyperbolic equilibrium was found."), []
    if method.name == "caputo":
        return finding("inconclusive", _MEMORY), []
    points, lines, statuses = [], [], []
    for point in hyperbolic:

        def holds(steps: Array, point: Equilibrium = point) -> NDArray[np.bool_]:
            return keeps_stability(system, method, point.x, point.stable, case.phis(steps))

        values = multipliers(system, method, point.x, np.array([case.phi]))[0]
        if np.isnan(values).any() and method.name != "exact":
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
            f"At the {'stable' if point.stable else 'unstable'} {case.describe(point.x)} the "
            f"step's derivative has spectral radius {radius:.6g}."
        )
        if abs(radius - 1) <= NEUTRAL:
            lines.append("To within rounding, it neither attracts nor repels.")
    status = max(statuses, key=["proved", "inconclusive", "fails"].index)
    return finding(status, " ".join(lines), min(point.up_to for point in points)), points


class Threshold:
    """The step at the disease-free state, split as T + F: without new infections, and their
    part."""

    def __init__(self, case: Discrete):
        self.case, system = case, case.system
        self.generation: Generation = generation_of(system)
        self.linear: NextGeneration = linearise(system, self.generation)
        structure, flows = system.structure, tuple(self.generation.others)
        rates = dict(zip(structure.flows, structure.rates, strict=True))
        self._transitions = Programs(
            structure._replace(flows=flows, rates=tuple(map(rates.get, flows)), two_way=())
        )

    def blocks(self, phis: Array) -> tuple[Array, Array]:
        """The infected block of the whole step's derivative, and T."""
        system, method, z = self.case.system, self.case.method, self.generation.infected
        whole = step_derivatives(system, method, self.linear.x, phis)
        rest = step_derivatives(system, method, self.linear.x, phis, self._transitions)
        return whole[:, z][:, :, z], rest[:, z][:, :, z]

    def numbers(self, phis: Array) -> Array:
        """The spectral radius of F (I - T)^-1; NaN where T is not stable."""
        whole, rest = self.blocks(phis)
        defined = np.array(np.isfinite(whole + rest).all(axis=(1, 2)))
        defined[defined] = matrix.is_schur(rest[defined])
        numbers = np.full(len(phis), np.nan)
        numbers[defined] = matrix.spectral_radius(
            (whole - rest)[defined] @ np.linalg.inv(np.eye(whole.shape[1]) - rest[defined])
        )
        return numbers


def threshold_of(case: Discrete) -> Threshold | str:
    """Or why there is none."""
    if not case.system.is_autonomous:
        return "The model depends on time."
    if case.method.name == "exact":
        return "A linear model has no threshold."
    try:
        return Threshold(case)
    except ModelError as error:
        return f"The model has no R0: {error}"


def discrete_r0(case: Discrete, threshold: Threshold | str) -> tuple[Finding, float | None]:
    finding = partial(
        Finding, "discrete R0", "The scheme's own R0 is on the same side of 1 as the model's."
    )
    if isinstance(threshold, str):
        return finding(NOT_APPLICABLE, threshold), None
    if case.method.name == "caputo":
        return finding("inconclusive", _MEMORY), None
    r0, number = threshold.linear.r0, float(threshold.numbers(np.array([case.phi]))[0])

    def holds(steps: Array) -> NDArray[np.bool_]:
        numbers = threshold.numbers(case.phis(steps))
        return np.isclose(numbers, r0, rtol=1e-7) | ((numbers - 1) * (r0 - 1) > 0)

    limit = first_failure(holds, *scan_range(np.linalg.eigvals(threshold.linear.V).astype(complex)))
    if math.isnan(number):
        return finding(
            "fails",
            "Even without new infections, the step does not empty the infected compartments.",
            limit,
        ), None
    return finding(
        "proved" if holds(np.array([case.h]))[0] else "fails",
        f"It is {number:.10g}, and the model's is {r0:.10g}.",
        limit,
    ), number


def _infection_bound(case: Discrete, threshold: Threshold) -> Array | None:
    """F̄ - V, where each new infection is at most F̄ z whichever of x and y its source is taken
    at."""
    system, polytope, z = (
        case.system,
        case.polytope,
        {index: k for k, index in enumerate(threshold.generation.infected)},
    )
    ring, rates = (
        system.exact[0],
        dict(zip(system.structure.flows, system.structure.rates, strict=True)),
    )
    for flow in threshold.generation.others:
        is_linear = all(len(monomial) == 1 and monomial[0] in z for monomial in ring(flow.amount))
        if (flow.source in z or flow.target in z) and not is_linear:
            return None
    bound = -threshold.linear.V
    for flow in threshold.generation.new:
        if (rate := rates.get(flow)) is None:
            return None
        slopes: dict[int, Polynomial] = {}
        for monomial, value in ring(rate).items():
            if (factor := next((v for v in monomial if v in z), None)) is None:
                return None
            slopes.setdefault(factor, {})[without(monomial, factor)] = value
        for factor, slope in slopes.items():
            bound[z[flow.target], z[factor]] += (
                max(polytope.supremum(slope), 0) * polytope.ceilings[flow.source] * (1 + 1e-12)
            )
    return bound if np.isfinite(bound).all() else None


def _splits_regularly(case: Discrete) -> bool:
    """Whether z steps by M y <= N x with M an M-matrix and N >= 0, where M - N = φ (V - F̄)."""
    method = case.method
    return method.name in ("implicit", "imex", "gauss-seidel", "euler") or (
        method.name == "weighted" and method.options[1] == 1
    )


def hypotheses(
    case: Discrete, threshold: Threshold, signs: Finding, region: Finding
) -> list[Finding]:
    """D1-D5 of Theorem 3 in Anguelov, Dumont, Lubuma and Shillor (2014), with D5 taken strictly."""
    system, z, target = case.system, threshold.generation.infected, threshold.linear.x
    bounded = region.status if case.polytope.is_bounded else "inconclusive"
    findings = [Finding("D1", "The scheme is dissipative on the region.", bounded, region.reason)]

    claim = "Without infection, the disease-free state attracts the region."
    ring = system.ring({index: {} for index in z})
    affine = all(map(ring.is_affine, ring.right_sides(system.structure.flows)))
    radius = np.abs(multipliers(system, case.method, target, np.array([case.phi]))).max(initial=0)
    if (
        affine
        and radius < 1 - NEUTRAL
        and Hypotheses(system, threshold.generation.disease_free, target, None).is_continuous()
    ):
        findings.append(
            Finding(
                "D2", claim, "proved", "With z = 0 the step is affine, and its matrix is Schur."
            )
        )
    else:
        starts = threshold.generation.disease_free.start(case.samples[::30])
        slowest = -math.log(radius) if 0 < radius < 1 else 1
        ends = case.advance(starts, int(min(30 / slowest + 50, 1e5)))[0] * system.active
        arrived = (np.abs(ends - target) <= 1e-6 * (np.abs(case.samples).max() or 1)).all()
        findings.append(
            Finding(
                "D2",
                claim,
                "sampled" if arrived else "inconclusive",
                f"{'All' if arrived else 'Not all'} of {len(ends)} runs ended there.",
            )
        )
    findings.append(
        Finding(
            "D3", "The infected step by a non-negative matrix A2(x).", signs.status, signs.reason
        )
    )

    claims = "A2(x) has an upper bound Ā on the region.", "The spectral radius of Ā is below 1."
    bound = (
        _infection_bound(case, threshold)
        if _splits_regularly(case) and case.polytope.is_bounded
        else None
    )
    if bound is not None and certify_hurwitz(bound):
        return [
            *findings,
            Finding(
                "D4",
                claims[0],
                "proved",
                "Ā is the scheme's step for z' = (F̄ - V) z, where F̄ z bounds the new infections.",
            ),
            Finding(
                "D5",
                claims[1],
                "proved",
                "F̄ - V is Hurwitz, checked in exact arithmetic, and the step is a regular "
                "splitting of it.",
            ),
        ]
    candidate = threshold.blocks(np.array([case.phi]))[0][0]
    holds = (
        case.advance(case.samples)[0][:, z] <= case.samples[:, z] @ candidate.T * (1 + 1e-9)
    ).all()
    radius = float(matrix.spectral_radius(candidate)) if np.isfinite(candidate).all() else math.nan
    return [
        *findings,
        Finding(
            "D4",
            claims[0],
            "sampled" if holds else "inconclusive",
            f"A2 at the disease-free state was {'' if holds else 'not '}a bound at every sample.",
        ),
        Finding(
            "D5", claims[1], "proved" if radius < 1 - NEUTRAL else "fails", f"It is {radius:.6g}."
        ),
    ]


def global_stability(
    case: Discrete, threshold: Threshold | str, signs: Finding, region: Finding
) -> tuple[Finding, list[Finding]]:
    finding = partial(
        Finding, "global stability", "The disease-free state attracts every run in the region."
    )
    if isinstance(threshold, str):
        return finding(NOT_APPLICABLE, threshold), []
    if threshold.linear.r0 >= 1 - NEUTRAL or any(
        point.continuum or not point.disease_free for point in case.equilibria
    ):
        return finding(NOT_APPLICABLE, "The model itself has R0 >= 1, or other equilibria."), []
    if case.method.name == "caputo":
        return finding("inconclusive", _MEMORY), []
    parts = hypotheses(case, threshold, signs, region)
    values = multipliers(case.system, case.method, threshold.linear.x, np.array([case.phi]))[0]
    if np.isfinite(values).all() and stability_status(values, stable=True) == "fails":
        return finding("fails", "Under the scheme it does not attract even nearby states."), parts
    status, summary = weakest(parts), ", ".join(f"{part.name} {part.status}" for part in parts)
    return finding(
        status, f"By Theorem 3 of Anguelov, Dumont, Lubuma and Shillor (2014): {summary}."
    ), parts
