"""The result of `sweep`."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._display.html import table
from .._errors import clip, suggestion
from .._faults import reasons
from .._labels import Labels
from .._runs import Batch
from .._values import Array, Value


class Sweep(Mapping[str, Any]):
    """Summaries by name: `res["max(I)"]` has the batch's shape, and is NaN where a member failed.

    Attributes:
        model: the model that was swept.
        inputs: the arrays that were given, by name. An initial value is named as in "I(0)".
        ok: whether each member finished.
        reason: why each member failed, or "" where it did not.
        stats: the "scheme", its "h" or "rtol", the number of "chunks", and how many of those were
            "resumed" from a checkpoint.
    """

    __module__ = "nsfd"
    __eq__, __hash__ = object.__eq__, object.__hash__  # arrays have no one truth value

    def __init__(
        self,
        batch: Batch,
        labels: Labels,
        values: dict[str, Array],
        ok: NDArray[np.bool_],
        faults: list[Array],
        stats: dict[str, Any],
    ):
        self.model = batch.model
        self.inputs = labels.inputs
        self.ok = ok[()]
        self.stats = stats
        self._batch = batch
        self._labels = labels
        self._values = values
        self._faults = faults

    @property
    def reason(self) -> Any:
        return reasons(self.model._structure, self.ok, np.concatenate(self._faults))

    def __getitem__(self, name: str) -> Value:
        if name not in self._values:
            spellings = {"".join(known.split()): known for known in self._values}
            if (name := spellings.get("".join(str(name).split()), name)) not in self._values:
                raise KeyError(
                    f"the sweep has no output {clip(repr(name), 60)}."
                    f"{suggestion(str(name), self._values)} It has: "
                    f"{clip(', '.join(self._values))}."
                )
        return self._values[name][()]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each member: its inputs, its outputs and `ok`."""
        return self._labels.to_pandas(self._values, self.ok)

    def to_xarray(self) -> Any:
        """A Dataset of the outputs and `ok`. A grid's axes are named after their parameters."""
        return self._labels.to_xarray(self._values, self.ok)

    def plot(self, output: str | None = None, **options: Any) -> Any:
        """A heat map over a grid of two inputs, and else the output against the one input that
        varies."""
        from .._plot.reports import heatmap, response

        return (response if np.squeeze(self.ok).ndim == 1 else heatmap)(self, output, **options)

    def _repr_html_(self) -> str:
        def row(name: str, values: Array) -> list[object]:
            known = values[~np.isnan(values)]
            return [name, known.min(), known.mean(), known.max()] if known.size else [name]

        rows = (row(*pair) for pair in [*self._values.items(), *self.inputs.items()])
        return table(repr(self)[6:-1], ["output or input", "lowest", "mean", "highest"], rows)

    def __repr__(self) -> str:
        failed = sum(map(len, self._faults))
        return (
            f"<nsfd.Sweep of {clip(', '.join(self._values), 80)}: batch {self.ok.shape}"
            f"{f', {failed:,} failed' if failed else ''}>"
        )
