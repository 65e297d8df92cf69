"""Delays and fixed stays."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import factorial

import nsfd

LINEAR = "signed: x; tau = 1; x(0) = 1; x' = -x(t - tau)"
HUTCHINSON = "r = 1; tau = 1.8; N(0) = 0.5; N' = r*N*(1 - N(t - tau)); N(t < 0) = 0.2"
FIXED_STAY = "tau = 4; S(0) = 990; I(0) = 10; S -> I : 0.5*S*I/1000; I -> R : stay(tau)"
SOLVERS = [{}, {"scheme": "mprk43"}] + [
    {"h": 0.25, "scheme": scheme} for scheme in ("implicit", "gauss-seidel", "mprk43", "rk4")
]
every_solver = pytest.mark.parametrize("options", SOLVERS, ids=str)


def linear_solution(t, tau):
    k = np.arange(60)
    return ((-1.0) ** k * np.maximum(t - (k - 1) * tau, 0) ** k / factorial(k)).sum()


def by_steps(rhs, history, start, tau, end):
    """Bellman's method of steps."""
    past, x = history, start
    for first in np.arange(0, end, tau):
        run = solve_ivp(
            lambda t, x, past=past: rhs(t, x, past(t - tau)),
            (first, min(first + tau, end)),
            x,
            "DOP853",
            dense_output=True,
            rtol=1e-12,
            atol=1e-14,
        )
        past, x = run.sol, run.y[:, -1]
    return x


def test_the_linear_equation():
    sol = nsfd.solve(nsfd.Model(LINEAR), (0, 4), t_eval=[2, 3, 4])
    np.testing.assert_allclose(sol["x"], [-1 / 2, -1 / 6, 5 / 24], rtol=1e-9)
    assert sol.stats["rejected"] == 0  # it stops at the breaking points


def test_the_delay_is_swept():
    taus = np.array([0, 0.05, 0.3, 1, 2.5, 9])
    result = nsfd.sweep(nsfd.Model(LINEAR), (0, 3), "final(x)", params={"tau": taus}, rtol=1e-9)
    np.testing.assert_allclose(result["final(x)"], [linear_solution(3, tau) for tau in taus], 1e-7)


@pytest.mark.parametrize(("scheme", "order"), [("implicit", 1), ("mprk22", 2), ("rk4", 2)])
def test_a_history_and_the_order_of_a_fixed_step(scheme, order):
    model = nsfd.Model(HUTCHINSON)
    (exact,) = by_steps(lambda t, x, old: x * (1 - old), lambda t: 0.2, [0.5], 1.8, 9)
    assert nsfd.solve(model, (0, 9), rtol=1e-9)["N"][-1] == pytest.approx(exact, rel=1e-7)
    errors = [nsfd.solve(model, (0, 9), h=h, scheme=scheme)["N"][-1] - exact for h in (0.02, 0.01)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("h", [0.5, 3, 50])
def test_a_long_step_keeps_the_sign(h):
    assert nsfd.solve(nsfd.Model(HUTCHINSON), (0, 200), h=h, params={"r": 3}).x.min() >= 0


def test_a_stiff_model_with_a_delay():
    model = nsfd.Model("A(0) = 1; A -> B : 1e5*A; B -> A : 1e5*B; B -> : B*A(t - 2)")
    sol = nsfd.solve(model, (0, 10), rtol=1e-8)
    (total,) = by_steps(lambda t, x, old: -x * old / 4, lambda t: 2, [1], 2, 10)
    assert sol.stats["stiff_steps"] > 0
    assert sol["A + B"][-1] == pytest.approx(total, rel=1e-4)


@every_solver
def test_delayed_definitions_and_parameters(options):
    model = nsfd.Model(
        """a = 1; b = 1; -> x : 1; x(t < 0) = 2 + t
        at 3: a = 2; when x > 5: b = 3
        d = a*b*x + t; once = d(t - 1); twice = once(t - 1.5)
        e = x; e(t < 0) = 7; early = e(t - 1)"""
    )
    t = np.array([0, 0.5, 1, 2, 4, 5, 6.25, 8])
    sol = nsfd.solve(model, (0, 8), t_eval=t, **options)

    def d(t):
        return np.where(t >= 3, 2, 1) * np.where(t > 5, 3, 1) * np.where(t < 0, 2 + t, t) + t

    np.testing.assert_allclose(sol["once"], d(t - 1), atol=1e-9)
    np.testing.assert_allclose(sol["twice"], d(t - 2.5), atol=1e-9)
    np.testing.assert_allclose(sol["early"], np.where(t < 1, 7, t - 1), atol=1e-9)
    with pytest.raises(nsfd.ModelError, match=r"Add a definition.*x\(t - 9\)"):
        sol["x(t - 9)"]


@every_solver
def test_a_pulse_comes_back_after_the_delay(options):
    model = nsfd.Model("at 1.1: -> x : 2; -> y : x(t - 0.7); at 4: -> z : x(t - 2) + x(t - 3)")
    sol = nsfd.solve(model, (0, 5), **options)
    assert (sol["y"][-1], sol["z"][-1]) == pytest.approx((2 * 3.2, 2))


def test_the_history_holds_before_the_start_of_the_run():
    model = nsfd.Model("time: day; x(0) = 5; x(day < 0) = day; -> y : x(day - 2)")
    assert nsfd.solve(model, (10, 13))["y"][-1] == pytest.approx(18 + 5)


def test_the_peak_of_a_delayed_value():
    model = nsfd.Model("S(0) = 0.99; I(0) = 0.01; S -> I : 0.4*S*I; I -> : 0.1*I; seen = I(t - 7)")
    result = nsfd.sweep(model, (0, 90), ["max(I)", "argmax(I)", "max(seen)", "argmax(seen)"])
    assert result["max(seen)"] == pytest.approx(result["max(I)"], rel=1e-6)
    assert result["argmax(seen)"] == pytest.approx(result["argmax(I)"] + 7, abs=5e-3)


def test_a_fixed_stay():
    model = nsfd.Model(FIXED_STAY)
    result = nsfd.sweep(model, (0, 40), ["max(I)", "final(S)"], rtol=1e-9)
    assert result["max(I)"] == pytest.approx(311.249, abs=5e-4)
    assert result["final(S)"] == pytest.approx(199.79953, abs=1e-5)


def test_a_long_tail_keeps_its_relative_accuracy():
    sol = nsfd.solve(nsfd.Model(FIXED_STAY), (0, 400), t_eval=[300, 400])
    force = 0.5 * sol["S"][-1] / 1000
    growth = brentq(lambda r: force * -np.expm1(-4 * r) / r - 1, -2, -0.01)
    assert sol["I"][1] < 1e-50
    assert np.log(sol["I"][1] / sol["I"][0]) / 100 == pytest.approx(growth, rel=1e-4)


@pytest.mark.parametrize("scheme", ["implicit", "gauss-seidel", "mprk22", "rk4", "reversible"])
def test_what_leaves_is_what_entered_one_stay_earlier(scheme):
    sol = nsfd.solve(
        nsfd.Model(FIXED_STAY), (0, 40), h=0.5, scheme=scheme, track=["S -> I", "I -> R"]
    )
    assert not sol["I -> R"][:8].any()
    np.testing.assert_allclose(sol["I -> R"][8:], 10 + sol["S -> I"][:-8], rtol=1e-12)


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [
        ({}, 1e-5),
        ({"scheme": "mprk43"}, 1e-5),
        ({"h": 0.01}, 1e-2),
        ({"h": 0.03, "scheme": "rk4"}, 2e-4),
    ],
    ids=str,
)
def test_stays_in_a_row_with_deaths_and_pulses(options, tolerance):
    model = nsfd.Model(
        """E(0) = 3; -> E : 2 if t < 5 else 0; at 1: -> E : 4; at 6.5: I -> Q : I/2
        E -> I : stay(2); E -> : 0.3*E; I -> R : stay(3.1); I -> : 0.1*I"""
    )
    t = np.array([1.5, 2.5, 4, 6, 6.7, 8, 9.5, 12])
    sol = nsfd.solve(model, (0, 12), t_eval=t, **options)
    entry = np.linspace(0, 5, 500_001)
    entry = np.concatenate([(entry[1:] + entry[:-1]) / 2, [0, 1]])
    amount, age = np.append(np.full(500_000, 2e-5), [3, 4]), t[:, None] - entry
    halved = np.where((entry + 2 < 6.5) & (entry + 5.1 > 6.5) & (t[:, None] > 6.5), 0.5, 1)
    shares = {
        "E": (age >= 0) * (age < 2) * np.exp(-0.3 * age),
        "I": (age >= 2) * (age < 5.1) * np.exp(-0.6 - 0.1 * (age - 2)) * halved,
        "R": (age >= 5.1) * np.exp(-0.6 - 0.31) * halved,
    }
    for name, share in shares.items():
        np.testing.assert_allclose(sol[name], share @ amount, rtol=tolerance, atol=tolerance)
    assert sol["E"][-1] == sol["I"][-1] == 0


@settings(max_examples=40)
@given(
    st.lists(st.floats(0.05, 6), min_size=3, max_size=3),
    st.floats(0.1, 3),
    st.sampled_from([0.0, 0.2]),
    st.sampled_from([{}, {"rtol": 1e-3}, {"h": 0.3}, {"h": 7}, {"h": 1.1, "scheme": "mprk43"}]),
)
def test_signs_totals_and_bits_with_stays(stays, beta, deaths, options):
    model = nsfd.Model(
        f"""b = {beta}; tau = {stays[0]}; S(0) = 0.9; I(0) = 0.1; S -> E : b*S*I(t - tau/2)
        E -> I : stay(tau); I -> R : stay({stays[1]}); R -> S : stay({stays[2]})
        I -> D : {deaths}*I
        when I > 0.3: b = 0; when I < 0.01: b = b(0); every 9 from 2: I -> R : I/3"""
    )
    taus = np.linspace(stays[0], 2 * stays[0], 18)
    batch = nsfd.solve(model, (0, 30), params={"tau": taus}, **options)
    assert batch.x.min() >= 0
    np.testing.assert_allclose(batch.x.sum(axis=-1), 1, rtol=1e-11)
    for k in (0, 11):
        alone = nsfd.solve(model, (0, 30), params={"tau": taus[k]}, **options)
        np.testing.assert_array_equal(alone.x, batch.x[k])


def test_strata_with_their_own_stays_and_delays():
    stratified = nsfd.Model(
        """for i in age: young, old
        tau[i] = [2, 4]; S[i](0) = 990; I[i](0) = 10; I[i](t < 0) = [0, 3]
        S[i] -> I[i] : 0.5*S[i]*I[i](t - tau[i]/4)/1000; I[i] -> R[i] : stay(tau[i])"""
    )
    sol = nsfd.solve(stratified, (0, 40), rtol=1e-9)
    for k, (tau, history) in enumerate([(2, 0), (4, 3)]):
        text = FIXED_STAY.replace("*I/", "*I(t - tau/4)/") + f"; I(t < 0) = {history}"
        single = nsfd.solve(nsfd.Model(text, {"tau": tau}), (0, 40), rtol=1e-9)
        np.testing.assert_allclose(sol["R"][:, k], single["R"], rtol=1e-6)


def test_r0_of_a_stay_is_its_threshold():
    model = nsfd.Model(
        """b = 0.3; m = 0.05; tau = 4; S(0) = 1; E(0) = 1e-12; -> S : m; S -> : m*S
        S -> E : b*S*I; E -> I : stay(2); I -> : stay(tau); E -> : m*E; I -> : m*I"""
    )
    r0 = 0.3 * np.exp(-0.1) * (1 - np.exp(-0.2)) / 0.05
    assert nsfd.r0(model) == pytest.approx(r0)
    assert float(nsfd.r0_formula(model).subs(dict(model.params))) == pytest.approx(r0)
    late = nsfd.solve(model, (0, 400), params={"b": 0.3 / r0}, t_eval=[300, 400])["I"]
    assert late[1] == pytest.approx(late[0], rel=1e-3)


@pytest.mark.parametrize(
    ("text", "name"), [(HUTCHINSON, r"delay N\(t - tau\)"), (FIXED_STAY, r"fixed stay \(line 1\)")]
)
def test_no_analysis_leaves_a_delay_out(text, name):
    model = nsfd.Model(text)
    calls = [
        lambda: nsfd.equilibria(model, t=0),
        lambda: nsfd.global_stability(model),
        lambda: nsfd.bifurcation(model, "tau", (1, 2), t=0),
        lambda: nsfd.consistency(model, h=1),
        lambda: nsfd.invariant_region(model),
        lambda: nsfd.solve(model, (0, 1), h=1, phi="stable"),
        lambda: model.jacobian(0, np.ones(len(model.compartments))),
        lambda: model.to_latex("implicit"),
    ]
    for call in calls:
        with pytest.raises(nsfd.ModelError, match=name):
            call()


@pytest.mark.parametrize("seed", range(8))
def test_the_edges_of_waves_in_a_cycle_of_stays_take_few_steps(seed):
    first, second, third = np.random.default_rng(seed).uniform(0.05, 6, 3)
    model = nsfd.Model(
        f"""b = 2; S(0) = 0.9; I(0) = 0.1; S -> E : b*S*I
        E -> I : stay({first}); I -> R : stay({second}); R -> S : stay({third})
        when I > 0.3: b = 0; when I < 0.01: b = b(0)"""
    )
    sol = nsfd.solve(model, (0, 30))
    assert sol.stats["steps"] < 3000
    np.testing.assert_allclose(sol.x.sum(axis=-1), 1, rtol=1e-12)


def test_totals_tell_one_stay_or_delay_from_another():
    model = nsfd.Model(
        """A -> : stay(1); -> B : C(t - 1); -> D : C(t - 2); C -> F : stay(1)
        G -> H : stay(1)"""
    )
    totals = {frozenset(total.weights) for total in nsfd.conserved_totals(model)}
    assert totals == {frozenset("CF"), frozenset("GH")}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("-> x : x(t + 1)", "future"),
        ("-> x : x(t/2)", "not constant"),
        ("-> x : x(t - x)", "not constant"),
        ("k = 1; -> x : x(t - k); at 1: k = 2", "not constant"),
        ("k = 1; -> x : k(1 + x)", "To multiply"),
        ("-> x : x(t - 1); x(t < 0) = x", "history may use only"),
        ("-> x : 1; y(t < 0) = 1", "no value"),
        ("x -> y : 0.5*stay(1)", "whole rate"),
        ("k = stay(1); x -> y : k", "whole rate"),
        ("-> y : stay(1)", "needs a source"),
        ("x -> y : stay(0)", "positive"),
        ("x -> y : stay(1); x -> z : stay(2)", "cannot have another"),
        ("x -> y : stay(1); x -> z : x*y", "constant rate per head"),
    ],
)
def test_wrong_delays(text, message):
    with pytest.raises(nsfd.ModelError, match=message):
        nsfd.Model(text)


@pytest.mark.parametrize("options", [{}, {"h": 0.5}], ids=str)
@pytest.mark.parametrize(("text", "taus"), [(HUTCHINSON, [1, -1]), (FIXED_STAY, [1, 0])])
def test_a_member_with_a_wrong_delay_fails_alone(options, text, taus):
    sol = nsfd.solve(nsfd.Model(text), (0, 5), params={"tau": taus}, on_error="mask", **options)
    assert sol.ok.tolist() == [True, False]
    assert "delay or stay tau" in sol.reason[1]


@pytest.mark.parametrize("event", ["at 2", "when X > 2"])
def test_fixed_summaries_see_both_sides_of_a_delayed_jump(event):
    model = nsfd.Model(f"-> X : 1; Z = X(t - 1); {event}: X = 0")
    res = nsfd.sweep(model, (0, 4), ["integral(Z)", "max(Z)", "final(Z)"], h=0.5)
    assert [*res.values()] == pytest.approx([2.5, 2, 1])


def test_a_history_that_nothing_reads():
    with pytest.warns(nsfd.ModelWarning, match="history of 'I' has no effect"):
        nsfd.Model("I(0) = 4; I(t < 0) = 100; I -> R : stay(4)")


def test_a_delay_in_reporting_leaves_r0():
    model = nsfd.Model("S(0) = 1; S -> I : 0.3*S*I; I -> R : 0.1*I; reported = I(t - 7)")
    assert nsfd.r0(model) == pytest.approx(3)
