"""From events that happen once to pulses, and to parameters that are functions of time.

Where times are parameters their order is open, so an event is compared with every setting that it
depends on. Where that would take too many comparisons, the order is that of the text's own values,
and what depends on it is undefined for values that change it.
"""

import math
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

from nsfd._base.instants import SAME_INSTANT
from nsfd._expressions.expression import (
    ONE,
    TIME,
    Expr,
    fold,
    number,
    product,
    rewrite,
    signed_sum,
    times,
)
from nsfd._expressions.hybrid import NEVER
from nsfd._expressions.intervals import Interval, enclose
from nsfd._structure.events import Event

_MOST_PAIRS, _PAIRS_FOR_EACH = 5000, 8
_EARLIEST = number(-1e300)


class _Entry(NamedTuple):
    position: int  # among the events as they are written
    event: Event
    instant: Expr
    expected: float  # the instant at the text's values, whatever the event's condition


class _Latest(NamedTuple):
    """The value of the latest setting so far, and its instant if that is needed."""

    value: Expr
    instant: Expr | None = None


def _choice(condition: Expr, then: Expr, otherwise: Expr) -> Expr:
    if condition.value is None:
        return Expr("if", (condition, then, otherwise))
    return then if condition.value else otherwise


def _provided(value: Expr, tests: Iterable[Expr]) -> Expr:
    """The value, which is not finite unless the tests hold."""
    return product([(1, value), *((-1, test) for test in tests if test.value != 1)])


def are_apart(first: Expr, second: Expr) -> Expr:
    """Whether a run takes these as two instants."""
    gap = Expr("abs", (signed_sum([(1, first), (-1, second)]),))
    return Expr(">", (gap, times(number(SAME_INSTANT), Expr("abs", (second,)))))


def _are_many(settings: int, readers: int) -> bool:
    return settings * readers > max(_MOST_PAIRS, _PAIRS_FOR_EACH * (settings + readers))


class _Settings:
    """Those of one name. `values` gains what each sets a parameter to, once that is worked out."""

    def __init__(self, target: Expr, entries: list[_Entry]):
        self.target, self.entries = target, entries
        self.values: dict[int, Expr] = {}
        self.is_fixed = all(entry.instant.value is not None for entry in entries)
        self._sorted = sorted(entries, key=lambda entry: entry.expected)
        self._expected = [entry.expected for entry in self._sorted]
        self._prefixes = [_Latest(target)]

    @cached_property
    def _soonest(self) -> list[Expr]:
        """For each place in the expected order, the least instant from there on."""
        instants = (entry.instant for entry in reversed(self._sorted))
        return [*accumulate(instants, lambda a, b: Expr("min", (a, b)))][::-1]

    def _include(self, latest: _Latest, entry: _Entry, has_passed: Expr) -> _Latest:
        """Of two settings at one instant, the one included last holds."""
        wins = has_passed
        if latest.instant:
            wins = Expr("and", (has_passed, Expr(">=", (entry.instant, latest.instant))))
        instant = _choice(wins, entry.instant, latest.instant or _EARLIEST)
        return _Latest(
            _choice(wins, self.values[entry.position], latest.value),
            Expr("definition", (instant,), name=f"changed_{self.target.name}_{entry.position}"),
        )

    def over_time(self, now: Expr) -> Expr:
        latest = _Latest(self.target)
        for entry in self._sorted if self.is_fixed else self.entries:
            latest = self._include(latest, entry, entry.event.has_passed(now))
            if self.is_fixed:
                latest = _Latest(latest.value)
        return Expr("definition", (latest.value,), name=self.target.name)

    def _in_any_order(self, reader: _Entry) -> Expr:
        """A later line that came first would be missed, so then the value is undefined."""
        latest, tests = _Latest(self.target), []
        for entry in self.entries:
            if entry.position in self.values:
                latest = self._include(latest, entry, Expr("<", (entry.instant, reader.instant)))
            elif entry is not reader:
                tests.append(Expr(">=", (entry.instant, reader.instant)))
        return _provided(latest.value, tests)

    def _in_expected_order(self, reader: _Entry) -> Expr:
        place = bisect_left(self._expected, reader.expected)
        while len(self._prefixes) <= place:
            entry = self._sorted[len(self._prefixes) - 1]
            if entry.position not in self.values:
                break
            happens = Expr("<", (entry.event.due, NEVER)) if entry.event.condition else ONE
            self._prefixes.append(self._include(self._prefixes[-1], entry, happens))
        place = min(place, len(self._prefixes) - 1)
        value, instant = self._prefixes[place]
        tests = [Expr("<", (instant, reader.instant))] if instant else []
        if place < len(self._sorted):
            tests.append(Expr(">=", (self._soonest[place], reader.instant)))
        return _provided(value, tests)

    def before(self, reader: _Entry, readers: int) -> Expr:
        """The parameter's value just before an event, which is one of so many that read it."""
        is_known = self.is_fixed and reader.instant.value is not None
        if is_known or _are_many(len(self.entries), readers):
            value = self._in_expected_order(reader)
        else:
            value = self._in_any_order(reader)
        if value is self.target:
            return value
        return Expr("definition", (value,), name=self.target.name)

    @cached_property
    def _is_crowded(self) -> bool:
        open_times = sum(entry.instant.value is None for entry in self.entries)
        return self.is_fixed or _are_many(len(self.entries) // 2, open_times)

    def share(self, entry: _Entry) -> Expr:
        """1 if this setting of a compartment holds, and 0 if a later line at its instant does."""
        rivals, tests = self.entries, []
        if self._is_crowded:
            reach = SAME_INSTANT * abs(entry.expected) if math.isfinite(entry.expected) else 0
            end = bisect_right(self._expected, entry.expected + reach)
            rivals = self._sorted[bisect_left(self._expected, entry.expected - reach) : end]
            rivals.sort(key=lambda rival: rival.position)
            if end < len(self._sorted):
                tests.append(Expr(">", (self._soonest[end], entry.instant)))
        alone = []
        for rival in reversed(rivals):
            if rival.position <= entry.position:
                break
            test = are_apart(rival.instant, entry.instant)
            if test.value == 0:
                return test
            if test.value is None:
                alone.append((1, test))
        return _provided(product(alone), tests)


def _expected_instants(events: Sequence[Event], parameters: Sequence[float]) -> Iterable[float]:
    def point(node: Expr, args: list[Interval]) -> Interval:
        return (parameters[node.index],) * 2 if node.op == "parameter" else enclose(node, args)

    points: dict[Expr, Interval] = {}
    for event in events:
        counted = event if event.due.value is not None else event._replace(condition=None)
        instant = fold(counted.instant, point, points)[0]
        yield math.inf if math.isnan(instant) else instant


class Schedule:
    """`changed` maps each parameter that an event sets to its definition over time. Events are
    named by their positions."""

    def __init__(self, events: Sequence[Event], now: Expr, parameters: Sequence[float]):
        self._now = now
        expected = zip(events, _expected_instants(events, parameters), strict=True)
        self._entries = [_Entry(k, one, one.instant, at) for k, (one, at) in enumerate(expected)]
        groups: dict[Expr, list[_Entry]] = {}
        for entry in self._entries:
            if entry.event.target:
                groups.setdefault(entry.event.target, []).append(entry)
        self._settings = {target: _Settings(target, group) for target, group in groups.items()}
        self._read: dict[Expr, frozenset[Expr]] = {}
        self._readers = Counter(
            target for event in events for target in self._changing_in(event.flow.amount)
        )
        changes = [
            (entry, target)
            for entry in self._entries
            if (target := entry.event.target) and not target.has_state
        ]
        if all(entry.instant.value is not None for entry, _ in changes):
            changes.sort(key=lambda change: change[0].expected)
        for entry, target in changes:
            self._settings[target].values[entry.position] = self._amount(entry)
        self.changed = {
            target: settings.over_time(now)
            for target, settings in self._settings.items()
            if not target.has_state
        }

    def _changing_in(self, root: Expr) -> frozenset[Expr]:
        """The parameters in an expression that events set."""

        def combine(node: Expr, args: list[frozenset[Expr]]) -> frozenset[Expr]:
            is_set = node in self._settings and not node.has_state
            return frozenset([node] if is_set else ()).union(*args)

        return fold(root, combine, self._read)

    def changed_at(self, time: Expr) -> dict[Expr, Expr]:
        """The same as `changed`, at another time."""
        return {target: self._settings[target].over_time(time) for target in self.changed}

    def _amount(self, entry: _Entry) -> Expr:
        return self.before(entry.position, entry.event.flow.amount, {})

    def before(self, position: int, root: Expr, known: Mapping[Expr, Expr]) -> Expr:
        """With the time and the parameters as they are just before an event, and with the `known`
        images of other nodes."""
        entry = self._entries[position]
        images = {
            target: self._settings[target].before(entry, self._readers[target])
            for target in self._changing_in(root)
        }
        if not images and not known and entry.event.target is None:
            return root
        images |= {**known, self._now: entry.event.due}
        return rewrite(root, images, lambda node: known or node.uses & TIME or self._read[node])

    def share(self, position: int) -> Expr:
        """1 if this setting of a compartment holds, and 0 if a later line at its instant does."""
        entry = self._entries[position]
        assert entry.event.target
        return self._settings[entry.event.target].share(entry)
