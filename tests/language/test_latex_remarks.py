"""What stands beside a term, and must be neither taken for a factor nor lost."""

import pytest

import nsfd

SYSTEM = r"\begin{align} \dot S &= -aS \\ \dot I &= TERM \end{align}"
OVER_N = r"\[ \dot S = -aSI/N, \quad \dot I = aSI/N \]"

# With a = 2, S = 3 and I = 5.
TERMS = {
    r"aS \quad (\text{prey})": 6,
    r"aS && (\text{infected cells})": 6,
    r"aS \qquad \mathrm{(prey)}": 6,
    r"aS \quad [\text{cells}]": 6,
    r"aS \quad (\text{day}^{-1})": 6,
    r"aS \qquad [2]": 6,
    r"aS \qquad (Eq. 2)": 6,
    r"aS \qquad (t > 0)": 6,
    r"aS \ldots\ldots (2)": 6,
    r"aS \quad (1 + I)": 36,
    r"{\underbrace{aS}}_{\text{infection}}": 6,
    r"\mathop{\underbrace{aS}}\limits_{new}": 6,
    r"\mathop{aS}\limits_{\text{infection}}": 6,
    r"(S + I)(t)": 8,
    r"\frac{S}{I}(t)": 0.6,
    r"a.S.(I + 1)": 36,
    r"a . S . I.": 30,
    r"a \* S": 6,
    r"\exp^{a - 2} S": 3,
    r"aS =: f(S, I)": 6,
    r"f_2(S, I) = aS": 6,
    r"aS \equiv G": 6,
}


@pytest.mark.parametrize("term", TERMS)
def test_term(term):
    model = nsfd.from_latex(SYSTEM.replace("TERM", term), {"a": 2})
    assert not model.missing
    assert model.rhs(0, [3, 5]) == pytest.approx([-6, TERMS[term]])


REFUSED = {
    r"aI \, \mathrm{d}W_t": "stochastic",
    r"aI \, \mathrm{d}t": "a differential",
    r"aS H(t - t_0)": "never defined",
    r"aS \delta(t - t_0)": "never defined",
    r"aR(t - \tau)": r"the product R\*\(t - tau\)",
    r"(SI)(t - \tau)": "the delay",
    r"a S_\tau": "a delay",
    r"a S_t": "the time",
    r"a I_{xx}": "partial derivative",
    r"aS + \dots (2)": "left out",
    r"aS, \quad a = 0.1-0.3": "a range",
}


@pytest.mark.parametrize("term", REFUSED)
def test_refused(term):
    with pytest.raises(nsfd.ModelError, match=REFUSED[term]):
        nsfd.from_latex(SYSTEM.replace("TERM", term))


@pytest.mark.parametrize(
    "text",
    [
        r"\[ (P) \; \begin{cases} \dot x = -2x \end{cases} \]",
        r"\[ \mathcal{M}: \begin{cases} \dot x = -2x \end{cases} \]",
        r"$$\eqalign{\dot x &= -2x \cr}$$",
        r"$$\mathop x\limits^. = -2x$$",
    ],
)
def test_layout(text):
    assert nsfd.from_latex(text).rhs(0, [3]) == -6


@pytest.mark.parametrize(
    ("prose", "params", "total"),
    [
        (r"$N = 60$ million", {}, 6e7),
        (r"$S + I = \text{constant} = N$", {}, 8),
        (r"$N(t) = S(t) + I(t) = N_0$", {}, 8),
        (r"$N = S + I = N(0)$", {}, 8),
        (r"$N = S + I + R$, so $R = N - S - I$", {"N": 20}, 20),
        (r"$N = S + I + R = 20$, so $R = N - S - I$", {}, 20),
        (r"$S + I + R = N$", {"N": 20}, 20),
    ],
)
def test_total(prose, params, total):
    model = nsfd.from_latex(f"{OVER_N} where {prose}.", {"a": 2, **params})
    assert not model.missing
    assert model.rhs(0, [3, 5])[1] == pytest.approx(30 / total)


def test_a_given_total_defines_the_rest():
    model = nsfd.from_latex(r"\[ \dot S = R, \dot I = S \] with $N = S + I + R$", {"N": 20})
    assert model.rhs(0, [3, 5]) == pytest.approx([12, 3])


def test_an_initial_value_by_an_unknown_total_is_told_of():
    with pytest.warns(nsfd.ModelWarning, match=r"S\(0\) is given by N"):
        model = nsfd.from_latex(OVER_N + "with $N = S + I$, $S(0) = N - 1$, $I(0) = 1$", {"a": 2})
    assert model.rhs(0, [3, 5])[1] == pytest.approx(30 / 8)


def test_upright_letters_that_are_all_names_are_a_product():
    assert nsfd.from_latex(r"\dot S = \mathrm{bN}", {"b": 2, "N": 7}).rhs(0, [1]) == 14


def test_a_named_right_side_may_be_used_in_another():
    model = nsfd.from_latex(r"\dot S = -F \\ \dot I = F = 2SI")
    assert model.rhs(0, [3, 5]) == pytest.approx([-30, 30])


@pytest.mark.parametrize("term", ["K*(t - c)", "c*(S + K)*(t - 1)", "c*K*S_t", "c*K*d*W"])
def test_printed_products_are_read_back(term):
    values = {name: 2.0 for name in ("K", "c", "S_t", "d", "W") if name in term}
    model = nsfd.Model(f"S' = {term}", values)
    again = nsfd.from_latex(model.to_latex()).replace(values)
    assert again.rhs(5, [3]) == pytest.approx(model.rhs(5, [3]))
