"""Results as labelled pandas and xarray objects."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ._errors import require_extra
from ._language.tokens import unused_name
from ._runs import Batch
from ._values import Array


def row_labels(*given: Any) -> Any:
    """The index of the first DataFrame among these, or None."""
    for table in given:
        if hasattr(table, "columns"):
            return getattr(table, "index", None)
    return None


class Labels:
    """`rows` is the index of the DataFrame that the members came from, if they did."""

    def __init__(self, batch: Batch, rows: Any):
        self.shape, self.inputs = batch.shape, batch.inputs
        self.rows = rows if rows is not None and batch.shape[-1:] == (len(rows),) else None

    def axes_of(self) -> dict[str, list[int]]:
        """The axes along which each input varies. One of a single value gets a free short axis."""
        count = len(self.shape)
        axes = {
            name: [count - array.ndim + k for k, length in enumerate(array.shape) if length != 1]
            for name, array in self.inputs.items()
        }
        short = [axis for axis, length in enumerate(self.shape) if length == 1]
        return {name: own or (short[:1] and [short.pop(0)]) for name, own in axes.items()}

    def dimensions(self, taken: Mapping[str, object] = {}) -> list[str]:
        """An axis is named after the one input that varies along it, and along no other."""
        axes_of, names = self.axes_of(), list[str]()
        for axis in range(len(self.shape)):
            users = [name for name, axes in axes_of.items() if axis in axes]
            if self.rows is not None and axis == len(self.shape) - 1:
                name = str(self.rows.name or "member")
            elif len(users) == 1 and axes_of[users[0]] == [axis]:
                names.append(users[0])
                continue
            else:
                name = "member"
            names.append(unused_name(name, [*self.inputs, *taken, *names]))
        return names

    def _require_distinct(self, values: Mapping[str, Array]) -> None:
        if both := self.inputs.keys() & values.keys():
            raise ValueError(f"'{min(both)}' names both an input and an output. Rename the output.")

    def to_xarray(self, values: Mapping[str, Array], ok: Any, times: Array | None = None) -> Any:
        xarray = require_extra("xarray", "data")
        self._require_distinct(values)
        dims = self.dimensions(values)
        coords: dict[str, Any] = {
            name: (
                [dims[axis] for axis in axes],
                self.inputs[name].reshape([self.shape[axis] for axis in axes]),
            )
            for name, axes in self.axes_of().items()
        }
        if self.rows is not None:
            coords[dims[-1]] = self.rows.to_flat_index().to_numpy()
        time = [] if times is None else [unused_name("t", [*coords, *values, *dims])]
        data = {name: ([*dims, *time], array) for name, array in values.items()}
        data[unused_name("ok", [*coords, *data])] = dims, ok
        return xarray.Dataset(data, coords | dict.fromkeys(time, times))

    def to_pandas(self, values: Mapping[str, Array], ok: Any, times: Array | None = None) -> Any:
        pandas = require_extra("pandas", "data")
        self._require_distinct(values)
        shape, time = (self.shape, ()) if times is None else ((*self.shape, len(times)), (None,))
        table = {name: array[..., *time] for name, array in self.inputs.items()}
        table |= ({} if times is None else {unused_name("t", [*table, *values]): times}) | dict(
            values
        )
        table[unused_name("ok", table)] = np.asarray(ok)[..., *time]
        columns = {name: np.broadcast_to(array, shape).ravel() for name, array in table.items()}
        return pandas.DataFrame(columns, index=self.rows if len(shape) == 1 else None)
