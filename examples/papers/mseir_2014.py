"""Anguelov, Dumont, Lubuma and Shillor (2014): Table 1 and Figures 2 to 5.

Figure 1 is a flow diagram. The text gives no starts or end times; those are ours. Nor does it say
which values Figure 4 has, so a picture "after" it shows the same faults with β = 0.2.
Its RK2 is taken to be Heun's method, and SciPy's RK45 stands in for ode45, the same pair.
"""

import warnings

import matplotlib.pyplot as plt
from scipy.integrate import solve_ivp

import nsfd
from nsfd.schemes import Weighted

warnings.filterwarnings("ignore", "the clock is slow")  # the paper takes large steps on purpose
YEAR = 365
STYLES = {"m": "C4", "s": "C0", "e": "C1", "i": "C3--", "r": "C2"}
model = nsfd.models.mseir()
schemes = {"A": Weighted(0, 1), "B": Weighted(1, 1), "C": Weighted(0, 0), "D": Weighted(0.5, 0.5)}
print(f"R0 = {nsfd.r0(model):.6f}; global stability: {nsfd.global_stability(model).verdict}")
print("Table 1, scheme D")
print(nsfd.convergence(model, (0, 400), schemes["D"], h=[8, 4, 2, 1, 0.5, 0.25]))

figure, panels = plt.subplots(3, 4, figsize=(15, 10), layout="constrained")
panels[2, 2].remove()
panels[2, 3].remove()
for axes, (name, scheme), h in zip(panels[0], schemes.items(), (2, 2, 10, 10), strict=True):
    sol = nsfd.solve(model, (0, 300 * YEAR), h=h, scheme=scheme)
    for compartment in "mrei":
        axes.semilogx(sol.t[1:], sol[compartment][1:], STYLES[compartment], label=compartment)
    axes.set(title=f"Figure 2: scheme {name}, h = {h}", xlabel="day")

for (large, small), number, beta in ((panels[1, :2], 3, 0.14), (panels[2, :2], 5, 0.17)):
    sol = nsfd.solve(model, (0, 500 * YEAR), h=10, scheme=schemes["D"], params={"beta": beta})
    title = f"scheme D, h = 10, R0 = {nsfd.r0(model, {'beta': beta}):.4f}"
    for axes, part, compartments in ((large, "i", "rs"), (small, "ii", "ei")):
        for compartment in compartments:
            axes.plot(sol.t / YEAR, sol[compartment], STYLES[compartment], label=compartment)
        axes.set(title=f"Figure {number}({part})\n{title}", xlabel="year")
    small.set(yscale="log", ylim=(None, 1))

start = [0, 0.9, 0, 0.1, 0]
faster = model.replace({"beta": 0.2}, start)
heun = nsfd.solve(faster, (0, 100), h=10, scheme="heun")
adaptive = solve_ivp(faster.rhs, (0, 1500), start, method="RK45")
kept = nsfd.solve(faster, (0, 1500), h=10, scheme=schemes["D"])
print(f"Lowest value: RK2 {heun.x.min():.3g}, RK45 {adaptive.y.min():.3g}, D {kept.x.min():.3g}")
fixed, automatic = panels[1, 2:]
late = adaptive.t > 600
for index, compartment in ((2, "e"), (3, "i")):
    fixed.plot(heun.t, heun[compartment], STYLES[compartment], marker=".", label=compartment)
    automatic.plot(
        adaptive.t[late], adaptive.y[index, late], STYLES[compartment], label=compartment
    )
fixed.set(title="After Figure 4(i)\nRK2, h = 10, β = 0.2", xlabel="day")
automatic.set(title="After Figure 4(ii)\nRK45, β = 0.2", xlabel="day")
for axes in (fixed, automatic):
    axes.axhline(0, color="k", linewidth=0.8)

for axes in figure.axes:
    axes.set(ylabel="fraction")
    axes.legend()
figure.savefig("mseir_2014.png")
