"""What `result["I"]` gives, for a result that holds states."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nsfd._base.errors import ModelError, clip
from nsfd._base.values import Array, Value
from nsfd._compile.bound import BoundModel
from nsfd._expressions.expression import TIME
from nsfd._language.lookup import values_in


def value_at(
    model: BoundModel, x: Array, name: str, changed: Mapping[int, Value] | None = None
) -> Any:
    """A compartment or, in a stratified model, an expression, whose strata are the last axes.
    `changed` has the parameters that differ from the model's, by position."""
    if not model.structure.strata or not isinstance(name, str):
        values = x[..., model.position_of(name)]
    else:
        if any(root.uses & TIME for root in values_in(model.structure, name)[1]):
            raise ModelError(f"'{clip(name, 60)}' depends on time, so no equilibrium settles it.")
        dimensions, _, evaluate = model.programs.expression(name)
        columns, shape = model.point(0.0, np.asarray(x, dtype=float))
        for position, value in (changed or {}).items():
            columns[position] = value
        values = evaluate(columns, shape).reshape((*shape, *map(len, dimensions)))
    return values if values.ndim else float(values)
