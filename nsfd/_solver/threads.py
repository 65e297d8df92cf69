"""Working on a run with several threads."""

import os

from nsfd._base.inputs import whole_number
from nsfd._base.native import core
from nsfd._solver.watching import UNWATCHED, Watch

# Instructions on members that repay the start of a thread, about a millisecond's worth.
_WORK_PER_THREAD = 4_000_000
_MEMBERS_PER_THREAD = 8
_MOST_THREADS = 1024


def thread_count(workers: int | None, members: int, work: float) -> int:
    if workers is not None and not (isinstance(workers, int) and workers == -1):
        asked = whole_number(workers, "workers")
        return min(asked, _MOST_THREADS, members // _MEMBERS_PER_THREAD + 1)
    useful = min(int(work / _WORK_PER_THREAD), members // _MEMBERS_PER_THREAD + 1)
    if useful < 2:
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(useful, cores or 1)


def complete(run: core.Run, threads: int = 1, watch: Watch = UNWATCHED) -> None:
    """Do the run in this thread and `threads - 1` more. They take blocks of members as they go."""
    if threads == 1:
        run.work(watch.look)
        return
    import threading  # on first use, to keep the import of nsfd short

    errors: list[BaseException] = []

    def assist() -> None:
        try:
            run.work(watch._replace(show=None).look)
        except BaseException as error:
            errors.append(error)
            run.cancel()

    assistants = []
    try:
        for _ in range(threads - 1):
            assistant = threading.Thread(target=assist, name="nsfd", daemon=True)
            assistant.start()
            assistants.append(assistant)
        run.work(watch.look)
        for assistant in assistants:
            assistant.join()
    finally:
        run.cancel()
        for assistant in assistants:
            assistant.join()
    if errors:
        raise errors[0]
