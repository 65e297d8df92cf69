"""How R0 responds to each parameter."""

from collections.abc import Iterable, Mapping

import numpy as np

from nsfd._analysis.common.ode_system import System
from nsfd._analysis.threshold.entry_elasticities import STEP, derivative, entry_elasticities, moved
from nsfd._analysis.threshold.reproduction import (
    flow_labels,
    generation_of,
    linearised_at,
    reproduction_numbers,
)
from nsfd._base.errors import ModelError, clip, warn, warn_of
from nsfd._base.inputs import Initial
from nsfd._base.values import Array
from nsfd._compile.bound import BoundModel


def elasticities_of(
    model: BoundModel,
    params: Mapping[str, float] | None,
    new_infections: Iterable[str] | None,
    at: Initial,
    t: float | None,
) -> dict[str, float]:
    model = System(model, params, is_sparse=True).model
    labels = None if new_infections is None else flow_labels(new_infections)
    centre, doubts = reproduction_numbers(model, None, labels, at, t)
    warn_of(doubts)
    if centre == 0:
        raise ModelError(
            "R0 is 0, so its relative changes are not defined. Use values that let infection "
            "spread."
        )
    names, values = list(model.params), list(model.params.values())
    arrays = model.structure.strata.of_kind("parameter") if model.structure.strata else []
    entries = [k for array in arrays for k in range(array.first, array.span.stop)]
    scalars = sorted(set(range(len(names))).difference(entries))
    scalars = [k for k in scalars if not np.isnan(values[k])]  # one without a value plays no part
    result = np.zeros(len(names))
    if entries:
        system = System(model, time=t or 0.0, is_sparse=True)
        generation = generation_of(system, labels)
        state = linearised_at(system, generation, values, at, True)[0]
        result = entry_elasticities(system, generation, state, entries, at is None)
    if scalars:
        batch = {names[k]: column for k, column in moved(values, scalars).items()}
        numbers = reproduction_numbers(model, batch, labels, at, t or 0.0, raises=False).r0
        _warn_of_kinks(list(batch), np.asarray(numbers / centre))
        result[scalars] = derivative(np.asarray(numbers / centre))
    result[np.abs(result) < 1e-9] = 0  # it is the noise of the differences
    return dict(zip(names, (result.round(11) + 0.0).tolist(), strict=True))


def _warn_of_kinks(parameters: list[str], ratios: Array) -> None:
    a, b, c, d = ratios.T / STEP
    # The fourth difference is of the size of step^3 where R0 is smooth, and of 1 at a kink.
    kinks = np.abs(a - 4 * b + 6 / STEP - 4 * c + d) > 1e-4
    if kinks.any():
        names = clip(", ".join(np.array(parameters)[kinks]))
        warn(
            f"R0 has a kink or a jump in {names} at these values, as where two strains tie, so "
            "the elasticity there is a mean of the two sides. Move a parameter off the tie."
        )
