"""From markup to a libSBML document that is whole, and holds nothing that nsfd would drop."""

import re
from typing import Any
from xml.parsers import expat

from .._errors import ModelError, clip, require_extra

# libSBML recurses over elements, and over the terms of a sum.
MAX_DEPTH, MAX_TERMS = 600, 5000
# Curated files are full of such faults, and none of them touches the equations.
_HARMLESS = re.compile(
    r"\b(layout|render)|\b(notes|annotations?|XHTML|sboTerm|metaid|units?)\b"
    r"|attribute '?\w+'? is missing",
    re.IGNORECASE,
)
_DOWNLOAD = "Download the SBML file itself again."


def unsupported(
    what: str, cure: str = "Remove it from the file, or use a general SBML simulator."
) -> ModelError:
    return ModelError(f"{what}, which nsfd does not support. {cure}")


def _is_web_page(text: str) -> bool:
    return bool(
        re.match(
            r"(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)?<(!doctype\s+html|html|head|body|div)",
            text[:4096],
            re.I | re.S,
        )
    )


def _screen(text: str) -> None:
    """libSBML sees only well-formed SBML of bounded depth, and never a document type."""
    if _is_web_page(text):
        raise ModelError(f"this is an HTML page, not SBML. {_DOWNLOAD}")
    children = [0]

    def enter(name: str, _: object) -> None:
        if len(children) == 1 and name.rpartition(":")[2] != "sbml":
            raise ModelError(
                f"this XML is not SBML: it starts with <{clip(name, 40)}>, not <sbml>. Export the "
                "model as SBML."
            )
        children[-1] += 1
        children.append(0)
        if len(children) > MAX_DEPTH:
            raise ModelError(
                f"the XML is nested more than {MAX_DEPTH} deep, the limit. Split its longest "
                "formula into rules."
            )

    def leave(name: str) -> None:
        if children.pop() > MAX_TERMS and name.rpartition(":")[2] in ("apply", "piecewise"):
            raise ModelError(
                f"a formula has more than {MAX_TERMS:,} terms, the limit. Split it into rules."
            )

    def refuse_doctype(*_: object) -> None:
        raise ModelError(
            "the file has a DOCTYPE, which SBML does not use and which can name an external "
            "entity. Remove it, and write out any entities."
        )

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    parser.StartDoctypeDeclHandler = refuse_doctype
    try:
        parser.Parse(text, False)
    except expat.ExpatError as error:
        raise ModelError(
            f"the XML is damaged: {error}. Mend it there, or download the file again."
        ) from None
    try:
        parser.Parse("", True)
    except expat.ExpatError as error:
        raise ModelError(
            f"the file is truncated: its XML breaks off at line {error.lineno}. {_DOWNLOAD}"
        ) from None


def _refuse_packages(document: Any) -> None:
    names = [document.getPlugin(k).getPackageName() for k in range(document.getNumPlugins())]
    required = [
        name
        for name in names
        if document.getPackageRequired(name)
        and name not in ("l3v2extendedmath", "layout", "render")
    ]
    for k in range(document.getNumUnknownPackages()):
        if document.getPackageRequired(document.getUnknownPackageURI(k)):
            required.append(document.getUnknownPackagePrefix(k))
    if required and document.getLevel() > 2:
        raise unsupported(
            f"the file has the required package '{required[0]}'",
            "Export it as core SBML; a 'comp' model can be flattened.",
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


def _promote_local_parameters(libsbml: Any, document: Any) -> None:
    """The converter names k of R1 "R1_k" even if that is taken, so such a k is renamed first."""
    model = document.getModel()
    taken = {element.getId() for element in model.getListOfAllElements()}
    for reaction in model.getListOfReactions():
        law = reaction.getKineticLaw()
        for local in (
            map(law.getParameter, range(law.getNumParameters())) if law is not None else ()
        ):
            old = name = local.getId()
            while f"{reaction.getId()}_{name}" in taken or (name != old and name in taken):
                name += "_"
            local.setId(name)
            taken |= {name, f"{reaction.getId()}_{name}"}
            if law.isSetMath():
                law.getMath().renameSIdRefs(old, name)
    options = libsbml.ConversionProperties()
    options.addOption("promoteLocalParameters", True)
    if document.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS:
        raise ModelError("libSBML could not read the local parameters. Validate the file.")


def read_document(markup: str) -> Any:
    # The text is decoded already, so the declaration's encoding no longer holds.
    text = '<?xml version="1.0" encoding="UTF-8"?>' + re.sub(r"\A<\?xml\s[^>]*>", "", markup)
    _screen(text)
    libsbml = require_extra("libsbml", "sbml")
    document = libsbml.readSBMLFromString(text)
    _refuse_packages(document)
    _refuse_errors(document)
    if document.getModel() is None:
        raise ModelError(f"the SBML file holds no model. {_DOWNLOAD}")
    _refuse_features(document.getModel())
    _promote_local_parameters(libsbml, document)
    return document
