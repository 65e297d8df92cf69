"""The automatic denominators."""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce

import numpy as np

from .._algebra.expression import PARAMETERS, Expr, factors_of, parameters_in, product
from .._algebra.flows import OUTSIDE
from .._algebra.terms import Expansion
from .._errors import ModelError
from .._methods import Method
from .._runs import Batch, Denominator
from .._values import Value
from ..denominators import _MARGIN, _Denominator
from .equilibria import find_equilibria
from .hosts import reachable
from .members import first_values, for_each, member_system
from .step_map import first_failure, keeps_stability, scan_range
from .system import System

_ASK = "Pass phi= yourself, such as nsfd.denominators.exponential(q), or use the scheme 'implicit'."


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
        from .infection import find_infected
        from .region import derive

        self.batch, structure = batch, batch.model._structure
        first = member_system(batch, first_values(batch))
        self._derive = partial(
            derive,
            infected=batch.model._programs.cached("infected", lambda: [find_infected(first)])[0],
            cover_start=True,
        )
        self._polytopes = {self._key(first): self._derive(first)}
        # A flow that changes none of the limited totals has no part in their limits.
        forms = [limit.form for polytope in self._polytopes.values() for limit in polytope.limits]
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
        return polytope.supremum(polytope.ring(node))

    def __call__(self, rate: Expr) -> Value:
        total: Value = 0.0
        for factor, rest in self.batch.model._programs.cached(
            ("terms", rate), lambda: _terms(rate)
        ):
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
    structure = batch.model._structure
    suprema: _Suprema | None = None
    sums: dict[int, Value] = {}
    for flow, rate in zip(structure.flows, structure.rates, strict=True):
        if rate is None or not (weight := weights[flow.source][rate.has_state]):
            continue
        if rate.uses > PARAMETERS:
            suprema = suprema or _Suprema(batch)
        bound = suprema(rate) if suprema and rate.uses > PARAMETERS else batch.value_of(rate)
        if rate.uses > PARAMETERS and np.isinf(bound).any():
            raise ModelError(
                f"no denominator can be chosen: the rate per head of {structure.describe(flow)} "
                f"has no bound that nsfd can derive. {_ASK}"
            )
        # A rate that is not finite is for the run to report, member by member.
        sums[flow.source] = sums.get(flow.source, 0.0) + weight * np.where(
            np.isfinite(bound), bound, 0
        )
    return sums


def _emptying_rates(batch: Batch, method: Method) -> dict[int, Value]:
    structure = batch.model._structure
    if method.name == "imex":
        implicit = {
            flow.source
            for flow, rate in zip(structure.flows, structure.rates, strict=True)
            if rate and rate.has_state
        }
        return explicit_rates(
            batch, [(index not in implicit, 0) for index in range(len(structure.compartments))]
        )
    theta, hat = method.options if method.name == "weighted" else (0, 0)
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
    transfers = [flow[:2] for flow in batch.model._structure.flows if OUTSIDE not in flow[:2]]
    emptied = np.stack([rate > _MARGIN * q for rate in rates.values()], axis=-1)
    crowded = emptied.sum(axis=-1) > 1
    patterns, which = np.unique(emptied[crowded], axis=0, return_inverse=True)
    has_cycle = []
    for pattern in patterns:
        members = set(np.array(list(rates))[pattern].tolist())
        links: dict[int, list[int]] = {}
        for source, target in transfers:
            if source in members and target in members:
                links.setdefault(source, []).append(target)
        has_cycle.append(any(index in reachable(links[index], links) for index in links))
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
    def remembered(name: str, work: Callable[[System], float]) -> Callable[[System], float]:
        cached = batch.model._programs.cached
        return lambda system: cached(
            (name, method, *system.parameters, *system.start), lambda: work(system)
        )

    q: Value = 0.0
    neutral: Value = 0.0  # 1/φ at which a mode of the step would neither grow nor decay
    if method.name in ("imex", "weighted"):
        rates = _emptying_rates(batch, method)
        q = _largest(rates)
        if rates and (method.name == "imex" or 0 in method.options):
            neutral = np.where(_empties_a_cycle(batch, rates), q, 0)
    elif method.name == "theta" and method.options[0] != 0.5:
        q = for_each(batch, remembered("elementary", elementary_rate))
        neutral = abs(1 - 2 * method.options[0]) * q
    if stable and method.name == "caputo":
        raise ValueError("phi='stable' needs a scheme without memory. Use phi='auto'.")
    if stable and method.name != "exact":
        threshold = for_each(batch, remembered("stable", partial(stability_threshold, method)))
        q = np.maximum(q, 1 / (_MARGIN * threshold))
    if not np.any(q):
        return None
    with np.errstate(divide="ignore"):
        cap = np.divide(_MARGIN, neutral)
    return _Denominator("tanh" if method.order > 1 else "exponential", q, cap)
