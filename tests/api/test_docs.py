"""The code in the manual, the docstrings and the examples runs."""

import doctest
import functools
import importlib
import inspect
import pkgutil
import re
import runpy
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

import nsfd

ROOT = Path(__file__).parents[2]
README, TUTORIAL = ROOT / "README.md", ROOT / "docs" / "tutorial.md"
PAGES = [
    page
    for page in sorted(ROOT.glob("docs/*.md"))
    if "```python" in page.read_text("utf-8") and page != TUTORIAL
]
OUTLINE = runpy.run_path(str(ROOT / "docs" / "tools" / "outline.py"))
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


def run_with_pictures(page, capsys):
    """The names that a page's code defines, and what each block prints. It saves what it shows."""
    text, names, printed = page.read_text("utf-8"), {}, []
    for code in re.findall(r"```python\n(.*?)```", text, re.S):
        exec(code, names)
        printed.append(capsys.readouterr().out)
    pyplot.close("all")
    shown = {Path(path).name for path in re.findall(r"!\[.*?\]\((.*?)\)", text)}
    assert shown == {path.name for path in Path().glob("*.png")}
    return names, [each for each in printed if each]


def test_the_readme_prints_what_its_comments_say(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names, (printed,) = run_with_pictures(README, capsys)
    assert printed.splitlines() == re.findall(r"print\(.*\)  # (.*)", README.read_text("utf-8"))
    assert lowest(names["fit"].model, "S", 14, 2, "euler") < 0
    assert lowest(names["fit"].model, "S", 14, 2, "mprk43") >= 0


def lowest(model, name, end, h, scheme):
    return nsfd.solve(model, (0, end), h=h, scheme=scheme)[name].min()


def test_the_tutorial_prints_and_quotes_the_right_numbers(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names, printed = run_with_pictures(TUTORIAL, capsys)
    text = TUTORIAL.read_text("utf-8")
    assert printed == re.findall(r"```text\n(.*?)```", text, re.S)

    model, baseline, options, fit = (names[key] for key in ("model", "baseline", "options", "fit"))
    best, attack = names["best"], baseline["R/pop"][-1]
    peak, infected = baseline["sum(I)"].max(), baseline["sum(R)"][-1]
    for phrase in [
        f"about {names['state']['I']:.0f} infectious",
        f"{attack[0]:.0%} of the children, but only {attack[2]:.0%} of the seniors",
        f"close on day {names['days'][best]}.",
        f"lowers it by {1 - options['peak'][best] / peak:.0%}",
        f"ever infected by only {1 - options['infected'][best] / infected:.0%}",
        f"after day {baseline.t[baseline['sum(I)'].argmax()]:.0f} misses the peak",
        f"removed {fit.value('cut'):.0%} of contacts",
    ]:
        assert phrase in " ".join(text.split())
    for name, truth in {"q": 0.047, "cut": 0.8, "rho": 0.1, "R0": nsfd.r0(names["town"])}.items():
        low, high = fit.interval(name)
        assert low < truth < high
    assert lowest(model, "E", 36, 3, "euler") < 0
    assert min(lowest(model, "E", 90, 3, scheme) for scheme in ("implicit", "mprk43")) >= 0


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


@functools.cache
def public_results():
    model = nsfd.models.sir()
    diagram, region = nsfd.bifurcation(model, "beta", (0.001, 0.01)), nsfd.invariant_region(model)
    report, points = nsfd.consistency(model, h=1), nsfd.equilibria(model)
    data = {"time": [1, 2, 3], "y": [0.6, 0.4, 0.2]}
    fit = nsfd.fit(nsfd.Model("k = 1; x(0) = 1; x -> : k*x"), data, {"y": "x"}, ["k"])
    sampled = nsfd.sweep(model, (0, 1), "R0", params={"beta": [0.1, 0.4, 0.2, 0.3]})
    results = [
        fit,
        fit.predict(),
        fit.likelihood,
        model,
        model.flows[0],
        nsfd.solve(model, (0, 1)),
        nsfd.solve(model, (0, 1)).events,
        nsfd.sweep(model, (0, 1), "max(I)"),
        nsfd.prcc(sampled, "R0"),
        nsfd.formulas(model),
        nsfd.formulas(model).endemic,
        nsfd.report(model),
        diagram.coefficients,
        nsfd.next_generation(model),
        nsfd.elasticities(model),
        points,
        points[0],
        nsfd.global_stability(model),
        diagram,
        diagram.branches[0],
        diagram.points[0],
        region,
        region.limits[0],
        report,
        report.findings[0],
        report.fixed_points[0],
        nsfd.convergence(model, (0, 1), h=[0.2, 0.1]),
    ]
    return {type(result).__name__: result for result in results}


def members_of(result):
    bases = dict, list, tuple, Mapping, Sequence
    inherited = (dir(base) for base in bases if isinstance(result, base))
    return sorted(set(dir(result)).difference(*inherited, (n for n in dir(result) if n[0] == "_")))


def public_modules():
    members = {name: getattr(nsfd, name) for name in nsfd.__all__}
    return {name: member for name, member in members.items() if inspect.ismodule(member)}


def table_under(heading):
    """The names in the first two cells of each row."""
    text = (ROOT / "docs" / "reference.md").read_text("utf-8")
    section = text.split(f"## {heading}\n")[1].split("\n## ")[0]
    rows = re.findall(r"^\| (.*?) \| (.*?) \|", section, re.M)[1:]
    return [[re.findall(r"`(?:nsfd\.)?(\w+)`", cell) for cell in row] for row in rows]


def test_the_reference_has_each_public_name_and_no_other():
    top = [name for names, _ in table_under("Functions and classes") for name in names]
    assert sorted([*top, *public_modules()]) == members_of(nsfd) == sorted(nsfd.__all__)
    for heading, owners in [
        ("Modules", public_modules()),
        ("Objects and their members", public_results()),
    ]:
        listed = {name: members for (name,), members in table_under(heading)}
        assert listed == {name: members_of(owner) for name, owner in owners.items()}


def test_the_outline_of_the_site_has_each_public_name_once():
    kinds = {
        name: type(result).__module__.removeprefix("nsfd.")
        for name, result in public_results().items()
        if name not in nsfd.__all__
    }
    assert kinds == OUTLINE["RESULTS"]
    names = " ".join(OUTLINE["PAGES"].values()).split()
    assert sorted(names) == sorted([*kinds, *(f"nsfd.{name}" for name in nsfd.__all__)])


def test_each_member_of_a_result_is_described_once():
    for title, result in public_results().items():
        kind = type(result)
        attributes = re.findall(
            r"^    (\w+): ", inspect.getdoc(kind).partition("Attributes:")[2], re.M
        )
        written = [
            name
            for name in members_of(result)
            if isinstance(vars(kind).get(name), property | functools.cached_property)
            or inspect.isfunction(vars(kind).get(name))
            if vars(kind)[name].__doc__
        ]
        assert sorted(attributes + written) == members_of(result), title


def test_each_argument_is_described():
    owners = [nsfd, *public_modules().values(), *public_results().values()]
    routines = [getattr(owner, name) for owner in owners for name in members_of(owner)]
    for routine in filter(inspect.isroutine, routines):
        assert routine.__doc__, routine
        if routine.__module__.startswith("nsfd._api"):  # the others share their module's account
            for name in inspect.signature(routine).parameters:
                assert re.search(rf"`{name}`|^ +\**{name}: ", routine.__doc__, re.M), (
                    routine,
                    name,
                )


@pytest.mark.slow
def test_the_site_is_public_self_contained_and_strict(tmp_path):
    pytest.importorskip("mkdocstrings")
    skipped = shutil.ignore_patterns(".*", "__pycache__", "*.so", "_libs", "build", "dist", "site")
    root = shutil.copytree(ROOT, tmp_path / "checkout", ignore=skipped)

    def build():
        command = [sys.executable, "-m", "mkdocs", "build"]
        return subprocess.run(command, cwd=root, capture_output=True, text=True)

    built = build()
    assert built.returncode == 0, built.stderr
    for page in (root / "site").rglob("*.html"):
        html = page.read_text("utf-8")
        assert not re.search(r'<(?:script|link|img)[^>]*(?:src|href)="(?:https?:)?//', html), page
        assert page.parent.name != "reference" or not re.search(r"nsfd[./]_", html), page

    with (root / "README.md").open("a", encoding="utf-8") as readme:
        readme.write("\n[a](docs/solving.md#no-such-anchor) [b](examples/no_such_file.ipynb)\n")
    broken = build()
    assert broken.returncode != 0
    assert "no-such-anchor" in broken.stderr and "no_such_file" in broken.stderr


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text("utf-8"), flags=re.S)
        for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
                assert anchor in [title.replace(" ", "-") for title in titles], (page.name, anchor)
