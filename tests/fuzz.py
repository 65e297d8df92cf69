"""Random model text and random programs. `python tests/fuzz.py SECONDS` runs them for that long,
which is worth most under the sanitizers; the suite runs a few seeds."""

import contextlib
import itertools
import random
import re
import signal
import sys
import time
import warnings

import numpy as np

import nsfd
from nsfd import _core
from nsfd._compile.layouts import AdaptivePlan, FixedPlan, Mesh
from nsfd._compile.methods import _NAMES
from nsfd._compile.schemes import Caputo, Theta, Weighted

TEXTS = [
    nsfd.models.seir().to_text(),
    nsfd.models.spiral().to_text(),
    "k = 1; a = 2; x(0) = k; x -> y : k*x*(t < a); at a: k = k(0)/2; after 1 if a > 1: x = y + k",
    "time: s; t = 2; `if`(0) = 1; `if` -> y : interp(s, [0, t], [1, 3])*`if`; at 1: y -> : y/2",
    "b = 2; S(0) = 1; I(0) = 0.1; S' = 1 - b*S*I - S; I' = b*S*I*(1 - I) - min(I, 1); infected: I",
    "k = 1; x(0) = 1; x -> y : k*x; when x < 0.5: k = 0; when y > x: y -> x : y/4; "
    "every 1 from 0.5 to 2: k = k + 1; at 1, 2: -> x : 1",
    "d = 1; x(0) = 1; x(t < 0) = 2; -> x : y(t - d) + x(t - 0.4); x -> y : stay(d); y -> : y",
    "start: 2020-03-01; table m: [0, 2], [1, 3]; x(0) = 1; x -> y : steps(t, m)*x; "
    "at 2020-03-02: x = 1",
]
WORDS = re.findall(r"\w+\(?|->|\S", " ".join(TEXTS[2:]) + " ; 0 1e308 ^ floor( log( abs(")
SCHEMES = [None, None, None, None, *_NAMES, Weighted(0.5, 0.2), Theta(0.7), Caputo(0.5)]
ARITIES = {
    1: "abs sqrt exp expm1 log log1p sin cos tanh atan floor factorial",
    2: "add add add sub sub mul mul mul div safe_div nonzero min max lowest "
    "< <= == != pow approx_pow",
    3: "select scaled_max_norm extent",
}
NUMBERS = [0.0, 1.0, 2.0, 0.5, 0.3, 0.7, -1.0, 1e-300, 1e300, np.inf, np.nan]


class TooLongError(Exception):
    pass


def mutated_text(rng):
    parts = re.findall(r"\w+|.|\n", re.sub("#.*", "", rng.choice(TEXTS)))
    for _ in range(rng.choice([1, 1, 2, 3])):
        k, word = rng.randrange(len(parts)), rng.choice(WORDS)
        if rng.random() < 0.6:  # like for like, which usually still parses
            alike = [k for k, part in enumerate(parts) if part.isalnum() == word.isalnum()]
            parts[rng.choice(alike)] = word
        else:
            start = rng.randrange(len(parts))
            parts[k : k + rng.randrange(3)] = parts[start : start + rng.randrange(8)]
    return "".join(parts)


def try_text(seed):
    """Gives whether the text was a model."""
    rng = random.Random(seed)
    try:
        model = nsfd.Model(mutated_text(rng))
    except nsfd.ModelError:
        return False
    assert nsfd.Model(model.to_text()) == model
    scheme, name = rng.choice(SCHEMES), model.compartments[0]
    options = {"scheme": scheme, "h": scheme and 0.7, "on_error": "mask"}
    options["initial"] = {name: np.linspace(0, 2, rng.choice([1, 3, 40]))}
    with contextlib.suppress(nsfd.ModelError):
        assert model._repr_markdown_() and model.to_latex(scheme) and model.to_sbml()
        sol = nsfd.solve(model, (0, 3), **options)
        assert scheme or model._bound.structure.signed or not (sol.x < 0).any()
        name = f"`{name}`" if name.islower() and name.isascii() and name.isalpha() else name
        res = nsfd.sweep(model, (0, 3), [f"final({name})", f"argmin({name})"], **options)
        np.testing.assert_allclose(res[f"final({name})"], sol.x[:, -1, 0], rtol=1e-9, atol=1e-300)
        names = [*model.params, f"{model.compartments[0]}(0)"]
        nsfd.solve(model, (0, 3), t_eval=[1.1, 3], gradient=names, **options).gradient(name)
    return True


def random_system(rng):
    parameters, size = rng.randrange(3), rng.randrange(1, 5)
    graph = _core.Graph(parameters, size)
    nodes = [*map(graph.input, range(parameters + size + 1)), graph.constant(rng.choice(NUMBERS))]
    for _ in range(rng.randrange(25)):
        arity = rng.choice([1, 2, 2, 2, 2, 2, 3])
        nodes.append(graph.apply(rng.choice(ARITIES[arity].split()), *rng.choices(nodes, k=arity)))
        if rng.random() < 0.1:
            table = graph.table(sorted(rng.choices(NUMBERS, k=rng.randrange(1, 4))))
            nodes.append(graph.apply(rng.choice(["searchsorted", "gather"]), nodes[-1], table))
    flows, pulses = [], rng.randrange(3)
    for k in range(rng.randrange(6) + pulses, 0, -1):
        source, target = rng.sample(range(-1, size), 2)
        rate = rng.choice(nodes) if k <= pulses or (source >= 0 and rng.random() < 0.8) else -1
        flows.append((source, target, rng.choice(nodes), rate, rng.randrange(-1, 2)))
    scheme = rng.choice([*_core.SCHEMES, *["mprk43", "mprk22"] * 3])
    options = {
        "update_order": rng.sample(range(size), size),
        "stages": rng.choice([1, 2]),
        "memory": [(0.25, rng.random())] * rng.randrange(3),
        **{name: rng.choice([0, 1, 0.5]) for name in ("theta", "theta_hat", "fractional_order")},
        **{name: rng.random() < 0.7 for name in ("allows_negative", "explicit_first", "has_jumps")},
    }
    quantities = [
        (rng.choice(nodes), rng.randrange(-1, 1), -1, rng.randrange(16))
        for _ in range(rng.choice([0, 0, 1, 3]))
    ]
    initial = rng.choices(nodes, k=size)
    return (
        parameters,
        size,
        (graph, flows, pulses, initial, rng.random() < 0.3, scheme, options, quantities),
    )


def try_program(seed):
    """Gives whether the core took the system."""
    rng = random.Random(seed)
    parameters, size, system = random_system(rng)
    is_adaptive, members = "mprk" in system[5] and rng.random() < 0.8, rng.choice([1, 5, 70])
    try:
        program = (_core.AdaptiveProgram if is_adaptive else _core.Stepper)(*system)
    except ValueError:
        return False
    columns = [
        np.array(rng.choices(NUMBERS, [9] * 6 + [1] * 5, k=members))
        for _ in range(parameters + size)
    ]
    if is_adaptive:
        plan = AdaptivePlan(0.0, 2.0, 1e-3, [1e-6] * size, np.inf, 0.0, True)
    else:
        last_phi = rng.choice(NUMBERS)
        plan = FixedPlan(Mesh(0.0, 2.0, 0.3, 0.2, 7), rng.choice([2, 1.9]), 0.3, last_phi)
    stops = rng.choice([None, [[[0.5, 0.2, 0.1], [1, 0.1, 0.2], [np.inf, 0, 0]]]])
    run = _core.Run(
        program, columns, (members,), plan, [] if system[-1] else [0, 0.5, 0.7, 2], stops, False
    )
    run.work(lambda *_: run.cancel())  # at its first report, so no run is long
    return True


def fuzz_for(seconds):
    def give_up(*_):
        raise TooLongError

    signal.signal(signal.SIGALRM, give_up)
    end, taken = time.monotonic() + seconds, [0, 0]
    for seed in itertools.takewhile(lambda _: time.monotonic() < end, itertools.count()):
        for k, attempt in enumerate((try_text, try_program)):
            signal.alarm(5)
            try:
                taken[k] += attempt(seed)
            except Exception as error:
                print(f"{attempt.__name__}({seed}): {error!r:.300}", flush=True)
    signal.alarm(0)
    print(f"{seed:,} seeds; {taken[0]:,} texts were models, and {taken[1]:,} programs ran")


if __name__ == "__main__":
    warnings.simplefilter("ignore", nsfd.ModelWarning)
    fuzz_for(float(sys.argv[1]))
