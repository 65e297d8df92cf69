"""The labels that pandas and xarray objects carry. Neither library is imported to read them."""

import re
from typing import Any, NamedTuple

import numpy as np

_TIME_NAME = r"(?i)t|(time|day|date|datetime|timestamp|week|month|year)s?"
_TIME_TYPES = ("date", "datetime", "datetime64", "period", "time", "timedelta", "timedelta64")
_DATE_TEXT = r"\d{4}-\d\d-\d\d|\d\d?/\d\d?/\d{4}"


class Axis(NamedTuple):
    """`labels` is a pandas Index, or None. An xarray dimension is known `by_name` alone."""

    name: Any
    labels: Any
    length: int
    by_name: bool

    def equals(self, other: "Axis") -> bool:
        if self.by_name and self.name != other.name:
            return False
        return self.labels is None or other.labels is None or self.labels.equals(other.labels)

    @property
    def is_numbered(self) -> bool:
        """Whether it has no labels but the default 0, 1, 2, ..."""
        return self.labels is None or (
            self.labels.inferred_type == "integer"
            and np.array_equal(self.labels, np.arange(self.length))
        )

    @property
    def is_time(self) -> bool:
        if isinstance(self.name, str) and re.fullmatch(_TIME_NAME, self.name):
            return True
        if self.labels is None:
            return False
        return any(map(_holds_times, getattr(self.labels, "levels", [self.labels])))


def _holds_times(index: Any) -> bool:
    if re.fullmatch(_TIME_NAME, str(index.name)):
        return True
    index = getattr(index, "categories", index)
    if index.inferred_type in _TIME_TYPES or hasattr(index, "calendar"):
        return True
    return len(index) > 0 and isinstance(index[0], str) and bool(re.match(_DATE_TEXT, index[0]))


class LabelledArray(np.ndarray[Any, np.dtype[np.float64]]):
    """An array that remembers the labels of its source. What is computed from it has none.

    `axes` has None for an axis of length 1 that is there only to broadcast.
    """

    axes: tuple[Axis | None, ...] = ()
    in_grid = False
    in_sample = False

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = np.asarray(array)
        if return_scalar:
            return plain[()]
        # 1/D has a value for each member if D has. Another array may bring an axis of strata.
        is_of_members = context and all(holds_only_members(x) or not np.ndim(x) for x in context[1])
        return sample_column(plain) if is_of_members and plain.ndim else plain

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def with_axes(array: Any, axes: tuple[Axis | None, ...], in_grid: bool = False) -> Any:
    if not any(axes):
        return array
    labelled = array.view(LabelledArray)
    labelled.axes, labelled.in_grid = axes, in_grid
    return labelled


def grid_axis(array: Any, axes: tuple[Axis | None, ...]) -> Any:
    """It is marked even without labels, for `holds_only_members`."""
    marked = array.view(LabelledArray)
    marked.axes, marked.in_grid = axes if any(axes) else (), True
    return marked


def sample_column(array: Any) -> Any:
    marked = array.view(LabelledArray)
    marked.axes, marked.in_sample = axes_of(array), True
    return marked


def holds_only_members(given: Any) -> bool:
    """Whether it comes from `grid` or `samples`, so that none of its axes is for strata."""
    return type(given) is LabelledArray and (given.in_grid or given.in_sample)


def axes_of(given: Any) -> tuple[Axis | None, ...]:
    """The axes of a Series, a DataFrame or a DataArray, and none for anything without labels."""
    if isinstance(given, np.ndarray):
        return given.axes if type(given) is LabelledArray else ()
    if hasattr(given, "dims") and hasattr(given, "shape"):
        indexes = getattr(given, "indexes", {})
        return tuple(
            Axis(name, indexes.get(name), length, True)
            for name, length in zip(given.dims, given.shape, strict=True)
        )
    if hasattr(given, "iloc"):
        return tuple(Axis(index.name, index, len(index), False) for index in given.axes)
    return ()
