"""Phase portraits."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from .._errors import ModelError, warn
from .._inputs import Initial, index_of
from .._mesh import read_span
from .._model import Model, require_model
from .._solve import solve
from .._values import Array
from .style import BLUE, RED, Axes, axes, label, legend

_DIRECTIONS, _STARTS, _POINTS = 72, 14, 2000


def _corners(model: Model, pair: list[int]) -> Array | None:
    """States at the corners of the invariant region's shadow on the plane, if that is bounded."""
    from scipy.optimize import linprog

    from .._analysis.region import invariant_region

    limits = () if model._structure.signed else invariant_region(model).limits
    if not limits:
        return None
    rows = np.array(
        [[limit.weights.get(name, 0) for name in model.compartments] for limit in limits]
    )
    matrix, ends = (
        np.vstack([rows, -rows]),
        np.array([[each.high, -each.low] for each in limits]).T.ravel(),
    )
    corners, scale = [], np.ones(2)
    for angle in [0, np.pi / 2, *np.linspace(0.01, 2 * np.pi, _DIRECTIONS, endpoint=False)]:
        cost = np.zeros(len(model.compartments))
        cost[pair] = -np.cos(angle) / scale[0], -np.sin(angle) / scale[1]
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


def _box(model: Model, pair: list[int], states: list[Array]) -> Array:
    start = np.array(list(model.initial.values()))
    reach = 1.5 * np.abs([start, *states])[:, pair].max(axis=0)
    reach = np.where(reach > 0, reach, reach.max() or 1)
    low = -reach if model._structure.signed else 0 * reach
    corners = np.tile(start, (4, 1))
    corners[:, pair] = [low, (reach[0], low[1]), reach, (low[0], reach[1])]
    return corners


def _around(corners: Array, pair: list[int]) -> Array:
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


def phase_portrait(
    model: Model,
    x: str | None = None,
    y: str | None = None,
    *,
    t_span: Sequence[float] | None = None,
    params: Mapping[str, float] | None = None,
    initial: Initial = None,
    ax: Axes | None = None,
) -> Axes:
    """Runs, equilibria and the invariant region, projected on the plane of two compartments.

    By default the runs start around the region's edge, and last until the slowest decay at an
    equilibrium is over. `initial` gives your own starts, as arrays.
    """
    from .._analysis.equilibria import equilibria

    require_model(model)
    model = model.replace(params)
    names = model.compartments
    x = names[0] if x is None else x
    y = next((name for name in (*model.infected[::-1], *names) if name != x), x) if y is None else y
    pair = [index_of(model._structure, name, "state") for name in (x, y)]
    if pair[0] == pair[1]:
        raise ValueError("a phase portrait needs two different compartments.")
    points, corners = [], None
    with suppress(ModelError):  # a model that depends on time has runs, but no equilibria
        corners = _corners(model, pair)
        points = [point for point in equilibria(model) if not point.continuum]
    if t_span is None:
        rates = [
            np.abs(point.eigenvalues.real).min(initial=np.inf)
            for point in points
            if point.hyperbolic
        ]
        t_span = (0, 8 / min(rates) if 0 < min(rates, default=0) < np.inf else 200)
    t_span = read_span(t_span)
    outline = _box(model, pair, [point.x for point in points]) if corners is None else corners
    times = t_span[0] + (t_span[1] - t_span[0]) * np.linspace(0, 1, _POINTS) ** 3
    starts = _around(outline, pair) if initial is None else initial
    runs = solve(model, t_span, initial=starts, t_eval=times, on_error="mask")
    if not np.all(runs.ok):
        first = np.ravel(runs.reason)[np.argmin(runs.ok)]
        warn(
            f"{np.count_nonzero(~runs.ok)} of the {runs.ok.size} runs failed, and are not drawn: "
            f"{first}"
        )

    ax = axes(ax, (5.8, 4.0))
    if corners is not None:
        ax.fill(
            *corners[:, pair].T,
            facecolor="0.95",
            edgecolor="0.6",
            linewidth=0.8,
            label="invariant region",
        )
    for path in runs.x[..., pair].reshape(-1, _POINTS, 2):
        ax.plot(*path.T, color=BLUE, linewidth=0.9, alpha=0.8)
        _arrow(ax, path, np.maximum(np.ptp(outline[:, pair], axis=0), 1e-300))
    for stable, title in ((True, "stable equilibrium"), (False, "other equilibrium")):
        if chosen := [point.x[pair] for point in points if point.stable == stable]:
            title = (
                "unstable equilibrium"
                if not stable and all(point.hyperbolic for point in points)
                else title
            )
            ax.plot(
                *np.transpose(chosen),
                "o",
                color=RED,
                markerfacecolor=RED if stable else "white",
                markersize=7,
                zorder=4,
                clip_on=False,
                label=title,
            )
    ax.set(xlabel=label(x), ylabel=label(y))
    legend(ax)
    return ax
