"""Improves the cells of one population's boxes."""

import math
import random
from collections.abc import Sequence
from functools import lru_cache

from nsfd._drawing.captions import Edge
from nsfd._drawing.geometry import crossings

Cell = tuple[int, int]

# What the search pays for each fault, where an arrow to the next column costs 1.
CROSSING, DETOUR, _BACKWARDS, _UPRIGHT, _SLANT, _TWINS_APART = 3.0, 2.5, 4.0, 0.9, 0.3, 0.8
_LOOP = 0.5  # of those costs, for a flow that closes a loop: it can go round the rest
_ROUNDING = 1e-6
_MOST_FOR_SEVERAL_TRIES = 60  # flows
_SEEDS, _MOVES_PER_BOX, _MOST_COMPARISONS = 3, 130, 3_000_000


class _Search:
    """Simulated annealing, with a fixed seed, for short straight arrows that cross little."""

    def __init__(
        self,
        cells: list[Cell],
        forward: Sequence[Edge],
        edges: Sequence[Edge],
        twins: Sequence[Edge],
    ):
        self.cells, self.twins = cells, twins
        self.pairs = sorted({(min(edge), max(edge)) for edge in edges})
        self.forward, self.edges = set(forward), set(edges)
        self.weights = {
            pair: 1.0 if self.forward & {pair, pair[::-1]} else _LOOP for pair in self.pairs
        }
        self.own = [[pair for pair in self.pairs if box in pair] for box in range(len(cells))]

    def _shape_cost(self, pair: Edge) -> float:
        first, second = pair if pair in self.forward else pair[::-1]
        (x0, y0), (x1, y1) = self.cells[first], self.cells[second]
        dx, dy = x1 - x0, abs(y1 - y0)
        cost = math.hypot(dx, dy) + _SLANT * bool(dx and dy) + DETOUR * (dx != 0 and dy > 2)
        if (first, second) not in self.forward:
            return _LOOP * cost
        if dx < 0:
            return cost + _BACKWARDS
        return cost + _UPRIGHT * (dx == 0) * (0.2 if (second, first) in self.edges else 1)

    def cost(self, boxes: Sequence[int]) -> float:
        """The part of the whole cost that depends on the cells of these boxes."""
        cells = self.cells
        moved = dict.fromkeys(pair for box in boxes for pair in self.own[box])
        movers = [cells[box] for box in boxes]
        cost = sum(map(self._shape_cost, moved))
        cost += _TWINS_APART * sum(cells[a][0] != cells[b][0] for a, b in self.twins)
        lines = {pair: (cells[pair[0]], cells[pair[1]]) for pair in self.pairs if pair not in moved}
        for pair, line in lines.items():
            if passed := cells_passed(*line):
                cost += DETOUR * self.weights[pair] * len(passed.intersection(movers))
        for pair in moved:
            line = cells[pair[0]], cells[pair[1]]
            crossed = sum(self.weights[other] for other in crossings(line, lines))
            passed = cells_passed(*line).intersection(cells)
            cost += self.weights[pair] * (CROSSING * crossed + DETOUR * len(passed))
            lines[pair] = line
        return cost

    def total(self) -> float:
        return self.cost(range(len(self.cells)))

    def anneal(self, seed: int) -> None:
        cells, size = self.cells, len(self.cells)
        uniform = random.Random(seed).random
        comparisons = 8 * len(self.pairs) ** 2 // size + 1  # of two arrows, in one move
        moves = min(_MOVES_PER_BOX * size, _MOST_COMPARISONS // comparisons)
        best, lowest, level = cells.copy(), 0.0, 0.0
        for move in range(moves):
            temperature = 0.9 * (1 - move / moves) + 0.05
            box = int(uniform() * size)
            pair = self.own[box][int(uniform() * len(self.own[box]))]
            x, y = cells[pair[uniform() < 0.5]]  # near where it is, or near a neighbour
            old, new = cells[box], (x + int(uniform() * 3) - 1, y + int(uniform() * 3) - 1)
            if new == old:
                continue
            boxes = [box, cells.index(new)] if new in cells else [box]
            before, saved = self.cost(boxes), cells.copy()
            cells[boxes[-1]] = old
            cells[box] = new
            change = self.cost(boxes) - before
            if change > 0 and uniform() > math.exp(-change / temperature):
                cells[:] = saved
                continue
            level += change
            if level < lowest - _ROUNDING:
                best, lowest = cells.copy(), level
        self.cells = compact(best)

    def slide_columns(self) -> None:
        """Moves all that is right of some column at once, which no move of one box achieves."""
        for column in range(max(x for x, _ in self.cells), 0, -1):
            for dx, dy in ((-1, 0), (0, 1), (0, -1), (-1, 1), (-1, -1)):
                saved, before = self.cells, self.total()
                self.cells = [(x + dx, y + dy) if x >= column else (x, y) for x, y in saved]
                if len(set(self.cells)) < len(saved) or self.total() > before - _ROUNDING:
                    self.cells = saved


def improved(
    cells: list[Cell], forward: Sequence[Edge], edges: Sequence[Edge], twins: Sequence[Edge]
) -> list[Cell]:
    searches = [_Search(cells.copy(), forward, edges, twins) for _ in range(_SEEDS)]
    if len(edges) > _MOST_FOR_SEVERAL_TRIES:
        searches[0].anneal(0)
        return searches[0].cells
    for seed, search in enumerate(searches):
        search.slide_columns()
        search.anneal(seed)
        search.slide_columns()
    return compact(min(searches, key=lambda search: round(search.total(), 6)).cells)


@lru_cache(maxsize=4096)
def cells_passed(start: Cell, end: Cell) -> frozenset[Cell]:
    """Those between its ends whose boxes a straight arrow would graze."""
    (x0, y0), (x1, y1) = start, end
    dx, dy = x1 - x0, y1 - y0
    return frozenset(
        (x, y)
        for x in range(min(x0, x1), max(x0, x1) + 1)
        for y in range(min(y0, y1), max(y0, y1) + 1)
        if abs(dx * (y - y0) - dy * (x - x0)) <= 0.26 * (abs(dx) + abs(dy))
    ) - {start, end}


def compact(cells: Sequence[Cell]) -> list[Cell]:
    columns, rows = (sorted(set(values)) for values in zip(*cells, strict=True))
    return [(columns.index(column), rows.index(row)) for column, row in cells]
