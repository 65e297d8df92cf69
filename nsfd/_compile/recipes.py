"""A model, a scheme and what to keep of a run, in the terms from which the core writes a
program."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from nsfd._base.native import core
from nsfd._compile.hybrid import DriverTranslator
from nsfd._compile.layouts import NO_RATE, NO_TRIGGER, UNTRACKED, Summary, summary_mask
from nsfd._compile.series import gathered
from nsfd._compile.tracking import Group, Tracked, accumulator_groups, accumulator_pairs
from nsfd._compile.traits import NO_OPTIONS, Options
from nsfd._compile.translation import Translator
from nsfd._language.lookup import values_in
from nsfd._structure.flows import Flow
from nsfd._structure.structure import Structure

# A difference that is negative by less than this share of its terms is rounding.
_CANCELLATION = 1e-12


class Quantity(NamedTuple):
    """`sign` times an expression or a tracked group. `stratum` is one of an expression's values."""

    subject: str | Group
    sign: int
    wanted: frozenset[Summary]
    stratum: int = 0


class Recipe(NamedTuple):
    """What a time loop's program is built from. The `directions` of its gradient are positions
    among the parameters and then the compartments."""

    scheme: str
    options: Options = NO_OPTIONS
    tracked: Tracked = ()
    quantities: tuple[Quantity, ...] = ()
    is_adaptive: bool = False
    directions: tuple[int, ...] = ()


class _Transfer(NamedTuple):
    """A flow or a pulse as the core takes it: see nsfd_flow. A pulse has its time for a rate."""

    source: int
    target: int
    amount: int
    rate: int
    accumulator: int
    net_amount: int
    forward_part: int
    trigger: int = NO_TRIGGER
    number: int = NO_RATE

    @classmethod
    def of(cls, flow: Flow, amount: int, rate: int) -> "_Transfer":
        return cls(flow.source, flow.target, amount, rate, UNTRACKED, amount, amount)


def _describe_flows(translate: Translator) -> list[_Transfer]:
    """A flow that may run either way keeps its positive part, and the rest is a backward
    withdrawal."""
    structure, apply, zero = translate.structure, translate.apply, translate.zero
    flows = [
        _Transfer.of(flow, translate(flow.amount), translate.rate(rate) if rate else NO_RATE)
        for flow, rate in zip(structure.flows, structure.rates, strict=True)
    ]
    withdrawals = {}
    for position in structure.two_way:
        source, target, amount, rate, *_ = flows[position]
        plus, minus = map(translate, structure.signs.parts(structure.flows[position].amount))
        # A negative `plus` comes from a parameter, and is passed on to be an error.
        wrong = apply("<", plus, zero)
        forward = [
            apply("select", wrong, plus, apply("max", node, zero))
            for node in (amount, max(rate, zero))
        ]
        flows[position] = flows[position]._replace(
            amount=forward[0], rate=rate if rate == NO_RATE else forward[1], forward_part=plus
        )
        rounding = apply("mul", translate.graph.constant(-_CANCELLATION), minus)
        backward = apply("select", apply("<", amount, rounding), apply("sub", zero, amount), zero)
        withdrawals[position] = _Transfer(target, source, backward, NO_RATE, UNTRACKED, zero, zero)
    return [*flows, *withdrawals.values()]


def _describe_pulses(translate: DriverTranslator) -> Iterator[tuple[int, _Transfer]]:
    """With the position of each among the model's pulses."""
    structure = translate.structure
    for (time, flow), position, number in gathered(structure.pulses, structure.hybrid.delays.now):
        due, trigger = translate.occasion(time)
        pulse = _Transfer.of(flow, translate.amount(flow.amount, time), due)
        yield position, pulse._replace(trigger=trigger, number=translate(number))


def describe_system(
    translate: Translator, scheme: str, options: Options, tracked: Tracked = ()
) -> tuple[core.Graph, list[_Transfer], int, list[int], bool, str, dict[str, Any]]:
    """The arguments from which the core writes a step. A backward part has its own accumulator.
    Only a time loop has the pulses."""
    structure = translate.structure
    flows = dict(enumerate(_describe_flows(translate)))
    pulses = _describe_pulses(translate) if isinstance(translate, DriverTranslator) else ()
    transfers = flows | {len(flows) + position: pulse for position, pulse in pulses}
    accumulators = {
        position: k
        for k, positions in enumerate(accumulator_groups(structure, tracked))
        for position in positions
    }
    described = [
        transfer._replace(accumulator=accumulators.get(position, UNTRACKED))
        for position, transfer in transfers.items()
    ]
    initial = [translate(value) for value in structure.initial]
    return (
        translate.graph,
        described,
        len(transfers) - len(flows),
        initial,
        bool(structure.signed),
        scheme,
        options._asdict(),
    )


def _describe_quantities(
    translate: Translator, recipe: Recipe
) -> Iterator[tuple[int, int, int, int]]:
    structure = translate.structure
    texts = {each.subject for each in recipe.quantities if isinstance(each.subject, str)}
    values = {text: values_in(structure, text)[1] for text in texts}
    accumulators = accumulator_pairs(structure, recipe.tracked)
    for subject, sign, wanted, stratum in recipe.quantities:
        if isinstance(subject, str):
            value = translate(values[subject][stratum])
            value = value if sign > 0 else translate.apply("sub", translate.zero, value)
            yield value, UNTRACKED, UNTRACKED, summary_mask(wanted)
        else:
            pair = accumulators[subject] if subject else (None, None)
            gained, lost = (UNTRACKED if k is None else k for k in pair[::sign])
            yield translate.zero, gained, lost, summary_mask(wanted)


def build_driver(structure: Structure, recipe: Recipe) -> core.Stepper | core.AdaptiveProgram:
    scheme, options, tracked, _, is_adaptive, directions = recipe
    translate = DriverTranslator(structure, is_adaptive)
    system = describe_system(translate, scheme, options, tracked)
    summarised = [*_describe_quantities(translate, recipe)]
    hybrid = translate.describe(has_outputs=not summarised)
    program = core.AdaptiveProgram if is_adaptive else core.Stepper
    return program(*system, summarised, hybrid, [*map(translate.graph.input, directions)])
