"""Which compartments are infected, and which flows are new infections."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from .._algebra.expression import Expr, total
from .._algebra.flows import OUTSIDE, Flow
from .._algebra.terms import Expansion, degree_of
from .._errors import ModelError
from .._language.structure import Structure
from .system import System


def infecting_terms(
    structure: Structure, flow: Flow, infected: Collection[int]
) -> list[tuple[bool, Expr]]:
    """The terms of a source, each with whether it is nonlinear in the state.

    X' = m*Z*(1 - X) has become a source m*Z and a sink m*Z*X. So a linear term counts as nonlinear
    if the same compartment drives a sink of its target.
    """
    signs, degrees = structure.signs, dict[Expr, int]()
    expand = Expansion(sums=True)
    sinks = [
        term
        for other in structure.flows
        if other[:2] == (flow.target, OUTSIDE)
        for _, term in expand(other.amount)
    ]
    sinks = [term for term in sinks if degree_of(term, degrees) > 1]
    pieces = expand(flow.amount)
    terms = [term for _, term in pieces] if all(sign > 0 for sign, _ in pieces) else [flow.amount]
    return [
        (
            degree_of(term, degrees) > 1
            or any(term.has(z) and signs.vanishes(sink, z) for sink in sinks for z in infected),
            term,
        )
        for term in terms
    ]


def split_flows(
    structure: Structure, infected: Collection[int], chosen: Collection[int] | None
) -> tuple[list[Flow], list[Flow]]:
    """New infections and other flows. `chosen` overrides the rule with positions of flows."""
    new: list[Flow] = []
    others: list[Flow] = []
    for position, flow in enumerate(structure.flows):
        if chosen is not None:
            (new if position in chosen else others).append(flow)
        elif flow.target not in infected or flow.source in infected:
            others.append(flow)
        elif flow.source != OUTSIDE:
            new.append(flow)
        else:
            terms = infecting_terms(structure, flow, infected)
            for wanted, flows in ((True, new), (False, others)):
                if part := [term for nonlinear, term in terms if nonlinear == wanted]:
                    flows.append(flow._replace(amount=total(part)))
    return new, others


def reachable(start: Iterable[int], links: Mapping[int, Iterable[int]]) -> set[int]:
    found = set(start)
    queue = list(found)
    for index in queue:
        queue += [other for other in links.get(index, ()) if other not in found]
        found.update(links.get(index, ()))
    return found


def _contagions(system: System) -> tuple[list[int], np.ndarray]:
    """The flows that cannot start without a seed, and the compartments filled without one."""
    flows = system.structure.flows
    runs = system.running(np.ones(system.size, dtype=bool))
    nonlinear = [
        k
        for k, rate in enumerate(system.structure.rates)
        if rate and rate.has_state and runs[k] and flows[k].target != OUTSIDE
    ]
    seeded = [
        k for k in nonlinear if not system.closure(system.mask([flows[k].source]))[flows[k].target]
    ]
    susceptible = {flows[k].source for k in seeded} - {flows[k].target for k in seeded}
    healthy = system.closure(system.mask(susceptible))
    everyone = range(system.size)
    for k, flow in enumerate(flows):
        if flow.source == OUTSIDE and not healthy[flow.target] and runs[k]:
            # Where transfers infect, a source that feeds on its own target is growth.
            grows = seeded and system.running(system.mask([flow.target]))[k]
            if not grows and any(
                nonlinear for nonlinear, _ in infecting_terms(system.structure, flow, everyone)
            ):
                seeded.append(k)
    return [k for k in seeded if not healthy[flows[k].target]], healthy


def _infer(system: System) -> tuple[int, ...]:
    """The compartments that an infection reaches, and that lead on to another infection."""
    contagions, healthy = _contagions(system)
    candidates = np.flatnonzero(~healthy).tolist()
    forward: dict[int, set[int]] = {}
    backward: dict[int, set[int]] = {}
    infects: list[tuple[int, int]] = []
    for index in candidates:
        running = system.running(healthy | system.mask([index]))
        forward[index] = set(system.targets[running].tolist()).intersection(candidates)
        for target in forward[index]:
            backward.setdefault(target, set()).add(index)
        infects += [(index, system.structure.flows[k].target) for k in contagions if running[k]]
    downstream = {
        target: reachable([target], forward) for target in {target for _, target in infects}
    }
    spreading = [(index, target) for index, target in infects if index in downstream[target]]
    after = reachable((target for _, target in spreading), forward)
    return tuple(sorted(after & reachable((index for index, _ in spreading), backward)))


def find_infected(system: System) -> tuple[int, ...]:
    """The declared infected compartments, or else the inferred ones; () if there are none."""
    model = system.model
    if model.infected or system.structure.signed:
        return tuple(system.structure.symbols[name].index for name in model.infected)
    # A route that is closed at these values may be open at others, so open them all first.
    generic = System(model, time=system.time)
    generic.parameters = [0.97 * value or 0.013 for value in system.parameters]
    return _infer(generic) or _infer(system)


def require_infected(system: System) -> tuple[int, ...]:
    infected = find_infected(system)
    if not infected:
        raise ModelError(
            "cannot tell which compartments are infected: no flow needs an infected one to "
            "start, or infection is imported, so that there is no disease-free state. Add a line "
            "such as 'infected: E, I'."
        )
    return infected
