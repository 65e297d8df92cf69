"""Denominator functions φ(h) = h + O(h²), for the `phi` of `solve`.

`exponential`, `tanh` and `rational` take a rate `q`, or an array of them that broadcasts with the
batch, and are h where q = 0. The others are the papers' rules for q. Each result keeps its `q`. A
run outside the hypotheses of a rule gives a `ModelWarning`.
"""

import functools as _functools
from collections.abc import Callable as _Callable
from operator import attrgetter as _attrgetter

import numpy as _np
from numpy.typing import ArrayLike as _ArrayLike

from nsfd._api.model import Model as _Model
from nsfd._api.model import bound_of as _bound_of
from nsfd._api.model import model_of as _model_of
from nsfd._base import errors as _errors
from nsfd._base import matrix as _matrix
from nsfd._base import values as _values
from nsfd._compile.bound import BoundModel as _BoundModel
from nsfd._compile.schemes import Weighted as _Weighted
from nsfd._compile.traits import Form as _Form
from nsfd._compile.traits import Method as _Method
from nsfd._solver.denominators import SAFETY_FACTOR as _SAFETY_FACTOR
from nsfd._solver.denominators import BuiltinDenominator as _Denominator
from nsfd._solver.denominators import PaperRule as _Rule
from nsfd.models import _catalogue, _results

__all__ = [
    "absorbing_radius",
    "conservation",
    "dissipative",
    "ebola",
    "exponential",
    "malaria",
    "rational",
    "seir",
    "tanh",
    "threshold",
    "wedge",
]


def exponential(q: _ArrayLike) -> _Denominator:
    """φ(h) = (1 - exp(-q h))/q. It stays under 1/q for q > 0; q = -1 gives exp(h) - 1."""
    return _Denominator("exponential", q)


def tanh(q: _ArrayLike) -> _Denominator:
    """φ(h) = tanh(q h)/q. It stays under 1/|q|, and is h + O(h³), so it keeps second order."""
    return _Denominator("tanh", q)


def rational(q: _ArrayLike) -> _Denominator:
    """φ(h) = h/(1 + (q h)²). It is at most 1/(2|q|), and is h + O(h³)."""
    return _Denominator("rational", q)


# The schemes that the papers' rules are derived for. Lambdas would not go to a sweep's workers.
_has_implicit_sinks = _attrgetter("implicit_sinks")
_has_explicit_sinks = _attrgetter("explicit_sinks")
_has_explicit_part = _attrgetter("has_explicit_part")
_is_euler = _attrgetter("is_euler")


def _is_theta_method(method: _Method) -> bool:
    return method.form is _Form.THETA or method.is_euler


def _is_plain_patankar(method: _Method) -> bool:
    return method.form is _Form.PATANKAR and not (method.explicit_columns or method.has_memory)


def _is_productive(method: _Method) -> bool:
    return method.form is _Form.PRODUCTIVE


def _is_weighted(method: _Method) -> bool:
    return method.form is _Form.WEIGHTED


def _too_small(needed: _Callable[[_Model], float], q: float, model: _BoundModel) -> str:
    try:
        wanted = needed(_model_of(model))
    except ValueError as error:
        return f"it does not apply at the values of this run: {error}"
    if wanted <= q * (1 + 1e-9):
        return ""
    return f"it was made with q = {q:.6g}, but the values of this run need {wanted:.6g}."


def _for_model(
    rule: _Rule, needed: _Callable[[_Model], float], model: _Model, cap: float = _np.inf
) -> _Denominator:
    q = needed(model)
    check = _functools.partial(_too_small, needed, q)
    return _Denominator("exponential", q, cap, rule._replace(check=check))


def conservation(mu: float, *, implicit: bool = True) -> _Denominator:
    """Makes N' = Λ - μN exact: Anguelov, Dumont, Lubuma and Shillor (2014), (22).

    It is (exp(μh) - 1)/μ for a scheme whose sinks are implicit, and else (1 - exp(-μh))/μ.
    """
    q = _values.positive_number(mu, "mu")
    if implicit:
        rule = _Rule(
            "conservation", _has_implicit_sinks, "a scheme with implicit sinks", is_exact=True
        )
        return _Denominator("exponential", -q, rule=rule)
    rule = _Rule("conservation", _has_explicit_sinks, "a scheme with explicit sinks", is_exact=True)
    return _Denominator("exponential", q, rule=rule)


def threshold(bound: _ArrayLike) -> _Denominator:
    """q = -α(Ā), for the `bound` Ā of `global_stability`: Anguelov, Dumont, Lubuma and Shillor
    (2014), (46). Here α is the spectral abscissa.

    It keeps the threshold only at steps at which the scheme keeps the sign.
    """
    q = _values.positive_number(
        -float(_matrix.spectral_abscissa(bound)), "minus the abscissa of the bound"
    )
    rule = _Rule("threshold", _has_explicit_part, "'imex'")
    return _Denominator("exponential", q, rule=rule)


def _wedge_rate(j: float, model: _Model) -> float:
    from nsfd._analysis.common.ode_system import System
    from nsfd._analysis.discrete.automatic_phi import all_eigenvalues

    return float(abs(all_eigenvalues(System(_bound_of(model)))).max(initial=0) / j)


def wedge(model: _Model, j: float) -> _Denominator:
    """q = max |λ|/j over all the equilibria, for `Theta`: Anguelov et al. (2020), (32).

    For θ < 1/2 every stable eigenvalue must have |cos arg λ| >= j/2, and for θ > 1/2 every unstable
    one. You are warned if one has not.
    """
    from nsfd._analysis.common.ode_system import System
    from nsfd._analysis.discrete.automatic_phi import all_eigenvalues, elementary_rate

    if _values.positive_number(j, "j") > 2:
        raise ValueError(f"j must be at most 2, not {j:g}.")
    values, cap = all_eigenvalues(System(_bound_of(model))), _np.inf
    outside = values[2 * abs(values.real) < j * abs(values) * (1 - 1e-12)]
    if len(outside):
        worst = outside[_np.argmin(abs(outside.real / outside))]
        _errors.warn(
            f"the eigenvalue {worst:.4g} is outside the wedge of j = {j:g}, so this denominator "
            f"does not keep its stability for theta {'<' if worst.real < 0 else '>'} 0.5. Take j "
            f"<= {2 * abs(worst.real / worst):.4g}, or phi='auto'."
        )
    elif limit := elementary_rate(System(_bound_of(model))):
        cap = _SAFETY_FACTOR / limit
    rule = _Rule("wedge", _is_theta_method, "Theta", keeps_sign=False)
    return _for_model(rule, _functools.partial(_wedge_rate, j), model, cap)


def _not_dissipative(beta: float, c: float, model: _BoundModel) -> str:
    """Far from the origin α and γ play no part."""
    size = len(model.compartments)
    directions = _np.random.default_rng(0).normal(size=(200, size))
    directions = directions if model.structure.signed else abs(directions)
    directions /= _np.linalg.norm(directions, axis=1, keepdims=True)
    radius = 1e9 * (1 + max(map(abs, model.initial.values())))
    g = _model_of(model).rhs(0.0, radius * directions) / radius
    if ((g * directions).sum(axis=1) > -0.999 * beta).any():
        return f"far from the origin, <g, y> is not below -{beta:g} |y|². Check beta."
    if ((g * g).sum(axis=1) > 1.001 * c).any():
        return f"far from the origin, |g|² is above {c:g} |y|². Check c."
    return ""


def dissipative(*, beta: float, c: float, alpha: float = 0, gamma: float = 0) -> _Denominator:
    """q = c/β, which makes `Theta(0)` dissipative: Anguelov et al. (2020), Theorem 17.

    The constants are those of `<g, y> <= alpha - beta |y|²` and `|g|² <= gamma + c |y|²`, with β <
    1 < c. `nsfd.models.dissipative_constants` gives them for the paper's examples.
    """
    absorbing_radius(alpha=alpha, beta=beta, gamma=gamma, c=c)
    check = _functools.partial(_not_dissipative, beta, c)
    rule = _Rule("dissipative", _is_euler, "Theta(0)", check, keeps_sign=False)
    return _Denominator("exponential", c / beta, rule=rule)


def absorbing_radius(*, alpha: float, beta: float, gamma: float, c: float) -> float:
    """With `dissipative`, every run ends up within any ball of a larger radius, at every step.

    The constants are those of `dissipative`.
    """
    if not (0 < beta < 1 < c < _np.inf and 0 <= alpha < _np.inf and 0 <= gamma < _np.inf):
        raise ValueError("the theorem needs 0 < beta < 1 < c, and alpha and gamma not negative.")
    return float(_np.sqrt(2 * alpha / beta + gamma / c))


def _seir_rate(model: _Model) -> float:
    p = _results.seir_values(model)
    r0 = p.beta * p.sigma / ((p.sigma + p.mu) * (p.gamma + p.mu))
    return float(p.beta * p.sigma / (p.sigma + p.mu) / _values.positive_number(1 - r0, "1 - R0"))


def seir(model: _Model) -> _Denominator:
    """Keeps `models.seir` globally stable when R0 < 1: Hoang and Ehrhardt (2023), (17)."""
    return _for_model(_Rule("seir", _is_plain_patankar, "'implicit'"), _seir_rate, model)


def _malaria_rate(model: _Model) -> float:
    p = _results.values_of(model, _catalogue.malaria)
    return float(_np.sqrt(p.Lambda_h * p.mu_2h))


def malaria(model: _Model) -> _Denominator:
    """Keeps the envelope of `models.malaria`: Anguelov, Dumont, Lubuma and Mureithi, (64)."""
    return _for_model(_Rule("malaria", _is_plain_patankar, "'implicit'"), _malaria_rate, model)


def _ebola_rate(scheme: _Weighted | None, model: _Model) -> float:
    p = _results.values_of(model, _catalogue.ebola_simple, _catalogue.ebola)
    rates = p.mu + p.delta + p.gamma + p.eta + p.b
    if scheme is None:
        return float(rates + model.params.get("nu", 0))
    rates += p.alpha + p.xi
    reach = 2 * (1 - scheme.theta_hat) * _results.ebola_region(model)["N"]
    return float(
        max(
            (1 - scheme.theta) * rates,
            scheme.theta * rates + reach * max(p.beta_1, p.beta_2),
            reach * p.beta_3,
        )
    )


def ebola(model: _Model, scheme: _Weighted | None = None) -> _Denominator:
    """For Gauss-Seidel on an Ebola model, (59) of Anguelov et al. (2020); for `Weighted`, (84).

    With θ̂ < 1, (84) does not keep the sign at every step. A run at such a step gives a warning.
    """
    if scheme is None:
        rule = _Rule("ebola", _is_productive, "'gauss-seidel'")
    else:
        rule = _Rule("ebola", _is_weighted, "Weighted")
    return _for_model(rule, _functools.partial(_ebola_rate, scheme), model)
