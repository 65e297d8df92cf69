"""The arguments of the data's distributions along runs of a model, and their derivatives."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsfd._base.errors import warn
from nsfd._base.values import Array, Value
from nsfd._compile.bound import BoundModel
from nsfd._compile.layouts import AdaptivePlan
from nsfd._compile.outputs import OutputTangents, output_evaluator, tangent_blocks
from nsfd._compile.tracking import disjoint_parts, net_amounts, parts_of
from nsfd._expressions.expression import Expr, nodes_in, parameters_in
from nsfd._fitting.formulas import Inputs
from nsfd._fitting.series import Series
from nsfd._solver.batch import Batch
from nsfd._solver.denominators import StepRules
from nsfd._solver.faults import reasons
from nsfd._solver.gradients import Gradient, read_gradient
from nsfd._solver.jobs import Request
from nsfd._solver.requests import prepare
from nsfd._solver.threads import complete, thread_count
from nsfd._structure.structure import Structure

# A value for each member, by position among the model's columns and then the free names.
Point = Mapping[int, Array]

# A run of patience 1 may try so many steps, and so many times those with the model's own values.
_LEAST_ALLOWED, _TIMES_ITS_OWN, _MOST_OWN_STEPS = 5_000, 20, 1_000_000


class Accuracy(NamedTuple):
    """With a finite `patience`, a member that needs very many steps fails."""

    rtol: float
    patience: float = math.inf


class Arguments(NamedTuple):
    """Those of one series, by member, datum and argument. The `tangents` have the directions before
    the last of those."""

    values: Array
    tangents: Array | None


class _Finished(NamedTuple):
    ok: NDArray[np.bool_]
    rows: Array
    readings: Array | None
    steps: int  # the most that an adaptive member took


def _parameters_of_dynamics(structure: Structure) -> set[int]:
    hybrid = structure.hybrid
    roots: list[Expr] = [
        *structure.initial,
        *hybrid.held,
        *(flow.amount for flow in structure.flows),
    ]
    roots += (trigger.condition for trigger in hybrid.triggers)
    for event in (*structure.pulses, *hybrid.changes):
        roots += event.time, event.flow.amount  # type: ignore[attr-defined]
    return parameters_in(roots)


class _Reader:
    """Reads one series off a run."""

    def __init__(self, inputs: Inputs, series: Series, times: Array, tracked: Any):
        self._structure, self.series = inputs.structure, series
        self.evaluate = output_evaluator(inputs.structure, series.arguments)
        self.parameters = sorted(parameters_in(series.arguments))
        self.states = [node.index for node in nodes_in(series.arguments) if node.op == "state"]
        self.at, self._since = (np.searchsorted(times, own) for own in (series.times, series.since))
        self._is_later = np.isfinite(series.since).astype(float)
        groups = {k: inputs.flows[k] for k in self.parameters if k in inputs.flows}
        size = len(inputs.model.compartments)
        parts = parts_of(groups.values(), tracked) or ()
        self.flows = {
            k: np.array(own, np.intp) + size for k, own in zip(groups, parts, strict=True)
        }
        two_way = set(inputs.model.two_way)
        self.one_way = {k for k, group in groups.items() if two_way.isdisjoint(group)}

    @cached_property
    def tangents(self) -> OutputTangents:
        return OutputTangents(self._structure, self.series.arguments)

    def amount(self, rows: Array, flow: int) -> Array:
        """What has moved since the row before, from an array by member and time, and lastly row."""
        own = self.flows[flow]
        total = rows[..., own[0]] if len(own) == 1 else rows[..., own].sum(axis=-1)
        is_later = self._is_later.reshape(-1, *[1] * (total.ndim - 2))
        return np.asarray(total[:, self.at] - is_later * total[:, self._since])


class Runner:
    """Runs batches of one model up to the last of some series."""

    def __init__(
        self,
        model: BoundModel,
        inputs: Inputs,
        series: Sequence[Series],
        request: Request,
        rules: StepRules,
        workers: int | None,
    ):
        self._model, self._inputs, self._rules, self._workers = model, inputs, rules, workers
        self._times = np.unique(
            np.concatenate([*(each.times for each in series), *(each.since for each in series)])
        )
        self._times = self._times[np.isfinite(self._times)]
        tracked = disjoint_parts(filter(None, inputs.flows.values()))
        span = request.span[0], float(self._times[-1])
        self._request = request._replace(span=span, tracked=tracked, t_eval=self._times)
        self._readers = [_Reader(inputs, each, self._times, tracked) for each in series]
        count, first_free = len(model.params), len(model.columns)
        # The input by which the formulas read each position of a point.
        self._input_of = {k: k for k in range(count)} | {
            first_free + k: position for k, position in enumerate(inputs.free.values())
        }
        self._position_of = {own: k for k, own in self._input_of.items()}
        self._moving = _parameters_of_dynamics(model.structure) | {*range(count, first_free)}
        self._gradients: dict[tuple[int, ...], Gradient] = {}

    def check(self, directions: Sequence[int] = (), warns: bool = False) -> None:
        """Raises what is wrong with the options, whatever the values."""
        request = self._request._replace(gradient=self._gradient(directions))
        prepared = prepare(Batch(self._model, [*self._model.columns], ()), request, self._rules)
        self._model.programs.driver(prepared.job.recipe)
        for message in prepared.warnings.values() if warns else ():
            warn(message)

    def _gradient(self, directions: Sequence[int]) -> Gradient:
        if (key := tuple(directions)) not in self._gradients:
            names = [self._model.column_names[k] for k in directions if k in self._moving]
            self._gradients[key] = read_gradient(self._model, names, self._request.method)
        return self._gradients[key]

    def _batch(self, point: Point, count: int) -> Batch:
        columns = [point.get(k, own) for k, own in enumerate(self._model.columns)]
        return Batch(self._model, columns, (count,))

    @cached_property
    def _allowed_steps(self) -> float:
        own = self._run({}, 1, self._request, _MOST_OWN_STEPS)
        return _LEAST_ALLOWED + _TIMES_ITS_OWN * (own.steps if own and own.ok.all() else 0)

    def _run(
        self, point: Point, count: int, request: Request, most_steps: float
    ) -> _Finished | None:
        """None if some member's values are refused before the run, as a period of 0 is."""
        try:
            prepared = prepare(self._batch(point, count), request, self._rules)
        except ValueError:
            return None
        job = prepared.job
        if isinstance(job.plan, AdaptivePlan):
            job.plan.most_steps = most_steps
        run = job.start(self._model)
        complete(run, thread_count(self._workers, count, count * prepared.work))
        steps = int(run.counts.max()) if request.h is None else 0
        return _Finished(run.ok, run.x, run.readings, steps)

    def why_it_fails(self, point: Point, directions: Sequence[int] = ()) -> str:
        """Of a point with one member. It is empty if the run does not."""
        request = self._request._replace(gradient=self._gradient(directions))
        try:
            run = prepare(self._batch(point, 1), request, self._rules).job.start(self._model)
        except ValueError as error:
            return str(error)
        complete(run)
        faults = run.faults[~run.ok] if run.failures else None
        return str(reasons(self._model.structure, run.ok, faults, request.gradient.names)[0])

    def __call__(
        self, point: Point, count: int, accuracy: Accuracy, directions: Sequence[int] = ()
    ) -> list[Arguments]:
        """For each series. A member that fails is NaN."""
        gradient = self._gradient(directions)
        request = self._request._replace(rtol=accuracy.rtol, gradient=gradient)
        is_limited = accuracy.patience < math.inf and request.h is None
        most_steps = accuracy.patience * self._allowed_steps if is_limited else math.inf
        if not (run := self._run(point, count, request, most_steps)):
            return self._in_halves(point, count, accuracy, directions)
        structure, size = self._model.structure, len(self._model.compartments)
        net_amounts(structure, request.tracked, run.rows[..., size:])
        blocks = None
        if gradient.directions:
            blocks = tangent_blocks(structure, run.rows, len(gradient.directions))
            net_amounts(structure, request.tracked, blocks[..., size:])
        places = [directions.index(k) for k in gradient.directions]
        return [self._read(each, point, run, blocks, directions, places) for each in self._readers]

    def _in_halves(
        self, point: Point, count: int, accuracy: Accuracy, directions: Sequence[int]
    ) -> list[Arguments]:
        if count == 1:
            shapes = [
                (1, len(each.series.times), len(directions), len(each.series.arguments))
                for each in self._readers
            ]
            return [
                Arguments(
                    np.full((*shape[:2], shape[3]), np.nan),
                    np.full(shape, np.nan) if directions else None,
                )
                for shape in shapes
            ]
        halves = [
            self({k: own[a:b] for k, own in point.items()}, b - a, accuracy, directions)
            for a, b in ((0, count // 2), (count // 2, count))
        ]
        return [
            Arguments(
                np.concatenate([a.values, b.values]),
                None
                if a.tangents is None or b.tangents is None
                else np.concatenate([a.tangents, b.tangents]),
            )
            for a, b in zip(*halves, strict=True)
        ]

    def _read(
        self,
        reader: _Reader,
        point: Point,
        run: _Finished,
        blocks: Array | None,
        directions: Sequence[int],
        places: list[int],
    ) -> Arguments:
        structure, series = self._inputs.structure, reader.series
        shape = len(run.ok), len(series.times)
        parameters: list[Value] = [0.0] * len(structure.parameters)
        signs: dict[int, Array] = {}
        for k in reader.parameters:
            if k in reader.flows:
                amount = reader.amount(run.rows, k)
                # A flow that has all but stopped is 0 within the solver's error, on either side.
                is_noise = k in reader.one_way and self._request.h is None and amount.min() < 0
                signs |= {k: np.where(amount < 0, -1.0, 1.0)[..., None]} if is_noise else {}
                parameters[k] = np.abs(amount) if is_noise else amount
            elif k in series.covariates:
                parameters[k] = series.covariates[k]
            elif (position := self._position_of[k]) in point:
                parameters[k] = point[position][:, None]
            else:
                parameters[k] = self._model.columns[position]
        states: list[Value] = [0.0] * len(structure.compartments)
        for i in reader.states:
            states[i] = run.rows[:, reader.at, i]
        readings = () if run.readings is None else np.moveaxis(run.readings[:, reader.at], -1, 0)
        columns = [*parameters, *readings, self._request.span[0], *states, series.times]
        values = reader.evaluate(columns, shape)
        values[~run.ok] = np.nan
        if not directions:
            return Arguments(values, None)

        def in_all_directions(own: Array) -> Array:
            if len(places) == len(directions):
                return own
            padded = np.zeros((*shape, len(directions)))
            padded[..., places] = own
            return padded

        tangents: list[Value] = []
        for k in reader.parameters:
            if k in reader.flows and blocks is not None:
                tangents.append(in_all_directions(reader.amount(blocks, k) * signs.get(k, 1.0)))
            else:
                tangents.append(np.equal(directions, self._position_of.get(k, -1)).astype(float))
        for row in reader.tangents.rows:
            tangents.append(
                0.0 if blocks is None else in_all_directions(blocks[..., row][:, reader.at])
            )
        columns = [each if type(each) is float else np.asarray(each)[..., None] for each in columns]
        return Arguments(values, reader.tangents(columns, tangents, (*shape, len(directions))))
