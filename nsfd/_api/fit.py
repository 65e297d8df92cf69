"""`fit`."""

from collections.abc import Mapping
from contextlib import closing
from typing import Any, Literal

import numpy as np

from nsfd._analysis.discrete.step_rules import STEP_RULES
from nsfd._api.fit_result import Fit
from nsfd._api.likelihood import Estimate, Likelihood
from nsfd._api.model import Model, written_model
from nsfd._base.errors import warn_of
from nsfd._base.inputs import Initial, whole_number
from nsfd._base.progress import Progress
from nsfd._base.values import Array
from nsfd._compile.methods import Scheme
from nsfd._fitting.box import Box, first_guesses, read_bounds
from nsfd._fitting.problem import Options, Problem
from nsfd._fitting.search import MAX_STARTS, search
from nsfd._fitting.surface import Surface
from nsfd._solver.denominators import Phi


def _read_starts(like: Likelihood, box: Box, starts: Any) -> Array | int | None:
    if starts is None:
        return None
    if not np.iterable(starts):
        count = whole_number(starts, "starts")
    else:
        positions, given = like._members(starts, "starts")
        if extra := [like._problem.names[k] for k in positions if k not in box.positions]:
            raise ValueError(f"starts has '{extra[0]}', which is not in estimate. Leave it out.")
        values = np.tile(box.values(box.guess), (count := given[..., :1].size, 1))
        values[:, [*map(box.positions.index, positions)]] = given.reshape(count, len(positions))
        for row, k in np.argwhere(
            ~((values >= box.low) & (values <= box.high) & np.isfinite(values))
        )[:1]:
            raise ValueError(
                f"start {row} has {box.names[k]} = {values[row, k]:g}, outside its bounds "
                f"({box.low[k]:g}, {box.high[k]:g}). Change one of them."
            )
    if not 0 < count <= MAX_STARTS:
        raise ValueError(f"there are {count:,} starts, but must be from 1 to {MAX_STARTS:,}.")
    return box.coordinates(values) if np.iterable(starts) else count


def fit(
    model: Model,
    data: Any,
    observe: Mapping[str, str],
    estimate: Estimate,
    *,
    time: str = "time",
    t0: Any = 0,
    starts: Any = None,
    seed: int = 0,
    h: float | None = None,
    scheme: Scheme | None = None,
    phi: Phi = "auto",
    rtol: float | None = None,
    atol: Initial = None,
    params: Mapping[str, float] | None = None,
    initial: Initial = None,
    workers: int | None = None,
    progress: bool | Literal["auto"] = "auto",
) -> Fit:
    """Estimate parameters and initial values by maximum likelihood.

    A `ModelWarning` tells of an estimate on a bound, of estimates that the data cannot tell apart,
    and of a best optimum that only one start found.

    Args:
        model: the model.
        data: a DataFrame, or a mapping of arrays. An empty cell is left out.
        observe: for each column, a distribution such as "negative_binomial(rho*(S -> E), k)", or a
            bare expression for least squares. A flow is the amount moved since the row before.
        estimate: (low, high) by name, such as "beta", "I(0)" or a name that only `observe` uses.
        time: the column of times or dates.
        t0: the time or the date at which the model has its initial values.
        starts: how many to take, or the starts themselves as a mapping of arrays. By default there
            are 32, and up to 224 until three agree. The first has the model's own values.
        seed: of the starts that are drawn, and of the bands of predictions.
        h: a fixed step. Without one the runs are adaptive.
        scheme: a scheme's name, or one of `nsfd.schemes`.
        phi: the denominator, as for `solve`.
        rtol: as for `solve`, but 1e-8 by default.
        atol: as for `solve`.
        params: single values by name, in place of the model's. For a name that is estimated, that
            is only the first start.
        initial: initial values by compartment, in place of the model's.
        workers: as for `solve`.
        progress: as for `solve`.

    Returns:
        A `Fit`.

    Raises:
        ValueError: the data are wrong. It names the column and the row.
        SolverError: the data are impossible at every start. It says why at the first.

    Examples:
        >>> import nsfd
        >>> model = nsfd.Model("k = 1; I(0) = 80; I -> R : k*I")
        >>> data = {"time": [1, 2, 3], "ill": [40, 20, 10]}
        >>> fit = nsfd.fit(model, data, {"ill": "poisson(I)"}, {"k": (0.1, 5)})
        >>> round(fit.value("k"), 3)
        0.693
    """
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise ValueError(f"seed must be a whole number that is not negative, not {seed!r}.")
    options = Options(h, scheme, phi, rtol, atol, params, initial, workers)
    bound = written_model(model)
    stand_ins = first_guesses(bound.missing, estimate)
    problem = Problem(bound, data, observe, time, t0, options, STEP_RULES, stand_ins)
    bounds = read_bounds(problem, estimate)
    problem.require_free_names([*bounds], "Give it bounds in estimate, or a value in params.")
    like, surface = Likelihood(problem, bounds), Surface(problem, Box(problem, bounds))
    with closing(Progress(progress)) as bar:
        optimum = search(surface, _read_starts(like, surface.box, starts), seed, bar)
        bar(1)
    result = Fit(like, surface, optimum, seed)
    warn_of(result.warnings)
    return result
