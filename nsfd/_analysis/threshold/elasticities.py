"""How R0 responds to each parameter."""

from collections.abc import Iterable, Mapping

import numpy as np

from nsfd._analysis.common.ode_system import System
from nsfd._analysis.threshold.reproduction import flow_labels, reproduction_numbers
from nsfd._base.errors import ModelError, clip, warn, warn_of
from nsfd._base.inputs import Initial
from nsfd._compile.bound import BoundModel


def elasticities_of(
    model: BoundModel,
    params: Mapping[str, float] | None,
    new_infections: Iterable[str] | None,
    at: Initial,
    t: float | None,
) -> dict[str, float]:
    model = System(model, params).model
    labels = None if new_infections is None else flow_labels(new_infections)
    centre, doubts = reproduction_numbers(model, None, labels, at, t)
    warn_of(doubts)
    if centre == 0:
        raise ModelError(
            "R0 is 0, so its relative changes are not defined. Use values that let infection "
            "spread."
        )
    step, count = 1e-4, len(model.params)
    factors = 1 + step * np.array([-2, -1, 1, 2])
    moved = {
        name: value * np.where(np.arange(count)[:, None] == k, factors, 1)
        for k, (name, value) in enumerate(model.params.items())
    }
    if not moved:
        return {}
    numbers = reproduction_numbers(model, moved, labels, at, t or 0.0, raises=False).r0
    a, b, c, d = np.transpose(numbers) / (step * centre)
    # The fourth difference is of the size of step^3 where R0 is smooth, and of 1 at a kink.
    kinks = np.abs(a - 4 * b + 6 / step - 4 * c + d) > 1e-4
    if kinks.any():
        names = clip(", ".join(np.array(list(model.params))[kinks]))
        warn(
            f"R0 has a kink or a jump in {names} at these values, as where two strains tie, so "
            "the elasticity there is a mean of the two sides. Move a parameter off the tie."
        )
    derivatives = ((8 * (c - b) - (d - a)) / 12).round(11)
    return dict(zip(model.params, derivatives.tolist(), strict=True))
