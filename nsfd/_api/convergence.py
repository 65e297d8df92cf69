"""`convergence`, and its result."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from nsfd._analysis.discrete.convergence import ObservedOrders, observe_orders
from nsfd._api.model import Model, bound_of
from nsfd._base.inputs import Initial
from nsfd._base.values import Array
from nsfd._compile.methods import Scheme
from nsfd._drawing.reports import draw_convergence
from nsfd._solver.denominators import Phi


class Convergence(ObservedOrders):
    """The errors and orders that `convergence` returns.

    Attributes:
        scheme: the name of the scheme.
        h: the steps.
        errors: the estimate of the largest error at each step.
        orders: the slope of the errors' logarithm from each step to the next.
    """

    def plot(self, **options: Any) -> Any:
        """Draw error against step, and return the axes. `options` are those of
        `nsfd.plot.convergence`.
        """
        return draw_convergence([error_curve(self)], **options)


def error_curve(result: ObservedOrders) -> tuple[str, Array, Array]:
    order = "" if result._is_exact else f": order {result.orders[-1]:.2f}"
    return result.scheme + order, result.h, result.errors


def convergence(
    model: Model,
    t_span: Sequence[float],
    scheme: Scheme = "implicit",
    *,
    h: ArrayLike,
    phi: Phi = "auto",
    params: Mapping[str, float] | None = None,
    initial: Initial = None,
) -> Convergence:
    """Estimate a scheme's error and order, by running each step and half of it.

    The difference of the two runs is the largest Euclidean distance on the coarser mesh. Over 1 -
    2^-p, for the scheme's order p, it estimates the error at that step (Richardson). For
    `Caputo(q)`, p is q: the largest error is in the first steps, though at a fixed time the order
    is 1.

    Args:
        model: the model.
        t_span: the start and the end of the run.
        scheme: a scheme's name, or one of `nsfd.schemes`.
        h: the steps, from the largest down.
        phi: the denominator, as for `solve`.
        params: values by name, in place of the model's.
        initial: initial values by compartment, in place of the model's.

    Returns:
        A `Convergence`.

    Raises:
        SolverError: one of the runs cannot go on.
    """
    return Convergence(
        **vars(
            observe_orders(
                bound_of(model, params, initial), t_span, scheme, h, phi, params, initial
            )
        )
    )
