"""What stands beside an equation and is no part of it: its number, its title or a unit."""

import re

from nsfd._language.latex.source import Cursor, Token, spelling
from nsfd._language.latex.vocabulary import OPERATORS, ROW, WIDE_SPACE, is_letter

EQUATION_NUMBER = re.compile(r"(?:\\dots|-)*\((?:[A-Z]?[\d.]+[a-z]?|[ivx]+|[a-h]|\*+)\)|\d+\)")
SCALES = {"thousand": "1000", "million": "1000000", "billion": "1000000000"}

_LONGEST_REMARK = 30  # tokens
_TITLE = re.compile(r"[A-Za-z][a-z]{3,}|(?i:eqn?)\.?[\d.]+|[\d.]+")
_ENDS = ("", ROW, WIDE_SPACE, "&", ",", ".", ";")


def without_its_number(tokens: list[Token]) -> list[Token]:
    """As in "... - mu S (3)", since nobody multiplies so, and after a line of dots."""
    texts = [token.text for token in tokens]
    if r"\dots" in texts:
        dots = texts.index(r"\dots")
        is_complete = dots and texts[dots - 1] not in (*OPERATORS, "=")
        if is_complete and EQUATION_NUMBER.fullmatch(spelling(tokens[dots:])):
            return tokens[:dots]
    if len(tokens) < 6 or not re.fullmatch(r"\([1-9]\)", spelling(tokens[-3:])):
        return tokens
    before = tokens[-4]
    is_after_name = is_letter(before) and (len(before.text) == 1 and before.text.isupper())
    is_number = tokens[-3].gap and (is_after_name or before.text in (")", r"\frac"))
    return tokens[:-3] if is_number else tokens


def take_title(cursor: Cursor) -> Token | None:
    """Words in brackets that end a row, such as (prey), as prose."""
    closer = {"(": ")", "[": "]"}.get(cursor.peek().text)
    if not closer:
        return None
    size = next((k for k in range(_LONGEST_REMARK) if cursor.peek(k).text == closer), 0)
    inner = [cursor.peek(k) for k in range(1, size)]
    if not inner or cursor.peek(size + 1).text not in _ENDS:
        return None
    is_text = inner[0].kind in ("word", "prose") and len(inner[0].text) > 2
    is_text = is_text and all(token.kind or token.text in ("^", "/") for token in inner)
    if not is_text and not _TITLE.fullmatch(spelling(inner)):
        return None
    cursor.skip(size + 1)
    return Token(spelling(inner), inner[0].at, kind="prose")
