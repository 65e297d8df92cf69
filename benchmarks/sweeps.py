"""Sweeps against the fastest peers, all on one core. It rewrites its part of
docs/performance.md."""

import os
import re
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from fixed_step import MEMBERS, STEPS, H, compile_kernel, vectors
from matplotlib.figure import Figure
from sweep_peers import PROBLEMS, SOLVERS, with_odeint
from timing import best_times, table

import nsfd

DOCS = Path(__file__).parents[1] / "docs"
SAMPLE = 512  # the members on which the error is measured
TIMED_ON = {"odeint loop": 512, "numbalsoda, LSODA": 8192}  # plain loops, which are the slowest
TARGETS = (1e-3, 1e-6)
TOLERANCES = 10.0 ** -np.arange(1.5, 10.1, 0.25)
ATOL_OVER_RTOL = (1, 1e-2, 1e-4)


def fresh_process(script):
    """What a script prints, and the seconds that it takes."""
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    start = time.perf_counter()
    printed = subprocess.check_output(
        [sys.executable, "-c", script], cwd=Path(__file__).parent, env=environment
    )
    return printed, time.perf_counter() - start


def cheapest_setting(run, sample, exact, target):
    """Of the loosest rtol that meets the target at each atol, the fastest."""
    candidates = {}
    for ratio in ATOL_OVER_RTOL:
        for rtol in TOLERANCES.tolist():
            error = np.abs(run(*sample, rtol, ratio * rtol) - exact) / exact.max(axis=0)
            if error.max() <= target:
                candidates[rtol, ratio * rtol] = partial(run, *sample, rtol, ratio * rtol)
                break
    times = best_times(candidates, 1)
    if min(times.values()) < 0.1:  # a short timing is a noisy one
        times = best_times(candidates, 20)
    return min(times, key=times.get)


def adaptive(problem, names):
    """For each target and solver, the seconds per member."""
    members = problem.members(MEMBERS)
    sample = members[:, :SAMPLE]
    exact = with_odeint(problem)(*sample, 1e-13, 1e-15)
    runs = {name: SOLVERS[name](problem) for name in names}
    seconds = {}
    for target in TARGETS:
        rivals = {
            name: partial(
                run,
                *members[:, : TIMED_ON.get(name)],
                *cheapest_setting(run, sample, exact, target),
            )
            for name, run in runs.items()
        }
        seconds[target] = {
            name: best / len(rivals[name].args[0]) for name, best in best_times(rivals, 5).items()
        }
    return seconds


def cold_starts():
    """For each solver that is installed, the seconds to its first result, and those spent
    compiling."""
    script = """import time, sweep_peers as s; p = s.PROBLEMS["SEIR"]; m = p.members(512); {}
a = time.perf_counter(); run = s.SOLVERS["{}"](p); run(*m, 1e-6, 1e-8); b = time.perf_counter()
{}"""
    again = "run(*m, 1e-6, 1e-8); print(b - a - (time.perf_counter() - b))"
    rows = {}
    for name in SOLVERS:
        module = {"odeint": "scipy.integrate"}.get(word := re.split("[ ,]", name)[0], word)
        # heyoka keeps compiled code on disk, which a new model would not find.
        prelude = f"import {module}" + "; heyoka.llvm_state.set_diskcache_enabled(False)" * (
            word == "heyoka"
        )
        try:
            whole = min(fresh_process(script.format(prelude, name, ""))[1] for _ in range(2))
        except subprocess.CalledProcessError:
            continue
        rows[name] = whole, max(0.0, float(fresh_process(script.format(prelude, name, again))[0]))
    return rows


def with_jax(model, lanes=4096):
    import jax

    jax.config.update("jax_enable_x64", True)
    mu, gamma, sigma, _, alpha = vectors(model)[0].tolist()
    mu, gamma, sigma = H * mu, H * gamma, H * sigma

    def one(beta):
        def step(x, _):
            s, e, i, r = x
            force = H * beta * i / (1 + alpha * i * i)
            s = (s + mu) / (1 + mu + force)
            e = (e + force * s) * (1 / (1 + sigma + mu))
            i = (i + sigma * e) * (1 / (1 + gamma + mu))
            return (s, e, i, (r + gamma * i) * (1 / (1 + mu))), None

        return jax.numpy.stack(jax.lax.scan(step, (*vectors(model)[1],), length=STEPS)[0])

    many = jax.jit(jax.vmap(one))
    return lambda swept: np.concatenate(
        [many(swept[k : k + lanes]) for k in range(0, len(swept), lanes)]
    )


def fixed():
    model = nsfd.models.seir(3)
    swept = model.params["beta"] * np.linspace(0.8, 1.2, MEMBERS)
    finals = [f"final({name})" for name in model.compartments]

    def ours(outputs):
        result = nsfd.sweep(
            model, (0, STEPS * H), outputs, h=H, params={"beta": swept}, progress=False
        )
        return np.transpose([result[name] for name in finals])

    rivals = {
        "nsfd": partial(ours, finals),
        "nsfd, with max(I) and integral(I) too": partial(ours, [*finals, "max(I)", "integral(I)"]),
        "hand-written C": partial(compile_kernel(), model, swept),
        "JAX, vmap and scan": partial(with_jax(model), swept),
    }
    for rival in rivals.values():
        np.testing.assert_allclose(rival(), ours(finals), rtol=1e-9)
    best = best_times(rivals, 7)
    rows = [
        [name, 1e9 * each / MEMBERS / STEPS, each / best["nsfd"]] for name, each in best.items()
    ]
    return table(["fixed step, SEIR", "ns per member and step", "over nsfd"], rows)


def scaling():
    script = """import time, numpy as np, nsfd
params = nsfd.grid(beta=np.linspace(0.2, 1, {}), gamma=np.linspace(0.1, 0.2, 1000))
start = time.perf_counter()
nsfd.sweep(nsfd.models.sir(), (0, 100), ["max(I)", "final(R)"], h=0.5, params=params)
print(time.perf_counter() - start)
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])"""
    runs = np.array(
        [[fresh_process(script.format(n))[0].split() for n in (1000, 10_000)] for _ in range(3)],
        float,
    )
    rows = [
        [
            f"{millions} million",
            seconds,
            seconds / runs[:, 0, 0].min(),
            17.0 * millions,
            kilobytes / 1e3,
        ]
        for millions, (seconds, kilobytes) in zip((1, 10), runs.min(axis=0).tolist(), strict=True)
    ]
    return table(
        ["members", "seconds", "over the first", "results, MB", "whole process at its peak, MB"],
        rows,
    )


def draw(seconds):
    figure = Figure(figsize=(8, 2.8), layout="constrained")
    for ax, (title, by_target) in zip(
        figure.subplots(1, 2, sharey=True), seconds.items(), strict=True
    ):
        for (target, times), shift, colour in zip(
            by_target.items(), (-0.2, 0.2), ("#56B4E9", "#0072B2"), strict=True
        ):
            places, values = np.arange(len(times)) + shift, 1e6 * np.array([*times.values()])
            ax.barh(
                places, values, 0.4, color=colour, label=f"error {target:.0e}".replace("-0", "-")
            )
        ax.set(title=title, xscale="log", xlabel="µs per member", xlim=(0.3, None))
        ax.set_yticks(range(len(times)), times)
    ax.invert_yaxis()
    ax.legend(frameon=False, loc="lower right")
    figure.savefig(DOCS / "sweep_speed.png", dpi=110)


def main():
    cold = cold_starts()
    seconds = {title: adaptive(problem, cold) for title, problem in PROBLEMS.items()}
    cases = {
        f"{title}, {target:.0e}".replace("-0", "-"): times
        for title, each in seconds.items()
        for target, times in each.items()
    }
    rows = [
        ["nsfd, µs per member", *(1e6 * times["nsfd"] for times in cases.values()), *cold["nsfd"]],
        *(
            [
                f"{name} / nsfd",
                *(times[name] / times["nsfd"] for times in cases.values()),
                *cold[name],
            ]
            for name in cold
            if name != "nsfd"
        ),
    ]
    parts = [table(["adaptive", *cases, "cold start, s", "of which compiling, s"], rows)]
    if missing := [name for name in SOLVERS if name not in cold]:
        parts.append(f"Not installed, so not measured: {'; '.join(missing)}.")
    parts += ["![Time per member of each solver](sweep_speed.png)", fixed(), scaling()]
    draw(seconds)
    print(text := "\n\n".join(parts))
    page = DOCS / "performance.md"
    before, rest = page.read_text().split("<!-- sweeps -->")
    page.write_text(f"{before}<!-- sweeps -->\n{text}\n{rest[rest.index('<!-- /sweeps -->') :]}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})  # JAX has no option for one thread
    main()
