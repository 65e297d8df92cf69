"""Sweeps that resume from a folder, and folders that must not be believed."""

import collections
import inspect
import json
import os
import shutil
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from test_sweep_workers import GRID, OUTPUTS, SIR, TEXT, assert_same, sweep

import nsfd
from nsfd._compile.schemes import Caputo, GaussSeidel, Theta, Weighted
from nsfd._solver.gradients import NO_GRADIENT
from nsfd._solver.jobs import Request
from nsfd._sweep import files
from nsfd._sweep import sweep as sweep_module

DATA = Path(__file__).parents[1] / "data"
PULSED = nsfd.Model(f"{TEXT}; day = 2.25; at day: S -> R : S/2")
FEW = {"params": {"g": [0.1, -0.1, 0.3]}, "chunk_size": 2}
# The options that the folders in data/ were written with.
STORED = {
    "checkpoint-1": {"h": 0.5},
    "checkpoint-1-adaptive": {"model": PULSED, "rtol": 1e-9, "atol": {"I": 1e-12}},
    "checkpoint-1-function": {"h": 0.75, "scheme": Weighted(1, 1), "phi": lambda h: h / (1 + h)},
    "checkpoint-2": {"h": 0.5, "scheme": GaussSeidel("R I S"), "phi": nsfd.denominators.tanh(0.1)},
    "checkpoint-2-adaptive": {"model": PULSED, "rtol": 1e-9, "atol": {"I": 1e-12}},
    "checkpoint-2-function": {"model": PULSED, "h": 0.7, "scheme": Weighted(1, 1), "phi": np.tanh},
}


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


def but_at(step):
    return lambda h: h / 2 if h == step else h


# For each option of sweep that can change a result: two calls, and what they differ in.
PAIRS = [
    ({"scheme": GaussSeidel("S I R")}, {"scheme": GaussSeidel("R I S")}, "order of Gauss-Seidel"),
    ({"scheme": "gauss-seidel"}, {"scheme": GaussSeidel("I S R")}, "order of Gauss-Seidel"),
    ({"scheme": Weighted(1, 1)}, {"scheme": Weighted(1, 1 - 1e-12)}, "scheme"),
    ({"scheme": Theta(0.5)}, {"scheme": Theta(0.5, stages=1)}, "scheme"),
    ({"scheme": Caputo(0.8)}, {"scheme": Caputo(0.9)}, "scheme"),
    ({"h": None}, {"h": None, "rtol": 1e-5}, "rtol"),
    ({"h": None, "atol": {"S": 1e-9}}, {"h": None, "atol": {"I": 1e-9}}, "atol"),
    ({"initial": {"I": 0.1}}, {"initial": {"I": 0.2}}, "value of I"),
    ({"on_error": "mask"}, {"on_error": "raise"}, "on_error"),
    ({"outputs": ["final(S -> I)"]}, {"outputs": ["final(I -> R)"]}, "outputs"),
    ({"phi": "auto"}, {"phi": "stable", "params": {"g": [0.1, 0.2, 0.3]}}, "phi"),
    ({"phi": nsfd.denominators.tanh(1)}, {"phi": nsfd.denominators.tanh(1 + 1e-9)}, "phi"),
    ({"h": 8, "phi": float}, {"h": 8, "phi": but_at(2)}, "phi"),  # the last step
    ({"model": PULSED, "phi": float}, {"model": PULSED, "phi": but_at(0.75)}, "phi"),
    ({"model": PULSED}, {"model": nsfd.Model(PULSED.to_text().replace("S/2", "S/3"))}, "model"),
    ({"model": PULSED}, {"model": nsfd.Model(PULSED.to_text().replace("at ", "at 2*"))}, "model"),
]


@pytest.mark.filterwarnings("ignore::nsfd.ModelWarning")
@pytest.mark.parametrize(("first", "second", "what"), PAIRS)
def test_each_option_is_in_the_key(tmp_path, first, second, what):
    options = FEW | {"checkpoint": tmp_path, "h": 1}
    sweep(**options | first)
    with pytest.raises(ValueError, match=f"they differ in the {what}"):
        sweep(**options | second)
    assert sweep(**options | first).stats["resumed"] == 2


def test_no_option_of_sweep_is_forgotten():
    tried = {name for first, second, _ in PAIRS for name in first | second} | {"t_span"}
    harmless = {"track", "workers", "progress", "executor", "checkpoint", "chunk_size"}
    assert set(inspect.signature(nsfd.sweep).parameters) == tried | harmless


def test_a_new_option_joins_the_key_and_older_folders_resume(tmp_path, monkeypatch):
    sweep(checkpoint=tmp_path, **FEW)
    wider = collections.namedtuple("Wider", [*Request._fields, "limit"], defaults=[NO_GRADIENT, 0])
    key = sweep_module.Key

    def resume(limit):
        monkeypatch.setattr(sweep_module, "Key", lambda b, r, o: key(b, wider(*r, limit), o))
        return sweep(checkpoint=tmp_path, **FEW)

    assert resume(0).stats["resumed"] == 2
    with pytest.raises(ValueError, match="they differ in the limit"):
        resume(5)


def test_phi_is_compared_at_the_cut_steps_of_later_members(tmp_path):
    options = {"params": {"day": [2.5, 2.5, 2.125]}, "h": 1, "chunk_size": 1}
    sweep(PULSED, checkpoint=tmp_path, phi=float, **options)
    with pytest.raises(ValueError, match="they differ in the phi"):
        sweep(PULSED, checkpoint=tmp_path, phi=but_at(0.125), **options)
    last_bit = sweep(PULSED, checkpoint=tmp_path, phi=lambda h: np.nextafter(h, 0), **options)
    assert last_bit.stats["resumed"] == 3


def test_a_sweep_that_raised_goes_on_with_mask(tmp_path):
    options = FEW | {"checkpoint": tmp_path, "chunk_size": 1}
    for _ in range(2):
        with pytest.raises(nsfd.SolverError, match="on_error='mask'"):
            sweep(on_error="raise", **options)
        resumed = sweep(**options)
        assert resumed.stats["resumed"] >= 1
        assert_same(resumed, sweep(**FEW))


@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize("steps", [(1, 2), (1, 1)])
def test_sweeps_that_start_together(tmp_path, monkeypatch, steps, has_links):
    barrier, create = threading.Barrier(2), files.create

    def create_together(*arguments):
        barrier.wait(30)  # both have found the folder empty
        create(*arguments)

    def no_link(*_):
        raise PermissionError

    monkeypatch.setattr(files, "create", create_together)
    if not has_links:
        monkeypatch.setattr(os, "link", no_link)
    with ThreadPoolExecutor(2) as pool:
        runs = [
            pool.submit(sweep, checkpoint=tmp_path, h=h, chunk_size=size)
            for h, size in zip(steps, (100, 200), strict=True)
        ]
    refusals = [str(run.exception()) for run in runs if run.exception()]
    assert len(refusals) == len(set(steps)) - 1
    assert all("they differ in the h" in refusal for refusal in refusals)
    for h, run in zip(steps, runs, strict=True):
        if not run.exception():
            assert_same(run.result(), sweep(h=h))
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("name", STORED)
def test_stored_folders_resume(tmp_path, name):
    shutil.copytree(DATA / name, tmp_path, dirs_exist_ok=True)
    assert json.loads((tmp_path / "sweep.json").read_text())["version"] == int(name[11])
    fresh = sweep(**FEW | STORED[name])
    for resumed in (2, 1, 2):
        stored = sweep(checkpoint=tmp_path, **FEW | STORED[name])
        assert stored.stats["resumed"] == resumed
        tolerance = 1e-12 if "h" in STORED[name] else 1e-5
        np.testing.assert_allclose(list(stored.values()), list(fresh.values()), rtol=tolerance)
        assert stored.ok.tolist() == fresh.ok.tolist()
        assert "I -> R" in stored.reason[1]
        if resumed == 2:
            (tmp_path / "chunk-000001.npz").unlink()


@pytest.mark.parametrize("scheme", ["gauss-seidel", GaussSeidel("R I S")])
def test_format_1_does_not_show_the_order_of_gauss_seidel(tmp_path, scheme):
    shutil.copytree(DATA / "checkpoint-1-gauss-seidel", tmp_path, dirs_exist_ok=True)
    with pytest.raises(ValueError, match="does not show the order of Gauss-Seidel"):
        sweep(checkpoint=tmp_path, h=0.5, scheme=scheme, **FEW)


def flipped(data, bit):
    changed = bytearray(data)
    changed[bit // 8] ^= 1 << bit % 8
    return bytes(changed)


def damaged(data, stride):
    yield from (flipped(data, bit) for bit in range(0, 8 * len(data), stride))
    yield from (data[:length] for length in range(1, len(data), stride))


@pytest.mark.parametrize("needs_seal", [False, True])
def test_a_damaged_header_of_a_large_chunk_is_seen(tmp_path, needs_seal):
    sweep(params={"b": np.linspace(0.2, 1, 2000)}, h=5, checkpoint=tmp_path, chunk_size=2000)
    data = (tmp_path / "chunk-000000.npz").read_bytes()
    start = 8 * data.index(b"\x93NUMPY", data.index(b"values.npy"))
    assert files.unpack(data, needs_seal)["values"].shape == (3, 2000)
    for bit in range(start, start + 640):
        assert files.unpack(flipped(data, bit), needs_seal) is None


@pytest.mark.parametrize("name", ["checkpoint-1", "checkpoint-2"])
def test_damage_anywhere_is_never_believed(tmp_path, name, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    shutil.copytree(DATA / name, tmp_path, dirs_exist_ok=True)
    options = FEW | STORED[name] | {"checkpoint": tmp_path}
    expected, chunk, manifest = (
        sweep(**options),
        tmp_path / "chunk-000000.npz",
        tmp_path / "sweep.json",
    )
    for data in damaged(chunk.read_bytes(), 101):
        chunk.write_bytes(data)
        again = sweep(**options)
        np.testing.assert_allclose(list(again.values()), list(expected.values()), rtol=1e-12)
        assert again.reason.tolist() == expected.reason.tolist()
        assert again.stats["resumed"] == 1 or name == "checkpoint-1"  # a date in ZIP has no CRC
    whole = manifest.read_bytes()
    for data in [whole.replace(b'"chunk_size": 2', b'"chunk_size": 3'), *damaged(whole, 53)]:
        manifest.write_bytes(data)
        with pytest.raises(ValueError, match="damaged|Upgrade"):
            sweep(**options)
