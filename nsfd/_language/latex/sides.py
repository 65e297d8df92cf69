"""What the left side of an equation is: a derivative, a value, an initial value or a function."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from nsfd._language.latex.source import Token, spelling
from nsfd._language.latex.symbols import Symbol, whole_symbol
from nsfd._language.latex.vocabulary import SCRIPT_FONTS, split_at

_DIFFERENTIALS = ("d", r"\partial", "D")
_START = re.compile(r"(?:t=)?(?:0(?:\.0*)?(?:\^\{\+\})?|t_\{0\})")
_BEFORE_D = re.compile(r"(?:_\{(?:0|a|t_\{0\})\}|\^\{[Cc]\})*")


class Left(NamedTuple):
    kind: str  # "derivative", "value", "initial" or "function"
    symbol: Symbol
    arguments: Sequence[Sequence[Token]] = ()
    time: Symbol | None = None  # of a derivative that names it
    order: Sequence[Token] = ()  # of a fractional derivative
    is_primed: bool = False


def _applied(items: Sequence[Token]) -> tuple[Sequence[Token], list[list[Token]]]:
    """A head, and the arguments in the round brackets that end it."""
    opener = next((k for k, token in enumerate(items) if k and token.text == "("), 0)
    if not opener or items[-1].text != ")":
        return items, []
    return items[:opener], split_at([*items[opener + 1 : -1]], ",")


def _subject(items: Sequence[Token]) -> Left | None:
    """S, S(t), (S(t)) or [S]."""
    if len(items) > 2 and (items[0].text, items[-1].text) in (("(", ")"), ("[", "]")):
        items = items[1:-1]
    head, arguments = _applied(items)
    symbol = whole_symbol(head)
    if not symbol or len(arguments) > 1:
        return None
    time = whole_symbol(arguments[0]) if arguments else None
    return None if arguments and not time else Left("derivative", symbol, time=time)


def _after_d(items: Sequence[Token]) -> list[Token] | None:
    """What follows the d of a differential. An upright dS is one word."""
    if not items:
        return None
    first, *rest = items
    if first.text in _DIFFERENTIALS:
        return rest
    if first.kind == "word" and first.text[0] == "d":
        return [first._replace(text=first.text[1:]), *rest]
    return None


def _quotient(top: Sequence[Token], bottom: Sequence[Token], after: Sequence[Token]) -> Left | None:
    above, below = _after_d(top), _after_d(bottom)
    if above is None or not below:
        return None
    order: Sequence[Token] = ()
    if above and above[0].text == below[-1].text == "^":
        order, above, below = above[0].items, above[1:], below[:-1]
        if spelling(order).isdigit():
            return None
    time, subject = whole_symbol(below), _subject([*above, *after])
    if not time or not subject or subject.time not in (None, time):
        return None
    return subject._replace(time=time, order=order)


def _operator(items: Sequence[Token]) -> Left | None:
    """D_t S, and Caputo's derivative with its usual marks."""
    k = next((k for k, token in enumerate(items) if token.text not in ("_", "^")), len(items))
    if k == len(items) or not _BEFORE_D.fullmatch(spelling(items[:k])):
        return None
    letter = spelling(items[k].items) if items[k].text in SCRIPT_FONTS else items[k].text
    rest, scripts = items[k + 1 :], dict[str, Sequence[Token]]()
    while rest and rest[0].text in ("_", "^"):
        scripts[rest[0].text], rest = rest[0].items, rest[1:]
    is_in_time = spelling(scripts.get("_", ())) == "t"
    if letter not in ("D", r"\partial", "d") or not (is_in_time or "^" in scripts):
        return None
    subject, order = _subject(rest), scripts.get("^", ())
    return subject._replace(order=order) if subject and not spelling(order).isdigit() else None


def derivative_in(items: Sequence[Token]) -> Left | None:
    if not items:
        return None
    first, texts = items[0], [token.text for token in items]
    if first.text == r"\frac":
        return _quotient(first.items[0].items, first.items[1].items, items[1:])
    if "/" in texts:
        cut = texts.index("/")
        end = cut + 3 if cut == 1 else len(items)  # d/dt S
        return _quotient(items[:cut], items[cut + 1 : end], items[end:])
    if first.text == r"\dot":
        subject = _subject([*first.items, *items[1:]])
        return subject if subject and not {"dot", "prime"} & {*subject.symbol.accents} else None
    if texts.count("'") == 1:
        subject = _subject([token for token in items if token.text != "'"])
        return subject and subject._replace(is_primed=True)
    return _operator(items)


def left_side(items: Sequence[Token]) -> Left | None:
    if found := derivative_in(items):
        return found
    if len(items) > 2 and items[-2].text == "|" and _START.fullmatch(spelling(items[-1].items)):
        subject = _subject(items[:-2])
        return subject and Left("initial", subject.symbol)
    head, arguments = _applied(items)
    symbol = whole_symbol(head)
    if not symbol or {"dot", "ddot"} & {*symbol.accents} or symbol.accents.count("prime") > 1:
        return None
    if len(arguments) == 1 and _START.fullmatch(spelling(arguments[0])):
        return Left("initial", symbol)
    if not all(map(whole_symbol, arguments)):
        return None
    return Left("function" if arguments else "value", symbol, arguments)


def has_derivative(items: Sequence[Token]) -> bool:
    """Whether a side that cannot be read has some derivative in it."""
    pattern = r"\\frac\{\{(?:d|\\partial).*\}\{(?:d|\\partial)|/dt|\\d?dot\{|''|D(?:_\{\w+\})?\^"
    return bool(re.search(pattern, spelling(items[:60])[:400]))
