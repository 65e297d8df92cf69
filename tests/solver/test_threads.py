"""Threads, interrupts and the process around a run."""

import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from progress_bars import assert_bar_only_when_wanted

import nsfd


def python(script, **environment):
    command = [sys.executable, "-c", script]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


@pytest.mark.parametrize(("members", "workers"), [(1, 1), (500, 1), (500, 3)])
def test_ctrl_c_stops_a_run_and_its_threads(members, workers):
    model, before = nsfd.models.sir(), threading.active_count()
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.1, signal.raise_signal, [signal.SIGINT])
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        nsfd.solve(
            model, (0, 1e10), h=1, t_eval=[1e10], params={"beta": np.ones(members)}, workers=workers
        )
    signal.signal(signal.SIGINT, previous)
    timer.join()
    assert threading.active_count() == before
    assert nsfd.solve(model, (0, 1), h=1).ok


def test_threads_share_a_model():
    model = nsfd.Model(nsfd.models.malaria().to_text())

    def run(psi):
        return nsfd.solve(model, (0, 500), h=1, params={"psi_v": psi})["N_v"]

    values = np.linspace(0.1, 0.2, 16)
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(run, values)), run(values))


@pytest.mark.parametrize("options", [{}, {"h": 0.01}])
def test_progress_is_silent_unless_asked_for_or_long_and_watched(options, monkeypatch, capsys):
    params = {"beta": np.ones(200)}
    run = partial(nsfd.solve, nsfd.models.sir(), (0, 100), params=params, t_eval=[100], **options)
    assert_bar_only_when_wanted(run, monkeypatch, capsys)


def test_a_short_run_shows_a_bar_if_asked(capsys):
    nsfd.solve(nsfd.models.sir(), (0, 1), h=1, progress=True)
    assert "100%" in capsys.readouterr().err


def test_import_is_light_and_leaves_the_environment():
    script = (
        "import os, sys, nsfd; nsfd.solve(nsfd.models.sir(), (0, 1), h=1);"
        "print({'scipy', 'sympy', 'tqdm', 'matplotlib'} & set(sys.modules),"
        "os.environ['OPENBLAS_NUM_THREADS'])"
    )
    assert python(script, OPENBLAS_NUM_THREADS="2").stdout.split() == ["set()", "2"]


def test_the_instruction_set_can_be_forced():
    script = "import nsfd; print(nsfd.solve(nsfd.models.sir(), (0, 1), h=1).stats['simd'])"
    assert python(script, NSFD_SIMD="baseline").stdout.strip() == "baseline"
    assert "NSFD_SIMD is 'mmx'" in python(script, NSFD_SIMD="mmx").stderr
