"""Partial rank correlation: that of an input's ranks with an output's, once the least-squares fit
on the other inputs' ranks is taken out of both.

All those fits follow from one matrix. With C the correlations among the inputs, r theirs with the
output, β = C⁻¹ r and s = 1 - r·β, the coefficient of input j is β_j / sqrt(β_j² + s (C⁻¹)_jj).
"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from nsfd._base.errors import clip
from nsfd._base.values import Array, require_memory

_ROUNDING = 1e-12  # of a variance of 1; under it, one series of ranks follows from others


def unit_ranks(values: Array, kept: NDArray[np.bool_]) -> Array:
    """Of the members that are kept, centred and of length 1; or all 0 for a constant. Ties share
    their mean rank. `values` broadcast to `kept`, so an axis of a grid is sorted only once."""
    distinct, levels = np.unique(values, return_inverse=True)
    levels = np.broadcast_to(levels.reshape(values.shape), kept.shape)[kept]
    counts = np.bincount(levels, minlength=len(distinct))
    centred = np.cumsum(counts) - (counts + len(levels)) / 2
    ranks: Array = (centred / (np.sqrt(counts @ centred**2) or 1))[levels]
    return ranks


def _inverse(correlations: Array, names: Sequence[str]) -> Array:
    variances, directions = np.linalg.eigh(correlations)
    if (is_null := variances < _ROUNDING * len(names)).any():
        involved = np.flatnonzero(np.abs(directions[:, is_null]).max(axis=1) > 1e-4).tolist()
        raise ValueError(
            f"the ranks of {clip(', '.join(names[k] for k in involved))} follow from one another, "
            "so their effects cannot be told apart. Sample each on its own, or sweep the one "
            "parameter that they depend on."
        )
    inverse: Array = (directions / variances) @ directions.T
    return inverse


def partial_rank_correlations(
    inputs: Mapping[str, Array], outputs: Sequence[Array], kept: NDArray[np.bool_]
) -> tuple[Array, Array]:
    """The coefficients and their two-sided p-values, each with a row for each input and a column
    for each output. Both are NaN for an input or an output that is constant."""
    from scipy.special import betainc

    count = int(kept.sum())
    require_memory((len(inputs), count), "Vary fewer inputs, or sweep fewer members.")
    ranks, rows = np.empty((len(inputs), count)), list[int]()
    for row, values in enumerate(inputs.values()):
        ranks[len(rows)] = own = unit_ranks(values, kept)
        if own.any():
            rows.append(row)
    if (freedom := count - len(rows) - 1) < 1 or count < 3:
        raise ValueError(
            f"partial correlations with {len(inputs)} input{'s' * (len(inputs) > 1)} need at least "
            f"{len(inputs) + 2} members with a value, and the sweep has {count}. Sample more."
        )
    if not rows:
        raise ValueError("no input varies among the members that have a value.")
    ranks, names = ranks[: len(rows)], list(inputs)
    inverse = _inverse(ranks @ ranks.T, [names[row] for row in rows])
    coefficients, p_values = np.full((2, len(inputs), len(outputs)), np.nan)
    for column, values in enumerate(outputs):
        if not (output := unit_ranks(values, kept)).any():
            continue
        slopes = inverse @ (ranks @ output)
        unexplained = np.square(output - slopes @ ranks).sum()
        # What the other inputs leave of the output's variance. If nothing, this one adds nothing.
        left = slopes**2 / inverse.diagonal() + unexplained
        is_left = left > _ROUNDING**2
        share = np.divide(unexplained, left, out=np.ones(len(rows)), where=is_left)  # 1 - PRCC²
        scale = np.sqrt(left * inverse.diagonal())
        found = np.divide(slopes, scale, out=np.zeros(len(rows)), where=is_left)
        coefficients[rows, column] = found.clip(-1, 1)
        # Student's test of t = PRCC sqrt(freedom / (1 - PRCC²)).
        p_values[rows, column] = betainc(freedom / 2, 0.5, share)
    return coefficients, p_values
