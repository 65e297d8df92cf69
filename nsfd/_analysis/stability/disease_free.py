"""Global stability of the disease-free state."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from nsfd._analysis.common.findings import weakest
from nsfd._analysis.common.fractional_order import order_of
from nsfd._analysis.common.ode_system import System
from nsfd._analysis.equilibria.equilibrium import Equilibrium, with_counters
from nsfd._analysis.equilibria.search import Search
from nsfd._analysis.stability.fractional import at_declared_order, require_first_order
from nsfd._analysis.stability.kamgang_sallet import Hypotheses
from nsfd._analysis.stability.report import GlobalStability, system_to_prove
from nsfd._analysis.stability.witnesses import scattered_starts
from nsfd._analysis.threshold.reproduction import NextGeneration, generation_of, linearise
from nsfd._base.alignment import in_order
from nsfd._base.errors import ModelError, warn_of
from nsfd._base.values import Array, finite_array
from nsfd._compile.bound import BoundModel


def _read_bound(bound: ArrayLike | None, names: tuple[str, ...]) -> Array | None:
    if isinstance(bound, Mapping):
        raise TypeError(
            "the second argument of global_stability is the matrix bound. Pass values as params=."
        )
    if bound is None:
        return None
    given = finite_array(in_order(bound, names, "bound", square=True), "an entry of bound")
    if given.shape != (len(names),) * 2:
        raise ValueError(
            f"bound has shape {given.shape}, but must be square over the infected compartments: "
            f"{', '.join(names)}."
        )
    return given


def _other_equilibrium(system: System, hypotheses: Hypotheses) -> Equilibrium | None:
    """The most telling one: endemic if there is one, and then stable."""
    search, state = Search(system), hypotheses.disease_free
    search.run()
    others = []
    for point in search.results(order_of(system))[0]:
        if np.allclose(point.x, state, rtol=1e-6, atol=1e-9 * state.max()):
            others += [replace(point, x=x) for x in search.neighbours(point.x)]
        elif point.x.any() or point.stable:
            others.append(point)
    if hypotheses.is_given:
        others = [point for point in others if hypotheses.region.contains(point.x)]

    def rank(point: Equilibrium) -> tuple[bool, bool, bool]:
        return not point.disease_free, point.stable, bool(hypotheses.region.contains(point.x))

    return with_counters(system, max(others, key=rank)) if others else None


def stability_of(
    system: System, hypotheses: Hypotheses, linear: NextGeneration, bound: Array | None
) -> GlobalStability:
    findings = tuple(hypotheses.findings(bound))
    verdict = weakest(findings)
    reason = {
        "proved": "All five hypotheses are proved, so every run in the region ends there. So "
        "does every run that tends to the region, which one with an empty population need not.",
        "sampled": "No hypothesis was seen to fail, but not all are proved.",
        "inconclusive": "The theorem does not apply, and no other equilibrium was found.",
    }[verdict]
    witness: Equilibrium | float | None = None
    if verdict != "proved":
        witness, causes = _other_equilibrium(system, hypotheses), []
        if linear.r0 > 1 + 1e-9:
            causes.append("R0 > 1, so it is unstable. For the endemic state, pass of='endemic'.")
        if witness:
            causes.append(f"There is another equilibrium: {witness!r}.")
        if causes:
            verdict, reason, witness = "fails", " ".join(causes), witness or linear.r0
    return GlobalStability(
        verdict=verdict,
        reason=reason,
        r0=linear.r0,
        x=system.with_counters(linear.x),
        infected=linear.infected,
        region=hypotheses.region,
        findings=findings,
        bound=hypotheses.bound,
        witness=witness,
        method="Kamgang-Sallet" if verdict == "proved" else None,
        counters=linear.counters,
        assumptions=linear.assumptions,
    )


def _by_function(
    report: GlobalStability, hypotheses: Hypotheses, lyapunov: object
) -> GlobalStability:
    """A counterexample stands. Otherwise the user's function alone decides."""
    from nsfd._analysis.stability import user_function  # it needs SymPy

    system, x, region = hypotheses.system, hypotheses.disease_free, hypotheses.outer
    user_function.read_function(system, lyapunov)
    if report.verdict == "fails":
        return report
    if found := user_function.prove_by_function(system, x, [region], lyapunov):
        return replace(
            report, verdict="proved", reason=found.reason, bound=None, **found.fields(system)
        )
    samples = region.sample(300) if region.is_bounded else scattered_starts(system, x)
    return replace(
        report,
        verdict="inconclusive",
        reason=user_function.NOT_BY_THIS_FUNCTION,
        findings=(user_function.why_not_lyapunov(system, x, samples, lyapunov),),
        bound=None,
        method=None,
    )


def disease_free_stability(
    model: BoundModel,
    bound: ArrayLike | None,
    params: Mapping[str, float] | None,
    region: Iterable[str] | None,
    lyapunov: object,
) -> GlobalStability:
    system = system_to_prove(model, params)
    model.require_flows("R0")
    if lyapunov is not None:
        require_first_order(system, "a proof by lyapunov=")
    try:
        generation = generation_of(system)
        linear = linearise(system, generation)
    except ModelError as error:
        raise ModelError(f"{error} For the endemic state, pass of='endemic'.") from None
    given = _read_bound(bound, linear.infected)
    hypotheses = Hypotheses(system, generation.disease_free, linear.x, region)
    warn_of(linear._doubts)
    report = stability_of(system, hypotheses, linear, given)
    if lyapunov is None:
        return at_declared_order(report, hypotheses)
    return _by_function(report, hypotheses, lyapunov)
