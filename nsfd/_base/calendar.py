"""Dates, as days from a model's start."""

import datetime
import re
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nsfd._base.errors import clip
from nsfd._base.labelled import LabelledArray, grid_axis

Dates = NDArray[np.datetime64]

_DAY = np.timedelta64(86_400_000_000, "us")
_NO_DATE = np.datetime64("NaT", "us")
_FARTHEST = 1e8  # days; a date in microseconds reaches no farther
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:length]: k for k, name in enumerate(_MONTHS.split(), 1) for length in (3, len(name))
} | {"sept": 9}
_MONTH = f"(?:{'|'.join(sorted(_MONTH_NUMBERS, key=len, reverse=True))})"
_DASH = r"\-−–—‐‑‒"
_ORDINAL = r"\d\d?(?:st|nd|rd|th)?"
# A day with its year in four figures, and then perhaps a time of day.
DATE_PATTERN = (
    rf"(?P<day>\d{{4}}(?P<a>[/.{_DASH}])(?:\d\d?|{_MONTH})(?P=a)\d\d?"
    rf"|\d\d?(?P<b>[/.{_DASH}])(?:\d\d?|{_MONTH})(?P=b)\d{{4}}"
    rf"|{_ORDINAL}\.? {_MONTH},? \d{{4}}|{_MONTH}\.? {_ORDINAL},? \d{{4}})"
    r"(?:[T ](?P<clock>\d\d?:\d\d(?::\d\d(?:\.\d+)?)?))?"
)
_LIKE_A_DATE = rf"\d[/ ,{_DASH}]+\w+[/ ,{_DASH}]+\d|\d\.\d+\.\d|[A-Za-z] \d+\w*,? \d"
ISO_CURE = "Write a date as year-month-day, as in 2020-03-23."


def _year_month_day(text: str) -> tuple[int, int, int]:
    month = re.search(_MONTH, text.lower())
    fields = re.findall(r"\d+", text)
    year = int(fields.pop(0 if len(fields[0]) == 4 else -1))
    if month:
        return year, _MONTH_NUMBERS[month[0]], int(fields[0])
    first, second = map(int, fields)
    if text[:4].isdigit():
        return year, first, second
    if first != second and 1 <= first <= 12 and 1 <= second <= 12:
        raise ValueError(
            f"'{text}' is ambiguous, since its day and month could be swapped: it may be "
            f"{year}-{second:02}-{first:02} or {year}-{first:02}-{second:02}. {ISO_CURE}"
        )
    return year, min(first, second), max(first, second)


def read_date(text: str) -> np.datetime64:
    """A time zone is left out, so the clock is the local one."""
    match = re.fullmatch(rf"{DATE_PATTERN}(?:Z|(?<=:\d\d)[-+]\d\d:?\d\d)?", text.strip(), re.I)
    if not match:
        raise ValueError(f"{clip(repr(text), 40)} is not a date. {ISO_CURE}")
    year, month, day = _year_month_day(match["day"])
    hour, minute, second = [*map(float, (match["clock"] or "0:0").split(":")), 0.0][:3]
    try:
        moment = datetime.datetime(year, month, day, int(hour), int(minute))
    except ValueError as error:
        raise ValueError(f"'{text}' is no day of the calendar: {error}. {ISO_CURE}") from None
    return np.datetime64(moment + datetime.timedelta(seconds=second), "us")


def _is_date(value: object) -> bool:
    if isinstance(value, str):
        return bool(re.search(_LIKE_A_DATE, value))
    return isinstance(value, datetime.date | np.datetime64) or hasattr(value, "start_time")


def _is_length(value: object) -> bool:
    return isinstance(value, datetime.timedelta | np.timedelta64)


def _holds(given: Any, own_kind: str, is_one: Callable[[object], bool]) -> bool:
    if isinstance(given, float | int):
        return False
    kind = getattr(getattr(given, "dtype", None), "kind", "O")
    if kind not in "OU":
        return kind == own_kind
    try:
        cells = np.asarray(given)
    except (TypeError, ValueError, RuntimeError):  # whoever reads it as numbers will say why
        return False
    return (
        any(map(is_one, cells.flat)) if cells.dtype.kind in "OU" else cells.dtype.kind == own_kind
    )


def holds_dates(given: Any) -> bool:
    return _holds(given, "M", _is_date)


def needs_calendar(given: Any, calendar: "Calendar | None") -> bool:
    """A length of time counts only with a calendar, which makes the day the unit."""
    return holds_dates(given) or (calendar is not None and _holds(given, "m", _is_length))


class Calendar(NamedTuple):
    """A model's time counts days from `start`."""

    start: np.datetime64

    def days(self, dates: Any) -> Any:
        return (dates - self.start) / _DAY

    def dates(self, times: ArrayLike) -> Dates:
        """To the millisecond, so that a whole day is one. A time that is NaN is no date."""
        days = np.asarray(times, dtype=float)
        is_near = np.abs(days) < _FARTHEST
        elapsed = np.round(np.where(is_near, days, 0) * 86_400_000).astype("timedelta64[ms]")
        return np.where(is_near, self.start + elapsed, _NO_DATE)

    def text(self, time: float) -> str:
        return (
            str(self.dates(time).astype("datetime64[m]")).removesuffix("T00:00").replace("T", " ")
        )


def _date_of(value: Any) -> np.datetime64:
    if value is None or str(value).strip().lower() in ("", "nan", "nat", "<na>"):
        return _NO_DATE
    value = getattr(value, "start_time", value)
    if isinstance(value, datetime.datetime):
        value = value.replace(tzinfo=None)
    if isinstance(value, datetime.date | np.datetime64):
        return cast(np.datetime64, np.array(value, dtype="datetime64[us]")[()])
    return read_date(str(value))


def _days_of(value: Any, calendar: Calendar | None) -> float:
    if _is_length(value):
        return float(np.timedelta64(value) / _DAY)
    if isinstance(value, int | float | np.number):
        return float(value)
    if np.isnat(date := _date_of(value)):
        return np.nan
    if calendar is None:
        day = str(date).partition("T")[0]
        raise ValueError(
            f"{day} is a date, but the model has no calendar. Add a line such as 'start: {day}', "
            "from which its time counts days."
        )
    return float(calendar.days(date))


def as_dates(given: Any) -> Dates:
    cells = np.asarray(given)
    if cells.dtype.kind != "M":
        cells = np.array([*map(_date_of, cells.flat)]).reshape(cells.shape)
    return cells.astype("datetime64[us]")


def _all_days(given: Any, calendar: Calendar | None, what: str, error: type[Exception]) -> Any:
    cells = np.asarray(given) if hasattr(given, "dtype") else np.asarray(given, dtype=object)
    if cells.dtype.kind == "m":
        return cells / _DAY
    if cells.dtype.kind == "M" and calendar:
        return calendar.days(cells.astype("datetime64[us]"))
    days = np.empty(cells.shape)
    for k, cell in enumerate(cells.flat):
        try:
            days.flat[k] = _days_of(cell, calendar)
        except (TypeError, ValueError, OverflowError) as cause:
            place = f", row {k} (from 0)" if cells.size > 2 else ""
            raise error(f"{what}{place}: {cause}") from None
    return days


def as_days(
    given: Any, calendar: Calendar | None, what: str, error: type[Exception] = ValueError
) -> Any:
    """Dates as times, and lengths of time as days, with any labels that they have. Anything else is
    left as it is."""
    if not needs_calendar(given, calendar):
        return given
    days = _all_days(given, calendar, what, error)
    if hasattr(given, "iloc"):
        return type(given)(days, index=given.index, name=given.name)
    if hasattr(given, "dims"):
        return given.copy(data=days)
    if type(given) is LabelledArray:
        return grid_axis(days, given.axes)
    return days if days.ndim else float(days)
