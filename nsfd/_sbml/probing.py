"""What the values of a model show that its form does not. Model text takes parameters and factors
in time as positive, where SBML lets a rate have any sign."""

import numpy as np

from nsfd._base.values import Array
from nsfd._compile.bound import BoundModel
from nsfd._solver.switches import switches_of

_POINTS = 256


class Probe:
    """The model at seeded points of positive states, over many scales of size and of time, and
    between its switches."""

    def __init__(self, model: BoundModel):
        self._model, rng = model, np.random.default_rng(0)
        start = np.abs(list(model.initial.values()))
        spread = np.linspace(0, 6, _POINTS)[:, None] * rng.uniform(-1, 1, (_POINTS, len(start)))
        self._x = np.where(start > 0, start, 1.0) * 10**spread
        self._t = np.append(0, rng.permutation(np.geomspace(1e-2, 1e4, _POINTS - 1)))
        if (switches := switches_of(model.programs)).any:
            times = switches.times(
                [*model.params.values()], 0, 1e3 if switches.needs_scan else 1e12
            )
            ends = np.union1d(0, times[:-1])
            between = (ends + np.append(ends[1:], 2 * ends[-1] + 1)) / 2
            self._t[1::2] = np.resize(rng.permutation(between), _POINTS // 2)

    def _at(self, x: Array) -> tuple[list[float | Array], tuple[int, ...]]:
        return self._model.point(self._t, x)

    def negative_flows(self) -> list[int]:
        """The positions of the flows that a run would stop at, as their rate is negative."""
        structure = self._model.structure
        amounts = [flow.amount for flow in structure.flows]
        for k in structure.two_way:
            amounts[k] = structure.signs.parts(amounts[k])[0]
        values = self._model.programs.evaluator(amounts)(*self._at(self._x))
        return np.flatnonzero((values < 0).any(axis=0)).tolist()

    def is_set_below_zero(self, name: str) -> bool:
        events = self._model.structure.events
        values = [
            event.flow.amount for event in events if event.target and event.target.name == name
        ]
        return bool(
            values and (self._model.programs.evaluator(values)(*self._at(self._x)) < 0).any()
        )

    def leaves_zero(self, name: str) -> bool:
        """Whether the compartment can fall while it is empty."""
        index, x = self._model.compartments.index(name), self._x.copy()
        x[:, index] = 0
        return bool((self._model.programs.rhs(*self._at(x))[:, index] < 0).any())
