"""The memory of the Caputo scheme, as a sum of geometric sequences."""

import math
from functools import lru_cache

import numpy as np

from nsfd._compile.traits import Method


@lru_cache(maxsize=64)
def _memory_weights(q: float, horizon: int) -> tuple[tuple[float, float], ...]:
    """The weights and decays of the Caputo scheme's memory, for runs of up to `horizon` steps.

    The state nu steps back has the weight c_nu: c_1 = q, and otherwise the integral over r > 0 of
    sin(pi q)/pi exp(-r (nu - q)) (1 - exp(-r))^q. The trapezoid rule in log r, whose error is about
    exp(-pi^2/spacing), makes that a sum of geometric sequences with positive weights.
    """
    spacing, tolerance = 0.36, 1e-11
    slowest = tolerance ** (1 / (1 + q)) / horizon
    rates = np.exp(np.arange(math.log(30 / (2 - q)), math.log(slowest), -spacing))
    factor = math.sin(math.pi * q) / math.pi * spacing
    weights = factor * rates * np.exp(-rates * (2 - q)) * (-np.expm1(-rates)) ** (q - 1)
    # The slower sequences do not move within the horizon, so they act as one that never decays.
    rest = factor * rates[-1] ** q / math.expm1(q * spacing)
    weights, decays = np.append(weights, rest), np.append(np.exp(-rates), 1)
    weights *= (1 - q) / weights.sum()
    return tuple(zip(weights.tolist(), decays.tolist(), strict=True))


def with_horizon(method: Method, steps: int) -> Method:
    """A scheme with memory, ready for runs of up to that many steps."""
    return method.with_options(memory=_memory_weights(method.options.fractional_order, steps))
