"""The result of `solve`, and its pictures."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from nsfd._api.by_name import ByName
from nsfd._api.events import Events
from nsfd._api.model import Model
from nsfd._base.calendar import Dates
from nsfd._base.errors import ModelError, clip, warn
from nsfd._base.html import MOST_ROWS, table
from nsfd._base.inputs import name_list, require_result
from nsfd._base.values import Array, Value, finite_array
from nsfd._compile.outputs import tangent_blocks
from nsfd._compile.tracking import net_amounts, parts_of
from nsfd._language.lookup import family_named, flow_groups, is_flow_label
from nsfd._solver.faults import reasons
from nsfd._solver.labels import Labels, Stratified
from nsfd._solver.mesh import points_of
from nsfd._solver.running import Outcome
from nsfd._structure.strata import Dimension

if TYPE_CHECKING:
    from nsfd._drawing.runs import Curves
    from nsfd._drawing.style import Axes


MOST_STRATA_AS_LINES = 12


def _require_text(expression: object) -> None:
    if not isinstance(expression, str):
        raise TypeError(
            "a solution is indexed by a name or an expression, not "
            f"{clip(repr(expression), 40)}. For members and times, index sol.x or sol['I']."
        )


class Solution:
    """The trajectories that `solve` returns.

    `sol["I"]` or `sol["E + I"]` gives a compartment, a definition, an expression or a tracked flow,
    in the shape `(*batch, time, *strata)`.

    Attributes:
        model: the model that was solved.
        t: the output times.
        dates: the same as dates; None unless the model has a `start:` line.
        events: the times at which each `when` line fired.
        x: the states, of shape `(*batch, time, compartment)`.
        ok: whether each member finished, in the batch's shape.
        reason: why each member failed, or "" where it did not.
        phi: the denominator φ(h) of a full step; None for an adaptive run.
        stats: what was done. "clock" is φ/h: below 1, the run's clock is slow by that ratio. An
            adaptive run counts each member's "steps", "rejected" and "stiff_steps". "backend" is
            "machine" if compiled code took part, and otherwise "interpreter".
    """

    __module__ = "nsfd"
    _firings = _moved = np.empty((0, 3))

    def __init__(self, model: Model, outcome: Outcome):
        batch, run, tracked = outcome.batch, outcome.run, outcome.tracked
        self.model = model
        size = len(batch.model.compartments)
        self.x, self._start = run.x, outcome.start
        self._gradient = outcome.gradient
        if count := len(self._gradient.directions):
            self._blocks = tangent_blocks(batch.model.structure, run.x, count)
        if tracked or count or batch.model.structure.hybrid.stays:
            self.x = self.x[..., :size]
        if batch.model.structure.hybrid.triggers:
            self._firings = run.firings
        self._readings = run.readings
        self.ok = run.ok[()]
        self._tracked = tracked
        if tracked:
            self._moved = net_amounts(batch.model.structure, tracked, run.x[..., size:])
        if tracked and count:
            net_amounts(batch.model.structure, tracked, self._blocks[..., size:])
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
    def dates(self) -> Dates | None:
        calendar = self._batch.model.structure.calendar
        return calendar.dates(self.t) if calendar else None

    @property
    def _axis(self) -> Any:
        """The times as tables and pictures show them."""
        return self.dates if self._batch.model.structure.calendar else self.t

    @cached_property
    def events(self) -> Events:
        return Events(self._batch.model.structure, self.ok.shape, self._firings)

    @property
    def reason(self) -> Any:
        return reasons(self._batch.model.structure, self.ok, self._faults, self._gradient.names)

    def __getitem__(self, expression: str) -> Array:
        return self._value(expression).array

    def _value(self, expression: str) -> Stratified:
        _require_text(expression)
        symbol = self._batch.model.structure.symbols.get(expression)
        if symbol and symbol.op == "state":
            return Stratified(self.x[..., symbol.index])
        if family := family_named(self._batch.model.structure, expression, "compartment"):
            dimensions, values = family.dimensions, self.x[..., family.span]
        elif is_flow_label(expression):
            dimensions, values = self._amounts_moved(expression, self._moved)
        else:
            dimensions, used, evaluate = self._batch.model.programs.output(expression)
            if self._batch.model.missing:
                self._batch.model.require_values_at(used)
            values = evaluate(self._inputs(used), self.x.shape[:-1])
        if self._faults is not None and not family:
            values[~self.ok] = np.nan
        return Stratified(values.reshape(*self.x.shape[:-1], *map(len, dimensions)), dimensions)

    def gradient(self, expression: str) -> dict[str, Array]:
        """The derivatives of an `expression`, as `sol[...]` takes it, in a dict by each name that
        `solve` was given as `gradient`.

        Each has the shape of `sol[expression]`. An array has a key for each entry, and its own name
        gives them all, along more axes at the end. Where an output or an event coincides with a
        time that moves, the derivative is that from one side.
        """
        _require_text(expression)
        if not self._gradient.directions:
            raise ValueError("this run has no gradient. Pass gradient=['beta', 'I(0)'] to solve.")
        dimensions, values = self._tangents(expression)
        if self._faults is not None:
            values[~self.ok] = np.nan
        shape = *self.x.shape[:-1], *map(len, dimensions)
        entries = {
            name: values[..., k, :].reshape(shape) for k, name in enumerate(self._gradient.names)
        }
        return ByName(self._batch.model.structure, entries)

    def _tangents(self, expression: str) -> tuple[tuple[Dimension, ...], Array]:
        """With the directions and then the strata along the last axes."""
        programs, blocks = self._batch.model.programs, self._blocks
        symbol = programs.structure.symbols.get(expression)
        if symbol and symbol.op == "state":
            return (), blocks[..., symbol.index, None]
        if is_flow_label(expression):
            return self._amounts_moved(expression, blocks[..., self.x.shape[-1] :])
        dimensions, used, _ = programs.output(expression)
        tangents = programs.output_tangents(expression)
        columns = [np.expand_dims(column, -1) for column in self._inputs(used)]
        seeds = np.equal.outer(tangents.parameters, self._gradient.directions).astype(float)
        moving = [*seeds, *(blocks[..., row] for row in tangents.rows)]
        return dimensions, tangents(columns, moving, blocks.shape[:-1])

    def _inputs(self, parameters: Iterable[int]) -> list[Value]:
        readings = () if self._readings is None else np.moveaxis(self._readings, -1, 0)
        states = np.moveaxis(self.x, -1, 0)
        return [*self._parameters(parameters), *readings, self._start, *states, self.t]

    def _parameters(self, used: Iterable[int]) -> list[Value]:
        """With an axis for time. The others are 0, since the core would read each at every time."""
        columns: list[Value] = [0.0] * len(self._batch.model.params)
        for k in used:
            value = self._batch.columns[k]
            columns[k] = value if isinstance(value, float) else value[..., None]
        return columns

    def _amounts_moved(self, label: str, moved: Array) -> tuple[tuple[Dimension, ...], Array]:
        """With the strata along one last axis."""
        model = self._batch.model
        dimensions, groups = model.programs.cached(
            ("flow", label), lambda: flow_groups(model.structure, label, pulses=True)
        )
        if (parts := parts_of(groups, self._tracked)) is None:
            raise ModelError(
                f"the flow '{label}' was not tracked. Pass track=['{label}'] to solve."
            )
        return dimensions, np.stack([moved[..., each].sum(axis=-1) for each in parts], -1)

    @property
    def _names(self) -> Sequence[str]:
        """The compartments, with one name for all the strata of each."""
        strata = self._batch.model.structure.strata
        return strata.grouped(self.model.compartments) if strata else self.model.compartments

    def _table(self, names: Sequence[str]) -> tuple[Labels, dict[str, Stratified]]:
        values = {name: self._value(name) for name in names or self._names}
        return Labels(self._batch), values

    def to_pandas(self, *names: str) -> Any:
        """A DataFrame with a row for each member, time and stratum. `names` default to the
        compartments. One that lacks a dimension of the others is repeated along it. In a model
        with a `start:` line, `t` holds dates."""
        labels, values = self._table(names)
        return labels.to_pandas(values, self.ok, self._axis)

    def to_xarray(self, *names: str) -> Any:
        """A Dataset over the batch's axes, `t` and the strata. `names` default to the
        compartments."""
        labels, values = self._table(names)
        return labels.to_xarray(values, self.ok, self._axis)

    def plot(self, names: str | Iterable[str] | None = None, **options: Any) -> Any:
        """Draw `names` over time, and return the axes. `options` are those of
        `nsfd.plot.trajectories` or, for more than 20 members, of `nsfd.plot.bands`.
        """
        return (bands if self.ok.size > 20 else trajectories)(self, names, **options)

    def _repr_html_(self) -> str:
        filled = []
        for name in self._names[: MOST_ROWS + 1]:
            title, x = self._value(name).total(name)
            finished = x[self.ok] if self._faults is not None else x
            filled += [(title, finished)] if finished.size else []
        if self.ok.shape:
            header = ["compartment", "lowest", "highest", "mean at the end"]
            rows = ([name, x.min(), x.max(), x[..., -1].mean()] for name, x in filled)
        else:
            header = ["compartment", "lowest", "highest", "at t", "at the end"]
            calendar = self._batch.model.structure.calendar
            shown = calendar.text if calendar else float
            rows = (
                [name, x.min(), x.max(), shown(self.t[x.argmax()]), x[-1]] for name, x in filled
            )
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
        if strata := self._batch.model.structure.strata:
            sizes = (f"{name} ({len(each)})" for name, each in strata.dimensions.items())
            facts.insert(0, clip(f"by {', '.join(sizes)}", 60))
        if self.ok.shape:
            facts.insert(0, f"batch {self.ok.shape}")
        if (clock := np.min(self.stats.get("clock", 1.0), initial=np.inf)) not in (1, np.inf):
            facts.append(f"phi/h = {clock:.3g}")
        if self._faults is not None:
            facts.append(f"{len(self._faults)} failed")
        return f"<nsfd.Solution of {clip(', '.join(self._names), 60)}: {', '.join(facts)}>"


def _to_draw(solution: Solution, names: str | Iterable[str] | None) -> dict[str, Stratified]:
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
    listed = name_list(solution._names if names is None else names, "names")
    return {name: solution._value(name) for name in listed}


def _form(strata: str, values: dict[str, Stratified], are_named: bool, is_one_run: bool) -> str:
    """How the strata are drawn."""
    if strata not in ("auto", "total", "lines", "heatmap"):
        raise ValueError(
            f"strata must be 'auto', 'total', 'lines' or 'heatmap', not {clip(repr(strata), 40)}."
        )
    counts = [math.prod(map(len, each.dimensions)) for each in values.values() if each.dimensions]
    fits_a_map = is_one_run and len(values) == len(counts) == 1
    if strata == "heatmap" and not fits_a_map:
        raise ValueError(
            "a heat map shows one stratified name or expression in one run, as in "
            "sol.plot('I', strata='heatmap'). For more, use strata='lines' or 'total'."
        )
    if strata != "auto":
        return strata
    if not are_named:
        return "total"
    if sum(counts) <= MOST_STRATA_AS_LINES:
        return "lines"
    return "heatmap" if fits_a_map else "total"


def _curves(solution: Solution, values: dict[str, Stratified], form: str) -> "Curves":
    from nsfd._drawing.runs import Curves

    lines: dict[str, Array] = {}
    for name, value in values.items():
        lines.update([value.total(name)] if form == "total" else value.by_stratum(name))
    batch, shape = solution._batch, (solution.ok.size, len(solution.t))
    return Curves(
        batch.model.structure.time,
        solution._axis,
        {name: line.reshape(shape) for name, line in lines.items()},
        np.ravel(solution.ok),
        lambda member: batch.describe(member, 4),
    )


def trajectories(
    solution: Solution,
    names: str | Iterable[str] | None = None,
    *,
    log: bool = False,
    ax: "Axes | None" = None,
    strata: Literal["auto", "total", "lines", "heatmap"] = "auto",
    **style: Any,
) -> "Axes":
    """Compartments or expressions over time, with a line for each member of a batch.

    Args:
        solution: a result of `solve`.
        names: compartments or expressions. By default they are all the compartments.
        log: whether the scale is logarithmic. It shows up to twelve decades.
        ax: the axes to draw on. If they have lines, the colours go on from theirs.
        strata: "total", "lines" or "heatmap". With "auto", the names that are given have a line for
            each of up to 12 strata. With more, one name in one run is a heat map. Anything else is
            drawn as totals.
        **style: for Matplotlib's `plot`, such as `label="lockdown"`.
    """
    from nsfd._drawing.runs import draw_strata, draw_trajectories

    values = _to_draw(solution, names)
    form = _form(strata, values, names is not None, solution.ok.size == 1)
    if form != "heatmap":
        return draw_trajectories(_curves(solution, values, form), log, ax, style)
    ((name, value),) = values.items()
    time = solution._batch.model.structure.time
    across = "time" if time == "t" else time, solution._axis
    table = value.flat().reshape(len(solution.t), -1)
    return draw_strata(across, value.dimensions, name, table, log, ax, style)


def bands(
    solution: Solution,
    names: str | Iterable[str] | None = None,
    *,
    coverage: ArrayLike = (0.5, 0.9),
    log: bool = False,
    ax: "Axes | None" = None,
    strata: Literal["auto", "total", "lines"] = "auto",
) -> "Axes":
    """The median of a batch at each time, and central bands. Members that failed are left out.

    Args:
        solution: a result of `solve`.
        names: compartments or expressions. By default they are all the compartments.
        coverage: the share of the members that each band covers.
        log: whether the values have a logarithmic scale.
        ax: the axes to draw on. By default a new figure is made.
        strata: as for `trajectories`, with no heat map.
    """
    from nsfd._drawing.runs import draw_bands

    shares = np.sort(finite_array(coverage, "coverage").ravel())
    if ((shares <= 0) | (shares > 1)).any():
        raise ValueError("coverage must be shares between 0 and 1, such as (0.5, 0.9).")
    values = _to_draw(solution, names)
    form = _form(strata, values, names is not None, is_one_run=False)
    return draw_bands(_curves(solution, values, form), shares, log, ax)
