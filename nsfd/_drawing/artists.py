"""Matplotlib's artists for a flow diagram. One unit of the axes is one point of the layout."""

import math
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.cbook import is_math_text
from matplotlib.font_manager import FontProperties
from matplotlib.patches import FancyBboxPatch, PathPatch, Polygon
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Bbox

from nsfd._drawing.captions import Caption
from nsfd._drawing.geometry import (
    BOX_FONT,
    CORNER_RADIUS,
    HEAD_LENGTH,
    HEAD_WIDTH,
    LABEL_FONT,
    Arrow,
    Diagram,
    Point,
    Rectangle,
    direction_of,
    moved,
)
from nsfd._drawing.style import BLUE, GREY, RED


def _font(size: float) -> FontProperties:
    return FontProperties(size=size)


def measure(caption: Caption, size: float) -> Point:
    text = caption.matplotlib
    width, height, _ = text_to_path.get_text_width_height_descent(
        text, _font(size), ismath=is_math_text(text)
    )
    return float(width) + 1, max(float(height), size) + 1


def _scale(ax: Any) -> float:
    """The size of one unit on the page, in points."""
    dx, dy = ax.transData.transform((1, 1)) - ax.transData.transform((0, 0))
    return float(min(abs(dx), abs(dy)) * 72 / ax.figure.dpi)


class _ScaledText(Text):
    """Text that grows and shrinks with the axes, so that it fits its place in axes of any size."""

    def __init__(self, caption: Caption, frame: Rectangle, size: float, colour: str):
        super().__init__(frame.x, frame.y, caption.matplotlib, color=colour, clip_on=False)
        self.set(
            fontproperties=_font(size), ha="center", va="center", usetex=False, in_layout=False
        )
        self._size = size

    def _rescale(self) -> None:
        if (size := self._size * _scale(self.axes)) != self.get_fontsize():
            self.set_fontsize(size)

    def draw(self, renderer: Any) -> None:
        self._rescale()
        super().draw(renderer)

    def get_window_extent(self, renderer: Any = None, dpi: float | None = None) -> Bbox:
        self._rescale()
        return super().get_window_extent(renderer, dpi)


def _rounded(route: Sequence[Point]) -> Path:
    points, codes = [route[0]], [Path.MOVETO]
    for before, corner, after in zip(route, route[1:], route[2:], strict=False):
        radius = min(CORNER_RADIUS, math.dist(before, corner) / 2, math.dist(corner, after) / 2)
        first, last = (moved(corner, direction_of(corner, end), radius) for end in (before, after))
        points += [first, corner, last]
        codes += [Path.LINETO, Path.CURVE3, Path.CURVE3]
    return Path([*points, route[-1]], [*codes, Path.LINETO])


def _add_arrow(ax: Axes, arrow: Arrow, linewidth: float) -> None:
    colour = "black" if arrow.kind == "transfer" else GREY
    tip = arrow.route[-1]
    dx, dy = direction_of(tip, arrow.route[-2])
    base = moved(tip, (dx, dy), HEAD_LENGTH)
    wings = [moved(base, (-dy, dx), side * HEAD_WIDTH / 2) for side in (1, -1)]
    shaft = PathPatch(
        _rounded([*arrow.route[:-1], moved(tip, (dx, dy), HEAD_LENGTH / 2)]),
        fill=False,
        edgecolor=colour,
        linewidth=linewidth,
        linestyle="--" if arrow.kind == "influence" else "-",
    )
    ax.add_artist(shaft)
    ax.add_artist(Polygon([tip, *wings], facecolor=colour, edgecolor="none"))
    if arrow.label:
        ax.add_artist(_ScaledText(*arrow.label, LABEL_FONT, colour))


def add_diagram(ax: Axes, diagram: Diagram) -> None:
    linewidth = 0.8 * min(_scale(ax), 1.2)
    for box in diagram.boxes:
        colour = RED if box.is_infected else BLUE
        outline = FancyBboxPatch(
            box.frame.corners()[0],
            box.frame.width,
            box.frame.height,
            boxstyle=f"round,pad=0,rounding_size={CORNER_RADIUS}",
            facecolor=f"{colour}22",
            edgecolor=colour,
            linewidth=linewidth,
        )
        ax.add_artist(outline)
        ax.add_artist(_ScaledText(box.caption, box.frame, BOX_FONT, "black"))
    for arrow in diagram.arrows:
        _add_arrow(ax, arrow, linewidth)
    for note in diagram.notes:
        ax.add_artist(_ScaledText(*note, LABEL_FONT, "black"))
