"""Subscripts and `for` lines. They are taken out of the tokens, so the rest reads as plain text."""

import re
from collections.abc import Container, Mapping, Sequence
from typing import NamedTuple

from nsfd._base.errors import clip, suggestion
from nsfd._base.names import canonical
from nsfd._expressions.indexed import Subscript
from nsfd._language.statements import EVENT_WORDS
from nsfd._language.tokens import Source, Token
from nsfd._structure.strata import Dimension, Family

MAX_STRATA = 100_000  # in one dimension
_FOR = "Write 'for i, j in age: child, adult', or 'for i in cell: 1..20'."


class Written(NamedTuple):
    """The subscripts of one name in the text. A label in quotes keeps them."""

    token: Token
    parts: tuple[str, ...]


class Loop(NamedTuple):
    """A `for` line. Without a list, `end` is where one would go."""

    first: Token
    indices: list[str]
    dimension: str
    labels: list[str] | None
    end: int


def _parts(source: Source, tokens: Sequence[Token], place: Token) -> list[str]:
    """The text between commas, as it is written: 0-4 and 65+ are labels."""
    groups: list[list[Token]] = [[]]
    for token in tokens:
        if token.kind == ",":
            groups.append([])
        else:
            groups[-1].append(token)
    if not all(groups):
        raise source.error(
            place, "an index or a label is missing. Put one between each two commas."
        )
    return [canonical(source.text[group[0].start : group[-1].end]) for group in groups]


def unquoted(part: str) -> str:
    return part[1:-1].strip() if part.startswith('"') else part


def _labels(source: Source, tokens: Sequence[Token], place: Token) -> list[str]:
    if tokens[0].kind + tokens[-1].kind in ("[]", "()"):
        tokens = tokens[1:-1]
    labels, parts = list[str](), _parts(source, tokens, place)
    for part in parts:
        if re.fullmatch("'[^']+'", part):
            labels.append(part[1:-1].strip())
        elif not (ends := re.fullmatch(r"(-?\d{1,12}) ?\.\.\.? ?(-?\d{1,12})", part)):
            if ".." in part and not part.startswith('"'):
                raise source.error(
                    place, f"'{clip(part, 40)}' is no range of whole numbers. {_FOR}"
                )
            if len(parts) == 1 and not re.fullmatch(r'"[^"]*"|[^\W\d]\w*', part):
                raise source.error(
                    place,
                    f"'{clip(part, 40)}' would be a single stratum. If that is meant, put it in "
                    f"double quotes. {_FOR}",
                )
            labels.append(unquoted(part))
        elif not 0 <= int(ends[2]) - int(ends[1]) < MAX_STRATA:
            raise source.error(
                place, f"the range {part} must rise, and hold at most {MAX_STRATA:,} strata."
            )
        else:
            labels += map(str, range(int(ends[1]), int(ends[2]) + 1))
        if len(labels) > MAX_STRATA:
            raise source.error(place, f"a dimension has at most {MAX_STRATA:,} strata.")
    return labels


def read_loop(source: Source, tokens: Sequence[Token]) -> Loop:
    kinds = [token.kind for token in tokens]
    colon = kinds.index(":") if ":" in kinds else len(tokens)
    head, words = tokens[1:colon], [token.text for token in tokens[1:colon]]
    shape = "".join(token.kind[0] for token in head)
    if not re.fullmatch("n(,n)*nn", shape) or words[-2] != "in":
        raise source.error(tokens[0], f"cannot read this 'for' line. {_FOR}")
    if colon == len(tokens) - 1:
        raise source.error(tokens[0], f"no labels follow the colon. {_FOR}")
    labels = _labels(source, tokens[colon + 1 :], tokens[0]) if colon < len(tokens) else None
    return Loop(tokens[0], words[:-2:2], words[-1], labels, head[-1].end)


def without_subscripts(
    source: Source, tokens: Sequence[Token], found: dict[int, Written]
) -> list[Token]:
    """A name's token grows to cover its subscripts, which go to `found` by where it starts."""
    plain: list[Token] = []
    k = 0
    while k < len(tokens):
        token, k = tokens[k], k + 1
        if token.kind == "name" and k < len(tokens) and tokens[k].kind == "[":
            is_event = k == 1 and token.text in EVENT_WORDS and token.end < tokens[k].start
            if not is_event:
                close = next((c for c in range(k + 1, len(tokens)) if tokens[c].kind in "[]"), k)
                if tokens[close].kind != "]":
                    raise source.error(
                        token,
                        f"the subscript of '{token.text}' is not closed, or holds another. Write "
                        f"{token.text}[i], {token.text}[i+1] or a label.",
                    )
                parts = _parts(source, tokens[k + 1 : close], token)
                token, k = token._replace(end=tokens[close].end), close + 1
                found[token.start] = Written(token, tuple(parts))
        plain.append(token)
    return plain


def index_in(part: str, indices: Container[str]) -> tuple[str, int] | None:
    """The index and its offset, unless the subscript is a label."""
    if part in indices:
        return part, 0
    match = re.fullmatch(r"(\w+) *([-+−–]) *(\d{1,9})", part)
    if match and match[1] in indices:
        return match[1], int(match[3]) * (1 if match[2] == "+" else -1)
    return None


def read_subscripts(
    source: Source, written: Written, family: Family, indices: Mapping[str, Dimension]
) -> list[Subscript]:
    name, subscripts = written.token.text, []
    if len(written.parts) != len(family.dimensions):
        raise source.error(
            written.token,
            f"'{family.name}' runs over {family.describe()}, so it takes "
            f"{len(family.dimensions)} in its brackets, not {len(written.parts)}.",
        )
    for part, dimension in zip(written.parts, family.dimensions, strict=True):
        if index := index_in(part, indices):
            if indices[index[0]] is not dimension:
                raise source.error(
                    written.token,
                    f"'{index[0]}' runs over {indices[index[0]].name}, but that subscript of "
                    f"'{name}' is for {dimension.name}. Use an index of {dimension.name}.",
                )
            subscripts.append(Subscript(part.replace(" ", ""), *index))
        elif (position := dimension.position_of(unquoted(part))) is not None:
            subscripts.append(Subscript(dimension.quoted[position], None, position))
        else:
            raise source.error(
                written.token,
                f"'{clip(part, 40)}' is neither an index nor a stratum of {dimension.describe()}."
                f"{suggestion(part, dimension.labels[:1000])} An index is declared in a 'for' "
                "line, and may be shifted by a whole number.",
            )
    return subscripts
