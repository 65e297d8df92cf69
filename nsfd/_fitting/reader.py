"""The arguments of one series' distribution, and their derivatives, from a finished run."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsfd._base.values import Array, Value
from nsfd._compile.outputs import OutputTangents, output_evaluator
from nsfd._compile.tracking import parts_of
from nsfd._expressions.expression import nodes_in, parameters_in
from nsfd._fitting.formulas import Inputs
from nsfd._fitting.series import Series
from nsfd._solver.jobs import Request


class Arguments(NamedTuple):
    """By member, datum and argument. The `tangents` have the directions before the last of
    those."""

    values: Array
    tangents: Array | None


class Finished(NamedTuple):
    """The arrays are by member and time. `blocks` are the tangents in some of the directions that
    are wanted: those at the `places`."""

    ok: NDArray[np.bool_]
    rows: Array
    readings: Array | None
    blocks: Array | None
    places: list[int]


class Reader:
    """For runs of this request, whose outputs are at these times."""

    def __init__(self, inputs: Inputs, series: Series, request: Request, times: Array):
        self._structure, self._series, self._start = inputs.structure, series, request.span[0]
        self._evaluate = output_evaluator(inputs.structure, series.arguments)
        self.parameters = sorted(parameters_in(series.arguments))
        self._states = [node.index for node in nodes_in(series.arguments) if node.op == "state"]
        self._at, self._since = (
            np.searchsorted(times, each) for each in (series.times, series.since)
        )
        self._is_later = np.isfinite(series.since).astype(float)
        groups = {k: inputs.flows[k] for k in self.parameters if k in inputs.flows}
        size, parts = len(inputs.model.compartments), parts_of(groups.values(), request.tracked)
        self._rows_of_flows = {
            k: np.array(own, np.intp) + size for k, own in zip(groups, parts or (), strict=True)
        }
        two_way, is_adaptive = set(inputs.model.two_way), request.h is None
        self._never_negative = {
            k for k, group in groups.items() if is_adaptive and two_way.isdisjoint(group)
        }

    @cached_property
    def _differentiate(self) -> OutputTangents:
        return OutputTangents(self._structure, self._series.arguments)

    def _amount(self, rows: Array, flow: int) -> Array:
        """What has moved since the row before. `rows` may be blocks of tangents."""
        own = self._rows_of_flows[flow]
        total = rows[..., own[0]] if len(own) == 1 else rows[..., own].sum(axis=-1)
        is_later = self._is_later.reshape(-1, *[1] * (total.ndim - 2))
        return np.asarray(total[:, self._at] - is_later * total[:, self._since])

    def _columns(
        self, run: Finished, given: Mapping[int, Value]
    ) -> tuple[list[Value], dict[int, Array]]:
        """With the sign by which each flow's amount was multiplied, where that is not 1."""
        parameters: list[Value] = [0.0] * len(self._structure.parameters)
        signs: dict[int, Array] = {}
        for k, value in {**given, **self._series.covariates}.items():
            parameters[k] = value
        for k in self._rows_of_flows:
            parameters[k] = amount = self._amount(run.rows, k)
            # A flow that has all but stopped is 0 within the solver's error, on either side.
            if k in self._never_negative and (amount < 0).any():
                signs[k], parameters[k] = np.where(amount < 0, -1.0, 1.0)[..., None], np.abs(amount)
        states: list[Value] = [0.0] * len(self._structure.compartments)
        for i in self._states:
            states[i] = run.rows[:, self._at, i]
        readings = () if run.readings is None else np.moveaxis(run.readings[:, self._at], -1, 0)
        return [*parameters, *readings, self._start, *states, self._series.times], signs

    def __call__(
        self, run: Finished, given: Mapping[int, Value], directions: Sequence[int]
    ) -> Arguments:
        """`given` has the parameters' values, and `directions` their inputs, or -1 for an initial
        value."""
        shape, blocks = (len(run.ok), len(self._series.times), len(directions)), run.blocks
        columns, signs = self._columns(run, given)
        values = self._evaluate(columns, shape[:2])
        values[~run.ok] = np.nan
        if not directions:
            return Arguments(values, None)

        def in_all_directions(own: Array) -> Array:
            if len(run.places) == len(directions):
                return own
            padded = np.zeros(shape)
            padded[..., run.places] = own
            return padded

        tangents: list[Value] = [
            in_all_directions(self._amount(blocks, k) * signs.get(k, 1.0))
            if k in self._rows_of_flows and blocks is not None
            else np.equal(directions, k).astype(float)
            for k in self.parameters
        ]
        tangents += (
            0.0 if blocks is None else in_all_directions(blocks[..., row][:, self._at])
            for row in self._differentiate.rows
        )
        columns = [each if type(each) is float else np.asarray(each)[..., None] for each in columns]
        return Arguments(values, self._differentiate(columns, tangents, shape))

    def of_a_failure(self, directions: int) -> Arguments:
        """For one member."""
        data, count = len(self._series.times), len(self._series.arguments)
        tangents = np.full((1, data, directions, count), np.nan) if directions else None
        return Arguments(np.full((1, data, count), np.nan), tangents)
