"""The basic reproduction number."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .. import matrix
from .._display.html import table
from .._errors import ModelError, clip
from .._inputs import Initial, Params, flow_positions, raises_at_fault
from .._model import Model
from .._values import Array, Value, common_shape, require_memory
from .generation import Generation
from .infection import require_infected
from .system import System, require_analysable


@dataclass(frozen=True, eq=False)
class NextGeneration:
    """F and V over the `infected` compartments at the disease-free state `x`, and K = F V⁻¹."""

    infected: tuple[str, ...]
    new_infections: tuple[str, ...]
    x: Array
    F: Array
    V: Array
    K: Array
    r0: float

    def __repr__(self) -> str:
        return f"<next generation over {clip(', '.join(self.infected), 60)}: R0 = {self.r0:.6g}>"

    def __str__(self) -> str:
        lines = [
            f"R0 = {self.r0:.6g}, over {', '.join(self.infected)}.",
            f"New infections: {', '.join(self.new_infections)}.",
        ]
        matrices = (
            f"{name} =\n{np.array2string(getattr(self, name), precision=6)}" for name in "FVK"
        )
        return "\n".join([*lines, *matrices])

    def _repr_html_(self) -> str:
        remark = f"R0 = {self.r0:.6g}. New infections: {', '.join(self.new_infections)}."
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
    system.model._require_flows("R0")
    infected = require_infected(system)
    chosen = None
    if new_infections is not None:
        labels = [new_infections] if isinstance(new_infections, str) else new_infections
        chosen = tuple(
            sorted({k for label in labels for k in flow_positions(system.structure, label)})
        )
        for flow in (system.structure.flows[k] for k in chosen):
            if flow.target not in infected:
                raise ModelError(
                    f"the flow {system.structure.describe(flow)} is no new infection: its target "
                    "is not infected."
                )
    return system.programs.cached(
        ("generation", infected, chosen), lambda: Generation(system, infected, chosen)
    )


def _why_no_r0(system: System, generation: Generation, state: Array) -> str:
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
    if _dies_out(system, generation, state):
        return (
            "there is no disease-free state but the empty one: without infection the population "
            f"dies out, or starts empty. {cure}"
        )
    columns = system.columns(state)
    if not np.isfinite(generation.f(*columns) + generation.v(*columns)).all():
        return "R0 is not defined: the rates have no finite derivative at the disease-free state."
    healthy = generation.disease_free.healthy
    feeding = np.flatnonzero(
        system.jacobian(state)[np.ix_(generation.infected, healthy)].any(axis=0)
    )
    if len(feeding):
        names = ", ".join(system.names(healthy[k] for k in feeding))
        return (
            f"R0 is not defined: {names} would start an infection, but is not counted as "
            "infected. Add it to 'infected:'."
        )
    if (generation.f(*columns) < 0).any() or (
        generation.v(*columns) * (1 - np.eye(len(generation.infected))) > 0
    ).any():
        return (
            "R0 is not defined: a flow into an infected compartment has a negative rate. Check "
            "the parameters."
        )
    return (
        "R0 is not defined: without new infections the infected compartments do not empty (V is "
        "not an M-matrix). Check that no population starts empty; then give each a way out, "
        "leave it out of 'infected:', or count the flow that makes it grow in new_infections=."
    )


def _dies_out(system: System, generation: Generation, state: Array) -> np.ndarray:
    hosts = sorted({flow.source for flow in generation.new if flow.source >= 0})
    return np.asarray(bool(hosts) and ~(state @ np.ones(system.size) > 0))


def _linearised_at(
    system: System, generation: Generation, parameters: Sequence[Value], at: Initial
) -> Array:
    if at is None:
        return generation.disease_free.settle(system, parameters)
    given = system.model.replace(initial=at)
    return generation.disease_free.start(np.array(list(given.initial.values())))


def _numbers(
    system: System,
    generation: Generation,
    parameters: Sequence[Value],
    state: Array,
    shape: tuple[int, ...],
) -> Array:
    """R0, or NaN where it is not defined."""
    reduced = generation.reduced(system.columns(state, parameters)[0], shape)
    matrices = reduced[..., :-1, :]
    sums = np.einsum("...ij->...", matrices)
    defined = (reduced[..., -1, 0] > 0) & np.isfinite(sums) & ~_dies_out(system, generation, state)
    defined &= ~np.isnan(state @ np.ones(system.size))
    matrices[~defined] = 0
    return np.where(defined, matrix.spectral_radius(matrices), np.nan)


def r0(
    model: Model,
    params: Params = None,
    *,
    new_infections: Iterable[str] | None = None,
    at: Initial = None,
    t: float = 0.0,
    on_error: Literal["raise", "mask"] = "raise",
) -> Value:
    """The basic reproduction number: the spectral radius of F V⁻¹ at the disease-free state.

    Args:
        params: values by name. Arrays broadcast, and give an array.
        new_infections: flows such as "S -> E" or "-> P" to count in F, in place of the usual rule.
        at: a state to use in place of the disease-free equilibrium, given like `initial`.
        t: the time at which to freeze a model that depends on it.
        on_error: with "mask", R0 is NaN where it is not defined.
    """
    require_analysable(model)
    raises = raises_at_fault(on_error)
    columns, shapes = model._batch(params, None)
    parameters, shape = columns[: len(model.params)], common_shape(shapes)
    if 0 in shape:
        return np.empty(shape)
    # The structure is read at the largest values, where every route that is swept is open.
    system = System(model, time=t)
    system.parameters = [
        value if isinstance(value, float) else float(value.max()) for value in parameters
    ]
    generation = generation_of(system, new_infections)
    require_memory((*shape, system.size + 2 * (generation.order + 1) ** 2), "Split the batch.")
    state = _linearised_at(system, generation, parameters, at)
    numbers = _numbers(system, generation, parameters, state, shape)
    if raises and np.isnan(numbers).any():
        member = tuple(map(int, np.unravel_index(np.isnan(numbers).argmax(), shape)))
        system.parameters = [float(np.broadcast_to(value, shape)[member]) for value in parameters]
        message = _why_no_r0(
            system, generation, np.broadcast_to(state, (*shape, system.size))[member]
        )
        raise ModelError(
            message
            + (
                f" This is member {member} of the batch; on_error='mask' gives NaN there."
                if member
                else ""
            )
        )
    return numbers if shape else float(numbers)


def linearise(system: System, generation: Generation, at: Initial = None) -> NextGeneration:
    state = _linearised_at(system, generation, system.parameters, at)
    number = float(_numbers(system, generation, system.parameters, state, ()))
    if np.isnan(number):
        raise ModelError(_why_no_r0(system, generation, state))
    f, v = generation.f(*system.columns(state)), generation.v(*system.columns(state))
    arrows = tuple(dict.fromkeys(system.structure.arrow(flow) for flow in generation.new))
    return NextGeneration(
        system.names(generation.infected),
        arrows,
        state,
        f,
        v,
        np.linalg.solve(v.T, f.T).T.astype(float),
        number,
    )


def next_generation(
    model: Model,
    params: Mapping[str, float] | None = None,
    *,
    new_infections: Iterable[str] | None = None,
    at: Initial = None,
    t: float = 0.0,
) -> NextGeneration:
    """The matrices behind R0, and what was counted in them. The options are those of `r0`."""
    system = System(model, params, t)
    return linearise(system, generation_of(system, new_infections), at)


class Elasticities(dict[str, float]):
    """A dict by parameter, which can be plotted."""

    def plot(self, **options: Any) -> Any:
        """See `nsfd.plot.elasticities`."""
        from ..plot import elasticities

        return elasticities(self, **options)

    def _repr_html_(self) -> str:
        rows = sorted(self.items(), key=lambda pair: -abs(pair[1]))
        return table(
            "Elasticities of R0",
            ["parameter", "elasticity"],
            ((name, round(value, 7)) for name, value in rows),
        )


def elasticities(
    model: Model,
    params: Mapping[str, float] | None = None,
    *,
    new_infections: Iterable[str] | None = None,
    at: Initial = None,
    t: float = 0.0,
) -> Elasticities:
    """For each parameter p, (p/R0) dR0/dp: the percentage by which R0 moves when p moves by one.

    The disease-free state moves with p. The derivative is a difference of fourth order, good to
    about nine digits. It is NaN if any change in p leaves no disease-free state.
    """
    model = System(model, params).model
    labels = (
        None
        if new_infections is None
        else [new_infections]
        if isinstance(new_infections, str)
        else list(new_infections)
    )
    centre = r0(model, new_infections=labels, at=at, t=t)
    if centre == 0:
        raise ModelError(
            "R0 is 0, so its relative changes are not defined. Use values that let infection "
            "spread."
        )
    step, count = 1e-4, len(model.params)
    factors = 1 + step * np.array([-2, -1, 1, 2])
    moved = {
        name: value * np.where(np.arange(count)[:, None] == k, factors, 1)
        for k, (name, value) in enumerate(model.params.items())
    }
    if not moved:
        return Elasticities()
    a, b, c, d = np.transpose(r0(model, moved, new_infections=labels, at=at, t=t, on_error="mask"))
    return Elasticities(
        zip(
            model.params,
            ((8 * (c - b) - (d - a)) / (12 * step * centre)).round(11).tolist(),
            strict=True,
        )
    )
