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
                    "No compartment lowers the growth of another, and each affects all the others.",
                    f"{equations_text(dict(islice(chart.core.items(), 12)))}\nThe Jacobian J of "
                    "this system has no negative entry off its diagonal, and it is irreducible.",
                ),
                step(
                    "sublinearity",
                    "Multiplying all compartments by a factor above 1 lowers the growth per "
                    "capita.",
                    "The right side f satisfies f - J x = "
                    f"({', '.join(shown)}{', ...' if len(excesses) > 12 else ''}). No entry of "
                    "this is ever negative, and at least one is positive.",
                ),
                step(
                    "LaSalle",
                    "The function V = max |log(X/X*)| falls along every run except the "
                    "equilibrium.",
                    "Let X* be the equilibrium value of a compartment X. If M = X/X* > 1 is the "
                    "largest such ratio, then X' <= M f(x/M) <= M f(x*) = 0, so the largest "
                    "ratio cannot rise. Likewise the smallest cannot fall. For V to stay "
                    "constant, the ratio would have to be the same in every compartment, and "
                    "strict sublinearity rules that out.",
                ),
            ]
            return Proof("cooperative", steps, list(chart.core))
    return None
