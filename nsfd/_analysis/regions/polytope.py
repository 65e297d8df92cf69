"""Proved bounds of rates on a polytope in the non-negative orthant.

A polynomial is bounded by an affine function, and that by a linear program. The solver only
proposes multipliers: the bound is computed from them exactly, so its tolerances cannot spoil it.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from nsfd._base.values import Array
from nsfd._expressions.intervals import Interval, enclose
from nsfd._expressions.polynomials import (
    RECIPROCAL,
    Monomial,
    Polynomial,
    Ring,
    combine,
    constant,
    without,
)

# Covers the rounding of floating-point steps, each of which errs by about 1e-16.
MARGIN = 1e-13


def above(value: float | Fraction) -> float:
    if not -1e300 < value < 1e300:
        return math.inf if value > 0 else -1e300
    rounded = float(value)
    return rounded if rounded == value else rounded + MARGIN * abs(rounded)


def below(value: float | Fraction) -> float:
    return -above(-value)


def negated(p: Polynomial) -> Polynomial:
    return combine([(-1, p)])


def total_of(group: Sequence[int]) -> Polynomial:
    return {(index,): Fraction(1) for index in group}


def _widened(interval: Interval) -> Interval:
    """0 and 1 are kept: they are the exact ends of exp, of shares and of conditions."""
    low, high = (
        end if end in (0, 1) else end + side * MARGIN * abs(end)
        for side, end in zip((-1, 1), interval, strict=True)
    )
    return low if low == low else -math.inf, high if high == high else math.inf


class Limit(NamedTuple):
    """low <= form(x) <= high, for a linear form."""

    form: Polynomial
    low: float
    high: float


class Polytope:
    def __init__(self, ring: Ring, limits: Sequence[Limit] = ()):
        self.ring, self.limits = ring, tuple(limits)
        self.ceilings = [math.inf] * ring.size
        self._faces: list[Polynomial] = []  # each is >= 0
        for form, low, high in limits:
            if high < math.inf:
                self._faces.append(combine([(1, constant(Fraction(high))), (-1, form)]))
                for (index,), weight in form.items() if min(form.values()) > 0 else ():
                    self.ceilings[index] = min(self.ceilings[index], above(Fraction(high) / weight))
            if low > (0 if min(form.values()) > 0 else -math.inf):
                self._faces.append(combine([(1, form), (-1, constant(Fraction(low)))]))
        self._ranges: dict[int, Interval] = {}
        self._limit_of = {index: limit for limit in limits for (index,) in limit.form}
        self._is_product = len(self._limit_of) == sum(len(form) for form, _, _ in limits) and all(
            min(form.values()) > 0 and max(low, 0) <= high < math.inf for form, low, high in limits
        )

    @property
    def is_bounded(self) -> bool:
        return max(self.ceilings) < math.inf

    def with_limit(self, limit: Limit) -> "Polytope":
        for k, (form, low, high) in enumerate(self.limits):
            if form == limit.form:
                merged = Limit(form, max(low, limit.low), min(high, limit.high))
                return Polytope(self.ring, [*self.limits[:k], merged, *self.limits[k + 1 :]])
        return Polytope(self.ring, [*self.limits, limit])

    def maximise(
        self, p: Polynomial, where: Sequence[Polynomial] = ()
    ) -> tuple[float, Array | None]:
        """A bound of an affine p where the affine `where` are >= 0, and a point near the
        maximum."""
        rising = [monomial[0] for monomial, value in p.items() if monomial and value > 0]
        if any(self.ceilings[index] == math.inf for index in rising):
            return math.inf, None
        if self._is_product and not where:
            return self._maximise_on_simplices(p)
        faces = [
            face
            for face in (*self._faces, *where)
            if all(self.ceilings[m[0]] < math.inf for m in face if m)
        ]
        point = None
        if faces and any(p) and (rising or any(face.get((), 0) < 0 for face in faces)):
            multipliers, point = self._multipliers(p, faces)
            p = combine(
                [(1, p), *(pair for pair in zip(multipliers, faces, strict=True) if pair[0])]
            )
        gains = (value * Fraction(self.ceilings[m[0]]) for m, value in p.items() if m and value > 0)
        return above(p.get((), 0) + sum(gains, Fraction(0))), point

    @cached_property
    def _lowest_corner(self) -> Array:
        point = np.zeros(self.ring.size)
        for form, low, _ in self.limits:
            (index,), weight = next(iter(form.items()))
            point[index] = max(low, 0) / weight
        return point

    def _maximise_on_simplices(self, p: Polynomial) -> tuple[float, Array]:
        """With disjoint totals no program is needed: each goes wholly to its best member."""
        point, bound = self._lowest_corner.copy(), p.get((), Fraction(0))
        limits = (self._limit_of[m[0]] for m in p if m and m[0] in self._limit_of)
        for form, low, high in {id(limit): limit for limit in limits}.values():
            gain, best = max((p.get(m, 0) / weight, m) for m, weight in form.items())
            total = high if gain > 0 else max(low, 0)
            bound += gain * Fraction(total)
            point[[m[0] for m in form]] = 0
            point[best] = total / form[best]
        return above(bound), point

    def _multipliers(
        self, p: Polynomial, faces: Sequence[Polynomial]
    ) -> tuple[list[Fraction], Array | None]:
        units = np.array(
            [ceiling if 0 < ceiling < math.inf else 1 for ceiling in self.ceilings] + [1]
        )
        rows = np.zeros((len(faces) + 1, len(units)))
        for row, polynomial in zip(rows, [*faces, p], strict=True):
            row[[m[0] if m else -1 for m in polynomial]] = [
                float(value) for value in polynomial.values()
            ]
        rows *= units
        sizes = np.abs(rows[:, :-1]).max(axis=1)
        sizes[sizes == 0] = 1
        rows /= sizes[:, None]
        box = [(0, 1 if ceiling > 0 else 0) for ceiling in self.ceilings]
        tolerances = {"dual_feasibility_tolerance": 1e-10, "primal_feasibility_tolerance": 1e-10}
        result = linprog(
            -rows[-1, :-1], -rows[:-1, :-1], rows[:-1, -1], bounds=box, options=tolerances
        )
        if not result.success:
            return [Fraction(0)] * len(faces), None
        multipliers = np.maximum(-result.ineqlin.marginals, 0) * sizes[-1] / sizes[:-1]
        return [Fraction(value) for value in multipliers], result.x * units[:-1]

    def range_of(self, p: Polynomial) -> Interval:
        return -self.supremum(negated(p)), self.supremum(p)

    def is_nonpositive(self, p: Polynomial) -> bool:
        by_terms = all(self.coefficient_range(value, m)[1] <= 0 for m, value in p.items())
        return by_terms or self.supremum(p) <= 0 or self._has_nonpositive_cofactors(p)

    def _has_nonpositive_cofactors(self, p: Polynomial) -> bool:
        """For p = Σ x_i q_i, with each term shared evenly among its compartments. So N (N - K)
        is seen for what it is, though N is a sum."""
        cofactors: dict[int, Polynomial] = {}
        for monomial, value in p.items():
            if not (own := [v for v in monomial if v < self.ring.size]):
                return False
            for v in set(own):
                cofactors.setdefault(v, {})[without(monomial, v)] = value * own.count(v) / len(own)
        return all(self.supremum(q) <= 0 for q in cofactors.values())

    def variable_range(self, variable: int) -> Interval:
        if variable not in self._ranges and variable < self.ring.size:
            low, high = (self.maximise({(variable,): Fraction(sign)})[0] for sign in (-1, 1))
            self._ranges[variable] = max(0.0, -low), min(high, self.ceilings[variable])
        for needed in (
            self.ring.atoms_in([{(variable,): Fraction(1)}]) if variable not in self._ranges else ()
        ):
            if needed not in self._ranges:
                operation, args = self.ring.atoms[needed - self.ring.size]
                self._ranges[needed] = _widened(
                    enclose(operation, [self.range_of(arg) for arg in args])
                )
        return self._ranges[variable]

    def coefficient_range(
        self, value: Fraction, variables: Monomial
    ) -> tuple[Fraction | float, Fraction | float]:
        """The range of value times these variables. An infinite end is a float."""
        ends: list[Fraction | float] = [value]
        for variable in variables:
            factors = [
                end if math.isinf(end) else Fraction(end) for end in self.variable_range(variable)
            ]
            corners = [a * b if a and b else Fraction(0) for a in ends for b in factors]
            ends = [min(corners), max(corners)]
        return min(ends), max(ends)

    def affine_above(self, p: Polynomial, prefer: int = -1) -> Polynomial | None:
        """Each term keeps one compartment, `prefer` if it can, and takes the rest at their
        worst."""
        terms = []
        for monomial, value in p.items():
            kept = (
                (prefer,)
                if prefer in monomial
                else tuple(v for v in monomial[:1] if v < self.ring.size)
            )
            high = self.coefficient_range(value, without(monomial, kept[0]) if kept else monomial)[
                1
            ]
            if high == math.inf:
                return None
            terms.append((1, {kept: Fraction(max(high, -1e300))}))
        return combine(terms)

    def _relaxed(self, p: Polynomial) -> tuple[float, Array | None]:
        affine = self.affine_above(p)
        return (math.inf, None) if affine is None else self.maximise(affine)

    def _ratio_bound(self, top: Polynomial, bottom: Polynomial) -> float:
        """A c with top <= c * bottom, where bottom >= 0, by Dinkelbach's iteration."""
        tops = self.affine_above(top)
        if tops is None or self._relaxed(negated(bottom))[0] > 0:
            return math.inf
        ratio = 0.0
        for _ in range(12):
            excess, point = self._relaxed(combine([(1, top), (-Fraction(ratio), bottom)]))
            if excess <= 0:
                return ratio
            lows = self.affine_above(negated(bottom))
            size = (
                0
                if point is None or lows is None
                else -sum(float(v) * (point[m[0]] if m else 1) for m, v in lows.items())
            )
            if not size > 0 or excess == math.inf:
                break
            ratio = (ratio + excess / size) * (1 + 10 * MARGIN)
        return math.inf

    def supremum(self, p: Polynomial) -> float:
        """An upper bound. It is the supremum for an affine p, or one affine function over
        another."""
        plain = self._relaxed(p)[0]
        shared = next(
            (v for v in next(iter(p), ()) if v < self.ring.size and all(v in m for m in p)), None
        )
        if (
            plain > 0
            and shared is not None
            and self.supremum({without(m, shared): value for m, value in p.items()}) <= 0
        ):
            return 0.0
        parts: dict[int, Polynomial] = {}
        for monomial, value in p.items():
            divisors = [
                v
                for v in monomial
                if v >= self.ring.size
                and self.ring.atoms[v - self.ring.size].operation is RECIPROCAL
            ]
            key, rest = (
                (divisors[0], without(monomial, divisors[0]))
                if len(divisors) == 1 and value > 0
                else (-1, monomial)
            )
            parts.setdefault(key, {})[rest] = value
        if set(parts) <= {-1}:
            return plain
        bounds = [
            self._relaxed(part)[0]
            if key < 0
            else self._ratio_bound(part, self.ring.atoms[key - self.ring.size].args[0])
            for key, part in parts.items()
        ]
        return (
            plain
            if math.inf in bounds
            else min(plain, above(sum(map(Fraction, bounds), Fraction(0))))
        )

    def sample(self, count: int) -> Array:
        """Points all over a bounded polytope, many of them near its faces and corners."""
        rng, size = np.random.default_rng(0), self.ring.size
        weights = rng.normal(size=(2 * size + 10, size)) / np.where(
            np.array(self.ceilings) > 0, self.ceilings, 1
        )
        weights[:size] = np.where(np.eye(size), 3, -1) * np.abs(weights[:size])
        weights[size] = -np.abs(weights[size])  # the corner nearest to the empty state
        found = (
            self._multipliers({(i,): Fraction(w) for i, w in enumerate(row)}, self._faces)[1]
            for row in weights
        )
        corners = np.unique([point for point in found if point is not None], axis=0)
        shares = np.concatenate(
            [rng.dirichlet(np.full(len(corners), spread), count // 3) for spread in (0.03, 0.2, 1)]
        )
        points: Array = np.abs(shares @ corners)
        return points
