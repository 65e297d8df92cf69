"""The accumulators that sum what tracked flows move.

The core gives a flow one accumulator at most. So where the groups of flows that a user names
overlap, as a stratum does with the total, each is a sum of several accumulators.
"""

from collections.abc import Iterable

from nsfd._base.values import Array
from nsfd._structure.structure import Structure

Group = tuple[int, ...]  # positions among the transfers
Tracked = tuple[Group, ...]  # the flows of each accumulator


def disjoint_parts(groups: Iterable[Group]) -> Tracked:
    """The fewest disjoint groups of which each of these is a union."""
    owners: dict[int, list[int]] = {}
    for number, group in enumerate(dict.fromkeys(groups)):
        for position in group:
            owners.setdefault(position, []).append(number)
    parts: dict[tuple[int, ...], list[int]] = {}
    for position, numbers in owners.items():
        parts.setdefault(tuple(numbers), []).append(position)
    return tuple(map(tuple, parts.values()))


def parts_of(groups: Iterable[Group], tracked: Tracked) -> list[list[int]] | None:
    """For each group, the accumulators that add up to it. None if some group is no such sum."""
    owner = {position: k for k, part in enumerate(tracked) for position in part}
    found = []
    for group in groups:
        if not all(position in owner for position in group):
            return None
        found.append([*dict.fromkeys(owner[position] for position in group)])
        if sum(len(tracked[k]) for k in found[-1]) != len(group):
            return None
    return found


def accumulator_groups(structure: Structure, tracked: Tracked) -> Tracked:
    """The tracked groups, then the backward parts of each group that has any."""
    place_of_backward = {
        transfer.position: place
        for place, transfer in enumerate(structure.transfers())
        if transfer.part == "backward"
    }
    backward = [
        tuple(place_of_backward[k] for k in group if k in place_of_backward) for group in tracked
    ]
    return (*tracked, *filter(None, backward))


def accumulator_pairs(
    structure: Structure, tracked: Tracked
) -> dict[Group, tuple[int, int | None]]:
    """For each tracked group its accumulator, and that of its backward parts if it has any."""
    two_way = set(structure.two_way)
    reversible = [group for group in tracked if not two_way.isdisjoint(group)]
    backward = {group: k for k, group in enumerate(reversible, len(tracked))}
    return {group: (k, backward.get(group)) for k, group in enumerate(tracked)}


def net_amounts(structure: Structure, tracked: Tracked, accumulators: Array) -> Array:
    """In place. The last axis is that of the tracked groups."""
    for forward, backward in accumulator_pairs(structure, tracked).values():
        if backward is not None:
            accumulators[..., forward] -= accumulators[..., backward]
    return accumulators[..., : len(tracked)]
