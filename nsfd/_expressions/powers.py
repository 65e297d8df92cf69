"""Powers of one base in a product become one power: S^-0.1*S is 0 at S = 0, not infinity times 0.

Only products in which a power may be infinite are changed.
"""

from typing import NamedTuple

from nsfd._expressions.expression import ONE, Expr, fold, number, product, signed_sum, times
from nsfd._expressions.signs import Signs
from nsfd._expressions.terms import Signatures

_HALF = number(0.5)
_MOST_OPENED = 64  # parts of one product; a definition can be reused without end


class _Power(NamedTuple):
    """base^(sign*exponent)"""

    base: Expr
    sign: int
    exponent: Expr

    @property
    def may_be_infinite(self) -> bool:
        if self.exponent is ONE:
            return False  # in a plain quotient, 0/0 is 0
        return self.exponent.value is None or self.sign * self.exponent.value < 0

    @property
    def factor(self) -> tuple[int, Expr]:
        if self.exponent.value == 1:
            return self.sign, self.base
        if self.exponent.value == 0.5:
            return self.sign, Expr("sqrt", (self.base,))
        return self.sign, Expr("power", (self.base, self.exponent))


def _body(node: Expr) -> Expr:
    while node.op == "definition":
        node = node.args[0]
    return node


def _merged(group: list[_Power]) -> list[_Power]:
    if len(group) == 1 or not any(power.may_be_infinite for power in group):
        return group
    exponent = signed_sum((power.sign, power.exponent) for power in group)
    if exponent.value is None:
        return [_Power(group[0].base, 1, exponent)]
    value = round(exponent.value, 15)
    if value == 0:
        return group
    return [_Power(group[0].base, 1 if value > 0 else -1, number(abs(value)))]


class Powers:
    """Calls share their nodes. In a signed model, no base is known to be non-negative."""

    def __init__(self, signs: Signs, is_signed: bool):
        self._signs, self._is_signed = signs, is_signed
        self._signature = Signatures()
        self._images: dict[Expr, Expr] = {}
        self._powered: set[Expr] = set()  # the nodes that hold a power of the state

    def __call__(self, root: Expr) -> Expr:
        return fold(root, self._image, self._images)

    def _image(self, node: Expr, args: list[Expr]) -> Expr:
        if not node.has_state or (
            node.op not in ("power", "sqrt") and self._powered.isdisjoint(args)
        ):
            return node
        if args != [*node.args]:
            node = Expr(node.op, args, node.signs, node.name)
        if node.op == "product":
            node = self._combined(node)
        self._powered.add(node)
        return node

    def _distributes(self, node: Expr, exponent: Expr) -> bool:
        """(a*b)^p is a^p*b^p if neither is negative. That helps only where p may be."""
        if exponent is ONE:
            return True
        return (
            not self._is_signed
            and self._signs.range_of(exponent)[0] < 0
            and all(self._signs.range_of(arg)[0] >= 0 for arg in node.args)
        )

    def _parts(self, power: _Power) -> list[_Power]:
        """The same as a product of simpler powers, if it is one."""
        node, sign, exponent = _body(power.base), power.sign, power.exponent
        if not node.has_state:
            return []
        if node.op == "product" and self._distributes(node, exponent):
            return [_Power(arg, sign * own, exponent) for own, arg in node.signed_args()]
        if node.op in ("power", "sqrt"):
            inner = node.args[1] if node.op == "power" else _HALF
            if exponent is ONE:
                return [_Power(node.args[0], sign, inner)]
            if not self._is_signed and node.args[0].op == "state":
                return [_Power(node.args[0], sign, times(inner, exponent))]
        return []

    def _combined(self, node: Expr) -> Expr:
        groups: dict[object, list[_Power]] = {}
        waiting = [_Power(arg, sign, ONE) for sign, arg in node.signed_args()][::-1]
        opened = 0
        while waiting:
            power = waiting.pop()
            if opened < _MOST_OPENED and (parts := self._parts(power)):
                waiting += reversed(parts)
                opened += len(parts)
            else:
                key = self._signature(power.base) if power.base.has_state else len(groups)
                groups.setdefault(key, []).append(power)
        merged = [power for group in groups.values() for power in _merged(group)]
        if len(merged) == sum(map(len, groups.values())):
            return node
        return product(power.factor for power in merged)
