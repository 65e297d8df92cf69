"""Estimates, intervals, warnings and predictions."""

import pickle
import signal

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import nsfd

LINE = nsfd.Model("a = 1; b = 1; X(0) = a; -> X : b")
T = np.arange(1.0, 13)
Y = 5 + 2 * T + np.random.default_rng(1).normal(0, 1, 12)
SIR = "b = 0.5; g = 0.2; S(0) = 990; I(0) = 10; S -> I : b*S*I/1000; I -> R : g*I"
DAYS = np.arange(1, 41)
BOUNDS = {"b": (0.05, 5), "g": (0.02, 2)}


def cases_of(model, seed=0, **options):
    moved = nsfd.solve(model, (0, 40), t_eval=range(41), track=["S -> I"], **options)["S -> I"]
    return {"time": DAYS, "cases": np.random.default_rng(seed).poisson(np.diff(moved))}


@pytest.fixture(scope="module")
def line():
    return nsfd.fit(LINE, {"time": T, "y": Y}, {"y": "X"}, {"a": (0, 50), "b": (-9, 9)})


def test_a_regression_in_closed_form(line):
    design = np.stack([T**0, T], axis=1)
    estimates, (squares,), *_ = np.linalg.lstsq(design, Y)
    covariance = squares / 12 * np.linalg.inv(design.T @ design)
    errors = np.sqrt(covariance.diagonal())
    np.testing.assert_allclose([*line.params.values()], estimates, rtol=1e-4)
    np.testing.assert_allclose([*line.standard_errors.values()], errors, rtol=1e-3)
    np.testing.assert_allclose(line.correlation, covariance / np.outer(errors, errors), rtol=1e-3)
    assert line.aic == pytest.approx(12 * (np.log(2 * np.pi * squares / 12) + 1) + 6)
    reach = np.sqrt(12 * np.expm1(stats.chi2(1).ppf(0.9) / 12))
    for text, weights in ("b", [0, 1]), ("X(0) - 3*b", [1, -3]), ("a + 20*b", [1, 20]):
        half = reach * np.sqrt(weights @ covariance @ weights)
        expected = estimates @ weights + np.array([-half, half])
        np.testing.assert_allclose(line.interval(text, 0.9), expected, atol=2e-3 * half)
    prediction, error = line.predict([20]), np.sqrt([1, 20] @ covariance @ [1, 20])
    centre = estimates @ [1, 20]
    np.testing.assert_allclose(
        np.ravel(prediction.confidence["y"]), stats.norm(centre, error).interval(0.95), 1e-3
    )
    wider = stats.norm(centre, np.sqrt(error**2 + squares / 12))
    np.testing.assert_allclose(np.ravel(prediction.prediction["y"]), wider.interval(0.95), 5e-3)


def test_tables_pictures_and_pickles(line):
    table = line.to_pandas("a/b")
    assert (table.low < table.estimate).all() and (table.estimate < table.high).all()
    assert table.index.tolist() == ["a", "b", "a/b"]
    assert line.predict().to_pandas().shape == (12, 7)
    assert "standard error" in line._repr_html_() and "±" in str(line)
    np.testing.assert_array_equal(line.plot().lines[0].get_ydata(), Y)
    assert [max(ax.lines[0].get_ydata()) for ax in line.plot_profiles()] == pytest.approx(
        [0, 0], abs=1e-5
    )
    plt.close("all")
    assert pickle.loads(pickle.dumps(line)).interval("b", 0.5) == line.interval("b", 0.5)
    assert line.model.params["b"] == line.params["b"]


def test_a_fit_repeats_and_takes_given_starts():
    model = nsfd.Model(SIR)
    arguments = model, cases_of(model), {"cases": "poisson(S -> I)"}, BOUNDS
    fit = nsfd.fit(*arguments, seed=3)
    assert nsfd.fit(*arguments, seed=3).params == fit.params
    given = nsfd.fit(*arguments, starts={"b": [0.2, 1, 2]})
    assert given.stats["starts"] == 3
    assert given.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-5)
    assert fit.interval("R0") == pytest.approx(fit.interval("b/g"), rel=1e-4)


@pytest.mark.parametrize(
    ("lines", "name", "options", "gradient"),
    [
        ("x = 9.5; at x: b = b/3", "x", {}, "exact"),
        ("x = 150; when I > x: b = b/3", "x", {}, "exact"),
        ("x = 9.5; at x: b = b/3", "x", {"h": 0.5}, "exact"),
        ("x = 6; S -> V : S*I(t - x)/3000", "x", {}, "differences"),
        ("", "I(0)", {}, "exact"),
    ],
)
def test_exact_data_give_back_their_values(lines, name, options, gradient):
    model = nsfd.Model(f"{SIR}; {lines}")
    accurate = options or {"rtol": 1e-11}
    data = {"time": DAYS, "I": nsfd.solve(model, (0, 40), t_eval=DAYS, **accurate)["I"]}
    truth = {"b": 0.5, "g": 0.2, name: model.params.get(name, 10)}
    wrong = model.replace({key: 1.4 * value for key, value in truth.items()})
    bounds = BOUNDS | {name: (truth[name] / 3, truth[name] * 2)}
    fit = nsfd.fit(wrong, data, {"I": "I"}, bounds, **options)
    assert fit.params == pytest.approx(truth, rel=1e-4)
    assert fit.stats["gradient"] == gradient


def test_an_estimate_on_a_bound():
    with pytest.warns(nsfd.ModelWarning, match="'b' is on its upper bound, 1.9,"):
        fit = nsfd.fit(LINE, {"time": T, "y": Y}, {"y": "X"}, {"a": (0, 50), "b": (0, 1.9)})
    assert fit.params["a"] == pytest.approx(np.mean(Y - 1.9 * T), rel=1e-4)
    assert np.isnan(fit.standard_errors["b"]) and fit.interval("b")[1] == 1.9


def test_estimates_that_cannot_be_told_apart():
    model = nsfd.Model(f"c = 1; idle = 1; {SIR.replace('b*S', 'c*b*S')}")
    data, observe = cases_of(model), {"cases": "poisson(S -> I)"}
    with pytest.warns(nsfd.ModelWarning) as caught:
        fit = nsfd.fit(model, data, observe, BOUNDS | {"c": (0.5, 2), "idle": (0.1, 9)})
    text = " ".join(str(each.message) for each in caught)
    assert "tell 'b' and 'c' apart" in text and "say little of 'idle'" in text
    plain = nsfd.fit(model, data, observe, BOUNDS)
    assert fit.interval("b*c") == pytest.approx(plain.interval("b"), rel=1e-3)
    assert fit.interval("c") == (0.5, 2)
    assert fit.standard_errors["g"] == pytest.approx(plain.standard_errors["g"], rel=0.02)


def test_an_optimum_that_one_start_found():
    model = nsfd.Model("signed: x, v; w = 1; x(0) = 1; x' = v; v' = -w^2*x")
    data = {"time": T, "x": np.cos(T) + 0.01 * np.sin(9 * T)}
    with pytest.warns(nsfd.ModelWarning, match="only one of 3 starts"):
        nsfd.fit(model, data, {"x": "x"}, {"w": (0.1, 3)}, starts={"w": [1.02, 2, 2.6]})


def test_data_that_are_impossible_everywhere():
    model = nsfd.Model(SIR).replace(initial={"I": 0})
    with pytest.raises(nsfd.SolverError, match="'y' is 3 at t = 1, which cannot be with mean = 0"):
        nsfd.fit(model, {"time": [1], "y": [3]}, {"y": "poisson(I)"}, BOUNDS)


def test_a_prediction_that_needs_another_column():
    data = {"time": [5, 10, 20], "positive": [3, 20, 60], "tested": [100, 110, 90]}
    fit = nsfd.fit(nsfd.Model(SIR), data, {"positive": "binomial(R/1000, tested)"}, ["b"])
    share = nsfd.solve(fit.model, (0, 30))["R"][-1] / 1000
    assert fit.predict({"time": [30], "tested": [50]})["positive"] == pytest.approx(
        50 * share, 1e-5
    )
    with pytest.raises(ValueError, match="needs the column 'tested'"):
        fit.predict([30])


def test_a_fit_stops_on_an_interrupt():
    def interrupt(*_):
        raise KeyboardInterrupt

    model = nsfd.Model(SIR)
    arguments = model, cases_of(model), {"cases": "poisson(S -> I)"}, BOUNDS
    before = signal.signal(signal.SIGALRM, interrupt)
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.05)
        with pytest.raises(KeyboardInterrupt):
            nsfd.fit(*arguments, starts=10_000, h=1e-3)
    finally:
        signal.signal(signal.SIGALRM, before)
    assert nsfd.fit(*arguments).params["b"] == pytest.approx(0.5, rel=0.1)


@pytest.mark.parametrize(
    ("estimate", "options", "message"),
    [
        ({"b": (2, 1)}, {}, "first must be the lower"),
        ({"b": 2}, {}, "must be a pair"),
        ({"X": (0, 1)}, {}, r"write 'X\(0\)'"),
        ({"c": (0, 1)}, {}, "no parameter 'c'"),
        ({}, {}, "from 1 to 200"),
        ({"b": (0, 1)}, {"starts": {"b": [2]}}, "outside its bounds"),
        ({"b": (0, 1)}, {"starts": 0}, "positive whole number"),
        ({"b": (0, 1)}, {"time": "day"}, "Pass time='time'"),
    ],
)
def test_wrong_arguments(estimate, options, message):
    with pytest.raises(ValueError, match=message):
        nsfd.fit(LINE, {"time": T, "y": Y}, {"y": "X"}, estimate, **options)


def test_a_stay_whose_bound_is_zero():
    model = nsfd.Model(
        "b = 0.4; d = 2; S(0) = 990; I(0) = 10; S -> E : b*S*I/1e3; E -> I : stay(d); I -> R : I/5"
    )
    data = {"time": DAYS, "I": np.round(nsfd.solve(model, (0, 40), t_eval=DAYS)["I"])}
    fit = nsfd.fit(model.replace({"d": 3}), data, {"I": "poisson(I)"}, ["b", "d"], starts=8)
    assert fit.params["d"] == pytest.approx(2, rel=0.05)


def test_a_ridge_ends_where_the_likelihood_falls():
    model = nsfd.Model(f"c = 1; {SIR.replace('b*S', 'c*b*S')}")
    arguments = model, cases_of(model), {"cases": "poisson(S -> I)"}
    with pytest.warns(nsfd.ModelWarning):
        fit = nsfd.fit(*arguments, {"b": (0.1, 3), "c": (0.01, 99)})
    low, high = nsfd.fit(*arguments, {"b": (0.1, 3)}).interval("b")
    assert fit.interval("c") == pytest.approx((low / 3, high / 0.1), rel=2e-4)


def test_an_interval_with_no_end():
    model = nsfd.Model(SIR)
    left = nsfd.solve(model, (0, 40), t_eval=range(41))["S"]
    data = {"time": DAYS, "cases": np.round(-np.diff(left))}
    with pytest.warns(nsfd.ModelWarning, match="say little of 'k'"):
        fit = nsfd.fit(model, data, {"cases": "negative_binomial(S -> I, k)"}, ["b", "k"])
    low, high = fit.interval("k")
    assert 10 < low < 1e4 and high == np.inf
    forecast = nsfd.solve(fit.model, (0, 44), t_eval=[40, 42, 44])["S"]
    assert fit.predict([42, 44])["cases"] == pytest.approx(-np.diff(forecast), rel=1e-4)


def test_an_expression_that_is_flat_at_the_estimates(line):
    with pytest.raises(nsfd.ModelError, match="flat at the estimates"):
        line.interval("max(a, 30)")
    assert line.interval("2") == (2, 2)


def test_a_later_forecast_starts_with_a_period_like_its_others():
    data = {"time": [1, 2, 3, 4], "y": [5, 4, 6, 5]}
    fit = nsfd.fit(nsfd.Model("r = 1; -> X : r"), data, {"y": "poisson(-> X)"}, ["r"])
    assert fit.predict([20, 22])["y"] == pytest.approx([10, 10], rel=1e-4)
    assert fit.predict([5, 15])["y"] == pytest.approx([5, 50], rel=1e-4)
    dots, line = fit.plot(t=[20, 22]).lines
    assert (dots.get_xdata().tolist(), line.get_xdata().tolist()) == ([1, 2, 3, 4], [20, 22])
    with pytest.raises(TypeError, match=r"Pass its \.model"):
        nsfd.report(fit)
