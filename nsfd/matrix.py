"""Questions about square matrices, answered in C on LAPACKE.

Each function takes a real matrix, or a stack of shape (..., n, n) as `numpy.linalg` does, and gives
one answer for each matrix. NaN, infinity and other shapes are errors.
"""

import typing as _typing

import numpy as _np
from numpy.typing import ArrayLike as _ArrayLike

from . import _alignment, _values
from ._native import core as _core

__all__ = [
    "is_compartmental",
    "is_diagonally_dominant",
    "is_hurwitz",
    "is_irreducible",
    "is_m_matrix",
    "is_metzler",
    "is_schur",
    "perron",
    "spectral_abscissa",
    "spectral_radius",
]

_Verdict: _typing.TypeAlias = "bool | _np.typing.NDArray[_np.bool_]"


class _Perron(_typing.NamedTuple):
    root: _values.Value
    left: _values.Array
    right: _values.Array


def _stack(a: _ArrayLike) -> _values.Array:
    rows, columns = getattr(a, "index", None), getattr(a, "columns", None)
    if rows is not None and columns is not None and set(rows) == set(columns):
        a = _alignment.in_order(a, list(rows), "the matrix", square=True)
    stack = _values.finite_array(a, "an entry of the matrix")
    if stack.ndim < 2 or stack.shape[-1] != stack.shape[-2] or not stack.shape[-1]:
        raise ValueError(
            f"expected a square matrix or a stack of them, not the shape {stack.shape}."
        )
    return stack


def _ask(query: str, stack: _values.Array, rtol: float = 0.0) -> _values.Array:
    if (tolerance := _values.finite_number(rtol, "rtol")) < 0:
        raise ValueError(f"rtol must not be negative, but is {tolerance:g}.")
    answers = _core.matrix_query(query, stack.reshape(-1, *stack.shape[-2:]), tolerance)
    return answers.reshape(*stack.shape[:-2], answers.shape[-1])


def _number(answers: _values.Array) -> _values.Value:
    return answers[..., 0] if answers.ndim > 1 else float(answers[0])


def _verdict(answers: _values.Array) -> _Verdict:
    return answers[..., 0].astype(bool) if answers.ndim > 1 else bool(answers[0])


def is_metzler(a: _ArrayLike, *, rtol: float = 1e-14) -> _Verdict:
    """Whether no entry off the diagonal is below -rtol times the sum of its column's magnitudes."""
    return _verdict(_ask("metzler", _stack(a), rtol))


def is_compartmental(a: _ArrayLike, *, rtol: float = 1e-14) -> _Verdict:
    """Whether it is Metzler, and no column's sum is above rtol times that of its magnitudes."""
    return _verdict(_ask("compartmental", _stack(a), rtol))


def is_m_matrix(a: _ArrayLike, *, singular: bool = False, rtol: float = 1e-14) -> _Verdict:
    """Whether -a is Metzler and Hurwitz, so that the inverse of a exists and is non-negative.

    With `singular`, an eigenvalue of zero (to rtol times the spectral radius) is allowed too.
    """
    negated = -_stack(a)
    return _verdict(
        _ask("metzler", negated, rtol)
        * _ask("semistable" if singular else "hurwitz", negated, rtol)
    )


def is_irreducible(a: _ArrayLike, *, rtol: float = 0.0) -> _Verdict:
    """Whether each index reaches all others through entries above rtol times the largest."""
    return _verdict(_ask("irreducible", _stack(a), rtol))


def is_diagonally_dominant(
    a: _ArrayLike,
    *,
    by: _typing.Literal["rows", "columns"] = "rows",
    strict: bool = False,
    rtol: float = 1e-14,
) -> _Verdict:
    """Whether each diagonal entry is at least (or, if `strict`, above) the rest of its line.

    Magnitudes are compared, and they count as equal within rtol times their sum.
    """
    if by not in ("rows", "columns"):
        raise ValueError(f"by must be 'rows' or 'columns', not {by!r}.")
    stack = _stack(a) if by == "rows" else _stack(a).mT
    return _verdict(_ask("strictly dominant" if strict else "dominant", stack, rtol))


def spectral_radius(a: _ArrayLike) -> _values.Value:
    """The largest modulus of an eigenvalue."""
    return _number(_ask("radius", _stack(a)))


def spectral_abscissa(a: _ArrayLike) -> _values.Value:
    """The largest real part of an eigenvalue."""
    return _number(_ask("abscissa", _stack(a)))


def is_hurwitz(a: _ArrayLike, *, rtol: float = 1e-14) -> _Verdict:
    """Whether the spectral abscissa is below -rtol times the spectral radius."""
    return _verdict(_ask("hurwitz", _stack(a), rtol))


def is_schur(a: _ArrayLike, *, rtol: float = 1e-14) -> _Verdict:
    """Whether the spectral radius is below 1 - rtol."""
    return _verdict(_ask("schur", _stack(a), rtol))


def perron(a: _ArrayLike) -> _Perron:
    """The named tuple (root, left, right) of a non-negative or Metzler matrix.

    The root is the rightmost eigenvalue. Its vectors are non-negative, and each sums to 1. They are
    positive and unique if the matrix is irreducible.
    """
    stack = _stack(a)
    if not _np.all(is_metzler(stack)):
        raise ValueError(
            "a Perron root needs a non-negative or Metzler matrix, but an entry off the diagonal "
            "is negative."
        )
    answers, n = _ask("perron", stack), stack.shape[-1]
    return _Perron(_number(answers), answers[..., 1 : n + 1], answers[..., n + 1 :])
