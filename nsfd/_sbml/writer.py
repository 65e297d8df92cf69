"""From a model to SBML: species in one compartment of size 1, and a reaction for each flow."""

import math
import re
import unicodedata
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

from nsfd._base.errors import ModelError, greek_word, require_extra, warn
from nsfd._base.names import unused_name
from nsfd._compile.bound import BoundModel
from nsfd._expressions.contraction import written_out
from nsfd._expressions.expression import (
    ONE,
    ZERO,
    Expr,
    fold,
    is_start,
    number,
    product,
    signed_sum,
    times,
    total,
)
from nsfd._expressions.operators import COMPARISONS, OPERATORS, TABLES, Form, table_parts
from nsfd._expressions.printing import text_of
from nsfd._language.expansions import expanded, is_derived
from nsfd._sbml.markup import NAMESPACE
from nsfd._structure.events import Event
from nsfd._structure.structure import Structure

MAX_NESTING = 150
# Of a stratified model, written out: its values and the symbols in its formulas, and its events.
MAX_SIZE, MAX_EVENTS = 200_000, 500
_FAMILIES = {Form.COMPARISON: "RELATIONAL", Form.LOGIC: "LOGICAL"}  # of libSBML's types
_CONDITIONS = {row.name for row in OPERATORS.values() if row.form in _FAMILIES} - {"if"}


def _ascii(name: str) -> str:
    """β₁ is beta1, and C[child,adult] is C_child_adult."""
    name = name.removesuffix("]").replace('"', "")
    letters = (greek_word(letter) or letter for letter in unicodedata.normalize("NFKD", name))
    plain = re.sub(r"\W", "_", "".join(letters), flags=re.ASCII)
    return plain if re.match(r"\D", plain) else f"_{plain}"


def _as_conditions(table: Expr) -> Expr:
    x, knots, values = table_parts(table.args)
    result = values[-1]
    for (start, end), (low, high) in reversed(
        [*zip(pairwise(knots), pairwise(values), strict=True)]
    ):
        rise = product(
            [
                (1, signed_sum([(1, high), (-1, low)])),
                (1, signed_sum([(1, x), (-1, start)])),
                (-1, signed_sum([(1, end), (-1, start)])),
            ]
        )
        result = Expr(
            "if", (Expr("<", (x, end)), total([low, rise]) if table.op == "interp" else low, result)
        )
    return Expr("if", (Expr("<", (x, knots[0])), values[0], result))


class _Writer:
    def __init__(self, model: BoundModel):
        self.sbml, self.model, self.structure = (
            require_extra("libsbml", "sbml"),
            model,
            model.structure,
        )
        self.document = self.sbml.SBMLDocument(3, 2)
        self.out = self.document.createModel()
        self.events = sorted(self.structure.events, key=lambda event: min(event.due.value or 0, 0))
        names = dict.fromkeys([*self.structure.symbols, *self.structure.parameters])
        self.ids = {name: name for name in names if name.isascii() and "[" not in name}
        self.taken = set(self.ids)
        self.out.setId(self.new_id("model"))
        for position, name in enumerate(names):
            wanted = _ascii(name)
            if "[" in name and wanted in self.taken:  # many labels may differ only beyond ASCII
                wanted += f"_{position}"
            self.ids[name] = self.ids.get(name) or self.new_id(wanted)

    def new_id(self, wanted: str) -> str:
        self.taken.add(name := unused_name(wanted, self.taken))
        return name

    def tree(self, kind: str, *children: Any) -> Any:
        node = self.sbml.ASTNode(getattr(self.sbml, f"AST_{kind.upper()}"))
        for child in children:
            node.addChild(child)
        return node

    def call(self, op: str, children: Iterable[Any]) -> Any:
        row = OPERATORS[op]
        return self.tree(f"{_FAMILIES.get(row.form, 'FUNCTION')}_{row.sbml}", *children)

    def leaf(self, node: Expr) -> Any:
        if node.op == "number":
            tree = self.tree("CONSTANT_PI" if node.name else "REAL")
            if not node.name:
                tree.setValue(float(node.value or 0))
            return tree
        if is_start(node):  # in an initial assignment, a species stands for its initial value
            node = self.structure.symbols[self.structure.compartments[node.index]]
        if node.name not in self.ids and node.op != "time":  # k(0)
            self.ids[node.name] = self.new_id(f"{self.ids[node.args[0].name]}_0")
            self.parameter(node.name, True)
            self.assign(self.out.createInitialAssignment(), node.name, node.args[0])
        tree = self.tree("NAME_TIME" if node.op == "time" else "NAME")
        tree.setName("time" if node.op == "time" else self.ids[node.name])
        return tree

    def chain(self, node: Expr, kinds: tuple[str, str]) -> Any:
        sides = [
            [self.formula(arg) for own, arg in node.signed_args() if own == sign]
            for sign in (1, -1)
        ]
        if not sides[0] and node.op == "product":
            sides[0] = [self.formula(number(1))]
        joined = [self.tree(kinds[0], *side) if side[1:] else side[0] for side in sides if side]
        return self.tree(kinds[1], *joined) if sides[1] else joined[0]

    def condition(self, node: Expr) -> Any:
        if node.op not in _CONDITIONS or node.name:
            return self.condition(Expr("!=", (node, ZERO)))
        read = self.formula if node.op in COMPARISONS else self.condition
        return self.call(node.op, map(read, node.args))

    def formula(self, node: Expr) -> Any:
        if node.name or node.op == "number":
            return self.leaf(node)
        if node.op == "dot":
            return self.formula(written_out(node))
        if node.op in ("sum", "product"):
            return self.chain(node, ("PLUS", "MINUS") if node.op == "sum" else ("TIMES", "DIVIDE"))
        if node.op in TABLES:
            return self.formula(_as_conditions(node))
        if node.op in _CONDITIONS:
            return self.formula(Expr("if", (node, number(1), ZERO)))
        if node.op == "if":
            pieces = []
            while node.op == "if" and not node.name:
                pieces += [self.formula(node.args[1]), self.condition(node.args[0])]
                node = node.args[2]
            return self.tree("FUNCTION_PIECEWISE", *pieces, self.formula(node))
        if is_derived(node) and not OPERATORS[node.op].sbml:
            return self.formula(expanded(node))
        if node.op == "sqrt":
            return self.formula(Expr("power", (node.args[0], number(0.5))))
        args = [Expr("floor", node.args)] if OPERATORS[node.op].floors else node.args
        return self.call(node.op, map(self.formula, args))

    def set_math(self, element: Any, node: Expr, is_condition: bool = False) -> None:
        require_shallow(node)
        element.setMath(self.condition(node) if is_condition else self.formula(node))

    def assign(self, element: Any, name: str, node: Expr) -> None:
        (element.setSymbol if hasattr(element, "setSymbol") else element.setVariable)(
            self.ids[name]
        )
        self.set_math(element, node)

    def name(self, element: Any, name: str, is_constant: bool) -> Any:
        element.setId(self.ids[name])
        element.setName(name)
        element.setConstant(is_constant)
        return element

    def parameter(self, name: str, is_constant: bool) -> Any:
        return self.name(self.out.createParameter(), name, is_constant)

    def write_species(self, place: str) -> None:
        given = self.model.columns[len(self.model.params) :]
        for name, formula, value in zip(
            self.model.compartments, self.structure.initial, given, strict=True
        ):
            species = self.name(self.out.createSpecies(), name, False)
            species.setCompartment(place)
            species.setHasOnlySubstanceUnits(True)
            species.setBoundaryCondition(False)
            species.setInitialAmount(self.model.initial[name])
            if formula.uses and math.isnan(value):
                self.assign(self.out.createInitialAssignment(), name, formula)

    def write_values(self) -> None:
        changed = {
            event.target.name: event.target for event in self.structure.events if event.target
        }
        for name, value in self.model.params.items():
            self.parameter(name, name not in changed).setValue(value)
        for name, node in self.structure.symbols.items():
            if node.op == "definition" and name not in self.model.params:
                self.parameter(name, False)
                rule = (
                    self.out.createInitialAssignment()
                    if name in changed
                    else self.out.createAssignmentRule()
                )
                self.assign(rule, name, changed.get(name, node).args[0])

    def write_reactions(self) -> None:
        for position, flow in enumerate(self.structure.flows):
            ends = [self.ids.get(self.structure.name_of(end) or "", "") for end in flow[:2]]
            reaction = self.out.createReaction()
            reaction.setId(self.new_id(f"flow_{position + 1}"))
            reaction.setName(self.structure.arrow(flow))
            reaction.setReversible(
                position in self.structure.two_way or bool(self.structure.signed)
            )
            for name, create in zip(
                ends, (reaction.createReactant, reaction.createProduct), strict=True
            ):
                if name:
                    reference = create()
                    reference.setSpecies(name)
                    reference.setStoichiometry(1)
                    reference.setConstant(True)
            named: set[str] = fold(flow.amount, _named_states, {})
            for name in sorted(named):
                if self.ids[name] not in ends:
                    reaction.createModifier().setSpecies(self.ids[name])
            self.set_math(reaction.createKineticLaw(), flow.amount)

    def write_event(self, group: list[Event]) -> None:
        first, event = group[0], self.out.createEvent()
        event.setId(self.new_id(f"event_{self.out.getNumEvents()}"))
        event.setUseValuesFromTriggerTime(True)
        self.set_math(event.createPriority(), number(-float(self.out.getNumEvents())))
        trigger = event.createTrigger()
        trigger.setInitialValue(False)
        trigger.setPersistent(True)
        tests = [
            Expr(">" if first.is_after else ">=", (Expr("time", name="time"), first.time)),
            *filter(None, [first.condition]),
        ]
        if not all(each.target and not each.target.has_state for each in group) and (
            first.time.value is None or first.time.value < 0
        ):
            tests.append(Expr(">=", (first.time, ZERO)))  # a pulse before the run is left out
        self.set_math(trigger, Expr("and", tests) if tests[1:] else tests[0], is_condition=True)
        for name, value in self._settings(group):
            self.assign(event.createEventAssignment(), name, value)

    def _names_set_by(self, event: Event) -> dict[str, int]:
        """With the sign of a pulse's amount, or 0 for a setting."""
        ends = zip(map(self.structure.name_of, event.flow[:2]), (-1, 1), strict=True)
        return (
            {event.target.name: 0} if event.target else {name: sign for name, sign in ends if name}
        )

    def _settings(self, group: list[Event]) -> Iterable[tuple[str, Expr]]:
        """Events at different parameters may coincide. Each then gives the outcome of them all."""
        values = {
            name: self.structure.symbols[name]
            for event in group
            for name in self._names_set_by(event)
        }
        time = group[0].due.value
        rivals = (
            each
            for each in self.events
            if time is None or time < 0 or each.due.value in (None, time)
        )
        for event in sorted(rivals, key=lambda event: event.target is None):
            coincides = ONE if event in group else Expr("==", (event.due, group[0].due))
            if max(event.due.value or 0, group[0].due.value or 0) < 0 and event.target:
                coincides = ONE  # SBML has them all at the start
            elif coincides.value == 0 or event.is_after != group[0].is_after:
                continue
            for name, sign in self._names_set_by(event).items():
                if name in values and sign:
                    values[name] = signed_sum(
                        [(1, values[name]), (sign, times(event.flow.amount, coincides))]
                    )
                elif name in values:
                    choice = Expr("if", (coincides, event.flow.amount, values[name]))
                    values[name] = event.flow.amount if coincides.value else choice
        return values.items()

    def text(self) -> str:
        place = self.out.createCompartment()
        place.setId(self.new_id("population"))
        place.setSize(1)
        place.setSpatialDimensions(3)
        place.setConstant(True)
        self.write_species(place.getId())
        if self.structure.order:
            warn("SBML has no fractional derivatives, so the file leaves out the line 'order:'.")
        self.write_values()
        self.write_reactions()
        groups: dict[str, list[Event]] = {}
        for event in self.events:
            groups.setdefault(text_of(event.instant), []).append(event)
        for group in groups.values():
            self.write_event(group)
        infected, signed = (
            " ".join(self.ids[name] for name in names)
            for names in (self.model.infected, self.structure.signed)
        )
        facts = f'infected="{infected}" signed="{signed}" filler="{place.getId()}"'
        self.out.setAnnotation(f'<nsfd:model xmlns:nsfd="{NAMESPACE}" {facts}/>')
        return str(self.sbml.writeSBMLToString(self.document))


def _named_states(node: Expr, args: list[set[str]]) -> set[str]:
    """The compartments that a formula names itself, and not through a definition."""
    if node.op == "state":
        return {node.name}
    return set() if node.name else set().union(*args)


def require_shallow(root: Expr) -> None:
    if (
        fold(root, lambda node, depths: 0 if node.name else 1 + max(depths, default=0), {})
        > MAX_NESTING
    ):
        raise ModelError(
            f"a formula is nested more than {MAX_NESTING} deep, the limit for SBML. Give its "
            "parts names, as definitions."
        )


def _require_small(structure: Structure) -> None:
    formulas = [
        *(flow.amount for flow in structure.flows),
        *(event.flow.amount for event in structure.events),
        *(node.args[0] for node in structure.symbols.values() if node.op == "definition"),
        *structure.initial,
    ]
    size = len(structure.parameters) + sum(formula.size for formula in formulas)
    for count, limit, what in (
        (size, MAX_SIZE, "values and symbols in its formulas"),
        (len(structure.events), MAX_EVENTS, "events"),
    ):
        if count > limit:
            raise ModelError(
                f"SBML has no strata. Written out, this model has {count:,} {what}, and the limit "
                f"is {limit:,}. Use fewer strata, or keep the model with to_text()."
            )


def write(model: BoundModel) -> str:
    if model.structure.strata:
        _require_small(model.structure)
    return _Writer(model).text()
