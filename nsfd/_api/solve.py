"""`solve`."""

from collections.abc import Iterable, Sequence
from typing import Literal

from numpy.typing import ArrayLike

from nsfd._analysis.discrete.step_rules import STEP_RULES
from nsfd._api.model import Model, bound_of
from nsfd._api.solution import Solution
from nsfd._base.inputs import Initial, Params
from nsfd._compile.methods import Scheme
from nsfd._solver.denominators import Phi
from nsfd._solver.requests import RTOL
from nsfd._solver.running import run_batch


def solve(
    model: Model,
    t_span: Sequence[float],
    *,
    h: float | None = None,
    scheme: Scheme | None = None,
    phi: Phi = "auto",
    params: Params = None,
    initial: Initial = None,
    t_eval: ArrayLike | None = None,
    rtol: float = RTOL,
    atol: Initial = None,
    track: Iterable[str] = (),
    gradient: Iterable[str] = (),
    workers: int | None = None,
    progress: bool | Literal["auto"] = "auto",
    on_error: Literal["raise", "mask"] = "raise",
) -> Solution:
    """Solve a model over `t_span = (start, end)`.

    Without `h` the run is adaptive, non-negative and conservative. Every run stops exactly at the
    switch times of its rates, and at its pulses.

    Args:
        model: the model.
        t_span: the start and the end. They may be dates, if the model has a `start:` line.
        h: a fixed step. The last one is shortened so that the run ends exactly at the end.
        scheme: a name, or one of `nsfd.schemes`. With h the default is "implicit", which is of
            order 1. Only "mprk22" and "mprk43" run without h, and only "reversible" takes a
            reversed span.
        phi: the denominator. "auto" is the mildest that gives the scheme's guarantee, and "stable"
            also keeps each equilibrium's stability. Or give a function of h.
        params: values by name. Arrays broadcast as in NumPy, and make the batch. Those of pandas
            and xarray are paired by their labels.
        initial: the same for initial values, or an array whose last axis is the compartments.
        t_eval: increasing output times. Default: the mesh, or 501 even times for an adaptive run.
        rtol: the error allowed in an adaptive step, relative to each compartment's own size.
        atol: an absolute error allowed as well: a number, or one for each compartment.
        track: flows such as "S -> I" whose cumulative amounts to keep, as `sol["S -> I"]`. With
            strata each is kept, unless the flow is named as in "sum(S -> I)".
        gradient: parameters and initial values, such as "beta" and "I(0)", by which to
            differentiate the run. See `Solution.gradient`.
        workers: the number of threads. Default: every core, if the batch is large enough.
        progress: "auto" shows a bar on long runs in a terminal or a notebook.
        on_error: with "mask", a member that fails is NaN, and has `ok` False and a `reason`.

    Returns:
        A `Solution`.

    Raises:
        ModelError: a parameter or an initial value is wrong.
        SolverError: the run cannot go on. It gives the time, the cause and the cure.
        MemoryError: the output would not fit in memory.

    Examples:
        >>> import nsfd
        >>> model = nsfd.Model("k = 1; I(0) = 100; I -> R : k*I")
        >>> nsfd.solve(model, (0, 2), t_eval=[1, 2])["I"].round(2)
        array([36.79, 13.53])
        >>> nsfd.solve(model, (0, 2), h=1, params={"k": [1, 3]})["I"][:, -1]
        array([25.  ,  6.25])
    """
    arguments = t_span, h, scheme, phi, rtol, atol, track, on_error, t_eval, gradient
    bound = bound_of(model, params, initial)
    outcome = run_batch(bound, arguments, params, initial, STEP_RULES, workers, progress)
    return Solution(model, outcome)
