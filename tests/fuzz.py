"""Random model text, LaTeX, formulas and programs. `python tests/fuzz.py SECONDS` runs them for
that long, which is worth most under the sanitizers, and fails if any does. A second argument is the
first seed. The suite runs a few seeds."""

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
    "parameters: k, a, x0; x(0) = x0; x -> y : k*x*y(t - a); at a: k = 2*k; y -> : k*y",
    "parameters: C, k\nfor i, j in age: 1..2\nk[i] = 1; x[i](0) = 1; x[i] -> : x[i]*sum(j, C*x[j])",
]
LATEX = [
    nsfd.models.seir().to_latex(),
    r"""\newcommand{\dd}[1]{\frac{d#1}{dt}} \begin{align} \dd{S} &= \Lambda - \frac{\beta S I}{N}
    - \mu S, \label{a} \\ \dd{I} &= \beta S I/N - (\gamma + \mu) I \quad (\text{sick}) \end{align}
    where $N = S + I$, $\gamma = 1/7$, $\mu = 2 \times 10^{-3}$ and $(S(0), I(0)) = (9, 1)$.""",
    r"""\[ \dot S_i = -S_i \sum_{j=1}^n c_{ij} I_j, \quad I_i' = S_i \sum_j c_{ij} I_j - g_i I_i \]
    for $i = 1, \dots, n$ and $n = 2$.""",
    r"""$$\begin{cases} x'(t) = f(x(t - \tau)) e^{-d \tau} - d x(t) \\ \partial_t y = \sqrt{x} -
    b(t) y^2 \end{cases}$$ with $f(u) = \dfrac{u}{1 + |u|}$, $x(t) = 1$ for $t \le 0$, and
    $b(t) = \begin{cases} 1 & t < 2 \\ \sin^2(\pi t) & \text{otherwise} \end{cases}$""",
    r"""\def\a{\alpha} {}^C D_t^\a s = \bar\mu \left( 1 - s \right) - \beta_{h,v} s \cdot i \\
    {}^C D_t^\a i = \beta_{h,v} s i - \mathrm{rate} \, i r \\ s + i + r = 1, s_0 = 0.9 > 0""",
]
TOKEN = r"\\[a-zA-Z]+|\\.|\w+|.|\n"
LATEX_WORDS = re.findall(TOKEN, " ".join(LATEX) + r" \int \vdots \infty % 1e308 0 \ln \over")
INCIDENCES = ["S*I", "S*I/N", "S*I/(1 + a*I)", "S*(I + a*E)", "S*I*(1 - a)", "S*I*exp(-a*I)"]
RATES = ["{k}*{x}"] * 6 + ["{x}/4", "p*{k}*{x}", "(1 - p)*{k}*{x}", "{k}*{x}/(1 + {x})"]
WORDS = re.findall(r"\w+\(?|->|\S", " ".join(TEXTS[2:]) + " ; 0 1e308 ^ floor( log( abs(")
SCHEMES = [None, None, None, None, *_NAMES, Weighted(0.5, 0.2), Theta(0.7), Caputo(0.5)]
ARITIES = {
    1: "abs sqrt exp expm1 log log1p sin cos tanh atan floor factorial",
    2: "add add add sub sub mul mul mul div safe_div nonzero min max lowest "
    "< <= == != pow approx_pow",
    3: "select scaled_max_norm extent",
}
NUMBERS = [0.0, 1.0, 2.0, 0.5, 0.3, 0.7, -1.0, 1e-300, 1e300, np.inf, np.nan]
PATIENCE = 60  # seconds for one seed, which leaves room for the sanitizers


class TooLongError(Exception):
    pass


def mutated(rng, text, words):
    parts = re.findall(TOKEN, text)
    for _ in range(rng.choice([1, 1, 2, 3])):
        k, word = rng.randrange(len(parts)), rng.choice(words)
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
        model = nsfd.Model(mutated(rng, re.sub("#.*", "", rng.choice(TEXTS)), WORDS))
    except nsfd.ModelError:
        return False
    assert nsfd.Model(model.to_text()) == model
    if model.missing:
        with contextlib.suppress(nsfd.ModelError):
            assert model._repr_markdown_() and model.to_latex()
        try:
            model = model.replace(dict.fromkeys(model.missing, 0.5))
        except nsfd.ModelError:
            return False
        assert not model.missing and nsfd.Model(model.to_text()) == model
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


def try_latex(seed):
    """Gives whether the LaTeX was a model."""
    rng = random.Random(seed)
    try:
        model = nsfd.from_latex(mutated(rng, rng.choice(LATEX), LATEX_WORDS))
    except nsfd.ModelError:
        return False
    assert nsfd.Model(model.to_text()) == model
    with contextlib.suppress(nsfd.ModelError):
        assert model._repr_markdown_() and model.to_latex()
        params = dict.fromkeys(model.missing, 0.5)
        nsfd.solve(model, (0, 1), h=0.5, scheme="euler", params=params, on_error="mask")
    return True


def random_epidemic(rng):
    """Its text, which has no values, and values for it."""
    lines = ["N = S + E + I + R", f"S -> E : b*{rng.choice(INCIDENCES)}", "E -> I : s*E"]
    lines += ["I -> R : g*I", "S(0) = 1"]
    if births := rng.choice([None, "L", "L", "m*N", "L*S*(1 - S)"]):
        lines += [f"-> S : {births}", *(f"{x} -> : m*{x}" for x in "SEIR")]
    for k in "uvw"[: rng.randrange(4)]:
        source, target = rng.sample("SEIRQ", 2)
        lines.append(f"{source} -> {target} : {rng.choice(RATES).format(k=k, x=source)}")
    names = "bsgLmapuvw"
    values = {name: rng.randrange(1, 100) / 101 for name in names}
    return "\n".join([f"parameters: {', '.join(names)}", *lines]), values


def try_formulas(seed):
    """Gives whether R0 had a formula. It must hold near the values that chose it, too."""
    rng = random.Random(seed)
    text, values = random_epidemic(rng)
    model = nsfd.Model(text)
    has_values = rng.random() < 0.7
    try:
        formulas = nsfd.formulas(model, values if has_values else None)
    except nsfd.ModelError:
        return False
    assert str(formulas) and formulas.to_latex()
    if has_values and formulas.r0 is not None:
        near = {name: value * rng.uniform(0.999, 1) for name, value in values.items()}
        np.testing.assert_allclose(float(formulas.r0.subs(near)), nsfd.r0(model, near), 1e-6)
    return formulas.r0 is not None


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


def fuzz_for(seconds, first_seed=0):
    """Each kind has an equal share of the time. Gives the number of failures."""

    def give_up(*_):
        raise TooLongError

    signal.signal(signal.SIGALRM, give_up)
    attempts, failures = (try_text, try_latex, try_formulas, try_program), 0
    for attempt in attempts:
        end, taken = time.monotonic() + seconds / len(attempts), 0
        for seed in itertools.count(first_seed):
            signal.alarm(PATIENCE)
            try:
                taken += attempt(seed)
            except Exception as error:
                failures += 1
                print(f"{attempt.__name__}({seed}): {error!r:.300}", flush=True)
            signal.alarm(0)
            if time.monotonic() > end:
                break
        print(f"{attempt.__name__}: {taken:,} of {seed + 1 - first_seed:,} seeds were taken")
    return failures


if __name__ == "__main__":
    warnings.simplefilter("ignore", nsfd.ModelWarning)
    sys.exit(bool(fuzz_for(float(sys.argv[1]), *map(int, sys.argv[2:]))))
