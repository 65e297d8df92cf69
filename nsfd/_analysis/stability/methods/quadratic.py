"""Volterra's terms for the compartments that grow per capita, and squares for linear totals.

If x' = x (a·Δ) for the first, where Δ is the distance from the equilibrium, and the totals y obey
linear equations, then V = Σ c x* g(x/x*) + Δyᵀ P Δy has a quadratic form in Δ as its derivative.
This extends Goh (1977), "Global stability in many-species systems". The form does not depend on
the equilibrium, and its definiteness survives rounding, so it is checked in exact arithmetic.
"""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import combinations_with_replacement

import numpy as np
import sympy

from nsfd._analysis.stability.exact.chart import Chart, reduced_charts
from nsfd._analysis.stability.exact.domain import Formula, Symbol, as_fraction, rational
from nsfd._analysis.stability.exact.enclosure import Enclosure
from nsfd._analysis.stability.exact.field import Field, terms_of, text_of_formula
from nsfd._analysis.stability.exact.matrices import as_sum_of_squares
from nsfd._analysis.stability.methods.proof import Proof, reduction_steps, step
from nsfd._base.values import Array
from nsfd._expressions.polynomials import null_combinations

_MOST_COMPARTMENTS, _MOST_ROUNDS, _ROUNDING = 12, 400, 1e-9


def _definite_combination(family: Array) -> Array | None:
    """θ with Σ θ_k family[k] positive definite, by the projective method of Nemirovski and Gahinet
    (1994), "The projective method for solving linear matrix inequalities"."""
    identity = np.eye(family.shape[1])
    for _ in range(_MOST_ROUNDS):
        columns = family.reshape(len(family), -1).T
        sizes = np.linalg.norm(columns, axis=0)
        theta = np.linalg.lstsq(columns / sizes, identity.ravel())[0] / sizes
        values, vectors = np.linalg.eigh(np.tensordot(theta, family, 1))
        if values[0] > 0.1:
            return np.asarray(theta)
        # A damped Newton step for the metric, in which the identity is the target.
        change = (1 - values) / (1 + np.abs(1 - values).max())
        root = vectors * np.sqrt(1 + change)
        family = root.T @ family @ root
        if not np.abs(family).max() < 1e100:
            break
    return None


def _split(chart: Chart) -> tuple[dict[int, Formula], Formula, Formula] | None:
    """The rows a by compartment, the matrix W with y = W x, and the derivative of y by x."""
    variables = list(chart.core)
    if not all(side.is_polynomial(*variables) for side in chart.core.values()):
        return None
    sides = [sympy.Poly(side, *variables) for side in chart.core.values()]
    if max(side.total_degree() for side in sides) != 2:
        return None
    squares = [{m: as_fraction(c) for m, c in side.terms() if sum(m) == 2} for side in sides]
    per_capita = {
        i: sympy.Matrix([[side.coeff_monomial(variables[i] * x) for x in variables]])
        for i, side in enumerate(sides)
        if squares[i] and all(monomial[i] for monomial in side.monoms())
    }
    combinations = null_combinations(squares)
    totals = sympy.Matrix(
        len(combinations), len(sides), lambda k, i: rational(combinations[k].get(i, 0))
    )
    linear = sympy.Matrix([[side.coeff_monomial(x) for x in variables] for side in sides])
    covered = sympy.Matrix.vstack(totals, sympy.eye(len(sides))[list(per_capita), :])
    return (
        (per_capita, totals, totals * linear)
        if per_capita and covered.rank() == len(sides)
        else None
    )


def _squares_text(squares: Iterable[tuple[Fraction, list[Fraction]]], rows: Formula) -> list[str]:
    return [
        f"{float(weight):.6g}*({text_of_formula((sympy.Matrix([row]) * rows)[0])})^2"
        for weight, row in squares
    ]


class _Family:
    """The functions of this form, by their weights and then the entries of P."""

    def __init__(self, per_capita: dict[int, Formula], totals: Formula, derivatives: Formula):
        self.per_capita, self.totals, self.derivatives = per_capita, totals, derivatives
        self.pairs = list(combinations_with_replacement(range(totals.rows), 2))

    def forms(self, theta: Sequence[Formula]) -> tuple[Formula, Formula]:
        """P, and the form of -V'."""
        p = sympy.zeros(self.totals.rows)
        for (i, j), entry in zip(self.pairs, theta[len(self.per_capita) :], strict=True):
            p[i, j] = p[j, i] = entry
        falling = -2 * self.totals.T * p * self.derivatives
        for (i, row), weight in zip(self.per_capita.items(), theta, strict=False):
            falling[i, :] -= weight * row
        return p, (falling + falling.T) / 2

    def proposals(self) -> Iterator[list[Formula]]:
        """One that seems to serve, with ever more digits."""
        count = len(self.per_capita)
        units = sympy.eye(count + len(self.pairs)).tolist()
        family = [sympy.diag(*unit[:count], *self.forms(unit)).tolist() for unit in units]
        if (theta := _definite_combination(np.array(family, dtype=float))) is not None:
            for digits in (2, 4, 6, 16):
                yield [sympy.Rational(f"{value / theta[0]:.{digits}g}") for value in theta]

    def member(
        self, function: Formula, variables: Sequence[Symbol], point: Enclosure
    ) -> Iterator[list[Formula]]:
        """The function itself, if it is one of them to within the rounding of the equilibrium."""
        logarithms = [sympy.log(variables[i]) for i in self.per_capita]
        function = sympy.expand(sympy.expand_log(function, force=True))
        poles = [-function.coeff(logarithm) for logarithm in logarithms]
        rest = sympy.expand(
            function + sum(b * log for b, log in zip(poles, logarithms, strict=True))
        )
        hessian = sympy.hessian(rest, variables)
        if not all(entry.is_Rational for entry in (*hessian, *poles)) or function.free_symbols - {
            *variables
        }:
            return
        inverse = self.totals.pinv()
        p = inverse.T * hessian * inverse / 2
        at = {x: point.values[x] for x in variables}
        terms = [
            [float(term.xreplace(at)) for term in terms_of(function.diff(x))] for x in variables
        ]
        is_flat = all(abs(sum(each)) <= _ROUNDING * sum(map(abs, each)) for each in terms)
        if is_flat and 2 * self.totals.T * p * self.totals == hessian:
            levels = (point.values[variables[i]] for i in self.per_capita)
            weights = [rational(float(b) / level) for b, level in zip(poles, levels, strict=True)]
            yield [*weights, *(p[pair] for pair in self.pairs)]


def _proof(chart: Chart, point: Enclosure, family: _Family, theta: list[Formula]) -> Proof | None:
    p, falling = family.forms(theta)
    in_v, in_derivative = as_sum_of_squares(p), as_sum_of_squares(falling)
    if in_v is None or not in_derivative or min(theta[: len(family.per_capita)]) <= 0:
        return None
    variables = list(chart.core)
    levels = [sympy.Float(point.values[x], 17) for x in variables]
    distances = family.totals * (sympy.Matrix(variables) - sympy.Matrix(levels))
    function, texts = sum(distances.T * p * distances, sympy.S.Zero), []
    for i, weight in zip(family.per_capita, theta, strict=False):
        x, level = variables[i], levels[i]
        function += weight * (x - level - level * sympy.log(x / level))
        texts.append(f"{float(weight):.6g}*(Δ{x} - {x}* log({x}/{x}*))")
    deltas = sympy.Matrix([sympy.Symbol(f"Δ{x}") for x in variables])
    texts += _squares_text(in_v, family.totals * deltas)
    squares = " - ".join(_squares_text(in_derivative, deltas))
    steps = [
        *reduction_steps(chart),
        step(
            "function",
            "V is zero at the equilibrium and positive elsewhere, and its level sets are compact.",
            "For each compartment X, let X* be its equilibrium value and ΔX = X - X*. The "
            f"Lyapunov function is as follows.\nV = {' + '.join(texts)}.",
        ),
        step(
            "derivative",
            "The derivative V' along a run is a sum of terms that are never positive.",
            f"V' = - {squares}.\nThis was checked in exact arithmetic.",
        ),
        step(
            "LaSalle",
            "The equilibrium is the only run on which V stays constant.",
            "V' is zero only where all those squares are zero, and there every compartment has "
            "its equilibrium value.",
        ),
    ]
    return Proof("quadratic", steps, [variables[i] for i in family.per_capita], function)


def quadratic_proof(
    field: Field, point: Enclosure | None, given: Formula | None = None
) -> Proof | None:
    """With a `given` function, by that or not at all."""
    chart = next(reduced_charts(field))
    if point is None or point.absent or not 0 < len(chart.core) <= _MOST_COMPARTMENTS:
        return None
    if (parts := _split(chart)) is None:
        return None
    family = _Family(*parts)
    if given is None:
        candidates = family.proposals()
    else:
        candidates = family.member(given.xreplace(chart.dropped), list(chart.core), point)
    return next(filter(None, (_proof(chart, point, family, theta) for theta in candidates)), None)
