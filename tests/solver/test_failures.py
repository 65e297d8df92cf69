"""Bad options, and runs that cannot go on."""

import pickle

import numpy as np
import pytest

import nsfd

MODEL = nsfd.Model("k = 1; stop = 100; n = 1; a(0) = n; a -> b : k*a; b -> c : (stop - t)*b")


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"h": 0}, ValueError, "h must be positive"),
        ({"h": -1}, ValueError, "h must be positive"),
        ({"h": np.nan}, ValueError, "h is NaN"),
        ({"h": [1, 2]}, ValueError, "one number"),
        ({"h": 1e-300}, ValueError, "limit"),
        ({"rtol": 1e-3}, ValueError, "adaptive"),
        ({"h": None, "rtol": 0}, ValueError, "rtol must"),
        ({"h": None, "atol": [1, 2]}, ValueError, "3 compartments"),
        ({"h": None, "phi": abs}, ValueError, "fixed step"),
        ({"h": None, "scheme": "rk4"}, ValueError, "needs a step h"),
        (
            {"h": None, "params": {"stop": 4}},
            nsfd.SolverError,
            "b -> c.*negative rate.*t = (4|3.9999)",
        ),
        ({"h": None, "params": {"n": -1}}, nsfd.ModelError, "is negative"),
        ({"track": ["a -> c"]}, nsfd.ModelError, "no flow.*a -> b, b -> c"),
        ({"t_span": (5, 0)}, ValueError, "reversed"),
        ({"t_span": (0, np.inf)}, ValueError, "infinite"),
        ({"t_span": 5}, ValueError, "pair"),
        ({"t_span": (1e17, 1e17 + 64)}, ValueError, "rounding"),
        ({"t_eval": [2, 1]}, ValueError, "increasing"),
        ({"t_eval": [11]}, ValueError, "outside"),
        ({"params": {"k": [1, np.nan]}}, nsfd.ModelError, "'k' is NaN at index 1"),
        ({"params": {"k": 1j}}, nsfd.ModelError, "real"),
        ({"params": {"k": None}}, nsfd.ModelError, "real"),
        ({"params": {"k": np.ma.masked_equal([1, 2], 2)}}, nsfd.ModelError, "masked"),
        ({"params": [1]}, TypeError, "mapping"),
        ({"params": {"n": -1}}, nsfd.ModelError, r"a\(0\) = n is negative"),
        ({"initial": {"b": [0, -1]}}, nsfd.ModelError, "'b' is negative"),
        (
            {"params": {"k": [1, 2]}, "initial": {"b": [1, 2, 3]}},
            ValueError,
            r"broadcast: k .*\(2,\), b\(0\) .*\(3,\)",
        ),
        (
            {"params": nsfd.grid(k=np.ones(10**5), n=np.ones(10**5), stop=np.ones(10**3))},
            MemoryError,
            "GB.*t_eval",
        ),
        ({"phi": 0.5}, ValueError, "function of h"),
        ({"phi": lambda h: -h}, ValueError, "positive"),
        ({"scheme": "implict"}, ValueError, "'implicit'"),
        ({"workers": 0}, ValueError, "workers"),
        ({"on_error": "skip"}, ValueError, "'mask'"),
        ({"params": {"k": -0.1}}, nsfd.SolverError, "a -> b.*negative rate.*t = 0"),
        ({"params": {"stop": 4}}, nsfd.SolverError, "b -> c.*negative rate.*t = 4"),
    ],
)
def test_the_cause_is_named_and_the_model_stays_usable(options, error, cause):
    with pytest.raises(error, match=cause):
        nsfd.solve(MODEL, **{"t_span": (0, 10), "h": 1} | options)
    assert nsfd.solve(MODEL, (0, 1), h=1)["a"][1] == 0.5


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("k = 0; a -> : a/k", "a -> : a/k.*NaN or infinite"),
        ("a -> : a*sqrt(3 - t)", "NaN or infinite.*t = 3"),
        ("-> a : 1e3*a", "overflows|infinite"),
        ("k = -1; a -> : k*a*a", "negative rate"),
        ("-> b : 1 - 2*a", "takes back more than b"),
        ("k = -1; b(0) = 1e9; -> b : k*(2 - a)", "negative rate.*t = 0"),
        ("k = 9; a -> : a*steps(t, [k, 5], [1, 2])", "out of order"),
    ],
)
def test_undefined_rates(text, cause):
    with pytest.raises(nsfd.SolverError, match=cause):
        nsfd.solve(nsfd.Model(f"a(0) = 1; {text}"), (0, 200), h=1)


def test_a_negative_parameter_is_fine_while_the_rate_is_not_negative():
    model = nsfd.Model("k = -0.1; a(0) = 1; a -> : (1 + k*a)*a")
    assert nsfd.solve(model, (0, 1), h=1)["a"][1] == pytest.approx(1 / 1.9)


def test_a_brief_negative_rate_between_outputs_is_found():
    model = nsfd.Model("a(0) = 1; a -> b : a*(-1e-9 if 700 < t < 700.01 else 1e-3)")
    with pytest.raises(nsfd.SolverError, match=r"t = 700\b"):
        nsfd.solve(model, (0, 1000), h=0.01, t_eval=[1000])


def test_the_first_failed_member_is_reported():
    stop = np.full((30, 100), 100.0)
    stop[7, 5], stop[20:] = 8, 1
    with pytest.raises(nsfd.SolverError, match=r"member \(7, 5\).*stop = 8") as caught:
        nsfd.solve(MODEL, (0, 10), h=1, params={"stop": stop}, workers=2)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.member, error.time) == ((7, 5), 8)


def test_masking_leaves_the_others_untouched():
    params = {"stop": np.full(70, 100.0), "n": np.ones(70)}
    clean = nsfd.solve(MODEL, (0, 10), h=1, params=params)
    params["stop"][[3, 69]], params["n"][40] = [4, 6], -1
    sol = nsfd.solve(MODEL, (0, 10), h=1, params=params, on_error="mask")
    assert np.flatnonzero(~sol.ok).tolist() == [3, 40, 69]
    assert np.isnan(sol.x[~sol.ok]).all()
    assert np.isnan(sol["k"][~sol.ok]).all()
    np.testing.assert_array_equal(sol.x[sol.ok], clean.x[sol.ok])
    assert ["t = 4" in sol.reason[3], "a(0)" in sol.reason[40], "t = 6" in sol.reason[69]] == [
        True
    ] * 3
    assert sol.reason[0] == ""


def test_masking_a_single_run():
    sol = nsfd.solve(MODEL, (0, 10), h=1, params={"stop": 4}, on_error="mask")
    assert not sol.ok
    assert "b -> c" in sol.reason
    assert np.isnan(sol["a + b"]).all()


def test_wrong_keys():
    sol = nsfd.solve(MODEL, (0, 1), h=1)
    with pytest.raises(nsfd.ModelError, match="unknown name 'A'.*'a'"):
        sol["A + b"]
    with pytest.raises(TypeError, match="sol.x"):
        sol[0]
