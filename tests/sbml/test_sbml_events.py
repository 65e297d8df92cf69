"""SBML's events, against libRoadRunner and against the standard's rules worked out directly."""

import operator
import random

import libsbml
import numpy as np
import pytest
from sbml_models import DECAY, assert_agrees, build, check, load

import nsfd

IN_TURN = {"useValuesFromTriggerTime": False}
DOSE = ("time >= 1", {"X": "X + 5"}, IN_TURN | {"priority": 2})


def final(events, parameters=None, **options):
    model = load(build({"X": 1}, parameters, events=events))
    return nsfd.solve(model, (0, 2), **options)["X"][..., -1].tolist()


@pytest.mark.parametrize(
    "trigger",
    [
        "time >= a && time >= b",
        "time >= a && time >= 1",
        "time > a || time > b",
        "time == a || time == b || 2*time == 2",
        "time >= 0.3*a && time >= 3*0.1*b",
    ],
)
def test_equal_thresholds_fire_once(trigger):
    assert final([(trigger, {"X": "X + 2"}, IN_TURN)], {"a": 1, "b": 1}) == 3


@pytest.mark.parametrize("options", [{}, {"h": 0.25}])
@pytest.mark.parametrize(
    ("formula", "is_early", "priority", "expected"),
    [
        ("0", False, 1, 0),
        ("0", False, 3, 5),
        ("2*X", True, 1, 2),
        ("2*X", True, 3, 7),
        ("2*X", False, 1, 12),
    ],
)
def test_a_dose_and_a_setting_run_by_priority(formula, is_early, priority, expected, options):
    attributes = {"useValuesFromTriggerTime": is_early, "priority": priority}
    assert final([DOSE, ("time >= 1", {"X": formula}, attributes)], **options) == expected


def test_times_that_differ_by_rounding_coincide():
    events = [
        ("time >= 3*a", {"X": "5"}, {"priority": 2}),
        ("time >= 0.3", {"X": "2*X"}, IN_TURN | {"priority": 1}),
    ]
    assert final(events, {"a": 0.1}, params={"a": [0.1, 0.2]}) == [10, 5]


def test_a_sweep_makes_events_coincide():
    events = [DOSE, ("time >= a", {"X": "2*X"}, IN_TURN | {"priority": 1})]
    assert final(events, {"a": 0.5}, params={"a": [0.5, 1, 1.5]}) == [7, 12, 12]


@pytest.mark.parametrize("count", [16, 100])
def test_many_events_that_read_each_other(count):
    events = [(f"time >= {k + 1}*a", {"X": "2*X"}, IN_TURN) for k in range(count)]
    model = load(build({"X": 1}, {"a": 0.01}, events=events))
    assert nsfd.solve(model, (0, 2))["X"][-1] == 2.0**count
    assert len(model.to_text()) < 20_000


def test_an_event_reads_an_earlier_one_through_a_rule():
    events = [
        ("time >= 1", {"B": "p"}, IN_TURN | {"priority": 1}),
        ("time >= 1", {"A": "3", "k": "0.1"}, {"priority": 2}),
    ]
    check(build(**DECAY, rules=["p = A + k"], events=events))


@pytest.mark.parametrize("priority", [{}, {"priority": 2}])
def test_an_order_that_the_file_leaves_open_gives_a_warning(priority):
    with pytest.warns(nsfd.ModelWarning, match="no priority decides .* at t = 1"):
        assert final([DOSE, ("time >= 1", {"X": "0"}, priority)]) == 0


def test_a_reactions_id_as_a_priority():
    def document(law):
        events = [DOSE, ("time >= 1", {"X": "0"}, {"priority": "R0"})]
        return build({"X": 1, "Y": 1}, {"k": 3}, [f"-> Y : {law}"], events=events)

    assert nsfd.solve(load(document("k")), (0, 2))["X"][-1] == 5
    # The rate is 3 at the start, and 3/e^3 by the time that it counts.
    assert nsfd.solve(load(document("k*exp(-k*time)")), (0, 2))["X"][-1] == 0


def random_events(rng, relations):
    def test():
        return f"time {rng.choice(relations)} {rng.choice(['a', 'b', '1', '2', '0', 'a + b'])}"

    def formula(name):
        other = rng.choice("XYkq")
        return rng.choice([f"{name} + 3", f"{name} + 3", f"2*{name}", "0.5", f"{other} + 1"])

    events = []
    for priority in rng.sample(range(9), rng.randint(1, 4)):
        tests = [test() for _ in range(rng.choice([1, 1, 2, 3]))]
        options = {
            name: rng.random() < 0.5
            for name in ("initialValue", "persistent", "useValuesFromTriggerTime")
        }
        settings = {name: formula(name) for name in rng.sample("XYkq", rng.randint(1, 2))}
        trigger = rng.choice([" && ", " || "]).join(tests)
        events.append((trigger, settings, options | {"priority": priority}))
    return events


RELATIONS = {">=": operator.ge, ">": operator.gt, "<": operator.lt, "<=": operator.le}
RELATIONS |= {"==": operator.eq, "!=": operator.ne}


def by_the_standard(events, values):
    """The values after each whole time. A trigger is constant between two of them."""

    def value(formula, values):
        if formula.startswith("2*"):
            return 2 * values[formula[2:]]
        return sum(values[x] if x in values else float(x) for x in formula.split(" + "))

    def holds(trigger, time):
        tests = [test.split(" ", 2) for test in trigger.replace("||", "&&").split(" && ")]
        truths = [RELATIONS[op](time, value(level, values)) for _, op, level in tests]
        return any(truths) if "||" in trigger else all(truths)

    events = sorted(events, key=lambda event: -event[2]["priority"])
    held, history = [options["initialValue"] for *_, options in events], []
    for time in np.arange(0, 5, 0.5):
        before = values
        for k, (trigger, settings, options) in enumerate(events):
            if holds(trigger, time) and not held[k]:
                seen = before if options["useValuesFromTriggerTime"] else values
                values = values | {name: value(each, seen) for name, each in settings.items()}
            held[k] = holds(trigger, time)
        history.append(values)
    return history[1::2]


@pytest.mark.parametrize("seed", range(60))
def test_random_events_follow_the_standard(seed):
    rng = random.Random(seed)
    events = random_events(rng, [">=", ">=", *RELATIONS])
    parameters = {"a": rng.choice([1, 2]), "b": rng.choice([0, 1, 2]), "k": 4, "q": 7}
    model = load(build({"X": 1, "Y": 2}, parameters, events=events))
    sol = nsfd.solve(model, (0, 4.5), t_eval=np.arange(0.5, 5))
    expected = by_the_standard(events, parameters | {"X": 1, "Y": 2})
    for name in "XYkq":
        np.testing.assert_allclose(sol[name], [each[name] for each in expected], err_msg=name)


@pytest.mark.parametrize("seed", range(10))
def test_random_events_in_sized_compartments(seed):
    """libRoadRunner finds no instant between `>=` and `>`, so these triggers are not strict."""
    rng = random.Random(seed)
    species = {"X": {"initialAmount": 1}}
    species["Y"] = {"initialConcentration": 2, "compartment": "v", "hasOnlySubstanceUnits": True}
    document = build(
        species,
        {"a": 1, "b": rng.choice([1, 2]), "k": 0.4, "q": 0.7},
        ["X -> Y : k*X/5"],
        events=random_events(rng, [">=", ">=", "<"]),
        sizes={"cell": 2.5, "v": 0.4},
    )
    assert_agrees(load(document), libsbml.writeSBMLToString(document), [*"XYkq"])
