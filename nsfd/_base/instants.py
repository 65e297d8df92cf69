"""When two times are one instant. Each tolerance is a relative one, and a multiple of the core's.

The core's own multiples are in csrc/instant.h.
"""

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
# How late the pulse of an `after` line comes: clear of the instant, and of the stages that a step
# takes two widths inside its ends.
LAG_OF_AFTER = _widths(10)
# SBML triggers this close are simultaneous. It is twice that lag, so a pulse that was written with
# `after` is read back at its own time.
SAME_TRIGGER = _widths(20)
