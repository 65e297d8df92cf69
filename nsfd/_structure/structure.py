"""What a model's text says, apart from the values that a user may replace."""

import math
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from nsfd._base.calendar import Calendar
from nsfd._base.errors import clip
from nsfd._expressions.expression import Expr
from nsfd._expressions.printing import number_text, spelled, text_of
from nsfd._expressions.signs import Signs
from nsfd._structure.array_text import Edit, array_edits
from nsfd._structure.events import Change, Event, Pulse
from nsfd._structure.flows import OUTSIDE, Flow
from nsfd._structure.hybrid import Hybrid
from nsfd._structure.strata import Strata
from nsfd._structure.tables import Tables

SHARED_SPAN = -1, -1  # of a value that a line with indices gives, and a later line may override


class Transfer(NamedTuple):
    """A flow, the backward part of a two-way flow, or a pulse.

    `position` is that of `flow` among the model's flows, or among its pulses.
    """

    part: Literal["forward", "backward", "pulse"]
    position: int
    flow: Flow


class Structure(NamedTuple):
    text: str
    spans: dict[tuple[str, str], tuple[int, int]]  # of each value in the text, by kind and name
    symbols: dict[str, Expr]
    time: str
    compartments: tuple[str, ...]
    parameters: dict[str, float]  # NaN for one that has no value yet
    initial: tuple[Expr, ...]
    flows: tuple[Flow, ...]
    rates: tuple[Expr | None, ...]  # per capita; None for sources and withdrawals
    two_way: tuple[int, ...]  # the flows that the state can reverse
    pulses: tuple[Pulse, ...]
    events: tuple[Event, ...]  # as written: the pulses and the changes of parameters come from them
    infected: tuple[str, ...]
    signed: tuple[str, ...]
    order: Expr | None  # of the Caputo derivatives, if the text declares one
    signs: Signs
    doubts: tuple[str, ...]  # warnings about the text
    parameter_positions: dict[str, int]
    hybrid: Hybrid
    tables: Tables
    calendar: Calendar | None
    strata: Strata | None = None
    equations: tuple[tuple[int, Expr], ...] = ()  # compartments and their right sides, as written

    def name_of(self, compartment: int) -> str | None:
        return None if compartment == OUTSIDE else self.compartments[compartment]

    def printed_names(self) -> list[str]:
        """All that its formulas may show, without subscripts."""
        families = self.strata.families if self.strata else ()
        names = (name.partition("[")[0] for name in (self.time, *self.symbols, *families))
        return [name for name in dict.fromkeys(names) if name.isidentifier()]

    def arrow(self, flow: Flow) -> str:
        return f"{self.name_of(flow.source) or ''} -> {self.name_of(flow.target) or ''}".strip()

    def describe(self, flow: Flow) -> str:
        return f"'{self.arrow(flow)} : {clip(text_of(flow.amount), 100)}' (line {flow.line})"

    def describe_event(self, event: Pulse | Change) -> str:
        if isinstance(event, Pulse):
            return f"pulse {self.describe(event.flow)}"
        name, value = self.hybrid.held[event.held].name, clip(text_of(event.flow.amount), 100)
        return f"change '{name} = {value}' (line {event.flow.line})"

    def moment(self, time: float, digits: int = 10) -> str:
        """Such as "t = 22 (2020-03-23)"."""
        return f"t = {time:.{digits}g}" + (
            f" ({self.calendar.text(time)})" if self.calendar else ""
        )

    def transfers(self) -> list[Transfer]:
        """In the core's order, by which faults and tracked flows are numbered. A flow has the same
        position here as in `flows`."""
        return [
            *(Transfer("forward", k, flow) for k, flow in enumerate(self.flows)),
            *(Transfer("backward", k, self.flows[k]) for k in self.two_way),
            *(Transfer("pulse", k, pulse.flow) for k, pulse in enumerate(self.pulses)),
        ]

    def with_flows(self, flows: Mapping[int, Flow]) -> "Structure":
        """With only these flows, each of which stands for the one at that position."""
        two_way = set(self.two_way)
        return self._replace(
            flows=tuple(flows.values()),
            rates=tuple(self.rates[position] for position in flows),
            two_way=tuple(k for k, position in enumerate(flows) if position in two_way),
        )

    def text_with(
        self, parameters: Mapping[str, float], initial: Mapping[str, float], infected: Sequence[str]
    ) -> str:
        """The text as it was written, comments and all, with these values in place of its own."""
        edits: list[Edit] = []
        arrays: list[str] = []
        if self.strata:
            edits, arrays = array_edits(
                self.strata, [*self.parameters.values()], [*parameters.values()]
            )
        changes = {
            ("value", name): number_text(value)
            for name, value in parameters.items()
            if "[" not in name
            and not math.isnan(value)
            and (value != self.parameters[name] or ("value", name) not in self.spans)
        }
        changes |= {("initial", name): number_text(value) for name, value in initial.items()}
        if tuple(infected) != self.infected:
            names = self.strata.grouped(infected) if self.strata else infected
            changes["infected", ""] = ", ".join(map(spelled, names))
        for label in [
            label for label in changes if self.spans.get(label, SHARED_SPAN) != SHARED_SPAN
        ]:
            edits.append((*self.spans[label], changes.pop(label)))
        edits += self.tables.edits()
        pieces, position = [], 0
        for start, end, replacement in sorted(edits):
            pieces += [self.text[position:start], replacement]
            position = end
        heads = {"value": "{} = ", "initial": "{}(0) = ", "infected": "infected: "}
        added = [
            heads[kind].format(spelled(name)) + value for (kind, name), value in changes.items()
        ]
        text = ("".join(pieces) + self.text[position:]).rstrip()
        return "\n".join([text, *added, *arrays, *self.tables.added_lines(), ""])
