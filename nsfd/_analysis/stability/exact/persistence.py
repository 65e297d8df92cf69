"""Which runs become positive, and whether they stay away from the faces of the domain."""

from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np
import sympy

from nsfd._analysis.stability.exact.domain import Domain, Formula, Symbol, rational
from nsfd._analysis.stability.exact.field import Field
from nsfd._analysis.stability.exact.matrices import attracting_state, is_irreducible
from nsfd._analysis.stability.exact.totals import eliminated
from nsfd._base import matrix


def fills(field: Field, filled: Iterable[Symbol]) -> set[Symbol]:
    """The variables that are positive at all later times, if these are now."""
    found = {*filled, *(field.sides.keys() - field.on_faces.keys())}
    while new := {
        x
        for x, (side, face) in field.on_faces.items()
        if x not in found and face.is_positive(side, found)
    }:
        found |= new
    return found


def seeds_of(field: Field, wanted: Collection[Symbol]) -> list[Symbol] | None:
    """The variables of which any one makes all the `wanted` positive; None if they need none."""
    always = fills(field, ())
    if always.issuperset(wanted):
        return None
    return [x for x in field.sides if fills(field, always | {x}).issuperset(wanted)]


def is_smooth_on_faces(field: Field) -> bool:
    return all(field.domain.is_smooth(side, on_faces=True) for side in field.sides.values())


def is_dissipative(field: Field, known: Iterable[Symbol] = ()) -> bool:
    """Whether each population is on a simplex, or else loses each member at a linear rate and
    gains only from what is bounded, as the `known` variables are."""
    bounded = {x for simplex in field.domain.simplices for x in simplex.weights}.union(known)

    def is_bounded(group: Sequence[Symbol]) -> bool:
        free = [x for x in group if x not in bounded]
        rates = dict.fromkeys(free, sympy.S.Zero)
        for term in sympy.Add.make_args(field.total_derivative(dict.fromkeys(free, 1))):
            read = term.free_symbols & field.sides.keys()
            if len(read) == 1 and (x := next(iter(read))) in rates and not (term / x).has(x):
                rates[x] += term / x
            elif not read <= bounded and field.domain.sign(term) != -1:
                return False
        return all(field.domain.sign(rate) == -1 for rate in rates.values())

    groups = list(field.populations)
    while done := [group for group in groups if is_bounded(group)]:
        bounded.update(*done)
        groups = [group for group in groups if group not in done]
    return not groups


def disease_free_state(field: Field, infected: Collection[Symbol]) -> dict[Symbol, Formula] | None:
    """If the field without infection is affine, and has this as its stable equilibrium."""
    state = dict.fromkeys(infected, sympy.S.Zero)
    face = field.domain.face(infected)
    if any(face.sign(field.sides[x].xreplace(state)) != 0 for x in infected):
        return None
    if not all(simplex.weights for simplex in face.simplices):
        return None
    # A slack variable goes first: with it gone, the equations are the model's own.
    givers = {
        max(simplex.weights, key=field.slacks.__contains__): simplex for simplex in face.simplices
    }
    dropped = {x: eliminated(simplex, x) for x, simplex in givers.items()}
    rest = {
        x: side.xreplace(state).xreplace(dropped)
        for x, side in field.sides.items()
        if x not in state and x not in dropped
    }
    if (levels := attracting_state(rest, face)) is None:
        return None
    return state | levels | {x: value.xreplace(levels) for x, value in dropped.items()}


def _invades(field: Field, infected: Sequence[Symbol], state: Mapping[Symbol, Formula]) -> bool:
    """Whether some w > 0 has w·z rising near the state. With symbols for the parameters, that
    is so whenever R0 > 1, if the Jacobian of z is Metzler and irreducible."""
    jacobian = sympy.Matrix([field.sides[x] for x in infected]).jacobian(infected).xreplace(state)
    constants = Domain(())
    if field.is_general:
        signs = {pair: constants.sign(entry) for pair, entry in jacobian.todok().items()}
        links = {pair: sign for pair, sign in signs.items() if pair[0] != pair[1] and sign != 0}
        return set(links.values()) <= {1} and is_irreducible(len(infected), list(links))
    values = np.array(jacobian.tolist(), dtype=float)
    if not np.isfinite(values).all() or not matrix.is_metzler(values):
        return False
    weights = sympy.Matrix([[rational(w) for w in matrix.perron(values).left.tolist()]])
    return all(constants.sign(entry) == 1 for entry in (*weights, *(weights * jacobian)))


def persistence(field: Field) -> str | None:
    """The argument that every run with some infection ends up in one compact set inside the domain.

    It is Theorem 4.6 of Thieme (1993), "Persistence under relaxed point-dissipativity".
    """
    if not is_smooth_on_faces(field) or not is_dissipative(field):
        return None
    if (infected := seeds_of(field, field.sides)) is None:
        return "Runs are bounded, and every compartment becomes positive from any start."
    state = disease_free_state(field, infected) if infected else None
    if state is None or not _invades(field, infected, state):
        return None
    return (
        f"Runs are bounded, and any positive amount of {' or '.join(x.name for x in infected)} "
        "makes every compartment positive. Without infection the system is linear and stable, so "
        "the disease-free state is then its only bounded invariant set. Near that state a "
        "weighted sum of the infected compartments grows, because R0 > 1. So infection persists "
        "(Thieme 1993, Theorem 4.6)."
    )
