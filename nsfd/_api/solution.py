"""The result of `solve`, and its pictures."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from nsfd._api.model import Model
from nsfd._base.errors import ModelError, clip, warn
from nsfd._base.html import table
from nsfd._base.inputs import name_list, require_result
from nsfd._base.values import Array, finite_array
from nsfd._compile.recipes import Tracked, backward_accumulators
from nsfd._language.lookup import family_named, flow_positions, is_flow_label
from nsfd._solver.faults import reasons
from nsfd._solver.labels import Labels
from nsfd._solver.mesh import points_of
from nsfd._solver.running import Outcome
from nsfd._structure.structure import Structure

if TYPE_CHECKING:
    from nsfd._drawing.runs import Curves
    from nsfd._drawing.style import Axes


def _net_amounts(
    structure: Structure, tracked: Tracked, accumulators: Array
) -> dict[tuple[int, ...], Array]:
    moved = dict(zip(tracked, np.moveaxis(accumulators, -1, 0), strict=False))
    for group, backward in backward_accumulators(structure, tracked).items():
        moved[group] -= accumulators[..., backward]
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

    def __init__(self, model: Model, outcome: Outcome):
        batch, run, tracked = outcome.batch, outcome.run, outcome.tracked
        self.model = model
        size = len(batch.model.compartments)
        self.x = run.x[..., :size] if tracked else run.x
        self.ok = run.ok[()]
        self._moved = (
            _net_amounts(batch.model.structure, tracked, run.x[..., size:]) if tracked else {}
        )
        self.phi = outcome.phi
        self.stats = outcome.stats
        self._batch = batch
        self._times = outcome.times
        self._faults = run.faults[~run.ok] if run.failures else None

    @property
    def t(self) -> Array:
        self._times = points_of(self._times)
        return self._times

    @property
    def reason(self) -> Any:
        return reasons(self._batch.model.structure, self.ok, self._faults)

    def __getitem__(self, expression: str) -> Array:
        if not isinstance(expression, str):
            raise TypeError(
                "a solution is indexed by a name or an expression, not "
                f"{clip(repr(expression), 40)}. For members and times, index sol.x or sol['I']."
            )
        symbol = self._batch.model.structure.symbols.get(expression)
        if symbol and symbol.op == "state":
            return self.x[..., symbol.index]
        if family := family_named(self._batch.model.structure, expression, "compartment"):
            return self.x[..., family.span].reshape(*self.x.shape[:-1], *family.shape)
        if is_flow_label(expression):
            group = tuple(flow_positions(self._batch.model.structure, expression, pulses=True))
            if group not in self._moved:
                raise ModelError(
                    f"the flow '{expression}' was not tracked. Pass track=['{expression}'] to "
                    "solve."
                )
            return self._moved[group]
        parameters = [p if isinstance(p, float) else p[..., None] for p in self._batch.parameters]
        columns = [*parameters, *np.moveaxis(self.x, -1, 0), self.t]
        dimensions, evaluate = self._batch.model.programs.expression(expression)
        values = evaluate(columns, self.x.shape[:-1]).reshape(
            *self.x.shape[:-1], *map(len, dimensions)
        )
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
        return (bands if self.ok.size > 20 else trajectories)(self, names, **options)

    def _repr_html_(self) -> str:
        finished = self.x[self.ok] if self._faults is not None else self.x
        columns = zip(self.model.compartments, np.moveaxis(finished, -1, 0), strict=True)
        filled = [(name, x) for name, x in columns if x.size]
        if self.ok.shape:
            header = ["compartment", "lowest", "highest", "mean at the end"]
            rows = ([name, x.min(), x.max(), x[..., -1].mean()] for name, x in filled)
        else:
            header = ["compartment", "lowest", "highest", "at t", "at the end"]
            rows = ([name, x.min(), x.max(), self.t[x.argmax()], x[-1]] for name, x in filled)
        return table(repr(self)[6:-1], header, rows)

    def __contains__(self, name: object) -> bool:
        structure = self._batch.model.structure
        return name in structure.symbols or bool(
            structure.strata and name in structure.strata.families
        )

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


def _curves(solution: Solution, names: str | Iterable[str] | None) -> "Curves":
    from nsfd._drawing.runs import Curves

    require_result(solution, Solution, "solve")
    if not np.any(solution.ok) or not solution.x.size:
        raise ValueError(
            "there is nothing to draw: the solution has no times, or no member that finished. "
            "See its reason."
        )
    if failed := np.count_nonzero(~solution.ok):
        warn(
            f"{failed:,} of the {solution.ok.size:,} members failed, and are not drawn. See the "
            "solution's reason."
        )
    listed = name_list(solution.model.compartments if names is None else names, "names")
    batch, shape = solution._batch, (solution.ok.size, len(solution.t))
    return Curves(
        batch.model.structure.time,
        solution.t,
        {name: solution[name].reshape(shape) for name in listed},
        np.ravel(solution.ok),
        {
            name: np.broadcast_to(values, batch.shape).ravel()
            for name, values in batch.inputs.items()
        },
    )


def trajectories(
    solution: Solution,
    names: str | Iterable[str] | None = None,
    *,
    log: bool = False,
    ax: "Axes | None" = None,
    **style: Any,
) -> "Axes":
    """Compartments or expressions over time, with a line for each member of a batch.

    With `log`, the axis shows up to twelve decades. `style` goes to Matplotlib's `plot`, as
    `label="lockdown"` does. On axes that have lines, the colours go on from theirs.
    """
    from nsfd._drawing.runs import draw_trajectories

    return draw_trajectories(_curves(solution, names), log, ax, style)


def bands(
    solution: Solution,
    names: str | Iterable[str] | None = None,
    *,
    coverage: ArrayLike = (0.5, 0.9),
    log: bool = False,
    ax: "Axes | None" = None,
) -> "Axes":
    """The median of a batch at each time, and the central bands that cover these shares of it.

    Members that failed are left out.
    """
    from nsfd._drawing.runs import draw_bands

    shares = np.sort(finite_array(coverage, "coverage").ravel())
    if ((shares <= 0) | (shares > 1)).any():
        raise ValueError("coverage must be shares between 0 and 1, such as (0.5, 0.9).")
    return draw_bands(_curves(solution, names), shares, log, ax)
