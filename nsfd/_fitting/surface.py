"""The log-likelihood over the coordinates of a box."""

import numpy as np

from nsfd._base.values import Array
from nsfd._fitting.box import Box
from nsfd._fitting.problem import Likelihoods, Problem
from nsfd._fitting.reader import Arguments
from nsfd._fitting.runs import Accuracy, Runner
from nsfd._solver.gradients import NoGradientError

_PATIENCE = 4  # where the race of the starts has 1


class Surface:
    """A run that has no gradient is differentiated by central differences, in one batch."""

    def __init__(self, problem: Problem, box: Box):
        self.problem, self.box = problem, box
        self.accuracy = problem.accuracy._replace(patience=_PATIENCE)
        try:
            problem.runner.check(box.positions)
            self.is_exact = True
        except NoGradientError:
            self.is_exact = False

    def _run(
        self, runner: Runner, u: Array, accuracy: Accuracy, with_gradient: bool
    ) -> list[Arguments]:
        positions = self.box.positions
        point = self.problem.point(positions, self.box.values(u))
        return runner(point, len(u), accuracy, positions if with_gradient else ())

    def arguments(self, runner: Runner, u: Array, accuracy: Accuracy) -> list[Arguments]:
        """With their derivatives by the coordinates."""
        if self.is_exact:
            slopes = self.box.slopes(self.box.values(u))[:, None, :, None]
            found = self._run(runner, u, accuracy, True)
            return [Arguments(values, slopes * np.asarray(tangents)) for values, tangents in found]
        size, (around, widths) = u.shape[1], self.box.differences(u)
        found = []
        for values, _ in self._run(runner, around, accuracy, False):
            values = values.reshape(len(u), -1, *values.shape[1:])
            changes = np.swapaxes(values[:, 1 : size + 1] - values[:, size + 1 :], 1, 2)
            found.append(Arguments(values[:, 0], changes / widths[:, None, :, None]))
        return found

    def heights(self, u: Array, accuracy: Accuracy) -> Array:
        return self.problem.at(self.box.positions, self.box.values(u), accuracy, False).value

    def __call__(self, u: Array, accuracy: Accuracy | None = None) -> Likelihoods:
        """A member with no finite gradient counts as failed."""
        problem, own = self.problem, accuracy or self.accuracy
        found = problem.evaluate(
            u, lambda part: self.arguments(problem.runner, part, own), own, 1 + 2 * u.shape[1]
        )
        is_sound = np.isfinite(found.gradient).all(axis=1) & np.isfinite(found.curvature).all(
            axis=(1, 2)
        )
        found.value[~is_sound] = -np.inf
        return found
