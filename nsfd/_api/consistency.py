"""`consistency`."""

from collections.abc import Mapping

from nsfd._analysis.discrete.consistency import Consistency, check_consistency
from nsfd._api.model import Model, bound_of
from nsfd._compile.methods import Scheme
from nsfd._solver.denominators import Phi


def consistency(
    model: Model,
    scheme: Scheme = "implicit",
    *,
    h: float,
    phi: Phi = "auto",
    params: Mapping[str, float] | None = None,
) -> Consistency:
    """For each property of the model, whether the scheme keeps it at this step, why, and up to
    which.

    The findings are "sign", "totals", "invariant region", "fixed points", "local stability",
    "discrete R0", "global stability" and "reversibility". Pulses are not looked at.
    """
    return check_consistency(bound_of(model), scheme, h, phi, params)
