"""Bounds on the step of a total, for schemes that take every loss at the new state.

If a group gains at most a + b N, and each member leaves it at a rate of at least m + c N, then its
total N steps to at most (N + φ(a + b N))/(1 + φ(m + c N)); and likewise from below. These are
(63) of Anguelov, Dumont, Lubuma and Mureithi, and (63)-(65) of Anguelov et al. (2020).
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from nsfd._analysis.discrete.discretisation import Discrete
from nsfd._analysis.regions.derivation import derivative_of, falling_root, negative_flow
from nsfd._analysis.regions.polytope import MARGIN, Limit, Polytope, total_of
from nsfd._compile.traits import Form, Method
from nsfd._expressions.polynomials import Polynomial, combine, constant
from nsfd._structure.flows import OUTSIDE

_ZERO = Fraction(0)
_SAME_LIMIT = 1e-11  # a limit this near to a fixed point stands for it


class Envelope(NamedTuple):
    """The map N -> (N + φ(a + b N))/(1 + φ(m + c N)). No coefficient is negative."""

    a: Fraction
    b: Fraction
    m: Fraction
    c: Fraction
    phi: Fraction

    def at(self, total: float) -> Fraction:
        n = Fraction(total)
        return (n + self.phi * (self.a + self.b * n)) / (1 + self.phi * (self.m + self.c * n))

    def slope(self, total: float) -> Fraction:
        a, b, m, c, phi = self
        divisor = 1 + phi * (m + c * Fraction(total))
        return ((1 + phi * b) * (1 + phi * m) - phi**2 * a * c) / divisor**2

    @property
    def fixed_point(self) -> float | None:
        return falling_root(self.a, self.b - self.m, -self.c)

    @property
    def end(self) -> float | None:
        """Where all its positive orbits end, which they do if it rises."""
        return self.fixed_point if self.slope(0) > 0 else None


class Law(NamedTuple):
    """A limit on a group's total that the step keeps, and the envelopes that show it."""

    limit: Limit
    lower: Envelope | None
    upper: Envelope

    @property
    def group(self) -> list[int]:
        return [monomial[0] for monomial in self.limit.form]

    @property
    def floor(self) -> float:
        """The least that a total ends with, unless it `may_stay_empty`."""
        return (self.lower.end or 0.0) if self.lower else 0.0

    @property
    def may_stay_empty(self) -> bool:
        return self.lower is not None and self.lower.a == 0 and self.floor > 0

    @property
    def attracts(self) -> bool:
        ceiling = self.upper.end
        is_under = self.limit.high == math.inf or (
            ceiling is not None and ceiling <= self.limit.high
        )
        return is_under and self.limit.low <= self.floor

    def above(self) -> Polynomial | None:
        """An affine bound of the new total in the old state: a rising envelope is concave, so it
        is under its tangent."""
        if not (end := self.upper.end):
            return None
        slope = self.upper.slope(end)
        intercept = self.upper.at(end) - slope * Fraction(end)
        return combine([(1, constant(intercept)), (slope, self.limit.form)])


def freezes_rates(method: Method) -> bool:
    """Whether the step is (I - φ A(x)) y = x + φ f(x)."""
    return method.form is Form.PATANKAR and method.implicit_sinks and not method.explicit_sinks


def _is_balanced(case: Discrete, group: Sequence[int]) -> bool:
    """Whether transfers within the group cancel in its total."""
    method = case.method
    if method.form is not Form.PRODUCTIVE:
        return freezes_rates(method)
    order = method.options.update_order or range(case.system.size)
    return all(
        method.sequential and order.index(source) < order.index(target)
        for source, target in case.system.transfers
        if source in group and target in group
    )


def _affine_bound(
    p: Polynomial, group: Sequence[int], earlier: Polytope, side: int
) -> tuple[Fraction, Fraction] | None:
    """u, v >= 0 with p <= u + v N, or with p >= u + v N if `side` is -1.

    The `earlier` limits serve only for polynomials in what they bound. So the bound is all but
    true near them too, where runs from outside end up.
    """
    own = total_of(group)
    rest = {monomial: side * value for monomial, value in p.items() if monomial not in own}
    fixed = rest.pop((), _ZERO)
    most = Polytope(earlier.ring).supremum(rest)
    if all(v < earlier.ring.size and earlier.ceilings[v] < math.inf for m in rest for v in m):
        most = min(most, earlier.supremum(rest))
    if not math.isfinite(most):
        return None
    u = side * (fixed + Fraction(most))
    v = side * max((side * p.get(monomial, _ZERO) for monomial in own), default=_ZERO)
    if side > 0:
        return max(u, _ZERO), max(v, _ZERO)
    return (u, v) if min(u, v) >= 0 else None


def envelope(case: Discrete, group: Sequence[int], earlier: Polytope, side: int) -> Envelope | None:
    """The upper one, or the lower if `side` is -1, where no flow is negative, and both the old
    and the new state are within the `earlier` limits."""
    if not _is_balanced(case, group):
        return None
    structure, ring = case.system.structure, earlier.ring
    sources: list[tuple[int, Polynomial]] = []
    losses: dict[int, list[tuple[int, Polynomial]]] = {index: [] for index in group}
    arrivals = _ZERO
    for flow, rate in zip(structure.flows, structure.rates, strict=True):
        if (flow.source in group) == (flow.target in group):
            continue
        if flow.source == OUTSIDE:
            sources.append((1, ring(flow.amount)))
        elif rate is None:
            return None
        elif flow.source in group:
            losses[flow.source].append((1, ring(rate)))
        elif side > 0 and ring(flow.amount):
            fastest, donor = (
                _affine_bound(ring(rate), (), earlier, 1),
                earlier.ceilings[flow.source],
            )
            if fastest is None or donor == math.inf:
                return None
            arrivals += fastest[0] * Fraction(donor)
    if freezes_rates(case.method):
        gain = _affine_bound(combine(sources), group, earlier, side)
    else:
        # A source may read some compartments at the old state and others at the new.
        box = [Limit(total_of([k]), 0.0, high) for k, high in enumerate(earlier.ceilings)]
        gain = _affine_bound(combine(sources), (), Polytope(ring, box), side)
    bounds = [_affine_bound(combine(terms), group, earlier, -side) for terms in losses.values()]
    if (gain is None and side > 0) or (None in bounds and side < 0):
        return None
    a, b = gain or (_ZERO, _ZERO)
    worst = min if side > 0 else max
    m, c = map(worst, zip(*(bound or (_ZERO, _ZERO) for bound in bounds), strict=True))
    return Envelope(a + arrivals, b, m, c, Fraction(case.phi))


def _law(case: Discrete, limit: Limit, earlier: Polytope) -> Law | None:
    """An envelope is monotone, so it is enough to look at the ends of the limit."""
    group, (form, low, high) = [monomial[0] for monomial in limit.form], limit
    if form != total_of(group) or not (upper := envelope(case, group, earlier, 1)):
        return None
    lower, low = envelope(case, group, earlier, -1), max(low, 0.0)
    if (point := upper.fixed_point) and point <= high * (1 + _SAME_LIMIT):
        high = max(high, point * (1 + MARGIN))
    if lower and (point := lower.fixed_point) and point >= low * (1 - _SAME_LIMIT):
        low = min(low, point * (1 - MARGIN))
    if high == math.inf:
        is_kept = lower is not None and lower.slope(0) >= 0 and lower.at(low) >= low
    else:
        is_kept = max(upper.at(low), upper.at(high)) <= high and (
            low == 0 or (lower is not None and min(lower.at(low), lower.at(high)) >= low)
        )
    return Law(Limit(form, low, high), lower, upper) if is_kept else None


def laws_of(case: Discrete, balanced: bool) -> list[Law] | None:
    """One for each limit of the region but the conserved totals, if all can be shown to be kept.
    `balanced` says that the step is proved to keep those."""
    if case.flow_that_may_be_negative or not case.polytope.is_bounded:
        return None
    system, limits = case.system, case.polytope.limits
    conserved = [limit for limit in limits if not derivative_of(system, limit.form)]
    if not balanced and any(system.active[m[0]] for limit in conserved for m in limit.form):
        return None
    earlier = Polytope(case.polytope.ring, conserved)
    pending, laws = [limit for limit in limits if limit not in conserved], []
    while pending:
        for limit in pending:
            if law := _law(case, limit, earlier):
                break
        else:
            return None
        pending.remove(limit)
        laws.append(law)
        earlier = earlier.with_limit(law.limit._replace(low=0.0))
    return laws


def attracts_all(case: Discrete, laws: Sequence[Law]) -> bool:
    """Whether the region attracts all non-negative states that have its conserved totals."""
    if not case.method.positive or not all(law.attracts for law in laws):
        return False
    return not negative_flow(case.system.structure, Polytope(case.polytope.ring))


def attractor(case: Discrete, laws: Sequence[Law]) -> Polytope:
    """The part of the region that holds the limit sets of its runs, but for those in which a group
    stays empty."""
    polytope = case.polytope
    for law in laws:
        high = (law.upper.end or math.inf) * (1 + MARGIN)
        others = [limit for limit in polytope.limits if limit.form != law.limit.form]
        narrow = Limit(law.limit.form, law.floor * (1 - MARGIN), high)
        polytope = Polytope(polytope.ring, [*others, law.limit]).with_limit(narrow)
    return polytope


def unless_empty(case: Discrete, laws: Sequence[Law]) -> str:
    """The exception to a claim of attraction."""
    totals = [" + ".join(case.system.names(law.group)) for law in laws if law.may_stay_empty]
    return f", unless it starts with {' or '.join(f'{n} = 0' for n in totals)}" if totals else ""
