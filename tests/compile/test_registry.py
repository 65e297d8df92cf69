"""Python knows a scheme by its traits alone, and claims nothing that they do not."""

import numpy as np
import pytest
from papers import MODELS

import nsfd
from nsfd import _core
from nsfd._analysis.common.ode_system import System
from nsfd._analysis.discrete.step_map import step_derivatives
from nsfd._compile import methods
from nsfd._compile.schemes import Theta, Weighted
from nsfd._compile.traits import NO_OPTIONS, Form, Method, registered

TABLED = [method for method in methods.REGISTRY.values() if method.tableau]
SIR = "S(0) = 0.9; I(0) = 0.1; S -> I : S*I/4; I -> S : I/2"


def enter(monkeypatch, method):
    """The method as a row called 'novel'."""
    monkeypatch.setitem(methods.REGISTRY, "novel", method._replace(label="novel"))
    monkeypatch.setattr(methods, "_NAMES", [*methods._NAMES, "novel"])


@pytest.fixture
def unclaimed(monkeypatch):
    """The step of 'implicit', under a row that sets no trait."""
    flags = {name: False for name, kind in Method.__annotations__.items() if kind is bool}
    enter(monkeypatch, Method("implicit", "", NO_OPTIONS, 0, Form.OTHER, (), **flags))


def test_a_row_without_traits_runs(unclaimed):
    model = nsfd.Model(SIR)
    expected = nsfd.solve(model, (0, 2), h=0.5, scheme="implicit")
    np.testing.assert_array_equal(nsfd.solve(model, (0, 2), h=0.5, scheme="novel").x, expected.x)
    swept = nsfd.sweep(model, (0, 2), ["final(I)"], h=0.5, scheme="novel")
    assert swept["final(I)"] == expected["I"][-1]


@pytest.mark.parametrize("text", [SIR, f"{SIR}; -> S : 0.1; S -> : S/10; I -> : I/10"])
def test_nothing_is_proved_for_a_row_without_traits(unclaimed, text):
    model = nsfd.Model(text)
    assert nsfd.consistency(model, "implicit", h=1)["fixed points"].status == "proved"
    report = nsfd.consistency(model, "novel", h=1)
    assert [finding.name for finding in report.findings if finding.status == "proved"] == []
    assert report["fixed points"].status == "inconclusive"


def test_what_a_row_does_not_claim_is_refused_by_name(unclaimed):
    model = nsfd.Model(SIR)
    with pytest.raises(ValueError, match="'novel' cannot be printed"):
        model.to_latex("novel")
    with pytest.raises(ValueError, match="novel needs a step h"):
        nsfd.solve(model, (0, 1), scheme="novel")
    with pytest.raises(nsfd.ModelError, match=r"novel.*signed"):
        nsfd.solve(MODELS["spiral"], (0, 1), h=0.1, scheme="novel")


def test_a_new_tableau_is_printed(monkeypatch):
    heun = registered("heun")
    first, last = heun.tableau
    ralston = first._replace(weights=(2 / 3,), time=2 / 3), last._replace(weights=(0.25, 0.75))
    enter(monkeypatch, heun._replace(tableau=ralston))
    assert "t^{n+2/3}" in nsfd.Model("x(0) = 1; x -> : t*x").to_latex("novel")


@pytest.mark.parametrize("method", TABLED, ids=lambda method: method.name)
def test_a_tableau_meets_the_quadrature_conditions_of_its_order(method):
    times = np.array([0, *(row.time for row in method.tableau[:-1])])
    for power in range(method.order):
        assert method.tableau[-1].weights @ times**power == pytest.approx(1 / (power + 1))


@pytest.mark.parametrize(
    "scheme", [*methods._NAMES, Theta(0.5), Theta(1), Weighted(0.5, 0.5), Weighted(0.5, 1)], ids=str
)
def test_a_step_is_undone_just_if_its_row_says_symmetric(scheme):
    model = nsfd.Model("a(0) = 1; a -> b : a" if scheme == "exact" else SIR)
    method, size = methods.method_of(model._bound.programs, scheme), len(model.compartments)
    derivative = [
        step_derivatives(System(model._bound), method, np.eye(size)[0], np.array([phi]))[0]
        for phi in (0.5, -0.5)
    ]
    undone = np.allclose(derivative[0] @ derivative[1], np.eye(size), rtol=0, atol=1e-12)
    assert undone == method.symmetric


def test_the_forms_are_those_of_the_core():
    used = {_core.scheme_traits(name, {})["form"] for name in _core.SCHEMES}
    assert used | {"OTHER"} == {form.name for form in Form}
