"""R0 over many parameter sets against a loop of NumPy calls, a bifurcation diagram, and proofs."""

from functools import partial

import numpy as np
from timing import best_times, print_machine, print_table

import nsfd

MEMBERS = 100_000


def malaria_matrices(p):
    """F and V for all the members at once, which leaves the loop only its eigenvalues."""
    growth = p["psi_h"] - p["mu_1h"]
    humans = (growth + np.sqrt(growth**2 + 4 * p["mu_2h"] * p["Lambda_h"])) / (2 * p["mu_2h"])
    mosquitoes = (p["psi_v"] - p["mu_1v"]) / p["mu_2v"]
    bites = p["sigma_h"] * p["sigma_v"] / (p["sigma_h"] * humans + p["sigma_v"] * mosquitoes)
    death = p["mu_1h"] + p["mu_2h"] * humans
    f, v = np.zeros((2, MEMBERS, 5, 5))
    f[:, 0, 4] = bites * p["beta_hv"] * humans
    f[:, 3, 1], f[:, 3, 2] = bites * p["beta_vh"] * mosquitoes, bites * p["beta_vr"] * mosquitoes
    v[:, 0, 0], v[:, 1, 0] = p["nu_h"] + death, -p["nu_h"]
    v[:, 1, 1], v[:, 2, 1] = p["gamma_h"] + p["delta_h"] + death, -p["gamma_h"]
    v[:, 2, 2] = p["rho_h"] + death
    v[:, 3, 3], v[:, 4, 3], v[:, 4, 4] = p["nu_v"] + p["psi_v"], -p["nu_v"], p["psi_v"]
    return f, v


def numpy_loop(p):
    f, v = malaria_matrices(p)
    return np.array([np.abs(np.linalg.eigvals(k)).max() for k in f @ np.linalg.inv(v)])


def numpy_stack(p):
    f, v = malaria_matrices(p)
    return np.abs(np.linalg.eigvals(f @ np.linalg.inv(v))).max(axis=-1)


def reproduction_numbers():
    model, rng, rows = nsfd.models.malaria(), np.random.default_rng(0), []
    for title, names in (
        ("2 transmission parameters", ["beta_hv", "sigma_v"]),
        ("all 17", model.params),
    ):
        swept = {name: model.params[name] * rng.uniform(0.8, 1.2, MEMBERS) for name in names}
        values = model.params | swept
        rivals = {
            "nsfd": partial(nsfd.r0, model, swept),
            "loop": partial(numpy_loop, values),
            "stack": partial(numpy_stack, values),
        }
        np.testing.assert_allclose(rivals["nsfd"](), rivals["stack"](), rtol=1e-10)
        best = best_times(rivals)
        rows.append(
            [title, 1e3 * best["nsfd"], best["loop"] / best["nsfd"], best["stack"] / best["nsfd"]]
        )
    print_table(
        f"Malaria's R0 for {MEMBERS:,} parameter sets",
        ["varied", "nsfd, ms", "loop / nsfd", "stacked NumPy / nsfd"],
        rows,
    )


def diagram():
    best = best_times(
        {"nsfd": partial(nsfd.bifurcation, nsfd.models.malaria(2), "sigma_v", (0.4, 0.8))}
    )
    print_table("Malaria's bifurcation diagram", ["seconds"], [[best["nsfd"]]])


def seir_groups(beta, is_ring, count=16):
    """Groups with a dense contact matrix, or a ring of towns with travel."""
    contacts = np.random.default_rng(0).uniform(0.1, 1, (count, count)).round(2)
    lines = []
    for i in range(count):
        mixing = " + ".join(f"{contacts[i, j]}*I{j}/N{j}" for j in range(count))
        force = f"I{i}/N{i}" if is_ring else f"({mixing})/{count}"
        lines += [
            f"N{i} = S{i} + E{i} + I{i} + R{i}; S{i}(0) = 1000; I{i}(0) = 1; -> S{i} : {10 + i}",
            f"S{i} -> E{i} : {beta}*S{i}*{force}",
            f"E{i} -> I{i} : 0.2*E{i}; I{i} -> R{i} : 0.1*I{i}",
            *(f"{x}{i} -> : 0.01*{x}{i}" for x in "SEIR"),
        ]
        for j in ((i - 1) % count, (i + 1) % count) if is_ring else ():
            lines += [f"{x}{i} -> {x}{j} : 0.02*{x}{i}" for x in "SEIR"]
    return nsfd.Model("\n".join(lines))


def global_stability():
    rows = []
    for title, is_ring in (("dense contacts", False), ("ring of towns", True)):
        for beta, verdict in ((0.1, "proved"), (0.5, "fails")):
            decide = partial(nsfd.global_stability, seir_groups(beta, is_ring))
            assert decide().verdict == verdict
            rows.append([f"{title}, {verdict}", best_times({"nsfd": decide})["nsfd"]])
    print_table("Global stability with 64 compartments", ["model", "seconds"], rows)


if __name__ == "__main__":
    print_machine()
    reproduction_numbers()
    diagram()
    global_stability()
