"""Checking a Lyapunov function that the user gives, for a scheme.

As in Theorem 2 of Anguelov, Dumont, Lubuma and Shillor (2014), it must not rise in a step. Where
the step is one linear solve, V(y) - V(x) is written out exactly and its sign is proved.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np
import sympy
from sympy.polys.matrices import DomainMatrix
from sympy.polys.matrices.exceptions import DMNonInvertibleMatrixError

from nsfd._analysis.common.findings import Finding
from nsfd._analysis.discrete.discretisation import Discrete
from nsfd._analysis.regions.derivation import derivative_of
from nsfd._analysis.stability.exact.domain import (
    Domain,
    Formula,
    OutOfReach,
    Simplex,
    Symbol,
    rational,
)
from nsfd._analysis.stability.exact.field import ExactForm
from nsfd._analysis.stability.exact.matrices import linear_part
from nsfd._analysis.stability.user_function import exact_function, read_function
from nsfd._base.errors import ModelError
from nsfd._base.graphs import reachable
from nsfd._base.values import Array
from nsfd._compile.programs import MatrixFunction
from nsfd._compile.traits import Form
from nsfd._expressions.expression import Expr, parameters_in
from nsfd._expressions.polynomials import exact
from nsfd._structure.flows import OUTSIDE

_MOST_UNKNOWNS, _MOST_VARYING_ENTRIES, _ROUNDING = 8, 14, 1e-9


def _equations(case: Discrete, form: ExactForm, new: Sequence[Symbol]) -> list[Formula] | None:
    """Those of the step, as expressions that are zero; None for a scheme that has stages."""
    method, structure, old = case.method, case.system.structure, form.states
    options, phi = method.options, rational(case.phi)
    theta, hat = rational(options.theta), rational(options.theta_hat)
    if method.form is Form.KAHAN:
        theta = hat = sympy.S.Half
    at_new = dict(zip(old, new, strict=True))
    pairs = list(zip(structure.flows, structure.rates, strict=True))
    varying = {flow.source for flow, rate in pairs if rate and rate.has_state}
    equations = [y - x for x, y in at_new.items()]
    for flow, rate in pairs:
        source, amount = flow.source, form(flow.amount)
        if method.is_euler:
            pass
        elif source != OUTSIDE and rate is None:
            return None
        elif method.form is Form.PATANKAR:
            if rate and (source in varying or not method.explicit_columns):
                amount = form(rate) * new[source]
        elif method.form not in (Form.WEIGHTED, Form.KAHAN):
            return None
        elif rate and rate.has_state:
            r = form(rate)
            amount = hat * r * new[source] + (1 - hat) * r.xreplace(at_new) * old[source]
        else:
            amount = theta * amount.xreplace(at_new) + (1 - theta) * amount
        for sign, end in ((1, source), (-1, flow.target)):
            if end != OUTSIDE:
                equations[end] += sign * phi * amount
    return equations


def _exact_step(
    case: Discrete, form: ExactForm, read: Sequence[int], domain: Domain
) -> dict[Symbol, Formula] | None:
    """The new values of the compartments that are `read`, if they are smooth on the domain."""
    new = [sympy.Dummy() for _ in form.states]
    if (equations := _equations(case, form, new)) is None:
        return None
    needs = {i: [j for j, y in enumerate(new) if e.has(y)] for i, e in enumerate(equations)}
    unknowns = sorted(reachable(read, needs))
    if len(unknowns) > _MOST_UNKNOWNS:
        return None
    if not all(domain.is_smooth(equations[i], on_faces=True) for i in unknowns):
        return None
    if (parts := linear_part({new[i]: equations[i] for i in unknowns})) is None:
        return None
    # The solve is over polynomials, with a symbol for each entry that varies.
    joined = parts[0].row_join(-parts[1])
    symbols = {entry: sympy.Dummy() for entry in joined if not entry.is_Rational}
    if len(symbols) > _MOST_VARYING_ENTRIES + len(unknowns):
        return None
    system = DomainMatrix.from_Matrix(joined.applyfunc(lambda entry: symbols.get(entry, entry)))
    square, entries = system[:, :-1], {symbol: entry for entry, symbol in symbols.items()}
    adjugate, determinant = square.to_dense().adj_det()
    divisor = system.domain.to_sympy(determinant).xreplace(entries)
    if not domain.is_positive(divisor):
        return None
    tops = (adjugate.to_dense() * system[:, -1:].to_dense()).to_Matrix().xreplace(entries)
    return {form.states[i]: top / divisor for i, top in zip(unknowns, tops, strict=True)}


def _domain(case: Discrete, states: Sequence[Symbol]) -> Domain:
    """A set that holds the region: it has those of its ceilings that share no compartment."""
    system, simplices = case.system, []
    variables = [states[index] for index in np.flatnonzero(system.active).tolist()]
    free = set(variables)
    for form, low, high in case.polytope.limits:
        weights = {states[monomial[0]]: rational(weight) for monomial, weight in form.items()}
        if min(form.values()) > 0 and 0 < high < np.inf and free.issuperset(weights):
            free -= weights.keys()
            if low < high or derivative_of(system, form):
                variables.append(sympy.Dummy())
                weights[variables[-1]] = sympy.S.One
            simplices.append(Simplex(weights, rational(high)))
    return Domain(variables, simplices)


def _falls_with(case: Discrete, given: object, star: Array) -> list[int] | None:
    """If V is proved not to rise: the compartments that make it fall unless they are empty."""
    system = case.system
    if not system.is_autonomous or system.structure.signed:
        return None
    with suppress(OutOfReach, DMNonInvertibleMatrixError):
        form = ExactForm(system)
        function = exact_function(system, given, [rational(exact(value)) for value in star])
        domain = _domain(case, form.states)
        read = [index for index, x in enumerate(form.states) if function.has(x)]
        if not read or not domain.is_smooth(function, on_faces=True):
            return None
        if (step := _exact_step(case, form, read, domain)) is None:
            return None
        fall = function - function.xreplace(step)
        if domain.is_nonnegative(fall):
            return [i for i, x in enumerate(form.states) if domain.is_positive(fall, [x])]
    return None


def _star(case: Discrete, function: Expr) -> Array:
    """The equilibrium that names such as S_star stand for."""
    stable = [point.x for point in case.equilibria if point.stable]
    if len(stable) == 1:
        return stable[0] * case.system.active
    if max(parameters_in([function]), default=-1) >= len(case.system.parameters):
        raise ModelError(
            "a name with _star in the Lyapunov function needs one stable equilibrium, and the "
            f"model has {len(stable)}. Write its value instead."
        )
    centre: Array = case.samples.mean(axis=0)
    return centre


def _values(case: Discrete, function: Expr, star: Array, points: Array) -> Array:
    system = case.system
    with system.programs.translator(extra_parameters=system.size) as translate:
        value = MatrixFunction(translate, {(0, 0): translate(function)}, (1, 1))
    values = value(*system.columns(points, [*system.parameters, *star.tolist()]))
    return np.asarray(values[:, 0, 0])


def lyapunov_finding(case: Discrete, given: object) -> tuple[Finding, list[int]]:
    """With the compartments that are proved to be empty wherever a step keeps V constant."""
    finding = partial(
        Finding,
        "Lyapunov function",
        "The given function never rises in a step that starts in the region.",
    )
    system = case.system
    function = read_function(system, given)
    if case.method.has_memory:
        return finding(
            "inconclusive",
            "The function cannot be checked, because a step of this scheme depends on the whole "
            "past, and not on one state.",
        ), []
    star = _star(case, function)
    if (empty := _falls_with(case, given, star)) is not None:
        strict = (
            f" The function falls if any of {', '.join(system.names(empty))} is positive."
            * bool(empty)
        )
        reason = (
            "The change of the function in one step was written as a formula, and exact "
            f"arithmetic shows that it is never positive.{strict}"
        )
        return finding("proved", reason), empty
    points = np.concatenate([star + share * (case.samples - star) for share in (1, 0.3, 0.03)])
    if case.region is not None:
        points = points[case.inside.contains(points)]
    ends = case.advance(points)[0] * system.active
    with np.errstate(all="ignore"):
        before, after = (_values(case, function, star, x) for x in (points, ends))
        defined = np.isfinite(before + after)
    if not defined.any():
        return finding(
            "inconclusive", "The function is undefined at all the states that were tested."
        ), []
    points, before, after = points[defined], before[defined], after[defined]
    excess = after - before - _ROUNDING * (np.abs(before) + np.median(np.abs(before)))
    if excess[k := int(excess.argmax())] > 0:
        reason = (
            f"In one step from {case.describe(points[k])} the function rises by "
            f"{after[k] - before[k]:.6g}, from a value of {before[k]:.6g}."
        )
        return finding("fails", reason), []
    return finding(
        "sampled",
        "No proof was found. The claim was tested by taking one step from each of "
        f"{len(points)} states, and the function rose in none of those steps.",
    ), []
