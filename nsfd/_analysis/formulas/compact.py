"""Formulas as a person would write them: nested, with sums kept whole and brackets positive.

SymPy's own simplifiers multiply sums out, and put all over one denominator. Here a sum such as
σ + μ counts as one factor, and another form is taken only if it is shorter.
"""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

import sympy

from nsfd._analysis.formulas.effort import factored

_SYMBOL = 4  # the length that each name counts for, so that no form depends on the names
_FRACTION = 4  # what a fraction within a sum counts for besides, since it is harder to read
_TINY = sympy.Float(1e-30)
_MOST_TO_NEST, _MOST_TO_SEARCH, _MOST_OPENED = 600, 12, 64  # terms
_LONGEST_TO_FACTOR, _MOST_SYMBOLS_TO_FACTOR = 450, 12


def powers_of(term: Any) -> dict[Any, Any]:
    """The exponent of each factor of a product, but for its number."""
    powers: dict[Any, Any] = {}
    for factor in sympy.Mul.make_args(term):
        if not factor.is_Number:
            is_power = factor.is_Pow and factor.exp.is_Integer
            base, exponent = factor.args if is_power else (factor, sympy.S.One)
            powers[base] = exponent
    return powers


def common_factor(terms: Iterable[Any]) -> Any:
    first, *others = map(powers_of, terms)
    factors = []
    for base, exponent in first.items():
        exponents = [exponent, *(other.get(base, 0) for other in others)]
        if all(each * exponent > 0 for each in exponents):
            factors.append(base ** min(exponents, key=abs))
    return sympy.Mul(*factors)


def opened(formula: Any, opens: Callable[[Any], bool], most: int) -> list[Any] | None:
    """Its terms, with the brackets that `opens` accepts multiplied out. None if they are too many.
    Denominators stay as they are."""
    terms: list[Any] = []
    for term in sympy.Add.make_args(formula):
        choices: list[Sequence[Any]] = []
        for factor in sympy.Mul.make_args(term):
            base, exponent = factor.as_base_exp()
            if base.is_Add and exponent in (1, 2, 3) and opens(base):
                if (inner := opened(base, opens, most)) is None:
                    return None
                choices += [inner] * int(exponent)
            else:
                choices.append([factor])
        if len(terms) + math.prod(map(len, choices)) > most:
            return None
        terms += [sympy.Mul(*factors) for factors in itertools.product(*choices)]
    return terms


def by_state(formula: Any, states: Collection[Any]) -> dict[Any, Any] | None:
    """The coefficient of each term's factors in the state. Brackets of parameters stay whole."""
    terms = opened(formula, lambda bracket: bracket.has(*states), _MOST_TO_NEST)
    if terms is None:
        return None
    coefficients: dict[Any, Any] = {}
    for term in terms:
        coefficient, rest = term.as_independent(*states, as_Add=False)
        coefficients[rest] = coefficients.get(rest, 0) + coefficient
    return coefficients


class Compact:
    """Call it on a formula. `values` settle the signs: 1 - p is not written as -(p - 1)."""

    def __init__(self, values: dict[Any, Any]):
        self.values = values
        self._lengths: dict[Any, int] = {}
        self._compact: dict[Any, Any] = {}
        self._nested: dict[Any, Any] = {}

    def number(self, formula: Any) -> float:
        """NaN if it has none at the values. A parameter that is 0 counts as just above that, so
        that its terms keep their signs."""
        try:
            return float(
                formula.xreplace({p: self.values[p] or _TINY for p in self._known(formula)})
            )
        except TypeError:
            return math.nan

    def _known(self, formula: Any) -> set[Any]:
        return {*formula.free_symbols} & self.values.keys()

    def length(self, formula: Any) -> int:
        """About that of its text."""
        if formula not in self._lengths:
            self._lengths[formula] = self._length(formula)
        return self._lengths[formula]

    def _length(self, formula: Any) -> int:
        if formula.is_Number:
            return 0 if formula == -1 else len(str(formula)) + 2 * (not formula.is_Integer)
        if not formula.args:
            return _SYMBOL
        if formula.is_Pow and formula.exp == -1:
            return self.length(formula.base) + 2 * (not formula.base.is_Symbol)
        parts = sum(map(self.length, formula.args))
        if formula.is_Add:
            fractions = sum(
                bool(min(powers_of(term).values(), default=0) < 0) for term in formula.args
            )
            return parts + 3 * (len(formula.args) - 1) + _FRACTION * fractions
        if formula.is_Mul:
            return parts + sum(3 if factor.is_Add else 1 for factor in formula.args) - 1
        return parts + 4

    def shortest(self, forms: Iterable[Any]) -> Any:
        return min(forms, key=self.length)

    def __call__(self, formula: Any) -> Any:
        if formula not in self._compact:
            result = self._compact[formula] = self._rewritten(formula)
            self._compact.setdefault(result, result)
        return self._compact[formula]

    def by_state(self, formula: Any, states: Collection[Any]) -> dict[Any, Any] | None:
        """With each coefficient compact, and none that is 0."""
        if (coefficients := by_state(formula, states)) is None:
            return None
        return {rest: self(each) for rest, each in coefficients.items() if self(each) != 0}

    def _rewritten(self, formula: Any) -> Any:
        if not (formula.is_Add or formula.is_Mul or formula.is_Pow):
            return formula
        formula = formula.func(*map(self, formula.args))
        if formula.is_Add:
            return self.shortest(self._forms_of_sum(formula))
        return self._signed(formula)

    def _forms_of_sum(self, formula: Any) -> Iterable[Any]:
        yield self.nested(formula)
        if sum(map(len, map(powers_of, formula.args))) == len(formula.free_symbols):
            return  # no name occurs twice
        if terms := opened(formula, lambda _: True, _MOST_OPENED):
            yield self.nested(sympy.Add(*terms))
        is_small = len(formula.free_symbols) <= _MOST_SYMBOLS_TO_FACTOR
        is_small = is_small and self.length(formula) <= _LONGEST_TO_FACTOR
        if is_small and formula.is_rational_function():
            factors = map(sympy.Expr.as_base_exp, sympy.Mul.make_args(factored(formula)))
            nested = (self.nested(base) ** exponent for base, exponent in factors)
            yield self._signed(sympy.Mul(*nested))

    def _signed(self, product: Any) -> Any:
        """With each bracket positive."""
        factors = []
        for factor in sympy.Mul.make_args(product):
            base, exponent = factor.as_base_exp()
            if base.is_Add and exponent.is_Integer and self.number(base) < 0:
                factors += [sympy.S.NegativeOne**exponent, (-base) ** exponent]
            else:
                factors.append(factor)
        return sympy.Mul(*factors)

    def difference(self, terms: Sequence[Any]) -> Any:
        """A sum whose sign depends on the values: its gains less its losses, if that is no longer
        than other forms."""
        whole = self(sympy.Add(*terms))
        if whole == 0:
            return whole
        common = common_factor(terms)
        gains, losses = (
            sympy.Add(*(sign * t / common for t in terms if sign * t.as_coeff_Mul()[0] > 0))
            for sign in (1, -1)
        )
        parted = common * (self(gains) - self(losses))
        if gains == 0 or losses == 0:
            return whole
        return parted if self.length(parted) <= 1.25 * self.length(whole) else whole

    def nested(self, formula: Any) -> Any:
        """A sum with factors taken out of its terms, as in Horner's rule."""
        if not formula.is_Add or len(formula.args) > _MOST_TO_NEST:
            return formula
        if formula not in self._nested:
            self._nested[formula] = self._nest(formula.args)
        return self._nested[formula]

    def _nest(self, terms: Sequence[Any]) -> Any:
        if (common := common_factor(terms)) != 1:
            return self._signed(common * self.nested(sympy.Add(*(t / common for t in terms))))
        owned = [{(base, power > 0) for base, power in powers_of(t).items()} for t in terms]
        counts = Counter(factor for factors in owned for factor in factors)
        shared = sorted(
            (factor for factor, count in counts.items() if count > 1),
            key=lambda f: ((1 - counts[f]) * self.length(f[0]), f[0].sort_key(), bool(f[1])),
        )
        forms = []
        for factor in shared[: 3 if len(terms) <= _MOST_TO_SEARCH else 1]:
            having = [term for term, own in zip(terms, owned, strict=True) if factor in own]
            others = [term for term, own in zip(terms, owned, strict=True) if factor not in own]
            grouped = self.nested(sympy.Add(*having)) + self.nested(sympy.Add(*others))
            # The new brackets may be common to several terms in their turn.
            is_fewer = len(sympy.Add.make_args(grouped)) < len(terms)
            forms.append(self.nested(grouped) if is_fewer else grouped)
        return self.shortest([*forms, sympy.Add(*terms)])


def with_one_use(product: Any, x: Any) -> Any:
    """x/(a x + b) becomes 1/(a (1 + b/(a x))), which is shorter if x stands for a long formula."""
    powers = powers_of(product)
    bottoms = [base for base, power in powers.items() if base != x and base.has(x)]
    if powers.get(x) != 1 or len(bottoms) != 1 or powers[bottoms[0]] != -1:
        return product
    terms = sympy.Add.make_args(bottoms[0])
    with_x = [term for term in terms if term.has(x)]
    if len(with_x) != 1 or powers_of(with_x[0]).get(x) != 1:
        return product
    return product * bottoms[0] / with_x[0] / sympy.Add(*(term / with_x[0] for term in terms))


def with_decimals(formula: Any, has_decimals: bool) -> Any:
    """A fraction that nobody would write becomes a decimal. In a model that `has_decimals`, so does
    one such as 3/10."""

    def written(number: Any) -> Any:
        if (has_decimals or abs(number.p) > 4) and number.q > 4 and 10**15 % number.q == 0:
            return sympy.Float(number, 15)
        if has_decimals and number.q > 4 and number.p > 4 and 10**15 % number.p == 0:
            return sympy.Pow(sympy.Float(1 / number, 15), -1, evaluate=False)
        return sympy.Float(number, 15) if abs(number.p) > 1 and number.q > 1000 else number

    exponents = {power.exp for power in formula.atoms(sympy.Pow)}
    images = {number: written(number) for number in formula.atoms(sympy.Rational) - exponents}
    decimals = {number: image for number, image in images.items() if image is not number}
    with sympy.evaluate(False):
        return formula.xreplace(decimals)
