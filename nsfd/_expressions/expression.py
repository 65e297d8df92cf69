"""Expression nodes, and walks over them that use no recursion.

A definition is a node that points at its body, so a model is one graph without cycles. Nodes
compare by identity.
"""

import math
import operator
import re
from collections.abc import Callable, Generator, Iterable, Sequence
from typing import TypeVar, cast

from nsfd._expressions.operators import JUMPS, OPERATORS, Breaks, table_parts

T = TypeVar("T")

# Bits of Expr.uses. Compartment i has the bit FIRST_STATE << i. What uses a HELD parameter or the
# PAST uses the TIME too, but is known only during a run. The past counts as state.
PARAMETERS, TIME, HELD, PAST, FIRST_STATE = 1, 2, 4, 8, 16

_OWN_USES = {"delay": TIME | PAST, "stay": TIME | PAST, "when": TIME | HELD, "every": PARAMETERS}
_NO_NUMBER = ("vector", "list")


class Expr:
    """`op` is a leaf (number, parameter, state, time), "definition", "per" or a key of OPERATORS.
    contraction.py and indexed.py add those for strata, tables.py the columns of data, and
    hybrid.py those of events and delays.

    `signs` are the signs of a sum's terms, or the exponents (1 or -1) of a product's factors. A
    table's arguments are x, the knots and the values. "per" is an amount divided by a
    compartment, with its limit where that is empty. `value` is set on constants, and is NaN for
    one that is undefined or overflows.
    """

    __slots__ = ("args", "index", "name", "op", "signs", "size", "uses", "value")

    def __init__(
        self, op: str, args: Sequence["Expr"] = (), signs: Sequence[int] = (), name: str = ""
    ):
        self.op = op
        self.args = tuple(args)
        self.signs = tuple(signs)
        self.name = name
        self.index = -1
        uses, size = _OWN_USES.get(op, 0), 1
        for arg in args:
            uses |= arg.uses
            size += arg.size
        self.uses: int = uses
        self.size: int = 1 if op == "definition" else size
        self.value: float | None = (
            self._constant() if args and not uses and op not in _NO_NUMBER else None
        )

    def _constant(self) -> float:
        values = [math.nan if arg.value is None else arg.value for arg in self.args]
        try:
            if self.op == "sum":
                result = sum(map(operator.mul, self.signs, values))
            elif self.op == "product":
                result = 1.0
                for sign, value in zip(self.signs, values, strict=True):
                    result = result * value if sign > 0 else result / value
            elif self.op == "definition":
                result = values[0]
            else:
                evaluate = OPERATORS[self.op].evaluate
                assert evaluate
                result = evaluate(*values)
        except (ArithmeticError, ValueError):
            return math.nan
        return float(result) if math.isfinite(result) else math.nan

    @property
    def has_state(self) -> bool:
        return self.uses >= PAST

    def has(self, compartment: int) -> bool:
        return bool(self.uses & FIRST_STATE << compartment)

    def positions(self) -> Sequence[int]:
        """Of the parameters that this leaf stands for."""
        return (self.index,) if self.op == "parameter" else ()

    def signed_args(self) -> Iterable[tuple[int, "Expr"]]:
        return zip(self.signs, self.args, strict=True)


def number(value: float, name: str = "") -> Expr:
    node = Expr("number", name=name)
    node.value = value
    return node


def variable(op: str, name: str, index: int = -1) -> Expr:
    node = Expr(op, name=name)
    node.index = index
    if op == "state":
        node.uses = FIRST_STATE << index
    else:
        node.uses = TIME if op == "time" else PARAMETERS
    return node


def start_of(compartment: Expr, formula: Expr) -> Expr:
    """I(0) in another initial value: this formula, unless a run is given a value for I."""
    node = Expr("definition", (formula,), name=f"{compartment.name}(0)")
    node.index, node.uses, node.value = compartment.index, PARAMETERS, None
    return node


def is_start(node: Expr) -> bool:
    return node.op == "definition" and node.index >= 0


ZERO, ONE = number(0.0), number(1.0)
NOW = variable("time", "t")


def signed_sum(terms: Iterable[tuple[int, Expr]]) -> Expr:
    kept = [(sign, term) for sign, term in terms if term.value != 0]
    if len(kept) == 1 and kept[0][0] > 0:
        return kept[0][1]
    return Expr("sum", [term for _, term in kept], [sign for sign, _ in kept]) if kept else ZERO


def total(terms: Iterable[Expr]) -> Expr:
    return signed_sum((1, term) for term in terms)


def product(factors: Iterable[tuple[int, Expr]]) -> Expr:
    """The product of (exponent, factor) pairs. Products in the numerator are spliced in."""
    kept: list[tuple[int, Expr]] = []
    for sign, factor in factors:
        if sign > 0 and factor.value == 0:
            return ZERO
        if sign > 0 and factor.op == "product" and len(factor.args) <= 64:
            kept += factor.signed_args()
        elif factor.op != "number" or factor.value != 1:
            kept.append((sign, factor))
    if len(kept) == 1 and kept[0][0] > 0:
        return kept[0][1]
    return (
        Expr("product", [factor for _, factor in kept], [sign for sign, _ in kept]) if kept else ONE
    )


def times(*factors: Expr) -> Expr:
    return product((1, factor) for factor in factors)


def factors_of(node: Expr) -> list[tuple[int, Expr]]:
    return list(node.signed_args()) if node.op == "product" else [(1, node)]


def fold(root: Expr, combine: Callable[[Expr, list[T]], T], memo: dict[Expr, T]) -> T:
    """Compute combine(node, results for its arguments) from the leaves up."""
    stack = [root]
    while stack:
        node = stack[-1]
        if node not in memo:
            missing = [arg for arg in node.args if arg not in memo]
            if missing:
                stack += reversed(missing)
                continue
            memo[node] = combine(node, [memo[arg] for arg in node.args])
        stack.pop()
    return memo[root]


def rewrite(
    root: Expr, images: dict[Expr, Expr], may_change: Callable[[Expr], object] = bool
) -> Expr:
    """The expression with these nodes replaced. `images` grows, so later calls share their
    nodes. A starting value such as k(0) stays what it is."""

    def rule(node: Expr) -> "Rule[Expr]":
        if node.name.endswith("(0)") or not may_change(node):
            return node
        args: list[Expr] = yield from each(node.args)
        return node if args == [*node.args] else Expr(node.op, args, node.signs, node.name)

    return descend(root, rule, images)


Rule = Generator[Expr, T, T]


def descend(root: Expr, rule: Callable[[Expr], Rule[T]], memo: dict[Expr, T]) -> T:
    """Run a recursive rule, written with `yield child` in place of a call to itself."""
    if root in memo:
        return memo[root]
    stack = [(root, rule(root))]
    answer = None
    while stack:
        node, steps = stack[-1]
        try:
            child = steps.send(answer)  # type: ignore[arg-type]
        except StopIteration as finished:
            answer = memo[node] = finished.value
            stack.pop()
            continue
        answer = memo.get(child)
        if child not in memo:
            stack.append((child, rule(child)))
    return memo[root]


Steps = Generator["Steps", Expr, Expr]


def unwind(steps: Steps, deepest: float = math.inf) -> Expr:
    """Run a reader that yields another where it would recurse. RecursionError past `deepest`."""
    stack, answer = [steps], None
    while len(stack) <= deepest:
        try:
            stack.append(stack[-1].send(answer))  # type: ignore[arg-type]
            answer = None
        except StopIteration as finished:
            stack.pop()
            answer = finished.value
            if not stack:
                return cast(Expr, answer)
    raise RecursionError


def each(nodes: Iterable[Expr]) -> Generator[Expr, T, list[T]]:
    """Within a rule: the results for all of these nodes."""
    results = []
    for node in nodes:
        results.append((yield node))
    return results


def nodes_in(roots: Iterable[Expr]) -> list[Expr]:
    """Every node that these use, once."""
    seen: dict[Expr, None] = {}
    for root in roots:
        fold(root, lambda *_: None, seen)
    return list(seen)


def compartments_in(roots: Iterable[Expr]) -> set[int]:
    uses = 0
    for root in roots:
        uses |= root.uses
    return {match.start() for match in re.finditer("1", f"{uses // FIRST_STATE:b}"[::-1])}


def parameters_in(roots: Iterable[Expr]) -> set[int]:
    return {position for node in nodes_in(roots) for position in node.positions()}


def deciding(node: Expr) -> Sequence[Expr]:
    """The arguments on which it depends where this node jumps or has a kink."""
    breaks = OPERATORS[node.op].breaks if node.op in OPERATORS else Breaks.NOWHERE
    if breaks is Breaks.KNOTS:
        x, knots, _ = table_parts(node.args)
        return [x, *knots]
    if breaks is Breaks.CONDITION:
        return node.args[:1]
    return () if breaks is Breaks.NOWHERE else node.args


def is_state_switch(node: Expr) -> bool:
    """Whether it jumps as the state changes."""
    return node.op in JUMPS and any(arg.has_state for arg in deciding(node))
