"""Certificates that a matrix of floats, or every matrix between two, is Hurwitz.

Floats propose the certificate, and exact arithmetic checks it.
"""

from fractions import Fraction
from typing import Any

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from nsfd._base import matrix
from nsfd._base.values import Array
from nsfd._expressions.polynomials import exact


def exact_product(rows: Array, v: Array) -> list[Fraction]:
    """v is read as the decimals that it prints as, since a report may show it."""
    factors = [exact(value) for value in v.tolist()]
    return [
        sum((Fraction(a) * b for a, b in zip(row, factors, strict=True) if a), Fraction(0))
        for row in rows.tolist()
    ]


def shortened(values: Array, digits: int) -> Array:
    return np.array([float(f"{value:.{digits}g}") for value in values])


def falling_vector(bound: Array) -> Array | None:
    """A v > 0 with bound @ v < 0. A Metzler matrix is Hurwitz just if it has one."""
    if not np.isfinite(bound).all() or not matrix.is_hurwitz(bound):
        return None
    v = np.linalg.solve(-bound, np.abs(bound.diagonal()))
    if not np.isfinite(v).all() or v.min() <= 0:
        return None
    rounded = (shortened(v / v.max(), digits) for digits in (3, 6, 17))
    return next((each for each in rounded if max(exact_product(bound, each)) < 0), None)


def certify_hurwitz(bound: Array) -> bool:
    """For a Metzler matrix."""
    return falling_vector(bound) is not None


def _as_integers(values: Array) -> Any:
    """Times one positive number. Products of integers are much quicker than those of fractions."""
    ratios = [value.as_integer_ratio() for value in values.ravel().tolist()]
    common = max(bottom for _, bottom in ratios)
    integers = [top * (common // bottom) for top, bottom in ratios]
    return np.array(integers, dtype=object).reshape(values.shape)


def has_quadratic_form(low: Array, high: Array) -> bool:
    """Whether one P = L Lᵀ > 0 makes -(P A + Aᵀ P) diagonally dominant for low <= A <= high."""
    if not matrix.is_hurwitz(high):
        return False
    try:
        guess = np.linalg.cholesky(solve_continuous_lyapunov(high.T, -np.eye(len(high))))
    except np.linalg.LinAlgError:
        return False
    if not np.isfinite(guess).all():
        return False
    factor, (least, most) = _as_integers(guess), _as_integers(np.array([low, high]))
    form = factor @ factor.T
    centre, radius = form @ (least + most), abs(form) @ (most - least)
    centre, radius = centre + centre.T, radius + radius.T
    excess = (abs(centre) + radius).sum(axis=1) + 2 * centre.diagonal()
    return bool((excess < 0).all())
