"""The pulses that act on the infected, linearised at the disease-free state."""

from collections.abc import Sequence

import numpy as np

from nsfd._analysis.common.ode_system import System
from nsfd._analysis.threshold.periodic_forcing import Cycle
from nsfd._base.errors import ModelError
from nsfd._base.values import Array
from nsfd._compile.programs import MatrixFunction, sparse_derivatives
from nsfd._expressions.expression import compartments_in
from nsfd._structure.flows import OUTSIDE


class InfectedPulses:
    """`directions` has a column for each: what a unit of it adds to the infected compartments."""

    def __init__(self, system: System, infected: Sequence[int]):
        members, structure = set(infected), system.structure
        self.pulses = [each for each in structure.pulses if not members.isdisjoint(each.flow[:2])]
        for pulse in self.pulses:
            source, target, amount, _ = pulse.flow
            is_own_growth = source == OUTSIDE and compartments_in([amount]) <= members
            if target in members and source not in members and not is_own_growth:
                raise ModelError(
                    f"the {structure.describe_event(pulse)} infects, and R0 with period= counts "
                    "only flows as new infections. Write it as a flow, or leave it out."
                )
        sources, targets = np.array([each.flow[:2] for each in self.pulses]).reshape(-1, 2).T
        self.directions = 1.0 * np.equal.outer(infected, targets) - np.equal.outer(
            infected, sources
        )
        with system.programs.translator() as translate:
            amounts = [translate(pulse.flow.amount) for pulse in self.pulses]
            entries = sparse_derivatives(translate, amounts, [*map(translate.state, infected)])
            # Three more columns have the amount, the interval and the first time.
            for row, pulse in enumerate(self.pulses):
                nodes = amounts[row], *map(translate, pulse.time.args[:2])
                entries |= {(row, len(infected) + k): node for k, node in enumerate(nodes)}
            self._evaluate = MatrixFunction(translate, entries, (len(amounts), len(infected) + 3))

    def jumps(self, system: System, cycle: Cycle, ends: Array, states: Array) -> dict[int, Array]:
        """By the step at whose end each comes. `states` are those just before the `ends`."""
        if not self.pulses:
            return {}
        start, end = cycle.span
        series = self._evaluate(*system.columns(states[0]))[:, -2:]
        due: dict[int, tuple[float, list[int]]] = {}
        for row, (interval, first) in enumerate(series.tolist()):
            counts = np.arange(np.ceil((start - first) / interval), (end - first) / interval)
            for time in (first + interval * counts).tolist():
                due.setdefault(int(np.abs(ends - time).argmin()), (time, []))[1].append(row)
        return {step: self._jump(system, states[step], *due[step]) for step in due}

    def _jump(self, system: System, x: Array, time: float, rows: list[int]) -> Array:
        """Pulses at one instant all see the state before it."""
        values = self._evaluate([*system.parameters, *x.tolist(), time], ())[rows]
        derivatives, amounts = values[:, :-3], values[:, -3]
        if amounts.any():
            pulse = self.pulses[rows[int((amounts != 0).argmax())]]
            raise ModelError(
                f"there is no disease-free state: the {system.structure.describe_event(pulse)} "
                "acts even with no infection. Set its constant part to 0 to get R0."
            )
        jump: Array = np.eye(len(self.directions)) + self.directions[:, rows] @ derivatives
        if not (jump > -1e-12).all():
            raise ModelError(
                f"R0 is not defined: the {system.structure.describe_event(self.pulses[rows[0]])} "
                "takes more than there is, or has no finite derivative. Check the parameters."
            )
        return jump
