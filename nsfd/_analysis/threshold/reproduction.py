"""The basic reproduction number."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from nsfd._analysis.common.members import each_member
from nsfd._analysis.common.ode_system import System, listed
from nsfd._analysis.threshold.assumptions import WithAssumptions, assumptions_of
from nsfd._analysis.threshold.doubts import (
    doubts_of_jumps,
    doubts_of_kinks,
    doubts_of_state,
    doubts_of_time,
    drained_strata,
    has_closed_hosts,
)
from nsfd._analysis.threshold.generation import Generation, has_signs, is_finite
from nsfd._analysis.threshold.infection import require_infected
from nsfd._base import matrix
from nsfd._base.errors import ModelError, clip, warn_of
from nsfd._base.html import table
from nsfd._base.inputs import Initial, Params
from nsfd._base.values import Array, Value, common_shape, require_memory, shape_of
from nsfd._compile.bound import BoundModel
from nsfd._language.lookup import flow_positions
from nsfd._structure.strata import Strata

_AGEING = "Ageing with no births drains the strata; at=model.initial gives R0 at the start. "
_MOST_SHOWN = 12  # infected compartments of a stratified model


@dataclass(frozen=True, eq=False)
class NextGeneration(WithAssumptions):
    """The matrices behind R0, as `next_generation` returns them.

    Attributes:
        r0: the basic reproduction number, which is the spectral radius of K.
        F: the matrix of new infections.
        V: the matrix of transitions.
        K: the next-generation matrix F V⁻¹.
        infected: the compartments over which the matrices are written.
        new_infections: the flows that were counted in F.
        x: the disease-free state.
        t: the time at which the rates were frozen, or None if they do not depend on it.
        counters: the compartments that were set aside, because they only count.
        assumptions: a sentence for that, and for each guess.
    """

    infected: tuple[str, ...]
    new_infections: tuple[str, ...]
    x: Array
    F: Array
    V: Array
    K: Array
    r0: float
    t: float | None
    _doubts: tuple[str, ...] = field(repr=False)
    _strata: Strata | None = field(default=None, repr=False)

    def __repr__(self) -> str:
        infected = clip(listed(self._strata, self.infected), 60)
        return f"<next generation over {infected}: R0 = {self.r0:.6g}>"

    @property
    def _arrows(self) -> str:
        """Those that differ only in their strata are counted."""
        groups: dict[str, list[str]] = {}
        for arrow in self.new_infections:
            groups.setdefault(re.sub(r"\[.*?\]", "", arrow), []).append(arrow)
        return ", ".join(
            f"{name} ({len(arrows)} flows)" if arrows[1:] else arrows[0]
            for name, arrows in groups.items()
        )

    @property
    def _sizes(self) -> str:
        """What stands for the matrices, if they are too large to read."""
        if not self._strata or (size := len(self.infected)) <= _MOST_SHOWN:
            return ""
        return f"F, V and K are {size} by {size}, in the order of .infected."

    def __str__(self) -> str:
        lines = [
            f"R0 = {self.r0:.6g}, over {listed(self._strata, self.infected)}.",
            f"New infections: {self._arrows}.",
            *self.assumptions,
        ]
        matrices = (
            f"{name} =\n{np.array2string(getattr(self, name), precision=6)}" for name in "FVK"
        )
        return "\n".join([*lines, *([self._sizes] if self._sizes else matrices)])

    def _repr_html_(self) -> str:
        if self._sizes:
            return table("Next generation", [], ([line] for line in str(self).splitlines()))
        remark = f"R0 = {self.r0:.6g}. New infections: {self._arrows}."
        remark = " ".join([remark, *self.assumptions])
        return "".join(
            table(
                title,
                ["", *self.infected],
                ([name, *row] for name, row in zip(self.infected, matrix, strict=True)),
                note,
            )
            for title, matrix, note in [
                ("F", self.F, ""),
                ("V", self.V, ""),
                ("K = F V⁻¹", self.K, remark),
            ]
        )


def generation_of(system: System, new_infections: Iterable[str] | None = None) -> Generation:
    system.model.require_flows("R0")
    infected = require_infected(system)
    chosen = None
    if new_infections is not None:
        written = system.model.structure
        positions = [
            k for label in flow_labels(new_infections) for k in flow_positions(written, label)
        ]
        members = set(infected.indices)
        for flow in (written.flows[k] for k in positions):
            if flow.target not in members:
                raise ModelError(
                    f"the flow {written.describe(flow)} is no new infection: its target is not "
                    "infected."
                )
        chosen = frozenset(written.flows[k][:2] for k in positions)
    return system.programs.cached(
        ("generation", infected, chosen), lambda: Generation(system, infected, chosen)
    )


def flow_labels(new_infections: Iterable[str]) -> list[str]:
    return [new_infections] if isinstance(new_infections, str) else list(new_infections)


def why_no_r0(system: System, generation: Generation, state: Array) -> str:
    structure = system.structure
    cure = "Pass the state at which you want R0 as at=."
    if np.isnan(state).any():
        return (
            "there is no disease-free state: without infection the population does not settle. "
            f"{cure}"
        )
    amounts = dict(zip(structure.flows, system.amounts(state), strict=True))
    for flow in generation.inflows(system):
        if amounts[flow] > 0:
            return (
                f"there is no disease-free state: the flow {structure.describe(flow)} runs even "
                "with no infection. Set its constant part to 0 to get R0."
            )
    if dies_out(system, generation, state):
        return (
            "there is no disease-free state but the empty one: without infection the population "
            f"dies out, or starts empty. {_AGEING if structure.strata else ''}{cure}"
        )
    f, v = generation.matrices(system, state)
    if not is_finite(f, v):
        start = generation.disease_free.start(system.start)
        if emptied := drained_strata(system, generation, start, state):
            return (
                f"R0 is not defined: without infection {system.listed(emptied)} ends up empty, "
                f"and the rates have no finite derivative there. {_AGEING}{cure}"
            )
        cause = "R0 is not defined: the rates have no finite derivative at the disease-free state."
        if empty := [group for group in system.populations if not state[list(group)].any()]:
            cause += (
                f" The population of {system.listed(empty[0])} is empty. If a rate divides by its "
                "size N, start it above 0, or divide by max(N, 1e-9)."
            )
        return cause
    healthy = generation.disease_free.healthy
    if system.is_large:
        leaks = generation.leak(system).matrix(system, system.parameters, state)
    else:
        leaks = system.jacobian(state)[np.ix_(generation.infected, healthy)]
    if len(feeding := np.flatnonzero(abs(leaks).sum(axis=0))):
        names = system.listed(healthy[k] for k in feeding)
        return (
            f"R0 is not defined: {names} would start an infection, but is not counted as "
            "infected. Add it to 'infected:'."
        )
    if not has_signs(f, v):
        return (
            "R0 is not defined: a flow into an infected compartment has a negative rate. Check "
            "the parameters."
        )
    return (
        "R0 is not defined: without new infections the infected compartments do not empty (V is "
        "not an M-matrix). Check that no population starts empty; then give each a way out, "
        "list only the others in 'infected:', or count the flow that makes it grow in "
        "new_infections=."
    )


def dies_out(system: System, generation: Generation, state: Array) -> np.ndarray:
    is_empty = ~(state @ np.ones(system.size) > 0)
    has_hosts = any(flow.source >= 0 for flow in generation.new)
    if not (has_hosts and is_empty.any()) or has_closed_hosts(system, generation):
        return np.zeros_like(is_empty)
    return np.asarray(is_empty)


def linearised_at(
    system: System,
    generation: Generation,
    parameters: Sequence[Value],
    at: Initial,
    is_time_given: bool,
    starts: Array | None = None,
) -> tuple[Array, list[str]]:
    """The disease-free state, and the doubts about an R0 that is taken there."""
    doubts = list(filter(None, [generation.infected_set.doubt]))
    if at is None:
        settling = generation.disease_free.settle(system, parameters, starts)
        state = settling.x
        doubts += doubts_of_state(system, generation, settling)
    else:
        given = list(system.model.replace(initial=at).initial.values())
        state = generation.disease_free.start(np.where(system.active, given, 0.0))
    doubts += doubts_of_jumps(system, generation, state)
    doubts += doubts_of_kinks(system, generation, state)
    if not is_time_given and not system.is_autonomous:
        lowest = [float(np.min(value)) for value in parameters]
        extremes = [lowest] if lowest == system.parameters else [system.parameters, lowest]
        doubts += doubts_of_time(system, generation, state, extremes)
    return state, doubts


def _numbers(
    system: System,
    generation: Generation,
    parameters: Sequence[Value],
    state: Array,
    shape: tuple[int, ...],
) -> Array:
    """R0, or NaN where it is not defined."""
    if system.is_large:
        numbers, states = np.empty(shape), np.broadcast_to(state, (*shape, system.size))
        for member, values in each_member(parameters, shape):
            numbers[member] = generation.sparse_r0(system, values, states[member])
        return np.where(dies_out(system, generation, state), np.nan, numbers)
    reduced = generation.reduced(system.columns(state, parameters)[0], shape)
    matrices = reduced[..., :-1, :]
    sums = np.einsum("...ij->...", matrices)
    defined = (reduced[..., -1, 0] > 0) & np.isfinite(sums) & ~dies_out(system, generation, state)
    defined &= ~np.isnan(state @ np.ones(system.size))
    matrices[~defined] = 0
    return np.where(defined, matrix.spectral_radius(matrices), np.nan)


class Numbers(NamedTuple):
    r0: Value
    doubts: list[str]


def batch_system(model: BoundModel, columns: Sequence[Value], time: float | None) -> System:
    """The structure is read at the largest values, where every route that is swept is open."""
    count = len(model.params)
    largest = [value if isinstance(value, float) else float(value.max()) for value in columns]
    given = {
        name: value
        for name, value, own in zip(
            model.compartments, largest[count:], model.columns[count:], strict=True
        )
        if value != own and not np.isnan(value)
    }
    system = System(model.replace(initial=given) if given else model, time=time, is_sparse=True)
    system.parameters = largest[:count]
    return system


def initial_states(system: System, columns: Sequence[Value]) -> Array | None:
    """Those of a batch, if it varies initial values. They set the size of a closed population."""
    given = columns[len(system.parameters) :]
    if all(isinstance(value, float) for value in given):
        return None
    formulas = system.programs.initial([*columns, 0.0], shape_of(columns))
    values = np.stack(np.broadcast_arrays(*given), axis=-1)
    return np.where(system.active, np.where(np.isnan(values), formulas, values), 0.0)


def member_note(member: tuple[int, ...]) -> str:
    note = f" This is member {member} of the batch; on_error='mask' gives NaN there."
    return note if member else ""


def reproduction_numbers(
    model: BoundModel,
    params: Params,
    new_infections: Iterable[str] | None = None,
    at: Initial = None,
    t: float | None = None,
    raises: bool = True,
) -> Numbers:
    columns, shapes = model.batch_columns(params, None)
    return numbers_of_columns(model, columns, common_shape(shapes), new_infections, at, t, raises)


def numbers_of_columns(
    model: BoundModel,
    columns: Sequence[Value],
    shape: tuple[int, ...],
    new_infections: Iterable[str] | None = None,
    at: Initial = None,
    t: float | None = None,
    raises: bool = True,
) -> Numbers:
    parameters = columns[: len(model.params)]
    if 0 in shape:
        return Numbers(np.empty(shape), [])
    system = batch_system(model, columns, 0.0 if t is None else t)
    generation = generation_of(system, new_infections)
    require_memory((*shape, system.size + 2 * (generation.order + 1) ** 2), "Split the batch.")
    starts = initial_states(system, columns)
    state, doubts = linearised_at(system, generation, parameters, at, t is not None, starts)
    numbers = _numbers(system, generation, parameters, state, shape)
    if raises and np.isnan(numbers).any():
        member = tuple(map(int, np.unravel_index(np.isnan(numbers).argmax(), shape)))
        system.parameters = [float(np.broadcast_to(value, shape)[member]) for value in parameters]
        message = why_no_r0(
            system, generation, np.broadcast_to(state, (*shape, system.size))[member]
        )
        raise ModelError(message + member_note(member))
    return Numbers(numbers if shape else float(numbers), doubts)


def linearise(
    system: System, generation: Generation, at: Initial = None, is_time_given: bool = True
) -> NextGeneration:
    """Its state has empty counters."""
    state, doubts = linearised_at(system, generation, system.parameters, at, is_time_given)
    number = float(_numbers(system, generation, system.parameters, state, ()))
    if np.isnan(number):
        raise ModelError(why_no_r0(system, generation, state))
    f, v = (a.toarray() if system.is_large else a for a in generation.matrices(system, state))
    return NextGeneration(
        infected=system.names(generation.infected),
        new_infections=generation.arrows,
        x=state,
        F=f,
        V=v,
        K=np.linalg.solve(v.T, f.T).T.astype(float),
        r0=number,
        t=system.frozen_time,
        _doubts=tuple(doubts),
        _strata=system.structure.strata,
        counters=system.counter_names,
        assumptions=assumptions_of(system, generation.infected_set, state),
    )


def next_generation_of(
    model: BoundModel,
    params: Mapping[str, float] | None,
    new_infections: Iterable[str] | None,
    at: Initial,
    t: float | None,
) -> NextGeneration:
    system = System(model, params, 0.0 if t is None else t)
    linear = linearise(system, generation_of(system, new_infections), at, t is not None)
    warn_of(linear._doubts)
    return replace(linear, x=system.with_counters(linear.x))
