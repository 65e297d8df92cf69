"""The disease-free state, for a batch of parameter values."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import numpy as np

from nsfd._analysis.common.members import each_member
from nsfd._analysis.common.ode_system import Mask, System, dense
from nsfd._analysis.common.perron import Sparse
from nsfd._analysis.threshold.infection import InfectedSet
from nsfd._analysis.threshold.sparse_state import grows_faster, sparse_steady_state
from nsfd._base import matrix
from nsfd._base.native import core
from nsfd._base.values import Array, Value, shape_of
from nsfd._compile.programs import right_sides, sparse_derivatives
from nsfd._expressions.expression import Expr
from nsfd._expressions.polynomials import null_combinations
from nsfd._expressions.terms import vanishing
from nsfd._structure.flows import OUTSIDE

_SEED = 1e-6  # of the largest compartment
_LEAST_GROWTH = 1e-9  # of the Jacobian's size; a real part under it may be rounding
_MOST_DENSE_ENTRIES = 2**22


def _origins(system: System, infected: InfectedSet) -> dict[int, list[int]]:
    """For each infected compartment, the nearest uninfected ones that transfers lead to it from."""
    donors: dict[int, set[int]] = {}
    for flow, host in zip(system.structure.flows, infected.hosts, strict=True):
        if OUTSIDE not in (host, flow.target):
            donors.setdefault(flow.target, set()).add(host)
    origins, ill = {}, set(infected.indices)
    for index in infected.indices:
        seen = front = {index}
        while front and front <= ill:
            front = {donor for member in front for donor in donors.get(member, ())} - seen
            seen = seen | front
        origins[index] = sorted(front - ill)
    return origins


def _parameters_in(roots: Iterable[Expr], vanishes: Mapping[Expr, bool]) -> set[int]:
    """Those that count, outside the nodes that vanish."""
    nodes = {root for root in roots if not vanishes[root]}
    newest = nodes
    while newest := {arg for node in newest for arg in node.args if not vanishes[arg]} - nodes:
        nodes |= newest
    return {position for node in nodes for position in node.positions()}


class DiseaseFree:
    """Finds where the uninfected compartments settle while the infected ones are empty.

    Attributes:
        flows: those that may run then.
        needed: the parameters on which the state may depend.
    """

    def __init__(self, system: System, infected: InfectedSet):
        structure = system.structure
        self.infected = list(infected.indices)
        self.healthy = sorted(set(range(system.size)) - set(self.infected))
        self.origins = _origins(system, infected)
        roots = [*(flow.amount for flow in structure.flows), *structure.initial]
        vanishes = vanishing(roots, set(self.infected), {})
        self.flows = [flow for flow in structure.flows if not vanishes[flow.amount]]
        self.needed = _parameters_in(roots, vanishes)
        with system.programs.translator() as translate:
            translate.assume_empty(self.infected)
            sides = right_sides(translate, self.flows)
            rows = [sides[i] for i in self.healthy]
            entries = sparse_derivatives(
                translate, rows, [translate.state(i) for i in self.healthy]
            )
            self._rows, self._columns = np.array(list(entries), dtype=np.int32).reshape(-1, 2).T
            self._evaluator = core.Evaluator(translate.graph, [*rows, *entries.values()])

    def conserved(self, system: System) -> Array:
        """The totals that the healthy compartments keep while there is no infection."""
        ring = system.ring({index: {} for index in self.infected})
        sides = system.sides_in(ring, self.flows)
        return dense(null_combinations([sides[i] for i in self.healthy]), len(self.healthy))

    def start(self, initial: Array) -> Array:
        """The initial state with the infected returned, in proportion, to where they came from."""
        start = initial.copy()
        for index, origins in self.origins.items():
            if origins:
                shares = initial[..., origins].copy()
                shares += (shares.sum(axis=-1) == 0)[..., None]
                start[..., origins] += (
                    initial[..., [index]] * shares / shares.sum(axis=-1, keepdims=True)
                )
            start[..., index] = 0
        return start

    def settle(
        self, system: System, parameters: Sequence[Value], starts: Array | None = None
    ) -> "Settling":
        """Only parameters that matter make axes. `starts` replace the model's initial state."""
        values = [
            value if k in self.needed else system.parameters[k]
            for k, value in enumerate(parameters)
        ]
        return Settling(
            self, system, values, system.initial_state(values) if starts is None else starts
        )

    def _linearised(
        self, system: System, values: Sequence[Value], healthy: Array
    ) -> tuple[Array, Sparse]:
        from scipy.sparse import csr_array

        x, count = np.zeros(system.size), len(self.healthy)
        x[self.healthy] = healthy
        sides, entries = np.split(self._evaluator(*system.columns(x, values)), [count])
        return sides, csr_array((entries, (self._rows, self._columns)), (count, count))

    def steady_state(
        self, system: System, values: Sequence[Value], start: Array, projector: Array | None
    ) -> Array:
        """`projector` is that on the conserved totals. Without it, sparse matrices are used."""
        shape = np.broadcast_shapes(shape_of(values), start.shape[:-1])
        state = np.zeros((*shape, system.size))
        if not self.flows:
            return state + start
        if projector is None:
            starts = (state + start)[..., self.healthy]
            for member, own in each_member(values, shape):
                linearised = partial(self._linearised, system, own)
                state[member][self.healthy] = sparse_steady_state(linearised, starts[member])
            return state
        state[..., self.healthy] = self._evaluator.settle(
            system.columns(start, values)[0],
            shape,
            [len(values) + index for index in self.healthy],
            self._rows * len(self.healthy) + self._columns,
            projector,
        )
        return state

    def is_unstable(
        self, system: System, values: Sequence[Value], x: Array, projector: Array | None
    ) -> Mask:
        """Whether some mode grows even without infection, within the level set of the totals."""
        count, shape = len(self.healthy), x.shape[:-1]
        if not len(self._columns):
            return np.zeros(shape, dtype=bool)
        if projector is None:
            grows = np.zeros(shape, dtype=bool)
            for member, own in each_member(values, shape):
                jacobian = self._linearised(system, own, x[member][self.healthy])[1]
                if np.isfinite(x[member]).all() and 0 < (size := abs(jacobian).max()) < np.inf:
                    grows[member] = grows_faster(jacobian, _LEAST_GROWTH * size)
            return grows
        entries = self._evaluator(*system.columns(x, values))[..., count:].reshape(
            -1, len(self._columns)
        )
        # Gershgorin's discs, by columns, clear nearly all models without an eigenvalue.
        spread = np.where(self._rows == self._columns, entries, np.abs(entries)).T
        firsts = np.flatnonzero(np.diff(self._columns, prepend=-1))
        rightmost = np.add.reduceat(spread, firsts).max(axis=0)
        sizes = np.abs(entries) @ np.ones(entries.shape[1])
        unclear = np.flatnonzero(np.isfinite(sizes) & (rightmost > _LEAST_GROWTH * sizes))
        unstable = np.zeros(len(entries), dtype=bool)
        at_once = max(1, _MOST_DENSE_ENTRIES // count**2)
        for first in range(0, len(unclear), at_once):
            members = unclear[first : first + at_once]
            jacobians = -sizes[members, None, None] * projector
            jacobians[:, self._rows, self._columns] += entries[members]
            unstable[members] = matrix.spectral_abscissa(jacobians) > _LEAST_GROWTH * sizes[members]
        return unstable.reshape(shape)


class Settling:
    """The way from the initial state to the disease-free one.

    Attributes:
        start: the initial state, with the infected returned.
        x: where the uninfected settle, or NaN. If that is unstable because a compartment with no
            initial value could grow, it is where they settle once that has a seed.
        seeded: the compartments that such a seed filled, in any member.
        unstable: whether `x` is unstable without infection.
    """

    def __init__(
        self, finder: DiseaseFree, system: System, values: Sequence[Value], initial: Array
    ):
        totals = None if system.is_large or not finder.flows else finder.conserved(system)
        projector = None if totals is None else np.linalg.pinv(totals) @ totals
        self.start = finder.start(initial)
        self.x = finder.steady_state(system, values, self.start, projector)
        self.unstable = finder.is_unstable(system, values, self.x, projector)
        self.seeded = system.mask([])
        if not self.unstable.any():
            return
        # A seed would change a conserved total.
        if totals is None:
            closed = [index for group in system.closed_populations for index in group]
            is_open = ~system.mask([*finder.infected, *closed])
        else:
            is_open = system.mask(np.array(finder.healthy)[~totals.any(axis=0)])
        seeds = (self.x == 0) & is_open & ~system.has_initial_value & self.unstable[..., None]
        size = self.x.max(axis=-1, keepdims=True)
        start = self.x + seeds * _SEED * np.where(size > 0, size, 1)
        invaded = finder.steady_state(system, values, start, projector)
        filled = seeds & (invaded > 0)
        self.x = np.where(filled.any(axis=-1, keepdims=True), invaded, self.x)
        self.seeded = filled.reshape(-1, system.size).any(axis=0)
        self.unstable = finder.is_unstable(system, values, self.x, projector)
