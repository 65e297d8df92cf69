"""SymPy's algebra, for formulas that it can finish.

Its `cancel`, `factor` and `expand` multiply everything out, which can take hours for a formula of a
few lines. So the terms are counted first.
"""

import math
from functools import lru_cache
from typing import Any

import sympy
from sympy.polys import polyconfig

_MOST_TERMS, _COUNTLESS = 2000, 10**9
_POINTS = 16


@lru_cache(maxsize=4096)
def _terms(formula: Any) -> tuple[int, int]:
    """Upper bounds on those of the numerator and of the denominator, once multiplied out."""
    if formula.is_Pow and formula.exp.is_Integer:
        power = min(abs(int(formula.exp)), _MOST_TERMS)
        top, bottom = (math.comb(count + power - 1, power) for count in _terms(formula.base))
        top, bottom = (top, bottom) if formula.exp > 0 else (bottom, top)
    elif formula.is_Mul:
        top, bottom = map(math.prod, zip(*map(_terms, formula.args), strict=True))
    elif formula.is_Add:
        divisors = {f for term in formula.args for f in sympy.Mul.make_args(term) if _divides(f)}
        bottom = math.prod(_terms(factor)[1] for factor in divisors)
        top = sum(above * max(bottom // below, 1) for above, below in map(_terms, formula.args))
    else:
        top, bottom = max((max(_terms(arg)) for arg in formula.args), default=1), 1
    return min(top, _COUNTLESS), min(bottom, _COUNTLESS)


def _divides(factor: Any) -> bool:
    return _terms(factor)[1] > 1


def can_multiply_out(formula: Any) -> bool:
    return max(_terms(formula)) <= _MOST_TERMS


def cancelled(formula: Any) -> Any:
    return sympy.cancel(formula) if can_multiply_out(formula) else formula


def factored(formula: Any) -> Any:
    """Wang's algorithm lifts the factors that it finds at random points. At SymPy's three, which
    are tiny, all may be spurious, and the lifting then takes minutes."""
    if not can_multiply_out(formula):
        return formula
    with polyconfig.using(EEZ_NUMBER_OF_CONFIGS=_POINTS):
        return sympy.factor(formula)
