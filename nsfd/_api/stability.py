"""`global_stability`."""

from collections.abc import Iterable, Mapping

from numpy.typing import ArrayLike

from nsfd._analysis.stability.disease_free import GlobalStability, disease_free_stability
from nsfd._api.model import Model, bound_of


def global_stability(
    model: Model,
    bound: ArrayLike | None = None,
    *,
    params: Mapping[str, float] | None = None,
    region: Iterable[str] | None = None,
) -> GlobalStability:
    """Check the hypotheses of Kamgang and Sallet's theorem, one by one.

    Args:
        bound: your own Ā, over the infected compartments in their declared order. It is checked.
        region: linear limits such as ["S + I + R <= Lambda/mu"], in place of the derived ones.
            They are checked too. The report gives the part of it that runs end in, unless a
            population starts empty.
    """
    return disease_free_stability(bound_of(model), bound, params, region)
