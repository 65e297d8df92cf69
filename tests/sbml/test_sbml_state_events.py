"""Events that the state triggers, against libRoadRunner, closed forms and the standard's queue."""

import random

import libsbml
import numpy as np
import pytest
from sbml_models import DECAY, assert_agrees, build, check, load

import nsfd

IN_TURN = {"useValuesFromTriggerTime": False}
AT_ONCE = {"initialValue": False}
CASES = {
    "a refill": {"events": [("A < 1", {"A": "2"})]},
    "a switch": {"events": [("A < 1", {"k": "-0.2"}), ("A > 1.5", {"k": "0.7"})]},
    "a cascade": {"events": [("A < 1", {"B": "5"}), ("B > 4", {"A": "B/2", "B": "A"})]},
    "a parameter from the state": {"events": [("A < 1", {"p": "B - 9", "k": "A"})]},
    "a time that moves": {"events": [("time >= p", {"p": "p + 1", "A": "A + 1"})]},
    "not linear in time": {"events": [("sin(3*time) > 0.5", {"A": "A + 1"})]},
    "a step through a rule": {
        "rules": ["p = piecewise(1, A < 1, 0)"],
        "events": [("p == 1", {"B": "0"})],
    },
    "xor": {"events": [("xor(A < 1.5, B > 1.7)", {"p": "p + 1"})]},
    "a size": {"events": [("A < 1", {"cell": "2*cell"}), ("B > 1", {"p": "A"})]},
    "a size and a concentration": {
        "events": [
            ("A < 1", {"cell": "2*cell"}, {"priority": 2}),
            ("A < 1", {"p": "B"}, IN_TURN | {"priority": 1}),
            ("A < 1", {"k": "B"}, {"priority": 0}),
        ]
    },
    "true at the start": {"events": [("A > 1", {"p": "1"}), ("B < 1", {"k": "1"}, AT_ONCE)]},
}


@pytest.mark.parametrize("name", CASES)
def test_against_libroadrunner(name):
    check(build(**DECAY | CASES[name]))


def test_a_sweep_that_makes_a_trigger_true_at_the_start_does_not_fire_it():
    model = load(build(**DECAY, events=[("A < p", {"k": "0"})]))
    sol = nsfd.solve(model, (0, 5), params={"p": [1, 3]}, rtol=1e-9)
    np.testing.assert_allclose(sol["A"][:, -1], [1, 2 * np.exp(-2)], 1e-6)
    sol = nsfd.solve(model, (0, 5), params={"p": 1}, initial={"A": 0.5}, rtol=1e-9)
    assert sol["A"][-1] == pytest.approx(0.5 * np.exp(-2))


@pytest.mark.parametrize(
    ("trigger", "expected"),
    [
        ("time >= 1 && A > 0", [2, 3, 3]),
        ("time > 1 && A > 0", [2, 2, 3]),
        ("1 == time && A > 0", [2, 3, 3]),
        ("time >= 0 && A > 0", [2, 2, 2]),
        ("time > 0 && A > 0", [2, 3, 3]),
        ("B > 0.5", [2, 3, 3]),
    ],
)
def test_the_instant_of_a_firing(trigger, expected):
    model = load(build(**DECAY, events=[(trigger, {"p": "p + 1"})]))
    assert nsfd.solve(model, (0, 2), t_eval=[0, 1, 2])["p"].tolist() == expected


def test_an_order_that_the_file_leaves_open_gives_a_warning():
    with pytest.warns(nsfd.ModelWarning, match="no priority decides"):
        load(build(**DECAY, events=[("A < 1", {"p": "1"}), ("1 >= A", {"p": "3"})]))


def test_an_event_that_waits_with_two_values_stops_the_run():
    events = [
        ("A < 1 && p > 1", {"B": "A"}, {"priority": 1}),
        ("A < 1", {"p": "0"}, {"priority": 3}),
        ("p < 1", {"p": "2"}, {"priority": 2}),
    ]
    with pytest.raises(nsfd.SolverError, match="event_1_waiting"):
        nsfd.solve(load(build(**DECAY, events=events)), (0, 5))


def test_a_variable_that_an_event_sends_below_zero():
    document = build(parameters={"x": 0, "v": 1}, rules=["x' = v"], events=[("x > 1", {"v": "-v"})])
    assert nsfd.solve(load(document), (0, 5))["x"][-1] == pytest.approx(-3)


def random_events(rng):
    """Their formulas read the same in Python. `clock` is a variable that equals the time."""

    def test():
        if rng.random() < 0.5:
            return rng.choice(["clock > 1.25", "clock > 2.25", "time >= 3.25"])
        return f"{rng.choice('XYk')} {rng.choice(['<', '>'])} {rng.choice([0.7, 2.2, 4.7])}"

    events = []
    for priority in rng.sample(range(9), rng.randint(2, 5)):
        flags = "initialValue", "persistent", "useValuesFromTriggerTime"
        options = {name: rng.random() < 0.5 for name in flags}
        options["priority"] = rng.choice([f"{priority}", f"{priority}/16 + 2*k"])
        settings = {
            name: rng.choice([f"{name} + 3", f"2*{name}", "0.5", f"{rng.choice('XYk')} + 1"])
            for name in rng.sample("XYk", rng.randint(1, 2))
        }
        events.append(
            (" && ".join(test() for _ in range(rng.choice([1, 1, 2]))), settings, options)
        )
    return events


def by_the_standard(events, values):
    """The values at each whole time, or None if they have no end or no single meaning."""

    def value(formula):
        return eval(formula.replace("&&", "and"), {}, values)

    held, history = [options["initialValue"] for *_, options in events], []
    for time in range(5):
        values, queue = values | {"time": time, "clock": time}, {}
        for _ in range(30):
            for k, (trigger, settings, options) in enumerate(events):
                if value(trigger) and not held[k]:
                    if k in queue:
                        return None
                    queue[k] = {name: value(each) for name, each in settings.items()}
                held[k] = value(trigger)
                if not held[k] and not options["persistent"]:
                    queue.pop(k, None)
            if not queue:
                break
            ranks = {value(events[k][2]["priority"]): k for k in queue}
            if len(ranks) < len(queue):
                return None
            _, settings, options = events[ranks[max(ranks)]]
            early, late = queue.pop(ranks[max(ranks)]), {x: value(settings[x]) for x in settings}
            values |= early if options["useValuesFromTriggerTime"] else late
        else:
            return None
        history.append(values)
    return history


@pytest.mark.filterwarnings("ignore:no priority decides")
@pytest.mark.parametrize("seed", range(60))
def test_random_events_follow_the_standard(seed):
    rng, expected = random.Random(seed), None
    while not expected:
        events = random_events(rng)
        expected = by_the_standard(events, {"X": 1, "Y": 2, "k": 4})
    document = build({"X": 1, "Y": 2}, {"k": 4, "clock": 0}, rules=["clock' = 1"], events=events)
    model = load(document)
    for options in ({"t_eval": np.arange(5)}, {"h": 1}):
        sol = nsfd.solve(model, (0, 4), **options)
        for name in "XYk":
            np.testing.assert_allclose(sol[name], [each[name] for each in expected], err_msg=name)


def test_a_long_queue():
    events = [("A < 1", {"p": f"p/2 + {k}"}, IN_TURN | {"priority": k}) for k in range(40)]
    document = build(**DECAY, events=events)
    assert_agrees(load(document), libsbml.writeSBMLToString(document), ["p"])
