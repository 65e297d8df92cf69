"""From text to the tokens of each statement."""

import math
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from nsfd._base.calendar import DATE_PATTERN, Calendar
from nsfd._base.errors import ModelError, clip
from nsfd._base.names import canonical
from nsfd._expressions.printing import KEYWORDS
from nsfd._language.habits import habit_in
from nsfd._structure.tables import Tables

MAX_NESTING = 1000
MAX_TOKENS = 1_000_000  # in one statement

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹ⁿ"
_LOWERED = str.maketrans(_RAISED + "⁻⁺", "0123456789n-+")
NESTING = {"(": 1, "[": 1, ")": -1, "]": -1}
_SPELLINGS = {
    **dict.fromkeys("−–—‐‑‒", "-"),
    **dict.fromkeys("×·⋅∙∗•✕", "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    **dict.fromkeys("′’‘´", "'"),
    **dict.fromkeys("→⟶➔➝⇒\uf0e0", "->"),
    "≤": "<=",
    "⩽": "<=",
    "≥": ">=",
    "⩾": ">=",
    "≠": "!=",
    "**": "^",
    "ˆ": "^",
}
_SIGNS = {*"+-*/^()[],:;=<>'\\", "->", "<=", ">=", "==", "!="}
_TOKEN = re.compile(
    r"[\s\u200b-\u200f\u2060\u00ad\u202a-\u202e]+|#.*"
    r"|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+−–]?\d+)?)"
    rf"|(?P<raised>[⁻⁺]?[{_RAISED}]+)"
    rf"|(?P<name>[^\W\d{_RAISED}ˆ](?:[^\W{_RAISED}ˆ]|[\u0300-\u036f])*)"
    r"|(?P<quoted>`[a-z]+`)"
    r'|(?P<label>"[^"]*")'
    r"|(?P<arrow>[-−–—]{1,2}>)"
    r"|(?P<sign>\*\*|[<>=!]=|.)"
)
_HINTS = {
    "%": "Write a percentage as a fraction, a remainder as mod(a, b), and a comment after '#'.",
    "&": "Write 'and'.",
    "|": "Write 'or', or abs(x).",
    "!": "Write 'not', or factorial(n).",
    "~": "Write 'not', or '=' in an equation.",
    "√": "Write sqrt(x).",
    "{": "Use round brackets.",
    "}": "Use round brackets.",
    ".": "End a line without a full stop, and write exp(x) with no prefix.",
    "∅": "Leave an end of a flow out for the outside.",
    "\ufffd": "The text was read in the wrong encoding; use nsfd.load, or save it as UTF-8.",
}
_OPEN_ENDS = KEYWORDS | {*"+-*/^,:=<>\\", "<=", ">=", "==", "!="}
_CONTINUATIONS = (KEYWORDS - {"not"}) | {*"+-*/^"}


class Token(NamedTuple):
    kind: str  # "name", "number", "label" (in double quotes), or the sign or keyword itself
    text: str
    line: int
    start: int
    end: int


class Source:
    """Text, and errors that point into it."""

    def __init__(self, text: str, numbered: bool = True, is_limited: bool = True):
        self.text = text
        self.has_strata = False  # subscripts are then no habit of another language
        self.calendar: Calendar | None = None
        self.dates_read: set[int] = set()  # where those start that have become times
        self.tables = Tables({}, {}, ())
        self._numbered = numbered
        self._most_tokens = MAX_TOKENS if is_limited else math.inf

    def error(self, token: Token, message: str, may_be_habit: bool = True) -> ModelError:
        """The message gives way to advice for a habit of another language, if one shows."""
        start = self.text.rfind("\n", 0, token.start) + 1
        is_cut = start < token.start - 100
        start = max(start, token.start - 100)
        line = self.text[start : start + 200].partition("\n")[0]
        statement = line.partition("#")[0].split(";")[line.count(";", 0, token.start - start)]
        if self.calendar:
            statement = re.sub(DATE_PATTERN, "0", statement, flags=re.IGNORECASE)
        advice = habit_in(f"… {statement}" if is_cut else statement, self.has_strata)
        if advice and may_be_habit:
            message = advice[0].lower() + advice[1:]
        shown = clip(line.strip())
        shown = "".join(letter if letter.isprintable() else " " for letter in shown)
        where = f"line {token.line}: " if self._numbered else ""
        return ModelError(f"{where}{message}\n    {shown}")

    def _sign(self, token: Token) -> Token:
        sign = _SPELLINGS.get(token.text) or canonical(token.text)
        if sign not in _SIGNS:
            letter = token.text[0]
            title = unicodedata.name(letter, f"U+{ord(letter):04X}").lower()
            hint = _HINTS.get(letter, "Remove it, or put it in a comment after '#'.")
            raise self.error(
                token, f"the character {letter!r} ({title}) has no meaning here. {hint}"
            )
        return token._replace(kind=sign, text=sign)

    def _read(self, token: Token) -> list[Token]:
        kind, text = token.kind, token.text
        if kind == "name":
            name = canonical(text)
            if not name.isidentifier():
                raise self.error(
                    token,
                    f"'{clip(text, 40)}' is not a name or a number. Write it with plain digits.",
                )
            return [Token(name if name in KEYWORDS else kind, name, *token[2:])]
        if kind == "label":
            return [token]
        if kind == "quoted":
            return [token._replace(kind="name", text=text[1:-1])]
        if kind == "number":
            return [token if text.isascii() else token._replace(text=re.sub("[−–]", "-", text))]
        if kind == "arrow":
            return [token._replace(kind="->", text="->")]
        if kind == "raised":
            parts = ["^", "(", *re.findall(r"\d+|.", text.translate(_LOWERED)), ")"]
            kinds = ["number" if part.isdigit() else part.replace("n", "name") for part in parts]
            return [Token(*pair, *token[2:]) for pair in zip(kinds, parts, strict=True)]
        return [self._sign(token)]

    def lines(self) -> Iterator[list[Token]]:
        """The tokens of each line that has any. A semicolon ends a line too."""
        offset = depth = 0
        for number, line in enumerate(self.text.split("\n"), 1):
            if len(line) > self._most_tokens:
                self._refuse_a_long_statement(line, number, offset)
            tokens: list[Token] = []
            for match in _TOKEN.finditer(line):
                if not match.lastgroup:
                    continue
                start, end = match.span()
                tokens += self._read(
                    Token(match.lastgroup, match[0], number, offset + start, offset + end)
                )
                kind = tokens[-1].kind
                depth = 0 if kind in ("=", ":") else depth + NESTING.get(kind, 0)
                if depth > MAX_NESTING:
                    raise self.too_deep(tokens[-1])
                if kind == ";":
                    yield from filter(None, [tokens[:-1]])
                    tokens = []
            yield from filter(None, [tokens])
            offset += len(line) + 1

    def _refuse_a_long_statement(self, line: str, number: int, offset: int) -> None:
        """Counting is much quicker than reading."""
        count = 0
        for match in _TOKEN.finditer(line):
            if match[0] == ";":
                count = 0
            elif match.lastgroup:
                count += 1
            if count > self._most_tokens:
                raise self._too_long(Token("", "", number, offset, offset))

    def _too_long(self, token: Token) -> ModelError:
        return self.error(
            token,
            f"the statement has more than {MAX_TOKENS:,} names, numbers and signs, the limit. Give "
            "its parts names, as definitions.",
        )

    def too_deep(self, token: Token) -> ModelError:
        return self.error(
            token,
            f"the expression is nested too deeply: the limit is {MAX_NESTING} levels of brackets. "
            "Give its parts names, as definitions.",
        )

    def statements(self) -> Iterator[list[Token]]:
        """Lines, joined where one continues another."""
        statement: list[Token] = []
        depth = 0
        for tokens in self.lines():
            kinds = [token.kind for token in tokens]
            if statement:
                last = statement[-1].kind
                is_open = depth > 0 or last in _OPEN_ENDS or kinds[0] in _CONTINUATIONS
                if starts_loop(tokens) or (starts_loop(statement) and last != ","):  # 65+ ends one
                    is_open = False
                if last == "\\":
                    statement.pop()
                elif not is_open or not {"=", "->", ":"}.isdisjoint(kinds):
                    yield _without_last_comma(statement)
                    statement, depth = [], 0
            statement += tokens
            if len(statement) > self._most_tokens:
                raise self._too_long(statement[0])
            depth += sum((kind in "([") - (kind in ")]") for kind in kinds)
        if statement:
            yield _without_last_comma(statement)


def starts_loop(tokens: list[Token]) -> bool:
    """Whether it is a `for` line. A name `for` is never followed by another name."""
    return tokens[0].text == "for" and len(tokens) > 1 and tokens[1].kind == "name"


def _without_last_comma(statement: list[Token]) -> list[Token]:
    """Papers end each equation with a comma."""
    return statement[:-1] if len(statement) > 1 and statement[-1].kind == "," else statement
