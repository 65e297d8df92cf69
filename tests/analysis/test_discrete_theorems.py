"""The papers' theorems about schemes, each with a case just outside its hypotheses."""

import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from papers import MODELS

import nsfd
from nsfd import models
from nsfd.schemes import Theta, Weighted
from nsfd.testing import assert_consistent

pytestmark = pytest.mark.filterwarnings("ignore::nsfd.ModelWarning")

MALARIA = MODELS["malaria1"]
EBOLA_REGION = [
    "N <= Pi/mu",
    "D <= (mu + delta)*Pi/(mu*b)",
    "P <= (sigma + xi*Pi/mu + alpha*(mu + delta)*Pi/(mu*b))/eta",
]
SEIR_FUNCTION = "E + (sigma + mu)/sigma*I"


def malaria_region(model, floor=1.0, ceiling=1.0):
    least, most, mosquitoes = models.malaria_populations(model)
    return [f"{floor * least!r} <= N_h <= {ceiling * most!r}", f"N_v == {mosquitoes!r}"]


def one_step(model, scheme, h, starts):
    options = {"scheme": scheme, "initial": starts, "phi": lambda h: h}
    return nsfd.solve(model, (0, h), h=h, on_error="mask", **options).x[:, -1]


@pytest.mark.parametrize("name", ["malaria1", "malaria2", "malaria3"])
@pytest.mark.parametrize("h", [1, 1e6])
def test_the_malaria_region_is_kept_and_attracts(name, h):
    model = MODELS[name]
    phi = nsfd.denominators.malaria(model)
    report = nsfd.consistency(model, h=h, phi=phi, region=malaria_region(model))
    assert report["invariant region"].status == report["attracting region"].status == "proved"
    assert "S_v + E_v + I_v = 0" in report["attracting region"].claim


@pytest.mark.parametrize("change", [{"floor": 1 + 1e-6}, {"ceiling": 1 - 1e-6}])
def test_a_slightly_smaller_region_is_not_proved(change):
    report = nsfd.consistency(MALARIA, h=100, region=malaria_region(MALARIA, **change))
    assert "proved" not in (report["invariant region"].status, report["attracting region"].status)
    assert report["global stability"].status != "proved"


def test_a_step_that_overshoots_the_ceiling_is_not_proved():
    model = nsfd.Model("N(0) = 0.5; -> N : 1; N -> : N^2")
    assert nsfd.consistency(model, h=0.99)["invariant region"].status == "proved"
    assert nsfd.consistency(model, h=1.01)["invariant region"].status == "fails"


@pytest.mark.parametrize("bound", [None, models.malaria_bound(MALARIA)], ids=["found", "given"])
def test_malaria_dies_out_under_the_scheme(bound):
    report = nsfd.consistency(MALARIA, h=500, phi=nsfd.denominators.malaria(MALARIA), bound=bound)
    assert report["global stability"].status == "proved"
    assert "S_v + E_v + I_v = 0" in report["global stability"].claim


def test_a_given_bound_is_checked():
    bound = models.malaria_bound(MALARIA)
    for factor, hypothesis in ((0.5, "D4"), (2, "D5")):
        changed = bound.copy()
        changed[0, 4] *= factor
        report = nsfd.consistency(MALARIA, h=1, bound=changed)
        assert report[hypothesis].status == "fails"
        assert report["global stability"].status == "inconclusive"
    with pytest.raises(ValueError, match="E_h, I_h"):
        nsfd.consistency(MALARIA, h=1, bound=np.eye(2))
    with pytest.raises(nsfd.ModelError, match="leave it out"):
        nsfd.consistency(MODELS["ebola"], h=1, bound=np.eye(3))


@pytest.mark.parametrize("weights", [(0, 0), (0, 0.4), (0.5, 0.5), (1, 0), (0.3, 0.9), (0.2, 0.3)])
@pytest.mark.parametrize("h", [1, 1e4])
def test_every_weighted_scheme_keeps_mseir_globally_stable(weights, h):
    report = nsfd.consistency(MODELS["mseir"], Weighted(*weights), h=h)
    assert report["global stability"].status == "proved"


def test_a_weighted_scheme_is_not_proved_past_its_bound():
    report = nsfd.consistency(MODELS["mseir"], Weighted(0, 0), h=7.01, phi=lambda h: h)
    assert report["global stability"].status != "proved"


@pytest.mark.parametrize("h", [0.1, 1e3])
def test_gauss_seidel_keeps_the_ebola_region(h):
    report = nsfd.consistency(MODELS["ebola"], "gauss-seidel", h=h, region=EBOLA_REGION)
    assert report["invariant region"].status == report["attracting region"].status == "proved"


@pytest.mark.parametrize(
    ("scheme", "region"),
    [("jacobi", EBOLA_REGION), ("gauss-seidel", [*EBOLA_REGION[:2], "P <= 1369"])],
)
def test_the_ebola_region_needs_the_order_and_the_whole_ceiling(scheme, region):
    report = nsfd.consistency(MODELS["ebola"], scheme, h=1, region=region)
    assert report["invariant region"].status != "proved"


@pytest.mark.parametrize("model", [models.spiral(), models.cycle()], ids=["spiral", "cycle"])
def test_the_theta_method_has_an_absorbing_ball(model):
    scheme = Theta(0.75, stages=1)
    finding = nsfd.consistency(model, scheme, h=0.1)["dissipativity"]
    assert finding.status == "proved"
    radius = float(finding.reason.split("radius above ")[1].split()[0])
    sol = nsfd.solve(model, (0, 60), h=0.1, scheme=scheme, initial=[4, -4])
    assert np.linalg.norm(sol.x[-200:], axis=1).max() <= radius < np.linalg.norm(sol.x[0])
    assert nsfd.consistency(model, Theta(0.5, stages=1), h=0.1)["dissipativity"].kept is None


@pytest.mark.parametrize("text", ["x' = 1 - x^2", "x' = x*y^2 - x^3; y' = x^2*y - y^3 + y"])
def test_a_model_that_can_escape_has_no_absorbing_ball(text):
    report = nsfd.consistency(nsfd.Model(text), Theta(1, stages=1), h=0.1, phi=lambda h: h)
    assert report["dissipativity"].status == "inconclusive"


@pytest.mark.parametrize("name", ["seir1", "seir2"])
def test_the_seir_function_falls_under_its_condition(name):
    model = MODELS[name]
    report = nsfd.consistency(
        model, h=1e3, phi=nsfd.denominators.seir(model), lyapunov=SEIR_FUNCTION
    )
    assert report["Lyapunov function"].status == "proved"


def test_a_function_proves_global_stability_when_the_bound_does_not():
    options = {"h": 1, "bound": [[-1, 9], [9, -1]]}
    assert nsfd.consistency(MODELS["seir1"], **options)["global stability"].kept is None
    report = nsfd.consistency(MODELS["seir1"], lyapunov=SEIR_FUNCTION, **options)
    assert report["global stability"].status == "proved"
    report = nsfd.consistency(MODELS["seir1"], lyapunov="0*E*I + 1", **options)
    assert report["global stability"].kept is None


def test_a_function_that_rises_fails_with_a_state():
    with pytest.raises(AssertionError, match=r"one step from \(.*rises"):
        assert_consistent(MODELS["seir1"], h=1, lyapunov="I")
    report = nsfd.consistency(models.seir(1, beta=1.26), h=0.01, lyapunov=SEIR_FUNCTION)
    assert report["Lyapunov function"].status != "proved"
    with pytest.raises(nsfd.ModelError, match="Lyapunov function"):
        nsfd.consistency(MODELS["seir1"], h=1, lyapunov="E + unknown")


def test_the_reversible_scheme_on_a_given_region():
    model, region = MODELS["sir"], ["S + I + R <= Lambda/mu"]
    report = nsfd.consistency(model, "reversible", h=0.1, region=region)
    assert report["invariant region"].status == report["tangent condition"].status == "proved"
    assert report.step_bound >= nsfd.consistency(model, "reversible", h=0.1).step_bound
    past = nsfd.consistency(model, "reversible", h=1.05 * report.step_bound, region=region)
    assert past["invariant region"].status == "fails"


def test_the_step_bound_of_a_linear_decay_is_sharp():
    model = nsfd.Model("x(0) = 1; x -> : 4*x")
    report = nsfd.consistency(model, "reversible", h=0.1, region="x <= 3")
    assert 0.5 * (1 - 1e-6) < report.step_bound <= 0.5


def test_the_tangent_condition_is_only_sufficient():
    report = nsfd.consistency(MODELS["mseir"], "reversible", h=1, region="m + s + e + i + r <= 1")
    assert (report["tangent condition"].status, report.ok) == ("fails", True)
    assert "on s = 0" in report["tangent condition"].reason
    assert report["invariant region"].status == "proved"


def test_the_automatic_denominator_keeps_the_step_solvable():
    model = nsfd.Model("x0(0) = 1; x0 -> x1 : 0.004*x0*x1")
    assert nsfd.solve(model, (0, 3e4), h=1e4, scheme=Weighted(0, 0)).x[-1].tolist() == [1, 0]


@pytest.mark.slow
def test_what_is_proved_of_an_epidemic_holds_in_runs():
    proofs, rng = Counter(), np.random.default_rng(0)

    @settings(max_examples=35)
    @given(st.integers(0, 10**6))
    def check(seed):
        draw = np.random.default_rng(seed)
        scheme = ["implicit", "implicit", "reversible", "imex", Weighted(0.2, 0.3)][seed % 5]
        crowding = draw.choice([0, 0.5]) if scheme == "implicit" else 0
        beta, nu, gamma, rho = draw.uniform(0.1, 1.5, 4).round(2)
        h, ceiling = draw.choice([0.2, 1, 6]), draw.choice([0.9, 1, 1, 1.5])
        death = f"{1 - crowding} + {crowding}*N" if crowding else 1
        model = nsfd.Model(
            f"N = S + E + I; f = {death}; S(0) = 0.5; I(0) = 0.1\n"
            f"-> S : 1; S -> E : {3 * beta}*S*I; E -> I : {nu}*E; I -> S : {gamma}*I\n"
            "S -> : f*S; E -> : f*E; I -> : f*I; infected: E, I"
        )
        weight = round(1 + rho / nu, 2)
        report = nsfd.consistency(
            model,
            scheme,
            h=h,
            phi=lambda h: h,
            region=f"N <= {ceiling}",
            lyapunov=f"E + {weight}*I",
        )
        starts = ceiling * rng.dirichlet([0.2] * 4, 400)[:, :3] * (1 - 1e-12)
        ends = one_step(model, scheme, h, starts)
        e, i = (model.compartments.index(name) for name in "EI")
        falls = (ends - starts)[:, [e, i]] @ [1, weight] <= 1e-12
        inside = (ends >= -1e-15).all(axis=1) & (ends.sum(axis=1) <= ceiling * (1 + 1e-12))
        for name, holds in (("invariant region", inside), ("Lyapunov function", falls)):
            proofs[name, report[name].status] += 1
            assert report[name].status != "proved" or holds[np.isfinite(ends[:, 0])].all()
        if report["global stability"].status == "proved":
            proofs["global stability", "proved"] += 1
            options = {"h": h, "phi": lambda h: h, "scheme": scheme, "initial": starts[:10]}
            last = nsfd.solve(model, (0, 3000 * h), **options).x[:, -1]
            assert last[:, [e, i]].max() < 1e-3
            assert math.isclose(last.sum(axis=1).min(), 1, rel_tol=1e-6)

    check()
    for name in ("invariant region", "Lyapunov function", "global stability"):
        assert proofs[name, "proved"] >= 4, proofs
    assert min(proofs["invariant region", "fails"], proofs["Lyapunov function", "fails"]) >= 3
