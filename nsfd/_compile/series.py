"""Many pulses of one form as one series, so that a stop costs the same however they were written.

Pulses are of one form if they differ only in their times and in the numbers of their amounts.
Those numbers become tables over the times.
"""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nsfd._base.instants import distinct_instants
from nsfd._base.values import Array
from nsfd._expressions.expression import Expr, number, rewrite
from nsfd._expressions.tables import Column
from nsfd._structure.events import Pulse

_MOST_SINGLE_PULSES, _LARGEST_FORM = 16, 200


class Gathered(NamedTuple):
    """`position` is that of the first pulse that it stands for, and `number` gives that of each."""

    pulse: Pulse
    position: int
    number: Expr


def _form(amount: Expr) -> tuple[Hashable, list[Expr]]:
    """What is left without the numbers, and those. Names are not opened."""
    form, numbers, stack = list[Hashable](), [], [amount]
    while stack:
        node = stack.pop()
        if node.op == "number" and node not in numbers:
            numbers.append(node)
            form.append(None)
        elif node.op == "number":
            form.append(numbers.index(node))
        elif node.name or not node.args or node.size > _LARGEST_FORM:
            form.append(node)
        else:
            form.append((node.op, node.signs, len(node.args)))
            stack += node.args
    return tuple(form), numbers


def _over(times: Column, values: Array, now: Expr) -> Expr:
    if (values == values[0]).all():
        return number(float(values[0]))
    return Expr("steps", (now, times, Column(values)))


def _series(pulses: Sequence[Pulse], group: dict[int, list[Expr]], now: Expr) -> Iterator[Gathered]:
    positions = np.array([*group])
    times = np.array([pulses[k].time.value for k in group], dtype=float)
    values = np.array([[each.value for each in own] for own in group.values()], dtype=float)
    for rows in distinct_instants(times):
        first, column = int(positions[rows[0]]), Column(times[rows])
        tables = (_over(column, own, now) for own in values[rows].T)
        images = dict(zip(group[first], tables, strict=True))
        flow = pulses[first].flow
        amount = rewrite(flow.amount, images, lambda node: not node.name)
        numbers = _over(column, positions[rows].astype(float), now)
        yield Gathered(Pulse(column, flow._replace(amount=amount)), first, numbers)


def gathered(pulses: Sequence[Pulse], now: Expr) -> list[Gathered]:
    groups: dict[Hashable, dict[int, list[Expr]]] = {}
    for k, (time, flow) in enumerate(pulses if len(pulses) > _MOST_SINGLE_PULSES else ()):
        if time.value is not None:
            form, numbers = _form(flow.amount)
            groups.setdefault((flow.source, flow.target, form), {})[k] = numbers
    large = [group for group in groups.values() if len(group) > _MOST_SINGLE_PULSES]
    taken = {k for group in large for k in group}
    singles = [Gathered(pulse, k, number(k)) for k, pulse in enumerate(pulses) if k not in taken]
    return singles + [series for group in large for series in _series(pulses, group, now)]
