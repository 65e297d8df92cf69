"""From a request to the arrays of a finished run."""

from collections.abc import Hashable
from contextlib import closing
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from nsfd._base.errors import warn
from nsfd._base.inputs import Initial, Params
from nsfd._base.native import core
from nsfd._base.progress import Progress
from nsfd._base.values import Array, Value
from nsfd._compile.bound import BoundModel
from nsfd._compile.layouts import Crawl, Fault, Mesh, step_counts
from nsfd._compile.tracking import Tracked
from nsfd._solver.batch import Batch
from nsfd._solver.denominators import StepRules
from nsfd._solver.faults import crawl_warning, member_error
from nsfd._solver.gradients import Gradient
from nsfd._solver.jobs import Job, Prepared, Request, align_phi
from nsfd._solver.requests import prepare, read_request
from nsfd._solver.threads import complete, thread_count
from nsfd._solver.watching import Watch

_WORK_OF_A_MOMENT = 4_000_000
_MOST_TIMES_IN_A_KEY = 4096
_SEQUENCES = tuple, list

# The arguments of `read_request` after the model, as the user gave them.
Arguments: TypeAlias = tuple[Any, ...]


class Outcome(NamedTuple):
    """`times` is a mesh if the outputs are its points, which are then made only on demand."""

    batch: Batch
    times: Array | Mesh
    run: core.Run
    tracked: Tracked
    phi: Value | None
    stats: dict[str, Any]
    start: float
    gradient: Gradient


def _key_of(arguments: Arguments) -> Hashable:
    """None, or something unhashable, for options that could change without our knowing."""
    span, h, scheme, phi, rtol, atol, track, on_error, t_eval, gradient = arguments
    if type(span) not in _SEQUENCES or type(track) not in _SEQUENCES or type(phi) is not str:
        return None
    if type(gradient) not in _SEQUENCES:
        return None
    if t_eval is not None:
        if type(t_eval) is not np.ndarray or t_eval.dtype != float:
            return None
        if t_eval.ndim != 1 or len(t_eval) > _MOST_TIMES_IN_A_KEY:
            return None
        t_eval = t_eval.tobytes()
    numbers = *span, h, rtol, atol
    # 1 + 0j equals 1, but is no step.
    names = tuple(track), tuple(gradient)
    return numbers, tuple(map(type, numbers)), scheme, phi, names, on_error, t_eval


def _values_read(batch: Batch, prepared: Prepared) -> list[Value]:
    return [batch.columns[k] for k in prepared.columns_read or ()]


def _prepared(
    model: BoundModel, arguments: Arguments, params: Params, initial: Initial, rules: StepRules
) -> tuple[Batch, Request, Prepared]:
    """A loop of single runs checks and prepares its options once, while the values that play a
    part stay the same."""
    key = _key_of(arguments)
    try:
        known: tuple[Request, Prepared, list[Value]] | None = model.prepared_runs.get(key)
    except TypeError:
        key = known = None
    batch = Batch.of(model, params, initial)
    if known and not batch.shape:
        request, prepared, values = known
        if not values or values == _values_read(batch, prepared):
            return batch, request, prepared
    request = read_request(model, *arguments)
    if callable(request.phi):
        batch, request = align_phi(batch, request)
    prepared = prepare(batch, request, rules)
    for message in prepared.warnings.values():
        warn(message)
    if key is not None and not batch.shape and prepared.columns_read is not None:
        model.prepared_runs.put(key, (request, prepared, _values_read(batch, prepared)))
    if batch.shape != prepared.job.shape:  # phi has added axes
        batch = batch._replace(shape=prepared.job.shape)
    return batch, request, prepared


def _warn_of_lost_waves(batch: Batch, job: Job, run: core.Run) -> None:
    from nsfd._solver.troughs import lost_waves  # few runs need it

    if lost_wave := next(lost_waves(batch.model, job._replace(columns=batch.columns), run), None):
        warn(lost_wave.warning(batch))


class _CrawlWarning:
    """Warns of the first member that crawls."""

    def __init__(self, batch: Batch):
        self._batch, self._is_given = batch, False

    def __call__(self, crawl: Crawl) -> None:
        if not self._is_given:
            self._is_given = True
            warn(crawl_warning(self._batch, crawl))


def run_batch(
    model: BoundModel,
    arguments: Arguments,
    params: Params,
    initial: Initial,
    rules: StepRules,
    workers: int | None = None,
    progress: bool | Literal["auto"] = "auto",
) -> Outcome:
    batch, request, prepared = _prepared(model, arguments, params, initial, rules)
    job, member_work, times, phi, stats, _, _ = prepared
    run = job.start(model, batch.columns)
    members, is_adaptive = run.ok.size, request.h is None
    threads = (
        1
        if workers is None and members == 1
        else thread_count(workers, members, members * member_work)
    )
    # How long an adaptive run takes is not known beforehand.
    if progress == "auto" and not is_adaptive and members * member_work < _WORK_OF_A_MOMENT:
        complete(run, threads)
    else:
        with closing(Progress(progress)) as bar:
            complete(run, threads, Watch(bar if bar.wanted else None, _CrawlWarning(batch)))
            bar(1)
    if run.failures and request.stop_at_fault:
        first = int(run.ok.argmin())
        fault = Fault.of(run.faults.flat[first])
        raise member_error(batch, first, fault, request.gradient.names)
    stats = stats.copy()
    if is_adaptive:
        if np.count_nonzero(run.doubts):
            _warn_of_lost_waves(batch, job, run)
        counts = np.moveaxis(run.counts, -1, 0) if run.ok.ndim else run.counts.tolist()
        stats["steps"], stats["rejected"], stats["stiff_steps"] = step_counts(counts)
    stats["workers"], stats["simd"], stats["backend"] = threads, core.INSTRUCTION_SET, run.backend
    if isinstance(times, np.ndarray):  # the preparation may serve again
        times = times.copy()
    return Outcome(
        batch, times, run, request.tracked, phi, stats, request.span[0], request.gradient
    )
