"""The comment by which `to_latex` says what its formulas cannot show, as in

% nsfd names: beta1, β; signed: x; constant: pi
"""

import re
from collections.abc import Iterable, Mapping

from nsfd._expressions.latex import name_latex, told_apart
from nsfd._language.latex.cleaning import cleaned
from nsfd._language.latex.source import Source, Token
from nsfd._language.latex.symbols import Symbol, whole_symbol
from nsfd._language.latex.vocabulary import CONNECTIVES, FUNCTIONS, MARKING_SUBSCRIPTS, UNITS

_COMMENT = re.compile(r"% nsfd ((?:names|signed|constant): [^\n]*)")


def is_word_of_prose(name: str) -> bool:
    """Whether the reader would take it for something other than a name."""
    if any(name.endswith("_" + mark.lstrip("\\")) for mark in MARKING_SUBSCRIPTS):
        return True
    return name in (*CONNECTIVES, *FUNCTIONS, "stay", "const", "constant") or bool(
        UNITS.fullmatch(name)
    )


def hint_comment(hints: Mapping[str, Iterable[str]]) -> str:
    listed = {word: ", ".join(names) for word, names in hints.items()}
    parts = [f"{word}: {names}" for word, names in listed.items() if names]
    return f" % nsfd {'; '.join(parts)}" if parts else ""


def hints_in(text: str) -> dict[str, list[str]]:
    match = _COMMENT.search(text)
    parts = [part.partition(":") for part in match[1].split(";")] if match else []
    return {
        word.strip(): [name for name in map(str.strip, names.split(",")) if name.isidentifier()]
        for word, _, names in parts
    }


def as_names(tokens: list[Token]) -> list[Token]:
    """In what `to_latex` printed, an upright word is a name even if it is "where"."""
    return [x._replace(text=r"\mathit") if x.text == r"\mathrm" else x for x in tokens]


def symbols_of(names: list[str]) -> dict[Symbol, str]:
    """The names, by the symbols that they are printed as."""
    with told_apart(names):
        printed = {
            name: whole_symbol(cleaned(as_names(Source(name_latex(name)).tokens())))
            for name in names
        }
    return {symbol: name for name, symbol in printed.items() if symbol}
