"""When to compile: once the time that it saves is more than the time that it takes.

Both are estimated from counts of instructions, and the time saved is summed over a program's calls.
So however long a program turns out to run, it takes at most about twice the least possible time.
"""

import os
import sys
from _thread import RLock

from nsfd._base.native import core

# Seconds: to import LLVM, for a call of it, and for each instruction.
_LOADING, _STARTING, _COMPILING = 0.08, 0.005, 1.6e-4
# Seconds that machine code saves on an instruction: its dispatch, and its traffic for each lane.
_DISPATCH, _TRAFFIC = 2e-9, 0.08e-9
# Instructions. LLVM takes a second or two for these, and Ctrl-C waits for it.
_MOST_AT_ONCE = 6_000
_ENGINE = "nsfd._compile.machine.engine"

_lock = RLock()
_is_possible = True
if hasattr(os, "register_at_fork"):  # a child must not inherit LLVM in the middle of a call
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


def _worth_compiling(passages: core.Passages, progress: float) -> list[int]:
    """The rest of this run counts too, once some of it is done."""
    gains, still_to_come = [], (1 - progress) / progress if progress else 0
    for passage, runs, in_this_run, instructions, dispatches in passages.interpreted():
        expected = runs + still_to_come * in_this_run
        saved = expected * dispatches * (_DISPATCH + _TRAFFIC * passages.width)
        if saved > _COMPILING * instructions:
            gains.append((saved - _COMPILING * instructions, instructions, passage))
    chosen, total, size = [], 0.0, 0
    for gain, instructions, passage in sorted(gains, reverse=True):
        if size + instructions <= _MOST_AT_ONCE:
            size += instructions
            chosen.append(passage)
            total += gain
    return chosen if total > _STARTING + (0 if _ENGINE in sys.modules else _LOADING) else []


def _all_that_fit(passages: core.Passages) -> list[int]:
    rows = passages.interpreted()
    return [passage for passage, _, _, instructions, _ in rows if instructions <= _MOST_AT_ONCE]


def _compile(passages: core.Passages, chosen: list[int]) -> None:
    global _is_possible
    try:
        from nsfd._compile.machine.engine import compile_passages

        compile_passages(passages, chosen)
    except TimeoutError:  # from a signal handler of the caller's
        raise
    except (ImportError, OSError, MemoryError):
        _is_possible = False


def consider_compiling(run: core.Run) -> None:
    """Call it now and then while the run works. Other threads go on in the interpreter."""
    passages, is_demanded = run.passages, run.demands_machine_code
    if passages is None or not _is_possible:
        return

    def choose() -> list[int]:
        return _all_that_fit(passages) if is_demanded else _worth_compiling(passages, run.progress)

    if choose() and _lock.acquire(blocking=is_demanded):
        try:
            if chosen := choose():  # another thread may just have done it
                _compile(passages, chosen)
        finally:
            _lock.release()
