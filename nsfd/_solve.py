"""`solve`: checks the options, runs a C driver and wraps its arrays."""

import math
from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ._adaptive import prepare_adaptive
from ._faults import first_error
from ._fixed import Phi, prepare_fixed
from ._inputs import Initial, Params, flow_positions
from ._mesh import read_span
from ._methods import Method, Scheme, check_scheme, method_for
from ._model import Model, require_model
from ._native import core
from ._programs import Tracked
from ._runs import Batch
from ._solution import Solution
from ._threads import complete, thread_count
from ._values import common_shape

_RTOL = 1e-6


def method_of(model: Model, scheme: Scheme) -> Method:
    require_model(model)
    check_scheme(scheme)
    return model._programs.cached(("method", scheme), lambda: method_for(model._structure, scheme))


def _check_options(model: Model, progress: bool | str, on_error: str) -> None:
    require_model(model)
    if on_error not in ("raise", "mask"):
        raise ValueError(f"on_error must be 'raise' or 'mask', not {on_error!r}.")
    if progress not in ("auto", True, False):
        raise ValueError(f"progress must be 'auto', True or False, not {progress!r}.")


def _tracked(model: Model, track: Iterable[str]) -> Tracked:
    """For each distinct label, the positions of its flows."""
    labels = [track] if isinstance(track, str) else track
    return tuple(
        dict.fromkeys(
            tuple(flow_positions(model._structure, label, pulses=True)) for label in labels
        )
    )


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
    rtol: float = _RTOL,
    atol: Initial = None,
    track: Iterable[str] = (),
    workers: int | None = None,
    progress: bool | Literal["auto"] = "auto",
    on_error: Literal["raise", "mask"] = "raise",
) -> Solution:
    """Solve a model over `t_span = (start, end)`.

    Without `h` the run is adaptive, non-negative and balanced. Every run stops exactly at the
    switch times of its rates, and at its pulses.

    Args:
        h: a fixed step. The last one is shortened so that the run ends exactly at the end.
        scheme: a name, or one of `nsfd.schemes`. With h the default is "implicit", which is of
            order 1. Only "mprk22" and "mprk43" run without h, and only "reversible" takes a
            reversed span.
        phi: the denominator. "auto" is the mildest that gives the scheme's guarantee, and "stable"
            also keeps each equilibrium's stability. Or give a function of h.
        params: values by name. Arrays broadcast as in NumPy, and make the batch.
        initial: the same for initial values, or an array whose last axis is the compartments.
        t_eval: increasing output times. Default: the mesh, or 501 even times for an adaptive run.
        rtol: the error allowed in an adaptive step, relative to each compartment's own size.
        atol: an absolute error allowed as well: a number, or one for each compartment.
        track: flows such as "S -> I" whose cumulative amounts to keep, as `sol["S -> I"]`.
        workers: the number of threads. Default: every core, if the batch is large enough.
        progress: "auto" shows a bar on long runs in a terminal or a notebook.
        on_error: with "mask", a member that fails is NaN, and has `ok` False and a `reason`.

    Raises:
        ModelError: a parameter or an initial value is wrong.
        SolverError: the run cannot go on. It gives the time, the cause and the cure.
        MemoryError: the output would not fit in memory.
    """
    method = (
        None
        if h is None and scheme is None
        else method_of(model, "implicit" if scheme is None else scheme)
    )
    _check_options(model, progress, on_error)
    span = read_span(t_span, may_reverse=method is not None and method.name == "reversible")
    tracked = _tracked(model, track) if track else ()
    columns, shapes = model._batch(params, initial)
    batch = Batch(model, columns, common_shape(shapes) if shapes else ())
    if method and h is not None:
        if atol is not None or rtol != _RTOL:
            raise ValueError("rtol and atol are for adaptive runs. Leave out either them or h.")
        prepared = prepare_fixed(batch, method, span, t_eval, h, phi, tracked, on_error == "raise")
    elif phi != "auto":
        raise ValueError("phi is for runs with a fixed step. Pass h too, or leave phi out.")
    else:
        prepared = prepare_adaptive(
            batch, method, span, t_eval, rtol, atol, tracked, on_error == "raise"
        )

    run, stats = prepared.run, prepared.stats
    members = run.ok.size
    threads = thread_count(workers, members, members * prepared.work)
    # How long an adaptive run takes is not known beforehand.
    complete(run, threads, members * prepared.work if h else math.inf, progress)
    if run.failures and on_error == "raise":
        raise first_error(model, run, columns)
    if h is None:
        counts = np.moveaxis(run.counts, -1, 0) if run.ok.ndim else run.counts.tolist()
        stats["steps"], stats["rejected"], stats["stiff_steps"] = counts
    stats |= {"workers": threads, "simd": core.INSTRUCTION_SET}
    return Solution(model, batch.parameters, prepared.times, run, tracked, prepared.phi, stats)
