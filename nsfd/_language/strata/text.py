"""Indexed text as it is written: its strata, and each statement with its indices."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise, takewhile
from typing import Any, NamedTuple

import numpy as np

from nsfd._base.errors import ModelError
from nsfd._expressions.expression import Expr, nodes_in
from nsfd._expressions.indexed import Reference, free_indices
from nsfd._language.dates import Dates
from nsfd._language.occasions import Occasions, split_condition
from nsfd._language.statements import DECLARATIONS, Statement, classify
from nsfd._language.strata.dimensions import Layout
from nsfd._language.strata.parser import IndexedParser
from nsfd._language.strata.rules import require_fitting_list
from nsfd._language.strata.subscripts import Loop, Written, read_loop, without_subscripts
from nsfd._language.tokens import NESTING, Source, Token, starts_loop
from nsfd._structure.strata import Line

ASSIGNED = ("value", "initial", "history", "equation")


def _written_shape(tokens: Sequence[Token]) -> list[int]:
    """Of a nested list, by its first row at each depth."""
    shape, depth = [1] * len([*takewhile(lambda token: token.kind == "[", tokens)]), 0
    deepest = len(shape)  # the first rows that are still open
    for token, after in pairwise(tokens):
        depth += NESTING.get(token.kind, 0)
        if token.kind == "]":
            deepest = min(deepest, depth)
        elif token.kind == "," and 0 < depth <= deepest and after.kind != "]":
            shape[depth - 1] += 1
    return shape


class Given(NamedTuple):
    """The arguments of `Model` that bear on how indexed text is read."""

    params: Mapping[str, Any]
    initial: Mapping[str, Any]
    strata: Mapping[str, Any] | None


class IndexedText:
    """`statements` are without their subscripts, `heads` has the tokens of each one's names, and
    `line_of` has each with its indices, by where it starts."""

    def __init__(self, source: Source, lines: list[list[Token]], given: Given, dates: Dates | None):
        self.source, self.given, self.dates = source, given, dates
        self.written: dict[int, Written] = {}
        self.occasions = Occasions(source)
        self.templates: dict[tuple[int, int], Expr] = {}
        loops, sparse, plain = [], [], []
        for tokens in lines:
            if starts_loop(tokens):
                loops.append(read_loop(source, tokens))
            elif [token.text for token in tokens[:2]] == ["sparse", ":"]:
                sparse += [token for token in tokens[2:] if token.kind != ","]
            else:
                plain.append(without_subscripts(source, tokens, self.written))
        self.statements = [classify(source, tokens) for tokens in plain]
        self.heads = [self._heads(*pair) for pair in zip(self.statements, plain, strict=True)]
        self.strata = Layout(source, loops, self._uses()).strata(given.strata, self._arrays())
        self.strata.sparse = set(map(self._sparse_name, sparse))
        self.strata.time = next((s.names[0] for s in self.statements if s.kind == "time"), "t")
        self.names = {*given.params, *(name for each in self.statements for name in each.names)}
        self._refuse_clashes_with_indices(loops)
        self.line_of = {
            statement.first.start: self._line(statement, heads)
            for statement, heads in zip(self.statements, self.heads, strict=True)
            if statement.kind not in DECLARATIONS
        }
        self.strata.lines = list(self.line_of.values())

    def _heads(self, statement: Statement, tokens: list[Token]) -> list[Token | None]:
        """The token of each of its names, with None for the outside."""
        parts = {token.start for token in (*statement.time, *statement.body)}
        if statement.kind in DECLARATIONS:
            return [token for token in statement.body if token.kind == "name"]
        is_event = statement.kind in ("pulse", "setting")
        own = [
            t for t in tokens[1 if is_event else 0 :] if t.kind == "name" and t.start not in parts
        ]
        if statement.kind in ASSIGNED:  # of dS[i]/dt, the token is dS
            token = next((t for t in own if t.start in self.written), own[0])
            if token.start in self.written:
                self.written[token.start] = self.written[token.start]._replace(
                    token=token._replace(text=statement.names[0])
                )
            return [token._replace(text=statement.names[0])]
        found = iter(own)
        return [next(found) if name else None for name in statement.names]

    def _uses(self) -> dict[str, list[Written]]:
        uses: dict[str, list[Written]] = defaultdict(list)
        for written in self.written.values():
            uses[written.token.text].append(written)
        return uses

    def _arrays(self) -> Iterator[tuple[str, Any]]:
        """All that may tell the size of a dimension."""
        yield from (*self.given.params.items(), *self.given.initial.items())
        for statement, (head, *_) in zip(self.statements, self.heads, strict=True):
            shape = _written_shape(statement.body)
            if statement.kind in ("value", "initial") and head and math.prod(shape) > 1:
                yield head.text, np.broadcast_to(0.0, shape)

    def _sparse_name(self, token: Token) -> str:
        if token.text not in self.strata.families:
            raise self.source.error(token, "'sparse:' takes names of arrays, as in 'sparse: C'.")
        return token.text

    def _refuse_clashes_with_indices(self, loops: Sequence[Loop]) -> None:
        own = {name for statement in self.statements for name in statement.names}
        for loop in loops:
            for index in {*loop.indices} & {*own, self.strata.time}:
                raise self.source.error(
                    loop.first,
                    f"'{index}' is an index, but also a name of the model or the time. Choose "
                    "another.",
                )

    def _parser(self, tokens: Sequence[Token]) -> IndexedParser:
        return IndexedParser(self.source, tokens, self.strata, self.written, self.names, self.dates)

    def template(self, tokens: Sequence[Token]) -> Expr:
        key = tokens[0].start, tokens[-1].end
        if key not in self.templates:
            self.templates[key] = self._parser(tokens).parse()
        return self.templates[key]

    def reference(self, token: Token) -> Reference:
        reference = self._parser([token]).reference(token)
        assert isinstance(reference, Reference)
        return reference

    def _line(self, statement: Statement, heads: list[Token | None]) -> Line:
        ends = tuple(head and self.reference(head) for head in heads)
        body = self.template(statement.body)
        line = Line(statement.kind, ends, body, None, statement.first.line)
        if statement.time:
            first, *others = self.occasions(statement, self.template)
            test = split_condition(statement)[1]
            line = line._replace(
                time=Expr("list", [first, *others]) if others else first,
                condition=self.template(test) if test else None,
                is_after=statement.first.text == "after",
            )
        bound = {index for end in ends if end for index in end.indices}
        if body.op == "list" and statement.kind in ("value", "initial", "history"):
            require_fitting_list(self.source, self.strata, line)
        elif bare := [end for end in ends if end and any("#" in index for index in end.indices)]:
            raise self._needs_subscripts(bare[0])
        for root in filter(None, (body, line.time, line.condition)):
            if unbound := [index for index in free_indices(root) if index not in bound]:
                raise self._unbound(root, unbound[0])
        return line

    def _needs_subscripts(self, reference: Reference) -> ModelError:
        family = self.strata.families[reference.family]
        indices = [
            next(x for x, d in self.strata.indices.items() if d is each)
            for each in family.dimensions
        ]
        return self.source.error(
            reference.place,
            f"'{family.name}' has a value for each stratum of {family.describe()}. Write "
            f"{family.name}[{','.join(indices)}] or a label or, for its total, sum({family.name}).",
        )

    def _unbound(self, root: Expr, index: str) -> ModelError:
        leaves = (node for node in nodes_in([root]) if isinstance(node, Reference))
        leaf = next(node for node in leaves if index in free_indices(node))
        if "#" in index:
            return self._needs_subscripts(leaf)
        return self.source.error(
            leaf.place,
            f"the index '{index}' of {self.strata.indices[index].name} is not bound: it is neither "
            f"on the left of this line nor in a sum. Write sum({index}, ...), or use a label.",
        )
