"""Anguelov and Lubuma (2023): Figures 1 to 3, with values of our own, as the paper gives none."""

import matplotlib.pyplot as plt
import numpy as np

import nsfd

model, h = nsfd.models.sir(beta=0.2), 0.098
print(nsfd.consistency(model, "reversible", h=h))
infected = np.linspace(5, 95, 10)
starts = {"S": 100 - infected, "I": infected}

figure, panels = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")
for axes, scheme, step in zip(
    panels, ("euler", "midpoint", "reversible"), (h, 0.13, h), strict=True
):
    sol = nsfd.solve(model, (0, 20), h=step, scheme=scheme, initial=starts, on_error="mask")
    axes.plot(sol["S"].T, sol["I"].T, ".-", linewidth=0.6, markersize=2)
    axes.plot([0, 100, 0, 0], [0, 0, 100, 0], "m")
    axes.set(title=f"{scheme}, h = {step}", xlabel="S", ylabel="I", xlim=(-30, 105), ylim=(-5, 130))
    print(f"{scheme}: lowest value {np.nanmin(sol.x):.3g}; {np.sum(~sol.ok)} runs overflowed")

ahead = nsfd.solve(model, (0, h), h=h, scheme="reversible").x
back = nsfd.solve(model, (h, 0), h=-h, scheme="reversible", initial=ahead[-1]).x
print(f"A step there and back misses the start by {abs(back[-1] - ahead[0]).max():.1e}")
figure.savefig("reversible_2023.png")
