"""The steps at which the reversible scheme keeps a polytope, for any quadratic model.

With s = φ/2 the step is y = x + 2s (I - sJ)^-1 g. Times det(I - sJ), each limit at y is a
polynomial in x and s, and so is the tangent condition (38) of Anguelov and Lubuma (2023). With x
a mean of the corners, such a polynomial is not negative if no coefficient of the corners' shares
is. Each of those is a polynomial in s, whose sign follows from its Bernstein coefficients.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property, partial

import numpy as np

from nsfd._analysis.common.findings import Finding
from nsfd._analysis.discrete.discretisation import Discrete
from nsfd._analysis.regions.polytope import total_of
from nsfd._analysis.regions.region import sum_text
from nsfd._expressions.polynomials import (
    Monomial,
    Polynomial,
    combine,
    constant,
    degree,
    multiply,
    null_combinations,
    without,
)

Point = tuple[Fraction, ...]
Series = list[Polynomial]  # the coefficients of 1, s, s^2, ...

_MOST_COMPARTMENTS, _MOST_CHOICES, _MOST_TERMS, _POLYA_ROUNDS = 12, 3000, 1500, 3
_ONE = constant(Fraction(1))


def _value(p: Polynomial, x: Point) -> Fraction:
    return sum((math.prod((x[i] for i in m), start=c) for m, c in p.items()), Fraction(0))


def _derivative(p: Polynomial, index: int) -> Polynomial:
    return combine((m.count(index), {without(m, index): c}) for m, c in p.items() if index in m)


def _dot(row: Sequence[Polynomial], column: Sequence[Polynomial]) -> Polynomial:
    return combine((1, multiply(p, q)) for p, q in zip(row, column, strict=True) if p and q)


def _reach(coefficients: Sequence[Fraction], most: float) -> float:
    """An s <= most such that the polynomial is zero, or is positive on (0, s]."""
    powers = [k for k, value in enumerate(coefficients) if value]
    if all(coefficients[k] > 0 for k in powers):
        return most
    a = coefficients[powers[0] : powers[-1] + 1]
    if a[0] < 0:
        return 0.0

    def holds(s: float) -> bool:
        terms, top = [value * Fraction(s) ** k for k, value in enumerate(a)], len(a) - 1
        return all(
            sum(math.comb(top - k, i - k) * terms[k] for k in range(i + 1)) > 0
            for i in range(len(a))
        )

    low, high = 1e-30, min(most, 1e30)
    if holds(high):
        return high
    for _ in range(36):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low if holds(low) else 0.0


def _on_corners(series: Series, corners: Sequence[Point]) -> Series:
    """Homogeneous in the shares of the corners."""
    top, whole = max(map(degree, series)), total_of(range(len(corners)))
    factors: list[Polynomial] = [
        {(k,): value for k, value in enumerate(values) if value}
        for values in zip(*corners, strict=True)
    ]
    images: dict[Monomial, Polynomial] = {(): _ONE}

    def image(monomial: Monomial) -> Polynomial:
        if monomial not in images:
            last = monomial[-1]
            images[monomial] = multiply(image(monomial[:-1]), whole if last < 0 else factors[last])
        return images[monomial]

    return [combine((c, image((-1,) * (top - len(m)) + m)) for m, c in p.items()) for p in series]


def _nonnegative_until(series: Series, corners: Sequence[Point], most: float) -> float:
    """An s <= most up to which it is not negative between the corners. It is then positive if it
    is 1 at s = 0."""
    best, top, count = 0.0, max(map(degree, series)), len(corners)
    for extra in range(_POLYA_ROUNDS + 1):
        if best == most or math.comb(count + top + extra - 1, count - 1) > _MOST_TERMS:
            break
        if extra:
            series = [multiply(p, total_of(range(count))) for p in series]
        else:
            series = _on_corners(series, corners)
        reach = most
        for monomial in sorted(set[Monomial]().union(*series)):
            if not (reach := _reach([p.get(monomial, Fraction(0)) for p in series], reach)):
                break
        best = max(best, reach)
    return best


class KahanRegion:
    """For a bounded region. The counters are zero at each corner."""

    def __init__(self, case: Discrete):
        self.case, self.sides = case, case.system.exact[1]
        self.active: list[int] = np.flatnonzero(case.system.active).tolist()
        self.faces = [total_of([index]) for index in self.active]  # each is >= 0
        for form, low, high in case.polytope.limits:
            if not case.system.active[[monomial[0] for monomial in form]].any():
                continue
            for sign, end in ((1, low), (-1, high)):
                is_implied = sign > 0 and end <= 0 and min(form.values()) > 0
                if math.isfinite(end) and not is_implied:
                    self.faces.append(combine([(sign, form), (-sign, constant(Fraction(end)))]))

    @cached_property
    def corners(self) -> list[Point]:
        """None are given if the model is not a quadratic polynomial, or is too large."""
        size, count = self.case.system.size, len(self.active)
        if (
            count > _MOST_COMPARTMENTS
            or math.comb(len(self.faces), count) > _MOST_CHOICES
            or any(len(m) > 2 or max(m, default=0) >= size for p in self.sides for m in p)
        ):
            return []
        found = set()
        for tight in itertools.combinations(self.faces, count):
            columns: list[Polynomial] = [
                {(k,): face[key] for k, face in enumerate(tight) if key in face}
                for key in [*((index,) for index in self.active), ()]
            ]
            basis = null_combinations(columns)
            if len(basis) == 1 and count in basis[0]:
                known = {
                    self.active[k]: w / basis[0][count] for k, w in basis[0].items() if k < count
                }
                x = tuple(known.get(index, Fraction(0)) for index in range(size))
                if all(_value(face, x) >= 0 for face in self.faces):
                    found.add(x)
        return sorted(found)

    @cached_property
    def _solution(self) -> tuple[Series, dict[int, Series]]:
        """det(I - sJ) and adj(I - sJ) g, by the recursion of Faddeev and LeVerrier."""
        sides, count = [self.sides[index] for index in self.active], len(self.active)
        jacobian = [[_derivative(side, index) for index in self.active] for side in sides]
        term = [[_ONE if i == j else {} for j in range(count)] for i in range(count)]
        determinant: Series = [_ONE]
        directions: dict[int, Series] = {index: [] for index in self.active}
        for k in range(1, count + 1):
            for index, row in zip(self.active, term, strict=True):
                directions[index].append(_dot(row, sides))
            term = [[_dot(row, column) for column in zip(*term, strict=True)] for row in jacobian]
            if sum(len(p) for row in term for p in row) > 10 * _MOST_TERMS:
                raise OverflowError
            determinant.append(combine((Fraction(-1, k), term[i][i]) for i in range(count)))
            for i in range(count):
                term[i][i] = combine([(1, term[i][i]), (1, determinant[-1])])
        return determinant, directions

    @cached_property
    def is_within_reach(self) -> bool:
        try:
            return bool(self.corners and self._solution)
        except OverflowError:
            return False

    def _inwards(self, face: Polynomial) -> Series:
        directions = self._solution[1]
        return [
            combine((w, directions[m[0]][k]) for m, w in face.items() if m and m[0] in directions)
            for k in range(len(self.active))
        ]

    @cached_property
    def bound(self) -> float:
        """The φ up to which each step from the region is proved to end in it."""
        if not self.is_within_reach:
            return 0.0
        determinant = self._solution[0]
        reach = _nonnegative_until(determinant, self.corners, math.inf)
        for face in self.faces:
            at_end = [
                combine([(1, multiply(face, p)), (2, q)])
                for p, q in zip(determinant, [{}, *self._inwards(face)], strict=True)
            ]
            reach = _nonnegative_until(at_end, self.corners, reach)
        return 2 * reach

    def _face_text(self, face: Polynomial) -> str:
        names, sign = self.case.system.model.compartments, 1 if face[max(face)] > 0 else -1
        form = sum_text({names[m[0]]: float(sign * w) for m, w in face.items() if m})
        return f"{form} = {float(-sign * face.get((), 0)):.6g}"

    def tangent_condition(self) -> Finding:
        finding = partial(
            Finding,
            "tangent condition",
            "On the boundary of the region, (I + (h/2) J)^-1 g never points outwards, where "
            "g is the model's right side and J is its Jacobian.",
        )
        if not self.is_within_reach:
            return finding(
                "inconclusive",
                "The condition was not checked, because the model is too large or its rates "
                "change with time.",
            )
        s, reach, count = Fraction(self.case.phi) / 2, math.inf, 0
        determinant = _backwards(self._solution[0])
        for face in self.faces:
            if not (corners := [x for x in self.corners if _value(face, x) == 0]):
                continue
            inwards = _backwards(self._inwards(face))
            for series in (determinant, inwards):
                reach = _nonnegative_until(series, corners, reach)
            for x in _trial_points(corners) if reach < s else ():
                count += 1
                if _sum_at(determinant, x, s) * _sum_at(inwards, x, s) < 0:
                    return finding(
                        "fails",
                        f"The vector points outwards on {self._face_text(face)}, at "
                        f"{self.case.describe(np.array(x, dtype=float))}. The condition is "
                        "sufficient but not necessary, so the scheme may still keep the region.",
                    )
        if reach < s:
            return finding(
                "sampled",
                f"No proof was found. The condition was tested at {count} points of the boundary, "
                "and it held at all of them.",
            )
        return finding(
            "proved",
            "This is condition (38) of Anguelov and Lubuma (2023), and it was checked in exact "
            "arithmetic.",
            self.case.step_where(2 * reach),
        )


def _backwards(series: Series) -> Series:
    return [combine([((-1) ** k, p)]) for k, p in enumerate(series)]


def _sum_at(series: Series, x: Point, s: Fraction) -> Fraction:
    return sum((_value(p, x) * s**k for k, p in enumerate(series)), Fraction(0))


def _trial_points(corners: Sequence[Point]) -> Iterator[Point]:
    """The corners, and means of three of them."""
    triples = itertools.islice(itertools.combinations_with_replacement(corners, 3), 200)
    yield from corners
    for triple in triples:
        yield tuple(sum(values, Fraction(0)) / 3 for values in zip(*triple, strict=True))
