"""The derivative of a scheme's own step at a fixed point, from the nodes that the step runs on."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from nsfd._analysis.common.ode_system import System
from nsfd._base.native import core
from nsfd._base.values import Array
from nsfd._compile.programs import MatrixFunction, Programs, sparse_derivatives
from nsfd._compile.recipes import describe_system
from nsfd._compile.traits import Method

_POINTS_PER_DECADE = 8
NEUTRAL = 1e-12  # a modulus within this of 1 may be 1


def _compile(programs: Programs, method: Method) -> MatrixFunction:
    """The derivatives of G(x, y) = 0 by x and then by y."""
    size, count = len(programs.structure.compartments), len(programs.structure.parameters)
    with programs.translator(extra_parameters=size + 2) as translate:
        residuals = core.write_step(*describe_system(translate, method.name, method.options))
        inputs = [
            *map(translate.state, range(size)),
            *map(translate.graph.input, range(count, count + size)),
        ]
        return MatrixFunction(
            translate, sparse_derivatives(translate, residuals, inputs), (size, 2 * size)
        )


def step_derivatives(
    system: System, method: Method, x: Array, phis: Array, programs: Programs | None = None
) -> Array:
    """dy/dx for each φ; NaN where the step has none."""
    if method.exact:
        from scipy.linalg import expm

        with np.errstate(all="ignore"):
            return np.array(expm(phis[:, None, None] * system.jacobian(x)))
    source = programs or system.programs
    function = source.cached(("step map", method), lambda: _compile(source, method))
    jacobians = function(
        [*system.parameters, *x.tolist(), 0.0, phis, *x.tolist(), system.time], phis.shape
    )
    by_x, by_y = jacobians[..., : system.size], jacobians[..., system.size :]
    with np.errstate(all="ignore"):
        regular = np.isfinite(jacobians).all(axis=(1, 2)) & (np.linalg.slogdet(by_y).sign != 0)
    result = np.full(by_x.shape, np.nan)
    result[regular] = -np.linalg.solve(by_y[regular], by_x[regular])
    return result


def multipliers(system: System, method: Method, x: Array, phis: Array) -> NDArray[np.complex128]:
    """The eigenvalues of the step, less the one at 1 that each conserved total brings."""
    matrices = step_derivatives(system, method, x, phis)
    finite = np.isfinite(matrices).all(axis=(1, 2))
    values = np.full((len(phis), system.size), np.nan, dtype=complex)
    values[finite] = np.linalg.eigvals(matrices[finite])
    return np.take_along_axis(values, np.abs(values - 1).argsort(axis=1), axis=1)[
        :, len(system.totals) :
    ]


def keeps_stability(
    system: System, method: Method, x: Array, stable: bool, phis: Array
) -> NDArray[np.bool_]:
    """For a scan of steps, which gives rounding the benefit of the doubt."""
    radii = np.abs(multipliers(system, method, x, phis)).max(axis=1, initial=0)
    # An unstable mode of the exact flow can overflow.
    kept: NDArray[np.bool_] = radii < 1 + NEUTRAL if stable else ~(radii <= 1 - NEUTRAL)
    return kept


def stability_status(values: NDArray[np.complex128], stable: bool) -> str:
    """Whether these multipliers show the stability, or the instability, of the model.

    One on the unit circle loses it. But near +1 that is what rounding makes of a very short step.
    """
    radius = np.abs(values).max(initial=0)
    if not abs(radius - 1) <= NEUTRAL:
        return "proved" if (radius < 1) == stable else "fails"
    neutral = values[np.abs(values) >= 1 - NEUTRAL]
    return "inconclusive" if (np.abs(neutral - 1) < 1e-6).all() else "fails"


def first_failure(holds: Callable[[Array], NDArray[np.bool_]], low: float, high: float) -> float:
    """The step up to which a property holds, from a scan of (low, high); infinity if throughout."""
    steps = np.geomspace(low, high, int(_POINTS_PER_DECADE * np.log10(high / low)) + 2)
    kept = holds(steps)
    if kept.all() or not kept[0]:
        return np.inf if kept.all() else 0.0
    for _ in range(7):
        k = max(1, int(kept.argmin()))
        steps = np.linspace(steps[k - 1], steps[k], 11)
        kept = np.append(holds(steps[:-1]), False)
    return float(steps[max(0, int(kept.argmin()) - 1)])


def scan_range(eigenvalues: NDArray[np.complex128]) -> tuple[float, float]:
    """From far below the fastest time scale, or the least damping, to far above the slowest."""
    sizes = np.abs(eigenvalues)
    if not len(sizes):
        return 1.0, 10.0
    return 1e-3 * float((np.abs(eigenvalues.real) / sizes**2).min()), 1e5 / float(
        np.abs(eigenvalues.real).min()
    )
