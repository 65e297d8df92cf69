"""Spelling a name in one way, and finding one that is free."""

import re
import unicodedata
from collections.abc import Container, Iterable


def canonical(name: str) -> str:
    """The one spelling of a name: β₁ is β1, and the micro sign is mu."""
    return name if name.isascii() else unicodedata.normalize("NFKC", name)


def unused_name(name: str, taken: Container[str]) -> str:
    """For a name of ours, such as "ok" or "time", that a model may have too."""
    while name in taken:
        name += "_"
    return name


def split_names(given: Iterable[str]) -> tuple[str, ...]:
    """From "E, I" or "E I" as well as from a list."""
    return tuple(
        re.findall(r"[^\s,\[]+(?:\[[^\]]*\])?", given) if isinstance(given, str) else given
    )
