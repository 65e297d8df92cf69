"""Proving that one equilibrium attracts: each method in turn, on ever smaller domains."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from nsfd._analysis.common.findings import Finding
from nsfd._analysis.common.ode_system import System
from nsfd._analysis.regions.polytope import Polytope
from nsfd._analysis.regions.region import Region, Total
from nsfd._analysis.stability.exact.domain import Domain, OutOfReach, Simplex, Symbol
from nsfd._analysis.stability.exact.enclosure import Enclosure, enclose_equilibrium
from nsfd._analysis.stability.exact.field import (
    ExactForm,
    Field,
    field_of,
    text_of_formula,
)
from nsfd._analysis.stability.exact.persistence import (
    is_dissipative,
    is_smooth_on_faces,
    persistence,
    seeds_of,
)
from nsfd._analysis.stability.exact.totals import limit_system, on_conserved_totals, under_ceilings
from nsfd._analysis.stability.methods.compound import compound_proof
from nsfd._analysis.stability.methods.cooperative import cooperative_proof
from nsfd._analysis.stability.methods.dulac import dulac_proof
from nsfd._analysis.stability.methods.proof import Proof, linear_proof, step
from nsfd._analysis.stability.methods.quadratic import quadratic_proof
from nsfd._analysis.stability.methods.volterra import volterra_proof
from nsfd._base.errors import ModelError
from nsfd._base.values import Array

Method: TypeAlias = Callable[[Field, Enclosure | None], Proof | None]
# With no equilibrium, a method is asked about all parameters. The costliest waits till last.
_ROUNDS: tuple[tuple[Method, ...], ...] = (
    (volterra_proof, linear_proof, cooperative_proof, dulac_proof, quadratic_proof),
    (compound_proof,),
)
_MOST_FOR_ALL_PARAMETERS = 32
_BY = {
    "Volterra": (
        "The proof uses a Lyapunov function of Volterra's type and LaSalle's invariance principle."
    ),
    "linear": "The proof rests on the equations being linear and stable.",
    "cooperative": "The proof rests on the equations being cooperative, irreducible and sublinear.",
    "Dulac": "The proof uses Dulac's criterion, which rules out cycles in the plane.",
    "quadratic": "The proof uses a Lyapunov function made of Volterra's terms and squares.",
    "compound matrix": (
        "The proof uses the geometric approach of Li and Muldowney, with the second additive "
        "compound of the Jacobian."
    ),
    "linear function": (
        "The proof uses a weighted sum of the infected compartments as a Lyapunov function, and "
        "LaSalle's invariance principle."
    ),
    "given function": "The proof uses the given function and LaSalle's invariance principle.",
}


class Attraction(NamedTuple):
    """`steps` are the whole argument, `starts` says which runs it covers, and `limits` are those
    of their totals. `generality` is a sentence if it holds for all parameters, or else empty."""

    proof: Proof
    steps: list[Finding]
    starts: str
    limits: tuple[Total, ...]
    generality: str

    @property
    def reason(self) -> str:
        covered = "It shows that runs tend to this equilibrium."
        return f"{_BY[self.proof.method]} {covered} {self.generality}".rstrip()

    def fields(self, system: System) -> dict[str, Any]:
        """For the report."""
        limited = {name for limit in self.limits for name in limit.weights}
        is_bounded = limited.issuperset(system.names(np.flatnonzero(system.active)))
        return {
            "region": Region(
                system.model.compartments, self.limits, is_bounded, system.counter_names
            ),
            "findings": tuple(self.steps),
            "method": self.proof.method,
            "starts": self.starts,
            "_lyapunov": self.proof.lyapunov,
            "for_all_parameters": bool(self.generality),
        }


def fields_of(form: ExactForm, polytopes: Iterable[Polytope]) -> Iterator[Field]:
    """On the conserved totals; where the other totals have settled; and under the ceilings."""
    field = on_conserved_totals(field_of(form), form)
    if field.is_well_posed:
        yield field
    limit = limit_system(field, form)
    if limit and field.is_well_posed and limit.is_well_posed and _is_bounded(field, limit):
        yield limit
    for polytope in polytopes:
        if capped := under_ceilings(field, form, polytope):
            yield capped


def _is_bounded(field: Field, limit: Field) -> bool:
    """The model's own runs, given that the settled totals are."""
    occupied = [*field.domain.occupied, *(simplex.weights for simplex in limit.settled)]
    nearby = replace(field, domain=Domain(field.sides, field.domain.simplices, occupied))
    settled = [x for simplex in limit.settled for x in simplex.weights]
    return is_smooth_on_faces(nearby) and is_dissipative(nearby, settled)


def _limit_steps(field: Field, proof: Proof) -> list[Finding] | None:
    """A limit set of the model is a chain transitive set of the limit system. If that attracts
    all runs with infection, and none tends to the disease-free state, it is the equilibrium."""
    if not field.settled:
        return []
    if not (persists := persistence(field)):
        return None
    levels = " and ".join(
        f"{text_of_formula(each.total)} tends to {text_of_formula(each.level)}"
        for each in field.settled
    )
    steps = [
        step(
            "limit system",
            "The totals tend to constants, so it is enough to study the model at those totals.",
            f"Each total obeys an equation of its own, by which {levels}. The limit set of a run "
            "is therefore a chain transitive set of the system with the totals fixed at those "
            "values (Mischaikow, Smith and Thieme 1995). Because infection persists, that set "
            "can only be the stable equilibrium of that system.",
        )
    ]
    if all(each.name != "persistence" for each in proof.steps):
        steps.append(
            step(
                "persistence",
                "In the long term, runs stay bounded and away from zero in every compartment.",
                persists,
            )
        )
    return steps


def _attempt(
    method: Method, field: Field, point: Enclosure | None
) -> tuple[Proof, list[Finding]] | None:
    with suppress(OutOfReach):
        if (proof := method(field, point)) and (before := _limit_steps(field, proof)) is not None:
            return proof, before + proof.steps
    return None


def _generality(system: System, method: Method) -> str:
    """The same method, with symbols for the parameters."""
    if system.active.sum() > _MOST_FOR_ALL_PARAMETERS:
        return ""
    form = ExactForm(system, is_general=True)
    with suppress(OutOfReach):
        for field in fields_of(form, ()):
            if found := _attempt(method, field, None):
                if not all(form.number(value).real > 0 for value in form.conditions):
                    return ""
                conditions = [f"{text_of_formula(value)} > 0" for value in form.conditions]
                needs_r0 = any(each.name == "persistence" for each in found[1])
                conditions += ["R0 > 1 (where R0 is defined)"] if needs_r0 else []
                provided = f" and {' and '.join(conditions)}" if conditions else ""
                return (
                    "The argument uses only the signs of the rates, so it holds for all positive "
                    f"parameters at which there is a positive equilibrium{provided}."
                )
    return ""


def limits_of(field: Field) -> tuple[Total, ...]:
    limits = []
    for weights, level in (each for each in field.domain.simplices if each not in field.settled):
        own = {x.name: float(weight) for x, weight in weights.items() if x not in field.slacks}
        limits.append(Total(own, float(level) if len(own) == len(weights) else 0.0, float(level)))
    return tuple(limits)


def _listed(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _starts(system: System, field: Field, proof: Proof) -> str:
    conditions = [*map(str, limits_of(field))]
    conditions += [
        f"{text_of_formula(each.total)} > 0"
        for each in field.settled
        if not _is_recruited(field, each)
    ]
    needed = list(field.sides) if field.settled else proof.positive
    seeds = seeds_of(field, needed) if is_smooth_on_faces(field) else []
    if seeds is not None and needed:
        if seeds := [x for x in seeds if x not in field.slacks]:
            names, strata = [x.name for x in seeds], system.structure.strata
            conditions.append(f"some {' or '.join(strata.grouped(names) if strata else names)}")
        else:
            conditions += [f"{x} > 0" for x in needed if x not in field.slacks]
    within = f" with {_listed(conditions)}" if conditions else ""
    return f"every non-negative start{within}."


def _is_recruited(field: Field, simplex: Simplex) -> bool:
    return any(simplex.weights.keys() >= set(group) for group in field.domain.occupied)


def prove_attraction(
    system: System,
    x: Array,
    polytopes: Iterable[Polytope],
    methods: Sequence[Sequence[Method]] = _ROUNDS,
    locate: Callable[[Field, Mapping[Symbol, float]], Enclosure | None] = enclose_equilibrium,
) -> Attraction | None:
    """For the equilibrium near x. The `polytopes` are drawn on only if need be."""
    form = ExactForm(system)
    guess = dict(zip(form.states, x.tolist(), strict=True))
    seen: list[tuple[Field, Enclosure]] = []

    def enclosed() -> Iterator[tuple[Field, Enclosure]]:
        with suppress(OutOfReach, ModelError):
            for field in fields_of(form, polytopes):
                point = locate(field, guess)
                if point and point.is_under(field):
                    seen.append((field, point))
                    yield field, point

    for k, group in enumerate(methods):
        for field, point in seen if k else enclosed():
            for method in group:
                if found := _attempt(method, field, point):
                    proof, steps = found
                    generality = "" if point.absent else _generality(system, method)
                    return Attraction(
                        proof, steps, _starts(system, field, proof), limits_of(field), generality
                    )
    return None
