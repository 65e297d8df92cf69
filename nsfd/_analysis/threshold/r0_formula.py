"""R0 as a formula."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from nsfd._analysis.common.ode_system import System
from nsfd._analysis.threshold.generation import Generation
from nsfd._analysis.threshold.reproduction import generation_of, linearise
from nsfd._analysis.threshold.symbolic_state import LARGEST_LOOP, SymbolicState, disease_free_state
from nsfd._analysis.threshold.sympy_form import Symbolic, refusal
from nsfd._base.errors import warn, warn_of
from nsfd._compile.bound import BoundModel
from nsfd._structure.flows import Flow

_MOST_COMPARTMENTS = 60


def _block_radius(block: Any) -> Any:
    """The Perron root of an irreducible matrix whose eigenvalues come from at most a square
    root."""
    if block.rows == 1:
        return block[0, 0]
    if block.rows > LARGEST_LOOP:
        raise refusal(f"infection cycles through {block.rows} kinds of case")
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
    raise refusal(f"it is a root of a polynomial of degree {max(terms)}")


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


def _jacobian(symbolic: Symbolic, generation: Generation, flows: Sequence[Flow]) -> Any:
    sides, z = symbolic.sides(flows), [symbolic.states[index] for index in generation.infected]
    jacobian = sympy.Matrix([sides[index] for index in generation.infected]).jacobian(z)
    return jacobian.xreplace(dict.fromkeys(z, sympy.Integer(0)))


def _conditions_that_matter(
    symbolic: Symbolic, found: SymbolicState, jacobian: Any
) -> dict[Any, Any]:
    """None, if the Jacobian depends only on which compartments are empty, as with S/N."""
    if not found.conditions:
        return {}
    empty = {name: value for name, value in found.values.items() if value == 0}
    depends = any(sympy.cancel(entry).has(*symbolic.states) for entry in jacobian.xreplace(empty))
    return found.conditions if depends else {}


def derive_r0(
    model: BoundModel,
    params: Mapping[str, float] | None,
    new_infections: Iterable[str] | None,
    t: float | None,
) -> Any:
    system = System(model, params, 0.0 if t is None else t)
    if system.active.sum() > _MOST_COMPARTMENTS:
        raise refusal(f"formulas are derived for up to {_MOST_COMPARTMENTS} compartments")
    generation = generation_of(system, new_infections)
    numeric = linearise(system, generation, is_time_given=t is not None)
    symbolic = Symbolic(system)
    f, v = (
        _jacobian(symbolic, generation, generation.new),
        -_jacobian(symbolic, generation, generation.others),
    )
    if max(map(len, v.strongly_connected_components())) > LARGEST_LOOP:
        raise refusal("too many infected compartments lead to each other")
    found = disease_free_state(
        symbolic, generation.disease_free, numeric.x, f.free_symbols | v.free_symbols
    )
    state, conditions = found.values, _conditions_that_matter(symbolic, found, f.col_join(v))
    # Rational states go in now, so that N cancels; roots wait, as they would slow the algebra.
    rational = {name: value for name, value in state.items() if value.is_rational_function()}
    f, v = (matrix.xreplace(rational).xreplace(conditions) for matrix in (f, v))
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
        raise refusal("the rates have no formula for their derivative at the disease-free state")
    warn_of(numeric._doubts)
    if conditions:
        stated = " and ".join(f"{name} = {value}" for name, value in conditions.items())
        warn(
            f"this formula for R0 holds only while {stated}, as at the given values: the "
            "disease-free state depends on that. Write the model so that it is always so."
        )
    return formula.xreplace({symbol: sympy.Symbol(symbol.name) for symbol in symbolic.parameters})
