"""From an expression with indices, and a stratum for each of them, to a plain expression."""

import math
from collections import defaultdict
from collections.abc import Iterable, MutableMapping, Sequence
from itertools import dropwhile
from typing import Any, cast

from nsfd._base.errors import ModelError, clip, suggestion
from nsfd._expressions.contraction import Block, Row
from nsfd._expressions.expression import (
    PARAMETERS,
    ZERO,
    Expr,
    Steps,
    factors_of,
    nodes_in,
    number,
    product,
    signed_sum,
    start_of,
    total,
    unwind,
    variable,
)
from nsfd._expressions.indexed import Label, Reference, free_indices
from nsfd._expressions.printing import text_of
from nsfd._language.parser import UnknownNameError, unknown_name
from nsfd._language.strata.parser import dimension_of
from nsfd._language.strata.rules import (
    Binding,
    Rules,
    is_inside,
    item_of,
    left_of,
    position_of,
    rules_of,
)
from nsfd._language.strata.subscripts import unquoted
from nsfd._language.strata.sums import Sums
from nsfd._language.tokens import Source, Token
from nsfd._structure.strata import Family, Position, Strata

# A matrix with fewer rows or columns is no faster as one operation than written out.
LEAST_TO_CONTRACT = 8
MAX_TERMS = 2_000_000  # of all the sums that are written out
_DEEPEST = 200_000


class _Missing(Expr):
    """An entry of an array past its end. It is an error unless it is multiplied by nothing."""

    __slots__ = ("message", "place")

    def __init__(self, message: str, place: Token):
        super().__init__("missing")
        self.message, self.place, self.uses = message, place, PARAMETERS


class Expander:
    """`symbols` gains the definitions and the entries of arrays as they are needed.

    Attributes:
        starts: the initial values' lines, while those are read. Only then may I(0) be used.
        changing: the arrays that events set, whose entries must each be a node.
    """

    def __init__(
        self,
        source: Source,
        strata: Strata,
        symbols: MutableMapping[str, Expr],
        parameters: Sequence[str],
    ):
        self.source, self.strata, self.symbols, self.parameters = (
            source,
            strata,
            symbols,
            parameters,
        )
        self.definitions = rules_of(
            strata, source, "value", lambda family: family.kind == "definition"
        )
        self.starts: dict[str, Rules] | None = None
        self.changing = {left_of(line).family for line in strata.lines if line.kind == "setting"}
        self.sums = Sums(strata, self.definitions)
        self._memo: dict[tuple[Any, ...], Expr] = {}
        self._open: dict[str, None] = {}  # the definitions that are being worked out
        self._rows: dict[tuple[str, int], dict[Position, list[int]]] = {}
        self._matrices: dict[Expr, tuple[Reference, Expr, str | None] | None] = {}
        self._terms = 0

    def __call__(self, root: Expr, binding: Binding) -> Expr:
        return self._finished(self._expand(self.sums(root), binding))

    def entry(self, family: Family, position: Position, place: Token) -> Expr:
        return self._finished(self._entry(family, position, place))

    def start(self, family: Family, position: Position, place: Token) -> Expr:
        return self._finished(self._start(family, position, place)).args[0]

    def _finished(self, steps: Steps) -> Expr:
        try:
            result = unwind(steps, _DEEPEST)
        except RecursionError:
            raise ModelError("the definitions are nested too deeply. Use fewer levels.") from None
        return self._present(result)

    def _present(self, node: Expr) -> Expr:
        if isinstance(node, _Missing):
            raise self.source.error(node.place, node.message)
        return node

    def _key(self, node: Expr, binding: Binding) -> tuple[Any, ...]:
        free = self.sums.free.get(node)
        if free is None:
            free = free_indices(node, self.sums.free)
        return node, *[binding[index] for index in free]

    def _expand(self, node: Expr, binding: Binding) -> Steps:
        if not node.args and not isinstance(node, Reference):
            return node
        key = self._key(node, binding)
        if (result := self._memo.get(key)) is None:
            if isinstance(node, Reference):
                result = yield from self._reference(node, binding)
            elif node.op == "over":
                result = yield from self._sum(node, binding)
            else:
                result = yield from self._operation(node, binding)
            self._memo[key] = result
        return result

    def _operation(self, node: Expr, binding: Binding) -> Steps:
        if node.op == "list":
            raise ModelError("a list such as [1, 2] must be the whole right side of an '='.")
        if node.value is not None:
            return node
        args: list[Expr] = []
        for arg in node.args:
            known = self._memo.get(self._key(arg, binding))
            args.append(known or (yield self._expand(arg, binding)))
            if node.op == "if" and args[0].value is not None:
                return (yield self._expand(node.args[1 if args[0].value else 2], binding))
        pairs = list(zip(node.signs, args, strict=False))
        if node.op == "product" and any(arg is ZERO and sign > 0 for sign, arg in pairs):
            return ZERO
        if node.op == "delay" and args[0] is ZERO:  # past the end of a dimension
            return ZERO
        if missing := [arg for arg in args if arg.op == "missing"]:
            return missing[0]
        result = (
            signed_sum(pairs)
            if node.op == "sum" and ZERO in args
            else Expr(node.op, args, node.signs)
        )
        divides_by_zero = node.op == "product" and ZERO in args
        if divides_by_zero or (result.value is not None and math.isnan(result.value)):
            place = next(leaf.place for leaf in nodes_in([node]) if isinstance(leaf, Reference))
            return _Missing(
                f"{clip(text_of(node), 60)} is not a finite number where "
                f"{self._where(node, binding)}: it overflows, divides by zero or is undefined.",
                place,
            )
        return result

    def _where(self, node: Expr, binding: Binding) -> str:
        return (
            " and ".join(
                f"{index.partition('#')[0]} is "
                f"{dimension_of(self.strata, index).labels[binding[index]]}"
                for index in free_indices(node)
            )
            or "it stands"
        )

    def _reference(self, node: Reference, binding: Binding) -> Steps:
        if node.op == "index":
            return number(dimension_of(self.strata, node.name).values[binding[node.name]])
        if isinstance(node, Label):
            return number(node.number)
        family = self.strata.family(node.family)
        position = position_of(node, binding)
        if not is_inside(position, family):
            if family.kind != "parameter":
                return ZERO
            return _Missing(
                f"{node.name} is past the end of {family.describe()} where "
                f"{self._where(node, binding)}. Give that stratum a line of its own, or use 'if'.",
                node.place,
            )
        entry = yield from self._entry(family, position, node.place)
        if not node.is_start:
            return entry
        if entry.op == "state":
            return (yield from self._start(family, position, node.place))
        if entry.uses > PARAMETERS:
            raise self.source.error(node.place, f"'{node.family}' is not a function.")
        return Expr("definition", (entry,), name=f"{entry.name}(0)")

    def _entry(self, family: Family, position: Position, place: Token) -> Steps:
        name = family.entry_name(position)
        if symbol := self.symbols.get(name):
            return symbol
        if family.kind == "parameter":
            if (offset := family.offset_of(position)) is None:
                return ZERO
            symbol = variable("parameter", name, family.first + offset)
        elif rules := self.definitions.get(family.name):
            body = yield self._body(rules, position, name, place)
            if body is None:
                raise self.source.error(
                    place, f"{name} has no value. Define '{family.name}' for each of its strata."
                )
            symbol = Expr("definition", (self._present(body),), name=name)
        else:
            raise self._undefined(family, place)
        self.symbols[name] = symbol
        return symbol

    def _undefined(self, family: Family, place: Token) -> ModelError:
        if family.dimensions:
            error = self.source.error(
                place,
                f"the array '{family.name}' has no values.{suggestion(family.name, self._names())} "
                f"Give them in the text, or pass params={{'{family.name}': ...}} over "
                f"{family.describe()}.",
            )
            return UnknownNameError(*error.args)
        for index, dimension in self.strata.indices.items():
            if unquoted(family.name) in dimension.positions:
                return self.source.error(
                    place,
                    f"{family.name} is a stratum of {dimension.name}, and has no value. Use it in "
                    f"a subscript or as in {index} == {family.name}. If it is a parameter too, "
                    "give that a value.",
                )
        return unknown_name(self.source, place, self._names())

    def _names(self) -> list[str]:
        names = (*(name.partition("[")[0] for name in self.symbols), *self.definitions)
        return [
            *dict.fromkeys([*names, *(family.name for family in self.strata.of_kind("parameter"))])
        ]

    def _body(self, rules: Rules, position: Position, name: str, place: Token) -> Steps:
        """None if no line is for that stratum."""
        if name in self._open:
            cycle = [*dropwhile(name.__ne__, self._open), name]
            raise self.source.error(
                place,
                f"the definitions form a cycle: {clip(' needs '.join(cycle))}. Give one of them a "
                "value.",
            )
        if (found := rules.at(position)) is None:
            return cast(Expr, None)
        line, binding = found
        self._open[name] = None
        try:
            return (yield self._expand(self.sums(item_of(line, binding)), binding))
        finally:
            del self._open[name]

    def _start(self, family: Family, position: Position, place: Token) -> Steps:
        compartment = self.symbols[family.entry_name(position)]
        name = f"{compartment.name}(0)"
        if self.starts is None:
            raise self.source.error(
                place,
                f"{name} can be used only in another initial value. Give it a parameter, and use "
                "that.",
            )
        if (name,) not in self._memo:
            rules = self.starts.get(family.name)
            formula = (yield self._body(rules, position, name, place)) if rules else None
            self._memo[name,] = start_of(compartment, self._present(formula or ZERO))
        return self._memo[name,]

    def _matrix_in(self, node: Expr) -> tuple[Reference, Expr, str | None] | None:
        """For a sum: an array that is a factor of its term, the other factors, and the index of the
        array's rows, which they do not have. A sparse array comes first, and needs no such
        index."""
        index, factors = node.args[0].name, factors_of(node.args[1])
        found = None
        for k, (sign, factor) in enumerate(factors):
            if sign < 0 or not isinstance(factor, Reference) or factor.is_start:
                continue
            family = self.strata.families.get(factor.family)
            if not family or family.kind != "parameter" or factor.indices.count(index) != 1:
                continue
            if any(each.index_name and each.offset for each in factor.subscripts):
                continue
            rest = product([*factors[:k], *factors[k + 1 :]])
            if family.pattern is not None:
                return factor, rest, None
            others = free_indices(rest, self.sums.free)
            rows = [
                x
                for x in factor.indices
                if x != index and x not in others and factor.indices.count(x) == 1
            ]
            sizes = [len(dimension_of(self.strata, x)) for x in (index, *rows[-1:])]
            if rows and min(sizes) >= LEAST_TO_CONTRACT and family.name not in self.changing:
                found = found or (factor, rest, rows[-1])
        return found

    def _in_pattern(self, array: Reference, index: str, binding: Binding) -> list[int]:
        axis = [each.index_name for each in array.subscripts].index(index)
        if (array.family, axis) not in self._rows:
            rows = self._rows[array.family, axis] = defaultdict(list)
            for position in self.strata.families[array.family].positions():
                rows[(*position[:axis], 0, *position[axis + 1 :])].append(position[axis])
        return self._rows[array.family, axis].get(position_of(array, binding | {index: 0}), [])

    def _sum(self, node: Expr, binding: Binding) -> Steps:
        variable, term = node.args
        index = variable.name
        if node not in self._matrices:
            self._matrices[node] = self._matrix_in(node)
            self._count_terms(node)
        positions: Iterable[int] = range(len(dimension_of(self.strata, index)))
        if matrix := self._matrices[node]:
            if matrix[2]:
                return (yield from self._contraction(*matrix[:2], matrix[2], index, binding))
            positions = self._in_pattern(matrix[0], index, binding)
        terms = []
        for k in positions:
            terms.append(self._present((yield self._expand(term, binding | {index: k}))))
        return total(terms)

    def _count_terms(self, node: Expr) -> None:
        indices = [*free_indices(node, self.sums.free), node.args[0].name]
        matrix, count = self._matrices[node], 1
        if matrix and matrix[2]:
            indices.remove(matrix[2])
        elif matrix:
            indices = [index for index in indices if index not in matrix[0].indices]
            count = self.strata.families[matrix[0].family].count
        self._terms += count * math.prod(len(dimension_of(self.strata, x)) for x in indices)
        if self._terms > MAX_TERMS:
            assert isinstance(node.args[0], Reference)
            raise self.source.error(
                node.args[0].place,
                f"the sums have {self._terms:,} terms to write out, and the limit is "
                f"{MAX_TERMS:,}. Write this one as an array times a term without its row index, as "
                "in sum(j, C[i,j]*I[j]), or pass a sparse matrix.",
            )

    def _contraction(
        self, array: Reference, rest: Expr, row: str, index: str, binding: Binding
    ) -> Steps:
        key = "vector", index, *self._key(rest, binding | {index: 0})
        if (vector := self._memo.get(key)) is None:
            entries = []
            for k in range(len(dimension_of(self.strata, index))):
                entries.append(self._present((yield self._expand(rest, binding | {index: k}))))
            vector = self._memo[key] = Expr("vector", entries)
        family, names = (
            self.strata.families[array.family],
            [each.index_name for each in array.subscripts],
        )
        corner = family.offset_of(position_of(array, binding | {row: 0, index: 0}))
        assert corner is not None
        i, j = names.index(row), names.index(index)
        block = Block(
            family.first + corner,
            family.shape[i],
            family.shape[j],
            family.strides[i],
            family.strides[j],
        )
        return Expr("dot", (Row(block, binding[row], self.parameters), vector))
