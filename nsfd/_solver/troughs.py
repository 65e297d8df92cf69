"""Waves that an adaptive run gets wrong, because the trough before them is too deep to follow.

A compartment is lost while it is below the floor or its absolute tolerance. It is then too small to
act on the others, and its own equation is linear. So its logarithm moves at the growth rate of its
block of the Jacobian, and that tells when it should come back.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsfd._base.graphs import connected_components
from nsfd._base.native import core
from nsfd._base.values import Array, Value
from nsfd._compile.bound import BoundModel
from nsfd._compile.layouts import DOUBT_LOW_STATES, DOUBT_RUN, AdaptivePlan, Troughs, stop_times
from nsfd._compile.programs import right_sides, sparse_derivatives
from nsfd._solver.batch import Batch
from nsfd._solver.faults import member_text
from nsfd._solver.jobs import Job
from nsfd._solver.threads import complete

_Indices = NDArray[np.intp]
_Mask = NDArray[np.bool_]
# Early times show a compartment that fills and empties before the first of the even ones.
_FRACTIONS = np.concatenate([[0], np.geomspace(1e-9, 2e-3, 60), np.linspace(0, 1, 401)[1:]])
_MARGIN = 3.0  # in the logarithm, for the error of a sum over those times
_RIPPLE = 0.1  # of the way from the floor to 1, in the logarithm
_LEAST_GROWTH = 1e-3  # in the logarithm, over the whole span
_LARGEST_SMALL_GROUP, _LARGEST_SCREENED_GROUP = 6, 40
_NUMBERS_AT_A_TIME, _MOST_EIGENVALUE_WORK = 1 << 20, 1 << 26


class LostWave(NamedTuple):
    """`member` is a position in C order, and `time` is when the compartment is lost."""

    member: int
    compartment: int
    time: float

    def warning(self, batch: Batch) -> str:
        return (
            f"'{batch.model.compartments[self.compartment]}' is too small to follow by t = "
            f"{self.time:.6g}, and would grow again from there, so its next wave is mistimed or "
            "missing. It is below its atol, or 1e-280 of the state's size (1e-14 with signed "
            "variables). Lower atol if you gave one, add a small inflow to it, or end the span "
            f"earlier.{member_text(batch, self.member, ' The first is ')}"
        )


class _Jacobian(NamedTuple):
    rows: _Indices
    columns: _Indices
    evaluate: core.Evaluator
    kept: _Indices | slice = slice(None)  # of the values that `evaluate` gives

    @classmethod
    def of(cls, model: BoundModel) -> "_Jacobian":
        def build() -> _Jacobian:
            with model.programs.translator() as translate:
                states = [translate.state(i) for i in range(len(model.compartments))]
                sides = right_sides(translate, model.structure.flows)
                entries = sparse_derivatives(translate, sides, states)
                rows, columns = np.array(list(entries), dtype=np.intp).reshape(-1, 2).T
                return cls(rows, columns, core.Evaluator(translate.graph, [*entries.values()]))

        return model.programs.cached("sparse jacobian", build)

    def within(self, compartments: _Mask) -> "_Jacobian":
        """Only the entries between these, which in a model with strata are few of all."""
        kept = np.flatnonzero(compartments[self.rows] & compartments[self.columns])
        return _Jacobian(self.rows[kept], self.columns[kept], self.evaluate, kept)

    def among(self, lost: _Mask, parameters: list[Value], times: Value, x: Array) -> Array:
        """The entries, with 0 for those that are infinite or not between lost compartments."""
        states = np.moveaxis(np.where(lost, 0, x), -1, 0)
        entries = self.evaluate([*parameters, *states, times], x.shape[:-1])[..., self.kept]
        counted = lost[..., self.rows] & lost[..., self.columns] & np.isfinite(entries)
        return np.where(counted, entries, 0)

    def may_grow(self, entries: Array) -> _Mask:
        """By Gershgorin's theorem on the columns, less an allowance for rounding."""
        if not len(self.columns):
            return np.zeros(entries.shape[:-1], dtype=bool)
        terms = np.where(self.rows == self.columns, entries, abs(entries) * (1 - 1e-12))
        order = self.columns.argsort(kind="stable")
        starts = np.flatnonzero(np.diff(self.columns[order], prepend=-1))
        return np.asarray((np.add.reduceat(terms[..., order], starts, axis=-1) > 0).any(axis=-1))

    def on_cycles(self, entries: Array, size: int) -> Array:
        """With 0 for the entries that lie on no cycle, which move no eigenvalue."""
        is_used = entries.reshape(-1, entries.shape[-1]).any(axis=0)
        edges = np.column_stack([self.rows[is_used], self.columns[is_used]])
        labels = np.empty(size, np.intp)
        for label, group in enumerate(connected_components(size, edges, "strong")):
            labels[group] = label
        return np.where(labels[self.rows] == labels[self.columns], entries, 0)

    def grows(self, entries: Array, size: int, least_rate: float) -> _Mask:
        """For each row of entries, whether the spectral abscissa may be above that rate. Each test
        is dearer and sharper than the one before."""
        grows, group = self.may_grow(entries), np.union1d(self.rows, self.columns)
        if grows.any() and len(group) > _LARGEST_SMALL_GROUP:
            entries = self.on_cycles(entries, size)
            grows = self.may_grow(entries)
            feeds = np.where(self.rows == self.columns, entries > 0, entries != 0).any(axis=0)
            group = np.unique(self.rows[feeds])
        if grows.any() and len(group) <= _LARGEST_SCREENED_GROUP:
            grows[grows] = self._abscissas(entries[grows], group) > least_rate
        return grows

    def groups(self, entries: Array, size: int) -> Iterator[_Indices]:
        """The sets of lost compartments that feed each other, or themselves."""
        edges = np.column_stack([self.rows, self.columns])
        feeding = edges[(entries > 0).any(axis=0)]
        for group in connected_components(size, edges[entries.any(axis=0)], "strong"):
            if np.isin(feeding, group).all(axis=1).any():
                yield np.array(group)

    def growth_rates(self, entries: Array, group: _Indices) -> Array:
        """The spectral abscissa of the group's block at each time; for a large one, at a few."""
        count = min(len(entries), max(8, _MOST_EIGENVALUE_WORK // len(group) ** 3))
        chosen = np.linspace(0, len(entries) - 1, count).round().astype(np.intp)
        rates = self._abscissas(entries[chosen], group)
        return np.asarray(np.interp(np.arange(len(entries)), chosen, rates))

    def _abscissas(self, entries: Array, group: _Indices) -> Array:
        inside = np.isin(self.rows, group) & np.isin(self.columns, group)
        rows, columns = np.searchsorted(group, [self.rows[inside], self.columns[inside]])
        blocks = np.zeros((len(entries), len(group), len(group)))
        blocks[:, rows, columns] = entries[:, inside]
        return core.matrix_query("abscissa", blocks, 0)[:, 0]


def _comes_back(times: Array, rates: Array, ripple: float, height_after: float | None) -> bool:
    """Whether a trough should end by its own growth within `times`, or is seen to at the last.

    A height is the logarithm of the group's size over its floor. A passing rise to `ripple`, as of
    a season in a decay, is no wave. `height_after` is the last, if the group is not lost then.
    """
    heights = np.cumsum(np.diff(times) * (rates[1:] + rates[:-1]) / 2)
    if len(heights) and (heights[-1] > _MARGIN or heights.max() > _MARGIN + ripple):
        return True
    if height_after is None or rates[-1] <= 0 or heights.min() > -_MARGIN:
        return False
    # A greater leap is a new seed from outside, which owes nothing to the trough.
    return bool(height_after < 2 * rates[-1] * (times[-1] - times[-2]) + _MARGIN)


def _lost_wave(
    jacobian: _Jacobian, times: Array, x: Array, levels: Array, lost: _Mask, entries: Array
) -> tuple[int, float] | None:
    """The compartment and the time at which one member loses a wave, if it does."""
    heights = np.log(np.maximum(abs(x), levels)) - np.log(levels)
    for group in jacobian.groups(entries, len(levels)):
        ripple = _RIPPLE * max(0, -np.log(levels[group].max()))
        edges = np.flatnonzero(np.diff(lost[:, group].all(axis=1), prepend=False, append=False))
        for first, end in edges.reshape(-1, 2):
            rates, height_after = jacobian.growth_rates(entries[first:end], group), None
            if end < len(times):
                rates, height_after = np.append(rates, rates[-1]), heights[end, group].max()
            if _comes_back(times[first : end + 1], rates, ripple, height_after):
                return int(group[0]), float(times[first])
    return None


def _part_of(job: Job, plan: AdaptivePlan, members: _Indices) -> Job:
    """The job for only these members."""
    if not job.shape:
        return job._replace(shape=members.shape)

    def members_of(column: Value) -> Value:
        if isinstance(column, float) or not np.ndim(column):
            return column
        return np.broadcast_to(column, job.shape).flat[members]

    columns = [*map(members_of, job.columns)]
    return job._replace(columns=columns, shape=members.shape, plan=plan.select(members_of))


def _times_to_examine(plan: AdaptivePlan, stops: Array | None) -> Array:
    """Times all over the span, and just after switches, where growth may start at once."""
    start, end = plan.start, plan.end
    switches = np.empty(0) if stops is None else np.unique(stop_times(stops))
    switches = switches[:: 1 + len(switches) // len(_FRACTIONS)]
    times = np.append(start + (end - start) * _FRACTIONS, switches + 1e-9 * (end - start))
    return np.unique(np.minimum(times, end))


def _examine(
    model: BoundModel, job: Job, plan: AdaptivePlan, members: _Indices, levels: Array
) -> Iterator[LostWave]:
    """Runs these members again, which takes the same steps, to see their states over the span."""
    jacobian, count, size = _Jacobian.of(model), len(model.params), len(model.compartments)
    times, part = _times_to_examine(plan, job.stops), _part_of(job, plan, members)
    parameters, starts = part.columns[:count], part.columns[count:]
    recipe = job.recipe._replace(quantities=(), directions=())
    again = part._replace(recipe=recipe, times=times, stop_at_fault=False).start(model)
    complete(again)
    x = again.x[..., :size]
    given = np.empty((len(members), size))
    for column, start in zip(given.T, starts, strict=True):
        column[:] = start
    initial = np.where(np.isnan(given), model.initial_state(parameters), given)
    below = abs(x) < levels[:, None]
    lost = below & (np.logical_or.accumulate(x != 0, axis=1) | (initial != 0)[:, None])
    jacobian, when = jacobian.within(lost.any(axis=(0, 1))), lost.any(axis=(0, 2))
    by_time: list[Value] = [c[..., None] if isinstance(c, np.ndarray) else c for c in parameters]
    entries = np.zeros((*x.shape[:-1], len(jacobian.rows)))
    entries[:, when] = jacobian.among(lost[:, when], by_time, times[when], x[:, when])
    for k in np.flatnonzero(jacobian.may_grow(entries).any(axis=1)):
        if found := _lost_wave(jacobian, times, x[k], levels[k], lost[k], entries[k]):
            yield LostWave(int(members[k]), *found)


def lost_waves(model: BoundModel, job: Job, run: core.Run) -> Iterator[LostWave]:
    """Those of each member that has one, in order."""
    plan = job.plan
    if not isinstance(plan, AdaptivePlan) or not np.count_nonzero(run.doubts):
        return
    if model.structure.hybrid.held or model.structure.hybrid.has_memory:
        return  # the growth rate at a state is then not known from that state
    jacobian, size = _Jacobian.of(model), len(model.compartments)
    doubts = run.doubts.ravel()
    levels, times, states = Troughs.of(run)
    suspects = doubts == DOUBT_RUN
    # What is low in those states is in doubt only if it grows by itself there.
    low = np.flatnonzero(doubts == DOUBT_LOW_STATES)
    owners, rows = np.nonzero(~np.isnan(times[low]))
    least_rate = _LEAST_GROWTH / (plan.end - plan.start)
    block = min(size, _LARGEST_SCREENED_GROUP) ** 2
    share = 1 + _NUMBERS_AT_A_TIME // (size + len(jacobian.rows) + block)
    for first in range(0, len(owners), share):
        members, row = low[owners[first : first + share]], rows[first : first + share]
        x = states[members, row]
        parameters = _part_of(job, plan, members).columns[: len(model.params)]
        part = jacobian.within(np.asarray((x == 0).any(axis=0)))
        entries = part.among(x == 0, parameters, times[members, row], x)
        suspects[members[part.grows(entries, size, least_rate)]] = True
    doubted, share = np.flatnonzero(suspects), 1 + share // len(_FRACTIONS)
    for first in range(0, len(doubted), share):
        members = doubted[first : first + share]
        yield from _examine(model, job, plan, members, levels[members])
