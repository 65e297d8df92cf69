"""Runs of a model for a batch of trial values, none of which may raise."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nsfd._base.errors import warn
from nsfd._base.native import core
from nsfd._base.values import Array, Value
from nsfd._compile.bound import BoundModel
from nsfd._compile.layouts import AdaptivePlan
from nsfd._compile.outputs import tangent_blocks
from nsfd._compile.tracking import disjoint_parts, net_amounts
from nsfd._expressions.expression import Expr, parameters_in
from nsfd._fitting.formulas import Inputs
from nsfd._fitting.reader import Arguments, Finished, Reader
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
        self._model, self._rules, self._workers = model, rules, workers
        self._times = np.unique(
            np.concatenate([*(each.times for each in series), *(each.since for each in series)])
        )
        self._times = self._times[np.isfinite(self._times)]
        tracked = disjoint_parts(filter(None, inputs.flows.values()))
        span = request.span[0], float(self._times[-1])
        self._request = request._replace(span=span, tracked=tracked, t_eval=self._times)
        self._readers = [Reader(inputs, each, self._request, self._times) for each in series]
        count, first_free = len(model.params), len(model.columns)
        # The input by which the formulas read each position of a point.
        self._input_of = {k: k for k in range(count)} | {
            first_free + k: position for k, position in enumerate(inputs.free.values())
        }
        self._position_of = {own: k for k, own in self._input_of.items()}
        self._moving = _parameters_of_dynamics(model.structure) | {*range(count, first_free)}
        self._gradients: dict[tuple[int, ...], Gradient] = {}
        self._checked: set[tuple[int, ...]] = set()

    def check(self, directions: Sequence[int] = (), warns: bool = False) -> None:
        """Raises what is wrong with the options, whatever the values."""
        if tuple(directions) in self._checked:
            return
        request = self._request._replace(gradient=self._gradient(directions))
        prepared = prepare(Batch(self._model, [*self._model.columns], ()), request, self._rules)
        self._model.programs.driver(prepared.job.recipe)
        self._checked.add(tuple(directions))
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
        run = self._run({}, 1, self._request, _MOST_OWN_STEPS)
        steps = int(run.counts.max()) if run and not run.failures else 0
        return _LEAST_ALLOWED + _TIMES_ITS_OWN * steps

    def _run(
        self, point: Point, count: int, request: Request, most_steps: float
    ) -> core.Run | None:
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
        return run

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
        net_amounts(structure, request.tracked, run.x[..., size:])
        blocks = None
        if gradient.directions:
            blocks = tangent_blocks(structure, run.x, len(gradient.directions))
            net_amounts(structure, request.tracked, blocks[..., size:])
        places = [directions.index(k) for k in gradient.directions]
        finished = Finished(run.ok, run.x, run.readings, blocks, places)
        inputs = [self._input_of.get(k, -1) for k in directions]
        return [each(finished, self._values_for(each, point), inputs) for each in self._readers]

    def _values_for(self, reader: Reader, point: Point) -> dict[int, Value]:
        positions = {k: self._position_of[k] for k in reader.parameters if k in self._position_of}
        return {
            k: point[position][:, None] if position in point else self._model.columns[position]
            for k, position in positions.items()
        }

    def _in_halves(
        self, point: Point, count: int, accuracy: Accuracy, directions: Sequence[int]
    ) -> list[Arguments]:
        if count == 1:
            return [each.of_a_failure(len(directions)) for each in self._readers]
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
