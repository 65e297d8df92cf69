"""The Model object."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from papers import MODELS
from random_models import random_models

import nsfd

TEXT = """beta = 1/4  # per day
n = 100
S(0) = n - 1
I(0) = 1
S -> I : beta*S*I/n
I -> R : gamma*I
at 30: S -> R : 0.4*S
"""


def central_differences(model, x):
    steps = 1e-6 * np.diag(x)
    return ((model.rhs(0.3, x + steps) - model.rhs(0.3, x - steps)) / (2e-6 * x[:, None])).T


def test_rhs_is_the_formula():
    s, e, i, r = x = np.array([0.5, 0.1, 0.3, 0.1])
    cases = 0.25 * s * i / (1 + 0.75 * i**2)
    np.testing.assert_allclose(
        MODELS["seir1"].rhs(0, x),
        [0.2 - cases - 0.2 * s, cases - e, 0.8 * e - i, 0.8 * i - 0.2 * r],
    )


@given(random_models(closed=False))
def test_jacobian_and_matrices_agree_with_rhs(random):
    model = random.as_flows()
    x = np.linspace(0.5, 2, len(model.compartments))
    np.testing.assert_allclose(
        model.jacobian(0.3, x), central_differences(model, x), rtol=1e-6, atol=1e-7
    )
    a, f = model.matrices(0.3, x)
    np.testing.assert_allclose(a @ x + f, model.rhs(0.3, x), atol=1e-13)
    assert (a - np.diag(a.diagonal())).min() >= 0
    assert a.sum(axis=0).max() <= 1e-14
    assert f.min() >= 0


@pytest.mark.parametrize(
    "rate",
    [
        "x^y",
        "sqrt(x*y)",
        "log(x) + log(1 + y)",
        "sin(x)*cos(y)",
        "tanh(x*y)",
        "abs(x - y)",
        "min(x, y) + max(x^2, y)",
        "exp(x/y) - 1",
        "x^2 if x < y else y",
        "interp(x, [0, 1, 2], [y, 3, 1])",
    ],
)
def test_the_derivative_of_each_function(rate):
    model = nsfd.Model(f"signed: x, y; x' = {rate}; y' = 0")
    for x in np.array([[0.7, 1.6], [1.7, 0.6]]):
        np.testing.assert_allclose(model.jacobian(0.3, x), central_differences(model, x), atol=1e-8)


def test_a_power_has_a_derivative_at_zero():
    assert np.isfinite(MODELS["ebola"].jacobian(0, [500, 0, 0, 0, 0, 0, 0])).all()


def test_replace_follows_formulas_and_leaves_the_original():
    model = nsfd.Model(TEXT, params={"gamma": 0.1})
    other = model.replace({"n": 50}, {"R": 3})
    assert other.initial == {"S": 49, "I": 1, "R": 3}
    assert model.initial == {"S": 99, "I": 1, "R": 0}
    assert other != model
    assert other._bound.programs is model._bound.programs


def test_models_are_immutable():
    model = MODELS["sir"]
    with pytest.raises(TypeError):
        model.params["beta"] = 1
    with pytest.raises(AttributeError):
        model.params = {}


@pytest.mark.parametrize(
    "model", [*MODELS.values(), nsfd.Model(TEXT, {"gamma": 0.1, "n": 7}, {"I": 2, "R": 1}, ["I"])]
)
def test_round_trips(model):
    for copy in (nsfd.Model(model.to_text()), pickle.loads(pickle.dumps(model))):
        assert (copy.flows, copy.params, copy.initial, copy.infected) == (
            model.flows,
            model.params,
            model.initial,
            model.infected,
        )
        assert copy == model
        assert hash(copy) == hash(model)


def test_text_keeps_its_comments_and_formulas():
    text = nsfd.Model(TEXT, {"gamma": 0.1, "beta": 0.5}).to_text()
    assert text == TEXT.replace("1/4", "0.5") + "gamma = 0.1\n"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"params": {"bta": 1}}, "no parameter 'bta'.*'beta'"),
        ({"params": {"S": 1}}, "initial="),
        ({"params": {"N": 1}}, "definition"),
        ({"params": {"beta": [1, 2]}}, "arrays to solve"),
        ({"params": {"beta": "0.3"}}, "real number"),
        ({"initial": {"beta": 1}}, "params="),
        ({"initial": [1, 2]}, "3 compartments"),
    ],
)
def test_wrong_values(options, cause):
    with pytest.raises(nsfd.ModelError, match=cause):
        MODELS["sir"].replace(**options)


def test_a_signed_model_has_no_matrices_and_no_implicit_scheme():
    model = MODELS["spiral"].replace(initial=[-1, 2])
    assert model.rhs(0, [-1, 2]).tolist() == [12, 4]
    for call in (lambda: model.matrices(0, [1, 1]), lambda: nsfd.solve(model, (0, 1), h=1)):
        with pytest.raises(nsfd.ModelError, match="signed"):
            call()
