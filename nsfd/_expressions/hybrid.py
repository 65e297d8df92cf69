"""The nodes of events and delays.

An event's time may be an *occasion* in place of an expression:

    a Column    the times of a long list
    "every"     its arguments are the period, the first time and the last
    "when"      its argument is the condition, and `index` its position among the triggers

A rate may have these, which only a run can evaluate:

    "held"      the present value of a parameter that events change during a run
    "fires"     1 while a trigger's pulses are applied, and else 0
    "delay"     as written: a name, and the time at which it is read
    "recalled"  what a delay becomes: a compartment or a held parameter, one lag earlier
                than its argument, or than now if it has none
    "start"     the time at which the run starts
    "stay"      the flux out of a fixed stay, whose argument is its duration
"""

import numpy as np

from nsfd._base.instants import BEFORE_AN_INSTANT, SAME_INSTANT
from nsfd._expressions.expression import (
    HELD,
    ONE,
    PAST,
    TIME,
    ZERO,
    Expr,
    number,
    product,
    signed_sum,
    times,
)
from nsfd._expressions.tables import Column

NEVER = number(1e300)
SERIES = ("column", "every")
DURING_A_RUN = ("held", "fires", "delay", "recalled", "start", "stay")
# The last time of `every` counts if it is missed by this share of the period, as by rounding.
SLACK_OF_A_PERIOD = 1e-9


def run_leaf(op: str, name: str, index: int = -1) -> Expr:
    node = Expr(op, name=name)
    node.index, node.uses = index, TIME | (HELD if op in ("held", "fires") else PAST)
    return node


START = run_leaf("start", "t_0")


def difference(first: Expr, second: Expr) -> Expr:
    return signed_sum([(1, first), (-1, second)])


def _clear_of(time: Expr, side: int) -> Expr:
    width = times(number(BEFORE_AN_INSTANT), Expr("abs", (time,)))
    return signed_sum([(1, time), (side, width), (side, number(1e-290))])


def just_before(time: Expr) -> Expr:
    return _clear_of(time, -1)


def just_after(time: Expr) -> Expr:
    return _clear_of(time, 1)


def _next_multiple(every: Expr, time: Expr) -> Expr:
    period, first, last = every.args

    def multiple(count: Expr) -> Expr:
        """A product under a subtraction is never fused, so NumPy gets the same bits. A sum that
        cancels to rounding is 0, since the instant of 0 has no width."""
        due = difference(first, Expr("product", (count, Expr("sum", (period,), (-1,))), (1, 1)))
        if first.value is not None and first.value >= 0:
            return due
        rounding = times(number(-SAME_INSTANT), first)
        return Expr("if", (Expr("<=", (Expr("abs", (due,)), rounding)), ZERO, due))

    # The nearest multiple is the next one, or else the one before it.
    periods = product([(1, difference(time, first)), (-1, period)])
    nearest = Expr("floor", (signed_sum([(1, periods), (1, number(0.5))]),))
    nearest = Expr("max", (nearest, number(0.0)))
    following = signed_sum([(1, nearest), (1, ONE)])
    found = multiple(Expr("if", (Expr(">", (multiple(nearest), time)), nearest, following)))
    end = signed_sum([(1, last), (1, times(number(SLACK_OF_A_PERIOD), period))])
    return Expr("if", (Expr("<=", (found, end)), found, NEVER))


def series_in(due: Expr) -> Expr | None:
    """The series of an event's time, which may stand under the event's condition."""
    series = due.args[1] if due.op == "if" else due
    return series if series.op in SERIES else None


def next_after(due: Expr, time: Expr) -> Expr:
    """For a series, its first time after this one. Any other time is itself."""
    if not (series := series_in(due)):
        return due
    if isinstance(series, Column):
        never = NEVER.value or 0.0
        knots, values = np.insert(series.numbers, 0, -never), np.append(series.numbers, never)
        found = Expr("steps", (time, Column(knots), Column(values)))
    else:
        found = _next_multiple(series, time)
    return found if series is due else Expr("if", (due.args[0], found, NEVER))
