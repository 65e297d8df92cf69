"""R0 among the outputs of a sweep."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot as plt

import nsfd

matplotlib.use("Agg")
TEXT = "b = 0.5; g = 0.1; S(0) = 0.99; I(0) = 0.01; S -> I : b*S*I; I -> R : g*I\n"
SIR = nsfd.Model(TEXT)
B, G = np.linspace(0.05, 0.5, 7), np.linspace(0.1, 0.3, 5)
GRID = nsfd.grid(b=B, g=G)


class Sending(ThreadPoolExecutor):
    def submit(self, *call):
        return super().submit(*pickle.loads(pickle.dumps(call)))


def test_it_is_an_output_like_the_others(tmp_path):
    peaks = nsfd.sweep(SIR, (0, 50), ["max(I)", "final(R)"], params=GRID)
    outputs = ["max(I)", "R0", "final(R)"]
    options = {"params": GRID, "checkpoint": tmp_path, "chunk_size": 4}
    with Sending(2) as pool:
        first = nsfd.sweep(SIR, (0, 50), outputs, executor=pool, **options)
    again = nsfd.sweep(SIR, (0, 50), outputs, **options)
    assert again.stats["resumed"] == again.stats["chunks"] > 1
    for res in (first, again):
        assert res["R0"] == pytest.approx(B[:, None] / G)
        assert all((res[name] == peaks[name]).all() for name in peaks)
    assert list(again.to_pandas()) == ["b", "g", *outputs, "ok"]
    with pytest.raises(ValueError, match="differ in the outputs"):
        nsfd.sweep(SIR, (0, 50), ["R0", "max(I)", "final(R)"], **options)
    assert [text.get_text() for text in again.plot("R0").texts] == ["$R_0$ = 1"]
    plt.close("all")


def test_alone_it_needs_no_run():
    failing = nsfd.Model(TEXT + "at 1: S -> R : 5")
    res = nsfd.sweep(failing, (0, 50), {"threshold": "R0"}, params={"b": B})
    assert res.ok.all()
    assert res["threshold"] == pytest.approx(B / 0.1)
    res = nsfd.sweep(failing, (0, 50), ["R0", "max(I)"], on_error="mask")
    assert (res.ok, res["R0"], np.isnan(res["max(I)"])) == (False, pytest.approx(5), True)
    assert nsfd.sweep(SIR, (0, 1), "R0", params={"b": []})["R0"].shape == (0,)


def test_a_member_without_one_spoils_nothing():
    res = nsfd.sweep(SIR, (0, 500), ["R0", "final(I)"], params={"g": [0, 0.1]})
    assert res["R0"] == pytest.approx([np.nan, 5], nan_ok=True)
    assert res.ok.all()
    assert res["final(I)"][0] == pytest.approx(1)


def test_it_follows_the_initial_values_of_a_closed_population():
    params = nsfd.grid(**{"b": B, "S(0)": [0.49, 1.99]})
    expected = B[:, None] / 0.1 * [0.5, 2]
    assert nsfd.sweep(SIR, (0, 1), "R0", params=params)["R0"] == pytest.approx(expected)
    assert nsfd.r0(SIR, params) == pytest.approx(expected)
    assert nsfd.sweep(SIR, (0, 1), "R0", initial={"S": 1.99})["R0"] == pytest.approx(10)


def test_a_model_keeps_its_own_name():
    own = nsfd.Model(TEXT + "R0 = (b/g)^2")
    res = nsfd.sweep(own, (0, 1), ["R0", "final(R0)"], params={"b": B})
    assert res["R0"] == pytest.approx((B / 0.1) ** 2) == res["final(R0)"]
    with pytest.raises(nsfd.ModelError, match=r"final\(R0\)"):
        nsfd.sweep(nsfd.Model(TEXT + "R -> R0 : R"), (0, 1), "R0")
    assert nsfd.sweep(SIR, (0, 1), {"R0": "max(S)"})["R0"] == 0.99


def test_a_model_without_one_is_refused_before_a_folder_is_claimed(tmp_path):
    with pytest.raises(nsfd.ModelError, match="infected"):
        nsfd.sweep(nsfd.Model("A(0) = 1; A -> B : A"), (0, 1), "R0", checkpoint=tmp_path)
    assert not any(tmp_path.iterdir())


def test_a_doubt_is_told_once():
    seasonal = nsfd.Model(TEXT.replace("b*S", "b*(1 + cos(t))*S"))
    with pytest.warns(nsfd.ModelWarning, match="frozen") as caught:
        nsfd.sweep(seasonal, (0, 1), "R0", params=GRID, chunk_size=5)
    assert len(caught) == 1


def test_the_sweep_may_give_the_missing_values():
    model = nsfd.Model(TEXT.replace("b = 0.5", "parameters: b"))
    assert nsfd.sweep(model, (0, 1), "R0", params={"b": B})["R0"] == pytest.approx(B / 0.1)
    assert nsfd.r0(model, {"b": B}) == pytest.approx(B / 0.1)
    assert nsfd.bifurcation(model, "b", (0, 1)).points[0].value == pytest.approx(0.1)
