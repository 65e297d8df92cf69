"""Which of a family's statements holds in a stratum: one for a label overrides one for an index."""

import operator
from collections.abc import Callable
from typing import TypeAlias

from nsfd._base.errors import ModelError
from nsfd._expressions.expression import Expr
from nsfd._expressions.indexed import Reference
from nsfd._language.strata.parser import dimension_of
from nsfd._language.tokens import Source
from nsfd._structure.strata import Family, Line, Position, Strata

Binding: TypeAlias = dict[str, int]  # the position at which each index stands


class Rules:
    """The lines of one kind for one name."""

    def __init__(self, family: Family, source: Source):
        self.family, self.source = family, source
        self.lines: list[Line] = []
        self._single: dict[Position, Line] = {}
        self._general: list[Line] = []

    def add(self, line: Line) -> None:
        self.lines.append(line)
        if left_of(line).indices:
            self._general.append(line)
            return
        position = tuple(subscript.offset for subscript in left_of(line).subscripts)
        if (earlier := self._single.setdefault(position, line)) is not line:
            raise self.duplicate(earlier, line, position)

    def duplicate(self, earlier: Line, line: Line, position: Position) -> ModelError:
        return self.source.error(
            left_of(line).place,
            f"duplicate: '{self.family.entry_name(position)}' is already defined on line "
            f"{earlier.number}, so it is given twice. Keep one.",
        )

    def _match(self, line: Line, position: Position) -> Binding | None:
        binding: Binding = {}
        for (_, index, offset), k, size in zip(
            left_of(line).subscripts, position, self.family.shape, strict=True
        ):
            if index is None and k != offset:
                return None
            if index and (
                binding.setdefault(index, k - offset) != k - offset or not 0 <= k - offset < size
            ):
                return None
        return binding

    def at(self, position: Position) -> tuple[Line, Binding] | None:
        if line := self._single.get(position):
            return line, {}
        found = [
            (line, b) for line in self._general if (b := self._match(line, position)) is not None
        ]
        if len(found) > 1:
            found.sort(key=lambda match: len(match[1]))
            if len(found[0][1]) == len(found[1][1]):
                raise self.duplicate(found[0][0], found[1][0], position)
        return found[0] if found else None


def left_of(line: Line) -> Reference:
    assert line.ends[0]
    return line.ends[0]


def list_shape(node: Expr) -> tuple[int, ...] | None:
    """None if its rows differ in length."""
    if node.op != "list":
        return ()
    inner = {list_shape(item) for item in node.args} or {()}
    rest = inner.pop()
    return None if inner or rest is None else (len(node.args), *rest)


def listed_indices(line: Line) -> list[str]:
    return list(dict.fromkeys(left_of(line).indices))


def require_fitting_list(source: Source, strata: Strata, line: Line) -> None:
    dimensions = [dimension_of(strata, index) for index in listed_indices(line)]
    shape, wanted = list_shape(line.body), tuple(map(len, dimensions))
    if shape == wanted:
        return
    place, name = left_of(line).place, left_of(line).name
    if not dimensions:
        raise source.error(place, f"'{name}' is one value, so it takes no list. Give it an index.")
    given = "rows of different lengths" if shape is None else f"shape {shape}"
    strata_text = " by ".join(dimension.describe() for dimension in dimensions)
    raise source.error(
        place, f"the list for '{name}' has {given}, but must be {wanted}, for {strata_text}."
    )


def item_of(line: Line, binding: Binding) -> Expr:
    """The line's right side or, if that is a list, its item for this stratum."""
    body = line.body
    for index in listed_indices(line) if body.op == "list" else ():
        body = body.args[binding[index]]
    return body


def rules_of(
    strata: Strata, source: Source, kind: str, wanted: Callable[[Family], bool] = bool
) -> dict[str, Rules]:
    """By name. One without subscripts is a family with no dimensions."""
    rules: dict[str, Rules] = {}
    for line in strata.lines:
        if line.kind == kind:
            name = left_of(line).family
            family = strata.family(name)
            if wanted(family):
                rules.setdefault(name, Rules(family, source)).add(line)
    return rules


def position_of(reference: Reference, binding: Binding) -> Position:
    return tuple(
        [offset + binding[index] if index else offset for _, index, offset in reference.subscripts]
    )


def is_inside(position: Position, family: Family) -> bool:
    return min(position, default=0) >= 0 and all(map(operator.lt, position, family.shape))
