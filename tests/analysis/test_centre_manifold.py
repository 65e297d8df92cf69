"""The coefficients of Castillo-Chavez and Song, and a diagram's R0."""

import pickle

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot as plt

import nsfd

matplotlib.use("Agg")
SIR = nsfd.Model("""
    L = 2; mu = 0.1; b = 0.02; g = 0.3; r = 0; k = 1; S(0) = 10; I(0) = 1
    -> S : L; S -> : mu*S; I -> : mu*I
    S -> I : b*S*I; I -> R : g*I + r*I/(1 + k*I)
""")
SIS = nsfd.Model("b = 2; g = 3; n = 1; S(0) = n; S -> I : b*S*I; I -> S : g*I; -> C : b*S*I")
PATCHES = nsfd.Model("""
    b = 1; S1(0) = 1; S2(0) = 1
    S1 -> I1 : b*S1*(I1 + 0.1*I2); S2 -> I2 : b*S2*(0.1*I1 + 0.5*I2); I1 -> S1 : I1; I2 -> S2 : I2
""")


# With w_I = 1, w_S is -bS/mu in the first model, and -1 in the second.
@pytest.mark.parametrize(
    ("model", "name", "span", "expected"),
    [
        (SIR, "b", (0.01, 0.05), (-2 * 0.02 * 4, 20)),
        (SIR, "L", (1, 3), (-2 * 0.02 * 4, 0.02 / 0.1)),
        (SIR, "g", (0.1, 0.6), (-2 * 0.02 * 4, -1)),
        (SIR, "mu", (0.05, 0.2), (-2 * 0.02 * 4, -1 - 0.02 * 2 / 0.1**2)),
        (SIR.replace({"r": 0.6, "k": 2}), "b", (0.01, 0.1), (-2 * 0.05 * 10 + 2 * 0.6 * 2, 20)),
        (SIS, "g", (1, 3), (-4, -1)),
        (SIS, "n", (1, 3), (-4, 2)),
    ],
)
def test_closed_forms(model, name, span, expected):
    diagram = nsfd.bifurcation(model, name, span)
    a, b = diagram.coefficients
    assert (a, b) == (diagram.coefficients.a, diagram.coefficients.b) == pytest.approx(expected)
    assert diagram.direction == ("backward" if a > 0 else "forward")
    assert f"a = {a:.6g}, b = {b:.6g}" in str(diagram)
    assert f"a = {a:.6g}" in diagram._repr_html_()


def test_they_give_the_slope_of_the_endemic_branch():
    model = nsfd.models.malaria(2)
    diagram = nsfd.bifurcation(model, "sigma_v", (0.4, 0.8))
    (a, b), threshold = diagram.coefficients, diagram.points[-1].value
    points = nsfd.equilibria(model, {"sigma_v": threshold - 1e-6})
    sizes = [sum(point[name] for name in diagram.infected) for point in points]
    assert min(filter(None, sizes)) == pytest.approx(2 * b * 1e-6 / a, rel=1e-2)


def test_there_are_none_without_a_threshold():
    assert nsfd.bifurcation(SIR, "b", (0.03, 0.05)).coefficients is None


def test_a_crossing_into_negative_states_is_no_point():
    diagram = pickle.loads(pickle.dumps(nsfd.bifurcation(PATCHES, "b", (0.5, 4))))
    assert [point.r0 for point in diagram.points] == [pytest.approx(1)]


def test_a_diagram_over_r0():
    diagram = nsfd.bifurcation(SIR, "g", (0.1, 0.6))
    for branch in diagram.branches:
        assert branch.r0 == pytest.approx(0.4 / (0.1 + branch.values))
    ax = nsfd.plot.bifurcation(diagram, x="R0")
    assert ax.get_xlim() == pytest.approx((0.4 / 0.7, 2))
    assert ax.lines[-1].get_xdata() == pytest.approx([1])
    with pytest.raises(ValueError, match="x must be 'R0' or 'g'"):
        diagram.plot(x="b")
    with pytest.raises(ValueError, match="does not change with k"):
        nsfd.bifurcation(SIR, "k", (1, 2), params={"b": 0.1}).plot(x="R0")
    fold = nsfd.bifurcation(nsfd.Model("signed: x; p = 1; x(0) = 1; x' = p - x^2"), "p", (-1, 1))
    assert np.isnan([fold.points[0].r0, *fold.branches[0].r0]).all()
    with pytest.raises(ValueError, match="has no R0"):
        fold.plot(x="R0")
    plt.close("all")


def test_ticks_and_markers_stay_apart():
    model = SIR.replace({"r": 0.6, "k": 0.86})
    ax = nsfd.bifurcation(model, "b", (0.01, 0.1)).plot()
    fold, crossing = ax.lines[-2:]
    assert crossing.get_markersize() > fold.get_markersize()
    assert crossing.get_zorder() < fold.get_zorder()
    ax = nsfd.bifurcation(SIR, "b", (7e-5, 3e-4), params={"L": 400}).plot()
    ax.figure.canvas.draw()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert len(boxes) > 3
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    plt.close("all")
