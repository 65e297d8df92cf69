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
    """Compartments as boxes, the declared infected in orange, and flows as arrows.

    An arrow shows its per-capita rate, or its whole amount if it has none, as a source does. A long
    rate goes in a note. Each population has its own rows. Dashed arrows show shedding, and
    infection by another population or by the environment. Pulses are not drawn.

    Args:
        model: the model.
        rates: whether the arrows are labelled.
        ax: the axes to draw on. By default a new figure is made.
    """
    return draw_flows(written_model(model).structure, model.infected, rates=rates, ax=ax)


def bifurcation(
    diagram: Bifurcation, name: str | None = None, *, x: str | None = None, ax: Axes | None = None
) -> Axes:
    """A compartment along each branch of a diagram, solid where it is stable.

    Args:
        diagram: a result of `nsfd.bifurcation`.
        name: the compartment. By default it is an infected one.
        x: "R0" to draw over R0, in place of the parameter.
        ax: the axes to draw on. By default a new figure is made.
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
    """Bars of R0's elasticities. Those that are 0 are left out.

    Args:
        source: a model, or a result of `nsfd.elasticities`.
        params: values by name, in place of the model's.
        ax: the axes to draw on. By default a new figure is made.
    """
    given = source if isinstance(source, Mapping) else threshold.elasticities(source, params)
    return draw_elasticities(given, ax=ax)


def prcc(result: PRCC, stratum: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Bars of partial rank correlation coefficients, with a star where p < 0.05.

    Args:
        result: a result of `nsfd.prcc`.
        stratum: for an output with strata, the one to show, as in "child" or "child,north".
        ax: the axes to draw on. By default a new figure is made.
    """
    require_result(result, PRCC, "prcc")
    drawn: Axes = result.plot(stratum, ax=ax)
    return drawn


def convergence(*results: Convergence, ax: Axes | None = None) -> Axes:
    """Error against step, on logarithmic scales.

    Args:
        *results: one result of `nsfd.convergence`, or several.
        ax: the axes to draw on. By default a new figure is made.
    """
    for result in results or [None]:
        require_result(result, Convergence, "convergence")
    return draw_convergence([error_curve(result) for result in results], ax=ax)
