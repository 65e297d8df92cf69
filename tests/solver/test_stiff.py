"""Stiff models, and runs that crawl."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import nsfd

# The problems and their final states are from Mazzia and Magherini, "Test set for initial value
# problem solvers" (2008).
PUBLISHED = {
    "HIRES": (
        """a(0) = 1; h(0) = 0.0057
        a' = -1.71*a + 0.43*b + 8.32*c + 0.0007
        b' = 1.71*a - 8.75*b
        c' = -10.03*c + 0.43*d + 0.035*e
        d' = 8.32*b + 1.71*c - 1.12*d
        e' = -1.745*e + 0.43*f + 0.43*g
        f' = -280*f*h + 0.69*d + 1.71*e - 0.43*f + 0.69*g
        g' = 280*f*h - 1.81*g
        h' = -280*f*h + 1.81*g""",
        321.8122,
        {"a": 0.7371312573325668e-3, "d": 0.1175651343283149e-2, "f": 0.6238968252742796e-2},
    ),
    "OREGO": (
        """a(0) = 1; b(0) = 2; c(0) = 3
        a' = 77.27*(b + a*(1 - 8.375e-6*a - b)); b' = (c - (1 + a)*b)/77.27; c' = 0.161*(a - c)""",
        360,
        {"a": 1.000814870318523, "b": 1228.178521549917, "c": 132.0554942846706},
    ),
    "VDPOL": (
        "signed: x, v; x(0) = 2; v(0) = 0; x' = v; v' = 1000*(1 - x^2)*v - x",
        2000,
        {"x": 1.706167732170469, "v": -0.8928097010248125e-3},
    ),
}
OSCILLATOR = "k = 1e4; x(0) = 2; y(0) = 1; -> x : k*x; x -> y : k*x*y; y -> : k*y"


@pytest.mark.parametrize("rtol", [1e-5, 1e-9])
@pytest.mark.parametrize("name", PUBLISHED)
def test_published_problems(name, rtol):
    text, end, final = PUBLISHED[name]
    sol = nsfd.solve(nsfd.Model(text), (0, end), rtol=rtol)
    assert {key: sol[key][-1] for key in final} == pytest.approx(final, rel=300 * rtol)
    assert sol.stats["stiff_steps"] > 0
    assert sol.stats["steps"] < 300 * rtol**-0.2


@settings(max_examples=30)
@given(st.integers(0, 2**32))
def test_random_exchanges_follow_the_matrix_exponential(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(3, 9)
    rates = 10 ** rng.uniform(-2, 6, (size, size)) * (rng.random((size, size)) < 0.4)
    np.fill_diagonal(rates, 0)
    lines = [f"x{i}(0) = {float(i == 0)}" for i in range(size)] + ["x0 -> x1 : x0"]
    lines += [f"x{j} -> x{i} : {rates[i, j]}*x{j}" for i, j in np.argwhere(rates)]
    lines += [f"x{i} -> x0 : 0.01*x{i}" for i in range(1, size)]
    rates[1, 0] += 1
    rates[0, 1:] += 0.01
    model, times = nsfd.Model("\n".join(lines)), np.geomspace(1e-3, 50, 12)
    sol = nsfd.solve(model, (0, 50), t_eval=times, atol=1e-14)
    exact = [expm(t * (rates - np.diag(rates.sum(axis=0))))[:, 0] for t in times]
    found = np.transpose([sol[f"x{i}"] for i in range(size)])
    np.testing.assert_allclose(found, exact, rtol=1e-4, atol=1e-12)
    assert found.min() >= 0
    np.testing.assert_allclose(found.sum(axis=1), 1, rtol=1e-13)
    assert sol.stats["steps"] < 3000


def test_a_two_way_flow_at_its_equilibrium_takes_long_steps():
    model = nsfd.Model("a(0) = 1; a -> b : 1e8*(a - b)/(1 + a + b); b -> c : b/100")
    sol = nsfd.solve(model, (0, 100), t_eval=[10, 100], rtol=1e-8)
    np.testing.assert_allclose(sol["a + b"], np.exp(-sol.t / 200), rtol=1e-6)
    assert sol.stats["steps"] < 1000


def test_rounding_noise_in_a_rate_does_not_hold_the_steps_down():
    model = nsfd.Model("-> a : 1e6*(1 + sin(t))^4; a -> b : 1e6*a")
    sol = nsfd.solve(model, (0, 20), t_eval=[1, 7, 14, 20], rtol=1e-8)
    np.testing.assert_allclose(sol["a"], (1 + np.sin(sol.t)) ** 4, rtol=1e-5)
    assert sol.stats["steps"] < 20_000


def test_a_late_fast_decay_is_not_left_to_steps_of_low_order():
    """BDF cannot start at t = 30, since its first step would be shorter than time resolves."""
    model = nsfd.Model("a(0) = 1; a -> b : 0.01*a*(t < 30); b -> c : 2e8*b")
    sol = nsfd.solve(model, (0, 31), rtol=1e-8)
    assert sol.x[-1] == pytest.approx([np.exp(-0.3), 0, -np.expm1(-0.3)], rel=1e-6)
    assert sol.stats["steps"] < 30_000


def test_a_fast_compartment_may_be_fed_below_the_floor():
    model = nsfd.Model("a(0) = 1; a -> c : a; a -> b : 1e-3*a^2; b -> c : 1e7*b")
    sol = nsfd.solve(model, (0, 400), t_eval=[300, 400], rtol=1e-8)
    np.testing.assert_allclose(sol["a"], np.exp(-sol.t) / 1.001, rtol=1e-4)
    assert sol["b"][-1] == 0
    assert sol.stats["steps"] < 20_000


def test_summaries_come_from_the_dense_output_of_stiff_steps():
    model = nsfd.Model("a(0) = 1; a -> b : a; b -> c : 1e7*b; c -> : c")
    result = nsfd.sweep(model, (0, 20), ["max(c)", "argmax(c)", "integral(c)"], rtol=1e-8)
    assert [*result.values()] == pytest.approx([1 / np.e, 1, 1 - 21 * np.exp(-20)], rel=1e-5)


@pytest.mark.parametrize("k", [1e4, 3.16e6, 5.62e7])
def test_a_spent_compartment_does_not_spoil_the_outputs_of_others(k):
    model = nsfd.Model(f"A(0) = 1; B(0) = 1; A -> C : {k}*A; B -> C : 0.02*B")
    sol = nsfd.solve(model, (0, 30), atol=1e-12)
    np.testing.assert_allclose(sol["B"], np.exp(-0.02 * sol.t), rtol=2e-5)
    np.testing.assert_allclose(sol.x.sum(axis=1), 2, rtol=1e-13)
    assert sol.x.min() >= 0


def test_a_stiff_member_has_the_same_bits_in_any_batch():
    model = nsfd.Model("k = 1; a(0) = 1; a -> b : 0.04*a; b -> a : k*b*c; b -> c : 3e7*b^2")
    values = np.geomspace(1, 1e6, 70)
    together = nsfd.solve(model, (0, 1e4), params={"k": values}).x
    for k in (0, 33, 69):
        alone = nsfd.solve(model, (0, 1e4), params={"k": values[k]}).x
        np.testing.assert_array_equal(alone, together[k])


@pytest.mark.parametrize("run", [nsfd.solve, nsfd.sweep])
def test_a_crawl_is_announced_with_its_member(run):
    outputs, k = ["final(x)"] if run is nsfd.sweep else [], np.where(np.arange(40) == 7, 1e4, 1e-3)
    with pytest.raises(nsfd.ModelWarning, match="crawling.*'[xy]' changes very fast.*member 7 "):
        run(nsfd.Model(OSCILLATOR), (0, 5e3), *outputs, params={"k": k})


@pytest.mark.slow
def test_a_crawl_comes_back_from_an_executor():
    model, params = nsfd.Model(OSCILLATOR), {"k": np.where(np.arange(40) == 7, 1e4, 1e-3)}
    with ThreadPoolExecutor(1) as pool, pytest.warns(nsfd.ModelWarning, match="crawling.*member 7"):
        nsfd.sweep(model, (0, 200), "final(x)", params=params, executor=pool, chunk_size=40)


def test_a_fast_spell_that_a_switch_ends_is_no_crawl():
    model = nsfd.Model(OSCILLATOR.replace("k = 1e4", "k = 1e4*(t < 20)"))
    assert nsfd.solve(model, (0, 1e9), initial={"x": np.full(40, 2.0)}).ok.all()


@pytest.mark.parametrize("rtol", [1e-3, 1e-6])
@pytest.mark.parametrize(
    "text",
    [OSCILLATOR, "k = 1e4; x(0) = 1; y(0) = 1; x' = k*(1 + x^2*y - 4*x); y' = k*(3*x - x^2*y)"],
    ids=["Lotka-Volterra", "Brusselator"],
)
def test_a_long_oscillation_keeps_to_explicit_steps(text, rtol):
    stats = nsfd.solve(nsfd.Model(text), (0, 2), rtol=rtol).stats
    assert stats["stiff_steps"] < stats["steps"] / 20


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (OSCILLATOR, {}, "'[xy]' changes very fast"),
        ("x(0) = 1; -> x : 1 + 1e-9*sin(1e4*t); x -> : 1e-9*x", {}, "sine or cosine of time"),
        (OSCILLATOR, {"scheme": "mprk22"}, "Patankar steps"),
        (
            "z(0) = 1; z -> : 0*z; x(0) = 2e-30; y(0) = 1e-30; -> x : 1e4*x;"
            "x -> y : 1e34*x*y; y -> : 1e4*y",
            {},
            "'[xy]' is followed to rtol.*give an atol",
        ),
    ],
    ids=["oscillation", "forcing", "low order", "tiny value"],
)
def test_a_hopeless_run_stops_early_with_its_cause(text, options, cause):
    with pytest.raises(nsfd.SolverError, match=f"over 20 million steps.*{cause}"):
        nsfd.solve(nsfd.Model(text), (0, 1e7), **options)
