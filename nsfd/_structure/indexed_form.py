"""A stratified model's equations with their indices, for display.

The leaves are ordinary ones, with names such as S[{i-1}] or S[child]; [{i}] is an index alone. The
node "over" is a sum over the index, or over the condition, that is its first argument. An
"indicator" is 1 where its condition holds, and else the term that it multiplies is absent.
"""

import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from nsfd._expressions.expression import (
    FIRST_STATE,
    NOW,
    TIME,
    Expr,
    Steps,
    factors_of,
    nodes_in,
    number,
    product,
    unwind,
    variable,
)
from nsfd._expressions.indexed import Reference, free_indices
from nsfd._structure.strata import Dimension, Line
from nsfd._structure.structure import Structure


class Place(NamedTuple):
    """An index plus an offset or, with no index, the stratum at the position `offset`."""

    dimension: Dimension
    index_name: str | None
    offset: int = 0

    def __str__(self) -> str:
        if self.index_name is None:
            return self.dimension.quoted[self.offset]
        return f"{{{self.index_name}{f'{self.offset:+}' if self.offset else ''}}}"

    def shifted(self, offset: int) -> "Place":
        return self._replace(offset=self.offset + offset)

    def leaf(self) -> Expr:
        return variable("parameter", f"[{self}]")


Renaming = Mapping[str, Place]  # what stands for each index of a line


class Term(NamedTuple):
    """What one line of flows adds to, or takes from, a compartment's general stratum."""

    sign: int
    source: Expr | None
    amount: Expr
    conditions: Sequence[Expr]
    sums: Sequence[Expr]

    def summed(self, amount: Expr) -> Expr:
        indicators = [Expr("indicator", (condition,)) for condition in self.conditions]
        if indicators:
            amount = Expr("product", [*indicators, amount], [1] * (len(indicators) + 1))
        for index in reversed(self.sums):
            amount = Expr("over", (index, amount))
        return amount


def per_capita(amount: Expr, source: Expr) -> Expr:
    if amount.op == "sum" and all((1, source) in factors_of(term) for term in amount.args):
        return Expr("sum", [per_capita(term, source) for term in amount.args], amount.signs)
    factors = factors_of(amount)
    if (1, source) not in factors:
        return product([*factors, (-1, source)])
    factors.remove((1, source))
    return product(factors)


def _name(family: str, places: Sequence[Place]) -> str:
    return f"{family}[{','.join(map(str, places))}]" if places else family


class IndexedForm:
    """
    Attributes:
        heads: for each name of compartments, the indices of its general stratum.
        indices: those of the text, and any that had to be made up.
        states: the leaves for compartments so far, by name.
        changed: the parameters that events set.
    """

    def __init__(self, structure: Structure):
        assert structure.strata
        self.structure, self.strata = structure, structure.strata
        self.indices = dict(self.strata.indices)
        self.states: dict[str, Expr] = {}
        names = dict.fromkeys(name.partition("[")[0] for name in structure.compartments)
        self.heads = {name: self._head(name) for name in names}
        self.changed = {end.family for end, _ in self.assignments("setting")} - names.keys()
        self._uses = self._dependencies()

    def lines(self, *kinds: str) -> list[Line]:
        return [line for line in self.strata.lines if line.kind in kinds]

    def assignments(self, kind: str) -> list[tuple[Reference, Line]]:
        return [(line.ends[0], line) for line in self.lines(kind) if line.ends[0]]

    def definitions(self) -> list[tuple[Reference, Line]]:
        arrays = {family.name for family in self.strata.of_kind("parameter")}
        return [
            (left, line)
            for left, line in self.assignments("value")
            if left.family not in arrays and left.family not in self.structure.parameters
        ]

    def dimensions_of(self, name: str) -> tuple[Dimension, ...]:
        return self.strata.families[name].dimensions if name in self.strata.families else ()

    def _dependencies(self) -> dict[str, int]:
        """For each name, whether it varies with the time and with the state, as in `Expr.uses`."""
        users: dict[str, set[str]] = {}
        for left, line in self.definitions():
            for node in nodes_in([line.body]):
                if isinstance(node, Reference) and not node.is_start:
                    users.setdefault(node.family, set()).add(left.family)
        uses: dict[str, int] = {}
        pending = [(name, FIRST_STATE) for name in self.heads]
        pending += [(name, TIME) for name in (self.structure.time, *self.changed)]
        while pending:
            name, bit = pending.pop()
            if not uses.get(name, 0) & bit:
                uses[name] = uses.get(name, 0) | bit
                pending += [(user, bit) for user in users.get(name, ())]
        return uses

    def _fresh(self, dimension: Dimension, taken: Collection[str | None], wanted: str) -> Place:
        """An index of that dimension: `wanted` if it is free, or another, or one with primes."""
        own = [name for name, each in self.strata.indices.items() if each is dimension]
        primed = (own[0] + "'" * count for count in itertools.count(1))
        choices = itertools.chain([wanted] if wanted in own else [], own, primed)
        name = next(name for name in choices if name not in taken)
        self.indices[name] = dimension
        return Place(dimension, name)

    def _head(self, name: str) -> list[Place]:
        dimensions = self.dimensions_of(name)
        ends = (end for line in self.lines("flow", "equation") for end in line.ends if end)
        written = next(
            (e.indices for e in ends if e.family == name and len(e.indices) == len(dimensions)),
            [""] * len(dimensions),
        )
        head: list[Place] = []
        for dimension, wanted in zip(dimensions, written, strict=True):
            head.append(self._fresh(dimension, [place.index_name for place in head], wanted))
        return head

    def _leaf(self, family: str, places: Sequence[Place]) -> Expr:
        name = _name(family, places)
        if family in self.heads:
            return self.states.setdefault(name, variable("state", name, len(self.states)))
        if family == self.structure.time:
            return variable("time", name)
        if uses := self._uses.get(family):  # its own line says what it is
            body = variable("state", "", 0) if uses >= FIRST_STATE else NOW
            return Expr("definition", (body,), name=name)
        return variable("parameter", name)

    def head(self, name: str) -> Expr:
        return self._leaf(name, self.heads[name])

    def places(self, reference: Reference, renaming: Renaming) -> list[Place]:
        pairs = zip(self.dimensions_of(reference.family), reference.subscripts, strict=True)
        return [
            renaming[index].shifted(offset) if index else Place(dimension, None, offset)
            for dimension, (_, index, offset) in pairs
        ]

    def _dimension(self, index: str) -> Dimension:
        return self.indices.get(index) or self.strata.dimensions[index.partition("#")[0]]

    def _value(self, place: Place) -> Expr:
        """A neighbour's index as a number is i + 1 only if the labels rise by ones."""
        values = place.dimension.values
        if not place.offset:
            return place.leaf()
        if any(b - a != 1 for a, b in itertools.pairwise(values)):
            return variable("parameter", _name(place.dimension.name, [place]))
        step = number(abs(place.offset))
        sign = 1 if place.offset > 0 else -1
        return Expr("sum", (place._replace(offset=0).leaf(), step), (1, sign))

    def _renamed(self, node: Expr, renaming: Renaming, taken: set[str | None]) -> Steps:
        if node.op == "index":
            return self._value(renaming[node.name])
        if isinstance(node, Reference):
            places = self.places(node, renaming)
            if node.is_start:
                return variable("parameter", f"{_name(node.family, places)}(0)")
            return self._leaf(node.family, places)
        if node.op == "over":
            index = node.args[0].name
            place = self._fresh(self._dimension(index), taken, index)
            inner = {**renaming, index: place}
            term = yield self._renamed(node.args[1], inner, {*taken, place.index_name})
            return Expr("over", (place.leaf(), term))
        args = []
        for arg in node.args:
            args.append((yield self._renamed(arg, renaming, taken)))
        return Expr(node.op, args, node.signs) if args else node

    def renamed(self, root: Expr, renaming: Renaming) -> Expr:
        taken = {place.index_name for place in renaming.values()}
        return unwind(self._renamed(root, renaming, taken))

    def as_written(self, line: Line) -> dict[str, Place]:
        """Only indices that the line leaves unwritten get other names."""
        renaming: dict[str, Place] = {}
        for index in (index for end in line.ends if end for index in free_indices(end)):
            if index not in renaming:
                taken = [place.index_name for place in renaming.values()]
                renaming[index] = self._fresh(self._dimension(index), taken, index)
        return renaming

    def terms(self, name: str) -> Iterator[Term]:
        """Gains and then losses."""
        for sign, side in ((1, 1), (-1, 0)):
            for line in self.lines("flow"):
                end = line.ends[side]
                if end and end.family == name:
                    yield from self._term(line, sign, end, line.ends[1 - side])

    def _term(
        self, line: Line, sign: int, end: Reference, other: Reference | None
    ) -> Iterator[Term]:
        """Put `end` at the general stratum, and sum over the indices that this leaves free."""
        head, renaming, conditions = self.heads[end.family], dict[str, Place](), list[Expr]()
        for place, (_, index, offset) in zip(head, end.subscripts, strict=True):
            if index and index not in renaming:
                renaming[index] = place.shifted(-offset)
            else:
                there = renaming[index] if index else Place(place.dimension, None)
                conditions.append(Expr("==", (place.leaf(), there.shifted(offset).leaf())))
        sums: dict[Place, Expr] = {}
        for index in other.indices if other else ():
            if index not in renaming:
                taken = [place.index_name for place in (*head, *sums)]
                renaming[index] = self._fresh(self._dimension(index), taken, index)
                sums[renaming[index]] = renaming[index].leaf()
        far = self.places(other, renaming) if other else []
        for place in dict.fromkeys([*renaming.values(), *far]):
            if place.index_name and place.offset:
                conditions.append(Expr("in", (place.leaf(), dimension_leaf(place.dimension))))
        if other and other.family == end.family and _may_coincide(end, other):
            pairs = [(a, b) for a, b in zip(far, head, strict=True) if a != b]
            tests = [Expr("!=", (a.leaf(), b.leaf())) for a, b in pairs]
            if not tests:
                return
            if len(tests) == 1 and pairs[0][0] in sums and pairs[0][1] not in sums:
                sums[pairs[0][0]] = tests[0]
            else:
                conditions.append(Expr("or", tests) if tests[1:] else tests[0])
        # Where a label fixes the stratum, the head's index is not the line's, but is still taken.
        renaming |= {f"#{k}": place for k, place in enumerate(head)}
        source = line.ends[0] and self.renamed(line.ends[0], renaming)
        yield Term(sign, source, self.renamed(line.body, renaming), conditions, [*sums.values()])


def dimension_leaf(dimension: Dimension) -> Expr:
    return variable("parameter", dimension.name)


def _may_coincide(one: Reference, other: Reference) -> bool:
    return not any(
        a.index_name == b.index_name and a.offset != b.offset
        for a, b in zip(one.subscripts, other.subscripts, strict=True)
    )
