"""Jacobians at kinks, and where a factor of 0 meets an infinite slope."""

import numpy as np
import pytest

import nsfd
from nsfd import _core
from nsfd._compile.schemes import Theta


def model_of(rate):
    return nsfd.Model(f"p = 0.3; v = 0; k = 2; A' = -A; B' = -B; C' = -C; -> Z : {rate}")


def gradient(rate, *point):
    model = model_of(rate)
    assert tuple(model.compartments) == ("A", "B", "C", "Z")
    return model.jacobian(0, [*point, 0])[3, :3]


@pytest.mark.parametrize("level", [0, 1])
@pytest.mark.parametrize(
    "rate",
    [
        "min(A, B)",
        "max(A, B)",
        "abs(A - B)",
        "min(A, B, C)",
        "(A if A < B else B) + 3*max(A, B) + 7*(A if A <= B else B)",
        "max(C, min(B, A))",
        "min(A, B) + 2*max(B, A) + 5*abs(B - C)",
        "abs(abs(A - B) - abs(B - C))",
        "abs(A + C - 2*B)",
        "max(A, B, C) - min(A + B, 2*C)/2",
        "exp(min(A, B))*(1 + max(0, C - A))",
    ],
)
def test_at_a_tie_the_jacobian_is_that_of_one_side(rate, level):
    model = model_of(rate)
    nearby = level + 1e-8 * np.random.default_rng(0).uniform(size=(2000, 4))
    sides = model.jacobian(0, nearby)[:, 3, :3]
    assert abs(sides - gradient(rate, level, level, level)).max(axis=1).min() < 1e-6


@pytest.mark.parametrize(
    ("rate", "slope"),
    [
        ("min(2*A, A)", 1),
        ("min(A, 2*A)", 1),
        ("max(A, 2*A)", 2),
        ("max(0, A)", 1),
        ("max(0, -A)", 0),
        ("abs(A)", 1),
        ("k*A if A > 0 else 0", 2),
        ("0 if A == 0 else A", 1),
        ("A if A < 2*A else 2*A", 1),
        ("1 + A if A > 0 else 0", 0),
        ("abs(-A)", 1),
        ("min(v, k*A)", 0),
        ("max(v, k*A)", 2),
        ("min(t, A)", 0),
        ("min(sqrt(A), A)", 1),
        ("A*sqrt(A)", 0),
        ("B*A/(1 + A^0.5)", 3),
        ("A*exp(-sqrt(A))", 1),
        ("A*A^p", 0),
        ("A*A^v", 1),
        ("A/(1 + k*A^p - sqrt(A))", 1),
        ("A + v*sqrt(A)", 1),
        ("A + sqrt(A*C)", 1),
        ("sqrt(A)*sin(A^0.7)", 0),
        ("(1 - exp(-A))*cos(sqrt(A))", 1),
        ("A*k^sqrt(A)", 1),
        ("sqrt(A^3)", 0),
        ("sqrt(max(0, A - 1))", 0),
        ("sqrt(max(0, -A))", 0),
    ],
)
def test_slopes_at_an_empty_compartment(rate, slope):
    np.testing.assert_array_equal(gradient(rate, 0, 3, 0), [slope, 0, 0])


@pytest.mark.parametrize(
    ("rate", "slope"),
    [
        ("sqrt(A)", np.inf),
        ("A^p", np.inf),
        ("sqrt(A)*sqrt(A)", 1),
        ("sqrt(A)*sin(sqrt(A))", 1),
        ("A^p*A^0.5", np.inf),
        ("sqrt(A*sqrt(A))", np.inf),
        ("sqrt(A^2 + C^2)", 1),
        ("(A^2)^p", np.inf),
        ("1 - cos(sqrt(A))", 0.5),
        ("A*sqrt(A)/(sqrt(A) + C)", 1),
        ("min(sqrt(A)*sin(sqrt(A)), 2*A)", 1),
    ],
)
def test_a_slope_that_is_not_found_is_not_finite(rate, slope):
    found = gradient(rate, 0, 3, 0)[0]
    assert found == slope or not np.isfinite(found)


def test_r0_with_a_root_in_the_incidence():
    rooted, plain = (nsfd.models.seir(2, psi=psi) for psi in ("1 + alpha*sqrt(I)", "1 + alpha*I"))
    assert nsfd.r0(rooted) == pytest.approx(nsfd.r0(plain), rel=1e-12)
    sir = "S(0) = 1; I(0) = 0.01; S -> I : 0.3*S*I*exp(-sqrt(I)); I -> R : min(0.2*I, 0.1*I)"
    assert nsfd.r0(nsfd.Model(sir)) == pytest.approx(3, rel=1e-2)


@pytest.mark.parametrize("rate", ["min(A, B)", "sqrt((A - B)^2) + A"])
def test_newtons_method_along_a_kink(rate):
    model = nsfd.Model(f"signed: A, B; A(0) = 1; B(0) = 1; A -> : {rate}; B -> : {rate}")
    sol = nsfd.solve(model, (0, 3), h=3, scheme=Theta(1), phi=lambda h: h)
    np.testing.assert_allclose(sol.x[-1], 0.25)


@pytest.mark.parametrize(
    ("name", "arity"),
    [
        row
        for row in _core.OPERATIONS
        if row[0] not in ("scaled_max_norm", "extent", "approx_pow", "searchsorted", "gather")
        and row[0] not in ("past", "past_slope", "leaving")
    ],
)
def test_each_derivative_against_differences(name, arity):
    graph, point, step = _core.Graph(0, 2), np.array([1.3, 0.6, 2.2]), 1e-6
    inputs = [graph.input(k) for k in range(3)]
    node = graph.apply(name, *inputs[:arity])
    entries = graph.jacobian([node], inputs)
    slopes = [entries.get((0, k), graph.constant(0)) for k in range(3)]
    evaluate = _core.Evaluator(graph, [node, *slopes])
    above, below = (evaluate(point[:, None] + d * np.eye(3), (3,))[:, 0] for d in (step, -step))
    np.testing.assert_allclose(evaluate(point, ())[1:], (above - below) / (2 * step), atol=1e-8)
