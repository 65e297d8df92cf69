"""The absorbing ball of the one-stage theta method: Theorem 15 of Anguelov et al. (2020).

Its hypothesis, <g(x), x> <= α - β|x|^2 at every real x, is proved by bounding each homogeneous
part of <g(x), x> by a power of r = |x|. It must be a polynomial in x, r and 1/r.
"""

import math
from fractions import Fraction
from functools import partial

import numpy as np
import sympy

from nsfd._analysis.common.findings import Finding
from nsfd._analysis.discrete.discretisation import Discrete
from nsfd._analysis.regions.polytope import above, total_of
from nsfd._analysis.stability.exact.domain import rational
from nsfd._analysis.stability.exact.matrices import as_sum_of_squares
from nsfd._expressions.polynomials import RECIPROCAL, Polynomial, Ring, combine, degree, multiply

_SLACK, _MOST_COMPARTMENTS = 1e-9, 30


def _quadratic_bound(part: Polynomial, variables: list[int]) -> Fraction | None:
    """Just above the largest eigenvalue."""
    form = sympy.zeros(len(variables))
    for (i, j), value in part.items():
        form[variables.index(i), variables.index(j)] = rational(value)
    values = np.linalg.eigvalsh(np.array((form + form.T).tolist(), dtype=float) / 2)
    bound = Fraction(values[-1] + _SLACK * np.abs(values).max())
    return bound if as_sum_of_squares(rational(bound) * sympy.eye(len(variables)) - form) else None


def _even_bound(part: Polynomial, variables: list[int], power: int) -> Fraction:
    """A mixed term is a negative square, or else at most a mean of pure powers."""
    pure, squares = dict.fromkeys(variables, Fraction(0)), {}
    for monomial, value in part.items():
        if len(set(monomial)) == 1:
            pure[monomial[0]] += value
        elif value < 0 and monomial[::2] == monomial[1::2]:
            squares[monomial] = value
        else:
            for index in monomial:
                pure[index] += abs(value) / power
    if (largest := max(pure.values())) >= 0:
        return largest
    bound: Fraction = largest / len(variables) ** (power // 2 - 1)
    if power == 4:
        pairs = [(i, i, j, j) for i in variables for j in variables if i < j]
        bound = min(bound, max([largest, *(squares.get(m, Fraction(0)) / 2 for m in pairs)]))
    return bound


def _radial_bound(p: Polynomial, variables: list[int]) -> list[Fraction] | None:
    """The k with p(x) <= Σ k[d] r^d."""
    bounds = []
    for power in range(max(degree(p), 2) + 1):
        part = {monomial: value for monomial, value in p.items() if len(monomial) == power}
        if power % 2 or not part:
            bounds.append(sum(map(abs, part.values()), Fraction(0)))
        elif power > 2:
            bounds.append(_even_bound(part, variables, power))
        elif (bound := _quadratic_bound(part, variables)) is None:
            return None
        else:
            bounds.append(bound)
    return bounds


def _bound_with_norms(p: Polynomial, ring: Ring, variables: list[int]) -> list[Fraction] | None:
    """The same, where p may have r and 1/r among its atoms."""
    powers: dict[int, int] = {}
    for atom in ring.atoms_in([p]):
        operation, args = ring.atoms[atom - ring.size]
        if operation.op == "sqrt" and args[0] == {(i, i): 1 for i in variables}:
            powers[atom] = 1
        elif operation is RECIPROCAL and any(
            args[0] == {(v,): 1} and k == 1 for v, k in powers.items()
        ):
            powers[atom] = -1
    parts: dict[int, Polynomial] = {}
    for monomial, value in p.items():
        rest = tuple(v for v in monomial if v not in powers)
        if not set(rest) <= set(variables):
            return None
        shift = sum(powers.get(v, 0) for v in monomial)
        parts[shift] = combine([(1, parts.get(shift, {})), (value, {rest: Fraction(1)})])
    total: dict[int, Fraction] = {}
    for shift, part in parts.items():
        if (bounds := _radial_bound(part, variables)) is None:
            return None
        for power, value in enumerate(bounds, start=shift):
            total[power] = total.get(power, Fraction(0)) + value
    used = [power for power, value in total.items() if value]
    if not used or min(used) < 0:
        return None
    return [total.get(power, Fraction(0)) for power in range(max(2, *used) + 1)]


def _constants(bounds: list[Fraction]) -> tuple[float, float] | None:
    """α and β, with α/β small. Floats propose them, and a count of real roots checks them."""
    if bounds[2] < 0 and max(bounds) <= 0:
        return 0.0, -above(bounds[2])
    if bounds[-1] >= 0:
        return None
    radial = np.polynomial.Polynomial([float(value) for value in bounds])
    if (radius := float(radial.trim().roots().real.max())) <= 0:
        return None
    # At its last root, the tangent as a function of r^2.
    beta = float(-radial.deriv()(radius) / (2 * radius))
    lifted = radial + np.polynomial.Polynomial([0, 0, beta])
    peaks = lifted(np.append(np.abs(lifted.deriv().roots()), radius))
    alpha = float(peaks.max()) * (1 + _SLACK)
    if not (0 < alpha < math.inf and 0 < beta < math.inf):
        return None
    r = sympy.Dummy()
    room = rational(alpha) - rational(beta) * r**2
    room -= sum(rational(value) * r**power for power, value in enumerate(bounds))
    return None if sympy.Poly(room, r).count_roots(0) else (alpha, beta)


def dissipativity(case: Discrete) -> Finding:
    system, theta = case.system, case.method.options.theta
    aside = ", apart from the compartments that only count" * bool(system.counters)
    finding = partial(
        Finding, "dissipativity", f"Every run enters one ball and stays in it{aside}."
    )
    if theta <= 0.5:
        return finding(
            "inconclusive",
            "No proof was found, because Theorem 15 of Anguelov et al. (2020) needs θ > 1/2.",
        )
    variables = np.flatnonzero(system.active).tolist()
    product = combine((1, multiply(total_of([i]), system.exact[1][i])) for i in variables)
    bounds = None
    if not system.structure.pulses and 0 < len(variables) <= _MOST_COMPARTMENTS:
        bounds = _bound_with_norms(product, system.exact[0], variables)
    if not bounds or not (constants := _constants(bounds)):
        return finding(
            "inconclusive",
            "No proof was found. It would need numbers α and β with <g(x), x> <= α - β|x|^2, "
            "where g is the model's right side.",
        )
    alpha, beta = constants
    radius = math.sqrt(alpha / beta) / (2 * theta - 1)
    return finding(
        "proved",
        f"Exact arithmetic shows that the model's right side g satisfies <g(x), x> <= {alpha:.6g} "
        f"- {beta:.6g}|x|^2. By Theorem 15 of Anguelov et al. (2020), every run enters any ball "
        f"about 0 with a radius above {radius:.6g} and stays there, provided that the equation of "
        "each step can be solved.",
        math.inf,
    )
