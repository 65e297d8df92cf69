"""The dimensions of a model with their labels, and those over which each name runs."""

import operator
from collections import Counter
from collections.abc import Container, Iterable, Mapping, Sequence
from itertools import islice
from typing import Any, cast

import numpy as np

from nsfd._base.errors import ModelError, clip, suggestion
from nsfd._base.inputs import named_items
from nsfd._base.labelled import axes_of
from nsfd._language.strata.subscripts import MAX_STRATA, Loop, Written, index_in, unquoted
from nsfd._language.tokens import Source
from nsfd._structure.array_values import is_sparse, label_text, unstacked
from nsfd._structure.strata import Dimension, Family, Strata


def _checked(name: str, labels: Sequence[str], indices: Container[str]) -> Dimension:
    if not 0 < len(labels) <= MAX_STRATA:
        raise ModelError(
            f"'{name}' must have from 1 to {MAX_STRATA:,} strata, not {len(labels):,}."
        )
    for label, count in Counter(labels).items():
        if count > 1:
            raise ModelError(f"'{name}' has the label '{label}' {count} times. Give each once.")
        if not label or '"' in label or not label.isprintable() or len(label) > 200:
            raise ModelError(
                f"{clip(repr(label), 40)} cannot be a label of '{name}'. Use up to 200 printable "
                "characters, with no double quotes."
            )
    dimension = Dimension(name, labels)
    for k, label in enumerate(labels):
        if index_in(label, indices):  # in quotes it is told from the index
            dimension.quoted[k] = f'"{label}"'
    return dimension


def _given_labels(name: str, given: Any) -> list[str]:
    if hasattr(given, "__index__") and not np.ndim(given):
        return [str(k) for k in range(min(operator.index(given), MAX_STRATA + 1))]
    if isinstance(given, str):
        given = given.split(",")
    if not isinstance(given, Iterable) or isinstance(given, set | frozenset):
        raise TypeError(
            f"the strata of '{name}' must be a list of labels or their number, not "
            f"{clip(repr(given), 60)}."
        )
    values = np.asarray(given) if hasattr(given, "dims") else given
    return [label_text(label) for label in islice(values, MAX_STRATA + 1)]


def _axes_of_values(value: Any, names: Sequence[str]) -> dict[str, list[str] | int]:
    """What an array says of these dimensions: their labels or, without any, their sizes."""
    if isinstance(value, Mapping) and not is_sparse(value):
        return {names[0]: [label_text(label) for label in value]}
    value = unstacked(value, len(names))
    try:
        shape, axes = np.shape(value), axes_of(value)
    except ValueError:  # it is ragged, which is reported with its name later
        return {}
    if len(shape) < len(names):
        return {}
    named = [axis.name if axis else None for axis in axes]
    told: dict[str, list[str] | int] = {}
    for k, name in reversed(list(enumerate(names, len(shape) - len(names)))):
        place = named.index(name) if name in named else k
        axis = axes[place] if axes else None
        if axis and not axis.is_numbered:
            told[name] = [label_text(label) for label in axis.labels]
        else:
            told.setdefault(name, shape[place])
    return told


class Layout:
    """`uses` are all the subscripts in the text, by the name that has them."""

    def __init__(self, source: Source, loops: Sequence[Loop], uses: Mapping[str, list[Written]]):
        self.source, self.loops, self.uses = source, loops, uses
        self.runs_over: dict[str, str] = {}
        self.labels: dict[str, list[str]] = {}
        for loop in loops:
            for index in loop.indices:
                if index in self.runs_over:
                    raise source.error(
                        loop.first, f"the index '{index}' is declared twice. Keep one."
                    )
                self.runs_over[index] = loop.dimension
            if (
                loop.labels is not None
                and self.labels.setdefault(loop.dimension, loop.labels) != loop.labels
            ):
                raise source.error(
                    loop.first,
                    f"'{loop.dimension}' has other labels on an earlier line. List them once.",
                )
        self.listed = set(self.labels)
        self.indexed = {name: self._by_indices(written) for name, written in uses.items()}

    def _by_indices(self, uses: Sequence[Written]) -> list[str | None]:
        """The dimension of each subscript, where some use has an index there."""
        names: list[str | None] = [None] * len(uses[0].parts)
        for use in uses:
            for k, part in enumerate(use.parts[: len(names)]):
                if not names[k] and (index := index_in(part, self.runs_over)):
                    names[k] = self.runs_over[index[0]]
        return names

    def _take_given(self, strata: Mapping[str, Any] | None) -> None:
        for name, given in named_items(strata, "strata"):
            if name not in self.runs_over.values():
                known = [*dict.fromkeys(self.runs_over.values())]
                raise ModelError(
                    "the model has no dimension "
                    f"'{clip(str(name), 40)}'.{suggestion(str(name), known)} It has: "
                    f"{', '.join(known)}."
                )
            labels = _given_labels(name, given)
            if self.labels.setdefault(name, labels) != labels:
                raise ModelError(
                    f"the text lists other strata for '{name}' than strata= does. Leave the list "
                    "out of its 'for' line."
                )

    def _take_from_arrays(self, arrays: Iterable[tuple[str, Any]]) -> None:
        """The first labels that an array has; failing those, 0, 1, 2, ... for the first size."""
        sizes: dict[str, int] = {}
        for name, value in arrays:
            names = self.indexed.get(name, [None])
            for dimension, told in (
                _axes_of_values(value, cast(list[str], names)).items() if all(names) else ()
            ):
                if isinstance(told, int):
                    sizes.setdefault(dimension, told)
                else:
                    self.labels.setdefault(dimension, told)
        for dimension, size in sizes.items():
            self.labels.setdefault(dimension, _given_labels(dimension, size))

    def _by_label(self, name: str, k: int, dimensions: Mapping[str, Dimension]) -> Dimension:
        use = self.uses[name][0]
        holders = [each for each in dimensions.values() if unquoted(use.parts[k]) in each.positions]
        if len(holders) == 1:
            return holders[0]
        problem = "a stratum of several dimensions" if holders else "neither an index nor a stratum"
        known = [*self.runs_over, *(x for each in dimensions.values() for x in each.labels[:100])]
        raise self.source.error(
            use.token,
            f"'{clip(use.parts[k], 40)}' is "
            f"{problem}.{'' if holders else suggestion(use.parts[k], known)} Use '{name}' with an "
            "index of a 'for' line.",
        )

    def strata(self, given: Mapping[str, Any] | None, arrays: Iterable[tuple[str, Any]]) -> Strata:
        self._take_given(given)
        self._take_from_arrays(arrays)
        dimensions, unlisted = {}, dict[str, int]()
        for loop in self.loops:
            name = loop.dimension
            if name not in self.labels:
                raise self.source.error(
                    loop.first,
                    f"the strata of '{name}' are not known. List them after a colon, or pass "
                    f"strata={{'{name}': [...]}} or an array that runs over them.",
                )
            if name not in dimensions:
                dimensions[name] = _checked(name, self.labels[name], self.runs_over)
            if name not in self.listed:
                unlisted.setdefault(name, loop.end)
        families = {}
        for name, names in self.indexed.items():
            own = (
                dimensions[each] if each else self._by_label(name, k, dimensions)
                for k, each in enumerate(names)
            )
            families[name] = Family(name, tuple(own))
        indices = {index: dimensions[name] for index, name in self.runs_over.items()}
        return Strata(dimensions, indices, families, unlisted=unlisted)
