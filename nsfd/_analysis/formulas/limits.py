"""The invariant region as formulas.

The numerical region says which totals have limits. Each is derived again with symbols, from the
sign of the total's derivative within the limits before it.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import sympy

from nsfd._analysis.formulas.compact import powers_of
from nsfd._analysis.formulas.effort import can_multiply_out
from nsfd._analysis.formulas.setting import Setting
from nsfd._analysis.regions.region import Region, Total
from nsfd._expressions.expression import TIME

Terms = dict[Any, Any]  # coefficients, by each term's factors in the state


class Limits(NamedTuple):
    """`lacking` are the limits for which no formula was found. The others hold while the `losses`
    are not negative."""

    relations: list[Any]
    lacking: list[Total]
    losses: list[Any]


def _is_nonnegative(formula: Any) -> bool:
    """For all positive parameters."""
    positive = {symbol: sympy.Dummy(positive=True) for symbol in formula.free_symbols}
    signed = formula.xreplace(positive)
    return bool((sympy.expand(signed) if can_multiply_out(formula) else signed).is_nonnegative)


def differences_in(formulas: Iterable[Any]) -> list[Any]:
    """The factors whose signs depend on the parameters. They were written so as to be positive."""
    found = []
    for base in (base for formula in formulas for base in powers_of(formula)):
        factors = base.args if isinstance(base, sympy.Min) else [base]
        found += [
            each
            for each in factors
            if each.is_Add and each.is_rational_function() and not _is_nonnegative(each)
        ]
    return [*dict.fromkeys(found)]


def _largest(values: Iterable[Any]) -> Any:
    kept: list[Any] = []
    for value in map(sympy.sympify, values):
        if not any(_is_nonnegative(other - value) for other in kept):
            kept = [other for other in kept if not _is_nonnegative(value - other)] + [value]
    if not kept[1:]:
        return kept[0]
    if not any(map(_is_nonnegative, kept)):
        return -sympy.Min(*(-value for value in kept), evaluate=False)
    return sympy.Max(*kept, evaluate=False)


def _falling_root(a: Any, b: Any, c: Any) -> Any:
    """The N past which a + b N + c N² is negative, or NaN."""
    if c == 0:
        return a / -b if b != 0 else sympy.nan
    return b / -c if a == 0 else (b + sympy.sqrt(b**2 - 4 * a * c)) / (-2 * c)


class _Ceilings:
    """`found` has the groups of compartments whose totals have one so far."""

    def __init__(self, setting: Setting):
        self.setting, self.compact = setting, setting.compact
        self.found: dict[frozenset[Any], Any] = {}

    def of(self, state: Any) -> Any:
        highs = [high for group, high in self.found.items() if state in group]
        return min(highs, key=self.compact.number, default=sympy.nan)

    def _highest(self, coefficient: Any, rest: Any) -> Any:
        """Of one term, or NaN. Its factors in the state are not negative."""
        if rest == 1:
            return coefficient
        if self.compact.number(coefficient) <= 0:
            is_rational = rest.is_rational_function()
            numbers = rest.atoms(sympy.Number) - {power.exp for power in rest.atoms(sympy.Pow)}
            return 0 if is_rational and min(numbers, default=1) > 0 else sympy.nan
        powers = powers_of(rest)
        if min(powers.values()) < 0:
            return sympy.nan
        return coefficient * sympy.Mul(*(self.of(x) ** power for x, power in powers.items()))

    def _supremum(self, terms: Terms) -> Any:
        """Gains from one bounded total share its ceiling: a I + b A <= max(a, b) N."""
        terms, parts = dict(terms), []
        for group, high in self.found.items():
            gains = [x for x in terms if x in group and self.compact.number(terms[x]) > 0]
            if gains and all(self.of(x) == high for x in gains):
                parts.append(_largest(terms.pop(x) for x in gains) * high)
        return sympy.Add(*parts, *(self._highest(value, rest) for rest, value in terms.items()))

    def logistic(self, derivative: Terms, group: Sequence[Any]) -> Any:
        """From N' <= a + b N + c N²."""
        outside: Terms = {}
        inside: dict[tuple[Any, ...], Any] = {}
        for rest, value in derivative.items():
            powers = powers_of(rest)
            own = tuple(x for x in group for _ in range(max(powers.get(x, 0), 0)))[:2]
            high = self._highest(value, rest / sympy.Mul(*own)) if own else sympy.nan
            if high is sympy.nan:
                outside[rest] = value
            else:
                inside[own] = inside.get(own, 0) + high
        pairs = itertools.combinations_with_replacement(group, 2)
        b = _largest(inside.get((x,), 0) for x in group)
        c = _largest(sympy.sympify(inside.get(pair, 0)) / len({*pair}) for pair in pairs)
        return _falling_root(self._supremum(outside), self.compact(b), c)

    def saturation(self, derivative: Terms, group: Sequence[Any]) -> Any:
        """Of X in X' = Z (1 - X) - r X, where each factor like Z has a root of its own."""
        x, factors = group[0], dict[Any, list[Any]]()
        for rest, value in derivative.items():
            power = powers_of(rest).get(x, 0)
            if group[1:] or power not in (0, 1, 2) or not rest.is_polynomial():
                return sympy.nan
            factors.setdefault(rest / x**power, [sympy.S.Zero] * 3)[power] += value
        roots = [self.compact(_falling_root(*each)) for each in factors.values()]
        return sympy.nan if sympy.nan in roots or not roots else _largest(roots)

    def beside_bounded(self, derivative: Terms, group: Sequence[Any]) -> Any:
        """From N' <= a - m N, where m is the least loss among the members with no ceiling yet."""
        free = [x for x in group if self.of(x) is sympy.nan]
        if not free:
            return sympy.nan
        loss = -_largest(derivative.get(x, 0) for x in free)
        gains = {rest: value for rest, value in derivative.items() if rest not in free}
        for x in (x for x in group if x not in free):
            gains[x] = _largest([gains.get(x, 0) + loss, 0])
        return self._supremum(gains) / loss

    def candidates(self, derivative: Terms, weights: dict[int, Any]) -> Iterator[Any]:
        group = [self.setting.states[k] for k in weights]
        for rule in (self.logistic, self.saturation, self.beside_bounded):
            yield self.compact(rule(derivative, group))
        if self._supremum(derivative) == 0:  # it cannot grow
            yield self.setting.initial_total(weights)


def limits_of(setting: Setting, region: Region) -> Limits:
    ceilings, limits = _Ceilings(setting), Limits([], [], [])
    structure = setting.system.whole.structure
    for limit in region.limits:
        weights = {
            structure.symbols[name].index: sympy.nsimplify(weight, rational=True)
            for name, weight in limit.weights.items()
        }
        varies = any(
            flow.amount.uses & TIME and weights.get(flow.source) != weights.get(flow.target)
            for flow in structure.flows
        )
        derivative = setting.derivative(weights)
        is_plain = {*weights.values()} == {1}
        high, relation = None, sympy.Le
        if derivative == {}:
            high, relation = setting.initial_total(weights), sympy.Eq
        elif derivative and is_plain and not varies:
            candidates = ceilings.candidates(derivative, weights)
            numbers = ((each, setting.compact.number(each)) for each in candidates)
            high = next(
                (each for each, x in numbers if math.isclose(x, limit.high, rel_tol=1e-6)), None
            )
        if high is None:
            # A second constant total, whose weights depend on the values, bounds nothing more.
            if is_plain or any(ceilings.of(setting.states[k]) is sympy.nan for k in weights):
                limits.lacking.append(limit)
            continue
        if relation is sympy.Le and high == setting.initial_total(weights):
            limits.losses.extend(setting.compact(-each) for each in (derivative or {}).values())
        limits.relations.append(relation(setting.total(weights), high, evaluate=False))
        if is_plain:
            ceilings.found[frozenset(setting.states[k] for k in weights)] = high
    return limits
