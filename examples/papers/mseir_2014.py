"""Anguelov, Dumont, Lubuma and Shillor (2014): Table 1 and Figures 2 to 5."""

import warnings

import matplotlib.pyplot as plt
from scipy.integrate import solve_ivp

import nsfd
from nsfd._compile.schemes import Weighted

warnings.filterwarnings("ignore", "the clock is slow")  # the paper takes large steps on purpose
model = nsfd.models.mseir()
schemes = {"A": Weighted(0, 1), "B": Weighted(1, 1), "C": Weighted(0, 0), "D": Weighted(0.5, 0.5)}
print(f"R0 = {nsfd.r0(model):.6f}; global stability: {nsfd.global_stability(model).verdict}")
print("Table 1, scheme D")
print(nsfd.convergence(model, (0, 400), schemes["D"], h=[8, 4, 2, 1, 0.5, 0.25]))

figure, ((decay, limit), (endemic, classical)) = plt.subplots(
    2, 2, figsize=(10, 7), layout="constrained"
)
for name, scheme in schemes.items():
    sol = nsfd.solve(model, (0, 500), h=10, scheme=scheme)
    decay.semilogy(sol.t, sol["i"], label=f"{name}, φ = {sol.phi:.3g}")
decay.set(title="Schemes A to D, h = 10", ylabel="i")

for axes, beta, end in ((limit, 0.14, 80_000), (endemic, 0.17, 200_000)):
    sol = nsfd.solve(model, (0, end), h=10, scheme=schemes["D"], params={"beta": beta})
    for name in "sr":
        axes.plot(sol.t, sol[name], label=name)
    axes.set(title=f"Scheme D, R0 = {nsfd.r0(model, {'beta': beta}):.4f}", ylabel="fraction")

start = [0, 0.9, 0, 0.1, 0]
faster = model.replace({"beta": 0.2}, start)
heun = nsfd.solve(faster, (0, 108), h=12, scheme="heun")
kept = nsfd.solve(faster, (0, 108), h=12, scheme=schemes["D"])
classical.plot(heun.t, heun["e"], "o-", label="Heun")
classical.plot(kept.t, kept["e"], "o-", label="scheme D")
classical.set(title="β = 0.2, h = 12", ylabel="e")
default = solve_ivp(faster.rhs, (0, 20_000), start)
print(
    f"Lowest value: Heun {heun.x.min():.3g}, solve_ivp {default.y.min():.3g}, D {kept.x.min():.3g}"
)

for axes in figure.axes:
    axes.set(xlabel="day")
    axes.locator_params(axis="x", nbins=5)
    axes.legend()
figure.savefig("mseir_2014.png")
