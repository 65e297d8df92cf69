"""From SBML's events at known times to `at` and `after` lines.

Events that coincide run in turn, by priority. Lines at one instant all see the values before it:
the last setting holds, and pulses add to it. So each line is written with what the events before
it have left, and is dropped where an event after it overwrites its work. Whether two events
coincide is a condition in the parameters, so that this holds in a sweep too.
"""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import combinations
from typing import NamedTuple

from nsfd._expressions.expression import ZERO, Expr, signed_sum, times, total
from nsfd._expressions.printing import spelled, text_of
from nsfd._sbml.assignments import Event, assignments, warn_of_order
from nsfd._sbml.mathml import logic
from nsfd._sbml.symbols import Symbols
from nsfd._sbml.triggers import Firing, Instants, Trigger, negation

# A longer value that a later event reads gets a name, or the text would double with each event.
_LONGEST_INLINE = 20
# Each setting of a name is compared with the others. Past this many, only the pairs that coincide
# with the file's own values are written.
_MOST_COMPARED = 16


class _Action(NamedTuple):
    """The fields of an assignment, at one firing."""

    event: Event
    firing: Firing
    name: str
    value: Expr
    is_dose: bool
    written: Expr
    factors: list[Expr]
    turn: int  # of its firing, among those at one instant
    place: tuple[float, bool, int]  # of its line in the text

    def read_in_turn(self) -> list[Expr]:
        return [self.written, *self.factors] if self.event.reads_in_turn else self.factors


class _Schedule:
    def __init__(self, symbols: Symbols, triggers: dict[Event, Trigger]):
        self._symbols = symbols
        self._writers: dict[str, list[_Action]] = {}
        self._texts: dict[Expr, str] = {}
        self._names: dict[Expr, Expr] = {}
        instants = Instants(symbols)
        firings = [
            (event, firing)
            for event in sorted(triggers, key=lambda event: -symbols.value(event.priority or ZERO))
            for firing in triggers[event].firings(event.delay, instants)
        ]
        self._settings = Counter(
            symbols.holder(name)
            for event, _ in firings
            for name in {*event.settings, *event.diluted}
            if not self._dose(event, name)
        )
        self._times = {firing: symbols.value(firing.time) for _, firing in firings}
        self._actions: list[_Action] = []
        for turn, (event, firing) in enumerate(firings):
            self._add(event, firing, turn)

    def _dose(self, event: Event, name: str) -> Expr | None:
        """What an event adds to a species as it finds it. Doses that coincide add up."""
        symbols, leaf = self._symbols, self._symbols.leaf(name)
        if name in event.diluted or symbols.holder(name) not in symbols.states:
            return None
        value = event.settings[name]
        terms = [*value.signed_args()] if value.op == "sum" else []
        if not event.reads_in_turn or (1, leaf) not in terms:
            return None
        terms.remove((1, leaf))
        dose = signed_sum(terms)
        return dose if not symbols.varies(dose) and symbols.value(dose) > 0 else None

    def _add(self, event: Event, firing: Firing, turn: int) -> None:
        place = self._times[firing], firing.is_after, turn
        doses = {name: dose for name in event.settings if (dose := self._dose(event, name))}
        made = assignments(self._symbols, event, partial(self._left, firing=firing), doses)
        actions = [_Action(event, firing, *each, turn, place) for each in made]
        self._actions += actions
        for action in actions:
            self._writers.setdefault(action.name, []).append(action)

    def _text(self, node: Expr) -> str:
        return self._texts.get(node) or self._texts.setdefault(node, text_of(node))

    def _joins(self, other: _Action, firing: Firing) -> Expr:
        """The condition that the other action happens at the instant of this firing."""
        if other.firing.is_after != firing.is_after:
            return ZERO
        is_apart = self._times[other.firing] != self._times[firing]
        if is_apart and self._settings[other.name] > _MOST_COMPARED:
            return ZERO
        tests = []
        if self._text(other.firing.time) != self._text(firing.time):
            tests.append(Expr("==", (other.firing.time, firing.time)))
        if self._text(other.firing.condition) != self._text(firing.condition):
            tests.append(other.firing.condition)
        return logic("and", tests)

    def _short(self, action: _Action) -> Expr:
        if action.value.size <= _LONGEST_INLINE:
            return action.value
        if action.value not in self._names:
            name = f"{action.name}_after_{action.turn + 1}"
            self._names[action.value] = self._symbols.define(name, action.value)
        return self._names[action.value]

    def _left(self, name: str, firing: Firing) -> Expr:
        """The value that the actions so far leave to this firing."""
        value = self._symbols.leaf(name)
        for action in self._writers.get(name, ()):
            joins = self._joins(action, firing)
            if joins.value == 0:
                continue
            if action.is_dose:
                dose = action.value if joins.value else times(action.value, joins)
                value = total([value, dose])
            elif joins.value:
                value = self._short(action)
            else:
                value = Expr("if", (joins, self._short(action), value))
        return value

    def _condition(self, action: _Action) -> Expr:
        """That it fires, and that no setting overwrites it which the text would not put last."""
        rivals = [
            other
            for other in self._writers[action.name]
            if other.turn > action.turn
            and not other.is_dose
            and (action.is_dose or other.place < action.place)
        ]
        alone = [negation(self._joins(other, action.firing)) for other in rivals]
        return logic("and", [action.firing.condition, *alone])

    def _depends_on_order(self, first: _Action, second: _Action) -> bool:
        if first.name == second.name:
            if first.is_dose and second.is_dose:
                return False
            formulas = (self._text(each.written) for each in (first, second))
            if len(set(formulas)) > 1:
                return True
            return first.event.reads_in_turn != second.event.reads_in_turn
        return any(
            writer.name in self._symbols.sources_of(reader.read_in_turn())
            for reader, writer in ((first, second), (second, first))
        )

    def check_order(self) -> None:
        """SBML leaves the order open where priorities are equal or missing."""
        symbols, instants = self._symbols, dict[tuple[float, bool], list[_Action]]()
        for action in self._actions:
            if symbols.value(action.firing.condition):
                instants.setdefault(action.place[:2], []).append(action)
        doubts = []
        for (time, _), actions in instants.items():
            for first, second in combinations(actions, 2):
                if first.event is second.event or not self._depends_on_order(first, second):
                    continue
                priorities = [each.event.priority for each in (first, second)]
                values = {symbols.value(priority) for priority in priorities if priority}
                if len(values) < 2:
                    doubts.append(f"{first.event.title} and {second.event.title} at t = {time:g}")
        if doubts:
            warn_of_order(doubts[0])

    def lines(self) -> Iterator[str]:
        for action in sorted(self._actions, key=lambda action: action.place):
            condition, firing = self._condition(action), action.firing
            if condition.value == 0:
                continue
            word = "after" if firing.is_after else "at"
            time = f"({text_of(firing.time)})" if firing.time.op == "if" else text_of(firing.time)
            test = f"({text_of(condition)})" if condition.op == "if" else text_of(condition)
            head = f"{word} {time} if {test}:" if condition.value is None else f"{word} {time}:"
            name, value = spelled(action.name), text_of(action.value)
            yield f"{head} -> {name} : {value}" if action.is_dose else f"{head} {name} = {value}"


def timed_lines(symbols: Symbols, triggers: dict[Event, Trigger]) -> list[str]:
    schedule = _Schedule(symbols, triggers)
    schedule.check_order()
    return [*schedule.lines()]
