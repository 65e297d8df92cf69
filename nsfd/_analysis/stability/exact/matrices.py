"""Questions about matrices, answered in exact arithmetic. Floats only propose a certificate."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import sympy
from scipy.linalg import solve_continuous_lyapunov
from sympy.polys.matrices import DomainMatrix

from nsfd._analysis.stability.exact.domain import Domain, Formula, Symbol, as_fraction, rational
from nsfd._analysis.stability.exact.field import affine_parts
from nsfd._base import matrix
from nsfd._base.graphs import connected_components
from nsfd._expressions.polynomials import combine

_LARGEST_SYMBOLIC_BLOCK = 5


def as_sum_of_squares(form: Formula) -> list[tuple[Fraction, list[Fraction]]] | None:
    """Weights d > 0 and rows l with xᵀ form x = Σ d (l·x)²; None unless it is positive definite."""
    rows = [[as_fraction(entry) for entry in row] for row in ((form + form.T) / 2).tolist()]
    squares = []
    for k in range(len(rows)):
        if (pivot := rows[k][k]) <= 0:
            return None
        row = [entry / pivot for entry in rows[k]]
        squares.append((pivot, row))
        for i in range(k + 1, len(rows)):
            if factor := rows[i][k]:
                rows[i] = [a - factor * b for a, b in zip(rows[i], row, strict=True)]
    return squares


def _has_lyapunov_matrix(block: Formula) -> bool:
    values = np.array(block.tolist(), dtype=float)
    if not np.isfinite(values).all() or not matrix.is_hurwitz(values):
        return False
    guess = solve_continuous_lyapunov(values.T, -np.eye(len(values)))
    p = sympy.Matrix(guess + guess.T).applyfunc(lambda entry: rational(float(entry)))
    return bool(as_sum_of_squares(p) and as_sum_of_squares(-p * block))


def _is_dominant(block: Formula, domain: Domain) -> bool:
    """Whether the comparison matrix, with the magnitudes off the diagonal, is an M-matrix."""
    size, comparison = block.rows, -block
    if size > _LARGEST_SYMBOLIC_BLOCK:
        return False
    for i, j in itertools.permutations(range(size), 2):
        if (sign := domain.sign(block[i, j])) is None:
            return False
        comparison[i, j] = -sign * block[i, j]
    minors = (comparison[:k, :k].det(method="berkowitz") for k in range(1, size + 1))
    return all(map(domain.is_positive, minors))


def is_hurwitz(square: Formula, domain: Domain) -> bool:
    """Whether it is stable at every point of the domain."""
    edges = list(square.todok())
    for group in connected_components(square.rows, edges, "strong"):
        block = square[group, group]
        if len(group) > 1 and all(entry.is_Rational for entry in block):
            if not _has_lyapunov_matrix(block):
                return False
        elif not _is_dominant(block, domain):
            return False
    return True


def linear_part(sides: Mapping[Symbol, Formula]) -> tuple[Formula, Formula] | None:
    """A and b with sides = A x + b, if they are affine in their own variables."""
    rows = [affine_parts(side, sides) for side in sides.values()]
    if None in rows:
        return None
    keys = [*sides, sympy.S.One]
    joined = sympy.Matrix(
        len(sides), len(keys), [row.get(key, 0) for row in rows if row is not None for key in keys]
    )
    return joined[:, :-1], joined[:, -1]


def attracting_state(
    sides: Mapping[Symbol, Formula], domain: Domain
) -> dict[Symbol, Formula] | None:
    """The equilibrium of an affine system, if that is stable."""
    if not sides:
        return {}
    parts = linear_part(sides)
    if parts is None or not is_hurwitz(parts[0], domain):
        return None
    square, sources = DomainMatrix.from_Matrix(parts[0]).unify(DomainMatrix.from_Matrix(-parts[1]))
    state = square.to_field().lu_solve(sources.to_field()).to_Matrix()
    return dict(zip(sides, state, strict=True))


def is_irreducible(size: int, edges: Sequence[tuple[int, int]]) -> bool:
    return len(connected_components(size, edges, "strong")) == 1


class Span:
    """The span of sparse rational vectors, whose keys can be ordered."""

    def __init__(self, vectors: Iterable[Mapping[Any, Fraction | int]] = ()):
        self._rows: dict[Any, dict[Any, Fraction]] = {}
        for vector in vectors:
            self.add(vector)

    def remainder(self, vector: Mapping[Any, Fraction | int]) -> dict[Any, Fraction]:
        """It is the same for any two vectors that differ by one of the span."""
        rest = {key: Fraction(value) for key, value in vector.items() if value}
        while pivots := rest.keys() & self._rows.keys():
            pivot = max(pivots)
            rest = combine([(1, rest), (-rest[pivot], self._rows[pivot])])
        return rest

    def add(self, vector: Mapping[Any, Fraction | int]) -> bool:
        """Whether it was independent."""
        if rest := self.remainder(vector):
            pivot = max(rest)
            self._rows[pivot] = combine([(1 / rest[pivot], rest)])
        return bool(rest)

    def __contains__(self, vector: Mapping[Any, Fraction | int]) -> bool:
        return not self.remainder(vector)
