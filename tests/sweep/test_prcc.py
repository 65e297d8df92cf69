"""Partial rank correlations, against their definition."""

import io
import pickle

import matplotlib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot as plt
from scipy import stats

import nsfd

matplotlib.use("Agg")
SIR = nsfd.Model("b = 0.5; g = 0.1; S(0) = 0.99; I(0) = 0.01; S -> I : b*S*I; I -> R : g*I")
AGES = nsfd.Model("""
    for a, c in age: young, old
    b[a] = [0.5, 0.3]; g = 0.1; S[a](0) = 0.5; I[a](0) = 0.01
    S[a] -> I[a] : b[a]*S[a]*sum(I); I[a] -> R[a] : g*I[a]
""")


def peaks(params, model=SIR):
    return nsfd.sweep(model, (0, 30), "max(I)", params=params, on_error="mask")


def literal(inputs, output):
    kept = ~np.isnan(output).ravel()
    ranks = {
        name: stats.rankdata(np.broadcast_to(x, output.shape).ravel()[kept])
        for name, x in inputs.items()
    }
    y, coefficients, p_values = stats.rankdata(output.ravel()[kept]), {}, {}
    for name, x in ranks.items():
        others = np.column_stack([np.ones(len(y)), *(ranks[k] for k in ranks if k != name)])
        r = stats.pearsonr(*(z - others @ np.linalg.lstsq(others, z)[0] for z in (x, y)))[0]
        freedom = len(y) - 2 - (len(ranks) - 1)
        coefficients[name] = r
        p_values[name] = 2 * stats.t.sf(abs(r) * np.sqrt(freedom / (1 - r**2)), freedom)
    return pytest.approx(coefficients, abs=1e-10), pytest.approx(p_values, rel=1e-6)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(20, 80), st.sampled_from([1, 9]))
def test_samples_with_ties_and_failures(seed, count, digits):
    values = np.random.default_rng(seed).uniform(0.1, 0.9, (3, count)).round(digits)
    params = dict(zip(["b", "g", "I(0)"], values, strict=True))
    params["g"][:2] = -1
    res = peaks(params)
    found = nsfd.prcc(res, "max(I)")
    assert (found, found.p_values) == literal(params, res["max(I)"])
    assert (found.members, found.left_out) == (count - 2, 2)


def test_a_grid_and_a_constant_input():
    res = peaks(nsfd.grid(b=np.linspace(0.2, 1, 9), g=[0.3, 0.1, 0.2], **{"I(0)": [0.01]}))
    found = pickle.loads(pickle.dumps(nsfd.prcc(res)))
    assert np.isnan([found.pop("I(0)"), found.p_values.pop("I(0)")]).all()
    assert (found, found.p_values) == literal({k: res.inputs[k] for k in "bg"}, res["max(I)"])


def test_an_output_that_one_input_settles():
    params = dict(zip("bg", np.random.default_rng(0).uniform(0.1, 1, (2, 50)), strict=True))
    found = nsfd.prcc(nsfd.sweep(SIR, (0, 1), "final(1/g)", params=params))
    assert found == pytest.approx({"b": 0, "g": -1})
    assert found.p_values == pytest.approx({"b": 1, "g": 0})


def test_strata():
    b, g = np.split(np.random.default_rng(1).uniform(0.1, 1, (40, 3)), [2], axis=1)
    res = peaks({"b": b, "g": g[:, 0]}, AGES)
    found = nsfd.prcc(res)
    inputs = {"b[young]": b[:, 0], "b[old]": b[:, 1], "g": g[:, 0]}
    for k in range(2):
        assert {name: found[name][k] for name in found} == literal(inputs, res["max(I)"][:, k])[0]
    assert "p-value old" in found._repr_html_()
    with pytest.raises(ValueError, match="Name one: young; old"):
        found.plot()
    bars = nsfd.plot.prcc(found, "old").patches
    assert {bar.get_width() for bar in bars} == {value[1] for value in found.values()}
    plt.close("all")
    assert [*nsfd.prcc(peaks(nsfd.grid(b=[0.2, 0.4, 0.6], g=[0.1, 0.2]), AGES))] == ["b", "g"]


def test_names_stay_text():
    res = nsfd.sweep(SIR, (0, 30), {"<b>$\\x$": "max(I)"}, params={"b": [0.2, 0.3, 0.5, 0.4]})
    found = nsfd.prcc(res)
    assert "&lt;b&gt;" in found._repr_html_()
    found.plot().figure.savefig(io.BytesIO(), dpi=20)
    plt.close("all")


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({}, "varies no input"),
        ({"b": [0.2, 0.3, 0.4], "g": [0.2, 0.1, 0.3]}, "at least 4 members"),
        ({"g": [-1, -2, -3, -4]}, "the sweep has 0"),
        ({"b": [1, 2, 3, 4, 5], "g": [5, 3, 2, 1, 0.5]}, "ranks of b, g follow"),
        ({"g": [1, 2, 3, 4]}, "same in every member"),
    ],
)
def test_refusals(params, message):
    with pytest.raises(ValueError, match=message):
        nsfd.prcc(peaks(params))
