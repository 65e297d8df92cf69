"""Regions and global stability. Above all, no wrong `proved`."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from papers import MODELS, REFERENCE
from scipy.integrate import odeint

import nsfd
from nsfd import models


@pytest.mark.parametrize(
    ("text", "totals"),
    [
        ("a(0) = 2; a -> b : a; b -> a : b*cos(t)^2; -> c : 1", ["a + b = 2"]),
        ("a(0) = 2; -> a : 0.1*(a + b); a -> b : a; a -> : 0.1*a; b -> : 0.1*b", ["a + b = 2"]),
        ("a(0) = 2; a' = -2*a^2; b' = a^2", ["0.5*a + b = 1"]),
        ("a(0) = 2; a -> b : a; b -> : t*b", []),
    ],
)
def test_conserved_totals(text, totals):
    assert list(map(str, nsfd.conserved_totals(nsfd.Model(text)))) == totals


def test_regions_of_the_papers():
    assert str(nsfd.invariant_region(MODELS["mseir"])) == "m + s + e + i + r = 1"
    assert str(nsfd.invariant_region(MODELS["sir"])) == "S + I + R <= 100"
    ceilings = {"N": 500, "D": 512.5, "P": (0.6 + 20 + 20.5) / 0.03}
    assert models.ebola_region(MODELS["ebola"]) == pytest.approx(ceilings)
    region = nsfd.invariant_region(MODELS["ebola"])
    assert [limit.high for limit in region.limits] == pytest.approx(list(ceilings.values()))
    assert region.contains(nsfd.solve(MODELS["ebola"], (0, 500), h=0.1).x).all()
    assert not region.contains([501, 0, 0, 0, 0, 0, 0])


@pytest.mark.parametrize("name", ["malaria1", "malaria2", "malaria3"])
def test_malaria_results(name):
    model, facts = MODELS[name], REFERENCE["facts"][name]
    populations = pytest.approx([facts["N_h lower"], facts["N_h upper"], facts["N_v"]])
    humans, mosquitoes = nsfd.invariant_region(model, tight=True).limits
    assert [humans.low, humans.high, mosquitoes.low] == populations
    assert models.malaria_populations(model) == populations
    assert models.malaria_xi(model) == pytest.approx(facts["xi"])
    phi = nsfd.denominators.exponential((model.params["Lambda_h"] * model.params["mu_2h"]) ** 0.5)
    sol = nsfd.solve(model, (0, 50_000), h=500, phi=phi)
    exact = odeint(model.rhs, sol.x[0], sol.t, tfirst=True, rtol=1e-10, mxstep=9999)[:, :4].sum(
        axis=1
    )
    for values, options in ((sol["N_h"], {"phi": phi}), (exact, {})):
        low, high = models.malaria_envelope(model, sol.t, **options)
        assert (low <= values * (1 + 1e-8)).all()
        assert (values <= high * (1 + 1e-8)).all()
        healthy = models.malaria_envelope(model.replace({"delta_h": 0}), sol.t, **options)
        np.testing.assert_allclose(healthy, [high, high])


@pytest.mark.parametrize("name", ["mseir", "seir1", "seir2", "malaria1"])
def test_proved_from_the_text_alone(name):
    report = nsfd.global_stability(MODELS[name])
    assert report.verdict == "proved"
    assert [(finding.name, finding.status) for finding in report.findings] == [
        (f"H{k}", "proved") for k in range(1, 6)
    ]
    assert "Kamgang" in str(report)


def test_a_given_bound_is_checked():
    model = MODELS["malaria1"]
    bound = models.malaria_bound(model)
    assert nsfd.global_stability(model, bound).verdict == "proved"
    np.testing.assert_allclose(nsfd.global_stability(model).bound, bound, rtol=1e-9)
    bound[0, 4] *= 0.5
    report = nsfd.global_stability(model, bound)
    assert (report.verdict, report["H4"].status) == ("inconclusive", "fails")
    with pytest.raises(ValueError, match="E_h, I_h"):
        nsfd.global_stability(model, np.eye(2))


@pytest.mark.parametrize(
    ("model", "name", "level"),
    [
        (MODELS["malaria2"], "I_h", 76.7398),
        (models.ebola(sigma=0, nu=0.5, tau=0.1, epsilon=5, lambda_0=0.01), "I", 9.841),
        (MODELS["seir3"], "I", 0.139872),
        (models.seir(psi="1/(1 + 400*I)"), "I", 0.146585),
    ],
)
def test_fails_with_a_witness(model, name, level):
    report = nsfd.global_stability(model)
    assert report.verdict == "fails"
    assert report.witness[name] == pytest.approx(level, rel=2e-3)


@pytest.mark.parametrize(
    ("text", "verdict"),
    [
        ("S(0) = 90; I(0) = 10; S' = 0.3*S - 0.1*S - 0.2*S - S*I/1e3; I' = S*I/1e3 - I/2", "fails"),
        (
            "S(0) = 1; S' = 0.01*(S + I + R) - 0.01*S - S*I/20; I' = S*I/20 - 0.11*I; R' = 0.1*I "
            "- 0.01*R",
            "proved",
        ),
        ("S(0) = 9; S -> I : 0.01*S*I; I -> R : I", "fails"),
        ("S(0) = 1; S -> I : 0.5*S*(1 - exp(-I)); I -> S : I", "sampled"),
        ("S(0) = 1; S -> I : (0.5 if I < 0.2 else 9)*S*I; I -> S : I", "fails"),
        ("S(0) = 3; S' = S*(S - 1)*(3 - S) - 0.1*S*I; I' = 0.1*S*I - I", "fails"),
        ("X' = 0.5*Z*(1 - X) - X; Z' = 0.9*X*(1 - Z) - Z", "proved"),
        ("-> S : 1; S -> : S; S -> V : 9*S; V -> : V; S -> I : 9*S*I; I -> : I", "proved"),
        ("-> S : 1; S -> : S; S -> I : 0.5*S*I; I -> : I; -> C : I", "proved"),
        (
            "-> S : 1; S -> : S; S -> I : 0.5*S*I; I -> : I; -> C : 1 + I; C -> : sqrt(C)",
            "inconclusive",
        ),
        ("k = 0.1; p = 9; T' = 1 - T - k*T*V; I' = k*T*V - I; V' = p*I - V", "proved"),
    ],
)
def test_other_models(text, verdict):
    assert nsfd.global_stability(nsfd.Model(text)).verdict == verdict


def test_a_given_region_is_checked():
    model = nsfd.Model("E' = 0.5*(1 - E - I)*I - E; I' = E - 0.8*I")
    assert nsfd.global_stability(model, region=["E + I <= 1"]).verdict == "proved"
    assert (
        nsfd.global_stability(model, region=["E + I <= 1", "I <= 0.1"])["H1"].status
        == "inconclusive"
    )
    for limits, cause in (
        (["E*I <= 1"], "linear"),
        (["E <= 1"], "no ceiling for I"),
        (["2 <= E + I <= 1"], "empty"),
    ):
        with pytest.raises(nsfd.ModelError, match=cause):
            nsfd.global_stability(model, region=limits)


FEATURES = [
    "S -> V : {k}*S",
    "V -> S : {k}*V",
    "V -> E : {k}*beta*V*I/20",
    "R -> S : {k}*R",
    "R -> E : {k}*beta*R*I",
    "E -> I : {k}*E*I",
    "R -> I : {k}*R/50",
    "I -> : {k}*I",
    "I -> R : {k}*I/(1 + 9*I)",
    "S -> E : {k}*beta*S*I^2",
    "S -> V : {k}*S*I",
    "-> S : {k}*N/(1 + N)/50",
]


@pytest.mark.slow
@settings(max_examples=40)
@given(
    st.sampled_from(["S*I", "S*I/N", "S*I/(1 + I)", "S*I*exp(-I)"]),
    st.dictionaries(st.sampled_from(FEATURES), st.sampled_from([0.03, 0.5, 4]), max_size=4),
    st.sampled_from([0.3, 0.8, 0.97]),
)
def test_random_proofs_against_simulation(incidence, features, number):
    lines = [
        "beta = 1; N = S + E + I + R + V; infected: E, I; S(0) = 1; -> S : 0.1",
        f"S -> E : beta*{incidence}",
    ]
    lines += ["E -> I : E; I -> R : 0.3*I", *(f"{name} -> : 0.1*{name}" for name in "SEIRV")]
    lines += [feature.format(k=k) for feature, k in features.items()]
    text = "\n".join(lines).replace(
        "infected: E, I",
        "infected: E, I, R" if "R -> I : {k}*R/50" in features else "infected: E, I",
    )
    model = nsfd.Model(text)
    model = model.replace({"beta": number / nsfd.r0(model)})
    report = nsfd.global_stability(model)
    starts = (
        np.random.default_rng(0).dirichlet(np.full(5, 0.3), 60)
        * np.geomspace(0.05, 20, 60)[:, None]
    )
    ends = nsfd.solve(model, (0, 20_000), h=0.5, initial=starts, t_eval=[20_000]).x[:, 0]
    assert report.region.contains(ends, rtol=1e-6).all()
    if report.verdict == "fails":
        assert abs(model.rhs(0, report.witness.x)).max() < 1e-10
    elif report.verdict != "inconclusive":
        np.testing.assert_allclose(ends, np.broadcast_to(report.x, ends.shape), atol=1e-7)
