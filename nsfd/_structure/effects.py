"""What a model's events do: their pulses, and the parameters that they change.

A parameter that is set only at known times, to values known beforehand, is a function of time
(schedule.py). Any other is *held*: a run keeps its value, and changes it as it goes.
"""

from collections import ChainMap
from collections.abc import Iterator, Sequence

from nsfd._base.errors import clip
from nsfd._expressions.expression import ONE, PAST, Expr, nodes_in, product, rewrite
from nsfd._expressions.hybrid import difference, just_before, next_after, run_leaf
from nsfd._expressions.printing import text_of
from nsfd._structure.delays import Delays, delays_in
from nsfd._structure.events import Change, Event, Pulse, Trigger
from nsfd._structure.flows import OUTSIDE, Flow
from nsfd._structure.schedule import Schedule, are_apart


def _happens_once(event: Event) -> bool:
    return not (event.is_repeated or event.is_triggered)


def _held_parameters(events: Sequence[Event]) -> list[Expr]:
    settings = [(each.target, each) for each in events if each.target and not each.target.has_state]
    held = {
        target: None
        for target, event in settings
        if not _happens_once(event) or event.flow.amount.has_state
    }
    readers: dict[Expr, list[Expr]] = {}
    for target, event in settings if held else ():
        for node in nodes_in([event.flow.amount]):
            readers.setdefault(node, []).append(target)
    pending = [*held]
    while pending:
        new = [target for target in readers.pop(pending.pop(), ()) if target not in held]
        held |= dict.fromkeys(new)
        pending += new
    return [*held]


class Effects:
    def __init__(self, events: Sequence[Event], delays: Delays, parameters: Sequence[float]):
        self._events, self._delays, self._now = events, delays, delays.now
        self.held = _held_parameters(events)
        self._held_positions = {target: k for k, target in enumerate(self.held)}
        self._known = {
            target: Expr("definition", (run_leaf("held", target.name, k),), name=target.name)
            for target, k in self._held_positions.items()
        }
        once = [k for k, event in enumerate(events) if _happens_once(event)]
        self._scheduled = {k: position for position, k in enumerate(once)}
        self._schedule = Schedule(
            [self._as_scheduled(events[k]) for k in once], self._now, parameters
        )
        self._images = self._known | self._schedule.changed
        self._before_now: dict[Expr, Expr] | None = None
        self._resolved: set[Expr] = set()
        self._settings: dict[Expr, list[int]] = {}
        for k, event in enumerate(events):
            if event.target:
                self._settings.setdefault(event.target, []).append(k)
        for index, event in enumerate(each for each in events if each.is_triggered):
            event.time.index = index

    def _as_scheduled(self, event: Event) -> Event:
        return event._replace(target=None) if event.target in self._held_positions else event

    def over_time(self, node: Expr) -> Expr:
        """As it is during a run."""
        for delay in delays_in(node, self._resolved) if node.uses & PAST else ():
            self._images[delay] = self._known[delay] = self._delays.resolve(delay, self._rewritten)
        return self._rewritten(node)

    def _rewritten(self, node: Expr) -> Expr:
        return rewrite(node, self._images) if self._images else node

    def _amount(self, k: int) -> Expr:
        """Timed events see the parameters before their instant, and triggered ones after it."""
        event = self._events[k]
        root = event.flow.amount
        if event.is_triggered:
            return self.over_time(root)
        if root.has_state:
            self.over_time(root)  # its delays become known
        if k in self._scheduled:
            return self._schedule.before(self._scheduled[k], root, self._known)
        if self._before_now is None:
            self._before_now = self._schedule.changed_at(just_before(self._now))
        return rewrite(root, dict(ChainMap(self._known, self._before_now)))

    def _share(self, k: int, target: Expr) -> Expr:
        """1 if this setting of a compartment holds, and 0 if a later line at its instant does."""
        event = self._events[k]
        factors = [self._schedule.share(self._scheduled[k])] if k in self._scheduled else []
        for other in self._settings[target]:
            rival = self._events[other]
            if other <= k or rival.is_triggered != event.is_triggered:
                continue
            if rival.is_triggered:
                factors.append(difference(ONE, run_leaf("fires", "", rival.time.index)))
            elif event.is_repeated or rival.is_repeated:
                factors.append(
                    are_apart(next_after(rival.instant, just_before(self._now)), self._now)
                )
        return product((1, factor) for factor in factors)

    def pulses(self) -> Iterator[Pulse]:
        """A compartment is set by emptying and filling it."""
        for k, event in enumerate(self._events):
            flow, target, instant = event.flow, event.target, event.instant
            if target is None:
                yield Pulse(instant, flow._replace(amount=self._amount(k)))
            elif target.has_state and (share := self._share(k, target)).value != 0:
                emptied = product([(1, target), (1, share)])
                filled = product([(1, self._amount(k)), (1, share)])
                yield Pulse(instant, Flow(target.index, OUTSIDE, emptied, flow.line))
                yield Pulse(instant, Flow(OUTSIDE, target.index, filled, flow.line))

    def changes(self) -> Iterator[Change]:
        for k, event in enumerate(self._events):
            if event.target and event.target in self._held_positions:
                flow = event.flow._replace(amount=self._amount(k))
                yield Change(event.instant, flow, self._held_positions[event.target])

    def triggers(self, compartments: Sequence[str]) -> Iterator[Trigger]:
        names = [*compartments, ""]
        for event in self._events:
            if not event.is_triggered:
                continue
            source, target, amount, line = event.flow
            head = f"{names[source]} -> {names[target]} :".strip()
            action = f"{event.target.name} =" if event.target else head
            condition = event.time.args[0]
            label = event.label or f"{text_of(condition)}: {action} {text_of(amount)}"
            yield Trigger(self.over_time(condition), line, clip(label, 200))
