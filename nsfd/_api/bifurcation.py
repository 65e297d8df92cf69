"""`bifurcation`, and its result."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nsfd._analysis.equilibria.bifurcation import trace_branches
from nsfd._analysis.equilibria.diagram import BifurcationDiagram
from nsfd._api.model import Model, bound_of, written_model
from nsfd._base.errors import clip
from nsfd._drawing.reports import draw_bifurcation


class Bifurcation(BifurcationDiagram):
    """The diagram that `bifurcation` returns.

    Attributes:
        parameter: the name of the parameter that changes.
        branches: a `Branch` for each curve of equilibria.
        points: a `Point` for each fold, crossing and Hopf point.
        direction: "forward" or "backward" at R0 = 1, or None if no endemic branch starts there.
        coefficients: the `Coefficients` of Castillo-Chavez and Song at that point, or None.
        infected: the compartments that are empty on a disease-free branch.
        counters: the compartments that were set aside, because they only count.
        assumptions: a sentence for that, and for each guess.
    """

    def plot(self, name: str | None = None, *, x: str | None = None, **options: Any) -> Any:
        """Draw the diagram, and return the axes. `name`, `x` and `options` are as for
        `nsfd.plot.bifurcation`.
        """
        name, branches, points = self._curves(name, x)
        across = self.parameter if x in (None, self.parameter) else "R_0"
        return draw_bifurcation(branches, points, across, name, **options)

    def _curves(self, name: str | None, x: str | None) -> tuple[str, list[Any], list[Any]]:
        """What is shown, and the branches and special points as a picture takes them."""
        name = name or self._shown
        if not self.branches:
            raise ValueError("there is nothing to draw: no equilibrium was found in the span.")
        if self.branches[0][name].ndim > 1:
            name = f"sum({name})"
        if over_r0 := x not in (None, self.parameter):
            self._require_r0(x)
        branches = [
            (
                branch.r0 if over_r0 else branch.values,
                branch[name],
                None if branch.continuum else branch.stable,
            )
            for branch in self.branches
        ]
        points = [
            (point.kind, point.r0 if over_r0 else point.value, point[name]) for point in self.points
        ]
        return name, branches, points

    def _require_r0(self, x: object) -> None:
        if x != "R0":
            raise ValueError(f"x must be 'R0' or '{self.parameter}', not {clip(repr(x), 60)}.")
        numbers = np.concatenate([branch.r0 for branch in self.branches])
        if np.isnan(numbers).all():
            raise ValueError("the model has no R0 in this span; nsfd.r0 says why. Leave x out.")
        if np.nanmax(numbers) <= (1 + 1e-9) * np.nanmin(numbers):
            raise ValueError(f"R0 does not change with {self.parameter} in this span. Leave x out.")


def bifurcation(
    model: Model,
    parameter: str,
    span: Sequence[float],
    *,
    params: Mapping[str, float] | None = None,
    t: float | None = None,
) -> Bifurcation:
    """Follow the equilibria as one parameter changes, through folds.

    Branches start from the equilibria at five values and from each crossing, so a closed loop that
    lies wholly between two of those values can be missed.

    Args:
        model: the model.
        parameter: the name of the parameter, or of one entry of an array.
        span: its lowest and its highest value.
        params: values by name, in place of the model's.
        t: the time at which to freeze a model that depends on it.

    Returns:
        A `Bifurcation`.

    Raises:
        ModelError: the model has no such parameter, or has a delay, a stay or a `when` line.

    Examples:
        >>> import nsfd
        >>> nsfd.bifurcation(nsfd.models.sir(), "beta", (0.001, 0.01)).direction
        'forward'
    """
    if parameter in written_model(model).missing:  # the span gives its values
        model = model.replace({parameter: 1.0})
    return Bifurcation(**vars(trace_branches(bound_of(model, params), parameter, span, params, t)))
