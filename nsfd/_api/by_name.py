"""Results that have an entry for each of some parameters and initial values."""

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from nsfd._base.errors import ModelError, clip, suggestion
from nsfd._compile.columns import column_names
from nsfd._language.lookup import family_named
from nsfd._solver.gradients import columns_named
from nsfd._structure.structure import Structure

T = TypeVar("T")


class ByName(dict[str, T]):
    """A dict by names such as "beta", "I(0)" and "C[child,adult]". A stratified name gives all its
    entries, along more axes at the end."""

    def __init__(self, structure: Structure, entries: Mapping[str, T]):
        super().__init__(entries)
        self._structure = structure

    def __missing__(self, name: str) -> Any:
        structure = self._structure
        try:
            names = column_names(structure)
            entries = [names[k] for k in columns_named(structure, name)]
        except (ModelError, TypeError):
            entries = [name]
        if not all(entry in self for entry in entries):
            raise KeyError(
                f"'{clip(str(name), 40)}' is not among those asked for."
                f"{suggestion(str(name), self)} They are: {clip(', '.join(self))}."
            )
        kind = "compartment" if name.endswith("(0)") else "parameter"
        if family := family_named(structure, name.removesuffix("(0)"), kind):
            values: list[Any] = [self[entry] for entry in entries]
            return family.as_array(np.stack(values, axis=-1))
        return self[entries[0]]

    def __reduce__(self) -> tuple[type, tuple[dict[str, T]]]:
        return dict, (dict(self),)
