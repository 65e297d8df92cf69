"""`equilibria`."""

from collections.abc import Mapping

from nsfd._analysis.equilibria.equilibrium import Equilibria
from nsfd._analysis.equilibria.search import list_equilibria
from nsfd._api.model import Model, bound_of


def equilibria(
    model: Model,
    params: Mapping[str, float] | None = None,
    *,
    t: float | None = None,
    order: float | None = None,
) -> Equilibria:
    """The non-negative equilibria, unstable ones too, at the initial values of the conserved
    totals.

    The result's `complete` and `search` say how far it is known that there are no others. A model
    that depends on time needs the `t` at which to freeze it.

    With `order` q, 0 < q <= 1, the derivatives are Caputo's, and an equilibrium is stable if every
    eigenvalue has |arg λ| > qπ/2 (Matignon). The default is the model's line `order:`, or 1.
    """
    return list_equilibria(bound_of(model, params), params, t, order)
