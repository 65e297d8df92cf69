"""The search for the highest likelihood: a screen, a race at low accuracy, and a finish."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from nsfd._base.errors import SolverError, clip
from nsfd._base.values import Array
from nsfd._fitting.ascent import Summits, climb
from nsfd._fitting.runs import Accuracy
from nsfd._fitting.surface import Surface

MAX_STARTS = 10_000
TOLERANCE = 1e-7  # of the log-likelihood
# By default the rounds have so many starts, until enough of all have found the best.
_ROUNDS, _ENOUGH = (32, 64, 128), 3
_SCREENED_FOR_EACH, _FINISHERS = 8, 4
_RACE_RTOL, _RACE_TOLERANCE = 1e-5, 1e-3
# Starts have found one optimum if their heights or their coordinates are this close.
_SAME_HEIGHT, _SAME_PLACE = 0.05, 1e-3


class Optimum(NamedTuple):
    """`summits` are those of all the starts, at low accuracy. So many `agree` on the best."""

    u: Array
    height: float
    has_converged: bool
    summits: Summits
    agree: int


def _screened(surface: Surface, rng: np.random.Generator, count: int, accuracy: Accuracy) -> Array:
    """Half are the highest of a larger sample. The others are any that can be evaluated, since the
    highest may all lie on one hill."""
    points = surface.box.sample(rng, count * _SCREENED_FOR_EACH)
    heights = surface.heights(points, accuracy)
    order = np.argsort(-heights, kind="stable")
    highest, others = order[: (count + 1) // 2], np.sort(order[(count + 1) // 2 :])
    others = others[np.argsort(np.isinf(heights[others]), kind="stable")]
    return points.take(np.concatenate([highest, others])[:count], axis=0)


def _agreeing(summits: Summits) -> int:
    best = summits.heights.argmax()
    is_near = np.abs(summits.u - summits.u[best]).max(axis=1) < _SAME_PLACE
    is_level = summits.heights > summits.heights[best] - _SAME_HEIGHT
    return int(np.count_nonzero((is_near | is_level) & (summits.heights > -np.inf)))


def _report_round(
    report: Callable[[float], None], number: int, may_go_on: bool, share: float
) -> None:
    """A round that may not be the last takes most of what is left of the bar."""
    report(1 - 0.25**number * (1 - (0.75 if may_go_on else 1) * share))


def _race(
    surface: Surface,
    starts: Array | int | None,
    seed: int,
    accuracy: Accuracy,
    report: Callable[[float], None],
) -> Summits:
    box, rng, rounds = surface.box, np.random.default_rng(seed), list[Summits]()
    counts = _ROUNDS if starts is None else [starts if isinstance(starts, int) else len(starts)]
    for number, count in enumerate(counts):
        if isinstance(starts, np.ndarray):
            points = starts
        else:
            own = box.guess[None][: number == 0]
            drawn = (
                [_screened(surface, rng, count - len(own), accuracy)] if count > len(own) else []
            )
            points = np.concatenate([own, *drawn])
        rounds.append(
            climb(
                lambda u, _: surface(u, accuracy),
                points,
                (box.lower, box.upper),
                _RACE_TOLERANCE,
                is_a_race=True,
                report=partial(_report_round, report, number, starts is None),
            )
        )
        summits = Summits(*map(np.concatenate, zip(*rounds, strict=True)))
        if _agreeing(summits) >= _ENOUGH:
            break
    return summits


def _nowhere_possible(surface: Surface, u: Array) -> SolverError:
    box = surface.box
    values = box.values(u)
    shown = clip(
        ", ".join(f"{name} = {value:.4g}" for name, value in zip(box.names, values, strict=True))
    )
    return SolverError(
        f"the data are impossible at every start. With {shown}: "
        f"{surface.problem.why_impossible(box.positions, values)} Check the bounds, t0, the "
        "initial values and observe."
    )


def search(
    surface: Surface, starts: Array | int | None, seed: int, report: Callable[[float], None]
) -> Optimum:
    """`starts` are coordinates, or a number of them. The first that is chosen is the model's
    own."""
    problem, box = surface.problem, surface.box
    rtol = problem.accuracy.rtol
    if problem.is_adaptive and surface.is_exact:  # differences need all their digits
        rtol = max(rtol, _RACE_RTOL)
    summits = _race(surface, starts, seed, Accuracy(rtol, patience=1), report)
    leaders = summits.u[np.argsort(-summits.heights, kind="stable")[:_FINISHERS]]
    finish = climb(lambda u, _: surface(u), leaders, (box.lower, box.upper), TOLERANCE, True)
    best = finish.heights.argmax()
    if finish.heights[best] == -np.inf:
        raise _nowhere_possible(surface, summits.u[0])
    has_converged = bool(finish.has_converged[best])
    return Optimum(
        finish.u[best], float(finish.heights[best]), has_converged, summits, _agreeing(summits)
    )
