"""The r at which z' = (F(t)/r - V(t)) z has the dominant Floquet multiplier 1.

The monodromy matrix is a product of steps of Radau IIA collocation. That is L-stable, so fast
stages need no short steps. Each step is taken of A(t) - s(t) I, where s is a straight line through
the rightmost eigenvalues of A, and exp(∫s) is kept as a logarithm. So fast growth needs none
either, and nothing overflows.
"""

from collections.abc import Callable, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from nsfd._analysis.common.perron import irreducible_blocks
from nsfd._base import matrix
from nsfd._base.values import Array

STAGES = 5  # for order 9
_MOST_ENTRIES_AT_ONCE = 2**21
_FARTHEST = 40.0  # from the guess, in log r; a root that is further below it counts as 0
_ROUNDING = 1e-13


@cache
def radau() -> tuple[Array, Array]:
    """The nodes in (0, 1], and the Butcher matrix, whose last row has the weights."""
    nodes = (1 + np.sort(legendre.legroots([0] * (STAGES - 1) + [-1, 1]))) / 2
    nodes[-1] = 1
    powers = np.arange(1, STAGES + 1)
    integrals = nodes[:, None] ** powers / powers
    vandermonde = nodes[:, None] ** (powers - 1)
    return nodes, np.asarray(np.linalg.solve(vandermonde.T, integrals.T).T, dtype=float)


def _step_matrices(a: Array) -> Array:
    """`a` is hA, by step and stage. The stages solve Z_i = I + Σ_j butcher_ij a_j Z_j."""
    steps, size = len(a), a.shape[-1]
    coupling = np.einsum("ij,kjmn->kimjn", radau()[1], a).reshape(steps, *[STAGES * size] * 2)
    starts = np.tile(np.eye(size), (1, STAGES, 1))
    return np.asarray(np.linalg.solve(np.eye(STAGES * size) - coupling, starts)[:, -size:])


def _log_radius(factors: Array) -> float:
    """Of their product, in which the first acts first. It is multiplied out in pairs."""
    logarithm = 0.0
    while True:
        sizes = np.abs(factors).max(axis=(1, 2))
        if not sizes.all():
            return -np.inf
        logarithm += np.log(sizes).sum()
        factors = factors / sizes[:, None, None]
        if len(factors) == 1:
            radius = matrix.spectral_radius(factors[0])
            return float(logarithm + np.log(radius)) if radius else -np.inf
        paired = len(factors) // 2 * 2
        factors = np.concatenate([factors[1:paired:2] @ factors[:paired:2], factors[paired:]])


class Linearisation(NamedTuple):
    """Over one period. `f` and `v` are by step and stage, times the step's length. `jumps` has the
    matrix of the pulses at the end of a step, by the step's position."""

    f: Array
    v: Array
    jumps: Mapping[int, Array]

    def blocks(self) -> list["Linearisation"]:
        """The irreducible ones, such as strains. Apart, one cannot underflow beside another."""
        links = (self.f + np.abs(self.v)).sum(axis=(0, 1)) + sum(self.jumps.values())
        return [self._part(members) for members in irreducible_blocks(links)]

    def _part(self, members: NDArray[np.intp]) -> "Linearisation":
        rows, columns = np.ix_(members, members)
        jumps = {step: jump[rows, columns] for step, jump in self.jumps.items()}
        return Linearisation(self.f[..., rows, columns], self.v[..., rows, columns], jumps)

    def log_multiplier(self, r: float) -> float:
        a, (nodes, butcher) = self.f / r - self.v, radau()
        size = a.shape[-1]
        first, last = np.asarray(matrix.spectral_abscissa(a[:, [0, -1]])).T[..., None]
        shifts = first + (last - first) * (nodes - nodes[0]) / (1 - nodes[0])
        a -= shifts[..., None, None] * np.eye(size)
        at_once = max(1, _MOST_ENTRIES_AT_ONCE // (STAGES * size) ** 2)
        factors = np.concatenate(
            [_step_matrices(a[k : k + at_once]) for k in range(0, len(a), at_once)]
        )
        for step, jump in self.jumps.items():
            factors[step] = jump @ factors[step]
        return _log_radius(factors) + float(shifts.sum(axis=0) @ butcher[-1])

    def empties(self) -> bool:
        """Whether the infected die out without new infections."""
        turnover = float(np.abs(self.v).max(axis=(1, 2, 3)).sum())
        return self.log_multiplier(np.inf) < -_ROUNDING * (len(self.v) + turnover)

    def mean_r0(self) -> float:
        """That of the mean rates, without the pulses."""
        f, v = (np.einsum("j,kjmn->mn", radau()[1][-1], each) for each in (self.f, self.v))
        return float(matrix.spectral_radius(f @ np.linalg.pinv(v)))

    def r0(self, guess: float, spread: float) -> float:
        """`spread` is about how far off the guess may be, as a share of it."""
        if not self.f.any():
            return 0.0
        # The floor stands for the multiplier 0, of a pulse that removes all the infected.
        excess = cache(lambda u: max(self.log_multiplier(np.exp(u)), -1e300))
        return float(np.exp(_falling_root(excess, np.log(guess or 1), spread)))


def _falling_root(function: Callable[[float], float], guess: float, step: float) -> float:
    from scipy.optimize import brentq

    near, direction = guess, 1 if function(guess) > 0 else -1
    while abs(near - guess) < _FARTHEST:
        far = near + direction * step
        if direction * function(far) <= 0:
            return float(brentq(function, near, far, xtol=_ROUNDING))
        near, step = far, min(8 * step, 4.0)
    return direction * np.inf
