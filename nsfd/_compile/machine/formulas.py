"""The formulas of csrc/graph/opcodes.h, read from their C text.

So an opcode means the same to the interpreter and to machine code.
"""

import re
from functools import cache
from typing import NamedTuple, TypeAlias

from nsfd._base.native import core


class Operand(NamedTuple):
    position: int


class Operation(NamedTuple):
    name: str
    operands: tuple["Formula", ...]


Formula: TypeAlias = float | Operand | Operation

_TOKEN = re.compile(r"[\w.]+|&&|\|\||[<>=!]=|\S")
_BINARY = [("||",), ("&&",), ("==", "!="), ("<", "<=", ">", ">="), ("+", "-"), ("*", "/")]
_OPERANDS = tuple("abcdef")


def _weighted_sum(terms: int, first: int) -> Formula:
    """SUMn(k) of the table: n pairs of a constant and a value, from operand k on."""
    pair = Operand(first), Operand(first + 1)
    if terms == 1:
        return Operation("*", pair)
    return Operation("MAD", (*pair, _weighted_sum(terms - 1, first + 2)))


class _Parser:
    """C's expressions, as far as the table uses them."""

    def __init__(self, text: str):
        self._tokens = ["", *reversed(_TOKEN.findall(text))]

    def take(self, *wanted: str) -> str | None:
        return self._tokens.pop() if self._tokens[-1] in wanted else None

    def expect(self, token: str) -> None:
        if self.take(token) is None:
            raise SyntaxError(f"a formula has {self._tokens[-1]!r} in place of {token!r}")

    def conditional(self) -> Formula:
        condition = self._binary(0)
        if not self.take("?"):
            return condition
        then = self.conditional()
        self.expect(":")
        return Operation("?", (condition, then, self.conditional()))

    def _binary(self, level: int) -> Formula:
        if level == len(_BINARY):
            return self._primary()
        left = self._binary(level + 1)
        while operator := self.take(*_BINARY[level]):
            left = Operation(operator, (left, self._binary(level + 1)))
        return left

    def _primary(self) -> Formula:
        if self.take("("):
            inner = self.conditional()
            self.expect(")")
            return inner
        word = self._tokens.pop()
        if word in _OPERANDS:
            return Operand(_OPERANDS.index(word))
        if not self.take("("):
            return float(word)
        arguments = [self.conditional()]
        while self.take(","):
            arguments.append(self.conditional())
        self.expect(")")
        if word.startswith("SUM") and isinstance(arguments[0], float):
            return _weighted_sum(int(word.removeprefix("SUM")), int(arguments[0]))
        return Operation(word, tuple(arguments))


@cache
def formula_of(opcode: int) -> Formula | None:
    """None for a library function or an operation on arrays, which is left to the interpreter."""
    _, _, kind, text = core.OPCODES[opcode]
    if kind not in ("INLINE", "WEIGHTED"):
        return None
    parser = _Parser(text)
    formula = parser.conditional()
    parser.expect("")
    return formula
