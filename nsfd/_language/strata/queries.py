"""Expressions and flows that a user names in a stratified model, such as "E + I" or "S -> E"."""

import itertools
import math
import re
from collections import ChainMap
from collections.abc import Iterator, Sequence
from typing import Any

from nsfd._base.errors import ModelError, clip
from nsfd._expressions.expression import Expr
from nsfd._expressions.indexed import Reference, free_indices
from nsfd._language.dates import Dates
from nsfd._language.preamble import query_tokens
from nsfd._language.strata.expansion import Expander
from nsfd._language.strata.parser import IndexedParser, dimension_of
from nsfd._language.strata.rules import Binding, is_inside, position_of
from nsfd._language.strata.subscripts import Written, without_subscripts
from nsfd._language.tokens import Source, Token
from nsfd._structure.strata import Dimension, Strata
from nsfd._structure.structure import Structure

_MOST_VALUES = 1_000_000


def _tokens(structure: Structure, text: str) -> tuple[Source, list[Token], dict[int, Written]]:
    (source, tokens), written = query_tokens(structure, text), dict[int, Written]()
    return source, without_subscripts(source, tokens, written), written


def _parser(
    structure: Structure,
    source: Source,
    tokens: list[Token],
    written: dict[int, Written],
    dates: Dates | None,
) -> IndexedParser:
    assert structure.strata
    names = ChainMap[str, Any](structure.symbols, structure.strata.families)
    return IndexedParser(source, tokens, structure.strata, written, names, dates)


def _bindings(
    strata: Strata, indices: Sequence[str]
) -> tuple[tuple[Dimension, ...], Iterator[Binding]]:
    dimensions = tuple(dimension_of(strata, index) for index in indices)
    if math.prod(map(len, dimensions)) > _MOST_VALUES:
        raise ModelError(
            f"this has more than {_MOST_VALUES:,} values. Sum over an index, or use a label."
        )
    positions = itertools.product(*(range(len(each)) for each in dimensions))
    return dimensions, (dict(zip(indices, position, strict=True)) for position in positions)


def stratified_values(structure: Structure, text: str) -> tuple[tuple[Dimension, ...], list[Expr]]:
    """A name without subscripts, or an index that no sum binds, makes an axis."""
    assert structure.strata
    source, tokens, written = _tokens(structure, text)
    dates = Dates(source)
    template = _parser(structure, source, tokens, written, dates).parse()
    symbols = ChainMap[str, Expr]({}, structure.symbols)
    expand = Expander(source, structure.strata, symbols, list(structure.parameters))
    dimensions, bindings = _bindings(structure.strata, free_indices(template))
    values = [expand(template, binding) for binding in bindings]
    dates.check(values, (), {})
    return dimensions, values


def entry_named(structure: Structure, text: str) -> str:
    """The name as the model spells it, for one such as "C[child, adult]"."""
    source, tokens, written = _tokens(structure, text)
    if (
        len(tokens) != 1
        or not written
        or not structure.strata
        or tokens[0].text not in structure.strata.families
    ):
        return text
    reference = _parser(structure, source, tokens, written, None).reference(tokens[0])
    assert isinstance(reference, Reference)
    if reference.indices:
        raise ModelError(
            f"'{clip(text, 60)}' has an index. Use labels, or '{reference.family}' for all its "
            "strata."
        )
    return reference.name


def flow_ends(
    structure: Structure, label: str, summed: Sequence[str] | None
) -> tuple[tuple[Dimension, ...], list[list[tuple[str, str]]]] | None:
    """The sources and targets in each stratum, with "" for the outside and "?" past the end of a
    dimension. None if the label is not of that form.

    The `summed` indices make no axis. With None, all of them are summed.
    """
    strata = structure.strata
    assert strata
    source, tokens, written = _tokens(structure, label)
    if not re.fullmatch("(name)?->(name)?", "".join(token.kind for token in tokens)):
        return None
    parser = _parser(structure, source, tokens, written, None)
    ends = [parser.reference(t) if t.kind == "name" else None for t in (tokens[0], tokens[-1])]
    references = [end for end in ends if isinstance(end, Reference)]
    if len(references) == 2 and not written and references[0].family == references[1].family:
        raise ModelError(f"give the ends of '{label}' their indices, as in 'S[i] -> S[i+1]'.")
    indices = [*dict.fromkeys(x for end in references for x in end.indices)]
    if unused := {*(summed or ())} - {*indices}:
        raise ModelError(
            f"the flow '{clip(label, 60)}' has no index '{min(unused)}' to sum over. Write its "
            "indices, as in 'sum(r, S[i,r] -> E[i,r])'."
        )
    free = [] if summed is None else [x for x in indices if x not in summed]
    dimensions, bindings = _bindings(strata, [*dict.fromkeys([*free, *indices])])

    def name_at(end: Expr | None, binding: Binding) -> str:
        if not isinstance(end, Reference) or end.family not in strata.families:
            return end.name if end else ""
        family, position = strata.families[end.family], position_of(end, binding)
        return family.entry_name(position) if is_inside(position, family) else "?"

    pairs = [(name_at(ends[0], binding), name_at(ends[1], binding)) for binding in bindings]
    size = math.prod(map(len, dimensions[len(free) :]))
    return dimensions[: len(free)], [pairs[k : k + size] for k in range(0, len(pairs), size)]
