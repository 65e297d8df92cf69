"""Parameters and initial values given by name."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ._algebra.printing import text_of
from ._errors import ModelError, clip, suggestion
from ._language.structure import Structure
from ._language.tokens import Source, canonical
from ._values import Value, finite_value, real_array

Params: TypeAlias = Mapping[str, ArrayLike] | None
Initial: TypeAlias = Mapping[str, ArrayLike] | ArrayLike | None


def named_items(given: Any, what: str) -> Iterable[tuple[str, object]]:
    """The items of a mapping, or of anything like one, such as a DataFrame."""
    if given is None:
        return ()
    if not hasattr(given, "items"):
        raise TypeError(
            f"{what} must be a mapping from names to values, not {clip(repr(given), 60)}."
        )
    items: Iterable[tuple[str, object]] = given.items()
    return items


def _wrong_name(structure: Structure, name: str, wanted: str) -> ModelError:
    symbol = structure.symbols.get(name)
    if symbol is None:
        known = list(structure.parameters if wanted == "parameter" else structure.compartments)
        return ModelError(
            f"the model has no {wanted} '{clip(name, 40)}'.{suggestion(name, known)} "
            f"It has: {clip(', '.join(known)) or 'none'}."
        )
    if symbol.op == "definition":
        return ModelError(
            f"'{name}' is a definition, {name} = {clip(text_of(symbol.args[0]), 80)}, not a "
            f"{wanted}. Change the parameters that it uses, or give it a number in the text."
        )
    kind, option = ("compartment", "initial") if symbol.op == "state" else ("parameter", "params")
    return ModelError(f"'{name}' is a {kind}, not a {wanted}. Pass it in {option}=.")


def index_of(structure: Structure, name: object, op: str) -> int:
    """The position of a parameter or a compartment ("state")."""
    if not isinstance(name, str):
        raise TypeError(f"a name must be a string, not {clip(repr(name), 60)}.")
    symbol = structure.symbols.get(name) or structure.symbols.get(canonical(name))
    if symbol is None or symbol.op != op:
        raise _wrong_name(structure, canonical(name), "compartment" if op == "state" else op)
    return symbol.index


def flow_positions(structure: Structure, label: object, pulses: bool = False) -> list[int]:
    """The positions of the flows that a label such as "S -> I" or "-> S" names."""
    if not isinstance(label, str):
        raise TypeError(f"a flow is named by text such as 'S -> I', not {clip(repr(label), 60)}.")
    wanted = " ".join(
        token.text for line in Source(label, numbered=False).lines() for token in line
    )
    arrows = [structure.arrow(flow) for flow in structure.flows]
    if pulses:  # the core lists them after the flows' backward parts
        arrows += ["<-"] * len(structure.two_way) + [
            structure.arrow(pulse.flow) for pulse in structure.pulses
        ]
    if wanted not in arrows:
        raise ModelError(
            f"the model has no flow '{clip(label, 60)}'.{suggestion(wanted, arrows)} It has: "
            f"{clip(', '.join(dict.fromkeys(arrow for arrow in arrows if '->' in arrow)))}."
        )
    return [position for position, arrow in enumerate(arrows) if arrow == wanted]


def parameter_values(structure: Structure, params: Params) -> dict[int, Value]:
    return {
        index_of(structure, name, "parameter"): finite_value(value, f"the parameter '{name}'")
        for name, value in named_items(params, "params")
    }


def check_initial(structure: Structure, index: int, value: Value) -> None:
    lowest = value if isinstance(value, float) else value.min(initial=0)
    name = structure.compartments[index]
    if lowest < 0 and name not in structure.signed:
        raise ModelError(
            f"the initial value of '{name}' is negative ({lowest:g}). A compartment holds an "
            f"amount; if {name} may be negative, declare 'signed: {name}'."
        )


def initial_values(structure: Structure, initial: Initial) -> dict[int, Value]:
    if initial is None or hasattr(initial, "items"):
        items = named_items(initial, "initial")
    else:
        array, names = real_array(initial, "initial", ModelError), structure.compartments
        if array.shape[-1:] != (len(names),):
            raise ModelError(
                f"initial has shape {array.shape}, but its last axis must hold the {len(names)} "
                f"compartments: {clip(', '.join(names))}. Or give a mapping by name."
            )
        items = zip(
            names, np.moveaxis(array, -1, 0) if array.ndim > 1 else array.tolist(), strict=True
        )
    values = {}
    for name, given in items:
        index = index_of(structure, name, "state")
        values[index] = finite_value(given, f"the initial value of '{name}'")
        check_initial(structure, index, values[index])
    return values


def grid(**axes: ArrayLike) -> dict[str, Value]:
    """The mapping for every combination of the given values, for `params` or `initial`.

    Each sequence becomes one axis of the batch, in the order given. A single number adds no axis.
    The grid is never expanded in memory.

    >>> {name: value.shape for name, value in grid(beta=[0.2, 0.3, 0.4], gamma=[0.1, 0.2]).items()}
    {'beta': (3, 1), 'gamma': (1, 2)}
    """
    values = {name: finite_value(given, f"the grid axis '{name}'") for name, given in axes.items()}
    arrays = {name: value for name, value in values.items() if not isinstance(value, float)}
    for position, (name, array) in enumerate(arrays.items()):
        if array.ndim > 1:
            raise ModelError(
                f"the grid axis '{name}' has shape {array.shape}. Give a flat sequence."
            )
        values[name] = array.reshape(
            [len(array) if k == position else 1 for k in range(len(arrays))]
        )
    return values
