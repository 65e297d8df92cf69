"""Anguelov and Lubuma (2023): what Figures 1 to 3 show, with values of our own.

None can be drawn as printed, as the text gives neither the parameters nor the starts. Ours fit its
description: a stable disease-free state, h = 0.1 below the step bound, and for Figure 1 little
contagion and fast removal. SciPy's RK45 stands in for ode45, the same pair.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import solve_ivp

import nsfd

H, CEILING = 0.1, 100
first = nsfd.models.sir(beta=0.01, gamma=5, Lambda=1000, mu=10)
second = nsfd.models.sir(beta=0.05, gamma=8, Lambda=100, mu=1)
starts = [(CEILING - infected, infected, 0) for infected in range(10, 101, 15)]
starts += [(0, infected, 0) for infected in (70, 40, 10)]
for model in (first, second):
    report = nsfd.consistency(model, "reversible", h=H)
    print(f"R0 = {nsfd.r0(model):.3f}, step bound {report.step_bound:.4f}: {report!r}")


def fixed_steps(model, scheme):
    return nsfd.solve(model, (0, 10), h=H, scheme=scheme, initial=starts).x


adaptive = [solve_ivp(second.rhs, (0, 40), start, method="RK45") for start in starts]
pictures = {
    "After Figure 1: midpoint rule, h = 0.1": fixed_steps(first, "midpoint"),
    "After Figure 2: RK45": [run.y.T for run in adaptive],
    "After Figure 3(a): reversible scheme, h = 0.1": fixed_steps(first, "reversible"),
    "After Figure 3(b): reversible scheme, h = 0.1": fixed_steps(second, "reversible"),
}
figure, panels = plt.subplots(2, 2, figsize=(11, 10), layout="constrained")
for axes, (title, runs) in zip(panels.flat, pictures.items(), strict=True):
    axes.plot([0, CEILING, 0, 0], [0, 0, CEILING, 0], "m", label="edge of the domain")
    for run in runs:
        axes.plot(run[:, 0], run[:, 1], "C0.-", linewidth=0.7, markersize=3)
    axes.plot(CEILING, 0, "r*", markersize=12, label="disease-free state")
    axes.set(title=title, xlabel="S", ylabel="I")
    axes.legend(loc="upper right")
    states = np.concatenate(runs)
    print(
        f"{title}: lowest S, I, R = {states.min(axis=0)}, highest N = {states.sum(axis=1).max():g}"
    )

# The fault of RK45 is small beside the domain, so insets follow R late in one run.
kept = nsfd.solve(second, (0, 40), h=H, scheme="reversible", initial=starts[-1])
for axes, t, recovered in (
    (panels[0, 1], adaptive[-1].t, adaptive[-1].y[2]),
    (panels[1, 1], kept.t, kept["R"]),
):
    inset = axes.inset_axes((0.64, 0.6, 0.33, 0.25))
    inset.axhline(0, color="m")
    inset.plot(t[t > 15], 1e6 * recovered[t > 15], ".-", linewidth=0.7, markersize=3)
    inset.set(xlabel="t", ylabel="$10^6 R$", ylim=(-2.5, 2.5))

ahead = nsfd.solve(first, (0, H), h=H, scheme="reversible").x
back = nsfd.solve(first, (H, 0), h=-H, scheme="reversible", initial=ahead[-1]).x
print(f"A step there and back misses the start by {abs(back[-1] - ahead[0]).max():.1e}")
figure.savefig("reversible_2023.png")
