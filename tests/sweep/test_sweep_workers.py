"""Sweeps on executors and clusters."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from progress_bars import assert_bar_only_when_wanted

import nsfd

TEXT = "b = 0.5; g = 0.1; S(0) = 0.99; I(0) = 0.01; S -> I : b*S*I; I -> R : g*I"
SIR = nsfd.Model(TEXT)
OUTPUTS = ["max(I)", "argmax(I)", "integral(S -> I)"]
GRID = nsfd.grid(b=np.linspace(0.2, 1, 30), g=np.linspace(-0.01, 0.2, 20))


def sweep(model=SIR, span=(0, 50), outputs=OUTPUTS, **options):
    return nsfd.sweep(model, span, outputs, **{"params": GRID, "on_error": "mask"} | options)


def assert_same(result, expected):
    np.testing.assert_array_equal(list(result.values()), list(expected.values()))
    np.testing.assert_array_equal(result.reason, expected.reason)


def test_executors_give_the_same_bits():
    processes = ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))
    for executor in (ThreadPoolExecutor(3), processes):
        with executor:
            for options in ({}, {"h": 0.5, "phi": lambda h: np.tanh(h)}):
                assert_same(sweep(executor=executor, **options), sweep(**options))
            with pytest.raises(nsfd.SolverError, match=r"member \(0, 0\)"):
                sweep(executor=executor, on_error="raise")


def test_few_chunks_are_out_at_once():
    class Lazy:
        _max_workers, out, most = 2, 0, 0

        def submit(self, function, *args):
            future, self.out = Future(), self.out + 1
            self.most = max(self.most, self.out)

            def result():
                self.out -= 1
                return function(*args)

            future.result = result
            future.set_result(None)
            return future

    executor = Lazy()
    assert sweep(executor=executor, chunk_size=10).stats["chunks"] == 60
    assert 2 <= executor.most <= 8


@pytest.mark.slow
def test_a_cluster_loses_nothing_with_a_worker(tmp_path):
    from distributed import Client, LocalCluster

    options = {"h": 1e-3, "chunk_size": 10}
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path / "dask",
            silence_logs=60,
        ) as cluster,
        Client(cluster) as client,
    ):
        victim, submit, submitted = min(client.run(os.getpid).values()), client.submit, []

        def submit_and_kill(*args, **keywords):
            submitted.append(submit(*args, **keywords))
            if len(submitted) == 20:
                os.kill(victim, signal.SIGKILL)
            return submitted[-1]

        client.submit = submit_and_kill
        assert_same(sweep(executor=client, **options), sweep(**options))
        assert victim not in client.run(os.getpid).values()
        assert_same(sweep(executor=client.get_executor(), chunk_size=200), sweep())


def test_threads_sweep_one_model_at_once():
    model, spans = nsfd.Model(TEXT), [(0, end) for end in range(10, 26)]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda span: sweep(model, span, workers=2), spans))
    for span, result in zip(spans, results, strict=True):
        assert_same(result, sweep(span=span))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_sweeps_with_threads():
    expected = sweep(workers=2)
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        assert_same(pool.submit(sweep, workers=2).result(60), expected)


@pytest.mark.parametrize("on_threads", [False, True])
def test_ctrl_c_stops_a_sweep_and_its_tasks(on_threads):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.2, signal.raise_signal, [signal.SIGINT])
    with ThreadPoolExecutor(2) as pool, pytest.raises(KeyboardInterrupt):
        timer.start()
        sweep(span=(0, 1e9), h=1, executor=pool if on_threads else None)
    signal.signal(signal.SIGINT, previous)
    timer.join()


@pytest.mark.parametrize("on_threads", [False, True])
def test_progress(on_threads, monkeypatch, capsys):
    with ThreadPoolExecutor(2) as pool:
        run = partial(sweep, chunk_size=100, executor=pool if on_threads else None)
        assert_bar_only_when_wanted(run, monkeypatch, capsys)
