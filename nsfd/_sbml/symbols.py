"""What each id of an SBML model is: a constant, a rule or a variable, and its value at the
start."""

import graphlib
import math
from typing import Any

from nsfd._base.errors import ModelError, clip, warn
from nsfd._base.names import unused_name
from nsfd._expressions.expression import (
    ONE,
    TIME,
    ZERO,
    Expr,
    number,
    product,
    rewrite,
    signed_sum,
    times,
    variable,
)
from nsfd._expressions.printing import spelled, text_of
from nsfd._sbml.markup import unsupported
from nsfd._sbml.mathml import UNDEFINED, Formulas, constant, limited, names_in


def participants(reaction: Any) -> list[tuple[int, Any]]:
    return [
        *((-1, each) for each in reaction.getListOfReactants()),
        *((1, each) for each in reaction.getListOfProducts()),
    ]


def _local_parameters(model: Any, taken: set[str]) -> dict[str, dict[str, Any]]:
    """For each reaction, its parameters under their new names: k of R1 is R1_k, if that is free."""
    laws = {r.getId(): r.getKineticLaw() for r in model.getListOfReactions() if r.isSetKineticLaw()}
    found: dict[str, dict[str, Any]] = {}
    for reaction, law in laws.items():
        # Last first, as libSBML orders them when it makes them global.
        for local in map(law.getParameter, reversed(range(law.getNumParameters()))):
            taken.add(name := unused_name(f"{reaction}_{local.getId()}", taken))
            found.setdefault(reaction, {})[name] = local
    return found


def _given(element: Any, what: str, value: float) -> Expr:
    if math.isnan(value):
        raise ModelError(
            f"line {element.getLine()}: the {what} of '{element.getId()}' is NaN. Give it a number."
        )
    return constant(value)


def _start_of(name: str) -> Expr:
    return variable("parameter", f"{spelled(name)}(0)")


class Symbols:
    """A species stands for its concentration, unless it has only substance units.

    `starts` and `rules` are formulas as the file has them. `states` are the ids that become
    compartments, and `changed` the parameters that events set. `amounts` names the amount of each
    species that is held as one because its compartment changes size. `delayed` has the subject and
    the lag of each rule that stands for a delay.
    """

    def __init__(self, model: Any, derivatives: set[str]):
        self.model = model
        references = [
            each for r in model.getListOfReactions() for _, each in participants(r) if each.getId()
        ]
        kinds = model.getListOfCompartments(), model.getListOfSpecies(), model.getListOfParameters()
        self.elements: dict[str, Any] = {}
        for element in [*kinds[0], *kinds[1], *kinds[2], *model.getListOfReactions(), *references]:
            if self.elements.setdefault(element.getId(), element) is not element:
                raise ModelError(
                    f"line {element.getLine()}: the id '{element.getId()}' is used twice. Rename "
                    "one."
                )
        self._locals = _local_parameters(model, set(self.elements))
        for parameters in self._locals.values():
            self.elements |= parameters
        self.species = {each.getId(): each for each in kinds[1]}
        self.now = variable(
            "time", unused_name("time", self.elements) if "t" in self.elements else "t"
        )
        self.read = Formulas(model, self.now, derivatives, self._name_delay)
        self.leaf = self.read.leaf
        self.flags: dict[str, str] = {}  # parameters that events need, with what each is for
        self.delayed: dict[str, tuple[Expr, Expr]] = {}
        self._delays: dict[tuple[str, str], Expr] = {}
        self.rules: dict[str, Expr] = {}
        self.rules |= self._formulas(rule for rule in model.getListOfRules() if rule.isAssignment())
        self.equations = self._formulas(rule for rule in model.getListOfRules() if rule.isRate())
        self.assigned = self._formulas(model.getListOfInitialAssignments())
        self.amounts: dict[str, str] = {}
        self.starts = {
            name: start
            for name, element in self.elements.items()
            if (start := self.assigned.get(name) or self._declared(element))
        }
        self.states = {
            name for name, each in self.species.items() if self.reacts(each)
        } | self.equations.keys()
        self.changed: set[str] = set()
        self._promoted: set[str] = set()
        self.moving: set[str] = set()  # with the state
        self.varying: set[str] = set()  # with the state, the time or events
        self._at_start: dict[Expr, Expr] = {self.now: ZERO}
        self._histories: dict[str, Expr] = {}
        self._numbers: dict[Expr, Expr] = {self.now: ZERO}

    def _formulas(self, elements: Any) -> dict[str, Expr]:
        formulas: dict[str, Expr] = {}
        for element in elements:
            name = element.getSymbol() if hasattr(element, "getSymbol") else element.getVariable()
            if name not in self.elements or name in formulas:
                fault = "has a second formula" if name in formulas else "is not declared"
                raise ModelError(
                    f"line {element.getLine()}: '{name}' {fault}. Mend the file there."
                )
            if element.isSetMath():
                formulas[name] = self.read(element)
        return formulas

    def rate_law(self, reaction: Any) -> Expr:
        parameters = self._locals.get(reaction.getId(), {})
        local = {element.getId(): self.leaf(name) for name, element in parameters.items()}
        if len(local) < len(parameters):
            raise ModelError(
                f"the reaction '{reaction.getId()}' has two parameters of one id. Rename one."
            )
        return self.read(reaction.getKineticLaw(), local)

    def define(self, wanted: str, formula: Expr) -> Expr:
        """A new rule, under a name that is free."""
        name = self._free(wanted)
        self.rules[name] = formula
        return self.leaf(name)

    def flag(self, wanted: str, purpose: str) -> Expr:
        """A new parameter that starts at 0."""
        name = self._free(wanted)
        self.flags[name] = purpose
        return self.leaf(name)

    def _free(self, wanted: str) -> str:
        return unused_name(wanted, {*self.elements, *self.rules, *self.flags})

    def _name_delay(self, subject: Expr, lag: Expr) -> Expr:
        """Its rule only says what it reads, until delays.py writes it."""
        key = text_of(subject), text_of(lag)
        if key not in self._delays:
            wanted = f"{subject.name}_delayed" if subject.name in self.elements else "delayed"
            leaf = self._delays[key] = self.define(wanted, Expr("delay", (subject, lag)))
            self.delayed[leaf.name] = subject, lag
        return self._delays[key]

    def define_rate(self, name: str, rate: Expr) -> None:
        """Makes rateOf(name) a rule, under a name that model text can hold."""
        leaf = self.leaf(f"{name}'")
        leaf.name = unused_name(f"rate_of_{name}", self.elements)
        self.read.leaves[leaf.name], self.rules[leaf.name] = leaf, rate

    def _start_formulas(self) -> dict[str, Expr]:
        """A rule holds at the start too, but a concentration may be given before its amount."""
        given = {name: self.starts[name] for name in self.amounts if name in self.starts}
        return self.starts | self.rules | given

    def sources_of(self, formulas: list[Expr], at_start: bool = False) -> set[str]:
        """The ids that these read, through rules too, and at the start through initial values."""
        known = self._start_formulas() if at_start else self.rules
        found: set[str] = set()
        for formula in (queue := [*formulas]):
            new = names_in(formula) - found
            found |= new
            queue += [known[name] for name in new if name in known]
        return found

    def reacts(self, species: Any) -> bool:
        name = species.getId()
        return not (
            species.getBoundaryCondition()
            or species.getConstant()
            or (name in self.rules and name not in self.amounts)
            or name in self.equations
        )

    def volume(self, species: Any) -> Expr:
        """The species' amount over its symbol."""
        if (place := self.model.getCompartment(species.getCompartment())) is None:
            raise ModelError(
                f"the species '{species.getId()}' is in no declared compartment. Mend the file."
            )
        is_point = (
            place.getLevel() > 1
            and place.getSpatialDimensionsAsDouble() == 0
            and (place.getLevel() == 2 or not place.isSetSize())
        )
        return ONE if species.getHasOnlySubstanceUnits() or is_point else self.leaf(place.getId())

    def size_of(self, name: str) -> Expr:
        """The size that divides a species' amount, or 1."""
        return self.volume(self.species[name])

    def holder(self, name: str) -> str:
        """What reactions and events change in the place of this id."""
        return self.amounts.get(name, name)

    def _declared(self, element: Any) -> Expr | None:
        kind = element.getElementName()
        if kind == "compartment":
            is_given = element.isSetSize() and element.getId() not in self.rules
            return _given(element, "size", element.getSize()) if is_given else ONE
        if kind in ("parameter", "localParameter"):
            return (
                constant(element.getValue())
                if element.isSetValue() and not math.isnan(element.getValue())
                else None
            )
        if kind not in ("species", "specie"):
            return None
        volume, place = self.volume(element), self.leaf(element.getCompartment())
        if element.getId() in self.rules:
            return ZERO
        if element.isSetInitialAmount():
            amount = _given(element, "initial amount", element.getInitialAmount())
            return product([(1, amount), (-1, volume)])
        if element.isSetInitialConcentration():
            level = _given(element, "initial concentration", element.getInitialConcentration())
            return product([(1, level), (1, place if volume is ONE else ONE)])
        warn(f"the species '{element.getId()}' has no initial value, so it starts at 0.")
        return ZERO

    def in_order(self, formulas: dict[str, Expr]) -> list[str]:
        """Each name after those that its formula reads."""
        needs = {name: names_in(formula) for name, formula in formulas.items()}
        try:
            return [
                name
                for name in graphlib.TopologicalSorter(needs).static_order()
                if name in formulas
            ]
        except graphlib.CycleError as error:
            raise ModelError(
                "the rules and initial assignments form a cycle: "
                f"{clip(' needs '.join(error.args[1][::-1]))}. Break it."
            ) from None

    def require_known(self, formula: Expr) -> None:
        for name in sorted(names_in(formula)):
            if name in self.starts or name in self.rules:
                continue
            if name == UNDEFINED.name:
                raise unsupported("a formula has the value NaN")
            fault = "has no value" if name in self.elements else "is not declared"
            raise ModelError(f"'{name}' is used, but {fault}. Give it one in the file.")

    def classify(self, settings: list[tuple[str, Expr]]) -> None:
        """Decide what varies, from all that events set. Call it once the rules are complete."""
        order = self.in_order(self.rules)
        settings = [
            (self.holder(name), times(value, self.size_of(name)) if name in self.amounts else value)
            for name, value in settings
        ]
        self.changed = {name for name, _ in settings} - self.states
        while True:
            moving = set(self.states)
            for name in order:
                if names_in(self.rules[name]) & moving:
                    moving.add(name)
            more = {
                name
                for name, value in settings
                if name in self.changed and names_in(value) & moving
            }
            if not more:
                break
            self.states |= more
            self._promoted |= more
            self.changed -= more
        self.moving, self.varying = moving, self.states | self.changed
        for name in order:
            if self.varies(self.rules[name]):
                self.varying.add(name)

    def keep_parameters(self, names: set[str]) -> None:
        """These stay parameters though they are set from the state."""
        if kept := names & self._promoted:
            self.states -= kept
            self.changed |= kept
            self.evaluate()

    def evaluate(self) -> None:
        """Find the values at the start. Call it after `classify`."""
        for name in sorted(self.states | self.changed):
            self.require_known(self.leaf(name))
        self._at_start = {self.now: ZERO}
        formulas = self._start_formulas()
        order = self.in_order(formulas)
        if self.delayed:
            self._find_histories(formulas, order)
        for name in order:
            self.require_known(formulas[name])
            leaf = self.leaf(name)
            self._numbers[leaf] = number(rewrite(formulas[name], self._numbers).value or 0.0)
            if name in self.changed:
                self._at_start[leaf] = _start_of(name)
            elif name in self.varying:
                self._at_start[leaf] = self.at_start(formulas[name])

    def _find_histories(self, formulas: dict[str, Expr], order: list[str]) -> None:
        """Initial assignments and rules hold before time 0 too. That is where a delay starts, so
        its entry in `formulas` is replaced."""
        images: dict[Expr, Expr] = {}
        for name in order:
            if name in self.delayed:
                subject, lag = (rewrite(part, images) for part in self.delayed[name])
                earlier = signed_sum([(1, self.now), (-1, lag)])
                history = formulas[name] = limited(rewrite(subject, {self.now: earlier}))
            else:
                history = limited(rewrite(formulas[name], images))
            if history.uses & TIME:
                images[self.leaf(name)] = self._histories[name] = history

    def history(self, name: str) -> Expr | None:
        """The value before time 0, in the time and constants, unless it is that at the start."""
        if not (formula := self._histories.get(name)):
            return None
        leaves = map(self.leaf, names_in(formula))
        return limited(rewrite(formula, {leaf: self.at_start(leaf) for leaf in leaves}))

    def varies(self, formula: Expr) -> bool:
        return bool(formula.uses & TIME or names_in(formula) & self.varying)

    def at_start(self, formula: Expr) -> Expr:
        """A formula in constants alone."""
        return limited(rewrite(formula, self._at_start))

    def from_other_starts(self, formula: Expr) -> Expr:
        """An initial assignment in which a compartment I is I(0), so that it follows that."""
        starts = {self.leaf(name): _start_of(name) for name in names_in(formula) & self.states}
        return self.at_start(rewrite(formula, starts))

    def value(self, formula: Expr) -> float:
        """At the start, with the file's own values."""
        self.require_known(formula)
        return rewrite(formula, self._numbers).value or 0.0
