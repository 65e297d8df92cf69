"""The instants at which a trigger in time and constants turns true."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from nsfd._base.errors import clip
from nsfd._base.instants import SAME_TRIGGER
from nsfd._expressions.expression import (
    ONE,
    TIME,
    ZERO,
    Expr,
    fold,
    nodes_in,
    number,
    product,
    rewrite,
    signed_sum,
)
from nsfd._expressions.operators import COMPARISONS
from nsfd._expressions.printing import text_of
from nsfd._sbml.mathml import limited, logic, names_in
from nsfd._sbml.symbols import Symbols

MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}
_BEFORE, _AT, _AFTER = -1, 0, 1


class Firing(NamedTuple):
    time: Expr
    is_after: bool
    condition: Expr


def _line(node: Expr, args: list[tuple[Expr, Expr] | None]) -> tuple[Expr, Expr] | None:
    """The slope in time and the value at 0, if the node is a straight line."""
    if not node.uses & TIME or node.op == "time":
        return (ONE, ZERO) if node.op == "time" else (ZERO, node)
    lines = [arg for arg in args if arg]
    powers = [sign for sign, arg in zip(node.signs, node.args, strict=False) if arg.uses & TIME]
    if len(lines) < len(args) or not (node.op == "sum" or (node.op == "product" and powers == [1])):
        return None
    if node.op == "sum":
        parts = [
            signed_sum(zip(node.signs, side, strict=True)) for side in zip(*lines, strict=True)
        ]
    else:
        pairs = [*zip(node.signed_args(), lines, strict=True)]
        parts = [
            product((sign, line[k] if arg.uses & TIME else arg) for (sign, arg), line in pairs)
            for k in (0, 1)
        ]
    return parts[0], parts[1]


def negation(node: Expr) -> Expr:
    opposite = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}.get(node.op)
    return Expr(opposite, node.args) if opposite else Expr("not", (node,))


def _tidied(node: Expr, args: list[Expr]) -> Expr:
    if node.op in ("and", "or"):
        return logic(node.op, args)
    return Expr(node.op, args, node.signs) if args != [*node.args] else node


def title_of(event: Any) -> str:
    name = event.getId() or clip(event.getName(), 80)
    return f"the event '{name}'" if name else f"the event on line {event.getLine()}"


class Instants:
    """Makes one instant of times that differ by rounding, as 0.3 and 3*0.1 do. A run cannot step
    between them."""

    def __init__(self, symbols: Symbols):
        self._symbols = symbols
        self._known: dict[float, Expr] = {}

    def __call__(self, time: Expr) -> Expr:
        value = self._symbols.value(time)
        if value in self._known:
            return time
        for known, other in self._known.items():
            if abs(value - known) <= SAME_TRIGGER * known:
                gap = Expr("abs", (signed_sum([(1, time), (-1, other)]),))
                is_near = Expr("<=", (gap, product([(1, number(SAME_TRIGGER)), (1, other)])))
                return other if is_near.value else Expr("if", (is_near, other, time))
        self._known[value] = time
        return time


class Trigger:
    """It `is_timed` if its comparisons are linear in time, with constants for the rest. Only then
    does it have firings."""

    def __init__(self, symbols: Symbols, event: Any, written: Expr):
        self._symbols, self._event = symbols, event
        self._formula = written
        symbols.require_known(written)
        while (
            rules := names_in(self._formula)
            & symbols.rules.keys()
            & symbols.varying - symbols.moving
        ):
            self._formula = limited(
                rewrite(self._formula, {symbols.leaf(name): symbols.rules[name] for name in rules})
            )
        self._thresholds: dict[Expr, tuple[str, Expr]] = {}
        self.is_timed = not names_in(self._formula) & symbols.varying and self._find_thresholds()

    def _find_thresholds(self) -> bool:
        timed = [
            node
            for node in nodes_in([self._formula])
            if node.op in COMPARISONS and node.uses & TIME
        ]
        tests = [node for node in timed if set(timed).isdisjoint(nodes_in(node.args))]
        for test in tests:
            if not (threshold := self._threshold(test)):
                return False
            self._thresholds[test] = threshold
        return not rewrite(self._formula, dict.fromkeys(tests, ONE)).uses & TIME

    def _threshold(self, test: Expr) -> tuple[str, Expr] | None:
        """The test as: time, a relation and a constant."""
        left, right = (fold(side, _line, {}) for side in test.args)
        if not (left and right):
            return None
        slope, level = (
            signed_sum([(1, left[0]), (-1, right[0])]),
            signed_sum([(1, right[1]), (-1, left[1])]),
        )
        if self._symbols.value(slope) > 0:
            return test.op, product([(1, level), (-1, slope)])
        if self._symbols.value(slope) == 0:
            return None
        slope, level = (
            signed_sum([(1, right[0]), (-1, left[0])]),
            signed_sum([(1, left[1]), (-1, right[1])]),
        )
        return MIRRORED[test.op], product([(1, level), (-1, slope)])

    def _truth(self, time: Expr, side: int) -> Expr:
        truths = {}
        for test, (op, level) in self._thresholds.items():
            if text_of(level) == text_of(time):
                truths[test] = ONE if COMPARISONS[op](side, 0) else ZERO
            elif side == _AT:
                truths[test] = Expr(op, (time, level))
            elif op in ("==", "!="):
                truths[test] = ONE if op == "!=" else ZERO
            else:
                truths[test] = Expr(op[0] + "=" * COMPARISONS[op](side, 0), (time, level))
        return fold(self._formula, _tidied, truths)

    def _edges(self) -> Iterator[Firing]:
        if not self._event.getTrigger().getInitialValue():
            yield Firing(ZERO, False, self._truth(ZERO, _AT))
        times = [*{text_of(level): level for _, level in self._thresholds.values()}.values()]
        for k, time in enumerate(times):
            before, at, after = (self._truth(time, side) for side in (_BEFORE, _AT, _AFTER))
            # Thresholds that are equal are one instant, and the first stands for it.
            is_first = [Expr("!=", (time, earlier)) for earlier in times[:k]]
            turns_at = [Expr(">", (time, ZERO)), negation(before), at]
            turns_after = [Expr(">=", (time, ZERO)), negation(at), after]
            yield Firing(time, False, logic("and", [*turns_at, *is_first]))
            yield Firing(time, True, logic("and", [*turns_after, *is_first]))

    def firings(self, delay: Expr, instants: Instants) -> list[Firing]:
        self._thresholds = {
            test: (op, instants(level)) for test, (op, level) in self._thresholds.items()
        }
        return [
            firing._replace(time=signed_sum([(1, firing.time), (1, delay)]))
            for firing in self._edges()
            if firing.condition.value != 0
        ]
