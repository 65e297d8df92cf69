"""LaTeX that has two readings, or none, or would lose a term."""

import pytest

import nsfd

REFUSED = {
    r"\dot x = a/bc": r"two ways: as …/\(b\*c\), or as \(…/b\)\*c",
    r"\dot x = x/K(1 + x)": "two ways",
    r"\dot x = c(x) x": r"function of x.*the product c\*x",
    r"\dot x = f(x, t)": "never defined",
    r"\dot x = \beta(t) x": "definition is missing",
    r"\dot x = \beta^h x": r"the name beta_h, or as the power beta\^\(h\)",
    r"\dot x = e x + e^{p}": "an exponential, or as a power",
    r"\dot x = \ln a x": r"log\(a\*x\), or as log\(a\)\*x",
    r"\dot x = \beta_12 x": r"_\{12\}, or as _\{1\} times 2",
    r"\dot x = k2 x": "one name, or as a product",
    r"\dot x = 2\frac{1}{2} x": "mixed number",
    r"\dot x = 0,3 x": "0.3, or as two numbers",
    r"\dot x = \mu{x + 1}": "a sum in braces",
    r"\dot x = a(1 - x) = a - x": "do not agree",
    r"$$\dot x = 1$$ or $$\dot x = 2$$": "do not agree",
    r"$\dot x = a$ with $a = 1$, and then $a = 2$": "do not agree",
    r"\dot x = 1, \dot y = 1, \dot N = 3, N = x + y": "do not agree",
    r"$$\dot S = -SI/N, \dot I = SI/N$$ where $N = S + I + R$": "R, which has no equation",
    r"\dot x = 1 \\ \ddot y = x": "not the first derivative",
    r"\dot x = 1 \\ \frac{d^2y}{dt^2} = x": "not the first derivative",
    r"\dot x = 1 \\ y'' = x": "not the first derivative",
    r"\dot x = 1 \\ \frac{\partial y}{\partial t} + \frac{\partial y}{\partial a} = x": "age or",
    r"\frac{\partial u}{\partial t} = D \frac{\partial^2 u}{\partial x^2}": "partial differential",
    r"\frac{\partial u}{\partial t} = D \Delta u": "partial differential",
    r"\dot x = y \\ 0 = x - y": "neither",
    r"\dot x = a \\ b x": "belongs to no equation",
    r"\dot x = a \text{ per head } - b x": "belongs to no equation",
    r"\dot x = a \text{ contact rate } b x": "belongs to no equation",
    r"The model with x is \[ \dot x = a \\ b x \]": "belongs to no equation",
    r"Let $\dot x = y$ and $\ddot y = x$.": "not the first derivative",
    r"\dot x = a +": "a term is missing",
    r"\dot x = a \pm b": "two ways",
    r"\dot x = 1 \quad \text{if } x < 2": "only on a condition",
    r"$\dot x = a$, where $a = 1$ for $t < 30$": "only on a condition",
    r"\dot x = 1, \quad t \neq nT": "only on a condition",
    r"\dot x = 1 \\ x(nT^+) = x(nT)/2": "event",
    r"\dot x = \begin{cases} 1 & t < 1 \\ 2 & t > 3 \end{cases}": "leave some values out",
    r"\dot x = \int_0^1 x": "integral",
    r"\dot x = a_1 + \cdots + a_n": "left out",
    r"\dot x_i = \sum_j x_j": "number of compartments is unknown",
    r"\dot x_i = \sum_j x_j + a_j, i = 1, 2": "under no sum",
    r"\dot x_i = x_{i-1}, i = 2, \dots, 4 \\ \dot y = \sum_{i=1}^4 x_i": "no equation for i = 1",
    r"\dot x = \input{secret}": r"\\input is not known",
    r"\dot x = (1 - x": "never closed",
    r"\dot x = \frac{1}{x": "closing }",
    r"\begin{align} \dot x = 1": r"no \\end",
    r"\dot x = a \\ a = b \\ b = a": "line 1: the definitions form a cycle",
    r"\dot x = f(2x) \\ f(u) = f(2u)": "limits",
    r"\def\a{\a\a} \dot x = \a": "limit",
    r"\def\a{\a} \dot x = \a": "limit",
    r"\dot x = " + "(" * 60 + "x" + ")" * 60: "50 levels",
    r"\dot x = " + "{" * 9000 + "x" + "}" * 9000: "50 levels",
    r"\dot x = \sum_{k=1}^{99999999} k": "limit",
    "x" * 1_000_001: "limit",
    "\frac{du}{dt} = -\nu u": "raw string",
    "": "no differential equation",
}


@pytest.mark.parametrize("text", REFUSED, ids=lambda text: text[:60])
def test_refused(text):
    with pytest.raises(nsfd.ModelError, match=REFUSED[text]):
        nsfd.from_latex(text)


def test_an_error_points_into_the_latex():
    with pytest.raises(nsfd.ModelError) as error:
        nsfd.from_latex("\\begin{align}\n  \\dot x &= 1 \\\\\n  \\dot y &= x \\oops\n\\end{align}")
    first, line, pointer = str(error.value).splitlines()
    assert first.startswith("line 3: the command \\oops")
    assert line[pointer.index("^") :] == r"\oops"


def test_an_equality_that_is_left_out_is_told_of():
    with pytest.warns(nsfd.ModelWarning, match="not part of the model"):
        nsfd.from_latex(r"\[ \dot x = y \] and \[ 0 = x - y \]")


def test_model_points_to_from_latex_and_load_reads_it(tmp_path):
    text = "The model is\n\\[ \\frac{dx}{dt} = -k x \\]"
    with pytest.raises(nsfd.ModelError, match="from_latex"):
        nsfd.Model(text)
    (tmp_path / "paper.tex").write_text(text, encoding="utf-16")
    assert nsfd.load(tmp_path / "paper.tex", {"k": 2}).rhs(0, [3]) == -6
    assert nsfd.Model("x' = -x  # \\frac{dx}{dt} = $a = b$").compartments == ("x",)
