"""Results as SymPy expressions."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import sympy

from nsfd._analysis.formulas.derivation import Derivation
from nsfd._api.formula_blocks import FormulaBlocks
from nsfd._api.model import Model, written_model
from nsfd._base.errors import clip, warn_of
from nsfd._display.document import Block, say
from nsfd._display.latex_writer import as_latex
from nsfd._display.plain_writers import as_markdown, as_text
from nsfd._expressions.latex import told_apart


class Endemic(NamedTuple):
    """The endemic states are a polynomial's positive roots at which no compartment is negative.

    Attributes:
        polynomial: an expression in the root and the parameters.
        root: its symbol. It is an infected compartment, or the force of infection.
        state: each compartment but the counters, in terms of the root.
        coefficients: those of the polynomial, from the highest power down.
    """

    polynomial: Any
    root: Any
    state: dict[str, Any]
    coefficients: tuple[Any, ...]


class Formulas:
    """A model's analysis in SymPy, in plain symbols that are named after its parameters and
    compartments. Print it, or show it in a notebook, to read it with its repeated sums named.

    Attributes:
        infected: the compartments over which `F` and `V` are written.
        counters: the compartments that were set aside.
        assumptions: a sentence for that, and for each guess.
    """

    def __init__(self, derivation: Derivation):
        self._derived, self._finished = derivation, derivation.setting.finished
        self.infected = derivation.setting.numeric.infected
        self.counters = derivation.setting.numeric.counters
        self.assumptions = derivation.assumptions

    def _by_name(self, formulas: Mapping[str, Any]) -> dict[str, Any]:
        return {name: self._finished(formula) for name, formula in formulas.items()}

    @cached_property
    def disease_free(self) -> dict[str, Any]:
        """The disease-free state, by compartment."""
        return self._by_name(self._derived.disease_free)

    @cached_property
    def F(self) -> Any:
        """The matrix of new infections."""
        return self._derived.found.f.applyfunc(self._finished)

    @cached_property
    def V(self) -> Any:
        """The matrix of transitions."""
        return self._derived.found.v.applyfunc(self._finished)

    @cached_property
    def r0(self) -> Any:
        """The basic reproduction number, or None if it has no closed form."""
        return None if self._derived.r0 is None else self._finished(self._derived.r0)

    @cached_property
    def routes(self) -> dict[str, Any]:
        """By infectious compartment, the part of R0 that passes through it. It is empty where R0 is
        no such sum: for a vector, for strains, and for most models of groups."""
        return self._by_name(self._derived.routes)

    @cached_property
    def limits(self) -> list[Any]:
        """The invariant region, as equalities and inequalities with a total on the left."""
        relations = self._derived.limits.relations if self._derived.limits else []
        return [each.func(each.lhs, self._finished(each.rhs), evaluate=False) for each in relations]

    @cached_property
    def endemic(self) -> Endemic | None:
        """The `polynomial` whose positive roots are the endemic states, its `coefficients`, its
        variable `root`, and the `state` in terms of that. None if there is no such polynomial."""
        if not (form := self._derived.endemic):
            return None
        *others, last = map(self._finished, form.coefficients)
        coefficients = (*others, last * (1 - self.r0**form.power) if form.power else last)
        terms = (each * form.root**power for power, each in enumerate(coefficients[::-1]))
        return Endemic(sympy.Add(*terms), form.root, self._by_name(form.state), coefficients)

    @cached_property
    def abbreviations(self) -> dict[Any, Any]:
        """The names that are shown for repeated sums, such as k_1, each with its sum."""
        return {name: self._finished(value) for name, value in self._derived.abbreviations.items()}

    def abbreviated(self, formula: Any) -> Any:
        """The `formula`, with the names in `abbreviations` in place of their sums."""
        return formula.xreplace({value: name for name, value in self.abbreviations.items()})

    @property
    def reasons(self) -> dict[str, str]:
        """Why "r0", "limits" or "endemic" is missing or not whole, for each that is."""
        derived = self._derived
        parts = {"r0": derived.r0, "limits": derived.limits, "endemic": derived.endemic}
        return {part: derived.reasons[part] for part in parts if part in derived.reasons}

    def _blocks(self) -> list[Block]:
        parts = FormulaBlocks(self._derived)
        with told_apart(self._derived.model.structure.printed_names()):
            blocks = [*parts.region(), *parts.disease_free(), *parts.matrices(), *parts.r0()]
            return [*blocks, *parts.endemic(), *map(say, self.assumptions)]

    def to_latex(self) -> str:
        """Paragraphs and equations for a paper that uses amsmath."""
        return as_latex(self._blocks())

    def _repr_markdown_(self) -> str:
        return as_markdown(self._blocks())

    def __str__(self) -> str:
        return as_text(self._blocks())

    def __repr__(self) -> str:
        r0 = "no closed form for R0" if self.r0 is None else f"R0 = {clip(str(self.r0), 100)}"
        return f"<formulas: {r0}>"


def formulas(
    model: Model,
    params: Mapping[str, float] | None = None,
    *,
    new_infections: Iterable[str] | None = None,
    at: Mapping[str, float | str] | None = None,
    t: float | None = None,
) -> Formulas:
    r"""The disease-free state, F and V, R0 and its routes, the region and the endemic polynomial.

    The parameters need no values. Those that have one stay symbols too. Their values only choose
    among formulas, as where the disease-free equations have several solutions.

    Args:
        model: the model.
        params: values by name, in place of the model's.
        new_infections: flows such as "S -> E" to count in F, in place of the usual rule.
        at: a state to use in place of the disease-free equilibrium. Its values may be text in the
            parameters, as in {"S": "N"}.
        t: the time at which to freeze a model that depends on it.

    Returns:
        A `Formulas`.

    Raises:
        ModelError: the model has no disease-free state, or that has no closed form.

    Examples:
        >>> import nsfd
        >>> model = nsfd.from_latex(r"S' = A - b S I - m S, \quad I' = b S I - d I")
        >>> nsfd.formulas(model).disease_free["S"], nsfd.formulas(model).r0
        (A/m, A*b/(d*m))
    """
    derivation = Derivation(written_model(model).replace(params), new_infections, at, t)
    warn_of(derivation.doubts)
    return Formulas(derivation)


def r0_formula(
    model: Model,
    params: Mapping[str, float] | None = None,
    *,
    new_infections: Iterable[str] | None = None,
    at: Mapping[str, float | str] | None = None,
    t: float | None = None,
) -> Any:
    """R0 as a formula, in plain symbols that are named after the parameters.

    It is `formulas(model).r0`. The formula is checked against `r0` at the model's values. If it
    holds only under a condition that those meet, such as equal rates of birth and death, a
    `ModelWarning` states it.

    Args:
        model: the model.
        params: values by name, in place of the model's.
        new_infections: flows such as "S -> E" to count in F, in place of the usual rule.
        at: a state to use in place of the disease-free equilibrium, as for `formulas`.
        t: the time at which to freeze a model that depends on it.

    Returns:
        A SymPy expression.

    Raises:
        ModelError: R0 has no closed form.
    """
    derivation = Derivation(written_model(model).replace(params), new_infections, at, t)
    formula = derivation.setting.finished(derivation.found.r0)
    warn_of(derivation.doubts)
    return formula
