"""A stratified model's parameters or initial values, as `Model` shows them."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import islice
from typing import Any

from nsfd._base.errors import ModelError
from nsfd._language.lookup import family_named
from nsfd._language.strata.queries import entry_named
from nsfd._structure.structure import Structure


class FamilyValues(Mapping[str, Any]):
    """A stratified name gives a read-only array, and an entry's name a number. Parameters are
    listed by array, and initial values by compartment, as a state has them."""

    def __init__(
        self, structure: Structure, flat: Mapping[str, float], kind: str, missing: tuple[str, ...]
    ):
        self._structure, self._flat, self._kind = structure, flat, kind
        names = (name.partition("[")[0] for name in flat)
        listed = dict.fromkeys(names) if kind == "parameter" else flat
        self._names, self._missing = [name for name in listed if name not in missing], missing

    def __getitem__(self, name: str) -> Any:
        if isinstance(name, str) and name.partition("[")[0] in self._missing:
            raise KeyError(name)
        if family := family_named(self._structure, name, self._kind):
            array = family.as_array([*islice(self._flat.values(), family.first, family.span.stop)])
            array.flags.writeable = False
            return array
        if name not in self._flat and isinstance(name, str):
            with suppress(ModelError):
                name = entry_named(self._structure, name)
        return self._flat[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __or__(self, other: Mapping[str, object]) -> dict[str, object]:
        return {**self, **other}

    def __repr__(self) -> str:
        return repr(dict(self))
