"""From markup to a libSBML document that is whole, and holds nothing that nsfd would drop."""

import re
from typing import Any

from nsfd._base.errors import ModelError, clip, require_extra
from nsfd._sbml.flattening import detail_of, flatten
from nsfd._sbml.markup import DOWNLOAD, Markup, unsupported

# Curated files are full of such faults, and none of them touches the equations.
_HARMLESS = re.compile(
    r"\b(layout|render)|\b(notes|annotations?|XHTML|sboTerm|metaid|units?)\b"
    r"|attribute '?\w+'? is missing",
    re.IGNORECASE,
)


def _refuse_errors(document: Any) -> None:
    for error in map(document.getError, range(document.getNumErrors())):
        detail = detail_of(error)
        is_harmless = error.getPackage() not in ("core", "") or _HARMLESS.search(
            f"{error.getShortMessage()} {detail}"
        )
        if error.isFatal() or (
            error.isError() and (error.getPackage() == "comp" or not is_harmless)
        ):
            raise ModelError(
                f"line {error.getLine()} is not valid SBML: {error.getShortMessage()}. "
                f"{clip(detail, 400)} Mend the file there."
            )


def _refuse_features(model: Any) -> None:
    for rule in model.getListOfRules():
        if rule.isAlgebraic():
            raise unsupported(
                f"line {rule.getLine()} has an algebraic rule",
                "Solve it for its variable, as an assignment rule.",
            )
    for reaction in model.getListOfReactions():
        if reaction.getFast():
            raise unsupported(
                f"'{reaction.getId()}' is a fast reaction", "Give it a large rate instead."
            )


def read_document(markup: Markup) -> Any:
    document = require_extra("libsbml", "sbml").readSBMLFromString(markup.text)
    _refuse_errors(document)
    if document.getModel() is None:
        raise ModelError(f"the SBML file holds no model. {DOWNLOAD}")
    if markup.is_composed:
        flatten(document, markup.externals)
    _refuse_features(document.getModel())
    return document
