"""A document as plain data, to be written as LaTeX, Markdown or text.

Strings are always text, and each writer escapes them. Only `Math` is taken as it is.
"""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from nsfd._expressions.latex import GREEK

_ADVICE = re.compile(r"\b(t|at|of|params|phi)=|^Remove |^Give its rates|^Use nsfd\.r0")


class Math(NamedTuple):
    latex: str
    text: str


Inline = str | Math


class Heading(NamedTuple):
    title: str
    level: int = 1


class Paragraph(NamedTuple):
    """`lead` is set in bold before it."""

    parts: Sequence[Inline]
    lead: str = ""


class Equations(NamedTuple):
    """The LaTeX of each row has one &, at which they are aligned."""

    rows: Sequence[Math]


class Table(NamedTuple):
    header: Sequence[Inline]
    rows: Sequence[Sequence[Inline]]


class Figure(NamedTuple):
    """`tikz` is a tikzpicture, and `draw` gives the same picture's Matplotlib axes."""

    caption: str
    tikz: str
    draw: Callable[[], object]


Block = Heading | Paragraph | Equations | Table | Figure


def say(*parts: Inline, lead: str = "") -> Paragraph:
    return Paragraph(parts, lead)


def sentence(message: str) -> str:
    """An error's message, which starts in lower case, as the sentences of a paragraph."""
    text = " ".join(message.split())
    first = text.partition(" ")[0]
    is_word = first.isascii() and first.isalpha() and first not in GREEK
    return text[0].upper() + text[1:] if is_word else text


def without_advice(message: str) -> str:
    """Without the sentences that tell a programmer what to pass."""
    sentences = re.split(r"(?<=\.) (?=[A-Z])", message)
    return " ".join([sentences[0], *(each for each in sentences[1:] if not _ADVICE.search(each))])


def listed(items: Sequence[Inline]) -> list[Inline]:
    """Such as "E, I and H"."""
    parts: list[Inline] = []
    for k, item in enumerate(items):
        parts += [" and " if k == len(items) - 1 else ", ", item] if k else [item]
    return parts
