"""The disease-free state by LaSalle's principle, which needs no margin and so reaches R0 = 1."""

from collections.abc import Sequence

import sympy
from sympy.polys.matrices import DomainMatrix

from nsfd._analysis.common.ode_system import System
from nsfd._analysis.regions.polytope import Polytope
from nsfd._analysis.stability.attraction import Attraction, prove_attraction
from nsfd._analysis.stability.exact.enclosure import Enclosure
from nsfd._analysis.stability.exact.field import Field
from nsfd._analysis.stability.methods.proof import Proof
from nsfd._analysis.stability.methods.volterra import volterra_proof
from nsfd._analysis.stability.user_function import disease_free_proof, exact_state
from nsfd._base.values import Array


def prove_by_lasalle(
    system: System, x: Array, infected: Sequence[int], polytope: Polytope
) -> Attraction | None:
    z = [sympy.Symbol(name) for name in system.names(infected)]

    def linear_function(field: Field, point: Enclosure | None) -> Proof | None:
        """w·z, where w J = 0 for the Jacobian J of the infected at the exact state."""
        if point is None or not point.exact or not field.sides.keys() >= set(z):
            return None
        jacobian = sympy.Matrix([field.sides[y] for y in z]).jacobian(z).xreplace(point.exact)
        if not all(entry.is_Rational for entry in jacobian):
            return None
        basis = DomainMatrix.from_Matrix(jacobian.T).to_field().nullspace().to_Matrix()
        weights = sympy.ones(1, basis.rows) * basis.applyfunc(abs)
        if not basis.rows:
            return None
        proof = disease_free_proof(field, point, (weights / max(weights)).dot(z))
        return proof and proof._replace(method="linear function")

    return prove_attraction(
        system, x, [polytope], [[linear_function], [volterra_proof]], exact_state
    )
