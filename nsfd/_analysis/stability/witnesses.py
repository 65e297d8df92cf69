"""Runs from many starts, and the cycles that they reveal."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from nsfd._analysis.common.ode_system import Mask, System
from nsfd._analysis.common.simulation import trajectories
from nsfd._analysis.equilibria.equilibrium import Equilibrium
from nsfd._analysis.threshold.assumptions import state_text
from nsfd._base.values import Array

_STARTS, _SAMPLES, _MOST_TURNS = 48, 4000, 3000
_RTOL = 1e-12  # a spiral that is damped by more than that in a turn must not pass for a cycle
_ARRIVED, _CLOSED = 1e-4, 1e-9  # of the equilibrium's values, and of a cycle's width


@dataclass(frozen=True, eq=False)
class Cycle:
    """A periodic run: it returns to the state `x` after the `period`. It was found numerically."""

    x: Array
    period: float
    _text: str = field(repr=False)

    def __repr__(self) -> str:
        return f"<cycle of period {self.period:.6g} through {self._text}>"


def in_words(system: System, witness: Equilibrium | Cycle) -> str:
    """A sentence on a counterexample that the sentence before it has introduced."""
    if isinstance(witness, Cycle):
        return (
            f"The cycle was found numerically. It has the period {witness.period:.6g}, and passes "
            f"through {witness._text}."
        )
    state = state_text(system, witness.x * system.active)
    *others, last = witness._kind.split(", ")
    kind = f"{', '.join(others)} and {last}" if others else last
    return f"That equilibrium is {state}, which is {kind}."


def scattered_starts(system: System, x: Array, count: int = _STARTS) -> Array:
    """Positive states of many sizes around x, with its conserved totals."""
    rng, shape = np.random.default_rng(0), (count, system.size)
    spread = np.resize([0.3, 1, 2, 4], count)[:, None]
    sizes = np.where(x > 0, x, 1e-2 * x.max()) * system.active
    steps = sizes * 10 ** (spread * rng.uniform(-1, 0.5, shape)) - x
    steps = (steps @ system.tangent) @ system.tangent.T * system.active
    with np.errstate(divide="ignore", invalid="ignore"):
        room = np.where(steps < 0, -x / steps, np.inf).min(axis=1, keepdims=True)
    starts: Array = np.maximum(x + np.where(room > 1, 1, 0.99 * room) * steps, 0)
    return starts


def horizon(eigenvalues: NDArray[np.complex128]) -> float:
    """Long enough for the slowest mode to die out, unless that takes very many turns."""
    decay = max(np.abs(eigenvalues.real).min(), 1e-6 * np.abs(eigenvalues).max(), 1e-12)
    frequency = np.abs(eigenvalues.imag).max()
    return float(min(60 / decay, 2 * np.pi * _MOST_TURNS / frequency if frequency else np.inf))


def cycle_window(eigenvalues: NDArray[np.complex128]) -> float:
    """Many turns about the equilibrium, since a wide cycle is slower than those."""
    frequency = np.abs(eigenvalues.imag).max() or np.abs(eigenvalues).min()
    return float(40 * 2 * np.pi / max(frequency, 1e-12))


def has_arrived(ends: Array, x: Array) -> Mask:
    return np.asarray((np.abs(ends - x) <= _ARRIVED * np.where(x > 0, x, x.max())).all(axis=-1))


def find_cycle(system: System, x: Array, window: float) -> Cycle | None:
    """The one on which x lies, if it lies on one whose period is well within the window."""
    times = np.linspace(0, window, _SAMPLES)
    path = trajectories(system, x[None], times, rtol=_RTOL)[0]
    widths = np.ptp(path, axis=0)
    if not np.isfinite(path).all() or not (widths > 1e-3 * path.max(axis=0)).any():
        return None
    moving = widths > 1e-6 * path.max(axis=0)
    index = int((widths / np.maximum(path.max(axis=0), 1e-300)).argmax())
    level = path[:, index].mean()
    rising = np.flatnonzero((path[:-1, index] < level) & (path[1:, index] >= level))

    def crossing(k: int) -> tuple[float, Array]:
        def state(duration: float) -> Array:
            runs = trajectories(system, path[[k]], np.array([duration]), rtol=_RTOL)
            return np.asarray(runs[0, 0])

        duration = brentq(lambda t: state(t)[index] - level, 0, times[1], xtol=1e-12 * times[1])
        return times[k] + duration, state(duration)

    with suppress(ValueError):  # a crossing that only grazes the level
        crossings = [crossing(k) for k in rising[:5]]
        for time, state in crossings[1:]:
            if (np.abs(state - crossings[0][1]) <= _CLOSED * widths)[moving].all():
                text = state_text(system, state)
                return Cycle(system.with_counters(state), float(time - crossings[0][0]), text)
    return None
