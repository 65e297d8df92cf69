"""What a method gives."""

from collections.abc import Mapping
from typing import NamedTuple

from nsfd._analysis.common.findings import Finding
from nsfd._analysis.stability.exact.chart import Chart, reduced_charts
from nsfd._analysis.stability.exact.domain import Formula, Symbol
from nsfd._analysis.stability.exact.enclosure import Enclosure
from nsfd._analysis.stability.exact.field import Field, names_of, text_of_formula


class Proof(NamedTuple):
    """Every run in the field's domain on which the `positive` variables are so ends at the
    equilibrium, which is stable. `steps` are the argument."""

    method: str
    steps: list[Finding]
    positive: list[Symbol]
    lyapunov: Formula | None = None


def step(name: str, claim: str, reason: str) -> Finding:
    return Finding(name, claim, "proved", reason)


def reduction_steps(chart: Chart) -> list[Finding]:
    parts = [
        f"A constant total gives {x} = {text_of_formula(value)}."
        for x, value in chart.dropped.items()
    ]
    if chart.followers:
        parts.append(
            f"The equations of {names_of(chart.followers)} are linear and stable, and do not "
            "affect the others, so they converge if the others do."
        )
    claim = f"It is enough to study the equations of {names_of(chart.core)}."
    return [step("reduction", claim, " ".join(parts))] if parts else []


def equations_text(sides: Mapping[Symbol, Formula]) -> str:
    return "\n".join(f"{x.name}' = {text_of_formula(side)}" for x, side in sides.items())


def linear_proof(field: Field, _point: Enclosure | None) -> Proof | None:
    chart = next((chart for chart in reduced_charts(field) if not chart.core), None)
    if chart is None:
        return None
    reason = (
        "The compartments split into groups. Each group obeys a stable linear system whose "
        "inputs come from earlier groups only, so the groups converge one after another."
    )
    return Proof(
        "linear", [step("cascade", "All feedback in the model is linear and stable.", reason)], []
    )
