"""The data of one column and stratum, checked against what they observe."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from nsfd._base.errors import clip, warn
from nsfd._base.instants import SAME_INSTANT
from nsfd._base.values import Array
from nsfd._expressions.expression import Expr, parameters_in
from nsfd._fitting.data import Rows, Table
from nsfd._fitting.distributions import DISTRIBUTIONS, Distribution
from nsfd._fitting.formulas import Inputs, Observation
from nsfd._structure.strata import Dimension


class Series(NamedTuple):
    """The arrays have an entry for each datum, in the order of time. A flow counts from `since`,
    which is -inf for the start. `covariates` are the other columns, by their input."""

    name: str
    distribution: Distribution
    arguments: tuple[Expr, ...]
    times: Array
    since: Array
    values: Array
    covariates: dict[int, Array]
    has_flows: bool


class _Source(NamedTuple):
    """Where a series stands in the table."""

    name: str
    column: Any
    rows: Rows
    part: int | None = None


def _label_text(cell: object) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()


def _rows_by_stratum(
    table: Table, dimensions: tuple[Dimension, ...]
) -> dict[tuple[str, ...], Rows]:
    """Of a table that has a column of labels for each dimension."""
    labels = [[*map(_label_text, table.cells(each.name).tolist())] for each in dimensions]
    for dimension, own in zip(dimensions, labels, strict=True):
        for row in (row for row, label in enumerate(own) if label not in dimension.positions):
            raise ValueError(
                f"{table.place(dimension.name)(row)} has '{clip(own[row], 40)}', which is no "
                f"stratum of {dimension.describe()}. Correct it, or drop that row."
            )
    rows: dict[tuple[str, ...], list[int]] = {}
    for row, stratum in enumerate(zip(*labels, strict=True)):
        rows.setdefault(stratum, []).append(row)
    return {stratum: np.array(own) for stratum, own in rows.items()}


def _sources(table: Table, key: Any, dimensions: tuple[Dimension, ...]) -> Iterator[_Source | None]:
    """One for each stratum, or None where the table lacks that."""
    every_row = np.arange(len(table.times))
    if not dimensions:
        yield _Source(key, key, every_row)
        return
    strata = [*itertools.product(*(each.labels for each in dimensions))]
    names = [f"{key}[{','.join(labels)}]" for labels in strata]
    shape = table.cells(key).shape[1:] if key in table else None
    if shape == tuple(map(len, dimensions)):
        yield from (_Source(name, key, every_row, k) for k, name in enumerate(names))
    elif shape == () and all(each.name in table for each in dimensions):
        rows = _rows_by_stratum(table, dimensions)
        for name, labels in zip(names, strata, strict=True):
            yield _Source(name, key, rows[labels]) if labels in rows else None
    else:
        for name, labels in zip(names, strata, strict=True):
            spellings = [name, *(mark.join([str(key), *labels]) for mark in "_. ")]
            if (column := next((each for each in spellings if each in table), None)) is None:
                raise ValueError(
                    f"'{key}' observes each stratum of {dimensions[0].describe()}, but data has no "
                    f"column '{name}'. Give each stratum one, or give data a column "
                    f"'{dimensions[0].name}' of labels. For a total, write sum(...)."
                )
            yield _Source(column, column, every_row)


def _in_order(table: Table, source: _Source, values: Array, start: float) -> tuple[Rows, Array]:
    """The positions, among the source's rows, of those with a time from the start on; and those
    times. Any other row must be empty."""
    times, place = table.times[source.rows], table.place(source.column)
    is_given = ~np.isnan(values)
    for k in np.flatnonzero(is_given & ~np.isfinite(times))[:1]:
        raise ValueError(
            f"{place(source.rows[k])} has a value, but no time. Give one, or drop that row."
        )
    times = np.where(np.abs(times - start) <= SAME_INSTANT * abs(start), start, times)
    for k in np.flatnonzero(is_given & (times < start))[:1]:
        raise ValueError(
            f"{place(source.rows[k])} is before t0, where the model starts. Give an earlier t0, or "
            "drop that row."
        )
    kept = np.flatnonzero(np.isfinite(times) & (times >= start))
    kept = kept[times[kept].argsort(kind="stable")]
    return kept, times[kept]


def _require_one_stratum(
    inputs: Inputs, table: Table, source: _Source, rows: Rows, own: tuple[Dimension, ...]
) -> None:
    """Rows of several strata would pass for repeats of one."""
    for name, dimension in inputs.model.strata.dimensions.items() if inputs.model.strata else ():
        if name in table and dimension not in own and table.cells(name).shape == table.times.shape:
            labels = {*map(_label_text, table.cells(name)[rows].tolist())}
            if len(labels & dimension.positions.keys()) > 1:
                raise ValueError(
                    f"the column '{source.column}' has rows for several strata of {name}, but what "
                    "it observes has one value for them all. Observe each stratum, as in "
                    "poisson(I), or keep only the rows that you mean."
                )


def _check_flow(table: Table, column: Any, rows: Rows, times: Array) -> None:
    for k in np.flatnonzero(np.diff(times) == 0)[:1]:
        raise ValueError(
            f"{table.place(column)(rows[k + 1])} has the same time as row {rows[k]}. A flow counts "
            "from the row before, so give each time once, with its total."
        )


def _check_values(table: Table, column: Any, rows: Rows, series: Series) -> None:
    is_outside, taken = series.distribution.outside(series.values)
    for k in np.flatnonzero(is_outside)[:1]:
        raise ValueError(
            f"{table.place(column)(rows[k])} has {series.values[k]:g}, but its distribution takes "
            f"only {taken}. Correct it, leave the cell empty, or choose another distribution."
        )
    if series.distribution is DISTRIBUTIONS["binomial"]:
        n = series.arguments[1]
        trials = series.covariates.get(n.index) if n.op == "parameter" else n.value
        for k in np.flatnonzero(series.values > trials)[:1] if trials is not None else ():
            raise ValueError(
                f"{table.place(column)(rows[k])} has {series.values[k]:g}, which is more than its "
                "number of trials. Correct one of them."
            )


def _covariate(table: Table, name: str, rows: Rows, user: str) -> Array:
    values = table.numbers(name, rows)
    for k in np.flatnonzero(np.isnan(values))[:1]:
        raise ValueError(
            f"{table.place(name)(rows[k])} is empty, but '{user}' needs it there. Fill it in, or "
            "empty that cell too."
        )
    return values


def _series(
    inputs: Inputs,
    table: Table,
    source: _Source,
    distribution: Distribution,
    arguments: tuple[Expr, ...],
    dimensions: tuple[Dimension, ...],
    start: float,
) -> Series:
    values = table.numbers(source.column, source.rows, source.part)
    _require_one_stratum(inputs, table, source, source.rows[~np.isnan(values)], dimensions)
    kept, all_times = _in_order(table, source, values, start)
    is_used, used = ~np.isnan(values[kept]), parameters_in(arguments)
    if has_flows := not used.isdisjoint(inputs.flows):
        _check_flow(table, source.column, source.rows[kept][is_used], all_times[is_used])
        for k in np.flatnonzero(is_used & (all_times == start) & (values[kept] != 0)):
            is_used[k] = False
            warn(
                f"{table.place(source.column)(source.rows[kept[k]])} is left out: it is at t0, "
                "when no flow has moved anything. To use it, give a t0 that is one interval "
                "earlier."
            )
    rows, times = source.rows[kept][is_used], all_times[is_used]
    series = Series(
        source.name,
        distribution,
        arguments,
        times,
        since_before(all_times, times),
        values[kept][is_used],
        {
            k: _covariate(table, name, rows, source.name)
            for k, name in inputs.columns.items()
            if k in used
        },
        has_flows,
    )
    _check_values(table, source.column, rows, series)
    return series


def since_before(all_times: Array, times: Array) -> Array:
    """For each of the times, the last of all that is before it; -inf if there is none."""
    return np.insert(all_times, 0, -np.inf)[np.searchsorted(all_times, times)]


def series_of(
    inputs: Inputs, table: Table, key: Any, observation: Observation, start: float
) -> list[Series]:
    sources = _sources(table, key, observation.dimensions)
    found = [
        _series(
            inputs,
            table,
            source,
            observation.distribution,
            arguments,
            observation.dimensions,
            start,
        )
        for source, arguments in zip(sources, observation.arguments, strict=True)
        if source
    ]
    if not any(len(each.times) for each in found):
        raise ValueError(f"the column '{key}' has no values. Leave it out of observe.")
    return [each for each in found if len(each.times)]
