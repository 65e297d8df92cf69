"""What a flow diagram shows: its boxes, the populations that they form, and the arrows."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import NamedTuple

from nsfd._base.errors import ModelError
from nsfd._base.graphs import connected_components
from nsfd._drawing.captions import Caption, Edge, boxes_of, caption_of, captions_of
from nsfd._drawing.geometry import Kind
from nsfd._expressions.expression import Expr, fold, total
from nsfd._structure.flows import OUTSIDE
from nsfd._structure.structure import Structure

MOST_COMPARTMENTS, MOST_ARROWS = 60, 500
_FEW_INFLUENCES = 8  # so many never clutter a picture


class Link(NamedTuple):
    """An arrow that has no route yet. An influence may point `at` the arrow of a flow."""

    source: int
    target: int
    kind: Kind
    captions: Sequence[Caption] = ()
    at: Edge | None = None


class FlowGraph(NamedTuple):
    boxes: dict[str, Caption]
    populations: list[list[int]]
    links: list[Link]
    twins: list[Edge]  # such as E and E_v, which look best in one column
    omits_influences: bool


def _stem_and_suffix(name: str) -> tuple[str, str]:
    """S and 1 for S1, S and urban for S_urban, and S and h for Sh."""
    match = re.fullmatch(r"(.+)_([^_]+)|(.*\D)(\d+)|([A-Z])([a-z])", name)
    parts = [part for part in match.groups() if part] if match else [name, ""]
    return parts[0], parts[1]


def _moves_by_name(names: Sequence[str], transfers: Sequence[Edge]) -> set[Edge]:
    """S1 -> S2 beside I1 -> I2 is travel or ageing. I1 -> I2 alone is a stage of the disease."""
    parts = [_stem_and_suffix(name) for name in names]
    suffixes = {
        (source, target): frozenset((parts[source][1], parts[target][1]))
        for source, target in transfers
        if parts[source][0] == parts[target][0]
    }
    stems = Counter(pair for pair, _ in {(pair, parts[e[0]][0]) for e, pair in suffixes.items()})
    return {edge for edge, pair in suffixes.items() if stems[pair] > 1}


def _populations(
    names: Sequence[str], transfers: Sequence[Edge], contagious: set[Edge]
) -> list[list[int]]:
    """The groups that remain without the moves between patches. Those are known by their names, or
    as several exchanges between the same two groups."""

    def groups_without(moves: set[Edge]) -> tuple[list[list[int]], dict[int, int]]:
        groups = connected_components(len(names), [e for e in transfers if e not in moves])
        return groups, {box: k for k, group in enumerate(groups) for box in group}

    linear = set(transfers) - contagious
    exchanges = {edge for edge in linear if edge[::-1] in linear}
    groups, group_of = groups_without(exchanges)
    between = Counter((group_of[source], group_of[target]) for source, target in exchanges)
    moves = {
        (source, target)
        for source, target in exchanges
        if group_of[source] != group_of[target]
        and between[group_of[source], group_of[target]] > 1
        and min(len(groups[group_of[source]]), len(groups[group_of[target]])) > 1
    }
    return groups_without(moves | _moves_by_name(names, transfers))[0]


class _Drivers:
    """The boxes that an amount reads outside its divisors: I, and not all of N, for β I/N."""

    def __init__(self, box_of: Sequence[int]):
        self._box_of = box_of
        self._memo: dict[Expr, frozenset[int]] = {}

    def __call__(self, amount: Expr) -> frozenset[int]:
        return fold(amount, self._combine, self._memo)

    def _combine(self, node: Expr, parts: list[frozenset[int]]) -> frozenset[int]:
        if node.op == "state":
            return frozenset([self._box_of[node.index]])
        if node.op == "product":
            parts = [part for sign, part in zip(node.signs, parts, strict=True) if sign > 0]
        elif node.op == "power" and (node.args[1].value or 0) < 0:
            parts = []
        return frozenset().union(*parts)


def _terms(amounts: Iterable[Expr]) -> list[Expr]:
    """A difference stays whole."""
    return [
        term
        for amount in amounts
        for term in (amount.args if amount.op == "sum" and min(amount.signs) > 0 else [amount])
    ]


def _uncluttered(influences: list[Link], population: dict[int, int]) -> list[Link]:
    """All of them if they are few, or else one from each population to each flow, or else none."""
    firsts: dict[tuple[int, Edge | None], Link] = {}
    for link in influences:
        firsts.setdefault((population[link.source], link.at), link)
    most = max(_FEW_INFLUENCES, len(population) // 2)
    return next(links for links in (influences, [*firsts.values()], []) if len(links) <= most)


def flow_graph(structure: Structure, infected: set[str]) -> FlowGraph:
    boxes = boxes_of(structure)
    if len(boxes) > MOST_COMPARTMENTS:
        raise ModelError(
            f"a flow diagram takes up to {MOST_COMPARTMENTS} compartments, not {len(boxes):,}."
        )
    captions, names = captions_of(structure), list(boxes)
    if len(captions) > MOST_ARROWS:
        raise ModelError(
            f"a flow diagram takes up to {MOST_ARROWS:,} arrows, not {len(captions):,}. Write the "
            "model with strata, which share one box."
        )
    box_of = [
        names.index(name.partition("[")[0] if structure.strata else name)
        for name in structure.compartments
    ] + [OUTSIDE]
    amounts: dict[Edge, list[Expr]] = {edge: [] for edge in captions}
    for flow in structure.flows:
        amounts.setdefault((box_of[flow.source], box_of[flow.target]), []).append(flow.amount)
    drivers = _Drivers(box_of)
    read = {edge: set[int]().union(*map(drivers, amounts[edge])) for edge in captions}
    transfers = [edge for edge in captions if OUTSIDE not in edge and edge[0] != edge[1]]
    populations = _populations(names, transfers, {e for e in transfers if read[e] - {e[0]}})
    population = {box: k for k, group in enumerate(populations) for box in group}

    def foreign(amount: Expr, edge: Edge) -> set[int]:
        if structure.signed:  # variables with a sign are no populations
            return set()
        own = {population.get(end) for end in edge}
        return {box for box in drivers(amount) if population[box] not in own}

    links: list[Link] = []
    influences: list[Link] = []
    for edge, shown in captions.items():
        source, target = edge
        terms = _terms(amounts[edge])
        if source == OUTSIDE:
            # A term of a source that one box of another population drives is shed by that box.
            shed: dict[int, list[Expr]] = {}
            for term in terms:
                others = foreign(term, edge)
                is_shed = (
                    len(others) == 1 and term.op != "sum" and (*others, target) not in captions
                )
                shed.setdefault(others.pop() if is_shed else OUTSIDE, []).append(term)
            # The caption of a stratified flow has indices, and cannot be split by these terms.
            if shed.keys() - {OUTSIDE} and (len(shed) == 1 or not structure.strata):
                split = {
                    box: shown if len(shed) == 1 else [caption_of(total(part))]
                    for box, part in shed.items()
                }
                shown, terms = split.pop(OUTSIDE, []), shed.get(OUTSIDE, [])
                links += [Link(box, target, "influence", text) for box, text in split.items()]
                if not terms:
                    continue
        links.append(Link(source, target, "outside" if OUTSIDE in edge else "transfer", shown))
        if target != OUTSIDE:
            causes = sorted({box for term in terms for box in foreign(term, edge)})
            causes = [box for box in causes if names[box] in infected] or causes
            influences += [Link(box, target, "influence", at=edge) for box in causes]
    drawn = _uncluttered(influences, population)
    stems = [_stem_and_suffix(name)[0] for name in names]
    twins = [(a, b) for a, b in combinations(range(len(names)), 2) if stems[a] == stems[b]]
    twins = [(a, b) for a, b in twins if stems.count(stems[a]) <= 3]
    return FlowGraph(boxes, populations, links + drawn, twins, len(drawn) < len(influences))
