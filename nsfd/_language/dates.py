"""Dates that no `start:` line has made times. They would pass for arithmetic: 2020-03-23 is 1994.

A date is refused where a time is expected, and anywhere if it has a leading zero, which no sum has.
Elsewhere it may be arithmetic, as the rate 1/12/2000 is, so it gets a warning.
"""

import re
from collections.abc import Iterable, Mapping
from enum import Enum, auto
from typing import NamedTuple

from nsfd._base.errors import ModelError
from nsfd._expressions.expression import TIME, Expr, deciding, fold, nodes_in
from nsfd._expressions.operators import COMPARISONS, TABLES
from nsfd._language.habits import DATE_CURE
from nsfd._language.tokens import Source, Token

_DASH = r"\-−–—‐‑‒"
_CANDIDATE = re.compile(
    rf"(?<![\w.])(?:(\d{{1,4}})( ?[/{_DASH}] ?)(\d\d?)(?:\2(\d{{1,4}}))?|(\d\d)(/)(\d{{4}})"
    r"|(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d)(?![\w.])"
)
_FACTOR_BEFORE, _FACTOR_AFTER = r"[*/^×·] *$", r" *[*/^×·]"
_KEEP_A_TIME = ("sum", "definition", "min", "max", "floor", "ceil")


class _Odds(Enum):
    CERTAIN = auto()  # refused anywhere
    LIKELY = auto()  # refused as a time, and else warned of
    AS_A_TIME = auto()  # refused as a time, and else arithmetic
    SLIGHT = auto()  # warned of as a time


class _Date(NamedTuple):
    token: Token
    text: str
    odds: _Odds


def _is_year(field: str) -> bool:
    return len(field) == 4 and 1300 <= int(field) < 2200


def _is_day(*fields: str) -> bool:
    """A day and a month, in either order."""
    low, high = sorted(map(int, fields))
    return max(map(len, fields)) <= 2 and 1 <= low <= 12 and high <= 31


def _odds(text: str, is_factor: bool) -> _Odds | None:
    fields = re.findall(r"\d+", text)
    is_padded = any(len(field) == 2 and field[0] == "0" for field in fields)
    if len(fields) == 1:
        return _Odds.SLIGHT
    if len(fields) == 2:
        return _Odds.AS_A_TIME if is_padded and not is_factor else None
    first, middle, last = fields
    has_year = (_is_year(first) and _is_day(middle, last)) or (
        _is_year(last) and _is_day(first, middle)
    )
    if not has_year and not (len(last) == 2 and _is_day(first, middle)):
        return None
    if is_padded:
        return _Odds.CERTAIN if has_year else _Odds.LIKELY
    if is_factor:
        return None
    if " " in text:
        return _Odds.SLIGHT
    if has_year:
        return _Odds.LIKELY
    return _Odds.AS_A_TIME if "/" in text else _Odds.SLIGHT


def _is_clock(node: Expr, args: list[bool]) -> bool:
    """Whether it is the time, perhaps shifted, rounded or held."""
    return node.op == "time" or (node.op in _KEEP_A_TIME and any(args))


def _beside_the_clock(roots: Iterable[Expr]) -> Iterable[Expr]:
    """What is compared with the time, added to it or taken from it."""
    clocks: dict[Expr, bool] = {}
    for node in nodes_in(roots):
        if node.uses & TIME and node.op in (*COMPARISONS, *TABLES, *_KEEP_A_TIME):
            args = deciding(node) or node.args
            if any(fold(arg, _is_clock, clocks) for arg in args):
                yield from args


class Dates:
    """The parser reports each number to `note`; `check` then judges those that begin a date."""

    def __init__(self, source: Source):
        self._source = source
        self._candidates: dict[int, tuple[str, _Odds]] = {}
        self._found: dict[Expr, _Date] = {}
        text, position = source.text, 0
        while match := _CANDIDATE.search(text, position):
            start, end = match.span()
            is_factor = bool(
                re.search(_FACTOR_BEFORE, text[max(0, start - 3) : start])
                or re.compile(_FACTOR_AFTER).match(text, end)
            )
            if odds := _odds(match[0], is_factor):
                self._candidates[start] = match[0], odds
            position = end if odds else start + 1

    def note(self, node: Expr, token: Token) -> None:
        if token.start in self._candidates and token.start not in self._source.dates_read:
            date = self._found[node] = _Date(token, *self._candidates[token.start])
            if date.odds is _Odds.CERTAIN:
                raise self._error(date)

    def _error(self, date: _Date) -> ModelError:
        return self._source.error(
            date.token,
            f"'{date.text}' is a date, but would be read as arithmetic. {DATE_CURE} If arithmetic "
            "is meant, write its result.",
        )

    def as_times(self, times: Iterable[Expr], values: Mapping[Expr, list[Expr]]) -> list[_Date]:
        """Refuses the dates among these times, and returns what is too slight for that."""
        stack, seen, slight = list(times), set(), []
        while stack and self._found:
            node = stack.pop()
            if node in seen:
                continue
            seen.add(node)
            stack += values.get(node, ())
            if node.op in _KEEP_A_TIME:
                stack += node.args
            elif node.op == "if":
                stack += node.args[1:]
            elif node.op == "product" and 1 not in node.signs[1:]:
                stack.append(node.args[0])
            elif date := self._found.get(node):
                if date.odds is not _Odds.SLIGHT:
                    raise self._error(date)
                slight.append(date)
        return slight

    def check(
        self, roots: Iterable[Expr], times: Iterable[Expr], values: Mapping[Expr, list[Expr]]
    ) -> list[str]:
        """The warnings. `times` are those of events, and `values` what each parameter is set to."""
        if not self._found:
            return []
        doubtful = self.as_times([*times, *_beside_the_clock(roots)], values)
        doubtful += [date for date in self._found.values() if date.odds is _Odds.LIKELY]
        return [
            f"'{date.text}' (line {date.token.line}) looks like a date, but is read as plain "
            f"numbers. {DATE_CURE} If arithmetic is meant, put brackets round its first number."
            for date in sorted(doubtful, key=lambda date: date.token.start)
        ]
