"""`solve`: checks the options, runs a C driver and wraps its arrays."""

import math
from collections.abc import Iterable, Sequence
from typing import Literal

from numpy.typing import ArrayLike

from ._errors import ModelError
from ._faults import first_error
from ._fixed import Batch, Phi, denominator_for, prepare, value_at, warn_of_slow_clock
from ._inputs import Initial, Params, flow_positions
from ._mesh import make_mesh, read_span, read_times
from ._methods import Method, Scheme, check_scheme, method_for
from ._model import Model
from ._native import core
from ._solution import Solution
from ._threads import complete, thread_count
from ._values import common_shape, finite_array, finite_number, require_memory


def method_of(model: Model, scheme: Scheme) -> Method:
    if not isinstance(model, Model):
        raise TypeError(
            f"expected an nsfd.Model, not {type(model).__name__}. Build one with nsfd.Model(text)."
        )
    check_scheme(scheme)
    return model._programs.cached(("method", scheme), lambda: method_for(model._structure, scheme))


def _check_options(progress: bool | str, on_error: str) -> None:
    if on_error not in ("raise", "mask"):
        raise ValueError(f"on_error must be 'raise' or 'mask', not {on_error!r}.")
    if progress not in ("auto", True, False):
        raise ValueError(f"progress must be 'auto', True or False, not {progress!r}.")


def _tracked(model: Model, track: Iterable[str]) -> tuple[tuple[int, ...], ...]:
    """For each distinct label, the positions of its flows."""
    labels = [track] if isinstance(track, str) else track
    return tuple(dict.fromkeys(tuple(flow_positions(model._structure, label)) for label in labels))


def solve(
    model: Model,
    t_span: Sequence[float],
    *,
    h: float | None = None,
    scheme: Scheme | None = None,
    phi: Phi = "auto",
    params: Params = None,
    initial: Initial = None,
    t_eval: ArrayLike | None = None,
    track: Iterable[str] = (),
    workers: int | None = None,
    progress: bool | Literal["auto"] = "auto",
    on_error: Literal["raise", "mask"] = "raise",
) -> Solution:
    """Solve a model over `t_span = (start, end)`.

    Args:
        h: the step. The last one is shortened so that the run ends exactly at the end.
        scheme: a name, or one of `nsfd.schemes`. The default, "implicit", is non-negative and
            balanced for every step, and of order 1. Only "reversible" takes a reversed span.
        phi: the denominator. "auto" is the mildest that gives the scheme's guarantee, and "stable"
            also keeps each equilibrium's stability. Or give a function of h.
        params: values by name. Arrays broadcast as in NumPy, and make the batch.
        initial: the same for initial values, or an array whose last axis is the compartments.
        t_eval: increasing output times, interpolated linearly off the mesh. Default: the mesh.
        track: flows such as "S -> I" whose cumulative amounts to keep, as `sol["S -> I"]`.
        workers: the number of threads. Default: every core, if the batch is large enough.
        progress: "auto" shows a bar on long runs in a terminal or a notebook.
        on_error: with "mask", a member that fails is NaN, and has `ok` False and a `reason`.

    Raises:
        ModelError: a parameter or an initial value is wrong.
        SolverError: the run cannot go on. It gives the time, the cause and the cure.
        MemoryError: the output would not fit in memory.
    """
    method = method_of(model, "implicit" if scheme is None else scheme)
    _check_options(progress, on_error)
    if model._structure.pulses:
        raise ModelError(
            "solve does not apply 'at' pulses. Solve up to each pulse, and start again from the "
            "changed state."
        )
    start, end = read_span(t_span, may_reverse=method.name == "reversible")
    if h is None:
        raise ValueError("solve needs a step: pass h, as in solve(model, (0, 365), h=0.1).")
    if backwards := end < start:
        start, end, h = -start, -end, abs(finite_number(h, "the step h"))
        t_eval = None if t_eval is None else -finite_array(t_eval, "t_eval")
    mesh = make_mesh(start, end, h, may_shrink=method.name != "caputo")
    times = None if t_eval is None else read_times(t_eval, start, end)
    tracked = _tracked(model, track) if track else ()
    columns, shapes = model._batch(params, initial)
    batch = Batch(model, columns, common_shape(shapes) if shapes else ())
    outputs = (
        mesh.steps + 1 if times is None else len(times),
        len(model.compartments) + len(tracked),
    )
    cure = "Ask for fewer times with t_eval, or split the batch."
    require_memory(batch.shape + outputs, cure)

    denominator = denominator_for(batch, method, phi)
    full_phi = value_at(denominator, mesh.h)
    phis = [full_phi, full_phi if mesh.last_h == mesh.h else value_at(denominator, mesh.last_h)]
    if not isinstance(full_phi, float):
        batch = batch._replace(shape=common_shape(shapes | {"phi": full_phi.shape}))
        require_memory(batch.shape + outputs, cure)
    if denominator and isinstance(phi, str):
        warn_of_slow_clock(method, full_phi, mesh.h)

    members = math.prod(batch.shape)
    run, instructions = prepare(
        batch, method, mesh, times, phis, tracked, on_error == "raise", backwards
    )
    work = members * mesh.steps * instructions
    threads = thread_count(workers, members, work)
    complete(run, threads, work, progress)
    if run.failures and on_error == "raise":
        raise first_error(model, run, columns)

    stats = {
        "scheme": method.label,
        "h": mesh.h,
        "steps": mesh.steps,
        "clock": full_phi / mesh.h,
        "workers": threads,
        "simd": core.INSTRUCTION_SET,
    }
    axis = mesh if times is None else times
    if backwards:
        axis = 0 - (mesh.points() if times is None else times)
    return Solution(model, columns[: len(model.params)], axis, run, tracked, full_phi, stats)
