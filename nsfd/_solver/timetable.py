"""The times of a model's timed events, for each member of a batch."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from nsfd._base.errors import ModelError
from nsfd._base.instants import SAME_INSTANT
from nsfd._base.values import Array, Value, require_memory
from nsfd._compile.programs import Programs
from nsfd._expressions.expression import Expr, number, parameters_in
from nsfd._expressions.hybrid import SLACK_OF_A_PERIOD, series_in
from nsfd._expressions.tables import Column
from nsfd._structure.events import Change, Pulse

MAX_REPETITIONS = 5_000_000  # of one line in a span
_SHORTEST_PERIOD = 100 * SAME_INSTANT  # relative to the time
_ENDED = number(-math.inf)
_CURE = "The model has many event times for each member; split the batch, or shorten the span."


def _parts_of(due: Expr) -> list[Expr]:
    """The period, the first time and the last. Where its condition fails, it has ended."""
    every = series_in(due)
    assert every
    period, first, last = every.args
    return [period, first, last if every is due else Expr("if", (due.args[0], last, _ENDED))]


class Timetable:
    def __init__(self, programs: Programs):
        self._structure = structure = programs.structure
        self._singles: list[Pulse | Change] = []
        self._periodic: list[Pulse | Change] = []
        events: list[Pulse | Change] = [*structure.pulses, *structure.hybrid.changes]
        numbers, lists = list[float](), set[Column]()
        for event in events:
            series, time = series_in(event.time), event.time.value
            if isinstance(series, Column):
                lists.add(series)
            elif series:
                self._periodic.append(event)
            elif isinstance(event, Pulse) and time is not None and math.isfinite(time):
                numbers.append(time)
            elif event.time.op != "when":
                self._singles.append(event)
        self._fixed = np.sort(np.concatenate([numbers, *(each.numbers for each in lists)]))
        formulas = [event.time for event in self._singles]
        formulas += (part for event in self._periodic for part in _parts_of(event.time))
        self.any = bool(formulas or self._fixed.size)
        self.parameters_read = frozenset(parameters_in(formulas))
        self._evaluate = programs.evaluator(formulas) if formulas else None

    def _error(self, event: Pulse | Change, cause: str) -> ModelError:
        return ModelError(f"the {self._structure.describe_event(event)} {cause}")

    def _require_in_span(self, event: Pulse | Change, first: Array, start: float) -> None:
        """A run would have to apply it in order with triggers that it knows nothing of."""
        if isinstance(event, Change) and (first < start - SAME_INSTANT * abs(start)).any():
            raise self._error(
                event,
                f"comes at t = {first.min():g}, before the span, and that parameter is changed "
                "during a run. Start the run by then, or leave that time out.",
            )

    def _multiples(
        self, event: Pulse | Change, parts: Array, start: float, end: float, earlier: int
    ) -> Array:
        """With the arithmetic of _expressions/hybrid.py. Other lines have `earlier` times."""
        period, first, last = np.moveaxis(parts[..., None, :], -1, 0)
        is_on = last > -np.inf
        size = np.maximum(abs(first), max(abs(start), abs(end)))
        if (is_on & ~((period > _SHORTEST_PERIOD * size) & (period < np.inf))).any() or np.isnan(
            last
        ).any():
            raise self._error(
                event, "needs a positive period that time can resolve. Check its parameters."
            )
        period, first = np.where(is_on, period, 1), np.where(is_on, first, 0)
        self._require_in_span(event, first[first <= last], start)
        last = last + SLACK_OF_A_PERIOD * period
        lowest = np.maximum(np.floor((start - first) / period), 0)
        count = (np.ceil((last.clip(start, end) - first) / period) - lowest).max(initial=0) + 1
        if count > MAX_REPETITIONS:
            raise self._error(
                event,
                f"comes about {count:,.0f} times in the span, and the limit is "
                f"{MAX_REPETITIONS:,}. Use a flow in its place.",
            )
        require_memory((*parts.shape[:-1], earlier + int(count), 8), _CURE)
        times = first + (lowest + np.arange(count)) * period
        times = np.where(abs(times) <= -SAME_INSTANT * first, 0, times)
        return np.where(times <= last, times, np.inf)

    def times(
        self, columns: Sequence[Value], shape: tuple[int, ...], start: float, end: float
    ) -> Iterator[Array]:
        """Arrays of the batch's shape, with times along one more axis, not all in the span."""
        require_memory((*shape, len(self._fixed) + len(self._singles), 8), _CURE)
        yield np.broadcast_to(self._fixed, (*shape, len(self._fixed)))
        if not self._evaluate:
            return
        singles, parts = np.split(self._evaluate(columns, shape), [len(self._singles)], axis=-1)
        for k, event in enumerate(self._singles):
            if np.isnan(singles[..., k]).any():
                raise ModelError(
                    f"the time of the {self._structure.describe_event(event)} is NaN. Check its "
                    "parameters."
                )
            self._require_in_span(event, singles[..., k], start)
        yield singles
        earlier = 0
        for k, event in enumerate(self._periodic):
            times = self._multiples(event, parts[..., 3 * k : 3 * k + 3], start, end, earlier)
            earlier += times.shape[-1]
            yield times
