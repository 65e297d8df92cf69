"""Parameters that have no value yet."""

import math
import pickle

import numpy as np
import pytest

import nsfd
from nsfd import ModelError

FLOWS = """
    S(0) = 1000 - I_0;  I(0) = I_0
    S -> I : beta*S*I/1000
    I -> R : gamma*I
"""
TEXT = "parameters: beta, gamma, I_0" + FLOWS
VALUES = {"beta": 0.5, "gamma": 0.2, "I_0": 3.0}
STRATIFIED = """
    for i, j in age: young, old
    parameters: q, C, gamma
    S[i](0) = 0.5;  I[i](0) = 0.01
    S[i] -> I[i] : q*S[i]*sum(j, C[i,j]*I[j])
    I[i] -> R[i] : gamma*I[i]
"""
DATA = {"time": [5, 10, 20], "y": [13, 52, 236]}
CALLS = {
    "solve": lambda model, **given: nsfd.solve(model, (0, 9), t_eval=[9], **given).x,
    "fixed": lambda model, **given: nsfd.solve(model, (0, 9), h=1, **given).x,
    "sweep": lambda model, **given: nsfd.sweep(model, (0, 9), "max(I)", **given)["max(I)"],
    "r0": nsfd.r0,
    "next_generation": lambda model, **given: nsfd.next_generation(model, **given).K,
    "elasticities": lambda model, **given: nsfd.elasticities(model, **given)["beta"],
    "equilibria": lambda model, **given: nsfd.equilibria(model, **given)[0].x,
    "stability": lambda model, **given: nsfd.global_stability(model, **given).verdict,
    "region": lambda model, **given: str(nsfd.invariant_region(model, **given)),
    "totals": lambda model, **given: str(nsfd.conserved_totals(model, **given)),
    "consistency": lambda model, **given: nsfd.consistency(model, h=1, **given).ok,
    "convergence": lambda model, **given: (
        nsfd.convergence(model, (0, 2), h=[0.2, 0.1], **given).errors
    ),
    "likelihood": lambda model, **given: nsfd.likelihood(model, DATA, {"y": "I"}, **given)(),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_function_lists_what_it_lacks_and_takes_it_as_params(call):
    model = nsfd.Model(TEXT)
    with pytest.raises(ModelError, match="a value for beta, gamma, I_0,"):
        call(model)
    with pytest.raises(ModelError, match="a value for beta, I_0,"):
        call(model, params={"gamma": 0.2})
    np.testing.assert_equal(call(model, params=VALUES), call(nsfd.Model(FLOWS, VALUES)))
    assert model.missing == ("beta", "gamma", "I_0")


def test_a_batch_supplies_them():
    model, batch = nsfd.Model(TEXT), VALUES | {"beta": np.array([0.3, 0.6])}
    assert nsfd.r0(model, batch) == pytest.approx([1.5, 3])
    np.testing.assert_equal(
        CALLS["fixed"](model, params=batch), CALLS["fixed"](nsfd.Model(FLOWS, VALUES), params=batch)
    )


def test_only_what_is_used_is_needed():
    model = nsfd.Model(TEXT, {"beta": 0.5, "gamma": 0.2})
    assert (model.missing, dict(model.params)) == (("I_0",), {"beta": 0.5, "gamma": 0.2})
    assert model.rhs(0, [500, 10, 0]) == pytest.approx([-2.5, 0.5, 2])
    assert math.isnan(model.initial["S"])
    start = {"S": 997, "I": 3}
    expected = nsfd.Model(FLOWS, VALUES)
    np.testing.assert_equal(CALLS["solve"](model, initial=start), CALLS["solve"](expected))
    started = model.replace(initial=start)
    for call in CALLS.values():
        np.testing.assert_equal(call(started), call(expected))
    with pytest.raises(ModelError, match="I_0"):
        nsfd.solve(started, (0, 1))["I/I_0"]
    with pytest.raises(ModelError, match="beta, gamma,"):
        nsfd.Model(TEXT).rhs(0, [1, 1, 1])
    with pytest.raises(ModelError, match="I_0"):
        started.to_sbml()


@pytest.mark.parametrize(
    ("text", "given"),
    [
        (TEXT, {}),
        (TEXT, {"gamma": 0.2}),
        (TEXT, VALUES),
        (STRATIFIED, {}),
        (STRATIFIED, {"gamma": 0.2}),
        (STRATIFIED, {"C": [[1, 2], [3, 4]]}),
    ],
)
def test_the_text_reads_back_with_its_parameters_in_order(text, given):
    for model in (nsfd.Model(text, given), nsfd.Model(text).replace(given)):
        again = pickle.loads(pickle.dumps(model))
        assert (again, hash(again), again.missing) == (model, hash(model), model.missing)
        assert [*again._bound.params] == [*nsfd.Model(text)._bound.params]
        assert {*model.params} == {*given}
        assert ("no value" in model._repr_markdown_()) == bool(model.missing)


def test_an_array_has_one_name():
    model = nsfd.Model(STRATIFIED)
    assert model.missing == ("q", "C", "gamma")
    assert "C" not in model.params
    values = {"q": 0.1, "gamma": 0.2, "C": np.array([[3, 1], [1, 3]])}
    assert nsfd.r0(model, values) == pytest.approx(0.1 * 0.51 * 4 / 0.2)
    with pytest.raises(ModelError, match="Give it whole"):
        model.replace({"C[young,old]": 1})


def test_a_fit_needs_no_value_for_what_it_estimates():
    arguments = DATA, {"y": "poisson(I)"}, {"beta": (0.1, 2), "gamma": (0.05, 1)}
    found = nsfd.fit(nsfd.Model(TEXT), *arguments, params={"I_0": 3})
    expected = nsfd.fit(nsfd.Model(FLOWS, VALUES), *arguments)
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-6)
    assert found.model.missing == ()
    with pytest.raises(ModelError, match="a value for gamma,"):
        found.likelihood({"beta": 1})
    with pytest.raises(ModelError, match="a value for I_0,"):
        nsfd.fit(nsfd.Model(TEXT), *arguments)


def test_events_and_delays_may_lack_values():
    model = nsfd.Model(
        "parameters: day, level, tau, k\nX(0) = 1; X -> : k*X; -> Y : X(t - tau)\n"
        "at day: k = k/2\nwhen X < level: X = 1"
    )
    with pytest.raises(ModelError, match="day, level, tau, k,"):
        nsfd.solve(model, (0, 1))
    sol = nsfd.solve(model, (0, 2), params={"day": 1, "level": 0.01, "tau": 1, "k": 1})
    assert sol["X"][-1] == pytest.approx(math.exp(-1.5), rel=1e-5)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (FLOWS, "I_0, beta, gamma"),
        ("S' = -b*S*exp(-t/c); every p from 1 to e: S -> V : f*S", "b, c, p, e, f"),
        (STRATIFIED.replace("parameters: q, C, gamma", ""), "q, C, gamma"),
    ],
)
def test_unknown_names_are_listed_at_once_in_a_line_that_works(text, names):
    with pytest.raises(ModelError, match=f"parameters: {names}$") as caught:
        nsfd.Model(text)
    line = str(caught.value).splitlines()[-1]
    assert ", ".join(nsfd.Model(f"{text}\n{line}").missing) == names


def test_the_word_is_not_reserved_and_its_line_is_checked():
    assert nsfd.Model("parameters = 2; X -> : parameters*X").params == {"parameters": 2}
    assert nsfd.Model("parameters: a\nparameters: b\nX' = a - b*X\na = 2").missing == ("b",)
    with pytest.raises(ModelError, match="line of its own"):
        nsfd.Model("parameters: k = 2\nX -> : k*X")
    with pytest.raises(ModelError, match="'X' is a compartment"):
        nsfd.Model("parameters: k, X\nX -> : k*X")
