"""The equations of an equilibrium, in coordinates that suit Newton's method.

On a face of the orthant the unknowns are the logarithms of the compartments that are not empty, and
the equations are log(gains/losses) = 0. That removes the roots on smaller faces, keeps every
iterate positive, and treats a prevalence of 1e-9 like one of 0.1. Signed models keep plain
coordinates.
"""

from collections.abc import Sequence

import numpy as np

from nsfd._analysis.common.ode_system import Mask, System
from nsfd._base.values import Array, Value
from nsfd._compile.programs import MatrixFunction, Programs, gains_and_losses, sparse_derivatives

TOLERANCE = 1e-12


def _compile(programs: Programs, parameter: int | None) -> MatrixFunction:
    """A row for each gain and loss: its derivatives by the state and the parameter, and itself."""
    size = len(programs.structure.compartments)
    with programs.translator() as translate:
        gains, losses = gains_and_losses(translate, programs.structure.flows)
        inputs = [translate.state(i) for i in range(size)]
        inputs += [] if parameter is None else [translate.graph.input(parameter)]
        entries = sparse_derivatives(translate, gains + losses, inputs)
        entries |= {(row, size + 1): node for row, node in enumerate(gains + losses)}
        return MatrixFunction(translate, entries, (2 * size, size + 2))


class Balance:
    def __init__(self, system: System, face: Mask, parameter: int | None = None):
        self.system, self.face = system, face
        self.is_signed = bool(system.structure.signed)
        self.free = np.flatnonzero(face)
        self._function = system.programs.cached(
            ("balance", parameter), lambda: _compile(system.programs, parameter)
        )
        self._rows = np.concatenate([self.free, self.free + system.size])[:, None]
        self._columns = np.append(self.free, [system.size, system.size + 1])
        self.used_totals = np.flatnonzero(system.totals[:, face].any(axis=1))
        self._totals = system.totals[self.used_totals][:, face]

    def coordinates(self, x: Array) -> Array:
        return x[..., self.free] if self.is_signed else np.log(x[..., self.free])

    def state(self, u: Array) -> Array:
        x = np.zeros((*u.shape[:-1], self.system.size))
        x[..., self.free] = u if self.is_signed else np.exp(u)
        return x

    def __call__(
        self,
        u: Array,
        levels: Array,
        parameters: Sequence[Value] | None = None,
        level_derivatives: Array | None = None,
    ) -> tuple[Array, Array]:
        """The residuals, and their derivatives by u and, in one more column, by the parameter."""
        x, count = self.state(u), len(self.free)
        values = self._function(*self.system.columns(x, parameters))[..., self._rows, self._columns]
        gains, losses, x = values[..., :count, :], values[..., count:, :], x[..., self.free]
        sizes = np.ones(len(self._totals)) if self.is_signed else x @ np.abs(self._totals).T
        if self.is_signed:
            residuals, jacobian = (
                gains[..., -1] - losses[..., -1],
                gains[..., :-1] - losses[..., :-1],
            )
        else:
            # A compartment with no gain and no loss is in balance.
            idle = (gains[..., -1:] == 0) & (losses[..., -1:] == 0)
            gained, lost = gains[..., -1:] + idle, losses[..., -1:] + idle
            residuals, jacobian = (
                np.log(gained / lost)[..., 0],
                gains[..., :-1] / gained - losses[..., :-1] / lost,
            )
        if len(self._totals):
            moved = (
                np.zeros(len(self._totals))
                if level_derivatives is None
                else -level_derivatives[self.used_totals]
            )
            residuals = np.concatenate(
                [residuals, (x @ self._totals.T - levels[self.used_totals]) / sizes], axis=-1
            )
            rows = np.column_stack([self._totals, moved]) / sizes[..., None]
            jacobian = np.concatenate(
                [jacobian, np.broadcast_to(rows, (*jacobian.shape[:-2], *rows.shape[-2:]))], axis=-2
            )
        if not self.is_signed:
            jacobian[..., :-1] *= x[..., None, :]
        return residuals, jacobian

    def solve(self, starts: Array, levels: Array, iterations: int = 60) -> Array:
        """The states that damped Gauss-Newton steps reach from these, unchecked."""
        identity, finished = np.eye(len(self.free)), []
        with np.errstate(all="ignore"):
            u = self.coordinates(starts)
            for _ in range(iterations):
                residuals, jacobian = self(u, levels)
                alive = np.isfinite(residuals).all(axis=-1) & np.isfinite(jacobian[..., :-1]).all(
                    axis=(-1, -2)
                )
                u, residuals, jacobian = u[alive], residuals[alive], jacobian[alive, :, :-1]
                normal = jacobian.mT @ jacobian
                damping = 1e-14 * normal.trace(axis1=1, axis2=2) + 1e-200
                steps = np.linalg.solve(
                    normal + damping[:, None, None] * identity, jacobian.mT @ residuals[..., None]
                )[..., 0]
                lengths = np.abs(steps).max(axis=-1) / (
                    1 + np.abs(u).max(axis=-1) if self.is_signed else 1
                )
                u = u - steps / np.maximum(1, lengths / 2)[:, None]
                done = lengths < 1e-9
                finished.append(u[done])
                if not len(u := u[~done]):
                    break
            return self.state(np.concatenate([*finished, u]))


def is_equilibrium(system: System, x: Array, tolerance: float = TOLERANCE) -> Mask:
    """Whether gains and losses agree in every compartment, and the totals have their levels."""
    with np.errstate(all="ignore"):
        amounts = np.abs(system.amounts(x))
        turnover = np.zeros((system.size + 1, *x.shape[:-1]))
        for ends in (system.sources, system.targets):
            np.add.at(turnover, ends, np.moveaxis(amounts, -1, 0))
        scale = np.moveaxis(turnover[:-1], 0, -1)
        if system.structure.signed:
            scale = (np.abs(system.jacobian(x)) @ np.abs(x)[..., None])[..., 0]
        balanced = (np.abs(system.rhs(x)) <= tolerance * scale) & np.isfinite(scale)
        level = np.abs((x - system.start) @ system.totals.T) <= 100 * tolerance * (
            (np.abs(x) + np.abs(system.start)) @ np.abs(system.totals).T
        )
    result: Mask = balanced.all(axis=-1) & level.all(axis=-1)
    return result
