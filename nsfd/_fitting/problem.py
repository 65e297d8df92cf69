"""A model with its data: the log-likelihood, its gradient and its curvature."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from nsfd._base.errors import ModelError, clip, nearest
from nsfd._base.inputs import named_items, whole_number
from nsfd._base.names import canonical
from nsfd._base.values import Array, finite_number
from nsfd._compile.bound import BoundModel
from nsfd._compile.missing import missing_values
from nsfd._fitting.data import Table, calendar_and_start
from nsfd._fitting.distributions import LEAST_SQUARES
from nsfd._fitting.formulas import Inputs, read_observation
from nsfd._fitting.reader import Arguments
from nsfd._fitting.runs import Accuracy, Point, Runner
from nsfd._fitting.series import Series, series_of
from nsfd._solver.denominators import StepRules
from nsfd._solver.gradients import columns_named
from nsfd._solver.requests import RTOL, read_request

# A sum over many data magnifies the solver's error, so this is less than a run's default.
FITTING_RTOL = 1e-8
_MOST_VALUES_AT_ONCE = 1 << 22


class Options(NamedTuple):
    """Those of `solve`, as the user gave them."""

    h: float | None
    scheme: Any
    phi: Any
    rtol: float | None
    atol: Any
    params: Any
    initial: Any
    workers: int | None


class Likelihoods(NamedTuple):
    """By member. The `curvature` is about minus the Hessian, and never indefinite."""

    value: Array
    gradient: Array
    curvature: Array


class Problem:
    """`stand_ins` are for the estimates that the model has no value for.

    Attributes:
        names: the model's columns and then the free names, which only `observe` uses.
        fixed: the values that the options give to free names, by position among the names.
    """

    def __init__(
        self,
        model: BoundModel,
        data: Any,
        observe: Mapping[Any, str],
        time: str,
        t0: object,
        options: Options,
        rules: StepRules,
        stand_ins: Mapping[str, float],
    ):
        if not hasattr(observe, "items") or not len(observe):
            raise TypeError(
                "observe must map columns to what they observe, as in "
                f"{{'cases': 'poisson(S -> I)'}}, not be {clip(repr(observe), 40)}."
            )
        self.calendar, self.start = calendar_and_start(model.structure.calendar, t0)
        self.table = data if isinstance(data, Table) else Table(data, time, self.calendar)
        self._given = model, self.table, dict(observe), time, t0, options, rules, stand_ins
        self.inputs = Inputs(model.structure._replace(calendar=self.calendar))
        self.series: list[Series] = []
        for key, text in observe.items():
            observation = read_observation(self.inputs, text, self.table)
            self.series += series_of(self.inputs, self.table, key, observation, self.start)
        self.names = [*model.column_names, *self.inputs.free]
        params = dict[str, Any](named_items(options.params, "params"))
        self.fixed = {
            self.names.index(canonical(name)): finite_number(params.pop(name), name)
            for name in [*params]
            if isinstance(name, str) and canonical(name) in self.inputs.free
        }
        self._stand_ins = [name for name in stand_ins if name not in params]
        if model.missing:
            model = model.completed({**stand_ins, **params}, options.initial)
        self.model = model.replace(params, options.initial)
        self._options, self._rules = options, rules
        if options.workers not in (None, -1):
            whole_number(options.workers, "workers")
        default = FITTING_RTOL if options.h is None else RTOL
        self.accuracy = Accuracy(default if options.rtol is None else options.rtol)
        self.runner = self.runner_for(self.series)
        self.runner.check(warns=not isinstance(data, Table))
        squared = [each.values for each in self.series if each.distribution is LEAST_SQUARES]
        self.squared_count = sum(map(len, squared))
        self._mean_square = float(np.mean(np.concatenate(squared) ** 2)) if squared else 0.0
        self.data_count = sum(len(each.times) for each in self.series)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Problem, self._given

    @property
    def is_adaptive(self) -> bool:
        return self._options.h is None

    def runner_for(self, series: Sequence[Series]) -> Runner:
        h, scheme, phi, _, atol, _, _, workers = self._options
        span = self.start, self.start
        request = read_request(
            self.model, span, h, scheme, phi, self.accuracy.rtol, atol, (), "mask", None
        )
        return Runner(self.model, self.inputs, series, request, self._rules, workers)

    def positions_of(self, name: object) -> range:
        """Among the names. An array has one for each entry."""
        plain = canonical(name) if isinstance(name, str) else ""
        if plain in self.inputs.free:
            return range(first := self.names.index(plain), first + 1)
        if plain in self.inputs.columns.values():
            raise ModelError(
                f"'{plain}' is a column of the data, not a parameter. Rename one of them."
            )
        try:
            return columns_named(self.model.structure, name)
        except ModelError as error:
            free = clip(", ".join(self.inputs.free))
            raise ModelError(f"{error} And observe has: {free}." if free else str(error)) from None

    def require_free_names(self, given: Sequence[int], cure: str) -> None:
        lacking = [name for name in self._stand_ins if {*self.positions_of(name)} - {*given}]
        if lacking:
            raise missing_values(lacking)
        first = len(self.model.columns)
        for k in range(first, len(self.names)):
            if k not in given and k not in self.fixed:
                meant = nearest(self.names[k], self.model.structure.symbols, 0.65)
                advice = f" Did you mean '{meant}'?" if meant else ""
                raise ModelError(
                    f"'{self.names[k]}' in observe is no name of the model or column of the data, "
                    f"so it is a parameter.{advice} {cure}"
                )

    def point(self, positions: Sequence[int], values: Array) -> Point:
        """From a row of values for each member."""
        fixed = {k: np.full(len(values), value) for k, value in self.fixed.items()}
        return fixed | dict(zip(positions, np.ascontiguousarray(values.T), strict=True))

    def _least_variance(self, accuracy: Accuracy) -> float:
        """Residuals below the solver's own error say nothing."""
        share = 10 * min(accuracy.rtol, 1e-5) if self.is_adaptive else 1e-10
        return share**2 * (self._mean_square or 1.0)

    def variance(self, arguments: Sequence[Arguments], accuracy: Accuracy) -> Array:
        """The one that suits all the columns of least squares best."""
        mean_square: Array = self._squares(arguments) / self.squared_count
        return np.maximum(mean_square, self._least_variance(accuracy))

    def _squares(self, arguments: Sequence[Arguments]) -> Any:
        return sum(
            ((series.values - own.values[..., 0]) ** 2).sum(axis=-1)
            for series, own in zip(self.series, arguments, strict=True)
            if series.distribution is LEAST_SQUARES
        )

    def likelihoods(self, arguments: Sequence[Arguments], accuracy: Accuracy) -> Likelihoods:
        """The last two have no entries if the arguments have no tangents."""
        first = arguments[0]
        count, size = len(first.values), 0 if first.tangents is None else first.tangents.shape[2]
        value, gradient = np.zeros(count), np.zeros((count, size))
        curvature = np.zeros((count, size, size))
        sd = np.sqrt(self.variance(arguments, accuracy))[:, None] if self.squared_count else None
        for series, (values, tangents) in zip(self.series, arguments, strict=True):
            args = [values[..., k] for k in range(values.shape[-1])]
            given = len(args)
            if sd is not None and series.distribution is LEAST_SQUARES:
                args.append(sd)
            value += series.distribution.log_density(series.values, args).sum(axis=-1)
            if tangents is None:
                continue
            scores, factors = series.distribution.slopes(series.values, args)
            for k in range(given):
                gradient += (scores[k][:, None] @ tangents[..., k])[:, 0]
            for factor in (each for each in factors if max(each) < given):
                rows = sum(weight[..., None] * tangents[..., k] for k, weight in factor.items())
                curvature += np.swapaxes(rows, -1, -2) @ rows
        has_failed = ~np.isfinite(value)
        value[has_failed], gradient[has_failed] = -np.inf, np.nan
        return Likelihoods(value, gradient, curvature)

    def evaluate(
        self,
        values: Array,
        arguments_at: Callable[[Array], Sequence[Arguments]],
        accuracy: Accuracy,
        copies: int = 1,
    ) -> Likelihoods:
        """In parts that fit in memory, if each member's run has this many copies of the state."""
        size = self.data_count * len(self.model.compartments) * copies
        step = 1 + _MOST_VALUES_AT_ONCE // size
        with np.errstate(all="ignore"):
            parts = [
                self.likelihoods(arguments_at(values[k : k + step]), accuracy)
                for k in range(0, len(values), step)
            ]
        return (
            parts[0]
            if len(parts) == 1
            else Likelihoods(*map(np.concatenate, zip(*parts, strict=True)))
        )

    def at(
        self, positions: Sequence[int], values: Array, accuracy: Accuracy, with_gradient: bool
    ) -> Likelihoods:
        directions = positions if with_gradient else ()

        def arguments_at(part: Array) -> list[Arguments]:
            return self.runner(self.point(positions, part), len(part), accuracy, directions)

        return self.evaluate(values, arguments_at, accuracy, 1 + len(directions))

    def why_impossible(self, positions: Sequence[int], values: Array) -> str:
        """For one member whose log-likelihood is -inf."""
        point = self.point(positions, values[None])
        if reason := self.runner.why_it_fails(point):
            return reason
        with np.errstate(all="ignore"):
            for series, own in zip(self.series, self.runner(point, 1, self.accuracy), strict=True):
                args, names = [*own.values[0].T], series.distribution.arguments
                densities = (
                    args[0]
                    if len(args) < len(names)
                    else series.distribution.log_density(series.values, args)
                )
                for k in np.flatnonzero(~np.isfinite(densities))[:1]:
                    shown = ", ".join(
                        f"{name} = {arg[k]:g}" for name, arg in zip(names, args, strict=False)
                    )
                    return (
                        f"'{series.name}' is {series.values[k]:g} at "
                        f"{self.inputs.model.moment(series.times[k])}, which cannot be with "
                        f"{shown}."
                    )
        otherwise = "the run needs far more steps than the model's own, or has no finite gradient."
        return self.runner.why_it_fails(point, positions) or otherwise
