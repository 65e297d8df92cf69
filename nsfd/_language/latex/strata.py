"""Which subscripts are indices, and what strata they run over."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from nsfd._base.names import unused_name
from nsfd._language.latex.ranges import Range, ranges_under
from nsfd._language.latex.source import LatexError
from nsfd._language.latex.symbols import Atoms, Key, Symbol
from nsfd._language.latex.tree import Node
from nsfd._structure.strata import quoted

MAX_STRATA = 20_000

Place = tuple[Key, list[str]]  # a name, and its subscripts as the language writes them


@dataclass
class Dimension:
    name: str
    indices: list[str]
    labels: list[str] = field(default_factory=list)  # none if only the arrays tell them
    is_given: bool = False

    def line(self) -> str:
        head = f"for {', '.join(self.indices)} in {self.name}"
        if self.is_given or not self.labels:
            return head
        first, last = self.labels[0], self.labels[-1]
        if first.isdigit() and self.labels == _counted(
            int(first), int(first) + len(self.labels) - 1
        ):
            return f"{head}: {first}..{last}"
        return f"{head}: {', '.join(map(quoted, self.labels))}"


def _counted(first: int, last: int) -> list[str]:
    return [str(k) for k in range(first, last + 1)]


def _parts(atoms: Atoms) -> list[str]:
    """i, + and 1 are one part."""
    parts: list[str] = []
    for atom in atoms:
        is_offset = atom in ("+", "-") or (atom.isdigit() and parts and parts[-1][-1] in "+-")
        if parts and is_offset:
            parts[-1] += atom
        else:
            parts.append(atom)
    return parts


def index_of(part: str) -> str:
    return re.sub(r"[-+]\d+$", "", part)


def _split(symbol: Symbol, indices: Collection[str]) -> Place:
    """The indices are taken out of both scripts. The i of "min" is none."""
    kept, found = [], []
    for atoms in (symbol.lower, symbol.upper):
        parts = _parts(atoms)
        others = [part for part in parts if index_of(part) not in indices]
        if len(others) > 1 and all(part.isalpha() and len(part) == 1 for part in parts):
            others = parts
        if len(others) < len(parts):
            found += [part for part in parts if index_of(part) in indices]
            atoms = tuple(part for part in others if part != ",")
        kept.append(atoms)
    return symbol._replace(lower=kept[0], upper=kept[1]).key(len(found)), found


class Strata:
    """`size_of` gives the value of a bound such as n, and `length_of` that of a given array."""

    def __init__(
        self,
        stated: Sequence[Range],
        given: Mapping[str, Any],
        size_of: Callable[[str], int | None],
        length_of: Callable[[Key], int | None],
    ):
        self.stated, self.given = stated, given
        self.size_of, self.length_of = size_of, length_of
        self.dimensions: dict[str, Dimension] = {}  # by index
        self.families: dict[Key, list[Dimension]] = {}
        self.bounds: dict[str, int] = {}

    def find(self, heads: Sequence[Symbol], lefts: Sequence[Symbol], trees: Iterable[Node]) -> None:
        """`heads` are the compartments, and `lefts` whatever else is given a value."""
        nodes = [node for tree in trees for node in tree.walk()]
        summed = [each for x in nodes if x.kind == "over" for each in ranges_under(*x.limits, x.at)]
        used = [
            x.symbol._replace(upper=x.symbol.upper + x.label) for x in nodes if x.kind == "name"
        ]
        ranges = [*self.stated, *summed]
        own = self._indices_of_equations(heads, used, ranges)
        if not own:
            return
        letters = own | {index for each in ranges for index in each.indices}
        places = [_split(symbol, letters) for symbol in dict.fromkeys([*heads, *lefts, *used])]
        groups = self._groups(own, letters, places, ranges)
        for indices in groups:
            dimension = self._dimension(indices, ranges, len(groups))
            self.dimensions |= dict.fromkeys(indices, dimension)
        for symbol in dict.fromkeys([*heads, *lefts, *used]):
            key, parts = _split(symbol, self.dimensions)
            if parts:
                self.families.setdefault(key, [self.dimensions[index_of(x)] for x in parts])
        for indices in groups:
            self._label(self.dimensions[indices[0]], ranges, heads)

    def _indices_of_equations(
        self, heads: Sequence[Symbol], used: Sequence[Symbol], ranges: Sequence[Range]
    ) -> set[str]:
        """A letter on the left is an index if it has a range or an offset, or if a sum's index
        stands in its place."""
        ranged = {index for each in ranges for index in each.indices}
        shifted = {index_of(x) for symbol in used for x in _parts(symbol.lower) if index_of(x) != x}
        with_ranged = {_split(symbol, ranged)[0] for symbol in used}
        bounds = {index_of(each.last) for each in ranges if each in self.stated or len(heads) > 1}
        bounds -= {index for each in self.stated for index in each.indices}
        own = set()
        for head in heads:
            for letter in (x for x in head.lower + head.upper if re.fullmatch("[a-z]", x)):
                key, parts = _split(head, [letter])
                is_hinted = letter in (*ranged, *shifted, *self.given) or (
                    letter in "ijkl" and bool(self.given)
                )
                is_summed = key in with_ranged and not any(letter in x.labels for x in ranges)
                if parts and (is_hinted or is_summed) and (letter not in bounds or letter in "ijk"):
                    own.add(letter)
        return own

    def _groups(
        self, own: set[str], letters: set[str], places: Sequence[Place], ranges: Sequence[Range]
    ) -> list[list[str]]:
        """Indices share a dimension if they stand in one place, or have one range."""
        sharing: dict[object, set[str]] = {}
        for key, parts in places:
            for position, part in enumerate(parts):
                sharing.setdefault((key, position), set()).add(index_of(part))
        for each in ranges:
            extent = each.name or each.labels or (each.last if each.last.isalpha() else each.at)
            sharing.setdefault(extent, set()).update(each.indices)
        group = {letter: {letter} for letter in letters}
        for indices in sharing.values():
            merged = {other for index in indices for other in group[index]}
            group |= dict.fromkeys(merged, merged)
        return [[*each] for each in dict.fromkeys(tuple(sorted(group[x])) for x in sorted(own))]

    def _dimension(self, indices: list[str], ranges: Sequence[Range], count: int) -> Dimension:
        names = [each.name for each in ranges if each.name and each.indices[0] in indices]
        keys = [key for key in self.given if key in (*names, *indices)]
        keys = keys or ([*self.given] if count == len(self.given) == 1 else [])
        if keys:
            labels = self.given[keys[0]]
            labels = range(labels) if isinstance(labels, int) else labels
            name = keys[0] if keys[0] not in indices else f"{keys[0]}_group"
            return Dimension(name, indices, [*map(str, labels)], name == keys[0])
        taken = [dimension.name for dimension in self.dimensions.values()]
        default = "group" if count == 1 else f"{indices[0]}_group"
        return Dimension(names[0] if names else unused_name(default, taken), indices)

    def _label(
        self, dimension: Dimension, ranges: Sequence[Range], heads: Sequence[Symbol]
    ) -> None:
        own = [each for each in ranges if each.indices[0] in dimension.indices]
        sizes = {index_of(x.last) for x in own if x.last[:1].isalpha()} - self.dimensions.keys()
        arrays = [key for key, each in self.families.items() if each[-1] is dimension]
        length = len(dimension.labels) or next(filter(None, map(self.length_of, arrays)), 0)
        for size in sizes:
            if value := self.size_of(size) or length:
                self.bounds[size] = value
        if dimension.labels:
            return
        labels = [x for each in own if self.is_explicit(each) for x in self.labels_of(each)]
        if not labels and not (length and not own):
            at = own[0].at if own else 0
            if not length or sizes:
                index, size = dimension.indices[0], min(sizes, default="")
                raise LatexError(
                    at,
                    f"the number of compartments is unknown: {index} has no range, or "
                    f"{size or 'its end'} has no value. Add '{index} = 1, \\dots, 3', or pass "
                    f"strata={{'{dimension.name}': labels}}.",
                )
        if all(label.isdigit() for label in labels) and labels:
            stems = {key._replace(lower="") for key in self.families if key.rank == 1}
            ends = [
                self.number(head.lower[-1])
                for head in heads
                if head.lower and head._replace(lower=()).key(1) in stems
            ]
            numbers = [*map(int, labels), *(end for end in ends if end is not None)]
            labels = self.labels_of(Range((), own[0].at, (), str(min(numbers)), str(max(numbers))))
        dimension.labels = [*dict.fromkeys(labels)]

    def number(self, bound: str) -> int | None:
        """Of 3, n or n-1."""
        size = index_of(bound)
        if size.isdigit():
            return int(size[:9])
        value = self.bounds.get(size)
        return None if value is None else value + int(bound[len(size) :][:9] or 0)

    def is_explicit(self, each: Range) -> bool:
        return bool(each.labels) or None not in (self.number(each.first), self.number(each.last))

    def labels_of(self, each: Range) -> list[str]:
        if each.labels:
            return [*each.labels]
        first, last = self.number(each.first) or 0, self.number(each.last) or 0
        if last - first >= MAX_STRATA:
            raise LatexError(each.at, f"this range has more than {MAX_STRATA:,} values, the limit.")
        return _counted(first, last)

    def terms_of(self, each: Range) -> list[str]:
        """The values of the index of a sum that is written out, since it runs over no strata."""
        (index,) = each.indices
        if not each.labels and not each.last:
            each = next((other for other in self.stated if index in other.indices), each)
        if (size := index_of(each.last))[:1].isalpha() and (value := self.size_of(size)):
            self.bounds[size] = value
        if not self.is_explicit(each):
            raise LatexError(
                each.at,
                f"it is unknown what {index} runs over in this sum. Give its limits as numbers, or "
                "their values in params=.",
            )
        return [label for label in self.labels_of(each) if label != each.other]

    def label_for(self, part: str, dimension: Dimension) -> str | None:
        """A number counts the strata from 1 if the labels are words."""
        if part in dimension.labels:
            return part
        number = self.number(part)
        if number is None or str(number) in dimension.labels:
            return None if number is None else str(number)
        has_words = not all(label.isdigit() for label in dimension.labels)
        return (
            dimension.labels[number - 1]
            if has_words and 0 < number <= len(dimension.labels)
            else None
        )

    def place(self, symbol: Symbol) -> Place:
        """The name and the subscripts of a symbol, such as C_{i1}, that may be an entry."""
        if not self.dimensions:
            return symbol.key(), []
        parts = [part for part in _parts(symbol.lower) if part != ","]
        spread = [*parts[:-1], *parts[-1]] if parts and parts[-1].isdigit() else parts
        for choice in (parts, spread):
            for cut in range(len(choice)):
                key = symbol._replace(lower=tuple(choice[:cut])).key(len(choice) - cut)
                subscripts = [
                    part
                    if index_of(part) in self.dimensions
                    else (label := self.label_for(part, dimension)) and quoted(label)
                    for part, dimension in zip(
                        choice[cut:], self.families.get(key, ()), strict=False
                    )
                ]
                if subscripts and all(subscripts):
                    return key, [*filter(None, subscripts)]
        return _split(symbol, self.dimensions)
