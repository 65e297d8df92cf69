"""R0 of a periodic model (Bacaër and Guernaoui; Wang and Zhao).

It is the r at which z' = (F(t)/r - V(t)) z, along the periodic disease-free state, has the dominant
Floquet multiplier 1. A pulse that moves or removes the infected is a transition, as those in V are.
"""

from collections.abc import Callable, Iterable
from copy import copy

import numpy as np

from nsfd._analysis.common.fractional_order import declared_order
from nsfd._analysis.common.members import each_member
from nsfd._analysis.common.ode_system import System
from nsfd._analysis.threshold.doubts import doubts_of_jumps, doubts_of_kinks, doubts_of_state
from nsfd._analysis.threshold.floquet import Linearisation, radau
from nsfd._analysis.threshold.generation import Generation
from nsfd._analysis.threshold.infection import generic_parameters
from nsfd._analysis.threshold.periodic_forcing import (
    Cycle,
    WrongPeriodError,
    cycle_of,
    periodic_form,
)
from nsfd._analysis.threshold.periodic_pulses import InfectedPulses
from nsfd._analysis.threshold.periodic_state import PeriodicState, state_varies
from nsfd._analysis.threshold.reproduction import (
    Numbers,
    batch_system,
    dies_out,
    generation_of,
    initial_states,
    linearised_at,
    member_note,
    numbers_of_columns,
    why_no_r0,
)
from nsfd._base.errors import ModelError
from nsfd._base.inputs import Initial, Params
from nsfd._base.instants import LAG_OF_AFTER
from nsfd._base.values import Array, Value, common_shape
from nsfd._compile.bound import BoundModel
from nsfd._expressions.expression import TIME

_TOLERANCE, _DOUBTFUL = 1e-9, 1e-7  # the change in R0 as the steps are halved
_FEWEST_STEPS, _STEPS_SCANNED, _MOST_STEPS = 8, 256, 2**14
_MOST_INFECTED, _MOST_ENTRIES = 200, 2**25
_PHASES = np.arange(1, 98) * (np.sqrt(5) - 1) / 2 % 1

Orbit = Callable[[Array], Array]  # the disease-free states at rising times


def _mesh(cycle: Cycle, steps: int) -> tuple[Array, Array]:
    """The times by step and stage, and the steps' lengths. No step spans a switch, and the last
    stage is just short of its step's end, so it sees the rates and the state before a jump."""
    shares = np.diff(cycle.edges) / np.ptp(cycle.edges)
    counts = np.ceil(_FEWEST_STEPS * shares).astype(int) * (steps // _FEWEST_STEPS)
    lengths = np.repeat(np.diff(cycle.edges) / counts, counts)
    places = np.arange(len(lengths)) - np.repeat(np.cumsum(counts) - counts, counts)
    starts = np.repeat(cycle.edges[:-1], counts) + places * lengths
    times = starts[:, None] + lengths[:, None] * radau()[0]
    times[:, -1] -= np.minimum(LAG_OF_AFTER * times[:, -1], lengths / 10)
    return times, lengths


def _columns(system: System, x: Array, times: Array) -> tuple[list[Value], tuple[int, ...]]:
    return [*system.columns(x)[0][:-1], times], times.shape


def _steps_for_rates(system: System, cycle: Cycle) -> int:
    """Enough to integrate the rates, so that a brief season does not fall between the stages."""

    def integrals(steps: int) -> Array:
        times, lengths = _mesh(cycle, steps)
        amounts = system.programs.amounts(*_columns(system, system.probes[1], times))
        return np.asarray(lengths @ (radau()[1][-1] @ np.abs(np.nan_to_num(amounts))))

    steps, fine = _FEWEST_STEPS, integrals(_STEPS_SCANNED)
    while steps < _STEPS_SCANNED and (np.abs(integrals(steps) - fine) > 1e-4 * fine).any():
        steps *= 2
    return steps


def _frozen(system: System, time: float) -> System:
    other = copy(system)
    other.time = time
    return other


def _busiest_time(system: System, period: float) -> float:
    """When the most flows run. Out of season, the route of infection could not be told."""
    times, running = period * _PHASES, np.zeros(len(_PHASES))
    # The infected are inferred at the second set of values.
    for values in (system.parameters, generic_parameters(system)):
        amounts = system.programs.amounts([*values, *system.probes[1], times], times.shape)
        running += (np.abs(amounts) > 0).sum(axis=1)
    return float(times[running.argmax()])


def _linearisation(
    system: System, generation: Generation, cycle: Cycle, orbit: Orbit, steps: int
) -> Linearisation:
    times, lengths = _mesh(cycle, steps)
    states = orbit(times.ravel()).reshape(*times.shape, system.size)
    columns = _columns(system, states, times)
    f, v = generation.f(*columns), generation.v(*columns)
    is_defined = np.isfinite(f + v).all(axis=(2, 3)) & ~dies_out(system, generation, states)
    is_defined &= generation.is_sound(*columns)[..., 0] > 0
    if not is_defined.all():
        place = np.unravel_index(is_defined.argmin(), times.shape)
        raise ModelError(why_no_r0(_frozen(system, float(times[place])), generation, states[place]))
    pulses = system.programs.cached(
        ("pulses", *generation.infected), lambda: InfectedPulses(system, generation.infected)
    )
    jumps = pulses.jumps(system, cycle, times[:, -1], states[:, -1])
    lengths = lengths[:, None, None, None]
    return Linearisation(lengths * f, lengths * v, jumps)


def _refined(system: System, generation: Generation, cycle: Cycle, orbit: Orbit) -> Numbers:
    """The steps are halved until R0 stays the same."""
    steps, number, change = _steps_for_rates(system, cycle), np.nan, np.inf
    roots: list[float] = []
    while True:
        linear = _linearisation(system, generation, cycle, orbit, steps)
        blocks = linear.blocks()
        if not all(block.empties() for block in blocks):
            raise ModelError(
                "R0 is not defined: without new infections the infected compartments do not empty "
                "over a period. Give each a way out, list only the others in 'infected:', or count "
                "the flow that makes it grow in new_infections=."
            )
        if len(roots) == len(blocks) and np.isfinite(roots).all():
            roots = [block.r0(root, 1e-5) for block, root in zip(blocks, roots, strict=True)]
        else:
            roots = [block.r0(block.mean_r0(), 0.05) for block in blocks]
        change, number = abs(max(roots) - number), max(roots)
        is_finest = 2 * len(linear.f) > _MOST_STEPS or 2 * linear.f.size > _MOST_ENTRIES
        if change <= _TOLERANCE * number or (is_finest and not np.isnan(change)):
            break
        if is_finest and not np.isfinite(number):
            raise ModelError("R0 was not found: the rates change too fast within the period.")
        steps *= 2
    if change <= _DOUBTFUL * number:
        return Numbers(number, [])
    doubt = (
        f"the periodic R0 is uncertain by about {change:.1g}, as the rates change too fast for "
        f"{len(linear.f):,} steps. Give the shortest period that the model has."
    )
    return Numbers(number, [doubt])


def _member_r0(
    system: System, generation: Generation, cycle: Cycle, at: Initial, start: Array
) -> Numbers:
    if declared_order(system, system.parameters) != 1:
        raise ModelError(
            "the model has Caputo derivatives, whose memory leaves it no Floquet multipliers. "
            "Leave out period=, or the line 'order:'."
        )
    if at is None and state_varies(system, generation):
        state = PeriodicState(system, generation, cycle, start)
        doubts = [
            *filter(None, [generation.infected_set.doubt]),
            *doubts_of_state(system, generation, state),
            *doubts_of_jumps(system, generation, state.x),
            *doubts_of_kinks(system, generation, state.x),
        ]
        numbers = _refined(system, generation, cycle, state.at)
    else:
        x, doubts = linearised_at(system, generation, system.parameters, at, True, start)
        if np.isnan(x).any():
            raise ModelError(why_no_r0(system, generation, x))
        numbers = _refined(system, generation, cycle, lambda times: np.tile(x, (len(times), 1)))
    return Numbers(numbers.r0, doubts + numbers.doubts)


def _require_size(system: System, generation: Generation) -> None:
    if system.is_large or len(generation.infected) > _MOST_INFECTED:
        raise ModelError(
            f"R0 with period= works on dense matrices, for up to {_MOST_INFECTED} infected "
            f"compartments, and 500 in all if they have strata. This model has "
            f"{len(generation.infected):,} of {system.size:,}. Use fewer strata."
        )


def periodic_numbers(
    model: BoundModel,
    params: Params,
    period: Value,
    new_infections: Iterable[str] | None,
    at: Initial,
    raises: bool,
) -> Numbers:
    written, model = model.structure, periodic_form(model)
    columns, shapes = model.batch_columns(params, None)
    shape = common_shape(shapes | {"period": np.shape(period)})
    forced = any(flow.amount.uses & TIME for flow in model.structure.flows)
    if 0 in shape or not (forced or model.structure.pulses):
        return numbers_of_columns(model, columns, shape, new_infections, at, 0.0, raises)
    if written.hybrid.stays:
        raise ModelError(
            f"the model has {written.hybrid.feature()}, and under periodic rates no rate can stand "
            "for that. Use a chain of stages in its place."
        )
    largest = batch_system(model, columns, None)
    largest.time = _busiest_time(largest, float(np.max(period)))
    generation = generation_of(largest, new_infections)
    _require_size(largest, generation)
    count, given = len(model.params), initial_states(largest, columns)
    starts = largest.initial_state(columns[:count]) if given is None else given
    starts = np.broadcast_to(starts, (*shape, largest.size))
    numbers, doubts, aperiodic = np.full(shape, np.nan), list[str](), list[ModelError]()
    for member, (own_period, *values) in each_member([period, *columns[:count]], shape):
        system = copy(largest)
        system.parameters = values
        try:
            cycle = cycle_of(system, written, own_period)
            found = _member_r0(system, generation, cycle, at, starts[member])
        except ModelError as error:
            if raises:
                raise ModelError(f"{error}{member_note(member)}") from None
            if isinstance(error, WrongPeriodError):
                aperiodic.append(error)
            continue
        numbers[member], doubts = found.r0, doubts or found.doubts
    if len(aperiodic) == numbers.size:
        raise ModelError(str(aperiodic[0]))
    return Numbers(numbers if shape else float(numbers), doubts)
