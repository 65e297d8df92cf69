"""Switch times, pulses and incidence, in every solver."""

import numpy as np
import pytest

import nsfd
from nsfd._compile.schemes import Caputo, Theta, Weighted

SOLVERS = [{}, {"scheme": "mprk43"}, {"scheme": "mprk22"}] + [
    {"h": 0.7, "scheme": scheme}
    for scheme in (
        "implicit",
        "gauss-seidel",
        "mprk43",
        "heun",
        "rk4",
        "reversible",
        Weighted(0.5, 0.5),
        Theta(0.5),
    )
]
every_solver = pytest.mark.parametrize("options", SOLVERS, ids=str)


@pytest.mark.parametrize("times", [[6], [0, 10], np.linspace(0, 10, 11)])
def test_a_short_window_is_not_missed(times):
    sol = nsfd.solve(
        nsfd.Model("n' = (1 - n)*(1 if 5 < t and t < 6 else 0) - n"), (0, 10), t_eval=times
    )
    late = sol.t >= 6
    np.testing.assert_allclose(
        sol["n"][late], (1 - np.exp(-2)) / 2 * np.exp(6 - sol.t[late]), rtol=3e-6
    )


@every_solver
@pytest.mark.parametrize(
    ("rate", "area"),
    [
        ("2 if 5 <= t <= 5.001 else 0", 0.002),
        ("t/3 - 1 > 0.1", 6.7),
        ("max(0, 1 - t)", 0.5),
        ("abs(t - 4)", 26),
        ("abs(t - 4.1) < 1e-6", 2e-6),
        ("steps(t, [0, 1, 1.2], [1, 5, 0])", 2),
        ("interp(t - 1, [0, 1, 3], [0, 2, 0])", 3),
        ("sin(pi*t) > 0.5", 10 / 3),
    ],
)
def test_piecewise_linear_sources_are_exact(options, rate, area):
    assert nsfd.solve(nsfd.Model(f"-> x : {rate}"), (0, 10), **options)["x"][-1] == pytest.approx(
        area, rel=1e-8
    )


@every_solver
def test_dates_may_be_swept(options):
    model = nsfd.Model("day = 1; -> x : t > day; at day + 1: x -> y : x/4")
    days = np.linspace(-0.5, 9.9, 45)
    sol = nsfd.solve(model, (0, 10), params={"day": days}, t_eval=[3.3, 10], **options)
    moved = (days + 1 <= sol.t[:, None]).T * (np.minimum(1, days + 1) / 4)[:, None]
    np.testing.assert_allclose(sol["y"], moved, atol=1e-10)
    np.testing.assert_allclose(
        sol["x + y"], np.maximum(sol.t - np.maximum(days, 0)[:, None], 0), atol=1e-10
    )
    np.testing.assert_array_equal(
        sol.x[20], nsfd.solve(model, (0, 10), params={"day": days[20]}, t_eval=sol.t, **options).x
    )


@every_solver
def test_pulses(options):
    model = nsfd.Model("""
        S(0) = 100; at -1: S -> V : 50; at 0: -> S : 100; at 3: S -> V : 0.3*S; at 3: S -> R : 0.7*S
        at 3*0.7: S -> V : S/2; at 10: V -> : 30; at 11: V -> : 1""")
    sol = nsfd.solve(
        model, (0, 10), t_eval=[0, 2, 2.1, 2.999, 3, 9.9, 10], track=["S -> V"], **options
    )
    np.testing.assert_allclose(sol["S"], [200, 200, 100, 100, 0, 0, 0])
    np.testing.assert_allclose(sol["V"], [0, 0, 100, 100, 130, 130, 100])
    np.testing.assert_allclose(sol["S -> V"], [0, 0, 100, 100, 130, 130, 130])


@pytest.mark.parametrize(
    "phi",
    [nsfd.denominators.exponential([-1, -2]), lambda h: np.expm1(np.array([1, 2]) * h) / [1, 2]],
)
def test_each_part_of_a_step_has_its_own_denominator(phi):
    model = nsfd.Model(
        "k = 1; day = 1; x(0) = 1; x -> : k*x; at day: -> x : 1; at day + 0.2: x -> : x/2"
    )
    k, day = np.array([1, 2]), np.array([[0.3], [1.9]])
    sol = nsfd.solve(model, (0, 2.5), h=1, phi=phi, params={"k": k, "day": day})
    np.testing.assert_allclose(sol["x"][..., -1], (np.exp(-2.5 * k) + np.exp(-k * (2.5 - day))) / 2)


def test_a_pulse_cannot_overdraw_a_fixed_step_run():
    with pytest.raises(nsfd.SolverError, match="pulse.*t = 2.5"):
        nsfd.solve(nsfd.Model("x(0) = 1; at 2.5: x -> y : 2"), (0, 5), h=1)


def test_memory_needs_its_switches_on_the_mesh():
    model = nsfd.Model("-> x : t > 1")
    assert nsfd.solve(model, (0, 2), h=0.5, scheme=Caputo(0.5))["x"][3] == pytest.approx(0.5**0.5)
    with pytest.raises(nsfd.ModelError, match="multiple of h"):
        nsfd.solve(model, (0, 2), h=0.3, scheme=Caputo(0.5))


def test_seasons_and_a_condition_on_the_state():
    sol = nsfd.solve(nsfd.Model("x(0) = 1; x -> : (1 + cos(2*pi*t))*x/10"), (0, 50))
    np.testing.assert_allclose(
        sol["x"], np.exp(-(sol.t + np.sin(2 * np.pi * sol.t) / (2 * np.pi)) / 10), rtol=1e-4
    )
    sol = nsfd.solve(nsfd.Model("x(0) = 1; x -> : (1 if x > 0.5 else 3)*x"), (0, 2))
    assert sol["x"][-1] == pytest.approx(0.5 * np.exp(-3 * (2 - np.log(2))), rel=1e-3)


@every_solver
def test_incidence_is_what_the_scheme_moved(options):
    model = nsfd.Model("S(0) = 28650; I(0) = 100; S -> I : 0.68*S*I/(S + I)")
    sol = nsfd.solve(model, (0, 30), track="S -> I", **options)
    np.testing.assert_allclose(sol["S -> I"], sol["I"] - 100, atol=1e-9)
    np.testing.assert_allclose(sol.x, nsfd.solve(model, (0, 30), **options).x, rtol=1e-9)
    with pytest.raises(nsfd.ModelError, match="track="):
        nsfd.solve(model, (0, 1), **options)["S -> I"]


def test_a_flow_that_turns_round_is_tracked_net():
    sol = nsfd.solve(nsfd.Model("b(0) = 5; -> a : 1; -> b : 1 - a"), (0, 3), track=["-> b"])
    np.testing.assert_allclose(sol["-> b"], sol.t - sol.t**2 / 2, atol=1e-5)


@pytest.mark.parametrize("scheme", [None, "mprk43"])
def test_a_window_in_the_state_is_not_stepped_over(scheme):
    sol = nsfd.solve(
        nsfd.Model("a = 5; -> X : 1; -> Y : a < X < a + 0.1"),
        (0, 10),
        scheme=scheme,
        params={"a": np.linspace(1, 9, 30)},
    )
    np.testing.assert_allclose(sol["Y"][:, -1], 0.1, rtol=1e-3)


def test_steps_do_not_lock_on_to_a_period():
    model = nsfd.Model("w = 1; S(0) = 1; S -> V : (1 + cos(2*pi*w*t))*S/1000")
    np.testing.assert_allclose(
        nsfd.solve(model, (0, 1000), rtol=1e-4, params={"w": [1, 3]})["S"][:, -1],
        np.exp(-1),
        rtol=1e-5,
    )
    weekly = nsfd.solve(nsfd.Model("-> X : cos(2*pi*t/7) > 0.9"), (0, 35_000), h=10)
    assert weekly["X"][-1] == pytest.approx(35_000 * np.arccos(0.9) / np.pi)


def test_a_fast_rate_at_a_late_time():
    sol = nsfd.solve(nsfd.Model("A(0) = 1; A -> B : 1e9*A; B -> C : B"), (2020, 2021))
    assert sol["B"][-1] == pytest.approx(np.exp(-1), rel=1e-5)


def test_a_pulse_at_a_mesh_point_that_rounds_below_zero():
    sol = nsfd.solve(nsfd.Model("S(0) = 1; at 0: S -> V : S/2"), (-0.9, 1), h=0.3, t_eval=[0, 1])
    assert sol["S"].tolist() == [0.5, 0.5]


def test_events_set_parameters_in_the_order_of_their_times():
    model = nsfd.Model("""k = 1; a = 1; b = 2; on = 1; half = k/2; x(0) = k; -> x : half
        at a: k = 4; after b if on: k = 2*k(0)""")
    params = {"a": [1, 3, 1], "on": [1, 1, 0], "k": 3}
    sol = nsfd.solve(model, (0, 4), t_eval=[0, 1, 2, 2.5, 4], params=params)
    assert sol["k"].tolist() == [[3, 4, 4, 6, 6], [3, 3, 3, 6, 4], [3, 4, 4, 4, 4]]
    np.testing.assert_allclose(sol["x"][:, -1], [3 + 9.5, 3 + 8, 3 + 7.5])
    assert nsfd.Model(model.replace({"k": 5}).to_text()).params["k"] == 5


def test_changes_that_build_on_each_other_must_stay_in_order():
    model = nsfd.Model("k = 1; a = 1; -> x : k; at a: k = k + 1; at 2: k = 3*k")
    sol = nsfd.solve(model, (0, 4), params={"a": [1, 3]}, on_error="mask")
    assert sol.ok.tolist() == [True, False]
    assert sol["x"][0, -1] == pytest.approx(1 + 2 + 12)


def test_a_compartment_is_set_exactly():
    model = nsfd.Model("a = 1; x(0) = 1e9; y(0) = 0; at a: x = 5; at 1: x = 1e-9; at 1: y = x")
    sol = nsfd.solve(model, (0, 3), h=1, params={"a": [1, 2]})
    assert sol.x[:, -1].tolist() == [[1e-9, 1e9], [5, 1e9]]


def test_a_withdrawal_may_end_with_the_run():
    with pytest.warns(nsfd.ModelWarning):
        model = nsfd.Model("k = 0.1; a(0) = 2; a -> b : k*k*20")
    assert nsfd.solve(model, (0, 10), rtol=1e-9).x[-1] == pytest.approx([0, 2], abs=1e-11)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("at 1: j = 2", "'j' is neither"),
        ("at k: k = 2", "starting value"),
        ("at 1 if x > 1: k = 2", "condition of an event"),
        ("time: 100", "span of a run"),
    ],
)
def test_wrong_events(line, message):
    with pytest.raises(nsfd.ModelError, match=message):
        nsfd.Model(f"k = 1; -> x : k; {line}")


@pytest.mark.parametrize("second", ["0.1*3", "3*d"])
@pytest.mark.parametrize("options", [{}, {"h": 0.25}])
def test_settings_that_rounding_parts_are_at_one_instant(second, options):
    model = nsfd.Model(f"d = 0.1; X(0) = 1; X -> : 0*X; at 0.3: X = 5; at {second}: X = 2*X")
    assert nsfd.solve(model, (0, 1), **options)["X"][-1] == 2


@pytest.mark.parametrize("options", [{}, {"h": 0.7, "scheme": "rk4"}])
def test_a_loop_of_runs_follows_the_parameters_that_move_a_switch(options):
    model = nsfd.Model("day = 1; lag = 1; k = 1; -> x : k*(t > day); at day + lag: -> y : 1")
    for day, lag, k in [(1, 1, 1), (1, 1, 2), (3, 1, 2), (3, 9, 2), (1, 1, 1)]:
        sol = nsfd.solve(model, (0, 5), params={"day": day, "lag": lag, "k": k}, **options)
        assert sol.x[-1] == pytest.approx([k * (5 - day), float(day + lag < 5)])
