"""Likelihoods against SciPy's densities, and data as people have them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize

import nsfd
from nsfd._fitting.distributions import DISTRIBUTIONS

DECAY = nsfd.Model("r = 0.3; X(0) = 100; X -> Y : r*X")
TIMES, COUNTS = np.array([1.0, 2, 4, 7]), np.array([70.0, 58, 27, 14])
DATA = {"time": TIMES, "y": COUNTS, "tested": [90, 95, 80, 99]}
LEFT = 100 * np.exp(-0.3 * TIMES)
DENSITIES = {
    "normal": ("normal(X, s)", stats.norm(LEFT, 4).logpdf),
    "lognormal": ("lognormal(X, s/9)", stats.lognorm(4 / 9, scale=LEFT).logpdf),
    "poisson": ("poisson(X + s)", stats.poisson(LEFT + 4).logpmf),
    "negative_binomial": ("negative_binomial(X, s)", stats.nbinom(4, 4 / (4 + LEFT)).logpmf),
    "binomial": ("binomial(X/100, tested + s)", stats.binom([94, 99, 84, 103], LEFT / 100).logpmf),
}
FLOW = {"y": "poisson(X -> Y)"}


def of_flow(starts, ends, counts):
    moved = 100 * (np.exp(-0.3 * np.array(starts)) - np.exp(-0.3 * np.array(ends)))
    return pytest.approx(stats.poisson(moved).logpmf(counts).sum(), abs=1e-5)


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_each_distribution_and_its_gradient(name):
    text, density = DENSITIES[name]
    like = nsfd.likelihood(DECAY, DATA, {"y": text}, ["r", "X(0)", "s"], rtol=1e-11)
    assert like({"s": 4}) == pytest.approx(density(COUNTS).sum(), abs=1e-8)
    point, steps = np.array([0.31, 99, 4]), 1e-5 * np.diag([1, 100, 10])
    differences = (like(point + steps) - like(point - steps)) / (2 * steps.diagonal())
    np.testing.assert_allclose(like.gradient(point), differences, rtol=1e-5, atol=1e-6)
    assert like.gradient({"s": 4, "r": 0.31, "X(0)": 99})["r"] == pytest.approx(
        differences[0], 1e-5
    )


def test_least_squares_has_the_best_variance():
    sd = np.sqrt(np.mean((COUNTS - LEFT) ** 2))
    expected = stats.norm(LEFT, sd).logpdf(COUNTS).sum()
    assert nsfd.likelihood(DECAY, DATA, {"y": "X"})() == pytest.approx(expected)


def test_a_member_that_fails_is_impossible():
    model = nsfd.Model("r = 0.3; T = 2; X(0) = 100; X -> Y : r*X; every T: -> X : 1")
    like = nsfd.likelihood(model, DATA, {"y": "poisson(X)"}, {"r": (-1, 1), "T": (-1, 9)})
    points = [[0.3, 2.2], [-0.3, 2], [0.3, 0], [np.nan, 2], [2, 2], [0.2, 3.1]]
    values = like(points)
    assert np.isneginf(values).tolist() == [False, True, True, True, True, False]
    assert values[5] == like({"r": 0.2, "T": 3.1})
    assert np.isnan(like.gradient(points)).all(axis=1).tolist() == np.isinf(values).tolist()
    assert like(nsfd.grid(r=[0.2, 0.3], T=[2, 3, 4])).shape == (2, 3)
    assert pickle.loads(pickle.dumps(like))(points[0]) == values[0]


def test_scipy_takes_it_as_it_is():
    like = nsfd.likelihood(DECAY, DATA, {"y": "poisson(X)"}, {"r": (0.01, 2)})
    best = minimize(like.objective, [1.0], jac=True, bounds=like.bounds)
    fit = nsfd.fit(DECAY, DATA, {"y": "poisson(X)"}, {"r": (0.01, 2)})
    assert best.x[0] == pytest.approx(fit.params["r"], rel=1e-4)


@pytest.mark.parametrize("gap", [np.nan, None, " ", pd.NA])
def test_a_flow_counts_from_the_row_before_even_if_that_is_empty(gap):
    data = pd.DataFrame({"time": [7, 1, 4, 0, 2, np.nan], "y": [18, 25, 24, 0, gap, gap]})
    assert nsfd.likelihood(DECAY, data, FLOW)() == of_flow([0, 2, 4], [1, 4, 7], [25, 24, 18])


def test_a_flow_at_the_start_is_left_out():
    with pytest.warns(nsfd.ModelWarning, match="'y', row 0 .* is left out"):
        like = nsfd.likelihood(DECAY, {"time": [0, 1], "y": [3, 25]}, FLOW)
    assert like() == of_flow([0], [1], [25])


def test_dates():
    expected = of_flow([0, 2], [2, 5], [40, 30])
    data = pd.DataFrame({"Date": ["03 Mar 2020", "06 Mar 2020"], "y": [40, 30]})
    assert nsfd.likelihood(DECAY, data, FLOW, time="Date", t0="2020-03-01")() == expected
    dated = nsfd.Model(f"start: 2020-03-01\n{DECAY.to_text()}")
    assert nsfd.likelihood(dated, data.set_index(pd.to_datetime(data.Date)), FLOW)() == expected
    with pytest.raises(ValueError, match="Give t0 as the date"):
        nsfd.likelihood(DECAY, data, FLOW, time="Date")


def test_columns_by_stratum():
    model = nsfd.Model(
        "for i in age: young, old; r[i] = [0.3, 0.3]; X[i](0) = 100; X[i] -> Y[i] : r[i]*X[i]"
    )
    wide = {"time": [1, 2], "y_young": [25, 20], "y[old]": [28, 17]}
    long = {"time": [1, 1, 2, 2], "age": ["young", "old"] * 2, "y": [25, 28, 20, 17]}
    square = {"time": [1, 2], "y": np.array([[25, 28], [20, 17]])}
    by_label = {"y_young": "poisson(X[young] -> Y[young])", "y[old]": "poisson(X[old] -> Y[old])"}
    indexed = {"y": "poisson(r[i]/0.3*(X[i] -> Y[i]))"}
    labelled = {"time": [1, 2], "y": pd.DataFrame({"old": [28, 17], "young": [25, 20]})}
    with pytest.raises(ValueError, match="rows for several strata of age"):
        nsfd.likelihood(model, long, {"y": "poisson(X[young])"})
    for data, observe in (
        (labelled, FLOW),
        (wide, FLOW),
        (long, FLOW),
        (square, indexed),
        (wide, by_label),
    ):
        like = nsfd.likelihood(model, data, observe)
        assert like({"r": [0.3, 0.3]}) == of_flow([0, 0, 1, 1], [1, 1, 2, 2], [25, 28, 20, 17])
    total = nsfd.likelihood(model, {"time": [1], "y": [25]}, {"y": "poisson(sum(X -> Y)/2)"})
    assert total() == of_flow([0], [1], [25])


@pytest.mark.parametrize(
    ("changes", "text", "message"),
    [
        ({"y": [1, "n/k", 2, 3]}, "X", r"'y', row 1 \(from 0; at 2.0\), has the value 'n/k'"),
        ({"y": [1, 2, -2, 3]}, "poisson(X)", "'y', row 2 .* has -2"),
        ({"y": [1, 2.5, 2, 3]}, "negative_binomial(X, 1)", "'y', row 1 .* has 2.5"),
        ({"y": [1, 0, 2, 3]}, "lognormal(X, 1)", "row 1 .* positive"),
        ({"y": [1, 99, 2, 3]}, "binomial(X/100, tested)", "row 1 .* more than its number"),
        ({"tested": [90, None, 80, 99]}, "binomial(0.5, tested)", "'tested', row 1 .* is empty"),
        ({"time": [1, 2, 2, 3]}, "poisson(X -> Y)", "'y', row 2 .* same time as row 1"),
        ({"time": [1, -2, 2, 3]}, "X", "'y', row 1 .* before t0"),
        ({"time": [1, None, 2, 3]}, "X", "row 1 .* no time"),
        ({"time": pd.to_timedelta(TIMES, "D")}, "X", "lengths of time"),
        ({"y": [1, 2]}, "X", "there are 4 times"),
        ({"y": [None] * 4}, "X", "no values"),
        ({}, "poisson(2*X -> Y)", "brackets of its own"),
        ({}, "Poisson(X)", "Did you mean 'poisson'"),
        ({}, "normal(X)", r"Write normal\(mean, sd\)"),
        ({}, "poisson(Y -> X)", "no flow"),
        ({}, "poisson(q*X)", "'q' in observe .* Give it a value"),
    ],
)
def test_wrong_data_and_formulas(changes, text, message):
    with pytest.raises(ValueError, match=message):
        nsfd.likelihood(DECAY, DATA | changes, {"y": text})()


def test_a_member_is_the_same_beside_one_that_fails():
    """Late in a decay, an amount is within rounding of 0."""
    data = {"time": np.linspace(0.1, 99, 400), "y": np.zeros(400)}
    like = nsfd.likelihood(DECAY, data, FLOW, {"r": (-9, 9)})
    assert like([[0.9], [-1]]).tolist() == [like([0.9]), -np.inf]
    assert like([0.9]) == pytest.approx(-100)


def test_the_order_of_derivatives_is_not_estimated():
    model = nsfd.Model("q = 0.8; order: q; X(0) = 100; X -> : 0.3^q*X")
    with pytest.raises(ValueError, match="sets the order"):
        nsfd.likelihood(model, DATA, {"y": "X"}, ["q"], h=0.1, scheme=nsfd.schemes.Caputo(0.8))
