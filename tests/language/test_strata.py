"""Indexed text against the same model on arrays, and written out."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from seir_by_age import AGES, C, assert_reads_back, seir
from shared_data import FOLDER

import nsfd
from nsfd._expressions.expression import nodes_in
from nsfd._language.strata import expansion


@pytest.fixture(params=[2, 1000], ids=["contracted", "written out"])
def either_way(request, monkeypatch):
    monkeypatch.setattr(expansion, "LEAST_TO_CONTRACT", request.param)


def contractions(model):
    nodes = nodes_in(flow.amount for flow in model._bound.structure.flows)
    return sum(node.op == "dot" for node in nodes)


RNG = np.random.default_rng(0)


A, B, M = RNG.uniform(0.1, 1, (3, 3)), RNG.uniform(0.1, 1, (3, 3)), RNG.uniform(0.1, 1, (2, 2))


T, W = RNG.uniform(0.1, 1, (2, 3, 3)), RNG.uniform(0.1, 1, 3)

SUMS = {
    "sum(j, A[i,j]*X[j,r])": lambda x: A @ x,
    "sum(j, A[j,i]*X[j,r])": lambda x: A.T @ x,
    "sum(j, T[r,i,j]*X[j,r]^2)": lambda x: np.einsum("rij,jr->ir", T, x**2),
    "sum(j, sum(s, A[i,j]*M[r,s]*X[j,s]))": lambda x: A @ x @ M.T,
    "sum(s, j, X[j,s]*M[r,s]*W[i]*A[i,j])": lambda x: W[:, None] * (A @ x @ M.T),
    "sum(j, (A[i,j] + u*B[i,j])*X[j,r]/W[j])": lambda x: (A + 0.3 * B) @ (x / W[:, None]),
    "sum(j, D[i,j]*X[j,r])": lambda x: (A + 0.3 * B.T * W) @ x,
    "sum(j, A[i,j]*B[i,j]*X[j,r])": lambda x: (A * B) @ x,
    "sum(j, A[i,j]*exp(-X[i,r]*X[j,r]))": lambda x: (A[..., None] * np.exp(-x[:, None] * x)).sum(1),
    "sum(j, A[i,j])": lambda x: np.tile(A.sum(axis=1)[:, None], 2),
    "sum(j, A[i,j]*X[j+1,r])": lambda x: A[:, :2] @ x[1:],
    "sum(j, A[i,j]*(j >= i)*X[j,r])": lambda x: np.triu(A) @ x,
    "sum(j, A[j,j]*X[j,r])": lambda x: np.tile(A.diagonal() @ x, (3, 1)),
    "sum(j, A[b,j]*X[j,2])": lambda x: np.full((3, 2), A[1] @ x[:, 1]),
    "sum(X)/sum(W) + sum(j, 1)": lambda x: np.full((3, 2), x.sum() / W.sum() + 3),
    "sum(i, X[i,r]) + r": lambda x: np.tile(x.sum(axis=0) + np.array([1, 2]), (3, 1)),
    "2 if i == b else X[i-1,r]": lambda x: np.array([[0, 0], [2, 2], x[1]]),
}


@pytest.mark.parametrize("term", SUMS)
@pytest.mark.usefixtures("either_way")
def test_sums_against_numpy(term):
    model = nsfd.Model(
        f"""for i, j in age: a, b, c; for r, s in region: 1..2
        u = 0.3; D[j,i] = A[j,i] + u*B[i,j]*W[i]; unused = M[1,1]*T[1,a,a]
        X[i,r](0) = 1; -> X[i,r] : {term}""",
        {"A": A, "B": B, "M": M, "T": T, "W": W},
    )
    x = RNG.uniform(0.5, 2, (3, 2))
    np.testing.assert_allclose(model.rhs(0, x.ravel()), SUMS[term](x).ravel(), rtol=1e-13)
    steps = 1e-6 * np.eye(6)
    differences = (model.rhs(0, x.ravel() + steps) - model.rhs(0, x.ravel() - steps)).T / 2e-6
    np.testing.assert_allclose(model.jacobian(0, x.ravel()), differences, atol=1e-7)
    sol = nsfd.solve(model, (0, 0), initial={"X": x}, t_eval=[0])
    np.testing.assert_allclose(sol[f"0*X[i,r] + ({term})"][0], SUMS[term](x), rtol=1e-13)
    assert_reads_back(model)


def test_a_dense_sum_is_one_node_for_each_row():
    text = """for i, j in age: 1..30
    C[i,j] = H[i,j] + u*K[i,j]; u = 1; at 10: u = 0.2
    S[i](0) = 1; S[i] -> I[i] : S[i]*sum(j, C[i,j]*I[j])"""
    model = nsfd.Model(text, dict.fromkeys("HK", np.ones((30, 30))))
    assert contractions(model) == 60
    assert len(nodes_in(flow.amount for flow in model._bound.structure.flows)) < 400


@st.composite
def model_and_written_out(draw):
    n = draw(st.integers(2, 4))
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    c, m, g = rng.uniform(0.1, 1, (n, n)), rng.uniform(0, 0.2, (n, n)), rng.uniform(0.1, 1, n)
    forms = {
        "S[i] -> I[i] : S[i]*sum(j, C[i,j]*I[j])": lambda i: [
            f"S{i} -> I{i} : S{i}*({' + '.join(f'{c[i, j]}*I{j}' for j in range(n))})"
        ],
        "I[i] -> D : g[i]*I[i]": lambda i: [f"I{i} -> D : {g[i]}*I{i}"],
        "S[i] -> S[i+1] : g[i]*S[i]": lambda i: [f"S{i} -> S{i + 1} : {g[i]}*S{i}"][: n - 1 - i],
        "I[i] -> I[j] : M[i,j]*I[i]": lambda i: [
            f"I{i} -> I{j} : {m[i, j]}*I{i}" for j in range(n) if j != i
        ],
        "at 1 + g[i]: S[i] -> D : 0.3*S[i]": lambda i: [f"at 1 + {g[i]}: S{i} -> D : 0.3*S{i}"],
        "-> S[0] : 0.1*sum(S)": lambda i: [f"-> S0 : 0.1*S{i}"],
    }
    chosen = [*forms][:2] + draw(st.lists(st.sampled_from([*forms][2:]), unique=True))
    head = f"for i, j in age: 0..{n - 1}; S[i](0) = 1 + i; I[i](0) = 0.1; x = M[0,0]"
    flat = [f"S{i}(0) = {1 + i}" for i in range(n)] + [f"I{i}(0) = 0.1" for i in range(n)]
    flat += [line for form in chosen for i in range(n) for line in forms[form](i)]
    return "\n".join([head, *chosen]), {"C": c, "M": m, "g": g}, "\n".join(flat)


@given(model_and_written_out(), st.sampled_from([2, 1000]))
@settings(max_examples=15)
def test_every_scheme_against_the_model_written_out(case, least):
    text, params, flat = case
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(expansion, "LEAST_TO_CONTRACT", least)
        model, written = nsfd.Model(text, params), nsfd.Model(flat)
    schemes = ["implicit", "imex", "jacobi", "gauss-seidel", "mprk43", "rk4", "reversible"]
    runs = [{"rtol": 1e-9}] + [
        {"h": 0.1, "scheme": scheme, "phi": lambda h: h}
        for scheme in (*schemes, nsfd.schemes.Weighted(0.5, 0.5), nsfd.schemes.Theta(1))
    ]
    for options in runs:
        ours, theirs = (nsfd.solve(m, (0, 3), **options).x for m in (model, written))
        np.testing.assert_allclose(ours, theirs, rtol=1e-7, err_msg=str(options))


@pytest.mark.usefixtures("either_way")
def test_equations_become_the_same_flows():
    params = {"C": C / 10, "M": C / 20, "a": [0.1, 0.2, 0.3]}
    head = "for i, j in age: 1..3; S[i](0) = 1; I[i](0) = 0.1*i; f[i] = sum(j, C[i,j]*I[j])\n"
    flows = """S[i] -> I[i] : f[i]*S[i]; S[i] -> S[i+1] : a[i]*S[i]; S[3] -> : a[3]*S[3]
    I[i] -> I[j] : M[i,j]*I[i]"""
    equations = """dS[i]/dt = -f[i]*S[i] + a[i-1]*S[i-1] - a[i]*S[i]
    I[i]' = f[i]*S[i] + sum(j, M[j,i]*I[j]) - I[i]*sum(j, M[i,j])"""
    ours, theirs = (nsfd.Model(head + text, params) for text in (equations, flows))
    assert {flow[:2] for flow in ours.flows} == {flow[:2] for flow in theirs.flows}
    np.testing.assert_allclose(*(nsfd.solve(m, (0, 20), h=2).x for m in (ours, theirs)))


def test_diffusion_with_equations_of_their_own_at_the_ends():
    model = nsfd.Model(
        """for k in cell: 1..5; d = 2; u[3](0) = 1
        u[k]' = d*(u[k-1] - 2*u[k] + u[k+1]); u[1]' = d*(u[2] - u[1]); u[5]' = d*(u[4] - u[5])"""
    )
    sol = nsfd.solve(model, (0, 1000), h=100)
    np.testing.assert_allclose(sol["sum(u)"], 1, rtol=1e-14)
    np.testing.assert_allclose(sol["u"][-1], 0.2)


def test_overrides_lists_and_recursion():
    model = nsfd.Model(
        """for i, j in age: 0-4, 5-64, 65+, "a, [b]"
        C[i,j] = 1; C[i,i] = 5; C[65+,j] = [1, 2, 3, 4]; C[65+,65+] = 7
        g = [1, 2, 3, 4]; k = 10; h[i] = [k, 2*k, 1, 0]; h["a, [b]"] = g[0-4]/2
        total[i] = total[i-1] + g[i]
        X[i](0) = [1, 2, 3, 4]; Y[i](0) = 10 - X[i](0); Y[65+](0) = 0
        X[i] -> Y[i] : X[i]*h[i]*total[i]*sum(j, C[i,j])"""
    )
    assert model.params["C"].tolist() == [[5, 1, 1, 1], [1, 5, 1, 1], [1, 2, 7, 4], [1, 1, 1, 5]]
    assert model.initial["Y"].tolist() == [9, 8, 0, 6]
    assert model.compartments[2:4] == ("X[65+]", 'X["a, [b]"]')
    sol = nsfd.solve(model, (0, 0), t_eval=[0], initial={"X[0-4]": 3})
    assert sol["h"][0].tolist() == [10, 20, 1, 0.5]
    assert sol["total"][0].tolist() == [1, 3, 6, 10]
    assert sol["Y[0-4]"] == 7
    assert_reads_back(model.replace({"g[5-64]": 9, "k": 1}, {"Y": [1, 2, 3, 4]}))


def test_events_for_each_stratum():
    model = nsfd.Model(
        """for i in age: a, b; g[i] = [1, 2]; day[i] = [1, 2]
        -> X[i] : g[i]; at day[i]: g[i] = 10*g[i]; at 3 if i == b: X[i] -> Y : X[i]"""
    )
    sol = nsfd.solve(model, (0, 4), t_eval=[4], params={"g": [[1, 2], [2, 2]]})
    np.testing.assert_allclose(sol.x[:, 0], [[31, 20, 24], [62, 20, 24]])


@pytest.mark.usefixtures("either_way")
def test_batches():
    model, options = seir(), {"t_span": (0, 50), "h": 1, "t_eval": [50]}
    alone = [nsfd.solve(seir(C=k * C), **options).x for k in (1, 2)]
    stack = xr.DataArray([C, 2 * C], {"case": ["low", "high"], "a": AGES, "b": AGES})
    for contacts in ([C, 2 * C], stack, stack.transpose("a", "case", "b")):
        np.testing.assert_array_equal(nsfd.solve(model, params={"C": contacts}, **options).x, alone)
    swept = nsfd.solve(model, params={"C[child, adult]": [5, 0], "C": C}, **options)
    np.testing.assert_array_equal(swept.x[0], alone[0])
    assert swept["I[child]"][1] < swept["I[child]"][0]
    grid = nsfd.solve(model, params=nsfd.grid(pop=[1e3, 1e4, 1e5], q=[0.1, 0.2]), **options)
    assert grid["S"].shape == (3, 2, 1, 3)
    np.testing.assert_allclose(grid["N"][:, 0, 0], np.tile([[1e3], [1e4], [1e5]], 3))


def test_a_sparse_matrix_costs_only_its_entries():
    n = 2000
    ring = sparse.eye_array(n, k=1) + sparse.eye_array(n, k=1 - n)
    text = "for r, s in town; X[0](0) = 1; X[r] -> X[s] : M[r,s]*X[r]; y[r] = sum(s, M[r,s]*X[s])"
    model = nsfd.Model(text, {"M": ring})
    assert len(model.flows) == n
    sol = nsfd.solve(model, (0, 1), params={"M": 2 * ring}, t_eval=[1])
    np.testing.assert_allclose(sol["X"][0, :3], np.exp(-2) * np.array([1, 2, 2]), rtol=1e-5)
    assert sol["y[0]"] == 2 * sol["X[1]"]
    with pytest.raises(nsfd.ModelError, match=r"no entry M\[0,0\]"):
        model.replace({"M": sparse.eye_array(n)})


def test_the_new_words_are_not_reserved():
    old = "for = 2; sum = 3; sparse = 1; in(0) = 1; "
    old += "in -> : [for + sum(t)]*sparse*in; at [1]: -> in : 1"
    assert nsfd.Model(old).rhs(0, [1]) == -5
    model = nsfd.Model(old + "; for i in age: 1..2; -> X[i] : sum*sum(in + X)")
    assert model.rhs(0, [1, 1, 2]).tolist() == [-5, 15, 15]


@pytest.mark.parametrize(
    ("labels", "term", "values"),
    [
        ("0-4, 5-64, 65+", "i >= 65", [0, 0, 1]),
        ("0-4, 5-64, 65+", "i < 18", [1, 1, 0]),
        ("0-4, 5-64, 65+", 'i == "5-64"', [0, 1, 0]),
        ("[a, b, c]", "b <= i", [0, 1, 1]),
        ("'a', 'b', 'c'", "(i == last) + 2*(i == a)", [2, 0, 1]),
        ("1..3; g[i] = 12/[1, 2, 3] + [1, 0, 0]", "g[i] + g[last]", [17, 10, 8]),
        ("L, H; H = 5; g = 2", '(i == "H")*H + (i < g)', [1, 6]),
    ],
)
def test_an_index_in_a_formula(labels, term, values):
    model = nsfd.Model(f"for i in age: {labels}; -> X[i] : {term}")
    assert model.rhs(0, np.zeros(len(values))).tolist() == values


def test_an_event_sets_the_entries_of_a_sparse_matrix():
    text = "for r, s in town; X[0](0) = 1; X[r] -> X[s] : M[r,s]*X[r]; at 1: M[r,s] = 0"
    model = nsfd.Model(text, {"M": sparse.eye_array(3, k=1)})
    assert nsfd.solve(model, (0, 5))["X[0]"][-1] == pytest.approx(np.exp(-1), rel=1e-5)


def test_a_doubtful_shift_warns():
    with pytest.warns(nsfd.ModelWarning, match="has no effect"):
        nsfd.Model("for i in age: 0, 5, 10; S[i] -> S[i+5] : S[i]; S[i] -> : S[i]")
    with pytest.warns(nsfd.ModelWarning, match="numbers do not rise"):
        nsfd.Model("for i in age; S[i] -> S[i+1] : S[i]", strata={"age": ["0-4", "10-14", "5-9"]})


HEAD = "for i, j in age: child, adult\n"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("X[i] -> : child*X[i]", "child is a stratum of age, and has no value"),
        ("for r in town: x, y; -> X[i] : i == y", "y is a stratum of town"),
        ("adult = 5; -> X[i] : i == adult", "both a stratum of age and a name"),
        ("-> X[i] : i >= 65", "position in age .* cannot be 65"),
        ("for k in band: 0-4, 5+; -> X[k] : k == 0-4", "start of its band"),
        ("for r in town: 1-16", "single stratum"),
        ("for r in town: a b c", "single stratum"),
        ("for r in town: 1..n", "pass strata="),
        ("for r in town: St. Louis, Boston", "double quotes"),
        ("g[i] = [1, 2] + [1, 2, 3]", "differ in length"),
        ("-> X[i] : C[i][j]", r"as in C\[i,j\]"),
        ("-> X[i] : sum(X[j] for j in age)", r"sum\(j, "),
        ("X[i] -> : X[j]", "index 'j' of age is not bound"),
        ("X[i] -> : X", r"for each stratum of age .* Write X\[i\]"),
        ("X[i] -> : X[i]; X -> : 1", "for each stratum of age"),
        ("X[i] -> : X[chlid]", "neither an index nor a stratum of age.*'child'"),
        ("X[k] -> : X[k]", "'k' is neither an index nor a stratum"),
        ("X[i] -> : X[i,j]", "takes 1 in its brackets, not 2"),
        ("X[i] -> : X[2*i]", "neither an index"),
        ("X[i] -> : X[i", "not closed"),
        ("X[i] -> X[i] : 1", "two different ends"),
        ("X[i] -> : g[i]*X[i]", "array 'g' has no values"),
        ("X[i] -> : g*X[i]", "unknown name 'g'"),
        ("g[i] = [1, 2, 3]; X[i] -> : g[i]*X[i]", r"shape \(3,\), but must be \(2,\), for age"),
        ("g[i,j] = [[1, 2], [3]]; X[i] -> : X[i]", "rows of different lengths"),
        ("g = [1, 2]; X[i] -> : g*X[i]", "takes no list"),
        ("X[i] -> : [1, 2]*X[i]", "whole right side"),
        ("g[child] = 1; X[i] -> : g[i]*X[i]", r"g\[adult\] has no value"),
        ("g[i] = [1, -2]; X[i] -> : g[i]*X[i]", r"g\[adult\] is negative"),
        ("g[i] = 1; g[j] = 2; X[i] -> : X[i]", "duplicate"),
        ("X[i](0) = 1; X[j](0) = 2", "duplicate"),
        ("g[i] = 1; -> X[i] : g[i+1]", r"g\[i\+1\] is past the end of age.* where i is adult"),
        ("-> X[i] : 1/i", "not a finite number where i is child"),
        ("a[i] = b[i]; b[i] = a[i]; -> X[i] : a[i]", "cycle"),
        ("X[i](0) = X[i](0)", "cycle"),
        ("X[i] = 1; X[i] -> : X[i]", "is a compartment"),
        ("i = 1; X[i] -> : X[i]", "'i' is an index, but also"),
        ("X[i]' = 1; X[adult] -> : X[adult]", "cannot also have flows"),
        ("-> X[i] : sum(X[j])", "sum needs the index"),
        ("for r in town: 1..2; X[i] -> : X[r]", "'r' runs over town"),
        ("for r in town; X[r] -> : X[r]", "strata of 'town' are not known"),
        ("for i in town: 1..2; X[i] -> : X[i]", "declared twice"),
        ("for r in town: a, a; X[r] -> : X[r]", "label 'a' 2 times"),
        ("for r in town: 5..1", "must rise"),
        ("for r town: 1..2", "cannot read this 'for' line"),
        ("for r in town: 1..99999999", "at most 100,000"),
        ("for r in town: 1..15000; X[i,r] -> : 1", "more than 20,000 compartments"),
        ("for r, s in town: 1..2000; g[r,s] = 1; X[i] -> : X[i]", "entries, the limit"),
        ("for r, s in town: 1..2000; X[r] -> X[s] : X[r]", "flows and events, and the limit"),
        ("for r, s in town: 1..2000; -> X[r] : sum(s, exp(r - s))", "terms to write out"),
    ],
)
def test_bad_text(text, words):
    with pytest.raises(nsfd.ModelError, match=words):
        nsfd.Model(HEAD + text)


def test_subscripts_without_strata():
    for text in ("S[i] -> I[i] : S[i]", "g[i] = 1; S -> : S", "g = 1; S -> : g[1]*S"):
        with pytest.raises(nsfd.ModelError, match="for i in age"):
            nsfd.Model(text)


SHARED = FOLDER / "contacts"


@pytest.mark.skipif(not SHARED.is_dir(), reason="the contact matrices are not at hand")
@pytest.mark.parametrize(
    ("groups", "shares", "peak", "day"),
    [
        (18, [0.78055674, 0.70522950, 0.52190617], 4_644_280, 125.38),
        (85, [0.78018027, 0.70604987, 0.52175428], 4_634_265, 111.60),
    ],
)
def test_south_africa(groups, shares, peak, day):
    def table(name):
        return np.loadtxt(SHARED / f"South_Africa_country_level_{name}_{groups}.csv", delimiter=",")

    pop = table("age_distribution")[:, 1]
    model = seir("for i, j in age", C=table("M_overall_contact_matrix"), pop=pop)
    sol = nsfd.solve(model, (0, 400), rtol=1e-9, t_eval=[400])
    ever = 1 - sol["S"][0] / pop
    np.testing.assert_allclose(
        [1 - sol["sum(S)"][0] / pop.sum(), *ever[[0, -1]]], shares, atol=2e-8
    )
    result = nsfd.sweep(model, (0, 400), ["max(sum(I))", "argmax(sum(I))"], rtol=1e-9)
    np.testing.assert_allclose(list(result.values()), [peak, day], atol=0.01, rtol=2e-7)
