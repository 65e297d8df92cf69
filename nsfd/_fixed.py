"""Runs with a fixed step."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ._errors import warn
from ._mesh import Mesh
from ._methods import Method, memory_weights
from ._model import Model
from ._native import core
from ._values import Array, Value, finite_value

Denominator: TypeAlias = Callable[[float], ArrayLike]
Phi: TypeAlias = str | Denominator

_SLOWEST_QUIET_CLOCK = 0.9
_NEEDS_RULE = ("imex", "weighted", "theta")


class Batch(NamedTuple):
    """The parameters and then the initial values (NaN for the model's own) of each member."""

    model: Model
    columns: list[Value]
    shape: tuple[int, ...]


def denominator_for(batch: Batch, method: Method, phi: Phi) -> Denominator | None:
    """None stands for φ = h."""
    if callable(phi):
        if method.name == "exact":
            raise ValueError("the scheme 'exact' has its own denominator. Leave phi out.")
        return phi
    if not isinstance(phi, str) or phi not in ("auto", "stable"):
        raise ValueError(
            "phi must be 'auto', 'stable' or a function of h, such as "
            f"nsfd.denominators.exponential(q), not {phi!r}."
        )
    if (phi == "auto" and method.name not in _NEEDS_RULE) or 0 in batch.shape:
        return None
    from ._analysis.rules import automatic

    return automatic(batch, method, stable=phi == "stable")


def value_at(denominator: Denominator | None, h: float) -> Value:
    if denominator is None:
        return h
    value = finite_value(denominator(h), f"phi({h:g})", ValueError)
    lowest = value if isinstance(value, float) else np.min(value, initial=math.inf)
    if lowest <= 0:
        raise ValueError(f"phi({h:g}) is {lowest:g}, but a denominator must be positive.")
    return value


def warn_of_slow_clock(method: Method, phi: Value, h: float) -> None:
    clock = (phi if isinstance(phi, float) else float(phi.min())) / h
    if clock < _SLOWEST_QUIET_CLOCK:
        warn(
            f"the clock is slow: to keep its guarantee at h = {h:g}, {method.label} takes phi/h = "
            f"{clock:.3g}. Equilibria are right, but events come late. Take a smaller h if timing "
            "matters."
        )


def with_bound_checked(batch: Batch, method: Method, phi: Value) -> Method:
    """Past its bound the reversible scheme promises no sign, and returns what it computes."""
    from ._analysis.mass_action import step_bounds

    bound = step_bounds(batch) if 0 not in batch.shape else None
    if bound is None or np.all(phi <= bound):
        return method
    warn(
        f"the step {np.max(phi):g} is past the bound {np.min(bound):.6g} up to which 'reversible' "
        "is proved to keep the domain, so values may go negative. Take a smaller h, or use "
        "'implicit'."
    )
    return method._replace(options=(False,))


def with_memory(
    method: Method, mesh: Mesh, times: Array | None
) -> tuple[Method, Mesh, Array | None]:
    """The memory needs even steps, so the last is taken whole and the end is interpolated."""
    horizon = 100 ** max(2, math.ceil(math.log(mesh.steps + 1, 100)))
    method = method._replace(options=memory_weights(method.options[0], horizon))
    if mesh.last_h == mesh.h:
        return method, mesh, times
    whole = mesh._replace(end=mesh.start + mesh.steps * mesh.h, last_h=mesh.h)
    return method, whole, mesh.points() if times is None else times


def prepare(
    batch: Batch,
    method: Method,
    mesh: Mesh,
    times: Array | None,
    phis: list[Value],
    tracked: tuple[tuple[int, ...], ...],
    stop_at_fault: bool,
    backwards: bool,
) -> tuple[core.FixedRun, int]:
    """The run, and the instructions in a step of it. `phis` are for a full step and the last."""
    if method.name == "caputo":
        phis = [phis[0] ** method.options[0]] * 2
        method, mesh, times = with_memory(method, mesh, times)
    elif backwards:
        method, phis = method._replace(options=(False,)), [-phi for phi in phis]
    elif method.name == "reversible":
        method = with_bound_checked(batch, method, phis[0])
    stepper = batch.model._programs.stepper(method.name, method.options, tracked)
    return core.FixedRun(
        stepper, batch.columns + phis, batch.shape, mesh, times, stop_at_fault, backwards
    ), stepper.instructions
