"""Observed orders of convergence."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._display.html import table
from .._inputs import Initial
from .._mesh import read_span
from .._methods import Scheme
from .._model import Model
from .._requests import method_of
from .._runs import Phi
from .._solve import solve
from .._values import Array, finite_array


@dataclass(frozen=True, eq=False)
class Convergence:
    """`errors[k]` estimates the error at the step `h[k]`, and `orders[k]` is the slope of the
    errors' logarithm from there to the next step."""

    scheme: str
    h: Array
    errors: Array
    orders: Array
    _worst: tuple[str, float] = field(repr=False)  # where the last error is largest

    def plot(self, **options: Any) -> Any:
        """See `nsfd.plot.convergence`."""
        from ..plot import convergence

        return convergence(self, **options)

    def _repr_html_(self) -> str:
        rows = zip(self.h, self.errors, [None, *self.orders.round(3)], strict=True)
        return table(f"Convergence of {self.scheme}", ["h", "error", "order"], rows)

    def __repr__(self) -> str:
        return f"<convergence of {self.scheme}: orders {np.array2string(self.orders, precision=3)}>"

    def __str__(self) -> str:
        orders = ["", *(f"{order:.3f}" for order in self.orders)]
        rows = [
            f"{h:10.4g} {error:11.3e} {order:>7}"
            for h, error, order in zip(self.h, self.errors, orders, strict=True)
        ]
        return "\n".join([f"{'h':>10} {'error':>11} {'order':>7}", *rows])


def convergence(
    model: Model,
    t_span: Sequence[float],
    scheme: Scheme = "implicit",
    *,
    h: ArrayLike,
    phi: Phi = "auto",
    params: Mapping[str, float] | None = None,
    initial: Initial = None,
) -> Convergence:
    """Run each of the falling steps `h`, and half of it.

    The difference of the two is the largest Euclidean distance on the coarser mesh. Over 1 - 2^-p,
    for the scheme's order p, it estimates the error at that step (Richardson).
    """
    method, steps = method_of(model, scheme), finite_array(h, "h").copy()
    if steps.ndim != 1 or len(steps) < 2 or (np.diff(steps) >= 0).any():
        raise ValueError("h must be a list of two or more falling steps, such as [1, 0.5, 0.25].")
    if steps[0] > abs(np.diff(read_span(t_span, may_reverse=True))[0]):
        raise ValueError(
            f"the step {steps[0]:g} is longer than t_span, so halving it shows nothing. Use "
            "smaller steps."
        )
    model = model.replace(params, initial)
    differences = []
    for step in steps.tolist():
        coarse = solve(model, t_span, h=step, scheme=scheme, phi=phi)
        fine = solve(model, t_span, h=step / 2, scheme=scheme, phi=phi, t_eval=coarse.t)
        differences.append(np.linalg.norm(coarse.x - fine.x, axis=-1).max())
    time, index = np.unravel_index(np.abs(coarse.x - fine.x).argmax(), coarse.x.shape)
    worst = model.compartments[index], float(coarse.t[time])
    errors = np.array(differences) / (1 - 0.5**method.order if method.order else 1)
    with np.errstate(all="ignore"):
        return Convergence(
            method.label, steps, errors, np.diff(np.log(errors)) / np.diff(np.log(steps)), worst
        )
