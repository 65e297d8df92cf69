"""Finds the routes of the arrows and the places of their labels, once the boxes stand."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from nsfd._base.values import Array
from nsfd._drawing.annealing import Cell
from nsfd._drawing.flow_graph import Link
from nsfd._drawing.geometry import (
    Point,
    Rectangle,
    crossings,
    cuts,
    direction_of,
    frame_around,
    moved,
    overlaps,
    segments_of,
)
from nsfd._drawing.routing import PITCH, Router
from nsfd._structure.flows import OUTSIDE

_STUB = 20.0  # the length of the arrow of a source or a sink
_GAP = 3.0  # between a label and its arrow: more than half an arrow's head
_CLEARANCE = 2.5  # between a label and anything else
# A label that is this near to another arrow could be taken for its label. It would rather go so
# many places down the list.
_CONFUSIONS = (12.0, 2.5), (7.0, 6.0)
_SLANTED_CONFUSION = 24.0, 1.5  # it touches its own arrow only with a corner
_FLATTEST = 0.3  # the sine of the angle at which an influence meets its flow
_DOWN, _UP, _LEFT, _RIGHT = (0.0, -1.0), (0.0, 1.0), (-1.0, 0.0), (1.0, 0.0)
_SLANTS = [(x * a, y * b) for a, b in ((0.6, 0.8), (0.8, 0.6)) for x in (1, -1) for y in (-1, 1)]


def _beside(point: Point, normal: Point, size: Point) -> Rectangle:
    """A frame that keeps a gap from the line through the point with this normal."""
    reach = sum(abs(normal[k]) * (size[k] / 2 + _GAP) for k in (0, 1))
    return Rectangle(*moved(point, normal, reach), *size)


def _label_places(link: Link, route: Sequence[Point], size: Point) -> Iterator[Rectangle]:
    """The best first: above the middle of the longest stretch, or at the free end of a stub."""
    if link.kind == "outside":
        inner, outer = route if link.target == OUTSIDE else route[::-1]
        dx, dy = direction_of(inner, outer)
        yield _beside(outer, (0, math.copysign(1, dy)) if dy else (dx, 0), size)
        yield _beside(outer, (dx, dy), size)
    for start, end in sorted(segments_of(route), key=lambda line: -math.dist(*line))[:4]:
        dx, dy = direction = direction_of(start, end)
        normals = sorted([(-dy, dx), (dy, -dx)], key=lambda normal: (-normal[1], -normal[0]))
        for share in (0.5, 0.4, 0.6, 0.3, 0.7, 0.2, 0.8):
            point = moved(start, direction, share * math.dist(start, end))
            yield from (_beside(point, normal, size) for normal in normals)


class Sheet:
    """One try at the arrows and labels. Both are kept by the position of their link."""

    def __init__(self, links: Sequence[Link], sizes: Sequence[Point], boxes: Sequence[Rectangle]):
        self.links, self.sizes, self.boxes = links, sizes, boxes
        self.flows = {link[:2]: k for k, link in enumerate(links) if link.kind != "influence"}
        self.routes: dict[int, tuple[Point, ...]] = {}
        self.labels: dict[int, Rectangle] = {}
        self._lines: Array = np.empty((0, 4))  # the segments of all routes
        self._owners = np.empty(0, dtype=int)

    def _set_route(self, k: int, route: tuple[Point, ...]) -> None:
        self.routes[k] = route
        lines = np.reshape(segments_of(route), (-1, 4))
        self._lines = np.concatenate([self._lines, lines])
        self._owners = np.append(self._owners, [k] * len(lines))

    def _segments(self, without: Sequence[int]) -> Array:
        return self._lines[~np.isin(self._owners, without)]

    def _free_place(
        self, k: int, route: Sequence[Point], places: Sequence[Rectangle]
    ) -> Rectangle | None:
        taken = [*self.boxes, *(frame for other, frame in self.labels.items() if other != k)]
        least = [frame.padded(_CLEARANCE) for frame in places]
        lines = np.concatenate(
            [self._segments(without=[k]), np.reshape(segments_of(route), (-1, 4))]
        )
        is_free = ~overlaps(least, taken).any(axis=1) & ~cuts(least, lines).any(axis=1)
        influences = {other for other, link in enumerate(self.links) if link.at}
        rivals = self._segments(without=[k, *influences])
        rank = np.arange(len(places), dtype=float)
        is_slanted = len(route) == 2 and all(direction_of(*route))
        confusions = [*_CONFUSIONS, _SLANTED_CONFUSION] if is_slanted else _CONFUSIONS
        for distance, penalty in () if self.links[k].kind == "outside" else confusions:
            rank += penalty * cuts([frame.padded(distance) for frame in places], rivals).any(axis=1)
        return places[int(np.where(is_free, rank, np.inf).argmin())] if is_free.any() else None

    def label(self, k: int) -> None:
        if self.links[k].captions:
            self.labels.pop(k, None)
            places = [*_label_places(self.links[k], self.routes[k], self.sizes[k])]
            if frame := self._free_place(k, self.routes[k], places):
                self.labels[k] = frame

    def add_straight(self, k: int, is_paired: bool) -> None:
        """Unless a box is in the way. Opposite arrows run side by side."""
        link = self.links[k]
        source, target = self.boxes[link.source], self.boxes[link.target]
        dx, dy = direction_of(source[:2], target[:2])
        offset = is_paired * (PITCH / 2 if dx and dy else PITCH)
        start = source.exit(moved(source[:2], (-dy, dx), offset), (dx, dy))
        end = target.exit(moved(target[:2], (-dy, dx), offset), (-dx, -dy))
        others = [box.padded(PITCH) for box in self.boxes if box not in (source, target)]
        if not cuts(others, [(start, end)]).any():
            self._set_route(k, (start, end))

    def add_straight_influence(self, k: int, flow: int) -> None:
        """To a point of the flow's arrow, unless that crosses a flow or is too flat to read."""
        source, (start, end) = self.boxes[self.links[k].source], self.routes[flow]
        along = direction_of(start, end)
        others = [box.padded(PITCH) for box in self.boxes if box != source]
        flows = {
            other: (route[0], route[-1])
            for other, route in self.routes.items()
            if other != flow and not self.links[other].at
        }
        tips = [route[-1] for route in self.routes.values()]
        for share in (0.5, 0.7, 0.3):
            tip = moved(start, along, share * math.dist(start, end))
            dx, dy = direction = direction_of(source[:2], tip)
            route = source.exit(source[:2], direction), tip
            if (
                abs(dx * along[1] - dy * along[0]) > _FLATTEST
                and min(math.dist(tip, other) for other in tips) > 1.5 * PITCH
                and not cuts(others, [route]).any()
                and set(crossings(route, flows)) <= {self.flows.get(self.links[flow][1::-1])}
            ):
                self._set_route(k, route)
                return

    def add_stub(self, k: int, outwards: Point) -> None:
        """A source or a sink, in the first direction in which it and its label meet nothing."""
        link = self.links[k]
        box = self.boxes[max(link.source, link.target)]
        slants = sorted(_SLANTS, key=lambda slant: -slant[1] * outwards[1])
        inwards = 0.0, -outwards[1]
        if link.source == OUTSIDE:
            first = [_LEFT] if box.x == 0 and self.sizes[k][0] < 3 * _STUB else []
            directions = [*first, _UP, _DOWN, _LEFT, *slants[::-1], _RIGHT]
        else:
            directions = [outwards, inwards, *slants, _RIGHT, _LEFT]
        others, labels = self._segments(without=[k]), [*self.labels.values()]
        options = []
        for direction in directions:
            inner = box.exit(box[:2], direction)
            outer = moved(inner, direction, _STUB)
            route = (outer, inner) if link.source == OUTSIDE else (inner, outer)
            beads = [
                Rectangle(*moved(inner, direction, d), min(d, 14), min(d, 14))
                for d in (6, 13, _STUB)
            ]
            faults = 2 * cuts(beads, others).sum() + 2 * overlaps(beads, labels).sum()
            if link.captions and not faults:
                places = [*_label_places(link, route, self.sizes[k])][:4]
                faults += self._free_place(k, route, places) is None
            options.append((faults, route))
            if not faults:
                break
        self._set_route(k, min(options, key=lambda option: option[0])[1])
        self.label(k)

    def add_detours(self, detours: Sequence[int]) -> None:
        margin = 60 + PITCH * math.sqrt(len(detours))
        router = Router(
            self.boxes, frame_around([*self.boxes, *self.labels.values()]).padded(margin)
        )
        for k, route in self.routes.items():
            router.avoid_route(route, self.links[k].kind)
        for frame in self.labels.values():
            router.avoid_label(frame)
        for k in detours:
            link = self.links[k]
            source, target = self.boxes[link.source], self.boxes[link.target]
            if link.at:
                ends = router.ports(source), router.landings(self.routes[self.flows[link.at]])
            elif link.source == link.target:
                ends = router.ports(source, [_UP, _DOWN]), router.ports(source, [_RIGHT, _LEFT])
            else:
                ends = router.ports(source), router.ports(target)
            self._set_route(k, router.route(*ends))
            router.avoid_route(self.routes[k], link.kind)
            self.label(k)
            if k in self.labels:
                router.avoid_label(self.labels[k])

    def draw(self, cells: Sequence[Cell]) -> None:
        pairs = {link[:2] for link in self.links if not link.at}
        for k, link in enumerate(self.links):
            if link.kind != "outside" and not link.at and link.source != link.target:
                steps = sorted(np.abs(np.subtract(cells[link.source], cells[link.target])))
                if steps[0] == 0 or (steps[0] == 1 and steps[1] <= 3):
                    self.add_straight(k, (link.target, link.source) in pairs)
        for k, link in enumerate(self.links):
            if link.at and self.flows[link.at] in self.routes:
                self.add_straight_influence(k, self.flows[link.at])
        for k in list(self.routes):
            self.label(k)
        stubs = [k for k, link in enumerate(self.links) if link.kind == "outside"]
        has_rows = any(row for _, row in cells)
        for k in sorted(stubs, key=lambda k: self.links[k].source != OUTSIDE):
            is_on_top = has_rows and cells[max(self.links[k][:2])][1] == 0
            self.add_stub(k, _UP if is_on_top else _DOWN)

        def urgency(k: int) -> tuple[bool, float]:
            link = self.links[k]
            return bool(link.at), math.dist(cells[link.source], cells[link.target])

        if detours := [k for k in range(len(self.links)) if k not in self.routes]:
            self.add_detours(sorted(detours, key=urgency))
        for k in self.routes:  # a later arrow may have had to cross a label
            self.label(k)

    def unlabelled(self) -> list[int]:
        return [k for k, link in enumerate(self.links) if link.captions and k not in self.labels]
