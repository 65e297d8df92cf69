"""Global stability of the disease-free state."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from nsfd._analysis.common.findings import Finding, finding_named, findings_table, weakest
from nsfd._analysis.common.ode_system import System
from nsfd._analysis.equilibria.equilibrium import Equilibrium, with_counters
from nsfd._analysis.equilibria.search import Search
from nsfd._analysis.regions.region import Region
from nsfd._analysis.stability.kamgang_sallet import Hypotheses
from nsfd._analysis.threshold.assumptions import WithAssumptions
from nsfd._analysis.threshold.reproduction import NextGeneration, generation_of, linearise
from nsfd._base.alignment import in_order
from nsfd._base.errors import ModelError, warn_of
from nsfd._base.values import Array, finite_array
from nsfd._compile.bound import BoundModel

MAX_COMPARTMENTS = 200
_CITATION = (
    "The hypotheses are those of Kamgang and Sallet (2008), as in Theorem 1 of Anguelov, Dumont, "
    "Lubuma\n"
    'and Shillor (2014), "Dynamically consistent nonstandard finite difference schemes for\n'
    'epidemiological models".'
)


@dataclass(frozen=True, eq=False)
class GlobalStability(WithAssumptions):
    """Whether every run in `region` ends at the disease-free state `x`. Print it to read why.

    `verdict` is "proved", "sampled", "inconclusive" or "fails". `report["H4"]` is one of the
    `findings`, and `bound` is Ā over the `infected` compartments. For "fails", `witness` is another
    equilibrium or, failing that, the R0 above 1.
    """

    verdict: str
    reason: str
    r0: float
    x: Array
    infected: tuple[str, ...]
    region: Region
    findings: tuple[Finding, ...]
    bound: Array | None
    witness: Equilibrium | float | None

    def __getitem__(self, name: str) -> Finding:
        return finding_named(self.findings, name)

    def __repr__(self) -> str:
        return f"<global stability: {self.verdict}, R0 = {self.r0:.6g}>"

    def _repr_html_(self) -> str:
        title = f"Global stability of the disease-free state: {self.verdict}. R0 = {self.r0:.6g}."
        remark = " ".join([self.reason, f"Region: {self.region}.", *self.assumptions])
        return findings_table(title, self.findings, remark)

    def __str__(self) -> str:
        lines = [f"Global stability of the disease-free state: {self.verdict}.", self.reason]
        lines += [
            f"R0 = {self.r0:.6g}; z = ({', '.join(self.infected)})",
            *self.assumptions,
            f"Region: {self.region}",
            *map(str, self.findings),
        ]
        if self.bound is not None:
            lines.append(f"Ā =\n{np.array2string(self.bound, precision=6, max_line_width=100)}")
        return "\n".join([*lines, _CITATION])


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
    for point in search.results()[0]:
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
            causes.append("R0 > 1, so it is unstable.")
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
        counters=linear.counters,
        assumptions=linear.assumptions,
    )


def disease_free_stability(
    model: BoundModel,
    bound: ArrayLike | None,
    params: Mapping[str, float] | None,
    region: Iterable[str] | None,
) -> GlobalStability:
    system = System(model, params)
    system.require_autonomous("Give its rates constant values.")
    if system.size > MAX_COMPARTMENTS:
        raise ModelError(
            f"global_stability takes up to {MAX_COMPARTMENTS} compartments, not {system.size}."
        )
    generation = generation_of(system)
    linear = linearise(system, generation)
    given = _read_bound(bound, linear.infected)
    hypotheses = Hypotheses(system, generation.disease_free, linear.x, region)
    warn_of(linear._doubts)
    return stability_of(system, hypotheses, linear, given)
