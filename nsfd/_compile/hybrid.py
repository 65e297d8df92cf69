"""Triggers, held parameters, delays and stays, in the terms of csrc/schemes/hybrid.h."""

from typing import NamedTuple

from nsfd._compile.layouts import NO_LAG, NO_TRIGGER
from nsfd._compile.translation import Translator
from nsfd._expressions.breaks import as_one_function, switching_differences, with_waves
from nsfd._expressions.expression import HELD, PARAMETERS, TIME, ZERO, Expr, nodes_in, rewrite
from nsfd._expressions.hybrid import difference, just_after, just_before, next_after
from nsfd._expressions.terms import degree_of
from nsfd._structure.delays import lag_in
from nsfd._structure.structure import Structure


class CoreHybrid(NamedTuple):
    """The core reads these lists by name."""

    held: list[tuple[int, int]]
    change: list[tuple[int, int, int, int, int]]
    condition: list[tuple[int, int]]
    comparison: list[tuple[int, int, bool]]
    deadline: list[int]
    channel: list[int]
    lag: list[int]
    reading: list[tuple[int, int]]
    stay: list[tuple[int, int, int]]
    past_has_jumps: bool


def _held_switches(structure: Structure) -> tuple[list[Expr], list[Expr]]:
    """A rate may switch at a time that events set, as at t0 + 30. Its gap is either linear in time,
    and gives a deadline, or else gets two triggers that do nothing but cut the step. These are the
    gaps of the first kind, and the conditions of those triggers."""
    flows = structure.flows if structure.hybrid.held else ()
    differences = switching_differences(with_waves(flow.amount for flow in flows))
    gaps = [as_one_function(gap) for gap in differences if gap.uses & HELD]
    curved = [gap for gap in gaps if degree_of(gap, None, "time") > 1]
    linear = [gap for gap in gaps if gap not in curved]
    return linear, [Expr(side, (gap, ZERO)) for gap in curved for side in "<>"]


def _with_gaps(condition: Expr) -> tuple[Expr, list[tuple[Expr, bool]]]:
    """The condition in terms of the gaps of its comparisons, and whether each is strict."""
    images, gaps = dict[Expr, Expr](), []
    for node in nodes_in([condition]):
        if node.op in ("<", "<=", ">", ">=") and node.value is None:
            sides = [rewrite(side, images) for side in node.args]
            gaps.append(
                (difference(*(sides if ">" in node.op else sides[::-1])), len(node.op) == 1)
            )
            images[node] = Expr(node.op.replace(">", "<"), (ZERO, gaps[-1][0]))
    return rewrite(condition, images), gaps


def _at_an_instant(amount: Expr, now: Expr) -> Expr:
    """A jump in time that is within rounding of a timed event counts as at that very time."""
    before, after = {now: just_before(now)}, {now: just_after(now)}
    images: dict[Expr, Expr] = {}
    for node in nodes_in([amount]):
        if node.op == "recalled":
            images[node] = Expr("recalled", (after[now],), name=node.name)
            images[node].index, images[node].uses = node.index, node.uses
        elif node.uses == node.uses & (TIME | PARAMETERS) and node.uses & TIME and node.args:
            is_comparison = node.op in ("<", "<=", ">", ">=")
            if node.op == "steps" and lag_in(node.args[0]):
                images[node] = rewrite(node, after)
            elif is_comparison and lag_in(difference(*node.args)):
                images[node] = rewrite(node, after if node.op in ("<", ">=") else before)
            elif is_comparison and lag_in(difference(*node.args[::-1])):
                images[node] = rewrite(node, after if node.op in (">", "<=") else before)
    return rewrite(amount, images) if images else amount


class DriverTranslator(Translator):
    """For a time loop, which keeps the held parameters and the past."""

    def __init__(self, structure: Structure, is_adaptive: bool):
        super().__init__(structure)
        hybrid, graph = structure.hybrid, self.graph
        self._is_adaptive = is_adaptive
        self._now = self.state(len(structure.compartments))
        self._linear_gaps, cutting = _held_switches(structure)
        self._conditions = [*(trigger.condition for trigger in hybrid.triggers), *cutting]
        self._fires = [graph.slot() for _ in self._conditions]
        self._held = [graph.slot() for _ in hybrid.held]
        self._start = graph.slot() if hybrid.delays.histories else None
        self._channels: dict[int, int] = {}  # by slot
        self._stays = {structure.flows[stay.flow].amount: k for k, stay in enumerate(hybrid.stays)}

    def _channel(self, slot: int) -> int:
        return self._channels.setdefault(slot, len(self._channels))

    def _during_a_run(self, node: Expr) -> int:
        apply, constant = self.apply, self.graph.constant
        if node.op in ("held", "fires"):
            return (self._held if node.op == "held" else self._fires)[node.index]
        if node.op == "start" and self._start is not None:
            return self._start
        if node.op == "stay":  # the driver of a fixed step moves them itself
            leaving = apply("leaving", self._now, constant(self._stays[node]))
            return leaving if self._is_adaptive else self.zero
        _, subject, lag = self.structure.hybrid.delays.readings[node.index]
        earlier = apply("sub", self(node.args[0]) if node.args else self._now, self(lag))
        recalled = apply("past", earlier, constant(self._channel(self(subject))))
        return apply("select", self(lag), recalled, self(subject))

    def _zero_of(self, gap: Expr) -> int:
        times = {node: ZERO for node in nodes_in([gap]) if node.op == "time"}
        (slope,) = self.graph.differentiate([self(gap)], self._now)
        return self.apply("div", self.apply("sub", self.zero, self(rewrite(gap, times))), slope)

    def amount(self, amount: Expr, time: Expr) -> int:
        """That of a pulse or a change. A trigger's is read just after its instant anyway."""
        if time.op == "when" or not amount.uses & TIME:
            return self(amount)
        return self(_at_an_instant(amount, self.structure.hybrid.delays.now))

    def occasion(self, time: Expr) -> tuple[int, int]:
        """The time and the trigger of a pulse or a change."""
        if time.op == "when":
            return self.zero, time.index
        return self(next_after(time, self.structure.hybrid.delays.now)), NO_TRIGGER

    def describe(self, has_outputs: bool) -> CoreHybrid:
        """The readings are those of the model's delays, and then the held parameters."""
        structure, hybrid = self.structure, self.structure.hybrid
        lags = {lag: k for k, lag in enumerate(hybrid.lags())}
        held = [(slot, self(start)) for slot, start in zip(self._held, hybrid.held, strict=True)]
        conditions = [*map(_with_gaps, self._conditions)]
        readings = [
            (self._channel(self(subject)), lags[lag]) for _, subject, lag in hybrid.delays.readings
        ]
        if has_outputs:
            readings += [(self._channel(slot), NO_LAG) for slot in self._held]
        return CoreHybrid(
            held=held if self._start is None else [*held, (self._start, self._now)],
            change=[
                (target, self.amount(flow.amount, time), *self.occasion(time), number)
                for number, (time, flow, target) in enumerate(hybrid.changes, len(structure.pulses))
            ],
            condition=[
                (self(condition), fires)
                for (condition, _), fires in zip(conditions, self._fires, strict=True)
            ],
            comparison=[
                (self(gap), k, is_strict)
                for k, (_, gaps) in enumerate(conditions)
                for gap, is_strict in gaps
            ],
            deadline=[*map(self._zero_of, self._linear_gaps)],
            channel=[*self._channels],
            lag=[*map(self, lags)],
            reading=readings if has_outputs else [],
            stay=[(stay.flow, lags[stay.duration], self(stay.decay)) for stay in hybrid.stays],
            past_has_jumps=bool(hybrid.delays.readings)
            and bool(hybrid.delays.histories or hybrid.changes or hybrid.stays or structure.pulses),
        )


def reading_count(structure: Structure) -> int:
    return len(structure.hybrid.delays.readings) + len(structure.hybrid.held)


class OutputTranslator(Translator):
    """For the outputs of a finished run. After the parameters come its readings, its start and
    any extra inputs."""

    def __init__(self, structure: Structure, extra_inputs: int = 0):
        super().__init__(structure, reading_count(structure) + 1 + extra_inputs)

    def _during_a_run(self, node: Expr) -> int:
        delayed = len(self.structure.hybrid.delays.readings)
        position = {
            "recalled": node.index,
            "held": delayed + node.index,
            "start": reading_count(self.structure),
        }[node.op]
        return self.graph.input(len(self.structure.parameters) + position)
