"""The members of a run."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nsfd._base.alignment import batch_axes
from nsfd._base.calendar import holds_dates
from nsfd._base.inputs import Initial, Params, named_items
from nsfd._base.labelled import Axis, LabelledArray
from nsfd._base.names import canonical
from nsfd._base.values import Value, common_shape, require_memory, shape_of
from nsfd._compile.bound import BoundModel
from nsfd._compile.tracking import Tracked
from nsfd._expressions.expression import Expr
from nsfd._solver.inputs import Input, stratified_inputs

_MOST_VALUES_AT_ONCE = 1 << 22


class Batch(NamedTuple):
    """The parameters and then the initial values (NaN for the model's own) of each member.

    `axes` are the last axes of the batch, where the inputs gave them labels. `grouped` are the
    inputs of a stratified model, and `dated` names those that were given as dates.
    """

    model: BoundModel
    columns: list[Value]
    shape: tuple[int, ...]
    axes: tuple[Axis | None, ...] = ()
    grouped: tuple[Input, ...] = ()
    dated: frozenset[str] = frozenset()

    @classmethod
    def of(cls, model: BoundModel, params: Params, initial: Initial, copy: bool = True) -> "Batch":
        columns, shapes = model.batch_columns(params, initial, copy)
        if not shapes:
            return cls(model, columns, ())
        shape = common_shape(shapes)
        grouped = (
            stratified_inputs(model, columns, params, initial) if model.structure.strata else ()
        )
        given = named_items(params, "params") if model.structure.calendar else ()
        dated = frozenset(canonical(name) for name, value in given if holds_dates(value))
        if LabelledArray not in map(type, columns):
            return cls(model, columns, shape, (), grouped, dated)
        axes = batch_axes(columns)
        is_table = hasattr(params, "columns") or hasattr(initial, "columns")
        if len(axes) == 1 and axes[0] and axes[0].name is None and is_table:
            axes = (axes[0]._replace(name="member"),)
        return cls(model, columns, shape, axes, grouped, dated)

    @property
    def parameters(self) -> list[Value]:
        return self.columns[: len(self.model.params)]

    @property
    def inputs(self) -> tuple[Input, ...]:
        """What was given as arrays. An initial value is named as in "S(0)"."""
        return self.grouped or tuple(
            Input.of_column(self.model.column_names[k], k)
            for k, column in enumerate(self.columns)
            if isinstance(column, np.ndarray)
        )

    def describe(self, position: int, digits: int) -> dict[str, str]:
        """The inputs of the member at this position in C order, as text."""
        member = tuple(map(int, np.unravel_index(position, self.shape)))
        return {
            each.name: self._date_text(each, member)
            if each.name in self.dated and not each.family
            else each.text(self.columns, member, digits)
            for each in self.inputs
        }

    def _date_text(self, given: Input, member: tuple[int, ...]) -> str:
        assert self.model.structure.calendar
        time = np.broadcast_to(given.values(self.columns), self.shape)[member]
        return self.model.structure.calendar.text(time)

    def as_given(self, given: Input) -> Any:
        """An input's values, which are dates if they came as that."""
        values, calendar = given.values(self.columns), self.model.structure.calendar
        return calendar.dates(values) if calendar and given.name in self.dated else values

    def value_of(self, node: Expr) -> Value:
        """Of an expression in the parameters, for each member."""
        return next(self.values_of([node]))

    def values_of(self, nodes: Sequence[Expr]) -> Iterator[Value]:
        """The same for many. They share calls, each of which reads all the parameters."""
        programs, parameters = self.model.programs, self.parameters
        columns = [*parameters, *[0.0] * (len(self.model.compartments) + 1)]
        shape = shape_of(parameters)
        count = 1 + _MOST_VALUES_AT_ONCE // max(1, math.prod(shape))
        for first in range(0, len(nodes), count):
            part = tuple(nodes[first : first + count])
            values = programs.cached(part, partial(programs.evaluator, part))(columns, shape)
            yield from (values[..., k] for k in range(len(part)))

    def require_room(self, times: int, tracked: Tracked, directions: int = 0) -> None:
        rows = len(self.model.compartments) + len(tracked)
        shape = (*self.shape, times, rows * (1 + directions))
        require_memory(shape, "Ask for fewer times with t_eval, or use nsfd.sweep for summaries.")
