"""Pictures of analyses and sweeps."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nsfd._base.values import Array
from nsfd._drawing.legibility import draw_markers, space_ticks
from nsfd._drawing.style import (
    BLUE,
    GREY,
    R0,
    RED,
    Axes,
    axes,
    colours_used,
    label,
    legend,
    line_style,
    tidy_dates,
)

_MOST_BARS, _MOST_STEP_TICKS = 25, 6
_SIGNIFICANCE = 0.05
_CURVE_MARKERS = "osD^v"
_MARKERS = {"fold": "o", "hopf": "s", "transcritical": "D"}


SpecialPoint = tuple[str, float, float]  # its kind, and its place in the picture


def _change_of_stability(special: Sequence[SpecialPoint], ends: Array) -> Array:
    """The special point between two points of a branch, as a row; or else their middle."""
    middle, reach = ends.mean(axis=0), np.ptp(ends, axis=0) + 1e-9 * np.abs(ends).max(axis=0)
    places = (np.array(point[1:]) for point in special)
    return np.array(
        [next((place for place in places if (abs(place - middle) <= reach).all()), middle)]
    )


def draw_bifurcation(
    branches: Iterable[tuple[Array, Array, NDArray[np.bool_] | None]],
    special: Sequence[SpecialPoint],
    parameter: str,
    name: str,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Each branch has the parameter's values, the compartment's, and where it is stable; or None
    for that, if it runs through a continuum of equilibria."""
    ax, labels = axes(ax), {True: "stable", False: "unstable"}
    for values, amounts, stability in branches:
        if stability is None:
            ax.plot(values, amounts, ":", color=GREY, label="one of a continuum")
            continue
        points, first = np.column_stack([values, amounts]), 0
        joint = points[:0]
        for stable, group in groupby(stability.tolist()):
            last = first + len([*group])
            start, joint = joint, _change_of_stability(special, points[last - 1 : last + 1])
            line = np.vstack([start, points[first:last], joint]).T
            ax.plot(
                *line,
                "-" if stable else "--",
                color=BLUE if stable else RED,
                label=labels.pop(stable, None),
                zorder=2 + stable / 10,  # where branches overlap, the stable one shows
            )
            first = last
    ax.set(xlabel=label(parameter), ylabel=f"{label(name)} at equilibrium")
    ax.margins(x=0)
    hollow = {"color": "black", "markerfacecolor": "white", "markersize": 5.5}
    kinds = [
        (np.array(marked), hollow | {"marker": marker, "label": kind.replace("hopf", "Hopf")})
        for kind, marker in _MARKERS.items()
        if (marked := [point[1:] for point in special if point[0] == kind])
    ]
    draw_markers(ax, kinds)
    space_ticks(ax)
    legend(ax)
    return ax


def _is_geometric(values: Any) -> bool:
    return (
        len(values) > 2
        and values.dtype.kind != "M"
        and values[0] > 0
        and np.allclose(np.diff(np.log(values), 2), 0)
        and values[-1] > 10 * values[0]
    )


def draw_heatmap(
    grid: Mapping[str, Array], output: str, values: Array, log: bool, ax: Axes | None
) -> Axes:
    """`grid` has the two rising axes of `values` by name. The first runs across."""
    (x_name, x), (y_name, y) = grid.items()
    if log and not (values > 0).any():
        raise ValueError(f"no value of {output} is positive, so it has no logarithmic scale.")
    ax = axes(ax, (5.4, 4.0))
    ax.set(
        xscale="log" if _is_geometric(x) else "linear",
        yscale="log" if _is_geometric(y) else "linear",
        facecolor="0.8",
    )
    shown = np.maximum(values, values[values > 0].min()) if log else values
    mesh = ax.pcolormesh(
        x, y, shown.T, shading="nearest", norm="log" if log else None, rasterized=True
    )
    ax.set(xlabel=label(x_name), ylabel=label(y_name), xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    tidy_dates(ax)
    extend = "min" if log and np.nanmin(values) <= 0 else "neither"
    ax.figure.colorbar(mesh, ax=ax, label=label(output), extend=extend)
    space_ticks(ax)
    return ax


def draw_threshold(ax: Axes, x: Array, y: Array, r0: Array) -> None:
    """The line R0 = 1, if it is in the picture. `r0` has a row for each y, and may hold NaN."""
    numbers = np.ma.masked_invalid(r0)
    if numbers.count() and numbers.min() < 1 < numbers.max():
        lines = ax.contour(x, y, numbers, [1], colors="white", linewidths=1.5)
        ax.clabel(lines, fmt=f"{R0} = %g")


def draw_response(
    x: Array,
    curves: Mapping[str, Array],
    names: tuple[str, str],
    is_line: bool,
    log: bool,
    ax: Axes | None,
) -> Axes:
    """`curves` has one output, or each of its strata."""
    ax, order = axes(ax), np.argsort(x)
    form: dict[str, Any] = {} if is_line else {"linestyle": "", "marker": "."}
    if not is_line and len(curves) > 1:
        form["alpha"] = 0.5  # the last stratum would cover the others
    for k, (title, y) in enumerate(curves.items()):
        style = line_style(k) | form
        if len(curves) > 1:
            style["label"] = label(title)
        ax.plot(x[order], y[order], markersize=3, rasterized=len(x) > 5000, **style)
    if len(curves) > 1:
        legend(ax)
    ax.set(xlabel=label(names[0]), ylabel=label(names[1]), yscale="log" if log else "linear")
    tidy_dates(ax)
    space_ticks(ax)
    return ax


def _draw_bars(
    given: Mapping[str, float], title: str, marks: Mapping[str, str], ax: Axes | None
) -> Axes:
    """The longest bar is at the top. `marks` follow the numbers."""
    pairs = sorted(given.items(), key=lambda pair: abs(pair[1]))
    count, pairs = len(pairs), pairs[-_MOST_BARS:]
    ax, values = axes(ax, (5.0, 1.0 + 0.26 * len(pairs))), [value for _, value in pairs]
    bars = ax.barh(
        range(len(pairs)), values, 0.7, color=[RED if value > 0 else BLUE for value in values]
    )
    texts = [f"{value:.2g}".replace("-", "−") + marks.get(name, "") for name, value in pairs]
    ax.bar_label(bars, texts, padding=3, fontsize="small")
    ax.set_yticks(range(len(pairs)), [label(name) for name, _ in pairs])
    ax.axvline(0, color="black", linewidth=0.6)
    ax.use_sticky_edges = False
    ax.margins(x=0.15, y=0.02)
    remark = f" (the {len(pairs)} largest of {count:,})" if count > len(pairs) else ""
    ax.set_xlabel(title + remark)
    return ax


def draw_elasticities(given: Mapping[str, float], *, ax: Axes | None = None) -> Axes:
    moving = {name: value for name, value in given.items() if abs(value) > 1e-7}
    return _draw_bars(moving, f"elasticity of {R0}", {}, ax)


def draw_prcc(
    coefficients: Mapping[str, float], p_values: Mapping[str, float], output: str, ax: Axes | None
) -> Axes:
    known = {name: value for name, value in coefficients.items() if not np.isnan(value)}
    stars = {name: "*" for name, p in p_values.items() if p < _SIGNIFICANCE}
    ax = _draw_bars(known, f"PRCC with {label(output)} (* p < {_SIGNIFICANCE})", stars, ax)
    ax.set_xlim(-1.45, 1.45)
    ax.set_xticks([-1, -0.5, 0, 0.5, 1])
    return ax


def _spaced(steps: Array) -> list[float]:
    """Those of these rising steps that leave room for their labels on a logarithmic axis."""
    least_ratio, kept = (steps[-1] / steps[0]) ** (1 / (_MOST_STEP_TICKS + 0.5)), [steps[-1]]
    for step in steps[-2::-1]:
        if kept[0] >= least_ratio * step:
            kept.insert(0, step)
    return kept


def draw_convergence(curves: Sequence[tuple[str, Array, Array]], *, ax: Axes | None = None) -> Axes:
    """Each curve has its label, its steps and its errors."""
    ax = axes(ax)
    for title, steps, errors in curves:
        k = colours_used(ax)
        # Schemes may have the same errors, so the markers are hollow, and differ.
        style = line_style(k) | {"marker": _CURVE_MARKERS[k % len(_CURVE_MARKERS)]}
        ax.loglog(steps, errors, markersize=4 + k % 5, fillstyle="none", label=title, **style)
    ax.set(xlabel="step $h$", ylabel="largest error")
    ticks = _spaced(np.unique(np.concatenate([steps for _, steps, _ in curves])))
    ax.set_xticks(ticks, [f"{h:.3g}" for h in ticks])
    ax.set_xticks([], minor=True)
    ax.grid(color=GREY, alpha=0.15)
    legend(ax)
    return ax
