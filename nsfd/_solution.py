"""The result of `solve`."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ._display.html import table
from ._errors import ModelError, clip
from ._faults import reasons
from ._inputs import flow_positions, is_flow_label
from ._labels import Labels
from ._mesh import Mesh
from ._model import Model
from ._native import core
from ._recipes import Tracked, backward_tallies
from ._runs import Batch
from ._values import Array, Value


def _net_amounts(model: Model, tracked: Tracked, tallies: Array) -> dict[tuple[int, ...], Array]:
    moved = dict(zip(tracked, np.moveaxis(tallies, -1, 0), strict=False))
    for group, backward in backward_tallies(model._structure, tracked).items():
        moved[group] -= tallies[..., backward]
    return moved


class Solution:
    """Trajectories. `sol["I"]` or `sol["E + I"]` has the shape (*batch, time).

    Attributes:
        model: the model that was solved.
        t: the output times.
        x: the states, of shape (*batch, time, compartment).
        ok: whether each member finished, in the batch's shape.
        reason: why each member failed, or "" where it did not.
        phi: the denominator φ(h) of a full step; None for an adaptive run.
        stats: what was done. "clock" is φ/h: below 1, the run's clock is slow by that ratio. An
            adaptive run counts each member's "steps", "rejected" and "stiff_steps".
    """

    __module__ = "nsfd"

    def __init__(
        self,
        batch: Batch,
        times: Array | Mesh,
        run: core.Run,
        tracked: Tracked,
        phi: Value | None,
        stats: dict[str, Any],
    ):
        model = self.model = batch.model
        size = len(model.compartments)
        self.x = run.x[..., :size] if tracked else run.x
        self.ok = run.ok[()]
        self._moved = _net_amounts(model, tracked, run.x[..., size:]) if tracked else {}
        self.phi = phi
        self.stats = stats
        self._batch = batch
        self._times = times
        self._faults = run.faults[~run.ok] if run.failures else None

    @property
    def t(self) -> Array:
        if isinstance(self._times, Mesh):
            self._times = self._times.points()
        return self._times

    @property
    def reason(self) -> Any:
        return reasons(self.model._structure, self.ok, self._faults)

    def __getitem__(self, expression: str) -> Array:
        if not isinstance(expression, str):
            raise TypeError(
                "a solution is indexed by a name or an expression, not "
                f"{clip(repr(expression), 40)}. For members and times, index sol.x or sol['I']."
            )
        symbol = self.model._structure.symbols.get(expression)
        if symbol and symbol.op == "state":
            return self.x[..., symbol.index]
        if is_flow_label(expression):
            group = tuple(flow_positions(self.model._structure, expression, pulses=True))
            if group not in self._moved:
                raise ModelError(
                    f"the flow '{expression}' was not tracked. Pass track=['{expression}'] to "
                    "solve."
                )
            return self._moved[group]
        parameters = [p if isinstance(p, float) else p[..., None] for p in self._batch.parameters]
        columns = [*parameters, *np.moveaxis(self.x, -1, 0), self.t]
        values = self.model._programs.expression(expression)(columns, self.x.shape[:-1])[..., 0]
        if self._faults is not None:
            values[~self.ok] = np.nan
        return values

    def _table(self, names: Sequence[str]) -> tuple[Labels, dict[str, Array]]:
        values = {name: self[name] for name in names or self.model.compartments}
        return Labels(self._batch), values

    def to_pandas(self, *names: str) -> Any:
        """A DataFrame with a row for each member and time. `names` default to the compartments."""
        labels, values = self._table(names)
        return labels.to_pandas(values, self.ok, self.t)

    def to_xarray(self, *names: str) -> Any:
        """A Dataset over the batch's axes and `t`. `names` default to the compartments."""
        labels, values = self._table(names)
        return labels.to_xarray(values, self.ok, self.t)

    def plot(self, names: str | Iterable[str] | None = None, **options: Any) -> Any:
        """`nsfd.plot.trajectories` or, for more than 20 members, `nsfd.plot.bands`."""
        from . import plot

        return (plot.bands if self.ok.size > 20 else plot.trajectories)(self, names, **options)

    def _repr_html_(self) -> str:
        header = [
            "compartment",
            "lowest",
            "highest",
            *["at t"] * (not self.ok.shape),
            "mean at the end" if self.ok.shape else "at the end",
        ]
        finished = self.x[self.ok] if self._faults is not None else self.x
        rows = (
            [name, x.min(), x.max(), *self.t[[x.argmax()] * (not self.ok.shape)], x[..., -1].mean()]
            for name, x in zip(self.model.compartments, np.moveaxis(finished, -1, 0), strict=True)
            if x.size
        )
        return table(repr(self)[6:-1], header, rows)

    def __contains__(self, name: object) -> bool:
        return name in self.model._structure.symbols

    def __repr__(self) -> str:
        option = "h" if "h" in self.stats else "rtol"
        facts = [
            f"{self.x.shape[-2]} times",
            f"{self.stats['scheme']} with {option} = {self.stats[option]:g}",
        ]
        if self.ok.shape:
            facts.insert(0, f"batch {self.ok.shape}")
        if (clock := np.min(self.stats.get("clock", 1.0), initial=np.inf)) not in (1, np.inf):
            facts.append(f"phi/h = {clock:.3g}")
        if self._faults is not None:
            facts.append(f"{len(self._faults)} failed")
        return (
            f"<nsfd.Solution of {clip(', '.join(self.model.compartments), 60)}: {', '.join(facts)}>"
        )


def require_solution(solution: object) -> None:
    if not isinstance(solution, Solution):
        raise TypeError(f"expected the result of nsfd.solve, not {type(solution).__name__}.")
