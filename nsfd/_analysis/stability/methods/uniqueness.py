"""Whether a field has only one positive equilibrium."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import cast

import sympy

from nsfd._analysis.common.findings import Finding
from nsfd._analysis.stability.exact.chart import Chart
from nsfd._analysis.stability.exact.domain import Domain, Formula, Symbol
from nsfd._analysis.stability.exact.field import Field, text_of_formula
from nsfd._analysis.stability.methods.proof import step

_MOST_SOLUTIONS = 32


def _scaled(x: Symbol, side: Formula, variables: Sequence[Symbol]) -> list[Formula]:
    return [side / x, side, *(side / y for y in variables if y != x)]


def _by_signs(sides: Mapping[Symbol, Formula], domain: Domain) -> str | None:
    """In the plane: if each entry of a Jacobian has one sign, and the determinant's two products
    cannot cancel, then no average of it along a segment is singular, so the map is one to one."""
    (x, f), (y, g) = sides.items()
    rows = [_scaled(x, f, [x, y]), _scaled(y, g, [x, y])]
    rows = [[*rows[0], f + g], [*rows[1], f + g]]
    # The derivatives are by x and y, or by one of them at a constant x + y and by that sum.
    for directions in (((1, 0), (0, 1)), ((-1, 1), (1, 0)), ((1, -1), (0, 1))):
        for pair in itertools.product(*rows):
            signs = [
                domain.sign(a * h.diff(x) + b * h.diff(y)) for h in pair for a, b in directions
            ]
            if None not in signs:
                a, b, c, d = cast(list[int], signs)
                if a * d != b * c:
                    first, second = map(text_of_formula, pair)
                    return (
                        f"At an equilibrium, {first} and {second} are both 0. Their partial "
                        "derivatives never change sign, and those signs keep their Jacobian "
                        "non-singular, so there is at most one state at which both are 0."
                    )
    return None


def _by_elimination(chart: Chart, field: Field) -> str | None:
    """Count the real roots at which no compartment and no divisor is zero."""
    variables = list(chart.core)
    if field.is_general or not all(f.is_rational_function(*variables) for f in chart.core.values()):
        return None
    parts = [sympy.fraction(sympy.cancel(side)) for side in chart.core.values()]
    if math.prod(sympy.Poly(top, *variables).total_degree() for top, _ in parts) > _MOST_SOLUTIONS:
        return None
    inverse, mix = sympy.Dummy(), sympy.Dummy()
    nonzero = sympy.Mul(*variables, *{bottom for _, bottom in parts})
    form = sum((7 * k * k + 3 * k + 1) * x for k, x in enumerate(variables))
    equations = [*(top for top, _ in parts), inverse * nonzero - 1, mix - form]
    basis = sympy.groebner(equations, inverse, *variables, mix, order="grevlex", domain="QQ")
    if not basis.is_zero_dimensional:
        return None
    _, *shapes, last = basis.fglm("lex").exprs
    state = {x: x - shape for x, shape in zip(variables, shapes, strict=False)}
    if len(shapes) != len(variables) or any(f.free_symbols - {mix} for f in state.values()):
        return None
    others = (
        simplex.level - sum(w * x for x, w in simplex.weights.items() if x in state)
        for simplex in field.domain.simplices
    )
    tests = [sympy.Poly(f.xreplace(state), mix) for f in (*variables, *others)]
    roots = sympy.Poly(last, mix).sqf_part().intervals(eps=sympy.Rational(1, 10**60), fast=True)
    outside = [
        any(test.eval(low) < 0 and not test.count_roots(low, high) for test in tests)
        for (low, high), _ in roots
    ]
    if outside.count(False) != 1:
        return None
    return (
        "Exact elimination gives every real solution of the equilibrium equations, and only this "
        "one lies among the positive states in question."
    )


def uniqueness(chart: Chart, field: Field) -> Finding | None:
    reason = _by_signs(chart.core, field.domain) if len(chart.core) == 2 else None
    reason = reason or _by_elimination(chart, field)
    return step("uniqueness", "There is no other positive equilibrium.", reason) if reason else None
