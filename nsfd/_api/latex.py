"""A model from the LaTeX of a paper."""

import os
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from nsfd._api.model import Model
from nsfd._base.errors import ModelError
from nsfd._base.inputs import Initial, Params
from nsfd._base.names import split_names
from nsfd._language.latex.reading import read_latex


def from_latex(
    text: str,
    params: Params = None,
    initial: Initial = None,
    *,
    infected: Iterable[str] | None = None,
    signed: Iterable[str] = (),
    strata: Mapping[str, Any] | None = None,
    tables: Mapping[str, Any] | None = None,
) -> Model:
    r"""Read a model from differential equations in LaTeX.

    Definitions and values are taken from the prose around the equations. A name without a value is
    a parameter that has none yet. Nothing is executed.

    Args:
        text: the LaTeX, best written as a raw string.
        params: values by name, in place of those in the text or beside them.
        initial: initial values by compartment.
        infected: the infected compartments. By default they are inferred.
        signed: the variables that may be negative.
        strata: the labels of each dimension, as for `Model`.
        tables: data by name, as for `Model`.

    Returns:
        A `Model`, whose `to_text()` shows what was read.

    Raises:
        ModelError: the text cannot be read, or can be read in two ways. The message gives both.

    Examples:
        >>> import nsfd
        >>> model = nsfd.from_latex(r"\dot S = -\beta SI, \quad \dot I = \beta SI - \gamma I")
        >>> model.compartments, model.missing
        (('S', 'I'), ('beta', 'gamma'))
    """
    if not isinstance(text, str):
        raise TypeError(
            f"the LaTeX must be a string, not {type(text).__name__}. For a file, use nsfd.load."
        )
    if len(text) < 256 and not {*"=\n\0"} & {*text} and os.path.isfile(text):
        raise ModelError(f"'{text}' is the name of a file, not LaTeX. Use nsfd.load.")
    build = partial(Model, infected=infected, tables=tables)
    return read_latex(build, text, params, initial, strata, split_names(signed))
