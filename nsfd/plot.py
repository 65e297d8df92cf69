"""Pictures, with Matplotlib (the extra `plot`). Each takes `ax=`, and returns the axes."""

from ._plot.diagram import flow_diagram
from ._plot.phase import phase_portrait
from ._plot.reports import bifurcation, convergence, elasticities, heatmap, response
from ._plot.runs import bands, compare, trajectories

__all__ = [
    "bands",
    "bifurcation",
    "compare",
    "convergence",
    "elasticities",
    "flow_diagram",
    "heatmap",
    "phase_portrait",
    "response",
    "trajectories",
]
