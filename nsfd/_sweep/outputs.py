"""From outputs such as "max(I)" to the quantities that the core summarises, and back."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from nsfd._base.errors import ModelError, clip, suggestion
from nsfd._base.values import Array
from nsfd._compile.layouts import Summary
from nsfd._compile.recipes import Quantity
from nsfd._compile.tracking import Group, Tracked, disjoint_parts, parts_of
from nsfd._expressions.expression import TIME, is_state_switch, nodes_in
from nsfd._language.lookup import flow_groups, is_flow_label, values_in
from nsfd._solver.jobs import Request
from nsfd._structure.strata import Dimension
from nsfd._structure.structure import Structure

R0 = "R0"  # the output, and its kind, which is no summary of a run
MAX_OUTPUTS, _MOST_VALUES = 10_000, 100_000
# The core's summary, and the sign of the quantity that it is taken of.
_KINDS = {
    "max": (Summary.HIGHEST, 1),
    "min": (Summary.HIGHEST, -1),
    "argmax": (Summary.WHEN, 1),
    "argmin": (Summary.WHEN, -1),
    "final": (Summary.LAST, 1),
    "integral": (Summary.AREA, 1),
    "mean": (Summary.AREA, 1),
}


class Output(NamedTuple):
    """`terms` has, for each stratum of the `dimensions`, the quantities whose summaries add up to
    its value. There are several only for a flow that other outputs divide."""

    name: str
    kind: str
    argument: str
    dimensions: tuple[Dimension, ...]
    terms: tuple[tuple[int, ...], ...]

    @property
    def text(self) -> str:
        return R0 if self.kind == R0 else f"{self.kind}({''.join(self.argument.split())})"

    @property
    def is_time(self) -> bool:
        return self.kind != R0 and _KINDS[self.kind][0] == Summary.WHEN

    def rows(self, summaries: Array, span: tuple[float, float]) -> list[Array]:
        """For each stratum, the value in each member."""
        return [
            reduce(np.add, (self._value(summaries[:, k], span) for k in quantities))
            for quantities in self.terms
        ]

    def _value(self, own: Array, span: tuple[float, float]) -> Array:
        summary, sign = _KINDS[self.kind]
        if self.is_time:
            return np.where(np.isnan(own[:, Summary.HIGHEST]), np.nan, own[:, Summary.WHEN])
        if self.kind == "mean":
            return (
                own[:, Summary.AREA] / (span[1] - span[0])
                if span[1] != span[0]
                else own[:, Summary.LAST]
            )
        return own[:, summary] if sign > 0 else 0 - own[:, summary]


def row_count(outputs: Iterable[Output]) -> int:
    return sum(len(output.terms) for output in outputs)


def _split(text: object) -> tuple[str, str]:
    if not isinstance(text, str):
        raise TypeError(f"an output is text such as 'max(I)', not {clip(repr(text), 60)}.")
    match = re.fullmatch(r"(\w+)\s*\((.*)\)", text.strip(), re.DOTALL)
    depths = accumulate((c == "(") - (c == ")") for c in (match[2] if match else ""))
    if not match or min(depths, default=0) < 0:
        raise ModelError(
            f"the output '{clip(text, 60)}' is not one summary of one expression, such as 'max(I)' "
            f"or 'final(S -> I)'. The summaries are {', '.join(_KINDS)}; combine them afterwards. "
            f"'{R0}' is an output too."
        )
    if match[1] not in _KINDS:
        raise ModelError(
            f"unknown summary '{clip(match[1], 40)}'.{suggestion(match[1], _KINDS)} Choose from "
            f"{', '.join(_KINDS)}."
        )
    return match[1], match[2].strip()


def _named(outputs: object) -> dict[str, object]:
    if isinstance(outputs, str):
        outputs = [outputs]
    if not isinstance(outputs, Iterable):
        raise TypeError(
            f"outputs must be a list such as ['max(I)'], not {clip(repr(outputs), 60)}."
        )
    pairs = (
        outputs.items() if isinstance(outputs, Mapping) else zip(*[list(outputs)] * 2, strict=True)
    )
    named = {str(name): text for name, text in pairs}
    if not 0 < len(named) <= MAX_OUTPUTS:
        raise ValueError(
            f"a sweep takes from 1 to {MAX_OUTPUTS:,} outputs, such as outputs=['max(I)'], not "
            f"{len(named):,}."
        )
    return named


class _Asked(NamedTuple):
    """An output as it is read. `groups` are a flow's, for each stratum, and None otherwise."""

    kind: str
    argument: str
    dimensions: tuple[Dimension, ...]
    groups: Sequence[Group] | None
    wanted: frozenset[Summary]


def _require_constant_r0(structure: Structure) -> None:
    """A model's own name R0 stands for itself, as it does in a fit."""
    own = structure.symbols.get(R0)
    is_stratified = structure.strata and R0 in structure.strata.families
    if is_stratified or (own and own.uses >= TIME):
        raise ModelError(
            f"the model has its own '{R0}', which has strata or changes during a run. Ask for a "
            f"summary such as 'final({R0})', or rename it to get the basic reproduction number."
        )


def _read(structure: Structure, text: object, is_adaptive: bool) -> _Asked:
    if isinstance(text, str) and text.strip() == R0:
        _require_constant_r0(structure)
        return _Asked(R0, "", (), None, frozenset())
    kind, argument = _split(text)
    summary, groups = _KINDS[kind][0], None
    wanted = {summary, Summary.HIGHEST} if summary == Summary.WHEN else {summary}
    try:
        if is_flow_label(argument):
            dimensions, groups = flow_groups(structure, argument, pulses=True)
        else:
            dimensions, values = values_in(structure, argument)
            jumps = any(map(is_state_switch, nodes_in(values)))
            # The area's error control makes steps short at a jump, where a peak may lie.
            if jumps and summary != Summary.LAST and is_adaptive:
                wanted.add(Summary.AREA)
    except ModelError as error:
        raise ModelError(f"in the output '{clip(str(text), 60)}': {error}") from None
    return _Asked(kind, argument, dimensions, groups, frozenset(wanted))


def _terms(asked: _Asked, tracked: Tracked) -> list[list[tuple[str | Group, int]]]:
    """For each stratum, the subject and the stratum of each quantity that is a term of it."""
    if asked.kind == R0:
        return [[]]
    if asked.groups is None:
        return [[(asked.argument, k)] for k in range(math.prod(map(len, asked.dimensions)))]
    parts = parts_of(asked.groups, tracked)
    assert parts is not None
    if Summary.HIGHEST in asked.wanted and any(len(each) > 1 for each in parts):
        raise ModelError(
            f"the output '{asked.kind}({clip(asked.argument, 60)})' needs these flows as one "
            "amount, and another output takes some of them apart. Ask for the two in separate "
            "sweeps, or use final, which needs no such care."
        )
    return [[(tracked[k], 0) for k in each] or [((), 0)] for each in parts]


def read_outputs(
    structure: Structure, outputs: object, request: Request
) -> tuple[list[Output], Request]:
    """The outputs, and the request with their quantities and tracked flows."""
    named = {
        name: _read(structure, text, request.h is None) for name, text in _named(outputs).items()
    }
    count = sum(math.prod(map(len, asked.dimensions)) for asked in named.values())
    if count > _MOST_VALUES:
        raise ValueError(
            f"the outputs have {count:,} values for each member, and a sweep takes up to "
            f"{_MOST_VALUES:,}. Sum over some strata, or ask for fewer outputs."
        )
    tracked = disjoint_parts(group for asked in named.values() for group in asked.groups or ())
    quantities: list[Quantity] = []
    places: dict[tuple[str | Group, int, int], int] = {}

    def place_of(subject: str | Group, stratum: int, asked: _Asked) -> int:
        sign = _KINDS[asked.kind][1]
        place = places.setdefault((subject, stratum, sign), len(places))
        if place == len(quantities):
            quantities.append(Quantity(subject, sign, frozenset(), stratum))
        known = quantities[place]
        quantities[place] = known._replace(wanted=known.wanted | asked.wanted)
        return place

    read = []
    for name, asked in named.items():
        terms = (tuple(place_of(*term, asked) for term in each) for each in _terms(asked, tracked))
        read.append(Output(name, asked.kind, asked.argument, asked.dimensions, tuple(terms)))
    return read, request._replace(tracked=tracked, quantities=tuple(quantities))
