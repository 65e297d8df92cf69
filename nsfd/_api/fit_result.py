"""The result of `fit`."""

from collections.abc import Iterable, Iterator, Mapping
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from nsfd._api.by_name import ByName
from nsfd._api.likelihood import Likelihood
from nsfd._api.model import model_of
from nsfd._api.prediction import Prediction
from nsfd._base.errors import ModelError, clip, require_extra, warn
from nsfd._base.html import table
from nsfd._base.inputs import name_list
from nsfd._base.values import Array, Value, finite_number
from nsfd._fitting.data import Table
from nsfd._fitting.information import information_at
from nsfd._fitting.predictions import at_times, predict
from nsfd._fitting.profiles import Profile
from nsfd._fitting.quantities import Formula
from nsfd._fitting.search import Optimum
from nsfd._fitting.series import Series
from nsfd._fitting.surface import Surface

if TYPE_CHECKING:
    from nsfd._drawing.style import Axes

_CLEARLY_HIGHER = 0.01  # in log-likelihood
_POINTS_IN_A_PICTURE, _POINTS_ON_A_SIDE, _DEPTH_OF_A_CURVE = 121, 12, 2.8


def _depth(level: float) -> float:
    if not 0 < finite_number(level, "level") < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95, not {level:g}.")
    return NormalDist().inv_cdf((1 + level) / 2)


def _listed(names: Iterable[str]) -> str:
    *others, last = (f"'{name}'" for name in names)
    return f"{clip(', '.join(others))} and {last}" if others else last


class Fit:
    """The estimates that `fit` returns, and how closely the data fix them.

    Attributes:
        params: the estimates by name. An array has a key for each entry, and its own name gives
            all.
        standard_errors: those of the estimates, by name, from the observed information. One is NaN
            for an estimate on a bound, and infinite for one that the data leave open.
        correlation: the matrix of the estimates' correlations, in the order of `params`.
        log_likelihood: its value at the estimates, with every constant.
        aic: Akaike's criterion. Least squares counts its variance as one more estimate.
        model: the model with the estimates in it.
        likelihood: the log-likelihood as a function of the estimates, for a sampler.
        warnings: what the fit warned of.
        stats: the number of "data" and of "starts", how many of those "agree" on the optimum, and
            whether the "gradient" was "exact" or by "differences".
    """

    __module__ = "nsfd"

    def __init__(self, likelihood: Likelihood, surface: Surface, optimum: Optimum, seed: int):
        problem, box = surface.problem, surface.box
        self._surface, self._optimum, self._seed = surface, optimum, seed
        self._information = information_at(surface, optimum.u)
        self._intervals: dict[tuple[str, float], tuple[float, float]] = {}
        values, structure = box.values(optimum.u), problem.model.structure
        self.params: dict[str, Any] = ByName(
            structure, dict(zip(box.names, values.tolist(), strict=True))
        )
        errors, self.correlation = self._errors_and_correlation(box.slopes(values))
        self.standard_errors: dict[str, Any] = ByName(
            structure, dict(zip(box.names, errors.tolist(), strict=True))
        )
        self.log_likelihood = optimum.height
        self.aic = 2 * (len(values) + bool(problem.squared_count) - optimum.height)
        own = {
            name: value for name, value in self.params.items() if name not in problem.inputs.free
        }
        self.model = model_of(problem.model.replace(own))
        self.likelihood = likelihood
        self.stats = {
            "data": problem.data_count,
            "starts": len(optimum.summits.u),
            "agree": optimum.agree,
            "gradient": "exact" if surface.is_exact else "differences",
        }
        self.warnings = tuple(self._doubts())

    def _errors_and_correlation(self, slopes: Array) -> tuple[Array, Array]:
        covariance, _, on_bound, flat = self._information
        errors = np.sqrt(covariance.diagonal())
        errors[[k for group in flat for k in group]] = np.inf
        errors[on_bound] = np.nan
        known = np.where(np.isfinite(errors), errors, np.nan)
        return errors * slopes, covariance / np.outer(known, known)

    def _doubts(self) -> Iterator[str]:
        box, optimum = self._surface.box, self._optimum
        for k in np.flatnonzero(self._information.on_bound):
            side = "lower" if optimum.u[k] <= box.lower[k] else "upper"
            yield (
                f"the estimate of '{box.names[k]}' is on its {side} bound, "
                f"{self.params[box.names[k]]:g}, so it has no standard error. Widen the bound, if "
                "a value beyond it makes sense."
            )
        for group in self._information.flat:
            names = _listed(box.names[k] for k in group)
            yield (
                f"the data cannot tell {names} apart: many combinations fit about equally well. "
                "Fix one of them, or add data that separate them."
                if len(group) > 1
                else f"the data say little of {names}: a wide range of its values fits about "
                "equally well. Fix it, or add data that depend on it."
            )
        if optimum.agree == 1 < len(optimum.summits.u):
            yield (
                f"only one of {len(optimum.summits.u):,} starts found the best optimum, so there "
                "may be a better one. Raise starts, or narrow the bounds."
            )
        if not optimum.has_converged:
            yield (
                "the search ended while the likelihood was still rising. Go on from it, with "
                "starts=fit.params, or narrow the bounds."
            )

    def _r0(self, params: Mapping[str, Array]) -> Value:
        from nsfd._analysis.threshold.before_events import before_events
        from nsfd._analysis.threshold.reproduction import reproduction_numbers

        model = before_events(self._surface.problem.model)
        if not any(name.endswith("(0)") for name in params):
            return reproduction_numbers(model, params, raises=False).r0
        # R0 takes each total from one set of initial values.
        rows = (dict(zip(params, row, strict=True)) for row in zip(*params.values(), strict=True))
        return np.array(
            [reproduction_numbers(model.replace(row), None, raises=False).r0 for row in rows]
        )

    def _formula(self, expression: str) -> Formula:
        formula = Formula(self._surface, expression, self._r0)
        if formula.uses_r0:
            from nsfd._api.threshold import r0

            r0(self.model)  # for its errors and warnings
        if not np.isfinite(formula(self._optimum.u[None])[0]):
            raise ModelError(f"'{clip(expression, 60)}' is not finite at the estimates. Check it.")
        return formula

    def _profile(self, formula: Formula, expression: str) -> Profile:
        if formula.varies and not formula.gradient(self._optimum.u[None])[1].any():
            raise ModelError(
                f"'{clip(expression, 60)}' is flat at the estimates, so its profile cannot be "
                "followed. Take the interval of what is inside its min, max, floor or condition."
            )
        return Profile(self._surface, self._optimum, self._information.spread, formula.rising)

    def _check(self, profile: Profile, expression: str) -> None:
        if (gain := profile.highest - self.log_likelihood) > _CLEARLY_HIGHER:
            warn(
                f"the profile of '{clip(expression, 60)}' met a log-likelihood that is {gain:.3g} "
                "higher than the fit's, so that is not the best optimum. Fit again with more "
                "starts."
            )

    def value(self, expression: str) -> float:
        """The value of an `expression`, such as "beta/gamma" or "R0", at the estimates."""
        return float(self._formula(expression)(self._optimum.u[None])[0])

    def interval(self, expression: str, level: float = 0.95) -> tuple[float, float]:
        """The profile-likelihood interval of an estimate, or of an expression in the estimates.

        "R0" is that of `nsfd.r0`, unless the model has the name. An end that the data do not fix is
        where the bounds stop it, or infinite for an estimate that has no bound there.

        Args:
            expression: an estimate's name, an expression in the estimates, or "R0".
            level: the confidence level, between 0 and 1.

        Returns:
            The pair (low, high).
        """
        depth = _depth(level)
        if not isinstance(expression, str) or (expression, level) not in self._intervals:
            formula = self._formula(expression)
            profile = self._profile(formula, expression)
            ends = profile.ends(depth)
            self._check(profile, expression)
            if not all(end.is_settled for end in ends):
                warn(
                    f"an end of the interval of '{clip(expression, 60)}' was not found, so it may "
                    "be wider. Look at plot_profiles, or give finite bounds."
                )
            low, high = formula(np.array([end.u for end in ends])).tolist()
            if formula.axis is not None:
                runs_off = [self._surface.box.has_run_off(end.u)[formula.axis] for end in ends]
                low, high = (
                    -np.inf if runs_off[0] and low < 0 else low,
                    np.inf if runs_off[1] else high,
                )
            self._intervals[expression, level] = low, high
        return self._intervals[expression, level]

    def profile(self, expression: str) -> tuple[Array, Array]:
        """A pair of arrays: rising values of the `expression`, and the highest log-likelihood at
        each. They span its 99.5% interval.
        """
        formula = self._formula(expression)
        profile = self._profile(formula, expression)
        u, heights = profile.curve(_DEPTH_OF_A_CURVE, _POINTS_ON_A_SIDE)
        self._check(profile, expression)
        return formula(u), heights

    def _series_at(self, t: Any) -> tuple[Array, list[Series]]:
        problem, given = self._surface.problem, None
        if t is None:
            times = np.unique(problem.table.times[problem.table.times >= problem.start])
        else:
            is_table = hasattr(t, "items") and getattr(t, "ndim", 2) > 1
            name = problem.table.time if is_table else "t"
            column = t if np.ndim(t) else [t]
            read = Table(t if is_table else {name: column}, name, problem.calendar)
            times, given = read.times, read if is_table else None
        if not (times >= problem.start).all():
            raise ValueError("a time to predict at is missing, or is before t0. Leave it out.")
        series = at_times(self._surface, times, given)
        for own in series if t is not None and not given else ():
            for k in (k for k, values in own.covariates.items() if np.isnan(values).any()):
                column = problem.inputs.columns[k]
                raise ValueError(
                    f"'{own.name}' needs the column '{column}' at each time. Give a table, as in "
                    f"predict({{'{problem.table.time}': ..., '{column}': ...}})."
                )
        return times, series

    def predict(self, t: Any = None, level: float = 0.95) -> Prediction:
        """A `Prediction` of each observed column at the times or dates `t`, with bands that cover
        the share `level`. By default the times are the data's.

        A flow counts from the time before. For the first, that is `t0`. In a forecast that starts
        after the data, it is one interval earlier, or the data's last row. If `observe` uses other
        columns, give a table that has those and the times.
        """
        _depth(level)
        problem, (times, series) = self._surface.problem, self._series_at(t)
        bands = predict(
            self._surface, self._optimum.u, self._information.covariance, series, level, self._seed
        )
        return Prediction(
            times,
            problem.calendar,
            level,
            {own.name: each for own, each in zip(series, bands, strict=True)},
        )

    def plot(
        self,
        names: str | Iterable[str] | None = None,
        *,
        t: Any = None,
        level: float = 0.95,
        log: bool = False,
        ax: "Axes | None" = None,
    ) -> Any:
        """Draw the data, the fit and its two bands at this `level`, in a panel for each column or
        for these `names`. It returns the axes, or an array of them. With `t`, the fit is drawn at
        those times, as `predict` takes them, which shows a forecast. With `ax`, all are drawn
        there, and with `log` the scale is logarithmic.
        """
        from nsfd._drawing.fits import Panel, draw_fit

        _depth(level)
        problem = self._surface.problem
        observed = {own.name: own for own in problem.series}
        names = [*observed] if names is None else name_list(names, "names")
        if missing := [name for name in names if name not in observed]:
            raise ValueError(
                f"'{missing[0]}' is no observed column. Those are {_listed(map(str, observed))}."
            )
        times = np.linspace(
            problem.start, max(own.times[-1] for own in problem.series), _POINTS_IN_A_PICTURE
        )
        # What depends on the rows, as a flow does, is known only at those.
        series = [
            own if own.covariates or own.has_flows else own._replace(times=times, since=times)
            for own in map(observed.__getitem__, names)
        ]
        if t is not None:
            chosen = {own.name: own for own in self._series_at(t)[1]}
            series = [chosen[name] for name in names]
        bands = predict(
            self._surface, self._optimum.u, self._information.covariance, series, level, self._seed
        )
        shown = problem.calendar.dates if problem.calendar else np.asarray
        panels = [
            Panel(
                str(own.name),
                shown(observed[own.name].times),
                observed[own.name].values,
                shown(own.times),
                *each,
            )
            for own, each in zip(series, bands, strict=True)
        ]
        return draw_fit(panels, str(problem.table.time), level, log, ax)

    def plot_profiles(
        self,
        names: str | Iterable[str] | None = None,
        *,
        level: float = 0.95,
        ax: "Axes | None" = None,
    ) -> Any:
        """Draw the profile of each estimate, or of these `names`, with the line that gives
        its interval at this `level`. It returns the axes, or an array of them. With `ax`, all are
        drawn there.
        """
        from nsfd._drawing.fits import draw_profiles

        names = [*self.params] if names is None else name_list(names, "names")
        curves = {name: self.profile(name) for name in names}
        return draw_profiles(curves, self.log_likelihood, _depth(level) ** 2 / 2, level, ax)

    def to_pandas(self, *names: str, level: float = 0.95) -> Any:
        """A DataFrame with a row for each estimate and then each of the `names`: the
        `estimate`, its `standard_error`, and the `low` and `high` of its interval at this `level`.
        """
        pandas = require_extra("pandas", "data")
        errors = self.standard_errors | {
            name: self._error_of(name) for name in names if name not in self.params
        }
        rows = [
            (self.value(name), error, *self.interval(name, level)) for name, error in errors.items()
        ]
        columns = ["estimate", "standard_error", "low", "high"]
        return pandas.DataFrame(rows, pandas.Index([*errors], name="name"), columns)

    def _error_of(self, expression: str) -> float:
        """By the delta method; infinite if it moves along a flat direction."""
        gradient = self._formula(expression).gradient(self._optimum.u[None])[1][0]
        covariance, spread, _, flat = self._information
        variance = gradient @ covariance @ gradient
        return (
            np.inf
            if flat and gradient @ spread @ gradient > 10 * variance
            else float(np.sqrt(variance))
        )

    def _rows(self) -> Iterator[list[Any]]:
        box = self._surface.box
        for k, (name, value) in enumerate(self.params.items()):
            yield [name, value, self.standard_errors[name], f"{box.low[k]:g} to {box.high[k]:g}"]

    def _title(self) -> str:
        return (
            f"Fit to {self.stats['data']:,} data: log-likelihood {self.log_likelihood:.3f}, AIC "
            f"{self.aic:.2f}; {self.stats['agree']} of {self.stats['starts']} starts agree"
        )

    def _repr_html_(self) -> str:
        remark = " ".join(text[0].upper() + text[1:] for text in self.warnings)
        return table(
            self._title(), ["name", "estimate", "standard error", "bounds"], self._rows(), remark
        )

    def __str__(self) -> str:
        width = max(map(len, self.params))
        rows = (
            f"  {name:{width}}  {value:.6g} ± {error:.3g}" for name, value, error, _ in self._rows()
        )
        return "\n".join([self._title(), *rows, *(f"Warning: {text}" for text in self.warnings)])

    def __repr__(self) -> str:
        shown = ", ".join(f"{name} = {value:.4g}" for name, value in self.params.items())
        return f"<nsfd.Fit: {clip(shown, 100)}; log-likelihood {self.log_likelihood:.3f}>"
