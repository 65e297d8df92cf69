"""Sweeps on executors and clusters, and from checkpoints."""

import json
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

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


def test_progress(capsys):
    sweep()
    assert capsys.readouterr().err == ""
    sweep(progress=True, chunk_size=100)
    assert "100%" in capsys.readouterr().err


def test_a_killed_sweep_resumes(tmp_path):
    script = f"""import numpy as np, nsfd
nsfd.sweep(nsfd.Model({TEXT!r}), (0, 50), {OUTPUTS}, h=2e-4, chunk_size=4, on_error="mask",
    params=nsfd.grid(b=np.linspace(0.2, 1, 30), g=[-1, 0.1, 0.2, 0.3]),
    checkpoint={str(tmp_path)!r})"""
    with subprocess.Popen([sys.executable, "-c", script]) as process:
        while not (tmp_path / "chunk-000002.npz").exists() and process.poll() is None:
            time.sleep(0.002)
        process.kill()
    options = {"h": 2e-4, "params": nsfd.grid(b=np.linspace(0.2, 1, 30), g=[-1, 0.1, 0.2, 0.3])}
    resumed = sweep(checkpoint=tmp_path, **options)
    assert 3 <= resumed.stats["resumed"] < resumed.stats["chunks"] == 30
    assert_same(resumed, sweep(**options))


def test_damaged_chunks_are_computed_again(tmp_path):
    expected = sweep(checkpoint=tmp_path, chunk_size=100)
    files = sorted(tmp_path.glob("chunk*"))
    files[0].write_bytes(files[0].read_bytes()[:900])
    files[1].write_bytes(b"")
    shutil.copy(files[2], files[3])
    data = bytearray(files[4].read_bytes())
    data[2000] ^= 1
    files[4].write_bytes(data)
    with ThreadPoolExecutor(2) as pool:
        again = sweep(nsfd.Model(f"{TEXT} # remark"), checkpoint=tmp_path, executor=pool)
    assert again.stats["resumed"] == 2
    assert_same(again, expected)


@pytest.mark.parametrize(
    ("change", "what"),
    [
        ({"model": nsfd.Model(TEXT.replace("g*I", "g*I^2"))}, "model"),
        ({"model": SIR.replace(initial={"S": 0.9})}, r"value of S\(0\)"),
        ({"params": GRID | {"b": GRID["b"] + 1e-15}}, "value of b"),
        ({"span": (0, 51)}, "t_span"),
        ({"outputs": OUTPUTS[::-1]}, "outputs"),
        ({"h": 2}, "h"),
        ({"scheme": "jacobi"}, "scheme"),
        ({"phi": np.sin}, "phi"),
    ],
)
def test_another_sweeps_folder_is_refused(tmp_path, change, what):
    options = {"checkpoint": tmp_path, "h": 1, "phi": np.tanh, "chunk_size": 600}
    sweep(**options)
    with pytest.raises(ValueError, match=f"different sweep: they differ in the {what}"):
        sweep(**options | change)
    assert sweep(**options).stats["resumed"] == 1


def test_folders_that_cannot_be_used(tmp_path):
    with pytest.raises(ValueError, match="rtol"):
        sweep(checkpoint=tmp_path, rtol=5)
    sweep(checkpoint=tmp_path, chunk_size=600)
    manifest = tmp_path / "sweep.json"
    newer = json.dumps(json.loads(manifest.read_text()) | {"version": 99})
    for text, message in [(newer, "Upgrade nsfd"), ("{", "damaged")]:
        manifest.write_text(text)
        with pytest.raises(ValueError, match=message):
            sweep(checkpoint=tmp_path)
    with pytest.raises(NotADirectoryError):
        sweep(checkpoint=manifest)
    manifest.unlink()
    with pytest.raises(ValueError, match="sweep is unknown"):
        sweep(checkpoint=tmp_path)


def test_a_stored_folder_of_format_1_opens(tmp_path):
    shutil.copytree(Path(__file__).parent / "data" / "checkpoint-1", tmp_path, dirs_exist_ok=True)
    options = {"h": 0.5, "params": {"g": [0.1, -0.1, 0.3]}}
    stored, fresh = sweep(checkpoint=tmp_path, **options), sweep(**options)
    assert stored.stats["resumed"] == 2
    np.testing.assert_allclose(list(stored.values()), list(fresh.values()), rtol=1e-12)
    assert stored.reason.tolist() == fresh.reason.tolist()
