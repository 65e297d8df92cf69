"""A model's flow diagram as a TikZ picture, for pdflatex with amsmath and arrows.meta."""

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
from nsfd._structure.structure import Structure

_LARGEST = 16_000  # points: TeX's lengths end at 16,384


def measure(caption: Caption, size: float) -> Point:
    return size_of(caption.latex, size)


def colour_of(code: str) -> str:
    red, green, blue = bytes.fromhex(code[1:])
    return f"{{rgb,255:red,{red};green,{green};blue,{blue}}}"


def _font(size: float) -> str:
    return rf"font=\normalfont\fontsize{{{size:g}}}{{{size:g}}}\selectfont"


def _at(point: Point) -> str:
    return f"({point[0]:z.1f},{point[1]:z.1f})"


def _options(diagram: Diagram) -> list[str]:
    scale = min(_LARGEST / max(diagram.frame.width, diagram.frame.height), 1)
    head = f"-{{Latex[length={HEAD_LENGTH:g}pt,width={HEAD_WIDTH:g}pt]}}"
    corners, grey = f"rounded corners={CORNER_RADIUS:g}pt", colour_of(GREY)
    return [
        f"x={scale:.4g}pt, y={scale:.4g}pt, line width=0.6pt, inner sep=0pt",
        f"every node/.style={{scale={scale:.4g}}}",
        f"box/.style={{{corners}, fill opacity=0.13, text opacity=1, {_font(BOX_FONT)}}}",
        f"uninfected/.style={{box, draw={colour_of(BLUE)}, fill={colour_of(BLUE)}}}",
        f"infected/.style={{box, draw={colour_of(RED)}, fill={colour_of(RED)}}}",
        f"transfer/.style={{{head}, {corners}}}",
        f"outside/.style={{transfer, draw={grey}}}",
        "influence/.style={outside, dashed}",
        f"rate/.style={{{_font(LABEL_FONT)}}}",
        "note/.style={rate, anchor=west}",
    ]


def _note(note: Label) -> str:
    left = note.frame.corners()[0][0], note.frame.y
    return rf"\node[note] at {_at(left)} {{${note.caption.latex}$}};"


def flow_tikz(structure: Structure, infected: Collection[str], rates: bool = True) -> str:
    diagram = lay_out(structure, infected, rates, measure)
    lines = [r"\begin{tikzpicture}[", *(f"  {option}," for option in _options(diagram)), "]"]
    for box in diagram.boxes:
        style = "infected" if box.is_infected else "uninfected"
        size = f"minimum width={box.frame.width:g}pt, minimum height={box.frame.height:g}pt"
        lines.append(rf"\node[{style}, {size}] at {_at(box.frame[:2])} {{${box.caption.latex}$}};")
    for arrow in diagram.arrows:
        lines.append(rf"\draw[{arrow.kind}] {' -- '.join(map(_at, arrow.route))};")
        if arrow.label:
            caption, frame = arrow.label
            lines.append(rf"\node[rate] at {_at(frame[:2])} {{${caption.latex}$}};")
    return "\n".join([*lines, *map(_note, diagram.notes), r"\end{tikzpicture}"])
