"""Results of a stratified model, against those of the same model written out by hand."""

import json
import re
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import nsfd
from nsfd.schemes import GaussSeidel

matplotlib.use("Agg")
import matplotlib.pyplot as plt

AGES = ["child", "adult", "old"]
CONTACTS = np.array([[9, 5, 1], [2, 8, 1], [1, 3, 3.0]])
MODEL = nsfd.Model(
    """
    for i, j in age: child, adult, old
    g[i] = [0.2, 0.25, 0.1];  q = 4e-4
    S[i](0) = [100, 200, 50];  I[i](0) = 1
    S[i] -> I[i] : q*S[i]*sum(j, C[i,j]*I[j])
    I[i] -> R[i] : g[i]*I[i]
    S[i] -> S[i+1] : 0.01*S[i]
    R[i] -> V[i] : 0.05*(R[i] - V[i])
    I[i] -> D : 0.01*I[i]
    at 5: S[i] -> V[i] : 0.3*S[i]
    """,
    params={"C": CONTACTS},
)
BY_HAND = nsfd.Model(
    """
    g0 = 0.2;  g1 = 0.25;  g2 = 0.1;  q = 4e-4;  c = 5
    S0(0) = 100;  S1(0) = 200;  S2(0) = 50;  I0(0) = 1;  I1(0) = 1;  I2(0) = 1
    S0 -> I0 : q*S0*(9*I0 + c*I1 + I2)
    S1 -> I1 : q*S1*(2*I0 + 8*I1 + I2)
    S2 -> I2 : q*S2*(I0 + 3*I1 + 3*I2)
    S0 -> S1 : 0.01*S0
    S1 -> S2 : 0.01*S1
    """
    + "".join(
        f"I{k} -> R{k} : g{k}*I{k}\nR{k} -> V{k} : 0.05*(R{k} - V{k})\nI{k} -> D : 0.01*I{k}\n"
        f"at 5: S{k} -> V{k} : 0.3*S{k}\n"
        for k in range(3)
    )
)
CELLS = nsfd.Model("for k in cell: 1..20\nA[k](0) = k\nA[k] -> B[k] : a*A[k]", params={"a": 0.1})
SPAN, STEP = (0, 30), {"h": 0.5, "phi": lambda h: h}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def by_age(result, pattern):
    return np.stack([result[pattern.replace("#", str(k))] for k in range(3)], axis=-1)


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("options", [STEP, {"rtol": 1e-9}])
@pytest.mark.parametrize("flow", ["S# -> I#", "S# -> V#", "R# -> V#", "I# -> D"])
def test_a_flow_is_tracked_by_stratum_and_in_total(flow, options):
    label, first = flow.replace("#", ""), flow.replace("#", "[child]")
    options = options | {"params": {"q": [3e-4, 4e-4]}}
    sol = nsfd.solve(MODEL, SPAN, track=[f"sum({label})", label, first], **options)
    labels = [flow.replace("#", str(k)) for k in range(3)]
    expected = by_age(nsfd.solve(BY_HAND, SPAN, track=labels, **options), flow)
    assert_allclose(sol[label], expected, rtol=1e-6, atol=1e-6)
    assert_allclose(sol[first], expected[..., 0], rtol=1e-6, atol=1e-6)
    assert_allclose(sol[f"sum({label})"], expected.sum(axis=-1), rtol=1e-6, atol=1e-6)


def test_the_last_stratum_sends_nothing_to_a_neighbour():
    sol = nsfd.solve(MODEL, SPAN, track="S[i] -> S[i+1]", **STEP)
    hand = nsfd.solve(BY_HAND, SPAN, track=["S0 -> S1", "S1 -> S2"], **STEP)
    expected = np.transpose([hand["S0 -> S1"], hand["S1 -> S2"], 0 * hand.t])
    assert_allclose(sol["S[i] -> S[i+1]"], expected)
    assert_allclose(sol["sum(S -> S)"], expected.sum(axis=1))
    swept = nsfd.sweep(MODEL, SPAN, ["final(S[i] -> S[i+1])", "max(S[i] -> S[i+1])"], **STEP)
    assert_allclose([*swept.values()], [expected[-1]] * 2)


def test_flows_that_turn_round_are_tracked_net():
    model = nsfd.Model("for i in k: 1..2\nb[i](0) = 5\n-> a : 1\n-> b[i] : i - a")
    sol = nsfd.solve(model, (0, 3), track=["sum(-> b)", "-> b"])
    t = sol.t[:, None]
    assert_allclose(sol["-> b"], [1, 2] * t - t**2 / 2, atol=1e-5)
    res = nsfd.sweep(model, (0, 3), ["final(-> b)", "mean(sum(-> b))", "max(-> b)"])
    assert_allclose(res["final(-> b)"], [-1.5, 1.5], atol=1e-5)
    assert_allclose(res["max(-> b)"], [0.5, 2], atol=1e-4)
    assert_allclose(res["mean(sum(-> b))"], 1.5, atol=1e-4)


def test_an_expression_reads_the_arrays_of_its_member():
    rng = np.random.default_rng(0)
    arrays = rng.random((2, 9, 9))
    text = "for i, j in k\nA[i](0) = i + 1\nA[i] -> B[i] : A[i]*sum(j, C[i,j]*A[j])"
    sol = nsfd.solve(nsfd.Model(text, params={"C": arrays[0]}), (0, 1), h=0.5, params={"C": arrays})
    assert_allclose(sol["sum(j, C[i,j]*A[j])"], np.einsum("mij,mtj->mti", arrays, sol["A"]))


def test_a_labelled_axis_of_a_grid_serves_for_all_strata():
    params = nsfd.grid(g=pd.Series([0.1, 0.2], ["slow", "fast"]), q=[1e-4, 2e-4, 4e-4])
    res = nsfd.sweep(MODEL, SPAN, "final(D)", params=params, h=1)
    expected = nsfd.solve(MODEL, SPAN, params={"g": 0.2}, h=1)["D"][-1]
    assert res.to_xarray()["final(D)"].sel(g=0.2, q=4e-4) == pytest.approx(expected)


def test_a_total_does_not_give_its_strata():
    sol = nsfd.solve(MODEL, SPAN, track="sum(I -> R)", **STEP)
    assert_allclose(
        sol["sum(I -> R)"], nsfd.solve(MODEL, SPAN, track="I -> R", **STEP)["I -> R"].sum(1)
    )
    for label in "I -> R", "I[old] -> R[old]", "S -> I":
        with pytest.raises(nsfd.ModelError, match="was not tracked"):
            sol[label]


def test_flows_between_strata_need_their_indices():
    model = nsfd.Model(
        "for a, b in p: x, y\nP[a](0) = 1\nP[a] -> Q[b] : M[a,b]*P[a]",
        params={"M": [[1, 3], [2, 2]]},
    )
    sol = nsfd.solve(model, (0, 20), track="P[a] -> Q[b]")
    assert_allclose(sol["P[a] -> Q[b]"][-1], [[0.25, 0.75], [0.5, 0.5]], rtol=1e-5)
    assert_allclose(sol["sum(a, P[a] -> Q[b])"], sol["Q"], atol=1e-12)
    assert_allclose(sol["sum(P -> Q)"], sol["sum(Q)"], atol=1e-12)
    assert sol.to_xarray("P[a] -> Q[b]")["P[a] -> Q[b]"].dims == ("t", "p", "p_2")
    with pytest.raises(nsfd.ModelError, match="between different strata"):
        sol["P -> Q"]
    with pytest.raises(nsfd.ModelError, match="no index 'b'"):
        sol["sum(b, P[a] -> Q[x])"]


@pytest.mark.parametrize("options", [STEP, {"rtol": 1e-9}])
def test_outputs_of_a_sweep_have_strata(options):
    patterns = ["max(I#)", "min(S#)", "integral(I# + R#)", "final(S# -> I#)", "mean(R# -> V#)"]
    totals = {"max(sum(I))": "max(I0 + I1 + I2)", "argmax(I[adult])": "argmax(I1)"}
    outputs = [pattern.replace("#", "") for pattern in patterns]
    q, c = [3e-4, 4e-4], [1, 5, 7]
    res = nsfd.sweep(
        MODEL,
        SPAN,
        [*outputs, *totals, "final(sum(S -> I))"],
        params=nsfd.grid(q=q, **{"C[child,adult]": c}),
        chunk_size=2,
        **options,
    )
    written = [pattern.replace("#", str(k)) for pattern in patterns for k in range(3)]
    hand = nsfd.sweep(
        BY_HAND, SPAN, [*written, *totals.values()], params=nsfd.grid(q=q, c=c), **options
    )
    for output, pattern in zip(outputs, patterns, strict=True):
        assert_allclose(res[output], by_age(hand, pattern), rtol=1e-6)
    for output, other in totals.items():
        assert_allclose(res[output], hand[other], rtol=1e-4)
    assert_allclose(res["final(sum(S -> I))"], by_age(hand, "final(S# -> I#)").sum(-1), rtol=1e-6)
    assert res.to_xarray()["max(I)"].dims == ("q", "C[child,adult]", "age")
    assert_array_equal(
        res.to_pandas().query("age == 'old'")["max(I)"], res["max(I)"][..., 2].ravel()
    )


def test_the_peak_of_a_flow_that_another_output_divides_is_refused():
    with pytest.raises(nsfd.ModelError, match="separate sweeps"):
        nsfd.sweep(MODEL, SPAN, ["max(sum(R -> V))", "final(R -> V)"])


def test_a_checkpoint_resumes_and_knows_each_entry(tmp_path):
    arrays = CONTACTS * np.linspace(0.5, 1.5, 5)[:, None, None]

    def run(**options):
        options = {"params": {"C": arrays}, "h": 1, "chunk_size": 2} | options
        return nsfd.sweep(MODEL, SPAN, ["max(I)", "final(D)"], **options)

    with ThreadPoolExecutor(2) as pool:
        first = run(checkpoint=tmp_path, executor=pool)
    again = run(checkpoint=tmp_path)
    assert again.stats["resumed"] == 3
    for result in first, again:
        assert_allclose(
            result["max(I)"], nsfd.solve(MODEL, SPAN, h=1, params={"C": arrays})["I"].max(1)
        )
    assert not any(
        "[" in name for name in json.loads((tmp_path / "sweep.json").read_text())["sweep"]
    )
    for change, name in [("C[old,old]", "C"), ("g[old]", "g"), ("I[old](0)", "I(0)")]:
        with pytest.raises(ValueError, match=re.escape(f"value of {name}.")):
            run(checkpoint=tmp_path, params={"C": arrays, change: 2})


def test_an_array_is_one_input():
    arrays, starts = np.array([CONTACTS, CONTACTS / 2]), [[1, 2, 3], [4, 5, 6]]
    res = nsfd.sweep(MODEL, SPAN, "max(I)", params={"C": arrays}, initial={"I": starts}, h=1)
    assert [*res.inputs] == ["C", "I(0)"]
    assert_array_equal(res.inputs["C"], arrays)
    data, table = res.to_xarray(), res.to_pandas()
    assert data["C"].dims == ("member", "age", "age_2")
    assert data["C"].sel(member=1, age="child", age_2="adult") == 2.5
    assert table["I(0)"].tolist() == [1, 2, 3, 4, 5, 6]
    assert table["member"].tolist() == [0, 0, 0, 1, 1, 1]
    sol = nsfd.solve(MODEL, SPAN, params={"C": arrays}, initial={"I": starts}, h=1)
    assert re.search(r"C.* = array 1, .*I.* = \[4, 5, 6\]", legend_of(sol.plot("D"))[1])


def test_an_axis_of_a_grid_serves_for_all_strata():
    res = nsfd.sweep(
        MODEL, SPAN, "final(D)", params=nsfd.grid(g=[0.1, 0.2, 0.3], q=[1e-4, 4e-4]), h=1
    )
    assert res.inputs["g"].shape == (3, 1)
    assert res.to_xarray()["final(D)"].dims == ("g", "q")
    assert res["final(D)"][1, 1] == pytest.approx(
        nsfd.solve(MODEL, SPAN, params={"g": 0.2}, h=1)["D"][-1]
    )


def test_a_heat_map_has_the_threshold_of_a_stratified_model():
    model = nsfd.Model(
        "for i, j in k: x, y\nS[i](0) = 1;  I[i](0) = 0;  g[i] = 1;  q = 1\n"
        "S[i] -> I[i] : q*S[i]*sum(j, I[j])\nI[i] -> R[i] : g[i]*I[i]"
    )
    params = nsfd.grid(g=np.linspace(1, 3, 5), q=np.linspace(0.1, 2, 6))
    ax = nsfd.sweep(model, SPAN, "final(sum(R))", params=params, h=1).plot()
    g, q = ax.collections[1].get_paths()[0].vertices.T
    assert len(g) > 1
    assert_allclose(2 * q / g, 1, atol=0.03)


@pytest.mark.parametrize(
    "make", [lambda rows, names: pd.DataFrame(rows, columns=names), nsfd.samples]
)
def test_a_table_of_members_names_entries(make):
    rows = [[0.1, 2], [0.3, 6]]
    res = nsfd.sweep(
        MODEL, SPAN, "max(I)", params=make(rows, ["g[child]", "C[child, adult]"]), **STEP
    )
    hand = nsfd.sweep(
        BY_HAND, SPAN, ["max(I0)", "max(I1)", "max(I2)"], params=make(rows, ["g0", "c"]), **STEP
    )
    assert {*res.inputs} == {"g[child]", "C[child,adult]"}
    assert_allclose(res["max(I)"], by_age(hand, "max(I#)"))
    assert res.to_pandas()["g[child]"].tolist() == [0.1] * 3 + [0.3] * 3


def test_a_failed_member_is_named_by_its_inputs():
    model = nsfd.Model(
        "for i in age: a, b\nX[i](0) = 1\nX[i] -> Y[i] : sqrt(g[i] - 1)*X[i]", params={"g": 2}
    )
    params = {"g": [[2, 2], [2, 0.5]]}
    with pytest.raises(nsfd.SolverError, match=re.escape("member 1 of the batch (g = [2, 0.5])")):
        nsfd.solve(model, (0, 1), h=1, phi=lambda h: h, params=params)
    res = nsfd.sweep(model, (0, 1), "final(Y)", params=params, on_error="mask")
    assert np.isnan(res["final(Y)"]).tolist() == [[False, False], [True, True]]


def test_a_solution_has_labelled_strata():
    sol = nsfd.solve(MODEL, SPAN, params={"q": [3e-4, 4e-4]}, **STEP)
    hand = nsfd.solve(BY_HAND, SPAN, params={"q": [3e-4, 4e-4]}, **STEP)
    data, table = sol.to_xarray(), sol.to_pandas()
    assert {*data.data_vars} == {*"SIRVD", "ok"}
    assert (data["I"].dims, data["D"].dims) == (("q", "t", "age"), ("q", "t"))
    assert_allclose(data["I"].sel(age="adult"), hand["I1"])
    assert_allclose(table.groupby("age")["I"].max()[AGES], by_age(hand, "I#").max(axis=(0, 1)))
    assert_allclose(table.query("age == 'old'")["D"], hand["D"].ravel())
    assert "[" not in repr(sol) + sol._repr_html_()


def test_axes_are_matched_by_name_in_a_table():
    model = nsfd.Model(
        "for i in age: 1..2; for r in town: x, y, z\n"
        "A[i,r](0) = 10*i + r\nA[i,r] -> B[r,i] : A[i,r]"
    )
    table = nsfd.solve(model, (0, 1), h=1).to_pandas()
    assert_allclose(table["A"] + table["B"], 10 * table["age"] + table["town"].map("xyz".index))


def test_a_dimension_of_the_batch_keeps_its_name():
    q = xr.DataArray([3e-4, 4e-4], coords={"age": [1, 2]})
    sol = nsfd.solve(MODEL, SPAN, params={"q": q}, h=10)
    assert sol.to_xarray()["I"].dims == ("age", "t", "age_")
    assert {"age", "age_"} <= {*sol.to_pandas()}


def test_plots_draw_totals_lines_or_a_heat_map():
    sol = nsfd.solve(MODEL, SPAN, h=1)
    lines = {line.get_label(): line.get_ydata() for line in sol.plot().lines}
    assert len(lines) == 5
    assert_allclose(lines["sum(I)"], sol["I"].sum(axis=1))
    assert_allclose([line.get_ydata() for line in sol.plot("I").lines], sol["I"].T)
    assert len(sol.plot("I", strata="total").lines) == 1
    assert [tick.get_text() for tick in sol.plot("I", strata="heatmap").get_yticklabels()] == AGES
    cells = nsfd.solve(CELLS, SPAN, h=1)
    assert_allclose(cells.plot("A").collections[0].get_array(), cells["A"].T)
    assert len(cells.plot("A", strata="lines").lines) == 20
    assert legend_of(cells.plot(["A", "B"])) == ["sum(A)", "sum(B)"]
    with pytest.raises(ValueError, match="one stratified name"):
        sol.plot(["S", "I"], strata="heatmap")
    with pytest.raises(ValueError, match="strata must be"):
        sol.plot(strata="map")


def test_plots_of_batches():
    params = {"q": np.linspace(2e-4, 4e-4, 21)}
    sol = nsfd.solve(MODEL, SPAN, h=1, params=params)
    assert_allclose([line.get_ydata() for line in sol.plot("I").lines], np.median(sol["I"], 0).T)
    res = nsfd.sweep(MODEL, SPAN, "max(I)", h=1, params=params)
    assert_allclose([line.get_ydata() for line in res.plot().lines], res["max(I)"].T)
    res = nsfd.sweep(CELLS, SPAN, "final(B)", h=1, params={"a": [0.2, 0.1]})
    assert_allclose(res.plot().collections[0].get_array(), res["final(B)"][::-1].T)
    res = nsfd.sweep(MODEL, SPAN, "max(I)", h=1, params=nsfd.grid(q=[1e-4, 2e-4], g=[1, 2]))
    with pytest.raises(ValueError, match="each stratum of age"):
        res.plot()


def test_comparisons_and_portraits_take_totals():
    sol = nsfd.solve(MODEL, SPAN)
    ax = nsfd.plot.compare(MODEL, SPAN, "implicit", "I", h=1)
    assert_allclose(ax.lines[0].get_ydata(), sol["sum(I)"])
    ax = nsfd.plot.phase_portrait(
        MODEL, "sum(S)", "I[old]", t_span=(0, 4), initial=dict(MODEL.initial)
    )
    end = nsfd.solve(MODEL, (0, 4))
    assert_allclose(ax.lines[0].get_xydata()[-1], [end["sum(S)"][-1], end["I[old]"][-1]], 1e-5)
    with pytest.raises(ValueError, match="share none"):
        nsfd.plot.phase_portrait(MODEL, "I", "I[old]")


def test_labels_stay_text():
    labels = [r"$\nothing$", "<b>"]
    model = nsfd.Model("for i in k\nA[i](0) = 1\nA[i] -> B[i] : A[i]", strata={"k": labels})
    sol = nsfd.solve(model, (0, 1), h=1)
    for form in "lines", "heatmap":
        sol.plot("A", strata=form).figure.canvas.draw()
    assert sol.to_pandas()["k"].tolist() == labels * 2


def test_assertions_name_the_stratum():
    sol = nsfd.solve(CELLS, SPAN, h=1)
    nsfd.testing.assert_conserved(sol)
    nsfd.testing.assert_conserved(sol, ["A + B", "sum(A + B)"])
    with pytest.raises(AssertionError, match=r"A\[1\] is not conserved"):
        nsfd.testing.assert_conserved(sol, "A")
    with pytest.raises(AssertionError, match=r"A\[2\] is -2 at t = 20"):
        nsfd.testing.assert_nonnegative(nsfd.solve(CELLS, (0, 20), h=20, scheme="euler"), "A")


def test_options_take_stratified_names():
    atol = {"I[old]": 1e-3, "I": 1e-2, "S": [1, 2, 3]}
    flat = {"I[old]": 1e-3, "I[child]": 1e-2, "I[adult]": 1e-2}
    flat |= {f"S[{age}]": k + 1 for k, age in enumerate(AGES)}
    assert_array_equal(nsfd.solve(MODEL, SPAN, atol=atol).x, nsfd.solve(MODEL, SPAN, atol=flat).x)
    order = [*(f"{name}{k}" for name in "VRIS" for k in range(3)), "D"]
    sol = nsfd.solve(MODEL, SPAN, scheme=GaussSeidel("V R I S D"), **STEP)
    hand = nsfd.solve(BY_HAND, SPAN, scheme=GaussSeidel(order), **STEP)
    assert_allclose(sol["I"], by_age(hand, "I#"))


def test_convergence_is_that_of_the_written_model():
    one, other = (nsfd.convergence(m, SPAN, "mprk22", h=[0.5, 0.25]) for m in (MODEL, BY_HAND))
    assert_allclose(one.errors, other.errors, rtol=1e-6)


THREE = """for i in age: a, b, c; g[i] = 0.2; q = 0.5; S[i](0) = 100
S[i] -> I[i] : q*S[i]*sum(I)/300; I[i] -> R[i] : g[i]*I[i]"""


def test_members_stay_members_when_they_are_as_many_as_the_strata():
    model, q, days = nsfd.Model(THREE), np.array([0.3, 0.5]), np.array([10, 5, 2.5])
    grid = nsfd.grid(q=q, days=days)
    assert nsfd.r0(model, {"q": grid["q"], "g": 1 / grid["days"]}) == pytest.approx(
        np.outer(q, days)
    )
    swept = nsfd.sweep(model, (0, 1), "final(sum(R))", params=nsfd.grid(q=q, g=1 / days))
    assert nsfd.r0(model, swept.inputs) == pytest.approx(np.outer(q, days))
    by_age = nsfd.grid(g=q, days=days)["g"] * days  # one row of strata for each value
    assert nsfd.r0(model, {"g": by_age}).shape == (2,)


def test_the_rows_of_a_table_are_members_or_strata():
    model, table = nsfd.Model(THREE), pd.DataFrame({"g": [0.1, 0.2, 0.4, 0.5]})
    assert nsfd.r0(model, table) == pytest.approx([5, 2.5, 1.25, 1])
    with pytest.raises(nsfd.ModelError, match="could be either"):
        nsfd.r0(model, table[:3])
    by_age = nsfd.r0(model, table[:3].set_axis([*"abc"]))
    assert by_age == pytest.approx(8.75 / 3) == nsfd.r0(model.replace(table[:3]))


def test_the_threshold_line_keeps_a_fixed_entry():
    model = nsfd.Model(THREE)
    grid = nsfd.grid(q=np.linspace(0.05, 0.6, 30), g=np.linspace(0.1, 0.5, 30))
    swept = nsfd.sweep(model, (0, 1), "final(sum(R))", params=grid | {"g[a]": 0.3})
    q, g = swept.plot(ax=plt.Figure().subplots()).collections[-1].get_paths()[0].vertices.T
    assert q * (1 / 0.3 + 2 / g) / 3 == pytest.approx(1, abs=0.02)
