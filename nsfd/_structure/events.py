"""`at`, `after`, `every` and `when` lines, and the pulses and changes that come of them."""

from typing import NamedTuple

from nsfd._base.instants import LAG_OF_AFTER
from nsfd._expressions.expression import Expr, number, product, total
from nsfd._expressions.hybrid import NEVER, SERIES
from nsfd._structure.flows import Flow

MAX_SETTINGS = 1000  # of one name
# How far past its time a pulse of `after` comes: enough to be another instant.
_RELATIVE_LAG, _LAG_AT_ZERO = number(LAG_OF_AFTER), number(1e-30)


class Event(NamedTuple):
    """A line as it is written. It moves `flow`, or sets `target` to that flow's amount.

    `time` is an expression in the parameters, or one of the occasions of _expressions/hybrid.py.
    """

    time: Expr
    condition: Expr | None
    is_after: bool
    flow: Flow
    target: Expr | None
    label: str = ""  # a `when` line as typed, if writing out its sums would make it hard to know

    @property
    def is_repeated(self) -> bool:
        return self.time.op in SERIES

    @property
    def is_triggered(self) -> bool:
        return self.time.op == "when"

    @property
    def due(self) -> Expr:
        return Expr("if", (self.condition, self.time, NEVER)) if self.condition else self.time

    @property
    def instant(self) -> Expr:
        if not self.is_after:
            return self.due
        lag = product([(1, _RELATIVE_LAG), (1, Expr("abs", (self.due,)))])
        return total([self.due, lag, _LAG_AT_ZERO])

    def has_passed(self, time: Expr) -> Expr:
        return Expr(">" if self.is_after else ">=", (time, self.due))


class Pulse(NamedTuple):
    time: Expr
    flow: Flow


class Change(NamedTuple):
    """It gives the held parameter at this position a new value, which is its flow's amount."""

    time: Expr
    flow: Flow
    held: int


class Trigger(NamedTuple):
    """That of a `when` line, in one of its strata. `label` is the line as text."""

    condition: Expr
    line: int
    label: str
