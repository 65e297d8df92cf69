"""Anguelov et al. (2020): Examples 18 and 19, and Figures 12 to 16."""

import warnings

import matplotlib.pyplot as plt

import nsfd
from nsfd._compile.schemes import Theta

warnings.filterwarnings("ignore", "the clock is slow")  # the paper takes large steps on purpose
figure, (examples, (failing, severity)) = plt.subplots(2, 2, figsize=(10, 8), layout="constrained")
for axes, number, model in zip(
    examples, (18, 19), (nsfd.models.spiral(), nsfd.models.cycle()), strict=True
):
    constants = nsfd.models.dissipative_constants(model)
    radius = nsfd.denominators.absorbing_radius(**constants)
    sol = nsfd.solve(
        model, (0, 60), h=0.1, scheme=Theta(0), phi=nsfd.denominators.dissipative(**constants)
    )
    euler = nsfd.solve(model, (0, 2), h=0.1, scheme="euler")
    axes.plot(*euler.x.T, ".-", label="Euler")
    axes.plot(*sol.x.T, label="nonstandard Euler")
    axes.add_patch(plt.Circle((0, 0), radius, fill=False, label="absorbing ball"))
    axes.set(title=f"Example {number}, h = 0.1", xlabel="y1", ylabel="y2", aspect="equal")
    print(f"Example {number}: absorbing radius {radius:.4f}")
print(
    "Exact scheme at t = 3:", nsfd.solve(nsfd.models.spiral(), (0, 3), h=0.3, scheme="exact").x[-1]
)

model = nsfd.models.ebola()
phi = nsfd.denominators.ebola(model)
print(f"R0 without bush meat: {nsfd.r0(model, {'sigma': 0}):.3f}; {nsfd.invariant_region(model)}")
for scheme, options in (("rk4", {}), ("gauss-seidel", {"phi": phi})):
    sol = nsfd.solve(model, (0, 6), h=2, scheme=scheme, **options)
    failing.plot(sol.t, sol["S"], "o-", label=scheme)
    print(f"{scheme} at h = 2: lowest value {sol.x.min():.3g}")
failing.set(title="Ebola, h = 2", xlabel="day", ylabel="S", yscale="symlog")

for label, params in {
    "Table 2": {},
    "no bush meat": {"sigma": 0},
    "no intervention": {"nu": 0, "epsilon": 0},
}.items():
    sol = nsfd.solve(model, (0, 1500), h=2, scheme="gauss-seidel", phi=phi, params=params)
    severity.plot(sol.t, sol["I"], label=label)
    print(f"Endemic I, {label}: {nsfd.equilibria(model, params)[-1]['I']:.3f}")
severity.set(title="Endemic levels", xlabel="day", ylabel="I", ylim=(9.5, 12))

for axes in figure.axes:
    axes.legend()
figure.savefig("ebola_2020.png")
