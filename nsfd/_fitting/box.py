"""The bounds of the estimates, and the coordinates in which they are sought.

A value that is positive has its logarithm as its coordinate. One that may be 0 has that of itself
plus an offset, and any other is its own. Each is scaled so that 1 is a large change.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nsfd._base.calendar import as_days
from nsfd._base.errors import clip
from nsfd._base.names import canonical
from nsfd._base.values import Array
from nsfd._expressions.expression import parameters_in
from nsfd._fitting.problem import Problem

MAX_ESTIMATES = 200
_OFFSET = 1e-3  # of the upper bound, or of ten times the model's own value if that is less
_OPEN_RANGE = math.log(100)  # of the starts, on a side with no bound
_RUN_OFF = math.log(1e8)  # beyond that range
_FARTHEST = 1e100
_STEP = 1e-4  # its square is about the error of a central difference


def _pair(problem: Problem, name: object, given: Any) -> tuple[float, float]:
    what = f"the bounds of '{clip(str(name), 40)}'"
    try:
        ends = [as_days(end, problem.calendar, what) for end in given]
        low, high = (
            side * math.inf if end is None else float(end)
            for side, end in zip((-1, 1), ends, strict=True)
        )
    except (TypeError, ValueError):
        raise ValueError(
            f"{what} must be a pair (low, high), not {clip(repr(given), 40)}."
        ) from None
    if not low < high:
        raise ValueError(
            f"{what} are ({low:g}, {high:g}), but the first must be the lower. To fix a value, "
            "give it in params=."
        )
    return low, high


def first_guesses(missing: Sequence[str], estimate: Any) -> dict[str, float]:
    """For each estimate that the model has no value for: the middle of its bounds, or else 1."""
    if not missing or not np.iterable(estimate):
        return {}
    guesses = {}
    for name, given in _by_name(estimate).items():
        if (plain := canonical(str(name))) in missing:
            guesses[plain] = 1.0
            with suppress(TypeError, ValueError):  # read_bounds says what is wrong with them
                low, high = map(float, given)
                if math.isfinite(high - low):
                    guesses[plain] = math.sqrt(low * high) if 0 < low < high else (low + high) / 2
    return guesses


def _by_name(estimate: Any) -> Any:
    if hasattr(estimate, "items"):
        return estimate
    if not np.iterable(estimate):
        raise TypeError(
            f"estimate must map names to bounds, as in {{'beta': (0.1, 10)}}, not be {estimate!r}."
        )
    return dict.fromkeys([estimate] if isinstance(estimate, str) else estimate)


def read_bounds(problem: Problem, estimate: Any) -> dict[int, tuple[float, float]]:
    """By position among the problem's names. A name with no bounds is not negative, unless it is in
    the model."""
    bounds: dict[int, tuple[float, float]] = {}
    for name, given in _by_name(estimate).items():
        positions = problem.positions_of(name)
        for k, own in zip(positions, _own_values(problem, positions), strict=True):
            pair = (
                (-math.inf if own < 0 else 0, math.inf)
                if given is None
                else _pair(problem, name, given)
            )
            if len(positions) == 1 or k not in bounds:  # one entry overrides its array
                bounds[k] = pair
    order = problem.model.structure.order
    for k in bounds.keys() & parameters_in([order] if order else []):
        raise ValueError(
            f"'{problem.names[k]}' sets the order of the derivatives, which the scheme fixes. Fit "
            "once for each order, and compare the log-likelihoods."
        )
    if not 0 < len(bounds) <= MAX_ESTIMATES:
        raise ValueError(
            f"estimate has {len(bounds):,} values, but must have from 1 to {MAX_ESTIMATES}."
        )
    return bounds


def _own_values(problem: Problem, positions: Any) -> Iterator[float]:
    """NaN for a free name that has none."""
    own = [*problem.model.params.values(), *problem.model.initial.values()]
    return (own[k] if k < len(own) else problem.fixed.get(k, math.nan) for k in positions)


class Box:
    """`low` and `high` are values, and `lower` and `upper` their coordinates."""

    def __init__(self, problem: Problem, bounds: dict[int, tuple[float, float]]):
        self.positions = [*bounds]
        self.names = [problem.names[k] for k in bounds]
        self.low, self.high = np.array([*bounds.values()], dtype=float).T
        own = np.array([*_own_values(problem, bounds)])
        is_inside = (own >= self.low) & (own <= self.high)
        size = np.where(
            is_inside & (own != 0),
            np.abs(own),
            np.minimum(np.maximum(1, 2 * self.low), np.abs(self.high)),
        )
        size = np.where(size > 0, size, 1)
        self._is_log = self.low >= 0
        self._offset = np.where(self.low == 0, _OFFSET * np.minimum(self.high, 10 * size), 0)
        self._unit = np.ones(len(bounds))
        width = np.diff(self.coordinates(np.array([self.low, self.high])), axis=0)[0]
        self._unit = np.where(
            self._is_log, np.minimum(width / 4, 1), np.where(width < np.inf, width / 4, size)
        )
        self.lower, self.upper = self.coordinates(
            np.array([self.low, self.high]).clip(-_FARTHEST, _FARTHEST)
        )
        guess = self.coordinates(np.where(is_inside, own, size.clip(self.low, self.high)))
        self._least = np.where(self.low > -np.inf, self.lower, guess - _OPEN_RANGE)
        self._most = np.where(self.high < np.inf, self.upper, guess + _OPEN_RANGE)
        is_bounded = np.isfinite(width)
        self.guess = np.where(~is_inside & is_bounded, (self._least + self._most) / 2, guess)
        self.widths = self._most - self._least

    def coordinates(self, values: Array) -> Array:
        logarithms = np.log(np.where(self._is_log, values + self._offset, 1))
        return np.asarray(np.where(self._is_log, logarithms, values) / self._unit)

    def values(self, u: Array) -> Array:
        """A bound is met exactly."""
        plain = u * self._unit
        x = np.where(self._is_log, np.exp(plain * self._is_log) - self._offset, plain)
        is_low, is_high = (
            (u == self.lower) & (self.low > -np.inf),
            (u == self.upper) & (self.high < np.inf),
        )
        return np.where(is_low, self.low, np.where(is_high, self.high, x))

    def slopes(self, values: Array) -> Array:
        """Of each value by its coordinate."""
        return np.asarray(np.where(self._is_log, values + self._offset, 1) * self._unit)

    def has_run_off(self, u: Array) -> NDArray[np.bool_]:
        """Whether each coordinate is so far out, on a side with no bound, that it is infinite."""
        reach = np.where(self._is_log, _RUN_OFF, math.exp(_RUN_OFF))
        return np.asarray((u > self._most + reach) | (u < self._least - reach))

    def differences(self, u: Array) -> tuple[Array, Array]:
        """For central differences at each point: itself, one step up each axis and one down each,
        as rows; and how far apart each of those pairs is. They stay within the bounds."""
        size = u.shape[1]
        steps = _STEP * np.concatenate([np.zeros((1, size)), np.eye(size), -np.eye(size)])
        around = (u[:, None] + steps).clip(self.lower, self.upper)
        widths = np.diagonal(around[:, 1 : size + 1] - around[:, size + 1 :], axis1=1, axis2=2)
        return around.reshape(-1, size), widths

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        """A Latin hypercube of coordinates."""
        cells = rng.permuted(np.tile(np.arange(count), (len(self.names), 1)), axis=1).T
        return np.asarray(self._least + self.widths * (cells + rng.random(cells.shape)) / count)
