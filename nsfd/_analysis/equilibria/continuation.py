"""Following one branch of equilibria by pseudo-arclength continuation."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsfd._analysis.common.fractional_order import declared_order, turned
from nsfd._analysis.common.ode_system import Mask, System
from nsfd._analysis.equilibria.balance import Balance
from nsfd._base.values import Array

_LONGEST_STEP, _SHORTEST_STEP, _MOST_POINTS = 1.0, 1e-9, 3000
_RESOLUTION = 0.02  # the most that a step moves in a diagram of unit size
_VANISHED = 1e-7


class Node(NamedTuple):
    """`v` is the face's coordinates and then the parameter, on a scale of 0 to 1. The
    `eigenvalues` are turned for the model's order, so that their real parts tell stability."""

    v: Array
    tangent: Array
    value: float
    x: Array
    eigenvalues: NDArray[np.complex128]


class Curve:
    def __init__(self, system: System, parameter: int, span: tuple[float, float], face: Mask):
        self.system, self.parameter, self.face = system, parameter, face
        self.low, self.width = span[0], span[1] - span[0]
        self.balance = Balance(system, face, parameter)
        self._levels_move = bool(len(system.totals)) and any(
            formula.uses for formula in system.structure.initial
        )

    def parameters(self, position: float) -> list[float]:
        values = list(self.system.parameters)
        values[self.parameter] = self.low + float(position) * self.width
        return values

    def _levels(self, position: float) -> Array:
        return self.system.totals @ self.system.initial_state(self.parameters(position))

    def _equations(self, v: Array) -> tuple[Array, Array]:
        levels, derivatives = self.system.totals @ self.system.start, None
        if self._levels_move:
            levels = self._levels(v[-1])
            derivatives = (self._levels(v[-1] + 1e-7) - levels) / (1e-7 * self.width)
        residuals, jacobian = self.balance(v[:-1], levels, self.parameters(v[-1]), derivatives)
        jacobian[:, -1] *= self.width
        return residuals, jacobian

    def correct(self, guess: Array, normal: Array) -> Node | None:
        """The point of the branch in the plane through `guess`. Its tangent follows the normal."""
        v = guess
        with np.errstate(all="ignore"):
            for _ in range(10):
                residuals, jacobian = self._equations(v)
                if not (np.isfinite(residuals).all() and np.isfinite(jacobian).all()):
                    return None
                sides = np.zeros((len(residuals) + 1, 2))
                sides[:-1, 0], sides[-1] = residuals, (normal @ (v - guess), 1)
                step, tangent = np.linalg.lstsq(np.vstack([jacobian, normal]), sides)[0].T
                v = v - step
                if (
                    np.abs(step).max() < 1e-7 * (1 + np.abs(v).max())
                    and np.abs(residuals).max(initial=0) < 1e-5
                ):
                    return self._node(v, tangent)
        return None

    def _node(self, v: Array, tangent: Array) -> Node | None:
        x, parameters = self.balance.state(v[:-1]), self.parameters(v[-1])
        columns = self.system.columns(x, parameters)
        if not self.face.all() and self.system.programs.rhs(*columns)[~self.face].any():
            return None
        # A step may pass the end of the span, and so the range of the order.
        order = min(max(declared_order(self.system, parameters), 1e-9), 1)
        eigenvalues = turned(self.system.spectrum(self.system.programs.jacobian(*columns)), order)
        return Node(
            v, tangent / np.linalg.norm(tangent), parameters[self.parameter], x, eigenvalues
        )

    def at(self, position: float, x: Array, normal: Array | None = None) -> Node | None:
        guess = np.append(self.balance.coordinates(x), position)
        return self.correct(guess, np.eye(len(guess))[-1] if normal is None else normal)

    def between(self, a: Node, b: Node, fraction: float) -> Node | None:
        return self.correct(a.v + fraction * (b.v - a.v), b.v - a.v)

    def _advance(self, node: Node, step: float) -> Node | None:
        guess = node.v + step * node.tangent
        if not 0 <= guess[-1] <= 1:
            end = float(guess[-1] > 1)
            guess = node.v + (end - node.v[-1]) / node.tangent[-1] * node.tangent
            after = self.correct(guess, np.eye(len(guess))[-1] * np.sign(node.tangent[-1]))
        else:
            after = self.correct(guess, node.tangent)
        if after is None or not -1e-12 <= after.v[-1] <= 1 + 1e-12:
            return None
        return (
            after
            if after.tangent @ node.tangent > 0.97 and np.linalg.norm(after.v - guess) < 0.3 * step
            else None
        )

    def _has_left(self, x: Array, peak: Array) -> bool:
        """Whether x is as good as on a smaller face, or a compartment is all but gone."""
        present = x > _VANISHED * peak
        if (present == self.face).all():
            return False
        return bool(
            (self.system.closure(present) != self.face).any() or (x < _VANISHED**4 * peak).any()
        )

    def follow(self, start: Node) -> Iterator[Node]:
        """Points along the tangent, until the span ends, a compartment empties or the branch
        closes."""
        node, step, peak = start, 0.01, np.abs(start.x)
        size = max(peak.max(), np.abs(self.system.start).max()) or 1
        signed, free = self.balance.is_signed, self.balance.free
        for count in range(_MOST_POINTS):
            position, heading = node.v[-1], node.tangent[-1]
            if (position < 1e-12 and heading < 0) or (position > 1 - 1e-12 and heading > 0):
                return
            sizes = (
                np.maximum(peak[free], 1e-2 * peak.max())
                if not signed
                else np.full(len(free), max(peak.max(), size))
            )
            components = np.abs(node.tangent) * np.append(
                (1 if signed else node.x[free]) / sizes / 3, 1
            )
            step = min(
                1.6 * step, _RESOLUTION / components.max(), np.inf if signed else _LONGEST_STEP
            )
            while (after := self._advance(node, step)) is None:
                if (step := step / 3) < _SHORTEST_STEP:
                    return
            if count > 5 and passes(node, after, start.v):
                yield start
                return
            yield (node := after)
            peak = np.maximum(peak, np.abs(node.x))
            if (not signed and self._has_left(node.x, peak)) or peak.max() > 1e12 * size:
                return


def passes(a: Node, b: Node, v: Array) -> bool:
    """Whether the piece of branch from a to b comes near enough to v to be through it."""
    chord = b.v - a.v
    fraction = (v - a.v) @ chord / (chord @ chord or 1)
    return bool(
        -1e-6 <= fraction <= 1 + 1e-6
        and np.linalg.norm(a.v + fraction * chord - v) <= 0.1 * np.linalg.norm(chord)
    )
