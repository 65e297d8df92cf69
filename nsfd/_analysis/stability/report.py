"""The result of `global_stability`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from nsfd._analysis.common.findings import Finding, filled, finding_named, findings_table
from nsfd._analysis.common.ode_system import System, listed
from nsfd._analysis.equilibria.equilibrium import Equilibrium
from nsfd._analysis.regions.region import Region
from nsfd._analysis.stability.witnesses import Cycle
from nsfd._analysis.threshold.assumptions import WithAssumptions
from nsfd._base.errors import ModelError
from nsfd._base.values import Array
from nsfd._compile.bound import BoundModel

MAX_COMPARTMENTS = 200
CITATION = (
    "The hypotheses are those of Kamgang and Sallet (2008), as in Theorem 1 of Anguelov, Dumont, "
    'Lubuma and Shillor (2014), "Dynamically consistent nonstandard finite difference schemes for '
    'epidemiological models".'
)


@dataclass(frozen=True, eq=False)
class GlobalStability(WithAssumptions):
    """The report of `global_stability` on whether all runs end at one state. Print it to read why.

    Attributes:
        verdict: "proved", "sampled", "inconclusive" or "fails".
        x: the equilibrium, or None if there is no endemic one.
        r0: the basic reproduction number, or None if there is none, as when infection is imported.
        method: the argument that gave the proof, or None.
        findings: the steps of the argument. `report["H4"]` is one of them.
        starts: the runs that a proof covers, in words. They end in `region`.
        lyapunov: the proof's function in SymPy, if it has one.
        for_all_parameters: whether the proof holds at all positive values that have such a state.
        bound: Ā over the `infected` compartments, in the theorem of Kamgang and Sallet.
        witness: for "fails", another equilibrium, an unstable one, a cycle, or the R0 above 1.
        reason: why the verdict is what it is, in words.
        of: the kind of state that was asked for, "disease-free" or "endemic".
        region: the `Region` that was studied.
        infected: the compartments that were taken as infected.
        counters: the compartments that were set aside, because they only count.
        assumptions: a sentence for that, and for each guess.
    """

    verdict: str
    reason: str
    r0: float | None
    x: Array | None
    infected: tuple[str, ...]
    region: Region
    findings: tuple[Finding, ...]
    bound: Array | None = None
    witness: Equilibrium | Cycle | float | None = None
    of: str = "disease-free"
    method: str | None = None
    starts: str = ""
    for_all_parameters: bool = False
    _lyapunov: Any = None  # a formula, or the weights of a sum

    @property
    def lyapunov(self) -> Any:
        if not isinstance(self._lyapunov, dict):
            return self._lyapunov
        import sympy  # on first use: it is slow to import

        terms = self._lyapunov.items()
        return sympy.Add(*(sympy.Rational(repr(w)) * sympy.Symbol(name) for name, w in terms))

    def __getitem__(self, name: str) -> Finding:
        return finding_named(self.findings, name)

    @property
    def _title(self) -> str:
        verdict = "sampled, not proved" if self.verdict == "sampled" else self.verdict
        return f"Global stability of the {self.of} state: {verdict}."

    @property
    def _facts(self) -> list[str]:
        facts = [] if self.r0 is None else [f"R0 = {self.r0:.6g}."]
        if self._has_hypotheses:
            facts.append(self._infected_sentence)
        facts += [*self.assumptions, f"The region studied is: {self.region}."]
        return [*facts, f"The proof covers {self.starts}"] if self.starts else facts

    @property
    def _infected_sentence(self) -> str:
        return f"The infected compartments are z = ({listed(self.region._strata, self.infected)})."

    @property
    def _has_hypotheses(self) -> bool:
        return any(finding.name == "H1" for finding in self.findings)

    def __repr__(self) -> str:
        of = "" if self.of == "disease-free" else f" of the {self.of} state"
        r0 = "" if self.r0 is None else f", R0 = {self.r0:.6g}"
        return f"<global stability{of}: {self.verdict}{r0}>"

    def _repr_html_(self) -> str:
        return findings_table(self._title, self.findings, " ".join([self.reason, *self._facts]))

    def __str__(self) -> str:
        lines = [self._title, filled(self.reason), *self._facts, *map(str, self.findings)]
        if self.bound is not None:
            lines.append(f"Ā =\n{np.array2string(self.bound, precision=6, max_line_width=100)}")
        return "\n".join([*lines, filled(CITATION)] if self._has_hypotheses else lines)


def system_to_prove(model: BoundModel, params: Mapping[str, float] | None) -> System:
    system = System(model, params)
    system.require_autonomous("Give its rates constant values.")
    if system.size > MAX_COMPARTMENTS:
        raise ModelError(
            f"global_stability takes up to {MAX_COMPARTMENTS} compartments, not {system.size}."
        )
    return system
