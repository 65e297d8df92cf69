"""Whether a scheme keeps the disease-free state globally stable.

D1-D5 are from Theorem 3 of Anguelov, Dumont, Lubuma and Shillor (2014), with D5 taken strictly.
A continuous step has invariant limit sets, so D2, D4 and D5 are needed only where those lie.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from nsfd._analysis.common.findings import NOT_APPLICABLE, Finding, weakest
from nsfd._analysis.discrete.discretisation import Discrete
from nsfd._analysis.discrete.envelopes import (
    Law,
    attractor,
    envelope,
    freezes_rates,
    laws_of,
    unless_empty,
)
from nsfd._analysis.discrete.fixed_points import why_no_multipliers
from nsfd._analysis.discrete.infection_bound import infection_bound
from nsfd._analysis.discrete.step_map import NEUTRAL, multipliers, stability_status
from nsfd._analysis.discrete.threshold import Threshold
from nsfd._analysis.regions.polytope import Polytope, total_of
from nsfd._analysis.regions.region import to_region
from nsfd._analysis.stability.kamgang_sallet import Hypotheses, certify_hurwitz
from nsfd._base import matrix
from nsfd._base.values import Array
from nsfd._expressions.operators import JUMPS
from nsfd._expressions.polynomials import Polynomial, Ring, combine

_CLAIM = "Every run that starts in the region tends to the disease-free state"
_D2 = "Without infection, every run in the region tends to the disease-free state."
_D4, _D5 = (
    "The matrix A2(x) has a constant upper bound Ā on the region.",
    "The spectral radius of Ā is below 1.",
)
_GAPS = {"sampled": "was only tested", "fails": "is not met"}
_SLACK = 1e-9


def _rates_and_sources(case: Discrete, ring: Ring) -> list[Polynomial]:
    structure = case.system.structure
    pairs = zip(structure.flows, structure.rates, strict=True)
    return [ring(rate or flow.amount) for flow, rate in pairs]


def _is_continuous(case: Discrete, polytope: Polytope) -> bool:
    ring = polytope.ring
    return all(
        ring.atoms[v - ring.size].operation.op not in JUMPS
        and all(map(math.isfinite, polytope.variable_range(v)))
        for v in ring.atoms_in(_rates_and_sources(case, ring))
    )


def is_continuous_at_the_end(case: Discrete, threshold: Threshold, polytope: Polytope) -> bool:
    """On the polytope or, for a derived region, on the part of it that the model's runs end in."""
    if _is_continuous(case, polytope):
        return True
    finder, target = threshold.generation.disease_free, threshold.linear.x
    return case.region is None and Hypotheses(case.system, finder, target, None).is_continuous()


def _contracts_at_settled_totals(case: Discrete, threshold: Threshold, polytope: Polytope) -> bool:
    """Without infection each population's total has one map, and settles. If the rates and sources
    depend on the totals alone, the step is then affine, and its sinks make it a contraction."""
    system, z = case.system, threshold.generation.infected
    states: dict[int, Polynomial] = {index: {} for index in z}
    orthant, firsts = Polytope(system.ring(dict(states))), set()
    for population in system.populations:
        if not (group := [i for i in population if i not in z and system.active[i]]):
            continue
        law = envelope(case, group, orthant, 1)
        if not law or law != envelope(case, group, orthant, -1) or not (end := law.end):
            return False
        is_occupied = law.a > 0 or polytope.range_of(total_of(population))[0] > 0
        if not is_occupied or not math.isclose(threshold.linear.x[group].sum(), end, rel_tol=1e-6):
            return False
        # From here on, the first compartment's variable stands for the total.
        states[group[0]] = combine([(1, total_of(group[:1])), (-1, total_of(group[1:]))])
        firsts.add(group[0])
    ring, flows = system.ring(states), system.structure.flows
    rates = _rates_and_sources(case, ring)
    read = [p for flow, p in zip(flows, rates, strict=True) if flow.source not in z]
    read += [p for v in ring.atoms_in(read) for p in ring.atoms[v - ring.size].args]
    return all(v in firsts or v >= ring.size for p in read for monomial in p for v in monomial)


def _without_infection(case: Discrete, threshold: Threshold, polytope: Polytope) -> Finding:
    finding = partial(Finding, "D2", _D2)
    system, target = case.system, threshold.linear.x
    ring = system.ring({index: {} for index in threshold.generation.infected})
    affine = all(map(ring.is_affine, system.sides_in(ring)))
    radius = np.abs(multipliers(system, case.method, target, np.array([case.phi]))).max(initial=0)
    if affine and radius < 1 - NEUTRAL and is_continuous_at_the_end(case, threshold, polytope):
        return finding(
            "proved",
            "Without infection a step is a linear map plus a constant, and all eigenvalues of "
            "that map are less than 1 in modulus.",
        )
    if (
        _is_continuous(case, polytope)
        and freezes_rates(case.method)
        and _contracts_at_settled_totals(case, threshold, polytope)
    ):
        return finding(
            "proved",
            "Without infection the total of each population follows an increasing map, and tends "
            "to one value. At those totals a step is a linear map plus a constant, and brings "
            "any two states closer together.",
        )
    starts = threshold.generation.disease_free.start(case.samples[::30])
    slowest = -math.log(radius) if 0 < radius < 1 else 1
    ends = case.advance(starts, int(min(30 / slowest + 50, 1e5)))[0] * system.active
    arrived = (np.abs(ends - target) <= 1e-6 * (np.abs(case.samples).max() or 1)).all()
    return finding(
        "sampled" if arrived else "inconclusive",
        f"No proof was found. Of {len(ends)} test runs without infection, "
        f"{'all' if arrived else 'not all'} ended at the disease-free state.",
    )


def _stable_bound(bound: Array) -> Finding:
    if certify_hurwitz(bound):
        reason = (
            "Exact arithmetic shows that all eigenvalues of B have negative real parts. As Ā "
            "comes from a regular splitting of B, its spectral radius is then below 1."
        )
        return Finding("D5", _D5, "proved", reason)
    reason = (
        f"The largest real part of an eigenvalue of B is {matrix.spectral_abscissa(bound):.6g}, "
        "and it could not be shown to be negative. The theorem therefore does not apply."
    )
    return Finding("D5", _D5, "fails", reason)


def _given_bound(
    case: Discrete, threshold: Threshold, given: Array, own: Array | None
) -> list[Finding]:
    finding, z = partial(Finding, "D4", _D4), threshold.generation.infected
    lenient = given + _SLACK * np.abs(given)
    if own is not None and (own <= lenient).all():
        reason = (
            "Ā is the matrix of one step for the linear system z' = B z, where B is the given "
            "matrix. Each entry of B is at least a proved bound of the matching entry for the "
            "model."
        )
        return [finding("proved", reason), _stable_bound(np.maximum(own, given))]
    if (case.system.jacobian(threshold.linear.x)[np.ix_(z, z)] > lenient).any():
        first = finding(
            "fails",
            "At the disease-free state, an entry of the model's matrix is larger than that of "
            "the given matrix.",
        )
    else:
        first = finding(
            "inconclusive",
            "The given matrix could not be shown to be an upper bound for this scheme.",
        )
    return [
        first,
        Finding("D5", _D5, "inconclusive", "This cannot be checked, because D4 gave no bound."),
    ]


def _sampled_bound(case: Discrete, threshold: Threshold) -> list[Finding]:
    z = threshold.generation.infected
    candidate = threshold.blocks(np.array([case.phi]))[0][0]
    holds = (
        case.advance(case.samples)[0][:, z] <= case.samples[:, z] @ candidate.T * (1 + 1e-9)
    ).all()
    radius = float(matrix.spectral_radius(candidate)) if np.isfinite(candidate).all() else math.nan
    return [
        Finding(
            "D4",
            _D4,
            "sampled" if holds else "inconclusive",
            "No proof was found. The value of A2 at the disease-free state was tried as Ā, and "
            f"it was exceeded at {'none' if holds else 'some'} of the states tested.",
        ),
        Finding(
            "D5",
            _D5,
            "proved" if radius < 1 - NEUTRAL else "fails",
            f"For the matrix that was tried in D4, the spectral radius is {radius:.6g}.",
        ),
    ]


def hypotheses(
    case: Discrete,
    threshold: Threshold,
    signs: Finding,
    region: Finding,
    laws: Sequence[Law],
    given: Array | None,
) -> list[Finding]:
    polytope = attractor(case, laws)
    bounded = region.status if case.polytope.is_bounded else "inconclusive"
    ends = (
        " In the long term a run approaches the part where "
        f"{to_region(case.system, polytope)}{unless_empty(case, laws)}."
    )
    findings = [
        Finding(
            "D1",
            "The region is bounded, and runs of the scheme stay in it.",
            bounded,
            region.reason + ends * bool(laws),
        ),
        _without_infection(case, threshold, polytope),
        Finding(
            "D3",
            "A step multiplies the infected compartments z by a non-negative matrix A2(x).",
            signs.status,
            signs.reason,
        ),
    ]
    own = infection_bound(case, threshold, polytope, laws)
    if given is not None:
        return findings + _given_bound(case, threshold, given, own)
    if own is None or not certify_hurwitz(own):
        return findings + _sampled_bound(case, threshold)
    reason = (
        "Ā is the matrix of one step for the linear system z' = B z, where each entry of B is a "
        "proved upper bound of the matching rate of the model."
    )
    return [*findings, Finding("D4", _D4, "proved", reason), _stable_bound(own)]


def _narrowing_laws(case: Discrete, region: Finding, balance: Finding) -> list[Law]:
    """None are given unless limit sets are proved to be invariant and in their `attractor`."""
    if region.status != "proved" or not freezes_rates(case.method):
        return []
    laws = laws_of(case, balance.status == "proved") or []
    return laws if _is_continuous(case, attractor(case, laws)) else []


def _by_theorem(parts: Sequence[Finding]) -> str:
    theorem = "Theorem 3 of Anguelov, Dumont, Lubuma and Shillor (2014)"
    if weakest(parts) == "proved":
        return f"This follows from {theorem}, whose hypotheses D1 to D5 are all proved."
    gaps = ", ".join(
        f"{part.name} {_GAPS.get(part.status, 'could not be established')}"
        for part in parts
        if part.status != "proved"
    )
    return f"This is not proved. It would follow from {theorem}, but {gaps}."


def global_stability(
    case: Discrete,
    threshold: Threshold | str,
    signs: Finding,
    balance: Finding,
    region: Finding,
    bound: Array | None,
    emptied: Sequence[int],
) -> tuple[Finding, list[Finding]]:
    """`emptied` are the compartments that are empty where the user's function does not fall."""
    finding = partial(Finding, "global stability", f"{_CLAIM}.")
    if isinstance(threshold, str):
        return finding(NOT_APPLICABLE, threshold), []
    if threshold.linear.r0 >= 1 - NEUTRAL or any(
        point.continuum or not point.disease_free for point in case.equilibria
    ):
        return finding(
            NOT_APPLICABLE,
            "The claim is not expected even of the model, which has R0 >= 1 or another "
            "equilibrium.",
        ), []
    if reason := why_no_multipliers(case.method):
        return finding("inconclusive", reason), []
    laws = _narrowing_laws(case, region, balance)
    finding = partial(Finding, "global stability", f"{_CLAIM}{unless_empty(case, laws)}.")
    parts = hypotheses(case, threshold, signs, region, laws, bound)
    values = multipliers(case.system, case.method, threshold.linear.x, np.array([case.phi]))[0]
    if np.isfinite(values).all() and stability_status(values, stable=True) == "fails":
        return finding(
            "fails",
            "The disease-free state is unstable under the scheme, so even some runs that start "
            "near it move away.",
        ), parts
    status = weakest(parts)
    clears_infection = set(emptied).issuperset(threshold.generation.infected)
    if status != "proved" and clears_infection and weakest(parts[:3]) == "proved":
        reason = (
            "This follows from Theorem 2 of Anguelov, Dumont, Lubuma and Shillor (2014), because "
            "the given function falls as long as there is infection, and the hypotheses D1 and "
            "D2 are proved."
        )
        return finding("proved", reason), parts
    return finding(status, _by_theorem(parts)), parts
