"""Cuts a batch into chunks, has each solved or loaded, and gathers the summaries."""

import math
import os
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsfd._base.errors import warn
from nsfd._base.inputs import whole_number
from nsfd._base.progress import Progress
from nsfd._base.values import require_memory
from nsfd._compile.layouts import Crawl, Fault, Faults
from nsfd._solver.batch import Batch
from nsfd._solver.denominators import StepRules
from nsfd._solver.faults import crawl_warning, member_error
from nsfd._solver.jobs import Request
from nsfd._solver.labels import Stratified
from nsfd._solver.requests import prepare
from nsfd._solver.switches import switches_of
from nsfd._solver.threads import thread_count
from nsfd._solver.watching import Watch
from nsfd._sweep.checkpoint import Checkpoint
from nsfd._sweep.chunks import Chunk, chunks_of, default_size, phi_samples, with_axes_of_phi
from nsfd._sweep.dispatch import check_executor, farm_out
from nsfd._sweep.key import Key, is_function, recording
from nsfd._sweep.outputs import R0, Output, row_count
from nsfd._sweep.tasks import ChunkResult, R0Function, R0Job, Task

_OPENING = 24  # characters of a doubt that tell its kind; the rest may show a member's values


class Summaries(NamedTuple):
    """`values` are by output, of shape (*batch, *strata). `faults` has each chunk's failures, and
    `times` names the outputs that are times. `r0` names the one that is R0, if any is."""

    batch: Batch
    values: dict[str, Stratified]
    ok: NDArray[np.bool_]
    faults: list[Faults]
    stats: dict[str, Any]
    times: frozenset[str]
    r0: str | None


class Sweeper:
    def __init__(
        self,
        batch: Batch,
        request: Request,
        outputs: list[Output],
        rules: StepRules,
        r0: R0Function,
    ):
        self.batch = with_axes_of_phi(batch, phi_samples(request))
        self.request, self.outputs, self.rules = request, outputs, rules
        self.r0 = r0 if any(output.kind == R0 for output in outputs) else None
        self.members = math.prod(self.batch.shape)
        self.workers: int | None = None
        self.warned: set[str] = set()
        self.stats: dict[str, Any] = {"chunks": 0, "resumed": 0, "backend": "interpreter"}
        # By the number of a chunk in hand, the steps that a user's phi was asked for.
        self.steps: dict[int, set[float]] = {}

    def warn_once(self, kind: str, message: str) -> None:
        if kind not in self.warned:
            self.warned.add(kind)
            warn(message)

    def warn_of_crawl(self, chunk: Chunk, crawl: Crawl) -> None:
        in_batch = crawl._replace(member=chunk.first + crawl.member)
        self.warn_once("crawl", crawl_warning(self.batch, in_batch))

    def warn_of_r0(self, doubts: Iterable[str]) -> None:
        for doubt in doubts:
            self.warn_once(doubt[:_OPENING], doubt)

    def chunk_size(self, to_share: bool) -> int:
        stops = switches_of(self.batch.model.programs).count
        numbers = len(self.batch.inputs) + 5 * row_count(self.outputs) + 4 * stops + 8
        if self.r0:  # the disease-free state, and a next-generation matrix that is seldom full
            size = len(self.batch.model.compartments)
            numbers += 4 * size + size**2 // 8
        return default_size(self.batch, numbers, to_share)

    def task(self, chunk: Chunk) -> Task:
        request = chunk.request(self.request)
        steps = self.steps[chunk.number] = set()
        batch = chunk.batch(self.batch)
        r0 = R0Job(self.r0, batch.columns, batch.shape) if self.r0 else None
        if not request.quantities:
            return Task(None, r0, self.outputs, request.span, 0.0, self.workers)
        if is_function(request.phi):
            request = request._replace(phi=recording(request.phi, steps))
        prepared = prepare(batch, request, self.rules)
        for kind, message in prepared.warnings.items():
            self.warn_once(kind, message)
        self.stats |= {
            key: prepared.stats[key] for key in ("scheme", "h", "rtol") if key in prepared.stats
        }
        return Task(prepared.job, r0, self.outputs, request.span, prepared.work, self.workers)

    def work(
        self, size: int, saved: Checkpoint | None
    ) -> Iterator[tuple[tuple[Chunk, bool], Task | ChunkResult]]:
        """Each chunk, whether it is new, and its task or its saved result."""
        for chunk in chunks_of(self.batch.shape, size):
            result = saved.load(chunk) if saved else None
            self.stats["chunks"] += 1
            self.stats["resumed"] += result is not None
            yield (chunk, result is None), result or self.task(chunk)

    def perform(
        self, work: Iterable[tuple[tuple[Chunk, bool], Task | ChunkResult]], bar: Progress
    ) -> Generator[tuple[tuple[Chunk, bool], ChunkResult], None, None]:
        def show(chunk: Chunk, share: float) -> None:
            bar((chunk.first + share * (chunk.end - chunk.first)) / self.members)

        for (chunk, is_new), item in work:
            if isinstance(item, Task):
                on_crawl = partial(self.warn_of_crawl, chunk)
                watch = Watch(partial(show, chunk) if bar.wanted else None, on_crawl)
                item = item.perform(self.batch.model, watch)
            yield (chunk, is_new), item

    def run(
        self,
        workers: int | None,
        progress: bool | Literal["auto"],
        executor: Any,
        checkpoint: str | os.PathLike[str] | None,
        chunk_size: int | None,
    ) -> Summaries:
        batch = self.batch
        cure = "Ask for fewer outputs, or split the sweep."
        require_memory((*batch.shape, row_count(self.outputs)), cure)
        thread_count(workers, 1, 0)  # a wrong value is refused before anything is written or sent
        if executor is not None:
            check_executor(executor)
        bar = Progress(progress)
        self.workers = 1 if executor is not None and not workers else workers
        if chunk_size is None:
            size = self.chunk_size(to_share=executor is not None or checkpoint is not None)
        else:
            size = whole_number(chunk_size, "chunk_size")
        if self.r0:  # a model that has none is refused before anything is run or written
            first = next(chunks_of(batch.shape, 1)).batch(batch)
            self.warn_of_r0(self.r0(batch.model, first.columns, first.shape)[1])
        saved = None
        if checkpoint is not None:
            self.task(next(chunks_of(batch.shape, 1)))  # wrong options must not claim the folder
            key = Key(batch, self.request, self.outputs)
            saved = Checkpoint(checkpoint, key, size, self.steps.pop(0))
            size = saved.size

        work = self.work(size, saved)
        if executor is None:
            results = self.perform(work, bar)
        else:
            results = farm_out(executor, batch.model.to_text(), work, bar.refresh)
        with closing(bar), closing(results):
            return self.gather(results, saved, bar)

    def gather(
        self,
        results: Iterable[tuple[tuple[Chunk, bool], ChunkResult]],
        saved: Checkpoint | None,
        bar: Progress,
    ) -> Summaries:
        batch, faults = self.batch, []
        values, ok = np.empty((row_count(self.outputs), self.members)), np.empty(self.members, bool)
        for (chunk, is_new), result in results:
            if len(result.faults) and self.request.stop_at_fault:
                first = chunk.first + int(result.ok.argmin())
                raise member_error(batch, first, Fault.of(result.faults[0]))
            steps = self.steps.pop(chunk.number, set())
            if saved and is_new:
                saved.save(chunk, result, steps)
            self.warn_of_r0(result.doubts)
            if result.crawl:
                self.warn_of_crawl(chunk, result.crawl)
            if lost_wave := result.lost_wave:
                in_batch = lost_wave._replace(member=chunk.first + lost_wave.member)
                self.warn_once("lost wave", in_batch.warning(batch))
            values[:, chunk.first : chunk.end] = result.values
            ok[chunk.first : chunk.end] = result.ok
            faults.append(result.faults)
            if result.backend != "interpreter":
                self.stats["backend"] = result.backend
            bar(chunk.end / max(self.members, 1))
        named, first = {}, 0
        for output in self.outputs:
            rows = values[first : first + len(output.terms)]
            first += len(rows)
            shape = (*batch.shape, *map(len, output.dimensions))
            named[output.name] = Stratified(rows.T.reshape(shape), output.dimensions)
        times = frozenset(output.name for output in self.outputs if output.is_time)
        r0 = next((output.name for output in self.outputs if output.kind == R0), None)
        return Summaries(batch, named, ok.reshape(batch.shape), faults, self.stats, times, r0)
