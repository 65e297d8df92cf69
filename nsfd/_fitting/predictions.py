"""What a fitted model expects of each column, with approximate bands.

The estimates' covariance is carried to a distribution's first argument by the delta method, on the
scale of its logarithm unless it may be negative. The band for new data adds the distribution's own
scatter to that, by seeded draws.
"""

from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from nsfd._base.errors import SolverError
from nsfd._base.values import Array
from nsfd._fitting.data import Table
from nsfd._fitting.distributions import DISTRIBUTIONS, LEAST_SQUARES
from nsfd._fitting.series import Series, since_before
from nsfd._fitting.surface import Surface

_FEWEST_DRAWS, _MOST_DRAWS, _DRAWS_AT_ONCE = 4000, 20_000, 1 << 21


class Bands(NamedTuple):
    """Arrays over the times. A band has its two ends along its first axis."""

    centre: Array
    confidence: Array
    prediction: Array


def _covariates(
    series: Series, times: Array, table: Table | None, names: dict[int, str]
) -> dict[int, Array]:
    """From a new table, or else from the data; NaN at a time that has none."""
    if table:
        return {k: table.numbers(names[k], np.arange(len(times))) for k in series.covariates}
    rows = np.searchsorted(series.times, times).clip(max=len(series.times) - 1)
    return {
        k: np.where(series.times[rows] == times, own[rows], np.nan)
        for k, own in series.covariates.items()
    }


def at_times(surface: Surface, times: Array, table: Table | None = None) -> list[Series]:
    """The problem's series, for other times. A forecast's first flow is over as long a time as its
    second, but does not reach back past the last row."""
    problem = surface.problem
    last = np.nanmax(problem.table.times)
    first, *later = np.unique(times)
    opening = max(last, 2 * first - later[0]) if later else last
    rows = np.append(times, opening) if first > last else times
    since, names = since_before(np.sort(rows), times), problem.inputs.columns
    return [
        each._replace(times=times, since=since, covariates=_covariates(each, times, table, names))
        for each in surface.problem.series
    ]


def _moved(series: Series, first: Array, error: Array, z: Array) -> Array:
    """The first argument, so many standard errors away."""
    if series.distribution in (LEAST_SQUARES, DISTRIBUTIONS["normal"]):
        return first + z * error
    if series.distribution is DISTRIBUTIONS["binomial"]:
        odds = np.exp(np.nan_to_num(z * error / (first * (1 - first))).clip(-700, 700))
        return np.asarray(first * odds / (1 - first + first * odds))
    return np.asarray(first * np.exp(np.nan_to_num(z * error / first).clip(-300, 300)))


def _bands(series: Series, args: list[Array], error: Array, level: float, seed: int) -> Bands:
    distribution, tails = series.distribution, [(1 - level) / 2, (1 + level) / 2]
    z = np.array([*map(NormalDist().inv_cdf, tails)])[:, None]
    confidence = distribution.centre([_moved(series, args[0], error, z), *args[1:]])
    rng, prediction = np.random.default_rng(seed), np.full((2, len(error)), np.nan)
    possible = np.array(0.0 if distribution.is_of_counts else 1.0)  # with any sound arguments
    sound = np.flatnonzero(np.isfinite(error + distribution.log_density(possible, args)))
    count = min(max(_DRAWS_AT_ONCE // len(error), _FEWEST_DRAWS), _MOST_DRAWS)
    for part in np.array_split(sound, 1 + len(sound) * count // _DRAWS_AT_ONCE):
        first = _moved(series, args[0][part], error[part], rng.standard_normal((count, len(part))))
        draws = distribution.draw(rng, np.broadcast_arrays(first, *(arg[part] for arg in args[1:])))
        prediction[:, part] = np.quantile(draws, tails, axis=0, method="inverted_cdf")
    return Bands(distribution.centre(args), confidence, prediction)


def predict(
    surface: Surface, u: Array, covariance: Array, series: Sequence[Series], level: float, seed: int
) -> list[Bands]:
    problem, box = surface.problem, surface.box
    runner, found = problem.runner_for(series), []
    with np.errstate(all="ignore"):
        arguments = surface.arguments(runner, u[None], problem.accuracy)
        point = problem.point(box.positions, box.values(u[None]))
        if np.isnan(arguments[0].values).all() and (reason := runner.why_it_fails(point)):
            raise SolverError(reason)
        for own, (values, tangents) in zip(series, arguments, strict=True):
            assert tangents is not None
            args, slopes = [*values[0].T], tangents[0, ..., 0]
            if own.distribution is LEAST_SQUARES:
                variance = problem.variance(
                    problem.runner(point, 1, problem.accuracy), problem.accuracy
                )
                args.append(np.full_like(args[0], np.sqrt(variance[0])))
            error = np.sqrt(np.abs(((slopes @ covariance) * slopes).sum(axis=-1)))
            found.append(_bands(own, args, error, level, seed))
    return found
