"""Linear Lyapunov functions, for all the infected at once or for one strain after another.

A weighted sum lets terms cancel that a bound of each entry of A2 takes at their worst. Once it has
shown a strain to die out, the limit sets are free of that strain, and its terms can be dropped.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from nsfd._analysis.common.findings import Finding
from nsfd._analysis.common.ode_system import System
from nsfd._analysis.regions.polytope import Polytope
from nsfd._analysis.regions.region import sum_text
from nsfd._analysis.stability.hurwitz import falling_vector, shortened
from nsfd._base import matrix
from nsfd._base.values import Array
from nsfd._expressions.polynomials import Polynomial, combine, exact, without

Weights = dict[str, float]


def _strain_of(index: int, sides: dict[int, Polynomial]) -> tuple[int, ...]:
    """A small set with this member, in which every gain has a member as a factor."""
    strain = {index}
    while needs := [
        factors
        for member in strain
        for monomial, value in sides[member].items()
        if value > 0 and strain.isdisjoint(monomial) and (factors := sides.keys() & monomial)
    ]:
        sole = {min(factors) for factors in needs if len(factors) == 1}
        strain |= sole or {min(needs[0])}
    return tuple(sorted(strain))


def _proposals(jacobian: Array) -> Iterator[Array]:
    """Weights whose sum falls near the disease-free state."""
    if (v := falling_vector(jacobian.T)) is None:
        return
    if matrix.is_metzler(jacobian) and (left := matrix.perron(jacobian).left).min() > 0:
        yield from (shortened(left / left.max(), digits) for digits in (4, 17))
    yield from (v, np.ones(len(v)))


def _falls(polytope: Polytope, derivative: Polynomial, strain: Sequence[int]) -> bool:
    """Whether it is at most Σ c_j z_j on the region, with each c_j < 0."""
    columns: dict[int, Polynomial] = {index: {} for index in strain}
    factors = {monomial: [v for v in monomial if v in columns] for monomial in derivative}
    drivers = {own[0] for m, own in factors.items() if len(own) == 1 and derivative[m] > 0}
    rest: Polynomial = {}
    for monomial, value in derivative.items():
        if own := factors[monomial]:
            factor = max(own, key=drivers.__contains__)
            columns[factor][without(monomial, factor)] = value
        else:
            rest[monomial] = value
    return polytope.is_nonpositive(rest) and all(polytope.supremum(p) < 0 for p in columns.values())


def dying_in_turn(
    system: System, infected: Sequence[int], polytope: Polytope, x: Array
) -> list[Weights] | None:
    """Sums that tend to zero, each once the earlier ones have, and that hold all the infected."""
    jacobian, sums = system.jacobian(x), []
    sides = {index: system.exact[1][index] for index in infected}

    def falling_sum() -> dict[int, float] | None:
        strains = sorted({_strain_of(index, sides) for index in sides})
        for strain in dict.fromkeys([tuple(sides), *strains]):
            for proposal in _proposals(jacobian[np.ix_(strain, strain)]):
                weights = dict(zip(strain, proposal.tolist(), strict=True))
                derivative = combine((exact(w), sides[i]) for i, w in weights.items())
                if _falls(polytope, derivative, strain):
                    return weights
        return None

    while sides:
        if (weights := falling_sum()) is None:
            return None
        sums.append(dict(zip(system.names(weights), weights.values(), strict=True)))
        sides = {
            index: {m: value for m, value in side.items() if weights.keys().isdisjoint(m)}
            for index, side in sides.items()
            if index not in weights
        }
    return sums


def extinction_finding(sums: Sequence[Weights]) -> Finding:
    first, *later = map(sum_text, sums)
    lines = [
        f"The weighted sum V = {first} satisfies V' <= -c V on the region for some c > 0, so it "
        "decays to zero."
    ]
    lines += [f"Once that sum is zero, the same holds for {text}." for text in later]
    lines.append(
        "This is so because the coefficient of each compartment in V' is proved to stay below a "
        "negative number."
    )
    return Finding("extinction", "The infected die out.", "proved", "\n".join(lines))
