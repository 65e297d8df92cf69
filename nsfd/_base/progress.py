"""A progress bar that appears once the work has proved long."""

import sys
import time
from typing import Any

_QUIET_SECONDS = 2.0
_TICKS = 1000


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class Progress:
    """Call it with the share that is done."""

    def __init__(self, progress: bool | str):
        if progress not in ("auto", True, False):
            raise ValueError(f"progress must be 'auto', True or False, not {progress!r}.")
        self.wanted = _is_watched() if progress == "auto" else bool(progress)
        self._due = time.monotonic() + (_QUIET_SECONDS if progress == "auto" else 0)
        self._done = 0
        self._bar: Any = None

    def __call__(self, share: float) -> None:
        self._done = int(_TICKS * share)
        self.refresh()

    def refresh(self) -> None:
        if self._bar is None and self.wanted and time.monotonic() >= self._due:
            from tqdm import tqdm

            layout = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
            self._bar = tqdm(total=_TICKS, initial=self._done, bar_format=layout)
        if self._bar is not None:
            self._bar.update(self._done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
