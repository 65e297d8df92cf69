"""Runs with a fixed step."""

import math

import numpy as np

from nsfd._base.errors import ModelError
from nsfd._base.instants import ON_THE_MESH
from nsfd._base.values import Array, Value, common_shape, finite_array, finite_number, finite_value
from nsfd._compile.hybrid import reading_count
from nsfd._compile.layouts import FixedPlan, Mesh, stop_table
from nsfd._compile.memory import with_horizon
from nsfd._compile.recipes import Recipe
from nsfd._compile.traits import Form, Method
from nsfd._solver.batch import Batch
from nsfd._solver.denominators import BuiltinDenominator, Denominator, Phi, StepRules
from nsfd._solver.gradients import require_exact_step
from nsfd._solver.jobs import Job, Prepared, Request
from nsfd._solver.mesh import make_mesh, read_times
from nsfd._solver.switches import switches_of, tidy

_SLOWEST_QUIET_CLOCK = 0.9


def _needs_rule(method: Method) -> bool:
    return method.phi_for_sign or method.phi_for_stability


def denominator_for(batch: Batch, method: Method, phi: Phi, rules: StepRules) -> Denominator | None:
    """None stands for φ = h."""
    if callable(phi):
        if method.exact:
            raise ValueError(f"the scheme {method.label!r} has its own denominator. Leave phi out.")
        return phi
    if not isinstance(phi, str) or phi not in ("auto", "stable"):
        raise ValueError(
            "phi must be 'auto', 'stable' or a function of h, such as "
            f"nsfd.denominators.exponential(q), not {phi!r}."
        )
    if (phi == "auto" and not _needs_rule(method)) or 0 in batch.shape:
        return None
    return rules.automatic(batch, method, phi == "stable")


def value_at(denominator: Denominator | None, h: float) -> Value:
    if denominator is None:
        return h
    value = finite_value(denominator(h), f"phi({h:g})", ValueError)
    lowest = value if isinstance(value, float) else np.min(value, initial=math.inf)
    if lowest <= 0:
        raise ValueError(f"phi({h:g}) is {lowest:g}, but a denominator must be positive.")
    return value


def _slow_clock(method: Method, phi: Value, h: float) -> dict[str, str]:
    clock = (phi if isinstance(phi, float) else float(phi.min())) / h
    if clock >= _SLOWEST_QUIET_CLOCK:
        return {}
    return {
        "clock": f"the clock is slow: to keep its guarantee at h = {h:g}, {method.label} takes "
        f"phi/h = {clock:.3g}. Equilibria are right, but events come late. Take a smaller h if "
        "timing matters."
    }


def outside_its_range(
    batch: Batch, method: Method, phi: Phi, value: Value, rules: StepRules
) -> dict[str, str]:
    """The warning for a paper's denominator in a run that it was not derived for."""
    if not isinstance(phi, BuiltinDenominator) or phi._rule is None or 0 in batch.shape:
        return {}
    message = rules.broken_hypothesis(batch, method, phi._rule, value)
    return {"rule": message} if message else {}


def _past_bound(batch: Batch, phi: Value, rules: StepRules) -> dict[str, str]:
    """Past its bound the reversible scheme promises no sign, and returns what it computes."""
    bound = rules.reversible_bound(batch) if 0 not in batch.shape else None
    if bound is None or np.all(phi <= bound):
        return {}
    return {
        "bound": f"the step {np.max(phi):g} is past the bound {np.min(bound):.6g} up to which "
        "'reversible' is proved to keep the domain, so values may go negative. Take a smaller h, "
        "or use 'implicit'."
    }


def with_memory(
    method: Method, mesh: Mesh, times: Array | None
) -> tuple[Method, Mesh, Array | None]:
    """The memory needs even steps, so the last is taken whole and the end is interpolated."""
    horizon = 100 ** max(2, math.ceil(math.log(mesh.steps + 1, 100)))
    method = with_horizon(method, horizon)
    if mesh.last_h == mesh.h:
        return method, mesh, times
    whole = mesh._replace(end=mesh.start + mesh.steps * mesh.h, last_h=mesh.h)
    return method, whole, mesh.points() if times is None else times


def _values_at(denominator: Denominator | None, lengths: Array, shape: tuple[int, ...]) -> Array:
    """φ of each length along the last axis, for a denominator whose values have this shape."""
    if denominator is None:
        return lengths
    lengths = np.moveaxis(
        np.broadcast_to(
            lengths, (*np.broadcast_shapes(lengths.shape[:-1], shape), lengths.shape[-1])
        ),
        -1,
        0,
    )
    if isinstance(denominator, BuiltinDenominator):
        return np.moveaxis(np.asarray(denominator(lengths)), 0, -1)
    distinct, which = np.unique(lengths, return_inverse=True)
    table = np.array(
        [
            np.broadcast_to(value_at(denominator, h) if h > 0 else 0.0, shape)
            for h in distinct.tolist()
        ]
    )
    return np.moveaxis(
        np.asarray(
            table[(which.reshape(lengths.shape), *np.indices(shape, sparse=True))], dtype=float
        ),
        0,
        -1,
    )


def _stops(
    batch: Batch,
    method: Method,
    mesh: Mesh,
    denominator: Denominator | None,
    phi: Value,
    direction: int,
    times_move: bool,
) -> tuple[Array | None, Value]:
    """The switches inside steps and the pulses, with φ for the parts that they cut a step into. A
    switch on the mesh counts if a gradient moves it."""
    switches, structure = switches_of(batch.model.programs), batch.model.structure
    has_pulses = bool(structure.pulses) or not structure.hybrid.is_empty
    times = switches.times(
        batch.parameters, *sorted((direction * mesh.start, direction * mesh.end))
    )
    times = np.where(np.isfinite(times), direction * times, np.inf)

    def point(k: Array) -> Array:
        return np.minimum(mesh.start + k * mesh.h, mesh.end)

    nearest = np.where(
        np.abs(times - mesh.end) < mesh.last_h / 2,
        mesh.end,
        point(np.round((times - mesh.start) / mesh.h)),
    )
    on_mesh = np.abs(times - nearest) <= ON_THE_MESH * np.abs(nearest) + 1e-15 * abs(mesh.start)
    times = tidy(np.where(on_mesh, nearest if has_pulses or times_move else np.inf, times))
    if times_move:  # a sliver between two stops at one instant would have one end that moves
        with np.errstate(invalid="ignore"):
            is_repeated = np.diff(times, prepend=-np.inf) <= ON_THE_MESH * np.abs(times)
        times = tidy(np.where(is_repeated, np.inf, times))
    if times.shape[-1] == 1:
        return None, 0.0
    if method.has_memory or (has_pulses and direction < 0):
        raise ModelError(
            "a run with memory, or one that goes backwards, takes no pulses, and Caputo's steps "
            "must be even, so each switch time must be a multiple of h. Change h or the model."
        )
    finite = np.minimum(times, mesh.end)
    k = np.floor((finite - mesh.start) / mesh.h)
    previous = np.concatenate(
        [np.full_like(finite[..., :1], mesh.start), finite[..., :-1]], axis=-1
    )
    lengths = finite - np.maximum(point(k), previous), point(k + 1) - finite
    return stop_table(
        times, *(direction * _values_at(denominator, length, np.shape(phi)) for length in lengths)
    )


def prepare_fixed(batch: Batch, request: Request, rules: StepRules) -> Prepared:
    (start, end), method, h, phi = request[:4]
    t_eval, tracked, direction = request.t_eval, request.tracked, 1
    directions = request.gradient.directions
    assert method and h is not None
    hybrid = batch.model.structure.hybrid
    if end < start:
        if not hybrid.is_empty:
            raise ModelError(
                f"the model has {hybrid.feature()}, so it cannot be run backwards. Give t_span as "
                "(start, end)."
            )
        start, end, h, direction = -start, -end, abs(finite_number(h, "the step h")), -1
        t_eval = None if t_eval is None else -finite_array(t_eval, "t_eval")
    mesh = make_mesh(start, end, h, may_shrink=not method.has_memory)
    times = None if t_eval is None else read_times(t_eval, start, end)
    outputs = mesh.steps + 1 if times is None else len(times)
    batch.require_room(outputs, tracked, len(directions))

    denominator = denominator_for(batch, method, phi, rules)
    full = value_at(denominator, mesh.h)
    phis = [full, full if mesh.last_h == mesh.h else value_at(denominator, mesh.last_h)]
    if not isinstance(full, float):
        batch = batch._replace(shape=common_shape({"the batch": batch.shape, "phi": full.shape}))
        batch.require_room(outputs, tracked, len(directions))
    warnings = _slow_clock(method, full, mesh.h) if denominator and isinstance(phi, str) else {}
    if callable(phi):
        warnings |= outside_its_range(batch, method, phi, full, rules)

    switches = switches_of(batch.model.programs)
    times_move = bool(directions) and switches.move_with(directions)
    if directions:
        require_exact_step(request.gradient, method, phi, denominator, times_move, direction < 0)
    stops, stop_row = (
        _stops(batch, method, mesh, denominator, full, direction, times_move)
        if switches.any
        else (None, 0.0)
    )
    stats = {"scheme": method.label, "h": mesh.h, "steps": mesh.steps, "clock": full / mesh.h}
    axis = mesh if times is None else times
    if times is None and reading_count(batch.model.structure):
        times = mesh.points()
    if method.has_memory:
        phis = [full**method.options.fractional_order] * 2
        method, mesh, times = with_memory(method, mesh, times)
    elif direction < 0:
        method, phis = method.with_options(allows_negative=True), [-phi for phi in phis]
        axis = 0 - (mesh.points() if times is None else times)
    elif method.form is Form.KAHAN:
        warnings |= _past_bound(batch, full, rules)
        if "bound" in warnings:
            method = method.with_options(allows_negative=True)
    recipe = Recipe(method.name, method.options, tracked, request.quantities, False, directions)
    plan = FixedPlan(mesh, end, phis[0], phis[1], stop_row, direction < 0)
    job = Job(recipe, batch.columns, batch.shape, plan, times, stops, request.stop_at_fault)
    work = mesh.steps * batch.model.programs.driver(recipe).instructions
    has_rule = phi != "auto" or _needs_rule(method) or method.form is Form.KAHAN
    return Prepared(
        job, work, axis, full, stats, warnings, None if has_rule else switches.parameters_read
    )
