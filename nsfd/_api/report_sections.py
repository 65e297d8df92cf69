"""The sections of a report. Each calls the public functions, and sets out what they give."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import Literal, NamedTuple

import numpy as np
import sympy

from nsfd._analysis.common.findings import Finding
from nsfd._analysis.stability.report import CITATION
from nsfd._api.consistency import consistency
from nsfd._api.equilibria import equilibria
from nsfd._api.formula_blocks import INVARIANT, FormulaBlocks
from nsfd._api.formulas import Formulas, formulas
from nsfd._api.model import Model, written_model
from nsfd._api.regions import invariant_region
from nsfd._api.report_bifurcation import bifurcation_blocks
from nsfd._api.stability import global_stability
from nsfd._api.threshold import elasticities, r0
from nsfd._base.errors import ModelError
from nsfd._compile.methods import Scheme
from nsfd._compile.schemes import Caputo
from nsfd._display.arrays import briefs
from nsfd._display.blocks import MOST_ROWS, R0, aligned, in_columns, number_math, stated
from nsfd._display.document import Block, Equations, Figure, Inline, Math, Table, say
from nsfd._display.sympy_math import Printer, equation, name_math
from nsfd._drawing.diagram import draw_flows
from nsfd._drawing.tikz import flow_tikz
from nsfd._solver.batch import Batch

_MOST_EQUILIBRIA, _LARGEST_MATRIX = 6, 12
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


def _findings(findings: Iterable[Finding]) -> Iterator[Block]:
    for finding in findings:
        first, *others = (finding.reason + finding._reach).split("\n")
        name = finding.name[0].upper() + finding.name[1:]
        yield say(f"{finding._statement} {first}", lead=f"{name} ({finding.label}).")
        yield from map(say, others)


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
        try:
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
        return self.model

    def equations(self) -> Iterator[Block]:
        yield from aligned(self.model.to_latex(), map(str, self.model.flows))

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

    def diagram(self) -> Iterator[Block]:
        infected = (
            self._formulas.infected if isinstance(self._formulas, Formulas) else self.model.infected
        )
        caption = "The flows, with their rates per head or, if they have none, their amounts."
        caption += " The infected compartments are red." if infected else ""
        draw = partial(draw_flows, self.structure, infected)
        yield Figure(caption, flow_tikz(self.structure, infected), draw)

    def region(self) -> Iterator[Block]:
        if has_formulas := isinstance(self._formulas, Formulas) and bool(self._formulas.limits):
            yield from self._blocks.region()
            if self.model.missing:
                return
        region, show = invariant_region(self._valued), Printer(self.structure)
        if not region.limits:
            yield say("No total was found to be constant or to have a ceiling.")
            return
        yield say("At the given values that is" if has_formulas else INVARIANT)
        rows = []
        for limit in region.limits[:MOST_ROWS]:
            terms = (
                sympy.Symbol(x) * (1 if w == 1 else sympy.Float(w, 6))
                for x, w in limit.weights.items()
            )
            total = show(sympy.Add(*terms))
            relation = "=" if np.isclose(limit.low, limit.high, rtol=1e-10, atol=0) else "<="
            rows.append(equation(total, number_math(limit.high), relation))
        yield from [say(str(region))] if self.structure.strata else [Equations(rows)]
        if not region.bounded:
            yield say("No ceiling was found for the other compartments.")

    def r0_formulas(self) -> Iterator[Block]:
        blocks = self._blocks
        yield from (*blocks.disease_free(), *blocks.matrices(), *blocks.r0())
        assert isinstance(self._formulas, Formulas)
        if self._formulas.assumptions:
            yield say(" ".join(self._formulas.assumptions))

    def r0_value(self) -> Iterator[Block]:
        if self.model.missing and isinstance(self._formulas, Formulas):
            return
        if (period := self.choices.period) is None:
            yield say("At the given values, ", stated(R0, float(r0(self._valued))), ".")
        else:
            number = stated(R0, float(r0(self._valued, period=period)))
            yield say(f"Over its period of {period:g}, the model's threshold is ", number, ".")

    def endemic_polynomial(self) -> Iterator[Block]:
        if isinstance(self._formulas, Formulas):
            yield from self._blocks.endemic()

    def equilibria(self) -> Iterator[Block]:
        points = equilibria(self._valued)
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
        result = global_stability(self._valued, of=of)
        is_missing = result.x is None and result.verdict == "fails"
        yield say(result.reason, lead="No such state." if is_missing else _VERDICTS[result.verdict])
        if result.verdict == "proved":
            reach = (
                "all positive values that have such a state"
                if result.for_all_parameters
                else "the given values"
            )
            covered = f" It covers {result.starts}" if result.starts else ""
            yield say(f"The proof is for {reach}.{covered}")
        if result._has_hypotheses:
            yield say(f"{result._infected_sentence} {CITATION}")
        yield from _findings(result.findings)
        if result.bound is not None and len(result.bound) <= _LARGEST_MATRIX:
            matrix = Printer(self.structure)(
                sympy.Matrix(result.bound).applyfunc(lambda x: sympy.Float(f"{x:.4g}") or 0)
            )
            yield Equations([equation(Math(r"\bar{A}", "Ā"), matrix)])

    def bifurcation(self) -> Iterator[Block]:
        known = self._formulas if isinstance(self._formulas, Formulas) else None
        yield from bifurcation_blocks(self._valued, self.choices.parameter, known)

    def elasticities(self) -> Iterator[Block]:
        pairs = sorted(
            elasticities(self._valued).items(), key=lambda pair: -abs(np.nan_to_num(pair[1]))
        )
        yield say("When a parameter rises by 1%, R0 changes by this percentage, if at all.")
        rows: list[list[Inline]] = [
            [name_math(name), number_math(x, 3)] for name, x in pairs if abs(x) > 1e-7
        ]
        yield from in_columns(["parameter", "elasticity"], rows)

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
        result = consistency(self._valued, self._scheme, h=self.choices.h)
        yield say(
            f"It was checked at h = {result.h:g}, where φ = {result.phi:.6g}. {result._summary}"
        )
        yield from _findings(result.findings)
        if result.hypotheses:
            yield say(
                "The proofs rest on these hypotheses, which are sufficient but not necessary."
            )
            yield from _findings(result.hypotheses)
