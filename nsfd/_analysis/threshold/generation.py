"""The next-generation matrix, for a batch of parameter values."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from nsfd._analysis.common.ode_system import System
from nsfd._analysis.common.perron import Sparse, m_matrix_factors, perron_root
from nsfd._analysis.common.tangents import Tangent
from nsfd._analysis.threshold.disease_free import DiseaseFree
from nsfd._analysis.threshold.infection import InfectedSet, split_flows
from nsfd._base.native import core
from nsfd._base.values import Array
from nsfd._compile.programs import MatrixFunction, right_sides, sparse_derivatives
from nsfd._compile.translation import Translator
from nsfd._expressions.expression import total
from nsfd._solver.switches import switches_of
from nsfd._structure.flows import Flow

Entries = dict[tuple[int, int], int]
_PIVOT_ROUNDING = 1e-14  # relative to the diagonal entry that it started as


def _reduced_product(
    translate: Translator, f: Entries, v: Entries, size: int, starts: Mapping[int, int]
) -> tuple[Entries, int]:
    """F V^-1 in the rows and columns that `starts` renumbers, and V's least pivot, which is
    positive if it is an M-matrix.

    With E those columns of the identity, the product is the Schur complement of V in
    (V, -E; E^T F, 0). It is eliminated by columns, which is by the rows of its transpose.
    """
    minus_one = translate.graph.constant(-1)
    entries = [(row, column, node) for (row, column), node in v.items()]
    entries += [(size + starts[row], column, node) for (row, column), node in f.items()]
    entries += [(row, size + k, minus_one) for row, k in starts.items()]
    transpose, pivots = translate.graph.schur_complement([(j, i, n) for i, j, n in entries], size)
    product = {(row, column): node for (column, row), node in transpose.items()}
    # Round a cycle with no exit the last pivot is 0, but for the rounding of its subtractions.
    rounding = translate.graph.constant(_PIVOT_ROUNDING)
    for k, pivot in enumerate(pivots):
        if pivot != (diagonal := v.get((k, k), translate.zero)):
            pivots[k] = translate.apply("sub", pivot, translate.apply("mul", rounding, diagonal))
    return product, translate.combine("min", pivots)


def is_finite(f: Sparse, v: Sparse) -> bool:
    """This and `has_signs` take dense matrices too."""
    return bool(np.isfinite(abs(f).sum() + abs(v).sum()))


def has_signs(f: Sparse, v: Sparse) -> bool:
    """Whether F is non-negative, and V is positive only on its diagonal."""
    return bool(f.min() >= 0 and (v > 0).sum() == (v.diagonal() > 0).sum())


class Generation:
    """F, V and R0 as functions of the parameters and the disease-free state.

    For a large system F and V are sparse, and are worked out for one member at a time. It has no
    `reduced`, `f`, `v` or `is_sound`. The last is 1 if F and V have their signs, and if nothing
    but the infected feeds the infected.
    """

    def __init__(
        self, system: System, infected: InfectedSet, chosen: Collection[tuple[int, int]] | None
    ):
        self.infected_set, self.infected = infected, list(infected.indices)
        self.new, self.others, self.arrows = split_flows(system.structure, infected, chosen)
        self.disease_free = DiseaseFree(system, infected)
        self.order = 0
        self._tangents: list[Tangent] = []
        if not system.is_large:
            self._compile(system)

    def _compile(self, system: System) -> None:
        size = len(self.infected)
        with system.programs.translator() as translate:
            f, v = self._jacobian(translate, self.new), self._jacobian(translate, self.others)
            v = {place: translate.apply("sub", translate.zero, node) for place, node in v.items()}
            # F V^-1 is zero outside the rows where infections start, so those give its eigenvalues.
            starts = {row: k for k, row in enumerate(sorted({row for row, _ in f}))}
            small, least_pivot = _reduced_product(translate, f, v, size, starts)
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
            signs.append(translate.apply("==", imports, translate.zero))
            self.is_sound = core.Evaluator(translate.graph, [translate.combine("mul", signs)])
            self.reduced = MatrixFunction(translate, small, (order + 1, order))
            self.f = MatrixFunction(translate, f, (size, size))
            self.v = MatrixFunction(translate, v, (size, size))

    def tangents(self, system: System) -> list[Tangent]:
        """The products with F and with -V."""
        self._tangents = self._tangents or [
            Tangent(system, flows, self.infected, self.infected)
            for flows in (self.new, self.others)
        ]
        return self._tangents

    def sparse_matrices(
        self, system: System, parameters: Sequence[float], x: Array
    ) -> tuple[Sparse, Sparse]:
        new, others = (each.matrix(system, parameters, x) for each in self.tangents(system))
        return new, -others

    def matrices(self, system: System, x: Array) -> tuple[Sparse, Sparse]:
        """F and V at one state; dense unless the system is large."""
        if system.is_large:
            return self.sparse_matrices(system, system.parameters, x)
        return self.f(*system.columns(x)), self.v(*system.columns(x))

    def leak(self, system: System) -> Tangent:
        """The product with the derivatives of the infected's right sides by the uninfected."""
        flows, healthy = system.structure.flows, self.disease_free.healthy
        return system.programs.cached(
            ("leak", *self.infected), lambda: Tangent(system, flows, self.infected, healthy)
        )

    def sparse_r0(self, system: System, parameters: Sequence[float], x: Array) -> float:
        """NaN where it is not defined."""
        if np.isnan(x).any():
            return np.nan
        amounts = system.programs.amounts(*system.columns(x, parameters))
        is_infected = np.append(system.mask(self.infected), False)
        imports = amounts[is_infected[system.targets] & ~is_infected[system.sources]]
        leaks = self.leak(system)(
            system, parameters, x, system.probes[1, self.disease_free.healthy]
        )
        if imports.any() or leaks.any():
            return np.nan
        f, v = self.sparse_matrices(system, parameters, x)
        if system.has_kinks and not switches_of(system.programs).has_jumps and is_finite(f, v):
            # At a tie, as in max(I, J), each column is of its own side. Take them all on one.
            mix = is_infected[:-1] * np.linspace(2, 1, system.size)
            f, v = self.sparse_matrices(system, parameters, x + 1e-100 * mix)
        is_defined = is_finite(f, v) and has_signs(f, v) and m_matrix_factors(v)
        return perron_root(f, v) if is_defined else np.nan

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

    def _jacobian(self, translate: Translator, flows: Sequence[Flow]) -> Entries:
        sides = right_sides(translate, flows)
        return sparse_derivatives(
            translate,
            [sides[i] for i in self.infected],
            [translate.state(i) for i in self.infected],
        )
