"""R0 and its elasticities in stratified models, against NumPy and the model written out."""

import numpy as np
import pytest
from scipy import sparse
from shared_data import FOLDER
from written_out import flat, written_out

import nsfd
from nsfd._analysis.common import ode_system
from nsfd._analysis.common.perron import m_matrix_factors, modes, perron_root
from nsfd._analysis.threshold import infection
from nsfd._language.strata import expansion

SEIR = """
for i, j in age
N[i] = S[i] + E[i] + I[i] + R[i]
S[i](0) = pop[i] - 1;  I[i](0) = 1
S[i] -> E[i] : q*S[i]*sum(j, C[i,j]*I[j]/N[j])
E[i] -> I[i] : E[i]/3
I[i] -> R[i] : I[i]/5
"""
OPEN = """
for i, j in age
S[i](0) = 50;  I[i](0) = 1
-> S[i] : b[i]
S[i] -> S[i+1] : 0.05*S[i]
I[i] -> I[i+1] : 0.05*I[i]
S[i] -> I[i] : q*S[i]*sum(j, C[i,j]*I[j])
-> Cases[i] : q*S[i]*sum(j, C[i,j]*I[j])
S[i] -> : 0.1*S[i];  I[i] -> : g[i]*I[i]
"""
VECTORS = """
for i, j in patch
H[i](0) = pop[i];  M[i](0) = 5
H[i] -> I[i] : q*H[i]*sum(j, C[i,j]*Z[j])
I[i] -> H[i] : g[i]*I[i]
-> M[i] : M[i] + Z[i]
M[i] -> : M[i]*(M[i] + Z[i])/(100*b[i]);  Z[i] -> : Z[i]*(M[i] + Z[i])/(100*b[i])
M[i] -> Z[i] : q*M[i]*sum(j, C[j,i]*I[j])
"""
SHARES = """
for i, j in patch
X[i]' = q*(1 - X[i])*sum(j, C[i,j]*Z[j]) - g[i]*X[i]
Z[i]' = (1 - Z[i])*sum(j, C[j,i]*X[j]) - b[i]*Z[i]
"""
EQUATIONS = """
for i, j in age
force[i] = q*sum(j, C[i,j]*I[j])
S[i]' = b[i] - force[i]*S[i] - S[i]/9
I[i]' = force[i]*S[i] - g[i]*I[i]
"""


def random_model(text, size=3, seed=0):
    rng = np.random.default_rng(seed)
    values = {name: rng.uniform(0.5, 2, size) for name in ("b", "g") if f"{name}[" in text}
    if "pop[" in text:
        values["pop"] = rng.uniform(100, 900, size)
    return nsfd.Model(text, params={"q": 0.03, "C": rng.uniform(0.1, 3, (size, size)), **values})


def radius(a):
    return np.abs(np.linalg.eigvals(a)).max()


@pytest.fixture(params=["written out", "contracted", "sparse"])
def route(request, monkeypatch):
    if request.param != "written out":
        monkeypatch.setattr(expansion, "LEAST_TO_CONTRACT", 2)
    if request.param == "sparse":
        monkeypatch.setattr(ode_system, "_MOST_DENSE_STRATIFIED", 0)
        monkeypatch.setattr(infection, "_MOST_ONE_BY_ONE", 0)
    return f"\n# {request.param}"  # so that no text is read only once for all routes


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (SEIR, ""),
        (SEIR, "infected: E, I"),
        (OPEN, ""),
        (VECTORS, ""),
        (VECTORS, "infected: I, Z"),
        (SHARES, ""),
        (EQUATIONS, ""),
    ],
    ids=["closed", "declared", "open", "vectors", "declared vectors", "shares", "equations"],
)
def test_the_threshold_is_that_of_the_model_written_out(route, text, line):
    model = random_model(text + line + route)
    plain = written_out(model)
    ours, theirs = nsfd.next_generation(model), nsfd.next_generation(plain)
    assert ours.r0 == pytest.approx(theirs.r0, rel=1e-10)
    assert [*map(flat, ours.infected)] == [*theirs.infected]
    assert [*map(flat, ours.counters)] == [*theirs.counters]
    np.testing.assert_allclose(ours.K, theirs.K, rtol=1e-9, atol=1e-12)
    elasticities = {flat(name): value for name, value in nsfd.elasticities(model).items()}
    assert elasticities == pytest.approx(nsfd.elasticities(plain), abs=1e-8)


def test_batches_of_scalars_entries_and_matrices(route):
    model = random_model(SEIR + route)
    c = model.params["C"]
    assert nsfd.r0(model, {"q": [0.1, 0.2]}) == pytest.approx(radius(c) * np.array([0.5, 1]))
    stack = np.array([c, c])
    stack[:, 0, 1] = 0, 7
    expected = [0.15 * radius(each) for each in stack]
    assert nsfd.r0(model, {"C": stack}) == pytest.approx(expected)
    assert nsfd.r0(model, {"C[0,1]": [0, 7]}) == pytest.approx(expected)
    assert nsfd.r0(model, new_infections=["S -> E"], at={"S": 1, "R": 1, "I": 0}) == pytest.approx(
        0.075 * radius(c)
    )


def test_ageing_without_births_is_pointed_out(route):
    model = random_model(SEIR + "S[i] -> S[i+1] : S[i]/3650" + route)
    with pytest.raises(nsfd.ModelError, match=r"S\[0\], S\[1\] ends up empty.*Ageing.*at="):
        nsfd.r0(model)
    with pytest.warns(nsfd.ModelWarning, match=r"S\[0\], S\[1\] ends up empty.*ageing.*at="):
        nsfd.r0(random_model(SEIR.replace("/N[j]", "") + "S[i] -> S[i+1] : S[i]/3650" + route))
    assert nsfd.r0(model, at=model.initial) == pytest.approx(0.15 * radius(model.params["C"]))


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("infected: E", "I would start an infection"),
        ("infected: E, I\nS[i] -> E[i] : 0.1*S[i]\n-> S[i] : 1", "runs even with no infection"),
        ("infected: E, I, R", "do not empty"),
        ("-> S[i] : 0.1*S[i]", "does not settle"),
        ("-> S[i] : 1", "does not settle"),
        ("S[i] -> S[i+1] : S[i]/9\nS[2] -> : S[2]/9", "Ageing with no births"),
    ],
)
def test_a_model_with_no_r0_says_why(route, extra, message):
    with pytest.raises(nsfd.ModelError, match=message):
        nsfd.r0(random_model(SEIR + extra + route))


def test_a_kink_between_strata_is_taken_on_one_side(route):
    text = """
    for i in age: 0..1
    S[i](0) = 1
    S[i] -> I[i] : S[i]*max(I[0], I[1])
    I[i] -> S[i] : (1 + i)*I[i]
    """
    with pytest.warns(nsfd.ModelWarning, match="0.5 on one side and 1 on another"):
        assert round(nsfd.r0(nsfd.Model(text + route)), 9) in (0.5, 1)


def test_strata_that_tie_share_the_elasticity():
    model = random_model(SEIR).replace({"C": np.diag([2.0, 2, 1])})
    with pytest.warns(nsfd.ModelWarning, match="2 groups"):
        result = nsfd.elasticities(model)
    np.testing.assert_allclose(result["C"], np.diag([0.5, 0.5, 0]), atol=1e-9)


def test_many_strata_are_shown_briefly():
    model = random_model(SEIR, 30)
    shown = str(nsfd.next_generation(model))
    assert "over I, E." in shown
    assert "S -> E (30 flows)" in shown
    assert len(shown) < 400
    result = nsfd.elasticities(model)
    root, left, right = nsfd.matrix.perron(model.params["C"])
    expected = np.outer(left, right) * model.params["C"] / (root * left @ right)
    np.testing.assert_allclose(result["C"], expected, atol=1e-9)
    assert result["C[1, 2]"] == result["C"][1, 2]
    pytest.importorskip("matplotlib")
    assert len(result.plot().patches) == 25


def test_r0_past_the_dense_limit():
    text = """
    for i, j in age; for r, s in region
    S[i,r](0) = 1
    S[i,r] -> I[i,r] : S[i,r]*sum(j, sum(s, C[i,j]*M[r,s]*I[j,s]))
    I[i,r] -> S[i,r] : I[i,r]/5
    """
    rng = np.random.default_rng(1)
    c, m = rng.random((11, 11)), np.diag(rng.random(100)) + 1e-3 * np.roll(np.eye(100), 1, 0)
    model = nsfd.Model(text, params={"C": c, "M": m})
    assert nsfd.r0(model) == pytest.approx(5 * radius(c) * radius(m), rel=1e-10)
    for analysis in (nsfd.equilibria, nsfd.next_generation, nsfd.conserved_totals):
        with pytest.raises(nsfd.ModelError, match="2,000 compartments"):
            analysis(model)


@pytest.mark.parametrize(("groups", "expected"), [(18, 2.170084003), (85, 2.182166232)])
def test_r0_for_south_africa(groups, expected):
    stem = FOLDER / "contacts" / "South_Africa_country_level"
    if not stem.parent.is_dir():
        pytest.skip("NSFD_SBML_DATA has no contact matrices")
    c = np.loadtxt(f"{stem}_M_overall_contact_matrix_{groups}.csv", delimiter=",")
    pop = np.loadtxt(f"{stem}_age_distribution_{groups}.csv", delimiter=",")[:, 1]
    model = nsfd.Model(SEIR, params={"q": 0.03, "C": c, "pop": pop})
    assert nsfd.r0(model) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("seed", range(30))
def test_the_perron_root_of_reducible_and_periodic_matrices(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(1, 40))
    f, moves = rng.random((2, size, size)) * (rng.random((2, size, size)) < 1.2 / size)
    if seed % 3 == 0:
        f, moves = np.roll(np.diag(rng.uniform(0.1, 9, size)), 1, 0), 0 * moves
    v = np.diag(moves.sum(axis=0) + rng.uniform(0.1, 1, size)) - moves
    root = perron_root(sparse.csr_array(f), sparse.csr_array(v))
    assert root == pytest.approx(radius(np.linalg.solve(v, f)), rel=1e-9)


def test_a_perron_vector_that_underflows():
    f = sparse.diags_array([1e-3, 1e-3], offsets=[-1, 1], shape=(400, 400))
    f = (f + sparse.diags_array(np.linspace(1, 2, 400))).tocsr()
    (mode,) = modes(f, sparse.eye_array(400, format="csr"))
    assert mode.root == pytest.approx(np.linalg.eigvalsh(f.toarray())[-1], rel=1e-11)
    np.testing.assert_allclose(f @ mode.vector, mode.root * mode.vector, atol=1e-10)


def test_a_cycle_with_no_exit_is_no_m_matrix():
    cycle = np.diag([0.1, 0.7, 0.3]) - np.roll(np.diag([0.1, 0.7, 0.3]), 1, 0)
    assert not m_matrix_factors(sparse.csr_array(cycle))
    assert m_matrix_factors(sparse.csr_array(cycle + 1e-9 * np.eye(3)))
