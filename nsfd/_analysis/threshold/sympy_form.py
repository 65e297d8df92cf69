"""A model's rates as SymPy expressions."""

from collections.abc import Iterable, Sequence
from typing import Any

import sympy

from nsfd._analysis.common.ode_system import System
from nsfd._base.errors import ModelError
from nsfd._expressions.contraction import without_contractions
from nsfd._expressions.expression import Expr, fold
from nsfd._expressions.operators import OPERATORS, TABLES, Form, table_parts
from nsfd._expressions.tables import columns_of, with_entries
from nsfd._language.expansions import expanded, is_derived
from nsfd._structure.flows import OUTSIDE, Flow

_MOST_NODES = 20_000
_MOST_LEVELS = 40  # of brackets; SymPy recurses through them, many times over


def refusal(cause: str) -> ModelError:
    return ModelError(
        f"R0 has no closed form that nsfd can find: {cause}. Use nsfd.r0 for its value."
    )


def _levels(node: Expr, below: list[tuple[int, str]]) -> tuple[int, str]:
    """With the outermost operator. SymPy merges a sum into a sum, and a product into a product."""
    if node.op == "definition":
        return below[0]
    merged = node.op if node.op in ("sum", "product") else None
    return max((levels + (op != merged) for levels, op in below), default=0), node.op


def _indicator(condition: Any) -> Any:
    return sympy.Piecewise((1, condition), (0, True))


def _table(op: str, args: Sequence[Any]) -> Any:
    x, knots, values = table_parts(args)
    pieces = [(values[0], x < knots[0])]
    for k in range(1, len(knots)):
        slope = (values[k] - values[k - 1]) / (knots[k] - knots[k - 1]) if op == "interp" else 0
        pieces.append((values[k - 1] + slope * (x - knots[k - 1]), x < knots[k]))
    return sympy.Piecewise(*pieces, (values[-1], True))


class Symbolic:
    def __init__(self, system: System):
        self.system = system
        self.parameters = [sympy.Symbol(name, positive=True) for name in system.model.params]
        self.states = [sympy.Dummy(name, real=True) for name in system.model.compartments]
        self.values = dict(zip(self.parameters, map(sympy.Float, system.parameters), strict=True))
        self._memo: dict[Expr, Any] = {}
        self._written_out: dict[Expr, Expr] = {}
        self._sizes: dict[Expr, int] = {}
        self._levels: dict[Expr, tuple[int, str]] = {}

    def __call__(self, root: Expr) -> Any:
        if self.system.structure.strata:
            root = without_contractions(root, self._written_out)
        if fold(root, lambda _, sizes: 1 + sum(sizes), self._sizes) > _MOST_NODES:
            raise refusal("a rate is too long once its definitions are written out")
        if fold(root, _levels, self._levels)[0] > _MOST_LEVELS:
            raise refusal(f"a rate is nested over {_MOST_LEVELS} deep, with its definitions")
        return fold(root, self._node, self._memo)

    def _node(self, node: Expr, args: list[Any]) -> Any:
        op = node.op
        if op in ("parameter", "state"):
            return (self.parameters if op == "parameter" else self.states)[node.index]
        if op == "column":
            return None
        if op in TABLES and columns_of(node):
            return self(with_entries(node))
        if op in ("number", "time"):
            return (
                sympy.pi
                if node.name in ("pi", "π")
                else sympy.Rational(repr(self.system.time if node.value is None else node.value))
            )
        if op in ("sum", "definition"):
            return sympy.Add(
                *(sign * arg for sign, arg in zip(node.signs or (1,), args, strict=True))
            )
        if is_derived(node):
            return self(expanded(node))
        if op == "product":
            return sympy.Mul(*(arg**sign for sign, arg in zip(node.signs, args, strict=True)))
        if op == "if":
            return sympy.Piecewise((args[1], sympy.Ne(args[0], 0)), (args[2], True))
        row = OPERATORS[op]
        if row.form is Form.TABLE:
            return _table(op, args)
        function = getattr(sympy, row.sympy)
        if row.form is Form.COMPARISON:
            return _indicator(function(*args))
        if row.form is Form.LOGIC:
            return _indicator(function(*(sympy.Ne(arg, 0) for arg in args)))
        return function(*map(sympy.floor, args)) if row.floors else function(*args)

    def sides(self, flows: Iterable[Flow]) -> list[Any]:
        sides = [sympy.Integer(0)] * (len(self.states) + 1)
        for flow in flows:
            sides[flow.target] += self(flow.amount)
            sides[flow.source] -= self(flow.amount)
        return sides[:OUTSIDE]

    def number(self, formula: Any) -> complex:
        return complex(formula.xreplace(self.values))
