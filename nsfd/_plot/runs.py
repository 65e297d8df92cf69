"""Pictures of runs over time."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import SolverError, require_extra, warn
from .._inputs import Initial, name_list
from .._methods import Scheme
from .._model import Model, require_model
from .._runs import Phi
from .._solution import Solution, require_solution
from .._solve import solve
from .._values import Array, finite_array
from .style import COLOURS, DASHES, RED, Axes, axes, colours_used, label, legend, line_style

MOST_LINES, _MOST_IN_A_LEGEND = 200, 20
_DECADES_SHOWN = 12
_SCHEME_COLOURS = 0, 1, 3, 4, 5, 6  # red is for negative values


def _names(solution: Solution, names: str | Iterable[str] | None) -> list[str]:
    require_solution(solution)
    if not np.any(solution.ok) or not solution.x.size:
        raise ValueError(
            "there is nothing to draw: the solution has no times, or no member that finished. "
            "See its reason."
        )
    if failed := np.count_nonzero(~solution.ok):
        warn(
            f"{failed:,} of the {solution.ok.size:,} members failed, and are not drawn. See the "
            "solution's reason."
        )
    return name_list(solution.model.compartments if names is None else names, "names")


def _members(solution: Solution, name: str) -> Array:
    return solution[name].reshape(solution.ok.size, len(solution.t))


def _finish(ax: Axes, model: Model, names: list[str], log: bool) -> Axes:
    ax.set(
        xlabel=model._structure.time if model._structure.time != "t" else "time",
        ylabel=label(names[0]) if len(names) == 1 else "amount",
    )
    ax.margins(x=0)
    if log:
        ax.set_yscale("log", nonpositive="mask")
        low, high = ax.dataLim.minposy, ax.dataLim.ymax
        if 0 < low < high * 10.0**-_DECADES_SHOWN:
            ax.set_ylim(high * 10.0**-_DECADES_SHOWN, 3 * high)
    legend(ax)
    return ax


def _member_labels(solution: Solution) -> list[str]:
    inputs = {
        label(name): np.broadcast_to(values, solution.ok.shape).ravel()
        for name, values in solution._batch.inputs.items()
    }
    return [
        ", ".join(f"{name} = {values[k]:.4g}" for name, values in inputs.items())
        for k in range(solution.ok.size)
    ]


def _styles(solution: Solution, names: list[str], first: int) -> list[list[dict[str, Any]]]:
    """For each name and member. Few members are told apart by colour or, with several names, by
    dashes."""
    count = solution.ok.size
    if len(names) == 1 and 1 < count <= len(COLOURS):
        return [
            [
                line_style(first + m) | {"label": text}
                for m, text in enumerate(_member_labels(solution))
            ]
        ]
    if len(names) == 1 and 1 < count <= _MOST_IN_A_LEGEND:
        shades = require_extra("matplotlib", "plot").colormaps["viridis"](
            np.linspace(0, 0.9, count)
        )
        return [
            [
                {"color": tuple(shade), "label": text}
                for shade, text in zip(shades, _member_labels(solution), strict=True)
            ]
        ]
    others: list[dict[str, Any]] = [{"alpha": 0.5, "linewidth": 0.8}] * count if count > 1 else [{}]
    if _by_dashes(solution, names):
        others = [{"linestyle": dashes} for dashes in DASHES[:count]]
    return [
        [
            line_style(first + k) | other | {"label": None if m else label(name)}
            for m, other in enumerate(others)
        ]
        for k, name in enumerate(names)
    ]


def _by_dashes(solution: Solution, names: list[str]) -> bool:
    return 1 < len(names) <= len(COLOURS) and 1 < solution.ok.size <= len(DASHES)


def trajectories(
    solution: Solution,
    names: str | Iterable[str] | None = None,
    *,
    log: bool = False,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Compartments or expressions over time, with a line for each member of a batch.

    With `log`, the axis shows up to twelve decades. `style` goes to Matplotlib's `plot`, as
    `label="lockdown"` does. On axes that have lines, the colours go on from theirs.
    """
    listed = _names(solution, names)
    rows = [_members(solution, name) for name in listed]
    if (count := solution.ok.size) > MOST_LINES:
        raise ValueError(f"{count:,} members are too many for a line each. Use nsfd.plot.bands.")
    ax, marker = axes(ax), "o" if len(solution.t) == 1 else None
    for members, styles in zip(rows, _styles(solution, listed, colours_used(ax)), strict=True):
        for m in np.flatnonzero(solution.ok):
            ax.plot(solution.t, members[m], marker=marker, **styles[m])[0].set(**style)
    for dashes, text in (
        zip(DASHES, _member_labels(solution), strict=False) if _by_dashes(solution, listed) else ()
    ):
        ax.plot([], [], color="black", linestyle=dashes, linewidth=1, label=text)
    return _finish(ax, solution.model, listed, log)


def bands(
    solution: Solution,
    names: str | Iterable[str] | None = None,
    *,
    coverage: ArrayLike = (0.5, 0.9),
    log: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """The median of a batch at each time, and the central bands that cover these shares of it.

    Members that failed are left out.
    """
    shares = np.sort(finite_array(coverage, "coverage").ravel())
    if ((shares <= 0) | (shares > 1)).any():
        raise ValueError("coverage must be shares between 0 and 1, such as (0.5, 0.9).")
    listed = _names(solution, names)
    rows = [_members(solution, name)[np.ravel(solution.ok)] for name in listed]
    ax = axes(ax)
    for k, (name, members) in enumerate(zip(listed, rows, strict=True)):
        style, alone = line_style(colours_used(ax)), len(listed) == 1
        ax.plot(
            solution.t,
            np.median(members, axis=0),
            label="median" if alone else label(name),
            **style,
        )
        for rank, share in enumerate(shares):
            low, high = np.quantile(members, [(1 - share) / 2, (1 + share) / 2], axis=0)
            shade: dict[str, Any] = {"alpha": 0.3 / (1 + rank), "linewidth": 0}
            ax.fill_between(solution.t, low, high, color=style["color"], **shade)
            if k == len(listed) - 1:
                ax.fill_between(
                    [],
                    [],
                    color=style["color"] if alone else "black",
                    label=f"central {100 * share:g}%",
                    **shade,
                )
    return _finish(ax, solution.model, listed, log)


def _most_telling(model: Model, exact: Solution, runs: list[Solution]) -> str:
    """The compartment that first goes negative, or else the one that moves furthest both ways."""
    for run in () if model._structure.signed else runs:
        if (negative := run.x < 0).any():
            return model.compartments[negative.argmax() % len(model.compartments)]
    travel = np.abs(np.diff(exact.x, axis=0)).sum(axis=0) - np.abs(exact.x[-1] - exact.x[0])
    return model.infected[-1] if model.infected else model.compartments[travel.argmax()]


def compare(
    model: Model,
    t_span: Sequence[float],
    schemes: Scheme | Iterable[Scheme] | None = None,
    name: str | None = None,
    *,
    h: float,
    phi: Phi = "auto",
    params: Mapping[str, float] | None = None,
    initial: Initial = None,
    log: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Schemes side by side at one step, over an accurate run. Values that are wrongly negative are
    marked.

    By default they are euler, rk4 and implicit, and `name` is the first compartment to go negative.
    A run that blows up is drawn as far as it goes, and its marks stay at the picture's edge.
    """
    require_model(model)
    model = model.replace(params, initial)
    if schemes is None:
        schemes = "euler", "rk4", "reversible" if model._structure.signed else "implicit"
    listed = (
        schemes if isinstance(schemes, Iterable) and not isinstance(schemes, str) else [schemes]
    )
    runs = [_as_far_as_it_goes(model, t_span, h, scheme, phi) for scheme in listed]
    exact = solve(model, t_span)
    name = name or _most_telling(model, exact, runs)
    ax, truth = axes(ax), exact[name]
    ax.plot(exact.t, truth, color="0.8", linewidth=4, label="accurate")
    for k, run in enumerate(runs):
        style = line_style(_SCHEME_COLOURS[k % len(_SCHEME_COLOURS)])
        ax.plot(
            run.t,
            run[name],
            marker="o" if len(run.t) < 80 else None,
            markersize=3,
            linewidth=1.1,
            label=run.stats["scheme"],
            **style,
        )
    times, values = (
        np.concatenate([[], *parts])
        for parts in ([run.t for run in runs], [run[name] for run in runs])
    )
    size = np.abs(truth).max() or 1
    shown = values.clip(-2 * size, 3 * size)
    if (values < 0).any() and truth.min() >= 0:
        ax.scatter(
            times[values < 0], shown[values < 0], marker="x", color=RED, zorder=3, label="negative"
        )
        ax.axhline(0, color="black", linewidth=0.6)
    if not log:
        ax.set_ylim(
            shown.min(initial=truth.min()) - 0.05 * size,
            shown.max(initial=truth.max()) + 0.05 * size,
        )
    ax.set_title(f"$h$ = {h:g}")
    return _finish(ax, model, [name], log)


def _as_far_as_it_goes(
    model: Model, t_span: Sequence[float], h: float, scheme: Scheme, phi: Phi
) -> Solution:
    try:
        return solve(model, t_span, h=h, scheme=scheme, phi=phi)
    except SolverError as error:
        run = solve(model, (t_span[0], error.time or t_span[0]), h=h, scheme=scheme, phi=phi)
        if not (run.x < 0).any():
            warn(f"{run.stats['scheme']} stops early: {error}")
        return run
