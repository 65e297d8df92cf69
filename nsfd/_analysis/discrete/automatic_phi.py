"""The automatic denominators."""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import partial, reduce
from typing import TypeVar

import numpy as np

from nsfd._analysis.common.members import first_values, for_each, member_system
from nsfd._analysis.common.ode_system import System
from nsfd._analysis.discrete.step_map import first_failure, keeps_stability, scan_range
from nsfd._analysis.equilibria.search import find_equilibria
from nsfd._analysis.threshold.infection import find_infected
from nsfd._base.errors import ModelError
from nsfd._base.graphs import connected_components
from nsfd._base.values import Value
from nsfd._compile.traits import Form, Method
from nsfd._expressions.expression import PARAMETERS, Expr, factors_of, parameters_in, product
from nsfd._expressions.terms import Expansion
from nsfd._solver.batch import Batch
from nsfd._solver.denominators import SAFETY_FACTOR, BuiltinDenominator, Denominator
from nsfd._structure.flows import OUTSIDE

T = TypeVar("T")
_STRICTLY_BELOW = 1 - 1e-10
_ASK = "Pass phi= yourself, such as nsfd.denominators.exponential(q), or use the scheme 'implicit'."


def _remembered(name: Hashable, work: Callable[[System], T], system: System) -> T:
    key = name, *system.parameters, *system.start
    return system.model.member_results(key, lambda: work(system))


def _terms(rate: Expr) -> list[tuple[Expr, Expr]]:
    """Each term as a factor in the parameters alone, and the rest."""
    pieces = Expansion(sums=True, definitions=True)(rate)
    terms = [term for _, term in pieces] if all(sign > 0 for sign, _ in pieces) else [rate]
    return [
        (
            product(p for p in factors_of(term) if p[1].uses <= PARAMETERS),
            product(p for p in factors_of(term) if p[1].uses > PARAMETERS),
        )
        for term in terms
    ]


class _Suprema:
    """Bounds of rates on the invariant region, widened to hold the initial state."""

    def __init__(self, batch: Batch):
        from nsfd._analysis.regions.derivation import derive

        self.batch, structure = batch, batch.model.structure
        first = member_system(batch, first_values(batch))
        infected = _remembered("infected", find_infected, first)
        self._derive = partial(derive, infected=infected, cover_start=True)
        self._polytopes = {self._key(first): self._derive(first)}
        # A flow that changes none of the limited totals has no part in their limits.
        polytopes = [*self._polytopes.values()]
        if not polytopes[0].is_bounded and first.whole is not first:
            polytopes.append(self._derive(first.whole))
        forms = [limit.form for polytope in polytopes for limit in polytope.limits]
        shaping = [
            flow.amount
            for flow in structure.flows
            if any(form.get((flow.source,)) != form.get((flow.target,)) for form in forms)
        ]
        self.matter = parameters_in([*shaping, *structure.initial]) | set(
            range(len(structure.parameters), len(batch.columns))
        )

    @staticmethod
    def _key(system: System) -> tuple[float, ...]:
        return (*system.parameters, *system.start)

    def _bound(self, node: Expr, system: System) -> float:
        if self._key(system) not in self._polytopes:
            self._polytopes[self._key(system)] = self._derive(system)
        polytope = self._polytopes[self._key(system)]
        bound = polytope.supremum(polytope.ring(node))
        if bound == math.inf and system.whole is not system:
            # What starts empty has no ceiling of its own, but may share a total with a counter.
            polytope = self._derive(system.whole)
            return polytope.supremum(polytope.ring(node))
        return bound

    def __call__(self, rate: Expr) -> Value:
        total: Value = 0.0
        for factor, rest in self.batch.model.programs.cached(("terms", rate), lambda: _terms(rate)):
            weight = self.batch.value_of(factor)
            bound = (
                for_each(
                    self.batch, partial(self._bound, rest), self.matter | parameters_in([rest])
                )
                if rest.uses
                else 1.0
            )
            total = total + np.where(weight == 0, 0, bound) * weight
        return total


def explicit_rates(batch: Batch, weights: Sequence[tuple[float, float]]) -> dict[int, Value]:
    """By compartment, the largest rate at which the explicit part of a step empties it.

    For each compartment, `weights` are those of its state-free rates and of its others.
    """
    structure = batch.model.structure
    suprema: _Suprema | None = None
    sums: dict[int, Value] = {}
    explicit = [
        (flow, rate, weight)
        for flow, rate in zip(structure.flows, structure.rates, strict=True)
        if rate is not None and (weight := weights[flow.source][1 if rate.has_state else 0])
    ]
    constants = batch.values_of([rate for _, rate, _ in explicit if rate.uses <= PARAMETERS])
    for flow, rate, weight in explicit:
        if rate.uses > PARAMETERS:
            suprema = suprema or _Suprema(batch)
        bound = suprema(rate) if suprema and rate.uses > PARAMETERS else next(constants)
        if rate.uses > PARAMETERS and np.isinf(bound).any():
            raise ModelError(
                f"no denominator can be chosen: the per-capita rate of {structure.describe(flow)} "
                f"has no bound that nsfd can derive. {_ASK}"
            )
        # A rate that is not finite is for the run to report, member by member.
        sums[flow.source] = sums.get(flow.source, 0.0) + weight * np.where(
            np.isfinite(bound), bound, 0
        )
    return sums


def _emptying_rates(batch: Batch, method: Method) -> dict[int, Value]:
    structure = batch.model.structure
    if method.explicit_columns:
        implicit = {
            flow.source
            for flow, rate in zip(structure.flows, structure.rates, strict=True)
            if rate and rate.has_state
        }
        return explicit_rates(
            batch, [(index not in implicit, 0) for index in range(len(structure.compartments))]
        )
    theta, hat = (
        (method.options.theta, method.options.theta_hat) if method.form is Form.WEIGHTED else (0, 0)
    )
    return explicit_rates(batch, [(1 - theta, 1 - hat)] * len(structure.compartments))


def _largest(rates: dict[int, Value]) -> Value:
    candidates: list[Value] = [0.0, *rates.values()]
    return reduce(np.maximum, candidates)


def sign_rate(batch: Batch, method: Method) -> Value:
    """The q for which φ q <= 1 keeps the explicit part of a step non-negative."""
    return _largest(_emptying_rates(batch, method))


def _empties_a_cycle(batch: Batch, rates: dict[int, Value]) -> np.ndarray:
    """Whether a step of φ = 1/q all but empties each compartment of a cycle into the next. Their
    contents would then go round for ever."""
    q = _largest(rates)
    transfers = [flow[:2] for flow in batch.model.structure.flows if OUTSIDE not in flow[:2]]
    emptied = np.stack([rate > SAFETY_FACTOR * q for rate in rates.values()], axis=-1)
    crowded = emptied.sum(axis=-1) > 1
    patterns, which = np.unique(emptied[crowded], axis=0, return_inverse=True)
    has_cycle = []
    for pattern in patterns:
        members = set(np.array(list(rates))[pattern].tolist())
        edges = [ends for ends in transfers if members.issuperset(ends)]
        components = connected_components(len(batch.model.compartments), edges, "strong")
        has_cycle.append(max(map(len, components)) > 1)
    result = np.zeros(np.shape(crowded), dtype=bool)
    result[crowded] = np.array(has_cycle, dtype=bool)[which.ravel()]
    return result


def all_eigenvalues(system: System) -> np.ndarray:
    system.require_autonomous(_ASK)
    return np.concatenate(
        [np.empty(0, complex), *(point.eigenvalues for point in find_equilibria(system))]
    )


def elementary_rate(system: System) -> float:
    """Anguelov et al. (2020), (26). An eigenvalue on the imaginary axis has no stability to
    keep."""
    values = all_eigenvalues(system)
    values = values[np.abs(values.real) > 1e-12 * np.abs(values).max(initial=0)]
    return float((np.abs(values) ** 2 / (2 * np.abs(values.real))).max(initial=0))


def stability_threshold(method: Method, system: System) -> float:
    """The φ up to which the step keeps the stability of every hyperbolic equilibrium."""
    system.require_autonomous(_ASK)
    points = [point for point in find_equilibria(system) if point.hyperbolic]
    limits = (
        first_failure(
            partial(keeps_stability, system, method, point.x, point.stable),
            *scan_range(point.eigenvalues),
        )
        for point in points
    )
    if not (threshold := min(limits, default=math.inf)):
        raise ModelError(
            f"no denominator can be chosen: the step has no derivative at an equilibrium. {_ASK}"
        )
    return threshold


def automatic(batch: Batch, method: Method, stable: bool) -> Denominator | None:
    q: Value = 0.0
    neutral: Value = 0.0  # 1/φ at which a mode of the step would neither grow nor decay
    options = method.options
    if method.phi_for_sign:
        rates = _emptying_rates(batch, method)
        q = _largest(rates)
        if rates and (method.explicit_columns or 0 in (options.theta, options.theta_hat)):
            neutral = np.where(_empties_a_cycle(batch, rates), q, 0)
    elif method.phi_for_stability:
        q = for_each(batch, partial(_remembered, "elementary", elementary_rate))
        neutral = abs(1 - 2 * options.theta) * q
    if stable and method.has_memory:
        raise ValueError("phi='stable' needs a scheme without memory. Use phi='auto'.")
    if stable and not method.exact:
        of_member = partial(_remembered, ("stable", method), partial(stability_threshold, method))
        threshold = for_each(batch, of_member)
        q = np.maximum(q, 1 / (SAFETY_FACTOR * threshold))
    if not np.any(q):
        return None
    with np.errstate(divide="ignore"):
        cap = np.divide(SAFETY_FACTOR, neutral)
        if method.form is Form.WEIGHTED and options.theta_hat < 1:
            # At φ = 1/q itself, to which a long step rounds, the step's matrix can be singular.
            cap = np.minimum(cap, np.divide(_STRICTLY_BELOW, q))
    return BuiltinDenominator("tanh" if method.order > 1 else "exponential", q, cap)
