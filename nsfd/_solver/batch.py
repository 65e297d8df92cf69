"""The members of a run."""

from typing import NamedTuple

import numpy as np

from nsfd._base.alignment import batch_axes
from nsfd._base.inputs import Initial, Params
from nsfd._base.labelled import Axis, LabelledArray
from nsfd._base.values import Array, Value, common_shape, require_memory, shape_of
from nsfd._compile.bound import BoundModel
from nsfd._compile.recipes import Tracked
from nsfd._expressions.expression import Expr


class Batch(NamedTuple):
    """The parameters and then the initial values (NaN for the model's own) of each member.

    `axes` are the last axes of the batch, where the inputs gave them labels.
    """

    model: BoundModel
    columns: list[Value]
    shape: tuple[int, ...]
    axes: tuple[Axis | None, ...] = ()

    @classmethod
    def of(cls, model: BoundModel, params: Params, initial: Initial, copy: bool = True) -> "Batch":
        columns, shapes = model.batch_columns(params, initial, copy)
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
        named = zip(self.model.column_names, self.columns, strict=True)
        return {
            name: np.asarray(column) for name, column in named if isinstance(column, np.ndarray)
        }

    def value_of(self, node: Expr) -> Value:
        """Of an expression in the parameters, for each member."""
        programs, parameters = self.model.programs, self.parameters
        evaluate = programs.cached(node, lambda: programs.evaluator([node]))
        state_and_time = [0.0] * (len(self.model.compartments) + 1)
        return evaluate([*parameters, *state_and_time], shape_of(parameters))[..., 0]

    def require_room(self, times: int, tracked: Tracked) -> None:
        shape = (*self.shape, times, len(self.model.compartments) + len(tracked))
        require_memory(shape, "Ask for fewer times with t_eval, or use nsfd.sweep for summaries.")
