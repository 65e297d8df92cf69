"""Steady states and their stability, for systems that are too large for dense matrices."""

from collections.abc import Callable

import numpy as np

from nsfd._analysis.common.perron import Sparse, irreducible_blocks, m_matrix_factors
from nsfd._base import matrix
from nsfd._base.errors import ModelError
from nsfd._base.values import Array

_MOST_STEPS, _LONGEST_REACH, _BALANCED, _NOISE = 300, 1e9, 1e-13, 1e-14
_LARGEST_DENSE_BLOCK = 2000


def sparse_steady_state(linearised: Callable[[Array], tuple[Array, Sparse]], x: Array) -> Array:
    """Where x' = g(x) settles, or NaN. `linearised` gives g and its Jacobian J.

    The steps (I/τ - J) d = g keep every linear total, and become Newton's as τ grows. One that
    leaves the orthant has outrun a growing mode, and is tried again with less τ.
    """
    from scipy import sparse
    from scipy.sparse.linalg import splu

    reach, growth, least_size = 1.0, 10.0, 1e-6 * x.max()  # the reach is τ |J|
    for _ in range(_MOST_STEPS):
        sides, jacobian = linearised(x)
        jacobian.data[~np.isfinite(jacobian.data)] = 0  # sqrt(x) at 0 is explicit for that step
        if not np.isfinite(sides).all():
            break
        if (np.abs(sides) <= _BALANCED * (abs(jacobian) @ x)).all():
            return x
        rate = (abs(jacobian).max() or 1) / reach
        try:
            moved = x + splu((rate * sparse.eye_array(len(x)) - jacobian).tocsc()).solve(sides)
        except RuntimeError:  # 1/τ is an eigenvalue
            moved = np.full_like(x, np.nan)
        noise = _NOISE * max(x.max(), least_size)
        if (moved >= -noise).all():
            x = np.where((moved > noise) | (moved >= x), moved, 0)
            reach = min(growth * reach, _LONGEST_REACH)
        else:
            reach, growth = reach / 7, 2.0
    return np.full_like(x, np.nan)


def grows_faster(jacobian: Sparse, rate: float) -> bool:
    """Whether an eigenvalue has a real part above `rate`."""
    from scipy import sparse

    diagonal = jacobian.diagonal()
    for members in irreducible_blocks(jacobian):
        if len(members) == 1:
            if diagonal[members[0]] > rate:
                return True
            continue
        block, own = jacobian[members][:, members], sparse.diags_array(diagonal[members])
        # No eigenvalue is to the right of that of the Metzler matrix with the same magnitudes.
        if m_matrix_factors(rate * sparse.eye_array(len(members)) - own - abs(block - own)):
            continue
        if (block - own).min() >= 0:
            return True
        if len(members) > _LARGEST_DENSE_BLOCK:
            raise ModelError(
                f"cannot tell whether the disease-free state is stable: {len(members):,} "
                f"uninfected compartments act on each other, and the limit is "
                f"{_LARGEST_DENSE_BLOCK:,}. Pass the state at which you want R0 as at=."
            )
        if matrix.spectral_abscissa(block.toarray()) > rate:
            return True
    return False
