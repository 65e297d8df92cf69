"""Deriving an invariant region.

Limits are derived one after another, each from the sign of a total's derivative on the region so
far. So every limit is forward invariant within the earlier ones.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import combinations_with_replacement

import numpy as np

from nsfd._analysis.common.ode_system import System
from nsfd._analysis.regions.polytope import MARGIN, Limit, Polytope, above, below, negated, total_of
from nsfd._base.graphs import reachable
from nsfd._expressions.polynomials import Monomial, Polynomial, combine, exact, without
from nsfd._structure.flows import OUTSIDE
from nsfd._structure.structure import Structure

Quadratic = tuple[Fraction, Fraction, Fraction]  # a + b N + c N^2
MOST_TO_REFINE = 40


def derivative_of(system: System, form: Polynomial) -> Polynomial:
    """The derivative of a linear form along the model."""
    return combine((weight, system.exact[1][monomial[0]]) for monomial, weight in form.items())


def at_start(system: System, form: Polynomial) -> Fraction:
    return sum(
        (weight * exact(system.start[monomial[0]]) for monomial, weight in form.items()),
        Fraction(0),
    )


def beside_the_size(size: Polynomial, form: Polynomial) -> Polynomial:
    """Another total of a population of constant size, less its commonest weight times that size,
    and with 1 for its first weight. So (S + I)/6 + D becomes R - 5 D."""
    common = Counter(form.get(member, Fraction(0)) for member in size).most_common(1)[0][0]
    if not common:
        return form
    rest = dict(sorted(combine([(1, form), (-common, size)]).items()))
    return combine([(1 / next(iter(rest.values())), rest)])


def _plainest_totals(system: System) -> list[Polynomial]:
    """A basis of the conserved ones, with the size of each population that keeps it. In the
    system's basis each has the weight 1 at its last compartment, where the others have 0."""
    basis: dict[int, Polynomial] = {
        max(weights): {(index,): weight for index, weight in weights.items()}
        for weights in system.conserved
    }
    for population in system.populations if len(basis) > 1 else ():
        own, size = [index for index in population if index in basis], total_of(population)
        if own[1:] and combine((1, basis[index]) for index in own) == size:
            basis |= {index: beside_the_size(size, basis[index]) for index in own[1:]} | {
                own[0]: size
            }
    return [*basis.values()]


def conserved_limits(system: System) -> list[Limit]:
    forms = _plainest_totals(system)
    values = [at_start(system, form) for form in forms]
    return [
        Limit(form, below(value), above(value)) for form, value in zip(forms, values, strict=True)
    ]


def quadratic_above(
    polytope: Polytope, derivative: Polynomial, group: Sequence[int]
) -> Quadratic | None:
    """A bound of `derivative` in terms of the group's total N."""
    members = set(group)
    outside: Polynomial = {}
    inside: dict[Monomial, Fraction] = {}
    for monomial, value in derivative.items():
        own = tuple(v for v in monomial if v in members)[:2]
        rest = list(monomial)
        for variable in own:
            rest.remove(variable)
        high = polytope.coefficient_range(value, tuple(rest))[1] if own else math.inf
        if high == math.inf:
            outside[monomial] = value
        else:
            inside[own] = inside.get(own, Fraction(0)) + Fraction(max(high, -1e300))
    a = polytope.supremum(outside)
    if a == math.inf:
        return None
    b = max(inside.get((i,), Fraction(0)) for i in group)
    pairs = (
        combinations_with_replacement(sorted(group), 2)
        if any(len(own) == 2 for own in inside)
        else ()
    )
    c = max((inside.get(pair, Fraction(0)) / len(set(pair)) for pair in pairs), default=Fraction(0))
    return Fraction(a), b, c


def falling_root(a: Fraction, b: Fraction, c: Fraction) -> float | None:
    """For a >= 0: the N >= 0 past which a + b N + c N^2 is negative, and before which it is not."""
    if c > 0 or (c == 0 and b >= 0) or max(map(abs, (a, b, c))) > 1e150:
        return None
    root = math.sqrt(b * b - 4 * a * c)
    return float(2 * a) / (root - float(b)) if b < 0 else (float(b) + root) / float(-2 * c)


def _saturation(derivative: Polynomial, index: int, size: int) -> float | None:
    """The ceiling of X in X' = Z*(1 - X) - r*X, where each factor like Z has its own."""
    factors: dict[Monomial, list[Fraction]] = {}
    for monomial, value in derivative.items():
        if max(monomial, default=0) >= size or monomial.count(index) > 2:
            return None
        factors.setdefault(tuple(v for v in monomial if v != index), [Fraction(0)] * 3)[
            monomial.count(index)
        ] += value
    roots = [falling_root(max(a, Fraction(0)), b, c) for a, b, c in factors.values()]
    return None if None in roots or () not in factors else max(filter(None, roots), default=0.0)


def _ceiling_beside_bounded(
    polytope: Polytope, derivative: Polynomial, group: Sequence[int]
) -> float | None:
    """N' <= a - m N, where m is the least rate of loss among the members with no ceiling yet.
    The others, such as cells that grow logistically, only add to a."""
    free = [index for index in group if polytope.ceilings[index] == math.inf]
    affine = polytope.affine_above(derivative)
    if affine is None or len(free) == len(group):
        return None
    loss = -max(affine.get((index,), Fraction(0)) for index in free)
    gain = polytope.maximise(combine([(1, affine), (loss, total_of(group))]))[0]
    return above(Fraction(gain) / loss) if loss > 0 and 0 < gain < math.inf else None


def _ceiling(system: System, polytope: Polytope, group: Sequence[int]) -> float | None:
    form = total_of(group)
    derivative = derivative_of(system, form)
    bound = quadratic_above(polytope, derivative, group)
    root = falling_root(max(bound[0], Fraction(0)), *bound[1:]) if bound else None
    if root is None and len(group) == 1:
        root = _saturation(derivative, group[0], system.size)
    if root:
        return root * (1 + MARGIN)
    # A total that cannot grow stays under its initial value; from 0, that would say nothing.
    if not at_start(system, form):
        return None
    return above(at_start(system, form)) if root == 0 or (bound and max(bound) <= 0) else None


def candidate_groups(system: System, infected: Sequence[int]) -> Iterator[list[int]]:
    """Totals worth a try: populations; their living and their infectious dead apart; each
    compartment with all those that transfer into it; each alone."""
    yield from system.populations
    dead = set(infected) - {source for source, _ in system.transfers}
    for group in system.populations:
        if dead & set(group) and set(group) - dead:
            yield [index for index in group if index not in dead]
            yield from ([index] for index in group if index in dead)
    donors: dict[int, list[int]] = {}
    for source, target in system.transfers:
        donors.setdefault(target, []).append(source)
    if system.size <= 5 * MOST_TO_REFINE:
        upstream = {tuple(sorted(reachable([index], donors))) for index in range(system.size)}
        yield from map(list, sorted(upstream, key=lambda group: (-len(group), group)))
    yield from ([index] for index in range(system.size))


def _last_resort(system: System, polytope: Polytope, infected: Sequence[int]) -> Limit | None:
    for group in candidate_groups(system, infected):
        form = total_of(group)
        if max(polytope.ceilings[index] for index in group) == math.inf and (
            high := _ceiling_beside_bounded(polytope, derivative_of(system, form), group)
        ):
            return Limit(form, 0.0, high)
    return None


def derive(system: System, infected: Sequence[int], cover_start: bool = False) -> Polytope:
    """Conserved totals, and ceilings for as many compartments as can be given one."""
    polytope = Polytope(system.exact[0], conserved_limits(system))
    while not polytope.is_bounded:
        before = polytope
        for group in candidate_groups(system, infected):
            if (
                max(polytope.ceilings[i] for i in group) == math.inf
                and (high := _ceiling(system, polytope, group)) is not None
            ):
                if cover_start:
                    high = max(high, above(at_start(system, total_of(group))))
                polytope = polytope.with_limit(Limit(total_of(group), 0.0, high))
        if polytope is before and (limit := _last_resort(system, polytope, infected)):
            if cover_start:
                limit = limit._replace(high=max(limit.high, above(at_start(system, limit.form))))
            polytope = polytope.with_limit(limit)
        if polytope is before:
            break
    return polytope


def saturated(system: System) -> Polytope:
    """The conserved totals, and the ceiling of each compartment that is a share, as X is in
    X' = Z*(1 - X) - r*X."""
    polytope = Polytope(system.exact[0], conserved_limits(system))
    for index in np.flatnonzero(system.active).tolist():
        if high := _saturation(system.exact[1][index], index, system.size):
            polytope = polytope.with_limit(Limit(total_of([index]), 0.0, high * (1 + MARGIN)))
    return polytope


def negative_flow(structure: Structure, polytope: Polytope) -> str | None:
    """A flow that could not be shown to leave the state non-negative."""
    for flow, rate in zip(structure.flows, structure.rates, strict=True):
        amount = polytope.ring(flow.amount)
        if amount and (
            (flow.source != OUTSIDE and rate is None)
            or not polytope.is_nonpositive(negated(amount))
        ):
            return structure.describe(flow)
    return None


def keeps_signs(system: System, polytope: Polytope) -> bool:
    """Whether x' >= -C x for each compartment, when its flows are taken together."""
    for index, side in enumerate(system.exact[1]):
        rate = {without(m, index): -value for m, value in side.items() if index in m}
        loss = {m: -value for m, value in side.items() if index not in m}
        if polytope.supremum(rate) == math.inf or not polytope.is_nonpositive(loss):
            return False
    return True
