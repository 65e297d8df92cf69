"""Flows, and how one that is written as a difference becomes two."""

from collections.abc import Sequence
from typing import NamedTuple

from nsfd._expressions.expression import ZERO, Expr, factors_of, total
from nsfd._expressions.signs import Signs

OUTSIDE = -1


class Flow(NamedTuple):
    source: int
    target: int
    amount: Expr
    line: int


def vanishes_with_source(flow: Flow, signs: Signs) -> bool:
    """Whether the flow cannot by itself make its source negative."""
    return flow.source == OUTSIDE or signs.vanishes(flow.amount, flow.source)


def split_difference(flow: Flow, signs: Signs) -> list[Flow]:
    """A forward and a backward flow, unless only the whole vanishes with its source."""
    plus, minus = signs.parts(flow.amount)
    if plus is ZERO or minus is ZERO:
        return [flow]
    forward = flow._replace(amount=plus)
    backward = Flow(flow.target, flow.source, minus, flow.line)
    if vanishes_with_source(forward, signs) and (
        vanishes_with_source(backward, signs) or not vanishes_with_source(flow, signs)
    ):
        return [forward, backward]
    return [flow]


def is_two_way(flow: Flow, signs: Signs) -> bool:
    """Whether the flow is a difference in the state that stayed whole, and may change its sign."""
    if _is_plain(flow):
        return False
    return ZERO not in signs.parts(flow.amount) and any(
        factor.has_state and signs.range_of(factor)[0] < 0 for _, factor in factors_of(flow.amount)
    )


def split_withdrawal(flow: Flow, signs: Signs) -> list[Flow]:
    """Set the terms that do not vanish with the source apart from those that do."""
    if vanishes_with_source(flow, signs):
        return [flow]
    pieces = signs.terms(flow.amount)
    if any(sign < 0 for sign, _ in pieces):
        return [flow]
    groups: dict[bool, list[Expr]] = {}
    for _, term in pieces:
        groups.setdefault(signs.vanishes(term, flow.source), []).append(term)
    return [flow._replace(amount=total(terms)) for terms in groups.values()]


def _is_plain(flow: Flow) -> bool:
    """Whether it is its source times parameters and compartments, as most flows are."""
    factors = factors_of(flow.amount)
    return all(factor.op in ("parameter", "state") for _, factor in factors) and any(
        sign > 0 and factor.op == "state" and factor.index == flow.source
        for sign, factor in factors
    )


def per_capita_rate(flow: Flow, states: Sequence[Expr], signs: Signs) -> Expr | None:
    """None for a source, and for a withdrawal."""
    if flow.source == OUTSIDE:
        return None
    if flow.amount.op == "stay":
        return Expr("per", (flow.amount, states[flow.source]))
    return signs.per_capita(flow.amount, states[flow.source])


def normalise(flow: Flow, signs: Signs) -> list[Flow]:
    if _is_plain(flow) or flow.amount.op == "stay":
        return [flow]
    return [
        part for half in split_difference(flow, signs) for part in split_withdrawal(half, signs)
    ]
