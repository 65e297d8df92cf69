"""`likelihood`."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nsfd._analysis.discrete.step_rules import STEP_RULES
from nsfd._api.by_name import ByName
from nsfd._api.model import Model, written_model
from nsfd._base.alignment import align
from nsfd._base.calendar import as_days
from nsfd._base.errors import clip
from nsfd._base.inputs import Initial, Params, named_items
from nsfd._base.values import Array, Value, common_shape, finite_value, real_array
from nsfd._compile.methods import Scheme
from nsfd._fitting.box import first_guesses, read_bounds
from nsfd._fitting.problem import Options, Problem
from nsfd._solver.denominators import Phi

Estimate = Mapping[str, tuple[Any, Any] | None] | Iterable[str]


class Likelihood:
    """The log-likelihood of some data, as a function of a model's values.

    Call it with a mapping by name, whose arrays make a batch. Other names keep the model's values.
    Or call it with an array whose last axis follows `names`, as SciPy and emcee do. A member that
    fails, or is outside the bounds of `estimate`, gives -inf.

    Attributes:
        names: those of `estimate` or, without it, the model's parameters and then the names that
            only `observe` uses.
        bounds: (low, high) for each of those.
    """

    __module__ = "nsfd"

    def __init__(self, problem: Problem, bounds: dict[int, tuple[float, float]] | None):
        if bounds is None:
            free = range(len(problem.model.columns), len(problem.names))
            positions = (
                *range(len(problem.model.params)),
                *(k for k in free if k not in problem.fixed),
            )
            bounds = dict.fromkeys(positions, (-math.inf, math.inf))
        self._problem, self._bounds = problem, bounds
        self.names = tuple(problem.names[k] for k in bounds)
        self.bounds = tuple(bounds.values())

    def _by_name(self, params: Any) -> dict[int, Array]:
        problem, given = self._problem, dict[str, Any]()
        for name, value in named_items(params, "params"):
            value = as_days(value, problem.calendar, f"the parameter '{name}'")
            positions = problem.positions_of(name)
            if len(positions) == 1:
                given[problem.names[positions[0]]] = value
                continue
            entries = problem.model.batch_columns({name: value}, None)[0]
            given = {problem.names[k]: entries[k] for k in positions} | given
        if any(hasattr(value, "iloc") or hasattr(value, "dims") for value in given.values()):
            given = align({name: finite_value(value, name) for name, value in given.items()})
        return {
            problem.names.index(name): real_array(value, f"the parameter '{name}'")
            for name, value in given.items()
        }

    def _members(self, params: Any, what: str = "params") -> tuple[list[int], Array]:
        """The positions that are given, and their values along a last axis."""
        if hasattr(params, "items") or params is None:
            columns = self._by_name(params)
            shape = common_shape(
                {self._problem.names[k]: each.shape for k, each in columns.items()}
            )
            values = np.empty((*shape, len(columns)))
            for k, column in enumerate(columns.values()):
                values[..., k] = column
            return [*columns], values
        values = real_array(params, what)
        if values.shape[-1:] != (len(self.names),):
            raise ValueError(
                f"{what} has the shape {values.shape}, but its last axis must hold the "
                f"{len(self.names)} values: {clip(', '.join(self.names))}. Choose those with "
                "estimate=, or give a mapping by name."
            )
        return [*self._bounds], values

    def _at(self, params: Any, with_gradient: bool) -> tuple[list[int], Value, Array]:
        problem = self._problem
        positions, values = self._members(params)
        problem.require_free_names(positions, "Give it a value.")
        shape = values.shape[:-1]
        rows = values.reshape(math.prod(shape), len(positions))
        low, high = (
            np.array([self._bounds.get(k, (-np.inf, np.inf)) for k in positions]).reshape(-1, 2).T
        )
        is_inside = (np.isfinite(rows) & (rows >= low) & (rows <= high)).all(axis=1)
        value, gradient = np.full(len(rows), -np.inf), np.full(rows.shape, np.nan)
        if with_gradient:
            problem.runner.check(positions)
        if is_inside.any():
            found = problem.at(positions, rows[is_inside], problem.accuracy, with_gradient)
            value[is_inside] = found.value
            if with_gradient:
                gradient[is_inside] = found.gradient
        return (
            positions,
            value.reshape(shape) if shape else float(value[0]),
            gradient.reshape(values.shape),
        )

    def __call__(self, params: Params | ArrayLike = None) -> Value:
        return self._at(params, False)[1]

    def gradient(self, params: Params | ArrayLike) -> Any:
        """The exact derivatives of the log-likelihood by what is given in `params`: a dict for a
        mapping, and an array for an array. They are NaN where it is -inf.
        """
        positions, _, gradient = self._at(params, True)
        if not hasattr(params, "items"):
            return gradient
        names = self._problem.names
        entries = {names[position]: gradient[..., k][()] for k, position in enumerate(positions)}
        return ByName(self._problem.model.structure, entries)

    def objective(self, values: ArrayLike) -> tuple[Value, Array]:
        """Minus the log-likelihood and minus its gradient at the array `values`, from one run.

        Use it as in `scipy.optimize.minimize(like.objective, start, jac=True, bounds=like.bounds)`.
        """
        _, value, gradient = self._at(values, True)
        return -value, -gradient

    def __repr__(self) -> str:
        names = clip(", ".join(self.names), 80)
        return f"<nsfd.Likelihood of {self._problem.data_count:,} data, in {names}>"


def likelihood(
    model: Model,
    data: Any,
    observe: Mapping[str, str],
    estimate: Estimate | None = None,
    *,
    time: str = "time",
    t0: Any = 0,
    h: float | None = None,
    scheme: Scheme | None = None,
    phi: Phi = "auto",
    rtol: float | None = None,
    atol: Initial = None,
    params: Mapping[str, float] | None = None,
    initial: Initial = None,
    workers: int | None = None,
) -> Likelihood:
    """The log-likelihood of the data as a function, for an optimiser or a sampler of your own.

    Args:
        model: the model.
        data: a DataFrame or a mapping of arrays, as for `fit`.
        observe: what each column observes, as for `fit`.
        estimate: (low, high) by name. It gives the order of the values in an array, and its bounds
            act as a flat prior. It may be left out.
        time: the column of times or dates.
        t0: the time or the date at which the model has its initial values.
        h: a fixed step. Without one the runs are adaptive.
        scheme: a scheme's name, or one of `nsfd.schemes`.
        phi: the denominator, as for `solve`.
        rtol: as for `solve`, but 1e-8 by default.
        atol: as for `solve`.
        params: values by name, in place of the model's.
        initial: initial values by compartment, in place of the model's.
        workers: as for `solve`.

    Returns:
        A `Likelihood`.

    Raises:
        ValueError: the data are wrong. It names the column and the row.
    """
    options = Options(h, scheme, phi, rtol, atol, params, initial, workers)
    bound = written_model(model)
    stand_ins = first_guesses(bound.missing, estimate)
    problem = Problem(bound, data, observe, time, t0, options, STEP_RULES, stand_ins)
    return Likelihood(problem, None if estimate is None else read_bounds(problem, estimate))
