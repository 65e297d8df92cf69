"""Routes for the arrows that cannot be straight: cheapest paths on a lattice.

A node is a point of the lattice with a heading, level or upright. Boxes are walls. Bends, labels
and other arrows only cost more, so there always is a route.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from nsfd._base.values import Array
from nsfd._drawing.geometry import (
    Kind,
    Point,
    Rectangle,
    direction_of,
    frame_around,
    moved,
    segments_of,
)

PITCH = 6.0  # the centres and the sides of the boxes lie on the lattice
_WIDEST_DETOUR = 180.0
_LEVEL, _UPRIGHT = 0, 1
# Costs, where a step on open ground costs 1.
_BEND, _CROSSING, _ALONG, _BESIDE, _NEAR_A_BOX, _LABEL = 5.0, 9.0, 80.0, 0.8, 0.6, 60.0

Indices = NDArray[np.intp]
Ends = dict[int, tuple[Point, float]]  # by node: the exact end of the route, and a cost for it


class Router:
    def __init__(self, boxes: Sequence[Rectangle], area: Rectangle):
        low, high = area.corners()
        self._origin = [math.floor(value / PITCH) for value in low]
        shape = [math.ceil(value / PITCH) - self._origin[k] + 1 for k, value in enumerate(high)]
        self._cost = np.ones((2, shape[0], shape[1]))
        for box in boxes:
            self._cost[:, *self._covered(box.padded(2 * PITCH))] += _NEAR_A_BOX
            # Next to a box a route can only head for it or away, which leaves room for the head.
            wide = box._replace(width=box.width + 2 * PITCH)
            tall = box._replace(height=box.height + 2 * PITCH)
            self._cost[_UPRIGHT, *self._covered(wide)] = np.inf
            self._cost[_LEVEL, *self._covered(tall)] = np.inf
            for node, (_, off_centre) in self.ports(box).items():
                self._cost.flat[node] += off_centre

    def _index(self, point: Point) -> tuple[int, int]:
        i, j = (
            min(max(round(point[k] / PITCH) - self._origin[k], 0), self._cost.shape[k + 1] - 1)
            for k in (0, 1)
        )
        return i, j

    def _node(self, heading: int, point: Point) -> int:
        i, j = self._index(point)
        return int((heading * self._cost.shape[1] + i) * self._cost.shape[2] + j)

    def _point(self, node: int) -> Point:
        _, i, j = np.unravel_index(node, self._cost.shape)
        return (int(i) + self._origin[0]) * PITCH, (int(j) + self._origin[1]) * PITCH

    def _covered(self, frame: Rectangle) -> tuple[slice, slice]:
        (i0, j0), (i1, j1) = map(self._index, frame.corners())
        return slice(i0, i1 + 1), slice(j0, j1 + 1)

    def avoid_label(self, frame: Rectangle) -> None:
        self._cost[:, *self._covered(frame.padded(1))] += _LABEL

    def avoid_route(self, route: Sequence[Point], kind: Kind) -> None:
        crossing = _CROSSING / 2 if kind == "influence" else _CROSSING
        for start, end in segments_of(route):
            if start[0] == end[0] or start[1] == end[1]:
                heading = _LEVEL if start[1] == end[1] else _UPRIGHT
                x, y = (start[0] + end[0]) / 2, (start[1] + end[1]) / 2
                line = Rectangle(x, y, abs(end[0] - start[0]), abs(end[1] - start[1]))
                self._cost[heading, *self._covered(line.padded(PITCH))] += _BESIDE
                self._cost[heading, *self._covered(line)] += _ALONG
                self._cost[1 - heading, *self._covered(line)] += crossing
            else:
                direction, length = direction_of(start, end), math.dist(start, end)
                points = {self._index(moved(start, direction, d)) for d in range(int(length) + 1)}
                self._cost[:, *np.transpose(list(points))] += crossing
        for end in (route[0], route[-1]):
            self._cost[:, *self._covered(Rectangle(*end, PITCH + 2, PITCH + 2))] += 2 * _CROSSING

    def ports(self, box: Rectangle, sides: Sequence[Point] = ()) -> Ends:
        """Where a route may meet a box. A side is given by its outward normal."""
        ports = {}
        for normal in sides or [(0, 1), (0, -1), (1, 0), (-1, 0)]:
            middle = box.exit((box.x, box.y), normal)
            reach = round((box.height if normal[0] else box.width) / (2 * PITCH)) - 1
            for k in range(-reach, reach + 1):
                point = moved(middle, (normal[1], normal[0]), k * PITCH)
                node = self._node(_LEVEL if normal[0] else _UPRIGHT, moved(point, normal, PITCH))
                ports[node] = point, 0.7 * abs(k)
        return ports

    def _landings(self, start: Point, end: Point) -> Iterator[tuple[int, tuple[Point, float]]]:
        along = int(abs(end[1] - start[1]) > abs(end[0] - start[0]))
        heading, direction = 1 - along, direction_of(start, end)
        low, high = sorted((start[along], end[along]))
        for k in range(math.ceil(low / PITCH), math.floor(high / PITCH) + 1):
            point = moved(start, direction, (k * PITCH - start[along]) / direction[along])
            point = (point[0], k * PITCH) if along else (k * PITCH, point[1])
            off_centre = abs(k - (low + high) / (2 * PITCH))
            at_an_end = min(math.dist(point, start), math.dist(point, end)) < 1.5 * PITCH
            for side in (1, -1):
                normal = (side, 0) if along else (0, side)
                last, node = (self._node(heading, moved(point, normal, n * PITCH)) for n in (1, 2))
                yield node, (point, 1.5 * off_centre + _ALONG * at_an_end + self._cost.flat[last])

    def landings(self, route: Sequence[Point]) -> Ends:
        """Where a route may end on another arrow, best at the middle of a stretch."""
        return dict(each for line in segments_of(route) for each in self._landings(*line))

    def route(self, starts: Ends, ends: Ends) -> tuple[Point, ...]:
        """Sought near its ends only, which keeps large pictures quick. The gaps between the rows
        and the columns of boxes always offer a way there."""
        points = [point for point, _ in (*starts.values(), *ends.values())]
        window = self._covered(frame_around([], [points]).padded(_WIDEST_DETOUR))
        nodes = np.arange(self._cost.size).reshape(self._cost.shape)[:, *window].ravel()
        first, last = (np.searchsorted(nodes, list(each)) for each in (starts, ends))
        extra = np.array([cost for _, cost in ends.values()])
        path = nodes[_cheapest_path(self._cost[:, *window], first, last, extra)].tolist()
        turn = self._cost.size // 2
        bends = [self._point(node) for node, after in pairwise(path) if abs(node - after) == turn]
        return starts[path[0]][0], *bends, ends[path[-1]][0]


def _cheapest_path(cost: Array, starts: Indices, ends: Indices, extra: Array) -> list[int]:
    """Dijkstra's algorithm. A node is paid for on leaving it, and an end costs its `extra` too."""
    from scipy.sparse import csgraph, csr_matrix  # on first use: it is slow to import

    cost = cost.copy()
    cost[:, [0, -1]] = cost[:, :, [0, -1]] = np.inf
    # Each node leads to the next one, to the last one, and to itself with the other heading.
    nodes = np.arange(cost.size, dtype=np.int32).reshape(cost.shape)
    steps = [
        np.stack([np.roll(nodes[heading], shift, heading) for heading in (_LEVEL, _UPRIGHT)])
        for shift in (1, -1)
    ]
    neighbours = np.stack([*steps, nodes[::-1]], axis=-1).ravel()
    weights = np.add(cost.reshape(-1, 1), (0, 0, _BEND)).ravel()
    rows = np.arange(0, len(weights) + 1, 3, dtype=np.int32)
    lattice = csr_matrix((weights, neighbours, rows), shape=(cost.size, cost.size))
    distance, previous, _ = csgraph.dijkstra(
        lattice, indices=starts, min_only=True, return_predecessors=True
    )
    path = [int(ends[np.argmin(distance[ends] + cost.flat[ends] + extra)])]
    while previous[path[-1]] >= 0:
        path.append(int(previous[path[-1]]))
    return path[::-1]
