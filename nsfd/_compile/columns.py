"""Parameters and initial values given by name, as the columns that a program reads."""

from typing import Any

import numpy as np

from nsfd._base.alignment import align, in_order, warn_of_time, warn_of_unset
from nsfd._base.calendar import as_days
from nsfd._base.errors import ModelError, clip
from nsfd._base.inputs import Initial, Params, items_by_name, named_items
from nsfd._base.labelled import LabelledArray, axes_of
from nsfd._base.values import Value, finite_value
from nsfd._language.lookup import family_named, index_of
from nsfd._structure.array_values import entries_of, table_column
from nsfd._structure.structure import Structure


def column_names(structure: Structure) -> list[str]:
    return [*structure.parameters, *(f"{name}(0)" for name in structure.compartments)]


def column_values(
    structure: Structure, params: Params, initial: Initial, copy: bool = True, batch: bool = True
) -> dict[int, Value]:
    """By position among the parameters and then the compartments. `params` may name "S(0)".

    Values that have labels are aligned. Only for a `batch` may a table's rows be members.
    """
    starts: dict[str, Any] = {}
    count, values = len(structure.parameters), dict[int, Value]()
    by_name = params
    if batch and structure.strata:
        by_name = _with_rows_read(structure, params, "params")
        initial = _with_rows_read(structure, initial, "initial")
    for name, value in named_items(by_name, "params"):
        if type(value) is not float:
            value = as_days(value, structure.calendar, f"the parameter '{name}'", ModelError)
        if isinstance(name, str) and name.endswith("(0)"):
            starts[name[:-3]] = value
        elif family := family_named(structure, name, "parameter"):
            entries = entries_of(value, family, f"the array '{name}'", bool(structure.signed))
            # A value for one entry overrides that of the array, whichever comes first.
            values = dict(enumerate(entries, family.first)) | values
        else:
            index = index_of(structure, name, "parameter")
            values[index] = finite_value(value, f"the parameter '{name}'", copy=copy)
            if "[" in name and not structure.signed and np.any(values[index] < 0):
                raise ModelError(
                    f"{name} is negative. Put a sign in the formula, or declare 'signed:'."
                )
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


def _with_rows_read(structure: Structure, table: Any, what: str) -> Any:
    """A table's columns by name, each of a stratified name told to hold members or strata."""
    if not hasattr(table, "columns"):
        return table
    columns = dict(named_items(table, what))
    for name, column in columns.items():
        is_start = what == "params" and isinstance(name, str) and name.endswith("(0)")
        kind = "compartment" if is_start or what == "initial" else "parameter"
        if family := family_named(structure, name[:-3] if is_start else name, kind):
            columns[name] = table_column(column, family)
    return columns


def _aligned(structure: Structure, params: Params, values: dict[int, Value]) -> dict[int, Value]:
    names = column_names(structure)
    named = {names[index]: value for index, value in values.items()}
    parameters = {name: value for name, value in named.items() if name in structure.parameters}
    warn_of_time(parameters)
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
    values: dict[int, Value] = {}
    for name, given in items:
        if family := family_named(structure, name, "compartment"):
            entries = entries_of(
                given, family, f"the initial value of '{name}'", bool(structure.signed)
            )
            values = dict(enumerate(entries, family.first)) | values
            for index in range(family.first, family.span.stop) if structure.signed else ():
                check_initial(structure, index, values[index])
            continue
        index = index_of(structure, name, "state")
        values[index] = finite_value(given, f"the initial value of '{name}'", copy=copy)
        check_initial(structure, index, values[index])
    return values
