"""Schemes side by side."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from nsfd._api.model import Model, bound_of
from nsfd._api.solution import Solution
from nsfd._api.solve import solve
from nsfd._base.errors import SolverError, warn
from nsfd._base.inputs import Initial
from nsfd._compile.methods import Scheme
from nsfd._drawing.runs import draw_comparison
from nsfd._drawing.style import Axes
from nsfd._solver.denominators import Phi


def _most_telling(model: Model, exact: Solution, runs: list[Solution]) -> str:
    """The compartment that first goes negative, or else the one that moves furthest both ways."""
    for run in () if bound_of(model).structure.signed else runs:
        if (negative := run.x < 0).any():
            return model.compartments[negative.argmax() % len(model.compartments)]
    travel = np.abs(np.diff(exact.x, axis=0)).sum(axis=0) - np.abs(exact.x[-1] - exact.x[0])
    return model.infected[-1] if model.infected else model.compartments[travel.argmax()]


def compare(
    model: Model,
    t_span: Sequence[float],
    schemes: Scheme | Iterable[Scheme] | None = None,
    name: str | None = None,
    *,
    h: float,
    phi: Phi = "auto",
    params: Mapping[str, float] | None = None,
    initial: Initial = None,
    log: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Schemes side by side at one step, over an accurate run, with wrongly negative values marked.

    A run that blows up is drawn as far as it goes, and its marks stay at the picture's edge.

    Args:
        model: the model.
        t_span: the start and the end of the run.
        schemes: one or several. By default they are "euler", "rk4" and "implicit", or "reversible"
            in place of the last for a signed model.
        name: what to draw. By default it is the first compartment to go negative. Of a stratified
            name the total is drawn.
        h: the step.
        phi: the denominator, as for `solve`.
        params: values by name, in place of the model's.
        initial: initial values by compartment, in place of the model's.
        log: whether the values have a logarithmic scale.
        ax: the axes to draw on. By default a new figure is made.
    """
    structure = bound_of(model, params, initial).structure
    model = model.replace(params, initial)
    if schemes is None:
        schemes = "euler", "rk4", "reversible" if structure.signed else "implicit"
    listed = (
        schemes if isinstance(schemes, Iterable) and not isinstance(schemes, str) else [schemes]
    )
    runs = [_as_far_as_it_goes(model, t_span, h, scheme, phi) for scheme in listed]
    exact = solve(model, t_span)
    name = name or _most_telling(model, exact, runs)
    title, truth = exact._value(name).total(name)
    curves = [(run.stats["scheme"], run._axis, run._value(name).total(name)[1]) for run in runs]
    return draw_comparison((exact._axis, truth), curves, (structure.time, title), h, log, ax)


def _as_far_as_it_goes(
    model: Model, t_span: Sequence[float], h: float, scheme: Scheme, phi: Phi
) -> Solution:
    try:
        return solve(model, t_span, h=h, scheme=scheme, phi=phi)
    except SolverError as error:
        run = solve(model, (t_span[0], error.time or t_span[0]), h=h, scheme=scheme, phi=phi)
        if not (run.x < 0).any():
            warn(f"{run.stats['scheme']} stops early: {error}")
        return run
