"""R0, the matrices behind it, and its elasticities."""

import re
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from nsfd._analysis.threshold.before_events import before_events
from nsfd._analysis.threshold.elasticities import elasticities_of
from nsfd._analysis.threshold.periodic import periodic_numbers
from nsfd._analysis.threshold.reproduction import (
    NextGeneration,
    next_generation_of,
    reproduction_numbers,
)
from nsfd._api.model import Model, bound_of
from nsfd._base.calendar import as_days
from nsfd._base.errors import warn_of
from nsfd._base.html import table
from nsfd._base.inputs import Initial, Params, raises_at_fault
from nsfd._base.values import Value, finite_value
from nsfd._drawing.reports import draw_elasticities
from nsfd._structure.strata import Family


def r0(
    model: Model,
    params: Params = None,
    *,
    new_infections: Iterable[str] | None = None,
    at: Initial = None,
    t: float | None = None,
    on_error: Literal["raise", "mask"] = "raise",
    period: ArrayLike | None = None,
) -> Value:
    """The basic reproduction number: the spectral radius of F V⁻¹ at the disease-free state.

    A doubtful guess behind it gives a `ModelWarning`, and `next_generation` shows them all. In a
    model with `when` lines it is the number before any of them has acted.

    Args:
        model: the model.
        params: values by name. Arrays broadcast, and give an array.
        new_infections: flows such as "S -> E" or "-> P" to count in F, in place of the usual rule.
        at: a state to use in place of the disease-free equilibrium, given like `initial`.
        t: the time at which to freeze a model that depends on it. By default that is 0, with a
            warning if the rates vary other than by later interventions.
        on_error: with "mask", R0 is NaN where it is not defined.
        period: that of the model's rates and `every` lines. R0 is then the r at which z' = (F(t)/r
            - V(t)) z has the dominant Floquet multiplier 1, along the periodic disease-free state.
            An array broadcasts with `params`.

    Returns:
        A float, or an array in the shape of the batch.

    Raises:
        ModelError: the model has no R0, as when infection is imported or the infected never leave.

    Examples:
        >>> import nsfd
        >>> model = nsfd.Model("b = 0.3; S(0) = 1; S -> I : b*S*I; I -> R : I/10")
        >>> nsfd.r0(model, {"b": [0.05, 0.3]}).round(6)
        array([0.5, 3. ])
    """
    raises, bound = raises_at_fault(on_error), bound_of(model, params)
    if period is None:
        numbers = reproduction_numbers(
            before_events(bound, t), params, new_infections, at, t, raises
        )
    elif t is not None:
        raise ValueError("t= freezes the rates, and period= follows them. Give only one.")
    else:
        length = finite_value(
            as_days(period, bound.structure.calendar, "period"), "period", ValueError
        )
        if np.any(length <= 0):
            raise ValueError(f"period must be positive, not {np.min(length):g}.")
        numbers = periodic_numbers(bound, params, length, new_infections, at, raises)
    warn_of(numbers.doubts)
    return numbers.r0


def next_generation(
    model: Model,
    params: Mapping[str, float] | None = None,
    *,
    new_infections: Iterable[str] | None = None,
    at: Initial = None,
    t: float | None = None,
) -> NextGeneration:
    """The matrices behind R0, and what was counted in them.

    Args:
        model: the model.
        params: values by name, in place of the model's.
        new_infections: flows such as "S -> E" to count in F, in place of the usual rule.
        at: a state to use in place of the disease-free equilibrium, as for `r0`.
        t: the time at which to freeze a model that depends on it.

    Returns:
        A `NextGeneration`.

    Raises:
        ModelError: the model has no R0.
    """
    return next_generation_of(
        before_events(bound_of(model, params), t), params, new_infections, at, t
    )


class Elasticities(dict[str, float]):
    """The result of `elasticities`, which is a dict by parameter. An array has a key for each
    entry, such as "C[child,adult]", and `result["C"]` gives them all in its shape.
    """

    _arrays: Mapping[str, Family] = MappingProxyType({})

    def __missing__(self, name: str) -> Any:
        if family := self._arrays.get(name):
            return family.as_array([self[entry] for entry in family.entry_names()])
        if isinstance(name, str) and (entry := re.sub(r",\s+", ",", name)) in self:
            return self[entry]
        raise KeyError(name)

    def plot(self, **options: Any) -> Any:
        """Draw a bar for each parameter, and return the axes. `options` are those of
        `nsfd.plot.elasticities`.
        """
        options.pop("params", None)  # as there, they play no part in values that are known
        return draw_elasticities(self, **options)

    def _repr_html_(self) -> str:
        rows = sorted(self.items(), key=lambda pair: -abs(pair[1]))
        return table(
            "Elasticities of R0",
            ["parameter", "elasticity"],
            ((name, round(value, 7)) for name, value in rows),
        )


def elasticities(
    model: Model,
    params: Mapping[str, float] | None = None,
    *,
    new_infections: Iterable[str] | None = None,
    at: Initial = None,
    t: float | None = None,
) -> Elasticities:
    """For each parameter p, (p/R0) dR0/dp: the percentage by which R0 moves when p moves by one.

    The disease-free state moves with p. The derivative is a difference of fourth order, good to
    about nine digits. It is NaN if any change in p leaves no disease-free state.

    Args:
        model: the model.
        params: values by name, in place of the model's.
        new_infections: flows such as "S -> E" to count in F, in place of the usual rule.
        at: a state to use in place of the disease-free equilibrium, as for `r0`.
        t: the time at which to freeze a model that depends on it.

    Returns:
        An `Elasticities`, which is a dict by parameter.

    Raises:
        ModelError: the model has no R0.
    """
    bound = bound_of(model, params)
    result = Elasticities(elasticities_of(before_events(bound, t), params, new_infections, at, t))
    if strata := bound.structure.strata:
        result._arrays = {family.name: family for family in strata.of_kind("parameter")}
    return result
