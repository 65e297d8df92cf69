"""The bound model: a structure with its programs and its values."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nsfd._base.alignment import time_and_state
from nsfd._base.calendar import as_days
from nsfd._base.errors import ModelError, clip
from nsfd._base.inputs import Initial, Params, named_items
from nsfd._base.memo import Memo
from nsfd._base.names import canonical, split_names
from nsfd._base.values import (
    Array,
    Value,
    Values,
    common_shape,
    finite_value,
    real_array,
    shape_of,
    single_values,
)
from nsfd._compile.columns import check_initial, column_names, column_values
from nsfd._compile.missing import comparable, dynamics_of, missing_names, missing_values
from nsfd._compile.programs import Programs
from nsfd._expressions.expression import Expr, fold, is_start, number, parameters_in
from nsfd._expressions.printing import text_of
from nsfd._language.lookup import compartments_named, index_of
from nsfd._language.reading import read
from nsfd._structure.structure import Structure

_MOST_MEMBER_RESULTS, _MOST_PREPARED_RUNS = 4096, 8


class BoundModel:
    """What the layers below the public `Model` work on. It is not changed once it is made.

    Attributes:
        columns: the parameters, then the initial values, with NaN where the text's formula holds.
        missing: the parameters that have no value yet, and are NaN; an array has one name.
        member_results: costly numbers for one set of values, under keys that hold those values.
        prepared_runs: the solver's preparations for single runs, by their options.

    Those two and the programs are shared with the models that `replace` makes.
    """

    params: Values
    initial: Values
    missing: tuple[str, ...]

    def __init__(
        self,
        structure: Structure,
        params: Params = None,
        initial: Initial = None,
        infected: tuple[str, ...] | None = None,
    ):
        self.structure, self.compartments = structure, structure.compartments
        self.infected = structure.infected if infected is None else infected
        self.programs = Programs(structure)
        self.member_results = Memo(_MOST_MEMBER_RESULTS)
        self.prepared_runs = Memo(_MOST_PREPARED_RUNS)
        self.column_names = column_names(structure)
        self.columns = [*structure.parameters.values()] + [math.nan] * len(self.compartments)
        self._set_values(params, initial)

    @classmethod
    def from_text(
        cls,
        text: str,
        params: Params,
        initial: Initial,
        infected: Iterable[str] | None,
        strata: Mapping[str, Any] | None,
        tables: Mapping[str, Any] | None,
    ) -> "BoundModel":
        given = {canonical(str(name)): value for name, value in named_items(params, "params")}
        starts = dict(initial.items()) if isinstance(initial, Mapping) else {}
        structure = read(text, given, False, starts, strata, tables)
        declared = None if infected is None else _read_infected(structure, infected)
        return cls(structure, params, initial, declared)

    @classmethod
    def restored(cls, text: str) -> "BoundModel":
        """From `to_text`."""
        return cls(read(text, {}, True))

    def __reduce__(self) -> tuple[Callable[[str], "BoundModel"], tuple[str]]:
        return BoundModel.restored, (self.to_text(),)

    def replace(self, params: Params = None, initial: Initial = None) -> "BoundModel":
        other = object.__new__(BoundModel)
        other.__dict__.update(self.__dict__)
        other._set_values(params, initial)
        return other

    def with_programs(self, programs: Programs) -> "BoundModel":
        """The same values, for a structure that has the same names."""
        other = self.replace()
        other.structure, other.programs = programs.structure, programs
        other.member_results = Memo(_MOST_MEMBER_RESULTS)
        other.prepared_runs = Memo(_MOST_PREPARED_RUNS)
        return other

    def _set_values(self, params: Params, initial: Initial) -> None:
        structure = self.structure
        names = [*structure.parameters, *structure.compartments]
        count = len(structure.parameters)
        columns = self.columns = self.columns.copy()
        for index, value in column_values(structure, params, initial, batch=False).items():
            columns[index] = (
                value if type(value) is float else single_values([value], names[index])[0]
            )
        unset = {k for k in range(count) if math.isnan(columns[k])}
        self.missing = missing_names(structure, unset)
        start = self.initial_state(columns[:count]).tolist()
        formulas = self.initial_formulas() if unset else []
        for index, value in enumerate(start):
            follows_its_formula = unset and math.isnan(columns[count + index])
            if follows_its_formula and unset & parameters_in([formulas[index]]):
                start[index] = math.nan
                continue
            finite_value(value, f"the initial value of '{names[count + index]}'")
            check_initial(structure, index, value)
        self.params = Values(dict(zip(structure.parameters, columns, strict=False)))
        self.initial = Values(dict(zip(structure.compartments, start, strict=True)))

    def completed(self, params: Params = None, initial: Initial = None) -> "BoundModel":
        """With a value for each missing parameter, from the arguments of a call that needs them.
        Of a batch it takes the first member's. One that plays no part may stay missing."""
        count, other = len(self.params), self.replace()
        present = [*self.params.values(), *self.initial.values()]
        for index, value in column_values(self.structure, params, initial, copy=False).items():
            if math.isnan(present[index]):
                other.columns[index] = float(np.ravel(value)[0]) if np.size(value) else 1.0
        other._set_values(None, None)
        starts = zip(other.initial_formulas(), other.columns[count:], strict=True)
        used = [formula for formula, given in starts if math.isnan(given)]
        other.require_values([*used, *dynamics_of(self.structure)])
        return other

    def require_values(self, roots: Iterable[Expr]) -> None:
        """Of the parameters in these expressions."""
        self.require_values_at(parameters_in(roots))

    def require_values_at(self, positions: Iterable[int]) -> None:
        if unset := {k for k in positions if math.isnan(self.columns[k])}:
            raise missing_values(missing_names(self.structure, unset, is_whole=False))

    def to_text(self) -> str:
        given = zip(self.compartments, self.columns[len(self.params) :], strict=True)
        initial = {name: value for name, value in given if not math.isnan(value)}
        return self.structure.text_with(self.params, initial, self.infected)

    def flow_texts(self) -> list[tuple[str | None, str | None, str]]:
        """The source, target and amount of each flow."""
        name_of = self.structure.name_of
        return [
            (name_of(flow.source), name_of(flow.target), text_of(flow.amount))
            for flow in self.structure.flows
        ]

    def position_of(self, compartment: str) -> int:
        return index_of(self.structure, compartment, "state")

    def initial_state(self, parameters: Sequence[Value]) -> Array:
        """The initial values at other parameters. Only arrays that may matter make axes."""
        given = self.columns[len(parameters) :]
        if not any(formula.uses for formula in self.structure.initial):
            parameters = self.columns[: len(parameters)]
        shape = shape_of(parameters)
        formulas = self.programs.initial([*parameters, *given, 0.0], shape)
        return np.where(np.isnan(given), formulas, given)

    def initial_formulas(self) -> list[Expr]:
        """The text's initial values, in which I(0) is the value given for I, if there is one."""
        given = self.columns[len(self.structure.parameters) :]

        def image(node: Expr, args: list[Expr]) -> Expr:
            if is_start(node) and not math.isnan(given[node.index]):
                return number(given[node.index])
            return node if args == [*node.args] else Expr(node.op, args, node.signs, node.name)

        images: dict[Expr, Expr] = {}
        return [fold(formula, image, images) for formula in self.structure.initial]

    def point(self, t: ArrayLike, x: ArrayLike) -> tuple[list[Value], tuple[int, ...]]:
        """The columns and the batch's shape with which a program is evaluated there."""
        if self.missing:
            self.require_values(flow.amount for flow in self.structure.flows)
        if type(t) is not float:
            t = as_days(t, self.structure.calendar, "t", ModelError)
        if self.structure.hybrid.changes:
            latest = np.max(real_array(t, "t", ModelError), initial=0)
            self.structure.hybrid.require_unchanged_by(float(latest))
        if type(x) is np.ndarray and x.dtype == float:
            state = x
        else:
            t, state = time_and_state(t, x, self.compartments)
        if state.shape[-1:] != (len(self.compartments),):
            raise ModelError(
                f"x has shape {state.shape}, but its last axis must hold the "
                f"{len(self.compartments)} compartments: {clip(', '.join(self.compartments))}."
            )
        parameters = self.columns[: len(self.params)]
        if state.ndim == 1 and isinstance(t, float):
            return [*parameters, *state.tolist(), t], ()
        time = real_array(t, "t", ModelError)
        shape = common_shape({"t": time.shape, "x without its last axis": state.shape[:-1]})
        return [*parameters, *np.moveaxis(state, -1, 0), time], shape

    def require_flows(self, what: str) -> None:
        if self.structure.signed:
            raise ModelError(
                f"{what} is built on flows between non-negative amounts, but this model has signed "
                f"variables: {clip(', '.join(self.structure.signed))}."
            )

    def batch_columns(
        self, params: Params, initial: Initial, copy: bool = True
    ) -> tuple[list[Value], dict[str, tuple[int, ...]]]:
        """The columns for a run with these values, and the shapes of those that are arrays."""
        columns: list[Value] = [*self.columns]
        if initial is None and type(params) is dict:
            # Plain numbers for plain names are the usual case, and a short run notices each check.
            for name, given in params.items():
                position = self.structure.parameter_positions.get(name)
                if position is None or type(given) is not float or not 0 <= given < math.inf:
                    break
                columns[position] = given
            else:
                return columns, {}
        shapes = {}
        for index, value in column_values(self.structure, params, initial, copy).items():
            columns[index] = value
            if not isinstance(value, float):
                shapes[self.column_names[index]] = value.shape
        return columns, shapes

    def identity(self) -> tuple[object, ...]:
        """Equal for models that differ only in how they were written."""
        structure = self.structure
        bodies = {
            name: node.args[0]
            for name, node in structure.symbols.items()
            if node.op == "definition"
        }
        events = [
            (
                text_of(event.instant),
                event.target and event.target.name,
                *event.flow[:2],
                text_of(event.flow.amount),
            )
            for event in structure.events
        ]
        return (
            comparable(self.initial),
            frozenset(comparable(self.params)),
            frozenset((name, text_of(body)) for name, body in bodies.items()),
            tuple(sorted(map(str, self.flow_texts()))),
            tuple(events),
            tuple(
                text_of(formula) if formula.uses and math.isnan(given) else None
                for formula, given in zip(
                    structure.initial, self.columns[len(self.params) :], strict=True
                )
            ),
            frozenset(self.infected),
            frozenset(structure.signed),
            frozenset(
                (name, text_of(each)) for name, each in structure.hybrid.delays.histories.items()
            ),
            structure.tables.identity(),
            structure.calendar,
        )


def _read_infected(structure: Structure, infected: Iterable[str]) -> tuple[str, ...]:
    indices = dict.fromkeys(
        k for name in split_names(infected) for k in compartments_named(structure, name)
    )
    if not indices:
        raise ModelError("infected is empty. Name at least one compartment, or pass None.")
    return tuple(structure.compartments[index] for index in indices)
