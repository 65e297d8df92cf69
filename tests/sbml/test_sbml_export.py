"""Events, tables and delays on their way out, against libRoadRunner and read back."""

import libsbml
import numpy as np
import pytest
from sbml_models import TIMES, assert_agrees, load

import nsfd

BASE = "k = 0.4; n = 0; d = 1; A(0) = 2; B(0) = 0.5; A -> B : k*A\n"
EVENTS = {
    "one condition": "when A < 1: B -> A : B/2; when A < 1: n = n + 1",
    "on and off": "when A < 1.5: k = 0.1; when B > 1.2: k = k(0)",
    "two pulses together": "when A < 1: A -> B : A/2; when 2*A < 2: A -> : A/4",
    "the later line": "when A < 1: n = 1; when 2*A < 2: n = 2; when A < 1: n = 3",
    "the values before": "when A < 1: n = k; when 2*A < 2: k = n + 1",
    "a cascade": "when A < 1: n = 1; when n > 0: k = 1; when k > 0.9: -> A : 0.5",
    "after a timed line": "at 2: A = 5; when t > 2: n = A; when A > 4: B = 0",
    "at the start": "when A > 1: n = n + 1; when n > 0: A -> B : 0.5",
    "a wait": "n2 = 99; when A < 1: n2 = t; when t > n2 + 1: k = 0",
    "every": "every d from 0.5 to 3.5: -> A : 1",
    "every from the start": "every 2: k = 0.9*k; every 2: -> A : k",
    "every from before": "every 2*d from -3: -> A : 1",
    "every on a condition": "every 1 if d > 2: -> A : 1; every 1.5 if d < 2: -> A : 1",
    "coinciding": "every 0.1 to 1: -> A : A/9; at 0.3: A -> B : A/2; every 0.3: A -> : A/5",
    "a short list": "at 1, 2, 2*d: A -> B : A/4",
    "a long list": f"at {', '.join(str(k / 5) for k in range(1, 21))}: -> A : 1; at 1: A = 3",
    "from the state": "at 1: k = A; at 2: n = B",
    "a table": "table c: [1, 2, 4], [1, 0.2, 3]; -> A : interp(t, c) + steps(t, c)",
}
DELAYS = {
    "plain": "-> A : B(t - d)",
    "a history": "B(t < 0) = 2 + sin(t); -> A : B(t - d)/2",
    "a definition": "N = A*k + t; N(t < 0) = 7; M = N(t - 1); -> B : M(t - d/2)",
    "a parameter that changes": "at 1: k = 2*k; at 2: k = k + 1; F = k*A; -> B : F(t - d)",
    "a definition that changes": "g = 2*d; at 1: g = g/4; at d: n = 1; -> B : g(t - 2) + n(t - 1)",
    "a held parameter": "when A < 1: k = 1; -> B : k(t - k(0))",
    "in events": "A(t < 0) = 3; when A(t - d) < 1.5: n = B(t - 2); at 0.5: -> B : A(t - d)",
}


def assert_reads_back(model, names, times):
    document = libsbml.readSBMLFromString(text := model.to_sbml())
    document.checkConsistency()
    assert not document.getNumErrors(libsbml.LIBSBML_SEV_ERROR)
    sols = [nsfd.solve(each, (0, 7), t_eval=times, rtol=1e-9) for each in (load(text), model)]
    for name in names:
        np.testing.assert_allclose(*(sol[name] for sol in sols), 1e-6, 1e-8, err_msg=name)
    return text


@pytest.mark.parametrize("name", EVENTS)
def test_events(name):
    model = nsfd.Model(BASE + EVENTS[name])
    text = assert_reads_back(model, "ABkn", np.arange(0, 7.1, 0.5))
    assert_agrees(model, text, [*"ABkn"])


def test_a_timed_line_reads_a_parameter_that_was_set_from_the_state():
    assert_reads_back(nsfd.Model(f"{BASE}at 1: k = A; at 2: n = k + B"), "n", TIMES)


@pytest.mark.parametrize("name", DELAYS)
def test_delays(name):
    assert_reads_back(nsfd.Model(BASE + DELAYS[name]), "ABkn", TIMES)


def test_strata():
    model = nsfd.Model("""for i in age: young, old
        A[i](0) = 2; k[i] = [0.4, 0.7]; A[i] -> B[i] : k[i]*A[i](t - 0.1)*A[i]
        when A[i] < 1: k[i] = k[i]/2; every 2: -> A[i] : 1""")
    sols = [
        nsfd.solve(each, (0, 7), t_eval=TIMES, rtol=1e-9) for each in (load(model.to_sbml()), model)
    ]
    np.testing.assert_allclose(sols[0]["A_old"], sols[1]["A[old]"], 1e-6)


def test_the_start_is_kept():
    model = nsfd.Model(f"{BASE}start: 2020-03-01 12:00\nat 2020-03-04: k = 0")
    assert load(assert_reads_back(model, "Ak", TIMES)).dates(0) == model.dates(0)


def with_table(rows):
    times = np.linspace(0, 7, rows)
    return nsfd.Model(f"{BASE}-> A : interp(t, c)", tables={"c": (times, 2 + np.sin(times))})


def test_a_long_table():
    assert_reads_back(with_table(200), "A", TIMES)


def test_what_sbml_cannot_hold_is_refused():
    times = ", ".join(map(str, range(1001)))
    for model, message in [
        (nsfd.Model(f"{BASE}B -> : stay(2)"), "fixed stay on line 2"),
        (with_table(2001), "the table 'c' has 2,001 rows"),
        (nsfd.Model(f"{BASE}at {times}: -> A : 1"), "line 2 lists 1,001 times"),
    ]:
        with pytest.raises(nsfd.ModelError, match=message):
            model.to_sbml()
