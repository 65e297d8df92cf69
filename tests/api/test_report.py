"""Reports say what the public functions say, compile, and keep users' text as text."""

import re
import shutil
import subprocess

import matplotlib
import pytest
from hypothesis import given
from hypothesis import strategies as st
from shared_data import LITERATURE

import nsfd
from nsfd._display.latex_writer import escaped
from nsfd._display.prose import with_math

matplotlib.use("Agg")
SIR = "-> S : L; S -> I : b*S*I; I -> R : g*I; S -> : m*S; I -> : m*I; R -> : m*R\n"
VALUES = {"L": 2, "b": 0.01, "g": 0.2, "m": 0.02}
HOSTILE = r"\input{/dev/null} $x$ <b>&_#%^~` é 年"
needs_pdflatex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")


def words(report):
    return " ".join(str(report).split())


def compiled(report, folder):
    report.to_latex(folder / "report.tex")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape"]
    run = subprocess.run([*command, "report.tex"], cwd=folder, capture_output=True)
    log = run.stdout.decode(errors="replace")
    assert run.returncode == 0, log[-1500:]
    return log


def test_each_part_is_there():
    report = nsfd.report(nsfd.Model(SIR, VALUES), h=5)
    text = words(report)
    for expected in [
        "S + I + R <= L/m",
        "S + I + R <= 100",
        "R0 = L*b/(m*k_1)",
        f"R0 = {1 / 0.22:.6g}",
        "S 100 22",
        "disease-free state ========================================== Not globally stable.",
        "endemic state ===================================== Proved.",
        "is forward",
        "transcritical 0.0022 1",
        f"g {-0.2 / 0.22:.3g}",
        "checked at h = 5",
        "Sign (proved).",
    ]:
        assert expected in text
    assert "Left out" not in text
    assert "of='endemic'" not in text
    assert report._repr_markdown_().count("data:image/png") == 2
    assert report.to_latex().count(r"\begin{tikzpicture}") == 2


def test_without_values_it_has_the_formulas():
    report = nsfd.report(nsfd.Model("parameters: L, b, g, m\n" + SIR))
    assert "R0 = L*b/(m*k_1)" in words(report)
    assert words(report).count("Left out. This part needs values") == 6
    assert "S^{n+1}" in report.to_latex()


def test_a_sampled_verdict_is_no_theorem():
    model = nsfd.Model("S(0) = 1; -> S : 1; S -> : S; S -> I : 3*S*min(I, 9); I -> : I")
    assert nsfd.global_stability(model, of="endemic").verdict == "sampled"
    section = words(nsfd.report(model)).split("endemic state ====")[1].split("Bifurcation")[0]
    assert "Numerical evidence only, not a proof." in section
    assert "Proved" not in section


def test_a_seasonal_model_has_a_caution_or_its_periodic_number():
    model = nsfd.Model("S(0) = 1; -> S : 1; S -> : S; S -> I : 2*(1 + cos(2*pi*t))*S*I; I -> : I")
    text = words(nsfd.report(model, period=1))
    assert "threshold is R0 = 2." in text
    assert not any(each in text for each in ("Caution.", "R0 = 4", "t=", "elasticity"))
    frozen = words(nsfd.report(model))
    assert (frozen.count("Caution."), frozen.count("R0 = 4")) == (1, 2)
    assert "Left out. This part is about steady states" in text


@pytest.mark.parametrize(
    "options", [{"parameter": "x"}, {"scheme": "x"}, {"h": 0}, {"period": -1}, {"title": 1}]
)
def test_a_wrong_option_is_an_error_and_no_missing_part(options):
    with pytest.raises((ValueError, TypeError)):
        nsfd.report(nsfd.Model(SIR, VALUES), **options)


@given(st.text(max_size=40))
def test_text_never_becomes_a_command(text):
    commands = set(re.findall(r"\\([a-zA-Z]+)", escaped(text + HOSTILE)))
    assert "input" not in commands
    bare = re.sub(r"\\.", "", escaped(text))
    assert bare.count("{") == bare.count("}")
    assert bare.count("$") % 2 == 0
    assert not {*"#%&"} & {*bare}


def test_users_text_stays_text_in_a_notebook():
    markdown = nsfd.report(nsfd.Model("S -> I : S*I; I -> : I"), title=HOSTILE)._repr_markdown_()
    title = markdown.splitlines()[0].removeprefix("# ")
    assert not {*"\\$<>_`"} & {*re.sub("</?span>", "", title)}


UNUSUAL = {
    "strata": lambda: nsfd.Model(
        "for i, j in age\nb = 0.3; S[i](0) = 1; I[i](0) = 0.1\n"
        "S[i] -> I[i] : b*S[i]*sum(j, I[j]); I[i] -> S[i] : I[i]/3",
        strata={"age": [HOSTILE, "65+"]},
    ),
    "names": lambda: nsfd.Model(
        "β = 3; S1(0) = 1; S_1(0) = 1; 年(0) = 0.1\n"
        "S1 -> 年 : β*S1*年; 年 -> S_1 : 年; S_1 -> S1 : S_1"
    ),
    "events": lambda: nsfd.Model(SIR + "when I > 9: b = b/2; at 3: S -> R : S/2", VALUES),
    "delay": lambda: nsfd.Model("S(0) = 1; S -> I : S*I(t - 1); I -> R : stay(2)"),
    "choice": lambda: nsfd.Model(
        SIR + "I -> R : (0.1 if t > 5 else interp(t, [0, 2], [0, 1]))*I", VALUES
    ),
    "signed": nsfd.models.spiral,
    "fractional": nsfd.models.fractional_seir,
}


@needs_pdflatex
@pytest.mark.parametrize("name", UNUSUAL)
def test_unusual_models_compile(name, tmp_path):
    compiled(nsfd.report(UNUSUAL[name](), title=HOSTILE), tmp_path)


@pytest.mark.slow
@needs_pdflatex
@pytest.mark.parametrize("case", LITERATURE, ids=lambda case: case["name"])
def test_the_literature_compiles(case, tmp_path):
    report = nsfd.report(nsfd.Model("\n".join(case["text"])), case["above_1"])
    overhangs = re.findall(r"Overfull .hbox \(([\d.]+)", compiled(report, tmp_path))
    assert all(float(points) < 20 for points in overhangs)
    assert ("Left out." in words(report)) == (case["name"] == "seasonal")
    if case["bifurcation"]:
        assert f"is {case['bifurcation']}:" in words(report)


def test_the_bifurcation_keeps_to_possible_values_and_finds_a_parameter():
    vaccine = nsfd.Model(
        "e = 0.5; -> S : 1; S -> : S; S -> I : (9 - e)*S*I; S -> : (1 - e)*S; I -> : I"
    )
    assert "R0 does not cross 1 as e varies" in words(nsfd.report(vaccine, parameter="e"))
    strains = nsfd.Model(
        "L = 1; a = 3; b = 2; -> S : L; S -> : S; S -> I : a*S*I\n"
        "S -> J : b*S*J; I -> : I; J -> : J"
    )
    assert "followed numerically from L" in words(nsfd.report(strains))


def test_a_closed_population_needs_a_size():
    flows = "b = 2; S -> I : b*S*I/N; I -> S : I\n"
    text = words(nsfd.report(nsfd.Model(flows + "N = S + I")))
    assert "needs the initial values" in text
    assert "S + I = 0" not in text
    assert "S 50 25" in words(nsfd.report(nsfd.Model(flows + "N = 50")))


def test_formulas_in_a_proof_are_typeset():
    parts = with_math("V' = -2*g(u_S) - beta*S*^2 <= 0 is non-negative, as a run has mu.", {"beta"})
    assert [part if isinstance(part, str) else part.latex.replace(" ", "") for part in parts] == [
        r"V{}'=-2\,g(u_{S})-\beta\,S{}^{*}{}^{2}\le0",
        " is non-negative, as a run has ",
        r"\mu",
        ".",
    ]


@given(st.lists(st.sampled_from([*"x2^*-+()', =_{$\\", "u_S", "1e-7", "log", "word"]), max_size=14))
def test_prose_keeps_its_text_and_closes_its_braces(tokens):
    parts = with_math("".join(tokens), ())
    assert "".join(part if isinstance(part, str) else part.text for part in parts) == "".join(
        tokens
    )
    for latex in (part.latex for part in parts if not isinstance(part, str)):
        assert latex.count("{") == latex.count("}")
        assert "$" not in latex
