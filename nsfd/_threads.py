"""Working on a run with several threads, and showing its progress."""

import operator
import os
import sys
import threading
import time
from typing import Any

from ._native import core

# Instructions on members that repay the start of a thread, about a millisecond's worth.
_WORK_PER_THREAD = 4_000_000
_MEMBERS_PER_THREAD = 8
_MOST_THREADS = 1024
_QUIET_SECONDS = 2.0


def thread_count(workers: int | None, members: int, work: float) -> int:
    if workers is not None:
        if (
            isinstance(workers, bool)
            or not hasattr(workers, "__index__")
            or not (workers > 0 or workers == -1)
        ):
            raise ValueError(
                f"workers must be a positive whole number, or None for all cores, not {workers!r}."
            )
        if workers > 0:
            return min(operator.index(workers), _MOST_THREADS, members // _MEMBERS_PER_THREAD + 1)
    useful = min(int(work / _WORK_PER_THREAD), members // _MEMBERS_PER_THREAD + 1)
    if useful < 2:
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(useful, cores or 1)


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class _Progress:
    """A bar that appears once the work has proved long."""

    def __init__(self, run: core.Run, always: bool):
        self._run = run
        self._due = time.monotonic() + (0 if always else _QUIET_SECONDS)
        self._bar: Any = None

    def __call__(self) -> None:
        if self._bar is None and time.monotonic() >= self._due:
            from tqdm import tqdm

            layout = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
            self._bar = tqdm(total=1000, initial=int(1000 * self._run.progress), bar_format=layout)
        if self._bar is not None:
            self._bar.update(int(1000 * self._run.progress) - self._bar.n)

    def close(self) -> None:
        self()
        if self._bar is not None:
            self._bar.close()


def complete(run: core.Run, threads: int, work: float, progress: bool | str) -> None:
    """Do the run in this thread and `threads - 1` more. They take blocks of members as they go."""
    shown = progress is True or (progress == "auto" and work > _WORK_PER_THREAD and _is_watched())
    if threads == 1 and not shown:
        run.work(None)
        return
    bar = _Progress(run, always=progress is True) if shown else None
    errors: list[BaseException] = []

    def assist() -> None:
        try:
            run.work(None)
        except BaseException as error:
            errors.append(error)
            run.cancel()

    assistants = []
    try:
        for _ in range(threads - 1):
            assistant = threading.Thread(target=assist, name="nsfd", daemon=True)
            assistant.start()
            assistants.append(assistant)
        run.work(bar)
        for assistant in assistants:
            assistant.join()
    finally:
        run.cancel()
        for assistant in assistants:
            assistant.join()
        if bar:
            bar.close()
    if errors:
        raise errors[0]
