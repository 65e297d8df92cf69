"""What an analysis took for granted, in words for its result."""

from dataclasses import dataclass

from nsfd._analysis.common.ode_system import System
from nsfd._analysis.threshold.infection import InfectedSet
from nsfd._base.values import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class WithAssumptions:
    """`counters` were set aside. `assumptions` has a sentence for that, and for each guess."""

    counters: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()


def state_text(system: System, x: Array) -> str:
    pairs = zip(system.structure.compartments, x, strict=True)
    filled = [f"{name} = {value:.4g}" for name, value in pairs if value]
    if len(filled) > 12 and (strata := system.structure.strata):
        totals: dict[str, float] = {}
        for name, value in zip(system.structure.compartments, x, strict=True):
            family = name.partition("[")[0]
            key = f"sum({family})" if family in strata.families else name
            totals[key] = totals.get(key, 0) + value
        filled = [f"{name} = {value:.4g}" for name, value in totals.items() if value] or filled
    if not filled:
        return "the empty state"
    return f"({', '.join(filled[:12])}{', ...' if len(filled) > 12 else ''})"


def assumptions_of(
    system: System, infected: InfectedSet | None = None, disease_free: Array | None = None
) -> tuple[str, ...]:
    sentences = []
    if system.counter_names:
        sentences.append(
            "Set aside as counters, which no rate reads and nothing leaves: "
            f"{system.listed(system.counters)}."
        )
    if infected and infected.indices and infected.is_inferred:
        names = system.listed(infected.indices)
        sentences.append(f"Inferred to be the infected compartments: {names}.")
    if disease_free is not None:
        sentences.append(f"The disease-free state is {state_text(system, disease_free)}.")
    if system.frozen_time is not None:
        sentences.append(f"The rates are frozen at t = {system.frozen_time:g}.")
    return tuple(sentences)
