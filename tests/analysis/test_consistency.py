import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from papers import MODELS
from random_models import RATES, random_models

import nsfd
from nsfd._compile.schemes import Caputo, Theta, Weighted

pytestmark = pytest.mark.filterwarnings("ignore::nsfd.ModelWarning")


@pytest.mark.parametrize(
    ("name", "scheme"), [("seir1", "implicit"), ("mseir", "implicit"), ("mseir", Weighted(0, 1))]
)
def test_all_is_proved_for_the_schemes_of_the_papers(name, scheme):
    report = nsfd.consistency(MODELS[name], scheme=scheme, h=50)
    assert report.ok
    assert [finding.status for finding in report.findings + report.hypotheses] == ["proved"] * 7 + [
        "fails"
    ] + ["proved"] * 5
    assert report["sign"].up_to == math.inf
    assert report.r0 == pytest.approx(nsfd.r0(MODELS[name]))


def test_euler_is_rejected_with_its_limits():
    report = nsfd.consistency(MODELS["seir1"], scheme="euler", h=1.5)
    assert not report.ok
    assert (report["sign"].status, report["sign"].up_to) == ("fails", pytest.approx(1, rel=1e-3))
    assert (report["local stability"].kept, report["local stability"].up_to) == (
        False,
        pytest.approx(2 / (1 + 0.2**0.5), rel=1e-6),
    )
    assert "which is negative" in " ".join(str(report).split())
    assert nsfd.consistency(MODELS["seir1"], scheme="euler", h=0.5)["sign"].status == "proved"


@pytest.mark.parametrize(
    "scheme",
    [
        "implicit",
        "imex",
        "jacobi",
        "gauss-seidel",
        Weighted(0.5, 0.5),
        Theta(0.7),
        "reversible",
        "rk4",
    ],
    ids=str,
)
def test_multipliers_are_those_of_the_step_that_runs(scheme):
    model = MODELS["seir3"]
    report = nsfd.consistency(model, scheme, h=0.7)
    x = report.fixed_points[1].equilibrium.x
    ends = [
        nsfd.solve(
            model,
            (0, 0.7),
            h=0.7,
            scheme=scheme,
            initial=x + d * np.eye(4),
            phi=lambda h: report.phi,
        ).x[:, 1]
        for d in (1e-6, -1e-6)
    ]
    np.testing.assert_allclose(
        np.poly(report.fixed_points[1].multipliers), np.poly((ends[0] - ends[1]) / 2e-6), atol=1e-8
    )


@pytest.mark.parametrize(
    ("name", "scheme", "h", "finding", "status"),
    [
        ("mseir", "jacobi", 1, "totals", "fails"),
        ("mseir", "gauss-seidel", 1, "totals", "fails"),
        ("seir1", "jacobi", 1, "totals", "fails"),
        ("ebola", "gauss-seidel", 1, "totals", "proved"),
        ("ebola", "gauss-seidel", 1, "discrete R0", "not applicable"),
        ("malaria1", "implicit", 20, "invariant region", "proved"),
        ("malaria2", "implicit", 20, "global stability", "not applicable"),
        ("sir", "reversible", 0.3, "invariant region", "proved"),
        ("sir", "reversible", 0.3, "reversibility", "proved"),
        ("sir", "reversible", 20, "sign", "fails"),
        ("seir1", Caputo(0.5), 9, "sign", "proved"),
        ("spiral", "euler", 0.1, "local stability", "fails"),
        ("spiral", Theta(0), 2, "local stability", "proved"),
        ("spiral", "exact", 2, "sign", "not applicable"),
    ],
)
def test_findings(name, scheme, h, finding, status):
    assert nsfd.consistency(MODELS[name], scheme, h=h)[finding].status == status


@pytest.mark.parametrize(
    ("model", "scheme", "h"),
    [
        (
            nsfd.models.sir(Lambda=0.1, mu=0.1, beta=2, gamma=0.5, initial=[3, 0.1, 0]),
            "reversible",
            0.75,
        ),
        (nsfd.Model("S(0) = 1; S -> I : (1 + sin(t))*S"), "euler", 0.9),
        (nsfd.Model("S(0) = 0.1; I(0) = 0.9; S -> I : S*(1 - 2*I)^3"), "implicit", 1),
    ],
    ids=["outside the domain", "at a later time", "a negative rate"],
)
def test_a_sign_that_is_lost_is_not_reported_kept(model, scheme, h):
    assert nsfd.consistency(model, scheme, h=h)["sign"].status == "fails"


def test_the_tangent_condition_for_another_quadratic_model():
    report = nsfd.consistency(MODELS["mseir"], "reversible", h=0.1)
    assert "tangent condition" in report["invariant region"].reason


@pytest.mark.slow
def test_what_is_proved_holds_in_runs():
    proofs = Counter()

    @settings(max_examples=40)
    @given(
        random_models(closed=False, rates=RATES[:3], largest=4),
        st.sampled_from(["implicit", "imex", "gauss-seidel", "euler", "heun", Weighted(0.3, 0.6)]),
        st.sampled_from([0.05, 3]),
    )
    def check(random, scheme, h):
        random.flows += [(name, "", f"0.1*{name}") for name in random.start]
        model = random.as_flows()
        report = nsfd.consistency(model, scheme, h=h)
        sol = nsfd.solve(model, (0, 300 * h), h=h, scheme=scheme, on_error="mask")
        proofs["lost"] += not sol.x.min() >= 0
        if report["sign"].status == "proved":
            proofs["sign"] += 1
            assert sol.x.min() >= 0
        if report["invariant region"].status == "proved":
            proofs["region"] += 1
            for limit in nsfd.invariant_region(model).limits:
                total = sum(weight * sol[name] for name, weight in limit.weights.items())
                assert total.max() <= max(total[0], limit.high) * (1 + 1e-12)

    check()
    # Enough is proved for the test to say something, and some runs would expose a false proof.
    assert proofs["sign"] >= 20
    assert proofs["region"] >= 10
    assert proofs["lost"] >= 2


def test_the_orders_of_scheme_d():
    result = nsfd.convergence(
        MODELS["mseir"], (0, 400), scheme=Weighted(0.5, 0.5), h=[8, 4, 2, 1, 0.5, 0.25]
    )
    np.testing.assert_allclose(
        result.orders, [1.905557, 1.975479, 1.993810, 1.998449, 1.999612], atol=0.02
    )


def test_errors_are_estimated():
    model = nsfd.Model("x(0) = 1; x -> : x")
    result, sol = nsfd.convergence(model, (0, 3), h=[0.03, 0.01]), nsfd.solve(model, (0, 3), h=0.01)
    assert result.errors[1] == pytest.approx(abs(sol["x"] - np.exp(-sol.t)).max(), rel=0.01)
    assert result.orders[0] == pytest.approx(1, abs=0.02)
    with pytest.raises(ValueError, match="falling"):
        nsfd.convergence(model, (0, 3), h=0.1)
