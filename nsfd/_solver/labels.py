"""Results as labelled pandas and xarray objects."""

import itertools
import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsfd._base.errors import require_extra
from nsfd._base.labelled import axes_of
from nsfd._base.names import unused_name
from nsfd._base.values import Array, require_memory
from nsfd._solver.batch import Batch
from nsfd._structure.strata import Dimension


class Stratified(NamedTuple):
    """An array whose last axes run over these dimensions, of which there may be none."""

    array: Array
    dimensions: tuple[Dimension, ...] = ()

    def axis_names(self, taken: Collection[str]) -> list[str]:
        """A second axis over the dimension `age` is `age_2`."""
        names = [dimension.name for dimension in self.dimensions]
        repeats = (names[:k].count(name) for k, name in enumerate(names))
        return [
            unused_name(f"{name}_{count + 1}" if count else name, taken)
            for name, count in zip(names, repeats, strict=True)
        ]

    def stratum_names(self) -> list[str]:
        """In C order."""
        labels = itertools.product(*(dimension.quoted for dimension in self.dimensions))
        return [",".join(parts) for parts in labels]

    def flat(self) -> Array:
        """With one last axis for all the strata."""
        others = self.array.shape[: self.array.ndim - len(self.dimensions)]
        return self.array.reshape(*others, math.prod(map(len, self.dimensions)))

    def total(self, name: str) -> tuple[str, Array]:
        """Over the strata, with the name of that."""
        return (f"sum({name})", self.flat().sum(axis=-1)) if self.dimensions else (name, self.array)

    def by_stratum(self, name: str) -> dict[str, Array]:
        """Under names such as "I[child]" or "E + I [child]"."""
        if not self.dimensions:
            return {name: self.array}
        head = name if name.isidentifier() else f"{name} "
        names = (f"{head}[{stratum}]" for stratum in self.stratum_names())
        return dict(zip(names, np.moveaxis(self.flat(), -1, 0), strict=True))


def _strata_axes(values: Mapping[str, Stratified], taken: Collection[str]) -> dict[str, Dimension]:
    return {
        name: dimension
        for value in values.values()
        for name, dimension in zip(value.axis_names(taken), value.dimensions, strict=True)
    }


def _spread(value: Stratified, axes: list[str], taken: Collection[str]) -> Array:
    """With these last axes, of which those that it lacks have length 1."""
    own = value.axis_names(taken)
    array = np.asarray(value.array)[..., *[None] * (len(axes) - len(own))]
    order = [*own, *(name for name in axes if name not in own)]
    return np.moveaxis(array, range(-len(axes), 0), [axes.index(x) - len(axes) for x in order])


class Labels:
    """`given` has the axes that the inputs named or labelled, by their places in the batch.

    `inputs` are those with one number for a member, and `arrays` those with one for each stratum.
    """

    def __init__(self, batch: Batch):
        self.shape, self._columns = batch.shape, batch.columns
        inputs = batch.inputs
        self.inputs = {each.name: batch.as_given(each) for each in inputs if not each.family}
        self.arrays = {each.name: each for each in inputs if each.family}
        self._shapes = {each.name: each.shape(batch.columns) for each in inputs}
        self.given = {
            place: axis
            for place, axis in enumerate(batch.axes, len(batch.shape) - len(batch.axes))
            if axis
            and axis.length == batch.shape[place]
            and (axis.name is not None or not axis.is_numbered)
        }
        # An input lies along a labelled axis even if that has length 1.
        self._labelled_axes = {
            each.name: [
                place
                for place, axis in enumerate(axes, len(batch.shape) - len(axes))
                if axis and place in self.given
            ]
            for each in inputs
            if (axes := axes_of(batch.columns[each.span.start]))
        }

    def axes_of(self) -> dict[str, list[int]]:
        """The axes along which each input varies. One of a single value gets a free short axis."""
        count = len(self.shape)
        axes = {
            name: [count - len(shape) + k for k, length in enumerate(shape) if length != 1]
            for name, shape in self._shapes.items()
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
            if len(users) == 1 and axes_of[users[0]] == [axis] and users[0] in self.inputs:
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
                names.append(unused_name(name, [*self._shapes, *taken, *names]))
        return names

    def _is_its_own_label(self, name: str, place: int) -> bool:
        if place not in self.given or name in self.arrays or self.axes_of().get(name) != [place]:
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

    def _require_distinct(self, values: Mapping[str, Stratified]) -> None:
        if both := self._shapes.keys() & values.keys():
            raise ValueError(f"'{min(both)}' names both an input and an output. Rename the output.")

    def _input(self, name: str) -> Stratified:
        if (given := self.arrays.get(name)) and given.family:
            return Stratified(given.values(self._columns), given.family.dimensions)
        return Stratified(self.inputs[name])

    def to_xarray(
        self, values: Mapping[str, Stratified], ok: Any, times: Array | None = None
    ) -> Any:
        xarray = require_extra("xarray", "data")
        self._require_distinct(values)
        dims = self._names(values if times is None else {**values, "t": times})
        inputs = {name: self._input(name) for name in self._shapes}
        taken = {*dims, *inputs, *values}
        coords: dict[str, Any] = {}
        for name, axes in self.axes_of().items():
            given = inputs[name]
            shape = [*(self.shape[axis] for axis in axes), *map(len, given.dimensions)]
            names = [*(dims[axis] for axis in axes), *given.axis_names(taken)]
            coords[name] = names, given.array.reshape(shape)
        for place, axis in self.given.items():
            if axis.labels is not None and dims[place] not in self.inputs:
                coords[dims[place]] = axis.labels.to_flat_index().to_numpy()
        for name, dimension in _strata_axes({**values, **inputs}, taken).items():
            coords[name] = list(dimension.coordinates)
        time = [] if times is None else [unused_name("t", [*coords, *values, *dims])]
        data = {
            name: ([*dims, *time, *value.axis_names(taken)], value.array)
            for name, value in values.items()
        }
        data[unused_name("ok", [*coords, *data])] = dims, ok
        return xarray.Dataset(data, coords | dict.fromkeys(time, times))

    def _member_numbers(self) -> NDArray[np.integer] | None:
        """Unless each axis of the batch shows in a column, as an input or as labels."""
        shown = {*self._sole_inputs()} | {
            place
            for place, axis in self.given.items()
            if not (axis.name == "member" and axis.is_numbered)
        }
        if len(shown) == len(self.shape):
            return None
        return np.arange(math.prod(self.shape)).reshape(self.shape)

    def to_pandas(
        self, values: Mapping[str, Stratified], ok: Any, times: Array | None = None
    ) -> Any:
        """A row for each member, time and stratum. An array that was swept is a column if the rows
        run over its dimensions."""
        pandas = require_extra("pandas", "data")
        self._require_distinct(values)
        taken = {*self._shapes, *values, *self._label_columns(values)}
        strata = _strata_axes(values, taken)
        time, per_stratum = (() if times is None else (None,)), (None,) * len(strata)
        shape = (*self.shape, *(() if times is None else (len(times),)), *map(len, strata.values()))
        if strata:
            cure = "Name fewer values, or those of the same strata; or use to_xarray."
            require_memory((*shape, len(self._shapes) + len(strata) + len(values) + 2), cure)

        def of_members(array: Any) -> Any:
            return np.asarray(array)[..., *time, *per_stratum]

        table: dict[str, Any] = {}
        for name in self._shapes:
            given = self._input(name)
            if {*given.axis_names(taken)} <= strata.keys():
                array = _spread(given, [*strata], taken)
                table[name] = array if times is None else np.expand_dims(array, -1 - len(strata))
        if times is not None:
            table[unused_name("t", [*table, *values, *strata])] = times[..., *per_stratum]
        for k, (name, dimension) in enumerate(strata.items()):
            table[name] = np.array(dimension.coordinates)[..., *per_stratum[k + 1 :]]
        table |= {name: _spread(value, [*strata], taken) for name, value in values.items()}
        table[unused_name("ok", table)] = of_members(ok)
        rows = self.given[0].labels if len(shape) == 1 and 0 in self.given else None
        if rows is None:
            table |= {name: of_members(array) for name, array in self._label_columns(table).items()}
            if (strata or self.arrays) and (numbers := self._member_numbers()) is not None:
                table[unused_name("member", table)] = of_members(numbers)
        columns = {name: np.broadcast_to(array, shape).ravel() for name, array in table.items()}
        return pandas.DataFrame(columns, index=rows)
