"""`solve`: checks the options, runs the C driver and wraps its arrays."""

import math
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ._errors import ModelError, suggestion
from ._faults import first_error
from ._inputs import Initial, Params
from ._mesh import make_mesh, read_span, read_times
from ._model import Model
from ._native import core
from ._solution import Solution
from ._threads import complete, thread_count
from ._values import Value, common_shape, finite_value, require_memory

_USES_FLOWS = {name: uses_flows for name, _, uses_flows in core.SCHEMES}


def _denominator(phi: str | Callable[[float], ArrayLike], h: float) -> Value:
    if not callable(phi):
        if isinstance(phi, str) and phi == "auto":
            return h
        raise ValueError(
            "phi must be 'auto' or a function of h, such as nsfd.denominators.exponential(q), "
            f"not {phi!r}."
        )
    value = finite_value(phi(h), f"phi({h:g})", ValueError)
    lowest = value if isinstance(value, float) else np.min(value, initial=math.inf)
    if lowest <= 0:
        raise ValueError(f"phi({h:g}) is {lowest:g}, but a denominator must be positive.")
    return value


def _check_options(model: Model, scheme: str, progress: bool | str, on_error: str) -> None:
    if not isinstance(model, Model):
        raise TypeError(
            f"solve takes an nsfd.Model, not {type(model).__name__}. Build one with "
            "nsfd.Model(text)."
        )
    if not isinstance(scheme, str) or scheme not in _USES_FLOWS:
        raise ValueError(
            f"unknown scheme {scheme!r}.{suggestion(str(scheme), _USES_FLOWS)} Choose from: "
            f"{', '.join(_USES_FLOWS)}."
        )
    if on_error not in ("raise", "mask"):
        raise ValueError(f"on_error must be 'raise' or 'mask', not {on_error!r}.")
    if progress not in ("auto", True, False):
        raise ValueError(f"progress must be 'auto', True or False, not {progress!r}.")
    if model._structure.signed and _USES_FLOWS[scheme]:
        model._require_flows(f"the scheme '{scheme}'")
    if model._structure.pulses:
        raise ModelError(
            "solve does not apply 'at' pulses. Solve up to each pulse, and start again from the "
            "changed state."
        )


def solve(
    model: Model,
    t_span: Sequence[float],
    *,
    h: float | None = None,
    scheme: str | None = None,
    phi: str | Callable[[float], ArrayLike] = "auto",
    params: Params = None,
    initial: Initial = None,
    t_eval: ArrayLike | None = None,
    workers: int | None = None,
    progress: bool | Literal["auto"] = "auto",
    on_error: Literal["raise", "mask"] = "raise",
) -> Solution:
    """Solve a model over `t_span = (start, end)`.

    Args:
        h: the step. The last one is shortened so that the run ends exactly at the end.
        scheme: "implicit", which is non-negative and balanced for every step, and of order 1.
        phi: the denominator: "auto", or a function of h such as those of `nsfd.denominators`.
        params: values by name. Arrays broadcast as in NumPy, and make the batch.
        initial: the same for initial values, or an array whose last axis is the compartments.
        t_eval: increasing output times, interpolated linearly off the mesh. Default: the mesh.
        workers: the number of threads. Default: every core, if the batch is large enough.
        progress: "auto" shows a bar on long runs in a terminal or a notebook.
        on_error: with "mask", a member that fails is NaN, and has `ok` False and a `reason`.

    Raises:
        ModelError: a parameter or an initial value is wrong.
        SolverError: a rate is negative or undefined, or a flow needs more than its source holds.
        MemoryError: the output would not fit in memory.
    """
    scheme = "implicit" if scheme is None else scheme
    _check_options(model, scheme, progress, on_error)
    start, end = read_span(t_span)
    if h is None:
        raise ValueError("solve needs a step: pass h, as in solve(model, (0, 365), h=0.1).")
    mesh = make_mesh(start, end, h)
    times = None if t_eval is None else read_times(t_eval, start, end)
    columns, shapes = model._batch(params, initial)
    full_phi = _denominator(phi, mesh.h)
    columns += [full_phi, full_phi if mesh.last_h == mesh.h else _denominator(phi, mesh.last_h)]
    if not isinstance(full_phi, float):
        shapes["phi"] = full_phi.shape
    shape = common_shape(shapes) if shapes else ()
    outputs = mesh.steps + 1 if times is None else len(times)
    require_memory(
        (*shape, outputs, len(model.compartments)),
        "Ask for fewer times with t_eval, or split the batch.",
    )

    stepper = model._programs.stepper(scheme)
    members = math.prod(shape)
    work = members * mesh.steps * stepper.instructions
    threads = thread_count(workers, members, work)
    run = core.FixedRun(stepper, columns, shape, mesh, times, on_error == "raise")
    complete(run, threads, work, progress)
    if run.failures and on_error == "raise":
        raise first_error(model, run, columns)

    stats = {
        "scheme": scheme,
        "h": mesh.h,
        "steps": mesh.steps,
        "clock": full_phi / mesh.h,
        "workers": threads,
        "simd": core.INSTRUCTION_SET,
    }
    faults = run.faults[~run.ok] if run.failures else None
    parameters = columns[: len(model.params)]
    return Solution(
        model, parameters, mesh if times is None else times, run.x, run.ok, faults, full_phi, stats
    )
