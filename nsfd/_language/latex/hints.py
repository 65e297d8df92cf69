"""The comment by which `to_latex` says what its formulas cannot show, as in

% nsfd names: beta1, β; signed: x; constant: pi
"""

import re
from collections.abc import Iterable, Mapping

from nsfd._expressions.latex import name_latex, told_apart
from nsfd._language.latex.cleaning import cleaned
from nsfd._language.latex.source import Source
from nsfd._language.latex.symbols import Symbol, whole_symbol

_COMMENT = re.compile(r"% nsfd ((?:names|signed|constant): [^\n]*)")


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


def symbols_of(names: list[str]) -> dict[Symbol, str]:
    """The names, by the symbols that they are printed as."""
    with told_apart(names):
        printed = {name: whole_symbol(cleaned(Source(name_latex(name)).tokens())) for name in names}
    return {symbol: name for name, symbol in printed.items() if symbol}
