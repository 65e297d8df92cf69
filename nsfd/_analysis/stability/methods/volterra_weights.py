"""Weights for a Volterra function, with the signs of its derivative's coefficients proved.

Some coefficients must be exactly zero, so rounded weights would prove nothing. A linear program
proposes which. As many of them as are independent then *define* the weights, which are enclosed.
The others are shown to vanish with them, either as rational combinations or by the identity
Σ a_k e_k = 0 for the coefficients a_k and exponents e_k, which says that V' is flat at u = 1.
"""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple, cast

import numpy as np
from scipy.linalg import qr

from nsfd._analysis.common.ode_system import Mask
from nsfd._analysis.stability.exact.domain import as_fraction
from nsfd._analysis.stability.exact.enclosure import Ball, Enclosure, Interval, enclose, null_vector
from nsfd._analysis.stability.exact.matrices import Span
from nsfd._analysis.stability.methods.support import Strictest, strictest_solution
from nsfd._analysis.stability.methods.volterra_terms import Powers, VolterraTerms, powers_times
from nsfd._base.values import Array

_INDEPENDENT = 1e-9  # of a row's length
_AS_GIVEN = 1e-9  # of a weight that a user gave


class Weights(NamedTuple):
    """`unknowns` are the weights and then the multiples of the supplements. `negative` has the
    coefficients that are not zero, and `cancelled` the monomials that define the weights."""

    unknowns: Array
    negative: dict[Powers, float]
    cancelled: list[Powers]


def _coefficients(terms: VolterraTerms, point: Enclosure) -> Ball:
    values = [enclose(factor, point.box) for factor in terms.factors]
    sums: dict[tuple[int, int], Interval] = {}
    for row, form in enumerate(terms.rows.values()):
        for (unknown, monomial), coefficient in form.items():
            value = enclose(coefficient, {}) * math.prod(values[k] ** n for k, n in monomial)
            sums[row, unknown] = sums.get((row, unknown), 0) + value
    return Ball.of((len(terms.rows), terms.size + len(terms.supplements)), sums)


def _rational_form(
    terms: VolterraTerms, point: Enclosure, monomial: Powers, used: Mask
) -> dict[tuple[int, Powers], Fraction]:
    """A multiple of the coefficient, in products of an unknown and values at the equilibrium."""
    values = [factor.xreplace(point.exact or {}) for factor in terms.factors] if point.exact else []
    own = tuple(pair for pair in monomial if pair[0] not in terms.absent)
    form: dict[tuple[int, Powers], Fraction] = {}
    for (unknown, powers), coefficient in terms.rows[monomial].items():
        if values and all(value.is_Rational for value in values):
            key = unknown, cast(Powers, ())
            coefficient = coefficient * math.prod(values[k] ** n for k, n in powers)
        else:
            key = unknown, powers_times(powers, own, -1)
        if used[unknown]:
            form[key] = form.get(key, Fraction(0)) + as_fraction(coefficient)
    return form


def _independent(rows: Array) -> list[int]:
    """The first rows that span them all."""
    basis, chosen = np.empty((0, rows.shape[1])), []
    for k, row in enumerate(rows):
        rest = row - (basis @ row) @ basis
        rest -= (basis @ rest) @ basis
        if np.linalg.norm(rest) > _INDEPENDENT * np.linalg.norm(row):
            basis = np.vstack([basis, rest / np.linalg.norm(rest)])
            chosen.append(k)
    return chosen


def _vanish_by_flatness(
    terms: VolterraTerms, rest: Sequence[Powers], negative: Iterable[Powers]
) -> bool:
    """In Σ a_k e_k = 0, a coefficient is zero if its exponent is independent of the others'."""
    span = Span(dict(monomial) for monomial in negative if not terms.is_absent(monomial))
    return all(not terms.is_absent(monomial) and span.add(dict(monomial)) for monomial in rest)


def _propose(rows: Array, size: int, given: Array | None) -> Strictest | None:
    """A row with no positive entry needs no choice."""
    is_mixed = (rows > 0).any(axis=1)
    near = np.zeros((0, rows.shape[1]))
    if given is not None:  # the weights are multiples of the given ones
        ratios = np.eye(size, rows.shape[1]) / given[:, None]
        differences, room = ratios[1:] - ratios[0], _AS_GIVEN * ratios[0]
        near = np.vstack([room + differences, room - differences])
    found = strictest_solution(np.vstack([-rows[is_mixed], near]))
    if found is None or not (found.unknowns[:size] > 0).all():
        return None
    strict = np.array((rows[:, found.unknowns > 0] < 0).any(axis=1))
    strict[is_mixed] = found.strict[: is_mixed.sum()]
    return Strictest(found.unknowns / found.unknowns[0], strict)


def find_weights(
    terms: VolterraTerms, point: Enclosure, given: Array | None = None
) -> Weights | None:
    """With `given`, only weights that are in proportion to those to within rounding."""
    monomials, coefficients = list(terms.rows), _coefficients(terms, point)
    rows = np.where(np.abs(coefficients.middle) > coefficients.radius, coefficients.middle, 0)
    if (proposal := _propose(rows, terms.size, given)) is None:
        return None
    guess, used = proposal.unknowns, proposal.unknowns > 0
    forms = {
        k: _rational_form(terms, point, monomials[k], used)
        for k in np.flatnonzero(~proposal.strict).tolist()
    }
    # Those with one value in all their terms go first, as others tend to repeat them.
    zero = sorted(forms, key=lambda k: len({powers for _, powers in forms[k]}))
    defining = [zero[k] for k in _independent(rows[zero] * guess)]
    span = Span(forms[k] for k in defining)
    rest = [monomials[k] for k in zero if forms[k] not in span]
    negative = [monomials[k] for k in np.flatnonzero(proposal.strict)]
    if not _vanish_by_flatness(terms, rest, negative):
        return None
    sizes = rows[defining] * guess
    pivots = (
        qr(sizes / np.abs(sizes).max(axis=1, keepdims=True), pivoting=True)[2] if defining else []
    )
    try:
        unknowns = null_vector(coefficients.part(defining), guess, list(pivots[: len(defining)]))
    except np.linalg.LinAlgError:
        return None
    if unknowns is None or not (unknowns.middle > unknowns.radius)[used].all():
        return None
    values = coefficients.part(proposal.strict).times(unknowns)
    if not (values.middle < -values.radius).all():
        return None
    scale = (1 if given is None else given[0]) / unknowns.middle[0]
    return Weights(
        scale * unknowns.middle,
        dict(zip(negative, (scale * values.middle).tolist(), strict=True)),
        [monomials[k] for k in zero if forms[k]],
    )
