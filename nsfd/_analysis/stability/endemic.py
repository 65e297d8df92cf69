"""Global stability of the endemic state."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from nsfd._analysis.common.ode_system import System, zero_level
from nsfd._analysis.common.simulation import trajectories
from nsfd._analysis.equilibria.equilibrium import Equilibrium, with_counters
from nsfd._analysis.equilibria.search import Search
from nsfd._analysis.regions.derivation import conserved_limits, derive, saturated
from nsfd._analysis.regions.given import given_region
from nsfd._analysis.regions.polytope import Polytope
from nsfd._analysis.regions.region import to_region
from nsfd._analysis.stability.attraction import prove_attraction
from nsfd._analysis.stability.fractional import require_first_order
from nsfd._analysis.stability.report import GlobalStability, system_to_prove
from nsfd._analysis.stability.user_function import (
    NOT_BY_THIS_FUNCTION,
    prove_by_function,
    read_function,
    why_not_lyapunov,
)
from nsfd._analysis.stability.witnesses import (
    Cycle,
    cycle_window,
    find_cycle,
    has_arrived,
    horizon,
    in_words,
    scattered_starts,
)
from nsfd._analysis.threshold.assumptions import assumptions_of, state_text
from nsfd._analysis.threshold.reproduction import generation_of, linearise
from nsfd._base.errors import ModelError, warn_of
from nsfd._base.values import Array
from nsfd._compile.bound import BoundModel
from nsfd._expressions.expression import FIRST_STATE

_QUICK_STARTS = 6
_MOST_READS = 3000  # of a compartment by a flow; exact algebra on more takes minutes


class _Question:
    """The model's endemic state, the region that was asked about, and what is known of both."""

    def __init__(self, system: System, region: Iterable[str] | None):
        self.system, self.search = system, Search(system)
        self.given = None if region is None else given_region(system, region)
        flows = system.structure.flows
        self.reads = sum((flow.amount.uses // FIRST_STATE).bit_count() for flow in flows)
        self.r0: float | None = None
        self.doubts: tuple[str, ...] = ()
        with suppress(ModelError):
            linear = linearise(system, generation_of(system))
            self.r0, self.doubts = linear.r0, linear._doubts

    def polytopes(self) -> Iterator[Polytope]:
        if self.given:
            yield self.given
        else:
            yield saturated(self.system)
            yield derive(self.system, self.search.infected, cover_start=True)

    def is_inside(self, x: Array) -> bool:
        return not self.given or bool(to_region(self.system, self.given).contains(x))

    def is_endemic(self, point: Equilibrium) -> bool:
        """Without infected compartments, as among species, it is the state where all coexist."""
        if self.search.infected:
            return not point.disease_free
        return bool(point.x[self.system.active].all())

    def _known(self) -> list[Equilibrium]:
        found, absent = self.search.results()
        return [point for point in found + absent if self.is_inside(point.x)]

    def first_candidates(self) -> list[Equilibrium]:
        """A positive state from a few starts. A proof for it makes a wider search needless."""
        self.search.try_interior(_QUICK_STARTS)
        return [point for point in self._known() if point.x[self.system.active].all()]

    @cached_property
    def equilibria(self) -> list[Equilibrium]:
        self.search.run()
        self.search.complete()
        return self._known()

    def report(self, verdict: str, reason: str, x: Array | None, **more: Any) -> GlobalStability:
        system = self.system
        stated = () if x is None else (f"The endemic state is {state_text(system, x)}.",)
        more.setdefault("findings", ())
        more.setdefault(
            "region",
            to_region(system, self.given or Polytope(system.exact[0], conserved_limits(system))),
        )
        return GlobalStability(
            verdict=verdict,
            reason=reason,
            r0=self.r0,
            x=None if x is None else system.with_counters(x),
            infected=system.names(self.search.infected),
            of="endemic",
            counters=system.counter_names,
            assumptions=assumptions_of(system, self.search.infected_set) + stated,
            **more,
        )

    def fails(self, reason: str, x: Array | None, witness: Equilibrium | Cycle) -> GlobalStability:
        if isinstance(witness, Equilibrium):
            witness = with_counters(self.system, witness)
        return self.report(
            "fails", f"{reason}. {in_words(self.system, witness)}", x, witness=witness
        )


def _too_coupled(question: _Question) -> str:
    return f"the flows read {question.reads:,} compartments in all (the limit is {_MOST_READS:,})"


def _proved(question: _Question, x: Array, lyapunov: object) -> GlobalStability | None:
    system = question.system
    if question.reads > _MOST_READS:
        return None
    if lyapunov is None:
        attraction = prove_attraction(system, x, question.polytopes())
    else:
        attraction = prove_by_function(system, x, question.polytopes(), lyapunov)
    if attraction is None:
        return None
    return question.report("proved", attraction.reason, x, **attraction.fields(system))


def _counterexample(question: _Question, point: Equilibrium) -> GlobalStability | None:
    """An equilibrium on a face is none unless it attracts: positive runs need not go there."""
    x, active = point.x, question.system.active
    others = [other for other in question.equilibria if other is not point]
    if attracting := [other for other in others if other.stable]:
        return question.fails(
            "Another equilibrium attracts the runs that start near it, so they do not reach the "
            "endemic state",
            x,
            attracting[0],
        )
    if (point.eigenvalues.real > zero_level(point.eigenvalues)).any():
        return question.fails(
            "Some runs that start near the endemic equilibrium move away from it", x, point
        )
    if positive := [other for other in others if other.x[active].all()]:
        return question.fails(
            "There is another positive equilibrium, and a run that starts there never reaches "
            "the endemic state",
            x,
            positive[0],
        )
    if point.continuum:
        return question.fails(
            "The endemic equilibrium is not isolated, and a run that starts at a neighbouring "
            "one stays there",
            x,
            point,
        )
    return None


def _by_runs(question: _Question, point: Equilibrium) -> GlobalStability:
    system, x = question.system, point.x
    if not np.isfinite(point.eigenvalues).all():
        return question.report(
            "inconclusive",
            "There is no verdict, because the rates have no derivative at the endemic state.",
            x,
        )
    starts = scattered_starts(system, x)
    starts = starts[[question.is_inside(start) for start in starts]]
    end = horizon(point.eigenvalues)
    ends = trajectories(system, starts, np.array([end]))[:, 0]
    arrived = has_arrived(ends, x)
    unproved = "No proof was found"
    if question.reads > _MOST_READS:
        unproved = f"No proof was sought, as {_too_coupled(question)}"
    if len(ends) and arrived.all():
        reason = (
            f"{unproved}. The claim was tested on {len(ends)} runs from scattered starts, and all "
            "of them ended at the endemic state. That is evidence, and not a proof."
        )
        return question.report("sampled", reason, x)
    for state in ends[~arrived & np.isfinite(ends).all(axis=1)][:3]:
        if (
            cycle := find_cycle(system, state, cycle_window(point.eigenvalues))
        ) and question.is_inside(cycle.x):
            return question.fails(
                "Some runs follow a periodic cycle, and never reach the endemic state", x, cycle
            )
    reason = (
        f"{unproved}, and no counterexample was found either. Of {len(ends)} test runs from "
        f"scattered starts, {arrived.sum()} had reached the endemic state by t = {end:.4g}."
    )
    return question.report("inconclusive", reason, x)


def _without_a_state(question: _Question) -> GlobalStability:
    resting = [point for point in question.equilibria if point.stable or point.continuum]
    if resting:
        return question.fails(
            "No endemic state was found at these parameter values, and some runs stay at an "
            "equilibrium that is not endemic",
            None,
            resting[0],
        )
    return question.report(
        "inconclusive", "No endemic state was found at these parameter values.", None
    )


def endemic_stability(
    model: BoundModel,
    params: Mapping[str, float] | None,
    region: Iterable[str] | None,
    lyapunov: object,
) -> GlobalStability:
    system = system_to_prove(model, params)
    model.require_flows("global stability")
    require_first_order(system, "a proof for the endemic state")
    if lyapunov is not None:
        read_function(system, lyapunov)  # a mistake in it is an error whatever the verdict
    question = _Question(system, region)
    if lyapunov is not None and question.reads > _MOST_READS:
        raise ModelError(f"lyapunov= cannot be checked, as {_too_coupled(question)}. Merge strata.")
    warn_of(question.doubts)
    first = question.first_candidates()
    is_tried = len(first) == 1 and first[0].stable
    if is_tried and (report := _proved(question, first[0].x, lyapunov)):
        return report
    if not (endemic := list(filter(question.is_endemic, question.equilibria))):
        return _without_a_state(question)
    point = max(
        endemic,
        key=lambda each: (
            each.stable,
            np.count_nonzero(each.x),
            each.x[question.search.infected].sum(),
        ),
    )
    if report := _counterexample(question, point):
        return report
    if not is_tried and (report := _proved(question, point.x, lyapunov)):
        return report
    if lyapunov is None:
        return _by_runs(question, point)
    samples = scattered_starts(system, point.x, 1000)
    finding = why_not_lyapunov(
        system, point.x, samples[[question.is_inside(x) for x in samples]], lyapunov
    )
    return question.report("inconclusive", NOT_BY_THIS_FUNCTION, point.x, findings=(finding,))
