"""Global stability of the disease-free state."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from nsfd._analysis.common.findings import weakest
from nsfd._analysis.common.fractional_order import order_of
from nsfd._analysis.common.ode_system import System
from nsfd._analysis.equilibria.equilibrium import Equilibrium, with_counters
from nsfd._analysis.equilibria.search import Search
from nsfd._analysis.stability.extinction import dying_in_turn, extinction_finding
from nsfd._analysis.stability.fractional import at_declared_order, require_first_order
from nsfd._analysis.stability.hurwitz import falling_vector
from nsfd._analysis.stability.kamgang_sallet import Hypotheses
from nsfd._analysis.stability.report import GlobalStability, system_to_prove
from nsfd._analysis.stability.witnesses import in_words, scattered_starts
from nsfd._analysis.threshold.reproduction import NextGeneration, generation_of, linearise
from nsfd._base.alignment import in_order
from nsfd._base.errors import ModelError, clip, warn_of
from nsfd._base.values import Array, finite_array
from nsfd._compile.bound import BoundModel

_NEAR_ONE, _MOST_FOR_LASALLE = 1e-9, 24


def read_bound(bound: ArrayLike | None, names: tuple[str, ...]) -> Array | None:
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
            f"{clip(', '.join(names))}."
        )
    return given


def _other_equilibrium(system: System, hypotheses: Hypotheses) -> Equilibrium | None:
    """The most telling one: endemic if there is one, and then stable."""
    search, state = Search(system), hypotheses.disease_free
    search.run()
    others = []

    def lacks_a_population(point: Equilibrium) -> bool:
        """Runs that start with all the populations need not go there."""
        emptied = (not point.x[group].any() and state[group].any() for group in system.populations)
        return not point.x.any() or (point.disease_free and any(emptied))

    for point in search.results(order_of(system))[0]:
        if np.allclose(point.x, state, rtol=1e-6, atol=1e-9 * state.max()):
            others += [replace(point, x=x) for x in search.neighbours(point.x)]
        elif point.stable or not lacks_a_population(point):
            others.append(point)
    if hypotheses.is_given:
        others = [point for point in others if hypotheses.region.contains(point.x)]

    def rank(point: Equilibrium) -> tuple[bool, bool, bool]:
        is_inside = hypotheses.region.contains(system.with_counters(point.x))
        return not point.disease_free, point.stable, bool(is_inside)

    return with_counters(system, max(others, key=rank)) if others else None


def _by_comparison(report: GlobalStability, hypotheses: Hypotheses) -> GlobalStability | None:
    """The theorem of Kamgang and Sallet. Any w > 0 with w Ā < 0 makes w·z fall."""
    if weakest(report.findings) == "proved" and report.bound is not None:
        w = falling_vector(report.bound.T)
        return replace(
            report,
            verdict="proved",
            starts=hypotheses.starts,
            reason="The five hypotheses H1 to H5 of the theorem of Kamgang and Sallet are "
            "proved, so runs tend to the disease-free state.",
            method="Kamgang-Sallet",
            _lyapunov=None if w is None else dict(zip(report.infected, w.tolist(), strict=True)),
        )
    return None


def _by_weighted_sums(report: GlobalStability, hypotheses: Hypotheses) -> GlobalStability | None:
    if weakest([report["H1"], report["H2"]]) != "proved":
        return None
    sums = dying_in_turn(
        hypotheses.system, hypotheses.infected, hypotheses.polytope, hypotheses.disease_free
    )
    if not sums:
        return None
    return replace(
        report,
        verdict="proved",
        reason="Weighted sums of the infected compartments decay to zero. Together with the "
        "hypotheses H1 and H2, this proves that runs tend to the disease-free state. "
        "The hypotheses H3 to H5 are not needed.",
        findings=(*report.findings, extinction_finding(sums)),
        method="linear function" if len(sums) == 1 else "strains in turn",
        starts=hypotheses.starts,
        _lyapunov=sums[0] if len(sums) == 1 else None,
    )


def _by_lasalle(report: GlobalStability, hypotheses: Hypotheses) -> GlobalStability | None:
    system = hypotheses.system
    if system.active.sum() > _MOST_FOR_LASALLE:
        return None
    from nsfd._analysis.stability.critical import prove_by_lasalle  # it needs SymPy

    found = prove_by_lasalle(system, hypotheses.disease_free, hypotheses.infected, hypotheses.outer)
    if found is None:
        return None
    fields = found.fields(system)
    fields["findings"] = (*report.findings, *found.steps)
    return replace(
        report,
        verdict="proved",
        reason=f"{found.reason} The hypotheses H1 to H5 are not needed.",
        **fields,
    )


def _refuted(report: GlobalStability, hypotheses: Hypotheses, r0: float) -> GlobalStability | None:
    witness, causes = _other_equilibrium(hypotheses.system, hypotheses), []
    if r0 > 1 + _NEAR_ONE:
        causes.append(
            "R0 is above 1, so the disease-free state is unstable. To study the endemic state, "
            "pass of='endemic'."
        )
    if witness:
        causes.append(
            "There is another equilibrium, and a run that starts there never reaches the "
            f"disease-free state. {in_words(hypotheses.system, witness)}"
        )
    if not causes:
        return None
    return replace(report, verdict="fails", reason=" ".join(causes), witness=witness or r0)


def stability_of(
    system: System, hypotheses: Hypotheses, linear: NextGeneration, bound: Array | None
) -> GlobalStability:
    findings = tuple(hypotheses.findings(bound))
    is_sampled = weakest(findings) == "sampled"
    report = GlobalStability(
        verdict="sampled" if is_sampled else "inconclusive",
        reason=(
            "Global stability is not proved. It would follow from the hypotheses H1 to H5, and "
            "none of them was seen to fail, but some were only tested at sample states."
        )
        if is_sampled
        else (
            "There is no verdict. The hypotheses of the theorem of Kamgang and Sallet could not "
            "all be established, but no counterexample, such as another equilibrium, was found "
            "either."
        ),
        r0=linear.r0,
        x=system.with_counters(linear.x),
        infected=linear.infected,
        region=hypotheses.region,
        findings=findings,
        bound=hypotheses.bound,
        counters=linear.counters,
        assumptions=linear.assumptions,
    )
    refuted = partial(_refuted, r0=linear.r0)
    attempts: list[Callable[[GlobalStability, Hypotheses], GlobalStability | None]]
    if linear.r0 > 1 + _NEAR_ONE:
        attempts = [refuted]
    elif linear.r0 < 1 - _NEAR_ONE:
        attempts = [_by_comparison, _by_weighted_sums, refuted, _by_lasalle]
    else:
        # A search can mistake the double root at R0 = 1 for two, so it comes last. A given region
        # is invariant only to within rounding, which could decide the matter here.
        attempts = [*([] if hypotheses.is_given else [_by_comparison]), _by_lasalle, refuted]
    if bound is not None:  # the question is then whether that matrix proves it
        attempts = [each for each in attempts if each in (_by_comparison, refuted)]
    return next(filter(None, (attempt(report, hypotheses) for attempt in attempts)), report)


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
        starts="",
        _lyapunov=None,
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
    given = read_bound(bound, linear.infected)
    hypotheses = Hypotheses(system, generation.disease_free, linear.x, region)
    warn_of(linear._doubts)
    report = stability_of(system, hypotheses, linear, given)
    if lyapunov is None:
        return at_declared_order(report, hypotheses)
    return _by_function(report, hypotheses, lyapunov)
