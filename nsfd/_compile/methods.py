"""From a user's choice of scheme to a row of the C registry and its options."""

import heapq
import math
from collections.abc import Iterable
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from nsfd._base.errors import ModelError, clip, suggestion
from nsfd._base.native import core
from nsfd._compile.programs import Programs
from nsfd._compile.schemes import Caputo, GaussSeidel, Theta, Weighted
from nsfd._compile.traits import Method, Options, registered
from nsfd._expressions.expression import TIME
from nsfd._expressions.terms import degree_of
from nsfd._language.lookup import index_of
from nsfd._structure.flows import OUTSIDE
from nsfd._structure.structure import Structure

Scheme: TypeAlias = str | Weighted | Theta | GaussSeidel | Caputo
MAX_EXACT = 300


REGISTRY = {name: registered(name) for name in core.SCHEMES}
_NAMES = [name for name, method in REGISTRY.items() if not method.needs_options]
ADAPTIVE_NAMES = [name for name in _NAMES if REGISTRY[name].adaptive]
STIFF_DEFAULT = REGISTRY["mprk43"]  # what an adaptive run falls back on


def _forward_order(structure: Structure) -> list[int]:
    """The model's own order, rearranged only if that sends every transfer forward."""
    size = len(structure.compartments)
    targets: list[list[int]] = [[] for _ in range(size)]
    waiting = [0] * size
    for source, target in (flow[:2] for flow in structure.flows if OUTSIDE not in flow[:2]):
        targets[source].append(target)
        waiting[target] += 1
    ready, order = [index for index in range(size) if not waiting[index]], []
    while ready:
        order.append(heapq.heappop(ready))
        for target in targets[order[-1]]:
            waiting[target] -= 1
            if not waiting[target]:
                heapq.heappush(ready, target)
    return order if len(order) == size else list(range(size))


def _in_order(structure: Structure, method: Method, names: Iterable[str] | None) -> Method:
    """A sequential scheme is conservative if every transfer goes forward."""
    order = (
        _forward_order(structure)
        if names is None
        else [index_of(structure, name, "state") for name in names]
    )
    if sorted(order) != list(range(len(structure.compartments))):
        raise ModelError(
            "the order of GaussSeidel must name each compartment once: "
            f"{clip(', '.join(structure.compartments))}."
        )
    place = {index: k for k, index in enumerate(order)}
    forward = all(
        place[flow.source] < place[flow.target]
        for flow in structure.flows
        if OUTSIDE not in flow[:2]
    )
    return method.with_options(update_order=tuple(order))._replace(conservative=forward)


def _require_linear(structure: Structure, method: Method) -> None:
    for flow in structure.flows:
        if degree_of(flow.amount) > 1 or flow.amount.uses & TIME:
            raise ModelError(
                f"the scheme {method.label!r} needs a linear model with constant coefficients, "
                f"which the flow {structure.describe(flow)} is not. Choose another scheme."
            )
    if len(structure.compartments) > MAX_EXACT:
        raise ModelError(
            f"the scheme {method.label!r} is dense, and takes up to {MAX_EXACT} compartments."
        )


def _look_up(structure: Structure, scheme: Scheme) -> Method:
    if isinstance(scheme, Weighted):
        return registered("weighted", Options(scheme.theta, scheme.theta_hat), repr(scheme))
    if isinstance(scheme, Theta):
        return registered("theta", Options(scheme.theta, stages=int(scheme.stages)), repr(scheme))
    if isinstance(scheme, Caputo):
        name = "implicit" if scheme.order == 1 else "caputo"
        return registered(name, Options(fractional_order=scheme.order), repr(scheme))
    if isinstance(scheme, GaussSeidel):
        return _in_order(structure, REGISTRY["gauss-seidel"], scheme.order)
    method = REGISTRY[scheme]
    if method.exact:
        _require_linear(structure, method)
    return _in_order(structure, method, None) if method.sequential else method


def check_scheme(scheme: object) -> None:
    if not isinstance(scheme, Weighted | Theta | GaussSeidel | Caputo) and not (
        isinstance(scheme, str) and scheme in _NAMES
    ):
        raise ValueError(
            f"unknown scheme {clip(repr(scheme), 60)}.{suggestion(str(scheme), _NAMES)} Choose "
            f"from {', '.join(_NAMES)}, or make one with nsfd.schemes.Weighted, Theta, "
            "GaussSeidel or Caputo."
        )


def method_for(structure: Structure, scheme: Scheme) -> Method:
    method = _look_up(structure, scheme)
    if structure.signed and not method.takes_signed:
        raise ModelError(
            f"the scheme {method.label} is built on flows between non-negative amounts, but this "
            f"model has signed variables: {clip(', '.join(structure.signed))}. Choose 'rk4', "
            "'reversible', 'exact' or nsfd.schemes.Theta."
        )
    return method


@lru_cache(maxsize=64)
def _memory_weights(q: float, horizon: int) -> tuple[tuple[float, float], ...]:
    """The weights and decays of the Caputo scheme's memory, for runs of up to `horizon` steps.

    The state nu steps back has the weight c_nu: c_1 = q, and otherwise the integral over r > 0 of
    sin(pi q)/pi exp(-r (nu - q)) (1 - exp(-r))^q. The trapezoid rule in log r, whose error is about
    exp(-pi^2/spacing), makes that a sum of geometric sequences with positive weights.
    """
    spacing, tolerance = 0.36, 1e-11
    slowest = tolerance ** (1 / (1 + q)) / horizon
    rates = np.exp(np.arange(math.log(30 / (2 - q)), math.log(slowest), -spacing))
    factor = math.sin(math.pi * q) / math.pi * spacing
    weights = factor * rates * np.exp(-rates * (2 - q)) * (-np.expm1(-rates)) ** (q - 1)
    # The slower sequences do not move within the horizon, so they act as one that never decays.
    rest = factor * rates[-1] ** q / math.expm1(q * spacing)
    weights, decays = np.append(weights, rest), np.append(np.exp(-rates), 1)
    weights *= (1 - q) / weights.sum()
    return tuple(zip(weights.tolist(), decays.tolist(), strict=True))


def with_horizon(method: Method, steps: int) -> Method:
    """A scheme with memory, ready for runs of up to that many steps."""
    return method.with_options(memory=_memory_weights(method.options.fractional_order, steps))


def method_of(programs: Programs, scheme: Scheme) -> Method:
    check_scheme(scheme)
    return programs.cached(("method", scheme), lambda: method_for(programs.structure, scheme))
