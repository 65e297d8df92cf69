"""What `to_latex` prints is what was written, compiles, and reads back."""

import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from shared_data import LITERATURE, needs_shared_data
from stratified_models import EQUATIONS, MODELS

import nsfd
from nsfd._expressions.printing import spelled

BUILT_IN = "sir seir mseir malaria ebola ebola_simple fractional_seir spiral cycle"
ODD_NAMES = [
    "S1",
    "S_1",
    "S_1_2",
    "S_12",
    "S1_2",
    "S12",
    "beta",
    "β",
    "beta1",
    "β1",
    "beta_1",
    "β_1",
    "a_b_c",
    "a_bc",
    "a__b",
    "_x",
    "x_",
    "_",
    "x2y",
    "ΔS",
    "e",
    "E",
    "d",
    "D",
    "dS",
    "dt",
    "pi",
    "π",
    "Pi",
    "lambda",
    "if",
    "and",
    "exp",
    "sin",
    "max",
    "min",
    "where",
    "day",
    "days",
    "per",
    "for",
    "in",
    "sum",
    "é",
    "Ж",
    "年",
    "ά",
    "ς",
    "ß",
    "ǅx",
    "Α",
    "varepsilon",
    "epsilon",
    "ε",
    "SI",
    "S",
    "I",
    "R",
    "N",
    "R0",
    "R_0",
    "S_star",
    "k_i",
    "k_n",
    "i",
    "j",
    "dose",
    "Dose",
    "kS",
    "alpha_beta",
    "a_α",
    "x_0",
    "x_00",
    "T",
    "stay",
    "time",
    "order",
    "f",
    "g",
    "omicron",
    "ell",
    "mu",
    "mu_max",
    "long_name_here",
    "eta",
    "beta_eta",
]
FORMS = [
    "{a}*{x}*{y}/({b} + {x})",
    "{a}^{b}*{x}^{a}*({y} + 1)",
    "{a}*(t + {b})*{x}*(t + 1)*exp(-{b}*{y})",
    "{x}*{a}^2/{b}*(2 + cos(2*3.14*t))*(1/2)",
    "({a} if t < {b} else 2*{b})*{x}",
    "{a}*({y})*{x}*{b}^{y}*min({x}, {a})*abs({y} - 1)",
]


def assert_reads_back(model):
    back = nsfd.from_latex(model.to_latex())
    assert back.compartments == model.compartments
    assert set(back.missing) == set(model.params)
    back = back.replace({name: model.params[name] for name in back.missing})
    x = np.random.default_rng(0).random(len(model.compartments))
    np.testing.assert_allclose(back.rhs(0.3, x), model.rhs(0.3, x), rtol=1e-10, atol=1e-14)


def test_the_grouping_is_the_users():
    model = nsfd.Model("I' = -(gamma + mu)*I; R' = gamma*I; parameters: gamma, mu")
    assert r"\frac{dI}{dt} &= - \left(\gamma + \mu\right)\,I \\" in model.to_latex()


def test_names_that_look_alike_print_apart():
    rows = nsfd.Model("S1 -> S_1 : β*beta*S1; parameters: β, beta").to_latex().splitlines()
    assert rows[2] == r"\frac{dS_{1}}{dt} &= \underline{\beta}\,\beta\,\mathrm{S1}"


@pytest.mark.parametrize("name", BUILT_IN.split())
def test_built_in_models(name):
    assert_reads_back(getattr(nsfd.models, name)())


@pytest.mark.parametrize("name", ["ages", "one index", "contracted"])
def test_stratified_models(name):
    assert_reads_back(MODELS[name]())


@pytest.mark.parametrize(
    "text",
    [
        EQUATIONS,
        "x' = pi*(2 + sin(pi*t)) - x",
        "pi = 2; x' = 2 + sin(pi*t)",
        "time: s; t = 2; x' = s*t - x",
        "x' = interp(t, [0, 1], [2, 3]) + floor(x) + mod(t, 7) + (t > 0 and not x > 2)",
        "R = 3; N = S + R; S' = 1 - S/N",
        "k = 2; q = k*(1 - k)^2; x' = (-q)*(-x) - x*1e-9 + k^(-x) + k^1",
    ],
)
def test_other_forms(text):
    assert_reads_back(nsfd.Model(text))


def test_a_parameter_of_an_initial_value_may_be_given():
    model = nsfd.Model("n = 9; k = 1; x(0) = n; x' = -k*x")
    assert nsfd.from_latex(model.to_latex(), model.params).params == model.params


def test_delays_and_fractional_orders():
    text = "r = 1; N(0) = 0.5; N(t < 0) = 0.2; N' = r*N*(1 - N(t - 2*r))"
    model = nsfd.Model(text)
    back = nsfd.from_latex(model.to_latex(), model.params, model.initial)
    np.testing.assert_allclose(nsfd.solve(back, (0, 9)).x, nsfd.solve(model, (0, 9)).x)
    assert "order: q" in nsfd.from_latex(nsfd.models.fractional_seir().to_latex()).to_text()


@pytest.mark.parametrize(
    ("line", "word"),
    [
        ("at 3: k = 2", "event"),
        ("every 7 from 3: S -> R : S/2", "event"),
        ("when S > 1: S = 0", "event"),
        ("I -> R : stay(4)", "stay"),
    ],
)
def test_what_cannot_be_read_back_is_named(line, word):
    with pytest.raises(nsfd.ModelError, match=word):
        nsfd.from_latex(nsfd.Model(f"k = 1; S -> I : k*S\n{line}").to_latex())


@given(
    st.lists(st.sampled_from(ODD_NAMES), min_size=8, max_size=8, unique=True),
    st.sampled_from(FORMS),
)
def test_odd_names(names, form):
    x, y, a, b, c = map(spelled, [name for name in names if f"{name}(" not in form][:5])
    rate = form.format(x=x, y=y, a=a, b=c)
    assert_reads_back(nsfd.Model(f"{a} = 0.7; {b} = 1.3; {c} = 2*{b}\n{x} -> {y} : {rate}"))


@needs_shared_data
def test_the_literature():
    for case in LITERATURE:
        assert_reads_back(nsfd.Model("\n".join(case["text"])))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_any_name_compiles(tmp_path):
    letters = "".join(
        x for x in map(chr, range(0xC0, 0x400)) if x.isalpha() and f"a{x}".isidentifier()
    )
    names = [*ODD_NAMES, *(f"a{letters[k : k + 20]}" for k in range(0, len(letters), 20))]
    names = [name for name in names if "ˆ" not in name]
    text = "\n".join(f"-> {spelled(name)} : {spelled(name)}^2" for name in names)
    blocks = [nsfd.Model(text).to_latex(), MODELS["odd labels"]().to_latex()]
    blocks += [nsfd.models.fractional_seir().to_latex()]
    body = "\n".join(f"\\[{block}\\]" for block in blocks)
    start = r"\documentclass{article}\usepackage{amsmath}\begin{document}"
    (tmp_path / "a.tex").write_text(f"{start}\n{body}\n\\end{{document}}", encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "a.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout[-1500:]
