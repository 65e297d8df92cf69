"""SymPy's formulas through nsfd's own printers, with their terms in a reader's order."""

from collections import Counter
from functools import cache
from typing import Any

import sympy

from nsfd._display.document import Math
from nsfd._expressions.expression import ONE, Expr, number, parameters_in, variable
from nsfd._expressions.latex import latex_of, name_latex
from nsfd._expressions.operators import OPERATORS
from nsfd._expressions.printing import text_of
from nsfd._structure.structure import Structure


@cache
def _operators() -> dict[Any, str]:
    return {getattr(sympy, row.sympy): op for op, row in OPERATORS.items() if row.sympy}


def _times(factors: list[Expr]) -> Expr:
    return Expr("product", factors, [1] * len(factors)) if factors[1:] else [*factors, ONE][0]


class Printer:
    """Gains come before losses, and compartments in the model's order. Of the parameters, those
    that many flows share come last, as μ does in σ + μ."""

    def __init__(self, structure: Structure):
        uses = Counter(k for flow in structure.flows for k in parameters_in([flow.amount]))
        self._ranks = {
            name: (1, uses[k] * (uses[k] > 2), k) for k, name in enumerate(structure.parameters)
        }
        self._ranks |= {name: (3, 0, k) for k, name in enumerate(structure.compartments)}
        self._nodes: dict[Any, Expr] = {}

    def _rank(self, symbol: Any) -> tuple[int, int, int]:
        stem, _, count = symbol.name.rpartition("_")
        return self._ranks.get(symbol.name, (2, bool(stem), int(count) if count.isdigit() else 0))

    def _place_of_term(self, term: Any) -> Any:
        ranks = sorted(map(self._rank, term.free_symbols), reverse=True)
        in_state = [rank for rank in ranks if rank[0] == 3]
        is_root = term.is_Pow and not term.exp.is_Integer
        return is_root, term.could_extract_minus_sign(), in_state, ranks[::-1]

    def _place_of_factor(self, factor: Any) -> Any:
        base = factor.as_base_exp()[0]
        if base.is_Symbol:
            kind, *rest = self._rank(base)
            return kind, rest[1]
        return (0, 0) if factor.is_Number else (4 + base.has(sympy.Add) * len(base.free_symbols), 0)

    def _sum(self, formula: Any) -> Expr:
        terms = sorted(formula.args, key=self._place_of_term)
        signs = [-1 if term.could_extract_minus_sign() else 1 for term in terms]
        return Expr(
            "sum", [self.node(t if s > 0 else -t) for s, t in zip(signs, terms, strict=True)], signs
        )

    def _product(self, formula: Any) -> Expr:
        coefficient, factors = sympy.S.One, []
        for factor in sympy.Mul.make_args(formula):
            if factor.is_Number:
                coefficient *= factor
            else:
                factors.append(factor)
        above, below = ([number(float(x))] * (x != 1) for x in abs(coefficient).as_numer_denom())
        for factor in sorted(factors, key=self._place_of_factor):
            base, exponent = factor.as_base_exp()
            if exponent.is_Number and exponent < 0 and base is not sympy.E:
                below.append(self.node(base**-exponent))
            else:
                above.append(self.node(factor))
        node = _times(above)
        if below:
            node = Expr("product", [node, _times(below)], [1, -1])
        return Expr("sum", [node], [-1]) if coefficient < 0 else node

    def _convert(self, formula: Any) -> Expr:
        if formula.is_Integer or formula.is_Float or formula is sympy.pi:
            return number(float(formula), "pi" if formula is sympy.pi else "")
        if formula.is_Add:
            return self._sum(formula)
        if (
            formula.is_Mul
            or formula.is_Rational
            or (formula.is_Pow and formula.exp.is_Number and formula.exp < 0)
        ):
            return self._product(formula)
        if formula.is_Pow and formula.exp is sympy.S.Half:
            return Expr("sqrt", [self.node(formula.base)])
        if formula.is_Pow:
            return Expr("power", [*map(self.node, formula.args)])
        if formula.is_Piecewise:
            (value, condition), *others = formula.args
            rest = self.node(sympy.Piecewise(*others)) if others else number(0)
            return Expr("if", [self.node(condition), self.node(value), rest])
        if op := _operators().get(type(formula)):
            return Expr(op, [*map(self.node, formula.args)])
        return variable("parameter", formula.name if formula.is_Symbol else f'"{formula}"')

    def node(self, formula: Any) -> Expr:
        if formula not in self._nodes:
            self._nodes[formula] = self._convert(formula)
        return self._nodes[formula]

    def __call__(self, formula: Any) -> Math:
        if formula.is_Matrix:
            rows = [[self(entry) for entry in row] for row in formula.tolist()]
            latex = r" \\ ".join(" & ".join(entry.latex for entry in row) for row in rows)
            text = ", ".join(f"[{', '.join(entry.text for entry in row)}]" for row in rows)
            return Math(rf"\begin{{pmatrix}} {latex} \end{{pmatrix}}", f"[{text}]")
        node = self.node(formula)
        return Math(latex_of(node), text_of(node))


def name_math(name: str) -> Math:
    return Math(name_latex(name), name)


def equation(left: Math, right: Math, relation: str = "=") -> Math:
    sign = r"\le" if relation == "<=" else relation
    return Math(f"{left.latex} &{sign} {right.latex}", f"{left.text} {relation} {right.text}")
