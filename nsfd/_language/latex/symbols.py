"""Symbols, such as a letter with a bar and a subscript, and the names that they get."""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from nsfd._base.errors import greek_word
from nsfd._base.names import unused_name
from nsfd._language.latex.source import Cursor, LatexError, Token, spelling
from nsfd._language.latex.vocabulary import (
    ACCENTS,
    FUNCTIONS,
    SCRIPT_FONTS,
    is_digit,
    is_letter,
)

Atoms = tuple[str, ...]  # of a script: letters, whole numbers, upright words, commas and signs

_MARKS = {"*": "star", r"\star": "star", r"\dagger": "dagger", r"\circ": "0", r"\infty": "inf"}
_MARKS |= {"'": "prime", r"\to": ",", "|": ",", ";": ",", ".": ","}
_SIGNS = {"+": "plus", "-": "minus"}


def _joined(atoms: Atoms) -> str:
    """Commas count only between parts that are longer than a letter."""
    parts = "".join(atoms).split(",")
    return ("" if all(len(part) < 2 for part in parts) else ",").join(parts)


def _plain(text: str) -> str:
    return re.sub(r"[-+]|[^\w]", lambda match: _SIGNS.get(match[0], ""), text)


class Key(NamedTuple):
    """What makes a symbol that symbol. `rank` counts the indices of strata that it takes."""

    base: str
    lower: str
    upper: str
    accents: Atoms
    rank: int = 0

    def name(self) -> str:
        accents = [accent for accent in self.accents if accent not in SCRIPT_FONTS.values()]
        return "_".join(filter(None, map(_plain, [self.base, self.lower, self.upper, *accents])))

    def longer_name(self) -> str:
        """For a symbol whose name another has."""
        parts = [_plain(self.base), *self.lower.split(","), self.upper and "sup", self.upper]
        return "_".join(filter(None, map(_plain, [*parts, *self.accents])))


class Symbol(NamedTuple):
    base: str
    lower: Atoms = ()
    upper: Atoms = ()
    accents: Atoms = ()

    def key(self, rank: int = 0) -> Key:
        return Key(self.base, _joined(self.lower), _joined(self.upper), self.accents, rank)

    def __str__(self) -> str:
        scripts = (("_", self.lower), ("^", self.upper))
        return self.base + "".join(f"{sign}{{{''.join(x)}}}" for sign, x in scripts if x)


def atoms_of(items: Sequence[Token]) -> Atoms | None:
    """None for a script that is a formula."""
    atoms: list[str] = []
    for before, token in zip([None, *items], items, strict=False):
        if is_digit(token) and before and is_digit(before):
            atoms[-1] += token.text
        elif token.text in ("_", "^") or token.text in ACCENTS or token.text in SCRIPT_FONTS:
            if (inner := atoms_of(token.items)) is None:
                return None
            atoms += [*inner, token.text[1:]] if token.text in ACCENTS else inner
        elif token.text == "{":
            if (inner := atoms_of(token.items)) is None:
                return None
            atoms += inner
        elif is_letter(token) or is_digit(token) or token.text in (",", *_SIGNS):
            atoms.append(token.text)
        elif token.text in _MARKS or token.text[1:] in FUNCTIONS:
            atoms.append(_MARKS.get(token.text, token.text[1:]))
        elif token.text not in ("(", ")"):
            return None
    return tuple(atoms)


def is_label(items: Sequence[Token]) -> bool:
    """Whether a superscript cannot be an exponent: a star, an upright word, or (1)."""
    if re.fullmatch(r"[-+]|\((?:\d+|[A-Za-z])\)", spelling(items)):
        return True
    is_mark = [item.text in _MARKS or item.text in (r"\max", r"\min") for item in items]
    return all(is_mark) or (len(items) == 1 and items[0].kind == "word")


def starts_symbol(token: Token) -> bool:
    return is_letter(token) or token.text in ACCENTS or token.text in SCRIPT_FONTS


def read_symbol(cursor: Cursor) -> tuple[Symbol, Token | None]:
    """The symbol, and any superscript that may be an exponent."""
    token, raised = cursor.take(), None
    if is_letter(token):
        symbol = Symbol(token.text)
    else:
        inner = Cursor(token.items, token.at)
        if starts_symbol(inner.peek()):
            symbol, raised = read_symbol(inner)
        if inner or not token.items:
            raise LatexError(token.at, f"{token.text} must stand over one symbol. Rename it.")
        accent = SCRIPT_FONTS.get(token.text, token.text[1:])
        symbol = symbol._replace(accents=(*symbol.accents, accent))
    while (script := cursor.peek()).text in ("_", "'") or (script.text == "^" and not raised):
        cursor.take()
        if script.text == "'":
            symbol = symbol._replace(accents=(*symbol.accents, "prime"))
        elif script.text == "^" and not is_label(script.items):
            raised = script
        elif (atoms := atoms_of(script.items)) is None:
            raise LatexError(
                script.at, "this subscript is no name. Keep to letters, digits and commas."
            )
        elif script.text == "^":
            symbol = symbol._replace(upper=symbol.upper + atoms)
        else:
            symbol = symbol._replace(lower=symbol.lower + atoms)
    return symbol, raised


def touching(cursor: Cursor) -> str:
    """The Latin letters and digits that come next, up to a space."""
    run = ""
    while len(run) < 40:
        token = cursor.peek(len(run))
        if token.kind or len(token.text) != 1 or not token.text.isalnum() or (run and token.gap):
            break
        run += token.text
    return run


def join_word(cursor: Cursor, word: str, text: str = "") -> None:
    """Make one token of these letters, which come next."""
    first = cursor.peek()
    cursor.skip(len(word))
    cursor.put_back([first._replace(text=text) if text else first._replace(text=word, kind="word")])


def whole_symbol(items: Sequence[Token]) -> Symbol | None:
    """The symbol on the left of an equation, where letters that touch are one name, as are those
    in square brackets, and a superscript is a label."""
    if len(items) > 2 and (items[0].text, items[-1].text) in (("[", "]"), ("(", ")")):
        items = items[1:-1]
    cursor = Cursor(items)
    if len(word := touching(cursor)) > 1 and word[0].isalpha():
        join_word(cursor, word)
    if not starts_symbol(cursor.peek()):
        return None
    try:
        symbol, raised = read_symbol(cursor)
    except LatexError:
        return None
    upper = atoms_of(raised.items) if raised else ()
    return None if cursor or upper is None else symbol._replace(upper=symbol.upper + upper)


def _loose(name: str) -> str:
    """The same for beta_1, beta1 and β1, and for bar_S and S_bar."""
    parts = "".join(greek_word(letter) or letter for letter in name).split("_")
    parts.sort(key=lambda part: part in ("bar", "hat", "tilde", "star"))
    return re.sub(r"var(?=epsilon|phi|theta|rho|sigma|kappa)", "", "".join(parts))


class Names:
    """A symbol gets the caller's spelling of its name, if there is one, and no two get the same."""

    def __init__(self, given: Iterable[str], fixed: dict[Key, str]):
        self.given = {*given}
        self.fixed = fixed
        self._by_key = dict(fixed)
        self._taken = {*fixed.values()}
        self._spellings = {_loose(name): name for name in sorted(self.given)}

    def fix(self, key: Key, name: str) -> None:
        self.fixed[key] = self._by_key[key] = name

    def reserve(self, keys: Collection[Key]) -> None:
        """A given name that is exactly one symbol's is no spelling of another."""
        exact = {key.name() for key in keys}
        self._spellings = {k: name for k, name in self._spellings.items() if name not in exact}

    def _wanted(self, key: Key) -> str:
        name = key.name()
        return name if name in self.given else self._spellings.get(_loose(name), name)

    def is_given(self, key: Key) -> bool:
        return key in self.fixed or self._by_key.get(key, self._wanted(key)) in self.given

    def of(self, key: Key) -> str:
        if key not in self._by_key:
            choices = [self._wanted(key), key.name(), key.longer_name(), f"{key.name()}_all"]
            name = next((name for name in choices if name not in self._taken), key.name())
            self._by_key[key] = unused_name(name, self._taken)
            self._taken.add(self._by_key[key])
        return self._by_key[key]
