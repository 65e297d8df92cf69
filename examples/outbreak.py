"""Ebola with and without vaccination: prints a summary, and saves outbreak.png."""

import matplotlib.pyplot as plt

import nsfd

model = nsfd.models.ebola()
vaccination = [0, 0.05, 0.2]
sol = nsfd.solve(model, (0, 60), h=0.01, params={"nu": vaccination})

print(model)
figure, axes = plt.subplots(figsize=(6.4, 3.6), layout="constrained")
for rate, infectious in zip(vaccination, sol["I"], strict=True):
    day = sol.t[infectious.argmax()]
    print(
        f"Peak with vaccination at {rate:4} per day: {infectious.max():5.1f} cases on day {day:.1f}"
    )
    axes.plot(sol.t, infectious, label=f"{rate} per day")

coarse = nsfd.solve(model, (0, 600), h=20)
print(f"Lowest value in any compartment with steps of 20 days: {coarse.x.min():g}")

axes.set(xlabel="day", ylabel="infectious people", title="Ebola (Anguelov et al. 2020)")
axes.legend(title="vaccination")
figure.savefig("outbreak.png", dpi=150)
print("Saved outbreak.png")
