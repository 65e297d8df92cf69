"""Climbing from many starts at once, within bounds.

This is Fisher's scoring in a trust region. All the starts take each step as one batch, which
SciPy's optimisers cannot.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsfd._base.values import Array
from nsfd._fitting.problem import Likelihoods

# From the coordinates of some of the starts, and their positions among all.
Height = Callable[[Array, NDArray[np.intp]], Likelihoods]

_MOST_STEPS = 500
_FIRST_RADIUS, _LARGEST_RADIUS = 1.0, 4.0
_NEAR = 1.0  # after a gain under this, the curvature along the step is put in
# A start is given up if, at the pace of its last steps, it would need so many to catch up.
_WINDOW, _STEPS_TO_CATCH_UP = 10, 200


class Summits(NamedTuple):
    """Where each start ended. One that could not be evaluated has the height -inf."""

    u: Array
    heights: Array
    has_converged: NDArray[np.bool_]


def _within_radius(
    gradient: Array, curvature: Array, radius: Array, is_free: NDArray[np.bool_]
) -> Array:
    """The step that gains most in the quadratic model, by Newton's method on 1/|step|."""
    eigenvalues, vectors = np.linalg.eigh(curvature * is_free[:, None] * is_free[..., None])
    parts = ((gradient * is_free)[:, None] @ vectors)[:, 0]
    scale = np.abs(parts).max(axis=1, keepdims=True) + 1e-300  # no square may overflow
    parts, eigenvalues = parts / scale, np.maximum(eigenvalues, 1e-15 * eigenvalues[:, -1:]) / scale
    damping = np.maximum(np.abs(parts) / radius[:, None] - eigenvalues, 1e-100).max(axis=1)
    for _ in range(4):
        divisors = eigenvalues + damping[:, None]
        step = parts / divisors
        length = np.sqrt((step**2).sum(axis=1))
        if (length <= 1.1 * radius).all():
            break
        change = (length / radius - 1) * length**2 / ((step**2 / divisors).sum(axis=1) + 1e-300)
        damping += np.where(length > 1.1 * radius, change, 0)
    return np.asarray((vectors @ step[..., None])[..., 0] * is_free)


def _gain(gradient: Array, curvature: Array, step: Array) -> Array:
    return np.asarray(((gradient - 0.5 * (curvature @ step[..., None])[..., 0]) * step).sum(axis=1))


def _trial(
    u: Array, gradient: Array, curvature: Array, radius: Array, lower: Array, upper: Array
) -> tuple[Array, Array]:
    """The next point, and the gain that the step promised before it met a bound."""
    at_lower, at_upper = u <= lower, u >= upper
    is_free = ~((at_lower & (gradient < 0)) | (at_upper & (gradient > 0)))
    step = _within_radius(gradient, curvature, radius, is_free)
    while (leaves := (at_lower & (step < 0)) | (at_upper & (step > 0))).any():
        is_free &= ~leaves
        step = _within_radius(gradient, curvature, radius, is_free)
    promise, clipped = _gain(gradient, curvature, step), (u + step).clip(lower, upper)
    if (is_outside := clipped != u + step).any():
        shares = np.where(is_outside, (clipped - u) / step, 1)
        share = shares.min(axis=1, keepdims=True)
        shortened = np.where(shares == share, clipped, u + share * step)
        is_better = _gain(gradient, curvature, shortened - u) > _gain(
            gradient, curvature, clipped - u
        )
        clipped = np.where(is_better[:, None], shortened, clipped)
    return clipped, promise


def _with_secant(curvature: Array, step: Array, change: Array) -> Array:
    """One BFGS update. Where the model fits badly, Fisher's information is not the curvature."""
    expected = (curvature @ step[..., None])[..., 0]
    along, seen = (expected * step).sum(axis=1), (change * step).sum(axis=1)
    is_credible = ((seen > 0.05 * along) & (seen < 20 * along))[:, None, None]
    updated = curvature + change[:, None] * change[..., None] / seen[:, None, None]
    updated -= expected[:, None] * expected[..., None] / along[:, None, None]
    return np.where(is_credible & np.isfinite(updated), updated, curvature)


def climb(
    height: Height,
    starts: Array,
    bounds: tuple[Array, Array],
    tolerance: float,
    is_a_race: bool = False,
    report: Callable[[float], None] | None = None,
) -> Summits:
    """Each start goes on until a step promises less than the tolerance. In a race, those that are
    hopelessly behind stop too. `report` is told the share that has stopped."""
    u, radius = starts.copy(), np.full(len(starts), _FIRST_RADIUS)
    value, gradient, curvature = height(u, np.arange(len(u)))
    active, earlier = np.flatnonzero(value > -np.inf), value.copy()
    with np.errstate(all="ignore"):
        for count in range(1, _MOST_STEPS):
            if is_a_race and count % _WINDOW == 0:
                reach = value + (value - earlier) * _STEPS_TO_CATCH_UP / _WINDOW + _NEAR
                active, earlier = active[reach[active] >= value.max()], value.copy()
            if not len(active):
                break
            trial, promise = _trial(
                u[active], gradient[active], curvature[active], radius[active], *bounds
            )
            trial, active = trial[promise > tolerance], active[promise > tolerance]
            if not len(active):
                break
            new, step = height(trial, active), trial - u[active]
            expected, gained = (
                _gain(gradient[active], curvature[active], step),
                new.value - value[active],
            )
            # A step that only reaches a bound may gain less than the noise.
            is_slight = (np.abs(expected) < tolerance) & (gained > -10 * tolerance)
            is_taken, length = (gained > 0) | is_slight, np.sqrt((step**2).sum(axis=1))
            ratio = np.where(is_slight, 0.5, np.where(is_taken, gained / expected, 0))
            wider = np.maximum(radius[active], np.minimum(2 * length, _LARGEST_RADIUS))
            radius[active] = np.where(
                ratio < 0.25, length / 3, np.where(ratio > 0.75, wider, radius[active])
            )
            if (is_near := is_taken & (gained < _NEAR)).any():
                updated = _with_secant(new.curvature, step, gradient[active] - new.gradient)
                new.curvature[is_near] = updated[is_near]
            moved = active[is_taken]
            for kept, own in zip((u, value, gradient, curvature), (trial, *new), strict=True):
                kept[moved] = own[is_taken]
            if report:
                report(1 - len(active) / len(u))
    return Summits(u, value, ~np.isin(np.arange(len(u)), active))
