"""Stiff SBML models against libRoadRunner's CVODE, at equal error.

Pass the files, or folders of them. Each runs from 0 to 100 with 51 outputs. Loading and compiling
are not timed: libRoadRunner compiles as it loads, and nsfd is timed before and after it has.
"""

import os
import sys
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import roadrunner
from timing import best_times, print_machine, print_table

import nsfd

TIMES = np.linspace(0, 100, 51)
TARGETS = (1e-3, 1e-6)
TOLERANCES = 10.0 ** -np.arange(2, 11.1, 0.5)
ATOL_OVER_RTOL = (1e-2, 1e-4, 1e-6, 1e-9)
LEAST_PEAK = 1e-9  # as a share of the largest peak; a species below it is not judged
BACKENDS = ("interpreter", "machine")


def with_roadrunner(path):
    """The names of its variables, and run(rtol, atol)."""
    peer = roadrunner.RoadRunner(str(path))
    species = {*peer.model.getFloatingSpeciesIds(), *peer.model.getBoundarySpeciesIds()}
    names = sorted({*peer.model.getFloatingSpeciesIds(), *peer.getRateRuleIds()})
    peer.timeCourseSelections = [
        f"[{name}]" if name in species and not peer.getHasOnlySubstanceUnits(name) else name
        for name in names
    ]
    peer.integrator.maximum_num_steps = 100_000
    reset = peer.resetAll if peer.model.getNumEvents() else peer.reset  # events set parameters

    def run(rtol, atol):
        if (rtol, atol) != run.tolerances:
            peer.integrator.relative_tolerance, peer.integrator.absolute_tolerance = rtol, atol
            run.tolerances = rtol, atol
        reset()
        return peer.simulate(0, TIMES[-1], len(TIMES))

    run.tolerances = None
    return names, run


def reference(run):
    """The peer's result at the tightest tolerances at which it finishes."""
    for rtol, atol in ((1e-12, 1e-22), (1e-12, 1e-18), (1e-11, 1e-15)):
        with suppress(RuntimeError):
            return np.array(run(rtol, atol))
    return np.array(run(1e-10, 1e-12))


def cheapest(run, read, exact, target):
    """Of the loosest rtol that meets the target at each atol, the fastest; None if none does."""
    peaks = np.abs(exact).max(axis=0)
    scales, candidates = np.maximum(peaks, LEAST_PEAK * peaks.max()), {}
    for ratio in ATOL_OVER_RTOL:
        for rtol in TOLERANCES.tolist():
            try:
                error = np.abs(read(run(rtol, ratio * rtol)) - exact) / scales
            except (RuntimeError, nsfd.SolverError):
                continue
            if error.max() <= target:
                candidates[ratio] = partial(run, rtol, ratio * rtol)
                break
    times = best_times(candidates, 3, 2)
    return candidates[min(times, key=times.get)] if times else None


def on_backend(backend, run):
    os.environ["NSFD_BACKEND"] = backend
    run()
    os.environ["NSFD_BACKEND"] = "interpreter"


def compare(path):
    """For each target, the peer's milliseconds and the ratio of each back end's to those."""
    model, (names, theirs) = nsfd.load(path), with_roadrunner(path)

    def ours(rtol, atol):
        return nsfd.solve(model, (0, TIMES[-1]), t_eval=TIMES, rtol=rtol, atol=atol)

    def read(sol):
        return np.transpose([sol[name] for name in names])

    exact, figures = reference(theirs), []
    for target in TARGETS:
        own, peer = cheapest(ours, read, exact, target), cheapest(theirs, np.array, exact, target)
        if not (own and peer):
            print(f"{path.stem}: {'the peer' if own else 'nsfd'} does not reach {target:g}")
            figures += [np.nan] * 3
            continue
        rivals = {backend: partial(on_backend, backend, own) for backend in BACKENDS}
        best = best_times(rivals | {"peer": peer}, 15, 3)
        figures += [1e3 * best["peer"], *(best[backend] / best["peer"] for backend in BACKENDS)]
    return [path.stem, len(model.compartments), *figures]


def main(arguments):
    paths = [file for each in map(Path, arguments) for file in sorted(each.glob("*.xml")) or [each]]
    rows = [compare(path) for path in paths]
    rows.append(["median", "", *np.nanmedian([row[2:] for row in rows], axis=0).tolist()])
    header = ["model", "compartments"]
    for target in TARGETS:
        header += [f"error {target:.0e}: peer, ms".replace("-0", "-"), "interpreted", "compiled"]
    print_table("nsfd's time over libRoadRunner's", header, rows)


if __name__ == "__main__":
    if len(sys.argv) == 1:
        sys.exit(__doc__)
    warnings.simplefilter("ignore")
    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    os.environ["NSFD_BACKEND"] = "interpreter"
    print_machine()
    main(sys.argv[1:])
