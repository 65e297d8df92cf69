"""R0 of periodic models, against closed forms and SciPy's monodromy matrices."""

from datetime import timedelta
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

import nsfd

SEIR = """
    b = 90; a = 0.2; gamma = 100; alpha = 35.84; mu = 0.02; S(0) = 0.06; I(0) = 0.001
    -> S : mu; S -> : mu*S; E -> : mu*E; I -> : mu*I
    S -> E : b*({})*S*I; E -> I : alpha*E; I -> R : gamma*I
"""
SEASON = "1 + a*cos(2*pi*t)"
SIS = "b = 3; g = 2; a = 0.8; S(0) = 0.9; I(0) = 0.1; S -> I : b*({})*S*I; I -> S : g*I\n"
PULSED = """
    b = 30; g = 10; mu = 0.02; p = 0.3; T = 2; S(0) = 0.9; I(0) = 0.1
    -> S : mu; S -> : mu*S; I -> : mu*I; R -> : mu*R
    S -> I : b*S*I; I -> R : g*I
    every T from 0.7: S -> R : p*S
"""
TIGHT = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-14}


def floquet_r0(matrix, edges=(0, 1), bracket=(0.3, 5)):
    """`matrix(t, r)` is F/r - V."""

    def log_multiplier(r):
        z = np.eye(2)
        for span in pairwise(edges):
            inner = span[0] + 1e-13, span[1] - 1e-13
            run = solve_ivp(
                lambda t, y: (matrix(t, r) @ y.reshape(2, 2)).ravel(), inner, z.ravel(), **TIGHT
            )
            z = run.y[:, -1].reshape(2, 2)
        return np.log(abs(np.linalg.eigvals(z)).max())

    return brentq(log_multiplier, *bracket, xtol=1e-12)


def test_the_seasonal_seir_model():
    model = nsfd.Model(SEIR.format(SEASON))
    assert nsfd.r0(model, period=1) == pytest.approx(0.89581135, abs=5e-9)
    assert nsfd.r0(model, period=7) == pytest.approx(0.89581135, abs=5e-9)
    with pytest.warns(nsfd.ModelWarning, match="period="):
        nsfd.r0(model)


@pytest.mark.parametrize(
    ("season", "events"),
    [
        ("2 if 0.2 <= mod(t, 1) < 0.6 else 0", ""),
        ("steps(mod(t, 1), [0, 0.2, 0.6], [0, 2, 0])", ""),
        ("c", "c = 7; every 1 from 0.6: c = 0; every 1 from 3.2: c = 9; every 1 from 0.2: c = 2"),
    ],
)
def test_school_terms(season, events):
    def matrix(t, r):
        return np.array([[-3.02, 9 * 2 * (0.2 <= t < 0.6) / r], [3, -5.02]])

    expected = floquet_r0(matrix, (0, 0.2, 0.6, 1), (1, 2))
    model = nsfd.Model(SEIR.format(season) + events, {"b": 9, "alpha": 3, "gamma": 5})
    assert nsfd.r0(model, period=1) == pytest.approx(expected, rel=1e-9)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(-2, 7), st.floats(0, 1), st.floats(0.1, 10))
def test_one_infected_compartment_has_the_ratio_of_the_means(power, a, ratio):
    model = nsfd.Model(SIS.format(SEASON), {"g": 10**power, "b": ratio * 10**power, "a": a})
    assert nsfd.r0(model, period=1) == pytest.approx(ratio, rel=1e-9)


def test_a_stiff_stage_and_a_brief_season():
    model = nsfd.Model(SEIR.format(SEASON))
    assert nsfd.r0(model, {"alpha": 1e12}, period=1) == pytest.approx(90 / 100.02, rel=1e-8)
    brief = nsfd.Model(SIS.format("0.1 + exp(-((mod(t, 1) - 0.4321)/0.002)^2)"))
    expected = 1.5 * (0.1 + 0.002 * np.sqrt(np.pi))
    assert nsfd.r0(brief, period=1) == pytest.approx(expected, rel=1e-8)


def test_strains_in_opposite_seasons():
    model = nsfd.Model("""
        S(0) = 1; S -> I : 2e4*(1 + cos(2*pi*t))*S*I; S -> J : 3e4*(1 - cos(2*pi*t))*S*J
        I -> S : 1e4*I; J -> S : 1e4*J
    """)
    assert nsfd.r0(model, period=1) == pytest.approx(3, rel=1e-9)


@pytest.mark.parametrize("start", ["M(0) = 1e-4", "M(0) = 500", "M(0) = 0; -> M : 0"])
def test_seasonal_mosquitoes(start):
    model = nsfd.Model(f"""
        S(0) = 10; {start}
        S -> I : 0.5*S*V/10; I -> S : 2*I
        -> M : 9*(1 + 0.8*sin(2*pi*t))*(M + V); M -> : (4 + 0.1*M)*M
        M -> V : 3*M*I/10; V -> : 4*V
    """)
    if start.startswith("M(0) = 0;"):
        with pytest.warns(nsfd.ModelWarning, match="unstable even without infection"):
            assert nsfd.r0(model, period=1) == 0
        return

    def growth(t, m):
        return (9 * (1 + 0.8 * np.sin(2 * np.pi * t)) - 4 - 0.1 * m) * m

    settled = solve_ivp(growth, (0, 8), [50], **TIGHT).y[:, -1]
    cycle = solve_ivp(growth, (0, 1), settled, dense_output=True, **TIGHT).sol
    expected = floquet_r0(lambda t, r: np.array([[-2, 0.5 / r], [0.3 * cycle(t)[0] / r, -4]]))
    assert nsfd.r0(model, period=1) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("mu", [1e-4, 1, 1e4])
def test_seasonal_births(mu):
    model = nsfd.Model(
        SIS.format(SEASON) + f"mu = {mu}; -> S : 5*mu*(1 + cos(2*pi*t)); S -> : mu*S"
    )
    in_phase = mu**2 / (mu**2 + 4 * np.pi**2)  # the share of the births' cosine that S keeps
    assert nsfd.r0(model, period=1) == pytest.approx(7.5 * (1 + 0.4 * in_phase), rel=1e-8)


def test_closed_populations_keep_their_size():
    moving = nsfd.Model(
        SIS.format("1") + "S -> Q : (1 + cos(2*pi*t))*S; Q -> S : (1 + cos(2*pi*t))*Q"
    )
    sizes = np.array([0.9, 3.9])
    assert nsfd.r0(moving, {"S(0)": sizes}, period=1) == pytest.approx([0.75, 3], rel=1e-9)
    breathing = nsfd.Model(SIS.format("1") + "-> S : (1 + sin(2*pi*t))*S; S -> : S; infected: I")
    mean = quad(lambda t: np.exp((1 - np.cos(2 * np.pi * t)) / (2 * np.pi)), 0, 1)[0]
    assert nsfd.r0(breathing, period=1) == pytest.approx(1.5 * mean, rel=1e-8)


def test_pulse_vaccination():
    p, period = np.array([[0], [0.3], [1]]), np.array([0.5, 2])
    decay = np.exp(-0.02 * period)
    mean = 1 - p * (1 - decay) / (0.02 * period * (1 - (1 - p) * decay))
    found = nsfd.r0(nsfd.Model(PULSED), {"p": p, "T": period}, period=period)
    assert found == pytest.approx(30 / 10.02 * mean, rel=1e-8)


@pytest.mark.parametrize("pulse", ["I -> S : 0.6*I", "I = 0.4*I"])
def test_pulses_that_remove_the_infected(pulse):
    model = nsfd.Model(SIS.format(SEASON) + f"every 0.5: {pulse}")
    assert nsfd.r0(model, period=1) == pytest.approx(3 / (2 - 2 * np.log(0.4)), rel=1e-9)
    assert nsfd.r0(nsfd.Model(SIS.format("1") + "every 1: I -> S : I"), period=1) == 0


def test_strata_and_dates():
    model = nsfd.Model("""
        start: 2020-01-01
        for a, c in age: young, old
        C[a,c] = [[2, 1], [1, 3]]
        S[a](0) = 1
        S[a] -> I[a] : 0.1*(1 + 0.5*cos(2*pi*t/365))*S[a]*sum(c, C[a,c]*I[c])
        I[a] -> S[a] : 0.2*I[a]
    """)
    expected = 0.5 * np.linalg.eigvalsh([[2, 1], [1, 3]]).max()
    assert nsfd.r0(model, period=timedelta(days=365)) == pytest.approx(expected, rel=1e-9)
    leaving = model.to_text() + "every 365 from 10: S[a] -> V[a] : 0.5*S[a]; V[a] -> S[a] : V[a]"
    assert nsfd.r0(nsfd.Model(leaving), period=365) < expected


def test_options():
    model = nsfd.Model(SIS.format(SEASON))
    found = nsfd.r0(model, {"b": [3, -1, 0, 3], "g": [2, 2, 2, 0]}, period=1, on_error="mask")
    assert found == pytest.approx([1.5, np.nan, 0, np.nan], nan_ok=True)
    with pytest.raises(nsfd.ModelError, match=r"negative rate.*member \(1,\)"):
        nsfd.r0(model, {"b": [3, -1]}, period=1)
    assert nsfd.r0(model, period=1, at={"S": 2, "I": 0}) == pytest.approx(3)
    assert nsfd.r0(nsfd.models.sir(), period=3) == nsfd.r0(nsfd.models.sir())
    births = nsfd.Model(SIS.format(SEASON) + "-> I : 0.5*I")
    assert nsfd.r0(births, period=1) == pytest.approx(2)
    assert nsfd.r0(births, period=1, new_infections=["S -> I", "-> I"]) == pytest.approx(1.75)
    for options in ({"period": 0}, {"period": np.inf}, {"period": 1, "t": 0}):
        with pytest.raises(ValueError, match="period"):
            nsfd.r0(model, **options)


@pytest.mark.parametrize(
    ("season", "lines", "message"),
    [
        ("1 + cos(t)", "", "does not have the period 1"),
        ("1 + exp(-t)", "", "does not have the period 1"),
        (SEASON, "at 5.31: b = 1; at 5.32: b = 3", "does not have the period 1"),
        ("steps(t, [0, 0.5], [1, 2])", "", "does not have the period 1"),
        ("1", "every 0.3: S -> V : 0.1*S", "comes every 0.3"),
        ("1", "every 1 to 9: S -> V : 0.1*S", "ends at t = 9"),
        (SEASON, "at 3: S -> V : 0.1*S", "does not repeat"),
        ("1", "every 1: b = 0.9*b", "changes during a run"),
        ("1", "every 1: S -> I : 0.1*S*I", "infects"),
        ("1", "every 1: -> I : 0.1", "acts even with no infection"),
        ("1", "every 1: I -> S : 2*I", "takes more than there is"),
        (SEASON, "-> I : 0.1; infected: I", "runs even with no infection"),
        ("1", "-> S : 1 + cos(2*pi*t)", "does not settle"),
        ("1", "-> S : (2 + cos(2*pi*t))*S; S -> : S; infected: I", "does not settle"),
        ("1", "S -> : (1 + cos(2*pi*t))*S", "dies out"),
        (SEASON, "I -> S : stay(2)", "stay"),
        (SEASON, "order: 0.9", "Caputo"),
    ],
)
def test_refusals(season, lines, message):
    with pytest.raises(nsfd.ModelError, match=message):
        nsfd.r0(nsfd.Model(SIS.format(season) + lines), period=1)
