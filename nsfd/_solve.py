"""`solve`: runs a C driver and wraps its arrays."""

from collections.abc import Iterable, Sequence
from contextlib import closing
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ._errors import warn
from ._faults import member_error
from ._inputs import Initial, Params
from ._methods import Scheme
from ._model import Model
from ._native import core
from ._progress import Progress, check_progress
from ._requests import RTOL, prepare, read_request
from ._runs import Batch, Phi, align_phi
from ._solution import Solution
from ._threads import complete, thread_count
from ._troughs import lost_waves

_WORK_OF_A_MOMENT = 4_000_000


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
        params: values by name. Arrays broadcast as in NumPy, and make the batch. Those of
            pandas and xarray are paired by their labels.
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
    request = read_request(model, t_span, h, scheme, phi, rtol, atol, track, on_error, t_eval)
    check_progress(progress)
    batch = Batch.of(model, params, initial)
    if callable(phi):
        batch, request = align_phi(batch, request)
    prepared = prepare(batch, request)
    for message in prepared.warnings.values():
        warn(message)
    run, stats = prepared.job.start(model), prepared.stats
    if batch.shape != prepared.job.shape:  # phi has added axes
        batch = batch._replace(shape=prepared.job.shape)
    work = run.ok.size * prepared.work
    threads = thread_count(workers, run.ok.size, work)
    # How long an adaptive run takes is not known beforehand.
    if progress == "auto" and h and work < _WORK_OF_A_MOMENT:
        complete(run, threads, None)
    else:
        with closing(Progress(progress)) as bar:
            complete(run, threads, bar if bar.wanted else None)
            bar(1)
    if run.failures and request.stop_at_fault:
        first = int(run.ok.argmin())
        raise member_error(batch, first, run.faults.reshape(-1, 3)[first])
    if lost_wave := next(lost_waves(model, prepared.job, run), None):
        warn(lost_wave.warning(batch))
    if h is None:
        counts = np.moveaxis(run.counts, -1, 0) if run.ok.ndim else run.counts.tolist()
        stats["steps"], stats["rejected"], stats["stiff_steps"] = counts
    stats |= {"workers": threads, "simd": core.INSTRUCTION_SET}
    return Solution(batch, prepared.times, run, request.tracked, prepared.phi, stats)
