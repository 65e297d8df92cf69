"""Pairing labelled inputs by their labels and the names of their dimensions, never by position."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from nsfd._base.errors import ModelError, clip, warn
from nsfd._base.labelled import Axis, LabelledArray, axes_of, with_axes
from nsfd._base.names import canonical
from nsfd._base.values import Array, Value, common_shape, finite_value, real_array

_PLAIN = frozenset((float, int, list, np.float64, np.ndarray))
_BY_POSITION = "To pair them by position, pass plain arrays, as .to_numpy() gives."


def _listed(labels: Iterable[object]) -> str:
    return clip(", ".join(repr(label) for label, _ in zip(labels, range(20), strict=False)), 80)


def warn_of_time(parameters: Mapping[str, Value]) -> None:
    """An axis that is named after one of these parameters, such as `day`, holds values of that."""
    for name, value in parameters.items():
        if any(axis and axis.name not in parameters and axis.is_time for axis in axes_of(value)):
            warn(
                f"'{name}' is indexed by time, but each of its values makes a member of the batch, "
                "in which it is constant. For a parameter that varies in time, use interp or steps "
                "in the model's text. If a batch is meant, pass .to_numpy()."
            )
            return


def warn_of_unset(table: Any, values: Iterable[Value], unset: Collection[str]) -> None:
    """Labels that look like a parameter's values set nothing, yet the results would show them."""
    indexes = [axis.labels for value in values for axis in axes_of(value) if axis]
    levels = [level for index in indexes for level in getattr(index, "levels", [index])]
    if hasattr(table, "data_vars"):
        levels += table.coords.values()
    for level in levels:
        if level is not None and level.name in unset and level.dtype.kind in "iuf":
            warn(
                f"'{level.name}' is an index or a coordinate, so it only labels the batch, and the "
                "parameter of that name keeps the model's value. To vary it, give it by name in "
                "params too, and otherwise rename the labels."
            )
            return


def _comparable(labels: Any, reference: Any) -> Any:
    """With the levels of a MultiIndex in the order that the reference has them."""
    names = list(reference.names)
    if len(set(names)) == labels.nlevels > 1 and set(labels.names) == set(names):
        return labels.reorder_levels(names)
    return labels


def _same_labels(axis: Axis, other: Axis) -> bool:
    if axis.labels is None or other.labels is None:
        return False
    return set(_comparable(axis.labels, other.labels)) == set(other.labels)


def _order(axis: Axis, name: str, reference: Axis, owner: str) -> Any:
    """The positions in `axis` of the reference's labels, or None if they are in place."""
    if axis.labels is None or reference.labels is None:
        if axis.length != reference.length:
            raise ModelError(
                f"the dimension '{reference.name or axis.name}' has length {reference.length} in "
                f"'{owner}' and {axis.length} in '{name}'. Give it one length, or two names."
            )
        return None
    wanted = reference.labels
    if axis.labels.is_(wanted):  # columns of one table
        return None
    labels = _comparable(axis.labels, wanted)
    repeated = [*wanted[wanted.duplicated()], *labels[labels.duplicated()]]
    if labels.equals(wanted):
        if repeated:
            warn(
                f"'{owner}' and '{name}' have the same labels, but {repeated[0]!r} is a duplicate, "
                "so they are paired by position. Make the labels unique."
            )
        return None
    if repeated:
        raise ModelError(
            f"'{owner}' and '{name}' cannot be aligned, since the label {repeated[0]!r} is a "
            f"duplicate. Make the labels unique. {_BY_POSITION}"
        )
    places = {label: k for k, label in enumerate(labels)}
    order = [places.pop(label, None) for label in wanted]
    missing = [label for label, place in zip(wanted, order, strict=True) if place is None]
    if missing or places:
        holder, odd = (owner, missing) if missing else (name, [*places])
        raise ModelError(
            f"the labels of '{owner}' and '{name}' differ: only '{holder}' has {_listed(odd)}. "
            f"Give both the same labels, or use nsfd.grid for every combination. {_BY_POSITION}"
        )
    return order


def _place(axis: Axis, name: str, free: Mapping[int, Axis], usual: int | None) -> int | None:
    """Which of the batch's `free` dimensions this axis is, or None if it is a new one.

    A name decides. Failing that, an axis of pandas goes by its labels, as it does in pandas, and
    where those fit twice, a table's rows and columns keep their `usual` places.
    """
    for place, other in free.items():
        if axis.name is not None and axis.name == other.name:
            return place
    if axis.by_name:
        return None
    options = [place for place, other in free.items() if axis.name is None or not other.by_name]
    if len(options) < 2:
        return options[0] if options else None
    alike = [place for place in options if _same_labels(axis, free[place])]
    if len(alike) == 1:
        return alike[0]
    if usual in alike and not free[usual].by_name:
        return usual
    raise ModelError(
        f"the labels of '{name}' do not tell which dimension of the batch it lies along. Name its "
        "index after that dimension, with rename_axis."
    )


def _layout(labelled: Mapping[str, LabelledArray]) -> dict[str, list[int]]:
    """For each input, the dimensions of the batch that its axes are. The widest sets the order."""
    own = {name: [axis for axis in array.axes if axis] for name, array in labelled.items()}
    dimensions: list[Axis] = []
    layout: dict[str, list[int]] = {}
    for name in sorted(own, key=lambda name: (not own[name][0].by_name, -len(own[name]))):
        places = layout[name] = []
        for k, axis in enumerate(own[name]):
            free = {place: other for place, other in enumerate(dimensions) if place not in places}
            place = _place(axis, name, free, k if len(own[name]) > 1 else None)
            if place is None:
                place = len(dimensions)
                dimensions.append(axis)
            elif dimensions[place].name is None:
                dimensions[place] = dimensions[place]._replace(name=axis.name)
            places.append(place)
    return layout


def _is_one_grid(labelled: Mapping[str, LabelledArray]) -> bool:
    """A grid's axes meet no other labels if it is alone. Beside others, it may have only one."""
    grid = {name: array for name, array in labelled.items() if array.in_grid}
    places = {
        k - array.ndim for array in grid.values() for k, axis in enumerate(array.axes) if axis
    }
    # The entries of an array share the axis that was given for it.
    if len(grid) == len(labelled) and len(places) == len({id(each.axes) for each in grid.values()}):
        return True
    for name, array in grid.items():
        if array.ndim > 1:
            raise ModelError(
                f"the grid axis '{name}' has labels, and so have other inputs, but a grid places "
                f"its axes by position. Give DataArrays with named dimensions. {_BY_POSITION}"
            )
    return False


def align(values: Mapping[str, Value]) -> dict[str, Value]:
    """The values, laid out so that broadcasting pairs equal labels.

    The labelled dimensions are the last of the batch, each in the order of the first input that
    has it. A plain array may vary along one only if the labelled inputs agree on its positions.
    """
    labelled = {
        name: value
        for name, value in values.items()
        if isinstance(value, LabelledArray) and value.axes
    }
    if _is_one_grid(labelled):
        return dict(values)
    layout = _layout(labelled)
    count = 1 + max(map(max, layout.values()))
    references: dict[int, Axis] = {}
    owners: dict[int, str] = {}
    moved: set[int] = set()
    arrays = {}
    for name, array in labelled.items():
        places, own = layout[name], [k for k, axis in enumerate(array.axes) if axis]
        plain = np.asarray(array).reshape([array.shape[k] for k in own])
        for k, (place, axis) in enumerate(zip(places, filter(None, array.axes), strict=True)):
            reference = references.setdefault(place, axis)
            order = _order(axis, name, reference, owners.setdefault(place, name))
            if order is not None:
                plain = plain.take(order, axis=k)
            if order is not None or own[k] - array.ndim != place - count:
                moved.add(place)
            if reference.labels is None:
                reference, owners[place] = reference._replace(labels=axis.labels), name
            if reference.name is None or (axis.by_name and not reference.by_name):
                reference = reference._replace(name=axis.name, by_name=axis.by_name)
            references[place] = reference
        absent = [k for k, place in enumerate(range(min(places), count)) if place not in places]
        arrays[name] = np.expand_dims(plain.transpose(np.argsort(places)), absent)
    for name, value in values.items():
        shape = (1,) * count + np.shape(value)
        if name not in labelled and any(shape[place - count] > 1 for place in moved):
            raise ModelError(
                f"'{name}' has no labels, and the inputs that have them differ in their order or "
                "their dimensions, so its values cannot be paired. Give it labels too."
            )
    aligned = dict(values)
    for name, plain in arrays.items():
        span = range(count - plain.ndim, count)
        axes = (references[place] if place in layout[name] else None for place in span)
        aligned[name] = with_axes(plain, tuple(axes))
    return aligned


def batch_axes(aligned: Iterable[Value]) -> tuple[Axis | None, ...]:
    """The last axes of the batch that aligned values make. A grid names its own."""
    rows = [
        value.axes[::-1]
        for value in aligned
        if isinstance(value, LabelledArray) and value.axes and not value.in_grid
    ]
    return tuple(next(filter(None, column), None) for column in zip_longest(*rows))[::-1]


def _names_along(axis: Axis | None) -> list[Any] | None:
    """None for an axis that only counts its entries."""
    if axis is None or axis.labels is None:
        return None
    if axis.labels.inferred_type == "integer" and axis.labels.is_monotonic_increasing:
        return None
    return [canonical(label) if isinstance(label, str) else label for label in axis.labels]


def _positions(labels: Sequence[Any], names: Sequence[str], what: str) -> list[int]:
    places = {label: k for k, label in enumerate(labels)}
    if len(places) < len(labels):
        twice = next(label for k, label in enumerate(labels) if places[label] != k)
        raise ModelError(f"{what} has the duplicate label {twice!r}. Keep one.")
    if places.keys() != set(names):
        raise ModelError(
            f"{what} has the labels {_listed(labels)}, but needs {_listed(names)}, in any order. "
            + _BY_POSITION
        )
    return [places[name] for name in names]


def _axis_of_names(axes: Sequence[Axis | None], names: Collection[str], what: str) -> int:
    """The axis whose labels are among the names, or else the last."""
    found = [k for k, axis in enumerate(axes) if set(_names_along(axis) or ()) & set(names)]
    if len(found) > 1 and not any(axis and axis.by_name for axis in axes):
        return found[-1]  # a table has a member in each row
    if len(found) > 1:
        raise ModelError(f"two dimensions of {what} are labelled {_listed(names)}. Relabel one.")
    found += [k for k, axis in enumerate(axes) if axis and axis.name == "compartment"]
    return found[0] if found else len(axes) - 1


def split_by_name(given: Any, names: Sequence[str], what: str) -> list[tuple[Any, Any]]:
    """A labelled array's slices along the axis that holds the names. They keep the other axes."""
    axes, array = axes_of(given), real_array(given, what, ModelError)
    place = _axis_of_names(axes, names, what)
    labels = _names_along(axes[place])
    if labels is None and array.shape[place] != len(names):
        raise ModelError(
            f"{what} has shape {array.shape}, but needs an axis for {_listed(names)}: the last, "
            "or one with those labels."
        )
    others = axes[:place] + axes[place + 1 :]
    parts = (with_axes(part, others) for part in np.moveaxis(array, place, 0))
    return list(zip(names if labels is None else labels, parts, strict=True))


def _stacked(given: Any, names: Sequence[str], what: str, extra: dict[str, Value]) -> Array:
    """Values by name, stacked on a last axis. `extra` is aligned with them, in place."""
    if axes_of(given):
        items = split_by_name(given, names, what)
    else:
        items = [(canonical(str(name)), value) for name, value in given.items()]
    order = _positions([name for name, _ in items], names, what)
    columns = {
        f"{name} in {what}": with_axes(real_array(value, what, ModelError), axes_of(value))
        for name, value in (items[k] for k in order)
    }
    aligned = align(columns | extra)
    extra.update({name: aligned[name] for name in extra})
    shape = common_shape({name: np.shape(aligned[name]) for name in columns})
    return np.stack([np.broadcast_to(aligned[name], shape) for name in columns], axis=-1)


def _has_names(given: Any) -> bool:
    return hasattr(given, "items") or bool(axes_of(given))


def _is_record(row: Any) -> bool:
    return _has_names(row) or hasattr(row, "_fields")


def _is_plain(given: Any) -> bool:
    """A quick test for the usual inputs."""
    kind = type(given)
    return kind is np.ndarray or (kind in (list, tuple) and _PLAIN.issuperset(map(type, given)))


def in_order(given: Any, names: Sequence[str], what: str, square: bool = False) -> Array:
    """An array whose last axis follows `names`, or with `square` its last two.

    A mapping, Series, DataFrame or DataArray is read by its labels, which must be just those
    names. What has no labels is taken as it is, so the caller checks the shape.
    """
    if _is_plain(given):
        return real_array(given, what, ModelError)
    if isinstance(given, tuple) and set(getattr(given, "_fields", ())) & set(names):
        given = given._asdict()  # type: ignore[attr-defined]
    if isinstance(given, list | tuple) and any(map(_is_record, given)):
        given = [in_order(row, names, what) for row in given]
    if not _has_names(given):
        return real_array(given, what, ModelError)
    if not square:
        return _stacked(given, names, what, {})
    array, axes = real_array(given, what, ModelError), axes_of(given)
    if len(axes) < 2:
        raise ModelError(f"{what} must be a square matrix, but has shape {array.shape}.")
    for place in (-2, -1):
        if (labels := _names_along(axes[place])) is not None:
            array = array.take(_positions(labels, names, what), axis=place)
    return array


def time_and_state(t: Any, x: Any, names: Sequence[str]) -> tuple[Any, Array]:
    """A state in the order of the names, and the time that goes with each of its members."""
    if isinstance(t, float) or not (axes_of(t) and _has_names(x)):
        return t, in_order(x, names, "x")
    time = {"t": finite_value(t, "t")}
    state = _stacked(x, names, "x", time)
    return time["t"], state


def named_columns(table: Any, names: Sequence[str]) -> list[Array]:
    """The columns of a labelled sample, in the order of the names. They keep the rows' labels."""
    axes, wanted = axes_of(table), [canonical(str(name)) for name in names]
    place = _axis_of_names(axes, wanted, "the sample")
    columns = list(np.moveaxis(real_array(table, "the sample"), place, 0))
    labels, rows = _names_along(axes[place]), axes[1 - place]
    if labels is not None and set(labels).isdisjoint(wanted):
        warn(
            f"the sample's columns {_listed(labels)} are taken for {_listed(names)}, by position. "
            "Rename them, or pass .to_numpy()."
        )
    elif labels is not None:
        columns = [columns[k] for k in _positions(labels, wanted, "the sample")]
    return [with_axes(column, (rows,)) for column in columns]
