"""Warnings about models that are valid but suspect."""

import re
from collections.abc import Iterator
from itertools import islice

from nsfd._base.errors import clip, nearest
from nsfd._expressions.expression import FIRST_STATE, PAST
from nsfd._expressions.printing import text_of
from nsfd._structure.flows import OUTSIDE, Flow
from nsfd._structure.structure import Structure

_MOST_OF_A_KIND = 10


def withdrawal_cure(structure: Structure, flow: Flow) -> str:
    if flow.amount.uses & PAST:
        return (
            "To move what entered a fixed time earlier, write "
            f"'{structure.arrow(flow)} : stay(tau)', which cannot go negative. Or declare "
            f"'signed: {structure.name_of(flow.source)}'."
        )
    capped = f"min({clip(text_of(flow.amount), 80)}, k*{structure.name_of(flow.source)})"
    return f"Limit it by what is there: {capped}, where k is the fastest per-capita rate."


def _withdrawals(structure: Structure) -> Iterator[str]:
    told = set[tuple[int, str]]()  # a line with indices is told of once
    for flow, rate in zip(structure.flows, structure.rates, strict=True):
        if flow.source != OUTSIDE and rate is None and not structure.signed:
            source = structure.compartments[flow.source]
            family, has_strata, _ = source.partition("[")
            if has_strata and (flow.line, family) in told:
                continue
            told.add((flow.line, family))
            yield (
                f"the flow {structure.describe(flow)} does not vanish when {source} is empty, so "
                f"the model itself can make {source} negative. {withdrawal_cure(structure, flow)}"
                + (
                    ""
                    if flow.amount.uses & PAST
                    else f" If {source} may be negative, declare 'signed: {source}'."
                )
            )


def _stray_initial_values(structure: Structure) -> Iterator[str]:
    """A slip in 'Infectd(0) = 1' makes a compartment, and leaves the real one empty."""
    used = 0
    for flow in (*structure.flows, *(pulse.flow for pulse in structure.pulses)):
        used |= flow.amount.uses | sum(FIRST_STATE << end for end in flow[:2] if end != OUTSIDE)
    unset = [name for name in structure.compartments if ("initial", name) not in structure.spans]
    idle = (
        name
        for index, name in enumerate(structure.compartments)
        if not used & FIRST_STATE << index and ("equation", name) not in structure.spans
    )
    for name in islice(idle, _MOST_OF_A_KIND):
        meant = nearest(name, unset, cutoff=0.65)
        if meant and re.sub(r"\d", "", meant) != re.sub(r"\d", "", name):
            yield f"'{name}' has an initial value but is in no flow. Did you mean {meant}(0)?"


def advice(structure: Structure) -> list[str]:
    return [
        *structure.doubts[:_MOST_OF_A_KIND],
        *islice(_withdrawals(structure), _MOST_OF_A_KIND),
        *_stray_initial_values(structure),
    ]
