"""From a tree to an expression of the language, given all that the system says of its symbols."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from nsfd._expressions.expression import Expr, variable
from nsfd._expressions.operators import TABLES
from nsfd._expressions.printing import spelled, text_of
from nsfd._language.latex.ranges import Range, ranges_under
from nsfd._language.latex.roles import Roles
from nsfd._language.latex.source import LatexError, two_readings
from nsfd._language.latex.strata import index_of
from nsfd._language.latex.symbols import Key, Symbol
from nsfd._language.latex.tree import Node

MAX_SYMBOLS = 50_000  # in all the formulas, with their functions and sums written out
_MOST_LEVELS = 160

_WAVES = ("sin", "cos", "tan")
_PI = Symbol(r"\pi")


class Scope(NamedTuple):
    """`indices` are free or summed over, `labels` stand for those of sums that are written out,
    and `arguments` for the variables of a function."""

    indices: frozenset[str] = frozenset()
    labels: Mapping[str, str] = {}
    arguments: Mapping[Symbol, Expr] = {}
    is_start: bool = False
    is_angle: bool = False


def leaf(text: str) -> Expr:
    """Numbers are leaves too, so that they keep their spelling."""
    return variable("parameter", text)


def _compared(label: str) -> str:
    """A label as an index is compared with it."""
    return label if label.isdigit() else f'"{label}"'


def _product(factors: Iterable[tuple[int, Expr]]) -> Expr:
    kept: list[tuple[int, Expr]] = []
    for sign, factor in factors:
        kept += factor.signed_args() if sign > 0 and factor.op == "product" else [(sign, factor)]
    if len(kept) == 1 and kept[0][0] > 0:
        return kept[0][1]
    return Expr("product", [factor for _, factor in kept], [sign for sign, _ in kept])


def _times(factors: Iterable[Expr]) -> Expr:
    return _product((1, factor) for factor in factors)


def _sum(terms: Sequence[tuple[int, Expr]]) -> Expr:
    return Expr("sum", [term for _, term in terms], [sign for sign, _ in terms])


def _bounds(test: Expr) -> Iterator[tuple[str, str]]:
    """Each comparison as (smaller, larger)."""
    if test.op in ("and", "or"):
        for arg in test.args:
            yield from _bounds(arg)
    elif test.args[1:]:
        left, right = map(text_of, test.args[:2])
        if test.op != ">" and test.op != ">=":
            yield left, right
        if test.op != "<" and test.op != "<=":
            yield right, left


def _piecewise(node: Node, args: list[Expr]) -> Expr:
    """With no "otherwise", the cases must meet at every bound but 0. The last is then the rest."""
    if len(args) % 2 == 0:
        bounds = {bound for test in args[1::2] for bound in _bounds(test)}
        is_open = any((b, a) not in bounds and a != "0" for a, b in bounds)
        if is_open or len(args) < 4:
            raise LatexError(node.at, "these cases leave some values out. Add an 'otherwise'.")
        args = args[:-1]
    result = args[-1]
    for value, test in reversed([*zip(args[::2], args[1::2], strict=False)]):
        result = Expr("if", (test, value, result))
    return result


class Meaning:
    """`used` gathers the names that the formulas so far need, with a place for each."""

    def __init__(self, roles: Roles):
        self.roles, self.strata = roles, roles.strata
        self.used: dict[Key, int] = {}
        self.angles: set[Key] = set()  # the names within a sine or a cosine
        self.size = self.depth = 0

    def formula(self, node: Node, scope: Scope) -> Expr:
        return _times(self.factors(node, scope))

    def factors(self, node: Node, scope: Scope) -> list[Expr]:
        """A name with brackets after it may be two."""
        self.size += 1
        if self.size > MAX_SYMBOLS or self.depth > _MOST_LEVELS:
            raise LatexError(
                node.at,
                f"written out, the formulas have more than {MAX_SYMBOLS:,} symbols or "
                f"{_MOST_LEVELS} levels, the limits. A function may be defined by itself.",
            )
        self.depth += 1
        try:
            if node.kind == "name":
                return self.name(node, scope)
            if node.kind == "power":
                *others, base = self.factors(node.args[0], scope)
                return [*others, Expr("power", (base, self.formula(node.args[1], scope)))]
            result = self.compound(node, scope)
            self.size = max(self.size, result.size)  # arguments may be shared
            return [result]
        finally:
            self.depth -= 1

    def compound(self, node: Node, scope: Scope) -> Expr:
        kind = node.kind
        if kind == "number":
            return leaf(node.text)
        if kind in ("product", "call", "over", "member", "derivative"):
            result: Expr = getattr(self, kind)(node, scope)
            return result
        if kind in ("==", "!=") and (test := self.test_of_an_index(node, scope)):
            return test
        args = [self.formula(arg, scope) for arg in node.args]
        if kind == "sum":
            return _sum([(-1 if x == "-" else 1, a) for x, a in zip(node.signs, args, strict=True)])
        if kind == "fraction":
            return _product([(1, args[0]), (-1, args[1])])
        if kind == "cases":
            return _piecewise(node, args)
        return args[0] if kind == "brackets" else Expr(kind, args)

    def product(self, node: Node, scope: Scope) -> Expr:
        if any(arg.kind == "call" and arg.text == "atan" for arg in node.args):
            node_scope = scope._replace(is_angle=True)  # as in (2/pi) arctan x
        else:
            node_scope = scope
        node = self.roles.without_time_arguments(node)
        for first, second in pairwise(node.args):
            self.roles.check_operator(first, second)
        factors: list[tuple[int, Expr]] = []
        for sign, arg in zip(node.signs, node.args, strict=True):
            own = self.factors(arg, node_scope if arg.kind == "fraction" else scope)
            is_after_slash = sign == "" and factors[-1][0] < 0
            if is_after_slash or (sign == "/" and own[1:]):
                divisor, other = (factors[-1][1], own[0]) if is_after_slash else own[:2]
                b, c = (text_of(Expr("product", (x,), (1,))) for x in (divisor, other))
                readings = f"…/({b}*{c})", f"(…/{b})*{c}"
                cure = "Add brackets, or use \\frac."
                raise two_readings(arg.at, "what follows the slash", *readings, cure)
            factors += [(-1 if sign == "/" else 1, factor) for factor in own]
        return _product(factors)

    def call(self, node: Node, scope: Scope) -> Expr:
        if node.text in TABLES:
            parts = [
                str(arg.symbol) if k and arg.is_plain_name else text_of(self.formula(arg, scope))
                for k, arg in enumerate(node.args)
            ]
            return leaf(f"{node.text}({', '.join(parts)})")
        inner = scope._replace(is_angle=scope.is_angle or node.text in _WAVES)
        args = [self.formula(arg, inner) for arg in node.args]
        if node.signs and args[0].op == "product" and node.args[0].kind != "fraction":
            # With no brackets, only an angle or a multiple of the time is clearly one argument.
            is_whole = node.text in _WAVES or self.roles.has_time(node.args[0])
            if self.roles.has_state(node.args[0]) or not is_whole:
                first, *rest = (text_of(arg) for arg in args[0].args)
                readings = f"{node.text}({text_of(args[0])})", f"{node.text}({first})*{rest[0]}…"
                raise two_readings(node.at, "this argument", *readings, "Add brackets.")
        return Expr(node.text, args)

    def derivative(self, node: Node, scope: Scope) -> Expr:
        """On a right side it stands for its own right side."""
        if not (tree := self.roles.right_sides.get(node.symbol)):
            raise LatexError(node.at, f"{node.symbol} has no equation, so it has no derivative.")
        return self.formula(tree, scope._replace(arguments={}))

    def test_of_an_index(self, node: Node, scope: Scope) -> Expr | None:
        index, other = node.args
        if index.is_plain_name and str(index.symbol) in scope.indices and other.is_plain_name:
            dimension = self.strata.dimensions[str(index.symbol)]
            if str(other.symbol) not in scope.indices and (
                label := self.strata.label_for(str(other.symbol), dimension)
            ):
                return Expr(node.kind, (leaf(str(index.symbol)), leaf(_compared(label))))
        return None

    def member(self, node: Node, scope: Scope) -> Expr:
        """Whether the neighbour of a stratum exists."""
        text = text_of(self.formula(node.args[0], scope))
        match = re.fullmatch(r"(\w) ([-+]) (\d+)", text)
        labels = (
            self.strata.dimensions[match[1]].labels if match and match[1] in scope.indices else []
        )
        if not match or not labels:
            raise LatexError(node.at, "this condition cannot be read. Write it as an inequality.")
        ends = (labels if match[2] == "-" else labels[::-1])[: int(match[3])]
        tests = [Expr("!=", (leaf(match[1]), leaf(_compared(end)))) for end in ends]
        return Expr("and", tests) if tests[1:] else tests[0]

    def over(self, node: Node, scope: Scope) -> Expr:
        return self.summed(ranges_under(*node.limits, node.at), node.args[0], scope)

    def summed(self, ranges: Sequence[Range], term: Node, scope: Scope) -> Expr:
        if not ranges:
            return self.formula(term, scope)
        each, (index,) = ranges[0], ranges[0].indices
        if index in self.strata.dimensions:
            inner = self.summed(ranges[1:], term, scope._replace(indices=scope.indices | {index}))
            body = _times([*self.limits(each, scope), inner])
            return leaf(f"sum({index}, {text_of(body)})")
        each = each._replace(other=scope.labels.get(each.other, each.other))
        scopes = (
            scope._replace(labels={**scope.labels, index: x}) for x in self.strata.terms_of(each)
        )
        terms = [(1, self.summed(ranges[1:], term, inner)) for inner in scopes]
        return _sum(terms) if terms[1:] else terms[0][1] if terms else leaf("0")

    def limits(self, each: Range, scope: Scope) -> list[Expr]:
        """The conditions by which a sum leaves some strata out."""
        (index,), tests = each.indices, list[tuple[str, str]]()
        dimension = self.strata.dimensions[index]
        for sign, bound, end in (
            (">=", each.first, 0),
            ("<=", each.last, -1),
            ("!=", each.other, 0),
        ):
            label = self.strata.label_for(bound, dimension) if bound else None
            if index_of(bound) in scope.indices:
                tests.append((sign, bound))
            elif label and (sign == "!=" or label != dimension.labels[end]):
                tests.append((sign, _compared(label)))
            elif bound and not label and dimension.labels:
                raise LatexError(each.at, f"the limit {bound} of this sum is none of the strata.")
        if each.labels:
            tests += [("!=", _compared(x)) for x in dimension.labels if x not in each.labels]
        return [Expr(sign, (leaf(index), leaf(other))) for sign, other in tests]

    def reference(self, symbol: Symbol, at: int, scope: Scope) -> str:
        key, subscripts = self.strata.place(symbol)
        for part in subscripts:
            if index_of(part) in self.strata.dimensions and index_of(part) not in scope.indices:
                raise LatexError(
                    at,
                    f"the index {index_of(part)} of {symbol} is not on the left, and under no sum "
                    "sign. A sum reaches to the end of its term, so put several terms in brackets.",
                )
        if re.search(r"[a-z][-+]\d", key.lower):
            raise LatexError(at, f"{symbol} has no equation, and its subscript is no known index.")
        self.used.setdefault(key, at)
        if scope.is_angle:
            self.angles.add(key)
        name = spelled(self.roles.names.of(key))
        return f"{name}[{','.join(subscripts)}]" if subscripts else name

    def symbol(self, symbol: Symbol, at: int, scope: Scope) -> Expr:
        if symbol in scope.arguments:
            return scope.arguments[symbol]
        if str(symbol) in scope.indices:
            return leaf(str(symbol))
        if str(symbol) in scope.labels:
            return leaf(scope.labels[str(symbol)])
        if symbol == _PI and self.roles.pi_is_constant(scope.is_angle):
            return leaf(repr(math.pi) if self.roles.has_own_pi else "pi")
        if symbol == self.roles.time:
            return leaf(self.roles.names.of(symbol.key()))
        if symbol.accents[-1:] in (("dot",), ("prime",)):
            plain = symbol._replace(accents=symbol.accents[:-1])
            if plain in self.roles.right_sides or symbol.accents[-1] == "dot":
                return self.derivative(Node("derivative", at, symbol=plain), scope)
        return leaf(self.reference(symbol, at, scope))

    def name(self, node: Node, scope: Scope) -> list[Expr]:
        symbol, exponent = node.symbol, node.exponent
        if exponent and self.roles.is_euler(node, scope.arguments):
            factor = Expr("exp", (self.formula(exponent, scope),))
            return [factor, *self.bracket(node, scope)]
        labelled = _with_labels(symbol._replace(upper=symbol.upper + node.label), scope.labels)
        if node.label and symbol not in scope.arguments and self.roles.has_label(node, labelled):
            symbol, exponent = labelled, None
        else:
            symbol = _with_labels(symbol, scope.labels)
        value = self.applied(symbol, node, scope) if node.args else None
        others = [] if value else self.bracket(node, scope)
        if not node.args and symbol not in scope.arguments:
            self.roles.check_alone(symbol, node.at)
        value = value or self.symbol(symbol, node.at, scope)
        return [
            Expr("power", (value, self.formula(exponent, scope))) if exponent else value,
            *others,
        ]

    def bracket(self, node: Node, scope: Scope) -> list[Expr]:
        return [self.formula(arg, scope) for arg in node.args]

    def applied(self, symbol: Symbol, node: Node, scope: Scope) -> Expr | None:
        """The value of a name with its arguments, or None if the brackets hold a factor."""
        roles, key, first = self.roles, self.strata.place(symbol)[0], node.args[0]
        is_now = not node.args[1:] and first.is_plain_name and first.symbol == roles.time
        is_moved = roles.time in scope.arguments
        if symbol in scope.arguments:
            return scope.arguments[symbol] if is_now else None
        if function := roles.function_called(key, node):
            variables, body = function
            args = self.bracket(node, scope)
            same = [
                self.symbol(x, node.at, Scope(scope.indices)).name if roles.is_known(x) else None
                for x in variables
            ]
            if same == [arg.name for arg in args]:
                return self.symbol(symbol, node.at, scope)
            if not (variables == [roles.time] and roles.has_state(body)):
                arguments = dict(zip(variables, args, strict=True))
                return self.formula(body, scope._replace(arguments=arguments))
        if is_now and not is_moved:
            roles.check_function_of_time(symbol, node.at)
            return self.symbol(symbol, node.at, scope)
        if (
            not node.args[1:]
            and (first.text == "0" or str(first.symbol) == "t_{0}")
            and not first.args
        ):
            if key not in roles.states or not scope.is_start:
                raise LatexError(
                    node.at,
                    f"{symbol}(0) can be read only for a compartment, in another initial value. "
                    "Give it a name, as in S(0) = S_0, and use that.",
                )
            return leaf(f"{self.reference(symbol, node.at, scope)}(0)")
        if not is_now and roles.has_idle_arguments(symbol, node):
            return self.symbol(symbol, node.at, scope)
        if is_now or roles.is_delayed(key, node):
            lag = text_of(self.formula(first, scope))
            return leaf(f"{self.reference(symbol, node.at, scope)}({lag})")
        roles.check_product(
            symbol, node, lambda: ", ".join(map(text_of, self.bracket(node, scope)))
        )
        return None


def _with_labels(symbol: Symbol, labels: Mapping[str, str]) -> Symbol:
    if not labels:
        return symbol
    lower, upper = (tuple(labels.get(x, x) for x in atoms) for atoms in symbol[1:3])
    return symbol._replace(lower=lower, upper=upper)
