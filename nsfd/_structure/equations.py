"""From differential equations to flows that add up to them.

Terms are matched as written first, then with their sums multiplied out, and last with definitions
opened too. A seasonal factor is opened only after all that, since its parts change sign. A term
that finds no match goes back to its written form. No step looks at a parameter's value, so the
flows hold for every value.
"""

import operator
from collections import Counter
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from nsfd._expressions.expression import (
    FIRST_STATE,
    PARAMETERS,
    TIME,
    ZERO,
    Expr,
    factors_of,
    product,
    signed_sum,
    times,
    total,
)
from nsfd._expressions.operators import FUNCTIONS, OPERATORS, Continuity
from nsfd._expressions.signs import Signs
from nsfd._expressions.terms import Expansion, Signatures
from nsfd._structure.flows import OUTSIDE, Flow, normalise, split_difference, vanishes_with_source
from nsfd._structure.matching import Ledger, Term, Transfer, match_equal

_SMOOTH_FUNCTIONS = frozenset(
    name for name in FUNCTIONS if OPERATORS[name].continuity is Continuity.SMOOTH
)


class Equation(NamedTuple):
    state: Expr
    right_side: Expr
    line: int


class _Converter:
    def __init__(self, equations: Sequence[Equation], signs: Signs):
        self.equations = {equation.state.index: equation for equation in equations}
        self.signs = signs
        self.signature = Signatures()
        self.flatten = Expansion()
        self.open_up = Expansion(sums=True, definitions=True)
        self.transfers: list[Transfer] = []
        self.count = 0

    def new_terms(self, compartment: int, sign: int, amount: Expr) -> list[Term]:
        terms = []
        for inner, piece in self.flatten(amount):
            self.count += 1
            terms.append(Term(compartment, sign * inner, piece, self.count))
        return terms

    def as_flow(self, term: Term) -> Flow:
        ends = (OUTSIDE, term.compartment)[:: term.sign]
        return Flow(ends[0], ends[1], term.amount, self.equations[term.compartment].line)

    def rejoin_shares(self, terms: list[Term]) -> list[Term]:
        """In I' = k*E - p*k*E, the second term is no loss from I: it makes the gain smaller."""
        groups: dict[int, list[Term]] = {}
        for term in terms:
            key = self.signature(term.amount).state_key if term.amount.has_state else -term.origin
            groups.setdefault(key, []).append(term)
        overdrawn = {
            key
            for key, group in groups.items()
            if key > 0
            and any(
                term.sign < 0 and not vanishes_with_source(self.as_flow(term), self.signs)
                for term in group
            )
        }
        # The same goes for S' = mu*N - p*mu*I, where N counts I.
        lone = sorted(key for key in overdrawn if all(term.sign < 0 for term in groups[key]))
        hosts = self.groups_that_gain(groups) if lone else {}
        for key in lone:
            if key in hosts:
                groups[hosts[key]] += groups.pop(key)
                overdrawn.add(hosts[key])
        rejoined = []
        for key, group in groups.items():
            is_gain = key in overdrawn and any(term.sign > 0 for term in group)
            rejoined += [self.one_gain(group)] if is_gain else group
        return rejoined

    def groups_that_gain(self, groups: dict[int, list[Term]]) -> dict[int, int]:
        """For the state key of each part of a gain, the first group that has it."""
        hosts: dict[int, int] = {}
        for key, group in groups.items():
            for gain in (term for term in group if term.sign > 0):
                for _, unit in self.open_up(gain.amount):
                    hosts.setdefault(self.signature(unit).state_key, key)
        return hosts

    def one_gain(self, group: list[Term]) -> Term:
        """The sum of terms with the same factors in the state, which are written once."""
        factors = [factors_of(term.amount) for term in group]
        in_state = [product(pair for pair in pairs if pair[1].has_state) for pairs in factors]
        if len({self.signature(part) for part in in_state}) > 1:
            amount = signed_sum((term.sign, term.amount) for term in group)
        else:
            shares = (product(pair for pair in pairs if not pair[1].has_state) for pairs in factors)
            share = signed_sum(zip((term.sign for term in group), shares, strict=True))
            amount = product([(1, share), (1, in_state[0])])
        return group[0]._replace(sign=1, amount=amount)

    def open_differences(self, terms: list[Term]) -> list[Term]:
        opened = []
        for term in terms:
            halves = split_difference(self.as_flow(term), self.signs)
            if len(halves) == 1:
                opened.append(term)
                continue
            for sign, half in zip((term.sign, -term.sign), halves, strict=True):
                opened += self.new_terms(term.compartment, sign, half.amount)
        return opened

    def open_scaled_sides(self, terms: list[Term]) -> list[Term]:
        """In x' = f(t)*(a*y - b*x) the bracket holds a gain and a loss. It stays whole if another
        term has it too, as both ends of an exchange do."""

        def bracket_of(term: Term) -> int | None:
            factors = [pair for pair in factors_of(term.amount) if pair[1].has_state]
            is_bracket = len(factors) == 1 and factors[0][0] > 0 and factors[0][1].op == "sum"
            return self.signature(factors[0][1]).key if is_bracket else None

        brackets = [bracket_of(term) for term in terms]
        counts, opened = Counter(brackets), []
        for term, bracket in zip(terms, brackets, strict=True):
            if bracket is None or counts[bracket] > 1:
                opened.append(term)
                continue
            factors = factors_of(term.amount)
            scale = [pair for pair in factors if not pair[1].has_state]
            inside = next(factor for _, factor in factors if factor.has_state)
            parts = [
                part._replace(amount=product([*scale, (1, part.amount)]))
                for part in self.rejoin_shares(self.new_terms(term.compartment, term.sign, inside))
            ]
            losses = [self.as_flow(part) for part in parts if part.sign < 0]
            is_mixed = 0 < len(losses) < len(parts)
            is_sound = is_mixed and all(vanishes_with_source(loss, self.signs) for loss in losses)
            opened += parts if is_sound else [term]
        return opened

    def is_births(self, term: Term, units: list[Term]) -> bool:
        """S' = mu*(S + I + R) counts S itself, so it is a source, not a return of I and R."""
        own = self.signature(self.equations[term.compartment].state).key
        return term.sign > 0 and any(self.signature(unit.amount).state_key == own for unit in units)

    def saturating_gains(self, terms: list[Term]) -> set[Term]:
        """In X' = 0.08*Z - 0.08*Z*X the gain is an infection by Z, and no part of Z's loss."""
        losses = {
            (term.compartment, self.signature(term.amount).state_key)
            for term in terms
            if term.sign < 0
        }
        return {
            term
            for term in terms
            if term.sign > 0
            and (
                term.compartment,
                self.signature(
                    times(term.amount, self.equations[term.compartment].state)
                ).state_key,
            )
            in losses
        }

    def match_parts(
        self, terms: list[Term], definitions: bool, in_full: bool = False, waves: bool = False
    ) -> list[Term]:
        if all(term.sign < 0 for term in terms):
            return terms
        into_units = Expansion(sums=True, definitions=definitions, waves=waves)
        units = []
        for term in terms:
            parts = [
                term._replace(sign=term.sign * sign, amount=part)
                for sign, part in into_units(term.amount)
            ]
            whole = any(part.sign != term.sign for part in parts) or self.is_births(term, parts)
            units += [term] if whole else parts
        transfers, rest = match_equal(units, self.signature)
        saturating = set() if in_full else self.saturating_gains(rest)
        ledger = Ledger(
            [unit for unit in rest if unit not in saturating],
            self.signature,
            Expansion(sums=True, differences=True, definitions=definitions, waves=waves),
            in_full,
        )
        left = ledger.settle() + [unit for unit in rest if unit in saturating]
        self.transfers += transfers + ledger.transfers
        touched = ledger.touched | {unit.origin for unit in Counter(units) - Counter(rest)}
        kept = [term for term in terms if term.origin not in touched]
        for unit in left:
            if unit.origin in touched:
                self.count += 1
                kept.append(unit._replace(origin=self.count))
        return kept

    def sides_of(self, factor: Expr) -> dict[int, Expr]:
        """The two parts of a factor that may have either sign. A share such as 1 - p has none."""
        if factor.op in _SMOOTH_FUNCTIONS and factor.uses > PARAMETERS:
            if self.signs.range_of(factor)[0] < 0:
                return {sign: Expr("max", (signed_sum([(sign, factor)]), ZERO)) for sign in (1, -1)}
        elif (
            factor.op == "sum"
            and not factor.has_state
            and {*factor.signs} == {1, -1}
            and all(arg.value is None for arg in factor.args)
        ):
            return {
                sign: total(arg for own, arg in factor.signed_args() if own == sign)
                for sign in (1, -1)
            }
        return {}

    def split_changing_sign(self, term: Term) -> list[Term]:
        """r*N*log(K/N) is a gain or a loss by the logarithm's sign, and (b - d)*N is one of
        each."""
        factors = factors_of(term.amount)
        for k, (exponent, factor) in enumerate(factors):
            sides = self.sides_of(factor) if exponent > 0 else {}
            if sides and self.signs.vanishes(
                rest := product(factors[:k] + factors[k + 1 :]), term.compartment
            ):
                return [
                    term._replace(sign=sign * term.sign, amount=times(side, rest))
                    for sign, side in sides.items()
                ]
        return [term]

    def flows(self) -> list[Flow]:
        terms = []
        for index, equation in self.equations.items():
            terms += self.rejoin_shares(self.new_terms(index, 1, equation.right_side))
        terms = self.open_scaled_sides(terms)
        # What no rate uses may be an accumulator, as in C' = beta*S*I, so it is served last.
        used = reduce(
            operator.or_, (equation.right_side.uses for equation in self.equations.values()), 0
        )
        accumulators = [
            term for term in terms if term.sign > 0 and not used & FIRST_STATE << term.compartment
        ]
        terms = [term for term in terms if term.sign < 0 or used & FIRST_STATE << term.compartment]
        for waiting in ([], accumulators):
            transfers, terms = match_equal(terms + waiting, self.signature)
            self.transfers += transfers
            for definitions in (False, True):
                terms = self.match_parts(terms, definitions, in_full=True)
        terms = self.open_differences(terms)
        for definitions in (False, True):
            terms = self.match_parts(terms, definitions)
        if used & TIME:
            terms = self.match_parts(terms, definitions=True, waves=True)
        flows = [self.as_flow(gain)._replace(source=source) for source, gain in self.transfers]
        flows += [self.as_flow(side) for term in terms for side in self.split_changing_sign(term)]
        return self.merged([part for flow in flows for part in normalise(flow, self.signs)])

    def merged(self, flows: list[Flow]) -> list[Flow]:
        groups: dict[tuple[int, int, bool], list[Flow]] = {}
        for flow in sorted(
            flows, key=lambda flow: (flow.line, flow.target == OUTSIDE, flow.source)
        ):
            groups.setdefault(
                (flow.source, flow.target, vanishes_with_source(flow, self.signs)), []
            ).append(flow)
        return [
            group[0]._replace(amount=total(flow.amount for flow in group))
            for group in groups.values()
        ]


def flows_of(equations: Sequence[Equation], signs: Signs) -> list[Flow]:
    return _Converter(equations, signs).flows()
