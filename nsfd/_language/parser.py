"""From tokens to an expression, by precedence climbing. Nothing is executed.

The methods are generators that yield where they would recurse, so depth costs no Python stack.
"""

import math
from collections.abc import Collection, Generator, Mapping, Sequence
from itertools import pairwise

from nsfd._base.errors import ModelError, clip, nearest, suggestion
from nsfd._expressions.expression import NOW, PARAMETERS, TIME, Expr, Steps, number, unwind
from nsfd._expressions.operators import COMPARISONS, FUNCTIONS, OPERATORS, TABLES
from nsfd._expressions.printing import (
    AND,
    COMPARISON,
    IF,
    NEGATION,
    NOT,
    OR,
    POWER,
    PRODUCT,
    SUM,
    text_of,
)
from nsfd._language.dates import Dates
from nsfd._language.habits import function_advice
from nsfd._language.tokens import MAX_NESTING, Source, Token

BUILT_IN = {"t": NOW, "pi": number(math.pi, "pi"), "π": number(math.pi, "π")}

_LEVELS = {
    "if": IF,
    "or": OR,
    "and": AND,
    "+": SUM,
    "-": SUM,
    "*": PRODUCT,
    "/": PRODUCT,
    "^": POWER,
}
_LEVELS |= dict.fromkeys(COMPARISONS, COMPARISON)
_CLOSERS = {"(": ")", "[": "]"}
_ARGUMENTS = {
    (1, 1): "one argument",
    (2, 2): "two arguments",
    (2, math.inf): "two or more arguments",
}
_DECIMAL_COMMA = "Write a decimal point (0.3, not 0,3), and no separator between thousands."


class UnknownNameError(ModelError):
    """The reader of a whole text adds the other unknown names to it."""


def parse(
    source: Source, tokens: Sequence[Token], symbols: Mapping[str, Expr], dates: Dates | None = None
) -> Expr:
    """The expression that these tokens spell, with its names looked up in `symbols`."""
    return Parser(source, tokens, symbols, dates).parse()


def is_hidden(function: str, argument: Sequence[str]) -> bool:
    """Whether a model's own name, with these two tokens after its bracket, is meant as that."""
    is_derived = function in FUNCTIONS and bool(OPERATORS[function].expansion)
    return is_derived and [*argument] in (["t", ")"], ["0", ")"])


class Parser:
    def __init__(
        self,
        source: Source,
        tokens: Sequence[Token],
        symbols: Mapping[str, Expr],
        dates: Dates | None,
    ):
        self.source = source
        self.dates = dates
        self.symbols = symbols
        self.tokens = [*tokens, tokens[-1]._replace(kind="end")]
        self.position = 0
        self.next = self.tokens[0]

    def parse(self) -> Expr:
        try:
            return unwind(self.whole(), 10 * MAX_NESTING)
        except RecursionError:
            raise self.source.too_deep(self.next) from None

    def take(self) -> Token:
        token = self.next
        self.position += 1
        self.next = self.tokens[self.position]
        return token

    def node(self, op: str, args: Sequence[Expr], signs: Sequence[int] = ()) -> Expr:
        node = Expr(op, args, signs)
        if node.value is not None and math.isnan(node.value):
            raise self.source.error(
                self.tokens[self.position - 1],
                f"{clip(text_of(node), 60)} is not a finite number: it overflows, divides by zero "
                "or is undefined.",
            )
        return node

    def whole(self) -> Steps:
        result = yield self.expression(IF)
        if self.next.kind != "end":
            raise self.unexpected()
        return result

    def expression(self, lowest: int) -> Steps:
        left = yield from self.operand()
        while (level := _LEVELS.get(self.next.kind, -1)) >= lowest:
            if level == IF:
                left = yield from self.conditional(left)
            elif level == POWER:
                self.take()
                left = self.node("power", (left, (yield self.expression(NEGATION))))
            else:
                left = yield from self.chain(left, level)
        return left

    def conditional(self, then: Expr) -> Steps:
        keyword = self.take()
        condition = yield self.expression(OR)
        if self.next.kind != "else":
            raise self.source.error(keyword, "'if' has no 'else'. Write: a if condition else b.")
        self.take()
        return self.node("if", (condition, then, (yield self.expression(IF))))

    def chain(self, first: Expr, level: int) -> Steps:
        operators, args = [], [first]
        while _LEVELS.get(self.next.kind) == level:
            operators.append(self.take().kind)
            args.append((yield self.expression(level + 1)))
        if level == COMPARISON:
            links = [
                self.node(op, pair) for op, pair in zip(operators, pairwise(args), strict=True)
            ]
            return links[0] if len(links) == 1 else self.node("and", links)
        if level in (AND, OR):
            return self.node(operators[0], args)
        signs = [1, *(-1 if op in "-/" else 1 for op in operators)]
        return self.node("sum" if level == SUM else "product", args, signs)

    def operand(self) -> Steps:
        kind = self.next.kind
        if kind not in ("number", "name", "(", "[", "+", "-", "not"):
            place = "at the end" if kind == "end" else f"before '{self.next.text}'"
            hint = " A comment starts with '#'." if kind == "/" else ""
            raise self.source.error(
                self.next, f"a number, name or bracket is missing {place}.{hint}"
            )
        token = self.take()
        if kind == "number":
            if math.isinf(value := float(token.text)):
                raise self.source.error(
                    token, f"{clip(token.text, 40)} is too large for a finite number."
                )
            node = number(value)
            if self.dates:
                self.dates.note(node, token)
            return node
        if kind == "name":
            return (yield from self.call(token)) if self.next.kind == "(" else self.look_up(token)
        if kind in _CLOSERS:
            return (yield from self.grouped(token))
        inner = yield self.expression(NOT if kind == "not" else NEGATION)
        if kind == "not":
            return self.node("not", (inner,))
        return inner if kind == "+" else self.node("sum", (inner,), (-1,))

    def grouped(self, opener: Token) -> Steps:
        inner = yield self.expression(IF)
        self.close(opener)
        return inner

    def close(self, opener: Token) -> None:
        if self.next.kind == "end":
            raise self.source.error(opener, f"the bracket '{opener.text}' is never closed.")
        if self.next.kind != _CLOSERS[opener.kind]:
            raise self.unexpected()
        self.take()

    def items(self, opener: Token) -> Generator[Steps, Expr, list[Expr]]:
        items = []
        while self.next.kind not in (_CLOSERS[opener.kind], "end"):
            items.append((yield self.expression(IF)))
            if self.next.kind != ",":
                break
            self.take()
        self.close(opener)
        return items

    def call(self, name: Token) -> Steps:
        function, opener = name.text, self.take()
        if function in TABLES:
            return (yield from self.table(name, opener))
        if function == "stay" and not self.is_own(function):
            return (yield from self.stay(name, opener))
        is_own = self.is_own(function) and is_hidden(function, self.argument())
        if function not in FUNCTIONS or is_own:
            return (yield from self.function_of_time(name, opener))
        args = yield from self.items(opener)
        least, most = OPERATORS[function].arity
        if not least <= len(args) <= most:
            wanted = _ARGUMENTS[least, most]
            has_comma = len(args) == most + 1 and args[-1].value is not None
            hint = f" {_DECIMAL_COMMA}" if has_comma else ""
            raise self.source.error(name, f"{function} takes {wanted}, not {len(args)}.{hint}")
        return self.node(function, args)

    def is_own(self, name: str) -> bool:
        return name in self.symbols

    def argument(self) -> list[str]:
        return [token.text for token in self.tokens[self.position : self.position + 2]]

    def stay(self, name: Token, opener: Token) -> Steps:
        args = yield from self.items(opener)
        if len(args) != 1 or name is not self.tokens[0] or self.next.kind != "end":
            raise misplaced_stay(self.source, name)
        return Expr("stay", args)

    def function_of_time(self, name: Token, opener: Token) -> Steps:
        """S(t) is S, k(0) is a parameter before any event changes it, and S(0) a start."""
        if name.text not in self.symbols:
            known = [*FUNCTIONS, *TABLES]
            advice = function_advice(name.text)
            hint = f" {advice}" if advice else suggestion(name.text, known)
            raise self.source.error(
                name,
                f"unknown function '{clip(name.text, 40)}'.{hint} The functions are "
                f"{', '.join(known)}.",
            )
        symbol = self.symbols[name.text]
        rest = self.argument()
        if rest == ["0", ")"] and symbol.op == "state":
            return self.start(name)
        is_start = rest == ["0", ")"] and symbol.uses <= PARAMETERS
        if not is_start and (rest != ["t", ")"] or self.symbols.get("t", NOW).op != "time"):
            return (yield from self.delayed(name, symbol, opener))
        self.take()
        self.take()
        return Expr("definition", (symbol,), name=f"{name.text}(0)") if is_start else symbol

    def delayed(self, name: Token, subject: Expr, opener: Token) -> Steps:
        args = yield from self.items(opener)
        if len(args) != 1 or not self.has_time(args[0]):
            raise self.source.error(
                name,
                f"'{name.text}' is not a function. To multiply, write {name.text}*(...). A delay "
                f"is written {name.text}(t - tau).",
            )
        return Expr("delay", (subject, args[0]))

    def has_time(self, node: Expr) -> bool:
        return bool(node.uses & TIME)

    def start(self, name: Token) -> Expr:
        label = f"{name.text}(0)"
        if label not in self.symbols:
            raise self.source.error(
                name,
                f"{label} can be used only in another initial value. Give it a parameter, as in "
                f"'{name.text}0 = 1; {label} = {name.text}0', and use that.",
            )
        self.take()
        self.take()
        return self.symbols[label]

    def table(self, name: Token, opener: Token) -> Steps:
        usage = f"Write {name.text}(t, [0, 30], [1, 0.4])."
        x = yield self.expression(IF)
        if [token.kind for token in self.tokens[self.position : self.position + 3]] == [
            ",",
            "name",
            ")",
        ]:
            self.take()
            return Expr(name.text, (x, *self.named_table(self.take(), opener)))
        lists = []
        for _ in range(2):
            if self.next.kind != "," or (self.take() and self.next.kind != "["):
                raise self.source.error(name, f"{name.text} needs two lists. {usage}")
            lists.append((yield from self.items(self.take())))
        self.close(opener)
        knots, values = lists
        if not knots or len(knots) != len(values):
            raise self.source.error(
                name, f"{name.text} has {len(knots)} times but {len(values)} values. {usage}"
            )
        fixed = [knot.value for knot in knots if knot.value is not None]
        if any(a >= b for a, b in pairwise(fixed)):
            if self.dates:
                self.dates.as_times(knots, {})
            raise self.source.error(
                name, f"the times of {name.text} must increase. Sort them, and give each once."
            )
        return self.node(name.text, [x, *knots, *values])

    def named_table(self, name: Token, opener: Token) -> Sequence[Expr]:
        tables = self.source.tables.by_name
        if name.text not in tables:
            raise self.source.error(
                name,
                f"there is no table '{clip(name.text, 40)}'.{suggestion(name.text, tables)} Pass "
                f"tables={{'{clip(name.text, 40)}': series}} to Model, or give two lists here.",
            )
        self.close(opener)
        return tables[name.text]

    def look_up(self, token: Token) -> Expr:
        if found := self.symbols.get(token.text) or BUILT_IN.get(token.text):
            return found
        raise unknown_name(self.source, token, self.symbols)

    def unexpected(self) -> ModelError:
        before, token = self.tokens[self.position - 1], self.next
        after = self.tokens[self.position + 1]
        if token.kind == "," and before.kind == after.kind == "number":
            message = f"'{before.text},{after.text}' has a comma in a number. {_DECIMAL_COMMA}"
        elif token.kind == "[" and before.kind == "name" and before.end == token.start:
            message = (
                f"an operator is missing between '{before.text}' and '['. To multiply, write "
                f"{before.text}*[; for strata, declare an index, as in 'for i in age: 1..5'."
            )
        elif token.kind in ("name", "number", "(", "["):
            message = (
                f"an operator is missing between '{before.text}' and '{token.text}'. To multiply, "
                f"write {before.text}*{token.text}; a unit or a remark goes after '#'."
            )
        elif token.kind in ")]":
            message = f"the bracket '{token.text}' has no partner."
        elif token.kind in ("=", ","):
            message = (
                f"unexpected '{token.text}'. Give each statement its own line, and compare with "
                "'=='."
            )
        else:
            message = f"unexpected '{token.text}'."
        return self.source.error(token, message)


def misplaced_stay(source: Source, token: Token) -> ModelError:
    return source.error(
        token,
        "stay(tau) must be the whole rate of a flow out of a compartment, as in 'I -> R : "
        "stay(4)'. For two outcomes, split the inflow between two compartments.",
    )


def unknown_name(source: Source, token: Token, known: Collection[str]) -> ModelError:
    name = token.text
    if name in source.tables.by_name:
        return source.error(token, f"'{name}' is a table. Write interp(t, {name}), or steps.")
    if name.lower() in ("nan", "inf", "infinity"):
        return source.error(token, f"'{name}' is not a finite number. Give a finite value.")
    if name in FUNCTIONS or name in TABLES:
        return source.error(token, f"'{name}' is a function. Write {name}(...).")
    if pieces := _spelled_by(name, known):
        hint = f" To multiply, write {'*'.join(pieces)}."
    elif name.lower() == "time":
        hint = f" The time is 't', unless a line 'time: {name}' renames it."
    elif name.lower() == "pi":
        hint = " Write 'pi'."
    elif name == "e":
        hint = " For a power of Euler's number, write exp(x)."
    else:
        match = nearest(name, known, cutoff=0)
        hint = f" The nearest known name is '{match}'." if match else ""
        hint += f" If it is a parameter, add a line '{clip(name, 40)} = ...'."
    return UnknownNameError(*source.error(token, f"unknown name '{clip(name, 40)}'.{hint}").args)


def _spelled_by(name: str, symbols: Collection[str]) -> list[str]:
    """Known names that spell this one when run together, as β, S and I spell βSI."""
    spellings: dict[int, list[str]] = {0: []}
    for end in range(1, min(len(name), 60) + 1):
        start = next((start for start in spellings if name[start:end] in symbols), None)
        if start is not None:
            spellings[end] = [*spellings[start], name[start:end]]
    return spellings.get(len(name), [])
