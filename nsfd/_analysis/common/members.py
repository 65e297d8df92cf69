"""Analysis for each member of a batch, done once for members that are alike."""

from collections.abc import Callable, Collection, Iterator, Sequence

import numpy as np

from nsfd._analysis.common.ode_system import System
from nsfd._base.values import Value
from nsfd._solver.batch import Batch


def member_system(batch: Batch, values: list[float]) -> System:
    model, count = batch.model, len(batch.model.params)
    given = {
        name: value
        for name, value in zip(model.compartments, values[count:], strict=True)
        if value == value
    }
    return System(model.replace(dict(zip(model.params, values, strict=False)), given))


def first_values(batch: Batch) -> list[float]:
    return [
        column if isinstance(column, float) else float(column.flat[0]) for column in batch.columns
    ]


def each_member(
    columns: Sequence[Value], shape: tuple[int, ...]
) -> Iterator[tuple[tuple[int, ...], list[float]]]:
    """The index of each member of a batch, and its values."""
    spread = [c if isinstance(c, float) else np.broadcast_to(c, shape) for c in columns]
    for member in np.ndindex(shape):
        yield member, [c if isinstance(c, float) else float(c[member]) for c in spread]


def for_each(
    batch: Batch, work: Callable[[System], float], matter: Collection[int] | None = None
) -> Value:
    """`work` at each distinct row of the columns that matter, in a shape that broadcasts."""
    values = first_values(batch)
    varied = [
        k
        for k, column in enumerate(batch.columns)
        if not isinstance(column, float) and (matter is None or k in matter)
    ]
    if not varied:
        return work(member_system(batch, values))
    table = np.stack(np.broadcast_arrays(*(batch.columns[k] for k in varied)), axis=-1)
    rows, which = np.unique(table.reshape(-1, len(varied)), axis=0, return_inverse=True)
    results = []
    for row in rows.tolist():
        for k, value in zip(varied, row, strict=True):
            values[k] = value
        results.append(work(member_system(batch, values)))
    return np.array(results)[which.reshape(table.shape[:-1])]
