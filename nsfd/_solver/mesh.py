"""The times of a run."""

import math
import sys
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from nsfd._base.calendar import Calendar, as_days
from nsfd._base.errors import clip
from nsfd._base.values import Array, finite_array, finite_number, positive_number
from nsfd._compile.layouts import Mesh

MAX_STEPS = 10**10
_ROUNDING = 4 * sys.float_info.epsilon


Span: TypeAlias = Sequence[Any]  # a start and an end: numbers, or dates


def read_span(
    t_span: Span, calendar: Calendar | None, may_reverse: bool = False
) -> tuple[float, float]:
    try:
        first, last = t_span
    except (TypeError, ValueError):
        raise ValueError(
            f"t_span must be a pair (start, end), not {clip(repr(t_span), 60)}. Output times go "
            "in t_eval."
        ) from None
    start, end = (
        finite_number(as_days(given, calendar, what), what)
        for given, what in ((first, "the start of t_span"), (last, "the end of t_span"))
    )
    if end < start and not may_reverse:
        raise ValueError(
            f"t_span is reversed: its end {end:g} is before its start {start:g}. Give (start, end)."
        )
    return start, end


def make_mesh(start: float, end: float, step: float, may_shrink: bool = True) -> Mesh:
    h = positive_number(step, "the step h")
    ratio = (end - start) / h
    if ratio > MAX_STEPS:
        raise ValueError(
            f"h = {h:g} makes {ratio:.3g} steps over t_span, and the limit is {MAX_STEPS:.0e}. "
            "Take a larger h or a shorter span."
        )
    rounding = _ROUNDING * max(abs(start), abs(end))
    if h <= 4 * rounding:
        raise ValueError(
            f"h = {h:g} is lost in rounding at t = {end:g}. Take a larger h, or start time at 0."
        )
    steps = round(ratio)
    if steps and abs(start + steps * h - end) <= rounding:
        return Mesh(start, end, h, h, steps)
    steps = math.floor(ratio) + 1 if end > start else 0
    last_h = end - (start + (steps - 1) * h)
    return Mesh(start, end, last_h if steps == 1 and may_shrink else h, last_h, steps)


def read_times(t_eval: ArrayLike, start: float, end: float) -> Array:
    """Output times. One that is past an end only by rounding is that end."""
    if type(t_eval) is np.ndarray and t_eval.dtype == float and t_eval.ndim == 1 and len(t_eval):
        # The usual case, with as few NumPy calls as will do: a short solve notices each.
        rising = np.count_nonzero(t_eval[1:] >= t_eval[:-1]) == len(t_eval) - 1
        if rising and start <= t_eval.item(0) and t_eval.item(-1) <= end:
            return t_eval.copy()
    times = np.array(finite_array(t_eval, "t_eval"), ndmin=1)
    if times.ndim > 1:
        raise ValueError(f"t_eval must be a flat sequence of times, not of shape {times.shape}.")
    if len(times) > 1 and (times[1:] < times[:-1]).any():
        raise ValueError("t_eval must be in increasing order. Sort it.")
    if len(times) and (times[0] < start or times[-1] > end):
        rounding = _ROUNDING * max(abs(start), abs(end))
        if times[0] < start - rounding or times[-1] > end + rounding:
            raise ValueError(
                f"t_eval runs from {times[0]:.12g} to {times[-1]:.12g}, outside t_span "
                f"({start:.12g}, {end:.12g}). Widen the span, or drop those times."
            )
        return times.clip(start, end)
    return times


def points_of(times: Array | Mesh) -> Array:
    return times.points() if isinstance(times, Mesh) else times
