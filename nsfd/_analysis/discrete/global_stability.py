"""Whether a scheme keeps the disease-free state globally stable."""

import math
from functools import partial

import numpy as np

from nsfd._analysis.common.findings import NOT_APPLICABLE, Finding, weakest
from nsfd._analysis.discrete.discretisation import Discrete
from nsfd._analysis.discrete.fixed_points import why_no_multipliers
from nsfd._analysis.discrete.step_map import NEUTRAL, multipliers, stability_status
from nsfd._analysis.discrete.threshold import Threshold
from nsfd._analysis.stability.kamgang_sallet import Hypotheses, certify_hurwitz
from nsfd._base import matrix
from nsfd._base.values import Array
from nsfd._expressions.polynomials import Polynomial, without


def infection_bound(case: Discrete, threshold: Threshold) -> Array | None:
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
        derivatives: dict[int, Polynomial] = {}
        for monomial, value in ring(rate).items():
            if (factor := next((v for v in monomial if v in z), None)) is None:
                return None
            derivatives.setdefault(factor, {})[without(monomial, factor)] = value
        for factor, derivative in derivatives.items():
            bound[z[flow.target], z[factor]] += (
                max(polytope.supremum(derivative), 0) * polytope.ceilings[flow.source] * (1 + 1e-12)
            )
    return bound if np.isfinite(bound).all() else None


def hypotheses(
    case: Discrete, threshold: Threshold, signs: Finding, region: Finding
) -> list[Finding]:
    """D1-D5 of Theorem 3 in Anguelov, Dumont, Lubuma and Shillor (2014), with D5 taken strictly."""
    system, z, target = case.system, threshold.generation.infected, threshold.linear.x
    bounded = region.status if case.polytope.is_bounded else "inconclusive"
    findings = [Finding("D1", "The scheme is dissipative on the region.", bounded, region.reason)]

    claim = "Without infection, the disease-free state attracts the region."
    ring = system.ring({index: {} for index in z})
    affine = all(map(ring.is_affine, system.sides_in(ring)))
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
        infection_bound(case, threshold)
        if case.method.splits_regularly and case.polytope.is_bounded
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
    if reason := why_no_multipliers(case.method):
        return finding("inconclusive", reason), []
    parts = hypotheses(case, threshold, signs, region)
    values = multipliers(case.system, case.method, threshold.linear.x, np.array([case.phi]))[0]
    if np.isfinite(values).all() and stability_status(values, stable=True) == "fails":
        return finding("fails", "Under the scheme it does not attract even nearby states."), parts
    status, summary = weakest(parts), ", ".join(f"{part.name} {part.status}" for part in parts)
    return finding(
        status, f"By Theorem 3 of Anguelov, Dumont, Lubuma and Shillor (2014): {summary}."
    ), parts
