"""From markup to a libSBML document that is whole, and holds nothing that nsfd would drop."""

import re
from typing import Any

from nsfd._base.errors import ModelError, clip, require_extra
from nsfd._sbml.markup import DOWNLOAD, unsupported

# Curated files are full of such faults, and none of them touches the equations.
_HARMLESS = re.compile(
    r"\b(layout|render)|\b(notes|annotations?|XHTML|sboTerm|metaid|units?)\b"
    r"|attribute '?\w+'? is missing",
    re.IGNORECASE,
)


def _refuse_errors(document: Any) -> None:
    for error in map(document.getError, range(document.getNumErrors())):
        detail = " ".join(error.getMessage().strip().rpartition("\n")[2].split())
        is_harmless = error.getPackage() not in ("core", "") or _HARMLESS.search(
            f"{error.getShortMessage()} {detail}"
        )
        if error.isFatal() or (error.isError() and not is_harmless):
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


def read_document(text: str) -> Any:
    """`text` is what `core_markup` has kept."""
    document = require_extra("libsbml", "sbml").readSBMLFromString(text)
    _refuse_errors(document)
    if document.getModel() is None:
        raise ModelError(f"the SBML file holds no model. {DOWNLOAD}")
    _refuse_features(document.getModel())
    return document
