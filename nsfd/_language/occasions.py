"""The part of an event's line before its colon: a time, a list, a period or a condition."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from nsfd._base.errors import clip
from nsfd._base.instants import distinct_instants
from nsfd._expressions.expression import PAST, ZERO, Expr, nodes_in
from nsfd._expressions.hybrid import NEVER
from nsfd._expressions.operators import OPERATORS, Form
from nsfd._expressions.printing import text_of
from nsfd._expressions.tables import Column
from nsfd._language.statements import Statement
from nsfd._language.tokens import NESTING, Source, Token

MOST_SINGLE_TIMES = 16  # a longer list of numbers is one series
_ENDS_OF_OPERANDS = ("name", "number", ")", "]")
_EVERY = "Write 'every 7 from 3 to 90: ...'; 'from' and 'to' may be left out."


def _outside_brackets(tokens: list[Token]) -> Iterator[int]:
    depths = itertools.accumulate(NESTING.get(token.kind, 0) for token in tokens)
    return (k for k, depth in enumerate(depths) if not depth)


def split_condition(statement: Statement) -> tuple[list[Token], list[Token]]:
    """An event's time, and the condition that follows an `if` with no `else`."""
    time, kinds = statement.time, [token.kind for token in statement.time]
    if statement.first.text != "when" and kinds.count("if") > kinds.count("else"):
        k = next((k for k in _outside_brackets(time) if kinds[k] == "if"), 0)
        if 0 < k < len(kinds) - 1:
            return time[:k], time[k + 1 :]
    return time, []


def _items(source: Source, tokens: list[Token]) -> list[list[Token]]:
    """Of a list, which may stand in square brackets."""
    outside = [*_outside_brackets(tokens)]
    if tokens[0].kind == "[" and outside == [len(tokens) - 1] and len(tokens) > 2:
        return _items(source, tokens[1:-1])
    cuts = [-1, *(k for k in outside if tokens[k].kind == ","), len(tokens)]
    for k in cuts[1:-1]:
        before, after = tokens[k - 1], tokens[min(k + 1, len(tokens) - 1)]
        if (
            len(cuts) == 3
            and before.kind == after.kind == "number"
            and before.end + 1 == after.start
        ):
            raise source.error(
                before,
                f"'{before.text},{after.text}' could be one number or two. Write a decimal point, "
                "or a space after the comma.",
            )
    items = [tokens[start + 1 : end] for start, end in itertools.pairwise(cuts)]
    if not all(items[:-1]):
        raise source.error(tokens[0], "a time is missing before a comma. Write 'at 10, 20: ...'.")
    return [*filter(None, items)]


def _bounds(source: Source, tokens: list[Token]) -> list[list[Token]]:
    """The period, the first time and the last. A word counts only where no name could stand."""
    words: list[int] = []
    for k in _outside_brackets(tokens):
        follows_operand = k and k - 1 not in words and tokens[k - 1].kind in _ENDS_OF_OPERANDS
        if follows_operand and tokens[k].text in ("from", "to"):
            words.append(k)
    names = ["every", *(tokens[k].text for k in words)]
    cuts = itertools.pairwise([-1, *words, len(tokens)])
    parts = dict(zip(names, (tokens[start + 1 : end] for start, end in cuts), strict=True))
    if len(parts) < len(names) or not all(parts.values()):
        raise source.error(tokens[0], f"cannot read this repetition. {_EVERY}")
    return [parts.get(word, []) for word in ("every", "from", "to")]


def _is_truth(node: Expr) -> bool:
    while node.op == "definition":
        node = node.args[0]
    return node.op in OPERATORS and OPERATORS[node.op].form in (Form.COMPARISON, Form.LOGIC)


class Occasions:
    """Reads each as nodes of _expressions/hybrid.py, or as single times."""

    def __init__(self, source: Source):
        self._source = source
        self._series: dict[int, list[Expr]] = {}  # by where the line starts, for all its strata

    def __call__(self, statement: Statement, parse: Callable[[list[Token]], Expr]) -> list[Expr]:
        word, tokens = statement.first.text, split_condition(statement)[0]
        if word == "when":
            return [Expr("when", (parse(tokens),))]
        if word == "every":
            parts = zip(_bounds(self._source, tokens), (ZERO, ZERO, NEVER), strict=True)
            return [Expr("every", [parse(part) if part else default for part, default in parts])]
        if known := self._series.get(statement.first.start):
            return known
        items = _items(self._source, tokens) if len(tokens) > 1 else [tokens]
        if len(items) <= MOST_SINGLE_TIMES or word == "after":
            return [*map(parse, items)]
        is_plain = [len(item) == 1 and item[0].kind == "number" for item in items]
        times = np.array([float(item[0].text) for item in itertools.compress(items, is_plain)])
        if not np.isfinite(times).all():
            return [*map(parse, items)]
        series: list[Expr] = [Column(times[rows]) for rows in distinct_instants(times)]
        if all(is_plain):
            self._series[statement.first.start] = series
        return series + [
            parse(item) for item, plain in zip(items, is_plain, strict=True) if not plain
        ]


def check_period(source: Source, statement: Statement, every: Expr) -> None:
    period, first, last = (part.value for part in every.args)
    if period is not None and period <= 0:
        raise source.error(statement.first, f"the period must be positive. {_EVERY}")
    if first is not None and last is not None and last < first:
        raise source.error(statement.first, f"it ends at {last:g}, before its start. {_EVERY}")


def check_condition(source: Source, statement: Statement, condition: Expr, moving: int) -> None:
    """An equality holds only for an instant if a side moves, so no step would see it. `moving` has
    the bits of the compartments that flows change."""

    def moves(node: Expr) -> bool:
        leaves = nodes_in([node])
        return bool(node.uses & (moving | PAST)) or any(leaf.op == "time" for leaf in leaves)

    nodes = nodes_in([condition])
    truths = [condition]
    truths += (arg for node in nodes if node.op in ("and", "or", "not") for arg in node.args)
    for node in truths:
        if not _is_truth(node) and node.op != "delay" and moves(node):
            shown = clip(text_of(node), 60)
            raise source.error(
                statement.first, f"'{shown}' is no condition. Compare it, as in '{shown} > 0'."
            )
    for node in nodes:
        if node.op in ("==", "!=") and moves(node):
            raise source.error(
                statement.first,
                f"the sides of '{clip(text_of(node), 60)}' may be equal only for an instant, which "
                "a run would miss. Write >= or <=; or, for known times, use 'at' or 'every'.",
            )
