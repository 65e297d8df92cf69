"""A table of data as people have it."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nsfd._base.calendar import Calendar, as_dates, as_days, holds_dates, needs_calendar
from nsfd._base.errors import clip, suggestion
from nsfd._base.values import Array, finite_number
from nsfd._structure.tables import column_numbers, is_time_column

Rows = NDArray[np.intp]


def calendar_and_start(calendar: Calendar | None, t0: object) -> tuple[Calendar | None, float]:
    """In a model with no `start:` line, a date for t0 is the day 0."""
    if calendar is None and holds_dates(t0):
        calendar = Calendar(as_dates(t0).reshape(-1)[0])
    return calendar, finite_number(as_days(t0, calendar, "t0"), "t0")


def _named_columns(data: Any) -> Iterator[tuple[Any, Any]]:
    if hasattr(data, "data_vars"):
        arrays = {name: data[name] for name in data.variables}
        data = {name: each.to_pandas() if each.ndim == 2 else each for name, each in arrays.items()}
    elif getattr(getattr(data, "dtype", None), "names", None):
        data = {name: data[name] for name in data.dtype.names}
    if not hasattr(data, "items") or getattr(data, "ndim", 2) == 1:
        raise TypeError(
            "data must be a DataFrame, or a mapping from column names to arrays, not "
            f"{clip(repr(data), 40)}. A Series becomes one with reset_index()."
        )
    for name, column in data.items():
        if isinstance(name, tuple):  # of a MultiIndex
            head, *labels = (str(part) for part in name if part != "")
            name = f"{head}[{','.join(labels)}]" if labels else head
        if hasattr(column, "columns") and type(column.columns).__name__ != "RangeIndex":
            yield from _named_columns(
                {(name, *np.atleast_1d(label)): own for label, own in column.items()}
            )
            continue
        yield name.strip(" \ufeff") if isinstance(name, str) else name, column


def _cells(column: Any) -> Any:
    is_array = hasattr(column, "dtype") or hasattr(column, "columns")
    cells = np.asanyarray(column) if is_array else np.array(column, dtype=object)
    return np.array(cells) if not np.ma.isMA(cells) else cells.copy()


class Table:
    """It keeps its own copy. `times` are in the model's unit, and NaN where a row has none."""

    def __init__(self, data: Any, time: str, calendar: Calendar | None):
        self.time = time
        self._columns: dict[Any, Any] = {}
        self._twice = set()
        for name, column in _named_columns(data):
            self._twice |= {name} & self._columns.keys()
            self._columns[name] = _cells(column)
        self._add_index(data)
        if time not in self._columns:
            likely = [name for name, cells in self._columns.items() if is_time_column(name, cells)]
            advice = f"Pass time={likely[0]!r}." if likely else "Name it with time=."
            raise ValueError(
                f"data has no column {clip(repr(time), 40)} of times. {advice} It has: "
                f"{self._listed}."
            )
        self._labels = self.cells(time)
        if self._labels.ndim != 1 or not len(self._labels):
            raise ValueError(
                f"the column '{time}' must be a flat list of times, with at least one."
            )
        self.has_dates = holds_dates(self._labels)
        self.times = self._read_times(calendar)

    def _add_index(self, data: Any) -> None:
        index = getattr(data, "index", None) if hasattr(data, "columns") else None
        for level, name in enumerate(getattr(index, "names", ())):
            values = data.index.get_level_values(level)
            if name is not None:
                self._columns.setdefault(name, _cells(values))
            if self.time == "time" and holds_dates(values):
                self._columns.setdefault("time", _cells(values))

    def _read_times(self, calendar: Calendar | None) -> Array:
        what = f"the column '{self.time}'"
        if self.has_dates and calendar is None:
            raise ValueError(
                f"{what} holds dates, but the model has no calendar. Give t0 as the date on which "
                "the model starts, or add a line such as 'start: 2020-03-01'."
            )
        if (
            hasattr(first := self._labels[0], "end_time")
            and (first.end_time - first.start_time).days
        ):
            raise ValueError(
                f"{what} holds periods, such as {first}. Give the date of each datum, which for a "
                "flow is the end of its period."
            )
        if calendar is None and self._labels.dtype.kind == "m":
            raise ValueError(
                f"{what} holds lengths of time, but the model has no calendar. Divide them by its "
                "unit, such as pd.Timedelta(days=1)."
            )
        if needs_calendar(self._labels, calendar):
            return np.asarray(as_days(self._labels, calendar, what), dtype=float)
        return self.numbers(self.time, np.arange(len(self._labels)))

    @property
    def _listed(self) -> str:
        return clip(", ".join(map(str, self._columns))) or "nothing"

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def cells(self, name: Any) -> Any:
        if name not in self._columns:
            known = [*map(str, self._columns)]
            raise ValueError(
                f"data has no column {clip(repr(name), 40)}.{suggestion(str(name), known)} It has: "
                f"{self._listed}."
            )
        if name in self._twice:
            raise ValueError(f"data has two columns named '{name}'. Keep one.")
        return self._columns[name]

    def place(self, name: Any) -> Callable[[int], str]:
        """Names a cell of this column, for a message."""

        def text(row: int) -> str:
            time = (
                str(self._labels[row]).replace("T00:00:00", " 00:00:00").partition(" 00:00:00")[0]
            )
            return f"the column '{clip(str(name), 40)}', row {row} (from 0; at {clip(time, 30)}),"

        return text

    def numbers(self, name: Any, rows: Rows, part: int | None = None) -> Array:
        """Gaps are NaN. A `part` is one of several columns under that name."""
        cells = self.cells(name)
        if part is not None:
            cells = cells.reshape(len(cells), -1)[:, part]
        if cells.shape != self._labels.shape:
            raise ValueError(
                f"the column '{name}' has the shape {cells.shape}, but there are "
                f"{len(self._labels):,} times. Give it one value for each."
            )
        place = self.place(name)
        values = column_numbers(cells[rows], "value", lambda k: place(rows[k]), ValueError)
        for k in np.flatnonzero(np.isinf(values))[:1]:
            raise ValueError(f"{place(rows[k])} is infinite. Correct it, or leave the cell empty.")
        return values
