"""Anguelov, Dumont, Lubuma and Mureithi: Table 3 and Figures 2 to 7."""

import matplotlib.pyplot as plt

import nsfd

figure, (totals, phases) = plt.subplots(2, 3, figsize=(12, 7), layout="constrained")
starts = nsfd.grid(S_h=[100, 400, 700], I_h=[2, 40, 200]) | {"E_v": 0, "I_v": 0}
print("Table 3")
for case, total, phase in zip((1, 2, 3), totals, phases, strict=True):
    model = nsfd.models.malaria(case)
    report = nsfd.global_stability(model, nsfd.models.malaria_bound(model))
    xi = nsfd.models.malaria_xi(model)
    print(f"Set {case}: R0 = {report.r0:.4f}, xi = {xi:.4f}, global stability {report.verdict}")

    phi = nsfd.denominators.malaria(model)
    sol = nsfd.solve(model, (0, 40_000), h=20, phi=phi)
    total.fill_between(sol.t, *nsfd.models.malaria_envelope(model, sol.t, phi=phi), alpha=0.2)
    total.plot(sol.t, sol["N_h"])
    total.set(title=f"Set {case}: humans and their envelope", xlabel="day", ylabel="humans")

    sol = nsfd.solve(model, (0, 400_000), h=20, phi=phi, initial=starts)
    susceptible, infected = (sol[name].reshape(9, -1).T for name in ("S_h", "N_h - S_h"))
    phase.plot(susceptible, infected, linewidth=0.8)
    for point in nsfd.equilibria(model):
        phase.plot(
            point["S_h"], point.x[1:4].sum(), "ko", fillstyle="full" if point.stable else "none"
        )
    phase.set(
        title="Stable (filled) and unstable equilibria", xlabel="susceptible", ylabel="infected"
    )
figure.savefig("malaria.png")
