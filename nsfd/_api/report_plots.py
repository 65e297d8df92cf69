"""Pictures of a model and of its analyses."""

from collections.abc import Mapping

from nsfd._api import threshold
from nsfd._api.bifurcation import Bifurcation
from nsfd._api.convergence import Convergence, error_curve
from nsfd._api.model import Model, written_model
from nsfd._api.prcc import PRCC
from nsfd._base.inputs import require_result
from nsfd._drawing.diagram import draw_flows
from nsfd._drawing.reports import draw_convergence, draw_elasticities
from nsfd._drawing.style import Axes


def flow_diagram(model: Model, *, rates: bool = True, ax: Axes | None = None) -> Axes:
    """Compartments as boxes, the declared infected in red, and flows as arrows.

    An arrow shows its per-capita rate, or its whole amount if it has none, as a source does. A long
    rate goes in a note. Each population has its own rows. Dashed arrows show shedding, and
    infection by another population or by the environment. Pulses are not drawn.
    """
    return draw_flows(written_model(model).structure, model.infected, rates=rates, ax=ax)


def bifurcation(
    diagram: Bifurcation, name: str | None = None, *, x: str | None = None, ax: Axes | None = None
) -> Axes:
    """A compartment along each branch, solid where it is stable. The default is an infected one.

    With `x="R0"` it is drawn over R0, in place of the parameter.
    """
    require_result(diagram, Bifurcation, "bifurcation")
    drawn: Axes = diagram.plot(name, x=x, ax=ax)
    return drawn


def elasticities(
    source: Model | Mapping[str, float],
    params: Mapping[str, float] | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Bars of R0's elasticities, from a model or `nsfd.elasticities`. Those that are 0 are left
    out."""
    given = source if isinstance(source, Mapping) else threshold.elasticities(source, params)
    return draw_elasticities(given, ax=ax)


def prcc(result: PRCC, stratum: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Bars of the coefficients from `nsfd.prcc`, with a star where p < 0.05. Of an output with
    strata it shows the one that is named, as in "child" or "child,north"."""
    require_result(result, PRCC, "prcc")
    drawn: Axes = result.plot(stratum, ax=ax)
    return drawn


def convergence(*results: Convergence, ax: Axes | None = None) -> Axes:
    """Error against step, for one result of `nsfd.convergence` or several."""
    for result in results or [None]:
        require_result(result, Convergence, "convergence")
    return draw_convergence([error_curve(result) for result in results], ax=ax)
