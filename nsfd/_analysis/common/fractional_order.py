"""The order of a model's derivatives, and Matignon's test of stability for it."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from nsfd._analysis.common.ode_system import System
from nsfd._base.errors import ModelError
from nsfd._base.values import finite_number
from nsfd._solver.batch import Batch


def declared_order(system: System, parameters: Sequence[float] | None = None) -> float:
    """What the line `order:` comes to at these parameters, or 1. It is not checked."""
    if not (order := system.model.structure.order):
        return 1.0
    initial = system.model.columns[len(system.parameters) :]
    columns = [*(system.parameters if parameters is None else parameters), *initial]
    return float(Batch(system.model, [*columns], ()).value_of(order))


def order_of(system: System, given: float | None = None) -> float:
    """The order that was asked for, or else the model's own."""
    if given is not None:
        if isinstance(given, bool) or not 0 < (order := finite_number(given, "order")) <= 1:
            raise ValueError(
                f"order is that of the Caputo derivatives, above 0 and at most 1, not {given!r}."
            )
    elif not 0 < (order := declared_order(system)) <= 1:
        raise ModelError(
            f"the line 'order:' gives {order:g}, but the order of the Caputo derivatives must be "
            "above 0 and at most 1."
        )
    return order


def turned(eigenvalues: NDArray[np.complex128], order: float) -> NDArray[np.complex128]:
    """The eigenvalues turned about 0 so that the rays |arg λ| = order π/2 become the imaginary
    axis, rightmost first. Matignon's test is then the usual one, of the real parts' signs."""
    if order == 1:
        return eigenvalues
    angles = np.interp(
        np.abs(np.angle(eigenvalues)), [0, order * math.pi / 2, math.pi], [0, math.pi / 2, math.pi]
    )
    images = np.abs(eigenvalues) * np.exp(1j * np.copysign(angles, eigenvalues.imag))
    return np.sort(np.where(eigenvalues.imag == 0, eigenvalues, images))[::-1]
