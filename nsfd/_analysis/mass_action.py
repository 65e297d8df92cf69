"""The step bound of the reversible scheme, for x' = x_1 G x + C x + b.

Anguelov and Lubuma (2023), "Forward invariant set preservation in discrete dynamical systems and
numerical schemes for ODEs: application in biosciences", (40) and section 5.2.
"""

import numpy as np

from .._algebra.expression import TIME
from .._algebra.terms import degree_of
from .._runs import Batch
from .._values import Array, shape_of
from .system import MAX_COMPARTMENTS


def _susceptible(batch: Batch) -> int | None:
    """The one compartment that all the quadratic flows leave."""
    flows = batch.model._structure.flows
    degrees = [degree_of(flow.amount) for flow in flows]
    sources = {flow.source for flow, degree in zip(flows, degrees, strict=True) if degree == 2}
    signs = batch.model._structure.signs
    if (
        len(sources) != 1
        or min(sources) < 0
        or max(degrees) > 2
        or any(flow.amount.uses & TIME for flow in flows)
    ):
        return None
    (first,) = sources
    return (
        first
        if all(
            signs.vanishes(flow.amount, first)
            for flow, degree in zip(flows, degrees, strict=True)
            if degree == 2
        )
        else None
    )


def step_bounds(batch: Batch) -> Array | None:
    """h̄ for each member, or None unless all have the paper's form."""
    model, size = batch.model, len(batch.model.compartments)
    first = model._programs.cached("susceptible", lambda: [_susceptible(batch)])[0]
    if first is None or model._structure.signed or size > MAX_COMPARTMENTS:
        return None
    parameters, origin = batch.columns[: len(model.params)], [0.0] * size
    shape = shape_of(parameters)
    b = model._programs.rhs([*parameters, *origin, 0.0], shape)
    c = model._programs.jacobian([*parameters, *origin, 0.0], shape)
    origin[first] = 1.0
    g = model._programs.jacobian([*parameters, *origin, 0.0], shape) - c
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
        or (c * (1 - np.eye(size)) < 0).any()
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
