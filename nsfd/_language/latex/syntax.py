"""From the tokens of a right side to a tree. What depends on the whole system is left open."""

import re
from collections.abc import Collection, Sequence

from nsfd._language.latex.pieces import cases_in, join_letters, read_number
from nsfd._language.latex.sides import derivative_in
from nsfd._language.latex.source import (
    MAX_NESTING,
    SPACE,
    THIN_SPACE,
    Cursor,
    LatexError,
    Token,
    spelling,
    too_deep,
    two_readings,
)
from nsfd._language.latex.symbols import (
    Symbol,
    atoms_of,
    read_symbol,
    starts_symbol,
)
from nsfd._language.latex.tree import Node
from nsfd._language.latex.vocabulary import (
    CLOSERS,
    FUNCTIONS,
    INEQUALITIES,
    ROW,
    is_digit,
    is_letter,
    split_at,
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
        is_numeric = second.kind == "fraction" and all(x.kind == "number" for x in second.args)
        if first.kind == "number" and is_numeric:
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
        at = self.cursor.peek().at
        digits = read_number(self.cursor, is_in_a_list=self.depth > 0)
        if not digits:
            raise self.unexpected()
        if digits == "1" and (script := self.cursor.accept("_")):
            return self.indicator(script)
        return Node("number", at, text=digits)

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
        nodes = [self.inner(part, opener.at).whole() for part in split_at(tokens, ",")]
        return [node.args[0] if node.text == "{" else node for node in nodes]

    def primary(self) -> Node:
        join_letters(self.cursor, self.words)
        token = self.cursor.peek()
        if is_digit(token) or token.text == ".":
            return self.number()
        name = token.text if token.kind == "word" else token.text[1:]
        is_root = token.text == r"\sqrt" and token.items
        if (
            name in FUNCTIONS
            and not (name in self.words and self.cursor.peek(1).gap == THIN_SPACE)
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
        """Letters that may be a label are here a product, however many they are."""
        items = raised.items
        if len(items) == 1 and items[0].text == "{":
            items = items[0].items
        if all(is_letter(x) or is_digit(x) for x in items) and spelling(items) not in self.words:
            items = [
                token._replace(gap=SPACE) if k and is_letter(items[k - 1]) else token
                for k, token in enumerate(items)
            ]
        return self.inner(items, raised.at).whole()

    def call(self, function: str) -> Node:
        token, power = self.cursor.take(), None
        while script := self.cursor.accept("_", "^"):
            text = spelling(script.items)
            if script.text == "^" and function == "exp" and not text.isdigit():
                return Node("call", token.at, [self.inner(script.items, script.at).whole()], "exp")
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
        return Node("cases", token.at, [self.inner(x, token.at).whole() for x in cases_in(token)])
