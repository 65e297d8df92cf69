"""Hoang and Ehrhardt (2023): Table 1, Figures 1 to 15 and the fractional model."""

import matplotlib.pyplot as plt
import numpy as np

import nsfd

figure, ((failing, memory), phases) = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
for case in (1, 2, 3):
    model = nsfd.models.seir(case)
    print(f"Case {case}: R0 = {nsfd.r0(model):.4f}, {nsfd.equilibria(model)[-1]!r}")

model = nsfd.models.seir(1)
for scheme, phi in (
    ("euler", "auto"),
    ("heun", "auto"),
    ("implicit", nsfd.denominators.seir(model)),
):
    sol = nsfd.solve(model, (0, 45), h=1.5, scheme=scheme, phi=phi)
    failing.plot(sol.t, sol["E"], ".-", label=scheme)
    print(f"{scheme} at h = 1.5: lowest value {sol.x.min():.3f}")
failing.set(title="Case 1, h = 1.5", xlabel="day", ylabel="E")
failing.legend()

for q in (0.6, 0.8, 1):
    model = nsfd.models.fractional_seir(q, case=3)
    sol = nsfd.solve(model, (0, 150), h=0.1, scheme=nsfd.schemes.Caputo(q))
    memory.plot(sol.t, sol["I"], label=f"q = {q}, threshold {nsfd.r0(model):.3f}")
memory.set(title="Case 3 with Caputo derivatives", xlabel="day", ylabel="I")
memory.legend()

starts = np.random.default_rng(0).dirichlet(np.ones(4), 12)
for axes, case, q in zip(phases, (2, 3), (0.3, 1), strict=True):
    model = nsfd.models.seir(case)
    sol = nsfd.solve(model, (0, 300), h=2, phi=nsfd.denominators.exponential(q), initial=starts)
    end = nsfd.equilibria(model)[-1]
    axes.plot(sol["S"].T, sol["I"].T, linewidth=0.8)
    axes.plot(end["S"], end["I"], "k*", markersize=12)
    axes.set(title=f"Case {case}, h = 2", xlabel="S", ylabel="I")
figure.savefig("seir_2023.png")
