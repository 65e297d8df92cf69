"""Results as SymPy expressions."""

from collections.abc import Iterable, Mapping
from typing import Any

from nsfd._analysis.threshold.before_events import before_events
from nsfd._analysis.threshold.r0_formula import derive_r0
from nsfd._api.model import Model, bound_of


def r0_formula(
    model: Model,
    params: Mapping[str, float] | None = None,
    *,
    new_infections: Iterable[str] | None = None,
    t: float | None = None,
) -> Any:
    """R0 as a SymPy expression, in plain symbols that are named after the parameters.

    Where the disease-free equations have several solutions, it is the one that holds at the
    model's values. The formula is checked against `r0` there. If it holds only under a condition
    that those values meet, such as equal rates of birth and death, a `ModelWarning` states it.
    """
    return derive_r0(before_events(bound_of(model), t), params, new_infections, t)
