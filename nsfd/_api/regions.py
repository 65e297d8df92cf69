"""Conserved totals and invariant regions."""

from collections.abc import Mapping

from nsfd._analysis.regions.invariant import region_of, totals_of
from nsfd._analysis.regions.region import Region, Total
from nsfd._api.model import Model, bound_of


def conserved_totals(model: Model, params: Mapping[str, float] | None = None) -> tuple[Total, ...]:
    """A basis of the weighted totals that flows and pulses keep constant, with their values."""
    return totals_of(bound_of(model, params), params)


def invariant_region(
    model: Model, params: Mapping[str, float] | None = None, *, tight: bool = False
) -> Region:
    """A region that non-negative runs cannot leave, derived from the model's totals.

    It has the conserved totals, and ceilings such as Λ/μ. A compartment that cannot be given a
    ceiling has none, and `bounded` is False. With `tight`, floors and further ceilings narrow it
    to where runs end.
    """
    return region_of(bound_of(model, params), params, tight)
