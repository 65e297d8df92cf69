"""Telling what each statement is. Its expressions stay tokens until all the names are known."""

import re
from typing import NamedTuple

from nsfd._base.errors import suggestion
from nsfd._expressions.printing import KEYWORDS
from nsfd._language.tokens import Source, Token

DECLARATIONS = ("infected", "signed", "time", "order", "parameters")
EVENT_WORDS = ("at", "after", "every", "when")
_FORMS = (
    "Write a parameter 'beta = 0.3', an initial value 'S(0) = 999', a flow 'S -> I : beta*S*I' "
    "or an equation 'dS/dt = ...'. A title or a remark goes after '#'."
)
_NAME = r"([^\d ()/'][^ ]*)"
_OF_TIME = r"(?: \( t \))?"
# Matched against the tokens on the left of '=', joined by spaces.
_LEFT_SIDES = [
    ("value", rf"{_NAME}{_OF_TIME}"),
    ("initial", rf"{_NAME} \( 0\.?0* \)"),
    ("history", rf"{_NAME} \( [^\d ][^ ]* <=? 0\.?0* \)"),
    ("equation", rf"{_NAME} '{_OF_TIME}"),
    ("equation", rf"d ?{_NAME}{_OF_TIME} / d ?t"),
    ("equation", rf"d \( {_NAME}{_OF_TIME} \) / d ?t"),
    ("equation", rf"d / d ?t (?:\( )?{_NAME}{_OF_TIME}(?: \))?"),
]


class Statement(NamedTuple):
    kind: str  # value, initial, history, equation, flow, pulse, setting, or one of DECLARATIONS
    first: Token
    names: tuple[str, ...]  # for a flow or a pulse its ends, with "" for the outside
    body: list[Token]
    time: list[Token]
    binding: dict[str, int] | None = None  # in a stratified model, where each index stands


def _after(source: Source, tokens: list[Token], sign: int) -> list[Token]:
    if sign == len(tokens) - 1:
        raise source.error(tokens[sign], f"nothing follows '{tokens[sign].text}'. Give a value.")
    return tokens[sign + 1 :]


def _flow(source: Source, tokens: list[Token]) -> Statement:
    kinds = [token.kind for token in tokens]
    colon = kinds.index(":") if ":" in kinds else len(kinds)
    if colon == len(kinds) or not re.fullmatch("(name)?->(name)?", "".join(kinds[:colon])):
        hint = " For subscripts, add a line such as 'for i in age: child, adult'."
        raise source.error(
            tokens[0],
            "a flow has one source, one target, a colon and a rate: 'S -> I : beta*S*I'. "
            f"Leave an end out for the outside.{hint if '[' in kinds[:colon] else ''}",
        )
    ends = [token.text if token.kind == "name" else "" for token in (tokens[0], tokens[colon - 1])]
    has_subscripts = source.text[tokens[0].end - 1] == "]"
    if ends[0] == ends[1] and not has_subscripts:
        raise source.error(tokens[0], "a flow needs two different ends. Name a source or a target.")
    return Statement("flow", tokens[0], tuple(ends), _after(source, tokens, colon), [])


def _declaration(source: Source, tokens: list[Token]) -> Statement:
    word, names = tokens[0].text, [token for token in tokens[2:] if token.kind != ","]
    if word not in DECLARATIONS:
        raise source.error(
            tokens[0],
            f"'{word}:' is no declaration.{suggestion(word, [*DECLARATIONS, 'start'])} {_FORMS}",
        )
    if word == "order":
        return Statement(word, tokens[0], (), _after(source, tokens, 1), [])
    if word == "time" and [token.kind for token in names] != ["name"]:
        raise source.error(
            tokens[0],
            "'time:' takes the name that you want for the time, as in 'time: tau'. The span of a "
            "run goes to solve.",
        )
    if not names or any(token.kind != "name" for token in names):
        raise source.error(
            tokens[0],
            "'parameters:' takes names that have no value yet, as in 'parameters: beta, gamma'. "
            "A value has a line of its own: 'beta = 0.3'."
            if word == "parameters"
            else f"'{word}:' takes names of compartments, as in '{word}: E, I'.",
        )
    return Statement(word, tokens[0], tuple(token.text for token in names), tokens[2:], [])


def _assignment(source: Source, tokens: list[Token], equals: int) -> Statement:
    left = " ".join(token.text for token in tokens[:equals])
    for kind, pattern in _LEFT_SIDES:
        if (match := re.fullmatch(pattern, left)) and match[1].isidentifier():
            if any(token.kind in KEYWORDS for token in tokens[:equals]):
                raise source.error(
                    tokens[0],
                    f"'{match[1]}' is a word of the language. Choose another name, or write "
                    f"`{match[1]}`.",
                )
            return Statement(kind, tokens[0], (match[1],), _after(source, tokens, equals), [])
    if re.fullmatch(rf"{_NAME} \( [^ ]+ \)", left):
        if tokens[2].kind == "number":
            hint = (
                f"An initial value is written {tokens[0].text}(0), whatever the start of the run."
            )
        else:
            hint = f"A definition takes no argument: write '{tokens[0].text} = ...'."
        raise source.error(tokens[0], f"cannot read the left of '='. {hint}")
    if "[" in left:
        raise source.error(
            tokens[0], "a subscript needs strata. Declare them, as in 'for i in age: child, adult'."
        )
    raise source.error(tokens[0], f"cannot read the left of '='. {_FORMS}")


def _event(source: Source, tokens: list[Token], colon: int) -> Statement:
    action = tokens[colon + 1 :]
    if not action:
        raise source.error(
            tokens[0],
            "an event's action goes on its line, after the colon, as in 'when I > 0.05: b = 0.1'. "
            "For several actions, repeat the line.",
        )
    if [token.kind for token in action[:2]] == ["name", "="]:
        return Statement(
            "setting", tokens[0], (action[0].text,), _after(source, action, 1), tokens[1:colon]
        )
    return _flow(source, action)._replace(kind="pulse", first=tokens[0], time=tokens[1:colon])


def classify(source: Source, tokens: list[Token]) -> Statement:
    kinds = [token.kind for token in tokens]
    if tokens[0].text in EVENT_WORDS and ":" in kinds[2:] and kinds[1] not in ("->", ":", "="):
        return _event(source, tokens, kinds.index(":"))
    if "->" in kinds:
        return _flow(source, tokens)
    if kinds[:2] == ["name", ":"]:
        return _declaration(source, tokens)
    if "=" in kinds:
        return _assignment(source, tokens, kinds.index("="))
    raise source.error(tokens[0], f"cannot read this line. {_FORMS}")
