"""Many events, or flows, cost in proportion to their number, and give what few would."""

import numpy as np
import pytest

import nsfd
from nsfd._expressions import signs
from nsfd._expressions.expression import nodes_in
from nsfd._structure import schedule

LINES = {
    "chain": "at {0}*d: k = k*1.0001",
    "fixed chain": "at {0}: k = k*1.0001",
    "conditions": "after {0}*d if d > 0: k = k*1.0001",
    "compartment": "at {0}*d: y = y + 1",
    "pulses": "at {0}*d: k = k*1.0001; at {0}*d + d/2: -> y : k",
}


def model_of(kind, count):
    lines = [LINES[kind].format(i) for i in range(1, count + 1)]
    return nsfd.Model("\n".join(["d = 1; k = 1; y(0) = 0; -> x : k", *lines]))


@pytest.mark.parametrize("kind", LINES)
def test_the_size_grows_with_the_number_of_events(kind):
    def size(count):
        structure = model_of(kind, count)._bound.structure
        flows = [*structure.flows, *(pulse.flow for pulse in structure.pulses)]
        return sum(len(node.args) for node in nodes_in(flow.amount for flow in flows))

    assert size(300) < 2.1 * size(150)


def test_a_total_is_not_walked_through_for_each_flow(monkeypatch):
    sizes, enclose = [], signs.enclose
    monkeypatch.setattr(
        signs, "enclose", lambda node, args: sizes.append(len(args)) or enclose(node, args)
    )
    names = [f"x{i}" for i in range(200)]
    nsfd.Model("\n".join([f"N = {'+'.join(names)}", *(f"{x} -> : min({x}, N/2)" for x in names)]))
    assert 200 < sum(sizes) < 20 * 200


def test_a_thousand_changes_make_a_geometric_series():
    solution = nsfd.solve(model_of("chain", 1000), (0, 1001), h=7)
    assert solution["x"][-1] == pytest.approx((1.0001**1001 - 1) / 0.0001, rel=1e-11)


@pytest.mark.parametrize(
    ("kind", "last"), [("compartment", 150), ("pulses", (1.0001 ** np.arange(1, 151)).sum())]
)
def test_the_times_may_be_swept_but_not_reordered(kind, last):
    model = model_of(kind, 150)
    solution = nsfd.solve(model, (-400, 400), h=50, params={"d": [0.5, 2, -1]}, on_error="mask")
    assert solution.ok.tolist() == [True, True, False]
    np.testing.assert_allclose(solution["y"][:2, -1], last)


@pytest.mark.parametrize("seed", range(20))
def test_the_expected_order_gives_what_all_comparisons_do(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    actions = ["k = k + j", "j = 2*k", "k = 3", "y = y + k", "y = 1", "-> x : k*j"]
    lines = [
        f"at {time}*d {rng.choice(['', '', 'if d > 0', 'if d < 0'])}: {rng.choice(actions)}"
        for time in np.sort(rng.integers(1, 8, 12))
    ]
    text = "\n".join(["d = 1; k = 1; j = 2; y(0) = 0; -> x : k + j", *lines])
    exact = nsfd.solve(nsfd.Model(text), (0, 9), h=1).x
    monkeypatch.setattr(schedule, "_are_many", lambda *_: True)
    np.testing.assert_allclose(nsfd.solve(nsfd.Model(text), (0, 9), h=1).x, exact)
