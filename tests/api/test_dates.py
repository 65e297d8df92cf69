"""Dates, wherever a time goes in or comes out."""

import datetime

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import nsfd

SIR = "start: 2020-03-01\nb = 0.3; S(0) = 0.999; I(0) = 0.001; S -> I : b*S*I; I -> R : 0.1*I\n"
LOCKDOWN = SIR + "day = 2020-03-23; at day: b = 0.08"
MARCH_23 = [
    "2020-03-23",
    "2020-3-23",
    "2020/03/23",
    "23/3/2020",
    "3/23/2020",
    "23.03.2020",
    "23 March 2020",
    "Mar 23rd, 2020",
    "23-Mar-2020",
    "2020–03–23",
    "2020-03-23T00:00",
    "2020-03-23 00:00:00",
]


@pytest.mark.parametrize("date", [*MARCH_23, '"2020-03-23"'])
def test_a_date_in_the_text(date):
    model = nsfd.Model(f"{SIR}at {date}: b = 0.08")
    assert nsfd.solve(model, (0, 120), rtol=1e-9)["S"][-1] == pytest.approx(0.762972803, abs=1e-9)
    assert date in model.to_text()


@pytest.mark.parametrize(
    "date",
    [
        *MARCH_23,
        datetime.date(2020, 3, 23),
        datetime.datetime(2020, 3, 23),
        np.datetime64("2020-03-23"),
        pd.Timestamp("2020-03-23", tz="Europe/Rome"),
        pd.Period("2020-03-23"),
        datetime.timedelta(22),
    ],
)
def test_a_date_as_an_argument(date):
    model = nsfd.Model(LOCKDOWN, {"day": 5})
    sol = nsfd.solve(model, (0, date), t_eval=[date], params={"day": date})
    assert (sol.t.tolist(), sol["day"].tolist()) == ([22], [22])
    assert model.replace({"day": date}).params["day"] == 22
    assert nsfd.r0(model, t=date) == pytest.approx(0.8)


def test_dates_in_each_kind_of_line():
    model = nsfd.Model(
        """start: 1 March 2020 12:00
        every 7 from 2020-03-02 to 2020-03-16: -> a : t
        at 2020-02-29, 2020-03-03 18:00: -> b : t + 10
        -> c : 2020-03-04 < t < 2020-03-06 + 1
        -> d : steps(t, [2020-03-01, 2020-03-11], [0, 1]) + interp(t, m)
        table m: [2020-03-01], [0]
        k = 24*1/12/2000; -> e : k"""
    )
    sol = nsfd.solve(model, ("2020-02-28", "2020-03-21"))
    np.testing.assert_allclose(sol.x[-1], [22.5, 20.75, 3, 10, 0.022])
    assert sol["t > 2020-03-20"][[0, -1]].tolist() == [0, 1]


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-03-03", periods=3),
        pd.date_range("2020-03-03", periods=3, tz="America/Lima"),
        pd.period_range("2020-03-03", periods=3),
        ["2020-03-03", "2020-03-04", "2020-03-05"],
    ],
)
def test_dated_tables_and_output_times(index):
    text = "start: 2020-03-01; -> x : interp(t, m)"
    model = nsfd.Model(text, tables={"m": pd.Series([1, 3, 1], index)})
    sol = nsfd.solve(model, (0, 9), t_eval=index)
    assert sol.t.tolist() == [2, 3, 4]
    np.testing.assert_allclose(sol["x"], [2, 4, 6])


def test_labelled_results_carry_dates():
    days = pd.date_range("2020-03-01", "2020-06-01")
    sol = nsfd.solve(nsfd.Model(SIR + "when I > 0.05: b = 0"), days[[0, -1]], t_eval=days)
    assert (sol.to_pandas()["t"] == days).all()
    assert (sol.dates == days).all()
    assert sol.to_xarray()["I"].sel(t="2020-03-11") == sol["I"][10]
    assert sol.events.to_pandas()["t"][0].date() == datetime.date(2020, 3, 21)
    assert "2020-03-21" in sol._repr_html_()


def test_a_sweep_over_dates():
    model, days = nsfd.Model(LOCKDOWN), pd.date_range("2020-03-10", periods=4, freq="5D")
    result = nsfd.sweep(model, (0, 99), "argmax(I)", params=nsfd.grid(day=days, b=[0.3, 0.4]))
    np.testing.assert_allclose(result["argmax(I)"][:, 0], [9, 14, 19, 24])
    frame = result.to_pandas()
    assert (frame["day"] == frame["argmax(I)"]).all()
    assert (result.to_xarray()["day"] == days).all()
    line = nsfd.sweep(model, (0, 99), "argmax(I)", params=pd.DataFrame({"day": days}))
    sol = nsfd.solve(model, (0, 99), params={"day": days})
    pictures = [result.plot(), line.plot(), sol.plot("I"), nsfd.plot.bands(sol)]
    for ax in [*pictures, nsfd.plot.compare(model, (0, 99), h=1)]:
        ax.figure.canvas.draw()
        texts = [ax.xaxis.get_offset_text(), *ax.get_xticklabels()]
        assert "Mar" in "".join(text.get_text() for text in texts)
    assert "2020-03-15" in pictures[2].get_legend().get_texts()[1].get_text()
    plt.close("all")


def test_an_error_gives_the_date():
    with pytest.raises(nsfd.SolverError, match=r"t = 22 \(2020-03-23\)"):
        nsfd.solve(nsfd.Model(SIR + "at 22: S -> : 9"), (0, 30))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: nsfd.Model(SIR + "at 03/04/2020: b = 0"), "2020-04-03 or 2020-03-04"),
        (lambda: nsfd.Model("start: 1/3/2020; -> x : 1"), "could be swapped"),
        (lambda: nsfd.Model("start: 0; -> x : 1"), "not a date"),
        (lambda: nsfd.Model(SIR + "start: 2020-01-01"), "twice"),
        (lambda: nsfd.Model(SIR + "at 2020-02-30: b = 0"), "no day of the calendar"),
        (lambda: nsfd.Model(SIR + "at 23/03/20: b = 0"), "year-month-day"),
        (lambda: nsfd.solve(nsfd.Model(SIR), (0, "03/04/2020")), "could be swapped"),
        (lambda: nsfd.solve(nsfd.Model("-> x : 1"), (0, "2020-03-23")), "start: 2020-03-23"),
        (lambda: nsfd.Model("-> x : 1").dates(0), "no dates"),
        (
            lambda: nsfd.Model(
                SIR + "-> x : steps(t, m)",
                tables={"m": (["13/03/2020", "14/03/2020", "01/04/2020"], [1, 2, 3])},
            ),
            "row 2 .* could be swapped",
        ),
    ],
)
def test_wrong_dates(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_calendar_leaves_arithmetic_alone():
    model = nsfd.Model("start: 2020-03-01; S(0) = 5000-10-5; mu = 1/52/1000; S -> : mu*S")
    assert (model.initial["S"], model.params["mu"]) == (4985, 1 / 52 / 1000)
