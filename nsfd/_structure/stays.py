"""Flows that take their source's occupants a fixed time after they entered."""

from collections.abc import Sequence
from typing import NamedTuple

from nsfd._base.errors import ModelError
from nsfd._expressions.expression import PARAMETERS, Expr, total
from nsfd._structure.flows import OUTSIDE, Flow


class Stay(NamedTuple):
    """`decay` is the per-capita rate of all the other flows out of its source."""

    flow: int
    duration: Expr
    decay: Expr
    line: int


def checked_stay(flow: Flow, is_signed: bool) -> Flow:
    """With a node of its own, since strata may share one."""
    (duration,) = flow.amount.args
    if is_signed or flow.source == OUTSIDE:
        raise ModelError(
            f"line {flow.line}: a stay needs a source, as in 'I -> R : stay(4)', and a model with "
            "no signed variables."
        )
    if duration.uses > PARAMETERS or (duration.value is not None and duration.value <= 0):
        raise ModelError(
            f"line {flow.line}: the length of a stay must be positive and constant. Write it with "
            "numbers, and with parameters that no event changes."
        )
    amount = Expr("stay", (duration,))
    amount.index = flow.source
    return flow._replace(amount=amount)


def find_stays(
    flows: Sequence[Flow],
    rates: Sequence[Expr | None],
    two_way: Sequence[int],
    compartments: Sequence[str],
) -> tuple[Stay, ...]:
    """Who leaves by another flow must be known from the time of entry alone."""
    positions = {flow.source: k for k, flow in enumerate(flows) if flow.amount.op == "stay"}
    if not positions:
        return ()
    others: dict[int, list[Expr]] = {source: [] for source in positions}

    def refusal(flow: Flow, source: int, cause: str) -> ModelError:
        return ModelError(
            f"line {flow.line}: '{compartments[source]}' has a fixed stay (line "
            f"{flows[positions[source]].line}), so {cause}"
        )

    for k in two_way:
        for end in positions.keys() & flows[k][:2]:
            raise refusal(
                flows[k], end, "no flow of it may run either way. Write each direction as a flow."
            )
    for k, (flow, rate) in enumerate(zip(flows, rates, strict=True)):
        if positions.get(flow.source, k) == k:
            continue
        if flow.amount.op == "stay":
            raise refusal(
                flow,
                flow.source,
                "it cannot have another. Split its inflow between two compartments, each with its "
                "own stay.",
            )
        if rate is None or rate.uses > PARAMETERS:
            raise refusal(
                flow,
                flow.source,
                "its other flows must have a constant rate per head, as in "
                f"mu*{compartments[flow.source]}. Or use a chain of stages in place of the stay.",
            )
        others[flow.source].append(rate)
    return tuple(
        Stay(k, flows[k].amount.args[0], total(others[source]), flows[k].line)
        for source, k in positions.items()
    )
