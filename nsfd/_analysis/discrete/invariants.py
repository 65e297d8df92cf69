"""Whether a scheme keeps signs, totals, the region and the direction of time."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from nsfd._analysis.common.findings import NOT_APPLICABLE, Finding
from nsfd._analysis.common.ode_system import System
from nsfd._analysis.discrete.discretisation import SAMPLE_TIMES, Discrete
from nsfd._analysis.discrete.envelopes import attracts_all, laws_of, unless_empty
from nsfd._analysis.discrete.step_map import first_failure
from nsfd._analysis.regions.polytope import total_of
from nsfd._analysis.regions.region import sum_text
from nsfd._base.values import Array
from nsfd._compile.traits import Form
from nsfd._expressions.terms import degree_of
from nsfd._structure.flows import OUTSIDE

_SLACK = 1e-9
_SIGN = "No compartment goes negative."


def is_kahan(case: Discrete) -> bool:
    return case.method.form is Form.KAHAN and all(
        degree_of(flow.amount) <= 2 for flow in case.system.whole.structure.flows
    )


def _sampled(
    case: Discrete,
    finding: Callable[..., Finding],
    broken: Callable[[Array], Any],
    fault: str,
) -> Finding:
    """Takes one step from each sample. `broken` marks the results that lose the property."""

    times = (0.0,) if case.system.is_autonomous else SAMPLE_TIMES

    def first_loss(h: float) -> str | None:
        for time in times:
            after, faults = case.advance(case.samples, h=h, start=time)
            if (lost := np.array(faults, dtype=bool) | broken(after)).any():
                k = int(lost.argmax())
                outcome = (
                    f"stops with the fault '{faults[k]}'"
                    if faults[k]
                    else f"gives {case.describe(after[k])}, which {fault}"
                )
                return (
                    "One step from "
                    f"{case.describe(case.samples[k])}{f' at t = {time:g}' * (len(times) > 1)} "
                    f"{outcome}."
                )
        return None

    limit = first_failure(
        lambda steps: np.array([not first_loss(h) for h in steps]), 1e-4 * case.h, 1e3 * case.h
    )
    if witness := first_loss(case.h):
        return finding("fails", witness, min(limit, case.h))
    when = f", at {len(times)} times from 0 to {times[-1]:g}" * (len(times) > 1)
    return finding(
        "sampled",
        "No proof was found. The claim was tested by taking one step from each of "
        f"{len(case.samples)} states{when}, and it held in all those steps.",
        max(limit, case.h),
    )


def _limited_populations(case: Discrete) -> list[set[int]] | None:
    """The populations whose totals the limits are on; None if some limit is on anything else."""
    populations = [total_of(group) for group in case.system.populations]
    if any(limit.form not in populations for limit in case.polytope.limits):
        return None
    return [{monomial[0] for monomial in limit.form} for limit in case.polytope.limits]


def _has_source(case: Discrete, group: set[int]) -> bool:
    flows = case.system.structure.flows
    return any(flow.source == OUTSIDE and flow.target in group for flow in flows)


def _has_linear_totals(case: Discrete) -> bool:
    """Whether each limit is on a whole population that has no source, or else has constant sources
    and constant per-capita sinks."""
    structure, groups = case.system.structure, _limited_populations(case)
    if groups is None or not case.polytope.is_bounded:
        return False
    renewed = set[int]().union(*(group for group in groups if _has_source(case, group)))
    return not any(
        (rate or flow.amount).has_state
        for flow, rate in zip(structure.flows, structure.rates, strict=True)
        if OUTSIDE in flow[:2] and max(flow[:2]) in renewed
    )


def _sign_proof(case: Discrete) -> str | None:
    """The argument that holds up to `sign_bound`, if the scheme has one for this model."""
    method, structure = case.method, case.system.structure
    if method.form is Form.KAHAN:
        return (
            "The model has the form of equation (40) of Anguelov and Lubuma (2023), and the step "
            "is within the bound that they derive for it."
        )
    if method.form is Form.WEIGHTED:
        theta, hat = method.options.theta, method.options.theta_hat
        constant_sources = theta == 0 or not any(
            flow.amount.has_state for flow in structure.flows if flow.source == OUTSIDE
        )
        affine = all(degree_of(rate) <= 1 for rate in structure.rates if rate)
        if not constant_sources or not (hat == 1 or (affine and _has_linear_totals(case))):
            return None
    elif not method.explicit_columns and not (
        method.mean_of_euler_steps and _has_linear_totals(case)
    ):
        return None
    return (
        "Within the region, the explicit part of the step takes no more from a compartment than "
        "it holds. The rest of the step solves a linear system with an M-matrix, which keeps "
        "values non-negative."
    )


def sign(case: Discrete) -> Finding:
    finding = partial(Finding, "sign", _SIGN)
    if case.system.structure.signed:
        return finding(NOT_APPLICABLE, "The model has variables that are allowed to be negative.")
    if not case.flow_that_may_be_negative:
        if case.method.positive:
            return finding(
                "proved",
                "A step only adds, multiplies and divides non-negative numbers, so its result is "
                "non-negative however large h is.",
                math.inf,
            )
        proof = _sign_proof(case)
        if proof and (bound := case.sign_bound) and case.phi <= bound * (1 + 1e-14):
            return finding(
                "proved", f"{proof} This argument needs φ <= {bound:.6g}.", case.step_where(bound)
            )
    return sampled_sign(case)


def sampled_sign(case: Discrete) -> Finding:
    finding = partial(Finding, "sign", _SIGN)
    return _sampled(case, finding, lambda after: (after < 0).any(axis=1), "is negative")


def _totals_to_keep(system: System) -> Array:
    """A counter is in a total only as part of a closed population."""
    rows = [row for row in system.totals if row[system.active].any()]
    for group in system.whole.closed_populations:
        if not system.active[group].all():
            rows.append(system.mask(group).astype(float))
    return np.array(rows).reshape(-1, system.size)


def totals(case: Discrete) -> Finding:
    finding = partial(
        Finding,
        "totals",
        "What leaves one compartment arrives in the other, and conserved totals stay constant.",
    )
    system, method, rows = case.system.whole, case.method, _totals_to_keep(case.system)
    weights = np.pad(rows, ((0, 0), (0, 1)))
    flow_by_flow = (weights[:, system.sources] == weights[:, system.targets]).all()
    if method.combines_right_sides or is_kahan(case):
        return finding(
            "proved",
            "A step adds a linear combination of the model's right sides to the state, so it "
            "keeps every linear total that the model keeps.",
            math.inf,
        )
    is_productive = method.form is Form.PRODUCTIVE
    if method.conservative or (is_productive and not system.transfers):
        if flow_by_flow:
            return finding(
                "proved",
                "The scheme computes one amount for each flow, takes it from the flow's source "
                "and adds it to the flow's target.",
                math.inf,
            )
    elif not len(rows):
        if not is_productive:
            return finding(
                "inconclusive",
                "The scheme is not known to be conservative, and the model has no conserved "
                "total on which to test it.",
            )
        return finding(
            "fails",
            "The amount that a transfer takes from its source is computed at the new state, but "
            "the amount that its target gets is computed at the old state, so the two differ.",
            0.0,
        )
    sizes = np.abs(case.samples) @ np.abs(rows).T

    def changed(after: Array) -> Any:
        return np.abs((after - case.samples) @ rows.T) > 1e-12 * sizes

    result = _sampled(
        case,
        finding,
        lambda after: changed(after).any(axis=1),
        "has a different value of a conserved total",
    )
    if result.kept or not method.conservative:
        return result
    lost = rows[changed(case.advance(case.samples)[0]).any(axis=0)]
    return replace(result, reason=f"{_which_totals(case, lost)} {result.reason}")


def _which_totals(case: Discrete, lost: Array) -> str:
    """A conservative scheme keeps the populations that only transfers touch."""
    system = case.system
    kept = [" + ".join(system.names(group)) for group in system.whole.closed_populations]
    names = system.model.compartments
    sums = [sum_text({names[k]: float(row[k]) for k in np.flatnonzero(row)}) for row in lost]
    return (
        f"The scheme keeps these totals: {', '.join(kept) or 'none'}. It does not keep these: "
        f"{', '.join(sums)}. The model conserves them only because a source or a sink matches "
        "another flow, as in a reaction with several reactants or products, and the scheme "
        "treats each flow separately."
    )


def _tangent_condition(case: Discrete) -> str:
    """(38) of Anguelov and Lubuma (2023): (I + (h/2) J)^-1 g must not point out through a face."""
    system, identity = case.system, np.eye(case.system.size)
    for index in range(system.size):
        x = case.samples[case.samples[:, index] == 0]
        directions = (
            np.linalg.pinv(identity + case.phi / 2 * system.jacobian(x)) @ system.rhs(x)[..., None]
        )
        if (directions[:, index, 0] < -_SLACK * np.abs(directions).max(initial=0)).any():
            return (
                " The discrete tangent condition, which would be enough to keep the region but "
                f"is not necessary, is not met where {system.names([index])[0]} = 0."
            )
    for limit in case.polytope.limits:
        normal = np.array([float(limit.form.get((i,), 0)) for i in range(system.size)])
        x = case.samples[case.samples @ normal > 0]
        x = x * (limit.high / (x @ normal))[:, None]
        x = x[case.inside.contains(x)]
        directions = (
            np.linalg.pinv(identity + case.phi / 2 * system.jacobian(x)) @ system.rhs(x)[..., None]
        )
        if (directions[..., 0] @ normal > _SLACK * np.abs(directions).max(initial=0)).any():
            return (
                " The discrete tangent condition, which would be enough to keep the region but "
                "is not necessary, is not met at an upper limit of the region."
            )
    return (
        " The discrete tangent condition held at the points that were tested on the boundary of "
        "the region."
    )


def region(case: Discrete, signs: Finding, balance: Finding) -> Finding:
    inside, method = case.inside, case.method
    if case.system.structure.signed or case.system.structure.pulses or not inside.limits:
        return Finding(
            "invariant region",
            "The invariant region is kept.",
            NOT_APPLICABLE,
            "The model has pulses, which may take a run out of any region."
            if case.system.structure.pulses
            else "No invariant region could be derived for the model.",
        )
    finding = partial(
        Finding, "invariant region", f"A run that starts in the region {inside} stays in it."
    )
    if signs.status == balance.status == "proved" and case.region is None:
        linear = _has_linear_totals(case) and method.keeps_linear_law
        groups = _limited_populations(case)
        only_falls = groups is not None and not any(_has_source(case, group) for group in groups)
        if len(case.polytope.limits) == len(case.system.conserved) or linear or only_falls:
            return finding(
                "proved",
                "No compartment goes negative. Each total that the region limits is constant, or "
                "has no inflow, or obeys a discrete form of the linear equation that it obeys in "
                "the model, so it cannot pass its limits.",
                signs.up_to,
            )
    if signs.status == "proved" and (laws := laws_of(case, balance.status == "proved")):
        reason = (
            "No compartment goes negative. The new value of each total lies between two "
            "functions of its old value, and neither function takes a total past its limits."
        )
        if attracts_all(case, laws):
            reason += (
                f" A run that starts outside the region tends to it{unless_empty(case, laws)}."
            )
        return finding("proved", reason)
    was_inside = inside.contains(case.samples)
    result = _sampled(
        case,
        finding,
        lambda after: was_inside & np.isfinite(after).all(axis=1) & ~inside.contains(after),
        "is outside the region",
    )
    return (
        finding(result.status, result.reason + _tangent_condition(case), result.up_to)
        if is_kahan(case) and case.region is None
        else result
    )


def reversibility(case: Discrete) -> Finding:
    finding = partial(Finding, "reversibility", "A step of -h undoes a step of h.")
    if case.method.symmetric:
        with np.errstate(all="ignore"):
            is_odd = case.denominator is None or np.isclose(
                case.denominator(-case.h), -case.phi, rtol=1e-12, atol=0
            )
        if is_odd:
            return finding(
                "proved",
                "The equation of a step stays the same when the old and the new state are "
                "swapped and h is replaced by -h.",
                math.inf,
            )
        return finding(
            "fails",
            "The scheme treats the old and the new state alike, but its denominator does not "
            "satisfy φ(-h) = -φ(h).",
            0.0,
        )
    return finding(
        "fails",
        "The scheme treats the old and the new state differently, as most schemes do. The scheme "
        "'reversible' is the one that is built to have this property.",
        0.0,
    )
