"""A model at fixed values, as the analyses see it."""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nsfd._analysis.common.counters import Reduction, reduction_of
from nsfd._base.calendar import as_days
from nsfd._base.errors import ModelError, clip, warn
from nsfd._base.graphs import connected_components
from nsfd._base.values import Array, Value, finite_number
from nsfd._compile.bound import BoundModel
from nsfd._compile.programs import MatrixFunction, sparse_derivatives
from nsfd._expressions.expression import TIME, nodes_in
from nsfd._expressions.operators import OPERATORS, Breaks
from nsfd._expressions.polynomials import Polynomial, Ring, combine, null_combinations
from nsfd._structure.flows import OUTSIDE, Flow
from nsfd._structure.strata import Strata

Mask = NDArray[np.bool_]
MAX_COMPARTMENTS = 2000
_MOST_DENSE_STRATIFIED = 500  # compartments; strata couple densely, so sparse methods win sooner


def require_analysable(model: BoundModel) -> None:
    if len(model.compartments) > MAX_COMPARTMENTS:
        raise ModelError(
            f"analysis works on dense matrices, and takes up to {MAX_COMPARTMENTS:,} "
            f"compartments, not {len(model.compartments):,}. Only r0 and elasticities take more."
        )


def dense(rows: Sequence[Mapping[int, Fraction]], size: int) -> Array:
    matrix = np.zeros((len(rows), size))
    for row, weights in zip(matrix, rows, strict=True):
        row[list(weights)] = [float(weight) for weight in weights.values()]
    return matrix


class System:
    """`time` is the instant at which a model that depends on time is frozen. Without it, totals and
    bounds hold at all times, and numbers are taken at t = 0.

    The counters are cut off and empty, unless it `keeps_counters`. So each is a conserved total.
    A caller that `is_sparse` uses no dense matrix if the system `is_large`, so it has no limit.
    One that `may_have_memory` asks only what holds whatever the delayed values are.
    """

    def __init__(
        self,
        model: BoundModel,
        params: Mapping[str, float] | None = None,
        time: float | None = None,
        keeps_counters: bool = False,
        is_sparse: bool = False,
        may_have_memory: bool = False,
    ):
        if (hybrid := model.structure.hybrid).has_memory and not may_have_memory:
            raise ModelError(
                f"the model has {hybrid.feature()}, and this analysis is of ordinary differential "
                "equations. A delay can change stability, so it is not left out. Use a chain of "
                "stages in its place or, for a run's phi, give one of nsfd.denominators."
            )
        if not is_sparse:
            require_analysable(model)
        self.model = model.replace(params) if params is not None else model
        self.counters, self.programs = (
            Reduction((), model.programs)
            if keeps_counters
            else reduction_of(model.programs, model.infected)
        )
        self.structure = self.programs.structure
        self.size = len(model.compartments)
        self.is_large = self.size > (
            _MOST_DENSE_STRATIFIED if self.structure.strata else MAX_COMPARTMENTS
        )
        self.leaders = np.arange(self.size)  # the compartment that stands for each
        self.counter_names = self.names(self.counters)
        self.active = ~self.mask(self.counters)
        self.parameters = list(self.model.params.values())
        self.start = np.where(self.active, list(self.model.initial.values()), 0.0)
        self.is_frozen = time is not None
        self.time = (
            0.0 if time is None else finite_number(as_days(time, self.structure.calendar, "t"), "t")
        )
        self.is_autonomous = (
            self.structure.hybrid.is_empty
            and not self.structure.pulses
            and not any(flow.amount.uses & TIME for flow in self.structure.flows)
        )
        ends = np.array([flow[:2] for flow in self.structure.flows], dtype=np.intp).reshape(-1, 2)
        self.sources, self.targets = ends.T

    @cached_property
    def bound(self) -> BoundModel:
        """The model that the solver runs for it: the counters are cut off there too."""
        return BoundModel(self.structure, self.model.params) if self.counters else self.model

    @property
    def frozen_time(self) -> float | None:
        return self.time if self.is_frozen and not self.is_autonomous else None

    def initial_state(self, parameters: Sequence[Value]) -> Array:
        return np.where(self.active, self.model.initial_state(parameters), 0.0)

    @cached_property
    def has_initial_value(self) -> Mask:
        """Whether the text or the user gave one, be it 0."""
        given = ~np.isnan(self.model.columns[len(self.parameters) :])
        written = [("initial", name) in self.structure.spans for name in self.model.compartments]
        result: Mask = given | written
        return result

    @cached_property
    def whole(self) -> "System":
        """The same, with its counters."""
        if not self.counters:
            return self
        time = self.time if self.is_frozen else None
        whole = System(self.model, None, time, keeps_counters=True, is_sparse=True)
        whole.parameters = self.parameters
        return whole

    @cached_property
    def settled_counters(self) -> Mask:
        """For each counter, whether the totals give its value. Of two counters that share one
        total, only a run can tell how much each gets."""
        weights = self.whole.totals[:, ~self.active]
        return np.asarray(np.isclose((np.linalg.pinv(weights) @ weights).diagonal(), 1))

    def with_counters(self, x: Array, parameters: Sequence[Value] | None = None) -> Array:
        """States as results show them. A counter has what the conserved totals leave for it, if
        they settle that and it is not negative, and otherwise its initial value."""
        if not self.counters:
            return x
        start = self.whole.start if parameters is None else self.whole.initial_state(parameters)
        totals, aside = self.whole.totals, ~self.active
        shown = np.where(aside, start, x)
        gained = (start - shown) @ totals.T @ np.linalg.pinv(totals[:, aside]).T
        rounding = 1e-12 * np.abs(start).max()
        shown[..., aside] += np.where((gained > rounding) & self.settled_counters, gained, 0)
        return shown

    def require_no_triggers(self) -> None:
        if not (hybrid := self.structure.hybrid).is_empty:
            raise ModelError(
                f"the model has {hybrid.feature()}, so its rates are no function of its state, "
                "which this analysis needs. Leave those lines out, and analyse each set of values "
                "with params=; or, for a run's phi, give one of nsfd.denominators."
            )

    def require_autonomous(self, cure: str) -> None:
        self.require_no_triggers()
        if not self.is_autonomous:
            raise ModelError(
                f"the model depends on time, so it has no equilibria as it stands. {cure}"
            )

    def columns(
        self, x: Array, parameters: Sequence[Value] | None = None
    ) -> tuple[list[Value], tuple[int, ...]]:
        state = x.tolist() if x.ndim == 1 else np.moveaxis(x, -1, 0)
        return [
            *(self.parameters if parameters is None else parameters),
            *state,
            self.time,
        ], x.shape[:-1]

    def rhs(self, x: Array) -> Array:
        return self.programs.rhs(*self.columns(x))

    def jacobian(self, x: Array) -> Array:
        return self.programs.jacobian(*self.columns(x))

    def amounts(self, x: Array) -> Array:
        return self.programs.amounts(*self.columns(x))

    @cached_property
    def has_kinks(self) -> bool:
        """Whether some rate has a kink or a jump as the state changes."""
        return any(
            node.has_state and node.op in OPERATORS and OPERATORS[node.op].breaks != Breaks.NOWHERE
            for node in nodes_in([flow.amount for flow in self.structure.flows])
        )

    def gross_rate(self, x: Array) -> float:
        """The size of the Jacobian's terms before they cancel."""

        def build() -> MatrixFunction:
            with self.programs.translator() as translate:
                amounts = [translate(flow.amount) for flow in self.structure.flows]
                entries = sparse_derivatives(
                    translate, amounts, [*map(translate.state, range(self.size))]
                )
                return MatrixFunction(
                    translate,
                    {(0, k): node for k, node in enumerate(entries.values())},
                    (1, len(entries)),
                )

        sizes = np.abs(self.programs.cached("gross rate", build)(*self.columns(x)))
        return float(sizes[np.isfinite(sizes)].max(initial=0))

    def ring(self, states: Mapping[int, Polynomial] | None = None) -> Ring:
        return Ring(self.size, self.parameters, self.time if self.is_frozen else None, states)

    def sides_in(self, ring: Ring, flows: Iterable[Flow] | None = None) -> list[Polynomial]:
        """The right sides, as polynomials of that ring."""
        terms: list[list[tuple[int, Polynomial]]] = [[] for _ in range(self.size)]
        for flow in self.structure.flows if flows is None else flows:
            for sign, end in ((-1, flow.source), (1, flow.target)):
                if end != OUTSIDE:
                    terms[end].append((sign, ring(flow.amount)))
        return [combine(side) for side in terms]

    @cached_property
    def exact(self) -> tuple[Ring, list[Polynomial]]:
        """The right sides as polynomials."""
        ring = self.ring()
        return ring, self.sides_in(ring)

    @cached_property
    def conserved(self) -> list[dict[int, Fraction]]:
        sides = [dict(side) for side in self.exact[1]]
        # Each pulse is a term of its own, under a monomial that no rate has.
        for k, (_, flow) in enumerate(() if self.is_frozen else self.structure.pulses):
            for sign, end in zip((-1, 1), flow[:2], strict=True):
                if end != OUTSIDE:
                    sides[end][-1 - k,] = Fraction(sign)
        return null_combinations(sides)

    @cached_property
    def totals(self) -> Array:
        """A row of weights for each conserved total."""
        return dense(self.conserved, self.size)

    @cached_property
    def tangent(self) -> Array:
        """Orthonormal columns that span a level set of the totals."""
        if not len(self.totals):
            return np.eye(self.size)
        return np.linalg.svd(self.totals).Vh[len(self.totals) :].T

    def eigenvalues(self, x: Array) -> NDArray[np.complex128]:
        """Those within the level set, rightmost first; NaN where there is no derivative."""
        return self.spectrum(self.jacobian(x))

    def spectrum(self, jacobian: Array) -> NDArray[np.complex128]:
        if not np.isfinite(jacobian).all():
            return np.full(self.tangent.shape[1], np.nan, dtype=complex)
        within = self.tangent.T @ jacobian @ self.tangent if len(self.totals) else jacobian
        return np.sort(np.linalg.eigvals(within).astype(complex))[::-1]

    @cached_property
    def transfers(self) -> list[tuple[int, int]]:
        pairs = zip(self.sources.tolist(), self.targets.tolist(), strict=True)
        return [ends for ends in pairs if OUTSIDE not in ends]

    @cached_property
    def populations(self) -> list[list[int]]:
        """The sets of compartments that transfers connect."""
        return connected_components(self.size, self.transfers)

    @cached_property
    def closed_populations(self) -> list[list[int]]:
        """Those that only transfers touch."""
        flows = [*self.structure.flows, *(pulse.flow for pulse in self.structure.pulses)]
        open_ends = {max(flow[:2]) for flow in flows if OUTSIDE in flow[:2]}
        transfers = [flow[:2] for flow in flows if OUTSIDE not in flow[:2]]
        return [
            group
            for group in connected_components(self.size, transfers)
            if open_ends.isdisjoint(group)
        ]

    @cached_property
    def probes(self) -> Array:
        """States of several sizes, on which to see which flows run."""
        sizes = np.array([[1e-3], [1], [30]]) * (self.start.max() or 1) / self.size
        probes: Array = sizes * np.random.default_rng(0).uniform(0.3, 1, (3, self.size))
        return probes

    def warn_of_negative_rates(self) -> None:
        """The search for equilibria follows runs, so it relies on rates that a run would accept."""
        negative = (self.amounts(self.probes) < 0).all(axis=0)
        for k in () if self.structure.signed else np.flatnonzero(negative).tolist():
            if k not in self.structure.two_way:
                warn(
                    f"the flow {self.structure.describe(self.structure.flows[k])} has a negative "
                    "rate at these values, so equilibria may be missed. Write each direction as "
                    "a flow or a term of its own."
                )
                return

    def running(self, filled: Mask) -> Mask:
        """Which flows run when just these compartments hold anything. Leading axes are a batch."""
        amounts = self.amounts(self.probes * filled[..., None, :])
        result: Mask = np.any(np.abs(amounts) > 0, axis=-2)
        return result

    def closure(self, filled: Mask, closed: Sequence[int] = ()) -> Mask:
        """The compartments that fill in time, if these hold something. The flows at the positions
        `closed` do not count."""
        while True:
            running = self.running(filled) & (self.targets != OUTSIDE)
            running[list(closed)] = False
            grown = filled | self.mask(self.targets[running])
            if (grown == filled).all():
                return filled
            filled = grown

    def face_of(self, x: Array) -> Mask:
        """The compartments that are free to move on the face of the orthant that holds x."""
        return self.active if self.structure.signed else np.asarray(x != 0)

    def mask(self, indices: Iterable[int]) -> Mask:
        mask = np.zeros(self.size, dtype=bool)
        mask[list(indices)] = True
        return mask

    def names(self, indices: Iterable[int]) -> tuple[str, ...]:
        return tuple(self.structure.compartments[index] for index in indices)

    def listed(self, indices: Iterable[int]) -> str:
        """For a message."""
        return listed(self.structure.strata, self.names(indices))


def listed(strata: Strata | None, names: Iterable[str]) -> str:
    """With "S" for all the strata of S."""
    return clip(", ".join(strata.grouped(names) if strata else names))


def is_stable(eigenvalues: NDArray[np.complex128]) -> bool:
    return bool((eigenvalues.real < -zero_level(eigenvalues)).all())


def zero_level(eigenvalues: NDArray[np.complex128]) -> float:
    """A real part within this of zero may be rounding."""
    return 1e-12 * float(np.abs(eigenvalues).max(initial=0))
