"""Anguelov et al. (2020): Figures 1 to 9 in one picture, and 12(b) and 16(b, c) in another.

The text gives no values for Figures 1 and 2, so pictures "after" them have ours. So are the start
of Figures 3, 4 and 7, the step of Figure 7, and λ0, the step and the start of the Ebola runs.
Figure 4 is said to be unstable at h = 0.01, but Euler's method is stable up to 1/13; both show.

Not drawn: Figures 10 and 11, a map and a flow diagram; Figure 12(a), whose start is not given,
and from ours the method of ode45 stays non-negative; Figures 13, 14, 15, 16(a) and 17, whose
values of R0 need parameters from another paper; and Figure 16(d, e), an analysis from a third.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import nsfd
from nsfd.denominators import absorbing_radius, dissipative, exponential
from nsfd.schemes import Theta

warnings.filterwarnings("ignore", "the clock is slow")  # the paper takes large steps on purpose
figure, grid = plt.subplots(4, 4, figsize=(15, 14), layout="constrained")
panels = iter(grid.flat)

decay = nsfd.Model("y(0) = 1\ny -> : y")
logistic = nsfd.Model("y(0) = 0.1\n-> y : y\ny -> : y^2")
for number, name, model, h, exact in (
    (1, "decay", decay, 2.1, {"scheme": "exact"}),
    (2, "logistic", logistic, 2.5, {"scheme": "implicit", "phi": exponential(-1)}),
):
    span = (0, 10 * h)
    curve = nsfd.solve(model, span, t_eval=np.linspace(*span, 200))
    for part, label, options in (("a", "exact scheme", exact), ("b", "Euler", {"scheme": "euler"})):
        sol, axes = nsfd.solve(model, span, h=h, **options), next(panels)
        axes.plot(curve.t, curve["y"], "0.5", label="solution")
        axes.plot(sol.t, sol["y"], "C0o" if part == "a" else "C3o-", markersize=4, label=label)
        axes.set(title=f"After Figure {number}({part}): {name}, h = {h}", xlabel="t", ylabel="y")
        axes.legend()


def phase_plane(title, model, starts, steps, h, scheme, phi="auto", axes=None):
    axes = axes or next(panels)
    sol = nsfd.solve(model, (0, steps * h), h=h, scheme=scheme, phi=phi, initial=starts)
    for run in sol.x:
        axes.plot(*run.T, "o-", linewidth=0.8, markersize=4, markevery=[0], label=f"h = {h}")
    axes.set(title=title, xlabel="$y_1$", ylabel="$y_2$")
    axes.set_aspect("equal", adjustable="datalim")
    return axes


spiral, cycle, start = nsfd.models.spiral(), nsfd.models.cycle(), [(10, 10)]
for title, theta in (("Figure 3(a): θ = 1/3", 1 / 3), ("Figure 3(b): θ = 0", 0)):
    phase_plane(f"{title}, h = 2", spiral, start, 600, 2, Theta(theta), exponential(62))
axes = phase_plane("Figure 4: classical θ = 0", spiral, start, 800, 0.01, "euler")
phase_plane(axes.get_title(), spiral, start, 100, 0.08, "euler", axes=axes).legend(
    loc="lower right"
)

phi = dissipative(**nsfd.models.dissipative_constants(spiral))
corners = [(10, 10), (-10, 10), (-10, -10), (10, -10)]
for part, starts in (("a", start), ("b", corners)):
    phase_plane(f"Figure 5({part}): scheme (40), h = 0.1", spiral, starts, 600, 0.1, Theta(0), phi)
phase_plane("Figure 6: Euler, h = 0.1", spiral, start, 60, 0.1, "euler")
phase_plane("Figure 7: exact scheme, h = 0.02", spiral, start, 400, 0.02, "exact")

constants = nsfd.models.dissipative_constants(cycle)
print(f"Example 19: absorbing radius {absorbing_radius(**constants):.4f}")
phi = dissipative(**constants)
for part, starts in (("a", [(5, 5)]), ("b", [(0.1, 0)])):
    title = f"Figure 8({part}): scheme (40), h = 0.1"
    axes = phase_plane(title, cycle, starts, 600, 0.1, Theta(0), phi)
    axes.add_patch(plt.Circle((0, 0), 1.55, fill=False, linestyle=":"))
phase_plane("Figure 9: Euler, h = 0.1", cycle, [(0.1, 0)], 100, 0.1, "euler")
for axes in panels:
    axes.remove()
figure.savefig("ebola_2020.png")

figure, grid = plt.subplots(2, 2, figsize=(10, 8), layout="constrained")
full = nsfd.models.ebola()
print(f"R0 without bush meat: {nsfd.r0(full, {'sigma': 0}):.3f}; {nsfd.invariant_region(full)}")


def nonstandard(model, end, **params):
    model = model.replace(params)
    phi = nsfd.denominators.ebola(model)
    return nsfd.solve(model, (0, end), h=2, scheme="gauss-seidel", phi=phi)


classical = nsfd.solve(full, (0, 6), h=2, scheme="rk4")
print(f"Lowest value of RK4 at h = 2: {classical.x.min():.3g}")
grid[0, 0].plot(classical.t, classical["N"], "C3o-")
grid[0, 0].axhline(0, color="0.6", linewidth=0.8)
grid[0, 0].set(title="Figure 12(b1): RK4, h = 2", ylabel="N", yscale="symlog", ylim=(-1e5, 1e4))
sol = nonstandard(full, 100)
grid[0, 1].plot(sol.t, sol["N"], label="N")
grid[0, 1].axhline(500, color="k", linestyle=":", label="Π/μ")
grid[0, 1].set(title="Figure 12(b2): NSFD, h = 2", ylabel="N", ylim=(0, 520))
grid[0, 1].legend(loc="center right")

interventions = {
    "none": {"nu": 0, "epsilon": 0},
    "education": {"nu": 0},
    "vaccination": {"epsilon": 0},
    "both": {},
}
for axes, part, labels in (
    (grid[1, 0], "b", ("none", "both")),
    (grid[1, 1], "c", ("education", "vaccination")),
):
    for label in labels:
        sol = nonstandard(full, 300, **interventions[label])
        axes.plot(sol.t, sol["I"], f"C{list(interventions).index(label)}", label=label)
        print(f"Endemic I, {label}: {nsfd.equilibria(full, interventions[label])[-1]['I']:.3f}")
    axes.set(
        title=f"Figure 16({part}): NSFD, h = 2, below the first peak", ylabel="I", ylim=(9.5, 12.5)
    )
    axes.legend(title="intervention")
for axes in grid.flat:
    axes.set(xlabel="day")
figure.savefig("ebola_2020_epidemic.png")
