"""Proving that the equations without infection have one state that attracts a region.

They are split into blocks that drive each other one way only. Each block settles once those before
it have: it is linear and stable, or else cooperative and sublinear, as logistic growth is with or
without earlier life stages. Where it settles is enclosed, for the use of the later blocks.
"""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from graphlib import TopologicalSorter

import numpy as np

from nsfd._analysis.common.ode_system import System
from nsfd._analysis.regions.derivation import at_start
from nsfd._analysis.regions.polytope import Limit, Polytope, above, negated, total_of
from nsfd._analysis.stability.hurwitz import exact_product, falling_vector, has_quadratic_form
from nsfd._base.graphs import connected_components
from nsfd._base.values import Array
from nsfd._expressions.intervals import Interval
from nsfd._expressions.polynomials import (
    RECIPROCAL,
    Monomial,
    Polynomial,
    Ring,
    combine,
    constant,
    without,
)


def _substituted(p: Polynomial, index: int, value: Polynomial) -> Polynomial:
    """For an affine p."""
    weight = p.get((index,), Fraction(0))
    return combine([(1, p), (-weight, total_of([index])), (weight, value)]) if weight else p


def _on_level_set(system: System, infected: Sequence[int]) -> dict[int, Polynomial]:
    """The infected are zero, and each conserved total gives one of its members."""
    states: dict[int, Polynomial] = {index: {} for index in infected}
    for weights in system.conserved:
        form: Polynomial = {(index,): weight for index, weight in weights.items()}
        excess = combine([(1, form), (-1, constant(at_start(system, form)))])
        for index, value in states.items():
            excess = _substituted(excess, index, value)
        if any(excess):
            (last,) = max(excess)
            value = combine([(1, total_of([last])), (-1 / excess[last,], excess)])
            states = {i: _substituted(p, last, value) for i, p in states.items()} | {last: value}
    return states


def _read_by(ring: Ring, polynomials: Iterable[Polynomial]) -> set[int]:
    """The compartments in them, and in their atoms."""
    polynomials = list(polynomials)
    polynomials += [p for v in ring.atoms_in(polynomials) for p in ring.atoms[v - ring.size].args]
    return {v for p in polynomials for monomial in p for v in monomial if v < ring.size}


def _partial(p: Polynomial, index: int) -> Polynomial:
    return {without(m, index): value * m.count(index) for m, value in p.items() if index in m}


class InfectionFree:
    """`seeds` are the groups that settle as claimed only if they are not empty at the start."""

    def __init__(self, system: System, infected: Sequence[int], region: Polytope, target: Array):
        self.system, self.region, self.guess = system, region, target.copy()
        self.seeds: list[list[int]] = []
        states = _on_level_set(system, infected)
        self.in_totals = {m[0] for value in states.values() for m in value if m}
        self.members = {index: [index] for index in range(system.size) if index not in states}
        states |= self._closed_totals(states, infected)
        self.ring = system.ring(states)
        sides = system.sides_in(self.ring)
        self.sides = {
            index: combine((1, sides[member]) for member in group)
            for index, group in self.members.items()
        }
        self.ranges: dict[int, Interval] = {}
        for index, group in self.members.items():
            self.guess[index] = target[group].sum()
            self.ranges[index] = 0.0, above(sum(Fraction(region.ceilings[i]) for i in group))

    def _closed_totals(
        self, states: dict[int, Polynomial], infected: Sequence[int]
    ) -> dict[int, Polynomial]:
        """In a nonlinear population, a total with its own law takes the first member's place."""
        ring = self.system.ring(states)
        sides = self.system.sides_in(ring)
        changes: dict[int, Polynomial] = {}
        for population in self.system.populations:
            group = [index for index in population if index not in infected]
            is_free = all(i in self.members and i not in self.in_totals for i in group)
            if len(group) < 2 or not is_free or all(ring.is_affine(sides[i]) for i in group):
                continue
            change = {group[0]: combine([(1, total_of(group[:1])), (-1, total_of(group[1:]))])}
            changed = self.system.ring(states | change)
            new_sides = self.system.sides_in(changed)
            if _read_by(changed, [combine((1, new_sides[i]) for i in group)]).isdisjoint(group[1:]):
                changes |= change
                self.members[group[0]] = group
        return changes

    def settles(self) -> bool:
        reads = {index: _read_by(self.ring, [side]) for index, side in self.sides.items()}
        edges = [(i, j) for i, read in reads.items() for j in read]
        blocks = connected_components(self.system.size, edges, "strong")
        block_of = {index: tuple(block) for block in blocks for index in block}
        drivers: dict[tuple[int, ...], set[tuple[int, ...]]] = {block_of[i]: set() for i in reads}
        for i, j in edges:
            drivers[block_of[i]] |= {block_of[j]} - {block_of[i]}
        return all(map(self._block_settles, TopologicalSorter(drivers).static_order()))

    def _box(self, block: Sequence[int], low: Iterable[float], high: Iterable[float]) -> Polytope:
        """The block between these ends, and its drivers where they settle."""
        ranges = {v: self.ranges[v] for v in _read_by(self.ring, (self.sides[i] for i in block))}
        ranges |= zip(block, zip(map(float, low), map(float, high), strict=True), strict=True)
        return Polytope(self.ring, [Limit(total_of([v]), *ends) for v, ends in ranges.items()])

    def _block_settles(self, block: Sequence[int]) -> bool:
        sides, own = [self.sides[index] for index in block], set(block)
        atoms = (total_of([v]) for v in self.ring.atoms_in(sides))
        if not own.isdisjoint(_read_by(self.ring, atoms)):
            return False
        point = self._box(block, self.guess[list(block)], self.guess[list(block)])
        slopes = np.zeros((2, len(block), len(block)))
        for (i, j), slope in self._slopes(block).items():
            slopes[:, i, j] = point.range_of(slope)
        residuals = np.abs([point.range_of(side) for side in sides]).max(axis=1)
        if not np.isfinite(slopes).all() or not np.isfinite(residuals).all():
            return False
        comparison = np.where(np.eye(len(block)), slopes[1], np.abs(slopes).max(axis=0))
        is_linear = all(sum(v in own for v in monomial) <= 1 for p in sides for monomial in p)
        if (v := falling_vector(comparison)) is None:
            return is_linear and has_quadratic_form(slopes[0], slopes[1])
        # In a linear block, the distance to the equilibrium is at most this multiple of v.
        falls = exact_product(comparison, v)
        reach = above(max(Fraction(r) / -fall for r, fall in zip(residuals, falls, strict=True)))
        centre = self.guess[list(block)]
        widths = v * (2 * reach if is_linear else max(4 * reach, 1e-12 * (centre / v).min()))
        low = np.maximum(np.nextafter(centre - widths, -math.inf), 0)
        high = np.where(widths > 0, np.nextafter(centre + widths, math.inf), centre)
        if not np.isfinite(high).all() or not (is_linear or self._is_logistic(block, low, high)):
            return False
        self.ranges |= zip(block, zip(low.tolist(), high.tolist(), strict=True), strict=True)
        return True

    def _slopes(self, block: Sequence[int]) -> dict[tuple[int, int], Polynomial]:
        position = {index: k for k, index in enumerate(block)}
        return {
            (i, position[v]): _partial(self.sides[index], v)
            for i, index in enumerate(block)
            for v in {v for monomial in self.sides[index] for v in monomial if v in position}
        }

    def _is_logistic(self, block: Sequence[int], low: Array, high: Array) -> bool:
        """Whether it is cooperative and strictly sublinear, with an equilibrium y* between the
        ends. Then the largest and the least y_i/y*_i tend to 1 on every run but the empty one.

        That compares y_i' only at states with y_i <= y*_i, so a stage may be crowded above those.
        """
        ceilings = np.maximum([self.ranges[index][1] for index in block], high)
        for (i, j), slope in self._slopes(block).items():
            tops = np.where(np.arange(len(block)) == i, high, ceilings)
            if i != j and self._box(block, 0 * tops, tops).supremum(negated(slope)) >= 0:
                return False
        least, most = self._box(block, low, low), self._box(block, high, high)
        sources, crowding = [], []
        for index in block:
            side = self.sides[index]
            if least.supremum(negated(side)) > 0 or most.supremum(side) > 0:
                return False
            terms: dict[Monomial, Polynomial] = {}
            for monomial, value in side.items():
                own = tuple(v for v in monomial if v in block)
                terms.setdefault(own, {})[tuple(v for v in monomial if v not in block)] = value
            sources.append(least.range_of(terms.get((), {}))[0])
            crowding += [least.supremum(p) for own, p in terms.items() if len(own) > 1]
        if low.min() <= 0 or min(sources) < 0 or max(crowding) > 0 or min(crowding) == 0:
            return False
        return max(sources) > 0 or self._stays_occupied(block)

    def _stays_occupied(self, block: Sequence[int]) -> bool:
        """With no source, the empty block is an equilibrium too. No other run tends to it if the
        region keeps away from it, or if the rates are smooth there, since it is unstable."""
        group = sorted(member for index in block for member in self.members[index])
        whole = [i for each in self.system.populations if set(each) & set(group) for i in each]
        is_one_population = whole in self.system.populations
        is_all_healthy = len(group) == sum(index in self.members for index in whole)
        if is_one_population and is_all_healthy and self.region.range_of(total_of(whole))[0] > 0:
            return True
        ring, sides = self.system.exact
        atoms = (ring.atoms[v - ring.size] for v in ring.atoms_in(sides[i] for i in group))
        self.seeds.append(group)
        return self.in_totals.isdisjoint(group) and all(
            atom.operation is RECIPROCAL or atom.operation.op == "exp" for atom in atoms
        )
