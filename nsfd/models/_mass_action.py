"""The mass-action family of Anguelov and Lubuma (2023)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from nsfd._api.model import Model
from nsfd._base.alignment import in_order
from nsfd._base.errors import ModelError
from nsfd._base.inputs import Initial
from nsfd._base.values import finite_array

_TITLE = """# x' = x_1 G x + C x + b: Anguelov and Lubuma (2023), "Forward invariant set
# preservation in discrete dynamical systems and numerical schemes for ODEs: application in
# biosciences", (40)."""


def mass_action(
    G: ArrayLike,
    C: ArrayLike,
    b: ArrayLike,
    *,
    names: Sequence[str] | None = None,
    initial: Initial = None,
) -> Model:
    """The model x' = x_1 G x + C x + b, in which x_1 is the susceptible class.

    G has a first column of zeros, and its first row is minus the sum of the others, which are
    non-negative. C is compartmental, and b is non-negative. The compartments are x1, x2 and so on,
    unless `names` are given.
    """
    if names is not None:  # labelled matrices follow the names
        G, C = (in_order(m, names, what, square=True) for m, what in ((G, "G"), (C, "C")))
        b = in_order(b, names, "b")
    g, c, sources = (
        finite_array(given, f"an entry of {name}", ModelError)
        for name, given in (("G", G), ("C", C), ("b", b))
    )
    size = sources.size
    labels = [f"x{i + 1}" for i in range(size)] if names is None else list(names)
    if not size or (g.shape, c.shape, sources.shape, len(labels)) != (
        (size, size),
        (size, size),
        (size,),
        size,
    ):
        raise ModelError("G and C must be square, with a row for each entry of b and each name.")
    if len(set(labels)) < size or not all(
        isinstance(label, str) and label.isidentifier() for label in labels
    ):
        raise ModelError(f"names must be distinct plain names, not {labels!r}.")
    if g[:, 0].any() or (g[1:] < 0).any() or (np.abs(g.sum(axis=0)) > 1e-14 * np.abs(g[0])).any():
        raise ModelError(
            "G must have a first column of zeros, and a first row that is minus the sum of its "
            "other, non-negative, rows."
        )
    deaths, rounding = -c.sum(axis=0), 1e-14 * np.abs(c.diagonal())
    if (c * (1 - np.eye(size)) < 0).any() or (deaths < -rounding).any() or (sources < 0).any():
        raise ModelError(
            "C must be compartmental (Metzler, with no positive column sum), and b non-negative."
        )
    lines = [_TITLE, *(f"{label}(0) = 0" for label in labels)]
    for i, label in enumerate(labels):
        if sources[i]:
            lines.append(f"-> {label} : {sources[i]}")
        lines += [
            f"{labels[0]} -> {label} : {g[i, j]}*{labels[0]}*{labels[j]}"
            for j in np.flatnonzero(g[i] > 0)
        ]
        lines += [
            f"{labels[j]} -> {label} : {c[i, j]}*{labels[j]}" for j in np.flatnonzero(c[i] > 0)
        ]
        if deaths[i] > rounding[i]:
            lines.append(f"{label} -> : {deaths[i]:.13g}*{label}")
    return Model("\n".join(lines), initial=initial)
