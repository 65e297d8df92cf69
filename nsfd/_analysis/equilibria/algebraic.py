"""All the real equilibria of a small rational model, by exact elimination."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from nsfd._analysis.common.ode_system import System
from nsfd._base.values import Array
from nsfd._expressions.polynomials import RECIPROCAL, Polynomial, combine, constant, exact

_MOST_COMPARTMENTS, _MOST_SOLUTIONS, _DIGITS = 8, 16, 120


def _equations(system: System) -> list[Polynomial]:
    """The right sides, with each conserved total in place of one that it makes redundant."""
    equations = list(system.exact[1])
    for weights in system.conserved:
        level = sum((weight * exact(system.start[i]) for i, weight in weights.items()), Fraction(0))
        equations[max(weights)] = combine(
            [(1, {(i,): w for i, w in weights.items()}), (-1, constant(level))]
        )
    return equations


def real_equilibria(system: System) -> Array | None:
    """None if the model is too large or not rational, or if its equilibria are not isolated.

    Each divisor d becomes an unknown w with w d = 1. A Groebner basis then gives every unknown as a
    polynomial in one, whose real roots are isolated exactly.
    """
    ring, equations = system.exact[0], _equations(system)
    atoms = ring.atoms_in(equations)
    if (
        system.active.sum() > _MOST_COMPARTMENTS
        or len(atoms) > 2
        or any(ring.atoms[v - ring.size].operation is not RECIPROCAL for v in atoms)
    ):
        return None
    for variable in atoms:
        divisor = ring.atoms[variable - ring.size].args[0]
        equations.append(
            {(*monomial, variable): value for monomial, value in divisor.items()}
            | {(): Fraction(-1)}
        )
    # A monomial that several equations share counts once, as linear algebra removes the others.
    nonlinear = {monomial for p in equations for monomial in p if len(monomial) > 1}
    bounds = [
        math.prod(map(len, nonlinear)),
        math.prod(max(map(len, p), default=1) or 1 for p in equations),
    ]
    return (
        _solve(equations, [*range(system.size), *atoms], system.size)
        if min(bounds) <= _MOST_SOLUTIONS
        else None
    )


def _solve(equations: list[Polynomial], variables: list[int], size: int) -> Array | None:
    import sympy

    symbols = {variable: sympy.Dummy() for variable in variables}
    mix = sympy.Dummy()
    polynomials: list[Any] = [
        sum(
            sympy.Rational(value) * math.prod(symbols[v] for v in monomial)
            for monomial, value in p.items()
        )
        for p in equations
        if p
    ]
    polynomials.append(mix - sum((7 * k * k + 3 * k + 1) * symbols[k] for k in range(size)))
    basis = sympy.groebner(polynomials, *symbols.values(), mix, order="grevlex", domain="QQ")
    if basis.exprs == [1]:
        return np.empty((0, size))
    if not basis.is_zero_dimensional:
        return None
    *shapes, last = basis.fglm("lex").exprs
    formulas = [symbol - shape for symbol, shape in zip(symbols.values(), shapes, strict=False)]
    if len(shapes) != len(symbols) or any(formula.free_symbols - {mix} for formula in formulas):
        return None
    polynomial = sympy.Poly(last, mix).sqf_part()
    roots = [
        low for (low, _), _ in polynomial.intervals(eps=sympy.Rational(1, 10**_DIGITS), fast=True)
    ]
    states = np.array(
        [[float(sympy.Poly(f, mix).eval(root)) for f in formulas[:size]] for root in roots]
    ).reshape(-1, size)
    return np.where(np.abs(states) < 1e-50, 0.0, states)
