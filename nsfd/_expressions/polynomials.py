"""Rates as exact polynomials, at fixed values of the parameters.

Parameters are read as the decimals that they print as. Whatever is no polynomial, such as 1/N or
exp(-I), becomes one more variable: an atom.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from nsfd._expressions.expression import ONE, Expr, fold, number

Monomial = tuple[int, ...]  # sorted variables: compartments, then atoms
Polynomial = dict[Monomial, Fraction]

_MOST_TERMS, _HIGHEST_DEGREE, _MOST_BITS = 4096, 12, 4096
RECIPROCAL = Expr("product", (ONE,), (-1,))
RECIPROCAL.value = None
_PRODUCT = Expr("product", (ONE, ONE), (1, 1))
_PRODUCT.value = None


class Atom(NamedTuple):
    operation: Expr  # its op and signs apply to `args`
    args: tuple[Polynomial, ...]


def exact(value: float) -> Fraction:
    return Fraction(repr(float(value)))


def constant(value: Fraction) -> Polynomial:
    return {(): value} if value else {}


def is_constant(p: Polynomial) -> bool:
    return not any(p)


def combine(terms: Iterable[tuple[Fraction | int, Polynomial]]) -> Polynomial:
    """The linear combination of (weight, polynomial) pairs."""
    result: Polynomial = {}
    for weight, p in terms:
        for monomial, value in p.items():
            result[monomial] = result.get(monomial, 0) + (value if weight == 1 else weight * value)
    return {monomial: value for monomial, value in result.items() if value}


def multiply(p: Polynomial, q: Polynomial) -> Polynomial:
    return combine((a, {tuple(sorted(m + n)): b for n, b in q.items()}) for m, a in p.items())


def without(monomial: Monomial, variable: int) -> Monomial:
    k = monomial.index(variable)
    return monomial[:k] + monomial[k + 1 :]


def degree(p: Polynomial) -> int:
    return max(map(len, p), default=0)


class Ring:
    """`states` gives polynomials to put in place of some compartments. With no `time`, time is an
    atom, so that what is derived holds at all times."""

    def __init__(
        self,
        size: int,
        parameters: Sequence[float],
        time: float | None,
        states: Mapping[int, Polynomial] | None = None,
    ):
        self.size = size
        self.atoms: list[Atom] = []
        self._parameters, self._time, self._states = parameters, time, states or {}
        self._known: dict[object, int] = {}
        self._memo: dict[Expr, Polynomial] = {}

    def __call__(self, root: Expr) -> Polynomial:
        return fold(root, self._node, self._memo)

    def is_affine(self, p: Polynomial) -> bool:
        return all(len(monomial) <= 1 and max(monomial, default=0) < self.size for monomial in p)

    def atoms_in(self, polynomials: Iterable[Polynomial]) -> list[int]:
        """The atoms that these use, directly or not, with each after those that it uses."""
        used = {variable for p in polynomials for monomial in p for variable in monomial}
        for variable in reversed(range(self.size, self.size + len(self.atoms))):
            if variable in used:
                used.update(
                    v
                    for p in self.atoms[variable - self.size].args
                    for monomial in p
                    for v in monomial
                )
        return sorted(variable for variable in used if variable >= self.size)

    def _atom(self, operation: Expr, args: Sequence[Polynomial]) -> Polynomial:
        if args and all(map(is_constant, args)):
            try:
                numbers = [number(float(p.get((), 0))) for p in args]
                value = Expr(operation.op, numbers, operation.signs).value
            except OverflowError:
                value = None
            if value is not None and math.isfinite(value):
                return constant(exact(value))
        own = operation.index if not args or operation.op == "stay" else None  # which of its kind
        key = operation.op, operation.signs, own, *(frozenset(p.items()) for p in args)
        if key not in self._known:
            self._known[key] = self.size + len(self.atoms)
            self.atoms.append(Atom(operation, tuple(args)))
        return {(self._known[key],): Fraction(1)}

    def _multiply(self, p: Polynomial, q: Polynomial) -> Polynomial:
        if not p or not q:
            return {}
        bits = sum(
            max(v.numerator.bit_length() + v.denominator.bit_length() for v in r.values())
            for r in (p, q)
        )
        too_long = len(p) * len(q) > _MOST_TERMS and min(len(p), len(q)) > 1
        if too_long or bits > _MOST_BITS or degree(p) + degree(q) > _HIGHEST_DEGREE:
            return self._atom(_PRODUCT, (p, q))
        return multiply(p, q)

    def _invert(self, p: Polynomial) -> Polynomial:
        return {(): 1 / p[()]} if p and is_constant(p) else self._atom(RECIPROCAL, (p,))

    def _product(self, factors: Iterable[tuple[int, Polynomial]]) -> Polynomial:
        result = constant(Fraction(1))
        for sign, p in factors:
            result = self._multiply(result, p if sign > 0 else self._invert(p))
        return result

    def _node(self, node: Expr, args: list[Polynomial]) -> Polynomial:
        if node.op == "state":
            return self._states.get(node.index, {(node.index,): Fraction(1)})
        if node.op in ("row", "vector"):
            return {}
        if node.op == "dot":
            pairs = zip(node.args[0].positions(), node.args[1].args, strict=True)
            return combine((exact(self._parameters[k]), self._memo[arg]) for k, arg in pairs)
        if node.op == "parameter":
            return constant(exact(self._parameters[node.index]))
        if not args:
            known = self._time if node.op == "time" else node.value
            return self._atom(node, ()) if known is None else constant(exact(known))
        if node.op == "definition":
            return args[0]
        if node.op == "sum":
            return combine(zip(node.signs, args, strict=True))
        if node.op == "product":
            return self._product(zip(node.signs, args, strict=True))
        if node.op == "if" and is_constant(args[0]):
            return args[1] if args[0] else args[2]
        if node.op == "power" and is_constant(args[1]):
            exponent = args[1].get((), Fraction(0))
            if exponent.denominator == 1 and abs(exponent) <= _HIGHEST_DEGREE:
                return self._product([(1 if exponent > 0 else -1, args[0])] * abs(int(exponent)))
        return self._atom(node, args)


def null_combinations(polynomials: Sequence[Polynomial]) -> list[dict[int, Fraction]]:
    """A basis of the weights w with sum(w[i] * polynomials[i]) = 0, by exact elimination."""
    pivots: dict[Monomial, tuple[Polynomial, Polynomial]] = {}
    basis = []
    for index, p in enumerate(polynomials):
        weights: Polynomial = {(index,): Fraction(1)}
        while p and (lead := max(p)) in pivots:
            row, row_weights = pivots[lead]
            factor = -p[lead] / row[lead]
            p, weights = (
                combine([(1, p), (factor, row)]),
                combine([(1, weights), (factor, row_weights)]),
            )
        if p:
            pivots[max(p)] = p, weights
        else:
            basis.append({monomial[0]: weight for monomial, weight in sorted(weights.items())})
    return basis
