"""The built-in models and their parameter sets."""

import os
from collections.abc import Mapping
from functools import cache

from nsfd._api.model import Model
from nsfd._base.errors import ModelError
from nsfd._base.inputs import Initial
from nsfd._language.tokens import Source

_PSI = "1 + alpha*I^2"
_SEIR_CASES: dict[int, dict[str, float]] = {
    1: {},
    2: {"mu": 0.1, "gamma": 1 / 7, "sigma": 0.2, "beta": 0.2, "alpha": 0.75},
    3: {"mu": 0.1, "gamma": 1 / 7, "sigma": 0.2, "beta": 0.75, "alpha": 0.5},
}
_MALARIA_SETS_2_AND_3 = {
    "Lambda_h": (0.03285, 0.033),
    "psi_h": (7.666e-5, 1.1e-4),
    "mu_1h": (4.212e-5, 1.6e-5),
    "mu_2h": (1e-7, 3e-7),
    "sigma_h": (18, 19),
    "beta_hv": (0.02, 0.022),
    "nu_h": (0.08333, 0.1),
    "gamma_h": (0.003704, 0.0035),
    "rho_h": (0.0146, 0.00055),
    "delta_h": (3.454e-4, 9e-5),
    "psi_v": (0.4, 0.13),
    "mu_1v": (0.1429, 0.033),
    "mu_2v": (2.279e-4, 2e-5),
    "sigma_v": (0.6, 0.5),
    "beta_vh": (0.8333, 0.48),
    "beta_vr": (0.08333, 0.048),
    "nu_v": (0.1, 0.091),
}
_MALARIA_CASES: dict[int, dict[str, float]] = {1: {}} | {
    case: {name: values[case - 2] for name, values in _MALARIA_SETS_2_AND_3.items()}
    for case in (2, 3)
}


def _text(name: str) -> str:
    with open(os.path.join(os.path.dirname(__file__), f"{name}.txt"), encoding="utf-8") as file:
        return file.read()


@cache
def _model(name: str) -> Model:
    return Model(_text(name))


def _case(cases: Mapping[int, dict[str, float]], case: int) -> dict[str, float]:
    if case not in list(cases):
        raise ModelError(f"there is no case {case!r}. Choose from: {', '.join(map(str, cases))}.")
    return cases[case]


def _with_psi(name: str, psi: str, values: dict[str, float], initial: Initial) -> Model:
    if psi == _PSI:
        return _model(name).replace(values, initial)
    lines = list(Source(psi, numbered=False).statements()) if isinstance(psi, str) else []
    if len(lines) != 1:
        raise ModelError(f"psi must be one expression in I, such as '{_PSI}', not {psi!r}.")
    return Model(_text(name).replace(_PSI, psi.strip()), values, initial)


def sir(*, initial: Initial = None, **params: float) -> Model:
    """SIR with recruitment and mass action (Anguelov and Lubuma 2023)."""
    return _model("sir").replace(params, initial)


def seir(case: int = 1, *, psi: str = _PSI, initial: Initial = None, **params: float) -> Model:
    """SEIR with incidence `beta*S*I/psi` (Hoang and Ehrhardt 2023).

    Cases 1 and 2 have R0 < 1, and case 3 has R0 > 1. `psi` is any expression in I; keywords give
    the values of new parameters in it: `seir(psi="exp(k*I)", k=2)`.
    """
    return _with_psi("seir", psi, _case(_SEIR_CASES, case) | params, initial)


def mseir(*, initial: Initial = None, **params: float) -> Model:
    """MSEIR in fractions of the population (Anguelov, Dumont, Lubuma and Shillor 2014)."""
    return _model("mseir").replace(params, initial)


def malaria(case: int = 1, *, initial: Initial = None, **params: float) -> Model:
    """Malaria in humans and mosquitoes (Anguelov, Dumont, Lubuma and Mureithi).

    In case 1 the disease dies out. Case 2 has R0 < 1 and yet a stable endemic state. Case 3 has
    R0 > 1.
    """
    return _model("malaria").replace(_case(_MALARIA_CASES, case) | params, initial)


def ebola(*, initial: Initial = None, **params: float) -> Model:
    """Ebola with funerals, environment, vaccination and education (Anguelov et al. 2020)."""
    return _model("ebola").replace(params, initial)


def ebola_simple(*, initial: Initial = None, **params: float) -> Model:
    """Ebola with mass action, and no vaccination or education (Anguelov et al. 2020)."""
    return _model("ebola_simple").replace(params, initial)


def spiral(*, initial: Initial = None) -> Model:
    """A signed linear system with a stable spiral (Anguelov et al. 2020, Example 18)."""
    return _model("spiral").replace(None, initial)


def cycle(*, initial: Initial = None) -> Model:
    """A signed system that tends to the unit circle (Anguelov et al. 2020, Example 19)."""
    return _model("cycle").replace(None, initial)


def fractional_seir(
    q: float = 0.8, case: int = 1, *, psi: str = _PSI, initial: Initial = None, **params: float
) -> Model:
    """`seir` with each rate raised to the power q, for `Caputo(q)` (Hoang and Ehrhardt 2023).

    `nsfd.r0` of it is the paper's threshold. `psi` is as for `seir`, and is not raised to q.
    """
    return _with_psi("fractional_seir", psi, _case(_SEIR_CASES, case) | {"q": q} | params, initial)
