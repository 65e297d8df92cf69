"""From delays as they are written to readings of the past.

A delayed definition is its formula with everything in it delayed. So what a run must remember is
only compartments and held parameters.
"""

from collections.abc import Callable
from typing import NamedTuple

from nsfd._base.errors import ModelError, clip
from nsfd._expressions.expression import (
    PARAMETERS,
    PAST,
    TIME,
    Expr,
    Rule,
    descend,
    each,
    signed_sum,
)
from nsfd._expressions.hybrid import START, difference, run_leaf
from nsfd._expressions.printing import text_of
from nsfd._expressions.terms import Expansion, Signature, Signatures


class Reading(NamedTuple):
    """`leaf` stands for the `subject`, a compartment or a held parameter, one lag earlier."""

    leaf: Expr
    subject: Expr
    lag: Expr


def lag_in(argument: Expr) -> Expr | None:
    """The tau of t - tau, unless the argument has another form."""
    terms = Expansion(definitions=True)(argument)
    varying = [(sign, term) for sign, term in terms if term.uses > PARAMETERS]
    if [(sign, term.op) for sign, term in varying] != [(1, "time")]:
        return None
    return signed_sum((-sign, term) for sign, term in terms if term.uses <= PARAMETERS)


def delays_in(root: Expr, seen: set[Expr]) -> list[Expr]:
    """The delays as written that are not yet seen, with inner ones first."""
    found: list[Expr] = []

    def visit(node: Expr) -> Rule[None]:
        if node.uses & PAST and node not in seen:
            seen.add(node)
            yield from each(node.args)
            found.extend([node] if node.op == "delay" else [])

    descend(root, visit, {})
    return found


class Delays:
    """Attributes:
    histories: by name, the formula in the time that holds before a run's start.
    definitions: those that are delayed, by name.
    is_complete: the model is read, so there can be no new reading.
    """

    def __init__(self, now: Expr):
        self.now = now
        self.histories: dict[str, Expr] = {}
        self.definitions: dict[str, Expr] = {}
        self.readings: list[Reading] = []
        self.is_complete = False
        self._histories_read: set[str] = set()
        self._signature = Signatures()
        self._lags: dict[Signature, Expr] = {}
        self._leaves: dict[tuple[Expr, Expr], Expr] = {}
        self._images: dict[Expr, dict[Expr, Expr]] = {}  # by lag

    def lags(self) -> list[Expr]:
        return [*dict.fromkeys(reading.lag for reading in self.readings)]

    def doubts(self) -> list[str]:
        families = dict.fromkeys(name.partition("[")[0] for name in self.histories)
        return [
            f"the history of '{name}' has no effect, since no delay reads it, and a stay takes "
            "none. Leave it out; to spread out a stay's first occupants, let them flow in."
            for name in families
            if name not in self._histories_read
        ]

    def resolve(self, delay: Expr, over_time: Callable[[Expr], Expr]) -> Expr:
        """`over_time` gives a node as it is during a run, with the delays inside it resolved."""
        subject, lag = over_time(delay.args[0]), lag_in(over_time(delay.args[1]))
        if lag is None:
            raise ModelError(
                f"the delay in {clip(text_of(delay), 80)} is not constant. Write "
                f"{subject.name}({self.now.name} - tau), with a tau of numbers and of parameters "
                "that no event changes."
            )
        if lag.value is not None and lag.value < 0:
            raise ModelError(
                f"{clip(text_of(delay), 80)} lies in the future. A delay is written as in "
                f"{subject.name}({self.now.name} - 1)."
            )
        if subject.op == "definition" and not self.is_complete:
            self.definitions.setdefault(subject.name, subject)
        return subject if lag.value == 0 else self._shifted(subject, self._shared(lag))

    def _shared(self, lag: Expr) -> Expr:
        return self._lags.setdefault(self._signature(lag), lag)

    def _name(self, name: str, lag: Expr) -> str:
        return f"{name}({text_of(difference(self.now, lag))})"

    def _recalled(self, subject: Expr, lag: Expr) -> Expr:
        if (subject, lag) not in self._leaves:
            name = self._name(subject.name, lag)
            if self.is_complete:
                raise ModelError(
                    f"a run keeps only the delayed values that its model has, and {name} is not "
                    f"among them. Add a definition to the model, as in 'earlier = {name}'."
                )
            leaf = self._leaves[subject, lag] = run_leaf("recalled", name, len(self.readings))
            self.readings.append(Reading(leaf, subject, lag))
        return self._leaves[subject, lag]

    def _shifted(self, root: Expr, lag: Expr) -> Expr:
        earlier = difference(self.now, lag)

        def rule(node: Expr) -> Rule[Expr]:
            history = self.histories.get(node.name) if node.op != "held" else None
            if node is START or not (node.uses & TIME or node.has_state or history):
                return node
            if node.op == "time":
                return earlier
            if node.op == "recalled":
                _, subject, own = self.readings[node.index]
                return self._recalled(subject, self._shared(signed_sum([(1, own), (1, lag)])))
            if node.op in ("state", "held"):
                value = self._recalled(node, lag)
            elif node.op == "definition":
                value = yield node.args[0]
            elif not node.args:
                value = node
            else:
                return Expr(node.op, (yield from each(node.args)), node.signs)
            if history:
                self._histories_read.add(node.name.partition("[")[0])
                value = Expr("if", (Expr("<", (earlier, START)), (yield history), value))
            elif value.op == "recalled":
                return value
            return Expr("definition", (value,), name=self._name(node.name, lag))

        return descend(root, rule, self._images.setdefault(lag, {}))
