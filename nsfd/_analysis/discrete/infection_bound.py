"""A Metzler matrix Ā whose step bounds the step of the infected compartments z.

Each flow is bounded whichever of the old and the new state its factors are taken at. That gives
M y <= N x on z, with N >= 0 and M - N = -φĀ, so z decays if Ā is Hurwitz.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from nsfd._analysis.discrete.discretisation import Discrete
from nsfd._analysis.discrete.envelopes import Law, freezes_rates
from nsfd._analysis.discrete.threshold import Threshold
from nsfd._analysis.regions.polytope import Polytope, above, negated
from nsfd._base.values import Array
from nsfd._compile.traits import Form
from nsfd._expressions.polynomials import Polynomial, combine, is_constant, multiply, without
from nsfd._structure.flows import OUTSIDE


def _by_factor(p: Polynomial, infected: Sequence[int]) -> dict[int, Polynomial] | None:
    """The d with p = Σ d[j] z_j."""
    parts: dict[int, Polynomial] = {}
    for monomial, value in p.items():
        if (factor := next((v for v in monomial if v in infected), None)) is None:
            return None
        parts.setdefault(factor, {})[without(monomial, factor)] = value
    return parts


def _times_source(p: Polynomial, source: int, polytope: Polytope, laws: Sequence[Law]) -> float:
    """A bound of p at one state, times the source at that or the next."""
    if (most := polytope.supremum(p)) <= 0:
        return 0.0
    ceiling = polytope.ceilings[source]
    bounds = [above(Fraction(most) * Fraction(ceiling)) if most < math.inf else most]
    for law in laws:
        if source in law.group and (total := law.above()):
            bounds.append(max(polytope.supremum(multiply(p, total)), 0))
    return min(bounds)


def infection_bound(
    case: Discrete, threshold: Threshold, polytope: Polytope, laws: Sequence[Law]
) -> Array | None:
    """For steps that start and end in the polytope. The `laws` are those of a step that freezes
    its rates."""
    method, structure, ring = case.method, case.system.structure, polytope.ring
    is_weighted = method.form in (Form.WEIGHTED, Form.KAHAN)
    splits = method.splits_regularly or is_weighted or method.form is Form.PATANKAR
    if not splits or not polytope.is_bounded:
        return None
    z, is_frozen = list(threshold.generation.infected), freezes_rates(method)
    terms: list[tuple[int, int, float | Fraction]] = []
    losses: dict[int, Polynomial] = {index: {} for index in z}

    def most(p: Polynomial) -> float | Fraction:
        return p.get((), Fraction(0)) if is_constant(p) else polytope.supremum(p)

    for flow, rate in zip(structure.flows, structure.rates, strict=True):
        source, target = flow.source, flow.target
        if source not in z and target not in z:
            continue
        if source != OUTSIDE and rate is None:
            return None
        p = ring(rate or flow.amount)
        is_transition = is_constant(p) or (is_frozen and flow not in threshold.generation.new)
        if source in z and is_transition:
            if is_weighted and rate and rate.has_state:
                return None
            losses[source] = combine([(1, losses[source]), (1, p)])
            terms += [(target, source, most(p))] if target in z else []
        elif target in z:
            if (parts := _by_factor(p, z)) is None:
                return None
            for factor, part in parts.items():
                if source != OUTSIDE:
                    terms.append((target, factor, _times_source(part, source, polytope, laws)))
                elif is_frozen or is_constant(part):
                    terms.append((target, factor, max(most(part), 0)))
                else:
                    return None
    leaving = [(index, index, most(negated(loss))) for index, loss in losses.items()]
    if not all(math.isfinite(value) for *_, value in terms + leaving):
        return None
    explicit = 0.5 if method.form is Form.KAHAN else 1 - method.options.theta
    if is_weighted and any(-value * explicit * case.phi > 1 + 1e-14 for *_, value in leaving):
        return None
    bound = np.full((len(z), len(z)), Fraction(0))
    for row, column, value in terms + leaving:
        bound[z.index(row), z.index(column)] += Fraction(value)
    return np.array([[above(entry) for entry in row] for row in bound])
