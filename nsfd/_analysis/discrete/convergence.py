"""Observed orders of convergence."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from nsfd._analysis.discrete.step_rules import STEP_RULES
from nsfd._base.html import table
from nsfd._base.inputs import Initial
from nsfd._base.values import Array, finite_array
from nsfd._compile.bound import BoundModel
from nsfd._compile.methods import Scheme, method_of
from nsfd._compile.traits import Method
from nsfd._solver.denominators import Phi
from nsfd._solver.mesh import points_of, read_span
from nsfd._solver.requests import RTOL
from nsfd._solver.running import run_batch


@dataclass(frozen=True, eq=False)
class ObservedOrders:
    """`errors[k]` estimates the error at the step `h[k]`, and `orders[k]` is the slope of the
    errors' logarithm from there to the next step."""

    scheme: str
    h: Array
    errors: Array
    orders: Array
    _worst: tuple[str, float] = field(repr=False)  # where the last error is largest
    _is_exact: bool = field(repr=False)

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
        name, time = self._worst
        remark = f"The errors are absolute. The last is largest in {name}, at t = {time:g}."
        return "\n".join([f"{'h':>10} {'error':>11} {'order':>7}", *rows, remark])


def uniform_order(method: Method) -> float:
    """The order of the largest error of a run. With Caputo derivatives of order q a solution
    starts as t^q, and the first steps are wrong by a multiple of h^q."""
    return method.order * method.options.fractional_order


def observe_orders(
    model: BoundModel,
    t_span: Sequence[float],
    scheme: Scheme,
    h: ArrayLike,
    phi: Phi,
    params: Mapping[str, float] | None,
    initial: Initial,
) -> ObservedOrders:
    method, steps = method_of(model.programs, scheme), finite_array(h, "h").copy()
    if steps.ndim != 1 or len(steps) < 2 or (np.diff(steps) >= 0).any():
        raise ValueError("h must be a list of two or more falling steps, such as [1, 0.5, 0.25].")
    if steps[0] > abs(np.diff(read_span(t_span, model.structure.calendar, may_reverse=True))[0]):
        raise ValueError(
            f"the step {steps[0]:g} is longer than t_span, so halving it shows nothing. Use "
            "smaller steps."
        )
    model = model.replace(params, initial)

    def run(step: float, times: Array | None) -> tuple[Array, Array]:
        arguments = t_span, step, scheme, phi, RTOL, None, (), "raise", times, ()
        outcome = run_batch(model, arguments, None, None, STEP_RULES)
        return points_of(outcome.times), outcome.run.x

    differences = []
    for step in steps.tolist():
        times, coarse = run(step, None)
        fine = run(step / 2, times)[1]
        differences.append(np.linalg.norm(coarse - fine, axis=-1).max())
    time, index = np.unravel_index(np.abs(coarse - fine).argmax(), coarse.shape)
    worst = model.compartments[index], float(times[time])
    order = uniform_order(method)
    errors = np.array(differences) / (1 - 0.5**order if order else 1)
    with np.errstate(all="ignore"):
        return ObservedOrders(
            method.label,
            steps,
            errors,
            np.diff(np.log(errors)) / np.diff(np.log(steps)),
            worst,
            method.exact,
        )
