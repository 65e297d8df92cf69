"""From a request to the arrays of a finished run."""

from contextlib import closing
from typing import Any, Literal, NamedTuple

import numpy as np

from nsfd._base.errors import warn
from nsfd._base.native import core
from nsfd._base.progress import Progress, check_progress
from nsfd._base.values import Array, Value
from nsfd._compile.layouts import Fault, Mesh, step_counts
from nsfd._compile.recipes import Tracked
from nsfd._solver.batch import Batch
from nsfd._solver.denominators import StepRules
from nsfd._solver.faults import member_error
from nsfd._solver.jobs import Request, align_phi
from nsfd._solver.requests import prepare
from nsfd._solver.threads import complete, thread_count
from nsfd._solver.troughs import lost_waves

_WORK_OF_A_MOMENT = 4_000_000


class Outcome(NamedTuple):
    """`times` is a mesh if the outputs are its points, which are then made only on demand."""

    batch: Batch
    times: Array | Mesh
    run: core.Run
    tracked: Tracked
    phi: Value | None
    stats: dict[str, Any]


def run_batch(
    batch: Batch,
    request: Request,
    rules: StepRules,
    workers: int | None = None,
    progress: bool | Literal["auto"] = "auto",
) -> Outcome:
    check_progress(progress)
    if callable(request.phi):
        batch, request = align_phi(batch, request)
    prepared = prepare(batch, request, rules)
    for message in prepared.warnings.values():
        warn(message)
    run, stats = prepared.job.start(batch.model), prepared.stats
    if batch.shape != prepared.job.shape:  # phi has added axes
        batch = batch._replace(shape=prepared.job.shape)
    work = run.ok.size * prepared.work
    threads = thread_count(workers, run.ok.size, work)
    # How long an adaptive run takes is not known beforehand.
    if progress == "auto" and request.h and work < _WORK_OF_A_MOMENT:
        complete(run, threads, None)
    else:
        with closing(Progress(progress)) as bar:
            complete(run, threads, bar if bar.wanted else None)
            bar(1)
    if run.failures and request.stop_at_fault:
        first = int(run.ok.argmin())
        raise member_error(batch, first, Fault.of(run.faults.flat[first]))
    if lost_wave := next(lost_waves(batch.model, prepared.job, run), None):
        warn(lost_wave.warning(batch))
    if request.h is None:
        counts = np.moveaxis(run.counts, -1, 0) if run.ok.ndim else run.counts.tolist()
        stats["steps"], stats["rejected"], stats["stiff_steps"] = step_counts(counts)
    stats |= {"workers": threads, "simd": core.INSTRUCTION_SET}
    return Outcome(batch, prepared.times, run, request.tracked, prepared.phi, stats)
