"""What an index runs over, as in i = 1, ..., n, or under a sum sign."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from nsfd._language.latex.source import LatexError, Token, spelling

_INDICES = r"(?P<indices>[a-z](?:,[a-z])*)"
_BOUND = r"\d+|[A-Za-z](?:_\{\w+\})?(?:[-+]\d+)?"
_LISTED = re.compile(
    rf"{_INDICES}(?:=|\\in(?:(?P<name>\w+)=)?)(?:\\\{{)?(?P<items>[^=]*?)(?:\\\}})?"
)
_BETWEEN = re.compile(rf"(?P<first>\d+)\\le{_INDICES}\\le(?P<last>{_BOUND})")
_WITH_DOTS = re.compile(rf"(?P<first>\d+)(?:,\d+)*,?\\dots\.?,?(?:[^,]+,)?(?P<last>{_BOUND})")
_UNDER_A_SUM = re.compile(
    rf"(?P<index>[a-z])(?:=(?P<first>{_BOUND}))?(?:(?:(?:,|\\\\)(?P=index))?\\ne(?P<other>\w+))?"
)


class Range(NamedTuple):
    """Either `labels` or the bounds are known, or neither. `other` is a value that is left out."""

    indices: tuple[str, ...]
    at: int
    labels: tuple[str, ...] = ()
    first: str = ""
    last: str = ""
    name: str = ""
    other: str = ""


def range_in(tokens: Sequence[Token]) -> Range | None:
    text, at = spelling(tokens[:2000]), tokens[0].at
    if match := _BETWEEN.fullmatch(text):
        return Range(tuple(match["indices"].split(",")), at, (), match["first"], match["last"])
    if not (match := _LISTED.fullmatch(text)):
        return None
    found = Range(tuple(match["indices"].split(",")), at, name=match["name"] or "")
    if dots := _WITH_DOTS.fullmatch(match["items"]):
        counted = [int(item) for item in re.findall(r"\d+", match["items"].partition("\\")[0])]
        if counted == [*range(counted[0], counted[0] + len(counted))]:
            return found._replace(first=dots["first"], last=dots["last"])
    if r"\dots" in match["items"]:
        return found
    labels = tuple(match["items"].split(","))
    is_list = labels[1:] or r"\{" in text
    return found._replace(labels=labels) if is_list and all(map(_is_label, labels)) else None


def _is_label(text: str) -> bool:
    return bool(re.fullmatch(r"\w[\w+-]*", text))


def ranges_under(below: Sequence[Token], above: Sequence[Token], at: int) -> list[Range]:
    """One for each index of a sum sign."""
    text, last = spelling(below), spelling(above)
    is_bounded = not last or re.fullmatch(_BOUND, last)
    match = _UNDER_A_SUM.fullmatch(text)
    if match and is_bounded and (last or not match["first"]):
        first = match["first"] or ("1" if last else "")
        return [Range((match["index"],), at, (), first, last, other=match["other"] or "")]
    if not last and (found := range_in(below)):
        return [found._replace(indices=(index,)) for index in found.indices]
    if is_bounded and (match := re.fullmatch(rf"{_INDICES}(?:=(\d+)|\\in\w+)?", text)):
        return [Range((i,), at, (), match[2] or "", last) for i in match["indices"].split(",")]
    raise LatexError(at, "the limits of this sum cannot be read. Write them as in \\sum_{j=1}^{n}.")
