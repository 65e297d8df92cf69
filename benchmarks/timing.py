"""Timing of rivals in one run, and the table of their ratios."""

import platform
import time
from collections.abc import Callable, Mapping, Sequence

import nsfd


def best_times(
    rivals: Mapping[str, Callable[[], object]],
    rounds: int = 5,
    calls: int = 1,
    clock: Callable[[], float] = time.perf_counter,
) -> dict[str, float]:
    """The least seconds per call of each. They take turns, so that a busy spell hits all alike."""
    best = dict.fromkeys(rivals, float("inf"))
    for _ in range(rounds):
        for name, work in rivals.items():
            start = clock()
            for _ in range(calls):
                work()
            best[name] = min(best[name], (clock() - start) / calls)
    return best


def print_machine() -> None:
    simd = nsfd.solve(nsfd.models.sir(), (0, 1), h=1).stats["simd"]
    print(f"{platform.machine()}, {simd}, Python {platform.python_version()}")


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    def text(cell: object) -> str:
        return f"{float(f'{cell:.3g}'):,g}" if isinstance(cell, float) else str(cell)

    lines = (header, ["---"] * len(header), *rows)
    return "\n".join(f"| {' | '.join(map(text, line))} |" for line in lines)


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    print(f"\n{title}\n\n{table(header, rows)}", flush=True)
