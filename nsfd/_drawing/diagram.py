"""A model's flow diagram."""

import re
from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np

from nsfd._base.errors import ModelError
from nsfd._base.graphs import connected_components
from nsfd._base.values import Array
from nsfd._drawing.captions import Edge, boxes_of, captions_of
from nsfd._drawing.style import BLUE, GREY, RED, Axes, axes
from nsfd._structure.flows import OUTSIDE
from nsfd._structure.structure import Structure

MOST_COMPARTMENTS = 60
_GAP, _ROW, _STUB = 1.1, 1.45, 0.55  # in inches, as is the whole picture
_LONGEST_LABEL = 12


def _columns(group: list[int], edges: list[Edge]) -> dict[int, int]:
    """Each goes right of its sources, apart from flows that close a loop."""
    finished: list[int] = []
    seen: set[int] = set()

    def visit(index: int) -> None:
        seen.add(index)
        for source, target in edges:
            if source == index and target not in seen:
                visit(target)
        finished.append(index)

    for index in group:
        if index not in seen:
            visit(index)
    columns: dict[int, int] = {}
    for index in reversed(finished):
        columns[index] = max(
            (columns[s] + 1 for s, t in edges if t == index and s in columns), default=0
        )
    return columns


def _layout(size: int, edges: list[Edge], step: float) -> Array:
    """Each population is a band of rows; compartments without transfers share the last."""
    groups = connected_components(size, edges)
    bands = [_columns(group, edges) for group in groups if len(group) > 1]
    if alone := [group[0] for group in groups if len(group) == 1]:
        width = max([4, *(max(band.values()) + 1 for band in bands)])
        bands.append({index: k % width for k, index in enumerate(alone)})
    places, top = np.zeros((size, 2)), 0.0
    for band in bands:
        heights, used = Counter(band.values()), Counter[int]()
        for index, column in sorted(band.items()):
            row = (max(heights.values()) - heights[column]) / 2 + used[column]
            places[index] = column * step, top - row * _ROW
            used[column] += 1
        top -= max(heights.values()) * _ROW + 0.3
    return places


def _bend(edge: Edge, places: Array, edges: list[Edge], widths: Array) -> float:
    """The least bend that keeps an arrow clear of the other boxes, and of its opposite."""
    start, end = places[[*edge]]
    normal, theta = np.array([1, -1]) * (end - start)[::-1], np.linspace(0, 1, 41)[:, None]
    others, length = np.delete(places, edge, axis=0), float(np.hypot(*normal))
    clearance = np.delete(
        np.column_stack([widths / 2 + 0.1, np.full_like(widths, 0.4)]), edge, axis=0
    )
    for height in (0, 0.25, 0.85, -0.85, 1.2, -1.2, 1.5, -1.5)[edge[::-1] in edges :]:
        curve = start + theta * (end - start) + 4 * theta * (1 - theta) * height * normal / length
        if (np.abs(curve[:, None] - others) > clearance).any(axis=2).all():
            break
    return 2 * height / length


def _tops_a_column(places: Array, index: int, edges: list[Edge]) -> bool:
    """Whether it is the top of a column in its population, so that its sink had better go up."""
    group = next(
        (group for group in connected_components(len(places), edges) if index in group), []
    )
    heights = [places[k, 1] for k in group if k != index and places[k, 0] == places[index, 0]]
    return bool(heights) and max(heights) < places[index, 1]


def _visible_length(text: str) -> int:
    letters = re.sub(r"\\(?!mathrm|left|right|dfrac)([a-zA-Z]+|_)", "x", text)
    return len(re.sub(r"\\[a-z]+|\\,|[${}^_ ]", "", letters))


def _draw_loop(ax: Axes, place: Array, box: Any, text: str) -> None:
    """For flows between the strata of one box. It is at the upper right, clear of the stubs."""
    arrow = {"arrowstyle": "-|>", "color": "black", "linewidth": 0.9, "patchA": box, "patchB": box}
    start, end = place + np.array([(0.22, 0.19), (0.02, 0.22)])
    ax.annotate(
        "", tuple(end), tuple(start), arrowprops=arrow | {"connectionstyle": "arc3,rad=2.8"}
    )
    ax.text(place[0] + 0.27, place[1] + 0.5, text, ha="left", va="bottom", fontsize=9)


def draw_flows(
    structure: Structure, infected: Collection[str], *, rates: bool = True, ax: Axes | None = None
) -> Axes:
    names = boxes_of(structure)
    if len(names) > MOST_COMPARTMENTS:
        raise ModelError(
            f"a flow diagram takes up to {MOST_COMPARTMENTS} compartments, not {len(names):,}."
        )
    shown, notes = captions_of(structure), list[str]()
    infected = {name.partition("[")[0] for name in infected}
    edges = [edge for edge in shown if OUTSIDE not in edge and edge[0] != edge[1]]
    widths = np.array([0.3 + 0.105 * _visible_length(text) for text in names.values()])
    step = widths.max() + _GAP
    places = _layout(len(names), edges, step)
    texts = {}
    for edge, captions in shown.items() if rates else ():
        texts[edge] = ";  ".join(captions)
        if _visible_length(texts[edge]) > _LONGEST_LABEL:
            numbers = range(len(notes) + 1, len(notes) + len(captions) + 1)
            notes += [f"({k})  {caption}" for k, caption in zip(numbers, captions, strict=True)]
            texts[edge] = f"({', '.join(map(str, numbers))})"
    spacing = 0.55 if any(r"\sum" in note for note in notes) else 0.4
    bends = {edge: _bend(edge, places, edges, widths) for edge in edges}
    margin = (
        1.7
        if any(
            abs(bend) * np.hypot(*np.subtract(*places[[*edge]])) > 2 for edge, bend in bends.items()
        )
        else 1.1
    )
    low, high = (
        places.min(axis=0) - (step / 2, margin + spacing * len(notes)),
        places.max(axis=0) + np.array([step / 2, margin]),
    )
    ax = axes(ax, (high[0] - low[0], high[1] - low[1]))
    boxes = []
    for name, place in zip(names, places, strict=True):
        colour = RED if name in infected else BLUE
        box = {"boxstyle": "round,pad=0.55", "facecolor": f"{colour}22", "edgecolor": colour}
        boxes.append(
            ax.text(
                place[0], place[1], names[name], ha="center", va="center", fontsize=13, bbox=box
            ).get_bbox_patch()
        )
    for edge in shown:
        source, target = edge
        if source == target:
            _draw_loop(ax, places[source], boxes[source], texts.get(edge, ""))
            continue
        start = (
            places[target] + (-0.3 * _STUB, 1.3 * _STUB) if source == OUTSIDE else places[source]
        )
        down = -1 if _tops_a_column(places, source, edges) else 1
        end = (
            places[source] + (0.3 * _STUB, -1.15 * _STUB * down)
            if target == OUTSIDE
            else places[target]
        )
        bend = bends.get(edge, 0)
        arrow = {
            "arrowstyle": "-|>",
            "color": GREY if OUTSIDE in edge else "black",
            "linewidth": 0.9,
            "connectionstyle": f"arc3,rad={bend}",
        }
        ends = {
            key: None if index == OUTSIDE else boxes[index]
            for key, index in (("patchA", source), ("patchB", target))
        }
        ax.annotate("", tuple(end), tuple(start), arrowprops=arrow | ends)
        if rates and OUTSIDE in edge:
            x, y = start if source == OUTSIDE else end
            ax.text(
                x,
                y,
                texts[edge],
                ha="center",
                va="bottom" if source == OUTSIDE or down < 0 else "top",
                fontsize=9,
                color=GREY,
            )
        elif rates:
            middle = (start + end) / 2 + bend / 2 * np.array([1, -1]) * (end - start)[::-1]
            is_level = not bend and start[1] == end[1]
            behind = {"facecolor": "white", "edgecolor": "none", "pad": 1.0}
            ax.text(
                middle[0],
                middle[1] + (0.06 if is_level else 0),
                texts[edge],
                ha="center",
                va="bottom" if is_level else "center",
                fontsize=10,
                bbox=behind,
            )
    for k, note in enumerate(reversed(notes)):
        ax.text(low[0] + 0.1, low[1] + spacing * (k + 0.5), note, va="center", fontsize=10)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    return ax
