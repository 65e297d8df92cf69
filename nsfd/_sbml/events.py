"""From SBML's events to `at` and `after` lines.

Events that coincide run in turn, by priority. Lines at one instant all see the values before it:
the last setting holds, and pulses add to it. So each line is written with what the events before
it have left, and is dropped where an event after it overwrites its work. Whether two events
coincide is a condition in the parameters, so that this holds in a sweep too.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import combinations
from typing import Any, NamedTuple

from nsfd._base.errors import ModelError, clip, warn
from nsfd._expressions.expression import ZERO, Expr, product, rewrite, signed_sum, times, total
from nsfd._expressions.printing import spelled, text_of
from nsfd._sbml.markup import unsupported
from nsfd._sbml.mathml import limited, logic, names_in
from nsfd._sbml.symbols import Symbols
from nsfd._sbml.triggers import Firing, Instants, Trigger, negation, title_of
from nsfd._sbml.volumes import diluted_by

# A longer value that a later event reads gets a name, or the text would double with each event.
_LONGEST_INLINE = 20
# Each setting of a name is compared with the others. Past this many, only the pairs that coincide
# with the file's own values are written.
_MOST_COMPARED = 16


class Event:
    """The formulas of an event. `priority` is None if it has none."""

    def __init__(self, symbols: Symbols, element: Any):
        self.element, self.title = element, title_of(element)
        self.trigger = symbols.read(element.getTrigger())
        self.priority, delay = (
            symbols.read(part) if part is not None and part.isSetMath() else None
            for part in (element.getPriority(), element.getDelay())
        )
        self.delay = delay or ZERO
        self.reads_in_turn = not element.getUseValuesFromTriggerTime()
        self.settings: dict[str, Expr] = {}
        for each in element.getListOfEventAssignments():
            name = each.getVariable()
            if name in self.settings or name in symbols.rules:
                raise ModelError(
                    f"line {each.getLine()}: '{name}' has a second formula. Mend the file there."
                )
            if each.isSetMath():
                self.settings[name] = symbols.read(each)

    def formulas(self) -> list[Expr]:
        return [self.trigger, self.delay, self.priority or ZERO, *self.settings.values()]


class _Assignment(NamedTuple):
    """A dose adds its `value`; any other assignment sets it. `written` is the file's formula, and
    `factors` are what else a concentration needs, such as its compartment's size."""

    name: str
    value: Expr
    is_dose: bool
    written: Expr
    factors: list[Expr]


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
        self._diluted = {each: diluted_by(symbols, each.title, each.settings) for each in triggers}
        self._settings = Counter(
            symbols.holder(name)
            for event, _ in firings
            for name in {*event.settings, *self._diluted[event]}
            if not self._dose(event, name)
        )
        self._times = {firing: symbols.value(firing.time) for _, firing in firings}
        self._actions: list[_Action] = []
        for turn, (event, firing) in enumerate(firings):
            self._add(event, firing, turn)

    def _dose(self, event: Event, name: str) -> Expr | None:
        """What an event adds to a species as it finds it. Doses that coincide add up."""
        symbols, leaf = self._symbols, self._symbols.leaf(name)
        if name in self._diluted[event] or symbols.holder(name) not in symbols.states:
            return None
        value = event.settings[name]
        terms = [*value.signed_args()] if value.op == "sum" else []
        if not event.reads_in_turn or (1, leaf) not in terms:
            return None
        terms.remove((1, leaf))
        dose = signed_sum(terms)
        return dose if not symbols.varies(dose) and symbols.value(dose) > 0 else None

    def _assignments(self, event: Event, firing: Firing) -> list[_Assignment]:
        """A concentration is set in the size that the event finds, as the SBML Test Suite has it.
        A new size then keeps that amount."""
        symbols, made = self._symbols, dict[str, _Assignment]()
        for name, formula in event.settings.items():
            dose = self._dose(event, name)
            value = dose or (self._in_turn(formula, firing) if event.reads_in_turn else formula)
            sizes = [symbols.size_of(name)] if name in symbols.amounts else []
            if sizes:
                value = times(value, self._in_turn(sizes[0], firing))
            made[name] = _Assignment(symbols.holder(name), value, bool(dose), formula, sizes)
        for name in self._diluted[event]:
            leaf, size = symbols.leaf(name), symbols.size_of(name)
            own = made.get(name) or _Assignment(name, self._left(name, firing), False, leaf, [leaf])
            old, new = self._in_turn(size, firing), self._in_turn(size, firing, made.values())
            value = product([(1, own.value), (1, old), (-1, new)])
            made[name] = own._replace(value=value, factors=[*own.factors, size])
        return [*made.values()]

    def _add(self, event: Event, firing: Firing, turn: int) -> None:
        place = self._times[firing], firing.is_after, turn
        actions = [
            _Action(event, firing, *each, turn, place) for each in self._assignments(event, firing)
        ]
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

    def _in_turn(self, formula: Expr, firing: Firing, own: Iterable[_Assignment] = ()) -> Expr:
        """The formula after the actions so far, and then after these of the firing's own."""
        symbols = self._symbols
        read = symbols.sources_of([formula])
        images = {symbols.leaf(name): self._left(name, firing) for name in sorted(read)}
        for each in own:
            if (leaf := symbols.leaf(each.name)) in images:
                images[leaf] = total([images[leaf], each.value]) if each.is_dose else each.value
        changed = {leaf.name for leaf, value in images.items() if value is not leaf}
        if not changed:
            return formula
        for name in symbols.in_order(
            {name: symbols.rules[name] for name in read & {*symbols.rules}}
        ):
            if names_in(symbols.rules[name]) & changed:
                changed.add(name)
                images[symbols.leaf(name)] = limited(rewrite(symbols.rules[name], images))
        return limited(rewrite(formula, images))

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
            warn(
                f"no priority decides between {doubts[0]}, and the result may depend on their "
                "order. They run in the order named. Give them different priorities."
            )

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


def event_lines(symbols: Symbols, triggers: dict[Event, Trigger]) -> list[str]:
    for event in triggers:
        if event.priority and symbols.varies(event.priority) and len(triggers) > 1:
            raise unsupported(
                f"{event.title} has a priority that changes during a run "
                f"({clip(text_of(event.priority), 80)})",
                "Make it a number.",
            )
    schedule = _Schedule(symbols, triggers)
    schedule.check_order()
    return [*schedule.lines()]
