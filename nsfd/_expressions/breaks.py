"""Where expressions switch as time goes on.

A switch is a zero of a function of time. The table of operators says which: the difference of the
two sides of a comparison, say, or a table's argument less a knot.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations

import numpy as np

from nsfd._expressions.expression import (
    TIME,
    Expr,
    deciding,
    fold,
    nodes_in,
    number,
    product,
    signed_sum,
)
from nsfd._expressions.operators import JUMPS, OPERATORS, Breaks
from nsfd._expressions.tables import Column

_PERIODIC = (Breaks.INTEGERS, Breaks.MULTIPLES)


def _wave(node: Expr) -> Expr:
    """A sine that changes its sign where a floor or a remainder jumps."""
    ratio = zip((1, -1), node.args, strict=False)
    return Expr("sin", (product([(1, number(np.pi)), *ratio]),))


def breaks_of(node: Expr) -> Breaks:
    return OPERATORS[node.op].breaks if node.op in OPERATORS else Breaks.NOWHERE


def _drifts(node: Expr, args: list[bool]) -> bool:
    """Whether it changes with time between the switches of its own parts."""
    if node.op not in JUMPS or breaks_of(node) is Breaks.MULTIPLES:
        return node.op == "time" or any(args)
    return any(args[len(deciding(node)) :])


def _sides(node: Expr) -> Iterator[Sequence[Expr]]:
    breaks, args = breaks_of(node), deciding(node)
    if breaks is Breaks.TIES:
        moving = [arg for arg in args if arg.uses & TIME and not arg.has_state]
        yield from combinations(moving, 2)
        yield from ((one, other) for other in args if other.uses < TIME for one in moving)
    elif breaks in _PERIODIC:
        yield [_wave(node)]
    elif breaks is Breaks.KNOTS:
        yield from ((args[0], knot) for knot in args[1:])
    else:
        yield from ([arg] for arg in args)


def with_waves(roots: Iterable[Expr]) -> list[Expr]:
    """Every node that these use, and a sine for each floor or remainder among them."""
    nodes = nodes_in(roots)
    return nodes + [_wave(node) for node in nodes if breaks_of(node) in _PERIODIC]


def switching_differences(nodes: Iterable[Expr]) -> list[Expr]:
    """Those that have no state. One may be an argument less a whole column of knots."""
    differences = (
        signed_sum(zip((1, -1), sides, strict=False))
        for node in nodes
        if node.uses & TIME
        for sides in _sides(node)
    )
    drifting: dict[Expr, bool] = {}
    return [node for node in differences if not node.has_state and fold(node, _drifts, drifting)]


def knots_in(difference: Expr) -> Column | None:
    last = difference.args[-1] if difference.op == "sum" else None
    return last if isinstance(last, Column) else None


def as_one_function(difference: Expr) -> Expr:
    """For a column of knots, a staircase that changes its sign at each."""
    if not (knots := knots_in(difference)):
        return difference
    levels = np.resize([1.0, -1.0], len(knots.numbers) + 1)
    columns = Column(np.insert(knots.numbers, 0, -1e300)), Column(levels)
    return Expr("steps", (difference.args[0], *columns))
