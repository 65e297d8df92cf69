"""The code in the manual, the docstrings and the examples runs."""

import doctest
import importlib
import pkgutil
import re
import runpy
from pathlib import Path

import matplotlib
import pytest

import nsfd

ROOT = Path(__file__).parent.parent
PAGES = [
    page
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    if "```python" in page.read_text("utf-8")
]
matplotlib.use("Agg")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for kind, code in re.findall(r"```(python|model)\n(.*?)```", page.read_text("utf-8"), re.S):
        if kind == "model":
            assert nsfd.Model(code).flows
        else:
            exec(code, names)
    assert "nsfd" in names


def test_docstrings():
    modules = [
        importlib.import_module(info.name) for info in pkgutil.walk_packages(nsfd.__path__, "nsfd.")
    ]
    results = [doctest.testmod(module) for module in [nsfd, *modules]]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


@pytest.mark.parametrize(
    "script", sorted(ROOT.glob("examples/papers/*.py")), ids=lambda path: path.stem
)
def test_the_scripts_of_the_papers(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    assert (tmp_path / f"{script.stem}.png").stat().st_size > 20_000


def test_the_first_example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "examples" / "outbreak.py"), run_name="__main__")
    assert "Peak" in capsys.readouterr().out
    assert (tmp_path / "outbreak.png").read_bytes().startswith(b"\x89PNG")
