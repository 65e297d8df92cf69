"""A model, a scheme and what to keep of a run, in the terms from which the core writes a
program."""

from typing import Any, NamedTuple

from nsfd._base.native import core
from nsfd._compile.layouts import NO_RATE, UNTRACKED, Summary, summary_mask
from nsfd._compile.traits import NO_OPTIONS, Options
from nsfd._compile.translation import Translator
from nsfd._language.lookup import expression_in
from nsfd._structure.structure import Structure

Tracked = tuple[tuple[int, ...], ...]  # for each accumulator, the positions of its flows
# A difference that is negative by less than this share of its terms is rounding.
_CANCELLATION = 1e-12


class Quantity(NamedTuple):
    """`sign` times an expression or a tracked group."""

    subject: str | tuple[int, ...]
    sign: int
    wanted: frozenset[Summary]


class Recipe(NamedTuple):
    """What a time loop's program is built from."""

    scheme: str
    options: Options = NO_OPTIONS
    tracked: Tracked = ()
    quantities: tuple[Quantity, ...] = ()
    is_adaptive: bool = False


def _describe_transfers(translate: Translator) -> list[tuple[int, int, int, int]]:
    """The source, target, amount and per-capita rate of each; a pulse has its time for the last.

    A flow that may run either way keeps its positive part, and the rest is a backward withdrawal.
    """
    structure, apply, zero = translate.structure, translate.apply, translate.zero
    pulses = [
        (flow.source, flow.target, translate(flow.amount), translate(time))
        for time, flow in structure.pulses
    ]
    flows = [
        (
            flow.source,
            flow.target,
            translate(flow.amount),
            translate.rate(rate) if rate else NO_RATE,
        )
        for flow, rate in zip(structure.flows, structure.rates, strict=True)
    ]
    withdrawals = {}
    for position in structure.two_way:
        source, target, amount, rate = flows[position]
        plus, minus = map(translate, structure.signs.parts(structure.flows[position].amount))
        # A negative `plus` comes from a parameter, and is passed on to be an error.
        wrong = apply("<", plus, zero)
        forward = [
            apply("select", wrong, plus, apply("max", node, zero))
            for node in (amount, max(rate, zero))
        ]
        flows[position] = source, target, forward[0], rate if rate == NO_RATE else forward[1]
        rounding = apply("mul", translate.graph.constant(-_CANCELLATION), minus)
        backward = apply("select", apply("<", amount, rounding), apply("sub", zero, amount), zero)
        withdrawals[position] = target, source, backward, NO_RATE
    described = {
        "forward": dict(enumerate(flows)),
        "backward": withdrawals,
        "pulse": dict(enumerate(pulses)),
    }
    return [described[part][position] for part, position, _ in structure.transfers()]


def describe_system(
    translate: Translator, scheme: str, options: Options, tracked: Tracked = ()
) -> tuple[
    core.Graph, list[tuple[int, int, int, int, int]], int, list[int], bool, str, dict[str, Any]
]:
    """The arguments from which the core writes a step. A backward part has its own accumulator."""
    structure = translate.structure
    accumulators = {
        position: k
        for k, positions in enumerate(accumulator_groups(structure, tracked))
        for position in positions
    }
    flows = [
        (*flow, accumulators.get(position, UNTRACKED))
        for position, flow in enumerate(_describe_transfers(translate))
    ]
    initial = [translate(value) for value in structure.initial]
    return (
        translate.graph,
        flows,
        len(structure.pulses),
        initial,
        bool(structure.signed),
        scheme,
        options._asdict(),
    )


def accumulator_groups(structure: Structure, tracked: Tracked) -> Tracked:
    """The tracked groups, then the backward parts of each group that has any."""
    place_of_backward = {
        transfer.position: place
        for place, transfer in enumerate(structure.transfers())
        if transfer.part == "backward"
    }
    backward = [
        tuple(place_of_backward[k] for k in group if k in place_of_backward) for group in tracked
    ]
    return (*tracked, *filter(None, backward))


def backward_accumulators(structure: Structure, tracked: Tracked) -> dict[tuple[int, ...], int]:
    """For each tracked group that has backward parts, their accumulator."""
    groups = [group for group in tracked if not set(group).isdisjoint(structure.two_way)]
    return {group: k for k, group in enumerate(groups, len(tracked))}


def _describe_quantity(
    translate: Translator, tracked: Tracked, quantity: Quantity
) -> tuple[int, int, int, int]:
    subject, sign, wanted = quantity.subject, quantity.sign, summary_mask(quantity.wanted)
    if isinstance(subject, str):
        value = translate(expression_in(translate.structure, subject))
        value = value if sign > 0 else translate.apply("sub", translate.zero, value)
        return value, UNTRACKED, UNTRACKED, wanted
    backward = backward_accumulators(translate.structure, tracked).get(subject, UNTRACKED)
    gained, lost = [tracked.index(subject), backward][::sign]
    return translate.zero, gained, lost, wanted


def build_driver(translate: Translator, recipe: Recipe) -> core.Stepper | core.AdaptiveProgram:
    scheme, options, tracked, quantities, is_adaptive = recipe
    system = describe_system(translate, scheme, options, tracked)
    summarised = [_describe_quantity(translate, tracked, quantity) for quantity in quantities]
    return (core.AdaptiveProgram if is_adaptive else core.Stepper)(*system, summarised)
