"""Equilibria and their branches."""

import numpy as np
import pytest
from papers import MODELS, REFERENCE
from scipy.optimize import brentq

import nsfd

FACTS = REFERENCE["facts"]
CLOSED = nsfd.Model("beta = 0.3; S(0) = 99; I(0) = 1; S -> I : beta*S*I/100; I -> R : 0.1*I")
PREDATION = nsfd.Model("K = 2; x(0) = 1; x' = x*(1 - x/K) - x*y/(1 + x); y' = x*y/(1 + x) - 0.5*y")


@pytest.mark.parametrize("name", ["malaria1", "malaria2", "malaria3"])
def test_malaria(name):
    facts, found = FACTS[name], nsfd.equilibria(MODELS[name])
    free, *endemic = found
    np.testing.assert_allclose(
        free.x, [facts["N_h upper"], 0, 0, 0, facts["N_v"], 0, 0], rtol=1e-10
    )
    assert (free.disease_free, free.stable) == (True, facts["r0"] < 1)
    for point, expected in zip(endemic[::-1], facts["endemic"], strict=True):
        np.testing.assert_allclose(point.x, expected["x"], rtol=1e-8)
        assert (point.disease_free, point.stable) == (False, expected["stable"])
    assert [point["S_v"] for point in found.absent] == [0]
    assert not found.complete


@pytest.mark.parametrize(
    ("model", "expected", "modes"),
    [
        (MODELS["seir3"], FACTS["seir3"]["endemic"], 4),
        (nsfd.models.mseir(beta=0.17), FACTS["mseir"]["endemic at beta=0.17"], 4),
    ],
)
def test_one_endemic_state(model, expected, modes):
    found = nsfd.equilibria(model)
    assert [point.stable for point in found] == [False, True]
    np.testing.assert_allclose(found[1].x, expected, rtol=1e-9)
    assert len(found[1].eigenvalues) == modes
    assert found.complete


def test_a_signed_model():
    (point,) = nsfd.equilibria(MODELS["spiral"])
    np.testing.assert_allclose(point.x, FACTS["spiral"]["equilibrium"])
    np.testing.assert_allclose(point.eigenvalues, [-1 + 5j, -1 - 5j])
    assert [
        point["x"] for point in nsfd.equilibria(nsfd.Model("signed: x; x' = x - x^3"))
    ] == pytest.approx([-1, 0, 1])


def test_boundary_states_and_a_centre():
    np.testing.assert_allclose(
        [point.x for point in nsfd.equilibria(PREDATION)], [[0, 0], [2, 0], [1, 1]]
    )
    centre = nsfd.equilibria(nsfd.Model("x' = x - x*y; y' = x*y - y"))[-1]
    assert (centre.x.tolist(), centre.stable, centre.hyperbolic) == (
        pytest.approx([1, 1]),
        False,
        False,
    )


def test_a_continuum_is_reported_once():
    (point,) = nsfd.equilibria(CLOSED)
    assert (point.continuum, point.stable, point.x.tolist()) == (True, False, [100, 0, 0])


def test_at_and_just_past_the_threshold():
    (point,) = nsfd.equilibria(nsfd.models.seir(beta=1.25))
    assert (point.disease_free, point.stable, point.hyperbolic) == (True, False, False)
    assert nsfd.equilibria(nsfd.models.seir(beta=1.25 * (1 + 1e-6), psi="exp(I^2)"))[1][
        "I"
    ] == pytest.approx(0.16e-6, rel=1e-4)


def test_time_must_be_frozen():
    model = nsfd.Model("x' = 1 + t - x")
    with pytest.raises(nsfd.ModelError, match="t="):
        nsfd.equilibria(model)
    assert nsfd.equilibria(model, t=2)[0]["x"] == pytest.approx(3)


@pytest.mark.parametrize(
    ("model", "name", "sign"),
    [
        ("ebola_simple", "sigma", 1),
        ("ebola", "sigma", 1),
        ("ebola", "nu", -1),
        ("ebola", "epsilon", -1),
    ],
)
def test_ebola_orderings(model, name, sign):
    levels = [
        nsfd.equilibria(MODELS[model], {"sigma": 0, name: value})[-1]["I"]
        for value in (0, 0.02, 0.1, 0.2)
    ]
    assert (sign * np.diff(levels) > 0).all()


@pytest.mark.parametrize(
    ("deaths", "direction", "kinds"),
    [(3.454e-4, "backward", ["fold", "transcritical"]), (0, "forward", ["transcritical"])],
)
def test_malaria_bifurcation(deaths, direction, kinds):
    model = nsfd.models.malaria(2, delta_h=deaths)
    diagram = nsfd.bifurcation(model, "sigma_v", (0.4, 0.8))
    assert (diagram.direction, [point.kind for point in diagram.points]) == (direction, kinds)
    assert diagram.points[-1].value == pytest.approx(
        brentq(lambda p: nsfd.r0(model, {"sigma_v": p}) - 1, 0.4, 0.8), rel=1e-9
    )
    free, endemic = diagram.branches
    assert (free.values[[0, -1]].tolist(), endemic["I_h"][0]) == (pytest.approx([0.4, 0.8]), 0)
    np.testing.assert_array_equal(free.stable, free.values < diagram.points[-1].value)
    for value, x in zip(endemic.values, endemic.x, strict=True):
        assert abs(model.replace({"sigma_v": value}).rhs(0, x)).max() < 1e-8
    if direction == "backward":
        fold = diagram.points[0]
        np.testing.assert_array_equal(endemic.stable, endemic["I_h"] > fold.x[2])
        assert [
            len(nsfd.equilibria(model, {"sigma_v": fold.value + d})) for d in (-1e-6, 1e-6)
        ] == [1, 3]


@pytest.mark.parametrize(
    ("model", "name", "span", "branches", "points"),
    [
        (PREDATION, "K", (0.2, 5), 3, [("transcritical", 1), ("hopf", 3)]),
        (
            nsfd.Model("signed: x; r = 0; x' = r + x - x^3"),
            "r",
            (-1, 1),
            1,
            [("fold", -2 / 27**0.5), ("fold", 2 / 27**0.5)],
        ),
        (
            nsfd.Model("signed: x; r = 0; x' = 1 - x^2 - r^2"),
            "r",
            (-2, 2),
            1,
            [("fold", -1), ("fold", 1)],
        ),
        (nsfd.Model("signed: x; r = 0; x' = r*x - x^2"), "r", (-1, 2), 2, [("transcritical", 0)]),
        (MODELS["mseir"], "beta", (0, 1), 2, [("transcritical", 0.14 / FACTS["mseir"]["r0"])]),
        (
            nsfd.Model("n = 1; S(0) = n; S -> I : S*I; I -> S : 2*I"),
            "n",
            (1, 5),
            2,
            [("transcritical", 2)],
        ),
        (CLOSED, "beta", (0, 1), 1, [("transcritical", 0.1)]),
        (MODELS["ebola"], "sigma", (0.1, 1), 1, []),
    ],
)
def test_known_points(model, name, span, branches, points):
    diagram = nsfd.bifurcation(model, name, span)
    assert len(diagram.branches) == branches
    assert [(point.kind, point.value) for point in diagram.points] == [
        (kind, pytest.approx(value, rel=1e-7, abs=1e-7)) for kind, value in points
    ]


def test_a_branch_on_which_a_compartment_fills_at_second_order():
    model = nsfd.models.ebola(sigma=0, nu=0.5, tau=0.1, epsilon=5, lambda_0=0.01)
    diagram = nsfd.bifurcation(model, "beta_3", (0, 0.05))
    levels = [np.interp(0.01, branch.values, branch["I"]) for branch in diagram.branches]
    assert sorted(levels) == pytest.approx(
        [point["I"] for point in nsfd.equilibria(model)], rel=0.05
    )


@pytest.mark.parametrize(
    ("name", "span", "cause"), [("bta", (0, 1), "'beta'"), ("beta", (1, 0), "low < high")]
)
def test_bad_arguments(name, span, cause):
    with pytest.raises(ValueError, match=cause):
        nsfd.bifurcation(CLOSED, name, span)
