"""The endemic states as the roots of one polynomial."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import sympy

from nsfd._analysis.formulas.compact import Compact, common_factor
from nsfd._analysis.formulas.disease_free import absent_populations
from nsfd._analysis.formulas.effort import cancelled
from nsfd._analysis.formulas.elimination import Reduced, Step, reduce_to_one
from nsfd._analysis.formulas.reproduction import Reproduction
from nsfd._analysis.formulas.setting import Setting
from nsfd._analysis.formulas.trial import total_named, unused_name
from nsfd._analysis.threshold.infection import generic_system
from nsfd._base.errors import ModelError
from nsfd._structure.flows import OUTSIDE

_MOST_COMPARTMENTS = 24


class EndemicForm(NamedTuple):
    """`coefficients` run from the highest power down. `force` is what the root stands for, if it
    is no compartment. `steps` give each compartment from the root and the ones before it.

    If `power` is not 0, the last coefficient is still to be multiplied by 1 - R0^power.
    """

    root: Any
    force: Any
    coefficients: list[Any]
    steps: list[Step]
    state: dict[str, Any]
    power: int


def _filled(setting: Setting) -> list[int]:
    """The compartments that are not empty at an endemic state."""
    system, generation = generic_system(setting.system), setting.generation
    hosts = {flow.source for flow in generation.new} - {OUTSIDE}
    cases = {flow.target for flow in generation.new}
    filled = system.closure(system.mask(hosts | cases)) & system.active
    running = system.running(system.active)
    if optional := [k for k in system.targets[running] if k != OUTSIDE and not filled[k]]:
        raise ModelError(
            f"{system.listed(dict.fromkeys(optional))} may be there or not, so the endemic states "
            "are not the roots of one polynomial."
        )
    return [*np.flatnonzero(filled).tolist()]


class _Equations:
    """Those of a steady state, with a name or a value for each total that allows it."""

    def __init__(self, setting: Setting):
        self.setting, system = setting, setting.system
        self.filled = _filled(setting)
        if len(self.filled) > _MOST_COMPARTMENTS:
            raise ModelError(f"it is derived for up to {_MOST_COMPARTMENTS} compartments.")
        self.known = {x: sympy.S.Zero for k, x in enumerate(setting.states) if k not in self.filled}
        self.flows = [
            (flow.source, flow.target, setting.amount(flow)) for flow in system.structure.flows
        ]
        self.totals: dict[Any, Any] = {}  # sums of compartments, and what stands for each
        self.extra: dict[Any, Any] = {}  # equations that add to the model's, or replace one
        for weights in system.conserved:
            if {*weights} & {*self.filled}:
                self._conserve({k: sympy.Rational(w) for k, w in weights.items()})
        sums = set[Any]().union(*(amount.atoms(sympy.Add) for *_, amount in self.flows))
        for total in sorted(sums - {*self.totals}, key=sympy.default_sort_key):
            if {*total.args} <= {*setting.states}:
                self._name(total)

    def _conserve(self, weights: dict[int, Any]) -> None:
        setting = self.setting
        if setting.derivative(weights) != {}:
            return  # its weights depend on the values
        total, size = setting.total(weights), setting.initial_total(weights)
        free = [k for k in weights if setting.states[k] not in self.extra]
        first = max(free, key=lambda k: (setting.numeric.x[k] > 0, -k))
        self.totals[total], self.extra[setting.states[first]] = size, size - total

    def _name(self, total: Any) -> None:
        """If it has an equation of its own, as N' = Λ - μN is."""
        setting, members = self.setting, [self.setting.states.index(x) for x in total.args]
        derivative = setting.derivative(dict.fromkeys(members, 1))
        name = total_named(setting.system, {*members}) or "N"
        symbol, (first, *others) = sympy.Dummy(name), total.args
        side = sympy.Add(*(rest * each for rest, each in (derivative or {}).items()))
        side = side.xreplace({first: symbol - sympy.Add(*others)})
        if (terms := setting.compact.by_state(side, [*setting.states, symbol])) and not any(
            rest.has(*others) for rest in terms
        ):
            self.totals[total] = symbol
            self.extra[symbol] = sympy.Add(*(rest * each for rest, each in terms.items()))

    def _settled(self, formula: Any) -> Any:
        return formula.xreplace(self.totals).xreplace(self.known)

    def amounts(self) -> dict[tuple[int, int], Any]:
        """By source and target."""
        amounts: dict[tuple[int, int], Any] = {}
        for source, target, amount in self.flows:
            amounts[source, target] = amounts.get((source, target), 0) + amount
        return amounts

    def of(self, amounts: dict[tuple[int, int], Any]) -> dict[Any, Any]:
        sides = [sympy.S.Zero] * (len(self.setting.states) + 1)
        for (source, target), amount in amounts.items():
            sides[source] -= amount
            sides[target] += amount
        equations = {self.setting.states[k]: self._settled(sides[k]) for k in self.filled}
        return equations | {x: each.xreplace(self.known) for x, each in self.extra.items()}

    def with_force(self, force: Any, root: Any) -> dict[Any, Any]:
        """Each rate per head that is a multiple of the force is written with the root."""
        states, amounts = self.setting.states, self.amounts()
        for (source, target), amount in amounts.items():
            if source != OUTSIDE and amount.free_symbols >= force.free_symbols & {*states}:
                rate = sympy.Add(*(term / states[source] for term in sympy.Add.make_args(amount)))
                constant, varying = rate.as_independent(*states, as_Add=True)
                if not (share := cancelled(varying / force)).has(*states):
                    rate = constant + self.setting.compact(share) * root
                    amounts[source, target] = rate * states[source]
        return self.of(amounts) | {root: root - self._settled(force)}

    def with_balance(self) -> dict[Any, Any]:
        """Each host's equation has those of its infections added, so that the incidence cancels."""
        equations, states = self.of(self.amounts()), self.setting.states
        for source, target in {flow[:2] for flow in self.setting.generation.new}:
            if source != OUTSIDE and states[source] in equations.keys() - self.extra.keys():
                equations[states[source]] += equations[states[target]]
        return equations


def _forces(setting: Setting) -> Iterator[tuple[Any, Any]]:
    """A symbol and a formula for the force of infection on each host."""
    structure, compact = setting.system.structure, setting.compact
    hosts = dict.fromkeys(flow.source for flow in setting.generation.new if flow.source != OUTSIDE)
    for host in sorted(hosts, key=lambda k: (setting.numeric.x[k] == 0, k))[:2]:
        flows = (flow for flow in setting.generation.new if flow.source == host)
        force = compact(sympy.Add(*(setting.amount(flow) / setting.states[host] for flow in flows)))
        if not force.is_rational_function(*setting.states):
            continue
        for name, node in structure.symbols.items():
            if node.op == "definition" and node.has_state:
                body = setting.plain(setting.symbolic(node))
                if body.free_symbols == force.free_symbols and cancelled(body - force) == 0:
                    yield sympy.Symbol(name), body
                    break
        else:
            yield sympy.Symbol(unused_name(structure.symbols, "lambda", "lambda_F")), force


def _state_of(reduced: Reduced) -> dict[Any, Any]:
    values: dict[Any, Any] = {}
    for x, value in reduced.steps[::-1]:
        values[x] = value.xreplace(values)
    return values


def _has_only_true_roots(reduced: Reduced, root: Any, compact: Compact) -> bool:
    """Whether each positive one gives a positive state, at the given values."""
    numbers = [compact.number(sympy.Add(*terms)) for terms in reduced.terms[::-1]]
    return bool(np.isfinite(numbers).all()) and all(
        compact.number(value.xreplace({root: sympy.Float(x.real)})) > 0
        for x in np.roots(numbers)
        if x.real > 0 and not x.imag
        for value in _state_of(reduced).values()
    )


def _attempts(setting: Setting) -> Iterator[tuple[Any, Any, Reduced | None]]:
    """A root, the force that it stands for, and the outcome."""
    equations, compact = _Equations(setting), setting.compact
    for root, force in _forces(setting):
        yield root, force, reduce_to_one(equations.with_force(force, root), root, compact, True)
    infected = [setting.states[k] for k in setting.generation.infected if k in equations.filled]
    roots = sorted(infected, key=lambda x: not x.name.startswith("I"))[:2]
    for root in roots:
        yield root, None, reduce_to_one(equations.of(equations.amounts()), root, compact, True)
    for root in roots:
        reduced = reduce_to_one(equations.with_balance(), root, compact, False)
        if reduced and _has_only_true_roots(reduced, root, compact):
            yield root, None, reduced


def _threshold(found: Reproduction, terms: list[Any]) -> tuple[Any, int] | None:
    """The factor c is the part of the constant term that has no transmission in it."""
    setting, rng = found.setting, np.random.default_rng(0)
    values = setting.compact.values
    points = [{p: (x or 0.1) * rng.uniform(0.9, 1) for p, x in values.items()} for _ in range(3)]
    common, constant = common_factor(terms), sympy.Add(*terms)
    parts = [[term for term in terms if sign * term.as_coeff_Mul()[0] > 0] for sign in (1, -1)]
    for name in sorted(found.f.free_symbols - found.v.free_symbols, key=str):
        parts.append([term for term in terms if not (term / common).has(name)])
    numbers = [complex(constant.xreplace(point)) for point in points]
    r0 = np.array([complex(setting.finished(found.r0).xreplace(point)) for point in points])
    for part in dict.fromkeys(sympy.Add(*each) for each in parts if each):
        factors = np.array([complex(part.xreplace(point)) for point in points])
        for power in (1, 2):
            if np.allclose(numbers, factors * (1 - r0**power), rtol=1e-10, atol=0):
                return part, power
    return None


def endemic_form(found: Reproduction) -> EndemicForm:
    setting, compact = found.setting, found.setting.compact
    if absent := absent_populations(setting):
        raise ModelError(f"at these values {absent} cannot persist, even without infection.")
    if len(found.cycles) > 1:
        raise ModelError(
            "several strains or groups can each spread alone, so the endemic states are not the "
            "roots of one polynomial."
        )
    if not found.routes and found.k.trace() != 0:
        raise ModelError(
            "each group has its own force of infection, so the endemic states are not the "
            "positive roots of one polynomial."
        )
    attempt = next((each for each in _attempts(setting) if each[2]), None)
    if not attempt or not (reduced := attempt[2]):
        raise ModelError("the equations of a steady state could not be reduced to one polynomial.")
    root, force, _ = attempt
    if len(reduced.terms) < 2:
        raise ModelError("the equations have no solution in which infection persists.")
    sign = int(math.copysign(1, compact.number(sympy.Add(*reduced.terms[-1]))))
    terms = [[sign * term for term in each] for each in reduced.terms]
    threshold = _threshold(found, terms[0])
    coefficients = [compact.difference(each) for each in terms[:0:-1]]
    coefficients.append(compact(threshold[0]) if threshold else compact.difference(terms[0]))
    scale = common_factor(each for each in coefficients if each != 0)
    if compact.number(scale) > 0:
        coefficients = [each / scale for each in coefficients]
    values = _state_of(reduced)
    totals = {x: value for x, value in values.items() if x not in setting.states}
    state = {x: values.get(x, x if x == root else sympy.S.Zero) for x in setting.states}
    return EndemicForm(
        root,
        force,
        coefficients,
        [Step(x, value.xreplace(totals)) for x, value in reduced.steps[::-1] if x not in totals],
        {x.name: value for k, (x, value) in enumerate(state.items()) if setting.system.active[k]},
        threshold[1] if threshold else 0,
    )
