"""The derivative of a Volterra function, term by term.

With u = x/x*, V = Σ c x* g(u) has the derivative Σ c (1 - 1/u) x', which is a sum of monomials in
u. A compartment that is empty at the equilibrium has the term c x in V, and u = x.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple, TypeAlias

import sympy

from nsfd._analysis.stability.exact.domain import Domain, Formula, OutOfReach, Symbol
from nsfd._analysis.stability.exact.field import terms_of

Powers: TypeAlias = tuple[tuple[int, int], ...]  # a monomial: rising positions, with exponents
Form: TypeAlias = dict[tuple[int, Powers], Formula]


def powers_times(a: Powers, b: Powers, sign: int = 1) -> Powers:
    exponents = dict(a)
    for position, exponent in b:
        exponents[position] = exponents.get(position, 0) + sign * exponent
    return tuple(sorted(pair for pair in exponents.items() if pair[1]))


def single(position: int, exponent: int = 1) -> Powers:
    return ((position, exponent),)


class Supplement(NamedTuple):
    """A sum of monomials that is never negative, so that adding it can only raise V'. It is zero
    only where the compartment `at` is at its equilibrium."""

    at: int
    terms: dict[Powers, Formula]


class VolterraTerms:
    """
    Attributes:
        factors: the compartments, and then each function w = f(x) of one of them.
        bases: for each factor, the position of its compartment.
        sides: for each compartment, the coefficient of each monomial in the factors.
        absent: the factors that are zero at the equilibrium.
        rows: for each monomial in u, its coefficient in V' plus multiples of the supplements. That
            is a sum over (unknown, monomial in the equilibrium's values), where the unknowns are
            the weights and then the multiples.
    """

    def __init__(self, core: Mapping[Symbol, Formula], domain: Domain, absent: Collection[Symbol]):
        self.size, self.factors = len(core), list(core)
        self._positions = {x: k for k, x in enumerate(core)}
        self.bases = list(range(self.size))
        self.sides = [self._monomials(side) for side in core.values()]
        self.absent = {k for k, base in enumerate(self.bases) if self.factors[base] in absent}
        self.supplements = [
            *(self._saturation(k, domain) for k in range(self.size, len(self.factors))),
            *self._squares(),
        ]
        self.rows: dict[Powers, Form] = defaultdict(dict)
        for i, side in enumerate(self.sides):
            for monomial, coefficient in side.items():
                value = tuple(pair for pair in monomial if pair[0] not in self.absent)
                self.rows[monomial][i, value] = coefficient
                if i not in self.absent:
                    self.rows[powers_times(monomial, single(i), -1)][i, value] = -coefficient
        for unknown, supplement in enumerate(self.supplements, self.size):
            for monomial, coefficient in supplement.terms.items():
                self.rows[monomial][unknown, ()] = coefficient
        self.rows.pop((), None)

    def is_absent(self, monomial: Powers) -> bool:
        return any(position in self.absent for position, _ in monomial)

    def _monomials(self, side: Formula) -> dict[Powers, Formula]:
        monomials: dict[Powers, Formula] = {}
        for term in terms_of(side):
            parts: dict[Symbol, list[Formula]] = defaultdict(list)
            for factor in sympy.Mul.make_args(term):
                read = factor.free_symbols.intersection(self.factors[: self.size])
                if len(read) > 1:
                    raise OutOfReach
                parts[read.pop() if read else None].append(factor)
            coefficient = sympy.Mul(*parts.pop(None, ()))
            monomial = tuple(sorted(self._factor(x, sympy.Mul(*f)) for x, f in parts.items()))
            monomials[monomial] = monomials.get(monomial, 0) + coefficient
        return {monomial: value for monomial, value in monomials.items() if value != 0}

    def _factor(self, x: Symbol, function: Formula) -> tuple[int, int]:
        base, exponent = function.as_base_exp()
        if base == x and exponent.is_Integer and exponent > 0:
            return self._positions[x], int(exponent)
        if function not in self._positions:
            self._positions[function] = len(self.factors)
            self.factors.append(function)
            self.bases.append(self._positions[x])
        return self._positions[function], 1

    def _saturation(self, position: int, domain: Domain) -> Supplement:
        """If f rises and f/x falls, then w lies between 1 and u, and (1 - w)(1 - u/w) >= 0."""
        f, base, one = self.factors[position], self.bases[position], sympy.S.One
        x, u, w = self.factors[base], single(base), single(position)
        signs, at_zero = domain.interval(x), f.xreplace({x: sympy.S.Zero})
        is_concave = signs.is_nonnegative(at_zero) and signs.sign(f.diff(x, 2)) == -1
        if signs.sign(f) != 1 or not (is_concave or signs.sign(f - x * f.diff(x)) == 1):
            raise OutOfReach
        if position in self.absent:
            slope = f.diff(x).xreplace({x: sympy.S.Zero})
            if at_zero != 0 or not slope.is_Rational:
                raise OutOfReach
            return Supplement(base, {u: slope, w: -one})
        if signs.sign(f.diff(x)) != 1:
            raise OutOfReach
        return Supplement(base, {(): one, u: one, w: -one, powers_times(u, w, -1): -one})

    def _squares(self) -> Iterator[Supplement]:
        """(u - 1)² for a compartment with a logistic loss."""
        one = sympy.S.One
        for i, side in enumerate(self.sides):
            if i not in self.absent and single(i, 2) in side:
                yield Supplement(i, {single(i, 2): one, single(i): -2 * one, (): one})
