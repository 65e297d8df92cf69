"""Compartment models, solved by schemes that keep their signs and totals at any step size."""

from . import denominators, matrix, models
from ._errors import ModelError, ModelWarning, SolverError
from ._inputs import grid
from ._model import Model, load
from ._solution import Solution
from ._solve import solve

__version__ = "0.1.0"

__all__ = [
    "Model",
    "ModelError",
    "ModelWarning",
    "Solution",
    "SolverError",
    "denominators",
    "grid",
    "load",
    "matrix",
    "models",
    "solve",
]
