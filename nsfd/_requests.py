"""The options that `solve` and `sweep` share: checking them, and preparing a run."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ._adaptive import prepare_adaptive
from ._fixed import prepare_fixed
from ._inputs import Initial, flow_positions, raises_at_fault
from ._mesh import read_span
from ._methods import Method, Scheme, check_scheme, method_for
from ._model import Model, require_model
from ._recipes import Tracked
from ._runs import Batch, Phi, Prepared, Request

RTOL = 1e-6


def method_of(model: Model, scheme: Scheme) -> Method:
    require_model(model)
    check_scheme(scheme)
    return model._programs.cached(("method", scheme), lambda: method_for(model._structure, scheme))


def _tracked(model: Model, track: Iterable[str]) -> Tracked:
    """For each distinct label, the positions of its flows."""
    labels = [track] if isinstance(track, str) else track
    groups = (tuple(flow_positions(model._structure, label, pulses=True)) for label in labels)
    return tuple(dict.fromkeys(groups))


def read_request(
    model: Model,
    t_span: Sequence[float],
    h: float | None,
    scheme: Scheme | None,
    phi: Phi,
    rtol: float,
    atol: Initial,
    track: Iterable[str],
    on_error: str,
    t_eval: ArrayLike | None,
) -> Request:
    require_model(model)
    method = None
    if h is not None or scheme is not None:
        method = method_of(model, "implicit" if scheme is None else scheme)
    if h is not None and (atol is not None or rtol != RTOL):
        raise ValueError("rtol and atol are for adaptive runs. Leave out either them or h.")
    if h is None and phi != "auto":
        raise ValueError("phi is for runs with a fixed step. Pass h too, or leave phi out.")
    span = read_span(t_span, may_reverse=method is not None and method.name == "reversible")
    tracked = _tracked(model, track) if track else ()
    return Request(span, method, h, phi, rtol, atol, tracked, raises_at_fault(on_error), t_eval)


def wrong_order(batch: Batch, method: Method | None) -> dict[str, str]:
    """The warning for a scheme that solves the model with derivatives of another order."""
    if not (order := batch.model._structure.order):
        return {}
    solved = method.options[0] if method and method.name == "caputo" else 1.0
    declared = np.ravel(batch.value_of(order))
    others = declared[~np.isclose(declared, solved, rtol=1e-12, atol=0)]
    if not len(others):
        return {}
    return {
        "order": f"the model has Caputo derivatives of order {others[0]:g}, but this scheme takes "
        f"them to be of order {solved:g}, which is another equation. Pass h and "
        f"scheme=nsfd.schemes.Caputo({others[0]:g}); a batch can have only one order."
    }


def prepare(batch: Batch, request: Request) -> Prepared:
    prepared = (prepare_adaptive if request.h is None else prepare_fixed)(batch, request)
    if batch.model._structure.order:
        prepared.warnings.update(wrong_order(batch, request.method))
    return prepared
