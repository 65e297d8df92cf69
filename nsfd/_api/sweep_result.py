"""The result of `sweep`, and its pictures."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, cast

import numpy as np

from nsfd._api.model import Model
from nsfd._api.solution import MOST_STRATA_AS_LINES
from nsfd._base.errors import ModelError, clip, suggestion, warn_of
from nsfd._base.html import table
from nsfd._base.inputs import grid as grid_of
from nsfd._base.inputs import require_result
from nsfd._base.values import Array, Value
from nsfd._drawing.reports import draw_heatmap, draw_response, draw_threshold
from nsfd._drawing.runs import draw_strata
from nsfd._drawing.style import Axes, label
from nsfd._solver.batch import Batch
from nsfd._solver.faults import reasons
from nsfd._solver.labels import Labels, Stratified
from nsfd._sweep.sweep import Summaries

# Points along each axis for the line R0 = 1. Each is an eigenvalue problem of the strata's size.
_MOST_FOR_CONTOUR, _MOST_WITH_STRATA = 200, 20


class Sweep(Mapping[str, Any]):
    """The summaries that `sweep` returns, as a mapping by output.

    `res["max(I)"]` has the shape `(*batch, *strata)`, and is NaN where a member failed. "R0" does
    not depend on the run, and is NaN only where there is none.

    Attributes:
        model: the model that was swept.
        inputs: the arrays that were given, by name. An initial value is named as in "I(0)". A
            stratified name has the strata as its last axes, unless it is an axis of a grid.
        ok: whether each member finished.
        reason: why each member failed, or "" where it did not.
        stats: the "scheme", its "h" or "rtol", the "backend", the number of "chunks", and how many
            of those were "resumed" from a checkpoint.
    """

    __module__ = "nsfd"
    __eq__, __hash__ = object.__eq__, object.__hash__  # arrays have no one truth value

    def __init__(self, model: Model, summaries: Summaries):
        self.model = model
        self.ok = summaries.ok[()]
        self.stats = summaries.stats
        self._batch = summaries.batch
        self._labels = Labels(summaries.batch)
        self._values = summaries.values
        self._faults = summaries.faults
        self._times = summaries.times
        self._r0 = summaries.r0

    @cached_property
    def inputs(self) -> dict[str, Array]:
        return {each.name: self._batch.as_given(each) for each in self._batch.inputs}

    @property
    def reason(self) -> Any:
        return reasons(self._batch.model.structure, self.ok, np.concatenate(self._faults))

    def __getitem__(self, name: str) -> Value:
        return self._output(name).array[()]

    def _output(self, name: str) -> Stratified:
        if name not in self._values:
            spellings = {"".join(known.split()): known for known in self._values}
            if (name := spellings.get("".join(str(name).split()), name)) not in self._values:
                raise KeyError(
                    f"the sweep has no output {clip(repr(name), 60)}."
                    f"{suggestion(str(name), self._values)} It has: "
                    f"{clip(', '.join(self._values))}."
                )
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def _with_dates(self) -> dict[str, Stratified]:
        calendar = self._batch.model.structure.calendar
        return {
            name: value._replace(array=cast(Array, calendar.dates(value.array)))
            if calendar and name in self._times
            else value
            for name, value in self._values.items()
        }

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each member and stratum: its inputs, its outputs and `ok`.

        In a model with a `start:` line, the outputs that are times are dates.
        """
        return self._labels.to_pandas(self._with_dates(), self.ok)

    def to_xarray(self) -> Any:
        """A Dataset of the outputs and `ok`. A grid's axes are named after their parameters."""
        return self._labels.to_xarray(self._with_dates(), self.ok)

    def plot(self, output: str | None = None, **options: Any) -> Any:
        """Draw an `output`, and return the axes. `options` go to `nsfd.plot.heatmap` for a grid of
        two inputs, and otherwise to `nsfd.plot.response`.
        """
        return (response if np.squeeze(self.ok).ndim == 1 else heatmap)(self, output, **options)

    def _repr_html_(self) -> str:
        def row(name: str, values: Array) -> list[object]:
            known = values[~np.isnan(values)]
            if not known.size:
                return [name]
            if calendar and known.dtype.kind == "M":
                days = calendar.days(known)
                return [name, *map(calendar.text, (days.min(), days.mean(), days.max()))]
            return [name, known.min(), known.mean(), known.max()]

        calendar = self._batch.model.structure.calendar
        outputs = {name: value.array for name, value in self._with_dates().items()}
        rows = (row(*pair) for pair in [*outputs.items(), *self.inputs.items()])
        return table(repr(self)[6:-1], ["output or input", "lowest", "mean", "highest"], rows)

    def __repr__(self) -> str:
        failed = sum(map(len, self._faults))
        return (
            f"<nsfd.Sweep of {clip(', '.join(self._values), 80)}: batch {self.ok.shape}"
            f"{f', {failed:,} failed' if failed else ''}>"
        )


def _add_threshold(ax: Axes, batch: Batch, grid: Mapping[str, Array]) -> None:
    """Where R0 is defined, and crosses 1. It is computed on a coarser grid."""
    from nsfd._analysis.threshold.before_events import before_events
    from nsfd._analysis.threshold.reproduction import reproduction_numbers

    if any(name.endswith("(0)") for name in grid):
        return
    model = before_events(batch.model)
    fixed = {
        name: float(np.ravel(value)[0])
        for name, value, own in zip(model.column_names, batch.columns, model.columns, strict=True)
        if name not in grid and value is not own and np.isfinite(value).all()
    }
    # An entry that is fixed by its own name overrides the axis of its array.
    exceptions = {
        name: value
        for name, value in zip(model.column_names, batch.columns, strict=True)
        if name.partition("[")[0] in grid and isinstance(value, float)
    }
    most = _MOST_WITH_STRATA if model.structure.strata else _MOST_FOR_CONTOUR

    def coarse(values: Array) -> Array:
        chosen = np.linspace(0, len(values) - 1, most).round().astype(int)
        return np.take(values, np.unique(chosen))

    (x_name, x), (y_name, y) = ((name, coarse(values)) for name, values in grid.items())
    with suppress(ModelError):
        params = grid_of(**{y_name: y, x_name: x})
        numbers = reproduction_numbers(model.replace(fixed), params | exceptions, raises=False)
        warn_of(numbers.doubts)
        draw_threshold(ax, x, y, np.broadcast_to(numbers.r0, (len(y), len(x))))


def heatmap(
    result: Sweep, output: str | None = None, *, log: bool = False, ax: Axes | None = None
) -> Axes:
    """One output of a sweep over a grid of two inputs, the first of which runs across.

    The line R0 = 1 is drawn if R0 is an output, or if both inputs are parameters and the model has
    one. Failed members are grey.

    Args:
        result: a result of `sweep`.
        output: the output to draw. By default it is the first.
        log: whether the values have a logarithmic scale.
        ax: the axes to draw on. By default a new figure is made.
    """
    require_result(result, Sweep, "sweep")
    output = next(iter(result)) if output is None else output
    if dimensions := result._output(output).dimensions:
        raise ValueError(
            f"'{output}' has a value for each stratum of {dimensions[0].describe()}, and a heat "
            "map shows one. Sweep a total such as 'max(sum(I))', or one stratum."
        )
    inputs = result._labels.inputs
    values, shape = np.squeeze(result[output]), result.ok.shape
    names = [
        name for name, length in zip(result._labels.dimensions(), shape, strict=True) if length != 1
    ]
    if len(names) != 2 or not set(names) <= inputs.keys() or not values.size:
        raise ValueError(
            "a heat map needs a sweep over nsfd.grid of two inputs, and this one has the axes "
            f"{names}."
        )
    orders = {name: np.argsort(inputs[name].ravel()) for name in names}
    grid = {name: inputs[name].ravel()[order] for name, order in orders.items()}
    ax = draw_heatmap(grid, output, values[np.ix_(*orders.values())], log, ax)
    if result._r0 is None:
        _add_threshold(ax, result._batch, grid)
    else:
        x, y = grid.values()
        draw_threshold(ax, x, y, np.squeeze(result[result._r0])[np.ix_(*orders.values())].T)
    return ax


def response(
    result: Sweep,
    output: str | None = None,
    name: str | None = None,
    *,
    log: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """One output of a sweep against one input: a line if no other varies, and else a point for each
    member. Each stratum of the output has its own, or with more than 12 a row of a heat map.

    Arrays that were swept count as 0, 1, 2, ...

    Args:
        result: a result of `sweep`.
        output: the output to draw. By default it is the first.
        name: the input. It may be left out if only one varies.
        log: whether the values have a logarithmic scale.
        ax: the axes to draw on. By default a new figure is made.
    """
    require_result(result, Sweep, "sweep")
    output = next(iter(result)) if output is None else output
    inputs = dict(result._labels.inputs)
    for each in result._labels.arrays.values():
        shape = each.shape(result._batch.columns)
        inputs[each.name] = np.arange(math.prod(shape), dtype=float).reshape(shape)
    varied = [each for each, values in inputs.items() if values.size > 1]
    varied.sort(key=result._labels.axes_of().__getitem__)
    if (name := name or next(iter(varied), "")) not in inputs:
        raise ValueError(
            f"the sweep does not vary '{name}'. It varies: {clip(', '.join(varied)) or 'nothing'}."
        )
    x, value = np.broadcast_to(inputs[name], result.ok.shape).ravel(), result._output(output)
    title = f"number of the array {name}" if name in result._labels.arrays else name
    if len(curves := value.by_stratum(output)) <= MOST_STRATA_AS_LINES:
        shown = result._with_dates().get(output, value).by_stratum(output)
        flat = {stratum: np.ravel(y) for stratum, y in shown.items()}
        return draw_response(x, flat, (title, output), len(varied) == 1, log, ax)
    if len(varied) != 1:
        raise ValueError(
            f"'{output}' has {len(curves):,} strata, which can be drawn only if one input varies. "
            "Sweep a total such as 'max(sum(I))', or one stratum."
        )
    order = np.argsort(x)
    rows = value.flat().reshape(len(x), -1)[order]
    return draw_strata((label(title), x[order]), value.dimensions, output, rows, log, ax, {})
