"""From outputs such as "max(I)" to the quantities that the core summarises, and back."""

import re
from collections.abc import Iterable, Mapping
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from nsfd._base.errors import ModelError, clip, suggestion
from nsfd._base.values import Array
from nsfd._compile.layouts import Summary
from nsfd._compile.recipes import Quantity
from nsfd._expressions.expression import is_state_switch, nodes_in
from nsfd._language.lookup import expression_in, flow_positions, is_flow_label
from nsfd._solver.jobs import Request
from nsfd._structure.structure import Structure

MAX_OUTPUTS = 10_000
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
    name: str
    kind: str
    argument: str
    quantity: int

    def values(self, summaries: Array, span: tuple[float, float]) -> Array:
        own, (summary, sign) = summaries[:, self.quantity], _KINDS[self.kind]
        if summary == Summary.WHEN:
            return np.where(np.isnan(own[:, Summary.HIGHEST]), np.nan, own[:, Summary.WHEN])
        if self.kind == "mean":
            return (
                own[:, Summary.AREA] / (span[1] - span[0])
                if span[1] != span[0]
                else own[:, Summary.LAST]
            )
        return own[:, summary] if sign > 0 else 0 - own[:, summary]


def _split(text: object) -> tuple[str, str]:
    if not isinstance(text, str):
        raise TypeError(f"an output is text such as 'max(I)', not {clip(repr(text), 60)}.")
    match = re.fullmatch(r"(\w+)\s*\((.*)\)", text.strip(), re.DOTALL)
    depths = accumulate((c == "(") - (c == ")") for c in (match[2] if match else ""))
    if not match or min(depths, default=0) < 0:
        raise ModelError(
            f"the output '{clip(text, 60)}' is not one summary of one expression, such as 'max(I)' "
            f"or 'final(S -> I)'. The summaries are {', '.join(_KINDS)}; combine them afterwards."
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


def read_outputs(
    structure: Structure, outputs: object, request: Request
) -> tuple[list[Output], Request]:
    """The outputs, and the request with their quantities and tracked flows."""
    quantities: dict[tuple[str | tuple[int, ...], int], Quantity] = {}
    places: dict[tuple[str | tuple[int, ...], int], int] = {}
    read = []
    for name, text in _named(outputs).items():
        kind, argument = _split(text)
        summary, sign = _KINDS[kind]
        wanted = {summary, Summary.HIGHEST} if summary == Summary.WHEN else {summary}
        subject: str | tuple[int, ...] = argument
        try:
            if is_flow_label(argument):
                subject = tuple(flow_positions(structure, argument, pulses=True))
            else:
                jumps = any(map(is_state_switch, nodes_in([expression_in(structure, argument)])))
                # The area's error control makes steps short at a jump, where a peak may lie.
                if jumps and summary != Summary.LAST and request.h is None:
                    wanted.add(Summary.AREA)
        except ModelError as error:
            raise ModelError(f"in the output '{clip(str(text), 60)}': {error}") from None
        key = subject, sign
        if key in quantities:
            wanted |= quantities[key].wanted
        quantities[key] = Quantity(subject, sign, frozenset(wanted))
        read.append(Output(name, kind, argument, places.setdefault(key, len(places))))
    tracked = dict.fromkeys(subject for subject, _ in quantities if not isinstance(subject, str))
    return read, request._replace(tracked=(*tracked,), quantities=(*quantities.values(),))
