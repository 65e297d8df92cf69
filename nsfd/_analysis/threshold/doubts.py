"""Reasons to doubt an R0: the guesses behind it that may not be what the user meant."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from nsfd._analysis.common.ode_system import Mask, System
from nsfd._analysis.common.perron import m_matrix_factors, perron_root
from nsfd._analysis.threshold.assumptions import state_text
from nsfd._analysis.threshold.generation import Generation, has_signs, is_finite
from nsfd._base import matrix
from nsfd._base.values import Array, Value
from nsfd._expressions.expression import TIME, ZERO, Expr, nodes_in, rewrite
from nsfd._expressions.hybrid import NEVER
from nsfd._expressions.operators import OPERATORS, TABLES, WAVES, Breaks, table_parts
from nsfd._expressions.tables import with_entries
from nsfd._solver.switches import switches_of
from nsfd._structure.flows import OUTSIDE, Flow

# Times of all sizes and no common period.
_SCATTERED_TIMES = np.geomspace(1e-3, 1e5, 257)
_MOST_TURNS = 3  # of a table that is taken for interventions: two, each with its end
_LEAST_CHANGE = 1e-6
_OTHER_STATE = "Pass at= to choose another state."


def _recurs(node: Expr) -> bool:
    """Whether it is a wave or a staircase in time, or a table that rises and falls like one."""
    if not node.uses & TIME or node.op not in OPERATORS:
        return False
    if node.op in TABLES:
        entries = table_parts(with_entries(node).args)[2]
        values = [value.value for value in entries if value.value is not None]
        changes = np.sign(np.diff(values))
        return bool(np.count_nonzero(np.diff(changes[changes != 0])) > _MOST_TURNS)
    return node.op in WAVES or OPERATORS[node.op].breaks in (Breaks.INTEGERS, Breaks.MULTIPLES)


def _differs(first: Array, second: Array) -> Mask:
    """For each flow, whether its two amounts differ at any time or state."""
    with np.errstate(invalid="ignore"):
        apart = np.abs(first - second) > _LEAST_CHANGE * np.abs(first)
    return np.asarray(apart.any(axis=(0, 1)))


def varying_flow(system: System, parameters: Sequence[float], stay: float) -> Flow | None:
    """A flow whose rate is seasonal, or changes within the first `stay` and before any switch."""
    flows = [flow for flow in system.structure.flows if flow.amount.uses & TIME]
    if not flows:
        return None
    amounts = [flow.amount for flow in flows]
    nodes = nodes_in(amounts)
    at_zero = {node: ZERO for node in nodes if node.op == "time"}
    stopped = {node: rewrite(node, at_zero) for node in nodes if _recurs(node)}
    evaluate = system.programs.cached(
        "seasons",
        lambda: system.programs.evaluator([*amounts, *(rewrite(a, stopped) for a in amounts)]),
    )

    def at(times: Array) -> Array:
        return evaluate([*parameters, *system.probes.T, times[:, None]], (len(times), 3))

    as_written, without_seasons = np.split(at(_SCATTERED_TIMES), 2, axis=-1)
    if not (varies := _differs(as_written, without_seasons)).any():
        switches = switches_of(system.programs)
        stops = switches.times(parameters, 0.0, stay) if switches.any else np.empty(0)
        early = at(stops[stops > 0].min(initial=stay) * np.array([0, 0.37, 0.99]))
        varies = _differs(early[:1], early[1:])[: len(flows)]
    return flows[int(varies.argmax())] if varies.any() else None


def doubts_of_time(
    system: System, generation: Generation, x: Array, extremes: Sequence[Sequence[float]]
) -> Iterator[str]:
    """`extremes` are sets of parameters that span the batch."""
    if system.is_autonomous:
        return
    repeated = (pulse for pulse in system.structure.pulses if pulse.time.op == "every")
    for pulse in (pulse for pulse in repeated if pulse.time.args[2].value == NEVER.value):
        yield (
            f"the {system.structure.describe_event(pulse)} repeats for ever, and R0 was taken "
            "without it. nsfd.r0 gives the threshold with it if you pass period=, and this number "
            "with no warning if you pass t=0."
        )
        return
    state = x.reshape(-1, system.size)[0]
    fastest = float(np.nan_to_num(generation.matrices(system, state)[1].diagonal()).max())
    for parameters in extremes:
        if flow := varying_flow(system, parameters, 1 / fastest if fastest > 0 else 1.0):
            yield (
                f"the flow {system.structure.describe(flow)} varies with time, and R0 was taken "
                "with the rates frozen at t = 0. That is no threshold: in a seasonal model the "
                "disease can die out though this number is above 1, and the reverse. For the "
                "threshold of a periodic model, pass period= to nsfd.r0. For one instant, pass t=."
            )
            return


def doubts_of_jumps(system: System, generation: Generation, x: Array) -> Iterator[str]:
    """A factor such as (I > 0) is 0 at the disease-free state, and 1 at every state near it."""
    if not switches_of(system.programs).has_jumps:
        return
    state = x.reshape(-1, system.size)[0]
    near = state + 1e-100 * system.mask(generation.infected)
    before, after = (f - v for f, v in (generation.matrices(system, y) for y in (state, near)))
    if abs(after - before).max() > _LEAST_CHANGE * abs(before).max():
        yield (
            "a rate jumps as soon as there is any infection, and R0 was taken before the jump. "
            "Write a condition such as I > 0 as a choice: b*S*I if I > 0 else 0."
        )


def _numbers_by_mix(system: System, generation: Generation, state: Array) -> Value:
    """R0 with the infected in equal shares, and with each far ahead of the rest. A large system
    has a few random mixes instead."""
    infected = system.mask(generation.infected)
    if system.is_large:
        mixes = infected * 10 ** np.random.default_rng(0).uniform(-6, 0, (3, system.size))
        pairs = (generation.matrices(system, state + 1e-100 * mix) for mix in mixes)
        roots = [
            perron_root(f, v)
            for f, v in pairs
            if is_finite(f, v) and has_signs(f, v) and m_matrix_factors(v)
        ]
        return np.array(roots or [0.0])
    mixes = 1e-6 * infected + np.eye(system.size)[infected]
    columns = system.columns(state + 1e-100 * np.vstack([infected, mixes]))
    f, v = generation.f(*columns), generation.v(*columns)
    return matrix.spectral_radius(f @ np.linalg.pinv(v)) if is_finite(f, v) else 0.0


def doubts_of_kinks(system: System, generation: Generation, x: Array) -> Iterator[str]:
    """A rate such as max(I, J) has another Jacobian for each mix of the infected compartments."""
    if not system.has_kinks:
        return
    numbers = _numbers_by_mix(system, generation, x.reshape(-1, system.size)[0])
    if np.ptp(numbers) > _LEAST_CHANGE * np.max(numbers):
        yield (
            "a rate has a kink at the disease-free state, so R0 depends on the mix of the infected "
            f"compartments: it is {np.min(numbers):.6g} on one side and {np.max(numbers):.6g} on "
            "another. Write the rate as it is for the mix that an outbreak has."
        )


class Settled(Protocol):
    """A disease-free state, steady or periodic, with the attributes that `Settling` describes."""

    start: Array
    x: Array
    seeded: Mask
    unstable: Mask


def doubts_of_state(system: System, generation: Generation, settling: Settled) -> Iterator[str]:
    states = settling.x.reshape(-1, system.size)
    if settling.seeded.any() and system.has_initial_value.any():
        names = system.listed(np.flatnonzero(settling.seeded))
        yield (
            f"a run would never fill {names}, for lack of an initial value. R0 was taken at the "
            f"state that is stable once they are present, {state_text(system, states[0])}. Give "
            "them initial values; 0 keeps them out."
        )
    if settling.unstable.any():
        state = states[settling.unstable.argmax()]
        yield (
            f"R0 was taken at {state_text(system, state)}, which is unstable even without "
            "infection: an empty compartment would grow, or the populations cycle. So it is no "
            f"threshold. Give each population a positive initial value. {_OTHER_STATE}"
        )
    hosts = sorted({flow.source for flow in generation.new} - {OUTSIDE})
    drained = settling.start[..., hosts].any(axis=-1) & ~settling.x[..., hosts].any(axis=-1)
    if (drained & settling.x.any(axis=-1)).any() or (
        drained.any() and has_closed_hosts(system, generation)
    ):
        names = system.listed(hosts)
        yield (
            f"without infection {names} ends up empty, so R0 at the disease-free state says "
            "nothing of an outbreak at the start. For that, pass at=model.initial."
        )
    elif emptied := drained_strata(system, generation, settling.start, settling.x):
        yield (
            f"without infection {system.listed(emptied)} ends up empty, as under ageing with no "
            "births. So R0 at the disease-free state says nothing of an outbreak at the start. For "
            "that, pass at=model.initial."
        )


def drained_strata(system: System, generation: Generation, start: Array, x: Array) -> list[int]:
    """The hosts that empty by a flow to another stratum of their own name."""
    if not system.structure.strata:
        return []
    family = [name.partition("[")[0] for name in system.structure.compartments]
    moving = {source for source, target in system.transfers if family[source] == family[target]}
    drained = ((start > 0) & (x == 0)).reshape(-1, system.size).any(axis=0)
    return sorted(
        index for index in moving & {flow.source for flow in generation.new} if drained[index]
    )


def has_closed_hosts(system: System, generation: Generation) -> bool:
    """Whether those who leave the susceptible classes are all still there, in counters."""
    hosts = sorted({flow.source for flow in generation.new} - {OUTSIDE})
    return bool(system.counters) and any(
        not set(group).isdisjoint(hosts) and system.whole.start[group].any()
        for group in system.whole.closed_populations
    )
