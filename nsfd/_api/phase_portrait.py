"""The runs, equilibria and region of a phase portrait."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from nsfd._analysis.equilibria.equilibrium import Equilibrium
from nsfd._api.equilibria import equilibria
from nsfd._api.model import Model, bound_of
from nsfd._api.regions import invariant_region
from nsfd._api.solve import solve
from nsfd._base.errors import ModelError, warn
from nsfd._base.inputs import Initial
from nsfd._base.values import Array
from nsfd._drawing.phase import box_corners, draw_portrait, points_around, shadow_corners
from nsfd._drawing.style import Axes
from nsfd._solver.mesh import read_span

_POINTS = 2000


def _region_corners(model: Model, pair: list[int]) -> Array | None:
    if bound_of(model).structure.signed or not (limits := invariant_region(model).limits):
        return None
    rows = np.array(
        [[limit.weights.get(name, 0) for name in model.compartments] for limit in limits]
    )
    ends = np.array([*(limit.high for limit in limits), *(-limit.low for limit in limits)])
    return shadow_corners(np.vstack([rows, -rows]), ends, pair)


def _by_stability(points: list[Equilibrium], pair: list[int]) -> dict[str, Array]:
    rest = "unstable" if all(point.hyperbolic for point in points) else "other"
    kinds = {
        "stable": [point.x[pair] for point in points if point.stable],
        rest: [point.x[pair] for point in points if not point.stable],
    }
    return {kind: np.array(places) for kind, places in kinds.items() if places}


def phase_portrait(
    model: Model,
    x: str | None = None,
    y: str | None = None,
    *,
    t_span: Sequence[float] | None = None,
    params: Mapping[str, float] | None = None,
    initial: Initial = None,
    ax: Axes | None = None,
) -> Axes:
    """Runs, equilibria and the invariant region, projected on the plane of two compartments.

    By default the runs start around the region's edge, and last until the slowest decay at an
    equilibrium is over. `initial` gives your own starts, as arrays.
    """
    bound = bound_of(model)
    model = model.replace(params)
    names = model.compartments
    x = names[0] if x is None else x
    y = next((name for name in (*model.infected[::-1], *names) if name != x), x) if y is None else y
    pair = [bound.position_of(name) for name in (x, y)]
    if pair[0] == pair[1]:
        raise ValueError("a phase portrait needs two different compartments.")
    points, corners = [], None
    with suppress(ModelError):  # a model that depends on time has runs, but no equilibria
        corners = _region_corners(model, pair)
        points = [point for point in equilibria(model) if not point.continuum]
    if t_span is None:
        rates = [
            np.abs(point.eigenvalues.real).min(initial=np.inf)
            for point in points
            if point.hyperbolic
        ]
        t_span = (0, 8 / min(rates) if 0 < min(rates, default=0) < np.inf else 200)
    t_span = read_span(t_span)
    outline = corners
    if outline is None:
        start, states = np.array(list(model.initial.values())), [point.x for point in points]
        outline = box_corners(start, states, pair, bool(bound.structure.signed))
    times = t_span[0] + (t_span[1] - t_span[0]) * np.linspace(0, 1, _POINTS) ** 3
    starts = points_around(outline, pair) if initial is None else initial
    runs = solve(model, t_span, initial=starts, t_eval=times, on_error="mask")
    if not np.all(runs.ok):
        first = np.ravel(runs.reason)[np.argmin(runs.ok)]
        warn(
            f"{np.count_nonzero(~runs.ok)} of the {runs.ok.size} runs failed, and are not drawn: "
            f"{first}"
        )

    paths, marked = runs.x[..., pair].reshape(-1, _POINTS, 2), _by_stability(points, pair)
    return draw_portrait(paths, outline[:, pair], corners is not None, marked, (x, y), ax)
