"""The disease-free state as formulas in the parameters."""

import itertools
import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy

from nsfd._analysis.common.ode_system import System
from nsfd._analysis.formulas.compact import common_factor
from nsfd._analysis.formulas.effort import can_multiply_out, factored
from nsfd._analysis.formulas.setting import Setting
from nsfd._analysis.threshold.infection import generic_system
from nsfd._analysis.threshold.sympy_form import Symbolic, refusal
from nsfd._base.errors import ModelError
from nsfd._base.graphs import connected_components
from nsfd._structure.flows import OUTSIDE

LARGEST_LOOP = 8
_MOST_IN_A_DETERMINANT = 7000  # terms
Weights = dict[int, Any]  # by compartment


class SymbolicState(NamedTuple):
    """`conditions` put some parameters in terms of the others. The `values` hold only then."""

    values: dict[Any, Any]
    conditions: dict[Any, Any]


def _start(setting: Setting, initial: Sequence[Any]) -> list[Any]:
    """With the infected returned, in proportion, to where they came from."""
    system, finder = setting.system, setting.generation.disease_free
    start = list(initial)
    for index, origins in finder.origins.items():
        shares = {k: initial[k] for k in origins}
        if not system.start[origins].any():
            shares = dict.fromkeys(origins, sympy.Integer(1))
        for k, share in shares.items():
            start[k] += initial[index] * share / sum(shares.values())
    for index in (*finder.infected, *system.counters):
        start[index] = sympy.Integer(0)
    return start


def _without_factors(equation: Any, filled: list[Any]) -> Any:
    """A compartment that is not empty can be divided out, as in logistic growth."""
    terms = sympy.Add.make_args(equation)
    common = common_factor(terms).as_independent(*filled, as_Add=False)[1] if filled else 1
    return sympy.Add(*(term / common for term in terms)) if common in filled else equation


def _quadratic_roots(equations: list[Any], unknowns: list[Any]) -> list[dict[Any, Any]]:
    """Of one equation c + b x - a x² = 0 as it is written, where SymPy would multiply it out."""
    x = unknowns[0]
    coefficients = _coefficients(equations[0], [x])
    if unknowns[1:] or {*coefficients} != {1, x, x**2}:
        return []
    a, b, c = -coefficients[x**2], coefficients[x], coefficients[1]
    if sympy.sqrt(factored(b**2 + 4 * a * c)).is_rational_function():
        return []
    root = sympy.sqrt(b**2 + 4 * a * c)
    return [{x: (b + root) / (2 * a)}, {x: (b - root) / (2 * a)}]


def _terms_of_determinant(equations: list[Any], unknowns: list[Any]) -> int:
    """About the most that a loop among the unknowns gives, if the equations are linear."""
    pairs = itertools.product(range(len(unknowns)), repeat=2)
    links = [(i, j) for i, j in pairs if equations[i].has(unknowns[j])]
    return max(
        math.prod(len(sympy.Add.make_args(equations[i])) for i in loop)
        for loop in connected_components(len(unknowns), links, "strong")
    )


def _solve_block(
    symbolic: Symbolic, equations: list[Any], unknowns: list[Any], expected: np.ndarray
) -> dict[Any, Any]:
    filled = [unknown for unknown, value in zip(unknowns, expected, strict=True) if value]
    equations = [_without_factors(equation, filled) for equation in equations]
    too_involved = refusal("the equations of the disease-free state are too involved")
    if (
        len(unknowns) > LARGEST_LOOP
        or not all(map(can_multiply_out, equations))
        or _terms_of_determinant(equations, unknowns) > _MOST_IN_A_DETERMINANT
    ):
        raise too_involved
    numerators = [sympy.numer(sympy.together(equation)) for equation in equations]
    degrees = [
        sympy.Poly(p, *unknowns).total_degree() if p.is_polynomial(*unknowns) else 2
        for p in numerators
    ]
    if np.prod(np.maximum(degrees, 1)) > 4:
        raise too_involved
    try:
        solutions = _quadratic_roots(equations, unknowns) or sympy.solve(
            numerators, unknowns, dict=True, simplify=False, check=False
        )
    except NotImplementedError:
        solutions = []
    for solution in solutions:
        solved = all(
            unknown in solution and not solution[unknown].has(*unknowns) for unknown in unknowns
        )
        if solved and np.allclose(
            [symbolic.number(solution[u]) for u in unknowns],
            expected,
            rtol=1e-7,
            atol=1e-12 * expected.max(),
        ):
            return {
                unknown: factored(value) if value.is_rational_function() else value
                for unknown, value in solution.items()
            }
    raise refusal("the disease-free state has none")


def _coefficients(side: Any, states: Sequence[Any]) -> dict[Any, Any]:
    """By each term's factors in the state."""
    coefficients: dict[Any, Any] = {}
    for term in sympy.Add.make_args(sympy.expand(side)):
        coefficient, rest = term.as_independent(*states, as_Add=False)
        coefficients[rest] = coefficients.get(rest, 0) + coefficient
    return coefficients


class _Solver:
    def __init__(self, setting: Setting):
        symbolic, finder = setting.symbolic, setting.generation.disease_free
        self.symbolic, self.finder, self.state = symbolic, finder, setting.numeric.x
        self.start = _start(setting, setting.initial)
        self.no_infection = {symbolic.states[index]: sympy.Integer(0) for index in finder.infected}
        sides = symbolic.sides(symbolic.system.structure.flows)
        self.sides = {index: sides[index].xreplace(self.no_infection) for index in finder.healthy}

    def totals_of(self, system: System) -> list[Weights]:
        healthy = self.finder.healthy
        return [
            {healthy[k]: sympy.nsimplify(row[k], rational=True) for k in np.flatnonzero(row)}
            for row in self.finder.conserved(system)
        ]

    def drift(self, weights: Weights) -> list[Any]:
        """What must be 0 for the total to be constant."""
        derivative = sum(weight * self.sides[index] for index, weight in weights.items())
        coefficients = _coefficients(derivative, self.symbolic.states).values()
        return [value for value in map(sympy.cancel, coefficients) if value != 0]

    def general_totals(self) -> list[Weights]:
        """Those that are constant for all values of the parameters."""
        given = self.symbolic.system
        generic = System(given.model, time=given.time)
        generic.parameters = (
            np.random.default_rng(0).uniform(0.3, 0.7, len(given.parameters)).tolist()
        )
        totals = self.totals_of(generic)
        if not any(map(self.drift, totals)):
            return totals
        # The weights depend on the parameters.
        used = sorted({index for weights in totals for index in weights})
        columns = [_coefficients(self.sides[index], self.symbolic.states) for index in used]
        terms = dict.fromkeys(term for column in columns for term in column)
        matrix = sympy.Matrix([[column.get(term, 0) for column in columns] for term in terms])
        return [
            {index: weight for index, weight in zip(used, vector, strict=True) if weight != 0}
            for vector in matrix.nullspace(simplify=True)
        ]

    def conditions(self, totals: Sequence[Weights], in_use: Collection[Any]) -> dict[Any, Any]:
        """Those under which the totals are constant, solved for parameters not `in_use` if so they
        can be."""
        symbolic, solved = self.symbolic, dict[Any, Any]()
        for drift in (drift for weights in totals for drift in self.drift(weights)):
            if (condition := sympy.numer(sympy.together(drift.xreplace(solved))).expand()) == 0:
                continue
            unknowns = sorted(condition.free_symbols, key=lambda p: (p in in_use, p.name))
            for p in unknowns:
                derivative = condition.diff(p)
                if not derivative.has(p) and symbolic.number(derivative) != 0:
                    image = {p: factored(p - condition / derivative)}
                    solved = {name: value.xreplace(image) for name, value in solved.items()} | image
                    break
            else:
                raise refusal(f"the disease-free state exists only where {condition} = 0")
        return solved

    def solve(self, totals: Sequence[Weights], conditions: dict[Any, Any]) -> SymbolicState:
        symbolic, state, x = self.symbolic, self.state, self.symbolic.states
        equations, start = dict(self.sides), self.start
        for weights in totals:
            equations[max(weights)] = sum(w * (x[i] - start[i]) for i, w in weights.items())
        equations = {index: side.xreplace(conditions) for index, side in equations.items()}
        # Compartments that only drain are empty for all values, which often parts the rest.
        drained = {index for index in equations if state[index] == 0}
        while True:
            zeros = {x[index]: sympy.Integer(0) for index in drained}
            if not (fed := {i for i in drained if equations[i].xreplace(zeros) != 0}):
                break
            drained -= fed
        solution = self.no_infection | zeros
        equations = {i: side.xreplace(zeros) for i, side in equations.items() if i not in drained}
        links = [(i, j) for i in equations for j in equations if equations[i].has(x[j])]
        for group in connected_components(len(x), links):
            if group[0] in equations:
                solution |= _solve_block(
                    symbolic, [equations[i] for i in group], [x[i] for i in group], state[group]
                )
        return SymbolicState(solution, conditions)


def absent_populations(setting: Setting) -> str:
    """The compartments that are empty at the disease-free state, though at other values they could
    breed and fill it."""
    system, healthy = generic_system(setting.system), setting.generation.disease_free.healthy
    empty = system.mask(k for k in healthy if not setting.numeric.x[k]) & system.active
    breeds = system.running(system.mask(healthy)) & (system.sources == OUTSIDE)
    breeds &= ~system.running(system.mask(healthy) & ~empty)
    return system.listed(dict.fromkeys(k for k in system.targets[breeds].tolist() if empty[k]))


def disease_free_state(setting: Setting, in_use: Collection[Any]) -> SymbolicState:
    """The formulas that give the numerical state at the setting's values. They need conditions only
    if a total is constant by a coincidence of those values, as when births equal deaths."""
    states = setting.symbolic.states
    if setting.given_state:
        return SymbolicState(
            dict(zip(states, _start(setting, setting.given_state), strict=True)), {}
        )
    solver = _Solver(setting)
    general, present = solver.general_totals(), solver.totals_of(setting.system)
    try:
        return solver.solve(general, {})
    except ModelError:
        if len(present) <= len(general):
            # A general formula may divide by a parameter that is 0.
            symbols = setting.symbolic.values.items()
            zeros = {p: sympy.S.Zero for p, value in symbols if value.is_zero}
            if not zeros:
                raise
            return solver.solve(general, zeros)
    return solver.solve(present, solver.conditions(present, in_use))
