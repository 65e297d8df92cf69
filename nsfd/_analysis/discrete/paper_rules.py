"""Whether a run meets the hypotheses under which a paper derived its denominator."""

from contextlib import suppress

import numpy as np

from nsfd._analysis.common.members import member_system
from nsfd._analysis.discrete.automatic_phi import sign_rate
from nsfd._base.errors import ModelError
from nsfd._base.values import Value
from nsfd._compile.traits import Method
from nsfd._solver.batch import Batch
from nsfd._solver.denominators import PaperRule

_MEMBERS_TO_CHECK = 16


def _lost_sign(batch: Batch, method: Method, phi: Value) -> str:
    if batch.model.structure.signed or not method.has_explicit_part:
        return ""
    with suppress(ModelError):
        q = sign_rate(batch, method)
        if np.any(phi * q > 1 + 1e-12):
            return (
                f"it gives φ = {np.max(phi):.4g}, and {method.label} is sure to stay non-negative "
                f"only up to {1 / np.max(q):.4g}. Take a smaller h, or the scheme 'implicit'."
            )
    return ""


def _wrong_model(batch: Batch, rule: PaperRule) -> str:
    if rule.check is None:
        return ""
    size = int(np.prod(batch.shape))
    for position in np.unique(np.linspace(0, size - 1, _MEMBERS_TO_CHECK).astype(int)):
        member = np.unravel_index(position, batch.shape)
        values = [float(np.broadcast_to(column, batch.shape)[member]) for column in batch.columns]
        if fault := rule.check(member_system(batch, values).model):
            return fault
    return ""


def broken_hypothesis(batch: Batch, method: Method, rule: PaperRule, phi: Value) -> str:
    """A warning, or nothing. The model's own hypotheses are checked on some members of a batch."""
    is_meant = rule.is_for(method)
    if is_meant or (method.positive and not rule.is_exact):
        fault = _wrong_model(batch, rule) if is_meant else ""
        fault = fault or (_lost_sign(batch, method, phi) if rule.keeps_sign else "")
    else:
        fault = f"it is derived for {rule.meant_for}, and promises nothing for {method.label}."
    return f"nsfd.denominators.{rule.name} is used outside its range: {fault}" if fault else ""
