"""What is left of a verdict on global stability when the derivatives are Caputo's.

Invariance of a convex region and comparison with a linear Metzler system carry over. Arguments
about limit sets (LaSalle, Dulac) do not, as a run with memory is not a flow.
"""

from dataclasses import replace

from nsfd._analysis.common.fractional_order import order_of
from nsfd._analysis.common.ode_system import System
from nsfd._analysis.regions.given import outward_face
from nsfd._analysis.stability.kamgang_sallet import Hypotheses
from nsfd._analysis.stability.report import GlobalStability
from nsfd._base.errors import ModelError


def require_first_order(system: System, what: str) -> None:
    if (order := order_of(system)) < 1:
        raise ModelError(
            f"the model has Caputo derivatives of order {order:g}, and {what} rests on arguments "
            "about limit sets that hold only for order 1. nsfd.equilibria gives local stability "
            "at any order."
        )


def at_declared_order(report: GlobalStability, hypotheses: Hypotheses) -> GlobalStability:
    """Another equilibrium, or a positive eigenvalue, is a counterexample at every order."""
    system = hypotheses.system
    if (order := order_of(system)) == 1:
        return report
    note = f"The model has Caputo derivatives of order {order:g}."
    report = replace(report, assumptions=(*report.assumptions, note))
    if report.verdict == "fails":
        return report
    ring = system.ring({index: {} for index in hypotheses.infected})
    if (
        report.verdict == "proved"
        and report.method == "Kamgang-Sallet"
        and all(map(ring.is_affine, system.sides_in(ring)))
        and not outward_face(system, hypotheses.polytope)
    ):
        return replace(
            report,
            reason="The five hypotheses H1 to H5 are proved, and the argument carries over "
            "to this order q. The region is convex, so runs still stay in it. By "
            "comparison, the infected compartments z are at most E_q(Ā t^q) z(0), "
            "where E_q is the Mittag-Leffler function, and this tends to 0. The other "
            "compartments then obey a stable linear system, with an extra term that "
            "tends to 0. So every run that starts in the region tends to the "
            "disease-free state.",
            starts="every start in the region.",
        )
    return replace(
        report,
        verdict="inconclusive",
        reason="There is no verdict at this order. The findings are for ordinary "
        "derivatives. They would carry over if all five hypotheses were proved on an "
        "invariant region, and the model were linear without infection.",
        method=None,
        starts="",
        _lyapunov=None,
        for_all_parameters=False,
    )
