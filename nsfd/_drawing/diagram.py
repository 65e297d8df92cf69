"""A model's flow diagram, drawn by Matplotlib."""

from collections.abc import Collection

from nsfd._base.errors import require_extra
from nsfd._drawing.style import Axes, axes
from nsfd._structure.structure import Structure

_POINTS_PER_INCH = 72
_ENLARGEMENT = 1.15  # print sizes are small on a screen


def draw_flows(
    structure: Structure, infected: Collection[str], *, rates: bool = True, ax: Axes | None = None
) -> Axes:
    require_extra("matplotlib", "plot")
    from nsfd._drawing.artists import add_diagram, measure  # it needs Matplotlib
    from nsfd._drawing.layout import lay_out

    diagram = lay_out(structure, infected, rates, measure)
    scale = _ENLARGEMENT / _POINTS_PER_INCH
    ax = axes(ax, (scale * diagram.frame.width, scale * diagram.frame.height))
    (left, bottom), (right, top) = diagram.frame.corners()
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    ax.set_axis_off()
    add_diagram(ax, diagram)
    return ax
