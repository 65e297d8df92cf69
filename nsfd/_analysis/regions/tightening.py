"""Narrowing a bounded region to where its runs end."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from nsfd._analysis.common.ode_system import System
from nsfd._analysis.regions.derivation import (
    MOST_TO_REFINE,
    candidate_groups,
    derivative_of,
    falling_root,
    quadratic_above,
)
from nsfd._analysis.regions.polytope import MARGIN, Limit, Polytope, above, negated, total_of
from nsfd._base import matrix
from nsfd._base.graphs import connected_components
from nsfd._expressions.polynomials import RECIPROCAL


def _with_floor(system: System, polytope: Polytope, group: Sequence[int]) -> Polytope:
    form = total_of(group)
    bound = quadratic_above(polytope, negated(derivative_of(system, form)), group)
    root = (
        falling_root(-bound[0], -bound[1], min(-bound[2], Fraction(0)))
        if bound and bound[0] <= 0
        else None
    )
    return polytope.with_limit(Limit(form, root * (1 - MARGIN), math.inf)) if root else polytope


def _raised(system: System, polytope: Polytope, group: Sequence[int]) -> Polytope:
    """A total rises wherever it is below the least that it can be while it is not rising."""
    form = total_of(group)
    falling = polytope.affine_above(negated(derivative_of(system, form)))
    low = -polytope.maximise(negated(form), where=[falling])[0] if falling else 0
    return polytope.with_limit(Limit(form, low, math.inf)) if low > 0 else polytope


def _under_logistic_ceiling(system: System, polytope: Polytope, index: int) -> Polytope:
    side = system.exact[1][index]
    bound = quadratic_above(polytope, side, [index]) if (index, index) in side else None
    root = falling_root(max(bound[0], Fraction(0)), *bound[1:]) if bound else None
    if root and root < (1 - 1e-6) * polytope.ceilings[index]:
        return polytope.with_limit(Limit(total_of([index]), 0.0, root * (1 + MARGIN)))
    return polytope


def _narrowed(system: System, polytope: Polytope, group: Sequence[int]) -> Polytope:
    """A total falls wherever it is above the most that it can be while it is not falling."""
    form = total_of(group)
    derivative = polytope.affine_above(derivative_of(system, form), prefer=group[0])
    high = polytope.maximise(form, where=[derivative])[0] if derivative else math.inf
    is_tighter = 0 <= high < (1 - 1e-6) * polytope.maximise(form)[0]
    return polytope.with_limit(Limit(form, 0.0, high)) if is_tighter else polytope


def _with_divisor_floors(system: System, polytope: Polytope) -> Polytope:
    """For the totals that rates divide by. One town's floor can give its neighbour one."""
    ring, sides = system.exact
    atoms = (ring.atoms[v - ring.size] for v in ring.atoms_in(sides))
    divisors = (args[0] for operation, args in atoms if operation is RECIPROCAL)
    groups = [
        sorted(monomial[0] for monomial in p)
        for p in divisors
        if p and ring.is_affine(p) and () not in p and min(p.values()) > 0
    ]
    groups = [group for group in groups if polytope.supremum(negated(total_of(group))) >= 0]
    while groups:
        waiting = []
        for group in groups:
            before, polytope = polytope, _with_floor(system, polytope, group)
            polytope = _raised(system, polytope, group) if polytope is before else polytope
            waiting += [group] if polytope is before else []
        groups = waiting if len(waiting) < len(groups) else []
    return polytope


def _towns(system: System, infected: Sequence[int]) -> list[list[int]]:
    """Each compartment goes with the infection that reaches it in the fewest transfers."""
    infections = [(i, j) for i, j in system.transfers if i not in infected and j in infected]
    towns = [each for each in connected_components(system.size, infections) if len(each) > 1]
    town_of = {index: town for town in towns for index in town}
    while new := {j: town_of[i] for i, j in system.transfers if i in town_of and j not in town_of}:
        for index, town in new.items():
            town.append(index)
        town_of |= new
    return [sorted(town) for town in towns]


def _linked(system: System, groups: Sequence[list[int]]) -> list[list[list[int]]]:
    """The sets of these groups among which transfers go to and fro."""
    place = {index: k for k, group in enumerate(groups) for index in group}
    links = [(place[i], place[j]) for i, j in system.transfers if i in place and j in place]
    blocks = connected_components(len(groups), links, "strong") if groups else []
    return [[groups[k] for k in block] for block in blocks if len(block) > 1]


def _with_joint_ceilings(
    system: System, polytope: Polytope, groups: Sequence[list[int]]
) -> Polytope:
    """If their totals obey y' <= b + M y with M Metzler, runs end under any u > 0 that has
    b + M u < 0."""
    rows = []
    for group in groups:
        affine = polytope.affine_above(derivative_of(system, total_of(group)), prefer=group[0])
        if affine is None:
            return polytope
        row = []
        for other in groups:
            rate = max([affine.pop((index,), Fraction(0)) for index in other])
            row.append(rate if other is group else max(rate, Fraction(0)))
        if (source := polytope.maximise(affine)[0]) == math.inf:
            return polytope
        rows.append([*row, Fraction(max(source, 0))])
    for group, high in zip(groups, _supersolution(rows), strict=False):
        if high < (1 - 1e-6) * max(polytope.ceilings[index] for index in group):
            polytope = polytope.with_limit(Limit(total_of(group), 0.0, high))
    return polytope


def _supersolution(rows: Sequence[Sequence[Fraction]]) -> list[float]:
    """For the rows of (M, b), a u > 0 with b + M u < 0 in exact arithmetic; empty if none."""
    values = np.array([[above(value) for value in row] for row in rows])
    rates, sources = values[:, :-1], values[:, -1]
    if not (np.abs(values) < 1e150).all() or not matrix.is_hurwitz(rates):
        return []
    u = np.linalg.solve(-rates, sources)
    u = np.linalg.solve(-rates, sources + MARGIN * np.abs(rates) @ u)
    if not np.isfinite(u).all() or u.min() <= 0:
        return []
    point = [*map(Fraction, u.tolist()), Fraction(1)]
    falls = all(sum(a * b for a, b in zip(row, point, strict=True) if a) < 0 for row in rows)
    return u.tolist() if falls else []


def tighten(system: System, polytope: Polytope, infected: Sequence[int]) -> Polytope:
    """The part of a bounded region that its runs end in, unless a whole population is absent."""
    for group in system.populations:
        polytope = _with_floor(system, polytope, group)
    polytope = _with_divisor_floors(system, polytope)
    for index in (i for i in range(system.size) if i not in infected):
        polytope = _under_logistic_ceiling(system, polytope, index)
    healthy = [
        group for group in candidate_groups(system, infected) if not set(group) & set(infected)
    ]
    for _ in range(2 if system.size <= MOST_TO_REFINE else 0):
        for members in dict.fromkeys(map(tuple, healthy)):
            polytope = _narrowed(system, polytope, members)
    singles = [[index] for index in range(system.size) if index not in infected]
    for groups in (*_linked(system, _towns(system, infected)), *_linked(system, singles)):
        polytope = _with_joint_ceilings(system, polytope, groups)
    return polytope
