"""The strata of a model: its dimensions, and the names that have an entry for each stratum.

The rest of a structure is flat. There S[child] is a compartment, and C[child,adult] a parameter.
"""

import itertools
import math
import operator
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from nsfd._base.errors import clip
from nsfd._base.values import Array
from nsfd._expressions.expression import Expr
from nsfd._expressions.indexed import Reference

Position: TypeAlias = tuple[int, ...]  # along each dimension of a family
_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"


def quoted(label: str) -> str:
    """As a name or model text has it."""
    without_decimals = re.sub(r"(?<![\w.])\d+\.\d+", "0", label)
    return label if re.fullmatch(r"[\w+-]+", without_decimals) else f'"{label}"'


class Dimension:
    def __init__(self, name: str, labels: Iterable[str]):
        self.name, self.labels = name, tuple(labels)
        self.positions = {label: k for k, label in enumerate(self.labels)}
        self.quoted = [quoted(label) for label in self.labels]

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def coordinates(self) -> tuple[Any, ...]:
        """The labels as results show them: whole numbers are numbers."""
        if all(re.fullmatch(r"-?[1-9]\d*|0", label) for label in self.labels):
            return tuple(map(int, self.labels))
        return self.labels

    @property
    def is_numeric(self) -> bool:
        return all(re.fullmatch(_NUMBER, label) for label in self.labels)

    @cached_property
    def starts(self) -> list[float]:
        """The number with which each label begins, as 65+ does. Empty unless all have one."""
        matches = [re.match(_NUMBER, label) for label in self.labels]
        return [float(match[0]) for match in matches if match] if all(matches) else []

    @property
    def is_in_order(self) -> bool:
        return all(map(operator.lt, self.starts, self.starts[1:]))

    @property
    def is_banded(self) -> bool:
        return bool(self.starts) and self.is_in_order

    @cached_property
    def values(self) -> list[float]:
        """What an index is in a formula: its number or the start of its band, else its position."""
        if self.is_numeric or self.is_banded:
            return self.starts
        return [float(k) for k in range(len(self))]

    def position_of(self, label: str) -> int | None:
        """Unless they are labels, `first` and `last` are the ends."""
        return self.positions.get(label, {"first": 0, "last": len(self) - 1}.get(label))

    def describe(self) -> str:
        return f"{self.name} ({clip(', '.join(self.labels), 80)})"


@dataclass(eq=False)
class Family:
    """A name with subscripts. Its entries stand in a row, in C order, from `first` on among the
    compartments or the parameters. Of a sparse array only those in its `pattern` exist, and that
    gives the place of each in the row."""

    name: str
    dimensions: tuple[Dimension, ...]
    kind: Literal["compartment", "parameter", "definition"] = "definition"
    first: int = -1
    pattern: dict[Position, int] | None = None

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.dimensions))

    @cached_property
    def strides(self) -> tuple[int, ...]:
        return tuple(math.prod(self.shape[k + 1 :]) for k in range(len(self.shape)))

    @cached_property
    def _quoted(self) -> list[list[str]]:
        return [dimension.quoted for dimension in self.dimensions]

    @property
    def count(self) -> int:
        return math.prod(self.shape) if self.pattern is None else len(self.pattern)

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + self.count)

    def positions(self) -> Iterable[Position]:
        return itertools.product(*map(range, self.shape)) if self.pattern is None else self.pattern

    def offset_of(self, position: Position) -> int | None:
        if self.pattern is not None:
            return self.pattern.get(position)
        return sum(map(operator.mul, position, self.strides))

    def entry_name(self, position: Position) -> str:
        if not position:
            return self.name
        return f"{self.name}[{','.join(map(operator.getitem, self._quoted, position))}]"

    def entry_names(self) -> list[str]:
        if self.pattern is not None or not self.dimensions:
            return [self.entry_name(position) for position in self.positions()]
        labels = itertools.product(*(each.quoted for each in self.dimensions))
        return [f"{self.name}[{','.join(parts)}]" for parts in labels]

    def as_array(self, entries: ArrayLike) -> Array:
        """From the entries along the last axis, with zeros outside a sparse pattern."""
        flat = np.asarray(entries, dtype=float)
        if self.pattern is None:
            return flat.reshape(*flat.shape[:-1], *self.shape)
        array = np.zeros((*flat.shape[:-1], *self.shape))
        array[
            (..., *np.array(list(self.pattern), dtype=np.intp).reshape(-1, len(self.shape)).T)
        ] = flat
        return array

    def describe(self) -> str:
        return " by ".join(dimension.describe() for dimension in self.dimensions)


class Line(NamedTuple):
    """A statement as it is written, for display. `ends` are what it defines, or a flow's source
    and target with None for the outside. An event has a `time`, and may have a `condition`."""

    kind: str  # value, initial, history, equation, flow, pulse or setting
    ends: tuple[Reference | None, ...]
    body: Expr
    time: Expr | None
    number: int
    condition: Expr | None = None
    is_after: bool = False


@dataclass(eq=False)
class Strata:
    """
    Attributes:
        indices: the dimension over which each index runs.
        families: each name that has subscripts.
        time: the name of the time.
        lines: the statements with their indices.
        supplied: the arrays whose values came with the call, and not from the text.
        unlisted: for each dimension whose labels the text lacks, where they would go in it.
        spans: for each array, where the statements that give its values are in the text.
        sparse: the arrays that the text declares sparse.
    """

    dimensions: dict[str, Dimension]
    indices: dict[str, Dimension]
    families: dict[str, Family]
    time: str = "t"
    lines: list[Line] = field(default_factory=list)
    supplied: set[str] = field(default_factory=set)
    unlisted: dict[str, int] = field(default_factory=dict)
    spans: dict[str, list[tuple[int, int]]] = field(default_factory=dict)
    sparse: set[str] = field(default_factory=set)

    def family(self, name: str) -> Family:
        """A name without subscripts is a family with no dimensions."""
        return self.families.get(name) or Family(name, ())

    def of_kind(self, kind: str) -> list[Family]:
        return [family for family in self.families.values() if family.kind == kind]

    def grouped(self, compartments: Iterable[str]) -> list[str]:
        """These names, with a family's own in place of all its entries."""
        names = list(compartments)
        counts = Counter(name.partition("[")[0] for name in names)
        whole = {name for name, family in self.families.items() if counts[name] == family.count}
        heads = (name.partition("[")[0] for name in names)
        return [*dict.fromkeys(h if h in whole else n for h, n in zip(heads, names, strict=True))]
