"""`consistency`."""

from collections.abc import Iterable, Mapping

from numpy.typing import ArrayLike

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
    bound: ArrayLike | None = None,
    region: Iterable[str] | None = None,
    lyapunov: object = None,
) -> Consistency:
    """For each property of the model, whether a scheme keeps it at this step, and why.

    The findings are "sign", "totals", "invariant region", "fixed points", "local stability",
    "discrete R0", "global stability" and "reversibility". Pulses are not looked at. A one-stage
    `Theta` adds "dissipativity". `bound`, `region` and `lyapunov` are checked, not trusted.

    Args:
        model: the model.
        scheme: a scheme's name, or one of `nsfd.schemes`.
        h: the step.
        phi: the denominator, as for `solve`.
        params: values by name, in place of the model's.
        bound: the matrix that `global_stability` takes, for the hypotheses D4 and D5.
        region: linear limits such as "S + I <= 1", in place of the derived region. It adds
            "attracting region" and, for the reversible scheme, "tangent condition".
        lyapunov: a function such as "E + 2*I". It adds "Lyapunov function".

    Returns:
        A `Consistency`. Print it to read the arguments and the counterexamples.

    Raises:
        ModelError: the model has a delay, a stay or a `when` line.

    Examples:
        >>> import nsfd
        >>> nsfd.consistency(nsfd.models.seir(1), "euler", h=1.5)["sign"].status
        'fails'
    """
    return check_consistency(
        bound_of(model, params), scheme, h, phi, params, bound, region, lyapunov
    )
