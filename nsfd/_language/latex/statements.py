"""Cutting formulas into statements: one may span several rows, and a row may hold several."""

import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field

from nsfd._language.latex.cleaning import cleaned
from nsfd._language.latex.document import Block
from nsfd._language.latex.remarks import EQUATION_NUMBER, SCALES, take_title, without_its_number
from nsfd._language.latex.sides import derivative_in, left_side
from nsfd._language.latex.source import NEW_LINE, Cursor, LatexError, Token, spelling
from nsfd._language.latex.vocabulary import (
    OPERATORS,
    RELATIONS,
    ROW,
    UNITS,
    WIDE_SPACE,
    is_digit,
    is_letter,
    nesting,
    outside_brackets,
)

_LONGEST_LEFT_SIDE = 30  # tokens
_SOFT = ("&", WIDE_SPACE, ROW)
_STOPS = (",", ";", ".", ":", r"\colon", r"\Rightarrow", r"\implies")
_JOINING = OPERATORS | RELATIONS
_LISTS_INDICES = re.compile(r"[a-z](?:,[a-z])*=\w+(?:,.*)?")


@dataclass
class Statement:
    """`block` and `row` count formulas and their rows. `before` and `after` are the prose around
    it, and `follows_comma` says that only a comma parts it from the statement before."""

    block: int
    row: int
    style: str
    before: str = ""
    after: str = ""
    follows_comma: bool = False
    tokens: list[Token] = field(default_factory=list)
    has_relation: bool = False

    @property
    def at(self) -> int:
        return self.tokens[0].at

    def members(self) -> tuple[list[list[Token]], list[str]]:
        """The parts of a chain such as a = b > c, and the relations between them."""
        tokens = self.tokens
        cuts = [k for k in outside_brackets(tokens) if tokens[k].text in RELATIONS]
        ends = zip([-1, *cuts], [*cuts, len(tokens)], strict=True)
        return [tokens[a + 1 : b] for a, b in ends], [tokens[k].text for k in cuts]


def _stream(blocks: Iterable[Block]) -> Iterator[Token]:
    """All the formulas in a row, each after a token that has its style."""
    for style, tokens in blocks:
        try:
            printed = cleaned(tokens)
        except LatexError:
            # Prose that has an equals sign need not be a formula at all.
            texts = "".join(token.text for token in tokens)
            if style != "bare" or re.search(r"\\frac|\\dot|/dt|'(?:\(t\))?&?=", texts):
                raise
            printed = [Token("", tokens[0].at, kind="prose")]
        if style != "prose":
            yield Token(ROW, tokens[0].at, kind=style)
        yield from printed


class _Splitter:
    def __init__(self, blocks: Iterable[Block], names: Collection[str]):
        self.names = names
        self.cursor = Cursor([*_stream(blocks)])
        self.done: list[Statement] = []
        self.current = Statement(0, 0, "")
        self.block = self.row = self.depth = 0
        self.style = self.sentence = ""
        self.follows_comma = False

    def close(self) -> None:
        tokens = self.current.tokens = without_its_number(self.current.tokens)
        if tokens and not EQUATION_NUMBER.fullmatch(spelling(tokens[:12])):
            self.done.append(self.current)
        self.current, self.depth, self.follows_comma = Statement(0, 0, ""), 0, False

    def ahead(self) -> tuple[list[Token], str]:
        """The tokens up to the next relation or stop, and that relation if it is one."""
        tokens, depth = list[Token](), 0
        for k in range(_LONGEST_LEFT_SIDE):
            token = self.cursor.peek(k)
            depth += nesting(token)
            if depth <= 0 and token.text in RELATIONS:
                return tokens, token.text
            is_stop = depth <= 0 and token.text in (",", ";", ROW, WIDE_SPACE)
            if not token.text or token.kind == "prose" or (is_stop and tokens):
                break
            if token.text not in _SOFT:
                tokens.append(token)
        return tokens, ""

    def following(self) -> Token:
        k = 0
        while self.cursor.peek(k).text in _SOFT and k < _LONGEST_LEFT_SIDE:
            k += 1
        return self.cursor.peek(k)

    def goes_on(self) -> bool:
        tokens = self.current.tokens
        return bool(tokens) and not _JOINING.isdisjoint([tokens[-1].text, self.following().text])

    def at_space(self, token: Token) -> None:
        if token.text == ROW:
            self.row += 1
            if token.kind in ("", "display"):  # prose before a display says nothing of its rows
                self.sentence = ""
        if token.kind:
            self.block, self.style = self.block + 1, token.kind
            self.depth = self.depth if self.goes_on() else 0
        tokens, following = self.current.tokens, self.following()
        if not tokens or self.depth > 0:
            return
        if self.current.has_relation and not self.goes_on() and self.unwrap_a_remark():
            self.close()
            return
        is_beside = token.text != ROW and self.current.has_relation and not self.goes_on()
        if is_beside and (title := take_title(self.cursor)):
            self.at_prose(title)
            return
        if self.goes_on():
            if token.text == ROW and tokens[-1].text == following.text:
                tokens.pop()  # a sign at the end of a row is repeated on the next
            return
        upcoming, relation = self.ahead()
        is_remark = len(upcoming) == 1 and following.kind == "word"
        if not self.current.has_relation:
            is_title = len(tokens) == 1 and tokens[0].kind == "word"
            if is_title and token.text != ROW:
                tokens.clear()
            elif token.text == ROW or EQUATION_NUMBER.fullmatch(spelling(tokens[:12])):
                self.close()
        elif token.text != ROW and is_remark and not relation:
            self.at_prose(self.skip_to(following))
        elif token.text == ROW or relation or EQUATION_NUMBER.match(spelling(upcoming)):
            is_factor = not relation and token.text != ROW and upcoming[-1].text not in ")."
            if not is_factor:
                self.close()

    def unwrap_a_remark(self) -> bool:
        """Take the brackets off what comes next, if that is like (i = 1, 2)."""
        texts = (
            [self.cursor.peek(k).text for k in range(_LONGEST_LEFT_SIDE)]
            if self.cursor.peek().text == "("
            else []
        )
        inner = texts[1 : texts.index(")")] if ")" in texts else []
        if "(" in inner or RELATIONS.isdisjoint(inner):
            return False
        self.cursor.take()
        self.cursor.put_back(self.cursor.until(")"))
        return True

    def skip_to(self, token: Token) -> Token:
        while self.cursor.take() is not token:
            pass
        return token

    def at_prose(self, token: Token) -> None:
        is_interrupted = bool(self.current.tokens)
        word = re.match(r"\s*([a-z]*)", token.text)
        if is_interrupted and is_digit(self.current.tokens[-1]) and word and word[1] in SCALES:
            self.current.tokens += [Token(text, token.at) for text in f"*{SCALES[word[1]]}"]
        self.close()
        if self.done and (is_interrupted or self.done[-1].row == self.row):
            self.done[-1].after += f" {token.text.strip()}"
        self.sentence = re.split(r"[.;](?:\s|$)", f"{self.sentence[-300:]} {token.text}")[-1]
        if UNITS.search(token.text):
            self.cursor.accept("^")

    def at_stop(self, token: Token) -> None:
        is_continued = self.cursor.peek().text == ROW and not self.cursor.peek().kind
        if not (is_continued and self.following().text in OPERATORS):
            self.close()
            self.follows_comma = token.text == ","
            self.sentence = "" if token.text == "." else self.sentence

    def starts_anew(self, token: Token) -> bool:
        """Whether an equation starts here, with nothing to part it from the one before."""
        tokens = self.current.tokens
        if not self.current.has_relation or tokens[-1].text in _JOINING:
            return False
        if token.gap >= NEW_LINE and self.depth <= 0:
            upcoming, relation = self.ahead()
            return bool(relation and left_side(upcoming))
        if token.gap or token.text in (r"\frac", r"\dot") or self.depth > 0:
            upcoming, relation = self.ahead() if self.may_be_derivative(token) else ([], "")
            return relation == "=" and bool(derivative_in(upcoming))
        return False

    def may_be_derivative(self, token: Token) -> bool:
        marks = self.cursor.peek(1).text, self.cursor.peek(2).text
        return token.text in (r"\frac", r"\dot", "d") or "'" in marks

    def is_unit(self, token: Token) -> bool:
        """An upright word after a number that stands alone, as in 0.1/day."""
        if token.kind != "word" or not (UNITS.fullmatch(token.text) or token.text in ("d", "h")):
            return False
        if token.text in self.names:
            return False
        value = spelling(self.current.tokens[-30:]).rpartition("=")[2]
        is_number = re.fullmatch(r"(?:[-\d.*/^{}(),eE]|\\frac)+", value)
        return bool(is_number) and self.following().text in ("^", ",", ".", "", ";")

    def add(self, token: Token) -> None:
        if not self.current.tokens:
            self.current = Statement(
                self.block, self.row, self.style, self.sentence, "", self.follows_comma
            )
        self.current.tokens.append(token)
        self.depth += nesting(token)
        self.current.has_relation |= self.depth <= 0 and token.text in RELATIONS

    def is_within_number(self, token: Token) -> bool:
        """A decimal point, or a comma between digits that lists no indices."""
        tokens, following = self.current.tokens, self.cursor.peek()
        if not is_digit(following) or following.gap:
            return False
        is_list = _LISTS_INDICES.fullmatch(spelling(tokens[:12]))
        return token.text == "." or (
            token.text == "," and bool(tokens) and is_digit(tokens[-1]) and not is_list
        )

    def is_product_dot(self, token: Token) -> bool:
        """As in beta.S.I. A full stop has a space after it and none before."""
        following = self.cursor.peek()
        if token.text != "." or not self.current.has_relation or following.gap >= NEW_LINE:
            return False
        is_factor = is_letter(following) or following.text in ("(", r"\frac")
        upcoming, relation = self.ahead()
        if not is_factor or relation or EQUATION_NUMBER.fullmatch(spelling(upcoming)):
            return False
        return bool(token.gap) == bool(following.gap)

    def statements(self) -> list[Statement]:
        while self.cursor:
            if not self.current.tokens:
                self.unwrap_a_remark()
            if self.cursor.peek().text not in _SOFT and self.starts_anew(self.cursor.peek()):
                self.close()
                self.row += 1
            token = self.cursor.take()
            if token.kind == "prose" or self.is_unit(token):
                tokens = self.current.tokens
                if tokens and tokens[-1].text == "/" and UNITS.fullmatch(token.text.strip()):
                    tokens.pop()
                self.at_prose(token)
            elif token.text in _SOFT:
                self.at_space(token)
            elif self.is_product_dot(token):
                self.add(token._replace(text="*"))
            elif token.text in _STOPS and self.depth <= 0 and not self.is_within_number(token):
                self.at_stop(token)
            elif self.current.tokens or token.text not in (r"\{", r"\}") or self.is_set():
                self.add(token)
        self.close()
        return self.done

    def is_set(self) -> bool:
        """A brace that starts a statement, and is not closed at once, embraces a system."""
        return any(self.cursor.peek(k).text == r"\}" for k in range(12))


def _with_lists_joined(statements: list[Statement]) -> list[Statement]:
    """What has no relation belongs to a neighbour: i = 1, 2, 3 and S, I > 0."""
    result: list[Statement] = []
    loose: list[Statement] = []

    def join(first: Statement, second: Statement) -> None:
        first.tokens += [Token(",", second.at), *second.tokens]
        first.after, first.has_relation = second.after, first.has_relation or second.has_relation

    def settle() -> None:
        for each in loose:
            if each.follows_comma and result and result[-1].row == each.row:
                join(result[-1], each)
            else:
                result.append(each)
        loose.clear()

    for statement in statements:
        if not statement.follows_comma or (loose and loose[-1].row != statement.row):
            settle()
        if statement.has_relation:
            for other in [*loose[1:], statement] if loose else ():
                join(loose[0], other)
            result.append(loose[0] if loose else statement)
            loose.clear()
            continue
        loose.append(statement)
        if result and _LISTS_INDICES.fullmatch(spelling(result[-1].tokens[:12])):
            first, last = statement.tokens[0], result[-1].tokens[-1]
            if is_digit(first) or r"\dots" in (first.text, last.text):
                settle()
    settle()
    return result


def statements_in(blocks: Iterable[Block], names: Collection[str]) -> list[Statement]:
    return _with_lists_joined(_Splitter(blocks, names).statements())
