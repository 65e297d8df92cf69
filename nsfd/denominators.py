"""Denominator functions φ(h) = h + O(h²), for the `phi` of `solve`.

`exponential`, `tanh` and `rational` take a rate `q`, or an array of them that broadcasts with the
batch, and are h where q = 0. The others are the papers' rules for q. Each result keeps its `q`.
"""

import numpy as _np
from numpy.typing import ArrayLike as _ArrayLike

from . import _values
from . import matrix as _matrix
from ._model import Model as _Model
from .models import _catalogue, _results
from .schemes import Weighted as _Weighted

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


class _Denominator:
    def __init__(self, name: str, q: _ArrayLike):
        self._name = name
        self.q = _values.finite_value(q, "the rate q", ValueError)

    def __call__(self, h: _ArrayLike) -> _values.Value:
        step = _values.real_array(h, "h")
        with _np.errstate(all="ignore"):
            z = self.q * step
            if self._name == "rational":
                phi = step / (1 + z * z)
            else:
                numerator = -_np.expm1(-z) if self._name == "exponential" else _np.tanh(z)
                phi = _np.where(abs(z) < 1e-17, step, numerator / self.q)
        return phi if phi.ndim else float(phi)

    def __repr__(self) -> str:
        return f"nsfd.denominators.{self._name}({self.q!r})"


def exponential(q: _ArrayLike) -> _Denominator:
    """φ(h) = (1 - exp(-q h))/q. It stays under 1/q for q > 0; q = -1 gives exp(h) - 1."""
    return _Denominator("exponential", q)


def tanh(q: _ArrayLike) -> _Denominator:
    """φ(h) = tanh(q h)/q. It stays under 1/|q|, and is h + O(h³), so it keeps second order."""
    return _Denominator("tanh", q)


def rational(q: _ArrayLike) -> _Denominator:
    """φ(h) = h/(1 + (q h)²). It is at most 1/(2|q|), and is h + O(h³)."""
    return _Denominator("rational", q)


def conservation(mu: float, *, implicit: bool = True) -> _Denominator:
    """Makes N' = Λ - μN exact: Anguelov, Dumont, Lubuma and Shillor (2014), (22).

    It is (exp(μh) - 1)/μ for a scheme whose sinks are implicit, and else (1 - exp(-μh))/μ.
    """
    return exponential(_values.positive_number(mu, "mu") * (-1 if implicit else 1))


def threshold(bound: _ArrayLike) -> _Denominator:
    """q = -α(Ā), for the bound Ā of `global_stability`: the same paper, (46)."""
    return exponential(
        _values.positive_number(
            -float(_matrix.spectral_abscissa(bound)), "minus the abscissa of the bound"
        )
    )


def wedge(model: _Model, j: float) -> _Denominator:
    """q = max |λ|/j over all the equilibria, for `Theta`: Anguelov et al. (2020), (32).

    For θ < 1/2 every stable eigenvalue must have |cos arg λ| >= j/2, and else every unstable one.
    """
    from ._analysis.rules import all_eigenvalues
    from ._analysis.system import System

    if _values.positive_number(j, "j") > 2:
        raise ValueError(f"j must be at most 2, not {j:g}.")
    return exponential(abs(all_eigenvalues(System(model))).max(initial=0) / j)


def dissipative(*, beta: float, c: float, alpha: float = 0, gamma: float = 0) -> _Denominator:
    """q = c/β, which makes `Theta(0)` dissipative: Anguelov et al. (2020), Theorem 17.

    The constants are those of <g, y> <= α - β|y|² and |g|² <= γ + c|y|², with β < 1 < c.
    """
    absorbing_radius(alpha=alpha, beta=beta, gamma=gamma, c=c)
    return exponential(c / beta)


def absorbing_radius(*, alpha: float, beta: float, gamma: float, c: float) -> float:
    """With `dissipative`, every run ends up within any ball larger than this, at every step."""
    if not (0 < beta < 1 < c < _np.inf and 0 <= alpha < _np.inf and 0 <= gamma < _np.inf):
        raise ValueError("the theorem needs 0 < beta < 1 < c, and alpha and gamma not negative.")
    return float(_np.sqrt(2 * alpha / beta + gamma / c))


def seir(model: _Model) -> _Denominator:
    """Keeps `models.seir` globally stable when R0 < 1: Hoang and Ehrhardt (2023), (17)."""
    p = _results.values_of(model, _catalogue.seir)
    r0 = p.beta * p.sigma / ((p.sigma + p.mu) * (p.gamma + p.mu))
    return exponential(
        p.beta * p.sigma / (p.sigma + p.mu) / _values.positive_number(1 - r0, "1 - R0")
    )


def malaria(model: _Model) -> _Denominator:
    """Keeps the envelope of `models.malaria`: Anguelov, Dumont, Lubuma and Mureithi, (64)."""
    p = _results.values_of(model, _catalogue.malaria)
    return exponential(_np.sqrt(p.Lambda_h * p.mu_2h))


def ebola(model: _Model, scheme: _Weighted | None = None) -> _Denominator:
    """For Gauss-Seidel on an Ebola model, (59) of Anguelov et al. (2020); for `Weighted`, (84)."""
    p = _results.values_of(model, _catalogue.ebola_simple)
    rates = p.mu + p.delta + p.gamma + p.eta + p.b
    if scheme is None:
        return exponential(rates + model.params.get("nu", 0))
    rates += p.alpha + p.xi
    reach = 2 * (1 - scheme.theta_hat) * _results.ebola_region(model)["N"]
    return exponential(
        max(
            (1 - scheme.theta) * rates,
            scheme.theta * rates + reach * max(p.beta_1, p.beta_2),
            reach * p.beta_3,
        )
    )
