"""The code in the manual, the docstrings and the examples runs."""

import doctest
import importlib
import inspect
import pkgutil
import re
import runpy
from collections.abc import Mapping, Sequence
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

import nsfd

ROOT = Path(__file__).parents[2]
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
    pyplot.close("all")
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


def test_diffusion_stays_non_negative_where_euler_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(ROOT / "examples" / "reaction_diffusion.py"), run_name="__main__")
    assert names["euler"].x.min() < -0.1
    assert names["nonstandard"].x.min() >= 0
    final = [names[run]["sum(R)"][-1] for run in ("nonstandard", "accurate")]
    assert final[0] == pytest.approx(final[1], rel=0.05)
    assert (tmp_path / "reaction_diffusion.png").exists()


def public_results():
    model = nsfd.models.sir()
    diagram, region = nsfd.bifurcation(model, "beta", (0.001, 0.01)), nsfd.invariant_region(model)
    report, points = nsfd.consistency(model, h=1), nsfd.equilibria(model)
    data = {"time": [1, 2, 3], "y": [0.6, 0.4, 0.2]}
    fit = nsfd.fit(nsfd.Model("k = 1; x(0) = 1; x -> : k*x"), data, {"y": "x"}, ["k"])
    sampled = nsfd.sweep(model, (0, 1), "R0", params={"beta": [0.1, 0.4, 0.2, 0.3]})
    return {
        "a fit": fit,
        "its prediction, which is a mapping": fit.predict(),
        "a likelihood": fit.likelihood,
        "a model": model,
        "a flow": model.flows[0],
        "a solution": nsfd.solve(model, (0, 1)),
        "its events, which are a sequence": nsfd.solve(model, (0, 1)).events,
        "a sweep, which is a mapping": nsfd.sweep(model, (0, 1), "max(I)"),
        "`prcc`, which is a dict": nsfd.prcc(sampled, "R0"),
        "`formulas`": nsfd.formulas(model),
        "its endemic states": nsfd.formulas(model).endemic,
        "`report`": nsfd.report(model),
        "its coefficients": diagram.coefficients,
        "`next_generation`": nsfd.next_generation(model),
        "`elasticities`, which is a dict": nsfd.elasticities(model),
        "`equilibria`, which is a list": points,
        "an equilibrium": points[0],
        "`global_stability`": nsfd.global_stability(model),
        "`bifurcation`": diagram,
        "a branch": diagram.branches[0],
        "a point": diagram.points[0],
        "`invariant_region`": region,
        "a total or a limit": region.limits[0],
        "`consistency`": report,
        "a finding": report.findings[0],
        "a fixed point": report.fixed_points[0],
        "`convergence`": nsfd.convergence(model, (0, 1), h=[0.2, 0.1]),
    }


def members_of(result):
    bases = dict, list, tuple, Mapping, Sequence
    inherited = (dir(base) for base in bases if isinstance(result, base))
    return sorted(set(dir(result)).difference(*inherited, (n for n in dir(result) if n[0] == "_")))


def test_the_reference_has_each_public_name_and_no_other():
    rows = re.findall(r"^\| (.*?) \| (.*?) \|", (ROOT / "docs" / "reference.md").read_text(), re.M)
    listed = {left: re.findall(r"`(\w+)`", right) for left, right in rows}
    modules = [name for name in nsfd.__all__ if inspect.ismodule(getattr(nsfd, name))]
    top = {name for left in listed for name in re.findall(r"`(?:nsfd\.)?(\w+)`", left)}
    assert members_of(nsfd) == sorted(nsfd.__all__)
    assert top >= set(nsfd.__all__)
    for name in modules:
        assert listed[f"`nsfd.{name}`"] == members_of(getattr(nsfd, name))
    for title, result in public_results().items():
        assert listed[title] == members_of(result)


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text("utf-8"), flags=re.S)
        for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
                assert anchor in [title.replace(" ", "-") for title in titles], (page.name, anchor)
