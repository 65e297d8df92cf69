"""A model in SymPy's terms, with the numbers that decide among its formulas."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import sympy

from nsfd._analysis.common.ode_system import System
from nsfd._analysis.formulas.compact import Compact, with_decimals, with_one_use
from nsfd._analysis.formulas.trial import (
    trial_models,
    unknown_starts,
    unused_name,
    with_equal_rates,
)
from nsfd._analysis.threshold.reproduction import flow_labels, generation_of, linearise
from nsfd._analysis.threshold.sympy_form import Symbolic, refusal
from nsfd._base.errors import ModelError
from nsfd._base.inputs import named_items
from nsfd._base.values import finite_number
from nsfd._compile.bound import BoundModel
from nsfd._expressions.expression import nodes_in
from nsfd._language.lookup import compartments_named, expression_in
from nsfd._structure.flows import Flow

MOST_COMPARTMENTS = 60
At = Mapping[str, float | str] | None


class Setting:
    """Attributes:
    system: the model at its own values or at trial ones, with its populations filled.
    numeric: its next-generation matrices.
    initial: the initial values as formulas.
    given_state: those of `at`, if there is one.
    conditions: the equalities among parameters that the disease-free state turns out to need.
    roots: the formulas of the names that `with_root_named` gave.
    """

    def __init__(
        self, model: BoundModel, new_infections: Iterable[str] | None, at: At, t: float | None
    ):
        time = 0.0 if t is None else t
        system = System(model, time=time)
        if system.active.sum() > MOST_COMPARTMENTS:
            raise refusal(f"formulas are derived for up to {MOST_COMPARTMENTS} compartments")
        model.require_flows("R0")
        self.starts = unknown_starts(system)
        sizes = {model.compartments[s.host]: model.params.get(s.name, 1.0) for s in self.starts}
        self.system = System(model.replace(initial=sizes), time=time) if sizes else system
        self.generation = generation_of(self.system, new_infections)
        self.symbolic = symbolic = Symbolic(self.system)
        self.initial = self._initial_formulas()
        self.given_state = None if at is None else self._state_of(at)
        state = self.given_state and [symbolic.number(each).real for each in self.given_state]
        self.numeric = linearise(self.system, self.generation, state, t is not None)
        self._plain = {
            each: sympy.Symbol(each.name) for each in (*symbolic.values, *symbolic.states)
        }
        self.roots: dict[Any, Any] = {}
        self.conditions: dict[Any, Any] = {}
        self.states = [self._plain[state] for state in symbolic.states]
        self.compact = Compact({self._plain[key]: value for key, value in symbolic.values.items()})
        numbers = nodes_in(
            [*(flow.amount for flow in model.structure.flows), *model.structure.initial]
        )
        self._has_decimals = any(node.op == "number" and (node.value or 0) % 1 for node in numbers)

    def _initial_formulas(self) -> list[Any]:
        model = self.system.model
        given = model.columns[len(model.params) :]
        initial = [
            self.symbolic(formula) if np.isnan(value) else sympy.Rational(f"{value:.15g}")
            for formula, value in zip(model.initial_formulas(), given, strict=True)
        ]
        for start in self.starts:
            initial[start.host] = size = sympy.Symbol(start.name, positive=True)
            self.symbolic.values.setdefault(size, sympy.Float(1))
        return initial

    def _state_of(self, at: Mapping[str, float | str]) -> list[Any]:
        structure, state = self.system.model.structure, [*self.initial]
        for index in self.generation.infected:
            state[index] = sympy.S.Zero
        for name, value in named_items(at, "at"):
            if not isinstance(value, str):
                formula = sympy.Rational(f"{finite_number(value, f'{name} in at'):.15g}")
            elif (node := expression_in(structure, value)).has_state:
                raise ModelError(f"at= takes numbers and parameters, but {value} has compartments.")
            else:
                formula = self.symbolic(node)
            for index in compartments_named(structure, name):
                state[index] = formula
        return state

    def total(self, weights: Mapping[int, Any]) -> Any:
        return sympy.Add(*(weight * self.states[k] for k, weight in weights.items()))

    def initial_total(self, weights: Mapping[int, Any]) -> Any:
        terms = (weight * self.plain(self.initial[k]) for k, weight in weights.items())
        return self.compact(sympy.Add(*terms))

    def derivative(self, weights: Mapping[int, Any]) -> dict[Any, Any] | None:
        """That of a total, by its terms' factors in the state."""
        flows = self.system.whole.structure.flows
        net = (weights.get(flow.target, 0) - weights.get(flow.source, 0) for flow in flows)
        terms = (w * self.amount(flow) for w, flow in zip(net, flows, strict=True) if w)
        return self.compact.by_state(sympy.Add(*terms), self.states)

    def amount(self, flow: Flow) -> Any:
        """In plain symbols, and under the conditions."""
        return self.plain(self.symbolic(flow.amount).xreplace(self.conditions))

    def plain(self, formula: Any) -> Any:
        """In symbols with no assumptions, under which SymPy keeps a square root whole."""
        return formula.xreplace(self._plain)

    def with_root_named(self, state: Any, value: Any) -> Any:
        """A disease-free value with a square root goes by a name, such as S_star, until the end."""
        if all(power.exp != sympy.S.Half for power in value.atoms(sympy.Pow)):
            return value
        for name, other in self.roots.items():
            if (ratio := value / other).is_rational_function():
                return ratio * name
        name = sympy.Symbol(unused_name(self.system.structure.symbols, f"{state.name}_star"))
        self.roots[name] = value
        self.compact.values[name] = sympy.Float(self.compact.number(value))
        return name

    def rounded(self, formula: Any) -> Any:
        return with_decimals(formula, self._has_decimals)

    def finished(self, formula: Any) -> Any:
        """In the model's own names alone."""
        if formula.is_Pow and formula.exp.is_Rational and not formula.exp.is_Integer:
            return sympy.Pow(self.finished(formula.base), formula.exp, evaluate=False)
        for name in self.roots if formula.is_Mul else ():
            formula = with_one_use(formula, name)
        return self.rounded(formula.xreplace(self.roots))


def setting_of(
    model: BoundModel, new_infections: Iterable[str] | None, at: At, t: float | None
) -> Setting:
    """Of the trial values, those at which the most compartments are filled without infection."""
    labels = None if new_infections is None else flow_labels(new_infections)
    best: tuple[tuple[int, int], Setting] | None = None
    errors = []
    for trial in trial_models(model):
        try:
            setting = Setting(trial, labels, at, t)
        except ModelError as error:
            errors.append(error)
            continue
        score = int(np.count_nonzero(setting.numeric.x)), -len(setting.numeric._doubts)
        if best is None or score > best[0]:
            best = score, setting
    if best:
        return best[1]
    if not model.missing:
        raise errors[0]
    try:
        return Setting(with_equal_rates(model), labels, at, t)
    except ModelError as error:
        raise (errors or [error])[0] from None
