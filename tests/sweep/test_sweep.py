"""Summaries against trajectories and closed forms, and the inputs and results of a sweep."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from SALib import ProblemSpec
from scipy.optimize import brentq
from scipy.stats import qmc

import nsfd
from nsfd._compile.methods import _NAMES
from nsfd._compile.schemes import Caputo, Theta, Weighted
from nsfd._sweep.chunks import chunks_of

SIR = nsfd.Model("b = 0.5; g = 0.1; S(0) = 0.99; I(0) = 0.01; S -> I : b*S*I; I -> R : g*I")
CHAIN = nsfd.Model("k = 1; m = 0.3; a(0) = 1; a -> b : k*a; b -> : m*b")
KINDS = ["max", "min", "argmax", "argmin", "final", "integral", "mean"]
SCHEMES = [*_NAMES, Weighted(0.5, 0.5), Theta(0.5), Caputo(0.7)]


def summary(kind, t, y):
    area = np.trapezoid(y, t)
    return {
        "max": y.max(-1),
        "min": y.min(-1),
        "argmax": t[y.argmax(-1)],
        "argmin": t[y.argmin(-1)],
        "final": y[..., -1],
        "integral": area,
        "mean": area / (t[-1] - t[0]),
    }[kind]


@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
def test_a_fixed_step_sweep_summarises_the_mesh(scheme):
    subjects = ["b", "k*a - b*cos(t)", "a -> b", "k"]
    options = {"h": 0.1, "scheme": scheme, "params": {"k": np.linspace(0.5, 1, 40)}}
    sol = nsfd.solve(CHAIN, (1, 7.03), track=["a -> b"], **options)
    res = nsfd.sweep(CHAIN, (1, 7.03), [f"{f}({e})" for f in KINDS for e in subjects], **options)
    for kind in KINDS:
        for subject in subjects:
            expected = summary(kind, sol.t, sol[subject])
            np.testing.assert_allclose(res[f"{kind}({subject})"], expected, rtol=1e-12, atol=1e-15)


def test_a_backward_sweep():
    options = {"h": 0.1, "scheme": "reversible", "initial": [0.2, 0.3, 0.5]}
    sol = nsfd.solve(SIR, (5, 0), **options)
    res = nsfd.sweep(SIR, (5, 0), [f"{kind}(I*t)" for kind in KINDS], **options)
    np.testing.assert_allclose([*res.values()], [summary(k, sol.t, sol["I*t"]) for k in KINDS])


@pytest.mark.parametrize(
    ("scheme", "rtol", "error"), [(None, 1e-4, 1e-3), (None, 1e-9, 2e-8), ("mprk43", 1e-6, 1e-5)]
)
def test_an_adaptive_sweep_finds_the_peak_between_steps(scheme, rtol, error):
    k = np.linspace(0.5, 3, 100)
    outputs = ["max(b)", "argmax(b)", "integral(a)", "final(a -> b)", "min(-b^2)", "min(b)"]
    res = nsfd.sweep(CHAIN, (0, 9), outputs, params={"k": k}, rtol=rtol, scheme=scheme)
    when, moved = np.log(k / 0.3) / (k - 0.3), -np.expm1(-9 * k)
    peak = np.exp(-0.3 * when)
    for name, exact in zip(outputs, [peak, when, moved / k, moved, -(peak**2), 0], strict=True):
        np.testing.assert_allclose(res[name], exact, rtol=error * (10 if "arg" in name else 1))


@pytest.mark.parametrize("options", [{}, {"scheme": "mprk22", "rtol": 1e-7}])
def test_the_sir_peak(options):
    b = np.linspace(0.2, 2, 50)
    res = nsfd.sweep(SIR, (0, 100), "max(I)", params={"b": b}, **options)
    np.testing.assert_allclose(res["max(I)"], 1 - 0.1 / b * (1 + np.log(0.99 * b / 0.1)), rtol=1e-5)


def test_a_stiff_sweep():
    model = nsfd.Model(f"{CHAIN.to_text()} -> c : 1e7*b; c -> : 1e7*c")
    res = nsfd.sweep(model, (0, 9), ["max(c)", "argmax(c)", "integral(b)"], rtol=1e-8)
    when, area = np.log(1 / 0.3) / 0.7, (-np.expm1(-2.7) / 0.3 + np.expm1(-9)) / 0.7
    assert list(res.values()) == pytest.approx([np.exp(-0.3 * when), when, area], rel=1e-5)


def test_conditions_and_kinks_in_an_output():
    def above(t):
        return (np.exp(-0.3 * t) - np.exp(-t)) / 0.7 - 0.4

    rise, fall = brentq(above, 0, 1.7), brentq(above, 1.7, 9)
    outputs = {
        "integral(b > 0.4)": fall - rise,
        "argmin(abs(a - 0.5))": np.log(2),
        "max(b if b < 0.4 else 0)": 0.4,
        "integral(a if 2 < t < 2.001 else 0)": np.exp(-2) - np.exp(-2.001),
        "max(a*(t > 3))": np.exp(-3),
        "integral(sin(40*t)^2)": 4.5 - np.sin(720) / 160,
    }
    res = nsfd.sweep(CHAIN, (0, 9), list(outputs), rtol=1e-8)
    assert dict(res) == pytest.approx(outputs, rel=1e-6)


@pytest.mark.parametrize("options", [{"rtol": 1e-9}, {"h": 0.003, "scheme": "rk4"}])
def test_both_sides_of_a_pulse_count(options):
    model = nsfd.Model("day = 1; -> a : 1; at day: a -> b : a; at 3: -> b : 10")
    day = np.linspace(1.6, 2.9, 45)
    outputs = ["max(a)", "argmax(a)", "integral(a)", "final(a -> b)", "max(b)"]
    res = nsfd.sweep(model, (0, 3), outputs, params={"day": day}, **options)
    exact = [day, day, (day**2 + (3 - day) ** 2) / 2, day, day + 10]
    np.testing.assert_allclose(list(res.values()), exact, rtol=1e-9)
    alone = nsfd.sweep(model, (0, 3), outputs, params={"day": day[7]}, **options)
    assert list(alone.values()) == [values[7] for values in res.values()]


def test_an_integrand_that_is_infinite_at_the_start():
    res = nsfd.sweep(
        nsfd.Model("-> a : 1"), (0, 1), ["integral(log(a))", "integral(1/a)"], rtol=1e-9
    )
    assert list(res.values()) == pytest.approx([-1, np.inf], rel=1e-7)


def test_an_undefined_output_is_nan_and_fails_nothing():
    for options in ({}, {"h": 0.1}):
        res = nsfd.sweep(CHAIN, (0, 9), [f"{kind}(sqrt(a - 0.5))" for kind in KINDS], **options)
        assert res.ok
        assert np.isnan(list(res.values())).all()


@pytest.mark.parametrize("options", [{}, {"h": 1}])
def test_no_time_and_no_members(options):
    res = nsfd.sweep(SIR, (2, 2), [f"{kind}(I)" for kind in KINDS], **options)
    assert list(res.values()) == [0.01, 0.01, 2, 2, 0.01, 0, 0.01]
    assert nsfd.sweep(SIR, (0, 1), "max(I)", params={"b": []}, **options)["max(I)"].shape == (0,)


@given(st.lists(st.integers(1, 6), max_size=4).map(tuple), st.integers(1, 50))
def test_chunks_cover_a_batch_in_order(shape, size):
    members, chunks = np.arange(np.prod(shape)).reshape(shape), list(chunks_of(shape, size))
    assert [chunk.first for chunk in chunks] == [0, *(chunk.end for chunk in chunks[:-1])]
    assert chunks[-1].end == members.size
    for chunk in chunks:
        assert members[chunk.box].shape == chunk.shape
        assert members[chunk.box].ravel().tolist() == list(range(chunk.first, chunk.end))
        assert chunk.end - chunk.first <= size


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"scheme": "mprk43", "rtol": 1e-3},
        {"h": 0.1, "scheme": "imex"},
        {"h": 0.3, "phi": nsfd.denominators.tanh(np.linspace(0.1, 1, 11))},
        {"h": 0.3, "phi": lambda h: h / (1 + h * np.arange(2.0)[:, None, None])},
    ],
)
def test_chunks_and_threads_change_no_bit(options):
    model = nsfd.Model(f"{SIR.to_text()} day = 9; k = 1; at day: S -> R : S/2; R -> S : k*R")
    params = nsfd.grid(
        k=np.geomspace(0.01, 0.5 if "h" in options else 1e4, 9), day=np.linspace(1, 20, 11)
    )
    outputs = [f"{kind}(I*(1 + sin(t)/9))" for kind in KINDS]
    whole = nsfd.sweep(model, (0, 30), outputs, params=params, workers=2, **options)
    for size in (1, 7, 40):
        cut = nsfd.sweep(model, (0, 30), outputs, params=params, chunk_size=size, **options)
        np.testing.assert_array_equal(list(cut.values()), list(whole.values()))


def test_memory_is_that_of_the_results():
    tracemalloc.start()
    params = nsfd.grid(b=np.linspace(0.2, 1, 2000), g=np.linspace(0.1, 0.2, 2000))
    res = nsfd.sweep(SIR, (0, 1), "max(I)", h=1, params=params)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < res["max(I)"].nbytes + res.ok.nbytes + 10e6


@pytest.mark.parametrize("options", [{}, {"h": 1}])
def test_failed_members(options):
    g = np.full((5, 20), 0.1)
    g[3, 4] = g[4, 0] = -1
    options = options | {"params": {"g": g}, "chunk_size": 16}
    with pytest.raises(nsfd.SolverError, match=r"member \(3, 4\) .*g = -1") as caught:
        nsfd.sweep(SIR, (0, 9), "max(I)", **options)
    assert caught.value.member == (3, 4)
    res = nsfd.sweep(SIR, (0, 9), "max(I)", on_error="mask", **options)
    for found in (~res.ok, np.isnan(res["max(I)"]), res.reason != ""):
        np.testing.assert_array_equal(found, g < 0)
    assert "2 failed" in repr(res)


def test_a_warning_comes_once():
    with pytest.warns(nsfd.ModelWarning, match="clock") as caught:
        nsfd.sweep(
            SIR,
            (0, 90),
            "max(I)",
            h=9,
            scheme="imex",
            params={"g": np.linspace(0.1, 1, 9)},
            chunk_size=2,
        )
    assert len(caught) == 1


def test_a_grid_is_labelled():
    b, g = np.linspace(0.2, 1, 4), [0.1, 0.2]
    params = nsfd.grid(g=g, **{"I(0)": [0.02]}, b=b)
    res = nsfd.sweep(SIR, (0, 9), {"peak": "max(I)"}, params=params)
    one = nsfd.sweep(SIR, (0, 9), "max(I)", params={"b": b[2], "g": 0.2}, initial={"I": 0.02})
    labelled = res.to_xarray()
    assert labelled.peak.dims == ("g", "I(0)", "b")
    assert labelled.peak.sel(b=b[2], g=0.2).item() == one["max( I )"]
    assert res.to_pandas().set_index(["b", "g"]).loc[(b[2], 0.2), "peak"] == one["max(I)"]
    sol = nsfd.solve(SIR, (0, 9), params=params, t_eval=[1, 9])
    assert sol.to_xarray().I.sel(b=b[2], g=0.2, t=9).item() == sol["I"][1, 0, 2, 1]
    assert sol.to_pandas("S + I").shape == (16, 6)


def test_a_data_frame_keeps_its_index():
    frame = pd.DataFrame(
        {"b": [0.3, 0.6], "g": [1, 2]}, index=pd.Index(["low", "high"], name="case")
    )
    res = nsfd.sweep(SIR, (0, 9), "final(R)", params=frame)
    pd.testing.assert_frame_equal(res.to_pandas()[["b", "g"]], frame.astype(float))
    assert res.to_xarray()["final(R)"].sel(case="high") == res["final(R)"][1]


def test_samples_of_scipy_and_salib():
    table = qmc.scale(qmc.Sobol(2, seed=1).random(8), [0.2, 0.1], [1, 0.2])
    res = nsfd.sweep(SIR, (0, 9), "max(I)", params=nsfd.samples(table, ["b", "g"]))
    assert (
        res["max(I)"][3]
        == nsfd.sweep(SIR.replace({"b": table[3, 0], "g": table[3, 1]}), (0, 9), "max(I)")["max(I)"]
    )
    problem = ProblemSpec({"names": ["k", "m"], "bounds": [[0.1, 1], [0.1, 1]]})
    with pytest.raises(ValueError, match="no samples"):
        nsfd.sweep(CHAIN, (0, 1), "final(a)", params=problem)
    res = nsfd.sweep(CHAIN, (0, 1), "final(a)", params=problem.sample_sobol(64, seed=1))
    indices = problem.set_results(res["final(a)"]).analyze_sobol(seed=1).analysis["ST"]
    assert indices == pytest.approx([1, 0], abs=0.1)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"outputs": []}, ValueError, "from 1 to"),
        ({"outputs": 3}, TypeError, "a list such as"),
        ({"outputs": ["I"]}, nsfd.ModelError, "such as 'max"),
        ({"outputs": ["max(I) + max(R)"]}, nsfd.ModelError, "combine them afterwards"),
        ({"outputs": ["maximum(I)"]}, nsfd.ModelError, "Did you mean 'max'"),
        ({"outputs": ["max(J)"]}, nsfd.ModelError, "in the output 'max.J.'.*unknown name"),
        ({"outputs": ["final(S -> R)"]}, nsfd.ModelError, "no flow"),
        ({"params": np.ones((4, 2))}, TypeError, "nsfd.samples"),
        ({"params": pd.DataFrame([[1, 2]], columns=["b", "b"])}, nsfd.ModelError, "two columns"),
        ({"params": {"I(0)": 1}, "initial": {"I": 2}}, nsfd.ModelError, "both"),
        ({"params": nsfd.grid(b=np.ones(10**6), g=np.ones(10**6))}, MemoryError, "split"),
        ({"chunk_size": 0}, ValueError, "chunk_size"),
        ({"executor": 4}, TypeError, "workers="),
        ({"checkpoint": True}, TypeError, "folder"),
    ],
)
def test_bad_input(options, error, message):
    with pytest.raises(error, match=message):
        nsfd.sweep(SIR, (0, 1), **{"outputs": ["max(I)"]} | options)
