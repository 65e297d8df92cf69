"""The functions of `nsfd.matrix`."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nsfd._base.alignment import in_order
from nsfd._base.native import core
from nsfd._base.values import Array, Value, finite_array, finite_number

_Verdict: TypeAlias = bool | NDArray[np.bool_]


class _Perron(NamedTuple):
    root: Value
    left: Array
    right: Array


def _stack(a: ArrayLike) -> Array:
    rows, columns = getattr(a, "index", None), getattr(a, "columns", None)
    if rows is not None and columns is not None and set(rows) == set(columns):
        a = in_order(a, list(rows), "the matrix", square=True)
    stack = finite_array(a, "an entry of the matrix")
    if stack.ndim < 2 or stack.shape[-1] != stack.shape[-2] or not stack.shape[-1]:
        raise ValueError(
            f"expected a square matrix or a stack of them, not the shape {stack.shape}."
        )
    return stack


def _ask(query: str, stack: Array, rtol: float = 0.0) -> Array:
    if (tolerance := finite_number(rtol, "rtol")) < 0:
        raise ValueError(f"rtol must not be negative, but is {tolerance:g}.")
    answers = core.matrix_query(query, stack.reshape(-1, *stack.shape[-2:]), tolerance)
    return answers.reshape(*stack.shape[:-2], answers.shape[-1])


def _number(answers: Array) -> Value:
    return answers[..., 0] if answers.ndim > 1 else float(answers[0])


def _verdict(answers: Array) -> _Verdict:
    return answers[..., 0].astype(bool) if answers.ndim > 1 else bool(answers[0])


def is_metzler(a: ArrayLike, *, rtol: float = 1e-14) -> _Verdict:
    """Whether no entry off the diagonal is below -rtol times the sum of its column's magnitudes."""
    return _verdict(_ask("metzler", _stack(a), rtol))


def is_compartmental(a: ArrayLike, *, rtol: float = 1e-14) -> _Verdict:
    """Whether it is Metzler, and no column's sum is above rtol times that of its magnitudes."""
    return _verdict(_ask("compartmental", _stack(a), rtol))


def is_m_matrix(a: ArrayLike, *, singular: bool = False, rtol: float = 1e-14) -> _Verdict:
    """Whether -a is Metzler and Hurwitz, so that the inverse of a exists and is non-negative.

    With `singular`, an eigenvalue of zero (to rtol times the spectral radius) is allowed too.
    """
    negated = -_stack(a)
    return _verdict(
        _ask("metzler", negated, rtol)
        * _ask("semistable" if singular else "hurwitz", negated, rtol)
    )


def is_irreducible(a: ArrayLike, *, rtol: float = 0.0) -> _Verdict:
    """Whether each index reaches all others through entries above rtol times the largest."""
    return _verdict(_ask("irreducible", _stack(a), rtol))


def is_diagonally_dominant(
    a: ArrayLike,
    *,
    by: Literal["rows", "columns"] = "rows",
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


def spectral_radius(a: ArrayLike) -> Value:
    """The largest modulus of an eigenvalue."""
    return _number(_ask("radius", _stack(a)))


def spectral_abscissa(a: ArrayLike) -> Value:
    """The largest real part of an eigenvalue."""
    return _number(_ask("abscissa", _stack(a)))


def is_hurwitz(a: ArrayLike, *, rtol: float = 1e-14) -> _Verdict:
    """Whether the spectral abscissa is below -rtol times the spectral radius."""
    return _verdict(_ask("hurwitz", _stack(a), rtol))


def is_schur(a: ArrayLike, *, rtol: float = 1e-14) -> _Verdict:
    """Whether the spectral radius is below 1 - rtol."""
    return _verdict(_ask("schur", _stack(a), rtol))


def perron(a: ArrayLike) -> _Perron:
    """The named tuple (root, left, right) of a non-negative or Metzler matrix.

    The root is the rightmost eigenvalue. Its vectors are non-negative, and each sums to 1. They are
    positive and unique if the matrix is irreducible.
    """
    stack = _stack(a)
    if not np.all(is_metzler(stack)):
        raise ValueError(
            "a Perron root needs a non-negative or Metzler matrix, but an entry off the diagonal "
            "is negative."
        )
    answers, n = _ask("perron", stack), stack.shape[-1]
    return _Perron(_number(answers), answers[..., 1 : n + 1], answers[..., n + 1 :])
