"""The elasticities of R0 by the entries of arrays, from its Perron vectors.

If F z = R0 V z and w F = R0 w V, then dR0/R0 = w (dF - R0 dV) z / (w F z). So w and z are found
once, and a change in an entry costs only the products F z and V z, at the state that it leads to.
"""

from collections.abc import Sequence

import numpy as np

from nsfd._analysis.common.ode_system import System
from nsfd._analysis.common.perron import irreducible_root, modes
from nsfd._analysis.threshold.generation import Generation
from nsfd._base.errors import ModelError, warn
from nsfd._base.values import Array, Value

STEP = 1e-4
FACTORS = 1 + STEP * np.array([-2, -1, 1, 2])
_ENTRIES_AT_ONCE, _TIE, _MOST_SPARSE_STATES = 128, 1e-9, 200


def derivative(values: Array) -> Array:
    """By log p, to fourth order. The last axis has the values at p times the FACTORS."""
    return np.asarray(values @ np.array([1, -8, 8, -1]) / (12 * STEP))


def moved(parameters: Sequence[float], positions: Sequence[int]) -> dict[int, Array]:
    """A batch with a row for each position, in which that parameter alone changes."""
    own = np.eye(len(positions), dtype=bool)[..., None]
    return {k: parameters[k] * np.where(own[row], FACTORS, 1) for row, k in enumerate(positions)}


def _vectors(system: System, generation: Generation, state: Array) -> tuple[float, Array, Array]:
    """R0, and rows w and z whose products w F z sum to 1. Blocks that tie have equal shares."""
    f, v = generation.sparse_matrices(system, system.parameters, state)
    found = modes(f, v)
    tied = [mode for mode in found if mode.root >= (1 - _TIE) * found[0].root]
    if len(tied) > 1:
        warn(
            f"R0 has a kink at these values: {len(tied)} groups that do not infect each other both "
            "ways tie for it. The elasticities by entry are means over those groups."
        )
    left, right = np.zeros((2, len(tied), f.shape[0]))
    for w, z, (_, members, vector) in zip(left, right, tied, strict=True):
        block = f[members][:, members]
        w[members] = irreducible_root(block.T, v[members][:, members].T)[1]
        z[members] = vector / (len(tied) * w[members] @ (block @ vector))
    # One product serves for all the blocks, unless one of them infects another.
    members = np.concatenate([mode.members for mode in tied])
    coupling = f + abs(v)
    within = sum(coupling[mode.members][:, mode.members].count_nonzero() for mode in tied)
    if coupling[members][:, members].count_nonzero() == within:
        left, right = left.sum(axis=0, keepdims=True), right.sum(axis=0, keepdims=True)
    return found[0].root, left, right


def entry_elasticities(
    system: System, generation: Generation, state: Array, positions: Sequence[int], settles: bool
) -> Array:
    """For each parameter, which is 0 but at these positions. If it `settles`, the disease-free
    state moves with them."""
    finder, result = generation.disease_free, np.zeros(len(system.parameters))
    positions = [k for k in positions if system.parameters[k]]
    shifting = [k for k in positions if settles and k in finder.needed]
    if system.is_large and finder.flows and len(shifting) > _MOST_SPARSE_STATES:
        raise ModelError(
            f"the disease-free state depends on {len(shifting):,} entries, and in a model of this "
            f"size elasticities follow it for up to {_MOST_SPARSE_STATES}. Pass at= to hold it "
            "fixed, as in at=model.initial."
        )
    root, left, right = _vectors(system, generation, state)
    new, others = generation.tangents(system)
    for group in (shifting, sorted(set(positions).difference(shifting))):
        for first in range(0, len(group), _ENTRIES_AT_ONCE):
            chunk = group[first : first + _ENTRIES_AT_ONCE]
            values: list[Value] = [*system.parameters]
            for k, column in moved(system.parameters, chunk).items():
                values[k] = column
            x = finder.settle(system, values).x if group is shifting else state
            balance = sum(
                new(system, values, x, z) @ w + root * (others(system, values, x, z) @ w)
                for w, z in zip(left, right, strict=True)
            )
            result[chunk] = derivative(balance + 0 * x.sum(axis=-1))  # NaN where x is
    return result
