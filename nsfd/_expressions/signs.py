"""What can be told of a rate from its form, with positive parameters and a non-negative state."""

import math
from functools import reduce
from operator import or_

from nsfd._expressions.expression import (
    FIRST_STATE,
    ONE,
    PARAMETERS,
    ZERO,
    Expr,
    Rule,
    descend,
    each,
    factors_of,
    fold,
    number,
    product,
    signed_sum,
    times,
    total,
)
from nsfd._expressions.intervals import ANYTHING, Interval, enclose
from nsfd._expressions.terms import Expansion

_VARIABLES = {
    **dict.fromkeys(("parameter", "held"), (1e-30, math.inf)),
    **dict.fromkeys(("state", "recalled", "stay"), (0.0, math.inf)),
    "time": ANYTHING,
}
# A product of k differences has 2^k terms. Past this growth it stays whole.
_LARGEST_GROWTH = 16


def _enclose(node: Expr, args: list[Interval]) -> Interval:
    return _VARIABLES.get(node.op) or enclose(node, args)


class Signs:
    def __init__(self) -> None:
        self._ranges: dict[Expr, Interval] = {}
        self._parts: dict[Expr, tuple[Expr, Expr]] = {}
        self._telling: dict[Expr, int] = {}
        self.terms = Expansion()

    def range_of(self, node: Expr) -> Interval:
        return fold(node, _enclose, self._ranges)

    def _is_indifferent(self, node: Expr, compartment: int) -> bool:
        """Whether emptying it leaves the range as it is. So it does for N = S + I + R, which is
        then not walked through once for each compartment."""
        if node.op != "sum":
            return not node.has(compartment)
        if node not in self._telling:
            plain = {arg for sign, arg in node.signed_args() if sign > 0 and arg.op == "state"}
            rest = (arg.uses for sign, arg in node.signed_args() if sign < 0 or arg not in plain)
            self._telling[node] = reduce(or_, rest, 0) if len(plain) > 1 else node.uses
        return not self._telling[node] & FIRST_STATE << compartment

    def _range_when_empty(self, root: Expr, compartment: int) -> Interval:
        def rule(node: Expr) -> Rule[Interval]:
            if self._is_indifferent(node, compartment):
                return self.range_of(node)
            if node.op == "state":
                return 0.0, 0.0
            args: list[Interval] = yield from each(node.args)
            if (
                node.op == "power"
                and args[0] == (0, 0)
                and args[1][1] > 0
                and node.args[1].uses == PARAMETERS
            ):
                return 0.0, 0.0  # an exponent such as 1 - p is taken as positive, like a parameter
            return enclose(node, args)

        return descend(root, rule, {})

    def vanishes(self, amount: Expr, compartment: int) -> bool:
        """Whether a flow of this amount takes nothing from the compartment when it is empty."""
        return _cancel(amount, compartment) is not None or (
            amount.has(compartment) and self._range_when_empty(amount, compartment)[1] <= 0
        )

    def per_capita(self, amount: Expr, source: Expr) -> Expr | None:
        """The amount over its source, or None if it does not vanish with the source."""
        cancelled = _cancel(amount, source.index)
        if cancelled is not None:
            return cancelled
        factors = factors_of(amount)
        for k, (sign, factor) in enumerate(factors):
            if sign > 0 and self._range_when_empty(factor, source.index) == (0, 0):
                return product(
                    [*factors[:k], (1, Expr("per", (factor, source))), *factors[k + 1 :]]
                )
        return Expr("per", (amount, source)) if self.vanishes(amount, source.index) else None

    def parts(self, root: Expr) -> tuple[Expr, Expr]:
        """(plus, minus) with root = plus - minus. Only differences in the state are opened."""
        plus, minus = descend(root, _parts, self._parts)
        return (plus, minus) if minus.size < 2000 + _LARGEST_GROWTH * root.size else (root, ZERO)


def _lowered(power: Expr) -> Expr | None:
    """S^(p + 1) over S is S^p. It has the index of S: its pole, if p < 0, is one of a rate only."""
    base, exponent = power.args
    if exponent.op != "sum" or exponent.uses != PARAMETERS:
        return None
    terms = [*exponent.signed_args()]
    one = next((k for k, (sign, term) in enumerate(terms) if term.value == sign), None)
    if one is None:
        return None
    lowered = Expr("power", (base, signed_sum(terms[:one] + terms[one + 1 :])))
    lowered.index = base.index
    return lowered


def _cancel(root: Expr, compartment: int) -> Expr | None:
    """root / compartment, where the compartment is a factor of every term."""
    for k, (sign, factor) in enumerate(factors := factors_of(root)):  # the usual case, with no walk
        if sign > 0 and factor.op == "state" and factor.index == compartment:
            return product([*factors[:k], *factors[k + 1 :]])

    def rule(node: Expr) -> Rule[Expr | None]:
        if not node.has(compartment):
            return ZERO if node.value == 0 else None
        if node.op == "state":
            return ONE
        if node.op == "definition":
            return (yield node.args[0])
        if node.op == "product":
            factors = factors_of(node)
            for k in sorted(range(len(factors)), key=lambda k: factors[k][1].op != "state"):
                sign, factor = factors[k]
                if sign > 0 and factor.has(compartment) and (rest := (yield factor)) is not None:
                    return product([*factors[:k], (1, rest), *factors[k + 1 :]])
        elif node.op == "power" and (exponent := node.args[1].value or 0) >= 1:
            if (rest := (yield node.args[0])) is not None:
                return times(rest, Expr("power", (node.args[0], number(exponent - 1))))
        elif node.op == "power" and node.args[0].op == "state" and node.args[0].has(compartment):
            return _lowered(node)
        elif node.op in ("sum", "if"):
            terms = []
            for arg in node.args[node.op == "if" :]:
                if (term := (yield arg)) is None:
                    return None
                terms.append(term)
            if node.op == "if":
                return Expr("if", (node.args[0], *terms))
            return signed_sum(zip(node.signs, terms, strict=True))
        return None

    return descend(root, rule, {})


def _parts(node: Expr) -> Rule[tuple[Expr, Expr]]:
    if node.value is not None and node.value < 0:
        return ZERO, number(-node.value)
    opens = node.op in ("product", "definition") or (node.op == "sum" and len(node.args) == 1)
    if not opens and not (node.op in ("sum", "if") and node.has_state):
        return node, ZERO
    parts: list[tuple[Expr, Expr]] = yield from each(node.args)
    if node.op == "if":
        parts[0] = (node.args[0], ZERO)
    elif node.op == "product":
        pairs = zip(parts, node.signed_args(), strict=True)
        parts = [part if sign > 0 else (arg, ZERO) for part, (sign, arg) in pairs]
    elif node.op == "sum":
        parts = [
            (p, m) if sign > 0 else (m, p) for (p, m), sign in zip(parts, node.signs, strict=True)
        ]
    if all(minus is ZERO for _, minus in parts):
        return (
            (node, ZERO)
            if node.op != "sum" or -1 not in node.signs
            else (total(p for p, _ in parts), ZERO)
        )
    if node.op == "product":
        return _parts_of_product(node, parts)
    if node.op == "if":
        plus, minus = (Expr("if", (node.args[0], parts[1][k], parts[2][k])) for k in (0, 1))
        return plus, minus
    return total(plus for plus, _ in parts), total(minus for _, minus in parts)


def _parts_of_product(node: Expr, parts: list[tuple[Expr, Expr]]) -> tuple[Expr, Expr]:
    plus, minus = ONE, ZERO
    for sign, (p, m) in zip(node.signs, parts, strict=True):
        if sign < 0:
            plus, minus = product([(1, plus), (-1, p)]), product([(1, minus), (-1, p)])
        else:
            plus, minus = (
                total([times(plus, p), times(minus, m)]),
                total([times(plus, m), times(minus, p)]),
            )
    return plus, minus
