"""Pictures, with Matplotlib (the extra `plot`). Each takes `ax=`, and returns the axes."""

from nsfd._api.comparison import compare
from nsfd._api.phase_portrait import phase_portrait
from nsfd._api.report_plots import bifurcation, convergence, elasticities, flow_diagram, prcc
from nsfd._api.solution import bands, trajectories
from nsfd._api.sweep_result import heatmap, response

__all__ = [
    "bands",
    "bifurcation",
    "compare",
    "convergence",
    "elasticities",
    "flow_diagram",
    "heatmap",
    "phase_portrait",
    "prcc",
    "response",
    "trajectories",
]
