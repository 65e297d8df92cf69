"""Questions about square matrices, answered in C on LAPACKE.

Each function takes a matrix or a stack of shape (..., n, n), as `numpy.linalg` does.
"""

from numpy.typing import ArrayLike as _ArrayLike

from . import _values
from ._native import core as _core

__all__ = ["spectral_radius"]


def spectral_radius(a: _ArrayLike) -> _values.Value:
    """The largest modulus of an eigenvalue."""
    stack = _values.finite_array(a, "an entry of the matrix")
    if stack.ndim < 2 or stack.shape[-1] != stack.shape[-2] or not stack.shape[-1]:
        raise ValueError(
            f"expected a square matrix or a stack of them, not the shape {stack.shape}."
        )
    radii = _core.spectral_radius(stack.reshape(-1, *stack.shape[-2:])).reshape(stack.shape[:-2])
    return radii if radii.ndim else float(radii)
