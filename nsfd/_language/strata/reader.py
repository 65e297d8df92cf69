"""From indexed statements to a flat structure: each line stands once for each of its strata."""

import math
from collections.abc import Container, Mapping
from itertools import islice
from typing import Any

import numpy as np

from nsfd._base.errors import ModelError
from nsfd._base.values import finite_value, single_values
from nsfd._expressions.contraction import without_contractions
from nsfd._expressions.expression import ZERO, Expr, nodes_in, signed_sum, variable
from nsfd._expressions.indexed import Label, Reference
from nsfd._expressions.terms import Expansion, Signature, Signatures, degree_of
from nsfd._language.reader import MAX_COMPARTMENTS, Reader
from nsfd._language.statements import Statement
from nsfd._language.strata.arrays import dense_values, is_constant, refuse_exceptions, sparse_values
from nsfd._language.strata.expansion import Expander
from nsfd._language.strata.instances import Instances
from nsfd._language.strata.rules import (
    Binding,
    Rules,
    item_of,
    left_of,
    rules_of,
)
from nsfd._language.strata.text import Given, IndexedText
from nsfd._language.tokens import Source, Token
from nsfd._structure.array_values import check_entries, entries_of, is_sparse, sparse_entries
from nsfd._structure.flows import Flow
from nsfd._structure.strata import Family
from nsfd._structure.structure import SHARED_SPAN, Structure

MAX_ENTRIES = 2_000_000  # of all the arrays


class StratifiedReader(Reader):
    def __init__(self, source: Source, lines: list[list[Token]], is_stored: bool, given: Given):
        super().__init__(source, [], is_stored)
        self.given, self.text = given, IndexedText(source, lines, given, self.dates)
        self.strata, self.occasions = self.text.strata, self.text.occasions
        self.statements = [line for line in self.text.statements if line.kind in ("time", "order")]
        self._flatten, self._open_up = Expansion(), Expansion(sums=True, differences=True)
        self._signature, self._degrees = Signatures(), dict[Expr, int]()
        self._written_out: dict[Expr, Expr] = {}

    def declare_time(self) -> None:
        self.statements = self.text.statements
        super().declare_time()

    def declare_compartments(self) -> tuple[str, ...]:
        """Each family is in one piece, and they come in the order of their first mention."""
        lines = self.strata.lines
        ends = (
            end
            for line in lines
            if line.kind not in ("value", "history", "setting")
            for end in line.ends
            if end
        )
        firsts = {end.family: end for end in reversed(list(ends))}
        values = {left_of(line).family: line for line in lines if line.kind == "value"}
        for end in sorted(firsts.values(), key=lambda end: end.place.start):
            family = self.strata.family(end.family)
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
        is_signed = any(statement.kind == "signed" for statement in self.text.statements)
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
            if rules and family.name not in self.strata.sparse:
                refuse_exceptions(rules, self.strata)
            self.strata.supplied.add(family.name)
            return single_values(entries_of(given, family, what, is_signed), family.name)
        if not rules and family.pattern is None:  # it is only listed in 'parameters:'
            return [math.nan] * family.count
        values = (
            dense_values(rules, self.strata)
            if rules and family.pattern is None
            else np.array([*entries.values()])
        )
        check_entries(values, family, is_signed)
        return [*values.tolist()]

    def _plain_value(self, name: str) -> float:
        if name not in self.given.params:
            return math.nan
        value = finite_value(self.given.params[name], f"the parameter '{name}'")
        if not isinstance(value, float):
            raise ModelError(
                f"'{name}' is given an array of shape {value.shape}, but has no subscripts in the "
                f"text. For strata, write them, as in {name}[{next(iter(self.strata.indices))}]. "
                "For a batch, pass the array to solve."
            )
        return value

    def unknown_names(self, given: Container[str]) -> list[str]:
        known = {*self.text.names, *self.strata.indices, *self.strata.sparse}
        used = [
            node
            for node in nodes_in(self.text.templates.values())
            if isinstance(node, Reference) and not isinstance(node, Label) and node.op != "index"
        ]
        names = (node.family for node in sorted(used, key=lambda node: node.place.start))
        return [name for name in dict.fromkeys(names) if name not in known and name.isidentifier()]

    def declare_values(self, given: Mapping[str, Any]) -> dict[str, float]:
        strata, parameters = self.strata, dict[str, float]()
        rules = rules_of(strata, self.source, "value")
        used = (
            {n.family for n in nodes_in(self.text.templates.values()) if isinstance(n, Reference)}
            if given
            else set()
        )
        supplied = [name for name in given if name in used and name not in rules]
        listed = self.listed_parameters(self.text.statements)
        for name in dict.fromkeys([*listed, *rules, *supplied, *strata.sparse]):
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
                    (lines[0].body.value or 0.0) if lines else self._plain_value(name)
                )
                self.bodies.update((name, line.body) for line in lines)
        self.expand = Expander(self.source, strata, self.symbols, list(parameters))
        self._declare_entries(rules)
        self.instances = Instances(self.text, self.expand)
        self.statements = list(self.instances)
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
        for statement in self.text.statements:
            if statement.kind == "value":
                self.strata.spans[statement.names[0]].append(
                    (statement.first.start, statement.body[-1].end)
                )

    def parse(self, tokens: list[Token], binding: Binding | None = None) -> Expr:
        self.parsed.append(self.expand(self.text.template(tokens), binding or {}))
        return self.parsed[-1]

    def flow_list(self) -> list[Flow]:
        """One that is zero by its form, as past the end of a dimension, is left out."""
        return [flow for flow in super().flow_list() if flow.amount is not ZERO]

    def right_side(self, statement: Statement) -> Expr:
        """A linear term may be a transfer, which is matched by the terms of its sums. What a
        stratum
        gives to itself in those is left out, as it is in a flow between strata."""
        side = super().right_side(statement)
        if all(node.op != "over" for node in nodes_in([self.text.template(statement.body)])):
            return side
        pieces, unmatched = [], dict[tuple[int, Signature], list[int]]()
        for sign, term in self._flatten(side):
            if degree_of(term, self._degrees) > 1:
                pieces.append((sign, term))
                continue
            for inner, part in self._open_up(without_contractions(term, self._written_out)):
                if opposite := unmatched.get((-sign * inner, self._signature(part))):
                    pieces[opposite.pop()] = 1, ZERO
                else:
                    unmatched.setdefault((sign * inner, self._signature(part)), []).append(
                        len(pieces)
                    )
                    pieces.append((sign * inner, part))
        return signed_sum(pieces)

    def history(self, statement: Statement) -> Expr:
        line, binding = self.text.line_of[statement.first.start], statement.binding or {}
        return self.expand(item_of(line, binding), binding)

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
        structure = super().structure(given)
        doubts = (*structure.doubts, *dict.fromkeys(self.instances.doubts))
        return structure._replace(strata=self.strata, doubts=doubts)
