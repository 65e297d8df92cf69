"""Each pair of the language's features, through each thing that can be done with a model.

A case either agrees with an independent check, or is refused with a message that names the feature.
The measure of all is `by_scipy`, which integrates the same epidemic from its own formulas.
"""

import functools
import itertools
import pickle
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import nsfd

pytestmark = pytest.mark.filterwarnings("ignore::nsfd.ModelWarning")

# What a feature adds to the text: lines, and a factor of the force of infection. A # is an index.
FEATURES = {
    "strata": ("for i, j in age: a, b; C[i,j] = [[1, 0.5], [0.25, 2]]", ""),
    "at": ("at 1.25: S# -> R# : v*S#", ""),
    "every": ("every 2 from 0.75: R# -> S# : v*R#", ""),
    "when": ("u# = 1; when S# < 0.7: u# = v", "*u#"),
    "table": ("table m: [0, 1.5, 3], [1, 1.5, 0.8]", "*interp(t, m)"),
    "dates": ("start: 2020-03-01", "*(1 if t < 2020-03-03 else 0.9)"),
    "season": ("", "*(1 + 0.5*cos(pi*t))"),
    "delay": ("", "*(1 + R#(t - 1))"),
    "stay": ("", ""),
    "no values": ("", ""),
}
PAIRS = list(itertools.combinations(FEATURES, 2))
VALUES = {"b": 1.2, "v": 0.3, "g": 0.4}
SPAN, TIMES = (0, 3.5), np.array([0.6, 1.4, 2.4, 3.5])
STAY = 2.2

each_pair = pytest.mark.parametrize("pair", PAIRS, ids=" + ".join)


@functools.cache
def model_of(pair):
    contacts = "sum(j, C[i,j]*I[j])" if "strata" in pair else "I"
    factors = "".join(FEATURES[name][1] for name in pair)
    lines = [
        "parameters: b, v, g" if "no values" in pair else "b = 1.2; v = 0.3; g = 0.4",
        "S#(0) = 0.9; I#(0) = 0.1; R#(0) = 0",
        f"S# -> I# : b*S#*{contacts}{factors}",
        "I# -> R# : g*I#; R# -> S# : 0.1*R#",
        f"I# -> R# : stay({STAY})" if "stay" in pair else "",
        *(FEATURES[name][0] for name in pair),
    ]
    return nsfd.Model("\n".join(lines).replace("#", "[i]" if "strata" in pair else ""))


def given(pair):
    return VALUES if "no values" in pair else {}


def infected(pair):
    return "sum(I)" if "strata" in pair else "I"


def contacts_of(pair):
    return np.array([[1, 0.5], [0.25, 2]] if "strata" in pair else [[1.0]])


def forcing(pair, t):
    factors = {
        "table": np.interp(t, [0, 1.5, 3], [1, 1.5, 0.8]),
        "dates": 1 if t < 2 else 0.9,
        "season": 1 + 0.5 * np.cos(np.pi * t),
    }
    return np.prod([factors.get(name, 1) for name in pair])


@functools.cache
def by_scipy(pair):
    """All the infected at TIMES, by the method of steps."""
    (b, v, g), contacts = VALUES.values(), contacts_of(pair)
    n, pieces = len(contacts), []

    def incidence(t, x, u):
        earlier = recall(t - 1)[0][2] if "delay" in pair and t > 1 else 0
        return b * x[0] * (contacts @ x[1]) * forcing(pair, t) * u * (1 + earlier)

    def recall(t):
        _, path, u = next(piece for piece in reversed(pieces) if piece[0] <= t)
        return path(t).reshape(3, n), u

    def slope(t, x):
        x = x.reshape(3, n)
        new, out = incidence(t, x, u), g * x[1]
        if "stay" in pair and t > STAY:
            out = out + incidence(t - STAY, *recall(t - STAY)) * np.exp(-g * STAY)
        return np.ravel([0.1 * x[2] - new, new - out, out - 0.1 * x[2]])

    def threshold(t, x):
        return np.min(x[:n], where=u == 1, initial=1) - 0.7 if "when" in pair else 1

    threshold.terminal = True
    t, x, u = 0, np.repeat([[0.9], [0.1], [0.0]], n, axis=1), np.ones(n)
    for stop in (0.75, 1.25, 2, STAY, 2.75, 3.5):
        while t < stop:
            options = {"events": threshold, "dense_output": True, "rtol": 1e-9, "atol": 1e-11}
            run = solve_ivp(slope, (t, stop), x.ravel(), **options)
            pieces.append((t, run.sol, u))
            t, x = run.t[-1], run.y[:, -1].reshape(3, n).copy()
            u = np.where(x[0] < 0.7 + 1e-9, v, u) if run.status else u
        if "at" in pair and t == 1.25:
            x += np.outer([-1, 0, 1], v * x[0])
            u = np.where(x[0] < 0.7, v, u) if "when" in pair else u
        if "every" in pair and t in (0.75, 2.75):
            x += np.outer([1, 0, -1], v * x[2])
        if "stay" in pair and t == STAY:
            x += np.outer([0, -1, 1], np.full(n, 0.1 * np.exp(-g * STAY)))
    return np.array([recall(t)[0][1].sum() for t in TIMES])


def run(pair, model=None, params=(), **options):
    options = options if "h" in options else {"rtol": 1e-9, **options}
    params = {**given(pair), **dict(params)}
    return nsfd.solve(model or model_of(pair), SPAN, t_eval=TIMES, params=params, **options)


def is_refused(pair, words, call):
    """Whether the pair has one of the features in `words`. The call must then name such a one."""
    names = [words[name] for name in pair if name in words]
    if names:
        with pytest.raises(nsfd.ModelError, match="|".join(names)):
            call()
    return bool(names)


PAST = {"delay": "delay", "stay": "stay"}


@each_pair
def test_runs(pair):
    np.testing.assert_allclose(run(pair)[infected(pair)], by_scipy(pair), 1e-6)
    fixed = run(pair, h=0.002, scheme="mprk22")
    np.testing.assert_allclose(fixed[infected(pair)], by_scipy(pair), 2e-4)


@each_pair
def test_text_and_pickles(pair):
    model = model_of(pair)
    for copy in (nsfd.Model(model.to_text()), pickle.loads(pickle.dumps(model))):
        assert copy == model
        np.testing.assert_array_equal(run(pair, copy, h=0.1).x, run(pair, h=0.1).x)


@each_pair
def test_gradients(pair):
    if is_refused(pair, PAST, lambda: run(pair, gradient=["b"])):
        return
    for options in ({}, {"h": 0.1}):
        slopes = run(pair, gradient=list(VALUES), **options).gradient(infected(pair))
        for name, value in VALUES.items():
            sol = run(pair, params={name: [value - 1e-4, value + 1e-4]}, **options)
            low, high = sol[infected(pair)]
            np.testing.assert_allclose(slopes[name], (high - low) / 2e-4, 1e-4, 1e-5)


@pytest.mark.slow
@each_pair
def test_fits(pair):
    data = {"time": TIMES, "seen": by_scipy(pair)}
    fit = nsfd.fit(
        model_of(pair),
        data,
        {"seen": f"normal({infected(pair)}, 0.01)"},
        {"b": (0.5, 2)},
        params={**given(pair), "b": 1.1},
        starts=1,
    )
    assert fit.params["b"] == pytest.approx(VALUES["b"], 1e-4)


@each_pair
def test_sweeps_with_an_executor_and_a_checkpoint(pair, tmp_path):
    output, params = f"final({infected(pair)})", {**given(pair), "b": [0.7, 1.2, 1.5]}
    options = {"params": params, "rtol": 1e-9, "chunk_size": 2, "checkpoint": tmp_path / "sweep"}
    with ThreadPoolExecutor(1) as pool:
        first = nsfd.sweep(model_of(pair), SPAN, output, executor=pool, **options)
    again = nsfd.sweep(nsfd.Model(model_of(pair).to_text()), SPAN, output, **options)
    assert first[output][1] == pytest.approx(by_scipy(pair)[-1], 1e-6)
    assert again.stats["resumed"] == 2
    np.testing.assert_array_equal(again[output], first[output])


@pytest.mark.slow
@each_pair
def test_machine_code(pair, monkeypatch):
    pytest.importorskip("llvmlite")
    gradient = () if PAST.keys() & pair else ["b"]
    for options in ({}, {"h": 0.1, "gradient": gradient}):
        sols = []
        for backend in ("interpreter", "machine"):
            monkeypatch.setenv("NSFD_BACKEND", backend)
            sols.append(run(pair, nsfd.Model(model_of(pair).to_text()), **options))
            assert sols[-1].stats["backend"] == backend
        np.testing.assert_array_equal(sols[0].x, sols[1].x)
        if options.get("gradient"):
            np.testing.assert_array_equal(*(sol.gradient("I")["b"] for sol in sols))


@pytest.mark.slow
@each_pair
def test_sbml(pair):
    from sbml_models import load, simulate

    model = model_of(pair).replace(given(pair))
    if is_refused(pair, {"stay": "stay"}, model.to_sbml):
        return
    text, names = model.to_sbml(), ["I_a", "I_b"] if "strata" in pair else ["I"]
    np.testing.assert_allclose(run(pair, load(text))["+".join(names)], by_scipy(pair), 1e-6)
    if "delay" not in pair:  # libRoadRunner has none
        found = np.sum(simulate(text, np.r_[0, TIMES], names), axis=0)
        np.testing.assert_allclose(found[1:], by_scipy(pair), 1e-5)


@each_pair
def test_latex(pair):
    model = model_of(pair)
    words = {"at": "event", "every": "event", "when": "event", "stay": "stay"}
    values = {"b": 1.2, "g": 0.4, **({"C": contacts_of(pair)} if "strata" in pair else {})}
    tables = {"m": ([0, 1.5, 3], [1, 1.5, 0.8])} if "table" in pair else None

    def read_back():
        return nsfd.from_latex(model.to_latex(), values, {"S": 0.9, "I": 0.1}, tables=tables)

    if not is_refused(pair, words, read_back):
        np.testing.assert_allclose(run((), read_back())[infected(pair)], by_scipy(pair), 1e-6)


def threshold_of(pair, mean_forcing):
    b, _, g = VALUES.values()
    time_infected = (1 - np.exp(-g * STAY) * ("stay" in pair)) / g
    return b * mean_forcing * time_infected * np.linalg.eigvals(contacts_of(pair)).max()


@pytest.mark.slow
@each_pair
def test_r0_and_its_formula(pair):
    model = model_of(pair)
    if is_refused(pair, {"delay": "delay"}, lambda: nsfd.r0(model, given(pair))):
        assert is_refused(pair, {"delay": "delay"}, lambda: nsfd.formulas(model))
        return
    expected = threshold_of(pair, forcing(pair, 0))
    assert nsfd.r0(model, given(pair)) == pytest.approx(expected)
    swept = nsfd.sweep(model, SPAN, "R0", params={**given(pair), "b": [1.2, 2.4]})
    np.testing.assert_allclose(swept["R0"], [expected, 2 * expected])
    formula = nsfd.formulas(model).r0
    values = model.replace(given(pair)).params
    assert float(formula.subs({x: values[x.name] for x in formula.free_symbols})) == pytest.approx(
        expected
    )


@each_pair
def test_periodic_r0(pair):
    def call():
        return nsfd.r0(model_of(pair), given(pair), period=2)

    words = {"delay": "delay", "at": "does not repeat", "table": "period", "dates": "period"}
    # With constant rates R0 is the usual one, for which a stay is no obstacle.
    if {"every", "season", "table", "dates", "delay"} & {*pair}:
        words["stay"] = "stay"
    if not is_refused(pair, words, call):
        assert call() == pytest.approx(threshold_of(pair, 1))


@pytest.mark.slow
@each_pair
def test_reports(pair):
    report = nsfd.report(model_of(pair), given(pair))
    assert report.to_latex().rstrip().endswith(r"\end{document}")
    if "delay" in pair:
        assert re.search(r"Left out\.[^.]*delay", str(report))
    else:
        assert f"{threshold_of(pair, forcing(pair, 0)):.6g}" in str(report)
