"""A user's own Lyapunov function is checked, not trusted; and the signs that all proofs rest on."""

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import nsfd
from nsfd import models
from nsfd._analysis.stability.exact.domain import Domain, Simplex
from nsfd._analysis.stability.exact.enclosure import Ball, null_vector

VOLTERRA = "S - S_star*log(S) + E - E_star*log(E) + {}*(I - I_star*log(I))"


@pytest.mark.parametrize("case", [1, 2])
@pytest.mark.parametrize(
    "function",
    [
        "S - 1 - log(S) + E + (mu + sigma)/sigma*I",
        "S - S_star - S_star*log(S/S_star) + E + (mu + sigma)/sigma*I",
        "E + (sigma + mu)/sigma*I",
    ],
)
def test_the_functions_of_hoang_and_ehrhardt(case, function):
    report = nsfd.global_stability(models.seir(case), lyapunov=function)
    assert report.verdict == "proved"
    assert report.lyapunov.has(sympy.Symbol("E"))


@pytest.mark.parametrize("function", ["E + 0.5*I", "E + 1.51*I", "I", "-E - 1.5*I", "S + E + I"])
def test_a_function_that_rises(function):
    report = nsfd.global_stability(models.seir(2), lyapunov=function)
    assert (report.verdict, report["derivative"].status) == ("inconclusive", "fails")


def test_a_function_that_falls_but_tells_nothing():
    closed = nsfd.Model("S(0) = 0.9; I(0) = 0.1; S -> E : 0.1*S*I; E -> I : E; I -> S : 0.2*I")
    assert nsfd.global_stability(closed, lyapunov="S + E + I").verdict == "inconclusive"


@pytest.mark.parametrize("beta", [0.3, 0.3 + 1e-13])
@pytest.mark.parametrize("function", ["I", "S - log(S) + I"])
def test_at_the_threshold(beta, function):
    model = nsfd.Model("S(0) = 1; S' = 0.1 - b*S*I - 0.1*S; I' = b*S*I - 0.3*I", {"b": beta})
    assert (nsfd.global_stability(model, lyapunov=function).verdict == "proved") == (beta == 0.3)


def test_at_the_endemic_state():
    def verdict(model, function):
        return nsfd.global_stability(model, of="endemic", lyapunov=function).verdict

    seir = models.seir(3)
    assert verdict(seir, VOLTERRA.format("(mu + sigma)/sigma")) == "proved"
    assert verdict(seir, nsfd.global_stability(seir, of="endemic").lyapunov) == "proved"
    assert verdict(seir, VOLTERRA.format(1.5001)) == "inconclusive"
    assert verdict(seir, "(S - S_star)^2 + (E - E_star)^2 + (I - I_star)^2") == "inconclusive"
    sirs = nsfd.Model("S(0) = 0.9; I(0) = 0.1; S -> I : S*I; I -> R : 0.2*I; R -> S : 0.01*R")
    assert verdict(sirs, "I - I_star*log(I) + 2.5*(R - R_star)^2") == "proved"
    assert verdict(sirs, "I - I_star*log(I) + 25*(R - R_star)^2") == "inconclusive"
    assert verdict(sirs, "I - I_star*log(I) + 2.5*(R - 0.5)^2") == "inconclusive"


@pytest.mark.parametrize(
    ("function", "error", "words"),
    [
        ("E + X", nsfd.ModelError, "Lyapunov function"),
        ("E*exp(-t)", nsfd.ModelError, "not on time"),
        ("mu", nsfd.ModelError, "depend on the compartments"),
        (len, TypeError, "must be text"),
    ],
)
@pytest.mark.parametrize("of", ["disease-free", "endemic"])
def test_bad_functions(function, error, words, of):
    with pytest.raises(error, match=words):
        nsfd.global_stability(models.seir(3), lyapunov=function, of=of)


X, Y, Z, W = VARIABLES = sympy.symbols("x y z w")
LEAVES = st.sampled_from([*VARIABLES, *map(sympy.Rational, ("1", "2", "1/3", "-1", "-3"))])
FORMULAS = st.recursive(
    LEAVES,
    lambda inner: st.one_of(
        st.builds(sympy.Add, inner, inner),
        st.builds(sympy.Mul, inner, inner),
        st.builds(lambda a, b: a - b, inner, inner),
        st.builds(lambda a, b: a / b, inner, inner),
        st.builds(lambda a: sympy.exp(-a), st.sampled_from(VARIABLES)),
        st.builds(lambda a: a ** sympy.Rational(-3, 10), st.sampled_from(VARIABLES)),
    ),
    max_leaves=8,
)


@given(st.lists(FORMULAS, min_size=8, max_size=8))
def test_a_proved_sign_holds_at_every_point(formulas):
    domain = Domain(VARIABLES, [Simplex({X: sympy.S(1), Y: sympy.S(2), Z: sympy.S(1)}, sympy.S(2))])
    rng = np.random.default_rng(0)
    points = [*(rng.dirichlet([0.6] * 3, 300) * [2, 1, 2]).T, 10 ** rng.uniform(-2, 1, 300)]
    for formula in (each for each in formulas if not each.has(sympy.zoo, sympy.nan)):
        if (sign := domain.sign(formula)) is not None:
            with np.errstate(all="ignore"):
                values = np.array(sympy.lambdify(VARIABLES, formula)(*points), dtype=float)
            assert (np.abs(values) < 1e-6).all() if sign == 0 else (sign * values > -1e-9).all()


def test_signs_that_need_the_simplex():
    domain = Domain([X, Y, Z], [Simplex(dict.fromkeys([X, Y, Z], sympy.S.One), sympy.S.One)])
    assert domain.sign(1 - X - Y) == domain.sign(1 - 3 * X * Y) == 1
    assert domain.sign(X + Y + Z - 1) == 0
    assert domain.sign(1 - 5 * X * Y) is None
    assert domain.is_positive(1 - X * Y)
    assert not domain.is_positive(1 - X)
    assert domain.is_positive(1 - X, [Y])


def test_an_enclosed_null_vector_holds_the_exact_one():
    rows = np.array([[3.0, -1, -7], [1, -3, 1]])
    ball = null_vector(Ball.exactly(rows), np.array([2.7, 1.2, 1]), [0, 1])
    assert (np.abs(ball.middle - [2.75, 1.25, 1]) <= ball.radius).all()
    assert ball.radius.max() < 1e-10
    assert null_vector(Ball(rows, np.full((2, 3), 2.0)), np.array([2.7, 1.2, 1]), [0, 1]) is None
