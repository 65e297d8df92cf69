"""Stratified models against peers written on arrays, at equal error and on one core.

The contact matrix is made up, unless NSFD_SBML_DATA names a folder with that of Mistry and others
(2021) for South Africa in contacts/. summer2 is timed if it is installed. It pins an old JAX, so
give it an environment of its own.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"
if hasattr(os, "sched_setaffinity"):  # XLA has no setting for one thread
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

import resource
import subprocess
import sys
import time
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp
from timing import best_times, print_machine, print_table

import nsfd

AGES, MEMBERS, END = 85, 1024, 400.0
TIMES = np.linspace(0, END, 21)[1:]
TARGETS = (1e-3, 1e-6)
TOLERANCES = 10.0 ** -np.arange(1.5, 10.1, 0.25)
ATOL_OVER_RTOL = (1e2, 1, 1e-2)  # in people, and an outbreak starts from one in each group

BY_AGE = """
for i, j in age
N[i] = S[i] + E[i] + I[i] + R[i]
S[i](0) = pop[i] - 1;  E[i](0) = 0;  I[i](0) = 1
S[i] -> E[i] : q*S[i]*sum(j, C[i,j]*I[j]/N[j])
E[i] -> I[i] : E[i]/3
I[i] -> R[i] : I[i]/5
"""
BY_AGE_AND_REGION = """
for i, j in age;  for r, s in region
N[i,r] = S[i,r] + E[i,r] + I[i,r] + R[i,r]
S[i,r](0) = 1e4;  I[i,0](0) = 1
S[i,r] -> E[i,r] : q*S[i,r]*sum(j, sum(s, C[i,j]*M[r,s]*I[j,s]/N[j,s]))
E[i,r] -> I[i,r] : E[i,r]/3
I[i,r] -> R[i,r] : I[i,r]/5
"""


def made_up_contacts(groups):
    """People meet those of their own age, and those a generation apart, 14 times a day."""
    age = np.linspace(0, 85, groups)
    people = 1.2e6 * np.exp(-((age / 55) ** 2))
    gap = abs(age[:, None] - age)
    contacts = (0.1 + np.exp(-gap / 3) + 0.3 * np.exp(-(((gap - 28) / 5) ** 2))) * people
    return 14 * contacts / np.linalg.eigvals(contacts).real.max(), people


def contacts_and_people():
    stem = Path(os.environ.get("NSFD_SBML_DATA", ""), "contacts", "South_Africa_country_level")
    files = [
        Path(f"{stem}_{name}_{AGES}.csv")
        for name in ("M_overall_contact_matrix", "age_distribution")
    ]
    if not all(file.exists() for file in files):
        return made_up_contacts(AGES)
    contacts, people = (np.loadtxt(file, delimiter=",") for file in files)
    return contacts, people[:, 1]


CONTACTS, PEOPLE = contacts_and_people()
START = np.concatenate([PEOPLE - 1, np.zeros(AGES), np.ones(AGES), np.zeros(AGES)])


def slopes(arrays, x, q):
    s, e, i, r = x.reshape(4, AGES)
    infection, onset, recovery = q * s * (CONTACTS @ (i / (s + e + i + r))), e / 3, i / 5
    return arrays.concatenate([-infection, infection - onset, onset - recovery, recovery])


# Each solver gives a function of (q, rtol, atol), whose result has the axes (member, time, row).


def with_nsfd():
    model = nsfd.Model(BY_AGE, params={"q": 0.03, "C": CONTACTS, "pop": PEOPLE})
    assert model.compartments[::AGES] == ("S[0]", "E[0]", "I[0]", "R[0]")  # as the peers have them

    def run(q, rtol, atol):
        options = {"t_eval": TIMES, "rtol": rtol, "atol": atol, "workers": 1, "progress": False}
        params = {"q": q if len(q) > 1 else float(q[0])}
        x = nsfd.solve(model, (0, END), params=params, **options).x
        return x.reshape(len(q), len(TIMES), -1)

    run.atol_over_rtol = (1, 0)  # any more, and it spends its time in a search for lost waves
    return run


def with_solve_ivp(method):
    def one(q, rtol, atol):
        options = {"t_eval": TIMES, "rtol": rtol, "atol": atol}
        return solve_ivp(lambda _, x: slopes(np, x, q), (0, END), START, method, **options).y.T

    return lambda q, rtol, atol: np.array([one(each, rtol, atol) for each in q])


def with_diffrax(lanes=32):
    """vmap over slices that stay in the cache, which is faster than one vmap over all."""
    import jax

    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_cpu_enable_async_dispatch", False)  # on one core it can deadlock
    import diffrax

    def one(q, rtol, atol):
        return diffrax.diffeqsolve(
            diffrax.ODETerm(lambda _, x, q: slopes(jax.numpy, x, q)),
            diffrax.Tsit5(),
            0.0,
            END,
            None,
            START,
            q,
            saveat=diffrax.SaveAt(ts=TIMES),
            stepsize_controller=diffrax.PIDController(rtol=rtol, atol=atol),
            adjoint=diffrax.ForwardMode(),
            throw=False,
        ).ys

    many = jax.jit(jax.vmap(one, (0, None, None)))

    def run(q, rtol, atol):
        filled = np.resize(q, (-(-len(q) // lanes), lanes))  # one shape, so it compiles once
        return np.concatenate([many(each, rtol, atol) for each in filled])[: len(q)]

    return run


def with_summer():
    """Its own stratification and solver. It compiles once for each pair of tolerances."""
    import jax

    jax.config.update("jax_enable_x64", True)
    from summer2 import CompartmentalModel, Stratification
    from summer2.parameters import Parameter

    model = CompartmentalModel((0, END), list("SEIR"), ["I"], timestep=TIMES[0])
    model.set_initial_population({"S": PEOPLE.sum()})
    model.add_infection_frequency_flow("infection", Parameter("q"), "S", "E")
    model.add_transition_flow("onset", 1 / 3, "E", "I")
    model.add_transition_flow("recovery", 1 / 5, "I", "R")
    ages = Stratification("group", [str(i) for i in range(AGES)], list("SEIR"))
    ages.set_mixing_matrix(CONTACTS)
    model.stratify_with(ages)
    model.init_population_with_graphobject(jax.numpy.array(START))

    @cache
    def runner(rtol, atol):
        return model.get_runner({"q": 0.03}, solver_args={"rtol": rtol, "atol": atol}).function

    def run(q, rtol, atol):
        return np.array([runner(rtol, atol)({"q": each})["outputs"] for each in q])[:, 1:]

    run.atol_over_rtol = (1,)
    return run


def cheapest_setting(run, sample, exact, target):
    """Of the loosest rtol that meets the target at each atol, the fastest. The error is a share of
    each compartment's largest value."""
    candidates, first = {}, np.count_nonzero(100 * target < TOLERANCES)
    for ratio in reversed(
        getattr(run, "atol_over_rtol", ATOL_OVER_RTOL)
    ):  # a looser atol needs at least as tight an rtol
        for position, rtol in list(enumerate(TOLERANCES.tolist()))[first:]:
            error = abs(run(sample, rtol, ratio * rtol) - exact) / exact.max(axis=1, keepdims=True)
            if error.max() <= target:
                candidates[rtol, ratio * rtol] = partial(run, sample, rtol, ratio * rtol)
                first = position
                break
    times = best_times(candidates, 2, clock=time.process_time)
    return min(times, key=times.get)


def compare(title, runs, q, rounds):
    sample = q[np.unique(np.linspace(0, len(q) - 1, 8).astype(int))]
    exact = with_solve_ivp("DOP853")(sample, 1e-12, 1e-12)
    columns = []
    for target in TARGETS:
        rivals = {
            name: partial(run, q, *cheapest_setting(run, sample, exact, target))
            for name, run in runs.items()
        }
        ours, *theirs = best_times(rivals, rounds, clock=time.process_time).values()
        columns.append([1e3 * ours, *(seconds / ours for seconds in theirs)])
    names = ["nsfd, ms", *(f"{name} / nsfd" for name in list(runs)[1:])]
    header = ["", *(f"error {target:.0e}" for target in TARGETS)]
    print_table(title, header, list(zip(names, *columns, strict=True)))


def first_result(regions):
    """Prints the seconds from text to an adaptive run's result, and the process's peak in MB."""
    text, params = BY_AGE, {"q": 0.03, "C": CONTACTS, "pop": PEOPLE}
    if regions > 1:
        travel = np.exp(-abs(np.arange(regions)[:, None] - np.arange(regions)) / 2)
        travel /= travel.sum(axis=1, keepdims=True)
        text, params = BY_AGE_AND_REGION, {"q": 0.03, "C": made_up_contacts(16)[0], "M": travel}
    start = time.process_time()
    nsfd.solve(nsfd.Model(text, params=params), (0, END), t_eval=TIMES)
    seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(seconds, peak / (1e6 if sys.platform == "darwin" else 1e3))


def first_results():
    sizes = {"85 ages": 1, "16 ages by 10 regions": 10, "16 ages by 100 regions": 100}
    rows = [
        [
            name,
            *map(float, subprocess.check_output([sys.executable, __file__, str(regions)]).split()),
        ]
        for name, regions in sizes.items()
    ]
    print_table("From text to the first result", ["", "seconds", "whole process, MB"], rows)


def main():
    print_machine()
    first_results()
    ours = {"nsfd": with_nsfd()}
    scipy = {f"solve_ivp, {method}": with_solve_ivp(method) for method in ("RK45", "DOP853")}
    summer = {"summer2": with_summer()} if find_spec("summer2") else {}
    compare(f"One run of {AGES} ages", ours | scipy | summer, np.array([0.03]), rounds=15)
    if find_spec("diffrax"):
        runs, q = ours | {"diffrax": with_diffrax()}, np.linspace(0.02, 0.05, MEMBERS)
        compare(f"A sweep of {MEMBERS:,} members", runs, q, rounds=2)
    else:
        print("\ndiffrax is not installed, so the sweep is left out.")


if __name__ == "__main__":
    if sys.argv[1:]:
        first_result(int(sys.argv[1]))
    else:
        main()
