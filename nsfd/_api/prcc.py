"""`prcc`, and its result."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nsfd._api.sweep_result import Sweep
from nsfd._base.errors import clip
from nsfd._base.html import table
from nsfd._base.inputs import require_result
from nsfd._base.values import Array
from nsfd._drawing.reports import draw_prcc
from nsfd._solver.batch import Batch
from nsfd._sweep.rank_correlation import partial_rank_correlations


class PRCC(dict[str, Any]):
    """The coefficients that `prcc` returns, as a dict by input. Each is a number, or an array over
    the strata of the output.

    Attributes:
        p_values: the same for Student's two-sided test that a coefficient is 0.
        output: the name of the output.
        members: how many members were used.
        left_out: how many members had no value.
    """

    p_values: dict[str, Any]
    output: str
    members: int
    left_out: int
    _strata: list[str]

    def _of_stratum(self, values: Mapping[str, Any], position: int) -> dict[str, float]:
        return {name: float(np.ravel(value)[position]) for name, value in values.items()}

    def plot(self, stratum: str | None = None, *, ax: Any = None) -> Any:
        """Draw a bar for each input, and return the axes. `stratum` and `ax` are as for
        `nsfd.plot.prcc`.
        """
        chosen = "" if stratum is None else ",".join(map(str.strip, str(stratum).split(",")))
        if chosen not in self._strata:
            raise ValueError(
                f"'{self.output}' has a value for each stratum. Name one: "
                f"{clip('; '.join(self._strata))}."
                if any(self._strata)
                else f"'{self.output}' has no strata. Leave the stratum out."
            )
        k, title = self._strata.index(chosen), self.output + (chosen and f" [{chosen}]")
        return draw_prcc(self._of_stratum(self, k), self._of_stratum(self.p_values, k), title, ax)

    def __str__(self) -> str:
        lines = [f"Partial rank correlations with {self.output}, over {self.members:,} members:"]
        for k, stratum in enumerate(self._strata):
            values, p_values = self._of_stratum(self, k), self._of_stratum(self.p_values, k)
            width = max(map(len, values))
            lines += [f"for {stratum}"] * bool(stratum)
            lines += [f"  {x:{width}} {values[x]:7.3f}   p = {p_values[x]:.2g}" for x in values]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        header = [
            f"{kind} {stratum}".strip() for stratum in self._strata for kind in ("PRCC", "p-value")
        ]
        names = sorted(self, key=lambda name: -np.nan_to_num(np.abs(self[name])).max())
        rows = (
            [name, *np.stack([self[name], self.p_values[name]], axis=-1).ravel().tolist()]
            for name in names
        )
        remark = f"Over {self.members:,} members."
        if self.left_out:
            remark += f" Another {self.left_out:,} had no value, and were left out."
        title = f"Partial rank correlations with {self.output}"
        return table(title, ["input", *header], rows, remark)


def _varied(batch: Batch) -> dict[str, Array]:
    """Each entry of an array is an input of its own, unless they are all equal."""
    inputs: dict[str, Array] = {}
    for given in batch.inputs:
        entries = {
            name: column
            for name, column in zip(
                batch.model.column_names[given.span], batch.columns[given.span], strict=True
            )
            if isinstance(column, np.ndarray)
        }
        first, *others = entries.values()
        is_one = not given.family or (others and all(np.array_equal(first, x) for x in others))
        inputs |= {given.name: first} if is_one else entries
    return {name: np.asarray(values) for name, values in inputs.items()}


def prcc(result: Sweep, output: str | None = None) -> PRCC:
    """For each input of a sweep, its partial rank correlation coefficient with an output.

    That is between -1 and 1, and measures a monotone effect once the other inputs are allowed for.
    Members in which the output is NaN are left out. An input that is constant gets NaN.

    Args:
        result: a result of `sweep`, best over a random sample of the inputs.
        output: one of its outputs. By default it is the first.

    Returns:
        A `PRCC`, which is a dict by input.

    Raises:
        ValueError: there are too few members, the output is constant, or the ranks of some inputs
            follow from one another.
    """
    require_result(result, Sweep, "sweep")
    output = next(iter(result)) if output is None else output
    values = result._output(output)
    if not (inputs := _varied(result._batch)):
        raise ValueError("the sweep varies no input. Give it arrays, such as a Latin hypercube.")
    by_stratum = values.flat()
    missing = np.isnan(by_stratum)
    # A stratum that never has a value must not cost the others their members.
    is_known = ~missing.reshape(-1, missing.shape[-1]).all(axis=0)
    kept = np.asarray(~missing[..., is_known].any(axis=-1) & is_known.any())
    outputs = list(np.moveaxis(by_stratum, -1, 0))
    coefficients, p_values = partial_rank_correlations(inputs, outputs, kept)
    if np.isnan(coefficients).all():
        raise ValueError(f"'{output}' is the same in every member, so nothing correlates with it.")

    def by_input(rows: Array) -> dict[str, Any]:
        shape = [*map(len, values.dimensions)]
        entries = (row.reshape(shape) if shape else row.item() for row in rows)
        return dict(zip(inputs, entries, strict=True))

    found = PRCC(by_input(coefficients))
    found.p_values, found.output = by_input(p_values), output
    found.members, found.left_out = int(kept.sum()), int((~kept).sum())
    found._strata = values.stratum_names()
    return found
