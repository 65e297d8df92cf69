"""Named tables."""

import pickle

import numpy as np
import pandas as pd
import pytest

import nsfd

TEXT = "-> x : interp(t, m); -> y : steps(t - 1, m)"
TIMES, VALUES = [0.0, 2, 3], [1.0, 3, 0]


@pytest.mark.parametrize(
    "table",
    [
        pd.Series(VALUES, TIMES),
        (TIMES, VALUES),
        np.array([TIMES, VALUES]),
        np.array([TIMES, VALUES]).T,
        pd.DataFrame({"day": TIMES, "m": VALUES}),
        pd.DataFrame({"m": VALUES}, TIMES),
        pd.Series(["1", " 3", "0"], TIMES),
        pd.Series([1, 3, 0], TIMES, dtype="Int64"),
        dict(zip(TIMES, VALUES, strict=True)),
    ],
)
def test_each_form_of_a_table(table):
    model = nsfd.Model(TEXT, tables={"m": table})
    assert model == nsfd.Model(f"{TEXT}\ntable m: [0, 2, 3], [1, 3, 0]")
    for options in ({}, {"h": 0.7}):
        np.testing.assert_allclose(nsfd.solve(model, (0, 5), **options).x[-1], [5.5, 6])


def test_100_000_rows():
    times = np.cumsum(np.random.default_rng(0).uniform(0.5, 1, 100_000))
    values = 1 + np.sin(times)
    model = nsfd.Model("-> x : interp(t, m)", tables={"m": (times, values)})
    sol = nsfd.solve(model, times[[0, -1]])
    assert sol["x"][-1] == pytest.approx(np.trapezoid(values, times), rel=1e-9)
    np.testing.assert_allclose(sol["interp(t, m)"], np.interp(sol.t, times, values))
    assert len(model.to_latex()) < 100


def test_a_table_is_stored_with_the_text():
    frame = pd.DataFrame({"m": [-1e-5, 1 / 3], "unused": ["a", "b"]}, [-2.5, 1e22])
    model = nsfd.Model(f"signed: x, y; {TEXT}; table m: [0], [9]  # old", tables=frame)
    assert "[9]" not in model.to_text()
    assert nsfd.Model(model.to_text()) == pickle.loads(pickle.dumps(model)) == model
    assert model != nsfd.Model(model.to_text(), tables={"m": ([0], [1])})


def test_a_table_of_a_season_a_shift_and_strata():
    tables = {"m": (TIMES, VALUES)}
    model = nsfd.Model("lag = 0; -> x : steps(mod(t - lag, 4), m)", tables=tables)
    sol = nsfd.solve(model, (0, 8), h=0.7, params={"lag": [0, 0.3]})
    np.testing.assert_allclose(sol["x"][:, -1], 10)
    model = nsfd.Model("for i in age: 1..2\n-> x[i] : steps(t - i, m)", tables=tables)
    np.testing.assert_allclose(nsfd.solve(model, (0, 9), h=0.7)["x"][-1], [6, 7])


def test_two_tables_are_not_one_term():
    model = nsfd.Model(
        "A' = -interp(t, m)*A; B' = interp(t, n)*A", tables={"m": ([0], [1]), "n": ([0], [2])}
    )
    assert {flow[:2] for flow in model.flows} == {("A", None), (None, "B")}
    assert not nsfd.conserved_totals(model)


def test_r0_reads_a_table():
    text = "b = 1; S(0) = 1; S -> I : b*interp(t, m)*S*I; I -> : I"
    model = nsfd.Model(text, tables={"m": (TIMES, VALUES)})
    assert nsfd.r0(model, t=1) == pytest.approx(2)
    assert str(nsfd.r0_formula(model, t=1)) == "2*b"


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (([0, 2, 1], VALUES), r"row 2 \(from 0; at 1\) is out of order"),
        (([0, 2, 2], VALUES), "row 2 .* repeated time"),
        ((TIMES, [1, None, 2]), "row 1 .* no value"),
        (pd.Series([1, pd.NA, 2], dtype="Int64"), "row 1 .* no value"),
        (([0, np.nan, 2], VALUES), "row 1 .* no time"),
        ((TIMES, [1, 2, np.inf]), "row 2 .* infinite"),
        (pd.Series([1, "n/a", 2]), "row 1 .* 'n/a', which is not a number"),
        ((TIMES, [1]), "3 times and 1 values"),
        (([], []), "0 times"),
        ((np.arange(200_001), np.ones(200_001)), "limit is 200,000"),
        (VALUES, "no table"),
        ([1, 2], "flat list"),
        (pd.DataFrame(np.ones((2, 3))), "3 columns"),
        (pd.Series([1], pd.to_datetime(["2020-03-01"])), "start: 2020-03-01"),
    ],
)
def test_wrong_tables(table, message):
    with pytest.raises(nsfd.ModelError, match=message):
        nsfd.Model(TEXT, tables={"m": table})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("-> x : interp(t, n)*m", "no table 'n'"),
        ("-> x : m", "is a table"),
        ("-> x : 1", "does not use"),
        ("m = 1; -> x : interp(t, m)", "Rename"),
        (f"{TEXT}; table n: [0, a], [1, 2]", "cannot read the table"),
        (f"{TEXT}; table n: [1, 0], [1, 2]", "row 1"),
    ],
)
def test_wrong_uses_of_a_table(text, message):
    with pytest.raises(nsfd.ModelError, match=message):
        nsfd.Model(text, tables={"m": (TIMES, VALUES)})


@pytest.mark.parametrize(
    "tables",
    [
        pd.DataFrame({"m": [1, 0.4, 0.7], "Day": [9, 24, 30]}),
        pd.DataFrame({"when": ["2020-03-10", "2020-03-25", "2020-03-31"], "m": [1, 0.4, 0.7]}),
        {"m": pd.DataFrame({"m": [1, 0.4, 0.7], "day": [9, 24, 30]})},
        {"m": [(9, 1), (24, 0.4), (30, 0.7)]},
    ],
)
def test_the_times_are_found_where_people_keep_them(tables):
    model = nsfd.Model("start: 2020-03-01; -> X : interp(t, m)", tables=tables)
    assert "table m: [9, 24, 30], [1, 0.4, 0.7]" in model.to_text()


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (pd.DataFrame({"day": [1, 2], "week": [0, 1], "m": [1, 2]}), "'day' or 'week'"),
        ({"m": pd.DataFrame(np.eye(2), pd.date_range("2020-03-01", periods=2))}, "Choose one"),
        ({"m": [(0, 1), (30, 0.4)]}, "2 by 2"),
        ({"m": pd.Series([1, 2], [20200310, 20200325])}, "written as one number"),
    ],
)
def test_times_that_are_in_doubt(tables, message):
    with pytest.raises(nsfd.ModelError, match=message):
        nsfd.Model("start: 2020-03-01; -> X : interp(t, m)", tables=tables)
