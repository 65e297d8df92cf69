"""The section of a report on the bifurcation at R0 = 1."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

from nsfd._analysis.common.ode_system import Mask, System
from nsfd._api.bifurcation import bifurcation
from nsfd._api.formulas import Formulas
from nsfd._api.model import Model, written_model
from nsfd._api.threshold import elasticities, r0
from nsfd._base.errors import ModelError
from nsfd._base.values import Array, Value
from nsfd._display.blocks import R0, number_math, stated
from nsfd._display.document import Block, Figure, Inline, Math, Table, say
from nsfd._display.sympy_math import name_math
from nsfd._drawing.tikz_branches import branches_tikz
from nsfd._language.lookup import index_of

_MOST_COMPARTMENTS, _MOST_TRIED = 60, 12
_LOWEST_R0, _HIGHEST_R0 = 0.1, (2, 6)  # between those two, just past the model's own
_DIRECTIONS = {
    "forward": "forward: an endemic state grows out of the disease-free one as R0 rises above 1",
    "backward": "backward: endemic states exist below R0 = 1, so bringing R0 under 1 may not end "
    "the disease",
}
_THEOREM = '("Dynamical models of tuberculosis and their applications", Theorem 4.1)'


def _candidates(model: Model, formulas: Formulas | None) -> list[str]:
    """The parameters that raise R0. The first move nothing but new infections."""
    rises = {name: value for name, value in elasticities(model).items() if value > 1e-6}
    if not rises:
        raise ModelError("no parameter raises R0. Choose one to vary, with parameter=.")
    others = [formulas.V, *formulas.disease_free.values()] if formulas else []
    elsewhere = {symbol.name for each in others for symbol in each.free_symbols}

    def merit(name: str) -> tuple[bool, float, bool]:
        return name not in elsewhere, round(rises[name], 3), name.startswith(("beta", "β"))

    return sorted(rises, key=merit, reverse=True)[:_MOST_TRIED]


def _has_no_negative_rate(model: Model, parameter: str, values: Array) -> Mask:
    system = System(written_model(model), time=0.0, keeps_counters=True)
    parameters: list[Value] = [*system.parameters]
    parameters[index_of(system.structure, parameter, "parameter")] = values
    states = np.tile(system.probes[0], (len(values), 1))
    amounts = system.programs.amounts(*system.columns(states, parameters))
    return np.asarray((np.delete(amounts, system.structure.two_way, axis=1) >= 0).all(axis=1))


def _span(model: Model, parameter: str) -> tuple[float, float] | None:
    """None if R0 does not cross 1."""
    values = (model.params[parameter] or 1) * np.geomspace(1e-4, 1e4, 321)
    values = values[_has_no_negative_rate(model, parameter, values)]
    with warnings.catch_warnings(action="ignore"):  # of values that may not be used
        numbers = np.asarray(r0(model, {parameter: values}, on_error="mask"))
        own = np.nan_to_num(r0(model, on_error="mask"))
    is_inside = (numbers >= _LOWEST_R0) & (numbers <= np.clip(1.1 * own, *_HIGHEST_R0))
    if not ((numbers[is_inside] > 1).any() and (numbers[is_inside] < 1).any()):
        return None
    return float(values[is_inside][0]), float(values[is_inside][-1])


def _crossing(model: Model, candidates: list[str]) -> tuple[str, tuple[float, float]]:
    for parameter in candidates:
        if span := _span(model, parameter):
            return parameter, span
    raise ModelError(
        f"R0 does not cross 1 as {' or '.join(candidates)} varies, with no rate negative. Choose "
        "another, with parameter=."
    )


def bifurcation_blocks(
    model: Model, parameter: str | None, formulas: Formulas | None
) -> Iterator[Block]:
    if len(model.compartments) > _MOST_COMPARTMENTS:
        raise ModelError(
            f"a report follows the equilibria of up to {_MOST_COMPARTMENTS} compartments. For "
            "more, use nsfd.bifurcation."
        )
    parameter, span = _crossing(model, [parameter] if parameter else _candidates(model, formulas))
    symbol = name_math(parameter)
    diagram, (low, high) = bifurcation(model, parameter, span), (number_math(x, 3) for x in span)
    yield say(
        "The equilibria were followed numerically from ", symbol, " = ", low, " to ", high, "."
    )
    if not diagram.direction:
        yield say("No branch of endemic states starts at R0 = 1.")
        return
    yield say(f"The bifurcation at R0 = 1 is {_DIRECTIONS[diagram.direction]}.")
    if coefficients := diagram.coefficients:
        yield say(
            f"The coefficients of Castillo-Chavez and Song {_THEOREM} are ",
            stated(Math("a", "a"), coefficients.a),
            " and ",
            stated(Math("b", "b"), coefficients.b),
            ". The right eigenvector w sums to 1 over the infected, and the left one has v·w = 1.",
        )
    rows: list[list[Inline]] = [
        [point.kind.replace("hopf", "Hopf"), number_math(point.value), number_math(point.r0)]
        for point in diagram.points
    ]
    yield Table(["point", symbol, R0], rows)
    present = [x for x in diagram.infected if any(branch[x].any() for branch in diagram.branches)]
    shown = min(present, key=lambda name: not name.startswith("I"), default=None)
    name, branches, special = diagram._curves(shown, "R0")
    picture = branches_tikz(branches, special, R0.latex, name_math(name).latex)
    yield Figure("The equilibria over R0.", picture, partial(diagram.plot, name, x="R0"))
