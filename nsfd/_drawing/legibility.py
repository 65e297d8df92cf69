"""Keeping tick labels apart, and markers from hiding each other."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nsfd._base.errors import require_extra
from nsfd._base.values import Array
from nsfd._drawing.style import Axes

_PLAIN_POWERS = -3, 5  # outside these, a power of ten is taken out of the labels
_LABEL_SHARE = 0.6  # Matplotlib leaves room for about three figures, and these have up to six
_RING = 5.0  # points by which a marker grows, to go round another


def space_ticks(ax: Axes) -> None:
    """Short labels on the axes that are linear, and few enough across."""
    ticker = require_extra("matplotlib.ticker", "plot")
    for axis in (ax.xaxis, ax.yaxis):
        formatter: Any = axis.get_major_formatter()
        if isinstance(formatter, ticker.ScalarFormatter):
            formatter.set_powerlimits(_PLAIN_POWERS)
            formatter.set_useMathText(True)
    if isinstance(locator := ax.xaxis.get_major_locator(), ticker.AutoLocator):
        room = int(_LABEL_SHARE * ax.xaxis.get_tick_space())
        locator.set_params(nbins=min(max(room, 2), 8))


def draw_markers(ax: Axes, kinds: Sequence[tuple[Array, dict[str, Any]]]) -> None:
    """Each kind has a row for each of its points, and its style. A kind that would cover an earlier
    one is drawn larger and behind it, so that both show."""
    lines = [
        ax.plot(*points.T, linestyle="", zorder=4 - k / 10, **style)[0]
        for k, (points, style) in enumerate(kinds)
    ]
    ax.autoscale_view()
    places = [ax.transData.transform(points) * 72 / ax.figure.dpi for points, _ in kinds]
    for k, line in enumerate(lines):
        for earlier, covered in zip(lines[:k], places, strict=False):
            distances = np.linalg.norm(places[k][:, None] - covered, axis=-1)
            if (distances < 0.75 * (size := earlier.get_markersize())).any():
                line.set_markersize(max(line.get_markersize(), size + _RING))
