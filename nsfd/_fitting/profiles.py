"""Profile likelihoods, of any quantity g of the estimates.

The maximum of the log-likelihood less a penalty ((g - c)/s)²/2 is exactly a point of the profile,
at its own value of g. So no constraint has to be met: c is moved until that point is deep enough.
A *depth* is the square root of twice the fall from the maximum, which is about linear in g.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsfd._base.values import Array
from nsfd._fitting.ascent import climb
from nsfd._fitting.problem import Likelihoods
from nsfd._fitting.search import TOLERANCE, Optimum
from nsfd._fitting.surface import Surface

# Its values and gradients at some coordinates.
Quantity = Callable[[Array], tuple[Array, Array]]

_MOST_ROUNDS = 60
_DEPTH_TOLERANCE = 1e-3
_LEAST_GAIN = 0.05  # in log-likelihood, by which a point is known to have been on a lower hill
# The distance from the estimate, over s. It is raised to tell a steep wall from a bound.
_STIFFNESS, _MOST_STIFFNESS = 12, 12_000
_MOST_GROWTH = 2.5  # of that distance in a round


class Place(NamedTuple):
    """A point of the profile. `distance` is that of g from the estimate, on one side."""

    u: Array
    distance: float
    depth: float


class End(NamedTuple):
    u: Array
    is_settled: bool


class _Walk:
    """The search for one end: outwards from an inner point, until there is an outer one."""

    def __init__(self, inner: Place, error: float, depth: float):
        self.inner, self._depth = inner, depth
        self._outer: Place | None = None
        self.end: Array | None = None
        self.stiffness = _STIFFNESS
        self.target = max(error * depth, 1.1 * inner.distance)
        self._pull = depth**2 / _STIFFNESS**2  # how far short of c a point falls, over its distance
        self._last_was_inner: bool | None = None
        self._weights = [1.0, 1.0]

    @property
    def centre(self) -> float:
        return self.target * (1 + self._pull)

    def take(self, place: Place) -> None:
        inner, depth = self.inner, self._depth
        short = (self.centre - place.distance) / self.target
        if abs(place.depth - depth) < _DEPTH_TOLERANCE:
            self.end = place.u
            return
        is_inner = bool(place.depth < depth)
        if is_inner and short > 0.3:
            if self.stiffness == _MOST_STIFFNESS and place.distance <= inner.distance * (1 + 1e-6):
                self.end = place.u if place.distance > inner.distance else inner.u  # at a bound
                return
            self.stiffness, short = min(10 * self.stiffness, _MOST_STIFFNESS), 0
        self._pull = min(max(short, 0), 0.2)
        if is_inner == self._last_was_inner:  # the Illinois method
            self._weights[is_inner] /= 2
        self._weights[not is_inner], self._last_was_inner = 1.0, is_inner
        if is_inner:
            self.inner = place if place.distance > inner.distance else inner
        else:
            self._outer = place
        self._aim()

    def _aim(self) -> None:
        inner, outer, depth = self.inner, self._outer, self._depth
        if outer and outer.distance - inner.distance < 1e-4 * abs(outer.distance):
            if np.abs(outer.u - inner.u).max() < 1e-3:  # the likelihood jumps there
                self.end = inner.u
            self._outer = outer = None  # or that point was on a lower hill
        if outer:
            below = self._weights[0] * (depth - inner.depth)
            above = self._weights[1] * (min(outer.depth, 5 * depth) - depth)
            self.target = inner.distance + (outer.distance - inner.distance) * below / (
                below + above
            )
        else:
            growth = min(depth / max(inner.depth, 1e-9), _MOST_GROWTH)
            is_held = inner.distance < 0.9 * self.target
            self.target = 1.5 * self.target if is_held else inner.distance * growth


class Profile:
    """`highest` is the greatest log-likelihood that it has met."""

    def __init__(self, surface: Surface, optimum: Optimum, spread: Array, quantity: Quantity):
        self._surface, self._optimum, self._quantity = surface, optimum, quantity
        values, gradients = quantity(optimum.u[None])
        self._estimate = float(values[0])
        self._error = float(np.sqrt(gradients[0] @ spread @ gradients[0]))
        self.highest = optimum.height

    def _points(self, starts: Array, centres: Array, widths: Array) -> tuple[Array, Array, Array]:
        """The coordinates, g and the log-likelihood at the maximum for each penalty."""
        surface, box = self._surface, self._surface.box

        def height(u: Array, which: NDArray[np.intp]) -> Likelihoods:
            (value, gradient, curvature), (g, slopes) = surface(u), self._quantity(u)
            miss, slopes = (g - centres[which]) / widths[which], slopes / widths[which, None]
            return Likelihoods(
                np.where(np.isfinite(miss + slopes.sum(axis=1)), value - miss**2 / 2, -np.inf),
                gradient - miss[:, None] * slopes,
                curvature + slopes[:, None] * slopes[..., None],
            )

        u, heights, _ = climb(height, starts, (box.lower, box.upper), 10 * TOLERANCE)
        g = self._quantity(u)[0]
        heights = heights + ((g - centres) / widths) ** 2 / 2
        self.highest = max(self.highest, float(np.nanmax(heights, initial=-np.inf)))
        return u, g, heights

    def _depths(self, heights: Array) -> Array:
        return np.asarray(np.sqrt(2 * np.maximum(self._optimum.height - heights, 0)))

    def _first_place(self, side: int, depth: float) -> Place:
        """Another optimum that is high enough belongs to the interval."""
        u, heights, _ = self._optimum.summits
        depths = self._depths(heights)
        others = np.flatnonzero(depths < 0.9 * depth)
        distances = (
            side * (self._quantity(u[others])[0] - self._estimate) if len(others) else np.zeros(1)
        )
        if not np.nanmax(distances, initial=0) > 0.5 * self._error:
            return Place(self._optimum.u, 0.0, 0.0)
        k = np.nanargmax(distances)
        return Place(u[others[k]], distances[k], depths[others[k]])

    def _runs_off(self, u: Array, side: int) -> bool:
        """Whether g takes an estimate farther out that has already run off."""
        if not (is_out := self._surface.box.has_run_off(u)).any():
            return False
        outwards = side * self._quantity(u[None])[1][0] * (u - self._surface.box.guess) > 0
        return bool((outwards & is_out).any())

    def ends(self, depth: float) -> list[End]:
        """The coordinates at which g is least and greatest, of all that are within this depth."""
        if not self._error > 0:
            return [End(self._optimum.u, True)] * 2
        walks = {
            side: _Walk(self._first_place(side, depth), self._error, depth) for side in (-1, 1)
        }
        for _ in range(_MOST_ROUNDS):
            if not (going := {side: walk for side, walk in walks.items() if walk.end is None}):
                break
            u, g, heights = self._points(
                np.array([walk.inner.u for walk in going.values()]),
                np.array([self._estimate + side * walk.centre for side, walk in going.items()]),
                np.array([walk.target / walk.stiffness for walk in going.values()]),
            )
            for k, (side, walk) in enumerate(going.items()):
                walk.take(Place(u[k], side * (g[k] - self._estimate), self._depths(heights)[k]))
                if walk.end is None and self._runs_off(walk.inner.u, side):
                    walk.end = walk.inner.u
        return [
            End(walk.inner.u, False) if walk.end is None else End(walk.end, True)
            for walk in walks.values()
        ]

    def _polished(self, u: Array, width: float) -> Array:
        """Points in the order of g. One that is on a lower hill than a neighbour climbs again
        from there, until none gains."""
        surface = self._surface
        aims, heights = self._quantity(u)[0], surface.heights(u, surface.accuracy)
        inner = np.arange(1, len(u) - 1)
        starts, points = (
            np.r_[0, inner, inner, len(u) - 1],
            np.r_[1, inner - 1, inner + 1, len(u) - 2],
        )
        for _ in range(len(u)):
            widths = np.full(len(points), width)
            found, g, reached = self._points(u[starts], aims[points], widths)
            gains = reached - ((g - aims[points]) / widths) ** 2 / 2 - heights[points]
            better = np.flatnonzero(gains > _LEAST_GAIN)
            if not len(better):
                break
            for k in better[np.argsort(gains[better])]:
                u[points[k]], heights[points[k]] = found[k], reached[k]
        return u

    def curve(self, depth: float, count: int) -> tuple[Array, Array]:
        """The coordinates and the log-likelihoods of points out to this depth, in the order of
        g."""
        centre, shares = self._optimum.u, np.linspace(0, 1, count + 1)[1:-1, None]
        ends = np.array([end.u for end in self.ends(depth)])
        reach = self._quantity(ends)[0] - self._estimate
        starts = np.concatenate(
            [centre + shares * (end - centre) for end in ends[reach != 0]] or [ends[:0]]
        )
        u = np.concatenate([ends, centre[None]])
        if len(starts):
            aims = np.outer(reach[reach != 0], shares).ravel()
            widths = np.repeat(np.abs(reach[reach != 0]), len(shares)) / _STIFFNESS
            u = np.concatenate([u, self._points(starts, self._estimate + aims, widths)[0]])
            u = self._polished(u[np.argsort(self._quantity(u)[0])], widths.min() / count)
        u = u[np.argsort(self._quantity(u)[0])]
        return u, self._surface.heights(u, self._surface.accuracy)
