"""Enclosures of an equilibrium and of the solution of a linear system, by Krawczyk's test.

See Rump (2010), "Verification methods: rigorous results using floating-point arithmetic",
Theorems 10.6 and 13.3.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import sympy
from mpmath import iv

from nsfd._analysis.stability.exact.domain import Formula, OutOfReach, Symbol
from nsfd._analysis.stability.exact.field import Field
from nsfd._analysis.stability.exact.totals import eliminated
from nsfd._base.values import Array

Interval: TypeAlias = Any  # of mpmath, which rounds outwards
_EPSILON, _TINY = 2.0**-52, 1e-300
_RADII = 1e-12, 1e-10, 1e-8  # relative


class Ball(NamedTuple):
    """An array that is within `radius` of `middle`, entry by entry."""

    middle: Array
    radius: Array

    @classmethod
    def exactly(cls, values: Array) -> "Ball":
        return cls(values, np.zeros_like(values))

    @classmethod
    def of(cls, shape: tuple[int, ...], entries: Mapping[Any, Interval]) -> "Ball":
        low, high = np.zeros(shape), np.zeros(shape)
        for place, interval in entries.items():
            low[place], high[place] = float(interval.a), float(interval.b)
        middle = (low + high) / 2
        return cls(middle, (high - low) / 2 + 4 * _EPSILON * (np.abs(low) + np.abs(high)))

    @property
    def magnitude(self) -> Array:
        return (np.abs(self.middle) + self.radius) * (1 + 2 * _EPSILON)

    def part(self, *index: Any) -> "Ball":
        return Ball(self.middle[index], self.radius[index])

    def times(self, other: "Ball") -> "Ball":
        """The matrix product. A sum of n products errs by at most n ε times that of magnitudes."""
        rounding = (len(other.middle) + 4) * _EPSILON
        spread = np.abs(self.middle) @ (other.radius + rounding * np.abs(other.middle))
        radius = (spread + self.radius @ other.magnitude) * (1 + rounding) + _TINY
        return Ball(self.middle @ other.middle, radius)


def _contracts(jacobian: Ball, residual: Ball, radius: Array) -> bool:
    """Whether |R f| + |I - R J| r < r, for R near the inverse of J. Then a root is within r."""
    try:
        inverse = Ball.exactly(np.linalg.inv(jacobian.middle).astype(float))
    except np.linalg.LinAlgError:
        return False
    product = inverse.times(jacobian)
    defect = Ball(np.eye(len(radius)) - product.middle, product.radius).magnitude
    reach = Ball.exactly(defect).times(Ball.exactly(radius)).magnitude
    return bool(((inverse.times(residual).magnitude + reach) * (1 + 1e-14) < radius).all())


def null_vector(rows: Ball, guess: Array, unknown: Sequence[int]) -> Ball | None:
    """Some v with rows v = 0 exactly. It differs from the guess only in the `unknown` entries,
    which are as many as the rows, and positive."""
    square, middle = rows.part(slice(None), list(unknown)), guess.copy()
    if not len(unknown):
        return Ball.exactly(middle)
    for _ in range(2):
        middle[unknown] -= np.linalg.solve(square.middle, rows.middle @ middle)
    residual = rows.times(Ball.exactly(middle))
    for share in np.geomspace(1e-13, 1e-4, 10):
        radius = np.zeros_like(middle)
        radius[unknown] = share * middle[unknown]
        if _contracts(square, residual, radius[unknown]):
            return Ball(middle, radius)
    return None


def enclose(formula: Formula, box: Mapping[Symbol, Interval]) -> Interval:
    return _Jets(box, with_gradient=False)(formula)[0]


class _Jets:
    """Enclosures of the value and the gradient of an expression on a box."""

    def __init__(self, box: Mapping[Symbol, Interval], with_gradient: bool):
        self._known = {
            x: (value, {x: iv.mpf(1)} if with_gradient else {}) for x, value in box.items()
        }

    def __call__(self, formula: Formula) -> tuple[Interval, dict[Symbol, Interval]]:
        if formula not in self._known:
            jets = [self(arg) for arg in formula.args]
            value, partials = _value_and_partials(formula, [value for value, _ in jets])
            gradient: dict[Symbol, Interval] = {}
            for (_, inner), partial in zip(jets, partials, strict=True):
                for x, derivative in inner.items():
                    term = derivative if partial is None else partial * derivative
                    gradient[x] = gradient[x] + term if x in gradient else term
            self._known[formula] = value, gradient
        return self._known[formula]


def _value_and_partials(node: Formula, args: list[Interval]) -> tuple[Interval, list[Interval]]:
    """A partial derivative of None stands for 1."""
    if node.is_Rational:
        return iv.mpf(node.p) / iv.mpf(node.q), []
    if node.is_Add:
        return sum(args[1:], args[0]), [None] * len(args)
    if node.is_Mul:
        return math.prod(args), [math.prod(args[:k] + args[k + 1 :]) for k in range(len(args))]
    if node.is_Pow and node.exp.is_Integer:
        n = int(node.exp)
        return args[0] ** n, [n * args[0] ** (n - 1), None]
    if isinstance(node, sympy.exp):
        return iv.exp(args[0]), [iv.exp(args[0])]
    if isinstance(node, sympy.tanh):
        value = 1 - 2 / (iv.exp(2 * args[0]) + 1)
        return value, [1 - value**2]
    if not args or not args[0].a > 0:
        raise OutOfReach
    if isinstance(node, sympy.log):
        return iv.log(args[0]), [1 / args[0]]
    if not node.is_Pow:
        raise OutOfReach
    value = iv.exp(args[1] * iv.log(args[0]))
    return value, [args[1] * value / args[0], value * iv.log(args[0])]


class Enclosure(NamedTuple):
    """`box` holds an equilibrium, and is near `values`. `absent` compartments are exactly zero.
    `exact` has the rational values, if they are known."""

    values: dict[Symbol, float]
    box: dict[Symbol, Interval]
    absent: frozenset[Symbol]
    exact: dict[Symbol, Formula] | None = None

    @classmethod
    def of_exact(cls, state: Mapping[Symbol, Formula]) -> "Enclosure":
        values = {x: float(value) for x, value in state.items()}
        box = {x: enclose(value, {}) for x, value in state.items()}
        return cls(values, box, frozenset(x for x in state if state[x] == 0), dict(state))

    def is_under(self, field: Field) -> bool:
        """Whether it is within the field's ceilings."""
        for simplex in field.domain.simplices:
            for slack in field.slacks.intersection(simplex.weights):
                room = eliminated(simplex, slack).xreplace(self.exact or {})
                if not enclose(room, self.box).a >= 0:
                    return False
        return True


def enclose_equilibrium(field: Field, guess: Mapping[Symbol, float]) -> Enclosure | None:
    """The one near the guess, with the same empty compartments."""
    empty = {x: sympy.S.Zero for x in field.compartments if guess[x] == 0}
    equations = {x: field.sides[x].xreplace(empty) for x in field.compartments}
    if any(equations.pop(x) != 0 for x in empty):
        return None
    for total in field.totals:  # it makes the equation of one member redundant
        largest = max(total.weights, key=guess.__getitem__)
        equations[largest] = (total.total - total.level).xreplace(empty)
    position, size = {x: k for k, x in enumerate(equations)}, len(equations)

    def box_of(middle: Array, share: float) -> dict[Symbol, Interval]:
        spread = 1 + iv.mpf([-share, share])
        return {
            x: iv.mpf(value) * spread for x, value in zip(position, middle.tolist(), strict=True)
        }

    def linearised(box: Mapping[Symbol, Interval]) -> tuple[Ball, Ball]:
        jets = list(map(_Jets(box, with_gradient=True), equations.values()))
        entries = {(i, position[x]): d for i, jet in enumerate(jets) for x, d in jet[1].items()}
        values = {i: jet[0] for i, jet in enumerate(jets)}
        return Ball.of((size,), values), Ball.of((size, size), entries)

    middle = np.array([guess[x] for x in equations])
    with np.errstate(all="ignore"):
        residual = linearised(box_of(middle, 0))[0]
        for share in _RADII:
            box = box_of(middle, share)
            if _contracts(linearised(box)[1], residual, share * (1 - 1e-15) * middle):
                box |= dict.fromkeys(empty, iv.mpf(0))
                return Enclosure({x: guess[x] for x in box}, box, frozenset(empty))
    return None
