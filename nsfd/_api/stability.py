"""`global_stability`."""

from collections.abc import Iterable, Mapping
from typing import Literal

from numpy.typing import ArrayLike

from nsfd._analysis.stability.disease_free import disease_free_stability
from nsfd._analysis.stability.report import GlobalStability
from nsfd._api.model import Model, bound_of
from nsfd._base.errors import clip


def global_stability(
    model: Model,
    bound: ArrayLike | None = None,
    *,
    params: Mapping[str, float] | None = None,
    region: Iterable[str] | None = None,
    of: Literal["disease-free", "endemic"] = "disease-free",
    lyapunov: str | None = None,
) -> GlobalStability:
    """Whether all runs end at the disease-free state, or at the endemic one.

    Args:
        model: the model.
        bound: for the disease-free state, your own Ā in the theorem of Kamgang and Sallet, over the
            infected compartments in their declared order. It is checked.
        params: values by name, in place of the model's.
        region: linear limits such as ["S + I + R <= Lambda/mu"], in place of the derived ones. They
            are checked too.
        of: the state in question, "disease-free" or "endemic".
        lyapunov: your own function, such as "S - S_star*log(S) + E + 2*I", where S_star is the
            value of S at that state. It is checked, and no other argument is tried.

    Returns:
        A `GlobalStability`. Print it to read the proof, or the counterexample.

    Raises:
        ModelError: the model has a delay, a stay or a `when` line.

    Examples:
        >>> import nsfd
        >>> sis = nsfd.Model("S(0) = 99; I(0) = 1; S -> I : S*I/25; I -> S : I")
        >>> nsfd.global_stability(sis).verdict
        'fails'
        >>> nsfd.global_stability(sis, of="endemic").verdict
        'proved'
    """
    if not isinstance(of, str) or of not in ("disease-free", "endemic"):
        raise ValueError(f"of must be 'disease-free' or 'endemic', not {clip(repr(of), 60)}.")
    if bound is not None and (of == "endemic" or lyapunov is not None):
        raise ValueError(
            "bound is the matrix of a theorem for the disease-free state, and goes with neither "
            "of='endemic' nor lyapunov. Pass values as params=."
        )
    if of == "disease-free":
        return disease_free_stability(bound_of(model, params), bound, params, region, lyapunov)
    from nsfd._analysis.stability.endemic import endemic_stability  # it needs SymPy

    return endemic_stability(bound_of(model, params), params, region, lyapunov)
