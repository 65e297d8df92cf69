"""`sweep`: cuts a batch into chunks, has each solved or loaded, and gathers the summaries."""

import math
import os
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from functools import partial
from typing import Any, Literal

import numpy as np

from .._errors import warn
from .._faults import member_error
from .._inputs import Initial, Params, whole_number
from .._labels import Labels
from .._methods import Scheme
from .._model import Model
from .._progress import Progress
from .._requests import RTOL, prepare, read_request
from .._runs import Batch, Phi, Request, align_phi
from .._switches import switches_of
from .._threads import thread_count
from .._values import require_memory
from .checkpoint import Checkpoint
from .chunks import Chunk, chunks_of, default_size, phi_samples, with_axes_of_phi
from .dispatch import check_executor, farm_out
from .key import Key, is_function, recording
from .outputs import Output, read_outputs
from .result import Sweep
from .tasks import Piece, Task


class _Sweeper:
    def __init__(self, batch: Batch, request: Request, outputs: list[Output], workers: int | None):
        self.batch, self.request, self.outputs, self.workers = batch, request, outputs, workers
        self.members = math.prod(batch.shape)
        self.warned: set[str] = set()
        self.stats: dict[str, Any] = {"chunks": 0, "resumed": 0}
        # By the number of a chunk in hand, the steps that a user's phi was asked for.
        self.steps: dict[int, set[float]] = {}

    def warn_once(self, kind: str, message: str) -> None:
        if kind not in self.warned:
            self.warned.add(kind)
            warn(message)

    def chunk_size(self, to_share: bool) -> int:
        stops = switches_of(self.batch.model._programs).count
        numbers = len(self.batch.inputs) + 5 * len(self.outputs) + 4 * stops + 8
        return default_size(self.batch, numbers, to_share)

    def task(self, chunk: Chunk) -> Task:
        request = chunk.request(self.request)
        steps = self.steps[chunk.number] = set()
        if is_function(request.phi):
            request = request._replace(phi=recording(request.phi, steps))
        prepared = prepare(chunk.batch(self.batch), request)
        for kind, message in prepared.warnings.items():
            self.warn_once(kind, message)
        self.stats |= {
            key: prepared.stats[key] for key in ("scheme", "h", "rtol") if key in prepared.stats
        }
        return Task(prepared.job, self.outputs, self.request.span, prepared.work, self.workers)

    def work(
        self, size: int, saved: Checkpoint | None
    ) -> Iterator[tuple[tuple[Chunk, bool], Task | Piece]]:
        """Each chunk, whether it is new, and its task or its saved piece."""
        for chunk in chunks_of(self.batch.shape, size):
            piece = saved.load(chunk) if saved else None
            self.stats["chunks"] += 1
            self.stats["resumed"] += piece is not None
            yield (chunk, piece is None), piece or self.task(chunk)

    def perform(
        self, work: Iterable[tuple[tuple[Chunk, bool], Task | Piece]], bar: Progress
    ) -> Generator[tuple[tuple[Chunk, bool], Piece], None, None]:
        def watch(chunk: Chunk, share: float) -> None:
            bar((chunk.first + share * (chunk.end - chunk.first)) / self.members)

        for (chunk, is_new), item in work:
            if isinstance(item, Task):
                item = item.perform(self.batch.model, partial(watch, chunk) if bar.wanted else None)
            yield (chunk, is_new), item


def sweep(
    model: Model,
    t_span: Sequence[float],
    outputs: Iterable[str] | Mapping[str, str],
    *,
    h: float | None = None,
    scheme: Scheme | None = None,
    phi: Phi = "auto",
    params: Params = None,
    initial: Initial = None,
    rtol: float = RTOL,
    atol: Initial = None,
    track: Iterable[str] = (),
    workers: int | None = None,
    progress: bool | Literal["auto"] = "auto",
    on_error: Literal["raise", "mask"] = "raise",
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    chunk_size: int | None = None,
) -> Sweep:
    """Summaries of a batch of runs, with no trajectory stored. The other options are `solve`'s.

    Args:
        outputs: such as "max(I)", "argmax(E + I)" or "final(S -> I)". The summaries are max, min,
            argmax, argmin (times), final, integral and mean. A mapping gives them names.
        params: also a DataFrame with a member in each row, or a sampled SALib `ProblemSpec`. The
            arrays are not copied, so leave them unchanged while the result is in use.
        track: not needed, since a flow that an output names is tracked.
        workers: the threads for each chunk. Default: every core, or 1 with an executor.
        executor: a `concurrent.futures` executor or a Dask `Client`, which is left open.
        checkpoint: a folder for finished chunks. The same call then resumes from it.
        chunk_size: the most members in a chunk. It changes no result.
    """
    request = read_request(model, t_span, h, scheme, phi, rtol, atol, track, on_error, t_eval=())
    wanted, request = read_outputs(model._structure, outputs, request)
    batch, request = align_phi(Batch.of(model, params, initial, copy=False), request)
    samples = phi_samples(request)
    batch = with_axes_of_phi(batch, samples)
    require_memory((*batch.shape, len(wanted)), "Ask for fewer outputs, or split the sweep.")
    thread_count(workers, 1, 0)  # a wrong value is refused before anything is written or sent
    if executor is not None:
        check_executor(executor)
    bar = Progress(progress)
    sweeper = _Sweeper(
        batch, request, wanted, 1 if executor is not None and not workers else workers
    )
    if chunk_size is None:
        size = sweeper.chunk_size(to_share=executor is not None or checkpoint is not None)
    else:
        size = whole_number(chunk_size, "chunk_size")
    saved = None
    if checkpoint is not None:
        sweeper.task(next(chunks_of(batch.shape, 1)))  # wrong options must not claim the folder
        saved = Checkpoint(checkpoint, Key(batch, request, wanted), size, sweeper.steps.pop(0))
        size = saved.size

    work = sweeper.work(size, saved)
    pieces = (
        sweeper.perform(work, bar)
        if executor is None
        else farm_out(executor, model.to_text(), work, bar.refresh)
    )
    values, ok, faults = (
        np.empty((len(wanted), sweeper.members)),
        np.empty(sweeper.members, bool),
        [],
    )
    with closing(bar), closing(pieces):
        for (chunk, is_new), piece in pieces:
            if len(piece.faults) and request.stop_at_fault:
                raise member_error(batch, chunk.first + int(piece.ok.argmin()), piece.faults[0])
            steps = sweeper.steps.pop(chunk.number, set())
            if saved and is_new:
                saved.save(chunk, piece, steps)
            if lost_wave := piece.lost_wave:
                in_batch = lost_wave._replace(member=chunk.first + lost_wave.member)
                sweeper.warn_once("lost wave", in_batch.warning(batch))
            values[:, chunk.first : chunk.end], ok[chunk.first : chunk.end] = piece[:2]
            faults.append(piece.faults)
            bar(chunk.end / max(sweeper.members, 1))
    named = {
        output.name: row.reshape(batch.shape) for output, row in zip(wanted, values, strict=True)
    }
    labels = Labels(batch)
    return Sweep(batch, labels, named, ok.reshape(batch.shape), faults, sweeper.stats)
