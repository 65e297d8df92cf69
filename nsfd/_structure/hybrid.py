"""What a model has besides flows and pulses: all that only a run can follow."""

from typing import NamedTuple

from nsfd._base.errors import ModelError
from nsfd._expressions.expression import Expr
from nsfd._expressions.hybrid import series_in
from nsfd._structure.delays import Delays
from nsfd._structure.events import Change, Trigger
from nsfd._structure.stays import Stay


class Hybrid(NamedTuple):
    held: tuple[Expr, ...]  # the parameters that change during a run, as they are at its start
    changes: tuple[Change, ...]
    triggers: tuple[Trigger, ...]
    delays: Delays
    stays: tuple[Stay, ...]

    @property
    def has_memory(self) -> bool:
        return bool(self.delays.readings or self.stays)

    @property
    def is_empty(self) -> bool:
        return not (self.held or self.triggers or self.has_memory)

    def lags(self) -> list[Expr]:
        """In the core's order, by which faults are numbered."""
        return [*dict.fromkeys([*self.delays.lags(), *(stay.duration for stay in self.stays)])]

    def require_unchanged_by(self, time: float) -> None:
        """Only a run follows the timed changes of a held parameter."""
        for change in self.changes if time > 0 else ():
            every = series_in(change.time)
            first = (every.args[1] if every and every.args else change.time).value
            if change.time.op != "when" and (first is None or first <= time):
                raise ModelError(
                    f"line {change.flow.line} may have changed '{self.held[change.held].name}' by "
                    f"t = {time:g}, which only a run can follow. Leave that line out, and give the "
                    "value that you mean with params=."
                )

    def feature(self) -> str:
        """The first of these that the model has, for a message."""
        if self.stays:
            return f"a fixed stay (line {self.stays[0].line})"
        if self.delays.readings:
            return f"the delay {self.delays.readings[0].leaf.name}"
        if self.triggers:
            return f"a 'when' event (line {self.triggers[0].line})"
        return f"a parameter, '{self.held[0].name}', that events change during a run"
