"""Runs of a system, for the checks that sample what they cannot prove."""

from collections.abc import Collection

import numpy as np

from nsfd._analysis.common.ode_system import System
from nsfd._base.values import Array
from nsfd._compile.bound import BoundModel
from nsfd._solver.adaptive import prepare_adaptive
from nsfd._solver.batch import Batch
from nsfd._solver.requests import read_request
from nsfd._solver.threads import complete
from nsfd._structure.structure import Structure

_RTOL, _ATOL = 1e-9, 1e-14  # the second is a share of the largest start


def without_flows_into(structure: Structure, compartments: Collection[int]) -> Structure:
    """The model in which these compartments stay empty if they start so."""
    kept = [k for k, flow in enumerate(structure.flows) if flow.target not in compartments]
    return structure.with_flows({k: structure.flows[k] for k in kept})


def trajectories(
    system: System,
    starts: Array,
    times: Array,
    structure: Structure | None = None,
    atol: float | None = None,
    rtol: float = _RTOL,
) -> Array:
    """Adaptive runs from t = 0, of the shape (start, time, compartment), with NaN for those that
    fail. `structure` replaces the system's."""
    model = BoundModel(structure, system.model.params) if structure else system.bound
    span = 0.0, float(times[-1])
    request = read_request(model, span, None, None, "auto", rtol, atol, (), "mask", times)
    run = prepare_adaptive(Batch.of(model, None, starts), request).job.start(model)
    complete(run)
    return run.x


def final_states(
    system: System, starts: Array, end: float, structure: Structure | None = None
) -> Array:
    """Where the runs are at the time `end`. What becomes negligible is not followed closely."""
    atol = _ATOL * (np.abs(starts).max(initial=0) or 1)
    return trajectories(system, starts, np.array([end]), structure, atol)[:, 0]
