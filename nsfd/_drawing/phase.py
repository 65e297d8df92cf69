"""Phase portraits."""

from collections.abc import Mapping

import numpy as np

from nsfd._base.values import Array
from nsfd._drawing.style import BLUE, RED, Axes, axes, label, legend

_DIRECTIONS, _STARTS = 72, 14


def shadow_corners(matrix: Array, ends: Array, pair: list[int]) -> Array | None:
    """States at the corners of the shadow on the plane of matrix x <= ends, if that is bounded."""
    from scipy.optimize import linprog

    corners: list[Array] = []
    scale = np.ones(2)
    angles = np.linspace(0.01, 2 * np.pi, _DIRECTIONS, endpoint=False)
    for angle in np.append([0, np.pi / 2], angles):
        cost = np.zeros(matrix.shape[1])
        cost[pair] = -np.array([np.cos(angle), np.sin(angle)]) / scale
        found = linprog(
            cost / np.abs(cost).max(), matrix[np.isfinite(ends)], ends[np.isfinite(ends)]
        )
        if not found.success:
            return None
        corners.append(found.x)
        if len(corners) == 2:
            scale = np.array([corners[0][pair[0]] or 1, corners[1][pair[1]] or 1])
    around = np.array(corners[2:])
    moved = (np.abs(around - np.roll(around, 1, axis=0))[:, pair] > 1e-9 * scale).any(axis=1)
    return around[moved] if moved.sum() > 1 else None


def box_corners(start: Array, states: list[Array], pair: list[int], is_signed: bool) -> Array:
    reach = 1.5 * np.abs([start, *states])[:, pair].max(axis=0)
    reach = np.where(reach > 0, reach, reach.max() or 1)
    low = -reach if is_signed else 0 * reach
    corners = np.tile(start, (4, 1))
    corners[:, pair] = np.array([low, (reach[0], low[1]), reach, (low[0], reach[1])])
    return corners


def points_around(corners: Array, pair: list[int]) -> Array:
    """Even points along the outline, a little inside it, where no compartment is quite empty."""
    closed = np.vstack([corners, corners[:1]])
    sides = np.diff(closed[:, pair], axis=0) / np.maximum(np.ptp(corners[:, pair], axis=0), 1e-300)
    along = np.append(0, np.cumsum(np.hypot(*sides.T)))
    places = (np.arange(_STARTS) + 0.5) * along[-1] / _STARTS
    points = np.transpose([np.interp(places, along, column) for column in closed.T])
    inside: Array = 0.97 * points + 0.03 * corners.mean(axis=0)
    return inside


def _arrow(ax: Axes, path: Array, scale: Array) -> None:
    along = np.cumsum(np.hypot(*(np.diff(path, axis=0) / scale).T))
    if along[-1] > 0.05:
        k = int(np.searchsorted(along, min(0.25, 0.4 * along[-1])))
        head = {
            "arrowstyle": "-|>",
            "color": BLUE,
            "linewidth": 0,
            "shrinkA": 0,
            "shrinkB": 0,
            "mutation_scale": 11,
        }
        ax.annotate("", tuple(path[k + 1]), tuple(path[k]), arrowprops=head)


def draw_portrait(
    paths: Array,
    outline: Array,
    is_region: bool,
    equilibria: Mapping[str, Array],
    names: tuple[str, str],
    ax: Axes | None,
) -> Axes:
    """All points are in the plane. `equilibria` are by kind; "stable" ones are filled."""
    ax = axes(ax, (5.8, 4.0))
    if is_region:
        ax.fill(
            *outline.T, facecolor="0.95", edgecolor="0.6", linewidth=0.8, label="invariant region"
        )
    for path in paths:
        ax.plot(*path.T, color=BLUE, linewidth=0.9, alpha=0.8)
        _arrow(ax, path, np.maximum(np.ptp(outline, axis=0), 1e-300))
    for kind, points in equilibria.items():
        ax.plot(
            *points.T,
            "o",
            color=RED,
            markerfacecolor=RED if kind == "stable" else "white",
            markersize=7,
            zorder=4,
            clip_on=False,
            label=f"{kind} equilibrium",
        )
    ax.set(xlabel=label(names[0]), ylabel=label(names[1]))
    legend(ax)
    return ax
