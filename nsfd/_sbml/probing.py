"""What the values of a model show that its form does not. Model text takes parameters and factors
in time as positive, where SBML lets a rate have any sign."""

import numpy as np

from nsfd._base.values import Array
from nsfd._compile.bound import BoundModel
from nsfd._expressions.expression import (
    ONE,
    ZERO,
    Expr,
    nodes_in,
    number,
    rewrite,
    signed_sum,
    times,
    total,
)
from nsfd._expressions.hybrid import START
from nsfd._solver.switches import switches_of

_POINTS = 256
_MOST_SETTINGS = 64


def _all_quiet(root: Expr) -> dict[Expr, Expr]:
    """No other trigger fires."""
    return {node: ZERO for node in nodes_in([root]) if node.op == "fires"}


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
        self._stand_ins = self._guesses()

    def _at(self, x: Array) -> tuple[list[float | Array], tuple[int, ...]]:
        return self._model.point(self._t, x)

    def _guesses(self) -> list[dict[Expr, Expr]]:
        """Stand-ins for what only a run knows: the past, and the parameters that events set."""
        hybrid = self._model.structure.hybrid
        if not hybrid.delays.readings and not hybrid.changes:
            return [{}]
        present = {START: ZERO} | {leaf: subject for leaf, subject, _ in hybrid.delays.readings}
        guesses = [present]
        if hybrid.delays.readings:
            guesses.append({leaf: times(number(0.01), now) for leaf, now in present.items()})
            guesses.append({leaf: total([now, ONE]) for leaf, now in present.items()})
        roots = [each.flow.amount for each in hybrid.changes]
        roots += (flow.amount for flow in self._model.structure.flows)
        roots += (pulse.flow.amount for pulse in self._model.structure.pulses)
        leaves = {node.index: node for node in nodes_in(roots) if node.op == "held"}
        settings = [
            (leaves[change.held], rewrite(change.flow.amount, dict(present)))
            for change in hybrid.changes
            if change.held in leaves
        ]
        for leaf, value in settings[:_MOST_SETTINGS]:
            # The value may be one that another event has kept.
            guesses += (present | {leaf: each} for each in (value, rewrite(value, dict(settings))))
        return guesses

    def _is_negative(self, formulas: list[Expr], x: Array) -> Array:
        """For each formula, whether it is so anywhere."""
        variants = [rewrite(each, guess) for guess in self._stand_ins for each in formulas]
        values = self._model.programs.evaluator(variants)(*self._at(x))
        return np.asarray((values < 0).any(axis=0).reshape(len(self._stand_ins), -1).any(axis=0))

    def negative_flows(self) -> list[int]:
        """The positions of the flows that a run would stop at, as their rate is negative."""
        structure = self._model.structure
        amounts = [flow.amount for flow in structure.flows]
        for k in structure.two_way:
            amounts[k] = structure.signs.parts(amounts[k])[0]
        return np.flatnonzero(self._is_negative(amounts, self._x)).tolist()

    def is_set_below_zero(self, name: str) -> bool:
        structure = self._model.structure
        settings = [each for each in structure.events if each.target and each.target.name == name]
        values = [each.flow.amount for each in settings]
        if not structure.hybrid.is_empty:  # as a run has them
            lines = {each.flow.line for each in settings}
            values = [flow.amount for _, flow in structure.pulses if flow.line in lines]
            values = [rewrite(value, _all_quiet(value)) for value in values]
        return bool(values and self._is_negative(values, self._x).any())

    def leaves_zero(self, name: str) -> bool:
        """Whether the compartment can fall while it is empty."""
        index, x = self._model.compartments.index(name), self._x.copy()
        x[:, index] = 0
        if self._model.structure.hybrid.is_empty:
            return bool((self._model.programs.rhs(*self._at(x))[:, index] < 0).any())
        flows = self._model.structure.flows
        gains = [(1, flow.amount) for flow in flows if flow.target == index]
        losses = [(-1, flow.amount) for flow in flows if flow.source == index]
        return bool(self._is_negative([signed_sum(gains + losses)], x).any())
