"""The work on one chunk, in whichever thread or process gets it."""

import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsfd._base.values import Array, Value
from nsfd._compile.bound import BoundModel
from nsfd._compile.layouts import FAULT_DTYPE, Crawl, Faults
from nsfd._solver.jobs import Job
from nsfd._solver.threads import complete, thread_count
from nsfd._solver.troughs import LostWave, lost_waves
from nsfd._solver.watching import Watch
from nsfd._sweep.outputs import R0, Output


class ChunkResult(NamedTuple):
    """A chunk's results. `values` has a row for each output and stratum, and a column for each
    member. `faults` has a record for each failure.

    `lost_wave` is the first of the chunk, if it has one. So is `crawl`, from an executor.
    `doubts` are those about its R0.
    """

    values: Array
    ok: NDArray[np.bool_]
    faults: Faults
    lost_wave: LostWave | None
    backend: str = "interpreter"
    crawl: Crawl | None = None
    doubts: tuple[str, ...] = ()


# R0 in each member of a batch, and the doubts about it. It must pickle, to go to an executor.
R0Function = Callable[[BoundModel, Sequence[Value], tuple[int, ...]], tuple[Value, list[str]]]


class R0Job(NamedTuple):
    function: R0Function
    columns: list[Value]
    shape: tuple[int, ...]

    def row(self, model: BoundModel) -> tuple[Array, list[str]]:
        numbers, doubts = self.function(model, self.columns, self.shape)
        return np.broadcast_to(numbers, self.shape).ravel(), doubts


class Task(NamedTuple):
    """It has a `job` if an output needs a run, and `r0` if one is R0."""

    job: Job | None
    r0: R0Job | None
    outputs: list[Output]
    span: tuple[float, float]
    work: float
    workers: int | None

    def perform(self, model: BoundModel, watch: Watch) -> ChunkResult:
        result = self._run(self.job, model, watch) if self.job else None
        if not self.r0:
            assert result
            return result
        numbers, doubts = self.r0.row(model)
        if not result:
            ok = np.ones(len(numbers), bool)
            result = ChunkResult(np.empty((0, len(ok))), ok, np.empty(0, FAULT_DTYPE), None)
        of_run = iter(result.values)
        rows = [
            numbers if output.kind == R0 else next(of_run)
            for output in self.outputs
            for _ in output.terms
        ]
        return result._replace(values=np.array(rows), doubts=tuple(doubts))

    def _run(self, job: Job, model: BoundModel, watch: Watch) -> ChunkResult:
        """Its values are those of the outputs other than R0."""
        run, members = job.start(model), math.prod(job.shape)
        complete(run, thread_count(self.workers, members, members * self.work), watch)
        ok = run.ok.reshape(members)
        summaries = run.summaries.reshape(members, *run.summaries.shape[-2:])
        outputs = (output for output in self.outputs if output.kind != R0)
        # Members after a fault that stopped the run were never written.
        with np.errstate(all="ignore"):
            values = np.array([row for each in outputs for row in each.rows(summaries, self.span)])
        faults = run.faults.reshape(members)
        lost_wave = next(lost_waves(model, job, run), None)
        if ok.all():
            return ChunkResult(values, ok, np.empty(0, FAULT_DTYPE), lost_wave, run.backend)
        values[:, ~ok] = np.nan
        return ChunkResult(values, ok, faults[~ok], lost_wave, run.backend)


class CancelToken:
    """Stops the tasks that run in this process. A copy that is sent to another is never set."""

    def __init__(self) -> None:
        self._event = threading.Event()

    def set(self) -> None:
        self._event.set()

    def __call__(self, _share_done: float) -> None:
        if self._event.is_set():
            raise CancelledError

    def __reduce__(self) -> tuple[type["CancelToken"], tuple[()]]:
        return CancelToken, ()


_model_from = lru_cache(maxsize=4)(BoundModel.restored)


def solve_chunk(text: str, task: Task, cancel_token: CancelToken) -> ChunkResult:
    """What an executor calls. A worker reads the model and builds its program once."""
    crawls: list[Crawl] = []
    result = task.perform(_model_from(text), Watch(cancel_token, crawls.append))
    return result._replace(crawl=crawls[0] if crawls else None)
