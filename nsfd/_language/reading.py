"""From model text to a structure, by the reader that it needs."""

from collections.abc import Mapping
from typing import Any

from nsfd._base.calendar import as_days
from nsfd._base.errors import ModelError, clip
from nsfd._base.values import single_value
from nsfd._expressions.printing import spelled
from nsfd._language.decoding import tidy
from nsfd._language.parser import UnknownNameError
from nsfd._language.preamble import take_calendar, take_tables
from nsfd._language.reader import Reader
from nsfd._language.tokens import Source, starts_loop
from nsfd._structure.structure import Structure


def read(
    text: str,
    params: Mapping[str, Any],
    is_stored: bool = False,
    initial: Mapping[str, Any] | None = None,
    strata: Mapping[str, Any] | None = None,
    tables: Mapping[str, Any] | None = None,
) -> Structure:
    """`params` has values for the parameters that the text uses but does not define. Text that was
    stored with results must open as it did then, so dates and long statements pass."""
    text = tidy(text, is_limited=not is_stored)
    if text.lstrip().startswith("<"):
        raise ModelError(
            "this is XML or HTML, not model text. For an SBML file, use nsfd.load(path)."
        )
    source = Source(text, is_limited=not is_stored)
    lines = take_tables(source, take_calendar(source, list(source.statements())), tables)
    if any(map(starts_loop, lines)):
        from nsfd._language.strata.reader import StratifiedReader
        from nsfd._language.strata.text import Given

        source.has_strata = True
        given = Given(params, initial or {}, strata)
        return _structure(StratifiedReader(source, lines, is_stored, given), params)
    if strata:
        raise ModelError("strata= needs a line such as 'for i in age' in the text. Add one.")
    values = {
        name: single_value(as_days(value, source.calendar, name, ModelError), name)
        for name, value in params.items()
    }
    return _structure(Reader(source, lines, is_stored), values)


def _structure(reader: Reader, given: Mapping[str, Any]) -> Structure:
    try:
        return reader.structure(given)
    except UnknownNameError as error:
        message, names = str(error), reader.unknown_names(given)
    if names[1:]:
        listed = clip(", ".join(map(spelled, names)), 2000)
        message += (
            f"\nIn all, {len(names):,} names are unknown. Give them values or, to leave those for "
            f"later, add this line:\n    parameters: {listed}"
        )
    raise ModelError(message)
