"""From `at`, `every` and `when` lines to SBML's events, in falling order of priority.

Lines at one instant act together, and SBML's events one at a time. So an event that may coincide
with others gives the outcome of them all.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from nsfd._base.errors import ModelError
from nsfd._expressions.expression import (
    NOW,
    ONE,
    ZERO,
    Expr,
    nodes_in,
    number,
    product,
    rewrite,
    signed_sum,
    times,
    total,
)
from nsfd._expressions.hybrid import NEVER, SLACK_OF_A_PERIOD, difference
from nsfd._expressions.printing import text_of
from nsfd._expressions.tables import Column
from nsfd._sbml.mathml import logic
from nsfd._structure.events import Event
from nsfd._structure.schedule import are_apart
from nsfd._structure.structure import Structure

MAX_LISTED = 1000  # times in one list

# Makes a parameter from a name and a formula, which is its rule or else its starting value.
Helper = Callable[[str, Expr, bool], Expr]


class SbmlEvent(NamedTuple):
    trigger: Expr
    settings: dict[str, Expr]
    reads_in_turn: bool = False


def _grouped(events: Iterable[Event], key: Callable[[Event], Expr]) -> list[list[Event]]:
    groups: dict[str, list[Event]] = {}
    for event in events:
        groups.setdefault(text_of(key(event)), []).append(event)
    return [*groups.values()]


def _singly(event: Event) -> list[Event]:
    if not isinstance(event.time, Column):
        return [event]
    if (count := len(event.time.numbers)) > MAX_LISTED:
        raise ModelError(
            f"line {event.flow.line} lists {count:,} times, each of which is an event in SBML, and "
            f"the limit is {MAX_LISTED:,}. Use 'every', or keep the model with to_text()."
        )
    return [event._replace(time=number(time)) for time in event.time.numbers.tolist()]


def _condition_of(event: Event) -> Expr:
    """A `when` line acts at the time a itself for t > a, where SBML would just after it."""
    condition, images = event.time.args[0], dict[Expr, Expr]()
    for node in nodes_in([condition]):
        if node.op in (">", "<=") and node.args[0].op == "time":
            images[node] = Expr(">=" if node.op == ">" else "<", node.args)
        elif node.op in ("<", ">=") and node.args[1].op == "time":
            images[node] = Expr("<=" if node.op == "<" else ">", node.args)
    return rewrite(condition, images)


class _Exporter:
    def __init__(self, structure: Structure, helper: Helper):
        self._structure, self._helper = structure, helper
        self._counters: dict[Expr, Expr] = {}  # of `every`, by its next time
        timed = [one for each in structure.events if not each.is_triggered for one in _singly(each)]
        self._timed = sorted(self._counted(timed), key=lambda event: min(event.due.value or 0, 0))
        self._triggered = [each for each in structure.events if each.is_triggered]

    def _counted(self, events: list[Event]) -> Iterator[Event]:
        """With `every` as an event at its next time, which a count of its firings moves on."""
        repeated = _grouped((each for each in events if each.is_repeated), lambda each: each.due)
        singles = (each for each in events if not each.is_repeated and not each.is_after)
        others = [group[0].due for group in _grouped(singles, lambda each: each.due)]
        images: dict[Event, Event] = {}
        for group in repeated:
            period, first, last = group[0].time.args
            missed = Expr("ceil", (product([(1, difference(ZERO, first)), (-1, period)]),))
            start = ZERO if (first.value or 0) > 0 else Expr("max", (missed, ZERO))
            count = self._helper("repeats", start, False)
            time = due = total([first, times(count, period)])
            for other in others:  # times that differ by rounding are one instant
                due = Expr("if", (Expr("not", (are_apart(other, time),)), other, due))
            due = self._helper("next_time", due, True)
            end = total([last, times(number(SLACK_OF_A_PERIOD), period)])
            tests = [group[0].condition or ONE, ONE if last is NEVER else Expr("<=", (due, end))]
            condition = None if (test := logic("and", tests)) is ONE else test
            images |= {each: each._replace(time=due, condition=condition) for each in group}
            self._counters[due] = count
            others.append(images[group[0]].due)
        return (images.get(each, each) for each in events)

    def _names_set_by(self, event: Event) -> dict[str, int]:
        """With the sign of a pulse's amount, or 0 for a setting."""
        ends = zip(map(self._structure.name_of, event.flow[:2]), (-1, 1), strict=True)
        return (
            {event.target.name: 0} if event.target else {name: sign for name, sign in ends if name}
        )

    def _outcome(self, group: list[Event], acts: list[tuple[Event, Expr]]) -> dict[str, Expr]:
        """For what the group sets, after these events, each of which acts on a condition."""
        symbols = self._structure.symbols
        values = {name: symbols[name] for event in group for name in self._names_set_by(event)}
        for event, condition in sorted(acts, key=lambda act: act[0].target is None):
            amount = event.flow.amount
            for name, sign in self._names_set_by(event).items():
                if name in values and sign:
                    moved = amount if condition.value else Expr("if", (condition, amount, ZERO))
                    before = values[name]
                    terms = before.signed_args() if before.op == "sum" else [(1, before)]
                    values[name] = signed_sum([*terms, (sign, moved)])
                elif name in values:
                    choice = Expr("if", (condition, amount, values[name]))
                    values[name] = amount if condition.value else choice
        return values

    def _coinciding(self, group: list[Event]) -> Iterator[tuple[Event, Expr]]:
        """Events at different parameters may coincide."""
        due = group[0].due
        for event in self._timed:
            time = event.due.value
            if not (due.value is None or due.value < 0 or time in (None, due.value)):
                continue
            coincides = ONE if event in group else Expr("==", (event.due, due))
            if max(time or 0, due.value or 0) < 0 and event.target:
                yield event, ONE  # SBML has them all at the start
            elif coincides.value != 0 and event.is_after == group[0].is_after:
                yield event, coincides

    def timed(self) -> Iterator[SbmlEvent]:
        for group in _grouped(self._timed, lambda event: event.instant):
            first = group[0]
            tests = [Expr(">" if first.is_after else ">=", (NOW, first.time))]
            tests += filter(None, [first.condition])
            settings = self._outcome(group, [*self._coinciding(group)])
            if count := self._counters.get(first.time):
                settings[count.name] = total([count, ONE])
            elif not all(each.target and not each.target.has_state for each in group) and (
                first.time.value is None or first.time.value < 0
            ):
                tests.append(Expr(">=", (first.time, ZERO)))  # a pulse before the run is left out
            yield SbmlEvent(Expr("and", tests) if tests[1:] else tests[0], settings)

    def _reads(self, event: Event) -> set[str]:
        names = {node.name for node in nodes_in([event.time, event.flow.amount])}
        return names if event.target else names | self._names_set_by(event).keys()

    def _are_independent(self, groups: list[list[Event]]) -> bool:
        """Whether acting in turn, after the timed events, is the same as acting together."""
        sets, reads = (
            [{name for event in group for name in names(event)} for group in groups]
            for names in (self._names_set_by, self._reads)
        )
        by_time = {name for event in self._timed for name in self._names_set_by(event)}
        if any(by_time & names for names in reads):
            return False
        places = {event: k for k, event in enumerate(self._triggered)}
        return not any(
            sets[j] & reads[k]
            or sets[k] & reads[j]
            or (sets[j] & sets[k] and places[groups[j][-1]] > places[groups[k][0]])
            for j, k in itertools.combinations(range(len(groups)), 2)
        )

    def _in_rounds(self, groups: list[list[Event]]) -> Iterator[SbmlEvent]:
        """One event is a round of all the lines, for which a parameter remembers each condition.
        A trigger must turn false before it fires again, so two such events take turns."""
        fires, memory, changes = dict[Event, Expr](), dict[str, Expr](), list[Expr]()
        for group in groups:
            holds, held = _condition_of(group[0]), self._helper("was_true", ZERO, False)
            rises = logic("and", [holds, Expr("not", (held,))])
            changes += [rises, logic("and", [Expr("not", (holds,)), held])]
            fires |= dict.fromkeys(group, rises)
            memory[held.name] = Expr("if", (holds, ONE, ZERO))
        outcome = self._outcome(self._triggered, [(each, fires[each]) for each in self._triggered])
        turn = self._helper("round", ZERO, False)
        for own, following in ((ZERO, ONE), (ONE, ZERO)):
            trigger = logic("and", [Expr("==", (turn, own)), logic("or", changes)])
            yield SbmlEvent(trigger, outcome | memory | {turn.name: following}, reads_in_turn=True)

    def triggered(self) -> Iterable[SbmlEvent]:
        groups = _grouped(self._triggered, _condition_of)
        if not self._are_independent(groups):
            return self._in_rounds(groups)
        return [
            SbmlEvent(_condition_of(group[0]), self._outcome(group, [(one, ONE) for one in group]))
            for group in groups
        ]


def sbml_events(structure: Structure, helper: Helper) -> list[SbmlEvent]:
    exporter = _Exporter(structure, helper)
    return [*exporter.timed(), *exporter.triggered()]
