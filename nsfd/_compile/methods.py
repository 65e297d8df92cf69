"""From a user's choice of scheme to a row of the C registry and its options."""

import heapq
from collections.abc import Iterable
from typing import TypeAlias

from nsfd._base.errors import ModelError, clip, suggestion
from nsfd._base.native import core
from nsfd._compile.programs import Programs
from nsfd._compile.schemes import Caputo, GaussSeidel, Theta, Weighted
from nsfd._compile.traits import Method, Options, registered
from nsfd._expressions.expression import TIME
from nsfd._expressions.terms import degree_of
from nsfd._language.lookup import compartments_named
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
        else [k for name in names for k in compartments_named(structure, name)]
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
    if method.has_memory and not structure.hybrid.is_empty:
        raise ModelError(
            f"the scheme {method.label} needs even steps, and the model has "
            f"{structure.hybrid.feature()}. Choose another scheme."
        )
    if structure.signed and not method.takes_signed:
        raise ModelError(
            f"the scheme {method.label} is built on flows between non-negative amounts, but this "
            f"model has signed variables: {clip(', '.join(structure.signed))}. Choose "
            f"{', '.join(repr(name) for name in _NAMES if REGISTRY[name].takes_signed)} or "
            "nsfd.schemes.Theta."
        )
    return method


def method_of(programs: Programs, scheme: Scheme) -> Method:
    check_scheme(scheme)
    return programs.cached(("method", scheme), lambda: method_for(programs.structure, scheme))
