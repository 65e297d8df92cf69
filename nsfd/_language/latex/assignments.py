"""Sorting statements into equations, values and the rest. Whatever may be part of the system is
read or refused."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

from nsfd._language.latex.ranges import Range, range_in
from nsfd._language.latex.sides import Left, derivative_in, has_derivative, left_side
from nsfd._language.latex.source import LatexError, Token, spelling, two_readings
from nsfd._language.latex.statements import Statement
from nsfd._language.latex.symbols import whole_symbol
from nsfd._language.latex.syntax import Parser
from nsfd._language.latex.tree import Node
from nsfd._language.latex.vocabulary import (
    LETTER_COMMANDS,
    OPERATORS,
    ROW,
    outside_brackets,
    split_at,
)

_SUPPOSED = re.compile(
    r"\b(?:if|when|whenever|unless|case(?: +(?:where|of|that))?)(?:\s+and|\s*,)*\s*$", re.IGNORECASE
)
_CONDITIONAL = re.compile(r"\b(?:if|when|otherwise|else)\s*$")
_ALL_TIMES = re.compile(
    r"t(?:>|\\ge)(?:0|t_\{0\})|t\\in(?:[\[(](?:0|t_\{0\}),.*|\\math.*)|0(?:<|\\le)t(?:<|\\le).*"
)
_OF_TIME = re.compile(r"(?:.*(?:<|\\le))?t(?:[<>=]|\\[lgn]e|\\in|\\notin).*")
_BEFORE_THE_START = re.compile(r"(?:.*(?:<|\\le))?(?:t|\\[a-z]+|s)(?:(?:<|\\le)0|\\in[\[(]-.*,0.)")
_EVENT = re.compile(r"(?<!0)\^\{\+\}|^\\Delta[A-Z]|^[^(]*\\to")
_SPAN = re.compile(r"(\d+(?:\.\d+)?)--?(\d+(?:\.\d+)?)", re.ASCII)

Tokens = list[Token]


@dataclass
class Assignment:
    """`sides` are all that the left is said to equal. `remark` is a condition on its row."""

    left: Left
    sides: list[Tokens]
    statement: Statement
    remark: str = ""
    trees: list[Node] = field(default_factory=list)
    error: LatexError | None = None

    @property
    def at(self) -> int:
        return self.statement.at

    @property
    def is_history(self) -> bool:
        return "before the start" in self.statement.after or bool(
            _BEFORE_THE_START.fullmatch(self.remark)
        )

    def parse(self, words: Collection[str]) -> None:
        """An error waits until the statement turns out to be needed."""
        try:
            self.trees = [Parser(side, self.at, words).whole() for side in self.sides]
        except LatexError as error:
            self.error = error
        span = _SPAN.fullmatch(spelling(self.sides[-1][:30])) if self.sides else None
        if span and self.left.kind == "value" and float(span[1]) < float(span[2]):
            readings = "a range", "a difference"
            cure = "Keep one value, or give it in params=."
            self.error = two_readings(self.at, f"'{span[0]}'", *readings, cure)


def _components(side: Tokens) -> list[Tokens]:
    """Of a tuple or a column. What stands around it, as d/dt or (0) may, goes to each."""
    for k, token in enumerate(side):
        if token.kind == "table" and token.text == "matrix":
            before = side[: k - 1] if k and side[k - 1].text in "([" else side[:k]
            after = side[k + 2 :] if len(before) < k else side[k + 1 :]
            if not after and (not before or has_derivative(before)):
                return [[*before, *row] for row in split_at([*token.items], ROW) if row]
    texts = [token.text for token in side]
    after = side[-3:] if texts[-4:] == [")", "(", "0", ")"] else []
    inner = side[1 : len(side) - len(after) - 1]
    if texts[:1] == ["("] and texts[-1] == ")" and (after or not outside_brackets(side)):
        return [[*part, *after] for part in split_at(inner, ",")] if "," in texts else [side]
    return [side] if not side else split_at(side, ",") if "(0)," in spelling(side) else [side]


def _is_description(side: Tokens, statement: Statement) -> bool:
    """As in "beta = contact rate"."""
    if not side or side[-1].text == "/":
        return bool(statement.after)
    is_word = len(side) == 1 and side[0].kind == "word"
    return is_word and len(side[0].text) > 4 and bool(statement.before)


def _chains(statement: Statement) -> list[list[Tokens]]:
    """The sides that equals signs link: a and b of 0 < a = b < 1. A tuple gives several chains."""
    members, relations = statement.members()
    if "=" not in relations and not has_derivative(members[0]):
        relations = [relation.replace(r"\approx", "=") for relation in relations]
    if "=" not in relations:
        return []
    start = end = relations.index("=")
    while end < len(relations) and relations[end] == "=":
        end += 1
    chain = members[start : end + 1]
    if not has_derivative(chain[0]) and "'" not in spelling(chain[0][:9]):
        chain = chain[:-1] if _is_description(chain[-1], statement) else chain
        chain = [side for side in chain if spelling(side[:9]) not in ("const", "constant")]
    if len(chain) < 2:
        return []
    parts = [_components(side) for side in chain]
    if parts[0][1:] and all(len(each) == len(parts[0]) for each in parts):
        return [[*each] for each in zip(*parts, strict=True)]
    lefts = split_at(chain[0], ",")
    return [[left, *chain[1:]] for left in lefts] if all(map(left_side, lefts)) else [chain]


def _with_coefficient(chain: list[Tokens], statement: Statement) -> Assignment | None:
    """As in \\epsilon \\dot x = f."""
    first, at = chain[0], statement.at
    for k, token in enumerate(first[:20]):
        if token.text in ("+", "-") or has_derivative(first[:k]):
            break
        if k and token.text in (r"\frac", r"\dot") and (left := derivative_in(first[k:])):
            divisor = Token("{", at, items=first[: k - (first[k - 1].text == "*")])
            fractions = [[Token("{", at, items=side), divisor] for side in chain[1:]]
            return Assignment(left, [[Token(r"\frac", at, items=x)] for x in fractions], statement)
    return None


def _only_names(side: Tokens, first: Left) -> bool:
    """As f(x, y) does in x' = ax - bxy = f(x, y), and N_0 in N = S + I = N_0."""
    if not (left := left_side(side) if len(side) < 60 else None):
        return False
    if first.kind == "derivative":
        is_function = left.kind in ("function", "value") and left.symbol.base in (
            "f",
            "g",
            "F",
            "G",
        )
        return is_function or bool(left.arguments[1:])
    at_start = first.symbol._replace(lower=(*first.symbol.lower, "0"))
    is_start = left.symbol == at_start or (left.kind, left.symbol) == ("initial", first.symbol)
    return is_start and first.kind != "initial"


def _assignments(chain: list[Tokens], statement: Statement) -> Iterator[Assignment]:
    lefts = [left_side(side) if len(side) < 60 else None for side in chain]
    is_derivative = [bool(left and left.kind == "derivative") for left in lefts]
    is_sum = any(token.text == "+" for token in chain[0]) and not has_derivative(chain[0])
    if is_derivative == [False, True] and not has_derivative(chain[0]):
        chain, lefts = chain[::-1], lefts[::-1]
    elif is_sum and lefts[1] and not is_derivative[1]:  # S + I + R = N
        chain, lefts = [chain[1], chain[0], *chain[2:]], [lefts[1], None, *lefts[2:]]
    first = lefts[0]
    if not first:
        yield from filter(None, [_with_coefficient(chain, statement)])
        return
    formulas = [side for side in chain[1:] if not _only_names(side, first)]
    is_total = bool(formulas) and any(token.text == "+" for token in formulas[0])
    is_rate = first.kind == "derivative" and not all(map(derivative_in, formulas))
    if is_total or is_rate:
        for side, left in zip(chain[1:], lefts[1:], strict=True):
            if is_rate and left and left.kind == "value" and side not in formulas:
                yield Assignment(left, formulas[-1:], statement)  # another equation may use it
        kept = [k for k, side in enumerate(chain) if not k or side in formulas]
        chain, lefts = [chain[k] for k in kept], [lefts[k] for k in kept]
    count = 1  # of the left sides that the chain starts with
    while count < len(chain) - 1 and (other := lefts[count]):
        if first.kind == "derivative" and other.kind != "derivative":
            break
        count += 1
    for k, left in enumerate(lefts[:count]):
        assert left
        following = lefts[k + 1] if k + 1 < count else None
        is_named = left.kind == "initial" and following and following.kind == "value"
        yield Assignment(left, [chain[k + 1]] if is_named else chain[count:], statement)


def _is_condition(statement: Statement, text: str) -> bool:
    """Whether a formula in prose says at what times the one before it holds."""
    if _BEFORE_THE_START.fullmatch(text):
        return True
    is_linked = re.search(r"\b(?:for|if|when)\s*$", statement.before)
    return bool(is_linked and _OF_TIME.fullmatch(text))


def _event_error(at: int) -> LatexError:
    return LatexError(
        at,
        "this is an event (a pulse or a change at an instant), and events are not read from LaTeX. "
        "Leave it out, and add a line such as 'at 30: S -> V : 0.4*S' to the model's to_text().",
    )


class Sorted:
    """
    Attributes:
        system_blocks: the displays that hold the equations.
        identities: equalities that assign nothing, such as S + I + R = 1.
    """

    def __init__(self, statements: Sequence[Statement]):
        self.ranges: list[Range] = []
        self.range_statements: set[int] = set()
        self.identities: list[tuple[Statement, list[Tokens]]] = []
        found: list[Assignment] = []
        for statement in statements:
            if listed := range_in(statement.tokens):
                self.ranges.append(listed)
                self.range_statements.add(statement.at)
            for chain in _chains(statement):
                own = [*_assignments(chain, statement)]
                found += own
                if not own and not listed:
                    self.identities.append((statement, chain))
        self._tell_primes(found)
        self.equations = self._equations([x for x in found if x.left.kind == "derivative"])
        self.system_blocks = {
            x.statement.block for x in self.equations if x.statement.style != "inline"
        }
        self.values = [
            x
            for x in found
            if x.left.kind != "derivative"
            and not (self.is_in_prose(x.statement) and _SUPPOSED.search(x.statement.before))
            and "past the ends" not in x.statement.after
        ]
        self._check(statements)

    def is_in_prose(self, statement: Statement) -> bool:
        return statement.style != "display" and bool(statement.before.strip())

    def is_in_system(self, statement: Statement) -> bool:
        return statement.block in self.system_blocks and not self.is_in_prose(statement)

    def _tell_primes(self, found: list[Assignment]) -> None:
        """Beside the system's own derivatives, k' and \\beta' are names."""
        lefts = [x.left for x in found if x.left.kind == "derivative"]
        has_others = any(not left.is_primed for left in lefts)
        has_capitals = any(left.symbol.base[0].isupper() for left in lefts)
        for each in found:
            symbol = each.left.symbol
            is_small = symbol.base in LETTER_COMMANDS or symbol.base[0].islower()
            is_remark = has_capitals and self.is_in_prose(each.statement)
            if (
                each.left.is_primed
                and is_small
                and not each.left.time
                and (has_others or is_remark)
            ):
                each.left = Left("value", symbol._replace(accents=(*symbol.accents, "prime")))

    def _equations(self, found: list[Assignment]) -> list[Assignment]:
        """Away from the system, dS/dt = 0 speaks of an equilibrium or of a constant total."""
        unbounded = [x for x in found if x.statement.members()[1][-1] in ("=", r"\approx")]
        if unbounded:  # the others estimate a total or a Lyapunov function
            rows = {x.statement.block for x in unbounded}
            found = [
                x for x in found if x.statement.block in rows or x.statement.members()[1][-1] == "="
            ]
        proper = [x for x in found if spelling(x.sides[-1][:2]) != "0"]
        blocks = {x.statement.block for x in proper if x.statement.style != "inline"}
        known = {x.left.symbol for x in proper}
        return [
            x
            for x in found
            if spelling(x.sides[-1][:2]) != "0"
            or x.statement.block in blocks
            or not (x.left.symbol in known or (blocks and self.is_in_prose(x.statement)))
        ]

    def _check(self, statements: Sequence[Statement]) -> None:
        by_start = {x.at: x for x in [*self.equations, *self.values]}
        unread = {statement.at for statement, _ in self.identities}
        on_row: Assignment | None = None
        previous = None
        for statement in statements:
            text = spelling(statement.tokens[:200])
            first = statement.members()[0][0]
            is_attached = on_row and on_row.statement is previous and _is_condition(statement, text)
            previous = statement
            if on_row and on_row.statement.row != statement.row and not is_attached:
                on_row = None
            is_displayed = statement.style != "inline" or not self.system_blocks
            is_event = _EVENT.search(spelling(first[:30])) and not re.match(r"t\\to|\\lim", text)
            if is_displayed and is_event and ("=" in text or self.is_in_system(statement)):
                raise _event_error(statement.at)
            if is_displayed and statement.at in unread and has_derivative(first):
                self._refuse_a_derivative(statement, first)
            if not statement.has_relation:
                self._check_a_fragment(statement, on_row)
            elif on_row and statement.at not in self.range_statements:
                self._check_a_condition(statement, text, on_row)
            if statement.has_relation and not _OF_TIME.fullmatch(text):
                on_row = by_start.get(statement.at, on_row)
        for each in [
            *self.equations,
            *filter(lambda x: self.is_in_system(x.statement), self.values),
        ]:
            if re.match(r"\s*(?:otherwise|else)\b", each.statement.after):
                raise self._conditional_error(each.at)

    def _refuse_a_derivative(self, statement: Statement, left: Tokens) -> None:
        terms = split_at(left, "+")
        times = {each.time if each else k for k, each in enumerate(map(derivative_in, terms))}
        if terms[1:] and len(times) == 1:
            return  # a remark about a total
        if self.is_in_system(statement) or not re.search(r"\(\w+(?:\+\w+)+\)", spelling(left)):
            raise LatexError(
                statement.at,
                "the left of this equation is not the first derivative of one compartment by the "
                "time. Write a second derivative as two equations, and use strata for age or "
                "space.",
            )

    def _check_a_fragment(self, statement: Statement, on_row: Assignment | None) -> None:
        """What has no equals sign may be a term that has come loose."""
        tokens, text = statement.tokens, spelling(statement.tokens[:50])
        if on_row and on_row.left.kind != "derivative" and tokens[0].text in ("_", "^", "/"):
            return  # the rest of a unit
        is_term = tokens[0].text in OPERATORS and len(tokens) > 1 and not statement.before.strip()
        is_term = is_term and statement.style == "display" and bool(self.system_blocks)
        if statement.block not in self.system_blocks and not is_term and text != r"\dots":
            return
        if r"\dots" in text and not text.replace(r"\dots", "").strip("."):
            if self.ranges or statement.style == "inline":
                return
            raise LatexError(
                statement.at,
                "equations are left out at these dots, so the number of compartments is unknown. "
                "Write them all, or write one with an index and its range, as in i = 2, \\dots, 5.",
            )
        is_word = (
            re.fullmatch(r"[^\W\d_]{3,}|[\W\d]*", text) and statement.tokens[0].text not in "+-"
        )
        is_mentioned = re.search(r"\b(?:for|all|in)\s*$", statement.before) or (
            (statement.after or statement.before)
            and tokens[0].text not in OPERATORS
            and (not on_row or re.search(r"\b(?:where|with|and|here)\b", statement.before))
        )
        starts = [x.at for x in self.equations if x.statement.block == statement.block]
        is_title = starts and statement.at < starts[0] and whole_symbol(tokens)
        if not (is_word or is_mentioned or is_title) and text not in (r"\{", r"\}"):
            raise LatexError(
                statement.at,
                "this belongs to no equation. If it goes on with the one before, start it with its "
                "sign, or with \\times, and take any text out from between.",
            )

    def _conditional_error(self, at: int) -> LatexError:
        return LatexError(
            at,
            "this equation holds only on a condition. Write one equation for all cases, with "
            "\\begin{cases} on its right side. Events are not read from LaTeX.",
        )

    def _check_a_condition(self, statement: Statement, text: str, on_row: Assignment) -> None:
        on_row.remark = on_row.remark or text
        if on_row.left.kind == "initial" or on_row.is_history or _ALL_TIMES.fullmatch(text):
            return
        if text == "t=0" or (on_row.statement.style == "inline" and not _OF_TIME.fullmatch(text)):
            return
        if _OF_TIME.fullmatch(text) or _CONDITIONAL.search(statement.before):
            error = self._conditional_error(statement.at)
            if on_row.left.kind == "derivative" or self.is_in_system(on_row.statement):
                raise error
            on_row.error = error
