"""The disease-free state and the next-generation matrix, for a batch of parameter values."""

from collections.abc import Iterable, Sequence

import numpy as np

from .._algebra.expression import Expr, fold, total
from .._algebra.flows import Flow
from .._native import core
from .._programs import MatrixFunction, right_sides, sparse_derivatives
from .._translation import Translator
from .._values import Array, Value, shape_of
from .infection import split_flows
from .polynomials import null_combinations
from .system import System, dense

Entries = dict[tuple[int, int], int]


def _origins(system: System, infected: Sequence[int]) -> dict[int, list[int]]:
    """For each infected compartment, the nearest uninfected ones that transfers lead to it from."""
    donors: dict[int, set[int]] = {}
    for source, target in system.transfers:
        donors.setdefault(target, set()).add(source)
    origins, ill = {}, set(infected)
    for index in infected:
        seen = front = {index}
        while front and front <= ill:
            front = {donor for member in front for donor in donors.get(member, ())} - seen
            seen = seen | front
        origins[index] = sorted(front - ill)
    return origins


def _parameters_in(nodes: Iterable[Expr], zero: set[int]) -> set[int]:
    """The parameters that still count when the compartments in `zero` are empty."""

    def combine(node: Expr, args: list[frozenset[int] | None]) -> frozenset[int] | None:
        if node.op == "state" and node.index in zero:
            return None
        if node.op == "product" and any(
            sign > 0 and arg is None for sign, arg in zip(node.signs, args, strict=True)
        ):
            return None
        if node.op in ("sum", "definition") and all(arg is None for arg in args):
            return None
        return frozenset([node.index] if node.op == "parameter" else ()).union(*filter(None, args))

    memo: dict[Expr, frozenset[int] | None] = {}
    return {index for node in nodes for index in fold(node, combine, memo) or ()}


class DiseaseFree:
    """Finds where the uninfected compartments settle while the infected ones are empty."""

    def __init__(self, system: System, infected: Sequence[int]):
        structure = system.structure
        self.infected = list(infected)
        self.healthy = sorted(set(range(system.size)) - set(infected))
        self.origins = _origins(system, infected)
        self._needed = _parameters_in(
            [*(flow.amount for flow in structure.flows), *structure.initial], set(infected)
        )
        with system.programs.translator() as translate:
            translate.assume_empty(infected)
            sides = right_sides(translate, structure.flows)
            rows = [sides[i] for i in self.healthy]
            entries = sparse_derivatives(
                translate, rows, [translate.state(i) for i in self.healthy]
            )
            self._entries = [row * len(rows) + column for row, column in entries]
            self._evaluator = core.Evaluator(translate.graph, [*rows, *entries.values()])

    def conserved(self, system: System) -> Array:
        """The totals that the healthy compartments keep while there is no infection."""
        sides = system.ring({index: {} for index in self.infected}).right_sides(
            system.structure.flows
        )
        return dense(null_combinations([sides[i] for i in self.healthy]), len(self.healthy))

    def start(self, initial: Array) -> Array:
        """The initial state with the infected returned, in proportion, to where they came from."""
        start = initial.copy()
        for index, origins in self.origins.items():
            if origins:
                shares = initial[..., origins].copy()
                shares[..., 0] += shares.sum(axis=-1) == 0
                start[..., origins] += (
                    initial[..., [index]] * shares / shares.sum(axis=-1, keepdims=True)
                )
            start[..., index] = 0
        return start

    def settle(self, system: System, parameters: Sequence[Value]) -> Array:
        """The states, NaN where there is none. Only parameters that matter make axes."""
        values = [
            value if k in self._needed else system.parameters[k]
            for k, value in enumerate(parameters)
        ]
        start = self.start(system.model._initial_state(values))
        shape = shape_of(values)
        totals = self.conserved(system)
        projector = np.linalg.pinv(totals) @ totals
        slots = [len(values) + index for index in self.healthy]
        state = np.zeros((*shape, system.size))
        state[..., self.healthy] = self._evaluator.settle(
            system.columns(start, values)[0], shape, slots, self._entries, projector
        )
        return state


def _right_divide(translate: Translator, f: Entries, v: Entries, size: int) -> tuple[Entries, int]:
    """F V^-1 by sparse column operations, and V's least pivot: positive if it is an M-matrix."""
    apply, zero = translate.apply, translate.zero
    # Row r of F is stored as row size + r, under V.
    columns: list[dict[int, int]] = [{} for _ in range(size)]
    rows: list[set[int]] = [set() for _ in range(size)]
    for (row, column), node in [*v.items(), *(((size + r, c), node) for (r, c), node in f.items())]:
        columns[column][row] = node
        if row < size:
            rows[row].add(column)

    def subtract(k: int, j: int, only_f: bool) -> None:
        factor = columns[j].pop(k)
        for row, node in columns[k].items():
            if row >= size or not only_f:
                columns[j][row] = apply(
                    "sub", columns[j].get(row, zero), apply("mul", factor, node)
                )
                if row < size:
                    rows[row].add(j)

    pivots = []
    for k in range(size):
        pivots.append(columns[k].pop(k, zero))
        reciprocal = apply("div", translate.one, pivots[-1])
        columns[k] = {row: apply("mul", node, reciprocal) for row, node in columns[k].items()}
        for j in sorted(j for j in rows[k] if j > k):
            subtract(k, j, only_f=False)
    for k in reversed(range(size)):
        for j in sorted(j for j in rows[k] if j < k):
            subtract(k, j, only_f=True)
    result = {(row - size, k): node for k in range(size) for row, node in columns[k].items()}
    return result, translate.combine("min", pivots)


class Generation:
    """F, V and R0 as functions of the parameters and the disease-free state."""

    def __init__(self, system: System, infected: Sequence[int], chosen: tuple[int, ...] | None):
        size = len(infected)
        self.infected = list(infected)
        self.new, self.others = split_flows(system.structure, set(infected), chosen)
        self.disease_free = DiseaseFree(system, infected)
        with system.programs.translator() as translate:
            f, v = self._slopes(translate, self.new), self._slopes(translate, self.others)
            v = {place: translate.apply("sub", translate.zero, node) for place, node in v.items()}
            # F V^-1 is zero outside the rows where infections start, so those give its eigenvalues.
            starts = {row: k for k, row in enumerate(sorted({row for row, _ in f}))}
            product, least_pivot = _right_divide(translate, f, v, size)
            small = {
                (starts[row], starts[column]): node
                for (row, column), node in product.items()
                if column in starts
            }
            self.order = order = len(starts) or 1
            # One more row holds a number that is positive if R0 is defined.
            imports = translate(total(flow.amount for flow in self.inflows(system)))
            small[order, 0] = translate.apply(
                "select", imports, translate.graph.constant(-1), least_pivot
            )
            signs = [translate.apply("<=", translate.zero, node) for node in f.values()]
            signs += [
                translate.apply("<=", node, translate.zero) for (i, j), node in v.items() if i != j
            ]
            signs += [
                translate.apply("==", node, translate.zero)
                for node in self._leaks(translate).values()
            ]
            small[order, 0] = translate.combine("mul", [small[order, 0], *signs])
            self.reduced = MatrixFunction(translate, small, (order + 1, order))
            self.f = MatrixFunction(translate, f, (size, size))
            self.v = MatrixFunction(translate, v, (size, size))

    def inflows(self, system: System) -> list[Flow]:
        infected = set(self.infected)
        return [
            flow
            for flow in system.structure.flows
            if flow.target in infected and flow.source not in infected
        ]

    def _leaks(self, translate: Translator) -> Entries:
        """How the uninfected feed the infected when there are none: not at all, if the set is
        whole."""
        sides, states = right_sides(translate, [*self.new, *self.others]), self.disease_free.healthy
        return sparse_derivatives(
            translate, [sides[i] for i in self.infected], [translate.state(i) for i in states]
        )

    def _slopes(self, translate: Translator, flows: Sequence[Flow]) -> Entries:
        sides = right_sides(translate, flows)
        return sparse_derivatives(
            translate,
            [sides[i] for i in self.infected],
            [translate.state(i) for i in self.infected],
        )
