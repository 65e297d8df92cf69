"""The options that `solve` and `sweep` share: checking them, and preparing a run."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from nsfd._base.calendar import as_days
from nsfd._base.inputs import Initial, raises_at_fault
from nsfd._compile.bound import BoundModel
from nsfd._compile.methods import Scheme, method_of
from nsfd._compile.tracking import Tracked, disjoint_parts
from nsfd._compile.traits import Method
from nsfd._language.lookup import flow_groups
from nsfd._solver.adaptive import prepare_adaptive
from nsfd._solver.batch import Batch
from nsfd._solver.denominators import Phi, StepRules
from nsfd._solver.fixed import prepare_fixed
from nsfd._solver.gradients import read_gradient
from nsfd._solver.jobs import Prepared, Request
from nsfd._solver.mesh import Span, read_span

RTOL = 1e-6


def _tracked(model: BoundModel, track: Iterable[str]) -> Tracked:
    labels = [track] if isinstance(track, str) else track
    return disjoint_parts(
        group for label in labels for group in flow_groups(model.structure, label, pulses=True)[1]
    )


def read_request(
    model: BoundModel,
    t_span: Span,
    h: float | None,
    scheme: Scheme | None,
    phi: Phi,
    rtol: float,
    atol: Initial,
    track: Iterable[str],
    on_error: str,
    t_eval: ArrayLike | None,
    gradient: Iterable[str] = (),
) -> Request:
    method = None
    if h is not None or scheme is not None:
        method = method_of(model.programs, "implicit" if scheme is None else scheme)
    if h is not None and (atol is not None or rtol != RTOL):
        raise ValueError("rtol and atol are for adaptive runs. Leave out either them or h.")
    if h is None and phi != "auto":
        raise ValueError("phi is for runs with a fixed step. Pass h too, or leave phi out.")
    calendar = model.structure.calendar
    if t_eval is not None:
        t_eval = as_days(t_eval, calendar, "t_eval")
    span = read_span(t_span, calendar, may_reverse=method is not None and method.runs_backwards)
    tracked = _tracked(model, track) if track else ()
    request = Request(span, method, h, phi, rtol, atol, tracked, raises_at_fault(on_error), t_eval)
    if type(gradient) is tuple and not gradient:
        return request
    return request._replace(gradient=read_gradient(model, gradient, method))


def wrong_order(batch: Batch, method: Method | None) -> dict[str, str]:
    """The warning for a scheme that solves the model with derivatives of another order."""
    if not (order := batch.model.structure.order):
        return {}
    solved = method.options.fractional_order if method else 1.0
    declared = np.ravel(batch.value_of(order))
    others = declared[~np.isclose(declared, solved, rtol=1e-12, atol=0)]
    if not len(others):
        return {}
    return {
        "order": f"the model has Caputo derivatives of order {others[0]:g}, but this scheme takes "
        f"them to be of order {solved:g}, which is another equation. Pass h and "
        f"scheme=nsfd.schemes.Caputo({others[0]:g}); a batch can have only one order."
    }


def prepare(batch: Batch, request: Request, rules: StepRules) -> Prepared:
    if request.h is None:
        prepared = prepare_adaptive(batch, request)
    else:
        prepared = prepare_fixed(batch, request, rules)
    if batch.model.structure.order:
        warnings = prepared.warnings | wrong_order(batch, request.method)
        return prepared._replace(warnings=warnings, columns_read=None)
    return prepared
