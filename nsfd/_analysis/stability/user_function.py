"""Checking a Lyapunov function that the user gives, for the model itself."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np
import sympy

from nsfd._analysis.common.findings import Finding
from nsfd._analysis.common.ode_system import System
from nsfd._analysis.regions.polytope import Polytope
from nsfd._analysis.stability.attraction import Attraction, prove_attraction
from nsfd._analysis.stability.exact.domain import Domain, Formula, Symbol, rational
from nsfd._analysis.stability.exact.enclosure import Enclosure, enclose_equilibrium
from nsfd._analysis.stability.exact.field import (
    ExactForm,
    Field,
    affine_parts,
    names_of,
    terms_of,
    text_of_formula,
)
from nsfd._analysis.stability.exact.persistence import (
    disease_free_state,
    fills,
    is_dissipative,
    is_smooth_on_faces,
)
from nsfd._analysis.stability.methods.proof import Proof, step
from nsfd._analysis.stability.methods.quadratic import quadratic_proof
from nsfd._analysis.stability.methods.volterra import volterra_proof
from nsfd._analysis.threshold.assumptions import state_text
from nsfd._base.errors import ModelError, clip
from nsfd._base.values import Array
from nsfd._compile.programs import MatrixFunction, sparse_derivatives
from nsfd._expressions.expression import TIME, Expr, variable
from nsfd._expressions.polynomials import exact
from nsfd._language.lookup import expression_in
from nsfd._structure.strata import Family
from nsfd._structure.structure import Structure

NOT_BY_THIS_FUNCTION = (
    "Global stability could not be proved with the given function. Leave lyapunov out to have "
    "other arguments tried."
)
_STAR, _SAME_STATE, _ROUNDING = "_star", 1e-9, 1e-9
_CLAIM = "The given function never rises along a run."


def _with_stars(structure: Structure) -> Structure:
    count, strata = len(structure.parameters), structure.strata
    names = [re.sub(r"(?=\[)|$", _STAR, name, count=1) for name in structure.compartments]
    stars = {name: variable("parameter", name, k) for k, name in enumerate(names, count)}
    structure = structure._replace(symbols=stars | structure.symbols)
    if not strata:
        return structure
    families = {
        each.name + _STAR: Family(
            each.name + _STAR, each.dimensions, "parameter", count + each.first
        )
        for each in strata.of_kind("compartment")
    }
    # A sum reads the names of the parameters by position, so a star must not merge with one.
    placed = [f"{name}'" if name in structure.parameters else name for name in names]
    return structure._replace(
        strata=replace(strata, families=families | strata.families),
        parameters=structure.parameters | dict.fromkeys(placed, 0.0),
    )


def read_function(system: System, given: object) -> Expr:
    """S_star is the value of S at the equilibrium, unless the model has that name. Such a value is
    one more parameter."""
    if not isinstance(given, str | sympy.Expr):
        raise TypeError(
            "lyapunov must be text such as 'E + 2*I', or a SymPy expression, not "
            f"{clip(repr(given), 60)}."
        )
    try:
        function = expression_in(_with_stars(system.structure), str(given))
    except ModelError as error:
        raise ModelError(f"in the Lyapunov function: {error}") from None
    if function.uses & TIME or not function.has_state:
        raise ModelError("a Lyapunov function must depend on the compartments, and not on time.")
    if counters := [index for index in system.counters if function.has(index)]:
        raise ModelError(
            f"the Lyapunov function reads {system.listed(counters)}, which no rate reads "
            "and nothing leaves. Such a counter has no equilibrium, so leave it out."
        )
    return function


def exact_function(system: System, given: object, state: Sequence[Formula]) -> Formula:
    form = ExactForm(system)
    form.parameters += state
    return form(read_function(system, given))


def _volterra_weights(function: Formula, point: Enclosure) -> dict[Symbol, float] | None:
    """The c, if its gradient is c (1 - x*/x) to within rounding."""
    weights = {}
    for x in function.free_symbols:
        inverse = sympy.Dummy()
        parts = affine_parts(sympy.expand(function.diff(x)).subs(1 / x, inverse), [inverse])
        if parts is None or any(value.free_symbols for value in parts.values()):
            return None
        weight, pole = (float(parts.get(key, 0)) for key in (sympy.S.One, inverse))
        if weight <= 0 or abs(pole + weight * point.values[x]) > _SAME_STATE * abs(pole):
            return None
        weights[x] = weight
    return weights


def _is_bounded_below(function: Formula, domain: Domain) -> bool:
    """On a compact set, and with closed level sets: all but terms in -log(x) is smooth there."""
    for term in terms_of(sympy.expand_log(function, force=True)):
        coefficient, rest = term.as_independent(*domain.variables, as_Add=False)
        is_barrier = isinstance(rest, sympy.log) and rest.args[0].is_Symbol and coefficient < 0
        if term.free_symbols and not is_barrier and not domain.is_smooth(rest, on_faces=True):
            return False
    return True


def _falling_part(field: Field, function: Formula, infected: Collection[Symbol]) -> Formula | None:
    """A part of -V' that is not negative, where the rest is not either.

    Without infection -V' is often a square, which the test of coefficients does not see.
    """
    falling, domain = -field.derivative_of(function), field.domain
    if domain.is_nonnegative(falling):
        return falling
    healthy = falling.xreplace(dict.fromkeys(infected, sympy.S.Zero))
    odd = (
        base ** (exponent % 2) if exponent.is_Integer else base**exponent
        for base, exponent in (f.as_base_exp() for f in sympy.Mul.make_args(sympy.factor(healthy)))
    )
    is_signed = domain.is_nonnegative(sympy.Mul(*odd)) and domain.is_nonnegative(falling - healthy)
    return falling - healthy if is_signed else None


def _dying_out(field: Field, falling: Formula) -> list[Symbol]:
    """The compartments that are empty all along a bounded run on which `falling` is zero."""
    domain = field.domain
    empty = [x for x in field.compartments if domain.is_positive(falling, fills(field, [x]))]
    while True:
        zeros, face = dict.fromkeys(empty, sympy.S.Zero), domain.face(empty)
        rest = [x for x in field.compartments if x not in empty]
        decaying = [x for x in rest if face.is_positive(-field.sides[x].xreplace(zeros), [x])]
        if not decaying:
            return empty
        empty += decaying


def disease_free_proof(field: Field, point: Enclosure, function: Formula) -> Proof | None:
    """By LaSalle's principle runs end where V' = 0, and there they are free of infection."""
    if not (point.absent and is_smooth_on_faces(field) and is_dissipative(field)):
        return None
    if not _is_bounded_below(function, field.domain) or field.settled:
        return None
    if (falling := _falling_part(field, function, point.absent)) is None:
        return None
    empty = _dying_out(field, falling)
    state = disease_free_state(field, empty) if empty else None
    if state is None or not all(np.isclose(float(state[x]), point.values[x]) for x in point.values):
        return None
    derivative = sympy.factor_terms(sympy.Add(*terms_of(field.derivative_of(function))))
    steps = [
        step(
            "derivative",
            _CLAIM,
            "The derivative of the function V along a run is V' = "
            f"{text_of_formula(derivative)}.\nExact arithmetic shows that this is never positive "
            "on the region.",
        ),
        step(
            "LaSalle",
            "Runs tend to a set on which V stays constant, and that set is free of infection.",
            f"On a bounded run with V' = 0 at all times, {names_of(empty)} must be empty, for "
            "otherwise V' would be negative or they would decay. When they are empty, the system "
            "is linear and stable.",
        ),
    ]
    positive = [
        x for x in field.compartments if any(f.args[0].has(x) for f in function.atoms(sympy.log))
    ]
    return Proof("given function", steps, positive, function)


def exact_state(field: Field, x: Mapping[Symbol, float]) -> Enclosure | None:
    """A disease-free state is rational if the equations without infection are linear, and often
    otherwise, as at a carrying capacity."""
    empty = [y for y in field.compartments if x[y] == 0]
    state = disease_free_state(field, empty) if empty else None
    if state is None and empty and not field.totals:
        near = {y: rational(Fraction(x[y]).limit_denominator(10**6)) for y in field.compartments}
        state = near if all(field.sides[y].xreplace(near) == 0 for y in near) else None
    if state is None or not all(
        np.isclose(float(state[y]), x[y], rtol=1e-7) for y in field.compartments
    ):
        return enclose_equilibrium(field, x)
    return Enclosure.of_exact({y: state[y] for y in field.compartments})


def prove_by_function(
    system: System, x: Array, polytopes: Iterable[Polytope], given: object
) -> Attraction | None:
    states = [sympy.Symbol(name) for name in system.model.compartments]

    def check(field: Field, point: Enclosure | None) -> Proof | None:
        if point is None:
            return None
        known = point.exact or {y: rational(exact(value)) for y, value in point.values.items()}
        function = exact_function(system, given, [known.get(y, sympy.S.Zero) for y in states])
        if proof := disease_free_proof(field, point, function):
            return proof
        if weights := _volterra_weights(function, point):
            return volterra_proof(field, point, weights)
        return quadratic_proof(field, point, function)

    return prove_attraction(system, x, polytopes, [[check]], exact_state)


def _gradients(system: System, function: Expr, x: Array, points: Array) -> Array:
    with system.programs.translator(extra_parameters=system.size) as translate:
        states = [translate.state(index) for index in range(system.size)]
        entries = sparse_derivatives(translate, [translate(function)], states)
        gradient = MatrixFunction(translate, entries, (1, system.size))
    return gradient(*system.columns(points, [*system.parameters, *x.tolist()]))[:, 0]


def why_not_lyapunov(system: System, x: Array, samples: Array, given: object) -> Finding:
    """A state at which the function rises, if there is one among the samples or on the way from
    them to the equilibrium."""
    points = np.concatenate([x + share * (samples - x) for share in (1, 0.3, 0.03)])
    with np.errstate(all="ignore"):
        terms = _gradients(system, read_function(system, given), x, points) * system.rhs(points)
        derivatives = terms.sum(axis=1)
        rising = derivatives > _ROUNDING * np.abs(terms).sum(axis=1)
    if rising.any():
        worst = int(np.where(rising, derivatives, 0).argmax())
        reason = (
            f"At {state_text(system, points[worst])} the function rises: its derivative along the "
            f"run is {derivatives[worst]:.6g}."
        )
        return Finding("derivative", _CLAIM, "fails", reason)
    if not (count := int(np.isfinite(derivatives).sum())):
        return Finding(
            "derivative",
            _CLAIM,
            "inconclusive",
            "The function has no derivative at any of the states that were tested.",
        )
    reason = (
        f"The function was tested at {count} states, and rose at none of them. That is not a "
        "proof: either the sign of its derivative could not be proved, or other runs that keep "
        "it constant could not be ruled out."
    )
    return Finding("derivative", _CLAIM, "sampled", reason)
