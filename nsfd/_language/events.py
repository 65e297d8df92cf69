"""From `at`, `after`, `every` and `when` lines to events."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Protocol

from nsfd._base.errors import ModelError, suggestion
from nsfd._expressions.expression import FIRST_STATE, PARAMETERS, Expr, number, rewrite
from nsfd._expressions.tables import Column
from nsfd._language.occasions import Occasions, check_condition, check_period, split_condition
from nsfd._language.statements import Statement
from nsfd._language.tokens import Source, Token
from nsfd._structure.events import MAX_SETTINGS, Event
from nsfd._structure.flows import OUTSIDE, Flow

Binding = dict[str, int] | None


class Text(Protocol):
    """A reader that knows the model's names."""

    source: Source
    symbols: dict[str, Expr]
    occasions: Occasions
    now: Expr

    def of_kind(self, *kinds: str) -> list[Statement]: ...
    def parse(self, tokens: list[Token], binding: Binding = None) -> Expr: ...
    def constant_in_time(self, tokens: list[Token], what: str, binding: Binding = None) -> Expr: ...


def _action(text: Text, statement: Statement) -> tuple[Flow, Expr | None]:
    amount, line = text.parse(statement.body, statement.binding), statement.first.line
    if statement.kind == "pulse":
        source, target = (text.symbols[name].index if name else OUTSIDE for name in statement.names)
        return Flow(source, target, amount, line), None
    name = statement.names[0]
    symbol = text.symbols.get(name)
    if not symbol or (symbol.op != "state" and symbol.uses > PARAMETERS):
        raise text.source.error(
            statement.first,
            f"an event sets a parameter or a compartment, and '{name}' is "
            f"neither.{'' if symbol else suggestion(name, text.symbols)}",
        )
    return Flow(OUTSIDE, OUTSIDE, amount, line), symbol


def _events_of(text: Text, statement: Statement) -> Iterator[Event]:
    word, binding, test = statement.first.text, statement.binding, split_condition(statement)[1]

    def parse(tokens: list[Token]) -> Expr:
        if word == "when":
            return text.parse(tokens, binding)
        return text.constant_in_time(tokens, "the time of a pulse", binding)

    condition = text.constant_in_time(test, "the condition of an event", binding) if test else None
    times = text.occasions(statement, parse)
    flow, target = _action(text, statement)
    for time in times:
        if time.op == "every":
            check_period(text.source, statement, time)
        # A parameter that is set at known times is a function of time, with a piece for each.
        if isinstance(time, Column) and target and not target.has_state:
            singles = map(number, time.numbers.tolist())
            yield from (Event(single, condition, False, flow, target) for single in singles)
        else:
            is_as_typed = word == "when" and text.source.has_strata and not binding
            typed = text.source.text[statement.first.end : statement.body[-1].end]
            label = " ".join(typed.split()) if is_as_typed else ""
            yield Event(time, condition, word == "after", flow, target, label)


def _refuse_many_settings(names: Iterator[str]) -> None:
    for name, count in Counter(names).most_common(1):
        if count > MAX_SETTINGS:
            raise ModelError(
                f"'{name}' is set {count:,} times, and the limit is {MAX_SETTINGS:,}. Use a "
                "table, with steps(t, ...), or 'every', or pulses."
            )


def read_events(text: Text) -> list[Event]:
    _refuse_many_settings(statement.names[0] for statement in text.of_kind("setting"))
    statements = text.of_kind("pulse", "setting")
    read = [(each, event) for each in statements for event in _events_of(text, each)]
    targets = [event.target for _, event in read if event.target]
    _refuse_many_settings(target.name for target in targets)
    moving = {target: text.now for target in targets if not target.has_state}
    for statement, event in read if moving else ():
        fixed = [] if event.is_triggered else [event.due]
        fixed += event.target.args if event.target else ()
        if any(rewrite(node, moving).uses > PARAMETERS for node in fixed):
            raise text.source.error(
                statement.first,
                "the time of an event, or the start of what it sets, uses a parameter that an "
                "event changes. For its starting value, write k(0); to wait for a time that "
                "changes, write 'when t >= k: ...'.",
            )
    return [event for _, event in read]


def check_conditions(text: Text, events: Sequence[Event], flows: Sequence[Flow]) -> None:
    triggered = [event for event in events if event.is_triggered]
    if not triggered:
        return
    moving = sum(FIRST_STATE << end for end in {end for f in flows for end in f[:2]} - {OUTSIDE})
    statements = (each for each in text.of_kind("pulse", "setting") if each.first.text == "when")
    for statement, event in zip(statements, triggered, strict=True):
        check_condition(text.source, statement, event.time.args[0], moving)


def times_in(events: Sequence[Event]) -> Iterator[Expr]:
    """What is written as a time."""
    for event in events:
        yield from event.time.args[1:] if event.time.op == "every" else [event.time]
