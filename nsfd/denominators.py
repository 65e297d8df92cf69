"""Denominator functions φ(h) = h + O(h²), for the `phi` of `solve`.

Each takes a rate `q`, or an array of them that broadcasts with the batch, and is h where q = 0.
"""

from collections.abc import Callable as _Callable

import numpy as _np
from numpy.typing import ArrayLike as _ArrayLike

from . import _values

__all__ = ["exponential", "rational", "tanh"]


class _Denominator:
    def __init__(self, name: str, q: _ArrayLike):
        self._name = name
        self._q = _values.finite_value(q, "the rate q", ValueError)

    def __call__(self, h: _ArrayLike) -> _values.Value:
        step = _values.real_array(h, "h")
        with _np.errstate(all="ignore"):
            z = self._q * step
            if self._name == "rational":
                phi = step / (1 + z * z)
            else:
                numerator = -_np.expm1(-z) if self._name == "exponential" else _np.tanh(z)
                phi = _np.where(abs(z) < 1e-17, step, numerator / self._q)
        return phi if phi.ndim else float(phi)

    def __repr__(self) -> str:
        return f"nsfd.denominators.{self._name}({self._q!r})"


def exponential(q: _ArrayLike) -> _Callable[[_ArrayLike], _values.Value]:
    """φ(h) = (1 - exp(-q h))/q. It stays under 1/q for q > 0; q = -1 gives exp(h) - 1."""
    return _Denominator("exponential", q)


def tanh(q: _ArrayLike) -> _Callable[[_ArrayLike], _values.Value]:
    """φ(h) = tanh(q h)/q. It stays under 1/|q|, and is h + O(h³), so it keeps second order."""
    return _Denominator("tanh", q)


def rational(q: _ArrayLike) -> _Callable[[_ArrayLike], _values.Value]:
    """φ(h) = h/(1 + (q h)²). It is at most 1/(2|q|), and is h + O(h³)."""
    return _Denominator("rational", q)
