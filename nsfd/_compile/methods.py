"""From a user's choice of scheme to a row of the C registry and its options."""

import heapq
import math
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from nsfd._base.errors import ModelError, clip, suggestion
from nsfd._base.native import core
from nsfd._compile.programs import Programs
from nsfd._compile.schemes import Caputo, GaussSeidel, Theta, Weighted
from nsfd._expressions.expression import TIME
from nsfd._expressions.terms import degree_of
from nsfd._language.lookup import index_of
from nsfd._structure.flows import OUTSIDE
from nsfd._structure.structure import Structure

Scheme: TypeAlias = str | Weighted | Theta | GaussSeidel | Caputo
MAX_EXACT = 300


class Method(NamedTuple):
    """`order` is 0 for the exact scheme. `positive` holds for every step."""

    name: str
    order: int
    on_flows: bool
    positive: bool
    conservative: bool
    label: str
    options: tuple[float, ...] = ()


_CLASSES = {"weighted": "Weighted", "theta": "Theta", "caputo": "Caputo"}
REGISTRY = {
    name: Method(name, order, bool(on_flows), bool(positive), bool(conservative), name)
    for name, order, on_flows, positive, conservative in core.SCHEMES
}
_NAMES = [name for name in REGISTRY if name not in _CLASSES]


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


def _gauss_seidel(structure: Structure, scheme: GaussSeidel) -> Method:
    order = (
        _forward_order(structure)
        if scheme.order is None
        else [index_of(structure, name, "state") for name in scheme.order]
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
    return REGISTRY["gauss-seidel"]._replace(conservative=forward, options=tuple(order))


def _require_linear(structure: Structure) -> None:
    for flow in structure.flows:
        if degree_of(flow.amount) > 1 or flow.amount.uses & TIME:
            raise ModelError(
                "the scheme 'exact' needs a linear model with constant coefficients, which the "
                f"flow {structure.describe(flow)} is not. Choose another scheme."
            )
    if len(structure.compartments) > MAX_EXACT:
        raise ModelError(f"the scheme 'exact' is dense, and takes up to {MAX_EXACT} compartments.")


def _look_up(structure: Structure, scheme: Scheme) -> Method:
    if isinstance(scheme, Weighted):
        weights = scheme.theta, scheme.theta_hat
        return REGISTRY["weighted"]._replace(
            order=1 + (weights == (0.5, 0.5)), label=repr(scheme), options=weights
        )
    if isinstance(scheme, Theta):
        return REGISTRY["theta"]._replace(
            order=1 + (scheme.theta == 0.5),
            label=repr(scheme),
            options=(scheme.theta, scheme.stages),
        )
    if isinstance(scheme, Caputo):
        return REGISTRY["implicit" if scheme.order == 1 else "caputo"]._replace(
            label=repr(scheme), options=(scheme.order,)
        )
    if isinstance(scheme, GaussSeidel) or scheme == "gauss-seidel":
        return _gauss_seidel(
            structure, scheme if isinstance(scheme, GaussSeidel) else GaussSeidel()
        )
    if scheme == "exact":
        _require_linear(structure)
    return REGISTRY[scheme]._replace(options=(True,) if scheme == "reversible" else ())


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
    if structure.signed and method.on_flows:
        raise ModelError(
            f"the scheme {method.label} is built on flows between non-negative amounts, but this "
            f"model has signed variables: {clip(', '.join(structure.signed))}. Choose 'rk4', "
            "'reversible', 'exact' or nsfd.schemes.Theta."
        )
    return method


@lru_cache(maxsize=64)
def memory_weights(q: float, horizon: int) -> tuple[float, ...]:
    """The options of the Caputo scheme, for runs of up to `horizon` steps.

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
    return (q, *np.column_stack([weights, decays]).ravel().tolist())


def method_of(programs: Programs, scheme: Scheme) -> Method:
    check_scheme(scheme)
    return programs.cached(("method", scheme), lambda: method_for(programs.structure, scheme))
