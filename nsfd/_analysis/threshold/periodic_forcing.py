"""What is periodic in a model: its rates, its pulses, and the parameters that `every` lines set."""

from typing import NamedTuple

import numpy as np

from nsfd._analysis.common.ode_system import System
from nsfd._analysis.threshold.before_events import before_events
from nsfd._base.errors import ModelError
from nsfd._base.values import Array
from nsfd._compile.bound import BoundModel
from nsfd._compile.programs import Programs
from nsfd._expressions.expression import (
    HELD,
    PARAMETERS,
    TIME,
    Expr,
    number,
    times,
    total,
)
from nsfd._expressions.hybrid import NEVER, SLACK_OF_A_PERIOD, difference
from nsfd._solver.switches import switches_of
from nsfd._structure.events import Change, Pulse
from nsfd._structure.structure import Structure

_MISMATCH = 1e-6  # for each period that has passed, so that 2π may be written with seven digits
# In periods. They are of all sizes, and have no common phase.
_SCATTERED_TIMES = 1 + np.geomspace(0.0123, 1e4, 401)
_PERIODS_SCANNED = 20  # for switches, between which a brief measure could lie


class WrongPeriodError(ModelError):
    """The model does not repeat with the period that was given."""


def _timed_events(structure: Structure) -> list[Pulse | Change]:
    events: list[Pulse | Change] = [*structure.pulses, *structure.hybrid.changes]
    return [event for event in events if event.time.op != "when"]


def _latest_setting(changes: list[Change], now: Expr) -> Expr:
    """The value of the change that came last. Of two at one instant, the later line holds."""
    ages = [Expr("mod", (difference(now, c.time.args[1]), c.time.args[0])) for c in changes]
    value, least = changes[0].flow.amount, ages[0]
    for change, age in zip(changes[1:], ages[1:], strict=True):
        slack = times(number(SLACK_OF_A_PERIOD), change.time.args[0])
        is_latest = Expr("<=", (age, total([least, slack])))
        value = Expr("if", (is_latest, change.flow.amount, value))
        least = Expr("if", (is_latest, age, least))
    return value


def _with_settings_as_rates(structure: Structure) -> Structure:
    hybrid, settings = structure.hybrid, dict[int, list[Change]]()
    for event in _timed_events(structure):
        what = f"the {structure.describe_event(event)}"
        if event.time.op != "every":
            raise ModelError(
                f"{what} does not repeat for ever, so the model has no period. Write it as a plain "
                "'every' line, or leave it out."
            )
        if isinstance(event, Change):
            if event.flow.amount.uses > PARAMETERS:
                raise ModelError(
                    f"{what} reads something that changes during a run, so R0 with period= is not "
                    "available. Set it from constants, or write the rate with mod(t, period)."
                )
            settings.setdefault(event.held, []).append(event)
    for pulse in structure.pulses if settings else ():
        if pulse.time.op != "when" and pulse.flow.amount.uses & HELD:
            raise ModelError(
                f"the {structure.describe_event(pulse)} reads a parameter that events set, so R0 "
                "with period= is not available. Give the pulse a parameter of its own."
            )
    held = (
        _latest_setting(settings[k], hybrid.delays.now) if k in settings else start
        for k, start in enumerate(hybrid.held)
    )
    return structure._replace(hybrid=hybrid._replace(held=tuple(held)))


def periodic_form(model: BoundModel) -> BoundModel:
    """The model before any `when` line has acted, in which a parameter that `every` lines set is a
    function of time."""
    programs = model.programs.cached(
        "settings as rates", lambda: Programs(_with_settings_as_rates(model.structure))
    )
    return before_events(model.with_programs(programs))


class Cycle(NamedTuple):
    """One period, after all the `every` lines have begun. `edges` are its ends, at which nothing
    happens, and the switches and pulses between them."""

    edges: Array

    @property
    def span(self) -> tuple[float, float]:
        return float(self.edges[0]), float(self.edges[-1])


def _require_periodic_events(system: System, written: Structure, period: float) -> float:
    """Gives the time by which all have begun."""
    if not (events := _timed_events(written)):
        return 0.0
    parts = [part for event in events for part in event.time.args]
    evaluate = system.programs.cached("series", lambda: system.programs.evaluator(parts))
    series = evaluate(*system.columns(system.start)).reshape(-1, 3)
    for event, (interval, _, last) in zip(events, series.tolist(), strict=True):
        what = f"the {written.describe_event(event)}"
        if last < (NEVER.value or 0):
            raise WrongPeriodError(
                f"{what} ends at t = {last:g}, so the model has no period. Leave out its 'to'."
            )
        count = period / interval if 0 < interval < np.inf else 0.5
        if abs(count - round(count)) > SLACK_OF_A_PERIOD * count:
            raise WrongPeriodError(
                f"the model does not have the period {period:.10g}: {what} comes every "
                f"{interval:.10g}. Give a period that is a whole multiple of that."
            )
    return max(float(series[:, 1].max()), 0.0)


def _require_periodic_rates(system: System, period: float) -> None:
    """By comparing the amounts at many times with those whole periods earlier."""
    structure, switches = system.structure, switches_of(system.programs)
    flows = [*structure.flows, *(pulse.flow for pulse in structure.pulses)]
    if not (flows := [flow for flow in flows if flow.amount.uses & TIME]):
        return
    evaluate = system.programs.cached(
        "forced", lambda: system.programs.evaluator([flow.amount for flow in flows])
    )
    late = period * _SCATTERED_TIMES
    if switches.any:
        stops = switches.times(system.parameters, 0.0, _PERIODS_SCANNED * period)[:-1]
        is_wide = np.diff(stops) > 100 * _MISMATCH * period
        middles = ((stops[:-1] + stops[1:]) / 2)[is_wide]
        late = np.concatenate([late, middles, middles + period])
    passed, early = np.divmod(late, period)
    both = np.array([early, late])[..., None]
    amounts = evaluate([*system.parameters, *system.probes.T, both], (2, len(late), 3))
    with np.errstate(invalid="ignore"):
        sizes = np.abs(amounts[0]).max(axis=0)
        differs = np.abs(amounts[1] - amounts[0]) > _MISMATCH * passed[:, None, None] * sizes
    if differs.any():
        time, _, flow = np.argwhere(differs)[0]
        raise WrongPeriodError(
            f"the model does not have the period {period:.10g}: the flow "
            f"{structure.describe(flows[flow])} differs between t = {early[time]:.6g} and t = "
            f"{late[time]:.6g}. Give the period in the model's unit of time, and leave out "
            "measures that happen once. A table repeats if it is read at mod(t, period)."
        )


def cycle_of(system: System, written: Structure, period: float) -> Cycle:
    """`written` is the structure before `periodic_form`."""
    begun = _require_periodic_events(system, written, period)
    _require_periodic_rates(system, period)
    first, switches = float(period * np.ceil(begun / period)), switches_of(system.programs)
    if not switches.any:
        return Cycle(np.array([first, first + period]))
    stops = switches.times(system.parameters, first, first + 2 * period)[:-1]
    stops = stops[np.diff(stops, prepend=-np.inf) > SLACK_OF_A_PERIOD * period]
    around = np.append(first, stops[stops < first + period])
    gaps = np.diff(around, append=first + period)
    start = around[gaps.argmax()] + gaps.max() / 2
    inside = stops[(stops > start) & (stops < start + period)]
    return Cycle(np.concatenate([[start], inside, [start + period]]))
