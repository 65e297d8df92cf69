"""Which of a model's properties a scheme keeps."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from numpy.typing import ArrayLike

from nsfd._analysis.common.findings import (
    Finding,
    as_hypothesis,
    as_unpromised,
    filled,
    finding_named,
    findings_table,
)
from nsfd._analysis.common.ode_system import System
from nsfd._analysis.discrete import fractional, invariants
from nsfd._analysis.discrete.discretisation import Discrete
from nsfd._analysis.discrete.fixed_points import FixedPoint, fixed_points, local_stability
from nsfd._analysis.discrete.given_region import on_region
from nsfd._analysis.discrete.global_stability import global_stability
from nsfd._analysis.discrete.reversible_bound import step_bounds
from nsfd._analysis.discrete.step_rules import STEP_RULES
from nsfd._analysis.discrete.threshold import discrete_r0, threshold_of
from nsfd._analysis.regions.given import given_region
from nsfd._analysis.stability.disease_free import read_bound
from nsfd._analysis.stability.report import MAX_COMPARTMENTS
from nsfd._analysis.threshold.assumptions import WithAssumptions, assumptions_of
from nsfd._base.errors import ModelError, warn_of
from nsfd._base.values import positive_number
from nsfd._compile.bound import BoundModel
from nsfd._compile.methods import REGISTRY, Scheme, method_of
from nsfd._compile.traits import Form
from nsfd._solver.batch import Batch
from nsfd._solver.denominators import Phi
from nsfd._solver.fixed import denominator_for, outside_its_range
from nsfd._solver.requests import wrong_order

_OPENINGS = {
    "fails": "Lost at this step size",
    "sampled": "Tested, but not proved",
    "inconclusive": "Neither proved nor refuted",
}
_HYPOTHESES = "The hypotheses of the theorems follow. They are sufficient, but not necessary."


@dataclass(frozen=True, eq=False)
class Consistency(WithAssumptions):
    """The report of `consistency`. Print it to read why.

    `report["sign"]` is one of the `findings`, or of the `hypotheses`.

    Attributes:
        ok: whether no finding fails. Reversibility counts only for the scheme that claims it.
        findings: a `Finding` for each property.
        hypotheses: a `Finding` for each of D1 to D5 and "tangent condition" that applies.
        scheme: the name of the scheme.
        h: the step.
        phi: the denominator φ(h).
        fixed_points: a `FixedPoint` for each equilibrium.
        r0: the scheme's own reproduction number, or None.
        step_bound: the bound h̄ of the reversible scheme, or None. With a given region, it is the
            step up to which that is proved to be kept.
        counters: the compartments that were set aside, because they only count.
        assumptions: a sentence for that, and for each guess.
    """

    scheme: str
    h: float
    phi: float
    findings: tuple[Finding, ...]
    hypotheses: tuple[Finding, ...]
    fixed_points: tuple[FixedPoint, ...]
    r0: float | None
    step_bound: float | None

    def __getitem__(self, name: str) -> Finding:
        return finding_named(self.findings + self.hypotheses, name)

    @property
    def _lost(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.label == "fails"]

    @property
    def ok(self) -> bool:
        return not self._lost

    @property
    def _title(self) -> str:
        return (
            f"{self.scheme} at h = {self.h:g}, φ = {self.phi:.6g}: "
            f"{'ok' if self.ok else 'not consistent'}."
        )

    @property
    def _summary(self) -> str:
        sentences = ["No property that the scheme promises was found to fail."] if self.ok else []
        for label, opening in _OPENINGS.items():
            if names := [finding.name for finding in self.findings if finding.label == label]:
                sentences.append(f"{opening}: {', '.join(names)}.")
        return " ".join(sentences)

    def __repr__(self) -> str:
        verdict = "ok" if self.ok else f"loses {', '.join(finding.name for finding in self._lost)}"
        return f"<consistency of {self.scheme} at h = {self.h:g}: {verdict}>"

    def __str__(self) -> str:
        lines = [self._title, filled(self._summary), *self.assumptions]
        lines += map(str, self.findings)
        if self.hypotheses:
            lines += [_HYPOTHESES, *map(str, self.hypotheses)]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        remark = " ".join([self._summary, *self.assumptions])
        return findings_table(self._title, self.findings + self.hypotheses, remark)


def _optional_findings(case: Discrete, lyapunov: object) -> tuple[list[Finding], list[int]]:
    """Those that need SymPy, and the compartments that the user's function shows to empty."""
    findings: list[Finding] = []
    emptied: list[int] = []
    if case.method.form is Form.THETA and case.method.options.stages == 1:
        from nsfd._analysis.discrete.dissipativity import dissipativity

        findings.append(dissipativity(case))
    if lyapunov is not None:
        from nsfd._analysis.discrete.lyapunov import lyapunov_finding

        finding, emptied = lyapunov_finding(case, lyapunov)
        findings.append(finding)
    return findings, emptied


def check_consistency(
    model: BoundModel,
    scheme: Scheme,
    h: float,
    phi: Phi,
    params: Mapping[str, float] | None,
    bound: ArrayLike | None,
    limits: Iterable[str] | None,
    lyapunov: object,
) -> Consistency:
    method, system = method_of(model.programs, scheme), System(model, params)
    system.require_no_triggers()
    step = positive_number(h, "the step h")
    if system.size > MAX_COMPARTMENTS:
        raise ModelError(
            f"consistency takes up to {MAX_COMPARTMENTS} compartments, not {system.size}."
        )
    batch = Batch(system.model, [*system.model.columns], ())
    case = Discrete(system, method, step, denominator_for(batch, method, phi, STEP_RULES))
    warn_of(outside_its_range(batch, method, phi, case.phi, STEP_RULES).values())
    warn_of(wrong_order(batch, method).values())
    signs, totals = invariants.sign(case), invariants.totals(case)
    region = invariants.region(case, signs, totals)
    published = step_bounds(batch) if method.form is Form.KAHAN else None
    step_bound = None if published is None else float(published)
    extras: list[Finding] = []
    conditions: tuple[Finding, ...] = ()
    if limits is not None:
        if system.structure.signed:
            raise ModelError(
                "a region holds non-negative states, and the model has signed ones. "
                "Leave region out."
            )
        within = Discrete(system, method, step, case.denominator, given_region(system, limits))
        given = on_region(within, case, signs, totals, region)
        case, signs, region = within, given.signs, given.region
        extras, conditions, step_bound = [given.attraction], given.hypotheses, given.step_bound
    optional, emptied = _optional_findings(case, lyapunov)
    threshold = threshold_of(case)
    if isinstance(threshold, str):
        if bound is not None:
            raise ModelError(f"bound is for the disease-free state, so leave it out. {threshold}")
        assumptions, matrix = assumptions_of(system), None
    else:
        assumptions = threshold.linear.assumptions
        matrix = read_bound(bound, threshold.linear.infected)
        warn_of(threshold.linear._doubts)
    points: list[FixedPoint] = []
    hypotheses: list[Finding] = []
    if method.has_memory:
        if bound is not None:
            raise ValueError("bound needs a scheme without memory. Leave it out.")
        local = fractional.local_stability(case)
        number, r0 = fractional.discrete_r0(case, threshold)
        overall = fractional.global_stability(case, threshold, [signs, totals, region])
    else:
        local, points = local_stability(case)
        number, r0 = discrete_r0(case, threshold)
        overall, hypotheses = global_stability(
            case, threshold, signs, totals, region, matrix, emptied
        )
    reversibility = invariants.reversibility(case)
    if not (method.label in REGISTRY and REGISTRY[method.label].runs_backwards):
        reversibility = as_unpromised(reversibility)
    findings = (
        signs,
        totals,
        region,
        fixed_points(case),
        local,
        number,
        overall,
        *extras,
        *optional,
        reversibility,
    )
    return Consistency(
        method.label,
        step,
        case.phi,
        findings,
        tuple(map(as_hypothesis, (*hypotheses, *conditions))),
        tuple(points),
        r0,
        step_bound,
        counters=system.counter_names,
        assumptions=assumptions,
    )
