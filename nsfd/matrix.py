"""Questions about square matrices, answered in C on LAPACKE.

Each function takes a real matrix, or a stack of shape (..., n, n) as `numpy.linalg` does, and gives
one answer for each matrix. NaN, infinity and other shapes raise `ValueError`. `a` is the matrix,
and `rtol` the relative tolerance of a check.
"""

from nsfd._base.matrix import (
    is_compartmental,
    is_diagonally_dominant,
    is_hurwitz,
    is_irreducible,
    is_m_matrix,
    is_metzler,
    is_schur,
    perron,
    spectral_abscissa,
    spectral_radius,
)

__all__ = [
    "is_compartmental",
    "is_diagonally_dominant",
    "is_hurwitz",
    "is_irreducible",
    "is_m_matrix",
    "is_metzler",
    "is_schur",
    "perron",
    "spectral_abscissa",
    "spectral_radius",
]
