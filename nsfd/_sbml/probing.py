"""What the values of a model show that its form does not. Model text takes parameters and factors
in time as positive, where SBML lets a rate have any sign."""

import numpy as np

from .._model import Model
from .._values import Array

_POINTS = 256


class Probe:
    """The model at seeded points of positive states, over many scales of size and of time."""

    def __init__(self, model: Model):
        self._model, rng = model, np.random.default_rng(0)
        start = np.abs(list(model.initial.values()))
        spread = np.linspace(0, 6, _POINTS)[:, None] * rng.uniform(-1, 1, (_POINTS, len(start)))
        self._x = np.where(start > 0, start, 1.0) * 10**spread
        self._t = np.append(0, rng.permutation(np.geomspace(1e-2, 1e4, _POINTS - 1)))

    def _at(self, x: Array) -> tuple[list[float | Array], tuple[int, ...]]:
        return self._model._point(self._t, x)

    def negative_flows(self) -> list[int]:
        """The positions of the flows that a run would stop at, as their rate is negative."""
        structure = self._model._structure
        amounts = [flow.amount for flow in structure.flows]
        for k in structure.two_way:
            amounts[k] = structure.signs.parts(amounts[k])[0]
        values = self._model._programs.evaluator(amounts)(*self._at(self._x))
        return np.flatnonzero((values < 0).any(axis=0)).tolist()

    def leaves_zero(self, name: str) -> bool:
        """Whether the compartment can fall while it is empty."""
        index, x = self._model.compartments.index(name), self._x.copy()
        x[:, index] = 0
        return bool((self._model._programs.rhs(*self._at(x))[:, index] < 0).any())
