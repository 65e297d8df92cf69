"""LaTeX, and what a notebook shows."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.mathtext import MathTextParser
from scipy.optimize import root
from scipy.special import binom

import nsfd
from nsfd._compile.methods import _NAMES, method_of
from nsfd._compile.schemes import Caputo, GaussSeidel, Theta, Weighted
from nsfd._display.updates import update_equations
from nsfd._expressions.expression import nodes_in, number, rewrite
from nsfd._expressions.latex import latex_of, name_latex
from nsfd._language.lookup import expression_in

START = "S(0) = 0.7; I(0) = 0.2; R(0) = 0.1; b = 0.9; N = S + I + R; R -> S : 0.3*R; I -> R : I/2\n"
GENERAL = nsfd.Model(f"{START} -> S : N^2/9; S -> I : b*(2 + sin(t))*S*I/N; I -> : I^2; -> R : S")
QUADRATIC = nsfd.Model(f"{START} -> S : N*I + 1; S -> I : b*S*I")
SCHEMES = [*(name for name in _NAMES if name != "exact"), Caputo(0.6), Weighted(0.7, 0.2)]
SCHEMES += [Theta(0.3), Theta(0.3, stages=1), GaussSeidel(["R", "I", "S"])]


@pytest.mark.parametrize("model", [GENERAL, QUADRATIC], ids=["general", "quadratic"])
@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
def test_the_printed_scheme_is_the_one_that_runs(model, scheme):
    h, start, steps = 0.3, 1.0, 4
    x = nsfd.solve(model, (start, start + steps * h), h=h, scheme=scheme, phi=lambda h: 0.9 * h).x
    t = start + (steps - 1) * h
    known = {"varphi": 0.9 * h, "t^n": t, "t^n+1/2": t + h / 2, "t^n+1": t + h, **model.params}
    known |= {f"{name}^n": value for name, value in zip("SIR", x[-2], strict=True)}
    if isinstance(scheme, Caputo):
        c = np.abs(binom(0.6, np.arange(1, steps + 1)))
        known |= dict(zip(["S^*", "I^*", "R^*"], c @ x[-2::-1] + (1 - c.sum()) * x[0], strict=True))
    equations = update_equations(model._bound.structure, method_of(model._bound.programs, scheme))
    leaves = [node for node in nodes_in(sum(equations, ())) if node.name and not node.args]
    unknown = sorted({leaf.name for leaf in leaves} - known.keys())

    def residuals(guess):
        values = known | dict(zip(unknown, guess.tolist(), strict=True))
        images = {leaf: number(values[leaf.name]) for leaf in leaves}
        return [
            rewrite(left, images).value - rewrite(right, images).value for left, right in equations
        ]

    found = dict(
        zip(unknown, root(residuals, np.full(len(unknown), 0.5), tol=1e-12).x, strict=True)
    )
    np.testing.assert_allclose([found[f"{name}^n+1"] for name in "SIR"], x[-1], rtol=1e-8)


def test_the_implicit_scheme_for_sir():
    model = nsfd.Model("S -> I : beta*S*I; I -> R : gamma*I", params={"beta": 1, "gamma": 1})
    assert model.to_latex("implicit").splitlines()[2] == (
        r"\frac{I^{n+1} - I^{n}}{\varphi} &= \beta\,I^{n}\,S^{n+1} - \gamma\,I^{n+1} \\"
    )
    assert r"\frac{dR}{dt} &= \gamma\,I" in model.to_latex()


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("a - (b - 2*3)", r"a - \left(b - 2 \cdot 3\right)"),
        ("(a + b)/(1e-9*a)", r"\frac{a + b}{10^{-9}\,a}"),
        ("(a^2)^b*(-a)", r"\left(a^{2}\right)^{b}\,\left(-a\right)"),
        ("(a/b)^2", r"\left(\frac{a}{b}\right)^{2}"),
        (
            "a*(1 if t <= 2 else b)",
            r"a\,\left(\begin{cases} 1 & \text{if } t \leq 2"
            r" \\ b & \text{otherwise} \end{cases}\right)",
        ),
    ],
)
def test_brackets(text, latex):
    assert (
        latex_of(expression_in(nsfd.Model("a = 1; b = 2; -> x : 1")._bound.structure, text))
        == latex
    )


@pytest.mark.parametrize(
    "name", ["beta_hv", "β1", "Λ", "a__b", "_x_", "input", "S_1_2", "x2y", "ΔS_new", "é"]
)
def test_any_name_is_valid_mathematics(name):
    latex = name_latex(name)
    MathTextParser("path").parse(f"${latex}$")
    assert set(re.findall(r"\\([a-zA-Z]+)", latex)) <= {"beta", "Lambda", "Delta", "mathrm", "text"}


def test_a_model_shows_its_equations_and_values():
    model = nsfd.Model("β = 0.25 # <b>$\n S(0) = 9; S -> I : β*S; at 3: β = 0; at 4: S -> I : S/2")
    shown = model._repr_markdown_()
    assert all(
        part in shown
        for part in (
            r"\frac{dS}{dt}",
            "`β` | 0.25",
            "`S(0)` | 9",
            r"\beta^{+} &= 0",
            r"I^{+} &= I^{-} + \frac{S^{-}}{2}",
        )
    )
    assert "<b>" not in shown
    assert r"\beta = 0.25, \quad S(0) = 9" in model._repr_latex_()
    large = nsfd.Model("\n".join(f"x{k} -> x{k + 1} : x{k}" for k in range(2000)))
    assert len(large._repr_markdown_()) < 6000


def test_reports_are_tables_and_their_reprs_are_short():
    model = nsfd.models.sir()
    sweep = nsfd.sweep(
        model, (0, 1), {"<i>$a$&": "max(I)"}, params={"mu": [0.1, -1]}, on_error="mask"
    )
    reports = {
        "stable": nsfd.equilibria(model),
        "H4": nsfd.global_stability(model.replace({"beta": 1e-3})),
        "fails": nsfd.consistency(model, "euler", h=9),
        "transcritical": nsfd.bifurcation(model, "beta", (0.001, 0.01)),
        "order": nsfd.convergence(model, (0, 1), h=[0.1, 0.05]),
        "K = F V⁻¹": nsfd.next_generation(model),
        "Lambda": nsfd.elasticities(model),
        "highest": nsfd.solve(model, (0, 9)),
        "mean at the end": nsfd.solve(model, (0, 9), params={"mu": [0.1, -1]}, on_error="mask"),
        "<i>$a$&": sweep,
    }
    for expected, report in reports.items():
        page = ElementTree.fromstring(f"<page>{report._repr_html_()}</page>")
        assert expected in page.itertext()
        assert page.find(".//table") is not None
        assert len(repr(report)) < 200
