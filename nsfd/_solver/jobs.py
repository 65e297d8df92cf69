"""What is asked of a run, and the job that its preparation makes of it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nsfd._base.alignment import align, batch_axes
from nsfd._base.inputs import Initial
from nsfd._base.labelled import LabelledArray, axes_of
from nsfd._base.native import core
from nsfd._base.values import (
    Array,
    Value,
    common_shape,
    finite_number,
    finite_value,
    positive_number,
)
from nsfd._compile.bound import BoundModel
from nsfd._compile.layouts import AdaptivePlan, FixedPlan, Mesh
from nsfd._compile.recipes import Quantity, Recipe
from nsfd._compile.tracking import Tracked
from nsfd._compile.traits import Method
from nsfd._solver.batch import Batch
from nsfd._solver.denominators import BuiltinDenominator, Phi, with_rate
from nsfd._solver.gradients import NO_GRADIENT, Gradient


class Request(NamedTuple):
    """The options of `solve` or `sweep`. With no `method`, the adaptive solver chooses."""

    span: tuple[float, float]
    method: Method | None
    h: float | None
    phi: Phi
    rtol: float
    atol: Initial
    tracked: Tracked
    stop_at_fault: bool
    t_eval: ArrayLike | None
    quantities: tuple[Quantity, ...] = ()
    gradient: Gradient = NO_GRADIENT


def align_phi(batch: Batch, request: Request) -> tuple[Batch, Request]:
    """Pair a denominator's labels, if it has any, with those of the batch."""
    phi = request.phi
    if not callable(phi):
        return batch, request
    if isinstance(phi, BuiltinDenominator):
        sample: object = phi.q
    elif LabelledArray in map(type, batch.columns):
        sample = phi(positive_number(abs(finite_number(request.h, "the step h")), "the step h"))
    else:
        return batch, request
    if not axes_of(sample):
        return batch, request
    named = dict(zip(batch.model.column_names, batch.columns, strict=True))

    def aligned(value: object, what: str) -> list[Value]:
        return [*align(named | {"phi(h)": finite_value(value, what, ValueError)}).values()]

    *columns, q = values = aligned(sample, "phi(h)")
    shape = common_shape(dict(zip([*named, "phi"], map(np.shape, values), strict=True)))
    batch = batch._replace(columns=columns, shape=shape, axes=batch_axes(values))
    if isinstance(phi, BuiltinDenominator):
        return batch, request._replace(phi=with_rate(phi, np.asarray(q)))
    return batch, request._replace(phi=lambda h: np.asarray(aligned(phi(h), f"phi({h:g})")[-1]))


class Job(NamedTuple):
    """All that a driver needs besides the model. It holds only data, so it can be sent away."""

    recipe: Recipe
    columns: list[Value]  # the parameters and the initial state, as a batch has them
    shape: tuple[int, ...]
    plan: FixedPlan | AdaptivePlan
    times: Array | None
    stops: Array | None
    stop_at_fault: bool

    def start(self, model: BoundModel, other_columns: list[Value] | None = None) -> core.Run:
        recipe, columns, shape, plan, times, stops, stop_at_fault = self
        driver = model.programs.driver(recipe)
        return core.Run(driver, other_columns or columns, shape, plan, times, stops, stop_at_fault)


class Prepared(NamedTuple):
    """`work` estimates the instructions for one member. `warnings` are by their kind.

    It serves for any other columns of the same shape that agree at the positions `columns_read`.
    None stands for all of them.
    """

    job: Job
    work: float
    times: Array | Mesh
    phi: Value | None
    stats: dict[str, Any]
    warnings: dict[str, str]
    columns_read: frozenset[int] | None
