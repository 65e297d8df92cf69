"""A model's flow diagram as a TikZ picture, for pdflatex with amsmath and arrows.meta."""

import re
import unicodedata
from collections.abc import Collection

from nsfd._drawing.captions import Caption
from nsfd._drawing.geometry import (
    BOX_FONT,
    CORNER_RADIUS,
    HEAD_LENGTH,
    HEAD_WIDTH,
    LABEL_FONT,
    Diagram,
    Label,
    Point,
)
from nsfd._drawing.layout import lay_out
from nsfd._drawing.style import BLUE, GREY, RED
from nsfd._drawing.tex_sizes import size_of
from nsfd._expressions.latex import name_latex
from nsfd._structure.structure import Structure

_LARGEST = 16_000  # points: TeX's lengths end at 16,384
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0308\u030a\u030c\u0327", "`'^~=\"rvc", strict=True)
)
_SIGNS = {"→": r"\ensuremath{\to}", "…": "...", "–": "--", "ß": r"\ss{}", "ø": r"\o{}"}


def _ascii(match: re.Match[str]) -> str:
    """A character within \\text. One that pdflatex has no glyph for shows as its code point."""
    character = match[0]
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    if re.fullmatch(r"\\[a-zA-Z]+", greek := name_latex(character)):
        return rf"\ensuremath{{{greek}}}"
    return _SIGNS.get(character, f"[U+{ord(character):04X}]")


def _latex(caption: Caption) -> str:
    return re.sub(r"[^ -~]", _ascii, caption.latex)


def measure(caption: Caption, size: float) -> Point:
    return size_of(_latex(caption), size)


def _colour(code: str) -> str:
    red, green, blue = bytes.fromhex(code[1:])
    return f"{{rgb,255:red,{red};green,{green};blue,{blue}}}"


def _font(size: float) -> str:
    return rf"font=\normalfont\fontsize{{{size:g}}}{{{size:g}}}\selectfont"


def _at(point: Point) -> str:
    return f"({point[0]:z.1f},{point[1]:z.1f})"


def _options(diagram: Diagram) -> list[str]:
    scale = min(_LARGEST / max(diagram.frame.width, diagram.frame.height), 1)
    head = f"-{{Latex[length={HEAD_LENGTH:g}pt,width={HEAD_WIDTH:g}pt]}}"
    corners, grey = f"rounded corners={CORNER_RADIUS:g}pt", _colour(GREY)
    return [
        f"x={scale:.4g}pt, y={scale:.4g}pt, line width=0.6pt, inner sep=0pt",
        f"every node/.style={{scale={scale:.4g}}}",
        f"box/.style={{{corners}, fill opacity=0.13, text opacity=1, {_font(BOX_FONT)}}}",
        f"uninfected/.style={{box, draw={_colour(BLUE)}, fill={_colour(BLUE)}}}",
        f"infected/.style={{box, draw={_colour(RED)}, fill={_colour(RED)}}}",
        f"transfer/.style={{{head}, {corners}}}",
        f"outside/.style={{transfer, draw={grey}}}",
        "influence/.style={outside, dashed}",
        f"rate/.style={{{_font(LABEL_FONT)}}}",
        "note/.style={rate, anchor=west}",
    ]


def _note(note: Label) -> str:
    left = note.frame.corners()[0][0], note.frame.y
    return rf"\node[note] at {_at(left)} {{${_latex(note.caption)}$}};"


def flow_tikz(structure: Structure, infected: Collection[str], rates: bool = True) -> str:
    diagram = lay_out(structure, infected, rates, measure)
    lines = [r"\begin{tikzpicture}[", *(f"  {option}," for option in _options(diagram)), "]"]
    for box in diagram.boxes:
        style = "infected" if box.is_infected else "uninfected"
        size = f"minimum width={box.frame.width:g}pt, minimum height={box.frame.height:g}pt"
        lines.append(
            rf"\node[{style}, {size}] at {_at(box.frame[:2])} {{${_latex(box.caption)}$}};"
        )
    for arrow in diagram.arrows:
        lines.append(rf"\draw[{arrow.kind}] {' -- '.join(map(_at, arrow.route))};")
        if arrow.label:
            caption, frame = arrow.label
            lines.append(rf"\node[rate] at {_at(frame[:2])} {{${_latex(caption)}$}};")
    return "\n".join([*lines, *map(_note, diagram.notes), r"\end{tikzpicture}"])
