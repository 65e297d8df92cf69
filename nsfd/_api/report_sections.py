"""The sections of a report. Each calls the public functions, and sets out what they give."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import Literal, NamedTuple

import numpy as np
import sympy

from nsfd._analysis.common.findings import Finding
from nsfd._analysis.stability.report import CITATION
from nsfd._api.consistency import consistency
from nsfd._api.equilibria import equilibria
from nsfd._api.formula_blocks import INVARIANT, LARGEST_MATRIX, NO_LIMITS, FormulaBlocks
from nsfd._api.formulas import Formulas, formulas
from nsfd._api.model import Model, written_model
from nsfd._api.regions import invariant_region
from nsfd._api.report_bifurcation import bifurcation_blocks
from nsfd._api.stability import global_stability
from nsfd._api.threshold import elasticities, r0
from nsfd._base.errors import ModelError, warn_of
from nsfd._base.values import Array
from nsfd._compile.methods import Scheme
from nsfd._compile.schemes import Caputo
from nsfd._display.arrays import briefs
from nsfd._display.blocks import MOST_ROWS, R0, aligned, in_columns, number_math, stated
from nsfd._display.document import (
    Block,
    Equations,
    Figure,
    Inline,
    Math,
    Table,
    say,
    without_advice,
)
from nsfd._display.prose import with_math
from nsfd._display.sympy_math import Printer, equation, name_math
from nsfd._drawing.diagram import draw_flows
from nsfd._drawing.tikz import flow_tikz
from nsfd._expressions.expression import TIME
from nsfd._solver.batch import Batch

_MOST_EQUILIBRIA = 6
_VERDICTS = {
    "proved": "Proved.",
    "sampled": "Numerical evidence only, not a proof.",
    "inconclusive": "Neither proved nor refuted.",
    "fails": "Not globally stable.",
}


class Choices(NamedTuple):
    parameter: str | None
    period: float | None
    scheme: Scheme | None
    h: float


class Sections:
    def __init__(self, model: Model, choices: Choices):
        self.model, self.choices = model, choices
        self.structure = written_model(model).structure

    def by_title(self) -> dict[str, list[Callable[[], Iterable[Block]]]]:
        return {
            "The model": [self.equations, self.values, self.diagram],
            "Invariant region": [self.region],
            "The basic reproduction number": [self.r0_formulas, self.r0_value],
            "Equilibria": [self.endemic_polynomial, self.equilibria],
            "Global stability of the disease-free state": [partial(self.proof, "disease-free")],
            "Global stability of the endemic state": [partial(self.proof, "endemic")],
            "Bifurcation": [self.bifurcation],
            "Elasticities": [self.elasticities],
            "A nonstandard scheme": [self.scheme, self.guarantees],
        }

    @cached_property
    def _formulas(self) -> Formulas | ModelError:
        if self.choices.period is not None:
            return ModelError("the threshold of a periodic model has no formula.")
        try:
            with warnings.catch_warnings(action="ignore"):  # they belong with R0
                return formulas(self.model)
        except ModelError as error:
            return error

    @cached_property
    def _blocks(self) -> FormulaBlocks:
        if isinstance(self._formulas, ModelError):
            raise self._formulas
        return FormulaBlocks(self._formulas._derived)

    @property
    def _valued(self) -> Model:
        try:
            written_model(self.model).completed()
        except ModelError:
            raise ModelError("this part needs values for all the parameters.") from None
        starts = self._formulas._derived.starts if isinstance(self._formulas, Formulas) else []
        if any(start.name not in self.model.params for start in starts):
            raise ModelError("this part needs the initial values of the closed population.")
        sizes = {self.model.compartments[s.host]: self.model.params[s.name] for s in starts}
        return self.model.replace(initial=sizes) if sizes else self.model

    @property
    def _has_numbers(self) -> bool:
        try:
            return bool(self._valued)
        except ModelError:
            return False

    @property
    def _steady(self) -> Model:
        """For the parts that are about equilibria."""
        varies = any(flow.amount.uses & TIME for flow in self.structure.flows)
        if varies or self.structure.events:
            cause = "interventions" if self.structure.events else "rates that vary in time"
            raise ModelError(f"this part is about steady states, and the model has {cause}.")
        return self._valued

    def _prose(self, text: str, lead: str = "") -> Block:
        return say(*with_math(text, self.structure.symbols), lead=lead)

    def _findings(self, findings: Iterable[Finding]) -> Iterator[Block]:
        for finding in findings:
            first, *others = (finding.reason + finding._reach).split("\n")
            name = finding.name[0].upper() + finding.name[1:]
            yield self._prose(f"{finding._statement} {first}", f"{name} ({finding.label}).")
            yield from map(self._prose, others)

    def equations(self) -> Iterator[Block]:
        yield from aligned(self.model.to_latex(), map(str, self.model.flows))
        if calendar := self.structure.calendar:
            yield say(f"The time counts days from {calendar.text(0)}.")

    def values(self) -> Iterator[Block]:
        values = [
            each
            for each in briefs(written_model(self.model))
            if any(each.entries) or "(" not in each.name
        ]
        rows: list[list[Inline]] = [
            [name_math(each.name), Math(each.latex(), each.text())] for each in values
        ]
        if len(self.model.missing) < len(rows):
            yield say(
                "The numbers in this report are for these values. Other initial values are 0."
            )
            yield from in_columns(["name", "value"], rows)
        for each in (each for each in values if len(each.shape) == 2 and not each.is_sparse):
            if max(each.shape) <= LARGEST_MATRIX and not np.isnan(each.entries).any():
                matrix = self._matrix(np.reshape(each.entries, each.shape), 6)
                yield Equations([equation(name_math(each.name), matrix)])

    def _matrix(self, numbers: Array, digits: int) -> Math:
        rounded = sympy.Matrix(numbers).applyfunc(lambda x: sympy.Float(f"{x:.{digits}g}") or 0)
        return Printer(self.structure)(rounded)

    def diagram(self) -> Iterator[Block]:
        infected = (
            self._formulas.infected if isinstance(self._formulas, Formulas) else self.model.infected
        )
        caption = "The flows. A label is a rate per head or, for an inflow, an amount."
        caption += " The infected compartments are orange." if infected else ""
        draw = partial(draw_flows, self.structure, infected)
        yield Figure(caption, flow_tikz(self.structure, infected), draw)

    def region(self) -> Iterator[Block]:
        if has_formulas := isinstance(self._formulas, Formulas) and bool(self._formulas.limits):
            yield from self._blocks.region()
            if not self._has_numbers:
                return
        region, show = invariant_region(self._valued), Printer(self.structure)
        if not region.limits:
            yield say(NO_LIMITS)
            return
        yield say("At the given values the region is" if has_formulas else INVARIANT)
        rows = []
        for limit in region.limits[:MOST_ROWS]:
            terms = (
                sympy.Symbol(x) * (1 if w == 1 else sympy.Float(f"{w:.6g}"))
                for x, w in limit.weights.items()
            )
            total = show(sympy.Add(*terms))
            relation = "=" if np.isclose(limit.low, limit.high, rtol=1e-10, atol=0) else "<="
            rows.append(equation(total, number_math(limit.high), relation))
        yield from [say(str(region))] if self.structure.strata else [Equations(rows)]
        if not region.contains([*self._valued.initial.values()]):
            yield say("The initial state is outside this region.")
        if not region.bounded:
            yield say("No ceiling was found for the other compartments.")

    def r0_formulas(self) -> Iterator[Block]:
        blocks = self._blocks
        yield from (*blocks.disease_free(), *blocks.matrices(), *blocks.r0())
        assert isinstance(self._formulas, Formulas)
        if self._formulas.assumptions:
            yield self._prose(" ".join(self._formulas.assumptions))
        warn_of(self._formulas._derived.doubts)

    def r0_value(self) -> Iterator[Block]:
        if not self._has_numbers and isinstance(self._formulas, Formulas):
            return
        if (period := self.choices.period) is None:
            yield say("At the given values, ", stated(R0, float(r0(self._valued))), ".")
        else:
            number = stated(R0, float(r0(self._valued, period=period)))
            yield say(f"Over its period of {period:g}, the model's threshold is ", number, ".")

    def endemic_polynomial(self) -> Iterator[Block]:
        if isinstance(self._formulas, Formulas) and not self.structure.events:
            yield from self._blocks.endemic()

    def equilibria(self) -> Iterator[Block]:
        points = equilibria(self._steady)
        shown = points[:_MOST_EQUILIBRIA]
        count = f"{len(points)} equilibri{'um' if len(points) == 1 else 'a'}"
        yield say(f"At the given values the search found {count}. {points.search}")
        if not shown:
            return
        names = [name for name in self.model.compartments if name not in points.counters]
        rows: list[list[Inline]] = [
            [name_math(name), *(number_math(point[name]) for point in shown)]
            for name in names[:MOST_ROWS]
        ]
        kinds = (
            "one of a continuum" if point.continuum else point._kind.partition(",")[0]
            for point in shown
        )
        rows.append(["locally", *kinds])
        header = (
            "disease-free" if point.disease_free else "endemic" if points.infected else "state"
            for point in shown
        )
        yield Table(["", *header], rows)
        if len(shown) < len(points) or len(names) > MOST_ROWS:
            yield say("This is the first part of the table. The rest is in nsfd.equilibria.")

    def proof(self, of: Literal["disease-free", "endemic"]) -> Iterator[Block]:
        result = global_stability(self._steady, of=of)
        is_missing = result.x is None and result.verdict == "fails"
        verdict = "No such state." if is_missing else _VERDICTS[result.verdict]
        yield self._prose(without_advice(result.reason), verdict)
        if result.verdict == "proved":
            reach = "" if result.for_all_parameters else "The proof is for the given values. "
            yield self._prose(reach + (result.starts and f"It covers {result.starts}"))
        if result.verdict == "fails" and result._has_hypotheses:
            return  # a theorem's hypotheses add nothing to a counterexample
        if result._has_hypotheses:
            yield say(f"{result._infected_sentence} {CITATION}")
        yield from self._findings(result.findings)
        if result.bound is not None and len(result.bound) <= LARGEST_MATRIX:
            yield Equations([equation(Math(r"\bar{A}", "Ā"), self._matrix(result.bound, 4))])

    def bifurcation(self) -> Iterator[Block]:
        known = self._formulas if isinstance(self._formulas, Formulas) else None
        yield from bifurcation_blocks(self._steady, self.choices.parameter, known)

    def elasticities(self) -> Iterator[Block]:
        if self.choices.period is not None:
            raise ModelError(
                "elasticities are of R0 at constant rates, and this model is periodic."
            )
        values = elasticities(self._valued)
        moving = [name for name, value in values.items() if abs(value) > 1e-7]
        yield say("When a parameter rises by 1%, R0 changes by this percentage, if at all.")
        rows: list[list[Inline]] = [
            [name_math(name), number_math(values[name], 3)]
            for name in sorted(moving, key=lambda name: -abs(values[name]))
        ]
        yield from in_columns(["parameter", "elasticity"], rows)
        if undefined := [name for name, value in values.items() if np.isnan(value)]:
            yield self._prose(f"Any change in {', '.join(undefined)} leaves no disease-free state.")

    @property
    def _scheme(self) -> Scheme:
        if self.choices.scheme is not None:
            return self.choices.scheme
        if order := self.structure.order:
            return Caputo(float(Batch.of(written_model(self._valued), None, None).value_of(order)))
        return "reversible" if self.structure.signed else "implicit"

    def scheme(self) -> Iterator[Block]:
        updates = self.model.to_latex(self._scheme)
        yield say(
            f"A step of the scheme {self._scheme!r} goes from the state n to the state n + 1 by "
            "these equations. The denominator φ stands in for the step h."
        )
        yield from aligned(updates)

    def guarantees(self) -> Iterator[Block]:
        if self.structure.hybrid.triggers or self.structure.hybrid.changes:
            raise ModelError("its guarantees are not checked where events change the rates.")
        result = consistency(self._valued, self._scheme, h=self.choices.h)
        yield say(
            f"It was checked at h = {result.h:g}, where φ = {result.phi:.6g}. {result._summary}"
        )
        yield from self._findings(result.findings)
        if result.hypotheses:
            yield say(
                "The proofs rest on these hypotheses, which are sufficient but not necessary."
            )
            yield from self._findings(result.hypotheses)
