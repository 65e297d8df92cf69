"""`report`: a model's analysis as one document."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping

from nsfd._api.model import Model, written_model
from nsfd._api.report_sections import Choices, Sections
from nsfd._base.errors import ModelError, ModelWarning, clip
from nsfd._base.values import positive_number
from nsfd._compile.methods import Scheme, method_of
from nsfd._display.document import Block, Heading, say, sentence, without_advice
from nsfd._display.latex_writer import as_document
from nsfd._display.plain_writers import as_markdown, as_text
from nsfd._expressions.latex import told_apart
from nsfd._language.lookup import index_of

Part = Callable[[], Iterable[Block]]


class Report:
    """A model's analysis. Print it, show it in a notebook, or write it with `to_latex`."""

    def __init__(self, title: str, blocks: list[Block]):
        self._title, self._blocks = title, blocks

    def to_latex(self, path: str | os.PathLike[str] | None = None) -> str:
        """A whole document for pdflatex, also written to `path` if one is given."""
        text = as_document(self._title, self._blocks)
        if path is not None:
            with open(os.fspath(path), "w", encoding="utf-8") as file:
                file.write(text)
        return text

    def _repr_markdown_(self) -> str:
        return as_markdown([Heading(self._title, 0), *self._blocks])

    def __str__(self) -> str:
        return as_text([say(self._title), *self._blocks])

    def __repr__(self) -> str:
        return f"<report: {clip(self._title, 80)}>"


def _section(title: str, parts: Iterable[Part], told: set[str]) -> Iterator[Block]:
    """A part that does not apply gives its reason, and a warning is shown where it first arises."""
    yield Heading(title)
    reasons = set[str]()
    for part in parts:
        blocks: list[Block] = []
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ModelWarning)
            try:
                blocks.extend(part())
            except ModelError as error:
                if (reason := sentence(without_advice(str(error)))) not in reasons:
                    blocks.append(say(reason, lead="Left out."))
                reasons.add(reason)
        yield from blocks
        for doubt in (str(each.message) for each in caught if each.category is ModelWarning):
            if doubt not in told:
                yield say(sentence(without_advice(doubt)), lead="Caution.")
            told.add(doubt)


def report(
    model: Model,
    params: Mapping[str, float] | None = None,
    *,
    title: str = "Analysis of the model",
    parameter: str | None = None,
    period: float | None = None,
    scheme: Scheme | None = None,
    h: float = 1.0,
) -> Report:
    """The whole analysis of a model, as a document.

    It has the model, its diagram, region, R0, equilibria, stability, bifurcation and elasticities,
    and a nonstandard scheme with its guarantees. A part that does not apply says why. Without
    values for the parameters it has the formulas, and none of the numbers or proofs.

    Args:
        model: the model.
        params: values by name, in place of the model's.
        title: that of the document.
        parameter: that of the bifurcation diagram. By default it is a rate of transmission.
        period: that of a seasonal model, as for `r0`.
        scheme: the scheme to write out and check. By default one is chosen that suits the model.
        h: the step at which `consistency` checks it.

    Returns:
        A `Report`.
    """
    structure = written_model(model).structure
    if not isinstance(title, str):
        raise TypeError(f"title must be text, not {clip(repr(title), 40)}.")
    if parameter is not None:
        index_of(structure, parameter, "parameter")
    if period is not None:
        period = positive_number(period, "period")
    if scheme is not None:
        method_of(written_model(model).programs, scheme)
    choices = Choices(parameter, period, scheme, positive_number(h, "h"))
    told = set[str]()
    with told_apart(structure.printed_names()):
        sections = Sections(model.replace(params), choices).by_title()
        blocks = [
            block for name, parts in sections.items() for block in _section(name, parts, told)
        ]
    return Report(title, blocks)
