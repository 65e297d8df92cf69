"""Proved signs of SymPy expressions on a product of simplices and half-lines.

An expression becomes a ratio of polynomials in positive variables. On a simplex a polynomial is
made homogeneous, and multiplied by the simplex's total a few times, as in Pólya (1928), "Über
positive Darstellung von Polynomen". If its coefficients then have one sign, it has that sign.
"""

import itertools
import math
import operator
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any, NamedTuple, TypeAlias

import sympy

from nsfd._expressions.polynomials import Monomial, Polynomial, combine, constant, multiply

Symbol: TypeAlias = Any
Formula: TypeAlias = Any  # a SymPy expression
Factors: TypeAlias = Counter[frozenset[tuple[Monomial, Fraction]]]

_MOST_TERMS, _HIGHEST_POWER, _POLYA_ROUNDS, _MOST_VERTICES = 40_000, 24, 6, 4096
_ONE: Polynomial = {(): Fraction(1)}
_ENTIRE = (sympy.Add, sympy.Mul, sympy.exp, sympy.tanh, sympy.atan, sympy.sin, sympy.cos)


class OutOfReach(Exception):
    """An expression is too large, or has a function whose sign is not known."""


class Simplex(NamedTuple):
    """The sum of weights[x]*x is `level`. The weights and the level are positive."""

    weights: dict[Symbol, Formula]
    level: Formula

    @property
    def total(self) -> Formula:
        return sympy.Add(*(weight * x for x, weight in self.weights.items()))


class Certificate(NamedTuple):
    """The expression is `sign` times a positive factor times a sum of positive terms. Each of the
    `supports` has the variables of one term, which is positive wherever those are."""

    sign: int
    supports: set[frozenset[Symbol]]


def rational(value: float | Fraction) -> Formula:
    ratio = Fraction(value)
    return sympy.Rational(ratio.numerator, ratio.denominator)


def as_fraction(value: Formula) -> Fraction:
    return Fraction(int(value.p), int(value.q))


def product_of(p: Polynomial, q: Polynomial) -> Polynomial:
    if len(p) * len(q) > 10 * _MOST_TERMS:
        raise OutOfReach
    return multiply(p, q)


def _power(p: Polynomial, exponent: int) -> Polynomial:
    if exponent > _HIGHEST_POWER:
        raise OutOfReach
    return reduce(product_of, [p] * exponent, _ONE)


def expanded_product(factors: Factors) -> Polynomial:
    return reduce(product_of, (_power(dict(p), count) for p, count in factors.items()), _ONE)


def _has_no_minus(formula: Formula) -> bool:
    """Such a ratio needs no common denominator, whose size is exponential in its divisors."""
    if formula.is_Add or formula.is_Mul:
        return all(map(_has_no_minus, formula.args))
    if formula.is_Pow:
        return bool(formula.exp.is_Integer) and _has_no_minus(formula.base)
    return bool(formula.is_Symbol or (formula.is_Rational and formula.p >= 0))


class Domain:
    """Non-negative `variables` that lie on disjoint `simplices`. Any other symbol is a positive
    parameter. Each of the `occupied` groups has a positive total."""

    def __init__(
        self,
        variables: Iterable[Symbol],
        simplices: Iterable[Simplex] = (),
        occupied: Iterable[Collection[Symbol]] = (),
    ):
        self.variables, self.simplices = tuple(variables), tuple(simplices)
        self.occupied = tuple(occupied)
        self._indices: dict[Hashable, int] = {}
        self._shares: dict[int, int] = {}  # from a function with values in (0, 1) to 1 less it
        self._certificates: dict[Formula, Certificate | None] = {}
        self._fractions: dict[Formula, tuple[Polynomial, Factors]] = {}

    def face(self, empty: Collection[Symbol]) -> "Domain":
        simplices = (
            Simplex({x: w for x, w in weights.items() if x not in empty}, level)
            for weights, level in self.simplices
        )
        occupied = ([x for x in group if x not in empty] for group in self.occupied)
        return Domain((x for x in self.variables if x not in empty), simplices, occupied)

    def interval(self, x: Symbol) -> "Domain":
        """The range of one variable."""
        for weights, level in self.simplices:
            if x in weights:
                rest = sympy.Dummy()
                return Domain([x, rest], [Simplex({x: weights[x], rest: sympy.S.One}, level)])
        return Domain([x])

    def sign(self, formula: Formula) -> int | None:
        """1 or -1 if it has that sign wherever all the variables are positive; 0 if it is zero."""
        certificate = self.certificate(formula)
        return certificate.sign if certificate else None

    def is_nonnegative(self, formula: Formula) -> bool:
        return _has_no_minus(formula) or self.sign(formula) in (0, 1)

    def is_positive(self, formula: Formula, filled: Collection[Symbol] = ()) -> bool:
        """Whether it is so wherever the `filled` variables are, be the others zero or not."""
        certificate = self.certificate(formula)
        if not certificate or certificate.sign != 1:
            return False
        needs = {support.difference(filled) for support in certificate.supports}
        if frozenset() in needs:
            return True
        used = frozenset[Symbol]().union(*needs)
        groups = [*(simplex.weights for simplex in self.simplices), *self.occupied]
        groups = [group for group in groups if used.issuperset(group)]
        if math.prod(map(len, groups)) > _MOST_VERTICES:
            return False
        return all(
            any(need.issubset(vertex) for need in needs) for vertex in itertools.product(*groups)
        )

    def is_smooth(self, formula: Formula, on_faces: bool = False) -> bool:
        """Whether it is analytic inside the domain or, with `on_faces`, on all of it."""
        for node in sympy.preorder_traversal(formula):
            if node.is_Symbol or node.is_Rational or isinstance(node, _ENTIRE):
                continue
            if node.is_Pow and node.exp.is_Integer and node.exp > 0:
                continue
            if not (node.is_Pow or isinstance(node, sympy.log)):
                return False
            if not self.is_positive(node.args[0], () if on_faces else self.variables):
                return False
        return True

    def certificate(self, formula: Formula) -> Certificate | None:
        if formula not in self._certificates:
            try:
                self._certificates[formula] = self._certify(formula)
            except OutOfReach:
                self._certificates[formula] = None
        return self._certificates[formula]

    def _certify(self, formula: Formula) -> Certificate | None:
        numerator, divisors = self.fraction(formula)
        if (signed := self._with_one_sign(numerator)) is None:
            return None
        sign = int(sympy.sign(next(iter(signed.values()), 0)))
        for divisor, count in divisors.items():
            if not (terms := self._with_one_sign(dict(divisor))):
                return None
            if count % 2 and next(iter(terms.values())) < 0:
                sign = -sign
        return Certificate(sign, {self._support(monomial) for monomial in signed})

    def _support(self, monomial: Monomial) -> frozenset[Symbol]:
        """exp is positive everywhere. Another function is known to be so only inside."""
        keys = list(self._indices)
        factors = [keys[index] for index in set(monomial)]
        if all(isinstance(factor, sympy.Symbol | sympy.exp) for factor in factors):
            return frozenset(factors).intersection(self.variables)
        return frozenset(self.variables)

    def _with_one_sign(self, p: Polynomial) -> Polynomial | None:
        """A positive multiple of p on the domain whose coefficients agree in sign."""

        def agrees(q: Polynomial) -> bool:
            return len({value > 0 for value in q.values()}) <= 1

        if agrees(p):
            return p
        used = {index for monomial in p for index in monomial}
        totals = [pair for pair in self._totals() if not used.isdisjoint(itertools.chain(*pair[0]))]
        for total, level in totals:
            p = self._homogeneous(p, total, level)
        for _ in range(_POLYA_ROUNDS):
            if agrees(p) or not totals or len(p) > _MOST_TERMS // 20:
                break
            p = reduce(product_of, (total for total, _ in totals), p)
        return p if agrees(p) else None

    def _totals(self) -> Iterator[tuple[Polynomial, Formula]]:
        for simplex in self.simplices:
            yield self.fraction(simplex.total)[0], simplex.level
        for share, rest in self._shares.items():
            yield {(share,): Fraction(1), (rest,): Fraction(1)}, sympy.S.One

    def _homogeneous(
        self, p: Polynomial, total: Polynomial, level: Formula, least: int = 0
    ) -> Polynomial:
        """With the level a/b, a term of degree d is multiplied by a^d (b total)^(highest - d)."""
        members = set(itertools.chain(*total))
        parts: dict[int, Polynomial] = {}
        for monomial, value in p.items():
            parts.setdefault(sum(index in members for index in monomial), {})[monomial] = value
        above, divisors = self.fraction(level)
        total, highest = product_of(total, expanded_product(divisors)), max([least, *parts])
        if any(value < 0 for value in (*above.values(), *total.values())):
            raise OutOfReach
        return combine(
            (1, product_of(part, product_of(_power(above, d), _power(total, highest - d))))
            for d, part in parts.items()
        )

    def with_common_degree(
        self, formulas: Sequence[Formula], raised: Sequence[Collection[Symbol]]
    ) -> list[Polynomial]:
        """The formulas times one divisor, as homogeneous polynomials on simplices of level 1. Each
        has one more degree in a simplex that holds its `raised` variable."""
        fractions = [self.fraction(formula) for formula in formulas]
        common: Factors = reduce(operator.or_, (divisors for _, divisors in fractions))
        result = [product_of(p, expanded_product(common - own)) for p, own in fractions]
        if len(self._indices) > len(self.variables):
            raise OutOfReach
        for simplex, (total, level) in zip(self.simplices, self._totals(), strict=True):
            members = set(itertools.chain(*total))
            extras = [len(simplex.weights.keys() & set(own)) for own in raised]
            degree = max(
                sum(index in members for index in monomial) - extra
                for p, extra in zip(result, extras, strict=True)
                for monomial in p
            )
            result = [
                self._homogeneous(p, total, level, degree + extra)
                for p, extra in zip(result, extras, strict=True)
            ]
        return result

    def index_of(self, key: Hashable) -> int:
        return self._indices.setdefault(key, len(self._indices))

    def fraction(self, formula: Formula) -> tuple[Polynomial, Factors]:
        """Its numerator, and the factors of its denominator. A function is one more variable."""
        if formula not in self._fractions:
            self._fractions[formula] = self._fraction(formula)
        return self._fractions[formula]

    def _fraction(self, formula: Formula) -> tuple[Polynomial, Factors]:
        if formula.is_Rational:
            return constant(as_fraction(formula)), Counter()
        if formula.is_Add:
            parts = [self.fraction(term) for term in formula.args]
            common: Factors = reduce(operator.or_, (divisors for _, divisors in parts))
            terms = ((1, product_of(p, expanded_product(common - own))) for p, own in parts)
            return combine(terms), common
        if formula.is_Mul:
            parts = [self.fraction(factor) for factor in formula.args]
            return reduce(product_of, (p for p, _ in parts)), sum((d for _, d in parts), Counter())
        if formula.is_Pow and formula.exp.is_Integer:
            (p, divisors), count = self.fraction(formula.base), abs(int(formula.exp))
            if formula.exp < 0:
                p, divisors = expanded_product(divisors), Counter([frozenset(p.items())])
            return _power(p, count), Counter({q: k * count for q, k in divisors.items()})
        if formula.is_Pow and formula.exp.is_Rational and not 0 < formula.exp < 1:
            # So x^0.3 and its derivative share one variable.
            whole = sympy.floor(formula.exp)
            powers = formula.base**whole, formula.base ** (formula.exp - whole)
            return self.fraction(sympy.Mul(*powers, evaluate=False))
        return {(self._variable(formula),): Fraction(1)}, Counter()

    def _variable(self, formula: Formula) -> int:
        if formula.is_Symbol:
            return self.index_of(formula)
        if not formula.args:
            raise OutOfReach
        argument = formula.args[0]
        if isinstance(formula, sympy.exp):
            is_share = self.sign(argument) == -1
        elif formula.is_Pow or isinstance(formula, sympy.tanh | sympy.atan | sympy.log):
            if self.sign(argument - 1 if isinstance(formula, sympy.log) else argument) != 1:
                raise OutOfReach
            is_share = isinstance(formula, sympy.tanh)
        else:
            raise OutOfReach
        if is_share:
            self._shares[self.index_of(formula)] = self.index_of((formula, "complement"))
        return self.index_of(formula)
