"""Events that the state triggers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_models import random_models
from scipy.integrate import solve_ivp

import nsfd
from nsfd.schemes import Caputo, Theta

SIR = "b = 0.3; S(0) = 0.999; I(0) = 0.001; S -> I : b*S*I; I -> R : 0.1*I\n"
ON_AND_OFF = SIR + "level = 0.05; when I > level: b = 0.05; when I < 0.01: b = b(0)"
CLOCK = "-> x : 1\n"  # x is the time, exactly, in every solver
SOLVERS = [{}, {"scheme": "mprk43"}] + [
    {"h": 0.7, "scheme": scheme}
    for scheme in ("implicit", "gauss-seidel", "mprk22", "rk4", "reversible", Theta(0.5))
]
every_solver = pytest.mark.parametrize("options", SOLVERS, ids=str)


def scipy_on_and_off(level, end=200):
    t, x, is_on, times = 0.0, [0.999, 0.001], False, []
    while True:

        def crossing(t, x, is_on=is_on):
            return x[1] - (0.01 if is_on else level)

        def rhs(t, x, b=0.05 if is_on else 0.3):
            return -b * x[0] * x[1], b * x[0] * x[1] - 0.1 * x[1]

        crossing.terminal, crossing.direction = True, -1 if is_on else 1
        run = solve_ivp(rhs, (t, end), x, "DOP853", events=crossing, rtol=1e-12, atol=1e-16)
        t, x, is_on = run.t[-1], run.y[:, -1], not is_on
        if run.status == 0:
            return times, x
        times.append(t)


def test_measures_go_on_and_off_when_scipy_says():
    sol = nsfd.solve(nsfd.Model(ON_AND_OFF), (0, 200), rtol=1e-10)
    on, off = sol.events
    assert off[0] == 0  # it is true at the start
    assert (len(on), len(off)) == (5, 5)
    assert on[0] == pytest.approx(20.136, abs=5e-4)
    np.testing.assert_allclose(sorted([*on, *off[1:]]), scipy_on_and_off(0.05)[0], rtol=1e-8)
    assert sol["S"][-1] == pytest.approx(0.495285797, abs=1e-9)
    is_on = np.searchsorted(on, sol.t) == np.searchsorted(off[1:], sol.t) + 1
    np.testing.assert_array_equal(sol["b"], np.where(is_on, 0.05, 0.3))


@pytest.mark.parametrize(("scheme", "order"), [("implicit", 1), ("mprk22", 2), ("rk4", 4)])
def test_a_fixed_step_keeps_its_order_through_events(scheme, order):
    model, exact = nsfd.Model(ON_AND_OFF), scipy_on_and_off(0.05, 90)[1][0]
    errors = [nsfd.solve(model, (0, 90), h=h, scheme=scheme)["S"][-1] - exact for h in (0.1, 0.05)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.25)


def test_an_extinction():
    text = "R(0) = 50; C(0) = 20; R' = 2*R - 0.5*R*C; C' = 0.2*R*C - 0.6*C; when R < 1e-5: R = 0"
    sol = nsfd.solve(nsfd.Model(text), (0, 20), rtol=1e-9)
    assert sol.events[0] == pytest.approx([1.1789389], abs=1e-7)
    assert not sol["R"][sol.t > 1.179].any()
    assert sol["C"][-1] == pytest.approx(2.7225383e-4, rel=1e-7)


@every_solver
@pytest.mark.parametrize(
    ("condition", "times"),
    [
        ("x > 2.5", [2.5]),
        ("x >= 0", [0]),
        ("x > 20", []),
        ("3 < x < 3.000001", [3]),
        ("x < 1 or x > 4", [0, 4]),
        ("not (2 < x < 2.001)", [0, 2.001]),
        ("t > 3", [3]),
        ("t >= 10", [10]),
        ("t > 2 and x < 5", [2]),
        ("mod(t, 4) < 1", [0, 4, 8]),
        ("x^2 > 2 + t", [2]),
        ("x(t - 1.5) > 2", [3.5]),
    ],
)
def test_when_a_condition_becomes_true(options, condition, times):
    sol = nsfd.solve(nsfd.Model(f"{CLOCK}n = 0; when {condition}: n = n + 1"), (0, 10), **options)
    np.testing.assert_allclose(sol.events[0], times, rtol=1e-10)
    assert sol["n"][-1] == len(times)


@pytest.mark.parametrize("margin", [1e-3, 1e-5, -1e-5])
def test_a_crossing_in_and_out_within_one_step(margin):
    peak = 1 - (1 + np.log(3 * 0.999)) / 3
    model = nsfd.Model(f"{SIR}n = 0; when I > {peak * (1 - margin)}: n = n + 1")
    sol = nsfd.solve(model, (0, 100))
    assert len(sol.events[0]) == (margin > 0)


@every_solver
def test_the_order_at_one_instant(options):
    model = nsfd.Model(
        f"""{CLOCK}a = 1; b = 2; c = 0; y(0) = 0; z(0) = 0
        when a > 5: c = b        # made true by the lines below, so it sees their results
        when x > 3: a = b + 4
        when x > 3: b = a        # sees a before the line above
        when x > 3: y = 5
        when x > 3: y = 7        # the later line holds
        at 6: z = 1
        when t >= 6: z = z + 10  # after the timed line"""
    )
    sol = nsfd.solve(model, (0, 7), t_eval=[2, 6], **options)
    assert [sol[name].tolist() for name in "abcyz"] == [[1, 6], [2, 1], [0, 1], [0, 7], [0, 11]]


@every_solver
def test_a_measure_that_lasts_for_a_set_time(options):
    model = nsfd.Model(
        f"""{CLOCK}began = 1000; on = 0
        when x > 2.2: began = t
        -> y : 1 if began < t < began + 0.3 else 0
        -> waves : sin(pi*(t - began)/2) < 0 and t > began + 3
        when x > 2.2: on = 1
        when t > began + 3: on = 0
        -> z : on"""
    )
    sol = nsfd.solve(model, (0, 10), **options)
    assert (sol["y"][-1], sol["z"][-1]) == pytest.approx((0.3, 3), rel=1e-9)
    assert sol["waves"][-1] == pytest.approx(2.8, rel=1e-4)


@every_solver
def test_timed_lines_set_a_parameter_that_a_trigger_sets_too(options):
    text = "k = 1; c = 0; -> y : k; at 2: k = 3; when x > 4: k = 2*k; at 5: c = k; at 6: k = y"
    sol = nsfd.solve(nsfd.Model(CLOCK + text), (0, 7), t_eval=[7], **options)
    assert (sol["c"][0], sol["k"][0], sol["y"][0]) == pytest.approx((6, 20, 40))


@pytest.mark.parametrize("options", [{}, {"h": 0.7}, {"h": 0.7, "scheme": "mprk43"}], ids=str)
def test_a_withdrawal_is_stopped_when_its_source_runs_dry(options):
    with pytest.warns(nsfd.ModelWarning, match="does not vanish"):
        model = nsfd.Model("d = 3; S(0) = 10; S -> V : d; when S <= 0: d = 0")
    sol = nsfd.solve(model, (0, 10), **options)
    assert sol.events[0] == pytest.approx([10 / 3])
    assert sol.x.min() >= 0
    assert sol["V"][-1] == pytest.approx(10)


@pytest.mark.parametrize("options", [{}, {"h": 0.01, "scheme": "rk4"}], ids=str)
@pytest.mark.parametrize(
    ("text", "time"),
    [
        (SIR + "when I > 0.05: b = 0.05\nwhen I < 0.05: b = 0.3", 20.136),
        (CLOCK + "when x > 1: x = 1", 1),
        (CLOCK + "a = 0; when x > 1 and a < 1: a = 2\nwhen a > 1: a = 0", 1),
    ],
)
def test_events_that_fire_without_end(options, text, time):
    with pytest.raises(nsfd.SolverError, match=r"\(line [23]\) fires without end") as caught:
        nsfd.solve(nsfd.Model(text), (0, 100), **options)
    assert caught.value.time == pytest.approx(time, abs=1e-3)


@pytest.mark.parametrize("kept", [0.1, 0.5, 0.9])
def test_a_bouncing_ball_does_not_fall_through_the_floor(kept):
    ball = nsfd.Model(f"signed: x, v; x(0) = 1; x' = v; v' = -2; when x < 0: v = -{kept}*v")
    with pytest.raises(nsfd.SolverError, match="without end") as caught:
        nsfd.solve(ball, (0, 30))
    assert caught.value.time == pytest.approx((1 + kept) / (1 - kept), rel=1e-6)


def test_a_stiff_model_with_events():
    text = "a(0) = 1; k = 0.04; a -> b : k*a; b -> a : 1e4*b*c; b -> c : 3e7*b^2"
    sol = nsfd.solve(nsfd.Model(text + "; when c > 0.5: k = 0.4"), (0, 1e4), rtol=1e-8)
    plain, kwargs = nsfd.Model(text), {"method": "Radau", "rtol": 1e-10, "atol": 1e-16}

    def half(t, x):
        return x[2] - 0.5

    half.terminal = True
    first = solve_ivp(plain.rhs, (0, 1e4), [1, 0, 0], events=half, **kwargs)
    second = solve_ivp(plain.replace({"k": 0.4}).rhs, (first.t[-1], 1e4), first.y[:, -1], **kwargs)
    assert sol.stats["stiff_steps"] > 0
    assert sol.events[0] == pytest.approx([first.t[-1]], rel=1e-6)
    np.testing.assert_allclose(sol.x[-1], second.y[:, -1], rtol=1e-5)


@pytest.mark.parametrize("options", [{}, {"h": 0.5}, {"h": 0.5, "scheme": "mprk22"}], ids=str)
def test_a_sweep_of_thresholds_agrees_with_solve(options):
    model, params = nsfd.Model(ON_AND_OFF), {"level": np.linspace(0.02, 0.4, 40)}
    outputs = ["max(I)", "final(S)", "integral(I)", "mean(b)", "final(I -> R)"]
    result = nsfd.sweep(model, (0, 200), outputs, params=params, **options)
    sol = nsfd.solve(model, (0, 200), params=params, t_eval=np.linspace(0, 200, 20001), **options)
    np.testing.assert_allclose(result["max(I)"], np.minimum(params["level"], sol["I"].max()), 1e-4)
    np.testing.assert_allclose(result["final(S)"], sol["S"][:, -1], rtol=1e-5)
    np.testing.assert_allclose(result["integral(I)"], np.trapezoid(sol["I"], sol.t), rtol=1e-5)
    np.testing.assert_allclose(result["mean(b)"], sol["b"].mean(axis=-1), rtol=2e-3)
    np.testing.assert_allclose(result["final(I -> R)"], sol["R"][:, -1], rtol=1e-5)


def test_the_events_of_a_batch():
    model = nsfd.Model(f"{CLOCK}a = 1; when x > a: x = 0; when x > 3: -> y : 1")
    events = nsfd.solve(model, (0, 7), params={"a": [2, 4, 9]}).events
    assert events.labels == ("x > a: x = 0", "x > 3: -> y : 1")
    nan = np.nan
    np.testing.assert_allclose(events["x>a"], [[2, 4, 6], [4, nan, nan], [nan, nan, nan]])
    assert events.to_pandas()["member"].tolist()[:5] == [0, 0, 0, 1, 1]
    assert "x &gt; a" in events._repr_html_()
    with pytest.raises(KeyError, match="x > a"):
        events["x > b"]


@pytest.mark.parametrize("options", [{}, {"h": 0.3}], ids=str)
def test_a_member_that_fails_leaves_the_others(options):
    model = nsfd.Model(f"{CLOCK}a = 1; k = 1; when x > 1: x = a; when x > 0.5: k = 1/(a - 0.2)")
    sol = nsfd.solve(model, (0, 2.5), params={"a": [0, 1, 0.2]}, on_error="mask", **options)
    assert sol.ok.tolist() == [True, False, False]
    assert "without end" in sol.reason[1]
    assert "change 'k = " in sol.reason[2]
    assert sol["x"][0, -1] == pytest.approx(0.5)


def test_each_stratum_has_its_own_events():
    model = nsfd.Model(
        """for i in town: a, b
        speed[i] = [1, 2]; -> x[i] : speed[i]
        when x[i] > 4: speed[i] = 0
        when sum(x) > 3: x[i] -> y[i] : 0"""
    )
    sol = nsfd.solve(model, (0, 10))
    np.testing.assert_allclose(np.concatenate([*sol.events]), [4, 2, 1, 1])
    np.testing.assert_allclose(sol["x"][-1], [4, 4])
    assert sol["speed"][[0, -1]].tolist() == [[1, 2], [0, 0]]


@st.composite
def models_with_events(draw):
    model = draw(random_models(largest=4))
    names = list(model.start)
    lines = ["p = 1; q = 0.5", f"{names[0]} -> {names[1]} : p*{names[0]}"]
    for _ in range(draw(st.integers(1, 3))):
        a, b = draw(st.permutations(names))[:2]
        test = f"{a} {draw(st.sampled_from('<>'))} q*{draw(st.floats(0.05, 2))}"
        lines.append(
            f"when {test}: " + draw(st.sampled_from([f"{a} -> {b} : 0.4*{a}", "p = 3 - p"]))
        )
    lines.append(f"every 1.3 from q: {names[1]} -> {names[0]} : 0.5*{names[1]}")
    return nsfd.Model("\n".join([model.as_flows().to_text(), *lines]))


@settings(max_examples=30)
@given(models_with_events(), st.sampled_from([{}, {"h": 0.3}, {"h": 4, "scheme": "mprk43"}]))
def test_signs_totals_and_bits_through_events(model, options):
    levels, options = np.linspace(0.1, 1.5, 19), options | {"on_error": "mask"}
    batch = nsfd.solve(model, (0, 8), params={"q": levels}, **options)
    assert (batch.x[batch.ok] >= 0).all()
    np.testing.assert_allclose(batch.x[batch.ok].sum(-1), sum(model.initial.values()), rtol=1e-11)
    for k in (0, 7, 18):
        alone = nsfd.solve(model, (0, 8), params={"q": levels[k]}, **options)
        np.testing.assert_array_equal(alone.x, batch.x[k])
        assert alone.reason == batch.reason[k]
        assert alone.ok or "without end" in alone.reason or "pulse" in alone.reason


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("when I == 0.05: b = 0", "only for an instant"),
        ("when t == 3: b = 0", "use 'at'"),
        ("when I: b = 0", "is no condition"),
        ("when I > 1: c = 0", "neither"),
        ("when I > 1:\n b = 0", "on its line"),
        ("when I > 1: b = 0; at b: S = 0", "when t >= k"),
    ],
)
def test_wrong_lines(line, message):
    with pytest.raises(nsfd.ModelError, match=message):
        nsfd.Model(SIR + line)


def test_what_cannot_follow_an_event_says_so():
    model = nsfd.Model(ON_AND_OFF)
    refusals = [
        lambda: nsfd.solve(model, (0, 1), h=0.1, scheme=Caputo(0.5)),
        lambda: nsfd.solve(model, (1, 0), h=0.1, scheme="reversible"),
        lambda: nsfd.equilibria(model, t=0),
        lambda: nsfd.bifurcation(model, "b", (0.1, 1), t=0),
        lambda: nsfd.global_stability(model),
        lambda: nsfd.invariant_region(model),
        lambda: nsfd.consistency(model, h=1),
    ]
    for call in refusals:
        with pytest.raises(nsfd.ModelError, match=r"'when' event \(line 2\)"):
            call()
    with pytest.raises(nsfd.ModelError, match="before the span"):
        nsfd.solve(nsfd.Model(ON_AND_OFF + "; at 3: b = 1"), (5, 9))
    assert nsfd.r0(model) == pytest.approx(3)
    assert r"\text{when } I > \mathrm{level}" in model.to_latex()


def test_the_new_words_are_still_names():
    model = nsfd.Model(
        """every = 2; from = 1; to = 5; stay = 3*t; start = 1; table = 2
        when -> x : every*when; -> y : stay(t) + start + table
        every every from from to to: -> z : 1"""
    )
    sol = nsfd.solve(model, (0, 10))
    assert (sol["y"][-1], sol["z"][-1]) == pytest.approx((180, 3))


@pytest.mark.parametrize("options", [{}, {"h": 0.25}], ids=str)
@pytest.mark.parametrize(("on", "off"), [(">=", "<="), (">", "<="), (">=", "<"), (">", "<")])
def test_a_measure_with_one_level_always_fires_without_end(options, on, off):
    model = nsfd.Model(
        f"""b = 0.3; L = 0.05; S(0) = 0.999; I(0) = 0.001; S -> I : b*S*I; I -> R : 0.1*I
        when I {on} L: b = 0.05; when I {off} L: b = 0.3"""
    )
    levels = {"L": np.linspace(0.01, 0.1, 46)}
    sol = nsfd.solve(model, (0, 100), params=levels, on_error="mask", **options)
    assert all("without end" in reason for reason in sol.reason)


def test_a_line_with_a_sum_is_found_as_it_was_typed():
    model = nsfd.Model("for i in age: a, b\n-> I[i] : 1\nu = 0\nwhen sum(I) > 5: u = I[a]")
    events = nsfd.solve(model, (0, 9)).events
    assert events.labels == ("sum(I) > 5: u = I[a]",)
    assert events["sum(I) > 5"] == pytest.approx([2.5])
