"""The parts of a formula that take several tokens: numbers, words, and the cases of a value."""

import re
from collections.abc import Collection, Iterator

from nsfd._expressions.latex import GREEK
from nsfd._language.latex.source import THIN_SPACE, Cursor, LatexError, Token, two_readings
from nsfd._language.latex.symbols import join_word, touching
from nsfd._language.latex.vocabulary import CLOSERS, FUNCTIONS, ROW, WIDE_SPACE, split_at

_LONGEST_NUMBER = 60  # tokens
# A comma in braces is ; here, and a thin space is ~.
_NUMBER = re.compile(
    r"(?P<grouped>[1-9]\d{0,2}(?:[;,~]\d{3})+(?!\d)(?:\.\d+)?)|\d+[;,]\d+"
    r"|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
)
_IN_A_NUMBER = {sign: sign for sign in "0123456789.eE+-,"} | {"{,}": ";"}
_CELL_ENDS = ("&", ",", ";", WIDE_SPACE)


def read_number(cursor: Cursor, is_in_a_list: bool) -> str:
    """A comma or a thin space parts thousands. A comma in braces may be a decimal one."""
    at, text = cursor.peek().at, ""
    for k in range(_LONGEST_NUMBER):
        token = cursor.peek(k)
        if token.kind or token.text not in _IN_A_NUMBER or (token.text == "," and is_in_a_list):
            break
        if k and token.gap:
            text += "~" if token.gap == THIN_SPACE else " "
        text += _IN_A_NUMBER[token.text]
    if not (match := _NUMBER.match(text)):
        return ""
    digits = re.sub("[;,~]", "" if match["grouped"] else ".", match[0])
    if "," in match[0] and not match["grouped"]:
        raise two_readings(
            at, f"'{match[0]}'", f"the number {digits}", "two numbers", "Use a point."
        )
    cursor.skip(len(match[0].replace("~", "")))
    return digits


def join_letters(cursor: Cursor, words: Collection[str]) -> None:
    """Letters that touch are a product, unless they spell a name that is known."""
    token = cursor.peek()
    if token.text == "[":
        size = next((k for k in range(12) if cursor.peek(k).text == "]"), 0)
        word = "".join(cursor.peek(k).text for k in range(1, size))
        if f"[{word}]" in words:
            cursor.skip(size + 1)
            cursor.put_back([token._replace(text=word, kind="word")])
        return
    run = touching(cursor)
    if len(run) < 2 or not run[0].isalpha():
        return
    for word in (run[:size] for size in range(len(run), 1, -1)):
        is_call = word in FUNCTIONS and cursor.peek(len(word)).text in CLOSERS
        if word in words:
            join_word(cursor, word)
            return
        if is_call or (word in GREEK and (len(word) > 2 or f"\\{word}" in words)):
            join_word(cursor, word, f"\\{word}")
            return
    if run[1].isdigit() or re.match("[A-Za-z][a-z]{4}", run):
        readings = "one name", "a product"
        cure = f"Write \\mathrm{{{run}}} or a subscript for a name, or spaces for a product."
        raise two_readings(token.at, f"'{run}'", *readings, cure)


def _condition(tokens: list[Token]) -> list[Token]:
    """Without its "if" and its punctuation."""
    test: list[Token] = []
    for token in tokens:
        if token.kind == "prose" or token.text == "or":
            if word := re.fullmatch(r"\s*(and|or)\s*", token.text):
                test.append(Token(r"\wedge" if word[1] == "and" else r"\vee", token.at))
        elif token.text not in _CELL_ENDS or (test and token.text == ","):
            test.append(token)
    while test and test[-1].text in (",", "."):
        test.pop()
    return test


def cases_in(table: Token) -> Iterator[list[Token]]:
    """Values and their conditions in turn. An "otherwise" has no condition."""
    rows = [*filter(None, split_at([*table.items], ROW))]
    for row in rows:
        cell = split_at(row, *_CELL_ENDS)[0]
        end = next((k for k, token in enumerate(cell) if token.kind == "prose"), len(cell))
        test = _condition(row[end:])
        is_rest = any(re.search("other|else", x.text) for x in row if x.kind == "prose")
        if not test and not (is_rest and row is rows[-1]):
            raise LatexError(row[0].at, "each case needs a condition, or be a last 'otherwise'.")
        yield cell[:end]
        yield from filter(None, [test])
