"""Anguelov, Dumont, Lubuma and Mureithi: Table 3 and Figures 2 to 7.

Figure 1 is a flow diagram. The starts, the step and the end times are ours. Figures 5 to 7 leave
out the invariant manifold that the paper marks on each, as the text does not say which it is.
"""

import matplotlib.pyplot as plt
import numpy as np

import nsfd

YEAR = 365
print("Table 3")
for case in (1, 2, 3):
    model = nsfd.models.malaria(case)
    report = nsfd.global_stability(model, nsfd.models.malaria_bound(model))
    xi = nsfd.models.malaria_xi(model)
    print(f"Set {case}: R0 = {report.r0:.4f}, xi = {xi:.4f}, global stability {report.verdict}")

figure = plt.figure(figsize=(15, 11.5), layout="constrained")
top, bottom = figure.subfigures(2, 1, height_ratios=(3, 2))
runs = {
    "Figure 2: set 1": nsfd.models.malaria(1),
    "Figure 3, top: set 2": nsfd.models.malaria(2),
    "Figure 3, bottom: set 2": nsfd.models.malaria(2, initial={"S_h": 700}),
    "Figure 4: set 3": nsfd.models.malaria(3),
}
for (title, model), (parts, total) in zip(runs.items(), top.subplots(2, 4).T, strict=True):
    sol = nsfd.solve(model, (0, 300 * YEAR), h=10, phi=nsfd.denominators.malaria(model))
    years = sol.t / YEAR
    for name in "SEIR":
        parts.plot(years, sol[f"{name}_h"], label=f"${name}_h$")
    lower, upper = nsfd.models.malaria_envelope(model, sol.t)
    total.plot(years, sol["N_h"], "k", label="$N_h$")
    total.plot(years, upper, "C3--", label="upper bound (22)")
    total.plot(years, lower, "C0--", label="lower bound (22)")
    for axes, what in ((parts, "compartments"), (total, "total")):
        axes.set(title=f"{title}, {what}", xlabel="year", ylabel="humans")
        axes.legend(loc="center right", bbox_to_anchor=(1, 0.3 if axes is total else 0.5))

for case, axes in enumerate(bottom.subplots(1, 3), 1):
    model = nsfd.models.malaria(case)
    least, most, _ = nsfd.models.malaria_populations(model)
    axes.fill([least, most, 0, 0], [0, 0, most, least], color="0.88", label="the set G")
    humans, share = np.meshgrid([0.4 * most, 0.7 * most, 1.2 * most], [0.02, 0.3, 0.8])
    starts = {"S_h": (humans * (1 - share)).ravel(), "I_h": (humans * share).ravel()}
    starts |= {"E_h": 0, "E_v": 0, "I_v": 0}
    phi = nsfd.denominators.malaria(model)
    times = 10 * np.unique(np.geomspace(1, 150_000, 600).round() - 1)  # the saddle slows the runs
    sol = nsfd.solve(model, (0, times[-1]), h=10, phi=phi, initial=starts, t_eval=times)
    susceptible, infected = sol["S_h"].T, sol["E_h + I_h + R_h"].T
    axes.plot(susceptible, infected, "C0", linewidth=0.8)
    axes.plot(susceptible[0], infected[0], "C0*", label="start")
    for stable, face, label in ((True, "k", "stable"), (False, "w", "unstable")):
        points = [point.x for point in nsfd.equilibria(model) if point.stable == stable]
        if points:
            x = np.array(points)
            axes.plot(x[:, 0], x[:, 1:4].sum(axis=1), "ko", mfc=face, label=f"{label} equilibrium")
    axes.set(title=f"Figure {case + 4}: set {case}", xlabel="$S_h$", ylabel="$E_h + I_h + R_h$")
    axes.legend(loc="upper right")
figure.savefig("malaria.png")
