"""Submodels, written out by libSBML. Where it would change their meaning, they are first mended
or refused."""

from typing import Any

from nsfd._base.errors import ModelError, clip, require_extra
from nsfd._base.names import unused_name
from nsfd._sbml.factors import FACTOR_GETTERS, check_factors
from nsfd._sbml.hierarchy import Hierarchy, elements_of, nodes_of
from nsfd._sbml.references import References, owner_of

# The attributes that hold an id of the same model.
_ID_GETTERS = ("getVariable", "getSymbol", "getSpecies", "getCompartment", *FACTOR_GETTERS)


def _libsbml() -> Any:
    return require_extra("libsbml", "sbml")


def _ids_read(element: Any) -> set[str]:
    libsbml = _libsbml()
    kinds = libsbml.AST_NAME, libsbml.AST_FUNCTION
    names = {node.getName() for node in nodes_of(element) if node.getType() in kinds}
    if element.getElementName() == "kineticLaw":
        names -= {each.getId() for each in element.getListOfLocalParameters()}
    elif element.getElementName() == "functionDefinition":
        names -= {element.getArgument(k).getName() for k in range(element.getNumArguments())}
    names |= {getattr(element, get)() for get in _ID_GETTERS if hasattr(element, get)}
    return names - {""}


def _refuse_undeclared(model: Any, references: References) -> None:
    """Such an id would get no prefix, and so become that of the main model."""
    for element in elements_of(model):
        if unknown := sorted(n for n in _ids_read(element) if not references.declares(model, n)):
            raise ModelError(
                f"line {element.getLine()}: '{clip(unknown[0])}' is not declared in the model "
                f"'{clip(model.getId())}'. Declare it there."
            )


def _passed_down(main: Any) -> set[str]:
    """The ids of the main model that flattening writes into the formulas of submodels."""
    names = set()
    for element in elements_of(main):
        kind = element.getElementName()
        if kind == "submodel":
            names |= {element.getTimeConversionFactor(), element.getExtentConversionFactor()}
        elif kind == "replacedElement":
            names |= {owner_of(element).getId(), element.getConversionFactor()}
        elif kind == "replacedBy":
            names.add(owner_of(element).getId())
    return names


def _rename_locals(
    model: Any, passed_down: set[str], targets: set[str], references: References
) -> None:
    """A local parameter gets no prefix, so it would hide an id that is passed down. One among the
    `targets` may be deleted to uncover the model's own id, and must then keep its name."""
    elements = elements_of(model)
    taken = passed_down | {each.getId() for each in elements}
    for local in elements:
        if local.getElementName() != "localParameter" or (old := local.getId()) not in passed_down:
            continue
        if local.getMetaId() in targets and references.declares(model, old):
            continue
        law, new = local.getParentSBMLObject().getParentSBMLObject(), unused_name(old, taken)
        taken.add(new)
        local.setId(new)
        for node in nodes_of(law):
            if node.getType() == _libsbml().AST_NAME and node.getName() == old:
                node.setName(new)


def _refuse_hiding(flat: Any, own_reactions: set[str], passed_down: set[str]) -> None:
    """A local parameter that had to keep its name, and was not deleted after all."""
    for reaction in flat.getListOfReactions():
        if reaction.getId() in own_reactions or not reaction.isSetKineticLaw():
            continue
        for local in reaction.getKineticLaw().getListOfLocalParameters():
            if local.getId() in passed_down:
                raise ModelError(
                    f"the local parameter '{local.getId()}' of '{reaction.getId()}' hides an id "
                    "of the main model. Rename it."
                )


def detail_of(error: Any) -> str:
    """The line of libSBML's message that is about this file."""
    return " ".join(error.getMessage().strip().rpartition("\n")[2].split())


def _convert(document: Any) -> None:
    options = _libsbml().ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)  # it would refuse faults in units, too
    document.getErrorLog().clearLog()
    has_failed = bool(document.convert(options))
    # Some faults are only warnings to libSBML, which leaves that part out and goes on.
    details = [detail_of(document.getError(k)) for k in range(document.getNumErrors())]
    if has_failed or details:
        cause = next((each for each in details if "subsequent errors" not in each), "")
        raise ModelError(
            f"the submodels cannot be flattened. {clip(cause, 400)} Mend the file there."
        )


def flatten(document: Any, externals: set[str]) -> None:
    """In place. `externals` are the ids of the models in other files, which libSBML never saw."""
    main, package = document.getModel(), document.getPlugin("comp")
    if package is None or main.getPlugin("comp") is None:
        raise ModelError("the package 'comp' needs SBML of Level 3. Export the model as that.")
    used = Hierarchy(document, externals).used
    for k in reversed(range(package.getNumModelDefinitions())):
        if package.getModelDefinition(k).getId() not in used:
            package.removeModelDefinition(k)
    references = References([main, *used.values()])
    references.check()
    check_factors(main, used, references)
    passed_down = _passed_down(main)
    targets = {
        each.getMetaIdRef()
        for model in [main, *used.values()]
        for each in elements_of(model)
        if hasattr(each, "getMetaIdRef") and each.isSetMetaIdRef()
    }
    for model in used.values():
        _refuse_undeclared(model, references)
        _rename_locals(model, passed_down, targets, references)
        for reaction in model.getListOfReactions():
            if reaction.isSetKineticLaw() and not reaction.getKineticLaw().isSetMath():
                reaction.unsetKineticLaw()  # libSBML crashes as it converts an empty law's time
    own_reactions = {each.getId() for each in main.getListOfReactions()}
    _convert(document)
    _refuse_hiding(document.getModel(), own_reactions, passed_down)
