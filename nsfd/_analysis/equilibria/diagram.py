"""A bifurcation diagram as results show it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nsfd._analysis.common.state_values import value_at
from nsfd._analysis.equilibria.centre_manifold import Coefficients
from nsfd._analysis.threshold.assumptions import WithAssumptions
from nsfd._analysis.threshold.reproduction import reproduction_numbers
from nsfd._base.errors import ModelError, clip
from nsfd._base.html import table
from nsfd._base.values import Array, Value
from nsfd._compile.bound import BoundModel


def _r0_at(model: BoundModel, parameter: int, values: Value, time: float) -> Value:
    params = {list(model.params)[parameter]: values}
    try:
        return reproduction_numbers(model, params, t=time, raises=False).r0
    except ModelError:  # it is no model of an infection
        return values * np.nan


@dataclass(frozen=True, eq=False)
class Branch:
    """A curve of equilibria. `branch["I"]` is one compartment along it, or one for each stratum.

    Attributes:
        values: those of the parameter, in order along the branch.
        x: the state at each value.
        stable: whether each state is stable.
        disease_free: whether the infected compartments are empty on the branch.
        continuum: whether each state stands for a whole set of equilibria, none of which attracts
            its neighbours.
    """

    values: Array
    x: Array
    stable: NDArray[np.bool_]
    disease_free: bool
    _model: BoundModel = field(repr=False)
    _parameter: int = field(default=0, repr=False)  # its position
    _time: float = field(default=0.0, repr=False)
    continuum: bool = False

    @cached_property
    def r0(self) -> Array:
        """The model's R0 at each of the `values`; NaN where it has none."""
        return np.asarray(_r0_at(self._model, self._parameter, self.values, self._time))

    def __getitem__(self, name: str) -> Array:
        return np.asarray(value_at(self._model, self.x, name, {self._parameter: self.values}))

    def __repr__(self) -> str:
        kind = "disease-free branch" if self.disease_free else "branch"
        return (
            f"<{kind} from {self.values[0]:.6g} to {self.values[-1]:.6g}: {len(self.values)} "
            f"points, {self.stable.sum()} stable>"
        )


@dataclass(frozen=True, eq=False)
class Point:
    """A special point of a bifurcation diagram. `point["I"]` is one compartment there.

    Attributes:
        kind: "transcritical" (any crossing of branches, a pitchfork too), "fold" or "hopf".
        value: that of the parameter.
        x: the state.
    """

    kind: str
    value: float
    x: Array
    _model: BoundModel = field(repr=False)
    _parameter: int = field(default=0, repr=False)  # its position
    _time: float = field(default=0.0, repr=False)

    @cached_property
    def r0(self) -> float:
        """The model's R0 at this `value`; NaN if it has none."""
        return float(_r0_at(self._model, self._parameter, self.value, self._time))

    def __getitem__(self, name: str) -> Any:
        return value_at(self._model, self.x, name, {self._parameter: self.value})

    def __repr__(self) -> str:
        return f"<{self.kind} at {self.value:.8g}>"


@dataclass(frozen=True, eq=False)
class BifurcationDiagram(WithAssumptions):
    """`direction` is "forward" or "backward" at R0 = 1, or None if no endemic branch starts
    there. `coefficients` are a and b of Castillo-Chavez and Song at that point, or None. A branch
    is disease-free if the `infected` compartments are empty on it."""

    parameter: str
    branches: tuple[Branch, ...]
    points: tuple[Point, ...]
    direction: str | None
    infected: tuple[str, ...]
    _shown: str = field(repr=False)
    coefficients: Coefficients | None = None

    def _remarks(self) -> list[str]:
        if not self.coefficients:
            return [*self.assumptions]
        return [
            f"The coefficients of Castillo-Chavez and Song at R0 = 1 are {self.coefficients}, with "
            "the infected entries of w summing to 1, and v·w = 1.",
            *self.assumptions,
        ]

    def _repr_html_(self) -> str:
        names = self.points[0]._model.compartments if self.points else ()
        rows = ([point.kind, point.value, *point.x] for point in self.points)
        remark = f"The bifurcation at R0 = 1 is {self.direction}." if self.direction else ""
        return table(
            f"Bifurcation in {self.parameter}",
            ["point", self.parameter, *names],
            rows,
            " ".join([remark, *self._remarks()]).strip(),
        )

    def __repr__(self) -> str:
        points = ", ".join(repr(point)[1:-1] for point in self.points) or "no special points"
        direction = f", {self.direction}" if self.direction else ""
        return (
            f"<bifurcation in {self.parameter}{direction}: {len(self.branches)} "
            f"branch{'' if len(self.branches) == 1 else 'es'}; {clip(points)}>"
        )

    def __str__(self) -> str:
        return "\n".join([repr(self), *self._remarks()])
