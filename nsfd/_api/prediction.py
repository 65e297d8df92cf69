"""The result of `Fit.predict`."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from nsfd._base.calendar import Calendar
from nsfd._base.errors import clip, require_extra, suggestion
from nsfd._base.html import table
from nsfd._base.values import Array
from nsfd._fitting.predictions import Bands

_ENDS = "confidence_low", "confidence_high", "prediction_low", "prediction_high"


class Prediction(Mapping[str, Array]):
    """What the fitted model expects of each observed column: its mean or, for `lognormal`, its
    median. The bands hold at each time alone, and are approximate.

    Attributes:
        t: the times.
        dates: the same as dates; None without a calendar.
        level: the share that a band covers.
        confidence: by column, (low, high) for what is expected.
        prediction: by column, (low, high) for a new datum.
    """

    def __init__(self, t: Array, calendar: Calendar | None, level: float, bands: dict[str, Bands]):
        self.t, self.dates, self.level = t, calendar.dates(t) if calendar else None, level
        self._centres = {name: own.centre for name, own in bands.items()}
        self.confidence = {name: tuple(own.confidence) for name, own in bands.items()}
        self.prediction = {name: tuple(own.prediction) for name, own in bands.items()}

    def __getitem__(self, name: str) -> Array:
        if name not in self._centres:
            known = [*map(str, self._centres)]
            raise KeyError(
                f"{clip(repr(name), 40)} is no observed column.{suggestion(str(name), known)} For "
                "the model's own names, solve fit.model."
            )
        return self._centres[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._centres)

    def __len__(self) -> int:
        return len(self._centres)

    def _columns(self) -> dict[str, Any]:
        times = self.t if self.dates is None else self.dates
        ends = np.concatenate(
            [[*self.confidence[name], *self.prediction[name]] for name in self], axis=1
        )
        return {
            "t": np.tile(times, len(self)),
            "column": np.repeat(np.array([*self], dtype=object), len(times)),
            "expected": np.concatenate([*self.values()]),
            **dict(zip(_ENDS, ends, strict=True)),
        }

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each observed column and time."""
        return require_extra("pandas", "data").DataFrame(self._columns())

    def _repr_html_(self) -> str:
        columns = self._columns()
        return table(repr(self)[6:-1], [*columns], zip(*columns.values(), strict=True))

    def __repr__(self) -> str:
        names = clip(", ".join(map(str, self)), 60)
        return f"<nsfd.Prediction of {names}: {len(self.t):,} times, {100 * self.level:g}% bands>"
