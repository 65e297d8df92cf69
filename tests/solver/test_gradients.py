"""Forward sensitivities, against closed forms and differences of runs."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nsfd
from nsfd.schemes import Caputo, Theta, Weighted

SIR = "b = 0.5; g = 0.2; S(0) = 1 - I(0); I(0) = 0.01; S -> I : b*S*I; I -> R : g*I"
TIMES = np.linspace(0, 30, 47)
SCHEMES = ["implicit", "gauss-seidel", "mprk22", "mprk43", "euler", "rk4", "reversible"]
SOLVERS = [{"rtol": 1e-10}, {"rtol": 1e-7, "scheme": "mprk43"}] + [
    {"h": 0.4, "scheme": scheme} for scheme in ("implicit", "mprk22", "rk4", "reversible")
]
every_solver = pytest.mark.parametrize("options", SOLVERS, ids=str)


def value_of(model, name):
    return model.initial[name[:-3]] if name.endswith("(0)") else model.params[name]


def check(model, names, outputs, times=TIMES, tolerance=2e-5, **options):
    """Adaptive runs are compared with differences of a far more accurate one."""
    span, track = (times[0], times[-1]), [each for each in outputs if "->" in each]
    sol = nsfd.solve(model, span, t_eval=times, track=track, gradient=names, **options)
    exact = options if "h" in options else {"rtol": 1e-13, "atol": 1e-17}
    for name in names:
        value = value_of(model, name)
        step = 1e-5 * (abs(value) or 1) * (0.1 if "h" in options else 1)
        params = {name: value + np.array([-step, step])}
        both = nsfd.solve(model, span, t_eval=times, track=track, params=params, **exact)
        for output in outputs:
            slope = (both[output][1] - both[output][0]) / (2 * step)
            floor = 1e-3 * abs(both[output]).max() / (abs(value) or 1)
            np.testing.assert_allclose(
                sol.gradient(output)[name],
                slope,
                atol=tolerance * (abs(slope).max() + floor),
                err_msg=f"{output} by {name}",
            )
    return sol


def test_a_decay_in_closed_form():
    model = nsfd.Model("k = 0.3; X(0) = 2; X -> Y : k*X")
    sol = nsfd.solve(model, (0, 20), gradient=["k", "X(0)"], track=["X -> Y"])
    decay = np.exp(-0.3 * sol.t)
    np.testing.assert_allclose(sol.gradient("X")["k"], -2 * sol.t * decay, rtol=2e-5)
    np.testing.assert_allclose(sol.gradient("X -> Y")["X(0)"], 1 - decay, atol=1e-6)
    np.testing.assert_allclose(sol.gradient("k*X")["k"], 2 * decay * (1 - 0.3 * sol.t), atol=1e-5)


@pytest.mark.parametrize("scheme", [None, "mprk43"])
def test_a_tangent_has_its_own_error_control(scheme):
    """The state rests, so it alone would allow any step."""
    model = nsfd.Model("S(0) = 1; S -> I : 0.5*S*I; I -> R : 0.2*I")
    sol = nsfd.solve(model, (0, 40), gradient=["I(0)"], scheme=scheme)
    tolerance = 1e-2 if scheme else 2e-5
    np.testing.assert_allclose(sol.gradient("I")["I(0)"], np.exp(0.3 * sol.t), rtol=tolerance)


@pytest.mark.parametrize(
    "scheme", [*SCHEMES, "jacobi", "imex", Weighted(0.5, 0.5), Theta(0.7), Caputo(0.8)], ids=str
)
def test_each_scheme_is_differentiated_exactly(scheme):
    phi = {} if isinstance(scheme, Caputo) else {"phi": np.tanh}
    names, outputs = ["b", "g", "I(0)"], ["S", "I", "S -> I", "b*S*I"]
    sol = check(nsfd.Model(SIR), names, outputs, tolerance=1e-7, h=0.4, scheme=scheme, **phi)
    plain = nsfd.solve(sol.model, (0, 30), t_eval=TIMES, h=0.4, scheme=scheme, **phi)
    np.testing.assert_allclose(sol.x, plain.x, rtol=1e-12)


def test_a_stiff_run():
    model = nsfd.Model(
        "a = 0.04; b = 1e4; c = 3e7; x(0) = 1; x -> y : a*x; y -> x : b*y*z; y -> z : c*y^2"
    )
    times = np.concatenate([[0], np.logspace(-3, 4, 15)])
    sol = check(model, ["a", "b", "c"], ["x", "y", "y -> z"], times, 1e-4, rtol=1e-7)
    assert 0 < sol.stats["stiff_steps"] <= sol.stats["steps"] < 2000


def test_signed_variables_and_flows_that_run_either_way():
    check(nsfd.Model("signed: x, v; k = 2; x(0) = 1; x' = v; v' = -k*x"), ["k", "x(0)"], ["x"])
    model = nsfd.Model("k = 0.3; A(0) = 1; A -> B : k*A - 0.1*B*(1 + t/5)")
    check(model, ["k"], ["A", "A -> B"])
    check(model, ["k"], ["A", "A -> B"], h=0.5)


def test_an_initial_value_moves_whether_it_is_given_or_not():
    model = nsfd.Model("n = 3; A(0) = 2*n; B(0) = 10 - A(0); A -> B : A")
    for initial, by_n in (None, -2), ({"A": 4}, 0):
        sol = nsfd.solve(model, (0, 1), gradient=["n", "A(0)"], initial=initial)
        assert [each[0] for each in sol.gradient("B").values()] == [by_n, -1]


EVENTS = {
    "a switch": "S -> V : (u if t > d else 0)*S",
    "a window": "S -> V : u*S*(d < t < 2*d + 1)",
    "a kink": "S -> V : u*S*max(0, t - d)/10",
    "a table": "S -> V : steps(t - d, [0, 3], [0, u])*S + interp(t, [d, 20], [0, u])*S",
    "a weekly window": "S -> V : u*S*(mod(t - 10*u, 7) < d/4)",
    "a curved switch": "S -> V : u*S*(sin(t/d) > 0.5)",
    "a pulse": "at d: S -> V : u*S*(1 + I*t)",
    "a setting": "at d: b = b*u; after 2*d: V = u + I; V -> : V",
    "a switch with its pulse": "at d: S -> V : u*S; V -> R : V*(t > d)",
    "doses": "every d from 10*u: S -> V : u*S",
    "a threshold": "when I > u: b = 0.1; when I < u/2: b = b(0); V -> : V",
    "a dose at a threshold": "when I > u*(1 + t/d/10): S -> V : S*t/100",
    "a cascade": "when I > u: S -> V : S/d; when V > 0.01: g = g*(1 + I)",
    "a measure for a set time": (
        "began = 1e3; when I > u: began = t; S -> V : u*S*(began <= t < began + d)"
    ),
    "its end by a trigger": (
        "began = 1e3; when I > u: began = t; when t > began + d: S -> V : S/2"
    ),
    "a source that runs dry": "w = 1; W(0) = u*d; W -> V : w*u; when W <= 0: w = 0",
}


@every_solver
@pytest.mark.filterwarnings("ignore:.*does not vanish")
@pytest.mark.parametrize("name", EVENTS)
def test_through_events(name, options):
    model = nsfd.Model(f"{SIR}; d = 7.33; u = 0.0713; {EVENTS[name]}")
    names, outputs = ["b", "d", "u", "I(0)"], ["S", "I", "V", "b", "S -> I"]
    check(model, names, outputs, tolerance=1e-4 if options is SOLVERS[1] else 2e-5, **options)


@every_solver
def test_a_time_that_moves_past_one_that_stands_still(options):
    """On day 8 there are a dose, a table's row and a mesh point too. The derivative is that of a
    later switch."""
    model = nsfd.Model(
        f"""{SIR}; d = 8; e = 8; S -> V : (0.05*(t > d) + 0.02*(t > e))*S*steps(t, [0, 8], [1, 2])
        every 4: S -> V : S/10"""
    )
    times = [12.1, 30]
    sol = nsfd.solve(model, (0, 30), t_eval=times, gradient=["d", "e"], **options)
    exact = options if "h" in options else {"rtol": 1e-13}
    for name in "de":
        both = nsfd.solve(model, (0, 30), t_eval=times, params={name: [8, 8 + 1e-6]}, **exact)["V"]
        np.testing.assert_allclose(sol.gradient("V")[name], np.diff(both.T).ravel() / 1e-6, 1e-4)


def test_a_first_case_at_a_time_that_is_sought():
    model = nsfd.Model("d = 5; S(0) = 1e3; at -d: S -> I : 1; S -> I : S*I/2e3; I -> R : I/5")
    check(model, ["d"], ["I", "R"], np.linspace(-20.2, 30, 20))


def test_a_pulse_that_takes_everything():
    model = nsfd.Model("c = 1; S(0) = 3; at 1: S -> V : c*S")
    assert nsfd.solve(model, (0, 2), gradient=["c"]).gradient("S")["c"][-1] == -3


def test_events_that_coincide_and_move_apart():
    model = nsfd.Model("d = 2; A(0) = 1; at d: A -> B : A/2; at 2*d - 2: A -> C : A/4")
    with pytest.raises(nsfd.SolverError, match="no gradient by 'd' past t = 2"):
        nsfd.solve(model, (0, 5), gradient=["d"])
    sol = nsfd.solve(model, (0, 5), gradient=["d"], params={"d": [2, 3]}, on_error="mask")
    assert sol.ok.tolist() == [False, True]
    assert "no gradient by 'd'" in sol.reason[0]
    assert np.isnan(sol.gradient("A + B")["d"]).all(axis=-1).tolist() == [True, False]


@pytest.mark.parametrize("options", [{"rtol": 1e-9}, {"h": 0.5}], ids=str)
def test_strata(options):
    contacts = np.random.default_rng(0).uniform(0, 0.1, (8, 8)).tolist()
    days = [3.1 + 1.13 * k for k in range(8)]
    model = nsfd.Model(
        f"""for i, j in age: 1..8; q = 1; C[i,j] = {contacts}; day[i] = {days}
        S[i](0) = 1; I[i](0) = 0.01; S[i] -> I[i] : q*S[i]*sum(j, C[i,j]*I[j])
        I[i] -> R[i] : I[i]/5; at day[i]: S[i] -> R[i] : S[i]/3"""
    )
    names = ["q", "C[2,3]", "day[4]", "I[2](0)"]
    check(model, names, ["I", "sum(I)", "S -> I", "sum(j, C[i,j]*I[j])"], **options)
    by_name = nsfd.solve(model, (0, 9), gradient=["day", "I(0)"], **options).gradient("S")
    assert by_name["day"].shape == by_name["I(0)"].shape == (*by_name["day[1]"].shape, 8)
    np.testing.assert_array_equal(by_name["day"][..., 3], by_name["day[4]"])


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([{"rtol": 1e-9}, {"h": 0.3}, SOLVERS[3]]))
def test_random_models_with_events(seed, options):
    rng = np.random.default_rng(seed)
    lines = [f"k{k} = {rng.uniform(0.05, 0.5)}" for k in range(4)]
    lines += [f"{name}(0) = {rng.uniform(0.2, 1)}" for name in "ABCD"]
    shapes = ["1", "{0}", "{0}/(1 + {0})", "exp(-{0})", "(t > 20*k0)", "(1 + sin(k1*t))", "m"]
    for source in "ABCDAB":
        target = rng.choice([name for name in "ABCD" if name != source])
        shape = rng.choice(shapes).format(rng.choice([*"ABCD"]))
        lines.append(f"{source} -> {target} : k{rng.integers(4)}*{source}*{shape}")
    lines += ["m = 1", "at 15*k2: A -> B : k3*A", f"when C > {rng.uniform(0.5, 1)} + k1/9: m = k2"]
    names = ["k0", "k1", "k2", "k3", "A(0)"]
    check(nsfd.Model("\n".join(lines)), names, [*"ABCD"], TIMES / 2, 1e-4, **options)


@every_solver
def test_a_member_has_the_same_bits_in_any_batch(options):
    model = nsfd.Model(f"{SIR}; d = 7; u = 0.07; {EVENTS['a threshold']}; {EVENTS['a pulse']}")
    values = {"d": np.linspace(4, 12, 21), "u": np.linspace(0.03, 0.1, 21)}
    options = {"gradient": ["b", "d", "u"], "t_eval": TIMES, **options}
    batch = nsfd.solve(model, (0, 30), params=values, **options).gradient("I")
    for k in 0, 10, 17:
        own = {name: each[k] for name, each in values.items()}
        for name, slope in nsfd.solve(model, (0, 30), params=own, **options).gradient("I").items():
            np.testing.assert_array_equal(batch[name][k], slope)


@pytest.mark.parametrize(
    ("line", "options", "message"),
    [
        ("-> I : I(t - 1)", {}, r"delay I\(t - 1\).*no gradient"),
        ("R -> S : stay(9)", {}, "fixed stay.*no gradient"),
        ("S -> R : S*(I > 0.1)", {}, "jump with the state, at 'I > 0.1'"),
        ("when floor(9*I) > 1: b = 0", {}, "time of this event has no gradient"),
        ("", {"h": 1, "scheme": "imex"}, "changes with the parameters"),
        ("at 9*b: S -> R : S/2", {"h": 1, "phi": np.tanh}, "phi other than h"),
        ("S -> R : S*(t > 8*b)", {"h": 1, "scheme": Caputo(0.5)}, "memory"),
    ],
)
def test_what_has_no_gradient_says_so(line, options, message):
    with pytest.raises(nsfd.ModelError, match=message):
        nsfd.solve(
            nsfd.Model(f"{SIR}; -> S : 0.01; S -> : S/99; {line}"),
            (0, 9),
            gradient=["b"],
            **options,
        )


def test_wrong_requests():
    model = nsfd.Model(f"{SIR}; R0 = b/g")
    for names, message in ("I", r"write 'I\(0\)'"), (["R0"], "definition"), (["c"], "no parameter"):
        with pytest.raises(nsfd.ModelError, match=message):
            nsfd.solve(model, (0, 1), gradient=names)
    with pytest.raises(TypeError, match="must list names"):
        nsfd.solve(model, (0, 1), gradient=True)
    with pytest.raises(nsfd.ModelError, match="'exact' has no gradient"):
        nsfd.solve(nsfd.Model("k = 1; a -> : k*a"), (0, 1), h=1, scheme="exact", gradient="k")
    with pytest.raises(ValueError, match="Pass gradient="):
        nsfd.solve(model, (0, 1)).gradient("I")
    sol = nsfd.solve(model, (0, 1), gradient="b")
    with pytest.raises(KeyError, match="They are: b"):
        sol.gradient("I")["g"]
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(sol)).gradient("I")["b"], sol.gradient("I")["b"]
    )
