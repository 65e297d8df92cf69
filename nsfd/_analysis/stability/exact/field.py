"""The right sides as exact SymPy expressions, on a domain that runs do not leave."""

import itertools
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy
from sympy.printing.str import StrPrinter

from nsfd._analysis.common.ode_system import System
from nsfd._analysis.stability.exact.domain import (
    Domain,
    Formula,
    OutOfReach,
    Simplex,
    Symbol,
    rational,
)
from nsfd._analysis.threshold.sympy_form import Symbolic
from nsfd._expressions.expression import Expr
from nsfd._expressions.polynomials import exact

_MOST_TERMS = 20_000


class ExactForm(Symbolic):
    """Parameters are read as the decimals that they print as, and so is a function of them.

    With `is_general` they stay symbols. A constant that is positive only at some values, such as
    1 - p, is then a symbol of its own, and is listed in `conditions`.
    """

    def __init__(self, system: System, is_general: bool = False):
        super().__init__(system)
        self.states = [sympy.Symbol(name) for name in system.model.compartments]
        self.is_general = is_general
        self.conditions: dict[Formula, Symbol] = {}
        if not is_general:
            self.parameters = [rational(exact(value)) for value in system.parameters]

    def _node(self, node: Expr, args: list[Any]) -> Any:
        if node.has_state:
            return super()._node(node, args)
        if self.is_general:
            return self._as_symbol(super()._node(node, args))
        is_small_power = node.op == "power" and args[1].is_Integer and abs(args[1]) <= 64
        if node.op not in ("sum", "product", "definition") and not is_small_power:
            args = [sympy.Float(arg, 30) for arg in args]
        value = sympy.sympify(super()._node(node, args))
        if value.is_Rational:
            return value
        if not value.is_real or not math.isfinite(float(value)):
            raise OutOfReach
        return rational(exact(float(value)))

    def _as_symbol(self, value: Formula) -> Formula:
        if value.is_Rational or value.is_Symbol or value.is_Mul or value.is_positive:
            return value
        return self.conditions.setdefault(value, sympy.Dummy(positive=True))


@dataclass(frozen=True)
class Field:
    """x' = sides[x] for each variable of the domain.

    Attributes:
        populations: the groups of compartments that transfers connect.
        slacks: the variables that are no compartments: each is what a total lacks of its ceiling.
        settled: the simplices that runs only tend to. The field is then the limit system.
        is_general: whether the parameters are symbols.
    """

    sides: dict[Symbol, Formula]
    domain: Domain
    populations: tuple[tuple[Symbol, ...], ...]
    slacks: frozenset[Symbol] = frozenset()
    settled: tuple[Simplex, ...] = ()
    is_general: bool = False

    @property
    def compartments(self) -> list[Symbol]:
        return [x for x in self.sides if x not in self.slacks]

    @property
    def totals(self) -> list[Simplex]:
        """The simplices that are no ceilings."""
        return [each for each in self.domain.simplices if self.slacks.isdisjoint(each.weights)]

    def derivative_of(self, formula: Formula) -> Formula:
        read = (x for x in self.sides if x in formula.free_symbols)
        return sympy.Add(*(formula.diff(x) * self.sides[x] for x in read))

    def total_derivative(self, weights: Mapping[Symbol, Formula]) -> Formula:
        """With its terms multiplied out, so that the transfers cancel."""
        terms = (weights[x] * term for x in weights for term in terms_of(self.sides[x]))
        return sympy.Add(*terms)

    @cached_property
    def on_faces(self) -> dict[Symbol, tuple[Formula, Domain]]:
        """For each variable that can be zero, its right side there, and that face."""
        alone = [each.weights for each in self.domain.simplices if len(each.weights) == 1]
        return {
            x: (side.xreplace({x: sympy.S.Zero}), self.domain.face([x]))
            for x, side in self.sides.items()
            if not any(x in weights for weights in alone)
        }

    @cached_property
    def is_well_posed(self) -> bool:
        """Whether it is smooth inside the domain, and points out of it nowhere."""
        return all(map(self.domain.is_smooth, self.sides.values())) and all(
            face.is_nonnegative(side) for side, face in self.on_faces.values()
        )


@lru_cache(maxsize=4096)
def terms_of(formula: Formula) -> tuple[Formula, ...]:
    """Products are multiplied out. A sum in a denominator or in a function stays whole."""
    if formula.is_Add:
        return tuple(term for part in formula.args for term in terms_of(part))
    if formula.is_Mul:
        factors = [terms_of(factor) for factor in formula.args]
    elif formula.is_Pow and formula.base.is_Add and formula.exp.is_Integer and 0 < formula.exp < 9:
        factors = [terms_of(formula.base)] * int(formula.exp)
    else:
        return (formula,)
    if math.prod(map(len, factors)) > _MOST_TERMS:
        raise OutOfReach
    return tuple(sympy.Mul(*choice) for choice in itertools.product(*factors))


def affine_parts(formula: Formula, variables: Collection[Symbol]) -> dict[Any, Formula] | None:
    """The coefficient of each variable, and the rest under the key 1; None if it is not affine."""
    parts: dict[Any, Formula] = {}
    for term in sympy.Add.make_args(sympy.Add(*terms_of(formula))):
        coefficient, rest = term.as_independent(*term.free_symbols & set(variables), as_Add=False)
        if term.free_symbols.isdisjoint(variables):
            coefficient, rest = term, sympy.S.One
        if rest != 1 and not rest.is_Symbol:
            return None
        parts[rest] = parts.get(rest, 0) + coefficient
    return {key: value for key, value in parts.items() if value != 0}


def field_of(form: ExactForm) -> Field:
    """On all non-negative states. The counters are left out."""
    system = form.system
    active = np.flatnonzero(system.active).tolist()
    written = form.sides(system.structure.flows)
    sides = {form.states[index]: written[index] for index in active}
    populations = tuple(
        tuple(form.states[index] for index in group)
        for group in system.populations
        if system.active[group].all()
    )
    field = Field(sides, Domain(sides), populations, is_general=form.is_general)

    def is_recruited(group: Sequence[Symbol]) -> bool:
        law = affine_parts(field.total_derivative(dict.fromkeys(group, 1)), sides)
        if law is None or not law.keys() <= {sympy.S.One, *group}:
            return False
        return field.domain.sign(law.get(sympy.S.One, sympy.S.Zero)) == 1

    # A total with a linear law and constant births stays away from zero.
    return replace(field, domain=Domain(sides, (), (g for g in populations if is_recruited(g))))


def names_of(variables: Iterable[Symbol]) -> str:
    return ", ".join(x.name for x in variables)


def text_of_formula(formula: Formula) -> str:
    """As model text, with numbers to six digits."""
    return str(_Printer({"order": "grlex"}).doprint(formula)).replace("**", "^")


class _Printer(StrPrinter):  # type: ignore[misc]
    def _print_Float(self, number: Formula) -> str:
        return f"{float(number):.6g}"

    def _as_ordered_terms(self, formula: Formula, order: Any = None) -> list[Formula]:
        """Gains first, so that 1 - p is not -p + 1."""
        terms = super()._as_ordered_terms(formula, order)
        return sorted(terms, key=lambda term: term.could_extract_minus_sign())

    def _print_Dummy(self, symbol: Symbol) -> str:
        return str(symbol.name)

    def doprint(self, formula: Formula) -> Any:
        long = (n for n in formula.atoms(sympy.Rational) if not n.is_Integer or abs(n) > 1e6)
        return super().doprint(formula.xreplace({n: sympy.Float(n) for n in long}))
