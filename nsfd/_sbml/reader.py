"""From SBML to model text."""

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from nsfd._base.calendar import Calendar, read_date
from nsfd._base.errors import ModelError, clip, warn
from nsfd._base.names import unused_name
from nsfd._compile.bound import BoundModel
from nsfd._expressions.expression import ZERO, Expr, nodes_in, signed_sum, total
from nsfd._expressions.printing import spelled, text_of
from nsfd._sbml.assignments import Event
from nsfd._sbml.conditions import Conditions
from nsfd._sbml.delays import write_delays
from nsfd._sbml.document import read_document
from nsfd._sbml.events import timed_lines
from nsfd._sbml.markup import Markup, core_markup, unsupported
from nsfd._sbml.mathml import constant
from nsfd._sbml.omissions import warn_missing, warn_of_omissions
from nsfd._sbml.probing import Probe
from nsfd._sbml.reactions import Reaction, is_left_out, stoichiometry
from nsfd._sbml.state_events import StateEvents, untimed_groups
from nsfd._sbml.symbols import Symbols, participants
from nsfd._sbml.triggers import Trigger
from nsfd._sbml.volumes import hold_amounts, rate_of_concentration


class _Line(NamedTuple):
    """`owner` is the id of the reaction or of the rule that the line's flows come from."""

    text: str
    owner: str = ""


def _plain(text: str) -> str:
    return clip(" ".join("".join(c if c.isprintable() else " " for c in text).split()), 120)


def _part(sign: int, amount: Expr) -> Expr:
    return Expr("max", (signed_sum([(sign, amount)]), ZERO))


def _start_date(markup: Markup) -> list[str]:
    """The line that an export from nsfd kept in its annotation."""
    if not (text := markup.declared.get("start")):
        return []
    try:
        return [f"start: {Calendar(read_date(text)).text(0)}"]
    except ValueError as error:
        raise ModelError(f"the start in the file's annotation: {error}") from None


class _Importer:
    def __init__(self, model: Any, markup: Markup):
        self.model, self.symbols = model, Symbols(model, markup.derivatives)
        self.reactions = [Reaction(self.symbols, each) for each in model.getListOfReactions()]
        self.events = [
            Event(self.symbols, event)
            for event in model.getListOfEvents()
            if event.isSetTrigger() and event.getTrigger().isSetMath()
        ]
        settings = [setting for event in self.events for setting in event.settings.items()]
        # Flattening rescales rates, so each is a rule that the text shows.
        shown = [each.element.getId() for each in self.reactions if markup.is_composed]
        used = self._complete_rules({*shown, *(name for name, _ in settings)} - {""})
        while True:  # a concentration that is diluted may in turn give another compartment's size
            self._find_rates(used)
            self.symbols.classify(settings)
            if not hold_amounts(self.symbols):
                break
        self.symbols.evaluate()
        for formula in [
            *(r.rate for r in self.reactions),
            *self.symbols.equations.values(),
            *(value for _, value in settings),
        ]:
            self.symbols.require_known(formula)
        self.event_lines = self._write_events_and_delays(settings)
        self.start = _start_date(markup)
        self._warn_of_ones()
        self.declared = {
            key: [name for name in names.split() if name in self.symbols.elements]
            for key, names in markup.declared.items()
        }
        self.signed = [
            name
            for name in self.symbols.elements
            if name in self.symbols.states and self.symbols.value(self.symbols.leaf(name)) < 0
        ]
        self.signed = self.declared.get("signed") or self.signed
        self.either_way: set[str] = set()

    def _write_events_and_delays(self, settings: list[tuple[str, Expr]]) -> list[str]:
        """Returns the events' lines. Which parameters they change decides how a delay varies."""
        symbols = self.symbols
        for event in self.events:
            if symbols.varies(event.delay) or symbols.value(event.delay):
                raise event.delay_refused()
        triggers = {each: Trigger(symbols, each.element, each.trigger) for each in self.events}
        groups = untimed_groups(symbols, triggers)
        untimed = {event for group in groups for event in group}
        symbols.keep_parameters({name for event in untimed for name in event.writes})
        write_delays(symbols, settings)
        flowing = {name for reaction in self.reactions for name, *_ in reaction.changes}
        conditions = Conditions(symbols, flowing | symbols.equations.keys())
        writer = StateEvents(symbols, triggers, conditions)
        timed = {event: trigger for event, trigger in triggers.items() if event not in untimed}
        return timed_lines(symbols, timed) + [
            line for each in groups for line in writer.lines(each)
        ]

    def _formulas(self) -> list[Expr]:
        symbols = self.symbols
        return [
            *symbols.rules.values(),
            *symbols.equations.values(),
            *symbols.assigned.values(),
            *(reaction.rate for reaction in self.reactions),
            *(formula for event in self.events for formula in event.formulas()),
        ]

    def _warn_of_ones(self) -> None:
        """Of the sizes and stoichiometries that the equations need and the file leaves out."""
        symbols = self.symbols
        changes = [part for r in self.reactions for _, *parts in r.changes for part in parts]
        formulas = [*self._formulas(), *symbols.starts.values(), *changes]
        used = {node.name for node in nodes_in(formulas) if node.name} | symbols.states
        given = {*symbols.rules, *symbols.assigned}
        places = [
            f"the compartment '{place.getId()}'"
            for place in self.model.getListOfCompartments()
            if place.getLevel() > 1
            and not place.isSetSize()
            and place.getId() in used
            and place.getId() not in given
        ]
        warn_missing("size", places, "it is taken as 1")
        references = [
            f"'{reference.getSpecies()}' in the reaction '{reaction.element.getId()}'"
            for reaction in self.reactions
            for _, reference in participants(reaction.element)
            if is_left_out(reference)
            and reference.getId() not in given
            and (
                symbols.reacts(symbols.species[reference.getSpecies()]) or reference.getId() in used
            )
        ]
        warn_missing("stoichiometry", references, "it is taken as 1")

    def _complete_rules(self, wanted: set[str]) -> set[str]:
        """Gives a value to the reactions and stoichiometries that formulas name, or that are
        `wanted`. Returns all such names."""
        symbols = self.symbols
        rates = {reaction.element.getId(): reaction.rate for reaction in self.reactions}
        used = {node.name for node in nodes_in(self._formulas()) if node.op == "parameter"}
        used |= {
            *symbols.rules,
            *symbols.equations,
            *symbols.assigned,
            *wanted,
        }
        symbols.rules |= {name: rate for name, rate in rates.items() if name in used}
        for reaction in self.reactions:
            for _, reference in participants(reaction.element):
                name = reference.getId()
                if name in used and name not in symbols.rules and name not in symbols.starts:
                    symbols.starts[name] = stoichiometry(symbols, reference)
        return used

    def _find_rates(self, used: set[str]) -> None:
        """What the reactions change, and the rates of change that formulas name."""
        symbols = self.symbols
        for reaction in self.reactions:
            reaction.find_changes(used)
        for name in sorted(name[:-1] for name in used if name.endswith("'")):
            if name in symbols.rules and name not in symbols.amounts:
                raise unsupported(f"a formula has rateOf({name}) of a rule's variable")
            rate = symbols.equations.get(name) or total(
                term for r in self.reactions for term in r.change_of(symbols.holder(name))
            )
            if name in symbols.amounts:
                rate = rate_of_concentration(symbols, name, rate)
            symbols.define_rate(name, rate)

    def _remark(self, name: str) -> str:
        element = self.symbols.elements.get(name)
        title = _plain(element.getName()) if element else ""
        return f"  # {title}" if title and re.sub(r"\W", "_", title) != name else ""

    def _constants(self) -> Iterator[str]:
        symbols = self.symbols
        for name in symbols.elements:
            if (
                name in symbols.starts
                and name not in symbols.states
                and name not in symbols.rules
                and name not in self.declared.get("filler", ())
            ):
                start = symbols.starts[name]
                # A boundary species is a number, so that it can be swept.
                is_number = name in symbols.species and name not in symbols.assigned
                start = constant(symbols.value(start)) if is_number else symbols.at_start(start)
                yield f"{spelled(name)} = {text_of(start)}{self._remark(name)}"

    def _initial_values(self) -> Iterator[str]:
        symbols = self.symbols
        for name in symbols.elements:
            if name in symbols.states:
                if self.declared and name in symbols.assigned:  # an export from nsfd
                    start = symbols.from_other_starts(symbols.assigned[name])
                else:
                    start = symbols.at_start(symbols.leaf(name))
                yield f"{spelled(name)}(0) = {text_of(start)}{self._remark(name)}"
        if not symbols.states:
            yield f"{unused_name('nothing', symbols.elements)}(0) = 0  # a model needs one"

    def _flow_lines(self, owner: str, source: str, target: str, amount: Expr) -> Iterator[_Line]:
        flows = [(source, target, amount)]
        if owner in self.either_way and not self.signed:
            flows = [(source, target, _part(1, amount)), (target, source, _part(-1, amount))]
        for start, end, rate in flows:
            yield _Line(
                f"{spelled(start)} -> {spelled(end)}".strip() + f" : {text_of(rate)}", owner
            )

    def _dynamics(self) -> Iterator[_Line]:
        for reaction in self.reactions:
            name = reaction.element.getId()
            lines = [
                line
                for share in reaction.shares()
                for line in self._flow_lines(
                    name, share.source, share.target, share.amount(reaction.rate)
                )
            ]
            for k, line in enumerate(lines):
                yield (
                    line
                    if k
                    else _Line(line.text + (self._remark(name) or f"  # {_plain(name)}"), name)
                )
        for name, rate in self.symbols.equations.items():
            if name in self.either_way and not self.signed:
                yield from self._flow_lines(name, "", name, rate)
            else:
                yield _Line(f"{spelled(name)}' = {text_of(rate)}", name)

    def _rates(self) -> Iterator[str]:
        """Each reaction's id names its rate. A bare number would be a parameter that no flow
        follows, so it gets a term that makes it a definition."""
        for reaction in self.reactions:
            name, rate = reaction.element.getId(), reaction.rate
            if name and name not in self.symbols.rules and math.isfinite(rate.value or 0):
                filler = "" if rate.uses else f" + 0*{self.symbols.now.name}"
                text = f"({text_of(rate)})" if filler and rate.args else text_of(rate)
                yield f"{spelled(name)} = {text}{filler}"

    def lines(self) -> list[_Line]:
        symbols, title = self.symbols, _plain(self.model.getName() or self.model.getId())
        declarations = {
            "time": [] if symbols.now.name == "t" else [symbols.now.name],
            "infected": self.declared.get("infected"),
            "signed": self.signed,
        }
        sections: list[list[str] | list[_Line]] = [
            [f"# {title}"] if title else [],
            [
                f"{word}: {', '.join(map(spelled, names))}"
                for word, names in declarations.items()
                if names
            ],
            self.start,
            [*self._constants()],
            [f"{name} = 0  # {purpose}" for name, purpose in symbols.flags.items()],
            [
                f"{spelled(name)} = {text_of(rule)}{self._remark(name)}"
                for name, rule in symbols.rules.items()
            ],
            [*self._initial_values()],
            [*self._dynamics()],
            self.event_lines,
            [*self._rates()],
        ]
        return [
            line if isinstance(line, _Line) else _Line(line)
            for section in sections
            if section
            for line in (*section, "")
        ]

    def _revise(self, model: BoundModel, lines: list[_Line]) -> bool:
        """Mends what would stop a run of this draft though the SBML is valid; False if nothing
        would."""
        symbols, structure, probe = self.symbols, model.structure, Probe(model)
        species = {*map(symbols.holder, symbols.species)}
        free = [
            name for name in model.compartments if name in symbols.states and name not in species
        ]
        self.signed = [
            name for name in free if probe.is_set_below_zero(name) or probe.leaves_zero(name)
        ]
        before = len(self.either_way)
        for flow in (structure.flows[k] for k in probe.negative_flows()):
            ends = {structure.name_of(end) for end in flow[:2]}
            self.either_way |= {lines[flow.line - 1].owner} | (symbols.equations.keys() & ends)
        return bool(self.signed) or len(self.either_way) > before

    def text(self) -> str:
        while True:
            lines = self.lines()
            text = "\n".join(line.text for line in lines)
            try:
                if self.signed or not self._revise(BoundModel.restored(text), lines):
                    return text
            except ModelError as error:
                raise ModelError(f"as model text, it has a fault at {error}") from None


def model_text(text: str) -> str:
    markup = core_markup(text)
    document = read_document(markup)  # it owns the model, so it must outlive the import
    if count := document.getModel().getNumConstraints():
        warn(
            f"the file's {count} constraint{'s are' if count > 1 else ' is'} not checked during a "
            "run."
        )
    warn_of_omissions(document.getModel())
    return _Importer(document.getModel(), markup).text()
