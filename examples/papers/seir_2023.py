"""Hoang and Ehrhardt (2023): Table 1 and all of Figures 1 to 15.

The text gives no end time for Figures 1 to 9 and no starts for Figures 10 to 15; those are ours.
A star marks the stable equilibrium. The paper's RK2 is taken to be Heun's method.
"""

import matplotlib.pyplot as plt

import nsfd
from nsfd.denominators import exponential

for case in (1, 2, 3):
    model = nsfd.models.seir(case)
    print(f"Case {case}: R0 = {nsfd.r0(model):.4f}, {nsfd.equilibria(model)[-1]!r}")

figure = plt.figure(figsize=(13, 18), layout="constrained")


def components(first, name, sol):
    for number, compartment in enumerate("SEI", first):
        axes = figure.add_subplot(5, 3, len(figure.axes) + 1)
        axes.axhline(0, color="0.6", linewidth=0.8)
        axes.plot(sol.t, sol[compartment], ".-", color="C3", linewidth=0.8)
        axes.set(title=f"Figure {number}: {name}, case 1, h = 1.5", xlabel="t", ylabel=compartment)


def phase_space(title, model):
    """Empty axes, but for the stable equilibrium."""
    axes = figure.add_subplot(5, 3, len(figure.axes) + 1, projection="3d")
    axes.plot(*nsfd.equilibria(model)[-1].x[:3], "k*", markersize=11, zorder=9)
    axes.set(title=title, xlabel="S", ylabel="E", zlabel="I")
    axes.locator_params(nbins=3)
    axes.set_box_aspect(None, zoom=0.85)
    return axes


model, phi = nsfd.models.seir(1), exponential(0.25)
euler, heun = (nsfd.solve(model, (0, 45), h=1.5, scheme=name) for name in ("euler", "heun"))
print(f"Lowest value at h = 1.5: Euler {euler.x.min():.3f}, RK2 {heun.x.min():.3f}")
components(1, "Euler", euler)
components(5, "RK2", heun)

axes = phase_space("Figure 4: Euler, case 1, h = 1.5", model)
axes.view_init(azim=25)
axes.plot(*euler.x.T[:3], ".-", color="C3", linewidth=0.8)
axes = phase_space("Figure 8: RK2 and NSFD, case 1, h = 1.5", model)
axes.view_init(azim=25)
axes.plot(*heun.x.T[:3], ".-", color="C3", linewidth=0.8, label="RK2")
axes.plot(*nsfd.solve(model, (0, 45), h=1.5, phi=phi).x.T[:3], ".-", color="C0", label="NSFD")
axes.legend(loc="upper left")
axes = phase_space("Figure 9: NSFD, case 1, h = 2", model)
axes.plot(*nsfd.solve(model, (0, 46), h=2, phi=phi).x.T[:3], ".-")

corners = [(0.9, 0, 0.1), (0.7, 0.2, 0.1), (0.5, 0.5, 0), (0.5, 0, 0.5), (0.1, 0.8, 0.1)]
corners += [(0.1, 0.1, 0.8), (0.2, 0.4, 0.4), (0.1, 0.05, 0.05)]
starts = [(*corner, round(1 - sum(corner), 9)) for corner in corners]
for first, case, rate in ((10, 2, 0.3), (13, 3, 1)):
    model = nsfd.models.seir(case)
    for number, h in enumerate((2, 1, 0.001), first):
        axes = phase_space(f"Figure {number}: NSFD, case {case}, h = {h}", model)
        sol = nsfd.solve(model, (0, 150), h=h, phi=exponential(rate), initial=starts)
        for run in sol.x[:, :: max(1, round(0.1 / h))]:
            axes.plot(*run.T[:3], "o-", color="C0", linewidth=0.9, markersize=3, markevery=[0])
figure.savefig("seir_2023.png")
