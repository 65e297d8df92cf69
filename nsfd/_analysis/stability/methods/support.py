"""A solution of homogeneous linear inequalities with as many of them strict as can be."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from nsfd._analysis.common.ode_system import Mask
from nsfd._base.values import Array

_LARGEST = 1e7  # of an unknown, over the least margin


class Strictest(NamedTuple):
    """`strict` marks the rows that are positive. An unknown that must be zero is exactly so."""

    unknowns: Array
    strict: Mask


def strictest_solution(rows: Array) -> Strictest | None:
    """v >= 0 with rows v >= 0, in floating point: it is a proposal that must be checked.

    Solutions add up, so each row and each unknown that can be positive can be at least 1.
    """
    count, size = rows.shape
    scaled, units = rows.copy(), np.ones(size)
    for _ in range(8 if count else 0):  # Ruiz's equilibration
        by_row, by_column = (np.sqrt(np.abs(scaled).max(axis=axis)) for axis in (1, 0))
        by_row[by_row == 0], by_column[by_column == 0] = 1, 1
        scaled, units = scaled / by_row[:, None] / by_column, units / by_column
    stacked = sparse.vstack([sparse.csr_array(scaled), sparse.eye_array(size)])
    result = linprog(
        np.append(np.full(size, 0.1 / _LARGEST / size), -np.ones(count + size)),
        sparse.hstack([-stacked, sparse.eye_array(count + size)]),
        np.zeros(count + size),
        bounds=[(0, _LARGEST)] * size + [(0, 1)] * (count + size),
        options={"time_limit": 10},
    )
    if not result.success:
        return None
    is_positive = result.x[size:] > 1e-3
    unknowns = np.where(is_positive[count:], result.x[:size] * units, 0)
    return Strictest(unknowns, is_positive[:count])
