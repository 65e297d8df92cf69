"""From a system to model text: its equations, and the definitions and values that they need."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from nsfd._base.errors import ModelError, clip
from nsfd._expressions.expression import Expr
from nsfd._expressions.printing import spelled, text_of
from nsfd._language.latex.agreement import agree, rounds_to, value_of
from nsfd._language.latex.assignments import Assignment
from nsfd._language.latex.meaning import Meaning, Scope
from nsfd._language.latex.roles import variables_of
from nsfd._language.latex.source import LatexError, Source, two_readings
from nsfd._language.latex.strata import index_of
from nsfd._language.latex.symbols import Key, Symbol
from nsfd._language.latex.system import System

_PI = Symbol(r"\pi").key()


class Translation(NamedTuple):
    """`places` has, for each line of the text, where the LaTeX says that, if it does. `idle` are
    names that the text does not use, such as one that counts strata."""

    text: str
    places: list[int | None]
    idle: set[str]
    strata: dict[str, Any]
    doubts: list[str]


@dataclass
class Line:
    """A left side of the language, and each formula that the LaTeX gives for it."""

    key: Key
    formulas: list[tuple[Expr, int]]

    @property
    def formula(self) -> Expr:
        return self.formulas[0][0]

    @property
    def at(self) -> int:
        return self.formulas[0][1]


class Writer:
    def __init__(self, system: System):
        self.system, self.roles, self.names = system, system.roles, system.names
        self.meaning = Meaning(system.roles)
        self.equations: dict[str, Line] = {}
        self.values: dict[str, Line] = {}
        self.starts: dict[str, Line] = {}
        self.done: set[Key] = set()
        self.totals: dict[str, Expr] = {}  # the numbers that definitions are said to come to
        self.order: Expr | None = None
        self.doubts = [*system.doubts]

    def add(self, lines: dict[str, Line], each: Assignment, form: str = "{}") -> None:
        if each.error:
            raise each.error
        key, subscripts = self.system.strata.place(each.left.symbol)
        indices = {*map(index_of, subscripts)} & self.system.strata.dimensions.keys()
        scope = Scope(frozenset(indices), is_start=lines is self.starts)
        scope = scope._replace(is_angle=key in self.meaning.angles)
        formulas = [(self.meaning.formula(tree, scope), tree.at) for tree in each.trees]
        name = spelled(self.names.of(key)) + (f"[{','.join(subscripts)}]" if subscripts else "")
        lines.setdefault(form.format(name), Line(key, [])).formulas += formulas

    def define(self, key: Key) -> None:
        """A value in params= takes the place of whatever constant the text gives."""
        self.done.add(key)
        if self.names.of(key) in self.system.params and key not in self.roles.varying:
            return
        for each in self.system.definitions.get(key, ()):
            if each.trees and each.trees[0].kind == "list" and not key.rank:
                raise LatexError(each.at, f"{each.left.symbol} is a list here. Give it one value.")
            self.add(self.values, each)

    def define_needed(self) -> None:
        while pending := [key for key in self.meaning.used if key not in self.done]:
            for key in pending:
                self.define(key)

    def add_arrays(self) -> None:
        """C = (a matrix) gives the values of C_{ij}."""
        for key, dimensions in self.system.strata.families.items():
            for each in self.system.definitions.get(key._replace(rank=0), ()):
                if each.trees and each.trees[0].kind == "list" and key in self.meaning.used:
                    indices: list[str] = []
                    for dimension in dimensions:
                        indices += [x for x in dimension.indices if x not in indices][:1]
                    formula = self.meaning.formula(each.trees[0], Scope())
                    left = f"{self.names.of(key)}[{','.join(indices)}]"
                    self.values[left] = Line(key, [(formula, each.at)])
                    self.done.add(key._replace(rank=0))

    def add_subscript_zero(self) -> None:
        """S_0 = 999 is an initial value. R_0 may be the reproduction number."""
        started = {line.key for line in self.starts.values()}
        found = []
        for equation in self.system.equations:
            symbol = equation.left.symbol
            zero = symbol._replace(lower=(*symbol.lower, "0")).key()
            for each in self.system.definitions.get(zero, ())[:1]:
                is_number = each.trees and not self.roles.has_state(each.trees[0])
                is_equilibrium = (
                    "equilibri" in each.statement.before or "free" in each.statement.before
                )
                if is_number and symbol.key() not in started and not is_equilibrium:
                    found.append((symbol, each))
        numbers = [x for x in found if x[1].trees[-1].kind == "number" and x[0] != Symbol("R")]
        for symbol, each in found if numbers else ():
            if symbol == Symbol("R") and each.trees[-1].text != "0":
                if each.trees[-1].kind == "number":
                    self.doubts.append(
                        "R_0 may be the reproduction number, so it is not taken as the initial "
                        "value of R. If it is that, write R(0), or pass initial=."
                    )
                continue
            formula = self.meaning.symbol(each.left.symbol, each.at, Scope())
            name = spelled(self.names.of(symbol.key()))
            self.starts[f"{name}(0)"] = Line(symbol.key(), [(formula, each.at)])

    def add_unneeded(self) -> None:
        """A definition that the equations do not use is kept if it is displayed with them, or if it
        is a formula in the model's own names."""
        system = self.system
        for key, (first, *_) in system.definitions.items():
            if key in self.done or first.at in system.sorted.range_statements:
                continue
            variables = variables_of(first)
            if not all(map(self.roles.is_known, variables)):
                continue  # a function, which is written out where it is used
            used, values = dict(self.meaning.used), dict(self.values)
            if (
                system.sorted.is_in_system(first.statement)
                and str(first.left.symbol) not in system.strata.bounds
            ):
                self.define(key)
                self.define_needed()
                continue
            try:
                self.define(key)
                is_kept = self.meaning.used.keys() == used.keys() and key in self.roles.varying
            except LatexError:
                is_kept = False
            if not is_kept:
                self.meaning.used, self.values = used, values

    def add_totals(self) -> None:
        """With N = S + I + R, an equation for N is a remark, which must follow from the others."""
        for each in self.system.totals:
            name = self.names.of(each.left.symbol.key())
            total = self.meaning.formula(each.trees[0], Scope())
            line = self.equations.pop(spelled(name))
            sides = [self.equations[term.name].formula for term in total.args]
            change = Expr("sum", sides, total.signs)
            self.values[spelled(name)] = Line(line.key, [(total, each.at)])
            self.starts.pop(f"{spelled(name)}(0)", None)
            if not all(agree(change, other, self.bodies()) for other, _ in line.formulas):
                readings = "its own equation", f"the sum of those of {text_of(total)}"
                cure = "They do not agree. Keep the equation or the sum."
                raise two_readings(line.at, f"the change of {name}", *readings, cure)

    def bodies(self) -> dict[str, Expr]:
        return {name: line.formula for name, line in self.values.items()}

    def disagreement(self, name: str, line: Line, other: Expr, at: int, cure: str) -> LatexError:
        lines = [self.system.source.line_of(place) for place in (line.at, at)]
        first, second = (
            f"{clip(text_of(formula), 120)} (line {number})"
            for formula, number in zip((line.formula, other), lines, strict=True)
        )
        return two_readings(at, name, first, second, f"They do not agree. {cure}")

    def settle(self, name: str, line: Line) -> None:
        """Choose among the formulas of a value. A number beside a formula is what it comes to."""
        if not line.formulas[1:]:
            return
        line.formulas.sort(key=lambda pair: not math.isnan(value_of(pair[0], {})))
        bodies = {other: body for other, body in self.bodies().items() if other != name}
        for other, at in line.formulas[1:]:
            is_number, value = not math.isnan(value_of(other, {})), value_of(line.formula, bodies)
            if is_number and line.key in self.roles.varying and name in self.values:
                self.totals[name] = other
            elif is_number and math.isnan(value):
                line.formulas[0] = other, at
            elif not (rounds_to(value, other) if is_number else agree(line.formula, other, bodies)):
                raise self.disagreement(name, line, other, at, "Keep one, or give it in params=.")

    def check_equations(self) -> None:
        """Values are left out, so that two sides agree as formulas if they can."""
        bodies = self.bodies()
        formulas = {name: x for name, x in bodies.items() if math.isnan(value_of(x, {}))}
        for name, line in self.equations.items():
            for other, at in line.formulas[1:]:
                if not any(agree(line.formula, other, known) for known in (formulas, bodies)):
                    cure = "Keep one, and pass only one of a paper's systems."
                    raise self.disagreement(f"the equation of {name}", line, other, at, cure)

    def check_ranges(self) -> None:
        """An equation with an index holds for all strata, so those out of its range need one."""
        strata = self.system.strata
        for each in self.system.equations:
            key, subscripts = strata.place(each.left.symbol)
            for index in (x for x in subscripts if x in strata.dimensions):
                stated = [x for x in strata.stated if index in x.indices and strata.is_explicit(x)]
                own = next((x for x in stated if x.at > each.at), stated[-1] if stated else None)
                dimension = strata.dimensions[index]
                covered = (
                    {strata.label_for(x, dimension) for x in strata.labels_of(own)}
                    if own
                    else {*dimension.labels}
                )
                for label in (x for x in dimension.labels if x not in covered):
                    entry = ",".join(label if x == index else x for x in subscripts)
                    if f"{self.names.of(key)}[{entry}]" not in self.equations:
                        raise LatexError(
                            each.at,
                            f"{each.left.symbol} has no equation for {index} = {label}. Add it.",
                        )

    def read(self) -> None:
        system = self.system
        for each in system.equations:
            self.add(self.equations, each)
        self.order = self.meaning.formula(system.order, Scope()) if system.order else None
        self.define_needed()
        for each in system.starts:
            self.add(self.starts, each, "{}(0)")
        for each in system.histories:
            if not any(node.args and node.kind == "name" for x in each.trees for node in x.walk()):
                self.add_history(each)
        self.add_subscript_zero()
        self.add_arrays()
        self.define_needed()
        self.add_totals()
        self.add_unneeded()
        for name, line in [*self.values.items(), *self.starts.items()]:
            self.settle(name, line)
        self.drop_circular_starts()
        self.check_equations()
        self.check_ranges()

    def drop_circular_starts(self) -> None:
        """With N = S + I and no number for it, S(0) = N - 1 gives no value."""
        totals = {name for name, line in self.values.items() if self.roles.varying.get(line.key)}
        for name, line in [*self.starts.items()]:
            if unknown := _names_in(line.formula) & totals - self.totals.keys():
                del self.starts[name]
                self.doubts.append(
                    f"{name} is given by {min(unknown)}, which itself depends on the compartments, "
                    "so it is left out. Pass it in initial=."
                )

    def add_history(self, each: Assignment) -> None:
        """Its value at 0 is the initial value, unless one is given."""
        time = self.names.of(self.system.time.key())
        self.add(self.starts, each, f"{{}}({time} < 0)")
        name, line = [*self.starts.items()][-1]
        start = name.removesuffix(f"({time} < 0)") + "(0)"
        if "before the start" not in each.statement.after and not self.roles.has_time(
            each.trees[0]
        ):
            self.starts.setdefault(start, Line(line.key, line.formulas[:1]))

    def lines(self, signed: Iterable[str]) -> Iterator[tuple[str, int | None]]:
        system = self.system
        for dimension in {x.name: x for x in system.strata.dimensions.values()}.values():
            yield dimension.line(), None
        if (time := self.names.of(system.time.key())) != "t":
            yield f"time: {spelled(time)}", None
        defined = {line.key for name, line in self.values.items() if self.is_whole(name, line)}
        defined |= self.roles.states
        names = [self.names.of(x) for x in self.meaning.used if x not in defined]
        if missing := [spelled(name) for name in names if name not in system.params]:
            yield f"parameters: {', '.join(missing)}", None
        for name in system.hints.get("names", ()):
            is_used = name in names or name in self.values
            if not is_used and isinstance(value := system.params.get(name), float | int):
                yield f"{spelled(name)} = {value}", None
        if self.order:
            yield f"order: {text_of(self.order)}", system.equations[0].at
        if signed := [*signed, *system.hints.get("signed", ())]:
            yield f"signed: {', '.join(map(spelled, dict.fromkeys(signed)))}", None
        for name, line in sorted(self.values.items(), key=lambda item: item[1].at):
            yield f"{name} = {text_of(line.formula)}", line.at
        for name, line in self.equations.items():
            left = f"d{name}/dt" if time == "t" and name.isidentifier() else f"{name}'"
            yield f"{left} = {text_of(line.formula)}", line.at
        for name, line in self.starts.items():
            yield f"{name} = {text_of(_with_totals(line.formula, self.totals))}", line.at

    def is_whole(self, name: str, line: Line) -> bool:
        """Whether a line gives all the entries of an array, or is one of those that do."""
        dimensions = self.system.strata.families.get(line.key, ())
        count = sum(other.key == line.key for other in self.values.values()) if dimensions else 1
        subscripts = name.partition("[")[2][:-1].split(",")
        is_general = all(x in self.system.strata.dimensions for x in subscripts)
        return is_general or count >= math.prod(len(x.labels) for x in dimensions)


def _names_in(formula: Expr) -> set[str]:
    return {formula.name}.union(*map(_names_in, formula.args))


def _with_totals(formula: Expr, totals: Mapping[str, Expr]) -> Expr:
    """In an initial value, N is the number that the total is said to be."""
    if formula.name or not totals:
        return totals.get(formula.name, formula)
    return Expr(formula.op, [_with_totals(arg, totals) for arg in formula.args], formula.signs)


def translate(
    source: Source,
    params: Mapping[str, Any],
    initial: list[str],
    strata: Mapping[str, Any],
    signed: Sequence[str],
) -> Translation:
    system = System(source, params, initial, strata)
    writer = Writer(system)
    writer.read()
    if _PI in writer.meaning.used and _PI not in system.names.fixed:
        # Pi is a name of the model too, so the constant is written as its digits.
        system.roles.has_own_pi = True
        system.roles.check_own_pi(writer.meaning.angles)
        writer = Writer(system)
        writer.read()
    texts, places = zip(*writer.lines(signed), strict=True)
    used = {system.names.of(key) for key in writer.meaning.used}
    idle = {*system.strata.bounds, *system.hints.get("names", ())} - used
    labels = {x.name: strata[x.name] for x in system.strata.dimensions.values() if x.is_given}
    if strata and not system.strata.dimensions:
        raise ModelError("strata= needs equations with an index, as in \\dot S_i = ...")
    return Translation("\n".join(texts) + "\n", [*places], idle, labels, writer.doubts)
