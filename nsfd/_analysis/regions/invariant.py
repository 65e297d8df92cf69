"""A model's conserved totals and its invariant region."""

from collections.abc import Mapping
from dataclasses import replace

from nsfd._analysis.common.ode_system import System
from nsfd._analysis.regions.derivation import at_start, conserved_limits, derive
from nsfd._analysis.regions.polytope import Polytope
from nsfd._analysis.regions.region import Region, Total, to_region
from nsfd._analysis.regions.tightening import tighten
from nsfd._analysis.threshold.infection import find_infected
from nsfd._base.errors import ModelError
from nsfd._compile.bound import BoundModel


def totals_of(model: BoundModel, params: Mapping[str, float] | None) -> tuple[Total, ...]:
    system = System(model, params, keeps_counters=True, may_have_memory=True)
    limits = conserved_limits(system)
    totals = to_region(system, Polytope(system.exact[0], limits)).limits
    values = (float(at_start(system, limit.form)) for limit in limits)
    return tuple(
        replace(total, low=value, high=value) for total, value in zip(totals, values, strict=True)
    )


def region_of(model: BoundModel, params: Mapping[str, float] | None, tight: bool) -> Region:
    system = System(model, params)
    system.require_no_triggers()
    model.require_flows("an invariant region")
    if system.structure.pulses:
        raise ModelError(
            "a region is derived from flows alone, and pulses could leave it. Remove them first."
        )
    infected = find_infected(system)
    polytope = derive(system, infected)
    if tight and polytope.is_bounded:
        polytope = tighten(system, polytope, infected)
    return _with_closed_totals(system, to_region(system, polytope))


def _with_closed_totals(system: System, region: Region) -> Region:
    """A closed population keeps its counters: S + I <= N becomes S + I + R = N."""
    limits = list(region.limits)
    for group in system.whole.closed_populations if system.counters else ():
        living = dict.fromkeys(system.names(i for i in group if system.active[i]), 1.0)
        if 0 < len(living) < len(group):
            size = float(system.whole.start[group].sum())
            weights = dict.fromkeys(system.names(group), 1.0)
            limits = [limit for limit in limits if limit.weights not in (living, weights)]
            limits.insert(0, Total(weights, size, size, system.structure.strata))
    return replace(region, limits=tuple(limits))
