"""Whom a nonlinear flow takes from, whatever the order in which the equations were written.

In T' = -k*T*V, V' = -k*T*V, I' = k*T*V, the transfer into I may have been matched with either
loss. It is the cell T that is infected, and not the virus.
"""

from collections import defaultdict
from functools import partial

from nsfd._analysis.common.ode_system import System
from nsfd._expressions.expression import Expr, factors_of, product, times
from nsfd._expressions.terms import Expansion, Signature, Signatures, degree_of
from nsfd._structure.flows import OUTSIDE, Flow
from nsfd._structure.structure import Structure


class Encounters:
    """The flows that the same meeting of compartments drives, by the position of a nonlinear flow.

    Attributes:
        sinks: the compartments that lose to the outside at such a meeting.
        donors: for a source, the compartment whose transfer has the very same amount.
        wasteful: the flows that gain only a share of what the meeting takes.
    """

    def __init__(self, structure: Structure):
        self.sinks: dict[int, set[int]] = {}
        self.donors: dict[int, int] = {}
        self.wasteful: set[int] = set()
        degree = partial(degree_of, memo={})
        flows = {k: flow for k, flow in enumerate(structure.flows) if degree(flow.amount) > 1}
        if all(OUTSIDE not in flow[:2] for flow in flows.values()):
            return
        signature, expand = Signatures(), Expansion(sums=True, definitions=True)
        terms = {
            position: [term for _, term in expand(flow.amount) if degree(term) > 1]
            for position, flow in flows.items()
        }
        losers: dict[int, set[int]] = defaultdict(set)  # by the factors in the state
        losses: set[tuple[int, int]] = set()  # with the parameters too
        transfers: dict[Signature, int] = {}
        for position, flow in flows.items():
            if flow.target == OUTSIDE:
                for term in _apart_from_crowding(structure, flow, terms[position], signature):
                    losers[signature(term).state_key].add(flow.source)
                    losses.add((flow.source, signature(term).key))
            elif flow.source != OUTSIDE:
                transfers[signature(flow.amount)] = flow.source
        for position, (source, target, amount, _) in flows.items():
            if target == OUTSIDE:
                continue
            own = [signature(term) for term in terms[position]]
            self.sinks[position] = {c for term in own for c in losers[term.state_key]} - {target}
            if source == OUTSIDE and transfers.get(signature(amount), target) != target:
                self.donors[position] = transfers[signature(amount)]
            elif (source == OUTSIDE and self.sinks[position]) or any(
                (source, term.key) in losses for term in own
            ):
                self.wasteful.add(position)


def _apart_from_crowding(
    structure: Structure, sink: Flow, terms: list[Expr], signature: Signatures
) -> list[Expr]:
    """In the loss r*S*(S + I)/K the term with S*I is no meeting: it has the factor of S*S."""
    own = structure.symbols[structure.compartments[sink.source]]
    square = signature(times(own, own)).state_key

    def factor(term: Expr) -> Signature:
        return signature(product(pair for pair in factors_of(term) if not pair[1].has_state))

    crowding = {factor(term) for term in terms if signature(term).state_key == square}
    return [term for term in terms if factor(term) not in crowding]


def encounters_of(system: System) -> Encounters:
    return system.programs.cached("encounters", lambda: Encounters(system.structure))


def _likeness_to_a_host(system: System, index: int, infected: int) -> tuple[bool, bool, bool]:
    """A host is recruited whatever the infection does, where a pathogen is shed by the infected."""
    recruited = system.closure(system.mask([]))[index]
    produced = system.closure(system.mask([infected]))[index]
    shed = any(
        flow[:2] == (OUTSIDE, index) and flow.amount.has_state for flow in system.structure.flows
    )
    return bool(recruited), not produced, not shed


def hosts_of(system: System) -> tuple[int, ...]:
    """For each flow its source, or the compartment that has the better claim to be that."""
    flows, encounters = system.structure.flows, encounters_of(system)
    hosts = [encounters.donors.get(position, flow.source) for position, flow in enumerate(flows)]
    for position, losers in encounters.sinks.items():
        source, target, amount, _ = flows[position]
        rivals = [
            c for c in sorted(losers - {source}) if system.structure.signs.vanishes(amount, c)
        ]
        if source != OUTSIDE and rivals:
            ranks = {c: _likeness_to_a_host(system, c, target) for c in (source, *rivals)}
            hosts[position] = max(ranks, key=ranks.__getitem__)
    return tuple(hosts)
