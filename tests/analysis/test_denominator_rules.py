"""Bounds that are met with equality, and the papers' rules outside their range."""

import numpy as np
import pytest

import nsfd
from nsfd import denominators, models
from nsfd._compile.schemes import Caputo, Theta, Weighted

pytestmark = pytest.mark.filterwarnings("ignore:the clock is slow")
SPIRAL_CENTRE = [3 / 13, -2 / 13]


@pytest.mark.parametrize("h", [2, 5, 1e3])
def test_theta_keeps_a_margin(h):
    end = nsfd.solve(models.spiral(), (0, 1e4 * h), h=h, scheme=Theta(0)).x[-1]
    np.testing.assert_allclose(end, SPIRAL_CENTRE)
    (point,) = nsfd.consistency(models.spiral(), Theta(0), h=h).fixed_points
    assert point.kept
    assert abs(point.multipliers).max() < 0.995


def test_backward_euler_keeps_an_unstable_state_unstable():
    model = nsfd.Model("signed: x; x(0) = 1; x' = x")
    assert abs(nsfd.solve(model, (0, 1e4), h=100, scheme=Theta(1))["x"][-1]) > 1e6


@pytest.mark.parametrize("scheme", ["imex", Weighted(0, 1)], ids=str)
def test_an_explicit_cycle_settles(scheme):
    model = nsfd.Model("k = 1; a(0) = 1; a -> b : a; b -> a : k*b")
    sol = nsfd.solve(model, (0, 1e5), h=100, scheme=scheme, params={"k": [1, 3]})
    np.testing.assert_allclose(sol["a"][:, -1], [0.5, 0.75])
    np.testing.assert_allclose(sol.phi, [0.9, 1 / 3])


@pytest.mark.parametrize("scheme", ["imex", Weighted(0, 0), Weighted(0.3, 0.3)], ids=str)
def test_a_step_that_empties_a_compartment_keeps_its_sign(scheme):
    model = nsfd.Model("k = 1; m = 1; a(0) = 0.7; a -> b : k*a; a -> : m*a")
    rates = dict(zip("km", np.random.default_rng(0).uniform(0.1, 9, (2, 500)), strict=True))
    assert nsfd.solve(model, (0, 3e3), h=1e3, scheme=scheme, params=rates).x.min() >= 0


@pytest.mark.parametrize(
    ("scheme", "h", "phi", "status"),
    [
        (Theta(0), 5, denominators.exponential(13), "fails"),
        ("euler", 1 / 13, "auto", "fails"),
        ("euler", 1e-14, "auto", "inconclusive"),
        ("euler", 0.07, "auto", "proved"),
    ],
)
def test_a_multiplier_of_modulus_one_proves_nothing(scheme, h, phi, status):
    report = nsfd.consistency(models.spiral(), scheme, h=h, phi=phi)
    assert report["local stability"].status == status


def test_the_wedge():
    with pytest.warns(nsfd.ModelWarning, match="outside the wedge.*j <= 0.3922"):
        denominators.wedge(models.spiral(), 1)
    phi = denominators.wedge(models.spiral(), 2 / 26**0.5)
    end = nsfd.solve(models.spiral(), (0, 1e5), h=10, scheme=Theta(0), phi=phi).x[-1]
    np.testing.assert_allclose(end, SPIRAL_CENTRE)


SEIR, EBOLA = models.seir(2), models.ebola_simple(initial=[450, 10, 0, 500, 1300])
HALVES = Weighted(0.5, 0.5)


@pytest.mark.parametrize(
    ("model", "scheme", "phi", "params", "cause"),
    [
        (
            SEIR,
            "imex",
            denominators.threshold([[-0.3, 0.2], [0.2, -0.25]]),
            {},
            "non-negative only",
        ),
        (EBOLA, HALVES, denominators.ebola(EBOLA, HALVES), {}, "non-negative only"),
        (SEIR, "rk4", denominators.seir(SEIR), {}, "derived for 'implicit'"),
        (SEIR, "implicit", denominators.seir(SEIR), {"beta": [0.2, 0.3]}, "this run need"),
        (SEIR, "implicit", denominators.seir(SEIR), {"beta": 3}, "does not apply"),
        (SEIR, "implicit", denominators.conservation(0.1, implicit=False), {}, "explicit sinks"),
        (models.spiral(), Theta(0), denominators.dissipative(beta=0.5, c=2), {}, "Check c"),
    ],
)
def test_a_rule_outside_its_range(model, scheme, phi, params, cause):
    with pytest.warns(nsfd.ModelWarning, match=f"outside its range.*{cause}"):
        nsfd.solve(model, (0, 10), h=10, scheme=scheme, phi=phi, params=params, on_error="mask")


def test_a_formula_for_other_equations():
    changed = nsfd.Model(models.malaria().to_text() + "R_h -> I_h : 0.01*R_h")
    for formula, model in [
        (models.malaria_xi, changed),
        (denominators.seir, models.seir(psi="1/(1 + I)")),
        (denominators.seir, models.fractional_seir()),
    ]:
        with pytest.warns(nsfd.ModelWarning, match="equations of nsfd.models"):
            formula(model)
    assert denominators.seir(models.seir(psi="exp(I)")).q == denominators.seir(models.seir()).q
    with pytest.warns(nsfd.ModelWarning, match="not proved to be bounds"):
        models.malaria_envelope(models.malaria(), [0, 1e5], phi=lambda h: h)


@pytest.mark.parametrize("options", [{}, {"h": 1}, {"h": 1, "scheme": Caputo(0.5)}])
def test_a_fractional_model_needs_its_own_order(options):
    model = nsfd.Model(models.fractional_seir(0.8).to_text())
    with pytest.warns(nsfd.ModelWarning, match=r"Caputo\(0.8\)"):
        nsfd.solve(model, (0, 2), **options)
    with pytest.warns(nsfd.ModelWarning, match=r"Caputo\(0.8\)"):
        nsfd.sweep(model, (0, 2), "max(I)", **options)
    nsfd.solve(model, (0, 2), h=1, scheme=Caputo(0.8))
    nsfd.solve(model, (0, 2), params={"q": 1})
    assert nsfd.Model("order = 2; x' = order").params["order"] == 2
