"""R0 as a formula."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from .._algebra.expression import COMPARISONS, TABLES, Expr, fold, table_parts
from .._algebra.flows import OUTSIDE, Flow
from .._errors import ModelError
from .._language.expansions import expanded, is_derived
from .._model import Model
from .generation import Generation
from .reproduction import generation_of, linearise
from .system import System, groups_of

_MOST_COMPARTMENTS, _MOST_NODES, _LARGEST_LOOP = 60, 20_000, 8
_FUNCTIONS = {"abs": sympy.Abs, "min": sympy.Min, "max": sympy.Max, "power": sympy.Pow}
_FUNCTIONS["factorial"] = lambda x: sympy.factorial(sympy.floor(x))


def _refusal(cause: str) -> ModelError:
    return ModelError(
        f"R0 has no closed form that nsfd can find: {cause}. Use nsfd.r0 for its value."
    )


def _indicator(condition: Any) -> Any:
    return sympy.Piecewise((1, condition), (0, True))


def _table(op: str, args: Sequence[Any]) -> Any:
    x, knots, values = table_parts(args)
    pieces = [(values[0], x < knots[0])]
    for k in range(1, len(knots)):
        slope = (values[k] - values[k - 1]) / (knots[k] - knots[k - 1]) if op == "interp" else 0
        pieces.append((values[k - 1] + slope * (x - knots[k - 1]), x < knots[k]))
    return sympy.Piecewise(*pieces, (values[-1], True))


class _Symbolic:
    def __init__(self, system: System):
        self.system = system
        self.parameters = [sympy.Symbol(name, positive=True) for name in system.model.params]
        self.states = [sympy.Dummy(name, real=True) for name in system.model.compartments]
        self.values = dict(zip(self.parameters, map(sympy.Float, system.parameters), strict=True))
        self._memo: dict[Expr, Any] = {}
        self._sizes: dict[Expr, int] = {}

    def __call__(self, root: Expr) -> Any:
        if fold(root, lambda _, sizes: 1 + sum(sizes), self._sizes) > _MOST_NODES:
            raise _refusal("a rate is too long once its definitions are written out")
        return fold(root, self._node, self._memo)

    def _node(self, node: Expr, args: list[Any]) -> Any:
        op = node.op
        if op in ("parameter", "state"):
            return (self.parameters if op == "parameter" else self.states)[node.index]
        if op in ("number", "time"):
            return (
                sympy.pi
                if node.name in ("pi", "π")
                else sympy.Rational(repr(self.system.time if node.value is None else node.value))
            )
        if op in ("sum", "definition"):
            return sympy.Add(
                *(sign * arg for sign, arg in zip(node.signs or (1,), args, strict=True))
            )
        if is_derived(node):
            return self(expanded(node))
        if op == "product":
            return sympy.Mul(*(arg**sign for sign, arg in zip(node.signs, args, strict=True)))
        if op in COMPARISONS:
            return _indicator(sympy.Rel(*args, op))
        if op in ("and", "or", "not"):
            return _indicator(getattr(sympy, op.title())(*(sympy.Ne(arg, 0) for arg in args)))
        if op == "if":
            return sympy.Piecewise((args[1], sympy.Ne(args[0], 0)), (args[2], True))
        return (
            _table(op, args) if op in TABLES else (_FUNCTIONS.get(op) or getattr(sympy, op))(*args)
        )

    def sides(self, flows: Iterable[Flow]) -> list[Any]:
        sides = [sympy.Integer(0)] * (len(self.states) + 1)
        for flow in flows:
            sides[flow.target] += self(flow.amount)
            sides[flow.source] -= self(flow.amount)
        return sides[:OUTSIDE]

    def number(self, formula: Any) -> complex:
        return complex(formula.xreplace(self.values))


def _start(symbolic: _Symbolic, generation: Generation) -> list[Any]:
    model = symbolic.system.model
    given = model._columns[len(model.params) :]
    initial = [
        symbolic(formula) if np.isnan(value) else sympy.Rational(repr(value))
        for formula, value in zip(model._initial_formulas(), given, strict=True)
    ]
    start = list(initial)
    for index, origins in generation.disease_free.origins.items():
        origins = [k for k in origins if initial[k] != 0] or origins[:1]
        for k in origins:
            start[k] += initial[index] * (
                initial[k] / sum(initial[j] for j in origins) if origins[1:] else 1
            )
        start[index] = sympy.Integer(0)
    return start


def _solve_block(
    symbolic: _Symbolic, equations: list[Any], unknowns: list[Any], expected: np.ndarray
) -> dict[Any, Any]:
    numerators = [sympy.numer(sympy.together(equation)) for equation in equations]
    degrees = [
        sympy.Poly(p, *unknowns).total_degree() if p.is_polynomial(*unknowns) else 2
        for p in numerators
    ]
    if np.prod(np.maximum(degrees, 1)) > 4 or len(unknowns) > _LARGEST_LOOP:
        raise _refusal("the equations of the disease-free state are too involved")
    try:
        solutions = sympy.solve(numerators, unknowns, dict=True, simplify=False, check=False)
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
                unknown: sympy.factor(value) if value.is_rational_function() else value
                for unknown, value in solution.items()
            }
    raise _refusal("the disease-free state has none")


def _disease_free(symbolic: _Symbolic, generation: Generation, state: np.ndarray) -> dict[Any, Any]:
    system, healthy, x = symbolic.system, generation.disease_free.healthy, symbolic.states
    solution = {x[index]: sympy.Integer(0) for index in generation.infected}
    sides = [side.xreplace(solution) for side in symbolic.sides(system.structure.flows)]
    equations = {index: sides[index] for index in healthy}
    start = _start(symbolic, generation)
    for weights in generation.disease_free.conserved(system):
        used = {
            healthy[k]: sympy.nsimplify(weights[k], rational=True) for k in np.flatnonzero(weights)
        }
        equations[max(used)] = sum(
            weight * (x[index] - start[index]) for index, weight in used.items()
        )
    # A compartment that only drains is empty for all values, which often parts the rest.
    while drained := [
        i for i in equations if state[i] == 0 and equations[i].xreplace({x[i]: 0}) == 0
    ]:
        solution |= {x[index]: sympy.Integer(0) for index in drained}
        equations = {
            i: side.xreplace(solution) for i, side in equations.items() if i not in drained
        }
    links = [(i, j) for i in equations for j in equations if equations[i].has(x[j])]
    for group in groups_of(system.size, links):
        if group[0] in equations:
            solution |= _solve_block(
                symbolic, [equations[i] for i in group], [x[i] for i in group], state[group]
            )
    return solution


def _block_radius(block: Any) -> Any:
    """The Perron root of an irreducible matrix whose eigenvalues come from at most a square
    root."""
    if block.rows == 1:
        return block[0, 0]
    if block.rows > _LARGEST_LOOP:
        raise _refusal(f"infection cycles through {block.rows} kinds of case")
    if _has_rank_one(block):
        return block.trace()
    # With plain symbols for the entries the polynomial is cheap, and stays factored.
    names = {entry: sympy.Dummy(positive=True) for entry in block if entry != 0}
    back = {name: entry for entry, name in names.items()}
    coefficients = block.applyfunc(lambda entry: names.get(entry, 0)).charpoly().all_coeffs()
    terms = {power: -c.xreplace(back) for power, c in enumerate(coefficients) if power and c != 0}
    period = min(terms)
    if set(terms) == {period}:
        return terms[period] ** sympy.Rational(1, period)
    if set(terms) == {period, 2 * period}:
        a, b = terms[period], terms[2 * period]
        return ((a + sympy.sqrt(a**2 + 4 * b)) / 2) ** sympy.Rational(1, period)
    raise _refusal(f"it is a root of a polynomial of degree {max(terms)}")


def _has_rank_one(block: Any) -> bool:
    rng = np.random.default_rng(0)
    point = {
        symbol: sympy.Rational(int(rng.integers(1, 10**6)), 10**6 + 3)
        for symbol in sorted(block.free_symbols, key=str)
    }
    values = block.xreplace(point).evalf(50)
    minors = [
        values[0, 0] * values[i, j] / (values[i, 0] * values[0, j])
        for i in range(block.rows)
        for j in range(block.rows)
    ]
    return all(minor.is_number and minor.is_finite and abs(minor - 1) < 1e-30 for minor in minors)


def _slopes(symbolic: _Symbolic, generation: Generation, flows: Sequence[Flow]) -> Any:
    sides, z = symbolic.sides(flows), [symbolic.states[index] for index in generation.infected]
    slopes = sympy.Matrix([sides[index] for index in generation.infected]).jacobian(z)
    return slopes.xreplace(dict.fromkeys(z, sympy.Integer(0)))


def r0_formula(
    model: Model,
    params: Mapping[str, float] | None = None,
    *,
    new_infections: Iterable[str] | None = None,
    t: float = 0.0,
) -> Any:
    """R0 as a SymPy expression, in plain symbols that are named after the parameters.

    Where the disease-free equations have several solutions, it is the one that holds at the
    model's values. The formula is checked against `r0` there.
    """
    system = System(model, params, t)
    if system.size > _MOST_COMPARTMENTS:
        raise _refusal(f"formulas are derived for up to {_MOST_COMPARTMENTS} compartments")
    generation = generation_of(system, new_infections)
    numeric = linearise(system, generation)
    symbolic = _Symbolic(system)
    f, v = (
        _slopes(symbolic, generation, generation.new),
        -_slopes(symbolic, generation, generation.others),
    )
    if max(map(len, v.strongly_connected_components())) > _LARGEST_LOOP:
        raise _refusal("too many infected compartments lead to each other")
    state = _disease_free(symbolic, generation, numeric.x)
    # Rational states go in now, so that N cancels; roots wait, as they would slow the algebra.
    rational = {name: value for name, value in state.items() if value.is_rational_function()}
    f, v = f.xreplace(rational), v.xreplace(rational)
    starts = [row for row in range(f.rows) if any(f[row, :])]
    small = (
        f[starts, :] * v.LUsolve(sympy.eye(v.rows)[:, starts], iszerofunc=lambda entry: entry == 0)
        if starts
        else sympy.zeros(1)
    )
    small = small.applyfunc(
        lambda entry: sympy.factor(entry) if sympy.count_ops(entry) < 150 else entry
    )
    radii = [
        _block_radius(small[block, block]).xreplace(state)
        for block in small.strongly_connected_components()
    ]
    radii = [radius for radius in radii if radius != 0] or [sympy.Integer(0)]
    formula = sympy.Max(*radii, evaluate=False) if radii[1:] else radii[0]
    if formula.has(sympy.nan, sympy.zoo) or not np.isclose(
        symbolic.number(formula), numeric.r0, rtol=1e-7
    ):
        raise _refusal("the rates have no formula for their slope at the disease-free state")
    return formula.xreplace({symbol: sympy.Symbol(symbol.name) for symbol in symbolic.parameters})
