"""A model's values for a notebook, with each array in brief."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from nsfd._compile.bound import BoundModel
from nsfd._expressions.latex import number_latex

_MOST_LISTED = 6


class Brief(NamedTuple):
    """A short vector is listed. Any other array shows its range and its shape."""

    name: str
    entries: Sequence[float]
    shape: tuple[int, ...] = ()
    is_sparse: bool = False

    def _shown(self, number: Callable[[float], str], word: str, times: str) -> str:
        if any(map(math.isnan, self.entries)):
            return word.format("no value")
        if len(self.shape) < 2 and len(self.entries) <= _MOST_LISTED and not self.is_sparse:
            listed = ", ".join(map(number, self.entries))
            return f"({listed})" if self.shape else listed
        ends = dict.fromkeys([min(self.entries, default=0), max(self.entries, default=0)])
        size = times.join(map(str, self.shape))
        if self.is_sparse:
            size = f"{len(self.entries)}{word.format(' of ')}{size}"
        span = word.format(" to ").join(map(number, ends))
        return f"{span}{word.format(' in ')}{size}{word.format(' entries')}"

    def text(self) -> str:
        return self._shown("{:.6g}".format, "{}", " × ")

    def latex(self) -> str:
        return self._shown(lambda x: number_latex(float(f"{x:.6g}")), r"\text{{{}}}", r" \times ")


def briefs(model: BoundModel) -> Iterator[Brief]:
    families = model.structure.strata.families if model.structure.strata else {}
    for values, suffix in ((model.params, ""), (model.initial, "(0)")):
        names, entries, position = list(values), list(values.values()), 0
        while position < len(names):
            name = names[position].partition("[")[0]
            if family := families.get(name):
                is_sparse = family.pattern is not None
                yield Brief(name + suffix, entries[family.span], family.shape, is_sparse)
            else:
                yield Brief(name + suffix, [entries[position]])
            position += family.count if family else 1
