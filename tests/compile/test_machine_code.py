"""When runs are compiled, that it changes no result, and that they survive without it."""

import gc
import os
import signal
import subprocess
import sys
import textwrap
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from random_models import random_models

import nsfd
from nsfd._compile.methods import _NAMES

pytest.importorskip("llvmlite")

SIRS = """beta = 0.5; S(0) = 0.99; I(0) = 0.01
    S -> I : beta*S*I; I -> R : I/5; R -> S : R/90"""
RICH = f"""{SIRS}; at 3: S -> R : S/2
    S -> I : steps(t, [0, 1], [0, 0.1])*S*sqrt(I)*(S > 0.6) + exp(-I)*S*(1 + cos(t))/99"""
STIFF = f"{SIRS}; I -> J : 1e6*I; J -> I : 2e6*J^2"
AGES = f"""for i, j in age: 1..12; C[i,j] = {np.arange(1, 145).reshape(12, 12).tolist()}
    beta = 0.5; S[i](0) = 9; I[i](0) = 1
    S[i] -> I[i] : beta*S[i]*sum(j, C[i,j]*I[j])/9000; I[i] -> : I[i]"""


@pytest.fixture(autouse=True)
def default_backend(monkeypatch):
    monkeypatch.delenv("NSFD_BACKEND", raising=False)


def on_each_backend(call):
    results = []
    for backend in ("interpreter", "machine"):
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("NSFD_BACKEND", backend)
            results.append(call())
        assert results[-1].stats["backend"] == backend
    return results


def long_run(model, steps=1e8, **options):
    return nsfd.solve(model, (0, steps / 100), h=0.01, t_eval=[1, steps / 100], **options)


def python(script):
    prelude = f"import os, sys, nsfd\nmodel = nsfd.Model({SIRS!r})\n"
    prelude += "run = lambda: nsfd.solve(model, (0, 9), h=1)\n"
    command = [sys.executable, "-c", prelude + textwrap.dedent(script)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


@pytest.mark.parametrize("scheme", [name for name in _NAMES if name != "exact"])
def test_each_scheme_keeps_its_bits(scheme):
    model = nsfd.Model(RICH)
    options = {"h": 0.25, "phi": np.tanh, "params": {"beta": np.linspace(0.3, 0.6, 40)}}
    first, second = on_each_backend(lambda: nsfd.solve(model, (0, 9), scheme=scheme, **options))
    np.testing.assert_array_equal(first.x, second.x)


@pytest.mark.parametrize(
    ("text", "members", "options"),
    [
        (SIRS, 1, {"h": 0.01}),
        (SIRS, 9, {"h": 0.01}),
        (RICH, 1, {}),
        (RICH, 600, {}),
        (STIFF, 9, {}),
        (AGES, 1, {}),
        (AGES, 40, {"h": 0.5}),
    ],
    ids=lambda value: len(value) if isinstance(value, str) else None,
)
def test_summaries_and_failures_keep_their_bits(text, members, options):
    model, beta = nsfd.Model(text), np.linspace(0.3, 0.6, members)
    beta[5::7] = -1
    outputs = ["final(S)", "max(I)", "argmax(I)", "integral(S -> I)"]
    options = options | {"params": {"beta": beta}, "on_error": "mask"}
    first, second = on_each_backend(lambda: nsfd.sweep(model, (0, 50), outputs, **options))
    np.testing.assert_array_equal(first.ok, beta > 0)
    np.testing.assert_array_equal(first.reason, second.reason)
    for output in outputs:
        np.testing.assert_array_equal(first[output], second[output])


@settings(max_examples=15)
@given(random_models(closed=False, largest=4))
def test_random_models_keep_their_bits(random):
    model = random.as_flows()
    first, second = on_each_backend(lambda: nsfd.solve(model, (0, 5), h=0.1))
    np.testing.assert_array_equal(first.x, second.x)


def test_a_long_run_changes_over_unseen(monkeypatch):
    model = nsfd.Model(SIRS)
    assert long_run(model, 1000).stats["backend"] == "interpreter"
    compiled = long_run(model, 3e7)
    assert compiled.stats["backend"] == long_run(model, 1000).stats["backend"] == "machine"
    monkeypatch.setenv("NSFD_BACKEND", "interpreter")
    interpreted = long_run(model, 3e7)
    assert interpreted.stats["backend"] == "interpreter"
    np.testing.assert_array_equal(compiled.x, interpreted.x)


def test_the_work_of_short_calls_adds_up():
    model = nsfd.Model(SIRS)
    first = last = nsfd.solve(model, (0, 2000))
    for _ in range(50_000):
        if (last := nsfd.solve(model, (0, 2000))).stats["backend"] == "machine":
            break
    assert (first.stats["backend"], last.stats["backend"]) == ("interpreter", "machine")
    np.testing.assert_array_equal(first.x, last.x)


def test_a_step_too_long_to_compile_quickly_is_interpreted():
    model = nsfd.Model("for a in cell: 1..7000; P[a](0) = 1; P[a] -> : P[a]^2")
    assert long_run(model, 20_000).stats["backend"] == "interpreter"


def test_a_line_of_many_cells_keeps_its_bits():
    model = nsfd.Model("for a in cell: 1..100; P[a](0) = 1; P[a] -> P[a+1] : P[a]")
    first, second = on_each_backend(lambda: nsfd.solve(model, (0, 5), h=0.1, scheme="rk4"))
    np.testing.assert_array_equal(first.x, second.x)


def test_threads_share_a_model_while_it_is_compiled():
    model, values = nsfd.Model(SIRS), np.linspace(0.3, 0.6, 16)
    with ThreadPoolExecutor(4) as pool:
        runs = list(pool.map(lambda beta: long_run(model, 3e6, params={"beta": beta}), values))
    assert runs[-1].stats["backend"] == "machine"
    together = long_run(model, 3e6, params={"beta": values})
    np.testing.assert_array_equal([run.x for run in runs], together.x)


def test_ctrl_c_stops_machine_code(monkeypatch):
    monkeypatch.setenv("NSFD_BACKEND", "machine")
    model = nsfd.Model(SIRS)
    expected = long_run(model, 1000).x
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.1, signal.raise_signal, [signal.SIGINT])
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        long_run(model, 1e10)
    signal.signal(signal.SIGINT, previous)
    timer.join()
    np.testing.assert_array_equal(long_run(model, 1000).x, expected)


def test_the_code_is_freed_with_its_model(monkeypatch):
    from nsfd._compile.machine import engine

    engines, make = [], engine.llvm.create_mcjit_compiler

    def recording(*arguments):
        engines.append(weakref.ref(made := make(*arguments)))
        return made

    monkeypatch.setattr(engine.llvm, "create_mcjit_compiler", recording)
    monkeypatch.setenv("NSFD_BACKEND", "machine")
    model = nsfd.Model(SIRS)
    long_run(model, 1000)
    gc.collect()
    assert engines and not any(each().closed for each in engines)
    del model
    gc.collect()
    assert not any(each() for each in engines)


def test_a_cold_start_does_not_load_llvm():
    script = "run(); nsfd.solve(model, (0, 99)); print('llvmlite' in sys.modules)"
    assert python(script) == ["False"]


OBSTACLES = {
    "no llvmlite": "sys.modules['llvmlite'] = None",
    "little address space": """
import resource
used = int(open('/proc/self/statm').read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + (200 << 20),) * 2)""",
    "no executable memory": """
import errno, mmap
def refuse(*arguments): raise PermissionError(errno.EACCES, 'Permission denied')
mmap.mmap = refuse""",
}


@pytest.mark.skipif(sys.platform != "linux", reason="it needs /proc")
@pytest.mark.parametrize("obstacle", OBSTACLES)
def test_runs_go_on_where_nothing_can_be_compiled(obstacle):
    script = "os.environ['NSFD_BACKEND'] = 'machine'; print(run().stats['backend'], run()['I'][-1])"
    expected = nsfd.solve(nsfd.Model(SIRS), (0, 9), h=1)["I"][-1]
    assert python(f"{OBSTACLES[obstacle]}\n{script}") == ["interpreter", str(expected)]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it needs fork")
def test_a_forked_child_uses_the_code_and_compiles_more():
    script = """
        os.environ["NSFD_BACKEND"] = "machine"
        before = run().x
        if not os.fork():
            backends = run().stats["backend"], nsfd.solve(model, (0, 9)).stats["backend"]
            print((run().x == before).all(), *backends, flush=True)
            os._exit(0)
        sys.exit(os.wait()[1])"""
    assert python(script) == ["True", "machine", "machine"]


def test_an_unknown_backend_is_refused(monkeypatch):
    monkeypatch.setenv("NSFD_BACKEND", "gpu")
    with pytest.raises(ValueError, match="NSFD_BACKEND is 'gpu'.*'interpreter'"):
        nsfd.solve(nsfd.Model(SIRS), (0, 1))
