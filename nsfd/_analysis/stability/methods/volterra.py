"""Volterra's function, Σ c (x - x* - x* log(x/x*)), with LaSalle's invariance principle."""

from collections.abc import Mapping, Sequence

import numpy as np
import sympy

from nsfd._analysis.common.findings import Finding
from nsfd._analysis.stability.exact.chart import chart_of
from nsfd._analysis.stability.exact.domain import Formula, Symbol
from nsfd._analysis.stability.exact.enclosure import Enclosure
from nsfd._analysis.stability.exact.field import Field, text_of_formula
from nsfd._analysis.stability.exact.persistence import is_smooth_on_faces
from nsfd._analysis.stability.methods.lasalle import only_equilibrium
from nsfd._analysis.stability.methods.proof import Proof, reduction_steps, step
from nsfd._analysis.stability.methods.volterra_network import holds_for_all_parameters
from nsfd._analysis.stability.methods.volterra_terms import Powers, VolterraTerms, single
from nsfd._analysis.stability.methods.volterra_weights import Weights, find_weights

_MOST_LISTED = 400


def _names(terms: VolterraTerms) -> list[str]:
    """u_S for S/S*; w1, w2 for functions; and an absent compartment by its own name."""
    own = [
        x.name if k in terms.absent else f"u_{x}" for k, x in enumerate(terms.factors[: terms.size])
    ]
    return own + [f"w{k + 1}" for k in range(len(terms.factors) - terms.size)]


def _monomial_text(monomial: Powers, names: Sequence[str]) -> str:
    def factors(sign: int) -> list[str]:
        pairs = ((names[k], sign * n) for k, n in monomial if sign * n > 0)
        return [name if n == 1 else f"{name}^{n}" for name, n in pairs]

    return "/".join(["*".join(factors(1)) or "1", *factors(-1)])


def _function(terms: VolterraTerms, point: Enclosure, weights: Weights) -> Formula:
    parts = []
    for x, weight in zip(terms.factors[: terms.size], weights.unknowns.tolist(), strict=False):
        c, level = sympy.Float(weight, 17), sympy.Float(point.values[x], 17)
        parts.append(c * x if x in point.absent else c * (x - level - level * sympy.log(x / level)))
    return sympy.Add(*parts)


def _function_step(terms: VolterraTerms, point: Enclosure, weights: Weights) -> Finding:
    names, parts = _names(terms), []
    for k, x in enumerate(terms.factors[: terms.size]):
        c = weights.unknowns[k]
        parts.append(f"{c:.6g}*{x}" if k in terms.absent else f"{c * point.values[x]:.6g}*g(u_{x})")
    lines = [
        "For each compartment X, let X* be its equilibrium value and u_X = X/X*. Let g(z) = z - "
        "1 - log(z), which is never negative. The Lyapunov function is as follows.",
        f"V = {' + '.join(parts)}.",
    ]
    if weights.cancelled:
        cancelled = ", ".join(_monomial_text(m, names) for m in weights.cancelled[:_MOST_LISTED])
        lines.append(
            "The weights are shown rounded. Their exact values are chosen so that the terms in "
            f"{cancelled} cancel in the derivative of V."
        )
    return step(
        "function",
        "V is zero at the equilibrium and positive elsewhere, and its level sets are compact.",
        "\n".join(lines),
    )


def _derivative_step(terms: VolterraTerms, weights: Weights) -> Finding:
    names, parts, remarks = _names(terms), [], []
    for monomial, coefficient in weights.negative.items():
        text = _monomial_text(monomial, names)
        parts.append(f"{-coefficient:.6g}*{text if terms.is_absent(monomial) else f'g({text})'}")
    for k, supplement in enumerate(terms.supplements):
        u, multiple = names[supplement.at], weights.unknowns[terms.size + k]
        text = f"({u} - 1)^2"
        if (position := terms.size + k) < len(terms.factors):
            w, x = names[position], terms.factors[supplement.at]
            f = text_of_formula(terms.factors[position])
            if position in terms.absent:
                text = f"({float(supplement.terms[single(supplement.at)]):.6g}*{u} - {w})"
                remarks.append(f"Here {w} = {f}, and {w}/{x} falls as {x} rises.")
            else:
                text = f"({w} - 1)*({u}/{w} - 1)"
                remarks.append(
                    f"Here {w} = f({x})/f({x}*) with f = {f}. As {x} rises, f rises and f/{x} "
                    f"falls, so {w} lies between 1 and {u}."
                )
        if multiple:
            parts.append(f"{multiple:.6g}*{text}")
    if len(parts) > _MOST_LISTED:
        parts[_MOST_LISTED:] = [f"{len(parts) - _MOST_LISTED} more such terms"]
    lines = [
        f"V' = - {' - '.join(parts)}." if parts else "V' = 0.",
        *remarks,
        "The sign of each coefficient was proved by interval arithmetic, on intervals that "
        "contain the exact equilibrium.",
    ]
    return step(
        "derivative",
        "The derivative V' along a run is a sum of terms that are never positive.",
        "\n".join(lines),
    )


def _lasalle_step(terms: VolterraTerms, notes: Sequence[tuple[int, Powers]]) -> Finding:
    names = _names(terms)
    lines = ["Where V' = 0, each of its terms is 0, and g(z) is 0 only at z = 1."]
    for i, monomial in notes:
        value = 0 if terms.is_absent(monomial) else 1
        text = _monomial_text(monomial, names)
        lines.append(f"The equation of {terms.factors[i]} then gives {text} = {value}.")
    lines.append("Only the equilibrium meets all these conditions.")
    return step(
        "LaSalle", "The equilibrium is the only run on which V stays constant.", " ".join(lines)
    )


def volterra_proof(
    field: Field, point: Enclosure | None, given: Mapping[Symbol, float] | None = None
) -> Proof | None:
    """With `given`, by those weights or not at all."""
    chart = chart_of(field, {}, keep=given or ())
    if not chart.core or (given and given.keys() != chart.core.keys()):
        return None
    if point is None:
        is_general = holds_for_all_parameters(VolterraTerms(chart.core, field.domain, ()))
        return Proof("Volterra", [], list(chart.core)) if is_general else None
    if point.absent and not is_smooth_on_faces(field):
        return None
    terms = VolterraTerms(chart.core, field.domain, point.absent)
    if any(not terms.is_absent(m) for i in terms.absent if i < terms.size for m in terms.sides[i]):
        return None
    hint = np.array([given[x] for x in chart.core]) if given else None
    if (weights := find_weights(terms, point, hint)) is None:
        return None
    used = (
        s
        for s, multiple in zip(terms.supplements, weights.unknowns[terms.size :], strict=True)
        if multiple
    )
    notes = only_equilibrium(terms, [*weights.negative, *(single(s.at) for s in used)])
    if notes is None:
        return None
    steps = [
        *reduction_steps(chart),
        _function_step(terms, point, weights),
        _derivative_step(terms, weights),
        _lasalle_step(terms, notes),
    ]
    positive = [x for x in chart.core if x not in point.absent]
    return Proof("Volterra", steps, positive, _function(terms, point, weights))
