"""Expressions as model text."""

from collections.abc import Callable, Sequence

from nsfd._expressions.contraction import written_out
from nsfd._expressions.expression import Expr
from nsfd._expressions.operators import COMPARISONS, OPERATORS, TABLES, Form, table_parts
from nsfd._expressions.tables import Column

IF, OR, AND, NOT, COMPARISON, SUM, PRODUCT, NEGATION, POWER, ATOM = range(10)
_LEVELS = {"if": IF, "or": OR, "and": AND, "not": NOT, "sum": SUM, "power": POWER}
_LEVELS |= {"product": PRODUCT, "per": PRODUCT} | dict.fromkeys(COMPARISONS, COMPARISON)

# Text, or a node and the level below which it needs brackets.
Piece = str | tuple[Expr, int]


KEYWORDS = frozenset(["else", *(op for op, row in OPERATORS.items() if row.form is Form.LOGIC)])


def spelled(name: str) -> str:
    return f"`{name}`" if name in KEYWORDS else name


def number_text(value: float) -> str:
    return repr(value).removesuffix(".0")


def joined(nodes: Sequence[Expr], separator: str, level: int) -> list[Piece]:
    return [piece for node in nodes for piece in (separator, (node, level))][1:]


def _chain(node: Expr, first: tuple[str, str], later: tuple[str, str], level: int) -> list[Piece]:
    pieces: list[Piece] = []
    for sign, arg in node.signed_args():
        leading = not pieces and sign > 0
        pieces += [(later if pieces else first)[sign < 0], (arg, level if leading else level + 1)]
    return pieces


def _pieces(node: Expr) -> list[Piece]:
    op, args = node.op, node.args
    if node.name:
        return [spelled(node.name)]
    if op == "dot":
        return [(written_out(node), PRODUCT)]
    if op == "over":
        is_bare = "#" in args[0].name
        return ["sum(", *joined(args[1:] if is_bare else args, ", ", IF), ")"]
    if op == "list":
        return ["[", *joined(args, ", ", IF), "]"]
    if op == "delay":
        return [(args[0], ATOM), "(", (args[1], IF), ")"]
    if isinstance(node, Column):
        return [", ".join(map(number_text, node.numbers.tolist()))]
    if op == "number":
        return [number_text(node.value or 0.0)]
    if op == "sum":
        return _chain(node, ("", "-"), (" + ", " - "), SUM)
    if op == "product":
        return _chain(node, ("", "1/"), ("*", "/"), PRODUCT)
    if op in ("power", "per"):
        return joined(args, "^" if op == "power" else "/", ATOM)
    if op == "if":
        return [(args[1], OR), " if ", (args[0], OR), " else ", (args[2], IF)]
    if op == "not":
        return ["not ", (args[0], NOT)]
    if op in _LEVELS:
        return joined(args, f" {op} ", _LEVELS[op] + 1)
    if op in TABLES:
        x, knots, values = table_parts(args)
        if knots[0].op == "column" and knots[0].name:
            return [f"{op}(", (x, IF), ", ", (knots[0], IF), ")"]
        lists = [*joined(knots, ", ", IF), "], [", *joined(values, ", ", IF)]
        return [f"{op}(", (x, IF), ", [", *lists, "])"]
    return [f"{op}(", *joined(args, ", ", IF), ")"]


def level_of(node: Expr) -> int:
    negative = node.op == "number" and (node.value or 0.0) < 0
    return SUM if negative else _LEVELS.get(node.op, ATOM)


def render(
    root: Expr, pieces: Callable[[Expr], list[Piece]], brackets: tuple[str, str], least: int = IF
) -> str:
    written = []
    stack: list[Piece] = [(root, least)]
    while stack:
        piece = stack.pop()
        if isinstance(piece, str):
            written.append(piece)
            continue
        node, needed = piece
        inner = pieces(node)
        stack += reversed([brackets[0], *inner, brackets[1]] if level_of(node) < needed else inner)
    return "".join(written)


def text_of(root: Expr) -> str:
    return render(root, _pieces, ("(", ")"))
