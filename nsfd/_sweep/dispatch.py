"""Handing tasks to an executor, a bounded number at a time."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor
from typing import Any, TypeVar

from nsfd._base.errors import clip
from nsfd._sweep.tasks import CancelToken, ChunkResult, Task, solve_chunk

T = TypeVar("T")
_TASKS_FOR_A_WORKER = 3
_POLL_SECONDS = 0.1


def _is_dask_client(executor: object) -> bool:
    return all(hasattr(executor, name) for name in ("submit", "nthreads", "get_executor"))


def check_executor(executor: object) -> None:
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise TypeError(
            "executor must be a concurrent.futures executor, such as ProcessPoolExecutor(4), or a "
            f"Dask Client, not {clip(repr(executor), 60)}. For threads on this machine, use "
            "workers=."
        )


def _window(executor: Any) -> int:
    """Asked again as work goes on, since a cluster may grow."""
    client = getattr(executor, "_client", executor)
    if _is_dask_client(client):
        workers = sum(client.nthreads().values())
    else:
        workers = getattr(executor, "_max_workers", None) or os.cpu_count()
    return _TASKS_FOR_A_WORKER * max(workers or 1, 1)


def _wait_for(future: Any, tick: Callable[[], None]) -> ChunkResult:
    """By a callback: Dask's `result` with a timeout can fail if the result comes just then."""
    if not future.done():
        done = threading.Event()
        future.add_done_callback(lambda _: done.set())
        while not done.wait(_POLL_SECONDS):
            tick()
    result: ChunkResult = future.result()
    return result


def farm_out(
    executor: Executor,
    text: str,
    work: Iterable[tuple[T, Task | ChunkResult]],
    tick: Callable[[], None],
) -> Generator[tuple[T, ChunkResult], None, None]:
    """The results, in the order of the work. Closing the generator cancels what is unfinished."""
    # Dask would otherwise hash each task's arrays, to share it between sweeps.
    options: dict[str, Any] = {"pure": False} if _is_dask_client(executor) else {}
    pending: deque[tuple[T, Any]] = deque()
    cancel_token, window = CancelToken(), _window(executor)

    def oldest() -> tuple[T, ChunkResult]:
        label, item = pending[0]
        result = item if isinstance(item, ChunkResult) else _wait_for(item, tick)
        pending.popleft()
        return label, result

    try:
        for count, (label, item) in enumerate(work, 1):
            if isinstance(item, Task):
                pending.append(
                    (label, executor.submit(solve_chunk, text, item, cancel_token, **options))
                )
            else:
                pending.append((label, item))
            if count % window == 0:
                window = _window(executor)
            while len(pending) >= window:
                yield oldest()
        while pending:
            yield oldest()
    finally:
        cancel_token.set()
        for _, item in pending:
            if not isinstance(item, ChunkResult):
                item.cancel()
