"""Runs that choose their own steps."""

import math
from functools import cache

import numpy as np

from nsfd._base.inputs import Initial, items_by_name
from nsfd._base.labelled import axes_of
from nsfd._base.values import Value, finite_array, finite_number
from nsfd._compile.layouts import AdaptivePlan, stop_table
from nsfd._compile.methods import ADAPTIVE_NAMES, STIFF_DEFAULT
from nsfd._compile.recipes import Recipe
from nsfd._compile.traits import Options
from nsfd._language.lookup import family_named
from nsfd._solver.batch import Batch
from nsfd._solver.jobs import Job, Prepared, Request
from nsfd._solver.mesh import read_times
from nsfd._solver.switches import switches_of
from nsfd._structure.array_values import entries_of

_FRACTIONS = np.linspace(0, 1, 501)
# A season or a smooth burst could fall between the stages of a longer step.
_LEAST_STEPS_WITH_FORCING, _LEAST_STEPS_IN_A_PERIOD = 100, 12
_WORK_PER_FLOW = 5000


def absolute_tolerances(batch: Batch, atol: Initial) -> list[Value]:
    size = len(batch.model.compartments)
    if atol is None:
        return [0.0] * size
    if hasattr(atol, "items") or axes_of(atol):
        values = np.zeros(size)
        entries = {}
        for name, value in items_by_name(atol, batch.model.compartments, "atol"):
            if family := family_named(batch.model.structure, name, "compartment"):
                given = entries_of(value, family, f"the atol of '{name}'", may_be_negative=True)
                values[family.span] = [finite_number(entry, "atol") for entry in given]
            else:
                entries[batch.model.position_of(name)] = finite_number(value, "atol")
        values[[*entries]] = [*entries.values()]  # one stratum overrides its name
    else:
        values = finite_array(atol, "atol")
    if values.shape not in ((), (size,)) or (values < 0).any():
        raise ValueError(
            f"atol must be a number that is not negative, or one for each of the {size} "
            "compartments."
        )
    return [*np.broadcast_to(values, size).tolist()]


@cache
def _options(explicit_first: bool, has_jumps: bool) -> Options:
    return Options(explicit_first=explicit_first, has_jumps=has_jumps)


def prepare_adaptive(batch: Batch, request: Request) -> Prepared:
    """With no method, explicit steps come first, and stiff ones take over where they fail."""
    span, method, _, _, rtol, atol, tracked, stop_at_fault, t_eval, quantities, gradient = request
    if method and not method.adaptive:
        raise ValueError(
            f"the scheme {method.label} needs a step h. Without one, leave scheme out, or use "
            f"{' or '.join(map(repr, ADAPTIVE_NAMES))}."
        )
    if not 1e-13 <= (tolerance := finite_number(rtol, "rtol")) <= 0.1:
        raise ValueError(f"rtol must be between 1e-13 and 0.1, not {tolerance:g}.")
    start, end = span
    if t_eval is None:
        times = start + (end - start) * _FRACTIONS
        times[-1] = end
    else:
        times = read_times(t_eval, start, end)
    batch.require_room(len(times), tracked, len(gradient.directions))
    programs = batch.model.programs
    watched = dict.fromkeys(q.subject for q in quantities if isinstance(q.subject, str))
    switches = switches_of(programs, tuple(watched))
    stops, stop_row = (
        stop_table(switches.times(batch.parameters, start, end)) if switches.any else (None, 0.0)
    )
    max_step: Value = math.inf
    if switches.reads_time:
        max_step = np.minimum(
            (end - start) / _LEAST_STEPS_WITH_FORCING,
            switches.period(batch.parameters) / _LEAST_STEPS_IN_A_PERIOD,
        )
    options = _options(method is None, switches.has_jumps)
    scheme = (method or STIFF_DEFAULT).name
    recipe = Recipe(scheme, options, tracked, quantities, True, gradient.directions)
    atols = absolute_tolerances(batch, atol)
    plan = AdaptivePlan(start, end, tolerance, atols, max_step, stop_row, switches.has_jumps)
    job = Job(recipe, batch.columns, batch.shape, plan, times, stops, stop_at_fault)
    stats = {"scheme": method.label if method else "adaptive", "rtol": tolerance}
    work = _WORK_PER_FLOW * len(programs.structure.flows)
    return Prepared(job, work, times, None, stats, {}, switches.parameters_read)
