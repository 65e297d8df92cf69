"""Arrays and labels as they are given to a stratified model."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse
from seir_by_age import AGES, POP, SEIR, C, assert_reads_back, seir

import nsfd


def test_labels_in_any_order():
    order = [2, 0, 1]
    frame = pd.DataFrame(C, AGES, AGES).iloc[order, ::-1]
    array = xr.DataArray(C, {"from": AGES, "to": AGES}).isel({"from": order})
    for contacts in (frame, array, frame.stack(), frame.to_dict("index"), sparse.csr_array(C)):
        for pop in (pd.Series(POP, AGES).iloc[order], dict(zip(AGES, POP, strict=True))):
            replaced = seir(C=1, pop=1).replace({"C": contacts, "pop": pop})
            assert replaced == seir() == seir(C=contacts, pop=pop)


def test_where_labels_come_from():
    assert seir("for i, j in age").strata == {"age": (0, 1, 2)}
    assert seir("for i, j in age", pop=pd.Series(POP, AGES)) == seir()
    given = nsfd.Model("for i in age; X[i] -> : X[i]", strata={"age": np.array([5, 10])})
    assert given.compartments == ("X[5]", "X[10]")
    assert nsfd.Model("for i in age; X[i](0) = [1, 2]; X[i] -> : X[i]").strata["age"] == (0, 1)
    assert nsfd.Model("for i in age; X[i] -> : X[i]", initial={"X": [1, 2]}).initial["X[1]"] == 2
    for model in (given, seir("for i, j in age"), seir(C=sparse.csr_array(np.triu(C)))):
        assert_reads_back(model)


def test_two_dimensions_are_matched_by_name_or_by_labels():
    text = "for i in age: a, b; for r in town: x, y; X[i,r](0) = p[i,r]; X[i,r] -> : X[i,r]"
    frame = pd.DataFrame([[1.0, 2], [3, 4]], ["a", "b"], ["x", "y"])
    for p in (frame, frame.T, xr.DataArray(frame.T.to_numpy(), dims=["town", "age"])):
        assert nsfd.Model(text, {"p": p}).initial["X"].tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    "labels", [["St.Louis", "U.S.", "X0.4", "0.5-1.5", "a b", "1.", "if", "<5"], ["0-4"], [16]]
)
def test_any_label_reads_back(labels):
    assert_reads_back(nsfd.Model("for i in town; -> X[i] : 1", strata={"town": labels}))


def test_labels_count_inside_lists_and_mappings():
    frame = pd.DataFrame(C, AGES, AGES)
    mixed = frame.iloc[[2, 0, 1], [2, 0, 1]]
    rows = {age: mixed.loc[age] for age in AGES}
    for contacts in (rows, [*rows.values()], mixed.reset_index(drop=True), sparse.dok_array(C)):
        np.testing.assert_array_equal(seir(C=1).replace({"C": contacts}).params["C"], C)
    assert seir(pop=pd.DataFrame({"people": POP}, AGES).iloc[::-1]) == seir()
    assert seir("for i, j in age", C=sparse.dok_array(C)).strata == {"age": (0, 1, 2)}
    batch = [mixed, frame.to_dict("index"), sparse.csr_array(C), C]
    sol = nsfd.solve(seir(), (0, 0), t_eval=[0], params={"C": batch})
    np.testing.assert_array_equal(sol["C"][:, 0], [C] * 4)


def test_a_batch_as_long_as_the_strata_stays_a_batch():
    by_age = {"child": [1, 2, 3], "adult": 5, "senior": [7, 8, 9]}
    for params, expected in [
        ({"pop": by_age}, [[1, 5, 7], [2, 5, 8], [3, 5, 9]]),
        (nsfd.samples([[1], [2], [3]], ["pop"]), [[1] * 3, [2] * 3, [3] * 3]),
    ]:
        sol = nsfd.solve(seir(), (0, 0), t_eval=[0], params=params)
        assert sol["N"][:, 0].tolist() == expected


def test_exceptions_to_a_supplied_array_are_not_lost():
    with pytest.raises(
        nsfd.ModelError, match="sets some entries of 'C', but params gives them all"
    ):
        seir("for i, j in age; C[i,i] = 0")


def test_a_file_takes_its_arrays(tmp_path):
    (path := tmp_path / "seir.txt").write_text("for i, j in age" + SEIR)
    assert nsfd.load(path, seir().params, strata={"age": AGES}) == seir()


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({"pop": [1, 2]}, r"last axis must be \(3,\), for age \(child, adult, senior\)"),
        ({"C": np.ones((3, 2))}, r"must be \(3, 3\), for age"),
        ({"pop": [1, np.nan, 1]}, r"pop\[adult\] is NaN"),
        ({"C": -np.eye(3)}, r"C\[child,child\] is negative"),
        ({"C[child,adult]": -1.0}, r"C\[child,adult\] is negative"),
        ({"C[child,elder]": 1}, "neither an index nor a stratum of age"),
        (
            {"pop": pd.Series(POP, ["child", "adult", "old"])},
            "lacks senior and has the unknown old",
        ),
        ({"pop": {"child": 1}}, "lacks adult, senior"),
        ({"pop": ["a", "b", "c"]}, "real number"),
        ({"N": 1}, "'N' is a definition"),
        ({"I(0)": [1, -1, 1]}, r"initial value of I\[adult\] is negative"),
    ],
)
def test_bad_values(params, words):
    model = seir()
    for call in (
        seir,
        lambda **p: model.replace(p),
        lambda **p: nsfd.solve(model, (0, 1), params=p),
    ):
        with pytest.raises(nsfd.ModelError, match=words):
            call(**params)
    assert model == seir()
