"""The implicit scheme against Numba, hand-written C and odeint. Run it on an idle machine."""

import ctypes
import os
import platform
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numba
import numba_peers
import numpy as np
from scipy.integrate import odeint
from timing import best_times, print_machine, print_table

import nsfd

MEMBERS, STEPS, H = 65_536, 1_500, 0.1
CASES = {
    "SEIR": (nsfd.models.seir(3), "beta", numba_peers.seir),
    "MSEIR": (nsfd.models.mseir(), "beta", numba_peers.mseir),
    "malaria": (nsfd.models.malaria(3), "beta_hv", numba_peers.malaria),
}


def vectors(model):
    return np.array(list(model.params.values())), np.array(list(model.initial.values()))


def final_state(model, name, swept, steps, workers=1):
    end = steps * H
    return nsfd.solve(model, (0, end), h=H, params={name: swept}, t_eval=[end], workers=workers).x[
        ..., 0, :
    ]


def with_numba(loop, model, swept, steps, workers=1):
    numba.set_num_threads(workers)
    p, start = vectors(model)
    return loop(p, swept, start, H, steps)


def compile_kernel():
    flags = ["-O3", "-march=native", "-shared", "-fPIC"]
    flags += ["-mprefer-vector-width=512"] * (platform.machine() == "x86_64")
    with tempfile.TemporaryDirectory() as folder:
        source = Path(__file__).with_name("seir_kernel.c")
        subprocess.run(["cc", *flags, source, "-o", f"{folder}/kernel.so"], check=True)
        kernel = ctypes.CDLL(f"{folder}/kernel.so").seir
    array, count = np.ctypeslib.ndpointer(float), ctypes.c_long
    kernel.argtypes = [array, array, count, array, ctypes.c_double, count, array]

    def run(model, swept):
        p, start = vectors(model)
        out = np.empty((len(swept), 4))
        kernel(p, swept, len(swept), start, H, STEPS, out)
        return out

    return run


def batches():
    rows = []
    for title, (model, name, loop) in CASES.items():
        swept = model.params[name] * np.linspace(0.8, 1.2, MEMBERS)
        rivals = {}
        for workers in (1, 2):
            rivals["nsfd", workers] = partial(final_state, model, name, swept, STEPS, workers)
            rivals["numba", workers] = partial(with_numba, loop, model, swept, STEPS, workers)
        if title == "SEIR":
            rivals["c"] = partial(compile_kernel(), model, swept)
        expected = rivals["nsfd", 1]()
        for rival in rivals.values():
            np.testing.assert_allclose(rival(), expected, rtol=1e-9)
        ns = {key: 1e9 * time / MEMBERS / STEPS for key, time in best_times(rivals, 5).items()}
        ours = ns["nsfd", 1]
        gains = [ns["numba", workers] / ns["nsfd", workers] for workers in (1, 2)]
        rows.append(
            [title, ours, *gains, ours / ns["c"] if "c" in ns else "", ours / ns["nsfd", 2]]
        )
    header = [
        "model",
        "ns per member and step",
        "Numba / nsfd, 1 thread",
        "2 threads",
        "nsfd / C",
        "1 thread / 2",
    ]
    print_table(f"{MEMBERS:,} members, {STEPS:,} steps", header, rows)


def long_runs(steps=2_000_000):
    rows = []
    for title, (model, name, loop) in CASES.items():
        value = 1.5 * model.params[name]  # endemic, so that the peer meets no subnormal numbers
        rivals = {
            "nsfd": partial(final_state, model, name, value, steps),
            "numba": partial(with_numba, loop, model, np.array([value]), steps),
        }
        times = best_times(rivals)
        rows.append([title, 1e9 * times["nsfd"] / steps, times["nsfd"] / times["numba"]])
    print_table(f"One run of {steps:,} steps", ["model", "ns per step", "nsfd / Numba"], rows)


def short_calls():
    model, times = nsfd.models.seir(3), np.array([0.0, 1.0])
    rivals = {
        "nsfd": lambda: nsfd.solve(model, (0, 1), h=0.1, params={"beta": 0.7}),
        "odeint": lambda: odeint(lambda x, t, k: -k * x, [1.0], times, args=(0.01,)),
    }
    best = best_times(rivals, rounds=9, calls=2000)
    row = [1e6 * best["nsfd"], 1e6 * best["odeint"], best["nsfd"] / best["odeint"]]
    print_table("A short call", ["nsfd, µs", "odeint on x' = -0.01 x, µs", "nsfd / odeint"], [row])


def import_time():
    script = (
        "import time; a = time.perf_counter(); import numpy; b = time.perf_counter(); import nsfd;"
        "print(b - a, time.perf_counter() - b)"
    )
    with tempfile.TemporaryDirectory() as cache:  # both with their bytecode, as when installed
        environment = os.environ | {"PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
        command = [sys.executable, "-c", script]
        runs = [subprocess.check_output(command, env=environment).split() for _ in range(15)]
    theirs, ours = 1e3 * np.array(runs, dtype=float).min(axis=0)
    print_table(
        "Import", ["NumPy, ms", "nsfd after it, ms", "ratio"], [[theirs, ours, ours / theirs]]
    )


def ring_of_towns(compartments):
    """SEIR in each town, with infection from, and travel to, the next."""
    towns = compartments // 4
    lines = ["beta = 0.5; sigma = 0.2; gamma = 0.1; travel = 0.01; I0(0) = 0.01"]
    for k in range(towns):
        after = (k + 1) % towns
        lines += [
            f"S{k}(0) = 1",
            f"S{k} -> E{k} : beta*S{k}*(I{k} + 0.1*I{after})",
            f"E{k} -> I{k} : sigma*E{k}",
            f"I{k} -> R{k} : gamma*I{k}",
            f"S{k} -> S{after} : travel*S{k}",
        ]
    return "\n".join(lines)


def large_models(members=256, steps=500):
    def build(text):
        model = nsfd.Model(text)
        nsfd.solve(model, (0, 1), h=1)
        return model

    rivals = {}
    for size in (100, 1000):
        text = ring_of_towns(size)
        run = partial(final_state, build(text), "beta")
        rivals["build, ms", size] = partial(build, text)
        rivals["step of one run, µs", size] = partial(run, 0.5, 20 * steps)
        rivals["step of a batch member, µs", size] = partial(
            run, np.linspace(0.4, 0.6, members), steps
        )
    best = best_times(rivals)
    scales = {
        "build, ms": 1e3,
        "step of one run, µs": 1e6 / (20 * steps),
        "step of a batch member, µs": 1e6 / members / steps,
    }
    rows = [
        [
            what,
            scale * best[what, 100],
            scale * best[what, 1000],
            best[what, 1000] / best[what, 100],
        ]
        for what, scale in scales.items()
    ]
    print_table("Sparse models", ["cost", "100 compartments", "1,000", "ratio"], rows)


if __name__ == "__main__":
    print_machine()
    for part in (batches, long_runs, short_calls, import_time, large_models):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
