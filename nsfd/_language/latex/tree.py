"""The tree of a right side."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from nsfd._language.latex.source import Token
from nsfd._language.latex.symbols import Atoms, Symbol


@dataclass
class Node:
    """`kind` is number, name, derivative, sum, product, fraction, power, brackets, call, over (a
    sum over an index), member (of a set), list, or an operator of the language.

    `signs` stand before the terms of a sum or the factors of a product, with "" between factors
    that are adjacent. A name's `args` are in the round brackets after it, and may be a factor.
    Its `exponent` may be a `label` instead.
    """

    kind: str
    at: int
    args: list["Node"] = field(default_factory=list)
    text: str = ""
    signs: list[str] = field(default_factory=list)
    symbol: Symbol = field(default=Symbol(""))
    exponent: "Node | None" = None
    label: Atoms = ()
    limits: tuple[Sequence[Token], Sequence[Token]] = ((), ())
    is_upright: bool = False

    def walk(self) -> Iterator["Node"]:
        """Without the exponents that may be labels."""
        yield self
        for arg in [*self.args, *([self.exponent] if self.exponent and not self.label else [])]:
            yield from arg.walk()

    @property
    def is_plain_name(self) -> bool:
        return self.kind == "name" and not self.args and not self.exponent
