"""Dulac's criterion, with the theorem of Poincaré and Bendixson."""

from collections.abc import Iterator

import sympy

from nsfd._analysis.stability.exact.chart import Chart, reduced_charts
from nsfd._analysis.stability.exact.domain import Formula
from nsfd._analysis.stability.exact.enclosure import Enclosure
from nsfd._analysis.stability.exact.field import Field, terms_of, text_of_formula
from nsfd._analysis.stability.exact.persistence import persistence
from nsfd._analysis.stability.methods.proof import Proof, equations_text, reduction_steps, step
from nsfd._analysis.stability.methods.uniqueness import uniqueness


def _weights(chart: Chart) -> Iterator[Formula]:
    """Monomials in the reciprocals of the compartments; then times a divisor of the rates."""
    x, y = chart.core
    monomials = [1 / x, 1 / y, 1 / (x * y), sympy.S.One]
    givers = [value for value in chart.dropped.values() if value.free_symbols & {x, y}]
    givers = [value for value in givers if not value.has(*chart.followers)]
    monomials += [monomial / value for value in givers for monomial in monomials]
    yield from monomials
    powers = (node for side in chart.core.values() for node in side.atoms(sympy.Pow))
    divisors = {1 / node for node in powers if node.exp.is_negative and node.has(x, y)}
    for divisor in sorted(divisors, key=str):
        yield from (monomial * divisor for monomial in monomials)


def dulac_proof(field: Field, point: Enclosure | None) -> Proof | None:
    charts = [chart for chart in reduced_charts(field) if len(chart.core) == 2]
    if not charts or (point and point.absent) or not (persists := persistence(field)):
        return None
    for chart in charts:
        for weight in _weights(chart):
            divergence = sympy.Add(*((weight * side).diff(x) for x, side in chart.core.items()))
            if field.domain.sign(weight) != 1 or field.domain.sign(divergence) != -1:
                continue
            if not (unique := uniqueness(chart, field)):
                break
            expanded = sympy.Add(*terms_of(divergence))
            steps = [
                step(
                    "persistence",
                    "In the long term, runs stay bounded and away from zero in every compartment.",
                    persists,
                ),
                *reduction_steps(chart),
                unique,
                step(
                    "Dulac",
                    "There is no cycle, and no run leaves the equilibrium and returns to it.",
                    f"{equations_text(chart.core)}\nLet f be the right side of this system, and "
                    f"let B = {text_of_formula(weight)}. The divergence of B f is "
                    f"{text_of_formula(expanded)}, which is negative. By Dulac's criterion and "
                    "the theorem of Poincaré and Bendixson, the equilibrium is then the only "
                    "limit set.",
                ),
            ]
            return Proof("Dulac", steps, list(field.sides))
    return None
