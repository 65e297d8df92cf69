"""Pictures of a fit: its data and bands, and its profiles."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from nsfd._base.errors import require_extra
from nsfd._base.values import Array
from nsfd._drawing.style import BLUE, COLOURS, GREY, Axes, axes, label, legend, plain, tidy_dates

MOST_PANELS = 36

_BANDS = {"confidence": 0.35, "prediction": 0.13}  # and their opacities


class Panel(NamedTuple):
    """One column of data, and the fit at times of its own."""

    name: str
    data_times: Any
    values: Array
    times: Any
    centre: Array
    confidence: Array
    prediction: Array


def _grid(count: int, columns: int, size: tuple[float, float]) -> Any:
    """A flat array of axes."""
    if count > MOST_PANELS:
        raise ValueError(
            f"this would be {count:,} panels, and the limit is {MOST_PANELS}. Name some."
        )
    rows = math.ceil(count / columns)
    _, grid = require_extra("matplotlib.pyplot", "plot").subplots(
        rows,
        columns,
        figsize=(size[0] * columns, size[1] * rows),
        layout="constrained",
        squeeze=False,
    )
    for ax in grid.flat:
        ax.spines[["top", "right"]].set_visible(False)
    for ax in grid.ravel()[count:]:
        ax.remove()
    return grid.ravel()[:count]


def _draw_panel(ax: Axes, panel: Panel, colour: str, level: float, is_alone: bool) -> None:
    def key(text: str) -> str | None:
        return text if is_alone else None

    share = f"{100 * level:g}%"
    dots = "black" if is_alone else colour
    ax.plot(
        panel.data_times, panel.values, "o", color=dots, markersize=3.5, zorder=3, label=key("data")
    )
    ax.plot(
        panel.times,
        panel.centre,
        color=colour,
        label="fit" if is_alone else plain(f" {panel.name}"),
    )
    for band, (text, alpha) in zip(
        (panel.confidence, panel.prediction), _BANDS.items(), strict=True
    ):
        ax.fill_between(
            panel.times, *band, color=colour, alpha=alpha, linewidth=0, label=key(f"{share} {text}")
        )


def draw_fit(panels: Sequence[Panel], time: str, level: float, log: bool, ax: Axes | None) -> Any:
    is_shared = ax is not None or len(panels) == 1
    columns = 1 if len(panels) < 4 else math.ceil(math.sqrt(len(panels)))
    grid = (
        [axes(ax)] * len(panels)
        if is_shared
        else _grid(len(panels), columns, (6.5 if columns == 1 else 3.6, 2.6))
    )
    is_alone = not is_shared or len(panels) == 1
    for k, (own, panel) in enumerate(zip(grid, panels, strict=True)):
        _draw_panel(own, panel, BLUE if is_alone else COLOURS[k % len(COLOURS)], level, is_alone)
        own.set(xlabel=plain(time), ylabel=plain(panel.name) if is_alone else "")
        if log:
            own.set_yscale("log", nonpositive="mask")
        tidy_dates(own)
    for text, alpha in () if is_alone else _BANDS.items():
        grid[0].fill_between(
            [], [], color=GREY, alpha=alpha, linewidth=0, label=f"{100 * level:g}% {text}"
        )
    legend(grid[min(columns, len(panels)) - 1])
    return grid[0] if is_shared else grid


def draw_profiles(
    curves: Mapping[str, tuple[Array, Array]],
    highest: float,
    fall: float,
    level: float,
    ax: Axes | None,
) -> Any:
    if ax is not None and len(curves) > 1:
        raise ValueError("one Axes takes one profile. Name it, as in plot_profiles('beta', ax=ax).")
    columns = min(len(curves), 4 if len(curves) > 4 else 3 if len(curves) == 3 else 2)
    grid = [axes(ax)] if len(curves) == 1 else _grid(len(curves), columns, (2.9, 2.4))
    for k, (own, (name, (values, heights))) in enumerate(zip(grid, curves.items(), strict=True)):
        own.plot(values, heights - highest, color=BLUE)
        own.axhline(-fall, color=GREY, linestyle="--", linewidth=0.8)
        own.annotate(
            f"{100 * level:g}%",
            (0.5, -fall),
            xycoords=("axes fraction", "data"),
            color=GREY,
            ha="center",
            va="bottom",
        )
        own.set(xlabel=label(name), ylabel="" if k % columns else "log-likelihood − maximum")
        if np.min(values) > 0 and np.max(values) > 100 * np.min(values):
            own.set_xscale("log")
            own.tick_params(axis="x", which="minor", labelbottom=False)
        else:
            own.locator_params(axis="x", nbins=4)
    return grid[0] if len(curves) == 1 else grid
