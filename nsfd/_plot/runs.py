"""Pictures of runs over time."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._errors import SolverError, warn
from .._inputs import name_list
from .._methods import Scheme
from .._model import Model
from .._solution import Solution, require_solution
from .._solve import solve
from .._values import Array, finite_array
from .style import DASHES, RED, Axes, axes, label, legend, line_style

MOST_LINES = 200
_DECADES_SHOWN = 12
_SCHEME_COLOURS = 0, 1, 3, 4, 5, 6  # red is for negative values


def _names(solution: Solution, names: str | Iterable[str] | None) -> list[str]:
    require_solution(solution)
    return name_list(solution.model.compartments if names is None else names, "names")


def _members(solution: Solution, name: str) -> Array:
    return solution[name].reshape(solution.ok.size, len(solution.t))


def _finish(ax: Axes, names: list[str], log: bool) -> Axes:
    ax.set(xlabel="time", ylabel=label(names[0]) if len(names) == 1 else "amount")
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


def trajectories(
    solution: Solution,
    names: str | Iterable[str] | None = None,
    *,
    log: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Compartments or expressions over time, with a line for each member of a batch.

    With `log`, the axis shows up to twelve decades.
    """
    listed = _names(solution, names)
    rows = [_members(solution, name) for name in listed]
    if (count := solution.ok.size) > MOST_LINES:
        raise ValueError(f"{count:,} members are too many for a line each. Use nsfd.plot.bands.")
    ax = axes(ax)
    for k, (name, members) in enumerate(zip(listed, rows, strict=True)):
        for m, values in enumerate(members):
            style: dict[str, Any]
            if len(listed) == 1 and 1 < count <= 7:
                style = line_style(m) | {"label": _member_labels(solution)[m]}
            elif count <= len(DASHES) and len(listed) <= 7:
                style = line_style(k) | {
                    "linestyle": DASHES[m],
                    "label": None if m else label(name),
                }
            else:
                style = line_style(k) | {
                    "alpha": 1 if count == 1 else 0.5,
                    "linewidth": 1.5 if count == 1 else 0.8,
                }
                style["label"] = None if m else label(name)
            ax.plot(solution.t, values, **style)
    if 1 < len(listed) <= 7 and 1 < count <= len(DASHES):
        for dashes, text in zip(DASHES, _member_labels(solution), strict=False):
            ax.plot([], [], color="black", linestyle=dashes, linewidth=1, label=text)
    return _finish(ax, listed, log)


def bands(
    solution: Solution,
    names: str | Iterable[str] | None = None,
    *,
    coverage: Sequence[float] = (0.5, 0.9),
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
    if not len(rows[0]):
        raise ValueError("no member of the batch finished. See the solution's reason.")
    ax = axes(ax)
    for k, (name, members) in enumerate(zip(listed, rows, strict=True)):
        style, alone = line_style(k), len(listed) == 1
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
                    label=f"central {share:.0%}",
                    **shade,
                )
    return _finish(ax, listed, log)


def compare(
    model: Model,
    t_span: Sequence[float],
    schemes: Iterable[Scheme] = ("euler", "rk4", "implicit"),
    name: str | None = None,
    *,
    h: float,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Schemes side by side at one step, over an accurate run. Negative values are marked.

    `name` defaults to the compartment that goes lowest. `options` are `params`, `initial` and
    `phi`. A run that blows up is drawn as far as it goes, and may leave the picture.
    """
    model = model.replace(options.pop("params", None), options.pop("initial", None))
    runs = [
        _as_far_as_it_goes(model, t_span, h, scheme, options)
        for scheme in ([schemes] if isinstance(schemes, str) else schemes)
    ]
    exact = solve(model, t_span)
    if name is None:
        depths = [np.argmax(np.append((run.x < 0).ravel(), True)) for run in runs]
        lowest = [
            depth % len(model.compartments)
            for run, depth in zip(runs, depths, strict=True)
            if depth < run.x.size
        ]
        name = (
            model.compartments[lowest[0]] if lowest else (model.infected or model.compartments)[-1]
        )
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
    if (values < 0).any() and not model._structure.signed:
        ax.scatter(
            times[values < 0], values[values < 0], marker="x", color=RED, zorder=3, label="negative"
        )
        ax.axhline(0, color="black", linewidth=0.6)
    size = np.abs(truth).max() or 1
    low, high = max(values.min(initial=0), -2 * size), min(values.max(initial=size), 3 * size)
    ax.set_ylim(min(low, truth.min()) - 0.05 * size, high + 0.05 * size)
    ax.set_title(f"$h$ = {h:g}")
    return _finish(ax, [name], False)


def _as_far_as_it_goes(
    model: Model, t_span: Sequence[float], h: float, scheme: Scheme, options: dict[str, Any]
) -> Solution:
    try:
        return solve(model, t_span, h=h, scheme=scheme, **options)
    except SolverError as error:
        run = solve(model, (t_span[0], error.time or t_span[0]), h=h, scheme=scheme, **options)
        if not (run.x < 0).any():
            warn(f"{run.stats['scheme']} stops early: {error}")
        return run
