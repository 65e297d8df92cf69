"""Gives each box of a flow diagram a cell of a grid: a column, and a row counted from the top.

Each population is a band of rows, in which the flows run from left to right.
"""

import math
from collections import Counter
from collections.abc import Sequence
from statistics import fmean

from nsfd._base.graphs import reachable
from nsfd._drawing.annealing import CROSSING, DETOUR, Cell, cells_passed, compact, improved
from nsfd._drawing.captions import Edge
from nsfd._drawing.flow_graph import FlowGraph, Link
from nsfd._drawing.geometry import crossings
from nsfd._structure.flows import OUTSIDE

_MOST_COLUMNS, _MOST_ROWS = 8, 10  # past these, a band is folded and bands stand side by side


def _forward_order(size: int, edges: Sequence[Edge], starts: Sequence[int]) -> list[int]:
    """An order in which only the flows that close a loop run backwards."""
    finished: list[int] = []
    seen: set[int] = set()

    def visit(box: int) -> None:
        seen.add(box)
        for source, target in edges:
            if source == box and target not in seen:
                visit(target)
        finished.append(box)

    for box in (*starts, *range(size)):
        if box not in seen:
            visit(box)
    return finished[::-1]


def _layered(order: Sequence[int], forward: Sequence[Edge]) -> list[Cell]:
    """Each box goes right of its sources, in the free row that is nearest to theirs."""
    cells: dict[int, Cell] = {}
    for box in order:
        sources = [cells[source] for source, target in forward if target == box]
        column = max((cell[0] + 1 for cell in sources), default=0)
        wanted = min((cell[1] for cell in sources), default=0)
        rows = sorted(range(-len(order), len(order) + 1), key=lambda r: (abs(r - wanted), -r))
        cells[box] = next((column, row) for row in rows if (column, row) not in cells.values())
    return [cells[box] for box in range(len(order))]


def _folded(cells: Sequence[Cell]) -> list[Cell]:
    """A long, thin band turns at the margin, and runs back beneath itself."""
    width, height = (max(values) + 1 for values in zip(*cells, strict=True))
    if width <= max(_MOST_COLUMNS, 3 * height):
        return list(cells)
    width = math.ceil(width / math.ceil(width / (_MOST_COLUMNS - 1)))
    folded = []
    for column, row in cells:
        turn, column = divmod(column, width)
        folded.append((width - 1 - column if turn % 2 else column, row + turn * height))
    return compact(folded)


def _band(group: Sequence[int], graph: FlowGraph) -> dict[int, Cell]:
    """Populations with the same flows get the same shape."""
    own, links = {box: k for k, box in enumerate(group)}, graph.links
    transfers = [link for link in links if link.kind == "transfer" and link.source != link.target]
    edges = sorted(
        (own[link.source], own[link.target])
        for link in transfers
        if link.source in own and link.target in own
    )
    successors = {k: [target for source, target in edges if source == k] for k in own.values()}
    recruited = {own.get(link.target) for link in links if link.source == OUTSIDE}
    starts = sorted(
        own.values(), key=lambda k: (-len(reachable([k], successors)), k not in recruited)
    )
    order = _forward_order(len(group), edges, starts)
    forward = [edge for edge in edges if order.index(edge[0]) < order.index(edge[1])]
    cells = _layered(order, forward)
    is_chain = len(forward) == len(group) - 1 and len({row for _, row in cells}) == 1
    if not is_chain:
        twins = [(own[a], own[b]) for a, b in graph.twins if a in own and b in own]
        twins = [pair for pair in twins if pair not in edges and pair[::-1] not in edges]
        cells = improved(cells, forward, edges, twins)
        if 2 * cells[starts[0]][1] > (bottom := max(row for _, row in cells)):
            cells = [(column, bottom - row) for column, row in cells]
    return dict(zip(group, _folded(cells), strict=True))


def _shift(band: dict[int, Cell], placed: dict[int, Cell], links: Sequence[Link]) -> int:
    """The columns by which to move a band, so that its arrows to those above are most upright."""
    votes = Counter[int]()
    for link in links:
        for inner, outer in ((link.source, link.target), (link.target, link.source)):
            if not link.at and inner in band and outer in placed:
                votes[placed[outer][0] - band[inner][0]] += 1
    room = max(_MOST_COLUMNS - 1 - max(column for column, _ in band.values()), 0)
    return min(max(votes.most_common(1)[0][0], 0), room) if votes else 0


def _in_order_of_travel(groups: Sequence[list[int]], moves: Sequence[Edge]) -> list[list[int]]:
    """Patches in a line, and age groups, follow each other."""
    successors = {
        k: [target for source, target in moves if source == k] for k in range(len(groups))
    }
    order: list[int] = []
    for first in sorted(successors, key=lambda k: sum(target == k for _, target in moves)):
        pending = [first]
        while pending:
            if (k := pending.pop()) not in order:
                order.append(k)
                pending += reversed(successors[k])
    return [groups[k] for k in order]


def _stacked(graph: FlowGraph) -> dict[int, Cell]:
    groups = [group for group in graph.populations if len(group) > 1]
    group_of = {box: k for k, group in enumerate(groups) for box in group}
    transfers = [link[:2] for link in graph.links if link.kind == "transfer"]
    between = {(group_of[a], group_of[b]) for a, b in transfers if {a, b} <= group_of.keys()}
    moves = sorted(edge for edge in between if edge[0] != edge[1])
    bands = [_band(group, graph) for group in _in_order_of_travel(groups, moves)]
    heights = [max(row for _, row in band.values()) + 1 for band in bands]
    width = max((column + 1 for band in bands for column, _ in band.values()), default=1)
    stacks = min(math.ceil(sum(heights) / _MOST_ROWS), (_MOST_COLUMNS + 1) // width)
    stacks = 1 if moves else max(stacks, 1)
    cells: dict[int, Cell] = {}
    left = top = 0
    for band, height in zip(bands, heights, strict=True):
        if top >= sum(heights) / stacks:
            left, top = left + width, 0
        shift = left if stacks > 1 else _shift(band, cells, graph.links)
        cells |= {box: (column + shift, row + top) for box, (column, row) in band.items()}
        top += height
    return cells


def _cell_for(box: int, cells: dict[int, Cell], links: Sequence[Link], width: int) -> Cell:
    """For a box without transfers, such as a reservoir: near what it is linked with."""
    lines = {
        k: (cells[link.source], cells[link.target])
        for k, link in enumerate(links)
        if not link.at and link.source in cells and link.target in cells
    }
    taken = set(cells.values())
    blocked = taken.union(*(cells_passed(*line) for line in lines.values()))
    partners = [
        [cells[end] for end in (*link[:2], *(link.at or ())) if end in cells]
        for link in links
        if box in link[:2]
    ]
    points = [
        (fmean(x for x, _ in ends), fmean(y for _, y in ends))
        for ends in (sorted(set(each)) for each in partners)
        if ends
    ]

    def cost(cell: Cell) -> float:
        return sum(
            math.dist(cell, point)
            + CROSSING * len(crossings((cell, point), lines))
            + DETOUR * len(cells_passed(cell, (round(point[0]), round(point[1]))) & taken)
            for point in points
        )

    rows = max((row + 1 for _, row in taken), default=0)
    free = [(x, y) for y in (*range(rows + 1), -1) for x in range(width) if (x, y) not in blocked]
    return min(free, key=lambda cell: round(cost(cell), 6))


def place(graph: FlowGraph) -> list[Cell]:
    cells = _stacked(graph)
    alone = [group[0] for group in graph.populations if len(group) == 1]
    width = min(math.ceil(math.sqrt(2 * len(alone))), _MOST_COLUMNS)
    width = max([width, *(column + 1 for column, _ in cells.values())])
    for box in alone:
        cells[box] = _cell_for(box, cells, graph.links, width)
    return compact([cells[box] for box in range(len(graph.boxes))])
