"""The work on one chunk, in whichever thread or process gets it."""

import math
import threading
from concurrent.futures import CancelledError
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsfd._base.values import Array
from nsfd._compile.bound import BoundModel
from nsfd._compile.layouts import FAULT_DTYPE, Crawl, Faults
from nsfd._solver.jobs import Job
from nsfd._solver.threads import complete, thread_count
from nsfd._solver.troughs import LostWave, lost_waves
from nsfd._solver.watching import Watch
from nsfd._sweep.outputs import Output


class ChunkResult(NamedTuple):
    """A chunk's results. `values` has a row for each output and stratum, and a column for each
    member. `faults` has a record for each failure.

    `lost_wave` is the first of the chunk, if it has one. So is `crawl`, from an executor.
    """

    values: Array
    ok: NDArray[np.bool_]
    faults: Faults
    lost_wave: LostWave | None
    backend: str = "interpreter"
    crawl: Crawl | None = None


class Task(NamedTuple):
    job: Job
    outputs: list[Output]
    span: tuple[float, float]
    work: float
    workers: int | None

    def perform(self, model: BoundModel, watch: Watch) -> ChunkResult:
        run, members = self.job.start(model), math.prod(self.job.shape)
        complete(run, thread_count(self.workers, members, members * self.work), watch)
        ok = run.ok.reshape(members)
        summaries = run.summaries.reshape(members, *run.summaries.shape[-2:])
        # Members after a fault that stopped the run were never written.
        with np.errstate(all="ignore"):
            values = np.array(
                [row for each in self.outputs for row in each.rows(summaries, self.span)]
            )
        faults = run.faults.reshape(members)
        lost_wave = next(lost_waves(model, self.job, run), None)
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
