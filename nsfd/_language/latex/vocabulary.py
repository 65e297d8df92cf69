"""The commands and words that the reader knows."""

import re

from nsfd._expressions.latex import GREEK
from nsfd._expressions.operators import FUNCTIONS as _OWN_FUNCTIONS
from nsfd._expressions.operators import TABLES
from nsfd._language.latex.source import Token


def words(text: str) -> frozenset[str]:
    return frozenset(text.split())


LETTER_COMMANDS = frozenset(f"\\{name}" for name in (*GREEK, "ell", "omicron"))
FUNCTIONS = {name: name for name in (*_OWN_FUNCTIONS, *TABLES)} | {"ln": "log", "arctan": "atan"}
ACCENTS = words(r"\bar \hat \tilde \check \breve \underline \dot \ddot")
SCRIPT_FONTS = {r"\mathcal": "cal", r"\mathscr": "scr", r"\mathfrak": "frak", r"\mathbb": "bb"}
INEQUALITIES = {"<": "<", ">": ">", r"\le": "<=", r"\ge": ">=", r"\ne": "!="}
RELATIONS = frozenset([*INEQUALITIES, "=", r"\approx", r"\in", r"\ll", r"\gg", r"\notin"])
OPERATORS = words(r"+ - * / \pm \mp")
CLOSERS = {"(": ")", "[": "]", r"\{": r"\}", r"\lfloor": r"\rfloor", r"\lceil": r"\rceil"}
ROW, WIDE_SPACE = r"\\", r"\quad"

# What these may stand for on a compartment.
MARKING_SUBSCRIPTS = {r"\tau": "a delay", "t": "the time", "xx": "a partial derivative"}

# Words that are never a product of letters, or a name.
CONNECTIVES = words(
    "where with and for all if when otherwise else the are given subject such that here let "
    "initial conditions per while then respectively"
)
UNITS = re.compile(
    r"(?i:(?:day|week|month|year|yr|hour|hr|person|individual|human|cell|case)s?|people|ml)"
)


def is_letter(token: Token) -> bool:
    """Whether a name can start with it."""
    if token.kind:
        return token.kind == "word"
    return token.text in LETTER_COMMANDS or (len(token.text) == 1 and token.text.isalpha())


def is_digit(token: Token) -> bool:
    return not token.kind and len(token.text) == 1 and token.text in "0123456789"


def nesting(token: Token) -> int:
    """1 for an opening bracket, and -1 for a closing one."""
    return 0 if token.kind else (token.text in CLOSERS) - (token.text in CLOSERS.values())


def outside_brackets(tokens: list[Token]) -> list[int]:
    """The positions of the tokens that no bracket encloses."""
    positions, depth = [], 0
    for k, token in enumerate(tokens):
        if depth <= 0 and not nesting(token):
            positions.append(k)
        depth += nesting(token)
    return positions


def split_at(tokens: list[Token], *texts: str) -> list[list[Token]]:
    cuts = [k for k in outside_brackets(tokens) if tokens[k].text in texts and not tokens[k].kind]
    return [tokens[a + 1 : b] for a, b in zip([-1, *cuts], [*cuts, len(tokens)], strict=True)]
