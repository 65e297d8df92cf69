"""The result of `solve`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import clip
from ._faults import explain
from ._mesh import Mesh
from ._model import Model
from ._values import Array, Value


class Solution:
    """Trajectories. `sol["I"]` or `sol["E + I"]` has the shape (*batch, time).

    Attributes:
        model: the model that was solved.
        t: the output times.
        x: the states, of shape (*batch, time, compartment).
        ok: whether each member finished, in the batch's shape.
        reason: why each member failed, or "" where it did not.
        phi: the denominator φ(h) of a full step.
        stats: what was done. "clock" is φ/h: below 1, the run's clock is slow by that ratio.
    """

    __module__ = "nsfd"

    def __init__(
        self,
        model: Model,
        parameters: Sequence[Value],
        times: Array | Mesh,
        x: Array,
        ok: NDArray[np.bool_],
        faults: Array | None,
        phi: Value,
        stats: dict[str, Any],
    ):
        self.model = model
        self.x = x
        self.ok = ok[()]
        self.phi = phi
        self.stats = stats
        self._parameters = parameters
        self._times = times
        self._faults = faults  # of the failed members, in order

    @property
    def t(self) -> Array:
        if isinstance(self._times, Mesh):
            self._times = self._times.points()
        return self._times

    @property
    def reason(self) -> Any:
        reasons = np.full(self.ok.shape, "", dtype=object)
        if self._faults is not None:
            distinct, which = np.unique(self._faults, axis=0, return_inverse=True)
            texts = np.array(
                [explain(self.model._structure, fault) for fault in distinct], dtype=object
            )
            reasons[~self.ok] = texts[which.ravel()]
        return reasons[()]

    def __getitem__(self, expression: str) -> Array:
        if not isinstance(expression, str):
            raise TypeError(
                "a solution is indexed by a name or an expression, not "
                f"{clip(repr(expression), 40)}. For members and times, index sol.x or sol['I']."
            )
        symbol = self.model._structure.symbols.get(expression)
        if symbol and symbol.op == "state":
            return self.x[..., symbol.index]
        parameters = [p if isinstance(p, float) else p[..., None] for p in self._parameters]
        columns = [*parameters, *np.moveaxis(self.x, -1, 0), self.t]
        values = self.model._programs.expression(expression)(columns, self.x.shape[:-1])[..., 0]
        if self._faults is not None:
            values[~self.ok] = np.nan
        return values

    def __contains__(self, name: object) -> bool:
        return name in self.model._structure.symbols

    def __repr__(self) -> str:
        facts = [
            f"{self.x.shape[-2]} times",
            f"{self.stats['scheme']} with h = {self.stats['h']:g}",
        ]
        if self.ok.shape:
            facts.insert(0, f"batch {self.ok.shape}")
        if (clock := np.min(self.stats["clock"], initial=np.inf)) not in (1, np.inf):
            facts.append(f"phi/h = {clock:.3g}")
        if self._faults is not None:
            facts.append(f"{len(self._faults)} failed")
        return (
            f"<nsfd.Solution of {clip(', '.join(self.model.compartments), 60)}: {', '.join(facts)}>"
        )
