"""Each statement once for each of its strata, with the names of single compartments."""

import itertools
import math
from collections.abc import Iterator
from typing import cast

from nsfd._expressions.expression import ZERO, factors_of
from nsfd._expressions.indexed import Reference
from nsfd._language.statements import DECLARATIONS, Statement
from nsfd._language.strata.expansion import Expander
from nsfd._language.strata.parser import dimension_of
from nsfd._language.strata.rules import Binding, Rules, is_inside, left_of, position_of, rules_of
from nsfd._language.strata.text import ASSIGNED, IndexedText
from nsfd._language.tokens import Token
from nsfd._structure.strata import Family, Line, Position

MAX_INSTANCES = 500_000  # of all the flows and events


class Instances:
    def __init__(self, text: IndexedText, expand: Expander):
        self.text, self.expand = text, expand
        self.source, self.strata = text.source, text.strata
        self.count = 0
        self.doubts: list[str] = []
        self._rules: dict[str, dict[str, Rules]] = {}  # by kind and name

    def __iter__(self) -> Iterator[Statement]:
        for statement, heads in zip(self.text.statements, self.text.heads, strict=True):
            yield from self._instances(statement, heads)

    def _bindings(self, line: Line) -> Iterator[Binding]:
        """Each way to place the indices of its ends. With a sparse factor or target, only within
        its pattern."""
        indices = [*dict.fromkeys(index for end in line.ends if end for index in end.indices)]
        fixed, choices = list[str](), list[Position]([()])
        for sign, factor in factors_of(left_of(line) if line.kind == "setting" else line.body):
            if (
                sign > 0
                and isinstance(factor, Reference)
                and (pattern := self.strata.family(factor.family).pattern) is not None
            ):
                is_plain = len(set(factor.indices)) == len(factor.subscripts)
                if is_plain and not any(each.offset for each in factor.subscripts):
                    fixed, choices = factor.indices, list(pattern)
        others = [index for index in indices if index not in fixed]
        ranges = [range(len(dimension_of(self.strata, index))) for index in others]
        self.count += len(choices) * math.prod(map(len, ranges))
        if self.count > MAX_INSTANCES:
            raise self.source.error(
                next(end for end in line.ends if end).place,
                f"with this line the model has {self.count:,} flows and events, and the limit is "
                f"{MAX_INSTANCES:,}. For flows between strata, pass a sparse matrix.",
            )
        for choice in choices:
            for rest in itertools.product(*ranges):
                yield dict(zip([*fixed, *others], (*choice, *rest), strict=True))

    def _declared(self, heads: list[Token | None]) -> Iterator[str]:
        for reference in (self.text.reference(head) for head in heads if head):
            family = self.strata.family(reference.family)
            for binding in self._bindings(Line("setting", (reference,), ZERO, None, 0)):
                if is_inside(position := position_of(reference, binding), family):
                    yield family.entry_name(position)

    def _instances(self, statement: Statement, heads: list[Token | None]) -> Iterator[Statement]:
        if statement.kind in ("infected", "signed"):
            yield statement._replace(names=tuple(self._declared(heads)))
        elif statement.kind in DECLARATIONS:
            yield statement
        elif statement.kind in ASSIGNED:
            yield from self._assignments(statement)
        else:
            yield from self._flows_and_events(statement)

    def _assignments(self, statement: Statement) -> Iterator[Statement]:
        line = self.text.line_of[statement.first.start]
        reference, family = left_of(line), self.strata.family(left_of(line).family)
        if statement.kind == "value":
            if not family.dimensions:
                yield statement
            return
        if statement.kind not in self._rules:
            self._rules[statement.kind] = rules_of(self.strata, self.source, statement.kind)
        rules = self._rules[statement.kind][family.name]
        for binding in self._bindings(line._replace(body=ZERO)):
            position = position_of(reference, binding)
            if is_inside(position, family) and (found := rules.at(position)) and found[0] is line:
                yield statement._replace(names=(family.entry_name(position),), binding=binding)

    def _flows_and_events(self, statement: Statement) -> Iterator[Statement]:
        line = self.text.line_of[statement.first.start]
        if len(line.ends) == 2 and len({end and end.name for end in line.ends}) == 1:
            raise self.source.error(
                statement.first, "a flow needs two different ends. Give them different indices."
            )
        ends = [end and (end, self.strata.family(end.family)) for end in line.ends]
        self._doubt_shifts(line)
        for binding in self._bindings(line):
            names = tuple([self._name(*end, binding) if end else "" for end in ends])
            if None in names or names[:1] == names[1:]:
                continue
            if statement.kind == "setting" and ends[0] and ends[0][1].dimensions:
                target, family = ends[0]  # an entry of an array has a symbol only on demand
                self.expand.entry(family, position_of(target, binding), target.place)
            yield statement._replace(names=cast(tuple[str, ...], names), binding=binding)

    def _doubt_shifts(self, line: Line) -> None:
        """A shift goes by position, whatever the labels are."""
        subscripts = (each for end in line.ends if end for each in end.subscripts)
        for text, index, offset in subscripts:
            if not index or not offset:
                continue
            dimension = dimension_of(self.strata, index)
            if abs(offset) >= len(dimension) > 1:
                self.doubts.append(
                    f"line {line.number} has no effect, since {text} is past the end of "
                    f"{dimension.describe()}. A shift counts strata: the next one is {index}+1."
                )
            elif dimension.name in self.strata.unlisted and not dimension.is_in_order:
                self.doubts.append(
                    f"line {line.number}: {text} follows the order of {dimension.describe()}, "
                    "whose numbers do not rise. List the labels in the 'for' line, in their order."
                )

    @staticmethod
    def _name(end: Reference, family: Family, binding: Binding) -> str | None:
        """None past the end of a dimension."""
        position = position_of(end, binding)
        return family.entry_name(position) if is_inside(position, family) else None
