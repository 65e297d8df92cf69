"""The values of an array parameter that the text itself gives."""

import math
from typing import Any

import numpy as np

from nsfd._base.values import Array
from nsfd._expressions.expression import Expr
from nsfd._language.strata.parser import dimension_of
from nsfd._language.strata.rules import Rules, left_of, listed_indices
from nsfd._structure.strata import Line, Position, Strata


def is_constant(body: Expr) -> bool:
    return body.value is not None or (body.op == "list" and all(map(is_constant, body.args)))


def numbers_in(body: Expr) -> Any:
    return [numbers_in(item) for item in body.args] if body.op == "list" else body.value


def _places(line: Line, strata: Strata) -> tuple[Any, ...]:
    """An index into the array, with an axis for each index of the line."""
    indices = listed_indices(line)
    axes = np.ix_(*(range(len(dimension_of(strata, index))) for index in indices))
    return tuple(
        offset if index is None else axes[indices.index(index)]
        for _, index, offset in left_of(line).subscripts
    )


def dense_values(rules: Rules, strata: Strata) -> Array:
    """The entries in C order. A line with fewer indices overrides one with more."""
    family = rules.family
    values, owners = np.zeros(family.shape), np.full(family.shape, -1)
    rivals = owners.copy()  # an earlier line that is as specific as the owner
    lines = sorted(rules.lines, key=lambda line: -len(listed_indices(line)))
    freedom = np.array([*(len(listed_indices(line)) for line in lines), -1])
    for k, line in enumerate(lines):
        places = _places(line, strata)
        rivals[places] = np.where(freedom[owners[places]] == freedom[k], owners[places], -1)
        owners[places], values[places] = k, numbers_in(line.body)
    for at in map(tuple, np.argwhere(rivals >= 0)[:1].tolist()):
        raise rules.duplicate(lines[rivals[at]], lines[owners[at]], at)
    if (owners < 0).any():
        missing = family.entry_name(tuple(np.argwhere(owners < 0)[0].tolist()))
        raise rules.source.error(
            left_of(lines[0]).place,
            f"{missing} has no value. Give '{family.name}' one for all its strata first, with an "
            "index, and then the exceptions.",
        )
    return values.ravel()


def refuse_exceptions(rules: Rules, strata: Strata) -> None:
    """A supplied array replaces the text's, so lines for only some entries would be lost."""
    sizes = ((len(dimension_of(strata, x)) for x in listed_indices(line)) for line in rules.lines)
    if sum(map(math.prod, sizes)) < math.prod(rules.family.shape):
        name = rules.family.name
        raise rules.source.error(
            left_of(rules.lines[0]).place,
            f"this sets some entries of '{name}', but params gives them all. Set them in the "
            f"array, or define a second name as '{name}' and give that the exceptions.",
        )


def sparse_values(rules: Rules) -> dict[Position, float]:
    entries = {}
    for line in rules.lines:
        if left_of(line).indices or line.body.value is None:
            raise rules.source.error(
                left_of(line).place,
                f"'{rules.family.name}' is sparse, so each line gives one entry a number, by its "
                "labels.",
            )
        entries[tuple(subscript.offset for subscript in left_of(line).subscripts)] = line.body.value
    return dict(sorted(entries.items()))
