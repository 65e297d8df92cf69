"""An epidemic wave along a line of cells: prints the lowest values, and saves a picture.

The SIR model with diffusion, by the method of lines. Each cell exchanges people with its
neighbours at the rate D/dx², and nobody crosses the ends. Explicit Euler needs a step below about
dx²/(2D) to stay non-negative. The nonstandard scheme has no such limit. Anguelov et al. (2020)
name reaction-diffusion equations as the next step for their schemes.
"""

import matplotlib.pyplot as plt
import numpy as np

import nsfd

model = nsfd.Model("""
    for k in cell: 1..60
    beta = 0.6;  gamma = 0.2;  D = 1;  dx = 1
    S[k](0) = 1 - I[k](0);  I[1](0) = 0.1
    S[k] -> I[k] : beta*S[k]*I[k]
    I[k] -> R[k] : gamma*I[k]
    S[k] -> S[k-1] : D/dx^2*S[k];  S[k] -> S[k+1] : D/dx^2*S[k]
    I[k] -> I[k-1] : D/dx^2*I[k];  I[k] -> I[k+1] : D/dx^2*I[k]
    R[k] -> R[k-1] : D/dx^2*R[k];  R[k] -> R[k+1] : D/dx^2*R[k]
""")
step = 1.0  # twice Euler's limit

nonstandard = nsfd.solve(model, (0, 80), h=step, scheme="mprk22")
euler = nsfd.solve(model, (0, 4), h=step, scheme="euler")
accurate = nsfd.solve(model, (0, 80), t_eval=nonstandard.t)

print(f"Lowest value with mprk22, in 80 steps: {nonstandard.x.min():g}")
print(f"Lowest value with explicit Euler, in 4 steps: {euler.x.min():g}")
print(f"Largest change of the population with mprk22: {np.ptp(nonstandard.x.sum(axis=1)):.1e}")

figure, (wave, early) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
nonstandard.plot("I", strata="heatmap", ax=wave)
wave.set(title=f"mprk22 with h = {step:g}")
cells = model.strata["cell"][:10]
for name, sol in {"Euler": euler, "mprk22": nonstandard, "accurate": accurate}.items():
    early.plot(cells, sol["I"][4, : len(cells)], marker=".", label=name)
early.axhline(0, color="grey", linewidth=0.5)
early.set(xlabel="cell", ylabel="$I$", title="After four steps")
early.legend()
figure.savefig("reaction_diffusion.png", dpi=150)
print("Saved reaction_diffusion.png")
