"""Equilibria as results show them."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nsfd._analysis.common.fractional_order import turned
from nsfd._analysis.common.ode_system import System, listed, zero_level
from nsfd._analysis.common.state_values import value_at
from nsfd._base.errors import clip
from nsfd._base.html import table
from nsfd._base.values import Array
from nsfd._compile.bound import BoundModel


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A steady state. `equilibrium["I"]` is one compartment of it, or its strata.

    For Caputo derivatives of an order q below 1, the rays |arg λ| = qπ/2 take the place of the
    imaginary axis below (Matignon).

    Attributes:
        x: the state. A counter is at its initial value, or at what a conserved total leaves for it.
        eigenvalues: those within the level set of the conserved totals, rightmost first.
        stable: whether all the eigenvalues are left of the imaginary axis.
        hyperbolic: whether none is on that axis. A point that is not hyperbolic is never stable.
        disease_free: whether the infected compartments are all empty.
        continuum: whether x stands for a whole set of equilibria.
        order: that of the derivatives, at which it was judged.
    """

    x: Array
    eigenvalues: NDArray[np.complex128]
    stable: bool
    hyperbolic: bool
    disease_free: bool
    continuum: bool
    order: float
    _model: BoundModel = field(repr=False)
    _unsettled: tuple[str, ...] = field(default=(), repr=False)  # counters that no total settles

    def __getitem__(self, name: str) -> Any:
        return value_at(self._model, self.x, name)

    @property
    def _kind(self) -> str:
        values = turned(self.eigenvalues, self.order)
        if self.stable:
            kinds = ["stable"]
        elif (values.real > zero_level(values)).any():
            kinds = ["unstable"]
        else:
            kinds = ["not hyperbolic"]
        if self.order < 1:
            kinds[0] += f" at order {self.order:g}"
        if self.disease_free:
            kinds.append("disease-free")
        if self.continuum:
            kinds.append("one of a continuum")
        return ", ".join(kinds)

    def __repr__(self) -> str:
        values = ", ".join(
            f"{name} = {value:.6g}"
            for name, value in zip(self._model.compartments, self.x, strict=True)
            if name not in self._unsettled
        )
        counters = clip(listed(self._model.structure.strata, self._unsettled), 60)
        aside = f"; {counters} set aside" if counters else ""
        return f"<equilibrium, {self._kind}: {clip(values)}{aside}>"


def with_counters(system: System, point: Equilibrium) -> Equilibrium:
    unsettled = system.names(np.array(system.counters, dtype=int)[~system.settled_counters])
    return replace(point, x=system.with_counters(point.x), _unsettled=unsettled)


class Equilibria(list[Equilibrium]):
    """A list of equilibria, the disease-free ones first.

    Attributes:
        complete: whether it is proved that there are no others.
        search: how they were found, in words.
        absent: equilibria that are left out of the list because they are unstable states in which
            one of several host populations, such as the mosquitoes, is wholly absent.
        infected: the compartments that are empty in a state that is called disease-free.
        counters: the compartments that were set aside.
        assumptions: a sentence for that, and for each guess.
    """

    def __init__(
        self,
        found: Iterable[Equilibrium] = (),
        complete: bool = False,
        search: str = "",
        absent: Iterable[Equilibrium] = (),
    ):
        super().__init__(found)
        self.complete, self.search, self.absent = complete, search, list(absent)
        self.infected: tuple[str, ...] = ()
        self.counters: tuple[str, ...] = ()
        self.assumptions: tuple[str, ...] = ()

    def _repr_html_(self) -> str:
        names = self[0]._model.compartments if self else ()
        rows = (
            [each._kind, *each.x, float(each.eigenvalues.real.max(initial=-np.inf))]
            for each in self
        )
        remark = " ".join([self.search, *self.assumptions])
        return table("Equilibria", ["kind", *names, "largest Re λ"], rows, remark)

    def __str__(self) -> str:
        return "\n".join([*map(repr, self), self.search, *self.assumptions])
