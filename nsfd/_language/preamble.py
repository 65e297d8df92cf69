"""The lines that say how to read the others: `start:`, which makes dates times, and `table`."""

import itertools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from nsfd._base.calendar import DATE_PATTERN, Calendar, read_date
from nsfd._base.errors import ModelError, clip
from nsfd._base.names import canonical
from nsfd._expressions.printing import number_text
from nsfd._language.tokens import Source, Token, starts_loop
from nsfd._structure.structure import Structure
from nsfd._structure.tables import (
    Table,
    Tables,
    checked_table,
    is_time_column,
    require_rows,
    table_of,
)

_FARTHEST_YEAR = 300  # from the start
_TABLE = "Write 'table mobility: [0, 30], [1, 0.4]', with plain numbers or dates."


def _date(source: Source, token: Token, text: str) -> np.datetime64:
    try:
        return read_date(text)
    except ValueError as error:
        raise source.error(token, str(error), may_be_habit=False) from None


def _is_start(tokens: list[Token]) -> bool:
    return [token.text for token in tokens[:2]] == ["start", ":"]


def take_calendar(source: Source, lines: list[list[Token]]) -> list[list[Token]]:
    """Gives the source its calendar, if a line declares one. The other lines are returned."""
    declared = [*filter(_is_start, lines)]
    if not declared:
        return lines
    if declared[1:]:
        raise source.error(
            declared[1][0], "duplicate: 'start:' is given twice. Keep one.", may_be_habit=False
        )
    (tokens,) = declared
    text = source.text[tokens[1].end : tokens[-1].end].strip(" \t\"'")
    source.calendar = Calendar(_date(source, tokens[0], text))
    others = (line for line in lines if line is not tokens)
    return [line if starts_loop(line) else with_times(source, line) for line in others]


def _is_initial_value(tokens: list[Token]) -> bool:
    head = itertools.takewhile(lambda token: token.kind not in ("=", ":"), tokens)
    return tokens[0].text not in ("at", "after", "every", "when") and [
        token.text for token in head
    ][-3:] == [*"(0)"]


def _is_far(day: str, calendar: Calendar) -> bool:
    """As in the rate 1/52/1000. A leading zero is in no arithmetic."""
    year = max(map(int, re.findall(r"\d+", day)))
    is_plain = not re.search(r"(?<!\d)0\d|[A-Za-z]", day)
    return is_plain and abs(year - int(calendar.text(0)[:4])) > _FARTHEST_YEAR


def with_times(source: Source, tokens: list[Token]) -> list[Token]:
    """Each date becomes one number. One that is a factor, as in x*1/12/2000, is arithmetic, and
    so is one in an initial value."""
    if not source.calendar or not tokens or _is_initial_value(tokens):
        return tokens
    pattern = re.compile(rf"""(?<![\w.])(["']?){DATE_PATTERN}\1(?![\w.])""", re.IGNORECASE)
    dates = {m.start(): m for m in pattern.finditer(source.text, tokens[0].start, tokens[-1].end)}
    read: list[Token] = []
    k = 0
    while dates and k < len(tokens):
        token, end = tokens[k], k + 1
        if match := dates.get(token.start):
            while end < len(tokens) and tokens[end].start < match.end():
                end += 1
            neighbours = {each.kind for each in (*read[-1:], *tokens[end : end + 1])}
            if neighbours.isdisjoint("*/^") and not _is_far(match["day"], source.calendar):
                days = source.calendar.days(_date(source, token, match[0].strip("\"'")))
                token = token._replace(
                    kind="number", text=number_text(float(days)), end=match.end()
                )
                source.dates_read.add(token.start)
            else:
                end = k + 1
        read.append(token)
        k = end
    return read or tokens


def query_tokens(structure: Structure, text: str) -> tuple[Source, list[Token]]:
    """Of an expression that a user passes, which may use the model's dates and tables."""
    source = Source(text, numbered=False)
    source.calendar, source.tables = structure.calendar, structure.tables
    source.has_strata = bool(structure.strata)
    return source, with_times(source, [token for line in source.lines() for token in line])


def _is_table(tokens: list[Token]) -> bool:
    return tokens[0].text == "table" and [token.kind for token in tokens[1:3]] == ["name", ":"]


def _written_table(source: Source, tokens: list[Token]) -> Table:
    name, body = tokens[1].text, tokens[3:]
    form = "".join("n" if token.kind == "number" else token.kind[0] for token in body)
    numbers = r"\[((?:[-+]?n,)*+(?:[-+]?n)?)\]"
    if any(token.kind == "name" for token in body) or not (
        lists := re.fullmatch(f"{numbers},{numbers}", form)
    ):
        raise source.error(tokens[0], f"cannot read the table '{name}'. {_TABLE}")
    times, values = (
        np.array(
            [
                -float(body[k].text) if form[k - 1] == "-" else float(body[k].text)
                for k in range(*lists.span(group))
                if form[k] == "n"
            ]
        )
        for group in (1, 2)
    )
    what = f"line {tokens[0].line}: the table '{name}'"
    require_rows(what, len(times), len(values))
    return checked_table(name, times, values, lambda k: f"{what}: row {k} (from 0)")


def take_tables(source: Source, lines: list[list[Token]], given: Any) -> list[list[Token]]:
    """Gives the source its tables. The other lines are returned."""
    if given is not None and not hasattr(given, "items"):
        raise TypeError(
            f"tables must map names to tables, as in {{'mobility': series}}, not be "
            f"{clip(repr(given), 40)}."
        )
    by_name, spans = dict[str, Table](), dict[str, tuple[int, int]]()
    for tokens in filter(_is_table, lines):
        name = tokens[1].text
        if name in spans:
            raise source.error(
                tokens[0], f"duplicate: the table '{name}' is given twice. Keep one."
            )
        by_name[name], spans[name] = (
            _written_table(source, tokens),
            (tokens[0].start, tokens[-1].end),
        )
    others = [line for line in lines if not _is_table(line)] if spans else lines
    names = _given_tables(source, others, given, by_name) if given is not None else ()
    source.tables = Tables(by_name, spans, names)
    return others


def _indexed_by_time(frame: Any) -> Any:
    """As read from a file, a DataFrame has its times in a column."""
    if is_time_column(frame.index.name, frame.index):
        return frame
    names = [name for name, column in frame.items() if is_time_column(name, column)]
    if len(names) > 1:
        raise ModelError(
            f"the times of the tables may be in the column {clip(repr(names[0]), 40)} or "
            f"{clip(repr(names[1]), 40)}. Choose one, with set_index."
        )
    return frame.set_index(names[0]) if names else frame


def _given_tables(
    source: Source, lines: list[list[Token]], given: Mapping[str, Any], by_name: dict[str, Table]
) -> tuple[str, ...]:
    """The columns of a DataFrame need not all be used."""
    if hasattr(given, "iloc") and not hasattr(given, "columns"):
        raise TypeError("tables must give each table a name, as in {'mobility': series}.")
    used, names = {token.text for line in lines for token in line if token.kind == "name"}, []
    if hasattr(given, "columns"):
        given = _indexed_by_time(given)
    for key, table in given.items():
        if (name := canonical(str(key))) in used:
            by_name[name] = table_of(name, table, source.calendar)
            names.append(name)
        elif not hasattr(given, "columns"):
            raise ModelError(
                f"the model does not use the table '{clip(name, 40)}'. Read it with interp(t, "
                f"{clip(name, 40)}) or steps, or leave it out."
            )
    return tuple(names)
