"""The periodic disease-free state: a fixed point of the map P that runs one period.

With M the derivative of P, a step d solves (I/τ + (1 - 1/τ)(I - M)) d = P(x) - x. At τ = 1 that is
one period of a run, and as τ grows it becomes Newton's method. So the search ends where a run
would, without waiting for slow births and deaths.
"""

from collections.abc import Sequence

import numpy as np

from nsfd._analysis.common.ode_system import Mask, System
from nsfd._analysis.threshold.generation import Generation
from nsfd._analysis.threshold.periodic_forcing import Cycle
from nsfd._base import matrix
from nsfd._base.errors import ModelError
from nsfd._base.values import Array
from nsfd._compile.layouts import Fault
from nsfd._compile.outputs import tangent_blocks
from nsfd._compile.programs import Programs
from nsfd._expressions.expression import TIME
from nsfd._solver.adaptive import prepare_adaptive
from nsfd._solver.batch import Batch
from nsfd._solver.faults import explain
from nsfd._solver.gradients import NoGradientError
from nsfd._solver.requests import read_request
from nsfd._solver.threads import complete
from nsfd._structure.structure import Structure

_RTOL, _SETTLED, _LAST_STEP = 1e-11, 1e-10, 1e-6
_NEUTRAL = 1e-9  # a multiplier this near 1 is that of a conserved total
_SEED = _LEAST_SCALE = 1e-6  # of the largest compartment
_MOST_STEPS, _LONGEST_LEAP = 200, 1e15
_CURE = "Pass the state at which you want R0 as at=."


def _without_infection(system: System, generation: Generation) -> Structure:
    structure, infected = system.structure, set(generation.infected)
    running = set(generation.disease_free.flows)
    flows = {
        k: flow
        for k, flow in enumerate(structure.flows)
        if flow in running and infected.isdisjoint(flow[:2])
    }
    pulses = (pulse for pulse in structure.pulses if infected.isdisjoint(pulse.flow[:2]))
    return structure.with_flows(flows)._replace(pulses=tuple(pulses))


def _healthy_programs(system: System, generation: Generation) -> Programs:
    return system.programs.cached(
        ("without infection", *generation.infected),
        lambda: Programs(_without_infection(system, generation)),
    )


def state_varies(system: System, generation: Generation) -> bool:
    structure = _healthy_programs(system, generation).structure
    return bool(structure.pulses) or any(flow.amount.uses & TIME for flow in structure.flows)


def _step(monodromy: Array, residual: Array, leap: float) -> Array:
    """It keeps the totals, which are the left null vectors of I - M."""
    identity = np.eye(len(residual))
    left, singular, _ = np.linalg.svd(identity - monodromy)
    totals = left[:, singular < _NEUTRAL]
    projector = totals @ totals.T
    system = identity / leap + (1 - 1 / leap) * (identity - monodromy) + projector
    return np.asarray(np.linalg.lstsq(system, residual)[0])


class PeriodicState:
    """It has the attributes of `Settling`. `x` is the state at the start of the cycle."""

    def __init__(self, system: System, generation: Generation, cycle: Cycle, initial: Array):
        self._system, self._span = system, cycle.span
        self._model = system.model.with_programs(_healthy_programs(system, generation))
        self._healthy = generation.disease_free.healthy
        self.start = x = generation.disease_free.start(initial)
        if lead := self._span[0]:
            x = self._run(x, (0.0, lead), np.array([lead]))[0, : system.size]
        self.x, self.unstable = self._settle(x)
        self.seeded = system.mask([])
        closed = system.mask(index for group in system.closed_populations for index in group)
        seeds = (self.x == 0) & system.mask(self._healthy) & ~system.has_initial_value & ~closed
        if self.unstable and seeds.any():
            invaded, unstable = self._settle(self.x + seeds * _SEED * (self.x.max() or 1))
            if (filled := seeds & (invaded > 0)).any():
                self.x, self.unstable, self.seeded = invaded, unstable, filled

    def at(self, times: Array) -> Array:
        """The states at these rising times of the cycle."""
        return self._run(self.x, self._span, times)[:, : self._system.size]

    def _run(
        self, x: Array, span: tuple[float, float], times: Array, gradient: Sequence[str] = ()
    ) -> Array:
        model = self._model
        try:
            request = read_request(
                model, span, None, None, "auto", _RTOL, None, (), "mask", times, gradient
            )
        except NoGradientError as error:
            raise ModelError(
                f"the periodic disease-free state is found by derivatives of a run, but {error}"
            ) from None
        batch = Batch(model, [*self._system.parameters, *x.tolist()], ())
        run = prepare_adaptive(batch, request).job.start(model)
        complete(run)
        if not run.ok:
            cause = explain(model.structure, Fault.of(run.faults.flat[0]), ())
            raise ModelError(f"there is no disease-free state. Without infection, {cause}")
        return run.x

    def _period_map(self, x: Array) -> tuple[Array, Array]:
        """P(x), and its derivative among the uninfected."""
        names = [f"{name}(0)" for name in self._system.names(self._healthy)]
        row = self._run(x, self._span, np.array(self._span[1:]), names)[0]
        tangents = tangent_blocks(self._model.structure, row, len(names))
        return row[: len(x)], tangents[:, self._healthy].T

    def _settle(self, x: Array) -> tuple[Array, Mask]:
        """The fixed point that a run from x tends to, and whether it is unstable."""
        healthy, leap, largest = np.array(self._healthy), 1.0, x.max()
        for _ in range(_MOST_STEPS):
            image, whole = self._period_map(x)
            sizes = np.maximum(x, image)
            if not np.isfinite(whole).all() or sizes.max() > 1e100:
                break
            largest = max(largest, sizes.max())
            # What is empty and stays so takes no part, even if it could grow.
            is_filled = sizes[healthy] > 0
            filled = healthy[is_filled]
            if not len(filled):
                return x, np.asarray(matrix.spectral_radius(whole) > 1 + _NEUTRAL)
            scale = np.maximum(sizes[filled], _LEAST_SCALE * largest)
            monodromy = whole[np.ix_(is_filled, is_filled)] * scale / scale[:, None]
            residual = (image - x)[filled] / scale
            growth = float(matrix.spectral_radius(monodromy)) - 1
            if growth <= _NEUTRAL and np.abs(residual).max() <= _SETTLED:
                newton = _step(monodromy, residual, np.inf)
                if np.abs(newton).max() <= _LAST_STEP:
                    settled, moved = x.copy(), x[filled] + newton * scale
                    # What Newton's step takes nearly all of is on its way to 0.
                    settled[filled] = np.where(moved > 1e-3 * x[filled], moved, 0)
                    return settled, np.asarray(matrix.spectral_radius(whole) > 1 + _NEUTRAL)
            # A longer leap would go back to an unstable state, or past 0.
            leap = min(leap, 0.5 / growth if growth > _NEUTRAL else _LONGEST_LEAP)
            following = image
            while leap > 1:
                moved = x[filled] + _step(monodromy, residual, leap) * scale
                if (moved > -_RTOL * scale).all():
                    following[filled] = np.where(moved > 0, moved, image[filled] / leap)
                    break
                leap /= 4
            x, leap = following, 8 * max(leap, 1)
        raise ModelError(
            "there is no periodic disease-free state: without infection the population does not "
            f"settle into a cycle of that period. {_CURE}"
        )
