"""Compartment models, solved by schemes that keep their signs and totals at any step size."""

import importlib as _importlib
import typing as _typing

from nsfd._api.model import Model, load
from nsfd._api.solution import Solution
from nsfd._api.solve import solve
from nsfd._base.errors import ModelError, ModelWarning, SolverError
from nsfd._base.inputs import grid, samples

if _typing.TYPE_CHECKING:
    from nsfd import denominators, matrix, models, plot, schemes, testing
    from nsfd._api.bifurcation import bifurcation
    from nsfd._api.consistency import consistency
    from nsfd._api.convergence import convergence
    from nsfd._api.equilibria import equilibria
    from nsfd._api.fit import fit
    from nsfd._api.fit_result import Fit
    from nsfd._api.formulas import formulas, r0_formula
    from nsfd._api.latex import from_latex
    from nsfd._api.likelihood import Likelihood, likelihood
    from nsfd._api.prcc import prcc
    from nsfd._api.regions import conserved_totals, invariant_region
    from nsfd._api.report import report
    from nsfd._api.stability import global_stability
    from nsfd._api.sweep import sweep
    from nsfd._api.sweep_result import Sweep
    from nsfd._api.threshold import elasticities, next_generation, r0

__version__ = "0.1.0"

# These load on first use: some need SciPy or SymPy, which are slow to import.
_MODULES = ("denominators", "matrix", "models", "plot", "schemes", "testing")
_LAZY = {
    "Fit": "fit_result",
    "fit": "fit",
    "Likelihood": "likelihood",
    "likelihood": "likelihood",
    "Sweep": "sweep_result",
    "sweep": "sweep",
    "bifurcation": "bifurcation",
    "conserved_totals": "regions",
    "consistency": "consistency",
    "convergence": "convergence",
    "elasticities": "threshold",
    "equilibria": "equilibria",
    "from_latex": "latex",
    "global_stability": "stability",
    "invariant_region": "regions",
    "next_generation": "threshold",
    "prcc": "prcc",
    "r0": "threshold",
    "formulas": "formulas",
    "r0_formula": "formulas",
    "report": "report",
}

__all__ = [
    "Fit",
    "Likelihood",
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
    "fit",
    "formulas",
    "from_latex",
    "global_stability",
    "grid",
    "invariant_region",
    "likelihood",
    "load",
    "matrix",
    "models",
    "next_generation",
    "plot",
    "prcc",
    "r0",
    "r0_formula",
    "report",
    "samples",
    "schemes",
    "solve",
    "sweep",
    "testing",
]


def __getattr__(name: str) -> object:
    if name in _MODULES:
        return _importlib.import_module(f"nsfd.{name}")
    if name not in _LAZY:
        raise AttributeError(f"module 'nsfd' has no attribute '{name}'")
    module = _importlib.import_module(f"nsfd._api.{_LAZY[name]}")
    return globals().setdefault(name, getattr(module, name))


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
