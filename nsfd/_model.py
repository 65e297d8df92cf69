"""The model."""

import copy
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._algebra.expression import ONE, Expr, fold, is_start, number
from ._algebra.printing import text_of
from ._alignment import time_and_state
from ._errors import ModelError, clip, warn
from ._inputs import (
    Initial,
    Params,
    check_initial,
    column_values,
    index_of,
    named_items,
)
from ._language.advice import advice
from ._language.decoding import MAX_BYTES, decode, decode_markup
from ._language.reader import read
from ._language.tokens import canonical
from ._methods import Scheme
from ._programs import Programs
from ._values import Array, Value, Values, common_shape, finite_value, real_array, shape_of


class Flow(NamedTuple):
    """An amount per time, `rate`, from `source` to `target`. An end is None for the outside."""

    source: str | None
    target: str | None
    rate: str

    def __str__(self) -> str:
        return f"{self.source or ''} -> {self.target or ''}".strip() + f" : {self.rate}"


def _single(value: Value, name: str) -> float:
    if not isinstance(value, float):
        raise ModelError(
            f"a model holds one value of '{name}', not an array of shape {value.shape}. Pass "
            "arrays to solve."
        )
    return value


class Model:
    """A compartment model, read from flows or equations. It is immutable, and can be pickled.

    `params` and `initial` replace the values in the text, and `params` may also supply parameters
    that the text only uses. `infected` replaces the text's `infected:` line.

    >>> model = Model("S -> I : beta*S*I; I -> R : gamma*I", params={"beta": 0.3, "gamma": 0.1})
    >>> model.compartments
    ('S', 'I', 'R')
    """

    __module__ = "nsfd"

    def __init__(
        self,
        text: str,
        params: Mapping[str, float] | None = None,
        initial: Initial = None,
        infected: Iterable[str] | None = None,
    ):
        if not isinstance(text, str):
            raise TypeError(
                f"a model's text must be a string, not {type(text).__name__}. For a file, use "
                "nsfd.load."
            )
        if len(text) < 256 and not {*"=>\n\0"} & {*text} and os.path.isfile(text):
            raise ModelError(f"'{text}' is the name of a file, not model text. Use nsfd.load.")
        given = {
            canonical(str(name)): _single(finite_value(value, f"the parameter '{name}'"), name)
            for name, value in named_items(params, "params")
        }
        self._read(text, given)
        self._set_values(params, initial)
        if infected is not None:
            names = infected.replace(",", " ").split() if isinstance(infected, str) else infected
            indices = dict.fromkeys(index_of(self._structure, name, "state") for name in names)
            if not indices:
                raise ModelError("infected is empty. Name at least one compartment, or pass None.")
            self._infected = tuple(self.compartments[index] for index in indices)
        for message in advice(self._structure):
            warn(message)

    def _read(self, text: str, given: Mapping[str, float], is_stored: bool = False) -> None:
        self._structure = read(text, given, is_stored)
        self._programs = Programs(self._structure)
        self._infected = self._structure.infected
        # The parameters, then the initial values, with NaN where the text's formula holds.
        self._columns = [*self._structure.parameters.values()] + [math.nan] * len(self.compartments)

    def _set_values(self, params: Params, initial: Initial) -> None:
        structure = self._structure
        names = [*structure.parameters, *structure.compartments]
        count = len(structure.parameters)
        columns = self._columns = self._columns.copy()
        for index, value in column_values(structure, params, initial).items():
            columns[index] = _single(value, names[index])
        start = self._initial_state(columns[:count]).tolist()
        for index, value in enumerate(start):
            finite_value(value, f"the initial value of '{names[count + index]}'")
            check_initial(structure, index, value)
        self._params = Values(dict(zip(structure.parameters, columns, strict=False)))
        self._initial = Values(dict(zip(structure.compartments, start, strict=True)))

    def _initial_state(self, parameters: Sequence[Value]) -> Array:
        """The initial values at other parameters. Only arrays that may matter make axes."""
        given = self._columns[len(parameters) :]
        if not any(formula.uses for formula in self._structure.initial):
            parameters = self._columns[: len(parameters)]
        shape = shape_of(parameters)
        formulas = self._programs.initial([*parameters, *given, 0.0], shape)
        return np.where(np.isnan(given), formulas, given)

    def _initial_formulas(self) -> list[Expr]:
        """The text's initial values, in which I(0) is the value given for I, if there is one."""
        given = self._columns[len(self._params) :]

        def image(node: Expr, args: list[Expr]) -> Expr:
            if is_start(node) and not math.isnan(given[node.index]):
                return number(given[node.index])
            return node if args == [*node.args] else Expr(node.op, args, node.signs, node.name)

        images: dict[Expr, Expr] = {}
        return [fold(formula, image, images) for formula in self._structure.initial]

    @property
    def compartments(self) -> tuple[str, ...]:
        """The names of the compartments, in the order of a state vector."""
        return self._structure.compartments

    @property
    def params(self) -> Mapping[str, float]:
        return self._params

    @property
    def initial(self) -> Mapping[str, float]:
        return self._initial

    @property
    def infected(self) -> tuple[str, ...]:
        """The compartments that were declared infected."""
        return self._infected

    @property
    def flows(self) -> tuple[Flow, ...]:
        """The flows that schemes see: equations are turned into flows, and differences split."""
        return self._flows

    @cached_property
    def _flows(self) -> tuple[Flow, ...]:
        name_of = self._structure.name_of
        return tuple(
            Flow(name_of(flow.source), name_of(flow.target), text_of(flow.amount))
            for flow in self._structure.flows
        )

    def replace(
        self, params: Mapping[str, float] | None = None, initial: Initial = None
    ) -> "Model":
        """The same model with other values. Nothing is parsed or compiled again."""
        other = copy.copy(self)
        other._set_values(params, initial)
        return other

    def to_text(self) -> str:
        """Text that gives this model again: the original, with the present values written in."""
        given = zip(self.compartments, self._columns[len(self._params) :], strict=True)
        initial = {name: value for name, value in given if not math.isnan(value)}
        return self._structure.text_with(self._params, initial, self._infected)

    def to_latex(self, scheme: Scheme | None = None) -> str:
        """The equations as an `aligned` block or, with a scheme, that scheme's update equations."""
        from ._display.equations import to_latex
        from ._requests import method_of

        return to_latex(self._structure, None if scheme is None else method_of(self, scheme))

    def plot(self, **options: Any) -> Any:
        """The flow diagram; see `nsfd.plot.flow_diagram`."""
        from .plot import flow_diagram

        return flow_diagram(self, **options)

    def _repr_markdown_(self) -> str:
        from ._display.equations import markdown

        return markdown(self)

    def _repr_latex_(self) -> str:
        from ._display.equations import display_latex

        return display_latex(self)

    def to_sbml(self, path: str | os.PathLike[str] | None = None) -> str:
        """The model as SBML Level 3 Version 2, also written to `path` if one is given."""
        from ._sbml.writer import write

        text = write(self)
        if path is not None:
            with open(os.fspath(path), "w", encoding="utf-8") as file:
                file.write(text)
        return text

    def _point(self, t: ArrayLike, x: ArrayLike) -> tuple[list[Value], tuple[int, ...]]:
        if type(x) is np.ndarray and x.dtype == float:
            state = x
        else:
            t, state = time_and_state(t, x, self.compartments)
        if state.shape[-1:] != (len(self.compartments),):
            raise ModelError(
                f"x has shape {state.shape}, but its last axis must hold the "
                f"{len(self.compartments)} compartments: {clip(', '.join(self.compartments))}."
            )
        parameters = self._columns[: len(self._params)]
        if state.ndim == 1 and isinstance(t, float):
            return [*parameters, *state.tolist(), t], ()
        time = real_array(t, "t", ModelError)
        shape = common_shape({"t": time.shape, "x without its last axis": state.shape[:-1]})
        return [*parameters, *np.moveaxis(state, -1, 0), time], shape

    def rhs(self, t: ArrayLike, x: ArrayLike) -> Array:
        """dx/dt, as `scipy.integrate.solve_ivp` wants it. Leading axes of `x` make a batch."""
        return self._programs.rhs(*self._point(t, x))

    def jacobian(self, t: ArrayLike, x: ArrayLike) -> Array:
        """The exact derivative of `rhs`: entry [i, j] is that of dx_i/dt by x_j."""
        return self._programs.jacobian(*self._point(t, x))

    def matrices(self, t: ArrayLike, x: ArrayLike) -> tuple[Array, Array]:
        """The compartmental matrix A and the sources f, with dx/dt = A x + f.

        A flow that does not vanish with its source has no rate per head, so it is in f.
        """
        self._require_flows("matrices")
        joined = self._programs.matrices(*self._point(t, x))
        return joined[..., :-1].copy(), joined[..., -1].copy()

    def _require_flows(self, what: str) -> None:
        if self._structure.signed:
            raise ModelError(
                f"{what} is built on flows between non-negative amounts, but this model has signed "
                f"variables: {clip(', '.join(self._structure.signed))}."
            )

    def _batch(
        self, params: Params, initial: Initial, copy: bool = True
    ) -> tuple[list[Value], dict[str, tuple[int, ...]]]:
        """The columns for a run with these values, and the shapes of those that are arrays."""
        columns: list[Value] = [*self._columns]
        shapes = {}
        for index, value in column_values(self._structure, params, initial, copy).items():
            columns[index] = value
            if not isinstance(value, float):
                shapes[self._column_names[index]] = value.shape
        return columns, shapes

    @cached_property
    def _column_names(self) -> list[str]:
        return [*self._params, *(f"{name}(0)" for name in self.compartments)]

    def _identity(self) -> tuple[object, ...]:
        structure = self._structure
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
            tuple(self._initial.items()),
            frozenset(self._params.items()),
            frozenset((name, text_of(body)) for name, body in bodies.items()),
            tuple(sorted(map(str, self.flows))),
            tuple(events),
            tuple(
                text_of(formula) if formula.uses and math.isnan(given) else None
                for formula, given in zip(
                    structure.initial, self._columns[len(self._params) :], strict=True
                )
            ),
            frozenset(self._infected),
            frozenset(structure.signed),
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Model):
            return NotImplemented
        orders = {text_of(model._structure.order or ONE) for model in (self, other)}
        return self._identity() == other._identity() and len(orders) == 1

    def __hash__(self) -> int:
        return hash(tuple(self._initial.items()))

    def __copy__(self) -> "Model":
        other = object.__new__(type(self))
        other.__dict__.update(self.__dict__)
        return other

    def __getstate__(self) -> str:
        return self.to_text()

    def __setstate__(self, text: str) -> None:
        self._read(text, {}, is_stored=True)
        self._set_values(None, None)

    @classmethod
    def _restored(cls, text: str) -> "Model":
        """From `to_text`, without the warnings that its author has had."""
        model = object.__new__(cls)
        model.__setstate__(text)
        return model

    def __repr__(self) -> str:
        return (
            f"<nsfd.Model of {clip(', '.join(self.compartments), 60)}: "
            f"{len(self._structure.flows)} flows, {len(self._params)} parameters>"
        )


def require_model(model: object) -> None:
    if not isinstance(model, Model):
        raise TypeError(
            f"expected an nsfd.Model, not {type(model).__name__}. Build one with nsfd.Model(text)."
        )


def load(path: str | os.PathLike[str]) -> Model:
    """Read a file of model text or of SBML, which is told by its content."""
    name = os.fspath(path)
    if isinstance(name, str) and ("\n" in name or "->" in name) and not os.path.exists(name):
        raise ModelError("this is model text, not the name of a file. Use nsfd.Model.")
    with open(name, "rb") as file:
        data = file.read(MAX_BYTES + 1)
    try:
        if (markup := decode_markup(data)) is None:
            return Model(decode(data))
        from ._sbml.reader import model_text

        return Model(model_text(markup))
    except ModelError as error:
        raise ModelError(f"{os.fsdecode(name)}: {error}") from None
