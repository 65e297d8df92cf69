"""Interval arithmetic on expressions. Ends are not rounded outwards, so 1 - exp(0) stays 0."""

import math
from collections.abc import Callable, Sequence
from functools import reduce

from nsfd._expressions.expression import Expr
from nsfd._expressions.operators import (
    COMPARISONS,
    FUNCTIONS,
    OPERATORS,
    TABLES,
    Monotonicity,
    table_parts,
)
from nsfd._expressions.tables import Column

Interval = tuple[float, float]
ANYTHING: Interval = (-math.inf, math.inf)
TRUE, FALSE, EITHER = (1.0, 1.0), (0.0, 0.0), (0.0, 1.0)


def _hull(intervals: Sequence[Interval]) -> Interval:
    return min(low for low, _ in intervals), max(high for _, high in intervals)


def _multiply(a: Interval, b: Interval) -> Interval:
    corners = [x * y if x and y else 0.0 for x in a for y in b]
    return min(corners), max(corners)


def _reciprocal(a: Interval) -> Interval:
    low, high = a
    if low >= 0:
        return 1 / high if high else math.inf, 1 / low if low else math.inf
    return (1 / high, 1 / low) if high < 0 else ANYTHING


def _saturating(function: Callable[..., float], *args: float) -> float:
    try:
        return function(*args)
    except (OverflowError, ValueError):
        return math.inf


def _end(rising: Callable[..., float], args: Sequence[float]) -> float:
    """A rising function is undefined only at the bottom of its domain, as log is at 0."""
    try:
        return rising(*args)
    except OverflowError:
        return math.copysign(math.inf, args[0])
    except ValueError:
        return -math.inf if args[0] <= 0 else math.nan


def _magnitude(a: Interval) -> Interval:
    return max(a[0], -a[1], 0.0), max(-a[0], a[1])


def _power(base: Interval, exponent: Interval) -> Interval:
    if base[0] < 0 and exponent[0] == exponent[1] and exponent[0] % 1 == 0:
        size = _power(_magnitude(base), exponent)
        return size if exponent[0] % 2 == 0 else (-size[1], size[1])
    if base[0] < 0:
        return ANYTHING
    corners = [_saturating(math.pow, x, y) for x in base for y in exponent]
    return min(corners), max(corners)


def _truth(a: Interval) -> Interval:
    if a == FALSE:
        return FALSE
    return TRUE if a[0] > 0 or a[1] < 0 else EITHER


def _negation(a: Interval) -> Interval:
    low, high = _truth(a)
    return 1 - high, 1 - low


def _compare(op: str, a: Interval, b: Interval) -> Interval:
    if op in ("==", "!="):
        unequal = _truth((a[0] - b[1], a[1] - b[0]))
        return unequal if op == "!=" else _negation(unequal)
    corners = [float(COMPARISONS[op](x, y)) for x in a for y in b]
    return min(corners), max(corners)


def _function(op: str, args: Sequence[Interval]) -> Interval:
    function, shape = OPERATORS[op].evaluate, OPERATORS[op].monotonicity
    assert function
    if shape is Monotonicity.SAWTOOTH:
        x, period = args
        if x[0] >= 0 and period[0] > 0:
            return x if x[1] < period[0] else (0.0, min(x[1], period[1]))
        return _hull([FALSE, period])
    if shape is Monotonicity.EVEN:
        args = [_magnitude(a) for a in args]
    if shape is Monotonicity.RISING_FROM_ZERO:
        args = [(max(low, 0.0), max(high, 0.0)) for low, high in args]
    lows, highs = zip(*args, strict=True)
    is_point = lows == highs and math.isfinite(lows[0])
    if shape is Monotonicity.WAVE and not is_point:
        return -1.0, 1.0
    if shape is Monotonicity.NONE and not is_point:
        return ANYTHING
    return _end(function, lows), _end(function, highs)


def _combine(node: Expr, args: Sequence[Interval]) -> Interval:
    op = node.op
    if op == "definition":
        return args[0]
    if op == "sum":
        terms = [
            a if sign > 0 else (-a[1], -a[0]) for sign, a in zip(node.signs, args, strict=True)
        ]
        return sum(low for low, _ in terms), sum(high for _, high in terms)
    if op == "product":
        pairs = zip(node.signs, args, strict=True)
        return reduce(_multiply, (a if sign > 0 else _reciprocal(a) for sign, a in pairs))
    if op == "row":
        return 0.0, math.inf
    if isinstance(node, Column):
        return node.range
    if op == "vector":
        return _hull(args)
    if op == "dot":
        return _multiply(*args)
    if op == "power":
        return _power(args[0], args[1])
    if op == "if":
        return {TRUE: args[1], FALSE: args[2]}.get(_truth(args[0])) or _hull(args[1:])
    if op == "not":
        return _negation(args[0])
    if op in ("and", "or"):
        return _function("min" if op == "and" else "max", [_truth(a) for a in args])
    if op in COMPARISONS:
        return _compare(op, args[0], args[1])
    if op in TABLES:
        x, knots, values = table_parts(args)
        before_all = x[1] <= knots[0][0] and all(x[1] < knot[0] for knot in knots[1:])
        return values[0] if before_all else _hull(values)
    return _function(op, args) if op in FUNCTIONS else ANYTHING


def enclose(node: Expr, args: Sequence[Interval]) -> Interval:
    """An interval for a node that is no variable, from those of its arguments."""
    if node.value is not None:
        return node.value, node.value
    low, high = _combine(node, args)
    return (low, high) if low <= high else ANYTHING
