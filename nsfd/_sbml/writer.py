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
    TIME,
    ZERO,
    Expr,
    Rule,
    descend,
    each,
    fold,
    is_start,
    number,
    product,
    signed_sum,
    total,
    variable,
)
from nsfd._expressions.hybrid import START
from nsfd._expressions.operators import COMPARISONS, OPERATORS, TABLES, Form, table_parts
from nsfd._expressions.tables import columns_of, with_entries
from nsfd._language.expansions import expanded, is_derived
from nsfd._sbml.exported_events import SbmlEvent, sbml_events
from nsfd._sbml.markup import NAMESPACE
from nsfd._structure.structure import Structure

MAX_NESTING = 150
MAX_ROWS = 2000
_DELAY = "SBML's delay"  # of a subject, by a lag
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


def _is_delayed(node: Expr) -> bool:
    """Its name is such as N(t - tau)."""
    return node.name.endswith(")") and not node.name.endswith("(0)")


def _as_conditions(table: Expr) -> Expr:
    if (columns := columns_of(table)) and (rows := len(columns[0].numbers)) > MAX_ROWS:
        title = f"the table '{columns[0].name}'" if columns[0].name else "a table"
        raise ModelError(
            f"SBML has no tables, so each row becomes a condition. But {title} has {rows:,} rows, "
            f"and the limit is {MAX_ROWS:,}. Thin it out, or keep the model with to_text()."
        )
    x, knots, values = table_parts(with_entries(table).args)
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
        self.targets = {
            event.target.name: event.target for event in model.structure.events if event.target
        }
        self._earlier: dict[Expr, Expr] = {}
        self._starting: dict[Expr, Expr] = {START: ZERO}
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

    def _as_at_start(self, node: Expr) -> Rule[Expr]:
        """Within a delayed value, a bare parameter is as it was before any event."""
        if node.name in self.targets and node.op == "parameter":
            return Expr("definition", (node,), name=f"{node.name}(0)")
        if node.uses & TIME or node.has_state:
            is_whole = bool(node.name)
        else:
            is_whole = node.name.endswith("(0)")
        if is_whole or not node.args:
            return node
        args: list[Expr] = yield from each(node.args)
        return args[0] if node.op == "definition" else Expr(node.op, args, node.signs)

    def earlier(self, node: Expr) -> Expr:
        """A rule for a delayed compartment, parameter or definition."""
        if node not in self._earlier:
            if node.op == "recalled":
                _, subject, lag = self.structure.hybrid.delays.readings[node.index]
                formula = Expr(_DELAY, (subject, descend(lag, self._as_at_start, self._starting)))
            else:
                formula = descend(node.args[0], self._as_at_start, self._starting)
            wanted = f"{_ascii(node.name.partition('(')[0])}_earlier"
            self._earlier[node] = self.helper(wanted, formula, is_rule=True)
        return self._earlier[node]

    def formula(self, node: Expr) -> Any:
        if node.op == "delay":  # as it is written, in an event
            written = Expr("delay", (self.structure.symbols[node.args[0].name], node.args[1]))
            return self.formula(self.structure.hybrid.delays.resolve(written, lambda same: same))
        if node.op == _DELAY:
            tree = self.tree("FUNCTION_DELAY", *map(self.formula, node.args))
            tree.setName("delay")
            return tree
        if node.op in ("recalled", "definition") and _is_delayed(node):
            return self.leaf(self.earlier(node))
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
        changed = self.targets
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

    def write_event(self, exported: SbmlEvent) -> None:
        event = self.out.createEvent()
        event.setId(self.new_id(f"event_{self.out.getNumEvents()}"))
        event.setUseValuesFromTriggerTime(not exported.reads_in_turn)
        self.set_math(event.createPriority(), number(-float(self.out.getNumEvents())))
        trigger = event.createTrigger()
        trigger.setInitialValue(False)
        trigger.setPersistent(True)
        self.set_math(trigger, exported.trigger, is_condition=True)
        for name, value in exported.settings.items():
            self.assign(event.createEventAssignment(), name, value)

    def helper(self, wanted: str, formula: Expr, is_rule: bool) -> Expr:
        """A new parameter, which follows this formula or starts from it."""
        name = f"#{len(self.ids)}"  # unlike any of the model's
        self.ids[name] = self.new_id(wanted)
        parameter = self.parameter(name, False)
        parameter.unsetName()
        if is_rule:
            self.assign(self.out.createAssignmentRule(), name, formula)
        elif formula.value is None:
            self.assign(self.out.createInitialAssignment(), name, formula)
        else:
            parameter.setValue(formula.value)
        return variable("parameter", name)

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
        for event in sbml_events(self.structure, self.helper):
            self.write_event(event)
        infected, signed = (
            " ".join(self.ids[name] for name in names)
            for names in (self.model.infected, self.structure.signed)
        )
        facts = f'infected="{infected}" signed="{signed}" filler="{place.getId()}"'
        if self.structure.calendar:
            facts += f' start="{self.structure.calendar.text(0)}"'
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
    for stay in model.structure.hybrid.stays[:1]:
        raise ModelError(
            f"SBML has nothing like the fixed stay on line {stay.line}. Use a chain of stages in "
            "its place, or keep the model with to_text()."
        )
    if model.structure.strata:
        _require_small(model.structure)
    return _Writer(model).text()
