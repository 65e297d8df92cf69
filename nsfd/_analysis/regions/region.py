"""Totals and regions as results show them."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from nsfd._analysis.common.ode_system import System, listed
from nsfd._analysis.regions.derivation import at_start, beside_the_size, derivative_of
from nsfd._analysis.regions.polytope import Limit, Polytope, total_of
from nsfd._base.alignment import in_order
from nsfd._base.errors import clip
from nsfd._base.values import real_array
from nsfd._structure.strata import Strata


def _by_family(weights: Mapping[str, float], strata: Strata) -> dict[str, float]:
    """With sum(S) for all the strata of S, if they have one weight."""
    alike: dict[float, list[str]] = {}
    for name, weight in weights.items():
        alike.setdefault(weight, []).append(name)
    return {
        name if name in weights else f"sum({name})": weight
        for weight, names in alike.items()
        for name in strata.grouped(names)
    }


def sum_text(weights: Mapping[str, float]) -> str:
    terms = []
    for name, weight in weights.items():
        factor = "" if abs(weight) == 1 else f"{abs(weight):g}*"
        terms.append(f"{'-' if weight < 0 else '+'} {factor}{name}")
    return re.sub(r"^(?:\+|(-)) ", r"\1", " ".join(terms))


@dataclass(frozen=True)
class Total:
    """A weighted sum of compartments, and the limits between which it stays.

    Attributes:
        weights: the weight of each compartment in the sum, by name.
        low: the lower limit.
        high: the upper limit. It equals `low` for a conserved total.
    """

    weights: dict[str, float]
    low: float
    high: float
    _strata: Strata | None = field(default=None, compare=False)

    def __repr__(self) -> str:
        return f"<total: {clip(str(self))}>"

    def __str__(self) -> str:
        form = sum_text(_by_family(self.weights, self._strata) if self._strata else self.weights)
        if f"{self.low:z.10g}" == f"{self.high:z.10g}":
            return f"{form} = {self.high:z.6g}"
        left = f"{self.low:.6g} <= " if self.low not in (0, -math.inf) else ""
        return left + form + (f" <= {self.high:.6g}" if self.high < math.inf else "")


@dataclass(frozen=True)
class Region:
    """The non-negative states within some limits. Runs that start in it stay in it.

    Attributes:
        compartments: their names, in the order of a state vector.
        limits: a `Total` for each limit.
        bounded: whether every compartment but the counters has a ceiling.
        counters: the compartments that were set aside, because they only count.
    """

    compartments: tuple[str, ...]
    limits: tuple[Total, ...]
    bounded: bool
    counters: tuple[str, ...] = ()
    _strata: Strata | None = field(default=None, compare=False)

    def contains(self, x: ArrayLike, rtol: float = 1e-9) -> np.ndarray:
        """Whether each state in `x` is inside, to within `rtol` of the size of a limit's terms."""
        state = real_array(in_order(x, self.compartments, "x"), "x")
        if state.shape[-1:] != (len(self.compartments),):
            raise ValueError(
                f"x has shape {state.shape}, but its last axis must hold the "
                f"{len(self.compartments)} compartments."
            )
        inside = (state >= 0).all(axis=-1)
        for limit in self.limits:
            weights = np.array([limit.weights.get(name, 0) for name in self.compartments])
            value, slack = state @ weights, rtol * (np.abs(state) @ np.abs(weights))
            inside = inside & (limit.low - slack <= value) & (value <= limit.high + slack)
        return np.asarray(inside)[()]

    def __repr__(self) -> str:
        limited = {name for limit in self.limits for name in limit.weights}
        free = [name for name in self.counters if name not in limited]
        aside = f"; {clip(listed(self._strata, free), 60)} set aside" if free else ""
        return f"<region: {clip(str(self))}{aside}>"

    def __str__(self) -> str:
        return ", ".join(map(str, self.limits)) or "all non-negative states"


def is_of_counters(system: System, limit: Limit) -> bool:
    return not any(system.active[monomial[0]] for monomial in limit.form)


def _with_sizes(system: System, limits: list[Limit]) -> list[Limit]:
    """Once the counters are set aside, a closed population may still keep a weighted total. That is
    shown as its size with the counters, and what the total adds to it."""
    for group in system.whole.closed_populations if system.counters else ():
        size = total_of(group)
        weighted = [
            limit
            for limit in limits
            if limit.form.keys() <= size.keys()
            and len({*limit.form.values()}) > 1
            and not derivative_of(system, limit.form)
        ]
        if weighted:
            forms = [size, *(beside_the_size(size, limit.form) for limit in weighted)]
            plain = [Limit(form, *[float(at_start(system.whole, form))] * 2) for form in forms]
            limits = [*plain, *(limit for limit in limits if limit not in weighted)]
    return limits


def to_region(system: System, polytope: Polytope) -> Region:
    names, strata = system.structure.compartments, system.structure.strata
    limits = [limit for limit in polytope.limits if not is_of_counters(system, limit)]
    totals = [
        Total({names[m[0]]: float(w) for m, w in form.items()}, low, high, strata)
        for form, low, high in _with_sizes(system, limits)
    ]
    return Region(names, tuple(totals), polytope.is_bounded, system.counter_names, strata)
