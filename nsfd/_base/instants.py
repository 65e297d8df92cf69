"""When two times are one instant. Each tolerance is a relative one, and a multiple of the core's.

The core's own multiples are in csrc/instant.h.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from nsfd._base.native import core

SAME_INSTANT = core.SAME_INSTANT


def _widths(count: float) -> float:
    """A short decimal, since some of these are written into model text."""
    return float(f"{count * SAME_INSTANT:.6g}")


# A probe beside a jump: past rounding, but well within the jump's instant.
BESIDE_A_JUMP = _widths(0.2)
# A stop this near a mesh point is moved onto it. Its pulse is then still safely within the instant
# of that point, which is when the driver applies it.
ON_THE_MESH = _widths(0.5)
# Clear of an instant, as the last stage of a step that ends there is.
BEFORE_AN_INSTANT = _widths(2)
# How late the pulse of an `after` line comes: clear of the instant, and of the stages that a step
# takes two widths inside its ends.
LAG_OF_AFTER = _widths(10)
# SBML triggers this close are simultaneous. It is twice that lag, so a pulse that was written with
# `after` is read back at its own time.
SAME_TRIGGER = _widths(20)


def distinct_instants(times: NDArray[np.float64]) -> Iterator[NDArray[np.intp]]:
    """The positions of the times, in rising series that each have an instant only once."""
    left = np.argsort(times, kind="stable")
    while len(left):
        is_new = np.diff(times[left], prepend=-np.inf) > _widths(4) * np.abs(times[left])
        yield left[is_new]
        left = left[~is_new]
