"""From the tokens of a right side to a tree. What depends on the whole system is left open."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

from nsfd._expressions.latex import GREEK
from nsfd._language.latex.sides import derivative_in
from nsfd._language.latex.source import (
    MAX_NESTING,
    THIN_SPACE,
    Cursor,
    LatexError,
    Token,
    spelling,
    too_deep,
    two_readings,
)
from nsfd._language.latex.symbols import (
    Atoms,
    Symbol,
    atoms_of,
    join_word,
    read_symbol,
    starts_symbol,
    touching,
)
from nsfd._language.latex.vocabulary import (
    CLOSERS,
    FUNCTIONS,
    INEQUALITIES,
    ROW,
    WIDE_SPACE,
    is_digit,
    is_letter,
    split_at,
)

_NUMBER = re.compile(
    r"(?P<grouped>[1-9]\d{0,2}(?:[;~]\d{3})+(?!\d)(?:\.\d+)?)|\d+;\d+"
    r"|(?:\d+\.?\d*|\.\d+)(?P<exponent>[eE][-+]?\d+)?"
)
_COMPARISONS = INEQUALITIES | {"=": "=="}
_ROUNDINGS = {r"\lfloor": "floor", r"\lceil": "ceil"}
_BY_HAND = "Write that part in the model language; see nsfd.Model."
_REFUSALS = {
    r"\int": "an integral cannot be read. For a distributed delay, use a chain of stages.",
    r"\prod": "a product sign cannot be read. Write the factors out.",
    r"\dots": "terms are left out at these dots. Write them all, or use \\sum.",
    r"\pm": "\\pm can be read in two ways: as +, or as -. Write one of them.",
    r"\nabla": "this is a partial differential equation. Use strata for the cells of a grid.",
    r"\partial": "this is a partial differential equation. Use strata for the cells of a grid.",
    ",": "this comma cannot be read. Write a decimal point, and part equations with \\\\.",
}


@dataclass
class Node:
    """`kind` is number, name, derivative, sum, product, fraction, power, brackets, call, over (a
    sum over an index), member (of a set), list, or an operator of the language.

    `signs` stand before the terms of a sum or the factors of a product, with "" between factors
    that are adjacent. A name's `args` are in the round brackets after it, and may be a factor.
    Its `exponent` may be a `label` instead.
    """

    kind: str
    at: int
    args: list["Node"] = field(default_factory=list)
    text: str = ""
    signs: list[str] = field(default_factory=list)
    symbol: Symbol = field(default=Symbol(""))
    exponent: "Node | None" = None
    label: Atoms = ()
    limits: tuple[Sequence[Token], Sequence[Token]] = ((), ())
    is_upright: bool = False

    def walk(self) -> Iterator["Node"]:
        """Without the exponents that may be labels."""
        yield self
        for arg in [*self.args, *([self.exponent] if self.exponent and not self.label else [])]:
            yield from arg.walk()

    @property
    def is_plain_name(self) -> bool:
        return self.kind == "name" and not self.args and not self.exponent


class Parser:
    """`words` are the names of several letters that are known to be no products."""

    def __init__(self, tokens: Sequence[Token], at: int, words: Collection[str], depth: int = 0):
        self.cursor, self.words, self.depth = Cursor(tokens, at), words, depth
        self.is_within_bars = False

    def inner(self, tokens: Sequence[Token], at: int) -> "Parser":
        if self.depth >= MAX_NESTING:
            raise too_deep(at)
        return Parser(tokens, at, self.words, self.depth + 1)

    def whole(self) -> Node:
        node = self.condition()
        if self.cursor:
            raise self.unexpected()
        return node

    def unexpected(self) -> LatexError:
        token = self.cursor.peek()
        if token.kind == "fault":
            message = token.text
        elif token.text in _REFUSALS:
            message = _REFUSALS[token.text]
        elif not token.text:
            message = "the formula ends too early: a term is missing. Complete it."
        elif token.text in CLOSERS.values():
            message = f"the bracket '{token.text}' has no partner, or nothing before it."
        elif re.fullmatch(r"\\[A-Za-z]+", token.text):
            message = (
                f"the command {token.text} is not known here. If it is the document's own, include "
                "its \\newcommand."
            )
        else:
            message = f"'{token.text.strip()}' cannot be read here. {_BY_HAND}"
        return LatexError(token.at, message)

    def condition(self, connectives: Sequence[str] = (r"\vee", r"\wedge")) -> Node:
        if not connectives:
            return self.comparison()
        args = [self.condition(connectives[1:])]
        while self.cursor.accept(connectives[0]):
            args.append(self.condition(connectives[1:]))
        return Node("or" if connectives[1:] else "and", args[0].at, args) if args[1:] else args[0]

    def comparison(self) -> Node:
        if negation := self.cursor.accept(r"\neg"):
            return Node("not", negation.at, [self.sum()])
        left, links = self.sum(), list[Node]()
        if self.cursor.accept(r"\in"):
            return self.membership(left)
        while sign := self.cursor.accept(*_COMPARISONS):
            right = self.sum()
            links.append(Node(_COMPARISONS[sign.text], sign.at, [left, right]))
            left = right
        return Node("and", left.at, links) if links[1:] else links[0] if links else left

    def membership(self, element: Node) -> Node:
        if not (opener := self.cursor.accept("[", "(")):
            self.cursor.take()
            return Node("member", element.at, [element])
        low = self.sum()
        self.cursor.accept(",")
        high = None if self.cursor.accept(r"\infty") else self.sum()
        closer = self.cursor.take()
        links = [Node("<=" if opener.text == "[" else "<", opener.at, [low, element])]
        if high:
            links.append(Node("<=" if closer.text == "]" else "<", closer.at, [element, high]))
        return Node("and", opener.at, links) if high else links[0]

    def sign(self) -> str:
        negative = False
        while token := self.cursor.accept("+", "-"):
            negative ^= token.text == "-"
        return "-" if negative else "+"

    def sum(self) -> Node:
        node = Node("sum", self.cursor.peek().at)
        while not node.args or self.cursor.peek().text in ("+", "-"):
            node.signs.append(self.sign())
            term = self.product()
            factors = term.args if term.kind == "product" else [term]
            braced = [factor for factor in factors if factor.text == "{"]
            if braced and (factors[1:] or node.signs[-1] == "-"):
                readings = "one factor", "separate terms, which is how it prints"
                raise two_readings(braced[0].at, "a sum in braces", *readings, "Use brackets.")
            node.args.append(term)
        return node.args[0] if node.signs == ["+"] else node

    def starts_factor(self) -> bool:
        token = self.cursor.peek()
        if token.text == "|":
            return not self.is_within_bars
        return (
            starts_symbol(token)
            or is_digit(token)
            or token.kind == "table"
            or token.text in (*CLOSERS, "{", ".", r"\frac", r"\sqrt", r"\sum")
            or token.text[1:] in FUNCTIONS
        )

    def product(self, ends_at_function: bool = False) -> Node:
        node = Node("product", self.cursor.peek().at, [self.factor()], signs=["*"])
        while not (ends_at_function and self.cursor.peek().text[1:] in FUNCTIONS):
            if operator := self.cursor.accept("*", "/"):
                is_negative = self.sign() == "-"
                factor = self.factor()
                node.args.append(
                    Node("sum", factor.at, [factor], signs=["-"]) if is_negative else factor
                )
            elif self.starts_factor():
                node.args.append(self.factor())
                self.check_neighbours(*node.args[-2:])
            else:
                break
            node.signs.append(operator.text if operator else "")
        return node if node.args[1:] else node.args[0]

    def check_neighbours(self, first: Node, second: Node) -> None:
        if first.kind == second.kind == "number":
            pair = f"{first.text} {second.text}"
            raise two_readings(second.at, f"'{pair}'", "one number", "a product", "Write one.")
        if first.kind == "number" and second.kind == "fraction":
            if all(arg.kind == "number" for arg in second.args):
                readings = "a mixed number", "a product"
                raise two_readings(first.at, "a number before a fraction", *readings, "Add a sign.")

    def factor(self) -> Node:
        node = self.primary()
        for _ in range(MAX_NESTING):
            if script := self.cursor.accept("^"):
                if spelling(script.items) == "+":  # the positive part
                    node = Node("call", node.at, [node, Node("number", node.at, text="0")], "max")
                else:
                    node = Node("power", node.at, [node, self.inner(script.items, node.at).whole()])
            elif self.cursor.accept("!"):
                node = Node(
                    "call", node.at, node.args if node.text == "floor" else [node], "factorial"
                )
            elif self.cursor.accept(r"\%"):
                node = Node("fraction", node.at, [node, Node("number", node.at, text="100")])
            else:
                return node
        raise too_deep(node.at)

    def number(self) -> Node:
        """A comma in braces, or a thin space, parts thousands. The comma may be a decimal one."""
        first, text, tokens = self.cursor.peek(), "", list[int]()
        for k in range(400):
            token = self.cursor.peek(k)
            is_comma = token.text == "{,}" or (token.text == "," and not self.depth)
            if token.kind or not (
                is_comma or (len(token.text) == 1 and token.text in "0123456789.eE+-")
            ):
                break
            if k and token.gap:
                text += "~" if token.gap == THIN_SPACE else " "
                tokens.append(k)
            text += ";" if is_comma else token.text
            tokens.append(k + 1)
        match = _NUMBER.match(text)
        if not match:
            raise self.unexpected()
        digits = re.sub("[;~]", "" if match["grouped"] else ".", match[0])
        if (
            not match["grouped"]
            and ";" in match[0]
            and "{,}" not in spelling([self.cursor.peek(k) for k in range(len(digits))])
        ):
            readings = f"the number {digits}", "two numbers"
            raise two_readings(first.at, f"'{digits.replace('.', ',')}'", *readings, "Use a point.")
        self.cursor.skip(tokens[match.end() - 1])
        if digits == "1" and (script := self.cursor.accept("_")):
            return self.indicator(script)
        return Node("number", first.at, text=digits)

    def indicator(self, script: Token) -> Node:
        node = self.inner(script.items, script.at).whole()
        if node.kind in ("name", "number", "product", "sum", "list"):
            raise LatexError(script.at, "an indicator needs a condition, as in 1_{t > 30}.")
        return Node("brackets", script.at, [node])

    def bracketed(self) -> list[Node]:
        opener = self.cursor.take()
        try:
            tokens = self.cursor.until(CLOSERS[opener.text], opener.text)
        except LatexError:
            raise LatexError(opener.at, f"the bracket '{opener.text}' is never closed.") from None
        return [self.inner(part, opener.at).whole() for part in split_at(tokens, ",")]

    def primary(self) -> Node:
        self.join_letters()
        token = self.cursor.peek()
        if is_digit(token) or token.text == ".":
            return self.number()
        name = token.text if token.kind == "word" else token.text[1:]
        is_root = token.text == r"\sqrt" and token.items
        if (
            name in FUNCTIONS
            and not is_root
            and (not token.kind or self.cursor.peek(1).text in (*CLOSERS, "_"))
        ):
            return self.call(FUNCTIONS[name])
        if starts_symbol(token):
            return self.name()
        if token.text in CLOSERS:
            args = self.bracketed()
            if token.text in _ROUNDINGS:
                return Node("call", token.at, args, _ROUNDINGS[token.text])
            return Node("list" if args[1:] else "brackets", token.at, args)
        if not self.starts_factor():
            raise self.unexpected()
        self.cursor.take()
        if token.text == "|":
            self.is_within_bars = True
            inner, self.is_within_bars = self.sum(), False
            if not self.cursor.accept("|"):
                raise LatexError(token.at, "this bar is never closed.")
            return Node("call", token.at, [inner], "abs")
        if token.text == r"\sum":
            return self.over(token)
        if token.kind == "table":
            return self.cases(token) if token.text == "cases" else self.matrix(token)
        if token.text == "{":
            return Node("brackets", token.at, [self.inner(token.items, token.at).whole()], "{")
        return self.fraction_or_root(token)

    def fraction_or_root(self, token: Token) -> Node:
        left = derivative_in([token])
        if left and left.time == Symbol("t"):
            return Node("derivative", token.at, symbol=left.symbol)
        if token.text == r"\frac" and re.match(r"\\frac\{\{d\}\{dt\}", spelling([token])[:20]):
            raise LatexError(token.at, "a derivative of a formula cannot be read. Work it out.")
        parts = [part.items for part in token.items]
        if token.text == r"\frac":
            return Node("fraction", token.at, [self.inner(x, token.at).whole() for x in parts])
        radicand, *degree = (self.inner(x, token.at).whole() for x in parts[: 1 + bool(parts[1])])
        if not degree:
            return Node("call", token.at, [radicand], "sqrt")
        exponent = Node("fraction", token.at, [Node("number", token.at, text="1"), *degree])
        return Node("power", token.at, [Node("brackets", token.at, [radicand]), exponent])

    def join_letters(self) -> None:
        """Letters that touch are a product, unless they spell a name that is known."""
        token = self.cursor.peek()
        if token.text == "[":
            size = next((k for k in range(12) if self.cursor.peek(k).text == "]"), 0)
            word = "".join(self.cursor.peek(k).text for k in range(1, size))
            if f"[{word}]" in self.words:
                self.cursor.skip(size + 1)
                self.cursor.put_back([token._replace(text=word, kind="word")])
            return
        run = touching(self.cursor)
        if len(run) < 2 or not run[0].isalpha():
            return
        for word in (run[:size] for size in range(len(run), 1, -1)):
            is_call = word in FUNCTIONS and self.cursor.peek(len(word)).text in CLOSERS
            if word in self.words:
                return join_word(self.cursor, word)
            if is_call or (word in GREEK and (len(word) > 2 or f"\\{word}" in self.words)):
                return join_word(self.cursor, word, f"\\{word}")
        if run[1].isdigit() or re.match("[A-Za-z][a-z]{4}", run):
            readings = "one name", "a product"
            cure = f"Write \\mathrm{{{run}}} or a subscript for a name, or spaces for a product."
            raise two_readings(token.at, f"'{run}'", *readings, cure)

    def name(self) -> Node:
        first = self.cursor.peek()
        symbol, raised = read_symbol(self.cursor)
        node = Node("name", first.at, symbol=symbol, is_upright=first.kind == "word")
        if raised:
            if all(is_letter(x) or is_digit(x) or x.text in ",_" for x in raised.items):
                node.label = atoms_of(raised.items) or ()
            if "," in node.label:
                node.symbol, node.label = symbol._replace(upper=node.label), ()
            else:
                node.exponent = self.exponent(raised)
        if self.cursor.peek().text == "(":
            node.args = self.bracketed()
        return node

    def exponent(self, raised: Token) -> Node:
        items = (
            raised.items[0].items
            if spelling(raised.items[:1])[0] == "{" and not raised.items[1:]
            else raised.items
        )
        spaced = [token._replace(gap=1) if is_letter(token) else token for token in items]
        is_word = all(is_letter(token) or is_digit(token) for token in items)
        if is_word and spelling(items) not in self.words:
            items = [
                x._replace(gap=1) if k and is_letter(spaced[k - 1]) else x
                for k, x in enumerate(spaced)
            ]
        return self.inner(items, raised.at).whole()

    def call(self, function: str) -> Node:
        token, power = self.cursor.take(), None
        while script := self.cursor.accept("_", "^"):
            text = spelling(script.items)
            if script.text == "^" and text.isdigit():
                power = Node("number", script.at, text=text)
            elif script.text == "^" and (function, text) == ("tan", "-1"):
                function = "atan"
            elif script.text == "_" and function == "log" and text in ("10", "2", "e"):
                function += text.strip("e")
            else:
                raise LatexError(script.at, f"this script of {token.text} cannot be read.")
        if self.cursor.peek().text in CLOSERS:
            node = Node("call", token.at, self.bracketed(), function)
        else:
            node = Node("call", token.at, [self.nested_product(True)], function, ["unbracketed"])
        return Node("power", token.at, [node, power]) if power else node

    def nested_product(self, ends_at_function: bool) -> Node:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise too_deep(self.cursor.peek().at)
        node = self.product(ends_at_function)
        self.depth -= 1
        return node

    def over(self, token: Token) -> Node:
        """A sum sign reaches to the end of its term."""
        scripts: dict[str, Sequence[Token]] = {"_": (), "^": ()}
        while script := self.cursor.accept("_", "^"):
            scripts[script.text] = script.items
        if not scripts["_"]:
            raise LatexError(token.at, "this sum has no index. Write it as in \\sum_{j=1}^{3}.")
        term = self.nested_product(False)
        return Node("over", token.at, [term], limits=(scripts["_"], scripts["^"]))

    def matrix(self, token: Token) -> Node:
        rows = [
            Node("list", token.at, [self.inner(x, token.at).whole() for x in split_at(row, "&")])
            for row in split_at([*token.items], ROW)
            if row
        ]
        if all(len(row.args) == 1 for row in rows):
            return Node("list", token.at, [row.args[0] for row in rows])
        return Node("list", token.at, rows) if rows[1:] else rows[0]

    def cases(self, token: Token) -> Node:
        """Values and their conditions in turn. An "otherwise" has no condition."""
        node = Node("cases", token.at)
        for row in filter(None, split_at([*token.items], ROW)):
            breaks = ("&", ",", ";", WIDE_SPACE)
            value = split_at(row, *breaks)[0]
            value = value[: next((k for k, x in enumerate(value) if x.kind == "prose"), len(value))]
            test: list[Token] = []
            for each in row[len(value) :]:
                if each.kind == "prose" and each.text.strip() in ("and", "or"):
                    test.append(Token(r"\wedge" if "and" in each.text else r"\vee", each.at))
                elif each.kind != "prose" and (
                    each.text not in breaks or (test and each.text == ",")
                ):
                    test.append(each)
            while test and test[-1].text in (",", "."):
                test.pop()
            is_last = any(re.search("other|else", x.text) for x in row if x.kind == "prose")
            if len(node.args) % 2 or not (test or is_last):
                raise LatexError(
                    row[0].at, "each case needs a condition, or be a last 'otherwise'."
                )
            node.args += [self.inner(part, token.at).whole() for part in (value, test) if part]
        return node
