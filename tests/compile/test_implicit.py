"""The implicit scheme against the papers, its formula and its guarantees."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from random_models import random_models
from scipy.integrate import solve_ivp

import nsfd


@given(random_models(), st.integers(-6, 15))
def test_closed_models_keep_sign_and_total_at_any_step(random, exponent):
    h = 10.0**exponent
    x = nsfd.solve(random.as_flows(), (0, 100 * h), h=h).x
    assert x.shape[0] == 101
    assert x.min() >= 0
    np.testing.assert_allclose(x.sum(axis=1), x[0].sum(), rtol=1e-12)


@given(random_models(closed=False), st.sampled_from([0.01, 0.7, 20]))
def test_a_step_solves_the_linear_system(random, h):
    model = random.as_flows()
    x, y = nsfd.solve(model, (1, 1 + h), h=h).x
    a, f = model.matrices(1 + h / 2, x)
    np.testing.assert_allclose(
        y, np.linalg.solve(np.eye(len(x)) - h * a, x + h * f), rtol=1e-10, atol=1e-12
    )


def test_a_dense_model_matches_a_dense_solve():
    rates = np.random.default_rng(1).uniform(size=(25, 25))
    np.fill_diagonal(rates, 0)
    flows = [f"x{j} -> x{i} : {rates[i, j]}*x{j}" for j in range(25) for i in range(25) if i != j]
    x, y = nsfd.solve(nsfd.Model("\n".join(flows)), (0, 3), h=3, initial=np.arange(25)).x
    np.testing.assert_allclose(
        y, np.linalg.solve(np.eye(25) - 3 * (rates - np.diag(rates.sum(0))), x)
    )


def test_first_order_against_scipy():
    model = nsfd.models.seir(3)
    exact = solve_ivp(model.rhs, (0, 10), list(model.initial.values()), rtol=1e-11, atol=1e-13).y[
        :, -1
    ]
    errors = [abs(nsfd.solve(model, (0, 10), h=h).x[-1] - exact).max() for h in (0.02, 0.01, 0.005)]
    np.testing.assert_allclose(-np.diff(np.log2(errors)), 1, atol=0.01)


def test_the_logistic_scheme_is_exact():
    model = nsfd.Model("N' = N*(1 - N); N(0) = 0.1")
    sol = nsfd.solve(model, (0, 7), h=2, phi=nsfd.denominators.exponential(-1))
    np.testing.assert_allclose(sol["N"], 1 / (1 + 9 * np.exp(-sol.t)), rtol=1e-14)


def test_time_is_taken_at_the_midpoint():
    sol = nsfd.solve(nsfd.Model("-> x : 2*t"), (1, 4.5), h=1)
    np.testing.assert_allclose(sol["x"], sol.t**2 - 1)


@pytest.mark.parametrize(
    ("rate", "limit"),
    [
        ("min(5, 3*a)", 3),
        ("1 - exp(-2*a)", 2),
        ("log(1 + 4*a)", 4),
        ("tanh(a)", 1),
        ("1 - exp(-a^2)", 0),
        ("a^p", 0),
    ],
)
@pytest.mark.parametrize("content", [0, 1e-30])
def test_a_rate_that_will_not_cancel_takes_its_limit(rate, limit, content):
    model = nsfd.Model(f"-> a : 1; a -> b : {rate}; p = 1.9; a(0) = {content}")
    assert nsfd.solve(model, (0, 1), h=1)["a"][1] == pytest.approx(1 / (1 + limit))


def test_an_infinite_rate_at_zero_still_fills():
    sol = nsfd.solve(nsfd.Model("-> a : 2; a -> : sqrt(a)"), (0, 200), h=0.1)
    assert sol["a"][-1] == pytest.approx(4)


def test_an_empty_population_has_no_incidence():
    model = nsfd.Model("S -> I : 2*S*I/(S + I); -> S : 1")
    np.testing.assert_array_equal(nsfd.solve(model, (0, 2), h=1).x, [[0, 0], [1, 0], [2, 0]])


def test_a_population_may_empty_under_a_flow_that_it_divides():
    model = nsfd.Model("S(0) = 100; R(0) = 50; S -> V : 10*S/(S + R); R -> V : 10*R/(S + R)")
    np.testing.assert_allclose(nsfd.solve(model, (0, 1000), h=0.1).x[-1], [0, 0, 150])


@pytest.mark.parametrize(
    ("text", "h"),
    [
        (
            "S(0) = 990; I(0) = 10; N = S + I; -> S : N*(1 - N/1000)/2; S -> I : S*I/1e3; I -> S "
            ": I/10",
            0.1,
        ),
        (
            "S(0) = 1500; I(0) = 10; N = S + I; -> S : N*(1 - N/1000)/2; S -> I : S*I/1e3; I -> "
            "S : I/10",
            0.01,
        ),
        ("I(0) = 0.01; E' = 5*(1 - E - I - R)*I - 0.2*E; I' = 0.2*E - 0.1*I; R' = 0.1*I", 0.01),
    ],
)
def test_a_difference_that_stays_whole_may_reach_and_pass_zero(text, h):
    model = nsfd.Model(text)
    exact = solve_ivp(model.rhs, (0, 365), list(model.initial.values()), rtol=1e-9).y[:, -1]
    np.testing.assert_allclose(nsfd.solve(model, (0, 365), h=h).x[-1], exact, rtol=1e-3, atol=1e-5)


def test_subnormals_are_flushed_in_the_run_alone():
    values = nsfd.solve(nsfd.Model("x -> : x; x(0) = 1"), (0, 1100), h=1)["x"]
    assert values[values > 0].min() == np.finfo(float).tiny
    assert float(np.finfo(float).tiny) / 4 > 0


class TestWithdrawals:
    def build(self, text):
        with pytest.warns(nsfd.ModelWarning, match=r"S -> V : 5000.*min\(5000, k\*S\)"):
            return nsfd.Model(text)

    def test_they_run_as_written_while_the_source_lasts(self):
        sol = nsfd.solve(self.build("S(0) = 1e5; S -> V : 5000"), (0, 20), h=0.5)
        np.testing.assert_array_equal(sol["V"], 5000 * sol.t)

    def test_then_they_are_an_error(self):
        with pytest.raises(nsfd.SolverError, match=r"S -> V.*t = 20\b") as caught:
            nsfd.solve(self.build("S(0) = 1e5; S -> V : 5000"), (0, 30), h=0.5)
        assert caught.value.time == 20

    def test_an_inflow_can_feed_them(self):
        sol = nsfd.solve(self.build("A(0) = 1e6; A -> S : 0.1*A; S -> V : 5000"), (0, 5), h=1)
        assert sol["V"][-1] == 25000

    def test_the_cure_works(self):
        sol = nsfd.solve(nsfd.Model("S(0) = 1e5; S -> V : min(5000, 10*S)"), (0, 200), h=0.1)
        assert sol.x.min() >= 0
        assert sol["V"][-1] == pytest.approx(1e5, rel=1e-12)
