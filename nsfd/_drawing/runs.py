"""Pictures of runs over time."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsfd._base.errors import require_extra
from nsfd._base.values import Array
from nsfd._drawing.style import (
    COLOURS,
    DASHES,
    RED,
    Axes,
    axes,
    colours_used,
    label,
    legend,
    line_style,
    plain,
    tidy_dates,
)
from nsfd._structure.strata import Dimension

MOST_LINES, _MOST_IN_A_LEGEND = 200, 20
_DECADES_SHOWN, _MOST_TICKS = 12, 16
_SCHEME_COLOURS = 0, 1, 3, 4, 5, 6  # red is for negative values


class Curves(NamedTuple):
    """`values` has a row for each member, by name, and `ok` an entry. `inputs` gives those of one
    member, as text."""

    time_name: str
    t: Array
    values: dict[str, Array]
    ok: NDArray[np.bool_]
    inputs: Callable[[int], dict[str, str]]


def _finish(ax: Axes, time_name: str, names: list[str], log: bool) -> Axes:
    ax.set(
        xlabel="time" if time_name == "t" else time_name,
        ylabel=label(names[0]) if len(names) == 1 else "amount",
    )
    ax.margins(x=0)
    tidy_dates(ax)
    if log:
        ax.set_yscale("log", nonpositive="mask")
        low, high = ax.dataLim.minposy, ax.dataLim.ymax
        if 0 < low < high * 10.0**-_DECADES_SHOWN:
            ax.set_ylim(high * 10.0**-_DECADES_SHOWN, 3 * high)
    legend(ax)
    return ax


def _member_labels(curves: Curves) -> list[str]:
    return [
        ", ".join(f"{label(name)} = {text}" for name, text in curves.inputs(k).items())
        for k in range(curves.ok.size)
    ]


def _styles(curves: Curves, names: list[str], first: int) -> list[list[dict[str, Any]]]:
    """For each name and member. Few members are told apart by colour or, with several names, by
    dashes."""
    count = curves.ok.size
    if len(names) == 1 and 1 < count <= len(COLOURS):
        return [
            [
                line_style(first + m) | {"label": text}
                for m, text in enumerate(_member_labels(curves))
            ]
        ]
    if len(names) == 1 and 1 < count <= _MOST_IN_A_LEGEND:
        shades = require_extra("matplotlib", "plot").colormaps["viridis"](
            np.linspace(0, 0.9, count)
        )
        return [
            [
                {"color": tuple(shade), "label": text}
                for shade, text in zip(shades, _member_labels(curves), strict=True)
            ]
        ]
    others: list[dict[str, Any]] = [{"alpha": 0.5, "linewidth": 0.8}] * count if count > 1 else [{}]
    if _by_dashes(curves, names):
        others = [{"linestyle": dashes} for dashes in DASHES[:count]]
    return [
        [
            line_style(first + k) | other | {"label": None if m else label(name)}
            for m, other in enumerate(others)
        ]
        for k, name in enumerate(names)
    ]


def _by_dashes(curves: Curves, names: list[str]) -> bool:
    return 1 < len(names) <= len(COLOURS) and 1 < curves.ok.size <= len(DASHES)


def draw_trajectories(curves: Curves, log: bool, ax: Axes | None, style: dict[str, Any]) -> Axes:
    listed = list(curves.values)
    rows = curves.values.values()
    if (count := curves.ok.size) > MOST_LINES:
        raise ValueError(f"{count:,} members are too many for a line each. Use nsfd.plot.bands.")
    ax, marker = axes(ax), "o" if len(curves.t) == 1 else None
    for members, styles in zip(rows, _styles(curves, listed, colours_used(ax)), strict=True):
        for m in np.flatnonzero(curves.ok):
            ax.plot(curves.t, members[m], marker=marker, **styles[m])[0].set(**style)
    for dashes, text in (
        zip(DASHES, _member_labels(curves), strict=False) if _by_dashes(curves, listed) else ()
    ):
        ax.plot([], [], color="black", linestyle=dashes, linewidth=1, label=text)
    return _finish(ax, curves.time_name, listed, log)


def draw_strata(
    across: tuple[str, Array],
    dimensions: Sequence[Dimension],
    name: str,
    values: Array,
    log: bool,
    ax: Axes | None,
    style: dict[str, Any],
) -> Axes:
    """A heat map. `values` has a row for each point `across`, and a column for each stratum."""
    x_name, x = across
    if log:
        if not (positive := values[values > 0]).size:
            raise ValueError(f"no value of {name} is positive, so it has no logarithmic scale.")
        values = np.maximum(values, max(positive.min(), positive.max() * 10.0**-_DECADES_SHOWN))
    ax, count = axes(ax), values.shape[1]
    own: dict[str, Any] = {"shading": "nearest", "norm": "log" if log else None, "rasterized": True}
    mesh = ax.pcolormesh(x, np.arange(count), values.T, **own | style)
    # With several dimensions, the ticks are where the first changes.
    inner = count // len(dimensions[0])
    step = inner * -(-len(dimensions[0]) // _MOST_TICKS)
    strata = itertools.product(*(dimension.labels for dimension in dimensions))
    ticks = [plain(", ".join(labels)) for labels in itertools.islice(strata, 0, None, step)]
    ax.set_yticks(range(0, count, step), ticks)
    ax.set(xlabel=x_name, ylabel=", ".join(dimension.name for dimension in dimensions))
    tidy_dates(ax)
    ax.figure.colorbar(mesh, ax=ax, label=label(name))
    return ax


def draw_bands(curves: Curves, shares: Array, log: bool, ax: Axes | None) -> Axes:
    listed = list(curves.values)
    rows = [members[curves.ok] for members in curves.values.values()]
    ax = axes(ax)
    for k, (name, members) in enumerate(zip(listed, rows, strict=True)):
        style, alone = line_style(colours_used(ax)), len(listed) == 1
        ax.plot(
            curves.t,
            np.median(members, axis=0),
            label="median" if alone else label(name),
            **style,
        )
        for rank, share in enumerate(shares):
            low, high = np.quantile(members, [(1 - share) / 2, (1 + share) / 2], axis=0)
            shade: dict[str, Any] = {"alpha": 0.3 / (1 + rank), "linewidth": 0}
            ax.fill_between(curves.t, low, high, color=style["color"], **shade)
            if k == len(listed) - 1:
                ax.fill_between(
                    [],
                    [],
                    color=style["color"] if alone else "black",
                    label=f"central {100 * share:g}%",
                    **shade,
                )
    return _finish(ax, curves.time_name, listed, log)


def draw_comparison(
    accurate: tuple[Array, Array],
    runs: Sequence[tuple[str, Array, Array]],
    names: tuple[str, str],
    h: float,
    log: bool,
    ax: Axes | None,
) -> Axes:
    """Each run has its label, its times and its values. `names` are the time's and the values'."""
    ax, truth = axes(ax), accurate[1]
    ax.plot(*accurate, color="0.8", linewidth=4, label="accurate")
    for k, (title, t, run) in enumerate(runs):
        style = line_style(_SCHEME_COLOURS[k % len(_SCHEME_COLOURS)])
        marker = "o" if len(t) < 80 else None
        ax.plot(t, run, marker=marker, markersize=3, linewidth=1.1, label=title, **style)
    times = np.concatenate([accurate[0][:0], *(t for _, t, _ in runs)])
    values = np.concatenate([[], *(run for _, _, run in runs)])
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
    return _finish(ax, names[0], [names[1]], log)
