"""The functions that the core lacks, in the operators that it has."""

from functools import cache

from nsfd._expressions.expression import Expr, rewrite, variable
from nsfd._expressions.operators import OPERATORS
from nsfd._language.parser import parse
from nsfd._language.tokens import Source

_ARGUMENTS = {name: variable("parameter", name) for name in "xy"}


@cache
def _template(text: str) -> Expr:
    source = Source(text)
    return parse(source, next(source.lines()), _ARGUMENTS)


def is_derived(node: Expr) -> bool:
    return node.op in OPERATORS and bool(OPERATORS[node.op].expansion)


def expanded(node: Expr, to_compute: bool = False) -> Expr:
    """A derived function written out: plainly, or in the form that rounds best."""
    row = OPERATORS[node.op]
    text = row.computed if to_compute and row.computed else row.expansion
    return rewrite(_template(text), dict(zip(_ARGUMENTS.values(), node.args, strict=False)))
