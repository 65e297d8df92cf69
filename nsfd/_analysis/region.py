"""Conserved totals and invariant regions.

Limits are derived one after another, each from the sign of a total's derivative on the region so
far. So every limit is forward invariant within the earlier ones.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import ArrayLike

from .._algebra.flows import OUTSIDE
from .._alignment import in_order
from .._errors import ModelError, clip
from .._language.structure import Structure
from .._model import Model
from .._values import Array, real_array
from .hosts import reachable
from .infection import find_infected
from .polynomials import Monomial, Polynomial, combine, constant, exact
from .polytope import MARGIN, Limit, Polytope, above, below, negated, total_of
from .system import System

Quadratic = tuple[Fraction, Fraction, Fraction]  # a + b N + c N^2
MOST_TO_REFINE = 40


def sum_text(weights: Mapping[str, float]) -> str:
    terms = (
        f"{'-' if w < 0 else '+'} {f'{abs(w):g}*' * (abs(w) != 1)}{name}"
        for name, w in weights.items()
    )
    return " ".join(terms).removeprefix("+ ")


@dataclass(frozen=True)
class Total:
    """low <= sum of weights[name] * name <= high. The ends are equal for a conserved total."""

    weights: dict[str, float]
    low: float
    high: float

    def __repr__(self) -> str:
        return f"<total: {clip(str(self))}>"

    def __str__(self) -> str:
        form = sum_text(self.weights)
        if f"{self.low:.10g}" == f"{self.high:.10g}":
            return f"{form} = {self.high:.6g}"
        left = f"{self.low:.6g} <= " if self.low not in (0, -math.inf) else ""
        return left + form + (f" <= {self.high:.6g}" if self.high < math.inf else "")


@dataclass(frozen=True)
class Region:
    """The non-negative states within some limits. Runs that start in it stay in it.

    The `counters` were set aside: they need no ceiling for it to be `bounded`.
    """

    compartments: tuple[str, ...]
    limits: tuple[Total, ...]
    bounded: bool
    counters: tuple[str, ...] = ()

    def contains(self, x: ArrayLike, rtol: float = 1e-9) -> np.ndarray:
        """Whether each state is inside, to within rtol of the size of each limit's terms."""
        state = real_array(in_order(x, self.compartments, "x"), "x")
        if state.shape[-1:] != (len(self.compartments),):
            raise ValueError(
                f"x has shape {state.shape}, but its last axis must hold the "
                f"{len(self.compartments)} compartments."
            )
        inside = (state >= 0).all(axis=-1)
        for limit in self.limits:
            weights = np.array([limit.weights.get(name, 0) for name in self.compartments])
            value, slack = state @ weights, rtol * (np.abs(state) @ np.abs(weights))
            inside = inside & (limit.low - slack <= value) & (value <= limit.high + slack)
        return np.asarray(inside)[()]

    def __repr__(self) -> str:
        limited = {name for limit in self.limits for name in limit.weights}
        free = [name for name in self.counters if name not in limited]
        aside = f"; {clip(', '.join(free), 60)} set aside" if free else ""
        return f"<region: {clip(str(self))}{aside}>"

    def __str__(self) -> str:
        return ", ".join(map(str, self.limits)) or "all non-negative states"


def is_of_counters(system: System, limit: Limit) -> bool:
    return not any(system.active[monomial[0]] for monomial in limit.form)


def published(system: System, polytope: Polytope) -> Region:
    names = system.structure.compartments
    limits = [limit for limit in polytope.limits if not is_of_counters(system, limit)]
    totals = [
        Total({names[m[0]]: float(w) for m, w in form.items()}, low, high)
        for form, low, high in limits
    ]
    return Region(names, tuple(totals), polytope.is_bounded, system.counter_names)


def slope_of(system: System, form: Polynomial) -> Polynomial:
    """The derivative of a linear form along the model."""
    return combine((weight, system.exact[1][monomial[0]]) for monomial, weight in form.items())


def _at_start(system: System, form: Polynomial) -> Fraction:
    return sum(
        (weight * exact(system.start[monomial[0]]) for monomial, weight in form.items()),
        Fraction(0),
    )


def _conserved_limits(system: System) -> list[Limit]:
    forms: list[Polynomial] = [
        {(index,): weight for index, weight in weights.items()} for weights in system.conserved
    ]
    values = [_at_start(system, form) for form in forms]
    return [
        Limit(form, below(value), above(value)) for form, value in zip(forms, values, strict=True)
    ]


def quadratic_above(
    polytope: Polytope, slope: Polynomial, group: Sequence[int]
) -> Quadratic | None:
    """A bound of `slope` in terms of the group's total N."""
    members = set(group)
    outside: Polynomial = {}
    inside: dict[Monomial, Fraction] = {}
    for monomial, value in slope.items():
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


def _saturation(slope: Polynomial, index: int, size: int) -> float | None:
    """The ceiling of X in X' = Z*(1 - X) - r*X, where each factor like Z has its own."""
    factors: dict[Monomial, list[Fraction]] = {}
    for monomial, value in slope.items():
        if max(monomial, default=0) >= size or monomial.count(index) > 2:
            return None
        factors.setdefault(tuple(v for v in monomial if v != index), [Fraction(0)] * 3)[
            monomial.count(index)
        ] += value
    roots = [falling_root(max(a, Fraction(0)), b, c) for a, b, c in factors.values()]
    return None if None in roots or () not in factors else max(filter(None, roots), default=0.0)


def _ceiling(system: System, polytope: Polytope, group: Sequence[int]) -> float | None:
    form = total_of(group)
    slope = slope_of(system, form)
    bound = quadratic_above(polytope, slope, group)
    root = falling_root(max(bound[0], Fraction(0)), *bound[1:]) if bound else None
    if root is None and len(group) == 1:
        root = _saturation(slope, group[0], system.size)
    if root:
        return root * (1 + MARGIN)
    # A total that cannot grow stays under its initial value; from 0, that would say nothing.
    if not _at_start(system, form):
        return None
    return above(_at_start(system, form)) if root == 0 or (bound and max(bound) <= 0) else None


def _groups(system: System, infected: Sequence[int]) -> Iterator[list[int]]:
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


def derive(system: System, infected: Sequence[int], cover_start: bool = False) -> Polytope:
    """Conserved totals, and ceilings for as many compartments as can be given one."""
    polytope = Polytope(system.exact[0], _conserved_limits(system))
    while not polytope.is_bounded:
        before = polytope
        for group in _groups(system, infected):
            if (
                max(polytope.ceilings[i] for i in group) == math.inf
                and (high := _ceiling(system, polytope, group)) is not None
            ):
                if cover_start:
                    high = max(high, above(_at_start(system, total_of(group))))
                polytope = polytope.with_limit(Limit(total_of(group), 0.0, high))
        if polytope is before:
            break
    return polytope


def _with_floor(system: System, polytope: Polytope, group: Sequence[int]) -> Polytope:
    form = total_of(group)
    bound = quadratic_above(polytope, negated(slope_of(system, form)), group)
    root = (
        falling_root(-bound[0], -bound[1], min(-bound[2], Fraction(0)))
        if bound and bound[0] <= 0
        else None
    )
    return polytope.with_limit(Limit(form, root * (1 - MARGIN), math.inf)) if root else polytope


def _narrowed(system: System, polytope: Polytope, group: Sequence[int]) -> Polytope:
    """A total falls wherever it is above the most that it can be while it is not falling."""
    form = total_of(group)
    slope = polytope.affine_above(slope_of(system, form), prefer=group[0])
    high = polytope.maximise(form, where=[slope])[0] if slope else math.inf
    is_tighter = 0 <= high < (1 - 1e-6) * polytope.maximise(form)[0]
    return polytope.with_limit(Limit(form, 0.0, high)) if is_tighter else polytope


def tighten(system: System, polytope: Polytope, infected: Sequence[int]) -> Polytope:
    """The part of a bounded region that its runs end in, unless a whole population is absent."""
    for group in system.populations:
        polytope = _with_floor(system, polytope, group)
    healthy = [group for group in _groups(system, infected) if not set(group) & set(infected)]
    for _ in range(2 if system.size <= MOST_TO_REFINE else 0):
        for members in dict.fromkeys(map(tuple, healthy)):
            polytope = _narrowed(system, polytope, members)
    return polytope


def _read_limits(system: System, text: str) -> Iterator[Limit]:
    condition = system.structure.expression(text)
    for comparison in condition.args if condition.op == "and" else [condition]:
        ring = system.exact[0]
        excess = (
            combine(zip((1, -1), map(ring, comparison.args), strict=True))
            if comparison.op in ("<", "<=", ">", ">=", "==")
            else {}
        )
        form = {monomial: weight for monomial, weight in excess.items() if monomial}
        if not form or not ring.is_affine(form):
            raise ModelError(
                f"'{clip(text, 80)}' is no limit of a region. Write one that is linear in the "
                "compartments, such as 'S + I + R <= Lambda/mu'."
            )
        sign = 1 if max(form.values()) > 0 else -1
        value = -sign * excess.get((), Fraction(0))
        is_upper = ("<" in comparison.op) == (sign > 0)
        low, high = (-math.inf, above(value)) if is_upper else (below(value), math.inf)
        if comparison.op == "==":
            low, high = below(value), above(value)
        yield from _without_counters(system, Limit(combine([(sign, form)]), low, high))


def _without_counters(system: System, limit: Limit) -> Iterator[Limit]:
    """What a limit says of the other compartments, when the counters may hold any amount."""
    form = {m: weight for m, weight in limit.form.items() if system.active[m[0]]}
    aside = [weight for m, weight in limit.form.items() if m not in form]
    low = -math.inf if any(weight > 0 for weight in aside) else limit.low
    high = math.inf if any(weight < 0 for weight in aside) else limit.high
    if form:
        yield Limit(form, low, high)


def given_region(system: System, limits: Iterable[str]) -> Polytope:
    polytope = Polytope(system.exact[0], _conserved_limits(system))
    for text in [limits] if isinstance(limits, str) else limits:
        if not isinstance(text, str):
            raise TypeError(
                "a region is a list of limits as text, such as 'S + I <= 1', not "
                f"{clip(repr(text), 60)}."
            )
        for limit in _read_limits(system, text):
            polytope = polytope.with_limit(limit)
    if not polytope.is_bounded:
        free = system.names(np.flatnonzero(np.isinf(polytope.ceilings)))
        raise ModelError(
            f"the region has no ceiling for {clip(', '.join(free))}. Add a limit such as "
            f"'{free[0]} <= 1'."
        )
    if polytope.maximise(total_of(range(system.size)))[1] is None or max(polytope.ceilings) <= 0:
        raise ModelError(
            "the region is empty. Check its limits against each other and the initial totals."
        )
    return polytope


def outward_face(system: System, polytope: Polytope) -> Limit | None:
    """A limit that could not be shown to hold runs in. The test allows for the limit's rounding."""
    for limit in polytope.limits:
        for sign, end in ((1, limit.high), (-1, limit.low)):
            if math.isinf(end):
                continue
            # On the face, put the other compartments in place of the first.
            (first,), weight = next(iter(limit.form.items()))
            rest = combine(
                [
                    (1 / weight, constant(Fraction(end))),
                    (-1 / weight, limit.form),
                    (1, total_of([first])),
                ]
            )
            ring = system.ring({first: rest})
            slope = combine([(sign, slope_of(system, limit.form))])
            sides = ring.right_sides(system.structure.flows)
            on_face = combine((sign * w, sides[m[0]]) for m, w in limit.form.items())
            face = polytope.with_limit(Limit(limit.form, end, end))
            excess = min(face.supremum(slope), Polytope(ring, face.limits).supremum(on_face))
            if excess > 100 * MARGIN * face.supremum(
                {
                    m: abs(v)
                    for m, v in slope.items()
                    if len(m) <= 1 and max(m, default=0) < system.size
                }
            ):
                return limit
    return None


def negative_flow(structure: Structure, polytope: Polytope) -> str | None:
    """A flow that could not be shown to leave the state non-negative."""
    for flow, rate in zip(structure.flows, structure.rates, strict=True):
        amount = polytope.ring(flow.amount)
        if amount and (
            (flow.source != OUTSIDE and rate is None) or polytope.supremum(negated(amount)) > 0
        ):
            return structure.describe(flow)
    return None


def conserved_totals(model: Model, params: Mapping[str, float] | None = None) -> tuple[Total, ...]:
    """A basis of the weighted totals that flows and pulses keep constant, with their values."""
    system = System(model, params, keeps_counters=True)
    totals = published(system, Polytope(system.exact[0], _conserved_limits(system))).limits
    values: Array = system.totals @ system.start
    return tuple(
        Total(total.weights, value, value)
        for total, value in zip(totals, values.tolist(), strict=True)
    )


def invariant_region(
    model: Model, params: Mapping[str, float] | None = None, *, tight: bool = False
) -> Region:
    """A region that non-negative runs cannot leave, derived from the model's totals.

    It has the conserved totals, and ceilings such as Λ/μ. A compartment that cannot be given a
    ceiling has none, and `bounded` is False. With `tight`, floors and further ceilings narrow it
    to where runs end.
    """
    system = System(model, params)
    model._require_flows("an invariant region")
    if system.structure.pulses:
        raise ModelError(
            "a region is derived from flows alone, and 'at' pulses could leave it. Remove them "
            "first."
        )
    infected = find_infected(system)
    polytope = derive(system, infected)
    if tight and polytope.is_bounded:
        polytope = tighten(system, polytope, infected)
    return _with_closed_totals(system, published(system, polytope))


def _with_closed_totals(system: System, region: Region) -> Region:
    """A closed population keeps its counters: S + I <= N becomes S + I + R = N."""
    limits = list(region.limits)
    for group in system.whole.closed_populations if system.counters else ():
        living = dict.fromkeys(system.names(i for i in group if system.active[i]), 1.0)
        if 0 < len(living) < len(group):
            size = float(system.whole.start[group].sum())
            limits = [limit for limit in limits if limit.weights != living]
            limits.insert(0, Total(dict.fromkeys(system.names(group), 1.0), size, size))
    return replace(region, limits=tuple(limits))
