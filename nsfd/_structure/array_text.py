"""Arrays and labels as model text."""

import itertools
import math
from collections.abc import Sequence
from typing import TypeAlias

from nsfd._expressions.printing import number_text
from nsfd._structure.strata import Dimension, Family, Strata

Edit: TypeAlias = tuple[int, int, str]  # what goes in place of the text from one offset to another


def _labels(dimension: Dimension) -> str:
    numbers = dimension.coordinates
    if (
        isinstance(numbers[0], int)
        and numbers[2:]
        and numbers == (*range(numbers[0], numbers[-1] + 1),)
    ):
        return f"{numbers[0]}..{numbers[-1]}"
    return ", ".join(dimension.quoted) if len(dimension) > 1 else f'"{dimension.labels[0]}"'


def _lines(strata: Strata, family: Family, values: Sequence[float]) -> list[str]:
    """A line for each row or, of a sparse array, for each entry."""
    numbers = [number_text(value) for value in values]
    if family.pattern is not None:
        lines = [
            f"{name} = {text}" for name, text in zip(family.entry_names(), numbers, strict=True)
        ]
        return lines if family.name in strata.sparse else [f"sparse: {family.name}", *lines]
    *leading, last = family.dimensions
    index = next(name for name, dimension in strata.indices.items() if dimension is last)
    rows = itertools.product(*(dimension.quoted for dimension in leading))
    return [
        f"{family.name}[{','.join([*row, index])}] = [{', '.join(numbers[k : k + len(last)])}]"
        for row, k in zip(rows, range(0, len(numbers), len(last)), strict=True)
    ]


def array_edits(
    strata: Strata, written: Sequence[float], present: Sequence[float]
) -> tuple[list[Edit], list[str]]:
    """The changes and the new lines with which the text has all labels and the `present` values."""
    edits = [
        (offset, offset, f": {_labels(strata.dimensions[name])}")
        for name, offset in strata.unlisted.items()
    ]
    lines = []
    for family in strata.of_kind("parameter"):
        if any(map(math.isnan, present[family.span][:1])):  # it has no values yet
            continue
        if family.name in strata.supplied or present[family.span] != written[family.span]:
            edits += [(start, end, "") for start, end in strata.spans.get(family.name, ())]
            lines += _lines(strata, family, present[family.span])
    return edits, lines
