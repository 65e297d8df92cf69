"""Results as labelled pandas and xarray objects."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nsfd._base.errors import require_extra
from nsfd._base.labelled import axes_of
from nsfd._base.names import unused_name
from nsfd._base.values import Array
from nsfd._solver.batch import Batch


class Labels:
    """`given` has the axes that the inputs named or labelled, by their places in the batch."""

    def __init__(self, batch: Batch):
        self.shape, self.inputs = batch.shape, batch.inputs
        self.given = {
            place: axis
            for place, axis in enumerate(batch.axes, len(batch.shape) - len(batch.axes))
            if axis
            and axis.length == batch.shape[place]
            and (axis.name is not None or not axis.is_numbered)
        }
        # An input lies along a labelled axis even if that has length 1.
        self._labelled_axes = {
            name: [
                place
                for place, axis in enumerate(axes, len(batch.shape) - len(axes))
                if axis and place in self.given
            ]
            for name, column in zip(batch.model.column_names, batch.columns, strict=True)
            if (axes := axes_of(column))
        }

    def axes_of(self) -> dict[str, list[int]]:
        """The axes along which each input varies. One of a single value gets a free short axis."""
        count = len(self.shape)
        axes = {
            name: [count - array.ndim + k for k, length in enumerate(array.shape) if length != 1]
            for name, array in self.inputs.items()
        }
        for name, places in self._labelled_axes.items():
            axes[name] = sorted({*axes[name], *places})
        used = {axis for own in axes.values() for axis in own}
        short = [axis for axis, length in enumerate(self.shape) if length == 1 and axis not in used]
        return {name: own or (short[:1] and [short.pop(0)]) for name, own in axes.items()}

    def _sole_inputs(self) -> dict[int, str]:
        """For an axis, the one input that varies along it, and along no other."""
        axes_of, sole = self.axes_of(), {}
        for axis in range(len(self.shape)):
            users = [name for name, axes in axes_of.items() if axis in axes]
            if len(users) == 1 and axes_of[users[0]] == [axis]:
                sole[axis] = users[0]
        return sole

    def dimensions(self) -> list[str]:
        """Each axis by the input that alone varies along it, as a plot shows it."""
        sole = self._sole_inputs()
        return [sole.get(axis, "member") for axis in range(len(self.shape))]

    def _names(self, taken: Mapping[str, object]) -> list[str]:
        """An axis keeps the name that it was given. One with no labels is named after its input."""
        sole, names = self._sole_inputs(), list[str]()
        for place in range(len(self.shape)):
            axis = self.given.get(place)
            name = "member" if axis is None or axis.name is None else str(axis.name)
            if axis is None and place in sole:
                names.append(sole[place])
            elif self._is_its_own_label(name, place):
                names.append(name)
            else:
                names.append(unused_name(name, [*self.inputs, *taken, *names]))
        return names

    def _is_its_own_label(self, name: str, place: int) -> bool:
        if place not in self.given or self.axes_of().get(name) != [place]:
            return False
        labels = self.given[place].labels
        return labels is None or np.array_equal(labels, self.inputs[name].ravel())

    def _label_columns(self, taken: Mapping[str, object]) -> dict[str, Any]:
        """The labels as arrays that broadcast with the batch. A MultiIndex gives one per level."""
        names, columns = self._names(taken), dict[str, Any]()
        for place, axis in self.given.items():
            if names[place] in self.inputs or (axis.name == "member" and axis.is_numbered):
                continue
            levels = {names[place]: np.arange(axis.length) if axis.labels is None else axis.labels}
            if axis.labels is not None and axis.labels.nlevels > 1:
                levels = dict(axis.labels.to_frame(index=False).items())
            for name, level in levels.items():
                column = np.asarray(level).reshape(-1, *[1] * (len(self.shape) - 1 - place))
                columns[unused_name(str(name), [*taken, *columns])] = column
        return columns

    def _require_distinct(self, values: Mapping[str, Array]) -> None:
        if both := self.inputs.keys() & values.keys():
            raise ValueError(f"'{min(both)}' names both an input and an output. Rename the output.")

    def to_xarray(self, values: Mapping[str, Array], ok: Any, times: Array | None = None) -> Any:
        xarray = require_extra("xarray", "data")
        self._require_distinct(values)
        dims = self._names(values if times is None else {**values, "t": times})
        coords: dict[str, Any] = {
            name: (
                [dims[axis] for axis in axes],
                self.inputs[name].reshape([self.shape[axis] for axis in axes]),
            )
            for name, axes in self.axes_of().items()
        }
        for place, axis in self.given.items():
            if axis.labels is not None and dims[place] not in self.inputs:
                coords[dims[place]] = axis.labels.to_flat_index().to_numpy()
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
        rows = self.given[0].labels if len(shape) == 1 and 0 in self.given else None
        if rows is None:
            table |= {name: array[..., *time] for name, array in self._label_columns(table).items()}
        columns = {name: np.broadcast_to(array, shape).ravel() for name, array in table.items()}
        return pandas.DataFrame(columns, index=rows)
