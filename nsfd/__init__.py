"""Compartment models, solved by schemes that keep their signs and totals at any step size."""

import importlib as _importlib
import typing as _typing

from . import denominators, matrix, models, schemes
from ._errors import ModelError, ModelWarning, SolverError
from ._inputs import grid
from ._model import Model, load
from ._solution import Solution
from ._solve import solve

if _typing.TYPE_CHECKING:
    from ._analysis.bifurcation import bifurcation
    from ._analysis.consistency import consistency
    from ._analysis.convergence import convergence
    from ._analysis.equilibria import equilibria
    from ._analysis.region import conserved_totals, invariant_region
    from ._analysis.reproduction import elasticities, next_generation, r0
    from ._analysis.stability import global_stability
    from ._analysis.symbolic import r0_formula

__version__ = "0.1.0"

# These load on first use: some need SciPy or SymPy, which are slow to import.
_ANALYSES = {
    "bifurcation": "bifurcation",
    "conserved_totals": "region",
    "consistency": "consistency",
    "convergence": "convergence",
    "elasticities": "reproduction",
    "equilibria": "equilibria",
    "global_stability": "stability",
    "invariant_region": "region",
    "next_generation": "reproduction",
    "r0": "reproduction",
    "r0_formula": "symbolic",
}

__all__ = [
    "Model",
    "ModelError",
    "ModelWarning",
    "Solution",
    "SolverError",
    "bifurcation",
    "conserved_totals",
    "consistency",
    "convergence",
    "denominators",
    "elasticities",
    "equilibria",
    "global_stability",
    "grid",
    "invariant_region",
    "load",
    "matrix",
    "models",
    "next_generation",
    "r0",
    "r0_formula",
    "schemes",
    "solve",
]


def __getattr__(name: str) -> object:
    if name not in _ANALYSES:
        raise AttributeError(f"module 'nsfd' has no attribute '{name}'")
    module = _importlib.import_module(f"nsfd._analysis.{_ANALYSES[name]}")
    return globals().setdefault(name, getattr(module, name))


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
