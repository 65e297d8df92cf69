"""Models too large to unroll: the solve in loops, sparse Jacobians, and the limits."""

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import nsfd
from nsfd.schemes import Theta

EXCHANGE = "for a, b in patch\nk = 1\nP[a](0) = start[a]\nP[a] -> P[b] : k*M[a,b]*P[a]"
# S has rates that change in every step, and R hoisted ones. D and the pair U, V are small blocks.
EPIDEMIC = """for a, b in patch
k = 1; S[a](0) = start[a]; U(0) = 1
S[a] -> S[b] : k*M[a,b]*S[a]
R[a] -> R[b] : M[a,b]*R[a]
S[a] -> R[a] : S[a]*R[a] + U*S[a]
R[a] -> U : 0.01*R[a]
U -> V : U
V -> U : 2*V
V -> D : V
R[a] -> : 0.1*R[a]
-> S[a] : 0.2
"""


def links(pattern):
    rng = np.random.default_rng(1)
    if pattern == "grid":
        line = sparse.diags([1.0, 2.0], [-1, 1], shape=(18, 18))
        return sparse.kronsum(line, line).tocsr()
    if pattern == "one-way":  # its factors are nearly dense
        return sparse.random(160, 160, 0.08, random_state=2, format="csr")
    return rng.random((pattern, pattern))


def model_on(text, matrix):
    start = np.random.default_rng(3).random(matrix.shape[0])
    start[::3] = 0
    return nsfd.Model(text, params={"M": matrix, "start": start})


def generator(matrix):
    rates = sparse.csr_array(matrix).toarray()
    np.fill_diagonal(rates, 0)
    return rates.T - np.diag(rates.sum(axis=1))


@pytest.fixture(scope="module", params=[45, "grid", "one-way"])
def pattern(request):
    return links(request.param)


@pytest.fixture(scope="module")
def exchange(pattern):
    return model_on(EXCHANGE, pattern)


@pytest.fixture(scope="module")
def epidemic(pattern):
    return model_on(EPIDEMIC, pattern)


def test_an_implicit_step_solves_its_linear_system(epidemic):
    solution = nsfd.solve(epidemic, (0, 1.5), h=0.5)
    for x, y in zip(solution.x, solution.x[1:], strict=False):
        a, f = epidemic.matrices(0, x)
        assert y == pytest.approx(np.linalg.solve(np.eye(len(x)) - a / 2, x + f / 2), rel=1e-11)


@pytest.mark.parametrize("scheme", ["implicit", "mprk22", "mprk43"])
@pytest.mark.parametrize("h", [1e-3, 1e6, 1e18])
def test_signs_and_totals_hold_at_any_step(exchange, scheme, h):
    x = nsfd.solve(exchange, (0, 3 * h), h=h, scheme=scheme).x
    assert x.min() >= 0
    assert x.sum(axis=1) == pytest.approx(x[0].sum(), rel=1e-13)


@pytest.mark.parametrize("scheme", ["implicit", "mprk22"])
def test_a_member_has_the_same_bits_at_every_width(epidemic, scheme):
    def run(k):
        return nsfd.solve(epidemic, (0, 1), h=0.5, scheme=scheme, params={"k": k}).x

    k = np.linspace(0.5, 2, 35)
    wide = run(k)
    assert np.array_equal(wide[:3], run(k[:3]))
    assert np.array_equal(wide[27], run(k[27]))


def test_a_stiff_exchange_follows_the_matrix_exponential(exchange, pattern):
    solution = nsfd.solve(exchange, (0, 1), params={"k": 1e4}, t_eval=[0, 0.01, 1], atol=1e-10)
    assert solution.stats["stiff_steps"] > 0
    for t, x in zip(solution.t, solution.x, strict=True):
        expected = expm(1e4 * t * generator(pattern)) @ solution.x[0]
        assert x == pytest.approx(expected, rel=1e-5, abs=1e-9)


def test_stiffness_with_contacts_too_dense_for_a_jacobian():
    model = nsfd.Model(
        """for i, j in age
        N[i] = S[i] + E[i] + I[i]; S[i](0) = 1; I[i](0) = 0.01
        S[i] -> E[i] : S[i]*sum(j, C[i,j]*I[j]/N[j])/20
        E[i] -> I[i] : 1e5*E[i]
        I[i] -> E[i] : 1e4*I[i]
        I[i] -> : I[i]/5""",
        params={"C": links(60)},
    )
    solution = nsfd.solve(model, (0, 5), t_eval=[0, 5], rtol=1e-5)
    expected = solve_ivp(model.rhs, (0, 5), solution.x[0], "LSODA", rtol=1e-9, atol=1e-12)
    assert solution.x[-1] == pytest.approx(expected.y[:, -1], rel=1e-3)
    assert solution.stats["steps"] < 5000


def test_imex_leaves_a_column_of_constant_rates_explicit(exchange, pattern):
    a = generator(pattern)
    fastest = -a.diagonal().min()
    x, y = nsfd.solve(exchange, (0, 1e-3), h=1e-3, scheme="imex").x
    assert y == pytest.approx(x - np.expm1(-fastest * 1e-3) / fastest * a @ x, rel=1e-9)


def test_the_jacobian_of_a_contraction_is_its_matrix_scaled():
    contacts = links(12)
    model = nsfd.Model(
        "for i, j in age\nS[i](0) = 1\nS[i] -> I[i] : S[i]*sum(j, C[i,j]*I[j]^2)",
        params={"C": contacts},
    )
    s, i = np.random.default_rng(4).random((2, 12))
    infections = np.hstack([np.diag(contacts @ i**2), s[:, None] * contacts * 2 * i])
    assert model.jacobian(0, np.append(s, i)) == pytest.approx(np.vstack([-infections, infections]))


def test_a_long_stiff_line_takes_few_steps():
    line = sparse.diags([1e4, 1e4], [-1, 1], shape=(600, 600))
    solution = nsfd.solve(model_on(EXCHANGE, line), (0, 1), t_eval=[0, 1], atol=1e-9)
    a = sparse.csc_array(generator(line))
    expected = solve_ivp(
        lambda t, x: a @ x, (0, 1), solution.x[0], "BDF", jac=a, rtol=1e-9, atol=1e-12
    )
    assert solution.x[-1] == pytest.approx(expected.y[:, -1], rel=1e-5)
    assert solution.stats["steps"] < 500


def test_schemes_with_a_dense_matrix_name_their_limit():
    decay = nsfd.Model("for a in cell: 1..301\nP[a](0) = 1\nP[a] -> : P[a]")
    with pytest.raises(nsfd.ModelError, match="up to 300 compartments"):
        nsfd.solve(decay, (0, 1), h=1, scheme="exact")
    crowd = nsfd.Model("for a, b in cell: 1..1001\nP[a](0) = 1\nP[a] -> : P[a]*sum(b, P[b])")
    with pytest.raises(nsfd.ModelError, match="Jacobian of up to 1000000 entries"):
        nsfd.solve(crowd, (0, 1), h=1, scheme=Theta(0.5))
