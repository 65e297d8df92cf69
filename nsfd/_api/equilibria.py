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

    Args:
        model: the model.
        params: values by name, in place of the model's.
        t: the time at which to freeze a model that depends on it. Such a model needs one.
        order: that of Caputo derivatives, 0 < q <= 1. An equilibrium is then stable if every
            eigenvalue has |arg λ| > qπ/2 (Matignon). The default is the model's line `order:`, or
            1.

    Returns:
        An `Equilibria`, which is a list. Its `complete` and `search` say how far it is known that
        there are no others.

    Raises:
        ModelError: the model has a delay, a stay or a `when` line.

    Examples:
        >>> import nsfd
        >>> sis = nsfd.Model("S(0) = 99; I(0) = 1; S -> I : S*I/25; I -> S : I")
        >>> [(round(each["I"]), each.stable) for each in nsfd.equilibria(sis)]
        [(0, False), (75, True)]
    """
    return list_equilibria(bound_of(model, params), params, t, order)
