"""From SBML's events to `when` lines.

Lines act together, where SBML runs one event at a time and looks at every trigger in between. That
is the same unless one event reads what another sets. Such events get SBML's queue, in parameters:
a trigger makes its event wait, the first of those that wait runs, and then a round passes in which
the triggers are seen.
"""

from collections.abc import Iterator
from itertools import combinations, permutations

from nsfd._expressions.expression import ONE, ZERO, Expr, nodes_in, signed_sum, total
from nsfd._expressions.operators import COMPARISONS
from nsfd._expressions.printing import spelled, text_of
from nsfd._sbml.assignments import Event, assignments, warn_of_order
from nsfd._sbml.conditions import Conditions, just_after
from nsfd._sbml.markup import unsupported
from nsfd._sbml.mathml import logic
from nsfd._sbml.symbols import Symbols
from nsfd._sbml.triggers import Instants, Trigger

MAX_QUEUED = 200  # each is compared with every other


def _linked(events: list[Event]) -> list[list[Event]]:
    """Groups, of which none reads or sets what another sets."""
    written = {name for event in events for name in event.writes}
    users: dict[str, list[Event]] = {}
    for event in events:
        for name in (event.reads | event.writes) & written:
            users.setdefault(name, []).append(event)
    first: dict[Event, Event] = {}
    for event in events:
        for member in (found := [event]):
            if member not in first:
                first[member] = event
                for name in member.reads | member.writes:
                    found += users.pop(name, ())
    groups: dict[Event, list[Event]] = {}
    for event in events:
        groups.setdefault(first[event], []).append(event)
    return [*groups.values()]


def _has_moving_order(symbols: Symbols, group: list[Event]) -> bool:
    return len(group) > 1 and any(symbols.varies(each.priority or ZERO) for each in group)


def untimed_groups(symbols: Symbols, triggers: dict[Event, Trigger]) -> list[list[Event]]:
    """Those that no schedule can hold. `at` lines would always act first, so the timed events that
    are linked with these go with them."""
    return [
        group
        for group in _linked([*triggers])
        if not all(triggers[event].is_timed for event in group)
        or _has_moving_order(symbols, group)
        or any(event.reads & symbols.delayed.keys() for event in group)
    ]


def _not(node: Expr) -> Expr:
    return Expr("not", (node,))


def _line(condition: Expr, name: str, value: Expr) -> str:
    return f"when {text_of(condition)}: {spelled(name)} = {text_of(value)}"


def _depends_on_order(first: Event, second: Event) -> bool:
    shared = first.settings.keys() & second.settings.keys()
    if any(text_of(first.settings[name]) != text_of(second.settings[name]) for name in shared):
        return True
    return bool(first.writes & second.reads_in_its_turn or second.writes & first.reads_in_its_turn)


class StateEvents:
    def __init__(self, symbols: Symbols, triggers: dict[Event, Trigger], conditions: Conditions):
        self._symbols, self._triggers, self._conditions = symbols, triggers, conditions
        self._instants = Instants(symbols)
        self._ids = {
            event: event.element.getId() or f"event_{k}" for k, event in enumerate(triggers, 1)
        }

    def _flag(self, event: Event, word: str, purpose: str) -> Expr:
        return self._symbols.flag(f"{self._ids[event]}_{word}", purpose)

    def _edges(self, event: Event, lines: list[str]) -> list[Expr]:
        """The conditions that trigger it as they turn true. `lines` gains what these need."""
        trigger, now = self._triggers[event], self._symbols.now
        if trigger.is_timed:
            return [
                logic("and", [Expr(">=", (now, just_after(time) if is_after else time)), condition])
                for time, is_after, condition in trigger.firings(ZERO, self._instants)
            ]
        condition = self._conditions(event.trigger, event.title)
        if not event.element.getTrigger().getInitialValue():
            return [condition]
        armed = self._flag(event, "armed", "1 once the trigger has been false")
        lines.append(_line(logic("and", [_not(armed), _not(condition)]), armed.name, ONE))
        return [logic("and", [condition, armed])]

    def _together(self, group: list[Event]) -> list[str]:
        lines: list[str] = []
        for event in group:
            made = assignments(self._symbols, event, self._symbols.leaf)
            for edge in self._edges(event, lines):
                lines += (_line(edge, each.name, each.value) for each in made)
        return lines

    def _joining(self, event: Event, waiting: Expr, saved: dict[str, Expr]) -> list[str]:
        """The lines by which it enters the queue, or leaves it without running."""
        lines: list[str] = []
        for edge in self._edges(event, lines):
            lines.append(_line(edge, waiting.name, total([waiting, ONE])))
            for name, flag in saved.items():
                # There is room for one value, so log(0) stops a run that needs a second.
                value = total([event.settings[name], Expr("log", (_not(waiting),))])
                lines.append(_line(edge, flag.name, value))
        if not event.is_persistent and not self._triggers[event].is_timed:
            has_lapsed = _not(self._conditions(event.trigger, event.title))
            lines.append(_line(logic("and", [waiting, has_lapsed]), waiting.name, ZERO))
        return lines

    def _is_first(self, event: Event, waiting: dict[Event, Expr]) -> Iterator[Expr]:
        relation = ">="  # of equal priorities, the earlier one runs
        for other, waits in waiting.items():
            if other is event:
                relation = ">"
                continue
            outranks = Expr(relation, (other.priority or ZERO, event.priority or ZERO))
            if outranks.value != 0:
                yield _not(logic("and", [waits, self._conditions(outranks, other.title)]))

    def _queued(self, group: list[Event]) -> list[str]:
        if len(group) > MAX_QUEUED:
            raise unsupported(
                f"{group[0].title} is one of {len(group):,} that depend on each other and on the "
                f"state, where the limit is {MAX_QUEUED}",
                "Use fewer, such as one that repeats.",
            )
        symbols, lines = self._symbols, list[str]()
        waiting = {each: self._flag(each, "waiting", "triggered, and yet to run") for each in group}
        ran = symbols.flag("event_ran", "1 for a round, in which the triggers are seen")
        lines.append(_line(ran, ran.name, ZERO))
        for event, waits in waiting.items():
            saved = {
                name: self._flag(event, name, "its value at the trigger's time")
                for name, formula in event.settings.items()
                if not event.reads_in_turn and symbols.varies(formula)
            }
            lines += self._joining(event, waits, saved)
            has_turn = logic("and", [waits, _not(ran), *self._is_first(event, waiting)])
            runs = symbols.define(f"{self._ids[event]}_runs", has_turn)
            made = assignments(symbols, event, symbols.leaf, saved=saved)
            lines += (_line(runs, each.name, each.value) for each in made)
            lines.append(_line(runs, waits.name, signed_sum([(1, waits), (-1, ONE)])))
            lines.append(_line(runs, ran.name, ONE))
        return lines

    def _occasions(self, event: Event) -> set[frozenset[str]]:
        """What two triggers share if they are bound to coincide: a threshold, or the start."""
        tests = (node for node in nodes_in([event.trigger]) if node.op in COMPARISONS)
        found = {frozenset(map(text_of, test.args)) for test in tests if self._symbols.varies(test)}
        if not event.element.getTrigger().getInitialValue() and self._symbols.value(event.trigger):
            found.add(frozenset())
        return found

    def _check_order(self, group: list[Event]) -> None:
        occasions = {event: self._occasions(event) for event in group}
        for pair in combinations(group, 2):
            if occasions[pair[0]] & occasions[pair[1]] and _depends_on_order(*pair):
                priorities = [each.priority for each in pair if each.priority]
                if len({*map(self._symbols.value, priorities)}) < 2:
                    warn_of_order(f"{pair[0].title} and {pair[1].title}")
                    return

    def lines(self, group: list[Event]) -> list[str]:
        group = sorted(group, key=lambda event: -self._symbols.value(event.priority or ZERO))
        for event in group:
            if event.delay.value != 0:  # a parameter that is 0, until a sweep changes it
                raise event.delay_refused()
        self._check_order(group)
        interferes = any(one.writes & other.reads for one, other in permutations(group, 2))
        if interferes or _has_moving_order(self._symbols, group):
            return self._queued(group)
        return self._together(group)
