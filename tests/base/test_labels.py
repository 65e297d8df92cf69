"""Inputs with labels are paired by them, and results carry them."""

import collections
import datetime
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import nsfd
from nsfd._base.alignment import in_order

# A(1) = A(0) exp(-a - 10 b), so each result shows which values were paired.
DECAY = nsfd.Model("a = 0; b = 0; A(0) = 1; B(0) = 0; A -> B : (a + 10*b)*A")
SIR = nsfd.Model("b = 0.3; g = 0.1; S(0) = 0.999; I(0) = 0.001; S -> I : b*S*I; I -> R : g*I")
RATES = pd.Series([0.1, 0.2, 0.3], list("abc"))
STARTS = pd.Series([1.0, 2.0, 3.0], list("abc"))
LEFT = (STARTS * np.exp(-RATES)).to_numpy()
EXACT = {"h": 1, "scheme": "exact"}


def left(**inputs):
    return nsfd.sweep(DECAY, (0, 1), {"A": "final(A)"}, **EXACT | inputs)


def along(dimension, series):
    return xr.DataArray(series.rename_axis(dimension))


@pytest.mark.parametrize(
    "params",
    [
        RATES.to_frame("a"),
        {"a": RATES},
        {"a": along("x", RATES)},
        xr.Dataset({"a": along("x", RATES)}),
        nsfd.grid(a=RATES),
        nsfd.samples(pd.DataFrame({"b": 0, "a": RATES}), ["a", "b"]),
    ],
)
@pytest.mark.parametrize(
    "initial",
    [
        STARTS[::-1].to_frame("A"),
        {"A": STARTS[::-1]},
        {"A": along("x", STARTS[::-1])},
        xr.DataArray([[0, 0, 0], [3, 2, 1]], {"state": ["B", "A"], "x": list("cba")}),
    ],
)
def test_rows_are_paired_by_label(params, initial):
    result = left(params=params, initial=initial, chunk_size=2)
    np.testing.assert_allclose(result["A"], LEFT)
    assert result.to_pandas().index.tolist() == list("abc")
    assert type(result.inputs["a"]) is np.ndarray
    solution = nsfd.solve(DECAY, (0, 1), params=params, initial=initial, **EXACT)
    np.testing.assert_allclose(solution["A"][:, -1], LEFT)
    dimension = solution.to_xarray().A.dims[0]
    assert solution.to_xarray().A.sel({dimension: "c", "t": 0}) == 3
    assert solution.to_pandas().set_index([dimension, "t"]).A["c", 0] == 3


@given(st.permutations("xyz"), st.integers(1, 3), st.permutations(range(3)), st.integers(1, 3))
def test_dimensions_are_paired_as_xarray_pairs_them(dimensions, count, order, length):
    random, coords = (
        np.random.default_rng(0),
        {"x": list("pqr"), "y": [5, 6, 7], "z": range(length)},
    )
    b = xr.DataArray(random.random((3, 3)) + 1, {name: coords[name] for name in "xy"})
    own = {name: coords[name] for name in dimensions[:count]}
    g = xr.DataArray(random.random([*map(len, own.values())]) + 1, own)
    shuffled = g.isel(x=order, y=order, missing_dims="ignore")
    found = left(params={"a": b, "b": shuffled}).to_xarray()
    expected = np.exp(-b - 10 * g)
    xr.testing.assert_allclose(found.A.reset_coords(drop=True).transpose(*expected.dims), expected)
    assert set(found.b.dims) == set(g.dims)


def test_row_numbers_are_labels_too():
    table = RATES.reset_index(drop=True).to_frame("a")
    initial = STARTS.reset_index(drop=True)[::-1].to_frame("A")
    for params in (table, nsfd.grid(a=table.a), nsfd.samples(table, "a")):
        np.testing.assert_allclose(left(params=params, initial=initial)["A"], LEFT)


def test_r0_of_a_dataset_with_transposed_variables():
    b, g = np.array([[1.0, 2], [3, 4]]), np.array([[5.0, 6], [7, 8]])
    data = xr.Dataset({"b": (("x", "y"), b), "g": (("y", "x"), g)})
    np.testing.assert_allclose(nsfd.r0(SIR, data), b / g.T)
    np.testing.assert_allclose(nsfd.r0(SIR, {"g": data.g[:, 0], "b": data.b}), b / g[:, 0])
    table = nsfd.sweep(SIR, (0, 1), "max(I)", params=data).to_pandas().set_index(["x", "y"])
    assert table.g[0, 1] == 7
    narrow = nsfd.sweep(SIR, (0, 1), "max(I)", params={"g": data.g[:, 0], "b": data.b})
    assert narrow.inputs["g"].shape == (2,)  # as it was given, which a checkpoint compares
    assert narrow.to_xarray().g.dims == ("y",)


def test_tables_as_values_and_levels_of_an_index():
    b = pd.DataFrame([[1.0, 2], [3, 4]], list("pq"), list("uv"))
    np.testing.assert_allclose(nsfd.r0(SIR, {"b": b, "g": b.T}), np.ones((2, 2)))
    np.testing.assert_allclose(nsfd.r0(SIR, {"b": b, "g": b.u[::-1]}), [[1, 2], [1, 4 / 3]])
    stacked = pd.Series([1.0, 2, 3, 4], pd.MultiIndex.from_product([[0, 1]] * 2, names=["x", "y"]))
    np.testing.assert_allclose(nsfd.r0(SIR, {"b": stacked, "g": stacked.swaplevel()}), np.ones(4))
    table = nsfd.solve(SIR, (0, 1), params={"b": stacked}, t_eval=[1]).to_pandas()
    assert table.set_index(["x", "y"]).b[1, 0] == 3


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"a": RATES, "b": RATES.set_axis(list("abd"))}, "only 'a' has 'c'"),
        ({"a": RATES[:1], "b": RATES}, "only 'b' has 'b', 'c'"),
        ({"a": RATES, "b": RATES.reset_index(drop=True)}, "labels of 'a' and 'b' differ"),
        ({"a": RATES.set_axis(list("aab")), "b": RATES.set_axis(list("aba"))}, "duplicate"),
        ({"a": xr.DataArray([1], dims="x"), "b": xr.DataArray([1, 2], dims="x")}, "length 1"),
        ({"a": RATES, "b": RATES[::-1], "A(0)": [1, 2, 3]}, r"'A\(0\)' has no labels"),
        ({"a": along("x", RATES), "b": along("y", RATES), "A(0)": STARTS}, "which dimension"),
        (nsfd.grid(a=RATES, b=[1, 2, 3]) | {"A(0)": STARTS}, "grid axis 'a' has labels"),
        ({"a": [RATES, RATES[::-1]]}, "labels differ"),
    ],
)
def test_what_cannot_be_paired_is_refused(params, message):
    with pytest.raises(nsfd.ModelError, match=message):
        left(params=params)


def test_duplicates_are_quiet_only_within_one_table():
    table = pd.DataFrame({"a": RATES, "A(0)": STARTS}).set_axis(list("aab"))
    for params in (table, dict(table.items()), xr.Dataset(table)):
        np.testing.assert_allclose(left(params=params)["A"], LEFT)
    with pytest.warns(nsfd.ModelWarning, match="'a' is a duplicate"):
        left(params=table[["a"]], initial={"A": STARTS.set_axis(list("aab"))})


def test_plain_arrays_and_grids_keep_their_axes():
    found = left(params={"a": RATES, "A(0)": [[1], [2]]}).to_xarray().A
    assert found.sel({"A(0)": 2, "member": "b"}) == pytest.approx(2 * np.exp(-0.2))
    assert left(params=nsfd.grid(a=RATES, b=RATES[::-1])).to_xarray().A.dims == ("a", "b")
    assert left(params={"a": pd.Series([1, 2])}).to_xarray().A.dims == ("a",)
    assert left(params={"a": xr.DataArray([1, 2], {"a": [1, 2]})}).to_xarray().A.dims == ("a",)
    assert left(params=pd.DataFrame({"a": [1, 2]})).to_xarray().A.dims == ("member",)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-03-01", periods=3),
        pd.period_range("2020-03", periods=3, freq="M"),
        pd.to_timedelta([1, 2, 3], "D"),
        [datetime.date(2020, 3, day) for day in (1, 2, 3)],
        ["2020-03-01", "2020-03-02", "2020-03-03"],
        pd.MultiIndex.from_product([["north"], [1, 2, 3]], names=["place", "day"]),
        *(pd.RangeIndex(3, name=name) for name in ("t", "time", "Day", "date")),
    ],
)
def test_a_parameter_indexed_by_time_gets_a_warning(index):
    series = RATES.set_axis(index)
    for params in ({"b": series}, series.to_frame("b"), nsfd.grid(b=series)):
        with pytest.warns(nsfd.ModelWarning, match="'b' is indexed by time.*interp or steps"):
            nsfd.solve(SIR, (0, 1), params=params)
    assert nsfd.solve(SIR, (0, 1), initial={"I": series}).ok.all()


def test_a_dimension_named_time_gets_a_warning():
    with pytest.warns(nsfd.ModelWarning, match="indexed by time"):
        nsfd.r0(SIR, {"b": xr.DataArray([1, 2], dims="time")})
    with pytest.warns(nsfd.ModelWarning, match="indexed by time"):
        solution = nsfd.solve(SIR, (0, 1), params={"b": xr.DataArray([1, 2], dims="t")})
    np.testing.assert_array_equal(solution.to_xarray().t, solution.t)


@pytest.mark.parametrize(
    "phi",
    [
        nsfd.denominators.rational(STARTS[::-1]),
        lambda h: h / (1 + (h * along("x", STARTS[::-1])) ** 2),
    ],
)
def test_a_denominator_is_paired_by_label(phi):
    options = {"params": {"a": RATES}, "scheme": "implicit", "h": 1, "phi": phi}
    expected = 1 / (1 + RATES / (1 + STARTS**2))
    np.testing.assert_allclose(left(chunk_size=2, **options)["A"], expected)
    np.testing.assert_allclose(nsfd.solve(DECAY, (0, 1), **options)["A"][:, -1], expected)
    with pytest.raises(nsfd.ModelError, match="labels .* differ"):
        left(**options | {"params": {"a": RATES.set_axis(list("abd"))}})


STATE = pd.Series({"R": 3.0, "S": 1.0, "I": 2.0})


@pytest.mark.parametrize(
    "state",
    [STATE, dict(STATE), along("c", STATE), collections.namedtuple("State", "R S I")(*STATE)],
)
def test_a_state_is_read_by_name(state):
    np.testing.assert_allclose(SIR.rhs(0, state), [-0.6, 0.4, 0.2])
    np.testing.assert_allclose(SIR.rhs(0, [[1, 2, 3], state]), [[-0.6, 0.4, 0.2]] * 2)
    np.testing.assert_array_equal(SIR.jacobian(0, state), SIR.jacobian(0, [1, 2, 3]))
    np.testing.assert_array_equal(SIR.matrices(0, state)[0], SIR.matrices(0, [1, 2, 3])[0])
    assert SIR.replace(initial=state).initial == dict(STATE)


def test_states_and_times_are_paired():
    model = nsfd.Model("A' = t*B; B' = A")
    states = pd.DataFrame({"B": STARTS, "A": 5})
    np.testing.assert_allclose(model.rhs(RATES[::-1], states), [[0.1, 5], [0.4, 5], [0.9, 5]])
    np.testing.assert_allclose(model.rhs(1, pd.Series([5, 2])), [2, 5])
    with pytest.raises(nsfd.ModelError, match="needs 'A', 'B'"):
        model.rhs(0, pd.Series({"A": 1, "C": 2}))


def test_atol_is_read_by_name():
    atol = pd.Series({"R": 1.0, "I": 0.0, "S": 1e-9})
    runs = [nsfd.solve(SIR, (0, 99), atol=each).x for each in ([1e-9, 0, 1], along("c", atol))]
    np.testing.assert_array_equal(*runs)
    assert (runs[0] != nsfd.solve(SIR, (0, 99), atol=atol.to_numpy()).x).any()


def test_a_square_matrix_is_ordered_on_both_sides():
    matrix = pd.DataFrame([[3, 4], [1, 2]], ["I", "E"], ["E", "I"])
    for each in (matrix, matrix[["I", "E"]], xr.DataArray(matrix), [[1, 2], [3, 4]]):
        assert in_order(each, ["E", "I"], "bound", square=True).tolist() == [[1, 2], [3, 4]]
    with pytest.raises(nsfd.ModelError, match="duplicate label 'E'"):
        in_order(matrix.set_axis(["E", "E"]), ["E", "I"], "bound", square=True)


def test_a_samples_columns_are_found_by_label():
    table = pd.DataFrame({"g": [1.0], "b": [2.0]})
    assert nsfd.samples(table, ["b", "g"]) == {"b": 2, "g": 1}
    assert nsfd.samples(table.set_axis([0, 1], axis=1), ["b", "g"]) == {"b": 1, "g": 2}
    with pytest.raises(nsfd.ModelError, match="needs 'b', 'k'"):
        nsfd.samples(table, ["b", "k"])
    with pytest.warns(nsfd.ModelWarning, match="by position"):
        nsfd.samples(table, ["k", "m"])


def test_the_name_samples_does_not_make_a_salib_problem():
    data = xr.Dataset({"a": ("samples", [0.1, 0.2, 0.3])}, {"samples": [4, 5, 6]})
    assert left(params=data).to_xarray().A.sel(samples=5) == pytest.approx(np.exp(-0.2))
    model, table = nsfd.Model("samples = 1; A' = samples"), pd.DataFrame({"samples": [1.0, 2.0]})
    for params in (table, table.to_xarray(), collections.UserDict(table.items())):
        assert nsfd.solve(model, (0, 1), h=1, params=params)["A"][:, -1].tolist() == [1, 2]


@pytest.mark.parametrize(
    "params", [xr.Dataset({"a": [1, 2]}), pd.DataFrame({"a": [1, 2], "b": 0}).set_index("a")]
)
def test_labels_named_after_a_parameter_are_said_not_to_set_it(params):
    with pytest.warns(nsfd.ModelWarning, match="'a' is an index or a coordinate"):
        assert np.all(left(params=params)["A"] == 1)


def test_plain_inputs_import_neither_pandas_nor_xarray():
    script = (
        "import sys, nsfd; model = nsfd.models.sir(); model.rhs(0, [1, 2, 3]);"
        "nsfd.sweep(model, (0, 1), 'max(I)', params=nsfd.grid(beta=[1, 2]), initial=[1, 2, 3]);"
        "print({'pandas', 'xarray'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("module", "use"),
    [("pandas", "to_pandas"), ("xarray", "to_xarray"), ("matplotlib.pyplot", "plot")],
)
def test_a_missing_library_is_named_as_pip_knows_it(module, use, monkeypatch):
    solution = nsfd.solve(SIR, (0, 1))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"pip install {module.partition('.')[0]}$"):
        getattr(solution, use)()
