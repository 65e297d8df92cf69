"""A bifurcation diagram as results show it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nsfd._analysis.common.state_values import value_at
from nsfd._analysis.threshold.assumptions import WithAssumptions
from nsfd._base.errors import clip
from nsfd._base.html import table
from nsfd._base.values import Array
from nsfd._compile.bound import BoundModel


@dataclass(frozen=True, eq=False)
class Branch:
    """States `x` at the parameter's `values`, in order along the branch; `branch["I"]` is a
    column, or one for each stratum."""

    values: Array
    x: Array
    stable: NDArray[np.bool_]
    disease_free: bool
    _model: BoundModel = field(repr=False)
    _parameter: int = field(default=0, repr=False)  # its position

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
    """`kind` is "transcritical" (any crossing of branches, a pitchfork too), "fold" or "hopf"."""

    kind: str
    value: float
    x: Array
    _model: BoundModel = field(repr=False)
    _parameter: int = field(default=0, repr=False)  # its position

    def __getitem__(self, name: str) -> Any:
        return value_at(self._model, self.x, name, {self._parameter: self.value})

    def __repr__(self) -> str:
        return f"<{self.kind} at {self.value:.8g}>"


@dataclass(frozen=True, eq=False)
class BifurcationDiagram(WithAssumptions):
    """`direction` is "forward" or "backward" at R0 = 1, or None if no endemic branch starts
    there. A branch is disease-free if the `infected` compartments are empty on it."""

    parameter: str
    branches: tuple[Branch, ...]
    points: tuple[Point, ...]
    direction: str | None
    infected: tuple[str, ...]
    _shown: str = field(repr=False)

    def _repr_html_(self) -> str:
        names = self.points[0]._model.compartments if self.points else ()
        rows = ([point.kind, point.value, *point.x] for point in self.points)
        remark = f"The bifurcation at R0 = 1 is {self.direction}." if self.direction else ""
        return table(
            f"Bifurcation in {self.parameter}",
            ["point", self.parameter, *names],
            rows,
            " ".join([remark, *self.assumptions]).strip(),
        )

    def __repr__(self) -> str:
        points = ", ".join(repr(point)[1:-1] for point in self.points) or "no special points"
        direction = f", {self.direction}" if self.direction else ""
        return (
            f"<bifurcation in {self.parameter}{direction}: {len(self.branches)} "
            f"branch{'' if len(self.branches) == 1 else 'es'}; {clip(points)}>"
        )

    def __str__(self) -> str:
        return "\n".join([repr(self), *self.assumptions])
