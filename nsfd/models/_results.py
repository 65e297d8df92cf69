"""Results that the papers derive for one model, by their own formulas."""

import math
from collections.abc import Callable
from types import SimpleNamespace

import numpy as np
from numpy.typing import ArrayLike

from nsfd._api.model import Model
from nsfd._base.errors import ModelError, warn
from nsfd._base.values import Array, finite_array
from nsfd.models._catalogue import cycle, ebola, ebola_simple, malaria, seir, spiral


def _own_values(model: Model, like: Callable[[], Model]) -> dict[str, float]:
    names = like().params.keys()
    if not isinstance(model, Model) or not names <= model.params.keys():
        raise ModelError(
            f"this formula needs a model with the parameters of nsfd.models.{like.__name__}()."
        )
    return {name: model.params[name] for name in names}


def _right_sides(model: Model, reference: Model) -> tuple[Array, Array]:
    """Those of the reference's compartments in each model, at some states and times."""
    rng = np.random.default_rng(0)
    x = max(reference.initial.values()) * rng.uniform(size=(20, len(model.compartments)))
    t = 1000 * rng.uniform(size=20) ** 4
    columns = [model.compartments.index(name) for name in reference.compartments]
    return model.rhs(t, x)[:, columns], reference.rhs(t, x[:, columns])


def _is_instance(model: Model, like: Callable[[], Model]) -> bool:
    if not like().params.keys() <= model.params.keys():
        return False
    if not set(like().compartments) <= set(model.compartments):
        return True  # with other names for them, nothing can be told
    reference = like().replace(_own_values(model, like))
    return np.allclose(*_right_sides(model, reference), rtol=1e-9, atol=0)


def _warn_of_other_equations(like: Callable[[], Model]) -> None:
    warn(
        f"this formula is derived for the equations of nsfd.models.{like.__name__}(), and this "
        "model's are different, so it may not hold."
    )


def values_of(model: Model, *likes: Callable[[], Model]) -> SimpleNamespace:
    """The parameters of a model that should have the equations of one of the `likes`."""
    values = _own_values(model, likes[0])
    if not any(_is_instance(model, like) for like in likes):
        _warn_of_other_equations(likes[0])
    return SimpleNamespace(**values)


def seir_values(model: Model) -> SimpleNamespace:
    """Any incidence will do that is at most mass action."""
    values = _own_values(model, seir)
    if set(seir().compartments) <= set(model.compartments):
        own, mass_action = _right_sides(model, seir().replace(values | {"alpha": 0}))
        ds, de, di, _ = (own - mass_action).T / np.abs(mass_action).max()
        if np.abs([ds + de, di]).max() > 1e-9 or de.max() > 1e-9:
            _warn_of_other_equations(seir)
    return SimpleNamespace(**values)


def _root(inflow: float, growth: float, crowding: float) -> float:
    """The positive root of inflow + growth N - crowding N^2."""
    spread = math.sqrt(growth**2 + 4 * crowding * inflow)
    if growth < 0:
        return 2 * inflow / (spread - growth)
    if crowding <= 0:
        raise ModelError(
            "the population has no bound: births exceed deaths, and there is no crowding."
        )
    return (growth + spread) / (2 * crowding)


def malaria_populations(model: Model) -> tuple[float, float, float]:
    """For `malaria()`, the least and the most humans, and the mosquitoes, that runs end with. They
    are (19), (16) and (13) of that model's paper.
    """
    p = values_of(model, malaria)
    least, most = (_root(p.Lambda_h, p.psi_h - p.mu_1h - loss, p.mu_2h) for loss in (p.delta_h, 0))
    return least, most, _root(0, p.psi_v - p.mu_1v, p.mu_2v)


def malaria_xi(model: Model) -> float:
    """For `malaria()`, the threshold ξ of (47) in that model's paper, with a plus in its last
    denominator. R0 < ξ gives global stability.
    """
    p = values_of(model, malaria)
    least, most, mosquitoes = malaria_populations(model)

    def resistance(humans: float) -> float:
        death = p.mu_1h + p.mu_2h * humans
        spread = p.beta_vh + p.beta_vr * p.gamma_h / (p.rho_h + death)
        stages = (p.nu_h + death) * (p.gamma_h + p.delta_h + death)
        return float((p.sigma_h * humans + p.sigma_v * mosquitoes) * stages / spread)

    return math.sqrt(resistance(least) / resistance(most))


def malaria_bound(model: Model) -> Array:
    """For `malaria()`, the upper bound of A2 over (E_h, I_h, R_h, E_v, I_v), to pass to
    `nsfd.global_stability`. It is (45) of that model's paper.
    """
    p = values_of(model, malaria)
    least, most, mosquitoes = malaria_populations(model)
    f_h, f_v = p.mu_1h + p.mu_2h * least, p.mu_1v + p.mu_2v * mosquitoes
    c_least, c_most = (
        p.sigma_h * p.sigma_v / (p.sigma_h * n + p.sigma_v * mosquitoes) for n in (least, most)
    )
    bites = c_least * mosquitoes
    return np.array(
        [
            [-p.nu_h - f_h, 0, 0, 0, c_most * p.beta_hv * most],
            [p.nu_h, -p.gamma_h - p.delta_h - f_h, 0, 0, 0],
            [0, p.gamma_h, -p.rho_h - f_h, 0, 0],
            [0, bites * p.beta_vh, bites * p.beta_vr, -p.nu_v - f_v, 0],
            [0, 0, 0, p.nu_v, -f_v],
        ]
    )


def malaria_envelope(
    model: Model, t: ArrayLike, *, phi: Callable[[float], ArrayLike] | None = None
) -> tuple[Array, Array]:
    """Lower and upper bounds of the human population at the times t, from the model's start at
    t[0].

    They are the solutions (22) of the model. With `phi`, they are those of the implicit scheme on
    the mesh t, (63)-(67), which hold if φ <= (Λ_h μ_2h)^(-1/2).
    """
    p, times = values_of(model, malaria), finite_array(t, "t")
    if times.ndim != 1 or not len(times) or (np.diff(times) <= 0).any():
        raise ValueError("t must be a flat, increasing sequence of times.")
    start = sum(model.initial[name] for name in ("S_h", "E_h", "I_h", "R_h"))
    losses = np.array([p.delta_h, 0])
    if phi is None:
        # The gap u to the equilibrium obeys u' = -rate u - mu_2h u^2.
        ends = np.array(malaria_populations(model)[:2])
        rates, gaps = 2 * p.mu_2h * ends - (p.psi_h - p.mu_1h - losses), start - ends
        decay = np.exp(-rates * (times[:, None] - times[0]))
        bounds = ends + gaps * decay / (1 + p.mu_2h * gaps * (1 - decay) / rates)
    else:
        bounds = np.full((len(times), 2), start)
        steps = [np.asarray(phi(h)) for h in np.diff(times).tolist()]
        if np.max(steps, initial=0) * math.sqrt(p.Lambda_h * p.mu_2h) > 1 + 1e-12:
            warn(
                "these are not proved to be bounds: that needs φ <= (Lambda_h*mu_2h)^(-1/2). Take "
                "phi=nsfd.denominators.malaria(model)."
            )
        for k, step in enumerate(steps):
            n = bounds[k]
            bounds[k + 1] = (n + step * (p.Lambda_h + p.psi_h * n)) / (
                1 + step * (p.mu_1h + p.mu_2h * n + losses)
            )
    return bounds[:, 0], bounds[:, 1]


def ebola_region(model: Model) -> dict[str, float]:
    """A dict of the ceilings of the living N, the dead D and the virus P in an Ebola model: (49) of
    Anguelov et al. (2020), with P's as in (65).
    """
    p = values_of(model, ebola_simple, ebola)
    if min(p.mu, p.b, p.eta) <= 0:
        raise ModelError("the region has no bound unless mu, b and eta are positive.")
    living = p.Pi / p.mu
    dead = (p.mu + p.delta) * living / p.b
    return {"N": living, "D": dead, "P": (p.sigma + p.xi * living + p.alpha * dead) / p.eta}


def dissipative_constants(model: Model) -> dict[str, float]:
    """For `spiral()` or `cycle()`: a dict of the constants in `<g, y> <= alpha - beta |y|²` and
    `|g|² <= gamma + c |y|²`, from Examples 18 and 19 of Anguelov et al. (2020).
    """
    for example, constants in ((spiral, (1, 0.5, 12, 32)), (cycle, (0.5, 0.5, 1, 26))):
        if isinstance(model, Model) and model.flows == example().flows:
            return dict(zip(("alpha", "beta", "gamma", "c"), map(float, constants), strict=True))
    raise ModelError("the constants are known only for nsfd.models.spiral() and cycle().")
