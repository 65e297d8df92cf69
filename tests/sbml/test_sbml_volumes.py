"""Compartments that change size, against closed forms and libRoadRunner."""

import numpy as np
import pytest
from sbml_models import TIMES, build, check, load

import nsfd

T = TIMES
LATE = T > 1
IN_TURN = {"useValuesFromTriggerTime": False}
# Each is a way to change the size, and the size over time.
SIZES = {
    "rate rule": ({"rules": ["cell' = 0.5"]}, 2 + T / 2),
    "rule in time": ({"rules": ["cell = 2 + time/2"]}, 2 + T / 2),
    "rule in the state": ({"rules": ["cell = 2*g", "g' = g/10"]}, 2 * np.exp(T / 10)),
    "event": ({"events": [("time >= 1", {"cell": "5"})]}, np.where(LATE, 5, 2)),
    "event through a rule": (
        {"rules": ["cell = 2*g"], "events": [("time >= 1", {"g": "2.5"})]},
        np.where(LATE, 5, 2),
    ),
}
STARTS = {
    "concentration": ({"initialConcentration": 3}, []),
    "amount": ({"initialAmount": 6}, []),
    "assignment": ({"initialAmount": 1}, ["A(0) = 3*g", "B(0) = A", "C(0) = B"]),
}


def model_of(species, change=None, rules=(), events=(), reactions=()):
    change = change or {}
    return build(
        species,
        {"g": 1, "p": 0, "f": 3},
        reactions,
        [*change.get("rules", ()), *rules],
        [*change.get("events", ()), *events],
        {"cell": 2, "blood": 4},
    )


def assert_values(document, params=None, **expected):
    model = load(document)
    assert nsfd.Model(model.to_text()) == model
    sol = nsfd.solve(model, (0, T[-1]), t_eval=T, rtol=1e-10, params=params)
    for name, values in expected.items():
        np.testing.assert_allclose(sol[name], values, 1e-7, 1e-9, err_msg=name)


@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize("way", SIZES)
def test_amounts_are_kept(way, start):
    (change, size), (given, rules) = SIZES[way], STARTS[start]
    species = {
        "A": given,
        "B": given | {"boundaryCondition": True},
        "C": given | {"constant": True},
        "D": {"initialConcentration": 0, "compartment": "blood", "conversionFactor": "f"},
        "E": {"initialConcentration": 3, "hasOnlySubstanceUnits": True},
        "F": 0,
    }
    rules = [*rules, "F = 2*A", "p(0) = A + B"]
    document = model_of(species, change, rules, reactions=["A + B -> D : 0.3*A*cell"])
    left = 6 * np.exp(-0.3 * T)
    kept = {"B": 6 / size, "C": 6 / size, "E": 6, "p": 6, "cell": size}
    assert_values(document, A=left / size, D=3 * (6 - left) / 4, F=2 * left / size, **kept)


@pytest.mark.parametrize("way", SIZES)
def test_reactions_agree_with_roadrunner(way):
    species = {"A": 3, "B": 1, "C": {"initialAmount": 1, "compartment": "blood"}}
    check(model_of(species, SIZES[way][0], reactions=["2 A -> B : cell*A^2", "B -> C : B - C"]))


@pytest.mark.parametrize("way", SIZES)
def test_only_an_event_dilutes_a_concentration_with_a_rate_rule(way):
    change, _ = SIZES[way]
    expected = np.where(LATE, 4 * 2 / 5 + T - 1, 3 + T) if "events" in change else 3 + T
    assert_values(
        model_of({"A": {"initialAmount": 6}}, change, ["A' = 1", "p = rateOf(A)"]), A=expected, p=1
    )


@pytest.mark.parametrize("is_boundary", [False, True])
@pytest.mark.parametrize("formula", ["7", "A + 7"])
@pytest.mark.parametrize("way", SIZES)
def test_an_event_sets_a_concentration(way, formula, is_boundary):
    change, size = SIZES[way]
    species = {"A": {"initialConcentration": 3, "boundaryCondition": is_boundary}}
    document = model_of(species, change, events=[(f"time >= {T[12]}", {"A": formula}, IN_TURN)])
    amount = 7 * size[12] + (6 if "A" in formula else 0)
    assert_values(document, A=np.where(T[12] <= T, amount, 6) / size)


@pytest.mark.parametrize("rules", [[], ["A' = 0"], ["cell' = 0"], ["A' = 0", "cell' = 0"]], ids=str)
@pytest.mark.parametrize(
    ("settings", "options", "after"),
    [
        ([{"A": "7", "cell": "5"}], {}, 7 * 2 / 5),
        ([{"cell": "5", "A": "A + 4"}], IN_TURN, 7 * 2 / 5),
        ([{"A": "7"}, {"cell": "5"}], {}, 7 * 2 / 5),
        ([{"cell": "5"}, {"A": "7"}], {}, 7),
        ([{"cell": "5"}, {"A": "A + 4"}], {}, 7),
        ([{"cell": "5"}, {"A": "A + 4"}], IN_TURN, 6 / 5 + 4),
        ([{"A": "A + 4"}, {"cell": "A"}], IN_TURN, 2),
        ([{"cell": "cell + 1"}, {"cell": "cell + 5"}], IN_TURN, 6 / 8),
        ([{"cell": "cell + 1"}, {"cell": "cell + 5"}], {}, 6 / 7),
    ],
    ids=str,
)
def test_events_at_one_instant(settings, options, after, rules):
    events = [("time >= 1", each, options | {"priority": -k}) for k, each in enumerate(settings)]
    assert_values(model_of({"A": 3}, rules=rules, events=events), A=np.where(LATE, after, 3))


@pytest.mark.parametrize("rules", [[], ["A' = 0"]], ids=str)
def test_the_order_of_a_size_and_a_concentration_matters(rules):
    events = [("time >= 1", {"cell": "5"}), ("time >= 1", {"A": "7"})]
    with pytest.warns(nsfd.ModelWarning, match="no priority decides"):
        load(model_of({"A": 3}, rules=rules, events=events))


@pytest.mark.parametrize("rules", [[], ["A' = 0"]], ids=str)
@pytest.mark.parametrize(("time", "after"), [(0.5, 7), (1, 7), (2, 14 / 5)])
def test_a_sweep_reorders_a_size_and_a_concentration(time, after, rules):
    events = [
        ("time >= f", {"cell": "5"}, {"priority": 2}),
        ("time >= 1", {"A": "7"}, {"priority": 1}),
    ]
    model = load(model_of({"A": 3}, rules=rules, events=events))
    assert nsfd.solve(model, (0, 4), params={"f": time})["A"][-1] == pytest.approx(after)


def test_a_concentration_set_as_a_rule_for_the_size_jumps():
    rules, events = ["cell = piecewise(5, time >= 1, 2)"], [("time >= 1", {"A": "7", "B": "7"})]
    species = {"A": 3, "B": {"initialAmount": 6, "boundaryCondition": True}}
    expected = np.where(LATE, 7, 3)
    assert_values(model_of(species, rules=rules, events=events), A=expected, B=expected)


def test_rate_of_a_diluted_concentration():
    species = {"A": 3, "B": {"initialAmount": 6, "boundaryCondition": True}}
    rules, size = ["cell' = 0.5", "p = rateOf(A)", "g = rateOf(B)"], 2 + T / 2
    document = model_of(species, rules=rules, reactions=["-> A : 1"])
    assert_values(document, p=1 / size - (6 + T) / 2 / size**2, g=-3 / size**2)
    change, size = SIZES["event"]
    assert_values(model_of(species, change, rules[1:], reactions=["-> A : 1"]), p=1 / size, g=0)


def test_a_size_that_follows_a_concentration():
    assert_values(model_of({"A": 3}, rules=["cell(0) = A", "cell' = A"]), A=9 / np.sqrt(9 + 18 * T))
    species = {
        "A": {"initialConcentration": 3, "boundaryCondition": True},
        "B": {"initialConcentration": 1, "compartment": "blood"},
    }
    assert_values(model_of(species, rules=["cell' = 1", "blood = A"]), B=(2 + T) / 2)


def test_sweeps_of_a_size_and_an_amount():
    species = {"A": 3, "B": {"initialAmount": 6, "boundaryCondition": True}}
    species["C"] = {"initialConcentration": 3, "boundaryCondition": True}
    document = model_of(species, SIZES["event"][0], ["p(0) = B"])
    size = np.where(LATE, 5, 4)
    assert_values(document, {"cell": 4, "B_amount": 8}, A=12 / size, B=8 / size, C=12 / size, p=2)


def test_a_fixed_step_keeps_the_total_amount():
    document = model_of(
        {"A": 3, "A_amount": 0}, rules=["cell' = 1"], reactions=["A -> A_amount : A"]
    )
    sol = nsfd.solve(load(document), (0, 20), h=5)
    np.testing.assert_allclose((sol["A"] + sol["A_amount"]) * sol["cell"], 6)


@pytest.mark.parametrize(
    ("rules", "events", "message"),
    [
        (["cell = 1 + time", "p = rateOf(A)"], [], r"rateOf\(A\) of a concentration in 'cell'"),
        (["cell = 2*A"], [], "cycle"),
        (["cell = g*A", "A' = 1"], [("time > 1", {"g": "2"})], "depends on the concentration 'A'"),
    ],
)
def test_what_is_refused(rules, events, message):
    with pytest.raises(nsfd.ModelError, match=message):
        load(model_of({"A": 3}, rules=rules, events=events))
