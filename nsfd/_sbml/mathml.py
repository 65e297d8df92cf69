"""From libSBML's formulas to expressions, whose leaves are bare names."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, reduce
from itertools import pairwise
from typing import Any

from nsfd._base.errors import ModelError, require_extra
from nsfd._expressions.expression import (
    ONE,
    PAST,
    ZERO,
    Expr,
    Steps,
    nodes_in,
    number,
    product,
    rewrite,
    signed_sum,
    unwind,
    variable,
)
from nsfd._expressions.operators import OPERATORS, Form
from nsfd._language.parser import parse
from nsfd._language.tokens import Source
from nsfd._sbml.markup import unsupported

MAX_FORMULA_SIZE = 200_000
LARGEST = 1e308  # stands for INF
UNDEFINED = variable("parameter", "not a number")
_AVOGADRO = 6.02214179e23  # as SBML Level 3 fixes it

# The functions that the model language lacks, in those that it has.
_IDENTITIES = {
    "quotient": "floor(x/y) if x/y >= 0 else -floor(-x/y)",
    "implies": "not x or y",
    "sec": "1/cos(x)",
    "csc": "1/sin(x)",
    "cot": "cos(x)/sin(x)",
    "sech": "2/(exp(x) + exp(-x))",
    "csch": "2/(exp(x) - exp(-x))",
    "coth": "1/tanh(x)",
    "arcsin": "2*atan(x/(1 + sqrt(1 - x^2)))",
    "arccos": "π/2 - 2*atan(x/(1 + sqrt(1 - x^2)))",
    "arcsinh": "log(abs(x) + sqrt(x^2 + 1))*(1 if x >= 0 else -1)",
    "arccosh": "log(x + sqrt(x^2 - 1))",
    "arctanh": "log((1 + x)/(1 - x))/2",
}
_IDENTITIES["rem"] = f"x - y*({_IDENTITIES['quotient']})"
# A derived function is written out too, since an id of the file could take its name.
_IDENTITIES |= {row.sbml: row.expansion for row in OPERATORS.values() if row.sbml and row.expansion}
_OF_RECIPROCAL = {
    "arcsec": "arccos",
    "arccsc": "arcsin",
    "arccot": "arctan",
    "arcsech": "arccosh",
    "arccsch": "arcsinh",
    "arccoth": "arctanh",
}
# With a degree or a base, these are more than the operator that is written with them.
_QUALIFIED = ("root", "log")
_OPERATORS = {
    row.sbml: row for row in OPERATORS.values() if row.sbml and row.sbml not in _QUALIFIED
}
_ARITIES: dict[str, tuple[int, ...]] = dict.fromkeys(
    [*_IDENTITIES, *_OF_RECIPROCAL, "rate_of"], (1,)
)
_ARITIES |= dict.fromkeys(["quotient", "rem", "implies", "divide", "delay"], (2,))
_ARITIES |= dict.fromkeys(["minus", *_QUALIFIED], (1, 2))
# MathML chains comparisons, and a piecewise has any number of pieces.
_ARITIES |= {
    kind: (row.arity[0],)
    for kind, row in _OPERATORS.items()
    if row.arity[0] == row.arity[1] and row.form is not Form.COMPARISON and row.name != "if"
}
_CONSTANTS = {
    "e": Expr("exp", (ONE,)),
    "pi": number(math.pi, "π"),
    "true": ONE,
    "false": ZERO,
    "avogadro": number(_AVOGADRO),
}
_X, _Y = variable("parameter", "x"), variable("parameter", "y")


@cache
def _kinds() -> dict[int, str]:
    """AST_FUNCTION_SIN is "sin", and so on."""
    codes = {
        name: code
        for name, code in vars(require_extra("libsbml", "sbml")).items()
        if name.startswith("AST_")
    }
    return {
        code: name.lower().split("_", min(2, name.count("_")))[-1] for name, code in codes.items()
    }


@cache
def _template(kind: str) -> Expr:
    source = Source(_IDENTITIES[kind])
    return parse(source, next(source.lines()), {"x": _X, "y": _Y})


def constant(value: float) -> Expr:
    if math.isnan(value):
        return UNDEFINED
    size = number(min(abs(value), LARGEST))
    return signed_sum([(-1, size)]) if value < 0 else size


def _sum(terms: Sequence[tuple[int, Expr]]) -> Expr:
    """(a + b) - c is one sum."""
    if terms and terms[0][0] > 0 and terms[0][1].op == "sum":
        return signed_sum([*terms[0][1].signed_args(), *terms[1:]])
    return signed_sum(terms)


def logic(op: str, args: Sequence[Expr]) -> Expr:
    """An "and" or an "or" of conditions, with the constant ones worked out."""
    decisive = op == "or"
    if any(arg.value is not None and bool(arg.value) == decisive for arg in args):
        return ONE if decisive else ZERO
    rest = [arg for arg in args if arg.value is None]
    if not rest:
        return ZERO if decisive else ONE
    return Expr(op, rest) if len(rest) > 1 else rest[0]


def _piecewise(args: Sequence[Expr]) -> Expr:
    pieces = [pair for pair in zip(args[::2], args[1::2], strict=False) if pair[1].value != 0]
    if len(args) % 2 and args[-1] is not UNDEFINED:
        result = args[-1]
    elif pieces:  # with no `otherwise`, it is undefined where the last condition fails too
        value, condition = pieces.pop()
        result = product([(1, value), (-1, condition)])
    else:
        raise unsupported("a piecewise has no piece that holds")
    for value, condition in reversed(pieces):
        result = value if condition.value else Expr("if", (condition, value, result))
    return result


def _apply(kind: str, args: list[Expr]) -> Expr:
    if kind in _OF_RECIPROCAL:
        return _apply(_OF_RECIPROCAL[kind], [product([(-1, args[0])])])
    if kind in _IDENTITIES:
        return rewrite(_template(kind), dict(zip((_X, _Y), args, strict=False)))
    if kind in ("plus", "minus"):
        signs = [1] * len(args) if kind == "plus" else [1, -1][-len(args) :]
        return _sum([*zip(signs, args, strict=True)])
    if kind in ("times", "divide"):
        return product(zip([1] * len(args) if kind == "times" else [1, -1], args, strict=True))
    if kind in ("and", "or"):
        return logic(kind, args)
    if kind == "xor":
        return reduce(lambda a, b: Expr("!=", (a, Expr("!=", (b, ZERO)))), args, ZERO)
    if kind == "log":
        return product([(1, Expr("log", args[-1:])), (-1, Expr("log", args[:-1] or [number(10)]))])
    if kind == "root":
        is_square = len(args) == 1 or args[0].value == 2
        return (
            Expr("sqrt", args[-1:])
            if is_square
            else Expr("power", (args[1], product([(-1, args[0])])))
        )
    if kind == "piecewise":
        return _piecewise(args)
    if kind == "delay":
        return args[0] if args[1].value == 0 else Expr("delay", args)
    if kind not in _OPERATORS or not args:
        raise unsupported(f"a formula has '{kind}'")
    row = _OPERATORS[kind]
    if row.form is Form.COMPARISON:
        return logic("and", [Expr(row.name, pair) for pair in pairwise(args)])
    return Expr(row.name, args) if len(args) >= row.arity[0] else args[0]  # max(x) is x


def _operands(node: Any, kind: str) -> list[Any]:
    """libSBML nests a long sum or product to the left, two operands at a time."""
    operands = []
    while True:
        children = [node.getChild(k) for k in range(node.getNumChildren())]
        operands += reversed(children)
        if kind not in ("plus", "times") or not children or children[0].getType() != node.getType():
            return operands[::-1]
        node = operands.pop()


def names_in(root: Expr) -> set[str]:
    return {node.name for node in nodes_in([root]) if node.op == "parameter"}


class Formulas:
    """A call of a function is written out. `rateOf(x)` becomes the name x', and a delay the
    name that `name_delay` gives to its subject and its lag."""

    def __init__(
        self, model: Any, now: Expr, derivatives: set[str], name_delay: Callable[[Expr, Expr], Expr]
    ):
        self._now, self._derivatives, self._name_delay = now, derivatives, name_delay
        self._functions = {f.getId(): f for f in model.getListOfFunctionDefinitions()}
        self._bodies: dict[str, tuple[list[Expr], Expr] | None] = {}
        self.leaves: dict[str, Expr] = {}
        self._stand_ins: dict[Expr, Expr] = {}

    def leaf(self, name: str) -> Expr:
        return self.leaves.get(name) or self.leaves.setdefault(name, variable("parameter", name))

    def __call__(self, owner: Any, local: Mapping[str, Expr] | None = None) -> Expr:
        """The formula of an element that has one. `local` names hide the model's."""
        try:
            formula = limited(unwind(self._read(owner.getMath(), local or {})))
        except ModelError as error:
            raise ModelError(f"line {owner.getLine()}: {error}") from None
        if not formula.uses & PAST:
            return formula
        images: dict[Expr, Expr] = {}
        for delay in (node for node in nodes_in([formula]) if node.op == "delay"):
            images[delay] = self._name_delay(*(rewrite(arg, images) for arg in delay.args))
        return rewrite(formula, images)

    def _read(self, node: Any, bound: Mapping[str, Expr]) -> Steps:
        if node is None:
            raise ModelError("a formula is missing. Give it one.")
        kind = _kinds()[node.getType()]
        if node.isNumber():
            return constant(float(node.getValue()))
        if kind == "name":
            return bound.get(node.getName()) or self.leaf(node.getName())
        if kind == "time" or kind in _CONSTANTS:
            return _CONSTANTS.get(kind, self._now)
        args = []
        for operand in _operands(node, kind):
            args.append(limited((yield self._read(operand, bound))))
        if kind == "function" and node.getName() in self._derivatives:
            kind = "rate_of"
        if kind == "function":
            return (yield from self._call(node.getName(), args))
        if len(args) not in _ARITIES.get(kind, (len(args),)):
            raise ModelError(f"'{kind}' cannot take {len(args)} arguments. Mend the formula.")
        return self._rate_of(args[0]) if kind == "rate_of" else _apply(kind, args)

    def _rate_of(self, node: Expr) -> Expr:
        """That of a function's argument is a stand-in, until the function is called."""
        if node.op != "parameter":
            raise unsupported("a formula has rateOf of something that is no id")
        if self.leaves.get(node.name) is node:
            return self.leaf(f"{node.name}'")
        return self._stand_ins.setdefault(node, variable("parameter", f"{node.name}'"))

    def _call(self, name: str, args: list[Expr]) -> Steps:
        if name not in self._functions:
            raise ModelError(f"the function '{name}' is not defined. Add its definition.")
        if name not in self._bodies:
            function, self._bodies[name] = self._functions[name], None
            names = [function.getArgument(k).getName() for k in range(function.getNumArguments())]
            bound = {each: variable("parameter", each) for each in names}
            self._bodies[name] = (
                [bound[each] for each in names],
                (yield self._read(function.getBody(), bound)),
            )
        if not (known := self._bodies[name]):
            raise ModelError(f"the function '{name}' calls itself, which SBML forbids. Mend it.")
        if len(known[0]) != len(args):
            raise ModelError(
                f"the function '{name}' takes {len(known[0])} arguments, not {len(args)}. Mend "
                "the call."
            )
        images = dict(zip(known[0], args, strict=True))
        images |= {
            self._stand_ins[x]: self._rate_of(arg)
            for x, arg in images.items()
            if x in self._stand_ins
        }
        return rewrite(known[1], images)


def limited(node: Expr) -> Expr:
    if node.size > MAX_FORMULA_SIZE:
        raise ModelError(
            f"a formula has more than {MAX_FORMULA_SIZE:,} parts once it is written out, the "
            "limit. Split it into rules."
        )
    return node
