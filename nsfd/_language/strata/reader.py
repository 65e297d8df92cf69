"""From indexed statements to a flat structure: each line stands once for each of its strata."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, pairwise, takewhile
from typing import Any, NamedTuple

import numpy as np

from nsfd._base.errors import ModelError
from nsfd._base.values import single_value, single_values
from nsfd._expressions.contraction import without_contractions
from nsfd._expressions.expression import ZERO, Expr, factors_of, nodes_in, signed_sum, variable
from nsfd._expressions.indexed import Reference, free_indices
from nsfd._expressions.terms import Expansion, degree_of
from nsfd._language.reader import MAX_COMPARTMENTS, Reader
from nsfd._language.statements import DECLARATIONS, Statement, split_condition
from nsfd._language.strata.arrays import dense_values, is_constant, sparse_values
from nsfd._language.strata.dimensions import Layout
from nsfd._language.strata.expansion import Expander, is_inside, position_of
from nsfd._language.strata.parser import IndexedParser, dimension_of
from nsfd._language.strata.rules import Binding, Rules, left_of, require_fitting_list, rules_of
from nsfd._language.strata.subscripts import Loop, Written, read_loop, without_subscripts
from nsfd._language.tokens import NESTING, Source, Token, starts_loop
from nsfd._structure.array_values import check_entries, entries_of, is_sparse, sparse_entries
from nsfd._structure.flows import Flow
from nsfd._structure.strata import Family, Line, Position
from nsfd._structure.structure import SHARED_SPAN, Structure

MAX_ENTRIES = 2_000_000  # of all the arrays
MAX_INSTANCES = 500_000  # of all the flows and events
_ASSIGNED = ("value", "initial", "equation")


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


class StratifiedReader(Reader):
    def __init__(self, source: Source, lines: list[list[Token]], is_stored: bool, given: Given):
        self.given, self.written = given, dict[int, Written]()
        loops = [read_loop(source, tokens) for tokens in lines if starts_loop(tokens)]
        plain = [without_subscripts(source, t, self.written) for t in lines if not starts_loop(t)]
        sparse = [t for t in plain if [x.text for x in t[:2]] == ["sparse", ":"]]
        plain = [tokens for tokens in plain if tokens not in sparse]
        super().__init__(source, plain, is_stored)
        self.heads = [self._heads(*pair) for pair in zip(self.statements, plain, strict=True)]
        self.strata = Layout(source, loops, self._uses()).strata(given.strata, self._arrays())
        self.strata.sparse = {self._sparse_name(t) for tokens in sparse for t in tokens[2::2]}
        self.names = {*given.params, *(name for s in self.statements for name in s.names)}
        self._templates: dict[tuple[int, int], Expr] = {}
        self._rules: dict[str, dict[str, Rules]] = {}  # by kind and name
        self._flatten, self._written, self._degrees = (
            Expansion(),
            dict[Expr, Expr](),
            dict[Expr, int](),
        )
        self.count = 0  # of the statements for single strata
        self.originals = list(zip(self.statements, self.heads, strict=True))
        self._refuse_clashes_with_indices(loops)
        self.line_of = {
            s.first.start: self._line(s, heads)
            for s, heads in self.originals
            if s.kind not in DECLARATIONS
        }
        self.strata.lines = list(self.line_of.values())
        self.statements = self.of_kind("time", "order")

    # The statements as they are written.

    def _heads(self, statement: Statement, tokens: list[Token]) -> list[Token | None]:
        """The token of each of its names, with None for the outside."""
        parts = {token.start for token in (*statement.time, *statement.body)}
        if statement.kind in DECLARATIONS:
            return [token for token in statement.body if token.kind == "name"]
        is_event = statement.kind in ("pulse", "setting")
        own = [
            t for t in tokens[1 if is_event else 0 :] if t.kind == "name" and t.start not in parts
        ]
        if statement.kind in _ASSIGNED:  # of dS[i]/dt, the token is dS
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
        time = next((s.names[0] for s in self.of_kind("time")), "t")
        for loop in loops:
            for index in {*loop.indices} & {*own, time}:
                raise self.source.error(
                    loop.first,
                    f"'{index}' is an index, but also a name of the model or the time. Choose "
                    "another.",
                )

    def _parser(self, tokens: Sequence[Token]) -> IndexedParser:
        return IndexedParser(self.source, tokens, self.strata, self.written, self.names, self.dates)

    def _template(self, tokens: Sequence[Token]) -> Expr:
        key = tokens[0].start, tokens[-1].end
        if key not in self._templates:
            self._templates[key] = self._parser(tokens).parse()
        return self._templates[key]

    def _reference(self, token: Token) -> Reference:
        reference = self._parser([token]).reference(token)
        assert isinstance(reference, Reference)
        return reference

    def _line(self, statement: Statement, heads: list[Token | None]) -> Line:
        ends = tuple(head and self._reference(head) for head in heads)
        body = self._template(statement.body)
        times = [self._template(part) for part in split_condition(statement.time) if part]
        line = Line(statement.kind, ends, body, times[0] if times else None, statement.first.line)
        bound = {index for end in ends if end for index in end.indices}
        if body.op == "list" and statement.kind in ("value", "initial"):
            require_fitting_list(self.source, self.strata, line)
        elif bare := [end for end in ends if end and any("#" in index for index in end.indices)]:
            raise self._needs_subscripts(bare[0])
        for root in (body, *times):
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

    # The statements for each stratum.

    def _family(self, reference: Reference) -> Family:
        return self.strata.families.get(reference.family) or Family(reference.family, ())

    def declare_time(self) -> None:
        self.statements = [statement for statement, _ in self.originals]
        super().declare_time()

    def declare_compartments(self) -> tuple[str, ...]:
        """Each family is in one piece, and they come in the order of their first mention."""
        lines = self.strata.lines
        ends = (
            end
            for line in lines
            if line.kind not in ("value", "setting")
            for end in line.ends
            if end
        )
        firsts = {end.family: end for end in reversed(list(ends))}
        values = {left_of(line).family: line for line in lines if line.kind == "value"}
        for end in sorted(firsts.values(), key=lambda end: end.place.start):
            family = self._family(end)
            if clash := values.get(family.name):
                raise self.source.error(
                    left_of(clash).place,
                    f"'{family.name}' is a compartment (line {end.place.line}), so it cannot also "
                    f"be defined. For its initial value, write {left_of(clash).name}(0) = ...",
                )
            family.kind, family.first = "compartment", len(self.symbols)
            if family.first + family.count > MAX_COMPARTMENTS:
                raise self.source.error(
                    end.place,
                    f"with the {family.count:,} of '{family.name}', over "
                    f"{family.describe() or 'no strata'}, the model has more than "
                    f"{MAX_COMPARTMENTS:,} compartments, the limit.",
                )
            for index, name in enumerate(family.entry_names(), family.first):
                self.symbols[name] = variable("state", name, index)
        self.statements = []
        return super().declare_compartments()

    def _array_values(self, family: Family, rules: Rules | None) -> list[float]:
        what, given = f"the array '{family.name}'", self.given.params.get(family.name)
        is_signed = any(statement.kind == "signed" for statement, _ in self.originals)
        if is_sparse(given) or family.name in self.strata.sparse:
            if is_sparse(given):
                entries = sparse_entries(given, family, what)
            else:
                entries = sparse_values(rules) if rules else {}
            family.pattern = {position: k for k, position in enumerate(entries)}
        if family.first + family.count > MAX_ENTRIES:
            raise ModelError(
                f"with the {family.count:,} of '{family.name}', over {family.describe()}, the "
                f"arrays have more than {MAX_ENTRIES:,} entries, the limit. Pass a sparse matrix."
            )
        if family.name in self.given.params:
            self.strata.supplied.add(family.name)
            return single_values(entries_of(given, family, what, is_signed), family.name)
        assert rules or family.pattern is not None
        values = (
            dense_values(rules, self.strata)
            if rules and family.pattern is None
            else np.array([*entries.values()])
        )
        check_entries(values, family, is_signed)
        return [*values.tolist()]

    def declare_values(self, given: Mapping[str, Any]) -> dict[str, float]:
        strata, parameters = self.strata, dict[str, float]()
        rules = rules_of(strata, self.source, "value")
        used = (
            {n.family for n in nodes_in(self._templates.values()) if isinstance(n, Reference)}
            if given
            else set()
        )
        supplied = [name for name in given if name in used and name not in rules]
        for name in dict.fromkeys([*rules, *supplied, *strata.sparse]):
            family, lines = strata.families.get(name), rules[name].lines if name in rules else []
            is_shifted = any(
                s.index_name and s.offset for line in lines for s in left_of(line).subscripts
            )
            if is_shifted or not all(is_constant(line.body) for line in lines):
                continue
            if (
                name in self.symbols
                or name in strata.indices
                or (family and family.kind == "compartment")
            ):
                continue
            if family:
                family.kind, family.first = "parameter", len(parameters)
                values = self._array_values(family, rules.get(name))
                parameters.update(zip(family.entry_names(), values, strict=True))
            else:
                self.symbols[name] = variable("parameter", name, len(parameters))
                parameters[name] = (
                    (lines[0].body.value or 0.0) if lines else single_value(given[name], name)
                )
                self.bodies.update((name, line.body) for line in lines)
        self.expand = Expander(self.source, strata, self.symbols, list(parameters))
        self._declare_entries(rules)
        self.statements = [each for pair in self.originals for each in self._instances(*pair)]
        self.unique = {}
        self.refuse_duplicates()
        self.refuse_two_forms()
        return parameters

    def _declare_entries(self, rules: Mapping[str, Rules]) -> None:
        """Those of a square array wait until they are needed, as a sum may do without them."""
        for name, own in rules.items():
            family = own.family
            is_square = len(set(family.dimensions)) < len(family.dimensions)
            for position in islice(family.positions(), 1 if is_square else None):
                if not family.dimensions or family.kind == "parameter" or own.at(position):
                    self.expand.entry(family, position, left_of(own.lines[0]).place)
            self.strata.spans[name] = []
        for statement, _ in self.originals:
            if statement.kind == "value":
                self.strata.spans[statement.names[0]].append(
                    (statement.first.start, statement.body[-1].end)
                )

    def _bindings(self, line: Line) -> Iterator[Binding]:
        """Each way to place the indices of its ends. With a sparse factor, only within its
        pattern."""
        indices = [*dict.fromkeys(index for end in line.ends if end for index in end.indices)]
        fixed, choices = list[str](), list[Position]([()])
        for sign, factor in factors_of(line.body) if line.kind != "setting" else ():
            if (
                sign > 0
                and isinstance(factor, Reference)
                and (pattern := self._family(factor).pattern) is not None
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
        for reference in (self._reference(head) for head in heads if head):
            family = self._family(reference)
            for binding in self._bindings(Line("setting", (reference,), ZERO, None, 0)):
                if is_inside(position := position_of(reference, binding), family):
                    yield family.entry_name(position)

    def _instances(self, statement: Statement, heads: list[Token | None]) -> Iterator[Statement]:
        if statement.kind in ("infected", "signed"):
            yield statement._replace(names=tuple(self._declared(heads)))
        elif statement.kind in DECLARATIONS:
            yield statement
        elif statement.kind in _ASSIGNED:
            yield from self._assignments(statement)
        else:
            yield from self._flows_and_events(statement)

    def _assignments(self, statement: Statement) -> Iterator[Statement]:
        line = self.line_of[statement.first.start]
        reference, family = left_of(line), self._family(left_of(line))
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
        line = self.line_of[statement.first.start]
        ends = [end and (end, self._family(end)) for end in line.ends]
        is_vacant = True
        for binding in self._bindings(line):
            places = [end and (end[1], position_of(end[0], binding)) for end in ends]
            if not all(is_inside(place[1], place[0]) for place in places if place):
                continue
            names = tuple(place[0].entry_name(place[1]) if place else "" for place in places)
            if (
                statement.kind == "setting"
                and places[0]
                and places[0][0].kind != "compartment"
                and places[0][0].dimensions
            ):
                self.expand.entry(*places[0], statement.first)
            if statement.kind == "setting" or names[0] != names[1]:
                is_vacant = False
                yield statement._replace(names=names, binding=binding)
        if (
            is_vacant
            and len(line.ends) == 2
            and all(line.ends)
            and len({e.name for e in line.ends if e}) == 1
        ):
            raise self.source.error(
                statement.first, "a flow needs two different ends. Give them different indices."
            )

    # What the plain reader asks for.

    def parse(self, tokens: list[Token], binding: Binding | None = None) -> Expr:
        self.parsed.append(self.expand(self._template(tokens), binding or {}))
        return self.parsed[-1]

    def flow_list(self) -> list[Flow]:
        """One that is zero by its form, as past the end of a dimension, is left out."""
        return [flow for flow in super().flow_list() if flow.amount is not ZERO]

    def right_side(self, statement: Statement) -> Expr:
        """A linear term may be a transfer, which is matched by the terms of its sums."""
        side = super().right_side(statement)
        pieces = self._flatten(side)
        written = [
            (
                sign,
                without_contractions(term, self._written)
                if degree_of(term, self._degrees) < 2
                else term,
            )
            for sign, term in pieces
        ]
        return side if written == pieces else signed_sum(written)

    def initial_values(self) -> dict[str, Expr]:
        self.expand.starts = rules_of(self.strata, self.source, "initial")
        values = {}
        for rules in self.expand.starts.values():
            family, place = rules.family, left_of(rules.lines[0]).place
            for position in family.positions():
                value = values[family.entry_name(position)] = self.expand.start(
                    family, position, place
                )
                self.parsed.append(value)
                self.require_constant(value, place, "an initial value")
        self.expand.starts = None
        return values

    def spans(self) -> dict[tuple[str, str], tuple[int, int]]:
        shared = (label for label, statement in self.unique.items() if statement.binding)
        return super().spans() | dict.fromkeys(shared, SHARED_SPAN)

    def structure(self, given: Mapping[str, Any]) -> Structure:
        return super().structure(given)._replace(strata=self.strata)
