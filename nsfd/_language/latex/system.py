"""From LaTeX to a system: its equations, and all that it says of their symbols."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from nsfd._base.errors import ModelError
from nsfd._expressions.latex import GREEK
from nsfd._language.latex.assignments import Assignment, Sorted
from nsfd._language.latex.document import blocks_in, without_primed_indices
from nsfd._language.latex.hints import as_names, hints_in, symbols_of
from nsfd._language.latex.macros import expanded
from nsfd._language.latex.roles import Roles
from nsfd._language.latex.sides import Left
from nsfd._language.latex.source import LatexError, Source, Token, spelling, two_readings
from nsfd._language.latex.statements import statements_in
from nsfd._language.latex.strata import Strata
from nsfd._language.latex.symbols import Key, Names, Symbol
from nsfd._language.latex.syntax import Parser
from nsfd._language.latex.tree import Node
from nsfd._language.latex.vocabulary import FUNCTIONS

_INITIAL = re.compile(r"\b(?:initial(?:ly)?|start(?:ing)?)\b", re.IGNORECASE)


def _split_words(items: list[Token], products: set[str]) -> list[Token]:
    tokens: list[Token] = []
    for token in items:
        if token.kind == "word" and token.text in products:
            letters = re.findall(r"\\[A-Za-z]+|\w", token.text)
            tokens += [Token(letter, token.at, 1) for letter in letters]
        elif token.items and token.text not in ("_", "^"):
            tokens.append(token._replace(items=_split_words([*token.items], products)))
        else:
            tokens.append(token)
    return tokens


def _words_in(items: list[Token]) -> set[str]:
    found = {token.text for token in items if token.kind == "word"}
    return found.union(
        *(_words_in([*x.items]) for x in items if x.text not in ("_", "^") and x.items)
    )


class System:
    """
    Attributes:
        definitions: the statements that give a name its value, whether it is needed or not.
        starts, histories: those for the compartments.
    """

    def __init__(
        self,
        source: Source,
        params: Mapping[str, Any],
        initial: list[str],
        strata: Mapping[str, Any],
    ):
        self.source, self.params, self.hints = source, params, hints_in(source.text)
        tokens = expanded(source.tokens())
        blocks = without_primed_indices([*blocks_in(as_names(tokens) if self.hints else tokens)])
        self.sorted = Sorted(statements_in(blocks, self.hints.get("names", ())))
        self.equations = self.sorted.equations
        if not self.equations:
            raise ModelError(
                "the LaTeX has no differential equation. One starts like \\frac{dS}{dt} =, "
                "\\dot{S} = or S' =. In Python, write it as a raw string, r'...'."
            )
        stated = symbols_of(self.hints.get("names", []))
        fixed = {symbol.key(): name for symbol, name in stated.items()}
        given = [name.partition("[")[0] for name in [*params, *initial]]
        self.names = Names(given, fixed)
        self.words = self._words(given) | {*self.hints.get("names", ())} & FUNCTIONS.keys()
        self._parse(fixed)
        self.time, self.order = self._time(), self._order()
        self.strata = Strata(self.sorted.ranges, strata, self._size, self._length)
        self._find_strata(fixed)
        self.definitions: dict[Key, list[Assignment]] = {}
        self.starts: list[Assignment] = []
        self.histories: list[Assignment] = []
        self.about_states: list[Assignment] = []
        self._file_values()
        self.totals: list[Assignment] = []
        self.doubts: list[str] = []
        self._read_sums()
        self.roles = Roles(
            self.equations,
            self.definitions,
            self.order,
            self.time,
            self.names,
            self.strata,
            "pi" in self.hints.get("constant", ()),
        )
        plain = [
            *(x.left.symbol for x in self.equations),
            *(x.symbol for x in self.roles.nodes if not x.label),
        ]
        self.names.reserve([*map(self.roles.key, plain)])
        for symbol in [self.time, *plain[: len(self.equations)]]:
            self.names.of(self.roles.key(symbol))
        for key in sorted(dict.fromkeys(map(self.roles.key, plain)), key=self._precedence):
            self.names.of(key)

    def _precedence(self, key: Key) -> tuple[bool, bool]:
        """Of two symbols that would get one name, an array or the plainer one keeps it."""
        return not key.rank, bool(key.upper or key.accents)

    def _words(self, given: list[str]) -> set[str]:
        """The names of several letters. With no Greek command in the text, mu is one too."""
        heads = {x.left.symbol.base for x in self.equations}
        words = (
            {name.partition("_")[0] for name in given}
            - GREEK
            - {x for x in given if re.fullmatch(r"[A-Za-z]\d+", x) and x not in self.source.text}
        )
        for each in [*self.equations, *self.sorted.values]:
            word = each.left.symbol.base
            is_product = (
                len(word) < 3 and word.isalpha() and self.sorted.is_in_prose(each.statement)
            )
            if f"[{word}]" in spelling(each.statement.tokens[:12]):
                words.add(f"[{word}]")
            elif not is_product and not (
                word not in heads and word[-1] in heads and len(word) == 2
            ):
                words.add(word)
            if len(word) > 1 and {*word} <= heads and word in words and not self._is_upright(each):
                raise LatexError(
                    each.at,
                    f"{word} can be read in two ways: as one name, or as the product "
                    f"{'*'.join(word)}. Write the name as \\mathrm{{{word}}} or with a subscript.",
                )
            if len(word) > 1 and self._is_upright(each) and {*word} <= heads:
                words.discard(word)
        words = {word for word in words if len(word) > 1 and word[0] != "\\"}
        if not re.search("|".join(rf"\\{name}" for name in GREEK), self.source.text):
            words |= {r"\mu", r"\nu", r"\xi", r"\pi"} - (
                {r"\mu", r"\nu"} if "u" in heads else set()
            )
            words -= {r"\xi", r"\pi"} if "i" in heads else set()
        return words

    def _is_upright(self, each: Assignment) -> bool:
        return each.left.symbol.base in _words_in(each.statement.tokens[:3])

    def _parse(self, fixed: Mapping[Key, str]) -> None:
        """OCR sets products such as SI upright, as if they were words."""
        assignments = [*self.equations, *self.sorted.values]
        heads = {x.left.symbol.base for x in self.equations}
        names = {x.left.symbol.base for x in assignments} | {key.base for key in fixed} | self.words
        letters = heads | {x.left.symbol.base for x in self.sorted.values} | self.names.given
        products = {
            word
            for each in assignments
            for side in each.sides
            for word in _words_in(side) - names
            if re.fullmatch(r"(?:\\[A-Za-z]+ ?|[a-z]){0,2}[A-Z]{0,3}", word)
            and (word[-1] in heads or (word[1:] and {*word} <= letters))
            and word[-1].isupper()
        }
        for each in assignments:
            each.sides = [_split_words(side, products) for side in each.sides]
            each.parse(self.words)
        for each in self.equations:
            if each.error:
                raise each.error

    def _time(self) -> Symbol:
        named = [x for x in self.equations if x.left.time]
        for each in named:
            if each.left.time != named[0].left.time:
                raise LatexError(
                    each.at,
                    f"this derivative is by {each.left.time}, and an earlier one by "
                    f"{named[0].left.time}. Pass one system, with one time.",
                )
        return (named[0].left.time if named else None) or Symbol("t")

    def _order(self) -> Node | None:
        first = self.equations[0]
        for each in self.equations:
            if spelling(each.left.order) != spelling(first.left.order):
                raise LatexError(each.at, "the derivatives have different orders. Give them one.")
        return Parser(first.left.order, first.at, self.words).whole() if first.left.order else None

    def _find_strata(self, fixed: Mapping[Key, str]) -> None:
        values = [x for x in self.sorted.values if x.at not in self.sorted.range_statements]
        trees = [tree for x in [*self.equations, *values] for tree in x.trees]
        heads = [x.left.symbol for x in self.equations]
        self.strata.find(heads, [x.left.symbol for x in values], trees)
        for key in self.strata.families:
            if name := fixed.get(key._replace(rank=0)):
                self.names.fix(key, name)

    def _size(self, bound: str) -> int | None:
        """The value of a name, such as n, that counts strata."""
        name = re.sub("[{}]", "", bound)
        stated = [
            x.trees[0].text for x in self.sorted.values if x.trees and str(x.left.symbol) == bound
        ]
        value = self.params.get(
            name, next((int(x) for x in stated if x.isdecimal() and len(x) < 10), None)
        )
        is_count = (
            isinstance(value, int | float | np.integer) and 1 <= value < math.inf and not value % 1
        )
        return int(value) if is_count else None

    def _length(self, key: Key) -> int | None:
        """Of the last axis of a given array."""
        value = self.params.get(key.name())
        while isinstance(value, list | tuple) and value and np.ndim(value[0]):
            value = value[0]
        shape = getattr(
            value, "shape", (len(value),) if isinstance(value, list | tuple | dict) else ()
        )
        return int(shape[-1]) if shape else None

    def _file_values(self) -> None:
        states = {self.strata.place(x.left.symbol)[0] for x in self.equations}
        at_start = {
            x.statement.row for x in self.sorted.values if spelling(x.statement.tokens[:4]) == "t=0"
        }
        for each in self.sorted.values:
            left, statement = each.left, each.statement
            key = self.strata.place(left.symbol)[0]
            if left.symbol == self.time or str(left.symbol) in self.strata.dimensions:
                continue
            if key not in states:
                if left.kind != "initial":
                    self.definitions.setdefault(key, []).append(each)
            elif left.kind == "initial" or each.remark == "t=0":
                self.starts.append(each)
            elif each.is_history:
                self.histories.append(each)
            elif (
                each.trees
                and each.trees[-1].kind == "number"
                and (
                    _INITIAL.search(statement.before)
                    or any(0 <= statement.row - row < 9 for row in at_start)
                )
            ):
                self.starts.append(each)
            else:
                self.about_states.append(each)

    def _define_as_rest(self, symbol: Symbol, total: Node, each: Assignment) -> None:
        """Solve a sum for one of its terms."""
        others = [x for x in each.trees[0].args if x.symbol != symbol]
        rest = Node("sum", each.at, [total, *others], signs=["+", *"-" * len(others)])
        solved = Assignment(Left("value", symbol), [], each.statement, trees=[rest])
        self.definitions[symbol.key()] = [solved]

    def _has_its_rest(self, total: Assignment) -> bool:
        """Beside R = N - S - I, the sum N = S + I + R says nothing more."""
        return any(
            tree.kind == "sum" and tree.args[0].symbol == total.left.symbol and "-" in tree.signs
            for term in total.trees[0].args
            for each in self.definitions.get(term.symbol.key(), ())
            for tree in each.trees
        )

    def _read_sums(self) -> None:
        """Equalities such as S + I + R = 1, and those with a compartment on the left."""
        heads = {x.left.symbol for x in self.equations}
        used = {x.symbol for each in self.equations for tree in each.trees for x in tree.walk()}

        def lacking(tree: Node) -> list[Symbol] | None:
            """The terms of a sum of compartments that have no equation or value."""
            if tree.kind != "sum" or "-" in tree.signs or any(x.kind != "name" for x in tree.args):
                return None
            others = [x.symbol for x in tree.args if x.symbol not in heads]
            if len(others) == len(tree.args):
                return None
            return [x for x in others if x.key() not in self.definitions]

        for each in self.about_states:
            if each.trees and lacking(each.trees[0]) == [] and not self.strata.dimensions:
                if all(x.symbol in heads for x in each.trees[0].args):
                    self.totals += (
                        [] if each.left.symbol in [x.left.symbol for x in self.totals] else [each]
                    )
            elif self.sorted.is_in_system(each.statement) and not (
                each.trees and lacking(each.trees[0])
            ):
                raise LatexError(
                    each.at,
                    f"{each.left.symbol} has a differential equation, and this formula too. Keep "
                    f"one. An initial value is written {each.left.symbol}(0).",
                )
        for statement, chain in self.sorted.identities:
            each = Assignment(Left("value", self.time), chain, statement)
            each.parse(self.words)
            missing = lacking(each.trees[0]) if each.trees else None
            if missing and not missing[1:] and missing[0] in used:
                self._define_as_rest(missing[0], each.trees[-1], each)
            elif missing is None and not re.search(r"\(0\)|dt", spelling(chain[0][:60])):
                if self.sorted.is_in_system(statement):
                    raise LatexError(
                        each.at,
                        "this is neither a differential equation nor a definition. Solve it for "
                        "one name, or leave it out.",
                    )
                is_equilibrium = "^{*}" in spelling(statement.tokens[:99])
                if statement.style == "display" and each.trees and not is_equilibrium:
                    self.doubts.append(
                        f"line {self.source.line_of(each.at)}: this is neither a differential "
                        "equation nor a definition, so it is not part of the model."
                    )
        for key, (first, *_) in [*self.definitions.items()]:
            missing = lacking(first.trees[0]) if first.trees else None
            if missing == [] and self._has_its_rest(first):
                first.trees = first.trees[1:]
                if not first.trees:
                    self.definitions[key].remove(first)
                if not self.definitions[key]:
                    del self.definitions[key]
            if not missing or missing[0].base != "R" or self.names.is_given(missing[0].key()):
                continue
            if self.names.is_given(key) and not missing[1:]:
                del self.definitions[key]
                total = Node("name", first.at, symbol=first.left.symbol)
                if missing[0] in used:
                    self._define_as_rest(missing[0], total, first)
            elif missing[0] in used or first.left.symbol in used:
                what = f"{missing[0]}, which has no equation,"
                readings = "a constant", f"a compartment, the rest of {key.name()}"
                cure = "Add its equation, or write it as R = N - S - I, or give it in params=."
                raise two_readings(first.at, what, *readings, cure)
