"""The Perron root of V⁻¹F, for sparse F ≥ 0 and a non-singular M-matrix V.

The root is that of one of the irreducible blocks of F - V. There, for any z > 0, it lies between
the least and the greatest of the ratios (V⁻¹F z)/z (Collatz and Wielandt). And s is above it just
if sV - F is a non-singular M-matrix. Only those two tests end the search.
"""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsfd._base.values import Array

Sparse = Any  # a SciPy sparse array; SciPy is imported on first use, as that is slow
_TOLERANCE, _FLOOR = 1e-12, 1e-200
_POWER_STEPS, _LEAST_FOR_ARNOLDI, _ARNOLDI_RESTARTS = 60, 20, 30
_PIVOT_ROUNDING = 1e-14  # relative to the diagonal entry that it started as


class Mode(NamedTuple):
    """F z = root V z, within the block of these `members`."""

    root: float
    members: NDArray[np.intp]
    vector: Array


def m_matrix_factors(a: Sparse) -> Any:
    """The LU factors of a matrix with no positive entry off its diagonal, or None unless it is a
    non-singular M-matrix. That is so if all the pivots on the diagonal are positive."""
    from scipy.sparse.linalg import splu

    if (a.diagonal() <= 0).any():
        return None
    try:
        factors = splu(a.tocsc(), diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:  # a pivot is 0
        return None
    pivots = factors.U.diagonal()[factors.perm_c]
    is_on_diagonal = (factors.perm_r == factors.perm_c).all()
    return factors if is_on_diagonal and (pivots > _PIVOT_ROUNDING * a.diagonal()).all() else None


def irreducible_blocks(a: Sparse) -> list[NDArray[np.intp]]:
    from scipy.sparse.csgraph import connected_components

    labels = connected_components(a != 0, connection="strong")[1]
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def _positive(z: Array) -> Array:
    return np.asarray(np.abs(z) / np.abs(z).max() + _FLOOR)


def _first_guess(f: Sparse, factors: Any) -> Array:
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    z = np.ones(f.shape[0])
    if len(z) >= _LEAST_FOR_ARNOLDI:
        operator = LinearOperator(f.shape, lambda y: factors.solve(f @ y), dtype=float)
        with suppress(ArpackError):
            z = eigs(operator, 1, which="LR", v0=z, maxiter=_ARNOLDI_RESTARTS)[1][:, 0]
    return _positive(z)


def irreducible_root(f: Sparse, v: Sparse) -> tuple[float, Array]:
    """The root and its positive vector, if F - V is irreducible and F is not 0."""
    factors = m_matrix_factors(v)
    low, high = 0.0, np.inf

    def is_settled_by(z: Array) -> bool:
        nonlocal low, high
        ratios = factors.solve(f @ z) / z
        low, high = max(low, ratios.min()), min(high, ratios.max())
        return bool(high - low <= _TOLERANCE * high)

    z = _first_guess(f, factors)
    for _ in range(_POWER_STEPS):
        if is_settled_by(z):
            return float(low + high) / 2, z
        # The shift damps the other roots of the same modulus, which hosts and vectors have.
        image = factors.solve(f @ z)
        z = _positive(image + 0.25 * image.max() * z)

    def is_above_root(shift: float) -> bool:
        nonlocal z
        if shifted := m_matrix_factors(shift * v - f):
            for _ in range(3):
                z = _positive(shifted.solve(f @ z + _FLOOR))
        return bool(shifted)

    # Noda's inverse iteration, from just under the upper bound. Bisection in turn makes it end.
    bisects = False
    while not is_settled_by(z):
        shift = (low + high) / 2 if bisects else high * (1 - _TOLERANCE / 2)
        low, high = (low, shift) if is_above_root(shift) else (shift, high)
        bisects = not bisects
    is_above_root(high * (1 + _TOLERANCE))
    return float(low + high) / 2, z


def modes(f: Sparse, v: Sparse) -> list[Mode]:
    """One for each block in which F is not 0, the greatest root first."""
    found, diagonal = [], f.diagonal()
    for members in irreducible_blocks(f + abs(v)):
        if len(members) == 1 and not diagonal[members[0]]:
            continue
        if (block := f[members][:, members]).count_nonzero():
            root, vector = irreducible_root(block, v[members][:, members])
            found.append(Mode(root, members, vector))
    return sorted(found, key=lambda mode: -mode.root)


def perron_root(f: Sparse, v: Sparse) -> float:
    return max((mode.root for mode in modes(f, v)), default=0.0)
