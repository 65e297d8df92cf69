"""Each path into LAPACKE with little address space, where OpenBLAS would end the process."""

import ctypes
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or hasattr(ctypes.CDLL(None), "__asan_init"),
    reason="it needs /proc, and no sanitizer, which maps terabytes",
)

PRELUDE = """
import resource, threading
import numpy as np

def leave_spare(megabytes):
    with open("/proc/self/statm") as file:
        used = int(file.read().split()[0]) * resource.getpagesize()
    hard = resource.getrlimit(resource.RLIMIT_AS)[1]
    resource.setrlimit(resource.RLIMIT_AS, (used + (megabytes << 20), hard))

a = np.random.default_rng(0).uniform(size=(200, 200))
a *= 3 / a.sum(axis=0)  # so that its Perron root is 3

def radius():
    return nsfd.matrix.spectral_radius(a)

def perron():
    return nsfd.matrix.perron(a).root

def pivoted():
    '''A backward Euler step that gives 1.5 for each of 14 compartments, and has pivots of 0.'''
    text = "signed: " + ", ".join(f"x{k}" for k in range(14)) + "".join(
        f"; x{k}(0) = -1.5; x{k}' = x{k} + x{(k + 1) % 14}" for k in range(14)
    )
    options = dict(h=1, scheme=nsfd.schemes.Theta(1), phi=lambda h: h, workers=1)
    starts = np.full((2000, 14), -1.5)
    return 2 * nsfd.solve(nsfd.Model(text), (0, 1), initial=starts, **options).x[:, -1].mean()

def report(call):
    try:
        return f"{call():.9g}"
    except MemoryError:
        return "MemoryError"
"""

THREADS = """
import nsfd
calls, answers = [radius, perron, pivoted] * 2, []
start = threading.Barrier(len(calls) + 1)

def work(call):
    start.wait()
    answers.append(report(call))

threads = [threading.Thread(target=work, args=[call]) for call in calls]
for thread in threads:
    thread.start()
leave_spare(20)
start.wait()
for thread in threads:
    thread.join()
print(*answers)
"""


def answers_of(script):
    done = subprocess.run(
        [sys.executable, "-c", PRELUDE + script], capture_output=True, text=True, timeout=60
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


def test_20_megabytes_are_enough():
    script = "import nsfd; leave_spare(20); print(*map(report, [radius, perron, pivoted]))"
    assert answers_of(script) == ["3"] * 3


def test_threads_share_the_buffer():
    assert answers_of(THREADS) == ["3"] * 6
