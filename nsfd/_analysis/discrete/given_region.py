"""What a scheme does on a region that the user gives."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from nsfd._analysis.common.findings import Finding
from nsfd._analysis.discrete import invariants
from nsfd._analysis.discrete.discretisation import Discrete
from nsfd._analysis.discrete.envelopes import attracts_all, laws_of, unless_empty
from nsfd._analysis.discrete.kahan_region import KahanRegion
from nsfd._analysis.regions.polytope import Polytope

_ROUNDING = 1e-12


class OnRegion(NamedTuple):
    """`step_bound` and the `hypotheses` are for the reversible scheme."""

    signs: Finding
    region: Finding
    attraction: Finding
    hypotheses: tuple[Finding, ...] = ()
    step_bound: float | None = None


def _is_within(inner: Polytope, outer: Polytope) -> bool:
    for form, low, high in outer.limits:
        least, most = inner.range_of(form)
        if least < low - _ROUNDING * abs(low) or most > high + _ROUNDING * abs(high):
            return False
    return True


def _attraction(case: Discrete, balance: Finding) -> Finding:
    laws = None if case.system.structure.pulses else laws_of(case, balance.status == "proved")
    claim = "Every non-negative run with the same conserved totals tends to the region"
    finding = partial(Finding, "attracting region")
    if laws is None or not attracts_all(case, laws):
        return finding(
            f"{claim}.",
            "inconclusive",
            "No bounds on the totals of a run were found that tend to values within the region.",
        )
    return finding(
        f"{claim}{unless_empty(case, laws)}.",
        "proved",
        "Each total stays between a lower and an upper sequence, each of which comes from "
        "repeating an increasing function. Both sequences tend to values within the limits of "
        "the region.",
    )


def _counters_only_gain(case: Discrete) -> bool:
    """Whether the reversible step gives no counter a negative amount."""
    system = case.system.whole
    sides = system.exact[1]
    return all(value > 0 for index in case.system.counters for value in sides[index].values())


def on_region(
    case: Discrete, derived: Discrete, signs: Finding, balance: Finding, kept: Finding
) -> OnRegion:
    """`signs` and `kept` are the findings on the `derived` region."""
    is_within = _is_within(case.polytope, derived.polytope)
    holds_anywhere = case.method.positive and not case.flow_that_may_be_negative
    if signs.status != "proved" or not (is_within or holds_anywhere):
        signs = invariants.sampled_sign(case)
    is_same = is_within and _is_within(derived.polytope, case.polytope)
    region = (
        kept if is_same and kept.status == "proved" else invariants.region(case, signs, balance)
    )
    result = OnRegion(signs, region, _attraction(case, balance))
    if not invariants.is_kahan(case) or case.system.structure.pulses:
        return result
    kahan = KahanRegion(case)
    bound = max(kahan.bound, (derived.sign_bound or 0) if is_same else 0)
    step_bound = case.step_where(bound) if bound else None
    if case.phi <= kahan.bound:
        reason = (
            "Let J be the model's Jacobian. The margin by which the new state meets a limit, "
            "multiplied by det(I - (h/2) J), is a polynomial in the old state. Exact arithmetic "
            "shows that each such polynomial is non-negative on the region. Compare condition "
            "(38) of Anguelov and Lubuma (2023)."
        )
        proof = partial(replace, status="proved", reason=reason, up_to=step_bound or math.inf)
        result = result._replace(
            region=proof(region), signs=proof(signs) if _counters_only_gain(case) else signs
        )
    return result._replace(hypotheses=(kahan.tangent_condition(),), step_bound=step_bound)
