"""Analysis of models with Caputo derivatives, against closed forms and runs."""

import math

import numpy as np
import pytest
from scipy.special import erfcx

import nsfd
from nsfd.models import fractional_seir
from nsfd.schemes import Caputo

# The eigenvalues are a ± i.
SPIRAL = "a = 1\nx(0) = 1\ny(0) = 0\nsigned: x, y\ndx/dt = a*x - y\ndy/dt = x + a*y\n"
# At (1, b) the trace is b - 2 and the determinant 1, so cos(arg λ) = (b - 2)/2.
BRUSSELATOR = "b = 3\nX(0) = 1\nY(0) = 3\n-> X : 1\nX -> Y : b*X\nY -> X : X^2*Y\nX -> : X\n"


@pytest.mark.parametrize(
    ("order", "stable", "hyperbolic", "shown"),
    [
        (0.49, True, True, ", stable at order 0.49"),
        (0.5, False, False, "not hyperbolic at order 0.5"),
        (0.51, False, True, "unstable at order 0.51"),
        (1, False, True, "unstable:"),
    ],
)
def test_matignons_test(order, stable, hyperbolic, shown):
    (point,) = nsfd.equilibria(nsfd.Model(SPIRAL), order=order)
    assert (point.stable, point.hyperbolic, point.order) == (stable, hyperbolic, order)
    assert point.eigenvalues == pytest.approx([1 + 1j, 1 - 1j])
    assert shown in repr(point)


def test_the_declared_order_is_the_default():
    model = nsfd.Model(SPIRAL + "q = 0.4\norder: q")
    assert nsfd.equilibria(model)[0].stable
    assert not nsfd.equilibria(model, {"q": 0.6})[0].stable
    assert not nsfd.equilibria(model, order=1)[0].stable
    with pytest.raises(nsfd.ModelError, match="at most 1"):
        nsfd.equilibria(model, {"q": 1.5})


@pytest.mark.parametrize("order", [0, -1, 1.5, math.nan, True, "half", [0.5, 0.6]])
def test_a_bad_order(order):
    with pytest.raises((ValueError, TypeError), match="order"):
        nsfd.equilibria(nsfd.Model(SPIRAL), order=order)


def test_a_bifurcation_is_at_matignons_boundary():
    model = nsfd.Model(BRUSSELATOR + "q = 0.5\norder: q")
    for name, span, value in (("b", (1, 3.9), 2 + math.sqrt(2)), ("q", (0.1, 1), 2 / 3)):
        (point,) = nsfd.bifurcation(model, name, span).points
        assert (point.kind, point.value) == ("hopf", pytest.approx(value))


def test_global_stability_claims_only_what_carries_over():
    assert nsfd.global_stability(fractional_seir(0.7)).verdict == "proved"
    assert nsfd.global_stability(fractional_seir(0.7, 3)).witness.order == 0.7
    malaria = nsfd.Model(nsfd.models.malaria().to_text() + "\norder: 0.7")
    assert nsfd.global_stability(malaria).verdict == "inconclusive"
    for options in ({"of": "endemic"}, {"lyapunov": "E + I"}):
        with pytest.raises(nsfd.ModelError, match=r"order 0\.7"):
            nsfd.global_stability(fractional_seir(0.7, 3), **options)
    assert nsfd.global_stability(fractional_seir(1, 3), of="endemic").verdict == "proved"


def test_local_stability_agrees_with_runs():
    rng, seen = np.random.default_rng(0), set()
    for _ in range(25):
        q, b, h = rng.uniform(0.3, 0.95), rng.uniform(1, 5), 10 ** rng.uniform(-1, 1.5)
        model = nsfd.Model(BRUSSELATOR, {"b": b}, [1 + 1e-7, b])
        run = nsfd.solve(model, (0, 20_000 * h), h=h, scheme=Caputo(q))
        attracts = np.abs(run["X"][-100:] - 1).max() < 1e-7
        stable = (b - 2) / 2 < math.cos(q * math.pi / 2)
        status = nsfd.consistency(model, Caputo(q), h=h)["local stability"].status
        assert status == ("proved" if attracts == stable else "fails"), (q, b, h)
        seen.add((stable, status))
    assert len(seen) >= 3


@pytest.mark.parametrize("q", [0.02, 0.5, 0.99])
@pytest.mark.parametrize("h", [1e-3, 1e3])
def test_the_threshold_and_global_stability_are_kept(q, h):
    for model in (fractional_seir(q, psi="exp(k*I)", k=2), nsfd.models.mseir()):
        report = nsfd.consistency(model, Caputo(q), h=h)
        for name in ("local stability", "discrete R0", "global stability"):
            assert report[name].status == "proved", report[name]
    report = nsfd.consistency(nsfd.models.seir(3), Caputo(q), h=h)
    assert (report["discrete R0"].status, report.r0) == ("proved", pytest.approx(35 / 17))
    assert report["global stability"].status == "not applicable"


def test_global_stability_needs_the_comparison():
    report = nsfd.consistency(nsfd.models.malaria(), Caputo(0.8), h=1)
    assert report["local stability"].status == "proved"
    assert report["global stability"].status == "inconclusive"


def test_any_psi():
    model = fractional_seir(0.5, psi="1 + k*I", k=3)
    infection = 0.25**0.5 * 0.7 * 0.1 / 1.3
    assert model.rhs(0, [0.7, 0.2, 0.1, 0])[0] == pytest.approx(0.2**0.5 * 0.3 - infection)


def test_the_order_is_q_at_the_start_and_1_later():
    model, errors = nsfd.Model("x(0) = 1\nx -> : x"), []
    for h in (2e-5, 1e-5):
        run = nsfd.solve(model, (0, 1), h=h, scheme=Caputo(0.5))
        errors.append(np.abs(run["x"] - erfcx(np.sqrt(run.t))))  # Mittag-Leffler's E_½(-√t)
    assert math.log2(errors[0].max() / errors[1].max()) == pytest.approx(0.5, abs=0.02)
    assert math.log2(errors[0][-1] / errors[1][-1]) == pytest.approx(1, abs=0.02)
    estimate = nsfd.convergence(model, (0, 1), Caputo(0.5), h=[2e-5, 1e-5]).errors[-1]
    assert 1 < estimate / errors[1].max() < 2
    nsfd.testing.assert_order(model, (0, 1), Caputo(0.5), h=[2e-4, 1e-4])
    with pytest.raises(AssertionError, match="not 1 "):
        nsfd.testing.assert_order(model, (0, 1), Caputo(0.5), h=[2e-4, 1e-4], order=1)
