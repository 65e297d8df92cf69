"""From statements to a checked structure."""

import graphlib
import math
from collections.abc import Container, Iterator, Mapping
from itertools import pairwise

from nsfd._base.errors import ModelError, clip, suggestion
from nsfd._expressions.expression import NOW, PARAMETERS, TIME, ZERO, Expr, variable
from nsfd._expressions.operators import FUNCTIONS, TABLES
from nsfd._expressions.powers import Powers
from nsfd._expressions.signs import Signs
from nsfd._language.dates import Dates
from nsfd._language.events import check_conditions, read_events, times_in
from nsfd._language.occasions import Occasions
from nsfd._language.parser import BUILT_IN, is_hidden, misplaced_stay, parse
from nsfd._language.starts import initial_values
from nsfd._language.statements import DECLARATIONS, Statement, classify
from nsfd._language.tokens import Source, Token
from nsfd._structure.delays import Delays
from nsfd._structure.effects import Effects
from nsfd._structure.equations import Equation, flows_of
from nsfd._structure.events import Event, Pulse
from nsfd._structure.flows import OUTSIDE, Flow, is_two_way, normalise, per_capita_rate
from nsfd._structure.hybrid import Hybrid
from nsfd._structure.stays import checked_stay, find_stays
from nsfd._structure.structure import Structure

MAX_COMPARTMENTS = 20_000
_CALLABLE = frozenset(FUNCTIONS + TABLES)
_TITLES = {
    "value": "'{}'",
    "initial": "the initial value of '{}'",
    "history": "the history of '{}'",
    "equation": "the equation of '{}'",
}


def _names_in(tokens: list[Token], own: Container[str]) -> list[str]:
    """The names that the tokens use, but not as functions. `own` are the model's."""

    def is_call(k: int) -> bool:
        name, after = tokens[k].text, [token.text for token in tokens[k + 1 : k + 4]]
        return after[:1] == ["("] and not (name in own and is_hidden(name, after[1:]))

    return [
        token.text
        for k, token in enumerate(tokens)
        if token.kind == "name" and not (token.text in _CALLABLE and is_call(k))
    ]


class Reader:
    def __init__(self, source: Source, lines: list[list[Token]], is_stored: bool):
        self.source = source
        self.dates = None if is_stored else Dates(source)
        self.parsed: list[Expr] = []
        self.bodies: dict[str, Expr] = {}  # of the parameters
        self.statements = [classify(source, tokens) for tokens in lines]
        self.unique: dict[tuple[str, str], Statement] = {}
        self.symbols: dict[str, Expr] = {}
        self.signs = Signs()
        self.now = NOW
        self.equations: list[Equation] = []
        self.occasions = Occasions(source)

    def of_kind(self, *kinds: str) -> list[Statement]:
        return [statement for statement in self.statements if statement.kind in kinds]

    def parse(self, tokens: list[Token], binding: dict[str, int] | None = None) -> Expr:
        self.parsed.append(parse(self.source, tokens, self.symbols, self.dates))
        return self.parsed[-1]

    def refuse_duplicates(self) -> None:
        for statement in self.of_kind(*_TITLES, *DECLARATIONS):
            kind = statement.kind
            if kind == "parameters":
                continue
            name = "" if kind in DECLARATIONS else statement.names[0]
            earlier = self.unique.setdefault((kind, name), statement)
            if earlier is not statement:
                title = _TITLES.get(kind, f"'{kind}:'").format(name)
                raise self.source.error(
                    statement.first,
                    f"duplicate: {title} is already defined on line {earlier.first.line}, so it "
                    "is given twice. Keep one.",
                )

    def refuse_names_of_tables(self) -> None:
        for statement in self.statements if self.source.tables.by_name else ():
            for name in self.source.tables.by_name.keys() & statement.names:
                raise self.source.error(
                    statement.first, f"'{name}' is a table, so it cannot also be this. Rename one."
                )

    def refuse_stays_outside_flows(self, given: Container[str]) -> None:
        if "stay" in given or any("stay" in statement.names for statement in self.statements):
            return
        for kind, _, _, body, *_ in self.statements:
            if kind != "flow" and [token.text for token in body[:2]] == ["stay", "("]:
                raise misplaced_stay(self.source, body[0])

    def declare_time(self) -> None:
        renamed = self.unique.get(("time", ""))
        name = renamed.names[0] if renamed else "t"
        for statement in self.statements:
            if name in statement.names and statement is not renamed:
                raise self.source.error(
                    statement.first,
                    f"'{name}' is the time. Choose another name, or give the time one, as in "
                    "'time: tau'.",
                )
        if renamed:
            self.now = variable("time", name)

    def declare_compartments(self) -> tuple[str, ...]:
        for statement in self.of_kind("initial", "flow", "pulse", "equation"):
            for name in statement.names:
                if name and name not in self.symbols:
                    if len(self.symbols) == MAX_COMPARTMENTS:
                        raise self.source.error(
                            statement.first,
                            f"the model has more than {MAX_COMPARTMENTS:,} compartments, the "
                            "limit.",
                        )
                    self.symbols[name] = variable("state", name, len(self.symbols))
                if clash := self.unique.get(("value", name)):
                    raise self.source.error(
                        clash.first,
                        f"'{name}' is a compartment (line {statement.first.line}), so it cannot "
                        f"also be defined. For its initial value, write {name}(0) = ...",
                    )
        self.refuse_two_forms()
        if not self.symbols:
            raise ModelError(
                "the model has no compartments. Add a flow such as 'S -> I : beta*S*I', or an "
                "equation."
            )
        return tuple(self.symbols)

    def refuse_two_forms(self) -> None:
        for statement in self.of_kind("flow"):
            for name in statement.names:
                if clash := self.unique.get(("equation", name)):
                    raise self.source.error(
                        statement.first,
                        f"'{name}' has an equation (line {clash.first.line}), so it cannot also "
                        "have flows. Use one form for it.",
                    )

    def listed_parameters(self, statements: list[Statement]) -> list[str]:
        """Those of the `parameters:` lines. They come first among the parameters, so that the
        order stays the same as they get their values."""
        listed = {name: s.first for s in statements if s.kind == "parameters" for name in s.names}
        compartments = {name.partition("[")[0] for name in self.symbols} if listed else ()
        for name, place in listed.items():
            if name in compartments:
                raise self.source.error(
                    place, f"'{name}' is a compartment, so take it out of 'parameters:'."
                )
        return [*listed]

    def unknown_names(self, given: Container[str]) -> list[str]:
        known = {self.now.name, *BUILT_IN, *self.source.tables.by_name}
        known.update(name for statement in self.statements for name in statement.names)
        unknown = dict[str, None]()
        for statement in self.statements:
            words = ("from", "to") if statement.first.text == "every" else ()
            for token, after in pairwise([*statement.time, *statement.body, statement.first]):
                is_value = token.kind == "name" and after.kind != "(" and token.text not in words
                if is_value and token.text not in known and token.text not in given:
                    unknown[token.text] = None
        return [*unknown]

    def declare_values(self, given: Mapping[str, float]) -> dict[str, float]:
        values = {statement.names[0]: statement for statement in self.of_kind("value")}
        listed = self.listed_parameters(self.statements)
        given = dict.fromkeys(listed, math.nan) | dict(given)
        used = (
            {name for s in self.statements for name in _names_in(s.body + s.time, given)}
            if given
            else ()
        )
        taken = values.keys() | self.symbols.keys() | {self.now.name}
        extra = {name: value for name, value in given.items() if name in used and name not in taken}
        own = taken | extra.keys()
        needs = {name: _names_in(statement.body, own) for name, statement in values.items()}
        self.bodies = {
            name: parse(self.source, statement.body, {}, self.dates)
            for name, statement in values.items()
            if all(
                other in BUILT_IN and other not in taken and other not in extra
                for other in needs[name]
            )
        }
        parameters = {name: body.value or 0.0 for name, body in self.bodies.items()} | extra
        parameters = {name: parameters[name] for name in listed if name in parameters} | parameters
        for index, name in enumerate(parameters):
            self.symbols[name] = variable("parameter", name, index)
        order = {name: [other for other in needs[name] if other in values] for name in values}
        try:
            for name in graphlib.TopologicalSorter(order).static_order():
                if name not in parameters:
                    self.symbols[name] = Expr(
                        "definition", (self.define(values[name], values),), name=name
                    )
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            raise self.source.error(
                values[cycle[0]].first,
                f"the definitions form a cycle: {clip(' needs '.join(cycle))}. Give one of them a "
                "value.",
            ) from None
        return parameters

    def define(self, statement: Statement, values: Mapping[str, Statement]) -> Expr:
        if all(
            name in self.symbols or name in BUILT_IN for name in _names_in(statement.body, values)
        ):
            return self.parse(statement.body)
        # The error should suggest the definitions that are not read yet, too.
        pending = {
            name: variable("parameter", name) for name in values if name != statement.names[0]
        }
        return parse(self.source, statement.body, pending | self.symbols)

    def constant_in_time(
        self, tokens: list[Token], what: str, binding: dict[str, int] | None = None
    ) -> Expr:
        return self.require_constant(self.parse(tokens, binding), tokens[0], what)

    def require_constant(self, value: Expr, place: Token, what: str) -> Expr:
        if value.uses > PARAMETERS:
            raise self.source.error(
                place,
                f"{what} may use only numbers and parameters, not compartments or 't'. Give the "
                "amount a parameter of its own; in an initial value, another is written I(0).",
            )
        return value

    def flow(self, statement: Statement) -> Flow:
        source, target = (self.symbols[name].index if name else OUTSIDE for name in statement.names)
        return Flow(
            source, target, self.parse(statement.body, statement.binding), statement.first.line
        )

    def doubts(self, events: list[Event]) -> list[str]:
        if not self.dates:
            return []
        values = {self.symbols[name]: [body] for name, body in self.bodies.items()}
        for event in events:
            if event.target:
                values.setdefault(event.target, []).append(event.flow.amount)
        return self.dates.check(self.parsed, [*times_in(events)], values)

    def history(self, statement: Statement) -> Expr:
        return self.parse(statement.body)

    def histories(self, effects: Effects) -> Iterator[tuple[str, Expr]]:
        for statement in self.of_kind("history"):
            name, formula = statement.names[0], self.history(statement)
            if name not in self.symbols:
                cause = f"'{name}' has a history, but no value.{suggestion(name, self.symbols)}"
                raise self.source.error(statement.first, cause)
            if formula.has_state or effects.over_time(formula).uses > PARAMETERS | TIME:
                raise self.source.error(
                    statement.first,
                    "a history may use only the time, numbers and parameters. For a parameter that "
                    "events change, write its starting value as k(0).",
                )
            yield name, formula

    def flow_list(self) -> list[Flow]:
        return [self.flow(statement) for statement in self.of_kind("flow")]

    def right_side(self, statement: Statement) -> Expr:
        return self.parse(statement.body, statement.binding)

    def initial_values(self) -> dict[str, Expr]:
        return initial_values(
            self.source,
            {statement.names[0]: statement for statement in self.of_kind("initial")},
            self.symbols,
            lambda tokens: self.constant_in_time(tokens, "an initial value"),
        )

    def spans(self) -> dict[tuple[str, str], tuple[int, int]]:
        return {label: (s.body[0].start, s.body[-1].end) for label, s in self.unique.items()}

    def flows(self, signed: bool, effects: Effects) -> list[Flow]:
        flows = [flow._replace(amount=effects.over_time(flow.amount)) for flow in self.flow_list()]
        flows = [checked_stay(flow, signed) if flow.amount.op == "stay" else flow for flow in flows]
        equations = self.equations = [
            Equation(
                self.symbols[statement.names[0]],
                effects.over_time(self.right_side(statement)),
                statement.first.line,
            )
            for statement in self.of_kind("equation")
        ]
        if signed:
            return flows + [
                Flow(OUTSIDE, state.index, side, line) for state, side, line in equations
            ]
        flows = [part for flow in flows for part in normalise(flow, self.signs)]
        return flows + flows_of(equations, self.signs)

    def declared(self, word: str, compartments: tuple[str, ...]) -> tuple[str, ...]:
        statement = self.unique.get((word, ""))
        if statement is None:
            return ()
        for name in statement.names:
            if name not in self.symbols or self.symbols[name].op != "state":
                raise self.source.error(
                    statement.first,
                    f"'{name}' is not a compartment.{suggestion(name, compartments)}",
                )
        return tuple(dict.fromkeys(statement.names))

    def order(self) -> Expr | None:
        statement = self.unique.get(("order", ""))
        return statement and self.constant_in_time(statement.body, "the order of the derivatives")

    def structure(self, given: Mapping[str, float]) -> Structure:
        self.refuse_duplicates()
        self.declare_time()
        self.refuse_names_of_tables()
        self.refuse_stays_outside_flows(given)
        compartments = self.declare_compartments()
        if self.now is not NOW:
            self.symbols[self.now.name] = self.now
        parameters = self.declare_values(given)
        events = read_events(self)
        delays = Delays(self.now)
        effects = Effects(events, delays, [*parameters.values()])
        delays.histories = dict(self.histories(effects))
        initial = self.initial_values()
        signed = self.declared("signed", compartments)
        powers = Powers(self.signs, bool(signed))
        flows = [
            flow._replace(amount=powers(flow.amount)) for flow in self.flows(bool(signed), effects)
        ]
        check_conditions(self, events, flows)
        pulses = [
            Pulse(time, flow._replace(amount=powers(flow.amount)))
            for time, flow in effects.pulses()
        ]
        order = self.order()
        states = [self.symbols[name] for name in compartments]
        rates = [None if signed else per_capita_rate(flow, states, self.signs) for flow in flows]
        two_way = [k for k, flow in enumerate(flows) if not signed and is_two_way(flow, self.signs)]
        symbols = {name: powers(effects.over_time(node)) for name, node in self.symbols.items()}
        hybrid = Hybrid(
            held=tuple(effects.held),
            changes=tuple(effects.changes()),
            triggers=tuple(effects.triggers(compartments)),
            delays=delays,
            stays=find_stays(flows, rates, two_way, compartments),
        )
        delays.is_complete = True
        return Structure(
            text=self.source.text,
            spans=self.spans(),
            symbols=symbols,
            time=self.now.name,
            compartments=compartments,
            parameters=parameters,
            initial=tuple(initial.get(name, ZERO) for name in compartments),
            flows=tuple(flows),
            rates=tuple(rates),
            two_way=tuple(two_way),
            pulses=tuple(pulses),
            events=tuple(events),
            infected=self.declared("infected", compartments),
            signed=signed,
            order=order,
            signs=self.signs,
            doubts=(*self.doubts(events), *delays.doubts()),
            parameter_positions={name: k for k, name in enumerate(parameters)},
            hybrid=hybrid,
            tables=self.source.tables,
            calendar=self.source.calendar,
            equations=tuple((state.index, side) for state, side, _ in self.equations),
        )
