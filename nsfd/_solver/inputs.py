"""The inputs that make a batch, as the user gave them: an array is one input, not one for each of
its entries."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np

from nsfd._base.inputs import Initial, Params, named_items
from nsfd._base.labelled import holds_only_members, sample_column
from nsfd._base.values import Array, Value
from nsfd._compile.bound import BoundModel
from nsfd._language.lookup import family_named, index_of
from nsfd._structure.strata import Family

_MOST_ENTRIES_SHOWN = 4


class Input(NamedTuple):
    """`span` is its place among a batch's columns. Without a `family` that is one column."""

    name: str
    span: slice
    family: Family | None = None
    is_uniform: bool = False  # the column stands for all the strata of its name

    @classmethod
    def of_column(cls, name: str, position: int) -> "Input":
        return cls(name, slice(position, position + 1))

    def shape(self, columns: Sequence[Value]) -> tuple[int, ...]:
        """Without the axes of the strata."""
        return np.broadcast_shapes(*{getattr(c, "shape", ()) for c in columns[self.span]})

    def values(self, columns: Sequence[Value]) -> Array:
        if self.family is None:
            numbers = np.asarray(columns[self.span.start])
            return cast(Array, sample_column(numbers)) if self.is_uniform else numbers
        entries = np.empty((*self.shape(columns), self.family.count))
        for k, column in enumerate(columns[self.span]):
            entries[..., k] = column
        return self.family.as_array(entries)

    def text(self, columns: Sequence[Value], member: tuple[int, ...], digits: int) -> str:
        """Its value in one member. A large array is known by its place among those given."""
        shape = self.shape(columns)
        own = zip(member[len(member) - len(shape) :], shape, strict=True)
        place = tuple(k if length > 1 else 0 for k, length in own)
        if self.family and self.family.count > _MOST_ENTRIES_SHOWN:
            return f"array {np.ravel_multi_index(place, shape)}"
        numbers = (np.broadcast_to(column, shape)[place] for column in columns[self.span])
        listed = ", ".join(f"{number:.{digits}g}" for number in numbers)
        return f"[{listed}]" if self.family else listed


def family_columns(model: BoundModel) -> list[Input]:
    """The arrays, and the initial values of each stratified name."""
    strata, count = model.structure.strata, len(model.params)
    if not strata:
        return []
    return [
        *(Input(family.name, family.span, family) for family in strata.of_kind("parameter")),
        *(
            Input(
                f"{family.name}(0)", slice(count + family.first, count + family.span.stop), family
            )
            for family in strata.of_kind("compartment")
        ),
    ]


def _given(params: Params, initial: Initial) -> Iterator[tuple[str, bool, object]]:
    """Each name, whether it is a compartment's, and its value."""
    for name, value in named_items(params, "params"):
        yield name.removesuffix("(0)"), name.endswith("(0)"), value
    if hasattr(initial, "items"):
        yield from ((name, True, value) for name, value in named_items(initial, "initial"))


def stratified_inputs(
    model: BoundModel, columns: Sequence[Value], params: Params, initial: Initial
) -> tuple[Input, ...]:
    """An entry that was given by its own name is an input of its own. An axis of a grid, which
    serves for all the strata, is one number for each member."""
    structure = model.structure
    singled, uniform = set[int](), set[str]()
    for name, is_start, value in _given(params, initial):
        if family := family_named(structure, name, "compartment" if is_start else "parameter"):
            if holds_only_members(value):
                uniform.add(family.name)
        elif is_start:
            singled.add(len(model.params) + index_of(structure, name, "state"))
        else:
            singled.add(index_of(structure, name, "parameter"))
    varied = {k for k, column in enumerate(columns) if isinstance(column, np.ndarray)}
    inputs = []
    for whole in family_columns(model):
        assert whole.family
        if entries := varied.intersection(range(whole.span.start, whole.span.stop)) - singled:
            varied -= entries
            one = Input.of_column(whole.name, min(entries))._replace(is_uniform=True)
            inputs.append(one if whole.family.name in uniform else whole)
    inputs += [Input.of_column(model.column_names[k], k) for k in varied]
    return tuple(sorted(inputs, key=lambda each: each.span.start))
