"""From expressions to nodes of the C graph."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from nsfd._base.errors import ModelError
from nsfd._base.native import core
from nsfd._expressions.contraction import Block, Row
from nsfd._expressions.expression import TIME, Expr, fold, is_start, nodes_in
from nsfd._expressions.hybrid import DURING_A_RUN
from nsfd._expressions.operators import OPERATORS, TABLES, table_parts
from nsfd._expressions.tables import Column
from nsfd._language.expansions import expanded, is_derived
from nsfd._structure.structure import Structure

# Stands for the infinite rate of a flow such as sqrt(S) at S = 0, with room to be multiplied.
_STEEPEST_RATE = 1e100
# What an empty population counts as when a per-capita rate is divided by it.
_LEAST_POPULATION = 1e-200
_LONGEST_CHAIN = 8
_DIVISIONS_TO_SHARE = 3  # from here one reciprocal and the products cost less


def _level(node: Expr) -> int:
    """0 for a constant, 1 with parameters, 2 with time and 3 with the state."""
    return 3 if node.has_state else min(node.uses, TIME)


class Translator:
    """A share of an empty population, such as I/N at N = 0, is 0."""

    def __init__(self, structure: Structure, extra_parameters: int = 0):
        self.structure = structure
        self._first_state = len(structure.parameters) + extra_parameters
        self.graph = core.Graph(self._first_state, len(structure.compartments))
        self.apply = self.graph.apply
        self.zero, self.one = self.graph.constant(0), self.graph.constant(1)
        self._memo: dict[Expr, int] = {}
        self._rates: dict[Expr, int] = {}
        self._products: dict[tuple[Block, Expr, bool], list[int]] = {}

    def __call__(self, root: Expr) -> int:
        return fold(root, self._node, self._memo)

    def rate(self, root: Expr) -> int:
        """A per-capita rate. With S cancelled, I*S/N is I/N, which must stay finite at N = 0."""
        amounts, self._memo = self._memo, self._rates
        try:
            return self(root)
        finally:
            self._memo = amounts

    def state(self, index: int) -> int:
        return self.graph.input(self._first_state + index)

    def assume_empty(self, compartments: Iterable[int]) -> None:
        """Put 0 for these compartments. Call it before anything is translated."""
        for index in compartments:
            self._memo[self.structure.symbols[self.structure.compartments[index]]] = self.zero

    def displace(self, index: int, step: int) -> None:
        """Add this node to a compartment. Call it before anything is translated."""
        symbol = self.structure.symbols[self.structure.compartments[index]]
        self._memo[symbol] = self.apply("add", self.state(index), step)

    def combine(self, operation: str, nodes: Sequence[int]) -> int:
        """A chain, which fuses well; or for many a tree, which is shallow and rounds less."""
        while len(nodes) > _LONGEST_CHAIN:
            nodes = [self.combine(operation, nodes[k : k + 4]) for k in range(0, len(nodes), 4)]
        result = nodes[0] if nodes else self.one if operation == "mul" else self.zero
        for node in nodes[1:]:
            result = self.apply(operation, result, node)
        return result

    def _side(self, operation: str, node: Expr, args: list[int], sign: int) -> int:
        """The arguments of one sign. Slow ones are combined first, so that they are hoisted."""
        chosen = [k for k in range(len(args)) if node.signs[k] == sign]
        chosen.sort(key=lambda k: _level(node.args[k]))
        return self.combine(operation, [args[k] for k in chosen])

    @cached_property
    def _divisions(self) -> Counter[Expr]:
        """How many products in the per-capita rates divide by each node."""
        nodes = nodes_in(filter(None, self.structure.rates))
        products = (node for node in nodes if node.op == "product")
        return Counter(arg for node in products for sign, arg in node.signed_args() if sign < 0)

    def _product(self, node: Expr, args: list[int]) -> int:
        top, bottom = (self._side("mul", node, args, sign) for sign in (1, -1))
        divisors = [arg for sign, arg in node.signed_args() if sign < 0]
        lows = [self.structure.signs.range_of(arg)[0] for arg in divisors if arg.has_state]
        if min(lows, default=1) > 0:
            return self.apply("div", top, bottom)
        if self._memo is self._rates:
            least = self.graph.constant(_LEAST_POPULATION)
            bottom = self.apply("nonzero", bottom, least)
            if len(divisors) == 1 and self._divisions[divisors[0]] >= _DIVISIONS_TO_SHARE:
                return self.apply("mul", top, self.apply("div", self.one, bottom))
            return self.apply("div", top, bottom)
        return self.apply("safe_div", top, bottom)

    def _per_capita(self, amount: int, source: int) -> int:
        """amount/source; at an empty source its limit, the derivative (l'Hopital)."""
        apply, steepest = self.apply, self.graph.constant(_STEEPEST_RATE)
        (derivative,) = self.graph.differentiate([amount], source)
        limit = apply("select", amount, apply("mul", amount, steepest), derivative)
        quotient = apply("min", apply("div", amount, source), steepest)
        return apply("select", source, quotient, apply("lowest", steepest, limit))

    def _gather(self, index: int, options: Sequence[Expr]) -> int:
        values = [option.value for option in options if option.value is not None]
        if len(values) == len(options):
            return self.apply("gather", index, self.graph.table(values))
        result = self._memo[options[0]]
        for k, option in enumerate(options[1:], 1):
            reached = self.apply("<=", self.graph.constant(k), index)
            result = self.apply("select", reached, self._memo[option], result)
        return result

    def _searchsorted(self, x: int, knots: Sequence[Expr]) -> int:
        """How many knots are at or before x."""
        if isinstance(knots[0], Column):
            return self.apply("searchsorted", x, self.graph.table(knots[0].numbers))
        values = [knot.value for knot in knots if knot.value is not None]
        if len(values) == len(knots):
            return self.apply("searchsorted", x, self.graph.table(values))
        return self.combine("add", [self.apply("<=", self._memo[knot], x) for knot in knots])

    def _beside(self, interval: int, entries: Sequence[Expr], is_after: bool) -> int:
        """The entry at the start of an interval or at its end. Outside, it is the nearest."""
        if not isinstance(column := entries[0], Column):
            padded = [*entries, entries[-1]] if is_after else [entries[0], *entries]
            return self._gather(interval, padded)
        numbers = np.pad(column.numbers, (0, 1) if is_after else (1, 0), mode="edge")
        return self.apply("gather", interval, self.graph.table(numbers))

    def _table(self, node: Expr) -> int:
        apply = self.apply
        x, knots, values = table_parts(node.args)
        interval = self._searchsorted(self._memo[x], knots)
        result = self._beside(interval, values, is_after=False)
        if node.op == "interp":
            start, end = (self._beside(interval, knots, is_after) for is_after in (False, True))
            width = apply("sub", end, start)
            weight = apply(
                "select", width, apply("div", apply("sub", self._memo[x], start), width), self.zero
            )
            after = apply("mul", weight, self._beside(interval, values, is_after=True))
            result = apply("add", apply("mul", apply("sub", self.one, weight), result), after)
        # Knots that are parameters can be put out of order, which must not pass for a value.
        ordered = self.combine(
            "mul", [apply("<=", self._memo[a], self._memo[b]) for a, b in pairwise(knots)]
        )
        return apply("select", ordered, result, self.graph.constant(float("nan")))

    def _dot(self, row: Expr, vector: Expr) -> int:
        """All the rows of a block are one product."""
        assert isinstance(row, Row)
        key = row.block, vector, self._memo is self._rates
        if key not in self._products:
            self._products[key] = self._contract(
                row.block, [self._memo[arg] for arg in vector.args]
            )
        return self._products[key][row.row]

    def _contract(self, block: Block, vector: Sequence[int]) -> list[int]:
        return self.graph.contract(block, vector)

    def _during_a_run(self, node: Expr) -> int:
        """Outside a run, a held parameter has its starting value, and there is no past."""
        if node.op == "held":
            return self(self.structure.hybrid.held[node.index])
        raise ModelError(
            f"the model has {self.structure.hybrid.feature()}, so its rates depend on its past, "
            "which one state does not give. Solve it, or use a chain of stages in its place."
        )

    def _node(self, node: Expr, args: list[int]) -> int:
        op, apply = node.op, self.apply
        if node.value is not None:
            return self.graph.constant(node.value)
        if op in ("row", "vector", "column"):
            return self.zero
        if op in DURING_A_RUN:
            return self._during_a_run(node)
        if op == "dot":
            return self._dot(*node.args)
        if op == "parameter":
            return self.graph.input(node.index)
        if op in ("state", "time"):
            return self.state(node.index if op == "state" else len(self.structure.compartments))
        if is_start(node):
            given = self.state(node.index)  # NaN where a run is given none
            return apply("select", apply("==", given, given), given, args[0])
        if is_derived(node):
            return self(expanded(node, to_compute=True))
        if op == "definition":
            return args[0]
        if op == "sum":
            return apply("sub", *(self._side("add", node, args, sign) for sign in (1, -1)))
        if op == "product":
            return self._product(node, args)
        if op == "per":
            return self._per_capita(*args)
        if op == "power" and node.index >= 0:
            return apply("min", apply("pow", *args), self.graph.constant(_STEEPEST_RATE))
        if op in TABLES:
            return self._table(node)
        if op in ("and", "or"):
            return self.combine(
                "mul" if op == "and" else "max", [apply("!=", arg, self.zero) for arg in args]
            )
        if op == "not":
            return apply("==", args[0], self.zero)
        if op in (">", ">="):
            return apply(op.replace(">", "<"), args[1], args[0])
        row = OPERATORS[op]
        if row.arity[0] < row.arity[1]:
            return self.combine(row.opcode, args)
        return apply(row.opcode, *args)
