"""Expressions with indices, as a line of a stratified model has them.

Beside the usual operators there are references such as C[i,j], the node "over" for a sum over an
index, whose arguments are that index and the term, and the node "list" for [a, b, c].
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from nsfd._expressions.expression import PARAMETERS, Expr, fold


class Subscript(NamedTuple):
    """An index plus an `offset`, or else the position of one stratum. `text` is as written."""

    text: str
    index_name: str | None = None
    offset: int = 0


class Reference(Expr):
    """A name with its subscripts, if it has any. `is_start` is for I[i](0), and `place` is where
    the text has it."""

    __slots__ = ("family", "is_start", "place", "subscripts")

    def __init__(
        self, family: str, subscripts: Sequence[Subscript], place: Any, is_start: bool = False
    ):
        written = ",".join(subscript.text for subscript in subscripts if subscript.text)
        name = f"{family}[{written}]" if written else family
        super().__init__("reference", name=f"{name}(0)" if is_start else name)
        self.family, self.subscripts, self.place = family, tuple(subscripts), place
        self.is_start, self.uses = is_start, PARAMETERS

    @property
    def indices(self) -> list[str]:
        return [each.index_name for each in self.subscripts if each.index_name]


class Label(Reference):
    """A stratum to which an index is compared, with the `number` that the index is there."""

    __slots__ = ("number",)

    def __init__(self, label: str, place: Any, number: float):
        super().__init__(f'"{label}"', (), place)
        self.number = number


def index_leaf(name: str, place: Any) -> Expr:
    """An index as a value, or as the variable of a sum."""
    node = Reference(name, (), place)
    node.op = "index"
    return node


def _free(node: Expr, args: list[tuple[str, ...]]) -> tuple[str, ...]:
    if node.op == "index":
        return (node.name,)
    if isinstance(node, Reference):
        return tuple(dict.fromkeys(node.indices))
    if node.op == "over":
        return tuple(name for name in args[1] if name not in args[0])
    return tuple(dict.fromkeys(name for arg in args for name in arg))


def free_indices(root: Expr, memo: dict[Expr, tuple[str, ...]] | None = None) -> tuple[str, ...]:
    """Those that no sum binds, in the order of their first use."""
    return fold(root, _free, {} if memo is None else memo)
