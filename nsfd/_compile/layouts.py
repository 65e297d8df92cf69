"""All that Python knows of the data that it shares with the core's drivers.

The core reads a plan's fields by name, and exports the positions and codes within its arrays.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import IntEnum
from operator import itemgetter
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nsfd._base.native import core
from nsfd._base.values import Array, Value

_LAYOUT = core.LAYOUT

# In a flow's description: it has no per-capita rate, or no accumulator.
NO_RATE, UNTRACKED = _LAYOUT["NO_NODE"], _LAYOUT["UNTRACKED"]
NO_TRIGGER, NO_LAG = _LAYOUT["NO_TRIGGER"], _LAYOUT["NO_LAG"]


class Mesh(NamedTuple):
    """Point k is start + k*h, but the last is `end`, which a step of `last_h` reaches."""

    start: float
    end: float
    h: float
    last_h: float
    steps: int

    def points(self) -> Array:
        points = self.start + self.h * np.arange(self.steps + 1, dtype=float)
        points[-1] = self.end
        return points


@dataclass(slots=True, eq=False, repr=False)
class FixedPlan:
    """A run with a fixed step. A `Value` may differ between members."""

    mesh: Mesh
    summary_end: float  # before the mesh's end, if the scheme cannot shorten its last step
    phi: Value
    last_phi: Value
    stop_row: Value = 0.0  # in the table of stops
    is_backward: bool = False  # the mesh, the output times and the stops are then negated


@dataclass(slots=True, eq=False, repr=False)
class AdaptivePlan:
    """A run that chooses its steps. A `Value` may differ between members."""

    start: float
    end: float
    rtol: float
    atol: list[Value]  # for each compartment
    max_step: Value
    stop_row: Value  # in the table of stops
    has_jumps: bool  # a rate has a condition on the state
    most_steps: float = math.inf  # a member fails soon after it has tried so many

    def select(self, members_of: Callable[[Value], Value]) -> "AdaptivePlan":
        """The plan for some of the members."""
        return replace(
            self,
            atol=[*map(members_of, self.atol)],
            max_step=members_of(self.max_step),
            stop_row=members_of(self.stop_row),
        )


def stop_table(
    times: Array, phi_before: Value = 0.0, phi_after: Value = 0.0
) -> tuple[Array, Value]:
    """The drivers' table of stops, and each member's row in it. Stops lie along the last axis.

    A fixed step needs φ for the part of it that ends at a stop, and for the part that follows.
    """
    fields = {"STOP_TIME": times, "STOP_PHI_BEFORE": phi_before, "STOP_PHI_AFTER": phi_after}
    in_order = [fields[name] for name in sorted(fields, key=_LAYOUT.__getitem__)]
    table = np.stack(np.broadcast_arrays(*in_order), axis=-1)
    shape = table.shape[:-2]
    rows = np.arange(np.prod(shape), dtype=float).reshape(shape)
    return table.reshape(-1, *table.shape[-2:]), rows


def stop_times(table: Array) -> Array:
    return table[..., _LAYOUT["STOP_TIME"]]


class Summary(IntEnum):
    """What a run keeps of a quantity. The value is a position on the last axis of `summaries`."""

    LAST = _LAYOUT["SUMMARY_LAST"]
    HIGHEST = _LAYOUT["SUMMARY_HIGHEST"]
    WHEN = _LAYOUT["SUMMARY_WHEN"]  # the first time of the highest value
    AREA = _LAYOUT["SUMMARY_AREA"]


def summary_mask(wanted: Iterable[Summary]) -> int:
    return sum({_LAYOUT[f"WANTS_{summary.name}"] for summary in wanted})


# The accepted, rejected and stiff steps, from an adaptive run's `counts` with its last axis first.
step_counts = itemgetter(
    _LAYOUT["COUNT_ACCEPTED"], _LAYOUT["COUNT_REJECTED"], _LAYOUT["COUNT_STIFF"]
)

# In an adaptive run's `doubts`: a value too small to follow may have cost only a wave that grows in
# one of the member's low states, or anything.
DOUBT_LOW_STATES, DOUBT_RUN = _LAYOUT["DOUBT_LOW_STATES"], _LAYOUT["DOUBT_RUN"]


class Troughs(NamedTuple):
    """Each has the members as its first axis. Only those in doubt are written."""

    levels: Array  # the least values that were followed, by compartment
    times: Array  # of the low states; NaN for one that is not used
    states: Array  # by low state and compartment, with 0 for what is low

    @classmethod
    def of(cls, run: core.Run) -> "Troughs":
        rows = run.troughs.reshape(-1, *run.troughs.shape[-2:])
        low = rows[:, _LAYOUT["TROUGH_STATES"] :]
        return cls(rows[:, _LAYOUT["TROUGH_LEVELS"], :-1], low[..., -1], low[..., :-1])


# The members, triggers and times, from a run's `firings` with its last axis first.
firing_fields = itemgetter(
    _LAYOUT["FIRING_MEMBER"], _LAYOUT["FIRING_TRIGGER"], _LAYOUT["FIRING_TIME"]
)

# A run's `faults` have the fields "kind", "index" and "time".
Faults = NDArray[np.void]
FAULT_DTYPE = core.FAULT_DTYPE
FAULT_KINDS = core.FAULTS  # by the code in "kind"


class Fault(NamedTuple):
    """Why a member stopped. By its kind, `position` is of a compartment, a transfer, a pulse (after
    which come the changes), a lag or a trigger."""

    kind: str
    position: int
    time: float

    @classmethod
    def of(cls, record: np.void) -> "Fault":
        return cls(FAULT_KINDS[record["kind"]], int(record["index"]), float(record["time"]))


CrawlFields: TypeAlias = tuple[int, tuple[int, int, float], float]  # as the core gives them


class Crawl(NamedTuple):
    """A member that goes on, but will take very long. `member` is a position in C order."""

    member: int
    cause: Fault
    steps_left: float

    @classmethod
    def of(cls, member: int, cause: tuple[int, int, float], steps_left: float) -> "Crawl":
        kind, index, time = cause
        return cls(member, Fault(FAULT_KINDS[kind], index, time), steps_left)
