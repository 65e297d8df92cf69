"""The test of Li and Muldowney (1996), "A geometric approach to global-stability problems".

Areas are carried by the second additive compound J2 of the Jacobian. Suppose that functions q_i > 0
have q_i' > J2_ii q_i + Σ |J2_ij| q_j inside the domain. In the norm max |z_i|/q_i areas then shrink
at a uniform rate on a compact absorbing set, and by their Theorem 3.5 a unique equilibrium attracts
all runs. The q_i are sought among polynomials with positive coefficients, by a linear program.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations, combinations_with_replacement, islice
from typing import NamedTuple

import numpy as np
import sympy

from nsfd._analysis.stability.exact.chart import Chart, chart_of, reduced_charts
from nsfd._analysis.stability.exact.domain import Domain, Formula, Simplex
from nsfd._analysis.stability.exact.enclosure import Enclosure
from nsfd._analysis.stability.exact.field import Field, text_of_formula
from nsfd._analysis.stability.exact.persistence import persistence
from nsfd._analysis.stability.exact.totals import eliminated
from nsfd._analysis.stability.methods.proof import Proof, reduction_steps, step
from nsfd._analysis.stability.methods.support import strictest_solution
from nsfd._analysis.stability.methods.uniqueness import uniqueness
from nsfd._base.values import Array
from nsfd._expressions.polynomials import Monomial, without

_DEGREES, _MOST_UNKNOWNS, _MOST_CHARTS = (1, 2, 3, 4, 6), 700, 4


class _Row(NamedTuple):
    """q_own' - Σ entries[j] q_j must be positive."""

    own: int
    entries: dict[int, Formula]


def _second_compound(chart: Chart) -> list[dict[int, Formula]]:
    jacobian, size = defaultdict(lambda: sympy.S.Zero, chart.jacobian()), len(chart.core)
    pairs = list(combinations(range(size), 2))
    rows: list[dict[int, Formula]] = []
    for i, j in pairs:
        row = {len(rows): jacobian[i, i] + jacobian[j, j]}
        # Off the diagonal only magnitudes count, so the signs are left out.
        for kept, changed in ((i, j), (j, i)):
            for other in set(range(size)) - {i, j}:
                row[pairs.index((min(kept, other), max(kept, other)))] = jacobian[changed, other]
        rows.append(row)
    return rows


def _inequalities(compound: list[dict[int, Formula]], domain: Domain) -> Iterator[_Row]:
    """An entry of unknown sign is taken with each."""
    for own, row in enumerate(compound):
        signs = {j: 1 if j == own else domain.sign(entry) for j, entry in row.items()}
        options = [(1, -1) if sign is None else (sign,) for sign in signs.values()]
        for choice in itertools.product(*options):
            yield _Row(own, {j: s * row[j] for j, s in zip(row, choice, strict=True) if s})


class _Program:
    """Each inequality as a polynomial in the shares of the simplices, times a positive divisor."""

    def __init__(self, field: Field, rows: Sequence[_Row]):
        self.simplices, self.rows = field.domain.simplices, rows
        self.units = {x: each.level / w for each in self.simplices for x, w in each.weights.items()}
        shares = Domain(
            self.units,
            (
                Simplex(dict.fromkeys(each.weights, sympy.S.One), sympy.S.One)
                for each in self.simplices
            ),
        )
        self.positions = {x: shares.index_of(x) for x in self.units}
        change = {x: unit * x for x, unit in self.units.items()}
        formulas = [field.sides[x] / unit for x, unit in self.units.items()]
        formulas += [entry for row in rows for entry in row.entries.values()]
        # The right side of x has one more degree in the simplex of x than an entry of J2 has.
        own = [[x] for x in self.units] + [[]] * (len(formulas) - len(self.units))
        self.polynomials = shares.with_common_degree([f.xreplace(change) for f in formulas], own)

    def monomials(self, degree: int) -> list[Monomial]:
        groups = [[self.positions[x] for x in each.weights] for each in self.simplices]
        choices = (combinations_with_replacement(group, degree) for group in groups)
        return [tuple(sorted(itertools.chain(*parts))) for parts in itertools.product(*choices)]

    def solve(self, degree: int, count: int) -> Array | None:
        """The coefficients of the `count` polynomials."""
        monomials = self.monomials(degree)
        if count * len(monomials) > _MOST_UNKNOWNS:
            return None
        floats = iter([{m: float(c) for m, c in p.items()} for p in self.polynomials])
        sides = {position: next(floats) for position in self.positions.values()}
        lines: dict[tuple[int, Monomial], Array] = defaultdict(
            lambda: np.zeros((count, len(monomials)))
        )
        for k, row in enumerate(self.rows):
            entries = {j: next(floats) for j in row.entries}
            for column, monomial in enumerate(monomials):
                for position in monomial:
                    for term, value in sides[position].items():
                        lines[k, tuple(sorted(without(monomial, position) + term))][
                            row.own, column
                        ] += value
                for j, entry in entries.items():
                    for term, value in entry.items():
                        lines[k, tuple(sorted(monomial + term))][j, column] -= value
        rows = np.array([line.ravel() for line in lines.values()])
        rows[np.abs(rows) < 1e-13 * np.abs(rows).max()] = 0
        found = strictest_solution(rows)
        if found is None:
            return None
        coefficients = found.unknowns.reshape(count, -1)
        return coefficients / coefficients.max() if coefficients.any(axis=1).all() else None

    def formula(self, coefficients: Array, degree: int, digits: int) -> Formula:
        shares = {self.positions[x]: x / unit for x, unit in self.units.items()}
        pairs = zip(coefficients.tolist(), self.monomials(degree), strict=True)
        return sympy.Add(
            *(sympy.Rational(f"{c:.{digits}g}") * math.prod(shares[k] for k in m) for c, m in pairs)
        )


def _weights(field: Field, chart: Chart, program: _Program, degree: int) -> list[Formula] | None:
    count = math.comb(len(chart.core), 2)
    if (coefficients := program.solve(degree, count)) is None:
        return None
    for digits in (3, 6, 17):
        q = [program.formula(row, degree, digits) for row in coefficients]
        rates = [field.derivative_of(weight) for weight in q]
        margins = (
            rates[row.own] - sum(e * q[j] for j, e in row.entries.items()) for row in program.rows
        )
        if all(field.domain.sign(margin) == 1 for margin in margins):
            return q
    return None


def compound_proof(field: Field, point: Enclosure | None) -> Proof | None:
    bounded = {x for simplex in field.domain.simplices for x in simplex.weights}
    if point is None or point.absent or len(bounded) - len(field.domain.simplices) not in (3, 4):
        return None
    charts = [
        chart_of(field, chart.dropped, keep=bounded)
        for chart in islice(reduced_charts(field), _MOST_CHARTS)
    ]
    if not charts[0].core.keys() <= bounded or not (persists := persistence(field)):
        return None
    programs = [
        _Program(field, list(_inequalities(_second_compound(c), field.domain))) for c in charts
    ]
    for degree, (chart, program) in itertools.product(_DEGREES, zip(charts, programs, strict=True)):
        if q := _weights(field, chart, program, degree):
            if not (unique := uniqueness(chart, field)):
                return None
            pairs = (f"q({x}, {y})" for x, y in combinations(chart.core, 2))
            lines = [
                f"{name} = {text_of_formula(weight)}."
                for name, weight in zip(pairs, q, strict=True)
            ]
            slacks = [
                f"Here {x.name} = {text_of_formula(eliminated(simplex, x))}."
                for simplex in field.domain.simplices
                for x in field.slacks.intersection(simplex.weights)
            ]
            reason = (
                "Let J2 be the second additive compound of the Jacobian. It has a row for each "
                "pair of compartments, and each pair is given a weight q as follows.\n"
                + "\n".join(lines + slacks)
                + (
                    "\nFor each row i, the expression q_i' - J2_ii q_i - Σ |J2_ij| q_j was "
                    "cleared of its denominators, and made homogeneous by means of the totals. "
                    "Exact arithmetic shows that the resulting polynomial has no negative "
                    "coefficient. So Theorem 3.5 of Li and Muldowney (1996) applies."
                )
            )
            steps = [
                step(
                    "persistence",
                    "In the long term, runs stay bounded and away from zero in every compartment.",
                    persists,
                ),
                *reduction_steps(chart),
                unique,
                step(
                    "compound matrix",
                    "Small areas shrink as runs carry them along, which rules out cycles.",
                    reason,
                ),
            ]
            return Proof("compound matrix", steps, list(field.sides))
    return None
