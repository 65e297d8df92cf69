"""The step bound of the reversible scheme, for x' = x_1 G x + C x + b.

Anguelov and Lubuma (2023), "Forward invariant set preservation in discrete dynamical systems and
numerical schemes for ODEs: application in biosciences", (40) and section 5.2.
"""

import numpy as np

from nsfd._analysis.common.counters import reduction_of
from nsfd._analysis.common.ode_system import MAX_COMPARTMENTS
from nsfd._base.values import Array, shape_of
from nsfd._expressions.expression import TIME
from nsfd._expressions.terms import degree_of
from nsfd._solver.batch import Batch
from nsfd._structure.flows import OUTSIDE
from nsfd._structure.structure import Structure


def _susceptible(written: Structure, reduced: Structure) -> int | None:
    """The one compartment that all the quadratic flows leave. A counter's may be any that the
    step keeps non-negative."""
    signs, read = written.signs, {flow.amount for flow in reduced.flows}
    for flow in written.flows:
        if degree_of(flow.amount) > 2 or flow.amount.uses & TIME:
            return None
        if flow.amount not in read and signs.range_of(flow.amount)[0] < 0:
            return None
    quadratic = [flow for flow in reduced.flows if degree_of(flow.amount) == 2]
    sources = {flow.source for flow in quadratic}
    if len(sources) != 1 or OUTSIDE in sources:
        return None
    (first,) = sources
    return first if all(signs.vanishes(flow.amount, first) for flow in quadratic) else None


def step_bounds(batch: Batch) -> Array | None:
    """h̄ for each member, or None unless all have the paper's form, apart from counters."""
    model, size = batch.model, len(batch.model.compartments)
    counters, programs = reduction_of(model.programs, model.infected)
    susceptible = programs.cached(
        "susceptible", lambda: _susceptible(model.structure, programs.structure)
    )
    if susceptible is None or model.structure.signed or size > MAX_COMPARTMENTS:
        return None
    parameters, origin = batch.columns[: len(model.params)], [0.0] * size
    shape, active = shape_of(parameters), np.delete(np.arange(size), counters)
    rows, first = active[:, None], int(np.searchsorted(active, susceptible))
    b = programs.rhs([*parameters, *origin, 0.0], shape)[..., active]
    c = programs.jacobian([*parameters, *origin, 0.0], shape)[..., rows, active]
    origin[susceptible] = 1.0
    g = programs.jacobian([*parameters, *origin, 0.0], shape)[..., rows, active] - c
    c_norm, g_norm = (np.abs(m).sum(axis=-1).max(axis=-1) for m in (c, g))
    deaths, rounding = -c.sum(axis=-2), 1e-12 * (c_norm + g_norm)[..., None]
    has_form = (
        (np.abs(deaths - deaths[..., :1]) <= rounding)
        & (np.abs(g.sum(axis=-2)) <= rounding)
        & (deaths > rounding)
        & (b >= 0)
    )
    if (
        not has_form.all()
        or g[..., first].any()
        or (c * (1 - np.eye(len(active))) < 0).any()
        or (b[..., first] <= 0).any()
    ):
        return None
    ceiling, returning = (
        b.sum(axis=-1) / deaths[..., 0],
        np.delete(c[..., first, :], first, axis=-1).sum(axis=-1),
    )
    with np.errstate(divide="ignore"):
        second = b[..., first] / ((ceiling * c_norm + b.max(axis=-1)) * returning)
    bounds: Array = np.minimum(2 / (ceiling * g_norm + c_norm), second)
    return bounds
