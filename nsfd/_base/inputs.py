"""Mappings, tables and options as users give them."""

import operator
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from nsfd._base.alignment import (
    named_columns,
    split_by_name,
)
from nsfd._base.calendar import as_dates, holds_dates
from nsfd._base.errors import ModelError, clip
from nsfd._base.labelled import axes_of, grid_axis, sample_column
from nsfd._base.values import Array, Value, finite_value, real_array

Params: TypeAlias = Mapping[str, ArrayLike] | None
Initial: TypeAlias = Mapping[str, ArrayLike] | ArrayLike | None


def _is_salib_problem(given: Any) -> bool:
    """By its class: a Dataset, and some other mappings, also give their keys as attributes."""
    return isinstance(given, Mapping) and hasattr(type(given), "samples") and "names" in given


def named_items(given: Any, what: str) -> Iterable[tuple[str, object]]:
    """The items of a mapping, or of anything like one, such as a DataFrame."""
    if given is None:
        return ()
    if type(given) is dict:
        return given.items()
    if _is_salib_problem(given):
        if given.samples is None:
            raise ValueError(
                f"the ProblemSpec in {what} has no samples. Call its sample method first."
            )
        return samples(given.samples, given).items()
    if not hasattr(given, "items"):
        hint = (
            " Name its columns with nsfd.samples(array, names)."
            if isinstance(given, np.ndarray)
            else ""
        )
        raise TypeError(
            f"{what} must be a mapping from names to values, not {clip(repr(given), 60)}.{hint}"
        )
    items = list(given.items())
    _require_distinct([name for name, _ in items])
    return items


def items_by_name(given: Any, names: Sequence[str], what: str) -> Iterable[tuple[str, object]]:
    """`named_items`, or the slices of a DataArray along the dimension that holds these names."""
    if hasattr(given, "items") or not axes_of(given):
        return named_items(given, what)
    items = split_by_name(given, names, what)
    _require_distinct([name for name, _ in items])
    return items


def _require_distinct(names: list[str]) -> None:
    if len(set(names)) < len(names):
        twice = Counter(names).most_common(1)[0][0]
        raise ModelError(f"two columns are named '{twice}'. Keep one.")


def name_list(given: str | Iterable[str], what: str) -> list[str]:
    if not (listed := [given] if isinstance(given, str) else list(given)):
        raise ValueError(f"{what} is empty. Give at least one compartment or expression.")
    return listed


def raises_at_fault(on_error: object) -> bool:
    if on_error not in ("raise", "mask"):
        raise ValueError(f"on_error must be 'raise' or 'mask', not {on_error!r}.")
    return on_error == "raise"


def whole_number(given: Any, what: str) -> int:
    if isinstance(given, bool) or not hasattr(given, "__index__") or not given > 0:
        raise ValueError(
            f"{what} must be a positive whole number, or None for the default, not {given!r}."
        )
    return operator.index(given)


def grid(**axes: ArrayLike) -> dict[str, Value]:
    """The mapping for every combination of the given values, for `params` or `initial`.

    Each sequence becomes one axis of the batch, in the order given. A single number adds no axis.
    The grid is never expanded in memory.

    >>> {name: value.shape for name, value in grid(beta=[0.2, 0.3, 0.4], gamma=[0.1, 0.2]).items()}
    {'beta': (3, 1), 'gamma': (1, 2)}
    """
    values: dict[str, Any] = {
        name: as_dates(given)
        if holds_dates(given)
        else finite_value(given, f"the grid axis '{name}'")
        for name, given in axes.items()
    }
    arrays = {name: value for name, value in values.items() if np.ndim(value)}
    for position, (name, array) in enumerate(arrays.items()):
        if array.ndim > 1:
            raise ModelError(
                f"the grid axis '{name}' has shape {array.shape}. Give a flat sequence. A stack of "
                "arrays goes in params beside the grid, with an axis of length 1 for each of the "
                "grid's, as in np.array(matrices)[:, None]."
            )
        shape = [len(array) if k == position else 1 for k in range(len(arrays))]
        (axis,) = axes_of(array) or (None,)
        placed = tuple(axis if k == position else None for k in range(len(arrays)))
        values[name] = grid_axis(np.asarray(array).reshape(shape), placed)
    return values


def samples(array: ArrayLike, names: Iterable[str] | Mapping[str, Any]) -> dict[str, Array]:
    """The mapping for an array with a member in each row, as `scipy.stats.qmc` and SALib make.

    `names` are those of the columns, or a SALib problem. The values are taken as they are, so scale
    a sample of the unit cube first. A DataFrame's columns are found by their labels.

    >>> samples([[0.3, 0.1], [0.4, 0.2]], ["beta", "gamma"])["gamma"]
    array([0.1, 0.2])
    """
    if isinstance(names, Mapping) and "names" in names:
        names = names["names"]
    listed = [names] if isinstance(names, str) else list(names)
    _require_distinct(listed)
    table = real_array(array, "the sample")
    columns = named_columns(array, listed) if len(axes_of(array)) == 2 else table.T
    if table.ndim != 2 or len(columns) != len(listed):
        raise ValueError(
            f"the sample has shape {table.shape}, but needs a row for each member and a column for "
            f"each of the {len(listed)} names."
        )
    return dict(zip(listed, map(sample_column, columns), strict=True))


def require_result(result: object, kind: type, function: str) -> None:
    if not isinstance(result, kind):
        raise TypeError(f"expected the result of nsfd.{function}, not {type(result).__name__}.")
