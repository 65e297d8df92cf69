"""Multiplying out, and telling when two terms are alike.

A term's key is its value, less its numeric coefficient, at a fixed pseudo-random point modulo a
prime. So the order of factors and the use of definitions do not matter, and two unlike terms get
one key with a chance of about 1e-18 (Schwartz and Zippel's lemma).
"""

import itertools
import math
from collections.abc import Iterable
from functools import partial
from typing import Literal, NamedTuple

from nsfd._expressions.expression import (
    HELD,
    TIME,
    Expr,
    Rule,
    descend,
    each,
    factors_of,
    fold,
    number,
    product,
)

_PRIME = 2**61 - 1
_OTHER_DEGREE = 3
Piece = tuple[int, Expr]  # a sign and a term


class Signature(NamedTuple):
    coefficient: float
    key: int
    state_key: int  # the key of the factors that depend on the state


def _residue(signature: Signature) -> int:
    """The whole term modulo the prime, with its coefficient read as a 14-digit decimal."""
    digits, exponent = f"{signature.coefficient:.13e}".replace(".", "").split("e")
    return int(digits) * pow(10, int(exponent) - 13, _PRIME) * signature.key % _PRIME


def _monomial(factors: list[tuple[int, Signature]]) -> Signature | None:
    coefficient, key, state_key = 1.0, 1, 1
    try:
        for exponent, factor in factors:
            coefficient *= factor.coefficient**exponent
            key = key * pow(factor.key, exponent, _PRIME) % _PRIME
            state_key = state_key * pow(factor.state_key, exponent, _PRIME) % _PRIME
    except (ArithmeticError, ValueError):
        return None
    return Signature(coefficient, key, state_key) if math.isfinite(coefficient) else None


def _sign(node: Expr, args: list[Signature]) -> Signature:
    if node.value is not None and math.isfinite(node.value):
        return Signature(node.value, 1, 1)
    if node.op == "definition":
        return args[0]
    if node.op == "sum" and len(args) == 1:
        return args[0]._replace(coefficient=node.signs[0] * args[0].coefficient)
    monomial = None
    if node.op == "product":
        monomial = _monomial(list(zip(node.signs, args, strict=True)))
    elif node.op == "power" and (exponent := node.args[1].value) is not None and exponent % 1 == 0:
        monomial = _monomial([(int(exponent), args[0])])
    if monomial:
        return monomial
    residues = [_residue(arg) for arg in args]
    if node.op == "sum":
        key = sum(sign * residue for sign, residue in zip(node.signs, residues, strict=True))
    else:
        from hashlib import blake2b  # it is slow to import, and most models do without it

        operands = sorted(residues) if node.op in ("min", "max") else residues
        label = repr((node.op, node.index, node.signs, operands)).encode()
        key = int.from_bytes(blake2b(label, digest_size=8).digest())
    return Signature(1.0, key % _PRIME, key % _PRIME if node.has_state else 1)


class Signatures:
    def __init__(self) -> None:
        self._memo: dict[Expr, Signature] = {}

    def __call__(self, node: Expr) -> Signature:
        return fold(node, _sign, self._memo)

    def with_coefficient(self, term: Expr, coefficient: float, out_of: float = 0.0) -> Expr:
        """The term that is like this one, but has the given coefficient.

        If that is what is left `out_of` a larger one, it is rounded to that one's 15 digits.
        """
        if coefficient == self(term).coefficient:
            return term
        bare = product(pair for pair in factors_of(term) if pair[1].value is None)
        unit = self(bare).coefficient
        return product(
            [
                (
                    1,
                    number(
                        round(
                            coefficient / unit,
                            14
                            - math.floor(math.log10(abs((out_of or coefficient or unit) / unit))),
                        )
                    ),
                ),
                (1, bare),
            ]
        )


class Expansion:
    """Writes expressions as signed terms. Sums at the top are always opened, and signs taken out
    of products; the options say which sums inside a product are multiplied out. Without
    `waves`, a seasonal factor such as 1 + a*cos(t) is not among them."""

    def __init__(
        self,
        *,
        sums: bool = False,
        differences: bool = False,
        definitions: bool = False,
        waves: bool = True,
    ):
        self._sums, self._differences, self._definitions = sums, differences, definitions
        self._waves = waves
        # Explicit sums are as long as their text. A definition can be reused without end.
        self._most_terms = 128 if definitions else 4096
        self._memo: dict[Expr, list[Piece]] = {}

    def __call__(self, root: Expr) -> list[Piece]:
        pieces: list[Piece] = []
        stack = [(1, root)]
        while stack:
            sign, node = stack.pop()
            if node.op == "sum" and (node.value is None or not self._sums):
                stack += reversed([(sign * inner, arg) for inner, arg in node.signed_args()])
            elif node.value != 0:
                pieces += [(sign * s, term) for s, term in descend(node, self._rule, self._memo)]
        return pieces

    def _rule(self, node: Expr) -> Rule[list[Piece]]:
        whole = [(1, node)]
        if node.value is not None:
            return [(-1, number(-node.value))] if node.value < 0 else whole
        if node.op == "definition":
            pieces = yield node.args[0]
            return (
                pieces if (self._definitions and len(pieces) > 1) or _is_negated(pieces) else whole
            )
        if node.op == "sum" and (self._waves or not _is_wave(node)):
            inner: list[list[Piece]] = yield from each(node.args)
            if sum(map(len, inner)) > self._most_terms:
                return whole
            pieces = [
                (sign * s, term)
                for sign, part in zip(node.signs, inner, strict=True)
                for s, term in part
            ]
            is_difference = len({sign for sign, _ in pieces}) > 1
            return (
                pieces
                if len(pieces) == 1 or (self._differences if is_difference else self._sums)
                else whole
            )
        if node.op == "product":
            return self._multiply_out(node, (yield from each(node.args)))
        return whole

    def _multiply_out(self, node: Expr, inner: list[list[Piece]]) -> list[Piece]:
        choices = [
            pieces if exponent > 0 or len(pieces) == 1 else [(1, arg)]
            for (exponent, arg), pieces in zip(node.signed_args(), inner, strict=True)
        ]
        unchanged = all(
            pieces == [(1, arg)] for pieces, arg in zip(choices, node.args, strict=True)
        )
        if unchanged or math.prod(map(len, choices)) > self._most_terms:
            return [(1, node)]
        return [
            (
                math.prod(sign for sign, _ in choice),
                product(zip(node.signs, (term for _, term in choice), strict=True)),
            )
            for choice in itertools.product(*choices)
        ]


def _is_wave(node: Expr) -> bool:
    """Whether a sum is free of the state, and has a term that changes its sign with the time."""
    factors = (factor for term in node.args for _, factor in factors_of(term))
    return not node.has_state and any(f.op in ("sin", "cos") and f.uses & TIME for f in factors)


def _is_negated(pieces: list[Piece]) -> bool:
    return len(pieces) == 1 and pieces[0][0] < 0


def vanishing(
    roots: Iterable[Expr], empty: set[int], vanishes: dict[Expr, bool]
) -> dict[Expr, bool]:
    """For each node, whether its form shows it to be 0 when these compartments are empty.
    `vanishes` is a memo for that set, and is returned."""

    def combine(node: Expr, args: list[bool]) -> bool:
        if node.op == "product":
            return any(sign > 0 and arg for sign, arg in zip(node.signs, args, strict=True))
        if node.op == "dot":
            return args[1]
        if node.op in ("sum", "definition", "vector"):
            return all(args)
        return node.op == "state" and node.index in empty

    for root in roots:
        fold(root, combine, vanishes)
    return vanishes


def _degree(variable: str, node: Expr, args: list[int]) -> int:
    if not (node.has_state if variable == "state" else node.uses & TIME):
        return 0
    if node.op == variable:
        return 1
    if variable == "time" and node.uses & HELD and not any(args):  # constant between events
        return 0
    if node.op in ("sum", "definition", "vector", "dot") or (node.op == "if" and not args[0]):
        return max(args)
    if node.op == "product":
        divides = any(arg and sign < 0 for sign, arg in zip(node.signs, args, strict=True))
        return _OTHER_DEGREE if divides else min(_OTHER_DEGREE, sum(args))
    if node.op == "power" and (exponent := node.args[1].value) and exponent in (1, 2):
        return min(_OTHER_DEGREE, int(exponent) * args[0])
    return _OTHER_DEGREE


def degree_of(
    root: Expr, memo: dict[Expr, int] | None = None, variable: Literal["state", "time"] = "state"
) -> int:
    """As a polynomial in the state or in time: 0, 1, 2, or 3 for anything else. A memo serves one
    variable."""
    return fold(root, partial(_degree, variable), {} if memo is None else memo)
