"""A family's values as users give them: arrays, sparse matrices, mappings and labelled data."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from nsfd._base.errors import ModelError, clip
from nsfd._base.labelled import Axis, axes_of, holds_only_members, sample_column, with_axes
from nsfd._base.names import canonical
from nsfd._base.values import MAX_BATCH_AXES, Array, Value, common_shape, real_array
from nsfd._structure.strata import Dimension, Family, Position


def is_sparse(given: object) -> bool:
    return hasattr(given, "tocoo")


def label_text(label: object) -> str:
    """1.0, as a column of a file may have it, is the label 1."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        label = int(label)
    return canonical(str(label).strip())


def unstacked(given: Any, rank: int) -> Any:
    """A Series over two levels as a table, and a table of one column as the vector that is due."""
    if not hasattr(given, "iloc"):
        return given
    if rank == 1 and given.shape[1:] == (1,) and len(given) > 1:
        return given.iloc[:, 0]
    if given.ndim == 1 and given.index.nlevels == 2:
        if not given.index.is_unique:
            pair = given.index[given.index.duplicated()][0]
            raise ModelError(f"a Series has the labels {pair} more than once. Give each pair once.")
        rows, columns = (given.index.unique(level) for level in (0, 1))
        return given.unstack().loc[rows, columns]
    return given


def _order(axis: Axis, dimension: Dimension) -> list[int] | None:
    """Where the axis has each label of the dimension; None unless it has just those."""
    if axis.labels is None or axis.length != len(dimension):
        return None
    places = {label_text(label): k for k, label in enumerate(axis.labels)}
    return [places[x] for x in dimension.labels] if places.keys() == {*dimension.labels} else None


def _mismatch(labels: Iterable[object], dimension: Dimension, what: str) -> ModelError:
    given = Counter(map(label_text, labels))
    faults = {
        "lacks": [label for label in dimension.labels if label not in given],
        "has the unknown": [label for label in given if label not in dimension.positions],
        "repeats": [label for label, count in given.items() if count > 1],
    }
    listed = " and ".join(
        f"{verb} {clip(', '.join(each), 60)}" for verb, each in faults.items() if each
    )
    cure = "Give each label once, or pass a plain array to go by position."
    if not faults["has the unknown"] and not faults["repeats"]:
        cure += f" One entry is named as in 'X[{dimension.quoted[0]}]'."
    elif dimension.is_numeric:
        cure += f" For labels of your own, pass strata={{'{dimension.name}': [...]}}."
    elif sum("." in label for label in given) > len(given) / 2:
        cure += " If its file has no header, read it with header=None."
    return ModelError(
        f"the labels of {what} are not those of {dimension.describe()}: it {listed}. {cure}"
    )


def _strata_axes(axes: Sequence[Axis | None], family: Family) -> list[int]:
    """For each dimension, the axis that holds it: by its name, by its labels, or else in order
    among the last. Of a square array, the first such axis holds the rows."""
    chosen: dict[int, int] = {}
    tests: list[Callable[[Axis, Dimension], bool]] = [
        lambda axis, dimension: (
            axis.name == dimension.name and family.dimensions.count(dimension) == 1
        ),
        lambda axis, dimension: not axis.is_numbered and _order(axis, dimension) is not None,
        lambda axis, dimension: True,
    ]
    for fits in tests:
        for k, dimension in reversed(list(enumerate(family.dimensions))):
            free = (a for a in reversed(range(len(axes))) if a not in chosen.values())
            found = (a for a in free if fits(axes[a] or Axis(None, None, 1, False), dimension))
            if k not in chosen and (axis := next(found, None)) is not None:
                chosen[k] = axis
    return [chosen[k] for k in range(len(family.dimensions))]


def _by_labels(
    array: Array, axes: Sequence[Axis | None], family: Family, what: str
) -> tuple[Array, tuple[Axis | None, ...]]:
    places = _strata_axes(axes, family)
    orders: dict[int, list[int]] = {}
    for place, dimension in zip(places, family.dimensions, strict=True):
        axis = axes[place]
        if axis and (order := _order(axis, dimension)) is not None:
            orders[place] = order
        elif axis and not axis.is_numbered:
            raise _mismatch(axis.labels, dimension, what)
    for place, dimension in zip(places, family.dimensions, strict=True):
        # A square table with a header alone has its rows in the order of its columns.
        alike = (p for p, d in zip(places, family.dimensions, strict=True) if d is dimension)
        order = next((orders[p] for p in (place, *alike) if p in orders), None)
        if order and array.shape[place] == len(order):
            array = array.take(order, axis=place)
    batch = [k for k in range(array.ndim) if k not in places]
    return array.transpose(*batch, *places), tuple(axes[k] for k in batch)


def _rank(given: Any) -> int:
    """The number of its axes, by the first item at each depth."""
    depth = 0
    while isinstance(given, Mapping | Sequence) and not isinstance(given, str) and depth < 64:
        if is_sparse(given):
            break
        items = given.values() if isinstance(given, Mapping) else given
        given, depth = next(iter(items), 0), depth + 1
    levels = getattr(getattr(given, "index", None), "nlevels", 1)
    return int(depth + levels - 1 + getattr(given, "ndim", 0))


def _has_labels(given: Any, depth: int = 0) -> bool:
    """Whether it, or anything that a list holds, is more than plain numbers."""
    if isinstance(given, list | tuple):
        items = (item for item in given if not isinstance(item, float | int))
        return depth < MAX_BATCH_AXES and any(_has_labels(item, depth + 1) for item in items)
    return isinstance(given, Mapping) or is_sparse(given) or bool(axes_of(given))


def _stacked(parts: Iterable[Any], family: Family, what: str, axis: int) -> Array:
    """Each part has the strata of `family`. An `axis` below 0 is counted back from those."""
    arranged = [_arranged(part, family, what) for part in parts]
    if any(any(axes) for _, axes in arranged):
        raise ModelError(
            f"{what} holds parts with labels for a batch. Join them in one DataArray or "
            "DataFrame, which aligns them."
        )
    shape = common_shape({f"part {k} of {what}": a.shape for k, (a, _) in enumerate(arranged)})
    arrays = [np.broadcast_to(array, shape) for array, _ in arranged]
    return np.stack(arrays, axis - len(family.shape) if axis < 0 else axis)


def _arranged(given: Any, family: Family, what: str) -> tuple[Array, tuple[Axis | None, ...]]:
    """With the strata last and in the model's order, and the labels of the axes before them."""
    rank, rest = len(family.shape), replace(family, dimensions=family.dimensions[1:])
    if is_sparse(given):
        given = given.toarray()
    elif rank and isinstance(given, Mapping):
        dimension = family.dimensions[0]
        by_label = {label_text(label): value for label, value in given.items()}
        if by_label.keys() != {*dimension.labels} or len(by_label) < len(given):
            raise _mismatch(given, dimension, what)
        given = _stacked((by_label[label] for label in dimension.labels), rest, what, -1)
    elif rank and isinstance(given, list | tuple) and _has_labels(given):
        is_batch = _rank(given) > rank
        given = _stacked(given, family if is_batch else rest, what, 0 if is_batch else -1)
    given = unstacked(given, rank)
    if hasattr(given, "columns") and str(next(iter(given.columns), "")).startswith("Unnamed: 0"):
        raise ModelError(
            f"{what} has a column 'Unnamed: 0'. If that holds the labels, read its file with "
            "index_col=0."
        )
    array, axes = real_array(given, what, ModelError), axes_of(given)
    if not array.ndim or not rank or holds_only_members(given):
        spread = array.reshape(*array.shape, *[1] * rank) if array.ndim else array
        return np.broadcast_to(spread, (*array.shape, *family.shape)), axes
    if axes and array.ndim >= rank:
        array, axes = _by_labels(array, axes, family, what)
    _require_shape(array.shape, family, what)
    return array, axes


def _require_shape(shape: tuple[int, ...], family: Family, what: str) -> None:
    if shape[-len(family.shape) :] != family.shape:
        axes = "axis" if len(family.shape) == 1 else f"{len(family.shape)} axes"
        raise ModelError(
            f"{what} has shape {shape}, but its last {axes} must be {family.shape}, for "
            f"{family.describe()}. Any axes before that make a batch."
        )


def sparse_entries(given: Any, family: Family, what: str) -> dict[Position, float]:
    _require_shape(tuple(given.shape), family, what)
    matrix = given.tocoo(copy=True)
    matrix.sum_duplicates()
    places = zip(*(axis.tolist() for axis in matrix.coords), strict=True)
    return dict(
        sorted(zip(places, real_array(matrix.data, what, ModelError).tolist(), strict=True))
    )


def outside_the_pattern(family: Family, entry: str) -> ModelError:
    return ModelError(
        f"'{family.name}' is sparse, and has no entry {entry}. Build the "
        "model again with a matrix that has it."
    )


def _in_pattern(array: Array, family: Family) -> Array:
    assert family.pattern is not None
    used = array.reshape(-1, *family.shape).any(axis=0)
    for position in map(tuple, np.argwhere(used).tolist()):
        if position not in family.pattern:
            raise outside_the_pattern(family, family.entry_name(position))
    places = np.array(list(family.pattern), dtype=np.intp).reshape(-1, len(family.shape))
    return np.asarray(array[(..., *places.T)])


def check_entries(entries: Array, family: Family, may_be_negative: bool) -> None:
    wrong = ~np.isfinite(entries) if may_be_negative else ~(np.isfinite(entries) & (entries >= 0))
    if not wrong.any():
        return
    *member, offset = np.unravel_index(wrong.argmax(), wrong.shape)
    value = float(entries[(*member, offset)])
    name = family.entry_name(next(islice(family.positions(), int(offset), None)))
    title = f"the initial value of {name}" if family.kind == "compartment" else name
    where = f" in member {tuple(map(int, member))} of the batch" if member else ""
    if math.isfinite(value):
        cure = "Entries are amounts or rates: put a sign in the formula, or declare 'signed:'."
        if family.kind == "compartment":
            cure = f"A compartment holds an amount, unless the text has 'signed: {family.name}'."
        raise ModelError(f"{title} is negative ({value:g}){where}. {cure}")
    kind = "NaN" if math.isnan(value) else "infinite"
    raise ModelError(f"{title} is {kind}{where}. Give a finite number.")


def table_column(column: Any, family: Family) -> Any:
    """A table's rows are members, unless they have the labels of the strata."""
    (rows,) = axes_of(column)
    assert rows
    if not rows.is_numbered:
        labels = (x for index in getattr(rows.labels, "levels", [rows.labels]) for x in index)
        if any(label_text(x) in each.positions for x in labels for each in family.dimensions):
            return column
    elif family.shape == (rows.length,):
        raise ModelError(
            f"the table has as many rows as '{family.name}' has strata, {family.describe()}, so "
            "they could be either. For members, pass nsfd.samples(table, table.columns); for "
            "strata, pass dict(table)."
        )
    return sample_column(with_axes(real_array(column, f"'{family.name}'", ModelError), (rows,)))


def entries_of(given: Any, family: Family, what: str, may_be_negative: bool) -> list[Value]:
    """One value for each entry: a float, or an array over the batch. One number serves for all the
    strata, and so does each value of a grid's axis."""
    axes: tuple[Axis | None, ...] = ()
    in_grid = getattr(given, "in_grid", False) is True
    if is_sparse(given) and family.pattern is not None:
        entries = np.zeros(family.count)
        for position, value in sparse_entries(given, family, what).items():
            if (offset := family.offset_of(position)) is not None:
                entries[offset] = value
            elif value:
                raise outside_the_pattern(family, family.entry_name(position))
    elif holds_only_members(given) or not _rank(given):
        array, axes = real_array(given, what, ModelError), axes_of(given)
        entries = np.broadcast_to(array[..., None], (*array.shape, family.count))
    else:
        array, axes = _arranged(given, family, what)
        if family.pattern is None:
            entries = array.reshape(*array.shape[: -len(family.shape)], family.count)
        else:
            entries = _in_pattern(array, family)
    check_entries(entries, family, may_be_negative)
    if entries.ndim == 1:
        return [*entries.tolist()]
    return [with_axes(column, axes, in_grid) for column in np.moveaxis(entries, -1, 0).copy()]
