"""A region that the user gives: reading it, and checking that runs stay in it."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction

import numpy as np

from nsfd._analysis.common.ode_system import System
from nsfd._analysis.regions.derivation import conserved_limits, derivative_of
from nsfd._analysis.regions.polytope import MARGIN, Limit, Polytope, above, below, total_of
from nsfd._base.errors import ModelError, clip
from nsfd._expressions.polynomials import combine, constant
from nsfd._language.lookup import values_in


def _read_limits(system: System, text: str) -> Iterator[Limit]:
    conditions = values_in(system.structure, text)[1]  # one for each stratum
    for comparison in (
        c for each in conditions for c in (each.args if each.op == "and" else [each])
    ):
        ring = system.exact[0]
        excess = (
            combine(zip((1, -1), map(ring, comparison.args), strict=True))
            if comparison.op in ("<", "<=", ">", ">=", "==")
            else {}
        )
        form = {monomial: weight for monomial, weight in excess.items() if monomial}
        if not form or not ring.is_affine(form):
            raise ModelError(
                f"'{clip(text, 80)}' is no limit of a region. Write one that is linear in the "
                "compartments, such as 'S + I + R <= Lambda/mu'."
            )
        sign = 1 if max(form.values()) > 0 else -1
        value = -sign * excess.get((), Fraction(0))
        is_upper = ("<" in comparison.op) == (sign > 0)
        low, high = (-math.inf, above(value)) if is_upper else (below(value), math.inf)
        if comparison.op == "==":
            low, high = below(value), above(value)
        yield from _without_counters(system, Limit(combine([(sign, form)]), low, high))


def _without_counters(system: System, limit: Limit) -> Iterator[Limit]:
    """What a limit says of the other compartments, when the counters may hold any amount."""
    form = {m: weight for m, weight in limit.form.items() if system.active[m[0]]}
    aside = [weight for m, weight in limit.form.items() if m not in form]
    low = -math.inf if any(weight > 0 for weight in aside) else limit.low
    high = math.inf if any(weight < 0 for weight in aside) else limit.high
    if form:
        yield Limit(form, low, high)


def given_region(system: System, limits: Iterable[str]) -> Polytope:
    polytope = Polytope(system.exact[0], conserved_limits(system))
    for text in [limits] if isinstance(limits, str) else limits:
        if not isinstance(text, str):
            raise TypeError(
                "a region is a list of limits as text, such as 'S + I <= 1', not "
                f"{clip(repr(text), 60)}."
            )
        for limit in _read_limits(system, text):
            polytope = polytope.with_limit(limit)
    if not polytope.is_bounded:
        free = np.flatnonzero(np.isinf(polytope.ceilings))
        raise ModelError(
            f"the region has no ceiling for {system.listed(free)}. Add a limit such as "
            f"'{system.names(free)[0]} <= 1'."
        )
    if polytope.maximise(total_of(range(system.size)))[1] is None or max(polytope.ceilings) <= 0:
        raise ModelError(
            "the region is empty. Check its limits against each other and the initial totals."
        )
    return polytope


def outward_face(system: System, polytope: Polytope) -> Limit | None:
    """A limit that could not be shown to hold runs in. The test allows for the limit's rounding."""
    for limit in polytope.limits:
        for sign, end in ((1, limit.high), (-1, limit.low)):
            if math.isinf(end):
                continue
            # On the face, put the other compartments in place of the first.
            (first,), weight = next(iter(limit.form.items()))
            rest = combine(
                [
                    (1 / weight, constant(Fraction(end))),
                    (-1 / weight, limit.form),
                    (1, total_of([first])),
                ]
            )
            ring = system.ring({first: rest})
            derivative = combine([(sign, derivative_of(system, limit.form))])
            sides = system.sides_in(ring)
            on_face = combine((sign * w, sides[m[0]]) for m, w in limit.form.items())
            face = polytope.with_limit(Limit(limit.form, end, end))
            excess = min(face.supremum(derivative), Polytope(ring, face.limits).supremum(on_face))
            if excess > 100 * MARGIN * face.supremum(
                {
                    m: abs(v)
                    for m, v in derivative.items()
                    if len(m) <= 1 and max(m, default=0) < system.size
                }
            ):
                return limit
    return None
