"""The coefficients a and b of Castillo-Chavez and Song, "Dynamical models of tuberculosis and their
applications", Theorem 4.1.

Where an eigenvalue of the disease-free state passes 0, the flow on the centre manifold is
c' = (a/2) c² + b (p - p*) c, to second order. With w and v the right and left null vectors,

    a = Σ v_k w_i w_j ∂²f_k/∂x_i∂x_j,    b = Σ v_k w_i d/dp (∂f_k/∂x_i).

The theorem has the equilibrium at the origin for every p. So d/dp follows the disease-free state.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nsfd._analysis.common.ode_system import Mask, System
from nsfd._base.native import core
from nsfd._base.values import Array
from nsfd._compile.programs import Programs, right_sides

_LEAST_GAP = 1e-10  # to the next eigenvalue, relative to the largest; under it 0 is not simple
_JUST_INSIDE = 1e-100  # a kink is taken on the side where there is infection


class Coefficients(NamedTuple):
    """The pair (a, b) of Castillo-Chavez and Song.

    The infected entries of the right null vector w sum to 1, and the left one has v·w = 1.

    Attributes:
        a: positive if the bifurcation is backward, and negative if it is forward.
        b: the rate at which the critical eigenvalue changes. Its sign is that of dR0/dp.
    """

    a: float
    b: float

    def __str__(self) -> str:
        return f"a = {self.a:.6g}, b = {self.b:.6g}"


class _Derivatives:
    """Exact ones, of the right sides and the initial values."""

    def __init__(self, programs: Programs, parameter: int):
        structure = programs.structure
        size, count = len(structure.compartments), len(structure.parameters)
        with programs.translator(extra_parameters=2 * size + 1) as translate:
            graph, sides = translate.graph, right_sides(translate, structure.flows)
            states, p = [translate.state(i) for i in range(size)], graph.input(parameter)
            tangents = [graph.input(count + k) for k in range(2 * size + 1)]
            first = graph.jvp(sides, states, tangents[:size])
            self.second = core.Evaluator(graph, graph.jvp(first, [*states, p], tangents[size:]))
        with programs.translator() as translate:
            graph, p = translate.graph, translate.graph.input(parameter)
            sides = right_sides(translate, structure.flows)
            starts = [translate(formula) for formula in structure.initial]
            self.sides_by_parameter = core.Evaluator(graph, graph.differentiate(sides, p))
            self.starts_by_parameter = core.Evaluator(graph, graph.differentiate(starts, p))


def _null_vectors(block: Array) -> tuple[Array, Array] | None:
    """The right and the left one, scaled; or None unless the eigenvalue nearest 0 is simple."""
    values, right = np.linalg.eig(block)
    sizes = np.sort(np.abs(values))
    if len(sizes) > 1 and sizes[1] <= _LEAST_GAP * sizes[-1]:
        return None
    transposed, left = np.linalg.eig(block.T)
    w, v = right[:, np.abs(values).argmin()].real, left[:, np.abs(transposed).argmin()].real
    w = w / w.sum()
    return w, v / (v @ w)


def _completed(
    system: System, jacobian: Array, healthy: Mask, known: Array, sides: Array, levels: Array
) -> Array:
    """`known`, with the uninfected entries at which J u = `sides` in their rows, and at which the
    conserved totals of u are `levels`."""
    rows = np.vstack([jacobian[healthy], system.totals])
    wanted = np.append(sides[healthy], levels) - rows @ known
    sizes = np.abs(rows[:, healthy]).max(axis=1, initial=0)
    sizes[sizes == 0] = 1
    whole = known.copy()
    whole[healthy] = np.linalg.lstsq(rows[:, healthy] / sizes[:, None], wanted / sizes)[0]
    return whole


def coefficients_at(
    system: System, infected: Sequence[int], parameter: int, value: float, x: Array
) -> Coefficients | None:
    """At the disease-free state x, where R0 = 1. None if the theorem does not apply."""
    parameters = [*system.parameters]
    parameters[parameter] = value
    is_infected = system.mask(infected)
    healthy = ~is_infected
    inside = x + _JUST_INSIDE * is_infected if system.has_kinks else x
    columns = system.columns(inside, parameters)
    jacobian = system.programs.jacobian(*columns)
    if not np.isfinite(jacobian).all():
        return None
    # The Jacobian is block triangular, so v is 0 outside the infected.
    if not (vectors := _null_vectors(jacobian[np.ix_(infected, infected)])):
        return None
    w, v, zero = np.zeros((3, system.size))
    w[infected], v[infected] = vectors
    w = _completed(system, jacobian, healthy, w, zero, system.totals @ zero)

    derivatives = system.programs.cached(
        ("centre manifold", parameter), lambda: _Derivatives(system.programs, parameter)
    )
    given = system.model.columns[len(parameters) :]
    starts = derivatives.starts_by_parameter([*parameters, *given, 0.0], ())
    levels = system.totals @ np.where(np.isnan(given) & system.active, starts, 0)
    sides = -derivatives.sides_by_parameter(*columns)
    drift = _completed(system, jacobian, healthy, zero, sides, levels)

    def second_derivative(in_state: Array, in_parameter: float) -> float:
        inputs = [*parameters, *w.tolist(), *in_state.tolist(), in_parameter]
        return float(v[infected] @ derivatives.second(*system.columns(inside, inputs))[infected])

    found = Coefficients(second_derivative(w, 0.0), second_derivative(drift, 1.0))
    return found if np.isfinite(found).all() else None
