"""Lays out a flow diagram: the boxes on a grid, then the arrows, then the labels.

No library does this job. Graphviz and ELK are under the EPL, and grandalf under that or the GPL. A
layered layout, such as theirs or fast-sugiyama's, takes each transfer to another layer, so patches
do not become parallel rows, and it has no arrow that ends on an arrow.

No arrow meets a box but its own, and a label meets nothing. A rate that has no room goes in a note.
"""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from functools import cache
from itertools import accumulate

from nsfd._drawing.annealing import Cell
from nsfd._drawing.captions import ARROW, COLON, SEMICOLON, SPACE, Caption, joined, words
from nsfd._drawing.flow_graph import FlowGraph, Link, flow_graph
from nsfd._drawing.geometry import (
    BOX_FONT,
    LABEL_FONT,
    Arrow,
    Box,
    Diagram,
    Label,
    Measure,
    Point,
    Rectangle,
    frame_around,
)
from nsfd._drawing.placement import place
from nsfd._drawing.routing import PITCH
from nsfd._drawing.sheet import Sheet
from nsfd._expressions.latex import told_apart
from nsfd._structure.flows import OUTSIDE
from nsfd._structure.structure import Structure

_WIDEST_LABEL, _COLUMN_GAP, _ROW_GAP = 84.0, 42.0, 54.0
_MOST_RETRIED = 80  # arrows: with more, a second try takes long and helps little
_OMITTED = "Not every influence between populations is drawn."


def _on_lattice(length: float) -> float:
    return PITCH * math.ceil(length / PITCH)


def _box_frames(
    graph: FlowGraph, cells: Sequence[Cell], sizes: Sequence[Point], spread: float, measure: Measure
) -> list[Rectangle]:
    """Boxes of one height, and gaps that are wide enough for the labels in them."""
    degrees = Counter(end for link in graph.links for end in link[:2] if end != OUTSIDE)
    crowding = max(max(degrees.values(), default=0) - 10, 0)  # each arrow needs its own port
    growth = 2 * PITCH * min(math.ceil(crowding / 6), 4)
    texts = [measure(caption, BOX_FONT) for caption in graph.boxes.values()]
    height = 2 * _on_lattice(max(text[1] for text in texts) / 2 + 2) + growth
    height = max(height, 4 * PITCH)
    columns, rows = (max(values) + 1 for values in zip(*cells, strict=True))
    widths = [6 * PITCH + growth] * columns
    for (column, _), text in zip(cells, texts, strict=True):
        widths[column] = max(widths[column], 2 * _on_lattice(text[0] / 2 + 4))
    gaps = [_COLUMN_GAP] * columns
    for link, size in zip(graph.links, sizes, strict=True):
        if OUTSIDE not in link[:2]:
            left, right = sorted(cells[end][0] for end in link[:2])
            if right == left + 1:
                gaps[left] = max(gaps[left], size[0] + 14)
    steps = [
        (widths[k] + widths[k + 1]) / 2 + _on_lattice(spread * gaps[k]) for k in range(columns - 1)
    ]
    xs = [0.0, *accumulate(steps)]
    ys = [-row * (height + _on_lattice(spread * _ROW_GAP)) for row in range(rows)]
    return [Rectangle(xs[column], ys[row], widths[column], height) for column, row in cells]


def _abridged(links: Sequence[Link], measure: Measure) -> tuple[list[Caption], list[Caption]]:
    """The label of each link, and the notes. A long rate is a number that refers to a note."""
    numbers: dict[Caption, int] = {}
    labels = []
    for link in links:
        caption = joined(link.captions, SEMICOLON)
        if link.captions and measure(caption, LABEL_FONT)[0] > _WIDEST_LABEL:
            own = [numbers.setdefault(each, len(numbers) + 1) for each in link.captions]
            is_range = len(own) > 2 and own == list(range(own[0], own[-1] + 1))
            listed = f"{own[0]}-{own[-1]}" if is_range else ", ".join(map(str, own))
            caption = words(f"({listed})")
        labels.append(caption)
    return labels, [joined([words(f"({n})"), each], SPACE) for each, n in numbers.items()]


def _notes_below(drawing: Rectangle, notes: Sequence[Caption], measure: Measure) -> list[Label]:
    """In as many columns as fit, if they are many."""
    sizes = [measure(note, LABEL_FONT) for note in notes]
    step = max((width for width, _ in sizes), default=0) + 18
    columns = max(min(int(drawing.width // step), math.ceil(len(notes) / 3)), 1)
    left, top = drawing.corners()[0]
    top -= 10
    labels = []
    for first in range(0, len(notes), columns):
        row = range(first, min(first + columns, len(notes)))
        height = max(sizes[k][1] for k in row) + 5
        for k in row:
            x = left + (k - first) * step + sizes[k][0] / 2
            labels.append(Label(notes[k], Rectangle(x, top - height / 2, *sizes[k])))
        top -= height
    return labels


def lay_out(
    structure: Structure, infected: Collection[str], rates: bool, measure: Measure
) -> Diagram:
    """`measure` gives the size of a text as the renderer will set it."""
    measure = cache(measure)
    infected = {name.partition("[")[0] for name in infected}
    with told_apart(structure.printed_names()):
        graph = flow_graph(structure, infected)
    links = [link if rates else link._replace(captions=()) for link in graph.links]
    captions, notes = _abridged(links, measure)
    sizes = [measure(each, LABEL_FONT) if each.latex else (0.0, 0.0) for each in captions]
    cells = place(graph)
    for spread in (1.0, 1.3, 1.7, 2.3) if len(links) <= _MOST_RETRIED else (1.3,):
        sheet = Sheet(links, sizes, _box_frames(graph, cells, sizes, spread, measure))
        sheet.draw(cells)
        if not sheet.unlabelled():
            break
    names = [*graph.boxes.values(), Caption("", "")]  # the last is OUTSIDE
    for k in sheet.unlabelled():
        ends = joined([names[links[k].source], names[links[k].target]], ARROW)
        notes.append(joined([ends, captions[k]], COLON))
    if graph.omits_influences:
        notes.append(words(_OMITTED))
    labels = {k: Label(captions[k], frame) for k, frame in sheet.labels.items()}
    drawing = frame_around([*sheet.boxes, *sheet.labels.values()], [*sheet.routes.values()])
    below = _notes_below(drawing, notes, measure)
    return Diagram(
        tuple(
            Box(name, caption, frame, name in infected)
            for (name, caption), frame in zip(graph.boxes.items(), sheet.boxes, strict=True)
        ),
        tuple(
            Arrow(link.source, link.target, link.kind, sheet.routes[k], labels.get(k))
            for k, link in enumerate(links)
        ),
        tuple(below),
        frame_around([drawing, *(note.frame for note in below)]).padded(5),
    )
