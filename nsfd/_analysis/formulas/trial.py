"""Numbers that stand in for the values that a model lacks.

Formulas are exact, but numbers decide among them: which compartments are infected, which solution
is the disease-free state, and which way round a difference is positive.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from nsfd._analysis.common.ode_system import System
from nsfd._analysis.threshold.infection import require_infected, split_flows
from nsfd._base.errors import ModelError
from nsfd._base.graphs import reachable
from nsfd._compile.bound import BoundModel
from nsfd._expressions.expression import Expr, nodes_in, parameters_in
from nsfd._expressions.terms import Expansion
from nsfd._structure.flows import OUTSIDE

_TRIALS = 16
_LARGE, _SMALL = 1e4, 1e-2


class Start(NamedTuple):
    """A population with no initial values begins as `name` people in the compartment `host`."""

    host: int
    name: str


def _scales(model: BoundModel) -> dict[int, float]:
    """By parameter, so that populations persist. Sizes are large, as N is in S(0) = N - n; and n
    and rates of death are small. Their usual names give them away."""
    scales: dict[int, float] = {}
    for k, name in enumerate(model.params):
        if name[0] in "NK" or "max" in name:
            scales[k] = _LARGE
        elif name.startswith(("mu", "μ")):
            scales[k] = _SMALL
    for terms in map(Expansion(), model.structure.initial):
        for sign, term in terms if terms[1:] else ():
            scales |= dict.fromkeys(parameters_in([term]), _LARGE if sign > 0 else _SMALL)
    return scales


def trial_models(model: BoundModel) -> Iterator[BoundModel]:
    """The model, if it has all its values. Other values are under ½, so that 1 - p - q > 0."""
    if not model.missing:
        yield model
        return
    rng, scales = np.random.default_rng(0), _scales(model)
    unset = {name: k for k, (name, value) in enumerate(model.params.items()) if np.isnan(value)}
    for _ in range(_TRIALS):
        numbers = 0.45 * 50 ** -rng.uniform(size=len(unset))
        values = {
            name: float(f"{number * scales.get(k, 1):.3g}")
            for (name, k), number in zip(unset.items(), numbers, strict=True)
        }
        with suppress(ModelError):  # an initial value may be negative
            yield model.replace(values)


def with_equal_rates(model: BoundModel) -> BoundModel:
    """The last resort, for a population that settles only if its births equal its deaths."""
    scales, names = _scales(model), [*model.params]
    unset = (k for k, value in enumerate(model.params.values()) if np.isnan(value))
    return model.replace({names[k]: 0.1 * max(scales.get(k, 1), 1) for k in unset})


def total_named(system: System, members: set[int]) -> str | None:
    """The definition that is the sum of these compartments."""
    for name, node in system.structure.symbols.items():
        if node.op == "definition":
            terms = Expansion(definitions=True, sums=True)(node)
            is_a_sum = all(sign > 0 and term.op == "state" for sign, term in terms)
            if is_a_sum and sorted(term.index for _, term in terms) == sorted(members):
                return name
    return None


def _size_name(system: System, population: set[int], amounts: list[Expr]) -> str | None:
    """The model's name for the total, or a parameter N that divides the incidence."""
    products = (node for node in nodes_in(amounts) if node.op == "product")
    divisors = {arg.name for node in products for sign, arg in node.signed_args() if sign < 0}
    sizes = [name for name in system.structure.parameters if name in divisors and name[0] == "N"]
    return total_named(system, population) or (sizes[0] if len(sizes) == 1 else None)


def unused_name(taken: Mapping[str, object] | set[str], *choices: str) -> str:
    name = next((name for name in choices if name not in taken), None)
    return name or unused_name(taken, f"{choices[-1]}0")


def unused_letter(taken: Iterable[str], letters: str) -> str:
    """One that no name has with a number after it, as k1 and k_2 have k."""
    numbered = {match[1] for name in taken if (match := re.fullmatch(r"(\w+?)_?\d+", name))}
    return unused_name(numbered, *letters, "aux")


def unknown_starts(system: System) -> list[Start]:
    """In a model with no initial values, each population starts wholly susceptible: in the classes
    that can be infected, and that no other such class leads to."""
    whole = system.whole
    if whole.has_initial_value.any():
        return []
    infections = split_flows(system.structure, require_infected(system), None).new
    successors: dict[int, list[int]] = {}
    for source, target in whole.transfers:
        successors.setdefault(source, []).append(target)
    starts, taken = list[Start](), {*system.structure.symbols}
    for population in whole.populations:
        hosts = sorted({flow.source for flow in infections} & {*population} - {OUTSIDE})
        after = {host: reachable([host], successors) for host in hosts}
        firsts = [
            host
            for host in hosts
            if not any(host in after[k] and (k not in after[host] or k < host) for k in hosts)
        ]
        for host in firsts:
            own = system.structure.compartments[host] + "_0"
            amounts = [flow.amount for flow in infections if flow.source == host]
            name = None if firsts[1:] else _size_name(system, {*population}, amounts)
            is_alone = len({flow.source for flow in infections} - {*population}) == 0
            if not name or name in (start.name for start in starts):
                name = unused_name(taken, *(["N"] if is_alone and not firsts[1:] else []), own)
            taken.add(name)
            starts.append(Start(host, name))
    return starts
