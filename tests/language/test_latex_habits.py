"""Systems as papers, notebooks and OCR print them, held against model text typed by hand."""

import json

import numpy as np
import pytest
from shared_data import cases, needs_shared_data

import nsfd

SI = "S' = -beta*S*I; I' = beta*S*I - gamma*I; parameters: beta, gamma"
WITH_N = "N = S + I; S' = -beta*S*I/N; I' = beta*S*I/N - gamma*I; parameters: beta, gamma"
FIRST, SECOND = r"-\beta S I", r"\beta S I - \gamma I"
ROWS = rf"\dot S &= {FIRST} \\ \dot I &= {SECOND}"
SYSTEM = rf"\begin{{align}}{ROWS}\end{{align}}"
OVER_N = r"\[ \dot S = -\beta SI/N, \quad \dot I = \beta SI/N - \gamma I \]"


def assert_same(model, text, **options):
    expected = nsfd.Model(text, **options)
    assert model.compartments == expected.compartments
    assert set(model.missing) == set(expected.missing)
    assert set(model.params) == set(expected.params)
    for name, value in expected.params.items():
        np.testing.assert_allclose(model.params[name], value)
    random = np.random.default_rng(0)
    values = {name: 0.2 + random.random() for name in expected.missing}
    model, expected = model.replace(values), expected.replace(values)
    assert dict(model.initial) == pytest.approx(dict(expected.initial))
    for t in (0.7, 45.0):
        x = random.random(len(model.compartments))
        np.testing.assert_allclose(model.rhs(t, x), expected.rhs(t, x), rtol=1e-12)


LEFT_SIDES = r"""
\frac{dX}{dt}
\dfrac{\mathrm{d}X(t)}{\mathrm{d}t}
\frac{\mathrm{d} X}{\mathrm{~d} t}
\frac{{\rm d}X}{{\rm d}t}
\frac{{{\text{d}}X}}{{{\text{d}}t}}
\frac{\mathrm{dX}}{\mathrm{dt}}
\frac{\operatorname{d}\!X}{\operatorname{d}\!t}
\frac{d}{dt}X(t)
\frac{d}{dt}\left(X(t)\right)
\frac{d\,X \left( t \right)}{d\,t}
\frac{d[X]}{dt}
{dX \over dt}
{dX}/{dt}
dX(t)/dt
d/dt X
\dv{X}{t}
\partial_t X
D_t X(t)
X^{\prime}(t)
{X}'
X^\prime
X′
\dot{X}(t)
\overset{.}{X}
\displaystyle\frac{\partial X}{\partial t}
\mathbf{\dot X}
""".strip().splitlines()


@pytest.mark.parametrize("left", LEFT_SIDES)
def test_derivatives(left):
    s, i = (left.replace("X", name) for name in "SI")
    assert_same(nsfd.from_latex(rf"{s} = {FIRST} \\ {i} = {SECOND}"), SI)


LAYOUTS = [
    *(
        rf"\begin{{{name}}}{argument} {ROWS} \end{{{name}}}"
        for name, argument in [
            ("align*", ""),
            ("aligned", "[t]"),
            ("alignat", "{2}"),
            ("IEEEeqnarray", "{rCl}"),
            ("empheq", r"[left=\empheqlbrace]{align}"),
            ("numcases", "{}"),
            ("gather", ""),
            ("cases", ""),
        ]
    ),
    rf"\begin{{subequations}}\label{{eq:1}}{SYSTEM}\end{{subequations}}",
    rf"\[\left\{{\begin{{array}}{{l@{{\,}}l}} {ROWS} \end{{array}}\right. \tag{{1}}\]",
    rf"$$\left. \begin{{aligned}} {ROWS} \end{{aligned}} \right\}} \quad (2.1)$$",
    rf"\left\{{\begin{{matrix}} {ROWS} \end{{matrix}}\right.",
    rf"$$\left\{{ {{\begin{{array}}{{*{{20}}l}} {{S' = {FIRST},}} \hfill \\ "
    rf"{{I' = {SECOND}.}} \hfill \\ \end{{array}} }} \right.$$",
    rf"S' = {FIRST}, \; I' = {SECOND}",
    rf"S' = {FIRST} \qquad I' = {SECOND}",
    rf"S' &= {FIRST} & I' &= {SECOND}",
    rf"S' = {FIRST} \quad \text{{and}} \quad I' = {SECOND}; \quad t \geq 0",
    f"S' = {FIRST}\nI' = {SECOND}",
    f"The model is\nS' = {FIRST} % - \\mu S\n% R' = \\gamma I \\\\\nI' = {SECOND}.\nThat is all.",
    rf"S' = {FIRST} \\[2mm] I' = \beta S I - \\ - \gamma I",
    rf"S' = {FIRST} \\ I' ={{}}& \beta S \left( I \right. \\ & \left. + 0 "
    rf"\right) \nonumber \\ & {{}}- \gamma I",
    rf"S' &= {FIRST} && \text{{(susceptible)}} \\ I' &= {SECOND} && \text{{Infected}}",
    rf"\text{{Susceptible:}}\quad S' &= {FIRST} \quad (1) \\ \text{{Infected}} "
    rf"\quad I' &= {SECOND} \quad (2)",
    rf"We have $S' = {FIRST}$ and \(I' = {SECOND}\), at a price of $5.",
    f"# Model\n\nWith 10% of cases:\n\n- $S' = {FIRST}$\n- $I' = "
    f"{SECOND}$\n\n```python\nbeta = 2\n```",
    f"```math\n{ROWS}\n```",
    f"%%latex\n{SYSTEM}",
    rf"S' = {FIRST} \\ I' = \underbrace{{\beta S I}}_{{\text{{new cases}}}} "
    rf"{{\color{{red}} - \gamma I}}",
    rf"S' = {FIRST} \\ I' = \textcolor{{blue}}{{\beta}} \mathrm{{SI}} "
    rf"\overbrace{{- \gamma I}}^{{a}}",
    rf"S' = {FIRST} \\ I' = -S' - \gamma I",
    rf"\frac{{d}}{{dt}}\begin{{pmatrix}} S \\ I \end{{pmatrix}} = "
    rf"\begin{{pmatrix}} {FIRST} \\ {SECOND} \end{{pmatrix}}",
    "dS/dt = −βSI\ndI/dt = β·S·I − γI",
    "Ṡ = −𝛽𝑆𝐼, İ = βSI − γI",
    r"\frac{dS}{dt} = -beta*S*I \\ \frac{dI}{dt} = beta*S*I - gamma*I",
    SYSTEM + r" with $S(0) > 0$, $I(0) \geq 0$ and $\beta, \gamma > 0$, for $0 < t < \infty$.",
    SYSTEM + r" When $\gamma = 0$ nobody recovers. Setting $\dot S = \dot I = 0$ gives $I = 0$.",
    SYSTEM
    + r" So \[ R_0 = \frac{\beta S_0}{\gamma}, \quad E_0 = (1, 0) \] and $\frac{dN}{dt} = 0$.",
    "\\begin{align}\n\frac{dS}{dt} &= -\beta S I \\\n\frac{dI}{dt} &= \beta S I "
    "- \\gamma I\n\\end{align}".replace("\\begin", "\begin"),
    SYSTEM + "where:\n* $S$ = susceptibles\n* $\\beta$ = contact rate\n* $\\gamma$ = 1/mean stay",
    SYSTEM
    + r"Then \[ \frac{dL}{dt} = (\beta S - \gamma) I \le 0, \quad \lim_{t\to\infty} I = 0 \]",
    rf"S' = {FIRST} \ \ \ (1.1) \\ I' = {SECOND} (2)",
    json.dumps(SYSTEM.replace(r"\\", "\\\\\n"))[1:-1],
    r"""\documentclass[a4paper]{article} \usepackage[margin=2cm]{geometry}
    \newcommand{\dd}[2][t]{\frac{\mathrm{d}#2}{\mathrm{d}#1}} \def\be{\begin{eqnarray}}
    \def\ee{\end{eqnarray}} \let\b\beta \newcommand\rate[1]{\gamma #1} \title{$x' = 1$}
    \begin{document} \section{The model} See \cite{k=1} and Fig.~\ref{a}.
    \includegraphics[width=0.5\textwidth]{a.png}
    \be \dd{S} &=& -\b S I \\ \dd I &=& \b S I - \rate{I} \ee
    \iffalse $R' = 1$ \fi \begin{verbatim} x' = $ \end{verbatim} \end{document} $y' = 2$""",
]


@pytest.mark.parametrize("text", LAYOUTS)
def test_layouts(text):
    assert_same(nsfd.from_latex(text), SI)


@pytest.mark.parametrize(
    "text",
    [
        r"where $N = S + I$.",
        r"where N = S + I is the total population",
        r"with \(S(t)+I(t)=N(t)\)",
        r"\[ \text{where } N \equiv S + I \]",
        r"$$\text{with $N := S + I$ people}$$",
        r"Here $N = S + I = 1000$.",
        r"Here $N$ = $S$ + $I$.",
        r"where $\beta$ is the risk when people meet, and $N = S + I$",
        r"where $S + I = N = \text{const}$",
        r"and $N=S+I$ obeys \[ \frac{dN}{dt} = \frac{dS}{dt} + \frac{dI}{dt} = -\gamma I \]",
    ],
)
def test_definitions(text):
    assert_same(nsfd.from_latex(f"{OVER_N} {text}"), WITH_N)


VALUES = {
    r"$\beta = 0.3$ and $\gamma = 1/7$": "beta = 0.3; gamma = 1/7",
    r"$\beta$ = 0.3 per day, $\gamma =$ 0.1.": "beta = 0.3; gamma = 0.1",
    r"$\beta=3\times10^{-4}\,\text{day}^{-1}$, $\gamma = 0.1$ day$^{-1}$": "beta=3e-4; gamma=0.1",
    r"$\beta = 1e-3/\mathrm{day}, \gamma = \frac{1}{7} \approx 0.14$": "beta = 1e-3; gamma = 1/7",
    r"$\beta = \gamma = 20\%$": "beta = 0.2; gamma = 0.2",
    r"$\beta = 0{,}3$, $\gamma = 1/7 = 0.143$": "beta = 0.3; gamma = 1/7",
    r"$\beta = R_0 \gamma$ with $R_0 = 2.5$": "R_0 = 2.5; beta = R_0*gamma",
    r"$S(0) = 1{,}000$, $I(0) = 10\,000$": "S(0) = 1000; I(0) = 10000",
    r"$S(0) = 1,000,000, I(t=0) = 2$": "S(0) = 1e6; I(0) = 2",
    r"$(S(0), I(0)) = (9, 1)$": "S(0) = 9; I(0) = 1",
    r"$(S, I)(0) = (9, 1)$": "S(0) = 9; I(0) = 1",
    r"$S(t_0) = I(t_0) = 2$": "S(0) = 2; I(0) = 2",
    r"$S|_{t=0} = 4$": "S(0) = 4",
    r"$S(0) = S_0 > 0,\ I(0) = I_0 = 3$": "S(0) = S_0; I(0) = I_0; I_0 = 3; parameters: S_0",
    r"$S(0) = n - I(0)$, $I(0) = 1$, $n = 10^3$": "S(0) = n - I(0); I(0) = 1; n = 1000",
    r"$S_0 = 99$ and $I_0 = 1$": "S_0 = 99; I_0 = 1; S(0) = S_0; I(0) = I_0",
    r"Initially $S = 99$ and $I = 1$.": "S(0) = 99; I(0) = 1",
}


@pytest.mark.parametrize("text", VALUES)
def test_values(text):
    assert_same(nsfd.from_latex(f"{SYSTEM} {text}"), f"{SI}\n{VALUES[text]}")


RIGHT_SIDES = {
    r"\pi - \mu x": "pi - mu*x; parameters: pi, mu",
    r"b(1 + a\cos(2\pi t/365))x": "b*(1 + a*cos(2*pi*t/365))*x; parameters: a, b",
    r"\pi + x\sin^2 2\pi t": "pi + x*sin(6.283185307179586*t)^2; parameters: pi",
    r"x \cos^2(\omega t) \\ \omega = 2\pi/7": "x*cos(omega*t)^2; omega = 2*pi/7",
    r"e x e^{-\mu\tau} + e^2": "e*x*exp(-mu*tau) + e^2; parameters: e, mu, tau",
    r"\mathrm{e}^{a} + \exp\{-x\} + \exp{-x} + e^(-x)": "exp(a) + 3*exp(-x); parameters: a",
    r"\varepsilon - \epsilon x": "varepsilon - epsilon*x; parameters: varepsilon, epsilon",
    r"\frac{a x^n}{K^n + x^n}": "a*x^n/(K^n + x^n); parameters: a, K, n",
    r"\beta^* + \bar{\mu}_h + \hat k + \tilde{c_1} + \beta' + a^{\text{max}} + a^{(1)}": (
        "beta_star + mu_h_bar + k_hat + c_1_tilde + beta_prime + a_max + a_1"
        "; parameters: beta_star, mu_h_bar, k_hat, c_1_tilde, beta_prime, a_max, a_1"
    ),
    r"b_{1,12} + 2b_{11,2}": "b_112 + 2*b_11_2; parameters: b_112, b_11_2",
    r"\mathcal{R}_0 \mu_{\max} \mathrm{dose}": "R_0*mu_max*dose; parameters: R_0, mu_max, dose",
    r"a/b \cdot x + a(1-x)^2 x/(bx)": "a/b*x + a*(1-x)^2*x/(b*x); parameters: a, b",
    r"\sqrt{x} + \sqrt[3]{x} + |x - 1| + \max\{x, 0.5\} + \log_{10}(1 + x)^2": (
        "sqrt(x) + x^(1/3) + abs(x - 1) + max(x, 0.5) + log10(1 + x)^2"
    ),
    r"f(x) + f(2x) \\ f(u) = \frac{u}{1 + u}": "x/(1 + x) + 2*x/(1 + 2*x)",
    r"g(x, t) x \\ g(x, t) = t + x": "(t + x)*x",
    r"b(t) + b(t - 1) \\ b(t) = t^2 + 1": "t^2 + (t - 1)^2 + 2",
    r"k(t - t_0)^2": "k*(t - t_0)^2; parameters: k, t_0",
    r"b(t) \\ b(t) = \begin{cases} 1, & t < 9, \\ 2, & t \ge 9. \end{cases}": "1 if t < 9 else 2",
    r"b(x) x \\ b = 1 + x": "(1 + x)*x",
    r"b(t) + b\left( {t - 1} \right) \\ b = 2": "2*b; b = 2",
    r"b \\ b = \left\{\begin{array}{ll} 1 & \text{if } t \in [0, 9) \\ 2 & \text{otherwise}"
    r"\end{array}\right.": "1 if t < 9 else 2",
    r"\mathbb{1}_{\{t > 3\}} x": "(t > 3)*x",
    r"\sum_{k=1}^{3} a_k x^k": "a_1*x + a_2*x^2 + a_3*x^3; parameters: a_1, a_2, a_3",
    r"\DeclareMathOperator{\Exp}{exp} \Exp(-x) + x²": "exp(-x) + x^2",
}


@pytest.mark.parametrize("text", RIGHT_SIDES)
def test_right_sides(text):
    assert_same(nsfd.from_latex(rf"\dot x = {text}"), f"x' = {RIGHT_SIDES[text]}")


SYSTEMS = {
    r"\dot x_i = \sum_j x_j \quad (i = 1, 2)": "for i, j in group: 1..2; x[i]' = sum(j, x[j])",
    r"\dot S^h = -\beta^h S^h I^v, \dot I^v = \beta^v (I^v)^2": (
        "S_h' = -beta_h*S_h*I_v; I_v' = beta_v*I_v^2; parameters: beta_h, beta_v"
    ),
    r"\dot T = -kTV, \dot T^* = kTV, \dot V = T^*": (
        "T' = -k*T*V; T_star' = k*T*V; V' = T_star; parameters: k"
    ),
    r"\dot A = 1, \dot I = \beta^A A + \beta^I I": (
        "A' = 1; I' = beta_A*A + beta_I*I; parameters: beta_A, beta_I"
    ),
    r"\frac{dIa}{dt} = -kIa \\ \frac{dS1}{dt} = k Ia S1": "Ia' = -k*Ia; S1' = "
    r"k*Ia*S1; parameters: k",
    r"\frac{d[S]}{dt} = [SI], \frac{d[I]}{dt} = [S][I], \frac{d[SI]}{dt} = -[SI]": (
        "S' = SI; I' = S*I; SI' = -SI"
    ),
    r"\frac{dx}{d\tau} = t\tau - x(\tau)": "time: tau; x' = t*tau - x; parameters: t",
    r"\epsilon \frac{dx}{dt} = 1 - x": "x' = (1 - x)/epsilon; parameters: epsilon",
    r"$$s' = -bsi + wr, i' = bsi - i$$ where $s + i + r = 1$": (
        "s' = -b*s*i + w*(1 - s - i); i' = b*s*i - i; parameters: b, w"
    ),
    "\frac{dx}{dt} = \alpha - \nu x + \theta \times \rho \tau": (
        "x' = alpha - nu*x + theta*rho*tau; parameters: alpha, nu, theta, rho, tau"
    ),
    r"\dot S_i = -S_i \sum_{j=1}^{n} \beta_{ij} I_j/N_j, \quad \dot I_i = 1 - \gamma_i I_i, \quad "
    r"i = 1, \ldots, n \\ N_i = S_i + I_i, \quad n = 3, \quad \gamma_i = 1, \gamma_2 = 4": (
        "for i, j in group: 1..3; N[i] = S[i] + I[i]; S[i]' = -S[i]*sum(j, beta[i,j]*I[j]/N[j])"
        "\nI[i]' = 1 - gamma[i]*I[i]; gamma[i] = [1, 4, 1]; parameters: beta"
    ),
    r"$$\dot P_i = \sum_{j \neq i} m_{ji} P_j$$ for $i \in \{a, b\}$, where "
    r"$m = \begin{pmatrix} 1 & 2 \\ 3 & 4 \end{pmatrix}$": (
        "for i, j in group: a, b; m[i,j] = [[1, 2], [3, 4]]; P[a]' = 3*P[b]; P[b]' = 2*P[a]"
    ),
    r"\dot E_1 &= 1 - E_1 \\ &\vdots \\ \dot E_k &= E_{k-1} - E_k, \quad 2 \le k \le 4 \\ "
    r"\dot I &= E_4 + \sum_{k=2}^{3} E_k": (
        "for k in group: 1..4; E[k]' = E[k-1] - E[k]; E[1]' = 1 - E[1]; I' = E[2] + E[3] + E[4]"
    ),
}


@pytest.mark.parametrize("text", SYSTEMS)
def test_systems(text):
    assert_same(nsfd.from_latex(text), SYSTEMS[text])


def test_strata_come_from_the_call():
    text = r"\dot S_a = -S_a \sum_b C_{ab} S_b"
    by_hand = "for a, b in age: x, y; S[a]' = -S[a]*sum(b, C[a,b]*S[b])"
    params = {"C": [[1, 2], [3, 4]]}
    assert_same(nsfd.from_latex(text, params, strata={"age": ["x", "y"]}), by_hand, params=params)
    counted = text.replace("_b C", "_{b=1}^n C")
    assert nsfd.from_latex(counted, params).compartments == ("S[1]", "S[2]")
    assert len(nsfd.from_latex(counted, {"n": 5}).compartments) == 5


def test_a_delay_with_its_history():
    model = nsfd.from_latex(
        r"\[ N'(t) = r N(t) \left(1 - N\left( {t - \tau} \right)\right) \] "
        r"with $N(t) = 0.2$ for $t \le 0$.",
        {"r": 1, "tau": 2},
    )
    # Until t = 2 the delayed value is the history.
    assert nsfd.solve(model, (0, 2))["N"][-1] == pytest.approx(0.2 * np.exp(1.6), rel=1e-4)


@pytest.mark.parametrize(
    "left", [r"{}^C_0 D_t^\alpha x(t)", r"^{C}D^{\alpha}x", r"\frac{d^\alpha x}{dt^\alpha}"]
)
def test_caputo(left):
    text = nsfd.from_latex(rf"{left} = -\mu^\alpha x").to_text()
    assert "order: alpha" in text and "-mu^alpha*x" in text


def test_the_callers_spelling_of_a_name_is_kept():
    params = {"beta1": 1, "γ": 2, "epsilon": 3, "pop": 4}
    model = nsfd.from_latex(r"\dot x = \beta_1 + \gamma \varepsilon/pop \\ \gamma = 9", params)
    assert model.rhs(0, [0]) == 2.5 and dict(model.params) == params


@needs_shared_data
def test_the_reference_cases():
    for case in cases("latex.json"):
        if "refuse" in case:
            with pytest.raises(nsfd.ModelError, match="two ways|left out"):
                nsfd.from_latex(case["latex"])
            continue
        model = nsfd.from_latex(case["latex"], case["params"])
        lines = "\n".join(f"{name}' = {side}" for name, side in case["equations"].items())
        expected, x = nsfd.Model(lines, case["params"]), 1.5 + np.arange(len(case["equations"]))
        assert model.compartments == expected.compartments
        np.testing.assert_allclose(model.rhs(0, x), expected.rhs(0, x))
