"""What is asked of a run, and the job that its preparation makes of it."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from ._algebra.expression import Expr
from ._alignment import align, batch_axes
from ._inputs import Initial, Params
from ._labelled import Axis, LabelledArray, axes_of
from ._mesh import Mesh
from ._methods import Method
from ._model import Model
from ._native import core
from ._recipes import Quantity, Recipe, Tracked
from ._values import (
    Array,
    Value,
    common_shape,
    finite_number,
    finite_value,
    positive_number,
    require_memory,
    shape_of,
)
from .denominators import _Denominator

Denominator: TypeAlias = Callable[[float], ArrayLike]
Phi: TypeAlias = str | Denominator


class Batch(NamedTuple):
    """The parameters and then the initial values (NaN for the model's own) of each member.

    `axes` are the last axes of the batch, where the inputs gave them labels.
    """

    model: Model
    columns: list[Value]
    shape: tuple[int, ...]
    axes: tuple[Axis | None, ...] = ()

    @classmethod
    def of(cls, model: Model, params: Params, initial: Initial, copy: bool = True) -> "Batch":
        columns, shapes = model._batch(params, initial, copy)
        if not shapes:
            return cls(model, columns, ())
        if LabelledArray not in map(type, columns):
            return cls(model, columns, common_shape(shapes))
        axes = batch_axes(columns)
        is_table = hasattr(params, "columns") or hasattr(initial, "columns")
        if len(axes) == 1 and axes[0] and axes[0].name is None and is_table:
            axes = (axes[0]._replace(name="member"),)
        return cls(model, columns, common_shape(shapes), axes)

    @property
    def parameters(self) -> list[Value]:
        return self.columns[: len(self.model.params)]

    @property
    def inputs(self) -> dict[str, Array]:
        """The columns that are arrays, by name. An initial value is named as in "S(0)"."""
        named = zip(self.model._column_names, self.columns, strict=True)
        return {
            name: np.asarray(column) for name, column in named if isinstance(column, np.ndarray)
        }

    def value_of(self, node: Expr) -> Value:
        """Of an expression in the parameters, for each member."""
        programs, parameters = self.model._programs, self.parameters
        evaluate = programs.cached(node, lambda: programs.evaluator([node]))
        state_and_time = [0.0] * (len(self.model.compartments) + 1)
        return evaluate([*parameters, *state_and_time], shape_of(parameters))[..., 0]

    def require_room(self, times: int, tracked: Tracked) -> None:
        shape = (*self.shape, times, len(self.model.compartments) + len(tracked))
        require_memory(shape, "Ask for fewer times with t_eval, or use nsfd.sweep for summaries.")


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


def with_rate(denominator: Any, q: Value) -> Denominator:
    """One of nsfd.denominators, with another q."""
    other = copy.copy(denominator)
    other.q = q
    return cast(Denominator, other)


def align_phi(batch: Batch, request: Request) -> tuple[Batch, Request]:
    """Pair a denominator's labels, if it has any, with those of the batch."""
    phi = request.phi
    if not callable(phi):
        return batch, request
    if isinstance(phi, _Denominator):
        sample: object = phi.q
    elif LabelledArray in map(type, batch.columns):
        sample = phi(positive_number(abs(finite_number(request.h, "the step h")), "the step h"))
    else:
        return batch, request
    if not axes_of(sample):
        return batch, request
    named = dict(zip(batch.model._column_names, batch.columns, strict=True))

    def aligned(value: object, what: str) -> list[Value]:
        return [*align(named | {"phi(h)": finite_value(value, what, ValueError)}).values()]

    *columns, q = values = aligned(sample, "phi(h)")
    shape = common_shape(dict(zip([*named, "phi"], map(np.shape, values), strict=True)))
    batch = Batch(batch.model, columns, shape, batch_axes(values))
    if isinstance(phi, _Denominator):
        return batch, request._replace(phi=with_rate(phi, np.asarray(q)))
    return batch, request._replace(phi=lambda h: np.asarray(aligned(phi(h), f"phi({h:g})")[-1]))


class Job(NamedTuple):
    """All that a driver needs besides the model. It holds only data, so it can be sent away."""

    recipe: Recipe
    columns: list[Value]
    shape: tuple[int, ...]
    plan: tuple[float, ...]
    times: Array | None
    stops: Array | None
    stop_at_fault: bool

    def start(self, model: Model) -> core.Run:
        return core.Run(model._programs.driver(self.recipe), *self[1:])


class Prepared(NamedTuple):
    """`work` estimates the instructions for one member. `warnings` are by their kind."""

    job: Job
    work: float
    times: Array | Mesh
    phi: Value | None
    stats: dict[str, Any]
    warnings: dict[str, str]
