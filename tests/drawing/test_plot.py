"""What each picture holds."""

import io

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot as plt

import nsfd
from nsfd import plot

matplotlib.use("Agg")
SIR = nsfd.models.sir()
CLOSED = nsfd.Model("b = 0.5; g = 0.1; S(0) = 0.99; I(0) = 0.01; S -> I : b*S*I; I -> R : g*I")


@pytest.fixture
def ax():
    figure, axes = plt.subplots()
    yield axes
    figure.savefig(io.BytesIO(), dpi=20)  # labels are typeset only here
    plt.close("all")


def labelled(ax):
    return dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))


def test_trajectories(ax):
    sol = nsfd.solve(SIR, (0, 50))
    assert sol.plot(["I", "S + I"], log=True, ax=ax) is ax
    assert ax.get_yscale() == "log"
    np.testing.assert_array_equal(labelled(ax)["S + I"].get_ydata(), sol["S + I"])
    few = nsfd.solve(SIR, (0, 9), params={"beta": [0.01, 0.02]})
    assert list(labelled(few.plot("I"))) == [r"$\beta$ = 0.01", r"$\beta$ = 0.02"]
    assert len(labelled(few.plot())) == 5


def test_overlaid_solutions_differ(ax):
    for g in (0.1, 0.2):
        nsfd.solve(CLOSED, (0, 9), params={"g": g}).plot("I", label=f"g = {g}", ax=ax)
    assert labelled(ax)["g = 0.1"].get_color() != labelled(ax)["g = 0.2"].get_color()


def test_bands_leave_out_failed_members(ax):
    sol = nsfd.solve(
        CLOSED, (0, 50), params={"g": [-1, *np.linspace(0.1, 0.3, 41)]}, on_error="mask"
    )
    with pytest.warns(nsfd.ModelWarning, match="1 of the 42 members failed"):
        sol.plot("I", coverage=1, ax=ax)
    np.testing.assert_allclose(labelled(ax)["median"].get_ydata(), np.median(sol["I"][1:], axis=0))
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == np.nanmax(sol["I"])


def test_negative_values_are_marked_even_if_the_run_blows_up(ax):
    plot.compare(SIR, (0, 60), ["euler", "implicit"], h=1, ax=ax)
    marks = labelled(ax)["negative"].get_offsets()
    assert len(marks) and (marks[:, 1] < 0).all()
    assert (labelled(ax)["implicit"].get_ydata() >= 0).all()


def test_what_is_rightly_negative_is_not_marked(ax):
    assert "negative" not in labelled(plot.compare(nsfd.models.spiral(), (0, 3), h=0.1, ax=ax))
    assert plot.compare(CLOSED, (0, 99), nsfd.schemes.Theta(0.5), h=1).get_ylabel() == "$I$"


def test_a_phase_portrait(ax):
    plot.phase_portrait(SIR, "S", "I", ax=ax)
    parts = labelled(ax)
    assert parts["stable equilibrium"].get_xdata() == pytest.approx([0.32 / 0.05])
    assert parts["unstable equilibrium"].get_xdata() == pytest.approx([100])
    assert {*map(tuple, parts["invariant region"].get_xy().round(6))} == {
        (0, 0),
        (100, 0),
        (0, 100),
    }
    for model in (nsfd.models.cycle(), CLOSED, nsfd.Model("x -> y : t*x; x(0) = 1")):
        assert len(plot.phase_portrait(model).lines) >= 14


def test_a_bifurcation_diagram(ax):
    nsfd.bifurcation(SIR, "beta", (0.001, 0.01)).plot(ax=ax)
    parts = labelled(ax)
    assert parts["transcritical"].get_xdata() == pytest.approx([0.0032])
    assert parts["unstable"].get_xdata().min() == pytest.approx(0.0032)


def test_a_heat_map_has_the_threshold(ax):
    params = nsfd.grid(b=np.linspace(0.5, 0.05, 30), g=np.linspace(0.1, 0.3, 20))
    res = nsfd.sweep(CLOSED, (0, 50), {"$\\cost$": "max(I)"}, params=params)
    res.plot(ax=ax)
    mesh, contour = ax.collections
    np.testing.assert_array_equal(mesh.get_array(), res["$\\cost$"][::-1].T)
    np.testing.assert_allclose(*contour.get_paths()[0].vertices.T, rtol=3e-3)


def test_a_sweep_along_one_input(ax):
    res = nsfd.sweep(CLOSED, (0, 50), "max(I)", params={"b": [0.5, 0.3]})
    assert res.plot(ax=ax).lines[0].get_ydata().tolist() == res["max(I)"][::-1].tolist()
    with pytest.raises(ValueError, match="grid of two inputs"):
        plot.heatmap(res)


def test_elasticities_and_convergence(ax):
    nsfd.elasticities(CLOSED).plot(ax=ax)
    assert sorted(bar.get_width() for bar in ax.patches) == pytest.approx([-1, 1])
    result = nsfd.convergence(CLOSED, (0, 9), "heun", h=[0.02, 0.01])
    assert list(labelled(result.plot())) == ["heun: order 2.00"]


def test_the_wrong_object_is_named():
    for function in (plot.trajectories, plot.bifurcation, plot.heatmap, plot.convergence):
        with pytest.raises(TypeError, match="result of nsfd"):
            function(SIR)
