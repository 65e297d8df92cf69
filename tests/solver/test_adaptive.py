"""The adaptive default, on problems where general solvers go wrong."""

import numpy as np
import pytest
from hypothesis import given, settings
from papers import COMPARTMENTAL, MODELS
from random_models import random_models
from scipy.integrate import solve_ivp

import nsfd

ROBERTSON = nsfd.Model("a(0) = 1; a -> b : 0.04*a; b -> a : 1e4*b*c; b -> c : 3e7*b^2")
NPZD = nsfd.Model("""
    N(0) = 8; P(0) = 2; Z(0) = 1; D(0) = 4
    N -> P : N*P/(0.01 + N); P -> Z : 0.5*(1 - exp(-1.21*P^2))*Z; P -> N : 0.01*P; Z -> N : 0.01*Z
    D -> N : 0.003*D; P -> D : 0.05*P; Z -> D : 0.02*Z""")
A = "a(0) = 0.9; b(0) = 0.1; b -> a : cos(pi*t)^2*b; a -> b : sin(2*pi*t)^2*a"


def reference(model, times, method="DOP853", atol=1e-30):
    options = {"jac": model.jacobian, "rtol": 1e-10} if method == "LSODA" else {"rtol": 1e-13}
    return solve_ivp(
        model.rhs, times[[0, -1]], list(model.initial.values()), method, times, atol=atol, **options
    ).y.T


def test_the_wave_after_a_deep_trough():
    model = nsfd.Model("""mu = 1/25550; S(0) = 99; I(0) = 1; -> S : mu*100
        S -> I : 0.005*S*I; I -> R : 0.1*I
        S -> : mu*S; I -> : mu*I; R -> : mu*R""")
    sol = nsfd.solve(model, (0, 15_000), t_eval=np.arange(1_500_001) / 100)
    first, second = sol["I"][:100_000], sol["I"][100_000:]
    assert (first.max(), first.argmax() / 100) == pytest.approx((48.0082, 15.34), rel=1e-4)
    assert (second.max(), 1000 + second.argmax() / 100, sol["S"][-1]) == pytest.approx(
        (4.52467, 11_529.08, 20.802516), rel=1e-4
    )
    assert sol["I"].min() == pytest.approx(1.9e-111, rel=0.03, abs=0)


def test_mseir_stays_on_the_simplex():
    x = nsfd.solve(nsfd.models.mseir(beta=0.2, initial=[0, 0.9, 0, 0.1, 0]), (0, 200_000)).x
    assert x.min() >= 0
    np.testing.assert_allclose(x.sum(axis=1), 1, rtol=1e-12)


@pytest.mark.parametrize("scheme", [None, "mprk43", "mprk22"])
def test_robertson(scheme):
    times = np.append(0, np.geomspace(1e-5, 1e11, 60))
    sol = nsfd.solve(ROBERTSON, (0, 1e11), t_eval=times, scheme=scheme)
    np.testing.assert_allclose(sol.x, reference(ROBERTSON, times, "LSODA", 1e-24), rtol=1e-4)
    np.testing.assert_allclose(sol.x.sum(axis=1), 1, rtol=1e-11)
    assert sol.stats["stiff_steps"] > sol.stats["steps"] / 2


def test_npzd():
    sol = nsfd.solve(NPZD, (0, 10))
    np.testing.assert_allclose(sol.x, reference(NPZD, sol.t, "LSODA"), rtol=2e-4)


@pytest.mark.parametrize(
    ("text", "h", "errors"),
    [
        (A, 1 / 32, (6.01e-4, 1.46e-5)),
        (A + "; a -> : cos(2*pi*t)^2*a; b -> : sin(pi*t)^2*b", 1 / 32, (5.56e-4, 1.29e-5)),
        ("a(0) = 1; a -> b : a", 1 / 64, (1.48e-5, 2.85e-7)),
    ],
)
def test_published_errors_of_the_patankar_schemes(text, h, errors):
    model = nsfd.Model(text)
    for scheme, published in zip(("mprk22", "mprk43"), errors, strict=True):
        sol = nsfd.solve(model, (0, 1), h=h, scheme=scheme)
        assert abs(sol.x - reference(model, sol.t, atol=1e-15)).max() == pytest.approx(
            published, rel=4e-3
        )


def assert_error_follows_rtol(model, end):
    times = np.linspace(0, end, 97)
    exact = reference(model, times, atol=1e-18)
    for rtol in (1e-3, 1e-5, 1e-7, 1e-9):
        x = nsfd.solve(model, (0, end), t_eval=times, rtol=rtol).x
        assert x.min() >= 0
        assert (abs(x - exact).max(axis=0) <= 20 * rtol * exact.max(axis=0) + 1e-16).all()
        np.testing.assert_array_equal(
            nsfd.solve(model, (0, end), t_eval=times[5::30], rtol=rtol).x, x[5::30]
        )


@pytest.mark.parametrize("name", COMPARTMENTAL)
def test_the_papers_models(name):
    assert_error_follows_rtol(MODELS[name], 100)


@settings(max_examples=30)
@given(random_models(closed=False))
def test_random_models(random):
    assert_error_follows_rtol(random.as_flows(), 2)


def test_head_counts_and_fractions_agree():
    model = nsfd.Model(
        "n = 1; S(0) = n; I(0) = n/1e6; S -> E : 0.6*S*I/n; E -> I : E/4; I -> R : I/5"
    )
    sol = nsfd.solve(model, (0, 365), params={"n": [1, 8e9, 1e-12]})
    np.testing.assert_allclose(sol["I/n"], sol["I"][[0, 0, 0]], rtol=1e-8)


def test_a_long_chain_from_empty_is_non_negative_and_conservative():
    model = nsfd.Model("x0(0) = 1\n" + "\n".join(f"x{k} -> x{k + 1} : x{k}" for k in range(40)))
    sol = nsfd.solve(model, (0, 60), t_eval=np.append(np.geomspace(1e-6, 1, 300), 30))
    assert sol.x.min() >= 0
    np.testing.assert_allclose(sol.x.sum(axis=1), 1, rtol=1e-13)
    assert sol["x30"][-1] == pytest.approx(np.exp(-30) * np.prod(30 / np.arange(1, 31)), rel=1e-5)


def test_endless_decay_stops_holding_the_step_down_and_atol_ends_it_sooner():
    model = nsfd.Model("a(0) = 1; a -> b : a")
    steps = [
        nsfd.solve(model, (0, 1e12), atol=atol).stats["steps"] for atol in (None, 1e-9, {"a": 1e-9})
    ]
    assert steps[0] < 4000
    assert max(steps[1:]) < 300


def test_a_compartment_may_run_dry_in_finite_time():
    sol = nsfd.solve(nsfd.Model("a(0) = 1; a -> b : sqrt(a)"), (0, 5))
    np.testing.assert_allclose(sol["a"], np.maximum(1 - sol.t / 2, 0) ** 2, atol=1e-6)


def test_a_signed_model():
    sol = nsfd.solve(MODELS["spiral"], (0, 10), rtol=1e-9)
    np.testing.assert_allclose(
        sol.x, nsfd.solve(MODELS["spiral"], (0, 10), h=0.02, scheme="exact").x, atol=1e-7
    )


def test_members_have_their_own_steps_and_the_same_bits_anywhere():
    model = nsfd.Model(
        "k = 1; day = 3; a(0) = 1; a -> b : k*a; b -> a : k*b^2*(t < day); at day: b -> c : b/2"
    )
    params = {"k": np.geomspace(0.1, 1e5, 90), "day": np.linspace(0, 5, 90)}
    whole = nsfd.solve(model, (0, 5), params=params, rtol=1e-4, workers=2)
    assert whole.stats["stiff_steps"][1] == 0 < whole.stats["stiff_steps"][-1]
    for part in (80, slice(3, 8), slice(None, None, -1)):
        alone = nsfd.solve(
            model, (0, 5), params={name: value[part] for name, value in params.items()}, rtol=1e-4
        )
        np.testing.assert_array_equal(alone.x, whole.x[part])


@pytest.mark.parametrize(
    ("text", "cause", "time"),
    [
        ("x(0) = 1; x' = x^2", "blows up", 1),
        ("x(0) = 1; -> x : 3*(x < 2); x -> : x", "chattering", np.log(2)),
        ("x(0) = 1; x -> : x*sqrt(2 - t)", "NaN or infinite", 2),
        ("x(0) = 1; at 3: x -> y : 2", "pulse 'x -> y : 2'", 3),
    ],
)
def test_a_run_that_cannot_go_on(text, cause, time):
    with pytest.raises(nsfd.SolverError, match=cause) as caught:
        nsfd.solve(nsfd.Model(text), (0, 100))
    assert caught.value.time == pytest.approx(time, rel=0.01 if cause == "chattering" else 1e-4)


def test_doses_per_day():
    text = "doses = 5000; S(0) = 1e5; I(0) = 10; S -> I : 2e-6*S*I; I -> R : 0.1*I; S -> V : {}"
    with pytest.warns(nsfd.ModelWarning):
        model = nsfd.Model(text.format("doses"))
    with pytest.raises(nsfd.SolverError, match="S -> V.*needs more") as caught:
        nsfd.solve(model, (0, 100))
    assert 19.9 < caught.value.time < 20
    assert nsfd.solve(
        model, (0, 100), params={"doses": [5000, 10]}, on_error="mask"
    ).ok.tolist() == [False, True]
    for cure in ("min(doses, 10*S)", "doses if S > 0 else 0"):
        sol = nsfd.solve(nsfd.Model(text.format(cure)), (0, 100))
        assert sol.x.min() >= 0
        assert sol["V"][-1] == pytest.approx(1e5, rel=1e-3)


@pytest.mark.parametrize("scheme", [None, "mprk43"])
@pytest.mark.parametrize("end", [1, 3600, 1e6])
def test_a_fast_reaction_is_not_stepped_over(scheme, end):
    model = nsfd.Model("A(0) = 1; B(0) = 0.5; r = 1e9*A*B; A' = -r; B' = -r; C' = r")
    sol = nsfd.solve(model, (0, end), scheme=scheme)
    assert sol.x[-1] == pytest.approx([0.5, 0, 0.5], abs=1e-5)


@pytest.mark.parametrize("signed", ["", "signed: b"])
def test_stiff_models_at_a_tight_tolerance(signed):
    model = nsfd.Model(
        f"k = 1e9; a(0) = 1; -> a : k*(2 + sin(t)); a -> b : k*a; b -> : k*b; {signed}"
    )
    sol = nsfd.solve(model, (0, 30), rtol=1e-9, track=["a -> b"])
    np.testing.assert_allclose(sol["b"][1:], 2 + np.sin(sol.t[1:]), rtol=2e-8)
    np.testing.assert_allclose(sol["a -> b"][-1], 1e9 * (61 - np.cos(30)), rtol=1e-8)
    assert sol.stats["steps"] < 20_000


def test_robertson_at_a_tight_tolerance():
    model = nsfd.Model("a(0) = 1; a -> b : 0.04*a; b -> a : 1e4*b*c; b -> c : 3e7*b^2")
    sol = nsfd.solve(model, (0, 1e11), rtol=1e-10)
    # Mazzia and Magherini, "Test set for initial value problem solvers", problem ROBER.
    published = [0.2083340149701255e-7, 0.8333360770334713e-13, 0.9999999791665050]
    np.testing.assert_allclose(sol.x[-1], published, rtol=1e-8)
    np.testing.assert_allclose(sol.x.sum(axis=1), 1, rtol=1e-13)
    assert sol.stats["steps"] < 30_000


@pytest.mark.parametrize("k", [1e6, 1e12, 1e16])
@pytest.mark.parametrize("births", [0, 1e-7])
def test_a_fast_exchange_does_not_swamp_slow_flows(k, births):
    slow = f"-> c : {births}; c -> : {births}*c; a(0) = 1; c -> a : 1e-6*c"
    model = nsfd.Model(f"k = {k}; a -> b : k*a; b -> a : k*b/3; b -> c : 1e-5*b; {slow}")
    limit = nsfd.Model(f"a -> c : 0.75e-5*a; {slow}")
    sol, exact = (
        nsfd.solve(model, (0, 1e7), track=["-> c", "c ->"]),
        nsfd.solve(limit, (0, 1e7), rtol=1e-9),
    )
    np.testing.assert_allclose(sol["c"], exact["c"], rtol=1e-4)
    np.testing.assert_allclose(sol.x.sum(axis=1) + sol["c ->"] - sol["-> c"], 1, rtol=1e-12)


def test_a_fast_cycle_that_starts_in_balance_keeps_its_total():
    model = nsfd.Model("""k = 1e13; a(0) = 1; b(0) = 1; c(0) = 1
        a -> b : k*a; b -> c : k*b; c -> a : k*c; c -> d : 3e-6*c""")
    sol = nsfd.solve(model, (0, 1e6))
    np.testing.assert_allclose(sol.x.sum(axis=1), 3, rtol=1e-12)
    np.testing.assert_allclose(sol["a"], np.exp(-1e-6 * sol.t), rtol=1e-4)
