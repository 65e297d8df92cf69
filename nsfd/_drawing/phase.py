"""Phase portraits. The two rows of a `plane` have 1 for the compartments that each axis sums."""

from collections.abc import Mapping

import numpy as np

from nsfd._base.values import Array
from nsfd._drawing.legibility import draw_markers, space_ticks
from nsfd._drawing.style import BLUE, RED, Axes, axes, label, legend

_DIRECTIONS, _STARTS = 72, 14


def shadow_corners(matrix: Array, ends: Array, plane: Array) -> Array | None:
    """States at the corners of the shadow on the plane of matrix x <= ends, if that is bounded."""
    from scipy.optimize import linprog

    corners: list[Array] = []
    scale = np.ones(2)
    angles = np.linspace(0.01, 2 * np.pi, _DIRECTIONS, endpoint=False)
    for angle in np.append([0, np.pi / 2], angles):
        cost = -np.array([np.cos(angle), np.sin(angle)]) / scale @ plane
        found = linprog(
            cost / np.abs(cost).max(), matrix[np.isfinite(ends)], ends[np.isfinite(ends)]
        )
        if not found.success:
            return None
        corners.append(found.x)
        if len(corners) == 2:
            scale = np.array([corners[0] @ plane[0] or 1, corners[1] @ plane[1] or 1])
    around = np.array(corners[2:])
    moved = (np.abs((around - np.roll(around, 1, axis=0)) @ plane.T) > 1e-9 * scale).any(axis=1)
    return around[moved] if moved.sum() > 1 else None


def box_corners(start: Array, states: list[Array], plane: Array, is_signed: bool) -> Array:
    """A total is shared among its strata as it is at the start, or else evenly."""
    reach = 1.5 * (np.abs([start, *states]) @ plane.T).max(axis=0)
    reach = np.where(reach > 0, reach, reach.max() or 1)
    low = -reach if is_signed else 0 * reach
    shares = plane * np.abs(start)
    shares = np.where(shares.any(axis=1, keepdims=True), shares, plane)
    shares /= shares.sum(axis=1, keepdims=True)
    totals = np.array([low, (reach[0], low[1]), reach, (low[0], reach[1])])
    return np.where(plane.any(axis=0), totals @ shares, start)


def points_around(corners: Array, plane: Array) -> Array:
    """Even points along the outline, a little inside it, where no compartment is quite empty."""
    closed = np.vstack([corners, corners[:1]])
    sides = np.diff(closed @ plane.T, axis=0) / np.maximum(
        np.ptp(corners @ plane.T, axis=0), 1e-300
    )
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
    kinds = []
    for kind, points in equilibria.items():
        style = {"marker": "o", "color": RED, "markersize": 7, "label": f"{kind} equilibrium"}
        face = RED if kind == "stable" else "white"
        kinds.append((points, style | {"markerfacecolor": face, "clip_on": False}))
    draw_markers(ax, kinds)
    space_ticks(ax)
    ax.set(xlabel=label(names[0]), ylabel=label(names[1]))
    legend(ax)
    return ax
