"""Initial values, which may use each other, as in S(0) = 1000 - I(0)."""

import graphlib
from collections.abc import Callable, Mapping

from nsfd._base.errors import clip
from nsfd._expressions.expression import ZERO, Expr, start_of
from nsfd._language.statements import Statement
from nsfd._language.tokens import Source, Token


def _starts_in(tokens: list[Token], symbols: Mapping[str, Expr]) -> list[str]:
    """The compartments whose initial values these tokens use."""
    names = (
        token.text
        for token, bracket, zero in zip(tokens, tokens[1:], tokens[2:], strict=False)
        if bracket.kind == "(" and zero.text == "0"
    )
    return [name for name in names if name in symbols and symbols[name].op == "state"]


def initial_values(
    source: Source,
    statements: Mapping[str, Statement],
    symbols: dict[str, Expr],
    read: Callable[[list[Token]], Expr],
) -> dict[str, Expr]:
    """While they are read, and only then, `symbols` has names such as "I(0)"."""
    needs = {name: _starts_in(statement.body, symbols) for name, statement in statements.items()}
    try:
        order = list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        path = clip(" needs ".join(f"{name}(0)" for name in cycle))
        raise source.error(
            statements[cycle[0]].first,
            f"the initial values form a cycle: {path}. Give one of them a value.",
        ) from None
    values = {}
    for name in order:
        values[name] = read(statements[name].body) if name in statements else ZERO
        symbols[f"{name}(0)"] = start_of(symbols[name], values[name])
    for name in order:
        del symbols[f"{name}(0)"]
    return values
