"""The times at which a run's `when` lines fired."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from nsfd._base.errors import clip, require_extra, suggestion
from nsfd._base.html import table
from nsfd._base.values import Array, require_memory
from nsfd._compile.layouts import firing_fields
from nsfd._structure.structure import Structure


def _plain(text: str) -> str:
    return "".join(text.split())


class Events(Sequence[Array]):
    """The `events` of a solution: a sequence with an array of times for each `when` line and
    stratum, in the order of the text.

    One is found by its position, by its condition, or by its whole label. In a batch it has the
    shape `(*batch, firing)`, and is filled up with NaN. A member that failed has the firings up to
    its failure.

    Attributes:
        labels: the lines as text, such as "I > 0.05: b = 0.1".
    """

    def __init__(self, structure: Structure, shape: tuple[int, ...], firings: Array):
        triggers = structure.hybrid.triggers
        self.labels = tuple(trigger.label for trigger in triggers)
        self._shape, self._calendar = shape, structure.calendar
        members, which, times = firing_fields(firings.T)
        kept = np.flatnonzero(which < len(triggers))  # the others only cut steps
        kept = kept[members[kept].argsort(kind="stable")]
        self._members, self._which = members[kept].astype(np.intp), which[kept].astype(np.intp)
        self._times: Array = times[kept]

    def __len__(self) -> int:
        return len(self.labels)

    def _position(self, label: str) -> int:
        wanted = _plain(label.strip().removeprefix("when "))
        for k, own in enumerate(map(_plain, self.labels)):
            if own == wanted or own.startswith(f"{wanted}:"):
                return k
        raise KeyError(
            f"the model has no line 'when {clip(label, 60)}'.{suggestion(label, self.labels)} It "
            f"has: {clip('; '.join(self.labels)) or 'none'}."
        )

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, slice):
            return [self[k] for k in range(len(self))[key]]
        position = self._position(key) if isinstance(key, str) else range(len(self))[key]
        members, times = (each[self._which == position] for each in (self._members, self._times))
        ranks = np.arange(len(members)) - np.searchsorted(members, members)
        shape = math.prod(self._shape), int(ranks.max(initial=-1)) + 1
        require_memory(shape, "Use to_pandas, which has a row for each firing.")
        padded = np.full(shape, np.nan)
        padded[members, ranks] = times
        return padded.reshape(*self._shape, shape[1])

    def items(self) -> Iterator[tuple[str, Array]]:
        """Each label with its times."""
        return zip(self.labels, self, strict=True)

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each firing: the member's position in C order if there is a
        batch, the time `t` (a date, if the model has a start) and the `event`."""
        columns: dict[str, Any] = {"member": self._members} if self._shape else {}
        columns["t"] = self._calendar.dates(self._times) if self._calendar else self._times
        columns["event"] = np.array(self.labels, dtype=object)[self._which]
        return require_extra("pandas", "data").DataFrame(columns)

    def _summary(self) -> Iterator[list[object]]:
        for k, label in enumerate(self.labels):
            times = self._times[self._which == k]
            ends = [times.min(), times.max()] if len(times) else []
            yield [label, len(times), *(map(self._calendar.text, ends) if self._calendar else ends)]

    def _repr_html_(self) -> str:
        return table("Events", ["when", "firings", "first", "last"], self._summary())

    def __repr__(self) -> str:
        counts = np.bincount(self._which, minlength=len(self))
        listed = "; ".join(f"{text} ({n:,})" for text, n in zip(self.labels, counts, strict=True))
        return f"<nsfd.Events: {clip(listed) or 'none'}>"
