"""What is asked of a run, and the job that its preparation makes of it."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ._inputs import Initial, Params
from ._mesh import Mesh
from ._methods import Method
from ._model import Model
from ._native import core
from ._recipes import Quantity, Recipe, Tracked
from ._values import Array, Value, common_shape, require_memory

Denominator: TypeAlias = Callable[[float], ArrayLike]
Phi: TypeAlias = str | Denominator


class Batch(NamedTuple):
    """The parameters and then the initial values (NaN for the model's own) of each member."""

    model: Model
    columns: list[Value]
    shape: tuple[int, ...]

    @classmethod
    def of(cls, model: Model, params: Params, initial: Initial, copy: bool = True) -> "Batch":
        columns, shapes = model._batch(params, initial, copy)
        return cls(model, columns, common_shape(shapes) if shapes else ())

    @property
    def parameters(self) -> list[Value]:
        return self.columns[: len(self.model.params)]

    @property
    def inputs(self) -> dict[str, Array]:
        """The columns that are arrays, by name. An initial value is named as in "S(0)"."""
        named = zip(self.model._column_names, self.columns, strict=True)
        return {name: column for name, column in named if isinstance(column, np.ndarray)}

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
