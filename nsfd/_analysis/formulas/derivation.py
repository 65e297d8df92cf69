"""All the formulas of one model. Each is derived when it is first asked for."""

from collections import Counter
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, TypeVar

import sympy

from nsfd._analysis.common.ode_system import System
from nsfd._analysis.formulas.disease_free import absent_populations
from nsfd._analysis.formulas.endemic import EndemicForm, endemic_form
from nsfd._analysis.formulas.limits import Limits, limits_of
from nsfd._analysis.formulas.reproduction import Reproduction
from nsfd._analysis.formulas.setting import At, setting_of
from nsfd._analysis.formulas.trial import Start, unused_letter
from nsfd._analysis.regions.invariant import region_of
from nsfd._analysis.threshold.assumptions import assumptions_of
from nsfd._analysis.threshold.before_events import before_events
from nsfd._base.errors import ModelError
from nsfd._compile.bound import BoundModel

Part = TypeVar("Part")


def _equalities(conditions: dict[Any, Any]) -> str:
    return " and ".join(f"{name} = {value}" for name, value in conditions.items())


class Derivation:
    """Its formulas still have the names of `setting.roots`. A part that the model does not have is
    None, and `reasons` then says why."""

    def __init__(
        self, model: BoundModel, new_infections: Iterable[str] | None, at: At, t: float | None
    ):
        self.model, self._t = model, t
        self.setting = setting_of(before_events(model, t), new_infections, at, t)
        self.found = Reproduction(self.setting)
        self.reasons: dict[str, str] = {}

    def _attempt(self, part: str, derive: Callable[[], Part]) -> Part | None:
        try:
            return derive()
        except ModelError as error:
            self.reasons[part] = str(error)
            return None

    @property
    def doubts(self) -> list[str]:
        doubts = [*self.setting.numeric._doubts]
        if self.found.needed:
            doubts.append(
                f"this formula for R0 holds only while {_equalities(self.found.needed)}, as at the "
                "given values: the disease-free state depends on that. Write the model so that it "
                "is always so."
            )
        if absent := absent_populations(self.setting):
            doubts.append(
                f"at these values {absent} dies out even without infection, and the formulas hold "
                "only where it does. For the others, give values at which it persists."
            )
        return doubts

    @cached_property
    def starts(self) -> list[Start]:
        """Those on which the disease-free state depends."""
        used = {x.name for value in self.found.state.values() for x in value.free_symbols}
        return [
            start for start in self.setting.starts if start.name in used and self._is_closed(start)
        ]

    def _is_closed(self, start: Start) -> bool:
        setting = self.setting
        totals = setting.generation.disease_free.conserved(setting.system)
        return bool(totals[:, setting.generation.disease_free.healthy.index(start.host)].any())

    @property
    def assumptions(self) -> tuple[str, ...]:
        setting = self.setting
        sentences = [*assumptions_of(setting.system, setting.generation.infected_set)]
        sentences += [
            f"With no initial values, the population starts as {start.name} in "
            f"{self.model.compartments[start.host]}."
            for start in self.starts
        ]
        if setting.conditions:
            sentences.append(
                "The region, the disease-free state and the endemic states are for "
                f"{_equalities(setting.conditions)}."
            )
        if not self.model.structure.hybrid.is_empty and self.model.structure.events:
            sentences.append("The rates are those before any event.")
        return tuple(sentences)

    @cached_property
    def disease_free(self) -> dict[str, Any]:
        """A counter keeps its initial value."""
        setting, state = self.setting, self.found.state
        return {
            x.name: state[x] if setting.system.active[k] else setting.initial_total({k: 1})
            for k, x in enumerate(setting.states)
        }

    @cached_property
    def r0(self) -> Any:
        return self._attempt("r0", lambda: self.found.r0)

    @cached_property
    def routes(self) -> dict[str, Any]:
        names = self.setting.numeric.infected
        return {} if self.r0 is None else {names[j]: part for j, part in self.found.routes.items()}

    @cached_property
    def _whole_model(self) -> BoundModel:
        """At the setting's values, with its events."""
        trial = self.setting.system.model
        return trial.with_programs(self.model.programs)

    @cached_property
    def limits(self) -> Limits | None:
        def derive() -> Limits:
            return limits_of(self.setting, region_of(self._whole_model, None, tight=False))

        limits = self._attempt("limits", derive)
        if limits and limits.lacking:
            totals = "; ".join(" + ".join(limit.weights) for limit in limits.lacking)
            self.reasons["limits"] = f"no formula was found for the limit of {totals}."
        return limits

    @cached_property
    def endemic(self) -> EndemicForm | None:
        def derive() -> EndemicForm:
            system = System(self._whole_model)
            system.require_no_triggers()
            if self._t is None:
                system.require_autonomous("Pass t= to freeze it.")
            if self.r0 is None:
                raise ModelError("R0 has no closed form, and so the endemic states have none.")
            return endemic_form(self.found)

        return self._attempt("endemic", derive)

    @cached_property
    def abbreviations(self) -> dict[Any, Any]:
        """k_1, k_2, ... for the rates of leaving the infected compartments, and for the other plain
        sums that R0 and the disease-free state repeat."""

        def is_worth_a_name(node: Any) -> bool:
            is_plain = node.is_Add and not any(term.atoms(sympy.Add) for term in node.args)
            return bool(is_plain and len(node.free_symbols) > 1)

        shown = [*(self.routes.values() or [self.r0 or 0]), *self.found.state.values()]
        nodes = (node for each in shown for node in sympy.preorder_traversal(sympy.sympify(each)))
        counts = Counter(filter(is_worth_a_name, nodes))
        sums = [*filter(is_worth_a_name, self.found.v.diagonal())]
        sums += [node for node, count in counts.items() if count > 1]
        first = {node for value in self.found.state.values() for node in value.atoms(sympy.Add)}
        sums.sort(key=lambda node: node not in first)  # in the order in which they are shown
        letter = unused_letter(self.model.structure.symbols, "kqmwzuv")
        named = enumerate(dict.fromkeys(sums), 1)
        return {sympy.Symbol(f"{letter}_{n}"): value for n, value in named}
