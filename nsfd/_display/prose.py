"""Sentences that hold formulas in model text, as the findings of a proof do."""

import re
from collections.abc import Container, Iterator

from nsfd._display.document import Inline, Math
from nsfd._expressions.latex import GREEK, name_latex, number_latex

_NUMBER = r"\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_TOKEN = re.compile(rf'{_NUMBER}(?!\w)|\w+(?:\[[\w,+"-]+\])?|<=|>=|->|.', re.DOTALL)
_FUNCTIONS = ("exp", "log", "max", "min")
_OPERATORS = {"<=": r"\le", ">=": r"\ge", "->": r"\to"} | {sign: sign for sign in "+-/=<>^*"}


def _is_symbol(token: str, names: Container[str]) -> bool:
    is_subscripted = bool(re.fullmatch(r"[^\W\d_]+_\w+|[^\W\d]\w*\[.+", token))
    is_letter = len(token) == 1 and token.isalpha()
    return token in names or token in GREEK or token in _FUNCTIONS or is_subscripted or is_letter


def _length(tokens: list[str], first: int, names: Container[str]) -> int:
    """Of the formula that starts there: operands and operators in turn, with brackets closed."""
    depth, end, needs_operand = 0, first, True
    for k in range(first, len(tokens)):
        token, after = tokens[k], "".join(tokens[k + 1 : k + 2])
        if needs_operand and (re.fullmatch(_NUMBER, token) or _is_symbol(token, names)):
            needs_operand = False
        elif token == "(" and (needs_operand or tokens[k - 1] != " "):
            depth, needs_operand = depth + 1, True
        elif token == ")" and depth and not needs_operand:
            depth -= 1
        elif not needs_operand and _is_mark(token, after):
            pass
        elif token in _OPERATORS or (token == "," and depth):
            if needs_operand and token != "-":
                break
            needs_operand = True
        elif token != " " or k == first:
            break
        if not depth and not needs_operand and token != " ":
            end = k + 1
    return end - first


def _is_mark(token: str, after: str) -> bool:
    """A prime, or the star of an equilibrium's value."""
    return token in ("'", "*") and not (after[:1].isalnum() or after == "(")


def _latex(tokens: list[str]) -> Iterator[str]:
    closes_at: list[int] = []  # the depths of the exponents that are open
    depth = 0
    for token, after in zip(tokens, [*tokens[1:], ""], strict=True):
        if token == "^":
            closes_at.append(depth)
            yield "{}^{"
            continue
        if token == "*":
            yield "{}^{*}" if _is_mark(token, after) else r"\cdot" if after[0].isdigit() else r"\,"
        elif token in _FUNCTIONS:
            yield f"\\{token}"
        elif re.fullmatch(_NUMBER, token):
            yield number_latex(float(token))
        elif token == "'":
            yield "{}'"
        else:
            yield name_latex(token) if token[0].isidentifier() else _OPERATORS.get(token, token)
        depth += (token == "(") - (token == ")")
        if closes_at and closes_at[-1] == depth and token not in ("-", " "):
            yield "}" * closes_at.count(depth)
            closes_at = [each for each in closes_at if each != depth]


def with_math(text: str, names: Container[str]) -> list[Inline]:
    """A formula has an operator, or is one name that text would not show rightly."""
    tokens, parts, k = _TOKEN.findall(text), list[Inline](), 0
    while k < len(tokens):
        is_within_a_word = k and tokens[k - 1] not in " (["
        run = tokens[k : k + (0 if is_within_a_word else _length(tokens, k, names))]
        is_name = len(run) == 1 and ("_" in run[0] or run[0] in GREEK)
        if is_name or not _OPERATORS.keys().isdisjoint(run):
            parts.append(Math(" ".join(_latex(run)), "".join(run)))
            k += len(run)
        else:
            is_open = bool(parts) and isinstance(parts[-1], str)
            parts.append(f"{parts.pop() if is_open else ''}{tokens[k]}")
            k += 1
    return parts
