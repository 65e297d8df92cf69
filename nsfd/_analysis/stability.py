"""Global stability of the disease-free state."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._errors import ModelError
from .._model import Model
from .._values import Array, finite_array
from .equilibria import Equilibrium, find_equilibria
from .findings import Finding, finding_named, findings_table, weakest
from .hypotheses import Hypotheses
from .region import Region
from .reproduction import generation_of, linearise
from .system import System

MAX_COMPARTMENTS = 200
_CITATION = (
    "The hypotheses are those of Kamgang and Sallet (2008), as in Theorem 1 of Anguelov, Dumont, "
    "Lubuma\n"
    'and Shillor (2014), "Dynamically consistent nonstandard finite difference schemes for\n'
    'epidemiological models".'
)


@dataclass(frozen=True, eq=False)
class GlobalStability:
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
        return findings_table(title, self.findings, f"{self.reason} Region: {self.region}.")

    def __str__(self) -> str:
        lines = [f"Global stability of the disease-free state: {self.verdict}.", self.reason]
        lines += [
            f"R0 = {self.r0:.6g}; z = ({', '.join(self.infected)})",
            f"Region: {self.region}",
            *map(str, self.findings),
        ]
        if self.bound is not None:
            lines.append(f"Ā =\n{np.array2string(self.bound, precision=6, max_line_width=100)}")
        return "\n".join([*lines, _CITATION])


def _read_bound(bound: ArrayLike | None, names: tuple[str, ...]) -> Array | None:
    if hasattr(bound, "items"):
        raise TypeError(
            "the second argument of global_stability is the matrix bound. Pass values as params=."
        )
    given = None if bound is None else finite_array(bound, "an entry of bound")
    if given is not None and given.shape != (len(names),) * 2:
        raise ValueError(
            f"bound has shape {given.shape}, but must be square over the infected compartments: "
            f"{', '.join(names)}."
        )
    return given


def stability_of(
    system: System, hypotheses: Hypotheses, number: float, bound: Array | None
) -> GlobalStability:
    findings = tuple(hypotheses.findings(bound))
    verdict, state = weakest(findings), hypotheses.disease_free
    reason = {
        "proved": "All five hypotheses are proved, so every run in the region ends there. So "
        "does every run that tends to the region, which one with an empty population need not.",
        "sampled": "No hypothesis was seen to fail, but not all are proved.",
        "inconclusive": "The theorem does not apply, and no other equilibrium was found.",
    }[verdict]
    witness: Equilibrium | float | None = None
    if verdict != "proved":
        others = [
            point
            for point in find_equilibria(system)
            if (
                point.continuum
                or not np.allclose(point.x, state, rtol=1e-6, atol=1e-9 * state.max())
            )
            and (point.x.any() or point.stable)
            and (not hypotheses.is_given or hypotheses.region.contains(point.x))
        ]
        if others:
            witness = max(others, key=lambda point: (not point.disease_free, point.stable))
            verdict, reason = "fails", f"There is another equilibrium: {witness!r}."
        if number > 1 + 1e-9:
            witness = witness or number
            verdict, reason = "fails", "R0 > 1, so it is unstable." + f" {reason}" * bool(others)
    names = system.names(hypotheses.infected)
    return GlobalStability(
        verdict,
        reason,
        number,
        state,
        names,
        hypotheses.region,
        findings,
        hypotheses.bound,
        witness,
    )


def global_stability(
    model: Model,
    bound: ArrayLike | None = None,
    *,
    params: Mapping[str, float] | None = None,
    region: Iterable[str] | None = None,
) -> GlobalStability:
    """Check the hypotheses of Kamgang and Sallet's theorem, one by one.

    Args:
        bound: your own Ā, over the infected compartments in their declared order. It is checked.
        region: linear limits such as ["S + I + R <= Lambda/mu"], in place of the derived ones.
            They are checked too. The report gives the part of it that runs end in, unless a
            population starts empty.
    """
    system = System(model, params)
    system.require_autonomous("Give its rates constant values.")
    if system.size > MAX_COMPARTMENTS:
        raise ModelError(
            f"global_stability takes up to {MAX_COMPARTMENTS} compartments, not {system.size}."
        )
    generation = generation_of(system)
    linear = linearise(system, generation)
    given = _read_bound(bound, linear.infected)
    return stability_of(
        system, Hypotheses(system, generation.infected, linear.x, region), linear.r0, given
    )
