"""Which compartments are infected, and which flows are new infections."""

import itertools
from collections.abc import Collection, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from nsfd._analysis.common.ode_system import Mask, System
from nsfd._analysis.threshold.by_family import ByFamily
from nsfd._analysis.threshold.hosts import encounters_of, hosts_of
from nsfd._base.errors import ModelError
from nsfd._base.graphs import reachable
from nsfd._expressions.expression import Expr, compartments_in, factors_of, product, total
from nsfd._expressions.terms import Expansion, Signatures, degree_of, vanishing
from nsfd._structure.flows import OUTSIDE, Flow
from nsfd._structure.structure import Structure

_MOST_ONE_BY_ONE = 200  # compartments; past that, the strata of a name are judged together
_DECLARE = "To settle it, add a line such as 'infected: {}'."


class InfectedSet(NamedTuple):
    """`hosts` are those of the flows. `doubt` says why an inferred set may be wrong."""

    indices: tuple[int, ...]
    hosts: tuple[int, ...]
    is_inferred: bool = False
    doubt: str = ""


class Split(NamedTuple):
    """`arrows` name the model's own flows that the new infections come from."""

    new: list[Flow]
    others: list[Flow]
    arrows: tuple[str, ...]


class SourceTerms:
    """Gives the terms of a source, each with whether it is nonlinear in the state.

    X' = m*Z*(1 - X) has become a source m*Z and a sink m*Z*X. So a linear term counts as nonlinear
    if the same compartment drives a sink of its target; or the same ones, for a sum over strata.

    A loss (b - d)*N*I has become a sink b*N*I and a source d*N*I. With `nets_losses`, a term that
    differs from a sink of its line only in its parameters counts as linear.
    """

    def __init__(self, structure: Structure, infected: Collection[int], nets_losses: bool = False):
        self._signature = Signatures() if nets_losses else None
        self._signs, self._infected = structure.signs, set(infected)
        self._expand, self._degree = Expansion(sums=True), partial(degree_of, memo={})
        self._vanishing: dict[int, tuple[set[int], dict[Expr, bool]]] = {}  # by what a term uses
        self._sinks: dict[int, list[Flow]] = {}
        for flow in structure.flows:
            if flow.target == OUTSIDE:
                self._sinks.setdefault(flow.source, []).append(flow)

    def _offsets_a_loss(self, term: Expr, flow: Flow) -> bool:
        if not (signature := self._signature):
            return False

        def in_state(node: Expr) -> object:
            return signature(product(pair for pair in factors_of(node) if pair[1].has_state))

        losses = (sink for sink in self._sinks.get(flow.target, ()) if sink.line == flow.line)
        return any(
            in_state(loss) == in_state(term)
            for sink in losses
            for _, loss in self._expand(sink.amount)
        )

    def _drives(self, term: Expr, sink: Expr) -> bool:
        if term.uses not in self._vanishing:
            self._vanishing[term.uses] = compartments_in([term]) & self._infected, {}
        drivers, memo = self._vanishing[term.uses]
        return vanishing([sink], drivers, memo)[sink] or any(
            self._signs.vanishes(sink, z) for z in drivers
        )

    def __call__(self, flow: Flow) -> list[tuple[bool, Expr]]:
        losses = self._sinks.get(flow.target, ())
        sinks = [
            term
            for loss in losses
            for _, term in self._expand(loss.amount)
            if self._degree(term) > 1
        ]
        pieces = self._expand(flow.amount)
        is_sum = all(sign > 0 for sign, _ in pieces)
        return [
            (
                not self._offsets_a_loss(term, flow)
                if self._degree(term) > 1
                else any(self._drives(term, sink) for sink in sinks),
                term,
            )
            for term in ([term for _, term in pieces] if is_sum else [flow.amount])
        ]


def _split_flow(
    terms_of: SourceTerms, flow: Flow, host: int, infected: Collection[int]
) -> tuple[Flow | None, Flow | None]:
    """The part of a flow that is a new infection, and the rest."""
    if flow.target not in infected or host in infected:
        return None, flow
    if host != OUTSIDE:
        uses_up_a_pathogen = flow.source not in (host, OUTSIDE)
        rest = flow._replace(target=OUTSIDE) if uses_up_a_pathogen else None
        return flow._replace(source=host), rest
    terms = terms_of(flow)
    nonlinear = [term for is_nonlinear, term in terms if is_nonlinear]
    linear = [term for is_nonlinear, term in terms if not is_nonlinear]
    return (
        flow._replace(amount=total(nonlinear)) if nonlinear else None,
        flow._replace(amount=total(linear)) if linear else None,
    )


def split_flows(
    structure: Structure, infected: InfectedSet, chosen: Collection[tuple[int, int]] | None
) -> Split:
    """New infections and other flows. `chosen` overrides the rule with the ends of flows."""
    new, others, arrows = list[Flow](), list[Flow](), dict[str, None]()
    members = set(infected.indices)
    ends = zip(infected.hosts, structure.flows, strict=True)
    has_hosts = any(
        host not in members and host != OUTSIDE and flow.target in members for host, flow in ends
    )
    terms_of = SourceTerms(structure, members, nets_losses=has_hosts)
    for flow, host in zip(structure.flows, infected.hosts, strict=True):
        if chosen is None:
            infection, rest = _split_flow(terms_of, flow, host, members)
        else:
            infection, rest = (flow, None) if flow[:2] in chosen else (None, flow)
        if infection:
            new.append(infection)
            arrows[structure.arrow(flow)] = None
        if rest:
            others.append(rest)
    return Split(new, others, tuple(arrows))


class _Inference:
    """The infected are the compartments that are empty without a seed, and lead to an infection.

    A predator spreads as a disease does. What tells them apart is that an infection moves each
    host that it takes, where a predator turns only a share of its prey into its own kind.
    """

    def __init__(self, system: System, hosts: Sequence[int]):
        self.system, self.given_hosts = system, tuple(hosts)
        if system.structure.strata and system.size > _MOST_ONE_BY_ONE:
            self.system = ByFamily(system)
        leader = self.leader = [*self.system.leaders.tolist(), OUTSIDE]
        self.hosts = [leader[host] for host in hosts]
        self.flows = [
            Flow(leader[source], leader[target], amount, line)
            for source, target, amount, line in system.structure.flows
        ]

    def contagions(self, known_healthy: Collection[int]) -> tuple[list[int], Mask]:
        """The flows that cannot start without a seed, and the compartments filled without one."""
        system, flows, hosts = self.system, self.flows, self.hosts
        runs = system.running(np.ones(system.size, dtype=bool))
        filled_by = cache(lambda host: system.closure(system.mask([host])))
        seeded = [
            k
            for k, rate in enumerate(system.structure.rates)
            if rate
            and rate.has_state
            and runs[k]
            and flows[k].target != OUTSIDE
            and not filled_by(hosts[k])[flows[k].target]
        ]
        susceptible = {hosts[k] for k in seeded} - {flows[k].target for k in seeded}
        susceptible -= self._shed(susceptible, seeded) | self._infectors(susceptible, seeded)
        healthy = system.closure(system.mask(susceptible.union(known_healthy)))
        has_transfers, terms_of = bool(seeded), SourceTerms(system.structure, range(system.size))
        running_with = cache(lambda index: system.running(system.mask([index])))
        for k, flow in enumerate(system.structure.flows):
            if flow.source == OUTSIDE and not healthy[flow.target] and runs[k]:
                # Where transfers infect, a source that feeds on its own target is growth.
                grows = has_transfers and running_with(flows[k].target)[k]
                terms = () if grows else terms_of(flow)
                if any(is_nonlinear for is_nonlinear, _ in terms):
                    seeded.append(k)
        return [k for k in seeded if not healthy[flows[k].target]], healthy

    def _infectors(self, hosts: set[int], seeded: Sequence[int]) -> set[int]:
        """Those that start another's infection, as the first strain does under superinfection."""
        system, found = self.system, set[int]()
        for host in {self.hosts[k] for k in seeded} if len(hosts) > 1 else ():
            own = [k for k in seeded if self.hosts[k] == host]
            pairs = np.array([system.mask([host, other]) for other in (host, *hosts)])
            running = system.running(pairs)[:, own]
            found.update(itertools.compress(hosts, (running[1:] & ~running[0]).any(axis=1)))
        return found if found != hosts else set()

    def _shed(self, hosts: set[int], seeded: Sequence[int]) -> set[int]:
        """Those that come only from infection, such as a virus on which antibodies feed."""
        system = self.system
        running = system.running(system.closure(system.mask(hosts), closed=seeded))
        renewed = system.targets[running | (system.sources != OUTSIDE)]
        return hosts.intersection(system.targets.tolist()).difference(renewed.tolist())

    def strains(self, contagions: Sequence[int], healthy: Mask) -> tuple[list[set[int]], set[int]]:
        """The cycles of infection, each of which can spread alone; and all that leads to them."""
        system = self.system
        candidates = np.unique(system.leaders[~healthy]).tolist()
        forward: dict[int, set[int]] = {}
        backward: dict[int, set[int]] = {}
        infects: list[tuple[int, int]] = []
        for index in candidates:
            running = system.running(healthy | system.mask([index]))
            forward[index] = set(system.targets[running].tolist()).intersection(candidates)
            for target in forward[index]:
                backward.setdefault(target, set()).add(index)
            infects += [(index, self.flows[k].target) for k in contagions if running[k]]
        strains: list[set[int]] = []
        for target in sorted({target for _, target in infects}):
            if not any(target in strain for strain in strains):
                strains.append(reachable([target], forward) & reachable([target], backward))
        strains = [strain for strain in strains if any({*pair} <= strain for pair in infects)]
        return strains, reachable(set[int]().union(*strains), backward)

    def _breeds(self, index: int) -> bool:
        running = self.system.running(self.system.mask([index]))
        return not self.system.closure(self.system.mask([]))[index] and any(
            running[k] and flow[:2] == (OUTSIDE, index) for k, flow in enumerate(self.flows)
        )

    def prey_of(self, strain: set[int], contagions: Sequence[int]) -> set[int]:
        sinks, prey = encounters_of(self.system).sinks, set[int]()
        for k in contagions:
            if self.flows[k].target in strain:
                taken = sinks.get(k, set()) if self.hosts[k] == OUTSIDE else {self.hosts[k]}
                prey.update(self.leader[index] for index in taken)
        return prey - strain

    def is_predator(self, strain: set[int], contagions: Sequence[int], healthy: Mask) -> bool:
        """It converts only a share of all that it takes; or it takes the sick as well as the
        healthy of a species that breeds, and gives none back."""
        own = {k for k in contagions if self.flows[k].target in strain}
        if own <= encounters_of(self.system).wasteful:
            return True
        return all(self.marks_of_a_predator(strain, contagions, healthy))

    def marks_of_a_predator(
        self, strain: set[int], contagions: Sequence[int], healthy: Mask
    ) -> tuple[bool, bool]:
        """Whether it takes the sick, and whether it takes from a species that breeds. Neither
        counts if it gives some back, as a disease does by recovery."""
        if any(a in strain and b not in strain for a, b in self.system.transfers):
            return False, False
        prey = self.prey_of(strain, contagions)
        return (
            any(not healthy[index] for index in prey),
            any(healthy[index] and self._breeds(index) for index in prey),
        )

    def result(self) -> InfectedSet:
        contagions, healthy = self.contagions(())
        strains, infected = self.strains(contagions, healthy)
        suspects = [strain for strain in strains if self.is_predator(strain, contagions, healthy)]
        if suspects == strains:  # then one that feeds on another is the likelier
            hunters = [each for each in strains if self.prey_of(each, contagions) & infected]
            suspects = hunters or suspects
        predators, doubt = set[int]().union(*suspects), ""
        has_rival = predators and any(self.flows[k].target not in predators for k in contagions)
        if has_rival and (rest := self.strains(*self.contagions(predators))[1]):
            doubt = (
                f"Left out, as more like a predator than a disease: {self._listed(predators)}. "
                f"{_DECLARE.format(self._listed(rest))} If it is another strain, write "
                f"'infected: {self._listed(infected | rest)}'."
            )
            infected = rest
        elif len(strains) > 1:
            marked = [s for s in strains if any(self.marks_of_a_predator(s, contagions, healthy))]
            if possible := predators.union(*marked):
                doubt = (
                    f"One of {self._listed(possible)} may be a predator, and not a disease. "
                    f"{_DECLARE.format(self._listed(infected))} Leave any predator out of it."
                )
        if doubt:
            names = self._listed(infected)
            doubt = f"the infected compartments are in doubt, and were taken to be {names}. {doubt}"
        return InfectedSet(self._members(infected), self.given_hosts, True, doubt)

    def _members(self, indices: Collection[int]) -> tuple[int, ...]:
        return tuple(np.flatnonzero(self.system.mask(indices)).tolist())

    def _listed(self, indices: Collection[int]) -> str:
        return self.system.listed(self._members(indices))


def generic_parameters(system: System) -> list[float]:
    """A route that is closed at these values may be open at others. Here they are all open."""
    return [0.97 * value or 0.013 for value in system.parameters]


def generic_system(system: System) -> System:
    generic = System(system.model, time=system.time, is_sparse=True)
    generic.parameters = generic_parameters(system)
    return generic


def infected_set(system: System) -> InfectedSet:
    """The declared infected compartments, or else the inferred ones, of which there may be none."""
    model, generic = system.model, generic_system(system)
    hosts = hosts_of(generic)
    if model.infected or system.structure.signed:
        indices = tuple(system.structure.symbols[name].index for name in model.infected)
        return InfectedSet(indices, hosts)
    inferred = _Inference(generic, hosts).result()
    return inferred if inferred.indices else _Inference(system, hosts).result()


def find_infected(system: System) -> tuple[int, ...]:
    return infected_set(system).indices


def require_infected(system: System) -> InfectedSet:
    infected = infected_set(system)
    if not infected.indices:
        raise ModelError(
            "cannot tell which compartments are infected: no flow needs an infected one to "
            "start, or infection is imported, so that there is no disease-free state. "
            f"{_DECLARE.format('E, I')}"
        )
    return infected
