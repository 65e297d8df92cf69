"""The runs, equilibria and region of a phase portrait."""

import re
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
from nsfd._language.lookup import compartments_named, family_named
from nsfd._solver.mesh import read_span
from nsfd._structure.structure import Structure

_POINTS = 2000


def _axis(structure: Structure, name: str) -> tuple[str, Array]:
    """Its title, and its row of the plane. "I" and "sum(I)" are both the total over strata."""
    if match := re.fullmatch(r"\s*sum\s*\(\s*(\w+)\s*\)\s*", str(name)):
        name = match[1]
    row = np.zeros(len(structure.compartments))
    row[[*compartments_named(structure, name)]] = 1
    return f"sum({name})" if family_named(structure, name, "compartment") else name, row


def _region_corners(model: Model, plane: Array) -> Array | None:
    if bound_of(model).structure.signed or not (limits := invariant_region(model).limits):
        return None
    rows = np.array(
        [[limit.weights.get(name, 0) for name in model.compartments] for limit in limits]
    )
    ends = np.array([*(limit.high for limit in limits), *(-limit.low for limit in limits)])
    return shadow_corners(np.vstack([rows, -rows]), ends, plane)


def _by_stability(points: list[Equilibrium], plane: Array) -> dict[str, Array]:
    rest = "unstable" if all(point.hyperbolic for point in points) else "other"
    kinds = {
        "stable": [plane @ point.x for point in points if point.stable],
        rest: [plane @ point.x for point in points if not point.stable],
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

    Args:
        model: the model.
        x: the compartment that runs across. A stratified name stands for its total.
        y: the compartment that runs up.
        t_span: that of the runs. By default they last until the slowest decay at an equilibrium is
            over.
        params: values by name, in place of the model's.
        initial: your own starts, as arrays. By default the runs start around the region's edge.
        ax: the axes to draw on. By default a new figure is made.
    """
    bound = bound_of(model, params)
    model = model.replace(params)
    structure = bound.structure
    grouped = structure.strata.grouped if structure.strata else list
    names, infected = grouped(model.compartments), grouped(model.infected)
    x = names[0] if x is None else x
    x_title, across = _axis(structure, x)
    if y is None:
        choices = (*infected[::-1], *names, *model.compartments)
        y = next((name for name in choices if not _axis(structure, name)[1] @ across), x)
    y_title, up = _axis(structure, y)
    if across @ up:
        raise ValueError(
            "a phase portrait needs two different compartments, or totals that share none."
        )
    plane = np.array([across, up])
    points, corners = [], None
    with suppress(ModelError):  # a model that depends on time has runs, but no equilibria
        corners = _region_corners(model, plane)
        points = [point for point in equilibria(model) if not point.continuum]
    if t_span is None:
        rates = [
            np.abs(point.eigenvalues.real).min(initial=np.inf)
            for point in points
            if point.hyperbolic
        ]
        t_span = (0, 8 / min(rates) if 0 < min(rates, default=0) < np.inf else 200)
    t_span = read_span(t_span, bound_of(model).structure.calendar)
    outline = corners
    if outline is None:
        start, states = np.array(list(model.initial.values())), [point.x for point in points]
        outline = box_corners(start, states, plane, bool(bound.structure.signed))
    times = t_span[0] + (t_span[1] - t_span[0]) * np.linspace(0, 1, _POINTS) ** 3
    starts = points_around(outline, plane) if initial is None else initial
    runs = solve(model, t_span, initial=starts, t_eval=times, on_error="mask")
    if not np.all(runs.ok):
        first = np.ravel(runs.reason)[np.argmin(runs.ok)]
        warn(
            f"{np.count_nonzero(~runs.ok)} of the {runs.ok.size} runs failed, and are not drawn: "
            f"{first}"
        )

    paths, marked = (runs.x @ plane.T).reshape(-1, _POINTS, 2), _by_stability(points, plane)
    titles = x_title, y_title
    return draw_portrait(paths, outline @ plane.T, corners is not None, marked, titles, ax)
