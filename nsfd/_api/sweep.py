"""`sweep`."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

from nsfd._analysis.discrete.step_rules import STEP_RULES
from nsfd._analysis.threshold.before_events import before_events
from nsfd._analysis.threshold.reproduction import numbers_of_columns
from nsfd._api.model import Model, bound_of
from nsfd._api.sweep_result import Sweep
from nsfd._base.inputs import Initial, Params
from nsfd._base.values import Value
from nsfd._compile.bound import BoundModel
from nsfd._compile.methods import Scheme
from nsfd._solver.batch import Batch
from nsfd._solver.denominators import Phi
from nsfd._solver.jobs import align_phi
from nsfd._solver.requests import RTOL, read_request
from nsfd._sweep.outputs import R0, read_outputs
from nsfd._sweep.sweep import Sweeper


def _r0_of(
    model: BoundModel, columns: Sequence[Value], shape: tuple[int, ...]
) -> tuple[Value, list[str]]:
    if own := model.structure.symbols.get(R0):
        return Batch(model, [*columns], shape).value_of(own), []
    return numbers_of_columns(before_events(model), columns, shape, raises=False)


def sweep(
    model: Model,
    t_span: Sequence[float],
    outputs: Iterable[str] | Mapping[str, str],
    *,
    h: float | None = None,
    scheme: Scheme | None = None,
    phi: Phi = "auto",
    params: Params = None,
    initial: Initial = None,
    rtol: float = RTOL,
    atol: Initial = None,
    track: Iterable[str] = (),
    workers: int | None = None,
    progress: bool | Literal["auto"] = "auto",
    on_error: Literal["raise", "mask"] = "raise",
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    chunk_size: int | None = None,
) -> Sweep:
    """Run a batch and keep only summaries of each run, with no trajectory stored.

    Args:
        model: the model.
        t_span: the start and the end of the run.
        outputs: such as "max(I)", "argmax(E + I)" or "final(S -> I)". The summaries are max, min,
            argmax, argmin (times), final, integral and mean. A mapping gives them names. That of a
            stratified name has a value for each stratum, and "max(sum(I))" is that of the total.
            "R0" is that of `nsfd.r0`, or NaN, unless the model has the name. It needs no run.
        h: a fixed step. Without one the runs are adaptive.
        scheme: a scheme's name, or one of `nsfd.schemes`.
        phi: the denominator, as for `solve`.
        params: arrays by name, as for `solve`. It may also be a DataFrame with a member in each
            row, or a sampled SALib `ProblemSpec`. The arrays are not copied, so leave them
            unchanged while the result is in use.
        initial: as for `solve`.
        rtol: as for `solve`.
        atol: as for `solve`.
        track: not needed, since a flow that an output names is tracked.
        workers: the threads for each chunk. Default: every core, or 1 with an executor.
        progress: as for `solve`.
        on_error: as for `solve`.
        executor: a `concurrent.futures` executor or a Dask `Client`, which is left open.
        checkpoint: a folder for finished chunks. The same call then resumes from it.
        chunk_size: the most members in a chunk. It changes no result.

    Returns:
        A `Sweep`, which maps each output to an array in the batch's shape.

    Raises:
        ModelError: a parameter or an initial value is wrong.
        SolverError: a member cannot go on, unless `on_error` is "mask".

    Examples:
        >>> import nsfd
        >>> model = nsfd.Model("k = 1; I(0) = 100; I -> R : k*I")
        >>> nsfd.sweep(model, (0, 1), ["final(I)"], params={"k": [1, 2]})["final(I)"].round(1)
        array([36.8, 13.5])
    """
    bound = bound_of(model, params, initial)
    request = read_request(bound, t_span, h, scheme, phi, rtol, atol, track, on_error, t_eval=())
    wanted, request = read_outputs(bound.structure, outputs, request)
    batch, request = align_phi(Batch.of(bound, params, initial, copy=False), request)
    sweeper = Sweeper(batch, request, wanted, STEP_RULES, _r0_of)
    return Sweep(model, sweeper.run(workers, progress, executor, checkpoint, chunk_size))
