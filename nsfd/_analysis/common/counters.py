"""Counters: compartments that no rate reads and that nothing leaves, such as a count of deaths.

A counter has no effect on the other compartments, but it has no equilibrium while it gains. So the
analyses work on a copy of the model in which each counter is cut off, and stays empty.
"""

from collections import defaultdict
from typing import NamedTuple

from nsfd._compile.programs import Programs
from nsfd._expressions.expression import Expr, compartments_in
from nsfd._structure.flows import OUTSIDE, Flow
from nsfd._structure.structure import Structure


class Reduction(NamedTuple):
    counters: tuple[int, ...]
    programs: Programs


def find_counters(structure: Structure, infected: tuple[str, ...]) -> tuple[int, ...]:
    """A compartment that only counters read is one too, unless it feeds itself in that way. A pulse
    may empty a counter."""
    amounts_at: dict[int, list[Expr]] = defaultdict(list)
    for flow in (*structure.flows, *(pulse.flow for pulse in structure.pulses)):
        amounts_at[flow.source].append(flow.amount)
        amounts_at[flow.target].append(flow.amount)
    needed = {flow.source for flow in structure.flows} - {OUTSIDE}
    needed |= {structure.symbols[name].index for name in infected}
    newest = needed
    while newest:
        read = compartments_in([amount for index in newest for amount in amounts_at[index]])
        newest = read - needed
        needed = needed | newest
    rest = set(range(len(structure.compartments))) - needed
    needed |= _on_loops(amounts_at, rest)
    if not needed:
        return ()
    return tuple(index for index in range(len(structure.compartments)) if index not in needed)


def _on_loops(amounts_at: dict[int, list[Expr]], candidates: set[int]) -> set[int]:
    """What is left when those that none of them reads are removed, one after another."""
    reads = {index: compartments_in(amounts_at[index]) & candidates for index in candidates}
    left = candidates
    while (read := set[int]().union(*(reads[index] for index in left))) != left:
        left = read
    return left


def _cut_off(flow: Flow, counters: set[int]) -> Flow | None:
    source = OUTSIDE if flow.source in counters else flow.source
    target = OUTSIDE if flow.target in counters else flow.target
    return None if source == target == OUTSIDE else flow._replace(source=source, target=target)


def reduce_model(programs: Programs, infected: tuple[str, ...]) -> Reduction:
    """A transfer into a counter becomes a sink, and a source into one is left out."""
    structure = programs.structure
    counters = find_counters(structure, infected)
    if not counters:
        return Reduction((), programs)
    aside = set(counters)
    flows = {
        position: kept
        for position, flow in enumerate(structure.flows)
        if (kept := _cut_off(flow, aside))
    }
    reduced = structure.with_flows(flows)._replace(
        pulses=tuple(
            pulse._replace(flow=kept)
            for pulse in structure.pulses
            if (kept := _cut_off(pulse.flow, aside))
        ),
    )
    return Reduction(counters, Programs(reduced))


def reduction_of(programs: Programs, infected: tuple[str, ...]) -> Reduction:
    return programs.cached(("reduction", infected), lambda: reduce_model(programs, infected))
