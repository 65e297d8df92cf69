"""Coordinates for a field: without what its totals determine, and what does not feed back."""

import itertools
from collections.abc import Collection, Iterator, Mapping
from itertools import islice
from typing import NamedTuple

import sympy

from nsfd._analysis.stability.exact.domain import Formula, Symbol
from nsfd._analysis.stability.exact.field import Field, terms_of
from nsfd._analysis.stability.exact.matrices import is_hurwitz, linear_part
from nsfd._analysis.stability.exact.totals import eliminated
from nsfd._base.graphs import connected_components

_MOST_CHARTS = 12


class Chart(NamedTuple):
    """`core` is a closed system. The `followers` tend to their equilibrium if the core does, since
    they obey a stable linear system that it drives. The `dropped` are given by totals."""

    core: dict[Symbol, Formula]
    followers: list[Symbol]
    dropped: dict[Symbol, Formula]

    def jacobian(self) -> dict[tuple[int, int], Formula]:
        """The entries that are not plainly zero."""
        return {
            (i, j): side.diff(x)
            for i, side in enumerate(self.core.values())
            for j, x in enumerate(self.core)
            if x in side.free_symbols
        }


def chart_of(
    field: Field, dropped: Mapping[Symbol, Formula], keep: Collection[Symbol] = ()
) -> Chart:
    """What is to `keep` stays in the core."""
    core = {x: field.sides[x].xreplace(dropped) for x in field.compartments if x not in dropped}
    variables = list(core)
    position = {x: k for k, x in enumerate(variables)}
    reads = [(position[x], position[y]) for x in core for y in core[x].free_symbols & core.keys()]
    blocks = connected_components(len(core), reads, "strong")
    followers: set[int] = set()
    while True:
        unread = [
            block
            for block in blocks
            if not any(j in block and i not in block and i not in followers for i, j in reads)
        ]
        if not unread:
            break
        for block in unread:
            blocks.remove(block)
            parts = linear_part({variables[k]: core[variables[k]] for k in block})
            is_kept = any(variables[k] in keep for k in block)
            if parts and not is_kept and is_hurwitz(parts[0], field.domain):
                followers.update(block)
    return Chart(
        {x: side for x, side in core.items() if position[x] not in followers},
        [variables[k] for k in sorted(followers)],
        dict(dropped),
    )


def reduced_charts(field: Field) -> Iterator[Chart]:
    """Each total gives one of its members. First come the recruited ones, which are the
    susceptible."""
    empty = dict.fromkeys(field.sides, sympy.S.Zero)

    def is_recruited(x: Symbol) -> bool:
        return field.domain.sign(field.sides[x].xreplace(empty)) == 1

    def is_infected(x: Symbol) -> bool:
        terms = terms_of(field.sides[x])
        return any(
            len(term.free_symbols & empty.keys()) > 1 and field.domain.sign(term) == 1
            for term in terms
        )

    options = [
        sorted(total.weights, key=lambda x: (not is_recruited(x), is_infected(x)))
        for total in field.totals
    ]
    for choice in islice(itertools.product(*options), _MOST_CHARTS):
        pairs = zip(choice, field.totals, strict=True)
        yield chart_of(field, {x: eliminated(total, x) for x, total in pairs})
