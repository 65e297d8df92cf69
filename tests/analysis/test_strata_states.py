"""Equilibria, regions and proofs for stratified models, against the model written out."""

import numpy as np
import pytest
from written_out import flat, written_out

import nsfd
from nsfd._language.strata import expansion

TEXT = """
for i, j in age: young, old
L[i] = [1, 2];  C[i,j] = [[2, 1], [0.5, 3]];  q = 0.05
S[i](0) = 3;  I[i](0) = 1
-> S[i] : L[i]
S[i] -> I[i] : q*S[i]*sum(j, C[i,j]*I[j])
S[i] -> : S[i]/4;  I[i] -> : I[i]/4;  I[i] -> R[i] : I[i]/4
"""
LOW = {"q": 0.005}


@pytest.fixture(params=[8, 2], ids=["written out", "contracted"])
def model(request, monkeypatch):
    monkeypatch.setattr(expansion, "LEAST_TO_CONTRACT", request.param)
    return nsfd.Model(f"{TEXT}# {request.param}")


def test_equilibria(model):
    ours, theirs = nsfd.equilibria(model), nsfd.equilibria(written_out(model))
    assert ours.complete
    np.testing.assert_allclose([each.x for each in ours], [each.x for each in theirs])
    endemic, plain = ours[1], theirs[1]
    assert endemic["I"] == pytest.approx([plain["I_young"], plain["I_old"]])
    assert endemic["I[old]"] == pytest.approx(plain["I_old"])
    assert endemic["sum(I)"] == pytest.approx(plain["I_young"] + plain["I_old"])
    assert "R set aside" in repr(endemic)
    with pytest.raises(nsfd.ModelError, match="depends on time"):
        endemic["t*I"]


def test_bifurcation_in_an_entry(model):
    diagram = nsfd.bifurcation(model, "C[old,old]", (0, 3), params={"q": 0.03})
    (point,), branch = diagram.points, diagram.branches[-1]
    # K = 2 q diag(S) C at S = (4, 8), and det(K - 1) = 0.
    assert point.value == pytest.approx((1 + 0.24 * 0.24 / (0.48 - 1)) / 0.48)
    assert point["S"] == pytest.approx([4, 8])
    assert branch["I"].shape == (len(branch.values), 2)
    assert branch["C[old,old]*sum(I)"] == pytest.approx(branch.values * branch["I"].sum(axis=1))


def test_regions_and_totals(model):
    assert flat(str(nsfd.invariant_region(model))) == str(nsfd.invariant_region(written_out(model)))
    chain = nsfd.Model("for k in stage: 1..9\nX[k](0) = 1\nX[k] -> X[k+1] : X[k]")
    assert [*map(str, nsfd.conserved_totals(chain))] == ["sum(X) = 9"]


def test_the_formula_for_r0(model):
    formula = nsfd.r0_formula(model)
    values = {symbol: model.params[symbol.name] for symbol in formula.free_symbols}
    assert len(values) == 7
    assert float(formula.subs(values)) == pytest.approx(nsfd.r0(model))


def test_standard_incidence_among_ages_is_proved_up_to_a_limit(monkeypatch):
    model = nsfd.Model(
        """for i, j in age; N[i] = S[i] + I[i] + R[i]; S[i](0) = 9; I[i](0) = 1
        S[i] -> I[i] : S[i]*sum(j, C[i,j]*I[j]/N[j]); I[i] -> R[i] : I[i]
        -> S[i] : 1; S[i] -> : S[i]/10; I[i] -> : I[i]/10; R[i] -> : R[i]/10""",
        {"C": np.random.default_rng(0).integers(1, 9, (12, 12)) / 20},
    )
    report = nsfd.global_stability(model, of="endemic")
    assert (report.verdict, report.starts) == ("proved", "every non-negative start with some I.")
    monkeypatch.setattr("nsfd._analysis.stability.endemic._MOST_READS", 100)
    report = nsfd.global_stability(model, of="endemic")
    assert report.verdict == "sampled" and "the limit is 100" in report.reason


def test_global_stability(model):
    assert nsfd.global_stability(model).verdict == "fails"
    assert nsfd.global_stability(model, params=LOW).verdict == "proved"
    endemic = nsfd.global_stability(model, of="endemic")
    assert (endemic.verdict, endemic.for_all_parameters) == ("proved", True)
    # An entry alone takes R0 above 1.
    assert nsfd.global_stability(model, params=LOW | {"C[old,old]": 13}).verdict == "fails"


@pytest.mark.parametrize(
    ("limit", "holds"),
    [("S + I <= 4*L", True), ("sum(S + I) <= 12", True), ("S + I <= 5", False)],
)
def test_a_given_region(model, limit, holds):
    report = nsfd.global_stability(model, params=LOW, region=[limit])
    assert (report["H1"].status == "proved") == holds


@pytest.mark.parametrize(
    ("function", "verdict"),
    [
        ("sum(i, S[i] - S_star[i]*log(S[i]) + I[i])", "proved"),
        ("sum(S - S_star*log(S)) + I[young] + I[old]", "proved"),
        ("sum(S - S_star[young]*log(S) + I)", "inconclusive"),
        ("sum(i, sum(j, C[i,j]*I[j]) + S[i])", "inconclusive"),
    ],
)
def test_a_given_lyapunov_function(model, function, verdict):
    assert nsfd.global_stability(model, params=LOW, lyapunov=function).verdict == verdict


@pytest.mark.filterwarnings("ignore:the clock is slow")
def test_schemes_are_judged_as_for_the_model_written_out(model):
    both = model, written_out(model)
    for params in (None, LOW):
        ours, theirs = (nsfd.consistency(each, h=1, params=params).findings for each in both)
        assert [each.status for each in ours] == [each.status for each in theirs]
    for scheme, phi in [("euler", "auto"), ("euler", "stable"), ("implicit", "auto")]:
        scheme = nsfd.schemes.Theta(0) if scheme == "euler" else scheme
        runs = [nsfd.solve(each, (0, 50), h=10, scheme=scheme, phi=phi).x for each in both]
        np.testing.assert_allclose(*runs, rtol=1e-9)
    ours, theirs = (nsfd.denominators.wedge(each, 1) for each in both)
    assert ours(2.0) == pytest.approx(theirs(2.0))


def test_an_empty_stratum_is_named():
    text = """for i, j in age: a, b; S[i](0) = [1, 0]; N[i] = S[i] + I[i]
    S[i] -> I[i] : 2*S[i]*sum(j, I[j]/N[j]); I[i] -> S[i] : I[i]"""
    with pytest.raises(nsfd.ModelError, match=r"S\[b\], I\[b\] is empty.*max\(N, 1e-9\)"):
        nsfd.r0(nsfd.Model(text))
    assert nsfd.r0(nsfd.Model(text.replace("/N[j]", "/max(N[j], 1e-9)"))) == pytest.approx(2)


def test_a_closed_model_of_three_ages_has_one_continuum():
    model = nsfd.Model("""
        for i, j in age: 1..3
        N[i] = S[i] + I[i] + R[i];  S[i](0) = 100
        S[i] -> I[i] : S[i]*sum(j, I[j]/N[j]);  I[i] -> R[i] : I[i]/5
    """)
    (point,) = nsfd.equilibria(model)
    assert point.continuum
    assert point["S"] == pytest.approx([100] * 3)
