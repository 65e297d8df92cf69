"""Conserved totals and invariant regions."""

from collections.abc import Mapping

from nsfd._analysis.regions.invariant import region_of, totals_of
from nsfd._analysis.regions.region import Region, Total
from nsfd._api.model import Model, bound_of


def conserved_totals(model: Model, params: Mapping[str, float] | None = None) -> tuple[Total, ...]:
    """The weighted totals that flows and pulses keep constant, such as a closed population's size.

    Args:
        model: the model.
        params: values by name, in place of the model's.

    Returns:
        A tuple with a `Total` for each of a basis of them.
    """
    return totals_of(bound_of(model, params), params)


def invariant_region(
    model: Model, params: Mapping[str, float] | None = None, *, tight: bool = False
) -> Region:
    """A region that non-negative runs cannot leave, derived from the model's totals.

    It has the conserved totals, and ceilings such as Λ/μ. A compartment that cannot be given a
    ceiling has none, and `bounded` is then False.

    Args:
        model: the model.
        params: values by name, in place of the model's.
        tight: whether floors and further ceilings narrow it to where runs end.

    Returns:
        A `Region`.

    Raises:
        ModelError: the model has a delay, a stay or a `when` line.
    """
    return region_of(bound_of(model, params), params, tight)
