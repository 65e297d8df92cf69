"""Compartment models, solved by schemes that keep their signs and totals at any step size."""

import importlib as _importlib
import typing as _typing

from . import denominators, matrix, models, schemes
from ._errors import ModelError, ModelWarning, SolverError
from ._inputs import grid, samples
from ._model import Model, load
from ._solution import Solution
from ._solve import solve

if _typing.TYPE_CHECKING:
    from . import plot, testing
    from ._analysis.bifurcation import bifurcation
    from ._analysis.consistency import consistency
    from ._analysis.convergence import convergence
    from ._analysis.equilibria import equilibria
    from ._analysis.region import conserved_totals, invariant_region
    from ._analysis.reproduction import elasticities, next_generation, r0
    from ._analysis.stability import global_stability
    from ._analysis.symbolic import r0_formula
    from ._sweep.result import Sweep
    from ._sweep.sweep import sweep

__version__ = "0.1.0"

# These load on first use: some need SciPy or SymPy, which are slow to import.
_LAZY = {
    "Sweep": "_sweep.result",
    "sweep": "_sweep.sweep",
    "bifurcation": "_analysis.bifurcation",
    "conserved_totals": "_analysis.region",
    "consistency": "_analysis.consistency",
    "convergence": "_analysis.convergence",
    "elasticities": "_analysis.reproduction",
    "equilibria": "_analysis.equilibria",
    "global_stability": "_analysis.stability",
    "invariant_region": "_analysis.region",
    "next_generation": "_analysis.reproduction",
    "r0": "_analysis.reproduction",
    "r0_formula": "_analysis.symbolic",
}

__all__ = [
    "Model",
    "ModelError",
    "ModelWarning",
    "Solution",
    "SolverError",
    "Sweep",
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
    "plot",
    "r0",
    "r0_formula",
    "samples",
    "schemes",
    "solve",
    "sweep",
    "testing",
]


def __getattr__(name: str) -> object:
    if name in ("plot", "testing"):
        return _importlib.import_module(f"nsfd.{name}")
    if name not in _LAZY:
        raise AttributeError(f"module 'nsfd' has no attribute '{name}'")
    module = _importlib.import_module(f"nsfd.{_LAZY[name]}")
    return globals().setdefault(name, getattr(module, name))


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
