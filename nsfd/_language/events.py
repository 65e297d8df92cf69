"""From `at` and `after` lines to pulses, and to parameters that are functions of time."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .._algebra.expression import NOW, Expr, nodes_in, number, product, rewrite, total
from .._algebra.flows import OUTSIDE, Flow

NEVER = number(1e300)
MAX_SETTINGS = 1000  # of one name; each is compared with the others
# How far past its time a pulse of `after` comes: enough to be another instant.
_RELATIVE_LAG, _LAG_AT_ZERO = number(1e-11), number(1e-30)


class Event(NamedTuple):
    """An `at` line as it is written. It moves `flow`, or sets `target` to that flow's amount."""

    time: Expr
    condition: Expr | None
    is_after: bool
    flow: Flow
    target: Expr | None

    @property
    def due(self) -> Expr:
        return Expr("if", (self.condition, self.time, NEVER)) if self.condition else self.time

    @property
    def instant(self) -> Expr:
        if not self.is_after:
            return self.due
        lag = product([(1, _RELATIVE_LAG), (1, Expr("abs", (self.due,)))])
        return total([self.due, lag, _LAG_AT_ZERO])

    def has_passed(self, time: Expr) -> Expr:
        return Expr(">" if self.is_after else ">=", (time, self.due))


class Pulse(NamedTuple):
    time: Expr
    flow: Flow


class _Change(NamedTuple):
    instant: Expr
    event: Event
    value: Expr


def _latest(start: Expr, changes: Sequence[_Change], passed: Sequence[Expr]) -> Expr:
    """The value of the latest change that has passed; of two at one instant, the later line's."""
    is_sorted = all(change.instant.value is not None for change in changes)
    value, when = start, None
    for k, (change, has_passed) in enumerate(zip(changes, passed, strict=True), 1):
        wins = has_passed
        if when:
            wins = Expr("and", (has_passed, Expr(">=", (change.instant, when))))
        if wins.value is None:
            value = Expr("if", (wins, change.value, value))
        elif wins.value:
            value = change.value
        if not is_sorted:
            when = Expr("if", (wins, change.instant, when or number(-1e300)))
            when = Expr("definition", (when,), name=f"changed_{start.name}_{k}")
    return value


class Schedule:
    """`changed` maps each parameter that an event sets to its definition over time."""

    def __init__(self, events: Sequence[Event], now: Expr = NOW):
        self._events, self._now = events, now
        self._changes: dict[Expr, list[_Change]] = {}
        self._waiting = [event for event in events if event.target and not event.target.has_state]
        if all(event.due.value is not None for event in self._waiting):
            self._waiting.sort(key=lambda event: event.instant.value or 0)
        self._targets = {event.target for event in self._waiting}
        self._waiting.reverse()
        while self._waiting:
            event = self._waiting.pop()
            assert event.target
            change = _Change(event.instant, event, self._before(event, event.flow.amount))
            self._changes.setdefault(event.target, []).append(change)
        self.changed = {
            target: Expr(
                "definition",
                (_latest(target, changes, [change.event.has_passed(now) for change in changes]),),
                name=target.name,
            )
            for target, changes in self._changes.items()
        }

    def _value_before(self, target: Expr, instant: Expr) -> Expr:
        changes = self._changes.get(target, [])
        value = _latest(target, changes, [Expr("<", (c.instant, instant)) for c in changes])
        # A later line that came first would be missed here, so then the value is undefined.
        in_order = [Expr(">=", (e.instant, instant)) for e in self._waiting if e.target is target]
        value = product([(1, value), *((-1, test) for test in in_order if test.value != 1)])
        return (
            Expr("definition", (value,), name=target.name)
            if changes or any(test.value is None for test in in_order)
            else target
        )

    def _before(self, event: Event, root: Expr) -> Expr:
        """An expression with the time and the parameters as they are just before the event."""
        read = self._targets.intersection(nodes_in([root]))
        if not read and event.target is None:
            return root
        images = {target: self._value_before(target, event.instant) for target in read if target}
        return rewrite(root, images | {self._now: event.due})

    def _settings(self, position: int, event: Event, target: Expr) -> Iterable[Flow]:
        """A compartment is set by emptying and filling it. Of two at one instant, the later
        holds."""
        rivals = [other for other in self._events[position + 1 :] if other.target is target]
        alone = [Expr("!=", (other.instant, event.instant)) for other in rivals]
        if any(test.value == 0 for test in alone):
            return
        factors = [(1, test) for test in alone if test.value is None]
        value, line = self._before(event, event.flow.amount), event.flow.line
        yield Flow(target.index, OUTSIDE, product([(1, target), *factors]), line)
        yield Flow(OUTSIDE, target.index, product([(1, value), *factors]), line)

    def pulses(self) -> Iterable[Pulse]:
        for position, event in enumerate(self._events):
            if event.target is None:
                amount = self._before(event, event.flow.amount)
                yield Pulse(event.instant, event.flow._replace(amount=amount))
            elif event.target.has_state:
                for flow in self._settings(position, event, event.target):
                    yield Pulse(event.instant, flow)
