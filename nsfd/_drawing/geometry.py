"""A flow diagram as plain data, which Matplotlib and TikZ both draw. Lengths are in points, and y
points up."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from nsfd._base.values import Array
from nsfd._drawing.captions import Caption

Key = TypeVar("Key")
Point = tuple[float, float]
Segment = tuple[Point, Point]
Kind = Literal["transfer", "outside", "influence"]  # "outside" is a source or a sink
Measure = Callable[[Caption, float], Point]  # the width and height of a text, at a font size

BOX_FONT, LABEL_FONT = 12.0, 10.0
HEAD_LENGTH, HEAD_WIDTH, CORNER_RADIUS = 5.5, 4.0, 4.0


class Rectangle(NamedTuple):
    """By its centre and its size."""

    x: float
    y: float
    width: float
    height: float

    def padded(self, margin: float) -> "Rectangle":
        return self._replace(width=self.width + 2 * margin, height=self.height + 2 * margin)

    def corners(self) -> tuple[Point, Point]:
        """The lower left and the upper right."""
        dx, dy = self.width / 2, self.height / 2
        return (self.x - dx, self.y - dy), (self.x + dx, self.y + dy)

    def exit(self, inside: Point, direction: Point) -> Point:
        """Where a ray from a point inside leaves."""
        distance = min(
            ((high if step > 0 else low) - start) / step
            for low, high, start, step in zip(*self.corners(), inside, direction, strict=True)
            if step
        )
        return moved(inside, direction, distance)


class Box(NamedTuple):
    name: str
    caption: Caption
    frame: Rectangle
    is_infected: bool


class Label(NamedTuple):
    caption: Caption
    frame: Rectangle


class Arrow(NamedTuple):
    """`source` and `target` are positions among the boxes, or OUTSIDE. An influence on a flow ends
    on that flow's arrow, and has the same target."""

    source: int
    target: int
    kind: Kind
    route: tuple[Point, ...]
    label: Label | None = None


class Diagram(NamedTuple):
    boxes: tuple[Box, ...]
    arrows: tuple[Arrow, ...]
    notes: tuple[Label, ...]
    frame: Rectangle


def moved(point: Point, direction: Point, distance: float) -> Point:
    return point[0] + distance * direction[0], point[1] + distance * direction[1]


def direction_of(start: Point, end: Point) -> Point:
    length = math.dist(start, end)
    return (end[0] - start[0]) / length, (end[1] - start[1]) / length


def frame_around(frames: Sequence[Rectangle], routes: Sequence[Sequence[Point]] = ()) -> Rectangle:
    points = [point for each in (*map(Rectangle.corners, frames), *routes) for point in each]
    low, high = np.min(points, axis=0), np.max(points, axis=0)
    return Rectangle(*((low + high) / 2).tolist(), *(high - low).tolist())


def segments_of(route: Sequence[Point]) -> list[Segment]:
    return list(pairwise(route))


def crossings(segment: Segment, others: Mapping[Key, Segment]) -> list[Key]:
    """The keys of those that it crosses: the ends of each lie on opposite sides of the other."""
    (x0, y0), (x1, y1) = segment
    dx, dy = x1 - x0, y1 - y0
    return [
        key
        for key, ((u0, v0), (u1, v1)) in others.items()
        if (dx * (v0 - y0) - dy * (u0 - x0)) * (dx * (v1 - y0) - dy * (u1 - x0)) < 0
        and ((u1 - u0) * (y0 - v0) - (v1 - v0) * (x0 - u0))
        * ((u1 - u0) * (y1 - v0) - (v1 - v0) * (x1 - u0))
        < 0
    ]


def overlaps(frames: Sequence[Rectangle], others: Sequence[Rectangle]) -> NDArray[np.bool_]:
    """A matrix with a row for each frame, and a column for each of the others."""
    first, second = np.reshape(frames, (-1, 1, 4)), np.reshape(others, (1, -1, 4))
    distance = np.abs(first[..., :2] - second[..., :2])
    return np.asarray((2 * distance < first[..., 2:] + second[..., 2:]).all(axis=2))


def cuts(frames: Sequence[Rectangle], segments: Sequence[Segment] | Array) -> NDArray[np.bool_]:
    """Whether each frame (a row) is cut by each segment (a column). They are apart just if the
    x axis, the y axis or the segment's normal separates them."""
    x, y, width, height = np.reshape(frames, (-1, 4)).T[..., None]
    x0, y0, x1, y1 = np.reshape(segments, (-1, 4)).T
    dx, dy = x1 - x0, y1 - y0
    return np.asarray(
        (np.abs(2 * x - x0 - x1) < width + np.abs(dx))
        & (np.abs(2 * y - y0 - y1) < height + np.abs(dy))
        & (2 * np.abs(dy * (x - x0) - dx * (y - y0)) < np.abs(dy) * width + np.abs(dx) * height)
    )
