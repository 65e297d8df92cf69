"""The limits that the docs state. Past one, the refusal names it. Just under one, a call ends
within caps on memory and processor time, which are there to stop a hang and not to measure speed.
"""

import subprocess
import sys

import numpy as np
import pytest

import nsfd

SIR = "b = 0.3; S(0) = 0.99; I(0) = 0.01; S -> I : b*S*I; I -> R : 0.1*I\n"
BIRTHS = "L = 1; m = 0.1; -> S : L; S -> : m*S\n"


def run(text, end=10, **options):
    return nsfd.solve(nsfd.Model(text), (0, end), t_eval=[end], **options)


def triggers(count):
    return run(SIR + "\n".join(f"when I > {k / 1e4}: b = 0.999*b" for k in range(count)))


def doses(count):
    return run(f"{SIR}every 1: -> R : 1", count, h=1000)


def table(rows):
    tables = {"m": (np.linspace(0, 10, rows), np.arange(rows) % 2)}
    return nsfd.solve(nsfd.Model(f"{SIR}-> S : interp(t, m)", tables=tables), (0, 10))


def derivatives(compartments):
    text = f"for i in a: 1..{compartments}\nfor j in b: 1..100\nk[j] = 1; x[i] -> : sum(k)*x[i]"
    return run(text, gradient=["k"])


def fit(values=1, starts=1):
    model = nsfd.Model(f"for i in a: 1..{values}\nk[i] = 1; x[i](0) = 1; x[i] -> : k[i]*x[i]")
    data = {"time": [1], "seen": np.full((1, values), 0.5)}
    return nsfd.fit(model, data, {"seen": "normal(x, 0.1)"}, {"k": (0.1, 2)}, starts=starts)


def diagram(boxes, arrows):
    ends = [(k % boxes, (k + 1 + k // boxes) % boxes) for k in range(arrows)]
    return nsfd.Model("\n".join(f"X{i} -> X{j} : X{i}" for i, j in ends)).plot()


def periodic_r0(strata, stages=0):
    lines = [f"for i in a: 1..{strata}", "S[i](0) = 1; I[i] -> : I[i]; infected: I"]
    lines += ["S[i] -> I[i] : (2 + cos(2*pi*t))*S[i]*sum(I)"]
    lines += [f"I[i] -> R{k}[i] : I[i]; R{k}[i] -> S[i] : R{k}[i]" for k in range(stages)]
    return nsfd.r0(nsfd.Model("\n".join(lines)), period=1)


def fractions(levels):
    return nsfd.from_latex(r"\dot S = " + r"\frac{1}{1 + " * levels + "S" + "}" * levels)


def stages(count):
    lines = [f"g{k} = 0.5; I{k} -> I{k + 1} : g{k}*I{k}; I{k} -> : m*I{k}" for k in range(count)]
    return nsfd.Model(BIRTHS + "S -> I0 : S*(I0 + I1)\n" + "\n".join(lines))


def loops(count):
    """The uninfected all exchange."""
    pairs = [(i, j) for i in range(count) for j in range(count) if i != j]
    lines = [f"a{i}{j} = 0.{i}{j}; S{i} -> S{j} : a{i}{j}*S{i}" for i, j in pairs]
    lines += [f"S{i} -> : m*S{i}; S{i} -> I : S{i}*I" for i in range(count)]
    return nsfd.Model("L = 1; m = 0.1; -> S0 : L; I -> : I\n" + "\n".join(lines))


def ladder(rungs):
    """The paths double with each rung."""
    lines = [
        f"p{x}{y}{k} = 0.5; {x}{k} -> {y}{k + 1} : p{x}{y}{k}*{x}{k}; {x}{k} -> : m*{x}{k}"
        for k in range(rungs)
        for x in "AB"
        for y in "AB"
    ]
    return nsfd.Model(BIRTHS + f"S -> A0 : S*(A0 + A{rungs - 1})\n" + "\n".join(lines))


def nested(levels, formula, first):
    lines = [f"k{k} = 0.5; d{k + 1} = {formula.format(k=k)}" for k in range(levels)]
    text = f"{BIRTHS}d0 = {first}; S -> I : d{levels}*S*I; I -> : m*I\n"
    return nsfd.Model(text + "\n".join(lines))


def ages(count):
    text = f"""for i, j in age: 1..{count}\nm = 0.1; g[i] = 0.2; -> S[i] : 1
        S[i] -> E[i] : S[i]*sum(j, C[i,j]*I[j]); E[i] -> I[i] : E[i]; I[i] -> R[i] : g[i]*I[i]
        """ + "; ".join(f"{x}[i] -> : m*{x}[i]" for x in "SEIR")
    return nsfd.Model(text, {"C": np.random.default_rng(0).uniform(0, 1e-3, (count, count))})


PAST = {
    "settings": (lambda: triggers(1001), "limit is 1,000"),
    "repeats": (lambda: doses(5_000_001), "5,000,002 times .* limit is 5,000,000"),
    "rows": (lambda: table(200_001), "limit is 200,000"),
    "derivatives": (lambda: derivatives(1001), "limit of 100,000"),
    "estimates": (lambda: fit(values=201), "to 200"),
    "starts": (lambda: fit(starts=10_001), "to 10,000"),
    "boxes": (lambda: diagram(61, 61), "up to 60"),
    "arrows": (lambda: diagram(60, 501), "up to 500"),
    "periodic infected": (lambda: periodic_r0(201), "up to 200 infected"),
    "periodic strata": (lambda: periodic_r0(101, 3), "500 in all"),
    "LaTeX": (lambda: nsfd.from_latex("x" * 1_000_001), "1,000,000 characters"),
    "braces": (lambda: fractions(51), "limit is 50"),
    "formulas": (lambda: nsfd.formulas(stages(60)), "up to 60"),
    "loops": (lambda: nsfd.formulas(loops(5)), "too involved"),
    "levels": (lambda: nsfd.formulas(nested(21, "1/(k{k} + d{k})", "m")), "over 40 deep"),
}

WITHIN = {
    "settings": lambda: triggers(1000),
    "repeats": lambda: doses(4_999_990),
    "rows": lambda: table(200_000),
    "starts": lambda: fit(starts=10_000),
    "boxes": lambda: diagram(60, 60),
    "periodic strata": lambda: periodic_r0(100, 3),
    "braces": lambda: fractions(49),
    "formulas of a chain": lambda: str(nsfd.formulas(stages(59))),
    "report on ages": lambda: nsfd.report(ages(15)),
    "report on loops": lambda: nsfd.report(loops(8)),
    "formulas of a ladder": lambda: str(nsfd.formulas(ladder(28))),
    "nested definitions": lambda: str(nsfd.formulas(nested(9, "d{k}/(1 + d{k})", "1/(1 + I)"))),
}


@pytest.mark.parametrize("name", PAST)
def test_past_a_limit(name):
    call, words = PAST[name]
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the caps are those of Linux")
@pytest.mark.parametrize("name", WITHIN)
def test_within_a_limit(name):
    code = f"""if True:
        import os, resource, runpy
        os.environ["OPENBLAS_NUM_THREADS"] = "1"  # each thread maps its own buffer
        resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
        resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
        runpy.run_path({__file__!r})["WITHIN"][{name!r}]()
    """
    child = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert child.returncode == 0, child.stderr
