"""How closely the data fix the estimates, by the curvature of the log-likelihood at its maximum."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsfd._base.values import Array
from nsfd._fitting.surface import Surface

# A direction is flat if its standard error is over half the range of the estimates, or is lost in
# the rounding of the steepest one.
_LEAST_INFORMATION, _ROUNDING = 4.0, 1e-13
_SHARE_OF_A_DIRECTION = 0.05  # from which an estimate counts as part of it
_STEP = 0.02  # standard errors


class Information(NamedTuple):
    """In the coordinates of the box.

    Attributes:
        covariance: with an estimate that is on a bound held there, and none for flat directions.
        spread: a covariance that the width of the box limits, which is always finite.
        flat: groups of estimates that the data cannot tell apart, or single ones that they leave
            open.
    """

    covariance: Array
    spread: Array
    on_bound: NDArray[np.bool_]
    flat: list[list[int]]


def _axes(curvature: Array, widths: Array) -> tuple[Array, Array, NDArray[np.bool_]]:
    """Eigenvalues and vectors for coordinates in which the box is a cube, and which are flat."""
    values, vectors = np.linalg.eigh(curvature * np.outer(widths, widths))
    return values, vectors, values < max(_LEAST_INFORMATION, _ROUNDING * values.max(initial=0))


def _flat_groups(vectors: Array) -> list[list[int]]:
    """Those that the projection on these vectors joins."""
    is_joined = np.abs(vectors @ vectors.T) > _SHARE_OF_A_DIRECTION**2
    members = np.flatnonzero(is_joined.diagonal())
    is_joined = (np.abs(vectors @ vectors.T) > _SHARE_OF_A_DIRECTION)[np.ix_(members, members)]
    is_joined |= np.eye(len(members), dtype=bool)
    for _ in range(len(members).bit_length()):
        is_joined = is_joined @ is_joined
    return [[*group] for group in dict.fromkeys(tuple(members[row].tolist()) for row in is_joined)]


def _observed_covariance(surface: Surface, u: Array, axes: Array) -> Array:
    """The Hessian is from differences of the gradient along these axes, each of which is about one
    standard error long. So it is near the identity, however narrow a ridge. If it has no maximum,
    as at a kink, Fisher's information stands."""
    count = axes.shape[1]
    if not count:
        return axes @ axes.T
    gradients = surface(u + _STEP * np.concatenate([axes.T, -axes.T])).gradient
    observed = (gradients[count:] - gradients[:count]) @ axes / (2 * _STEP)
    observed = (observed + observed.T) / 2
    if not np.isfinite(observed).all() or np.linalg.eigvalsh(observed)[0] < 0.01:
        return axes @ axes.T
    return np.asarray(axes @ np.linalg.solve(observed, axes.T))


def information_at(surface: Surface, u: Array) -> Information:
    box = surface.box
    curvature, widths = surface(u[None]).curvature[0], box.widths
    on_bound = (u <= box.lower) | (u >= box.upper)
    values, vectors, is_flat = _axes(curvature, widths)
    groups = _flat_groups(vectors[:, is_flat])
    least = max(_LEAST_INFORMATION, _ROUNDING * values.max())
    spread = (vectors / np.maximum(values, least)) @ vectors.T * np.outer(widths, widths)
    free = np.flatnonzero(~on_bound)
    values, vectors, is_flat = _axes(curvature[np.ix_(free, free)], widths[free])
    axes = np.zeros((len(u), np.count_nonzero(~is_flat)))
    axes[free] = widths[free, None] * vectors[:, ~is_flat] / np.sqrt(values[~is_flat])
    flat = [group for group in groups if len(group) > 1 or not on_bound[group[0]]]
    return Information(_observed_covariance(surface, u, axes), spread, on_bound, flat)
