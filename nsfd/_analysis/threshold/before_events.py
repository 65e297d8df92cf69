"""The ordinary model that has the same R0 as one with triggers, held parameters or stays."""

from numbers import Real

from nsfd._base.calendar import as_days
from nsfd._base.errors import ModelError
from nsfd._compile.bound import BoundModel
from nsfd._compile.programs import Programs
from nsfd._expressions.expression import ONE, PAST, ZERO, Expr, nodes_in, product, rewrite, times
from nsfd._expressions.hybrid import difference
from nsfd._structure.delays import Delays
from nsfd._structure.events import Pulse
from nsfd._structure.stays import Stay
from nsfd._structure.structure import Structure


def _equivalent_rate(stay: Stay) -> Expr:
    """With it, the mean time in the compartment and the chance of each way out are the stay's."""
    without_decay = product([(-1, stay.duration)])
    if stay.decay.value == 0:
        return without_decay
    growth = difference(Expr("exp", (times(stay.decay, stay.duration),)), ONE)
    with_decay = product([(1, stay.decay), (-1, growth)])
    return Expr("if", (Expr("==", (stay.decay, ZERO)), without_decay, with_decay))


def _ordinary(structure: Structure) -> Structure:
    hybrid = structure.hybrid
    leaves = nodes_in([*structure.symbols.values()])
    images = {node: hybrid.held[node.index] for node in leaves if node.op == "held"}
    flows = [flow._replace(amount=rewrite(flow.amount, images)) for flow in structure.flows]
    rates = [rate and rewrite(rate, images) for rate in structure.rates]
    for stay in hybrid.stays:
        flow = flows[stay.flow]
        rates[stay.flow] = rate = _equivalent_rate(stay)
        source = structure.symbols[structure.compartments[flow.source]]
        flows[stay.flow] = flow._replace(amount=times(rate, source))
    has_delays = any(flow.amount.uses & PAST for flow in flows)
    delays = hybrid.delays if has_delays else Delays(hybrid.delays.now)
    return structure._replace(
        symbols={name: rewrite(node, images) for name, node in structure.symbols.items()},
        flows=tuple(flows),
        rates=tuple(rates),
        pulses=tuple(
            Pulse(time, flow._replace(amount=rewrite(flow.amount, images)))
            for time, flow in structure.pulses
            if time.op != "when"
        ),
        hybrid=hybrid._replace(held=(), changes=(), triggers=(), delays=delays, stays=()),
    )


def before_events(model: BoundModel, t: float | None = None) -> BoundModel:
    """Delays in the rates stay, to be refused."""
    if model.structure.hybrid.is_empty:
        return model
    if isinstance(time := as_days(t, model.structure.calendar, "t", ModelError), Real):
        model.structure.hybrid.require_unchanged_by(float(time))
    programs = model.programs.cached("before events", lambda: Programs(_ordinary(model.structure)))
    return model.with_programs(programs)
