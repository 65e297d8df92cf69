"""Parameters and initial values given by name."""

import operator
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ._algebra.printing import text_of
from ._alignment import align, in_order, named_columns, split_by_name, warn_of_time, warn_of_unset
from ._errors import ModelError, clip, suggestion
from ._labelled import LabelledArray, axes_of, with_axes
from ._language.structure import Structure
from ._language.tokens import Source, canonical
from ._values import Array, Value, finite_value, real_array

Params: TypeAlias = Mapping[str, ArrayLike] | None
Initial: TypeAlias = Mapping[str, ArrayLike] | ArrayLike | None


def _is_salib_problem(given: Any) -> bool:
    """By its class: a Dataset, and some other mappings, also give their keys as attributes."""
    return isinstance(given, Mapping) and hasattr(type(given), "samples") and "names" in given


def named_items(given: Any, what: str) -> Iterable[tuple[str, object]]:
    """The items of a mapping, or of anything like one, such as a DataFrame."""
    if given is None:
        return ()
    if type(given) is dict:
        return given.items()
    if _is_salib_problem(given):
        if given.samples is None:
            raise ValueError(
                f"the ProblemSpec in {what} has no samples. Call its sample method first."
            )
        return samples(given.samples, given).items()
    if not hasattr(given, "items"):
        hint = (
            " Name its columns with nsfd.samples(array, names)."
            if isinstance(given, np.ndarray)
            else ""
        )
        raise TypeError(
            f"{what} must be a mapping from names to values, not {clip(repr(given), 60)}.{hint}"
        )
    items = list(given.items())
    _require_distinct([name for name, _ in items])
    return items


def items_by_name(given: Any, names: Sequence[str], what: str) -> Iterable[tuple[str, object]]:
    """`named_items`, or the slices of a DataArray along the dimension that holds these names."""
    if hasattr(given, "items") or not axes_of(given):
        return named_items(given, what)
    items = split_by_name(given, names, what)
    _require_distinct([name for name, _ in items])
    return items


def _require_distinct(names: list[str]) -> None:
    if len(set(names)) < len(names):
        twice = Counter(names).most_common(1)[0][0]
        raise ModelError(f"two columns are named '{twice}'. Keep one.")


def name_list(given: str | Iterable[str], what: str) -> list[str]:
    if not (listed := [given] if isinstance(given, str) else list(given)):
        raise ValueError(f"{what} is empty. Give at least one compartment or expression.")
    return listed


def raises_at_fault(on_error: object) -> bool:
    if on_error not in ("raise", "mask"):
        raise ValueError(f"on_error must be 'raise' or 'mask', not {on_error!r}.")
    return on_error == "raise"


def whole_number(given: Any, what: str) -> int:
    if isinstance(given, bool) or not hasattr(given, "__index__") or not given > 0:
        raise ValueError(
            f"{what} must be a positive whole number, or None for the default, not {given!r}."
        )
    return operator.index(given)


def _wrong_name(structure: Structure, name: str, wanted: str) -> ModelError:
    symbol = structure.symbols.get(name)
    if symbol is None:
        known = list(structure.parameters if wanted == "parameter" else structure.compartments)
        return ModelError(
            f"the model has no {wanted} '{clip(name, 40)}'.{suggestion(name, known)} "
            f"It has: {clip(', '.join(known)) or 'none'}."
        )
    if symbol.op == "definition" and name not in structure.parameters:
        return ModelError(
            f"'{name}' is a definition, {name} = {clip(text_of(symbol.args[0]), 80)}, not a "
            f"{wanted}. Change the parameters that it uses, or give it a number in the text."
        )
    if symbol.op == "time":
        return ModelError(f"'{name}' is the time, not a {wanted}.")
    kind, option = ("compartment", "initial") if symbol.op == "state" else ("parameter", "params")
    return ModelError(f"'{name}' is a {kind}, not a {wanted}. Pass it in {option}=.")


def index_of(structure: Structure, name: object, op: str) -> int:
    """The position of a parameter or a compartment ("state")."""
    if not isinstance(name, str):
        raise TypeError(f"a name must be a string, not {clip(repr(name), 60)}.")
    symbol = structure.symbols.get(name) or structure.symbols.get(canonical(name))
    if (
        symbol
        and symbol.op == "definition"
        and op == "parameter"
        and symbol.name in structure.parameters
    ):
        return [*structure.parameters].index(symbol.name)  # one that an event changes
    if symbol is None or symbol.op != op:
        raise _wrong_name(structure, canonical(name), "compartment" if op == "state" else op)
    return symbol.index


def is_flow_label(text: str) -> bool:
    return "->" in text or "→" in text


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


def column_values(
    structure: Structure, params: Params, initial: Initial, copy: bool = True
) -> dict[int, Value]:
    """By position among the parameters and then the compartments. `params` may name "S(0)".

    Values that have labels are aligned.
    """
    starts: dict[str, Any] = {}
    count, values = len(structure.parameters), {}
    for name, value in named_items(params, "params"):
        if isinstance(name, str) and name.endswith("(0)"):
            starts[name[:-3]] = value
        else:
            index = index_of(structure, name, "parameter")
            values[index] = finite_value(value, f"the parameter '{name}'", copy=copy)
    for given in (starts or None, initial):
        if given is None:
            continue
        for index, value in initial_values(structure, given, copy).items():
            if values.setdefault(count + index, value) is not value:
                raise ModelError(
                    f"{structure.compartments[index]}(0) is in both params and initial. Keep one."
                )
    for value in values.values():
        if type(value) is LabelledArray:
            return _aligned(structure, params, values)
    return _aligned(structure, params, values) if hasattr(params, "data_vars") else values


def _aligned(structure: Structure, params: Params, values: dict[int, Value]) -> dict[int, Value]:
    names = [*structure.parameters, *(f"{name}(0)" for name in structure.compartments)]
    named = {names[index]: value for index, value in values.items()}
    parameters = {name: value for name, value in named.items() if name in structure.parameters}
    warn_of_time(
        parameters,
    )
    warn_of_unset(params, values.values(), structure.parameters.keys() - parameters.keys())
    return dict(zip(values, align(named).values(), strict=True))


def check_initial(structure: Structure, index: int, value: Value) -> None:
    lowest = value if isinstance(value, float) else value.min(initial=0)
    name = structure.compartments[index]
    if lowest < 0 and name not in structure.signed:
        raise ModelError(
            f"the initial value of '{name}' is negative ({lowest:g}). A compartment holds an "
            f"amount; if {name} may be negative, declare 'signed: {name}'."
        )


def initial_values(structure: Structure, initial: Initial, copy: bool = True) -> dict[int, Value]:
    names = structure.compartments
    if initial is None or hasattr(initial, "items") or axes_of(initial):
        items = items_by_name(initial, names, "initial")
    else:
        array = in_order(initial, names, "initial")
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
        values[index] = finite_value(given, f"the initial value of '{name}'", copy=copy)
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
        shape = [len(array) if k == position else 1 for k in range(len(arrays))]
        (axis,) = axes_of(array) or (None,)
        placed = tuple(axis if k == position else None for k in range(len(arrays)))
        values[name] = with_axes(np.asarray(array).reshape(shape), placed, in_grid=True)
    return values


def samples(array: ArrayLike, names: Iterable[str] | Mapping[str, Any]) -> dict[str, Array]:
    """The mapping for an array with a member in each row, as `scipy.stats.qmc` and SALib make.

    `names` are those of the columns, or a SALib problem. The values are taken as they are, so scale
    a sample of the unit cube first. A DataFrame's columns are found by their labels.

    >>> samples([[0.3, 0.1], [0.4, 0.2]], ["beta", "gamma"])["gamma"]
    array([0.1, 0.2])
    """
    if isinstance(names, Mapping) and "names" in names:
        names = names["names"]
    listed = [names] if isinstance(names, str) else list(names)
    _require_distinct(listed)
    table = real_array(array, "the sample")
    columns = named_columns(array, listed) if len(axes_of(array)) == 2 else table.T
    if table.ndim != 2 or len(columns) != len(listed):
        raise ValueError(
            f"the sample has shape {table.shape}, but needs a row for each member and a column for "
            f"each of the {len(listed)} names."
        )
    return dict(zip(listed, columns, strict=True))
