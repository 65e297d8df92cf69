"""A model, a scheme and what to keep of a run, in the terms from which the core writes a
program."""

from collections.abc import Sequence
from typing import NamedTuple

from nsfd._base.native import core
from nsfd._compile.translation import Translator
from nsfd._language.lookup import expression_in
from nsfd._structure.structure import Structure

Tracked = tuple[tuple[int, ...], ...]  # for each accumulator, the positions of its flows
_NO_RATE = _UNTRACKED = -1
# A difference that is negative by less than this share of its terms is rounding.
_CANCELLATION = 1e-12


class Quantity(NamedTuple):
    """`sign` times an expression or a tracked group. `wanted` has a bit for each summary."""

    subject: str | tuple[int, ...]
    sign: int
    wanted: int


class Recipe(NamedTuple):
    """What a time loop's program is built from."""

    scheme: str
    options: tuple[float, ...] = ()
    tracked: Tracked = ()
    quantities: tuple[Quantity, ...] = ()
    is_adaptive: bool = False


def scheme_flows(translate: Translator) -> list[tuple[int, int, int, int]]:
    """The model's flows, then a backward withdrawal for each that may run either way."""
    structure, apply, zero = translate.structure, translate.apply, translate.zero
    flows = [
        (
            flow.source,
            flow.target,
            translate(flow.amount),
            translate.rate(rate) if rate else _NO_RATE,
        )
        for flow, rate in zip(structure.flows, structure.rates, strict=True)
    ]
    for position in structure.two_way:
        source, target, amount, rate = flows[position]
        plus, minus = map(translate, structure.signs.parts(structure.flows[position].amount))
        # A negative `plus` comes from a parameter, and is passed on to be an error.
        wrong = apply("<", plus, zero)
        forward = [
            apply("select", wrong, plus, apply("max", node, zero))
            for node in (amount, max(rate, zero))
        ]
        flows[position] = source, target, forward[0], rate if rate == _NO_RATE else forward[1]
        rounding = apply("mul", translate.graph.constant(-_CANCELLATION), minus)
        backward = apply("select", apply("<", amount, rounding), apply("sub", zero, amount), zero)
        flows.append((target, source, backward, _NO_RATE))
    return flows


def describe_system(
    translate: Translator, scheme: str, options: Sequence[float], tracked: Tracked = ()
) -> tuple[
    core.Graph, list[tuple[int, int, int, int, int]], int, list[int], bool, str, Sequence[float]
]:
    """The arguments from which the core writes a step. A backward part has its own accumulator."""
    structure = translate.structure
    accumulators = {
        position: k
        for k, positions in enumerate(accumulator_groups(structure, tracked))
        for position in positions
    }
    pulses = [
        (*flow[:2], translate(flow.amount), translate(time)) for time, flow in structure.pulses
    ]
    flows = [
        (*flow, accumulators.get(position, _UNTRACKED))
        for position, flow in enumerate(scheme_flows(translate) + pulses)
    ]
    initial = [translate(value) for value in structure.initial]
    return translate.graph, flows, len(pulses), initial, bool(structure.signed), scheme, options


def accumulator_groups(structure: Structure, tracked: Tracked) -> Tracked:
    """The tracked groups, then the backward parts of each group that has any."""
    first = len(structure.flows)
    backward = [
        tuple(first + k for k, position in enumerate(structure.two_way) if position in group)
        for group in tracked
    ]
    return (*tracked, *filter(None, backward))


def backward_accumulators(structure: Structure, tracked: Tracked) -> dict[tuple[int, ...], int]:
    """For each tracked group that has backward parts, their accumulator."""
    groups = [group for group in tracked if not set(group).isdisjoint(structure.two_way)]
    return {group: k for k, group in enumerate(groups, len(tracked))}


def _describe_quantity(
    translate: Translator, tracked: Tracked, quantity: Quantity
) -> tuple[int, int, int, int]:
    subject, sign, wanted = quantity
    if isinstance(subject, str):
        value = translate(expression_in(translate.structure, subject))
        value = value if sign > 0 else translate.apply("sub", translate.zero, value)
        return value, _UNTRACKED, _UNTRACKED, wanted
    backward = backward_accumulators(translate.structure, tracked).get(subject, _UNTRACKED)
    gained, lost = [tracked.index(subject), backward][::sign]
    return translate.zero, gained, lost, wanted


def build_driver(translate: Translator, recipe: Recipe) -> core.Stepper | core.AdaptiveProgram:
    scheme, options, tracked, quantities, is_adaptive = recipe
    system = describe_system(translate, scheme, options, tracked)
    summarised = [_describe_quantity(translate, tracked, quantity) for quantity in quantities]
    return (core.AdaptiveProgram if is_adaptive else core.Stepper)(*system, summarised)
