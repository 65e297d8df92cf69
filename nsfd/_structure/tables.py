"""Named tables: checking those that a user passes, and writing them as text."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from nsfd._base.calendar import Calendar, as_days, holds_dates, needs_calendar
from nsfd._base.errors import ModelError, clip
from nsfd._base.values import Array
from nsfd._expressions.printing import number_text, spelled
from nsfd._expressions.tables import Column

MAX_ROWS = 200_000
_FORMS = "Give a pandas Series indexed by time, or a pair (times, values)."
_NUMBERS_IN_A_LINE = 10
_NAMES_OF_TIME = ("t", "time", "times", "day", "days", "date", "dates", "week", "month", "year")


class Table(NamedTuple):
    times: Column
    values: Column

    def text(self) -> str:
        def listed(numbers: Array) -> str:
            texts = [*map(number_text, numbers.tolist())]
            starts = range(0, len(texts), _NUMBERS_IN_A_LINE)
            return ",\n    ".join(", ".join(texts[k : k + _NUMBERS_IN_A_LINE]) for k in starts)

        lists = f"[{listed(self.times.numbers)}], [{listed(self.values.numbers)}]"
        return f"table {spelled(self.times.name)}: {lists}"


class Tables(NamedTuple):
    """`spans` are those of the text's own lines. The `given` tables came with the call."""

    by_name: dict[str, Table]
    spans: dict[str, tuple[int, int]]
    given: tuple[str, ...]

    def edits(self) -> Iterator[tuple[int, int, str]]:
        for name in self.given:
            if name in self.spans:
                yield *self.spans[name], self.by_name[name].text()

    def added_lines(self) -> list[str]:
        return [self.by_name[name].text() for name in self.given if name not in self.spans]

    def identity(self) -> frozenset[tuple[str, bytes, bytes]]:
        return frozenset(
            (name, times.numbers.tobytes(), values.numbers.tobytes())
            for name, (times, values) in self.by_name.items()
        )


def is_time_column(name: object, column: Any) -> bool:
    return str(name).strip().lower() in _NAMES_OF_TIME or holds_dates(column)


def _frame_columns(frame: Any, what: str) -> tuple[Any, Any]:
    count = len(frame.columns)
    is_indexed = is_time_column(frame.index.name, frame.index)
    if count == 1:
        return frame.index, frame.iloc[:, 0]
    if count != 2 or (is_indexed and not is_time_column(frame.columns[0], frame.iloc[:, 0])):
        raise ModelError(
            f"{what} has {count} columns. Choose one, as in "
            + ("frame['mobility']." if is_indexed else "frame.set_index('date')['mobility'].")
        )
    is_reversed = [is_time_column(*each) for each in frame.items()] == [False, True]
    return frame.iloc[:, int(is_reversed)], frame.iloc[:, int(not is_reversed)]


def _is_list_of_rows(given: Any) -> bool:
    """Two lists in a list are the times and the values, and two tuples may be either."""
    return (
        isinstance(given, list | tuple)
        and all(isinstance(row, list | tuple) and len(row) == 2 for row in given)
        and (len(given) > 2 or [type(given), *map(type, given)] == [list, tuple, tuple])
    )


def _columns(given: Any, what: str) -> tuple[Any, Any]:
    if hasattr(given, "columns") and hasattr(given, "iloc"):
        return _frame_columns(given, what)
    if hasattr(given, "iloc"):
        return given.index, given
    if len(getattr(given, "dims", ())) == 1:
        return given[given.dims[0]].values, given.values
    if isinstance(given, Mapping):
        return [*given], [*given.values()]
    if _is_list_of_rows(given):
        given = np.array(given, dtype=object)
    if isinstance(given, np.ndarray) and given.shape == (2, 2):
        raise ModelError(f"{what} is 2 by 2, so its times could be a row or a column. {_FORMS}")
    if isinstance(given, np.ndarray) and given.ndim == 2 and given.shape[1] == 2:
        return given[:, 0], given[:, 1]
    if (
        not isinstance(given, tuple | list | np.ndarray)
        or not np.iterable(given)
        or len(given) != 2
    ):
        raise ModelError(f"{what} is {clip(repr(given), 40)}, which is no table. {_FORMS}")
    return given[0], given[1]


def _is_gap(cell: object) -> bool:
    return cell is None or str(cell).strip().lower() in ("", "nan", "<na>", "nat", "--")


def column_numbers(
    column: Any, kind: str, row: Callable[[int], str], error: type[Exception] = ModelError
) -> Array:
    """Gaps are NaN."""
    cells = np.asarray(column)
    if cells.dtype.kind in "Mmc":
        cells = cells.astype(str)
    if cells.dtype.kind in "biuf":
        return np.where(np.ma.getmask(column) if np.ma.isMA(column) else False, np.nan, cells)
    numbers = np.full(len(cells), np.nan)
    for k, cell in enumerate(cells.tolist()):
        try:
            numbers[k] = np.nan if _is_gap(cell) else float(cell)
        except (TypeError, ValueError):
            raise error(
                f"{row(k)} has the {kind} {clip(repr(cell), 40)}, which is not a number. Correct "
                "it, or drop that row."
            ) from None
    return numbers


def checked_table(name: str, times: Array, values: Array, row: Callable[[int], str]) -> Table:
    for kind, numbers in (("time", times), ("value", values)):
        for k in np.flatnonzero(~np.isfinite(numbers))[:1]:
            cause = f"no {kind}" if np.isnan(numbers[k]) else f"an infinite {kind}"
            raise ModelError(f"{row(k)} has {cause}. Fill it in, or drop that row, as dropna does.")
    for k in np.flatnonzero(np.diff(times) <= 0)[:1] + 1:
        if times[k] == times[k - 1]:
            raise ModelError(
                f"{row(k)} has a repeated time, that of the row before. Give each time once."
            )
        raise ModelError(
            f"{row(k)} is out of order: its time is before that of the row before. Sort the rows, "
            "as sort_index does."
        )
    return Table(Column(times + 0.0, name), Column(values + 0.0, name))


def require_rows(what: str, times: int, values: int) -> None:
    if times != values or not times:
        raise ModelError(f"{what} has {times:,} times and {values:,} values. {_FORMS}")
    if times > MAX_ROWS:
        raise ModelError(f"{what} has {times:,} rows, and the limit is {MAX_ROWS:,}. Thin it out.")


def table_of(name: str, given: Any, calendar: Calendar | None) -> Table:
    what = f"the table '{clip(name, 40)}'"
    times, values = _columns(given, what)
    try:
        is_flat = np.ndim(times) == np.ndim(values) == 1
    except ValueError:
        is_flat = False
    if not is_flat:
        raise ModelError(f"{what} must have one flat list of times and one of values. {_FORMS}")
    require_rows(what, len(times), len(values))

    def row(k: int) -> str:
        time = str(times.iloc[k] if hasattr(times, "iloc") else times[k])
        return f"{what}: row {k} (from 0; at {clip(time.removesuffix(' 00:00:00'), 40)})"

    if needs_calendar(times, calendar):
        days = np.asarray(as_days(times, calendar, what, ModelError), dtype=float)
    else:
        days = column_numbers(times, "time", row)
        if calendar and ((days > 1e7) & (days < 3e7)).all():
            raise ModelError(
                f"{row(0)} has a date that is written as one number. Convert the times, as "
                "pd.to_datetime(times, format='%Y%m%d') does."
            )
    return checked_table(name, days, column_numbers(values, "value", row), row)
