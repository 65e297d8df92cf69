"""The times at which a rate switches or a pulse comes, for each member of a batch."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from nsfd._base.instants import BESIDE_A_JUMP, SAME_INSTANT
from nsfd._base.memo import Memo
from nsfd._base.native import core
from nsfd._base.values import Array, Value, require_memory, shape_of
from nsfd._compile.programs import Programs
from nsfd._expressions.breaks import (
    as_one_function,
    breaks_of,
    knots_in,
    switching_differences,
    with_waves,
)
from nsfd._expressions.expression import HELD, Expr, is_state_switch, nodes_in, parameters_in
from nsfd._expressions.operators import WAVES, Breaks
from nsfd._expressions.terms import degree_of
from nsfd._language.lookup import values_in
from nsfd._solver.timetable import Timetable
from nsfd._structure.structure import Structure

_SCAN_INTERVALS, _MOST_INTERVALS, _INTERVALS_IN_A_PERIOD = 2**15, 2**22, 128
_BISECTIONS, _SCANS_KEPT = 50, 16


class Switches:
    """`watched` are expressions whose switches count as well as the flows'."""

    def __init__(self, programs: Programs, watched: Sequence[str]):
        self.structure: Structure = programs.structure
        amounts = [flow.amount for flow in self.structure.flows]
        values_watched = (value for text in watched for value in values_in(self.structure, text)[1])
        conditions = (trigger.condition for trigger in self.structure.hybrid.triggers)
        nodes = with_waves([*amounts, *values_watched, *conditions])
        self.reads_time = any(node.op == "time" for node in nodes)
        self.has_jumps = any(map(is_state_switch, nodes_in(amounts)))
        # One that moves with a held parameter is found during the run.
        differences = [node for node in switching_differences(nodes) if not node.uses & HELD]
        degrees: dict[Expr, int] = {}
        affine = [node for node in differences if degree_of(node, degrees, "time") == 1]
        curved = [as_one_function(node) for node in differences if degrees[node] > 1]
        self._knots = [column.numbers for column in map(knots_in, affine) if column]
        clocks = [node.args[0] for node in affine if knots_in(node)]
        affine = [node for node in affine if not knots_in(node)]
        phases = [
            node.args[0]
            for node in nodes
            if node.op in WAVES
            and node.uses < HELD
            and degree_of(node.args[0], degrees, "time") == 1
        ]
        self._timetable = Timetable(programs)
        self.any, self.needs_scan = bool(differences or self._timetable.any), bool(curved)
        self._is_nested = any(breaks_of(node) is not Breaks.NOWHERE for node in nodes_in(curved))
        self.count = len(affine) + sum(map(len, self._knots))
        self.parameters_read = self._timetable.parameters_read.union(
            parameters_in([*differences, *phases])
        )
        self._times_read = self._timetable.parameters_read.union(parameters_in(differences))
        if not (self.any or self.reads_time):
            return
        self._curved = programs.evaluator(curved) if curved else None
        # By the span and the parameters that switches read, which a loop of runs seldom changes.
        self._scans = Memo(_SCANS_KEPT)
        with programs.translator() as translate:
            time = translate.state(len(self.structure.compartments))
            tangents = translate.graph.differentiate([translate(node) for node in phases], time)
            fastest = translate.combine(
                "max", [translate.apply("abs", tangent) for tangent in tangents]
            )
            self._period = core.Evaluator(
                translate.graph,
                [translate.apply("div", translate.graph.constant(2 * np.pi), fastest)],
            )
            values = [translate(node) for node in affine]
            derivatives = translate.graph.differentiate(values, time)
            roots = [
                translate.apply("div", translate.apply("sub", translate.zero, value), derivative)
                for value, derivative in zip(values, derivatives, strict=True)
            ]
            self._known = core.Evaluator(translate.graph, roots)
            values = [*map(translate, clocks)]
            speeds = translate.graph.differentiate(values, time)
            self._clocks = core.Evaluator(translate.graph, [*values, *speeds])

    def move_with(self, parameters: Sequence[int]) -> bool:
        return not self._times_read.isdisjoint(parameters)

    def _zeros(self, columns: list[Value], known: Array, start: float, end: float) -> Array:
        """By a scan for changes of sign, and bisection. Known kinks are among the points scanned,
        and then both sides of each zero: mod(t, 7) < 0.001 holds only beside a jump."""
        periods = (end - start) / self.period(columns[: len(self.structure.parameters)]).item()
        intervals = int(
            min(_MOST_INTERVALS, max(_SCAN_INTERVALS, _INTERVALS_IN_A_PERIOD * periods))
        )
        # A jump at an end of the span may be rounded to just outside it.
        ends = [start - BESIDE_A_JUMP * abs(start), end + BESIDE_A_JUMP * abs(end)]
        inner = known[(known > start) & (known < end)]
        grid = np.unique(np.concatenate([np.linspace(start, end, intervals + 1), inner, ends]))
        zeros = self._crossings(columns, grid)
        if self._is_nested and zeros.size:
            beside = np.outer(zeros, [1 - BESIDE_A_JUMP, 1 + BESIDE_A_JUMP]).ravel()
            zeros = self._crossings(columns, np.union1d(grid, beside.clip(grid[0], grid[-1])))
        return zeros

    def _crossings(self, columns: list[Value], grid: Array) -> Array:
        assert self._curved
        values = self._curved([*columns, grid], grid.shape)
        signs = (values > 0).view(np.int8) - (values < 0).view(np.int8)
        k, which = np.divmod(np.flatnonzero(signs[:-1] != signs[1:]), values.shape[1])
        is_defined = ~(np.isnan(values[k, which]) | np.isnan(values[k + 1, which]))
        k, which = k[is_defined], which[is_defined]
        low, high, rows, sign = grid[k], grid[k + 1], np.arange(len(k)), signs[k, which]
        for _ in range(_BISECTIONS if len(k) else 0):
            middle = (low + high) / 2
            same = np.sign(self._curved([*columns, middle], middle.shape)[rows, which]) == sign
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        return np.asarray(high)

    def _relevant(self, parameters: Sequence[Value]) -> tuple[list[Value], tuple[int, ...]]:
        values = [value if k in self.parameters_read else 0.0 for k, value in enumerate(parameters)]
        return values, shape_of(values)

    def period(self, parameters: Sequence[Value]) -> Array:
        """The shortest period of a sine or cosine of time; infinity if there is none."""
        values, shape = self._relevant(parameters)
        periods = self._period([*values, *[0.0] * (len(self.structure.compartments) + 1)], shape)[
            ..., 0
        ]
        # One that is not a number makes the rate undefined, which the run reports.
        return np.where(periods > 0, periods, np.inf)

    def times(self, parameters: Sequence[Value], start: float, end: float) -> Array:
        """Rising times along the last axis, filled up with infinity. Other axes broadcast."""
        values, shape = self._relevant(parameters)
        require_memory(
            (*shape, self.count + 1, 8),
            "The model has many switch times for each member; split the batch.",
        )
        state = [0.0] * len(self.structure.compartments)
        columns = [*values, *state, 0.0]
        lines = np.moveaxis(self._clocks(columns, shape), -1, 0)[..., None]
        with np.errstate(all="ignore"):
            knots = [
                (numbers - at_zero) / speed
                for numbers, at_zero, speed in zip(
                    self._knots, lines, lines[len(self._knots) :], strict=False
                )
            ]
        events = self._timetable.times(columns, shape, start, end)
        times = np.concatenate([*events, self._known(columns, shape), *knots], axis=-1)
        if self._curved:
            members = list(np.ndindex(shape))
            rows = [
                [float(np.broadcast_to(value, shape)[member]) for value in values]
                for member in members
            ]
            found = [
                self._scans(
                    (*row, start, end),
                    partial(self._zeros, [*row, *state], times[member], start, end),
                )
                for row, member in zip(rows, members, strict=True)
            ]
            extra = np.full((len(found), max(map(len, found), default=0)), np.inf)
            for row, zeros in zip(extra, found, strict=True):
                row[: len(zeros)] = zeros
            times = np.concatenate([times, extra.reshape(*shape, extra.shape[1])], axis=-1)
        inside = (times >= start - SAME_INSTANT * abs(start)) & (
            times <= end + SAME_INSTANT * abs(end)
        )
        return tidy(np.where(inside, times.clip(start, end), np.inf))


def tidy(times: Array) -> Array:
    """Sorted, with just one last column that is all infinity."""
    times = np.sort(times, axis=-1)
    used = int(np.isfinite(times).sum(axis=-1).max(initial=0))
    return np.concatenate([times[..., :used], np.full((*times.shape[:-1], 1), np.inf)], axis=-1)


def switches_of(programs: Programs, watched: tuple[str, ...] = ()) -> Switches:
    return programs.cached(("switches", watched), lambda: Switches(programs, watched))
