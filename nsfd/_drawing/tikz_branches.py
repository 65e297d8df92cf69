"""A bifurcation diagram as a TikZ picture."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from nsfd._base.values import Array
from nsfd._drawing.style import BLUE, GREY, RED
from nsfd._drawing.tikz import colour_of

_WIDTH, _HEIGHT = 10.0, 5.5  # in centimetres
_STYLES = {
    "stable": f"thick, draw={colour_of(BLUE)}",
    "unstable": f"thick, dashed, draw={colour_of(RED)}",
    "one of a continuum": f"thick, dotted, draw={colour_of(GREY)}",
}
# They differ in size, so that none hides another.
_MARKS = {
    "transcritical": "rectangle, rotate=45, minimum size=5pt",
    "hopf": "rectangle, minimum size=4.5pt",
    "fold": "circle, minimum size=3.5pt",
}
Branch = tuple[Array, Array, NDArray[np.bool_] | None]


def _ticks(low: float, high: float) -> list[float]:
    """At most six round numbers."""
    unit = 10.0 ** math.floor(math.log10(high - low) - 1)
    step = next(k * unit for k in (2, 5, 10, 20) if (high - low) / (k * unit) <= 5)
    return [k * step for k in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _number(value: float, largest: float) -> str:
    if 1e-3 <= largest < 1e5 or not value:
        return f"{value:.6g}"
    exponent = math.floor(math.log10(largest))
    return rf"{value / 10**exponent:.6g}\times 10^{{{exponent}}}"


def _pieces(branches: Iterable[Branch]) -> Iterator[tuple[str, Array]]:
    """The stretches of one kind. Each starts where the last one ended."""
    for across, up, stability in branches:
        points, first = np.column_stack([across, up]), 0
        kinds = ["one of a continuum"] * len(up)
        if stability is not None:
            kinds = ["stable" if stable else "unstable" for stable in stability]
        for kind, group in groupby(kinds):
            last = first + len([*group])
            piece = points[max(first - 1, 0) : last]
            yield kind, piece[np.isfinite(piece).all(axis=1)]
            first = last


def branches_tikz(
    branches: Iterable[Branch], special: Sequence[tuple[str, float, float]], x: str, y: str
) -> str:
    """The arguments are those of `draw_bifurcation`, with the axes' titles in LaTeX."""
    pieces = [(kind, points) for kind, points in _pieces(branches) if len(points) > 1]
    every = np.concatenate([np.zeros((1, 2)), *(points for _, points in pieces)])
    low, high = every.min(axis=0), every.max(axis=0)
    high = np.where(high > low, high, low + 1)
    margin = 0.04 * (high - low) * (0, 1)
    origin, scale = low - margin, (_WIDTH, _HEIGHT) / (high - low + 2 * margin)

    def at(point: Sequence[float]) -> str:
        return "({:.3f},{:.3f})".format(*(point - origin) * scale)

    lines = [r"\begin{tikzpicture}[font=\small]", rf"\draw (0,{_HEIGHT}) |- ({_WIDTH},0);"]
    for tick in _ticks(low[0], high[0]):
        text = _number(tick, high[0])
        lines.append(rf"\draw {at((tick, origin[1]))} -- ++(0,-0.1) node[below] {{${text}$}};")
    for tick in _ticks(low[1], high[1]):
        text = _number(tick, high[1])
        lines.append(rf"\draw {at((origin[0], tick))} -- ++(-0.1,0) node[left] {{${text}$}};")
    lines.append(rf"\node at ({_WIDTH / 2},-0.85) {{${x}$}};")
    lines.append(rf"\node[above] at (0,{_HEIGHT}) {{${y}$}};")
    for kind, points in sorted(pieces, key=lambda piece: piece[0] == "stable"):
        lines.append(rf"\draw[{_STYLES[kind]}] {' -- '.join(dict.fromkeys(map(at, points)))};")
    legend = [
        (rf"\draw[{_STYLES[kind]}] ({_WIDTH + 0.3},ROW) -- ++(0.6,0);", kind)
        for kind in dict.fromkeys(kind for kind, _ in pieces)
    ]
    for kind, shape in _MARKS.items():
        mark = rf"\node[draw, fill=white, inner sep=0pt, {shape}] at "
        places = [at(point[1:]) for point in special if point[0] == kind and np.isfinite(point[1])]
        lines += [f"{mark}{place} {{}};" for place in places]
        if places:
            legend.append((f"{mark}({_WIDTH + 0.6},ROW) {{}};", kind.replace("hopf", "Hopf")))
    for k, (sample, words) in enumerate(legend):
        row = f"{_HEIGHT - 0.3 - 0.5 * k:.1f}"
        lines += [sample.replace("ROW", row), rf"\node[right] at ({_WIDTH + 1},{row}) {{{words}}};"]
    return "\n".join([*lines, r"\end{tikzpicture}"])
