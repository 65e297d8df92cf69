"""delay(x, d), against closed forms. libRoadRunner has no delays."""

import numpy as np
import pytest
from sbml_models import TIMES, build, load

import nsfd

T = TIMES
RISING = ["x' = 1"]


def risen(time):
    return 1 + np.maximum(time, 0)


CASES = {
    "a variable": ([*RISING, "y = delay(x, d)"], [], risen(T - 2)),
    "a formula": ([*RISING, "y = delay(x^2 + time, d/2)"], [], risen(T - 1) ** 2 + T - 1),
    "nested": ([*RISING, "y = delay(x*delay(x, 1), d)"], [], risen(T - 2) * risen(T - 3)),
    "a history": ([*RISING, "x(0) = 1 + time", "y = delay(x, d)"], [], T - 1),
    "a history through a rule": (
        [*RISING, "x(0) = 1 + z", "z = time/2", "y = delay(x, d)"],
        [],
        np.where(T < 2, T / 2, T - 1),
    ),
    "a constant's history": (
        [*RISING, "z(0) = time", "y = delay(x + 2*z, d)"],
        [],
        risen(T - 2) + 2 * np.minimum(T - 2, 0),
    ),
    "an initial value": (["x = time + 5", "y(0) = delay(x, d)"], [], 3 + 0 * T),
    "time alone, by any delay": (["z = sin(time)", "y = delay(z, time/2)"], [], np.sin(T / 2)),
    "a parameter set at the start": (
        ["y = delay(z, d)"],
        [("time >= 0", {"z": "3"}, {"initialValue": False})],
        3 * (T > 2),
    ),
    "a delay that an event sets": (
        [*RISING, "y = delay(x, d)"],
        [("x > 4", {"d": "0.5"})],
        risen(T - np.where(T < 3, 2, 0.5)),
    ),
    "a delay in pieces": (
        [*RISING, "y = delay(x, piecewise(d, time < 3, 0))"],
        [],
        risen(T - 2 * (T < 3)),
    ),
    "in a trigger": (RISING, [("delay(x, d) > 2", {"y": "delay(x, 1)"})], 3 * (T > 3)),
    "in a timed event": (RISING, [("time >= 3", {"y": "delay(x, d)"})], 2 * (T > 3)),
    "in a rate": (
        [*RISING, "y' = -delay(x, d)"],
        [],
        -T - np.maximum(T - 2, 0) ** 2 / 2,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_delay_of(name):
    rules, events, expected = CASES[name]
    model = load(build(parameters={"x": 1, "y": 0, "z": 0, "d": 2}, rules=rules, events=events))
    for each in (model, load(model.to_sbml())):
        sol = nsfd.solve(each, (0, T[-1]), t_eval=T, rtol=1e-9)
        np.testing.assert_allclose(sol["y"], expected, 1e-6, 1e-6)


def test_a_delay_can_be_swept():
    model = load(build(parameters={"x": 1, "y": 0, "d": 2}, rules=[*RISING, "y = delay(x, d)"]))
    sol = nsfd.solve(model, (0, 4), params={"d": [0, 1, 5]})
    np.testing.assert_allclose(sol["y"][:, -1], [5, 4, 1])
