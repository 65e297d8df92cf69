"""`bifurcation`, and its result."""

from collections.abc import Mapping, Sequence
from typing import Any

from nsfd._analysis.equilibria.bifurcation import trace_branches
from nsfd._analysis.equilibria.diagram import BifurcationDiagram
from nsfd._api.model import Model, bound_of
from nsfd._drawing.reports import draw_bifurcation


class Bifurcation(BifurcationDiagram):
    def plot(self, name: str | None = None, **options: Any) -> Any:
        """See `nsfd.plot.bifurcation`."""
        name = name or self._shown
        if not self.branches:
            raise ValueError("there is nothing to draw: no equilibrium was found in the span.")
        if self.branches[0][name].ndim > 1:
            name = f"sum({name})"
        branches = [(branch.values, branch[name], branch.stable) for branch in self.branches]
        points = [(point.kind, point.value, point[name]) for point in self.points]
        return draw_bifurcation(branches, points, self.parameter, name, **options)


def bifurcation(
    model: Model,
    parameter: str,
    span: Sequence[float],
    *,
    params: Mapping[str, float] | None = None,
    t: float | None = None,
) -> Bifurcation:
    """Follow the equilibria as `parameter` goes over `span = (low, high)`, through folds.

    Branches start from the equilibria at five values and from each crossing, so a closed loop that
    lies wholly between two of those values can be missed.
    """
    return Bifurcation(**vars(trace_branches(bound_of(model), parameter, span, params, t)))
