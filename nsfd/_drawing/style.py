"""What the pictures share: axes, colours and labels."""

from typing import TYPE_CHECKING, Any, TypeAlias

from nsfd._base.errors import clip, require_extra
from nsfd._expressions.latex import name_latex

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes: TypeAlias = Any

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY, GREY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
    "#555555",
)
COLOURS = BLUE, ORANGE, RED, GREEN, PURPLE, SKY, GREY
DASHES = "-", "--", ":", "-."
R0 = "$R_0$"


def axes(ax: Axes | None, size: tuple[float, float] = (6.0, 3.7)) -> Axes:
    if ax is None:
        ax = require_extra("matplotlib.pyplot", "plot").subplots(
            figsize=size, layout="constrained"
        )[1]
        ax.spines[["top", "right"]].set_visible(False)
    elif not hasattr(ax, "plot"):
        raise TypeError(f"ax must be one Matplotlib Axes, not {clip(repr(ax), 60)}.")
    return ax


def line_style(k: int) -> dict[str, Any]:
    return {
        "color": COLOURS[k % len(COLOURS)],
        "linestyle": DASHES[k // len(COLOURS) % len(DASHES)],
    }


def colours_used(ax: Axes) -> int:
    return len({line.get_color() for line in ax.lines}.intersection(COLOURS))


def plain(text: str) -> str:
    """Matplotlib would typeset what is between dollar signs."""
    return text.replace("$", r"\$")


def label(text: str) -> str:
    """A name is typeset. Anything else stays the text that it is."""
    if text.removesuffix("(0)").isidentifier() and r"\text" not in (latex := name_latex(text)):
        return f"${latex}$"
    return plain(f" {text}" if text.startswith("_") else text)  # a legend skips a leading _


def legend(ax: Axes, **options: Any) -> None:
    """Beside the axes, where it covers nothing."""
    count = len(ax.get_legend_handles_labels()[0])
    if 0 < count <= 36:
        ax.legend(
            frameon=False,
            loc="center left",
            bbox_to_anchor=(1, 0.5),
            ncols=1 + count // 13,
            **options,
        )


def tidy_dates(ax: Axes) -> None:
    """Whole dates would overlap as tick labels."""
    dates = require_extra("matplotlib.dates", "plot")
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(locator := axis.get_major_locator(), dates.AutoDateLocator):
            axis.set_major_formatter(dates.ConciseDateFormatter(locator))
            if axis.get_label_text() == "time":
                axis.set_label_text("date")
