"""Pictures of analyses and sweeps."""

from collections.abc import Mapping
from contextlib import suppress
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import ModelError
from .._model import Model
from .._values import Array
from .style import BLUE, GREY, R0, RED, Axes, axes, colours_used, label, legend, line_style

if TYPE_CHECKING:
    from .._analysis.bifurcation import Bifurcation
    from .._analysis.convergence import Convergence
    from .._sweep.result import Sweep

_MARKERS = {"fold": "o", "hopf": "s", "transcritical": "D"}
_MOST_FOR_CONTOUR = 200


def _require(result: object, attribute: str, function: str) -> None:
    if not hasattr(result, attribute):
        raise TypeError(f"expected the result of nsfd.{function}, not {type(result).__name__}.")


def _change_of_stability(diagram: "Bifurcation", name: str, ends: Array) -> Array:
    """The special point between two points of a branch, as a row; or else their middle."""
    middle, reach = ends.mean(axis=0), np.ptp(ends, axis=0) + 1e-9 * np.abs(ends).max(axis=0)
    special = (np.array([point.value, point[name]]) for point in diagram.points)
    return np.array(
        [next((each for each in special if (abs(each - middle) <= reach).all()), middle)]
    )


def bifurcation(diagram: "Bifurcation", name: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A compartment along each branch, solid where it is stable. The default is an infected one."""
    _require(diagram, "branches", "bifurcation")
    name = name or diagram._shown
    if not diagram.branches:
        raise ValueError("there is nothing to draw: no equilibrium was found in the span.")
    ax, labels = axes(ax), {True: "stable", False: "unstable"}
    for branch in diagram.branches:
        points, first = np.column_stack([branch.values, branch[name]]), 0
        joint = points[:0]
        for stable, group in groupby(branch.stable.tolist()):
            last = first + len([*group])
            start, joint = joint, _change_of_stability(diagram, name, points[last - 1 : last + 1])
            line = np.vstack([start, points[first:last], joint]).T
            ax.plot(
                *line,
                "-" if stable else "--",
                color=BLUE if stable else RED,
                label=labels.pop(stable, None),
                zorder=2 - stable / 10,
            )
            first = last
    for kind, marker in _MARKERS.items():
        if marked := [(point.value, point[name]) for point in diagram.points if point.kind == kind]:
            ax.plot(
                *np.transpose(marked),
                marker,
                color="black",
                markerfacecolor="white",
                markersize=5.5,
                label=kind.replace("hopf", "Hopf"),
            )
    ax.set(xlabel=label(diagram.parameter), ylabel=f"{label(name)} at equilibrium")
    ax.margins(x=0)
    legend(ax)
    return ax


def _threshold(ax: Axes, result: "Sweep", grid: dict[str, Any]) -> None:
    """Where R0 is defined, and crosses 1. It is computed on a coarser grid."""
    from .._analysis.reproduction import r0

    batch = result._batch
    names = zip(batch.model._column_names, batch.columns, strict=True)
    fixed = {
        name: float(np.ravel(value)[0])
        for name, value in names
        if name not in grid and np.isfinite(value).all()
    }
    (y_name, y), (x_name, x) = (
        (
            name,
            values[
                np.unique(np.linspace(0, len(values) - 1, _MOST_FOR_CONTOUR).round().astype(int))
            ],
        )
        for name, values in grid.items()
    )
    params = {
        name: values
        for name, values in {y_name: y[:, None], x_name: x}.items()
        if name in batch.model.params
    }
    with suppress(ModelError):
        numbers = np.ma.masked_invalid(
            np.broadcast_to(
                r0(batch.model.replace(fixed), params, on_error="mask"), (len(y), len(x))
            )
        )
        if len(params) == 2 and numbers.count() and numbers.min() < 1 < numbers.max():
            lines = ax.contour(x, y, numbers, [1], colors="white", linewidths=1.5)
            ax.clabel(lines, fmt=f"{R0} = %g")


def _is_geometric(values: Any) -> bool:
    return (
        len(values) > 2
        and values[0] > 0
        and np.allclose(np.diff(np.log(values), 2), 0)
        and values[-1] > 10 * values[0]
    )


def heatmap(
    result: "Sweep", output: str | None = None, *, log: bool = False, ax: Axes | None = None
) -> Axes:
    """One output of a sweep over a grid of two inputs, the first of which runs across.

    If both are parameters and the model has an R0, the line R0 = 1 is drawn. Failed members are
    grey.
    """
    _require(result, "inputs", "sweep")
    output = next(iter(result)) if output is None else output
    values, shape = np.squeeze(result[output]), result.ok.shape
    names = [
        name for name, length in zip(result._labels.dimensions(), shape, strict=True) if length != 1
    ]
    if len(names) != 2 or not set(names) <= result.inputs.keys() or not values.size:
        raise ValueError(
            "a heat map needs a sweep over nsfd.grid of two inputs, and this one has the axes "
            f"{names}."
        )
    if log and not (values > 0).any():
        raise ValueError(f"no value of {output} is positive, so it has no logarithmic scale.")
    values = np.maximum(values, values[values > 0].min()) if log else values
    orders = [np.argsort(result.inputs[name].ravel()) for name in names]
    x, y = (result.inputs[name].ravel()[order] for name, order in zip(names, orders, strict=True))
    ax = axes(ax, (5.4, 4.0))
    ax.set(
        xscale="log" if _is_geometric(x) else "linear",
        yscale="log" if _is_geometric(y) else "linear",
        facecolor="0.8",
    )
    mesh = ax.pcolormesh(
        x,
        y,
        values[np.ix_(*orders)].T,
        shading="nearest",
        norm="log" if log else None,
        rasterized=True,
    )
    ax.set(xlabel=label(names[0]), ylabel=label(names[1]), xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    ax.figure.colorbar(
        mesh,
        ax=ax,
        label=label(output),
        extend="min" if log and np.nanmin(result[output]) <= 0 else "neither",
    )
    _threshold(ax, result, {names[1]: y, names[0]: x})
    return ax


def response(
    result: "Sweep",
    output: str | None = None,
    name: str | None = None,
    *,
    log: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """One output of a sweep against one input: a line if no other varies, and else a point for each
    member."""
    _require(result, "inputs", "sweep")
    output = next(iter(result)) if output is None else output
    varied = [each for each, values in result.inputs.items() if values.size > 1]
    varied.sort(key=lambda each: result._labels.axes_of()[each])
    if (name := name or next(iter(varied), "")) not in result.inputs:
        raise ValueError(
            f"the sweep does not vary '{name}'. It varies: {', '.join(varied) or 'nothing'}."
        )
    x, y = np.broadcast_to(result.inputs[name], result.ok.shape).ravel(), np.ravel(result[output])
    ax, order = axes(ax), np.argsort(x)
    ax.plot(
        x[order],
        y[order],
        "-" if len(varied) == 1 else ".",
        color=BLUE,
        markersize=3,
        rasterized=len(x) > 5000,
    )
    ax.set(xlabel=label(name), ylabel=label(output), yscale="log" if log else "linear")
    return ax


def elasticities(
    source: Model | Mapping[str, float],
    params: Mapping[str, float] | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Bars of R0's elasticities, from a model or `nsfd.elasticities`. Those that are 0 are left
    out."""
    from .._analysis.reproduction import elasticities as compute

    given = source if isinstance(source, Mapping) else compute(source, params)
    pairs = sorted(
        ((name, value) for name, value in given.items() if abs(value) > 1e-7),
        key=lambda pair: abs(pair[1]),
    )
    ax, values = axes(ax, (5.0, 1.0 + 0.26 * len(pairs))), [value for _, value in pairs]
    bars = ax.barh(
        range(len(pairs)), values, 0.7, color=[RED if value > 0 else BLUE for value in values]
    )
    ax.bar_label(
        bars, [f"{value:.2g}".replace("-", "−") for value in values], padding=3, fontsize="small"
    )
    ax.set_yticks(range(len(pairs)), [label(name) for name, _ in pairs])
    ax.axvline(0, color="black", linewidth=0.6)
    ax.use_sticky_edges = False
    ax.margins(x=0.15, y=0.02)
    ax.set_xlabel(f"elasticity of {R0}")
    return ax


def convergence(*results: "Convergence", ax: Axes | None = None) -> Axes:
    """Error against step, for one result of `nsfd.convergence` or several."""
    for result in results or [None]:
        _require(result, "orders", "convergence")
    ax = axes(ax)
    for result in results:
        style = line_style(colours_used(ax))
        ax.loglog(
            result.h,
            result.errors,
            marker="o",
            markersize=4,
            label=result.scheme + f": order {result.orders[-1]:.2f}" * (result.scheme != "exact"),
            **style,
        )
    ax.set(xlabel="step $h$", ylabel="largest error")
    ax.set_xticks(
        steps := np.unique(np.concatenate([result.h for result in results])),
        [f"{h:.3g}" for h in steps],
    )
    ax.set_xticks([], minor=True)
    ax.grid(color=GREY, alpha=0.15)
    legend(ax)
    return ax
