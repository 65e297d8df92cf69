"""Cooperative, irreducible and sublinear systems, as in Lajmanovich and Yorke (1976), "A
deterministic model for gonorrhea in a nonhomogeneous population".

Let M = max x_i/x_i* > 1 be reached at i. Then f_i(x) <= M f_i(x/M) <= M f_i(x*) = 0: first by
sublinearity, then by cooperation. In the same way min x_i/x_i* cannot fall while it is below 1.
"""

from itertools import islice

import sympy

from nsfd._analysis.stability.exact.chart import Chart, reduced_charts
from nsfd._analysis.stability.exact.domain import Domain, Formula
from nsfd._analysis.stability.exact.enclosure import Enclosure
from nsfd._analysis.stability.exact.field import Field, terms_of, text_of_formula
from nsfd._analysis.stability.exact.matrices import is_irreducible
from nsfd._analysis.stability.methods.proof import Proof, equations_text, reduction_steps, step


def _excesses(chart: Chart, domain: Domain) -> list[Formula] | None:
    """f - J x, if the system is cooperative and irreducible, and that is positive somewhere and
    negative nowhere."""
    variables, excesses, edges = list(chart.core), list(chart.core.values()), []
    for i, side in enumerate(chart.core.values()):
        for j, x in enumerate(variables):
            if x not in side.free_symbols:
                continue
            entry = side.diff(x)
            excesses[i] -= entry * x
            if i != j and not domain.is_nonnegative(entry):
                return None
            if i != j and domain.sign(entry):
                edges.append((i, j))
    signs = set(map(domain.sign, excesses))
    return excesses if signs in ({1}, {0, 1}) and is_irreducible(len(variables), edges) else None


def cooperative_proof(field: Field, point: Enclosure | None) -> Proof | None:
    if point and point.absent:
        return None
    for chart in reduced_charts(field):
        if chart.core and (excesses := _excesses(chart, field.domain)):
            shown = (text_of_formula(sympy.Add(*terms_of(e))) for e in excesses[:12])
            steps = [
                *reduction_steps(chart),
                step(
                    "cooperation",
                    "No compartment lowers the growth of another, and each leads to all.",
                    f"{equations_text(dict(islice(chart.core.items(), 12)))}\nOff its diagonal the "
                    "Jacobian J has no negative entry, and it is irreducible.",
                ),
                step(
                    "sublinearity",
                    "Scaling the state up lowers the growth per capita.",
                    f"f - J x = ({', '.join(shown)}{', ...' if len(excesses) > 12 else ''}), "
                    "which is nowhere negative, and positive in some compartment.",
                ),
                step(
                    "LaSalle",
                    "V = max |log(X/X*)| falls but at the equilibrium.",
                    "If M = X/X* > 1 is the largest ratio, then X' <= M f(x/M) <= M f(x*) = 0, and "
                    "likewise for the least. To stay constant the ratio would have to be the same "
                    "in every compartment, which strict sublinearity rules out.",
                ),
            ]
            return Proof("cooperative", steps, list(chart.core))
    return None
