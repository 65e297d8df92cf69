"""From LaTeX to a model, by way of model text. Errors in that text point into the LaTeX."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from nsfd._base.errors import ModelError, warn_of
from nsfd._base.inputs import Initial, Params, named_items
from nsfd._base.names import canonical
from nsfd._language.latex.source import LatexError, Source
from nsfd._language.latex.writing import translate

T = TypeVar("T")

_MOST_DOUBTS = 5


def read_latex(
    build: Callable[..., T],
    text: str,
    params: Params,
    initial: Initial,
    strata: Mapping[str, Any] | None,
    signed: Sequence[str] = (),
) -> T:
    """`build` takes the model text, the values and the strata, as `Model` does."""
    given = {canonical(str(name)): value for name, value in named_items(params, "params")}
    started = [canonical(str(name)) for name in initial] if isinstance(initial, Mapping) else []
    source = Source(text)
    try:
        read = translate(source, given, started, strata or {}, signed)
    except LatexError as error:
        raise source.error(error.at, error.message) from None
    values = {name: value for name, value in given.items() if name not in read.idle}
    try:
        model = build(read.text, values, initial, strata=read.strata or None)
    except ModelError as error:
        match = re.match(r"line (\d+): (.*)", str(error))
        if not match or (place := read.places[int(match[1]) - 1]) is None:
            raise
        line = read.text.splitlines()[int(match[1]) - 1]
        raise source.error(place, f"{match[2]} This was read as: {line[:300]}") from None
    warn_of(read.doubts[:_MOST_DOUBTS])
    return model
