"""What the ports, deletions and replacements of submodels point at.

libSBML passes over a reference to nothing, and crashes on one to a list or to its own scaffolding.
So each is followed here first.
"""

from typing import Any

from nsfd._base.errors import ModelError, clip
from nsfd._sbml.hierarchy import elements_of, submodels_of
from nsfd._sbml.markup import unsupported

Path = tuple[str, ...]  # the ids of submodels, each within the one before

_ATTRIBUTES = {
    "portRef": "getPortRef",
    "idRef": "getIdRef",
    "unitRef": "getUnitRef",
    "metaIdRef": "getMetaIdRef",
}
# Other elements with an id are named by idRef.
_NAMED_BY = {"port": "portRef", "unitDefinition": "unitRef", "localParameter": ""}


def _fault(element: Any, text: str) -> ModelError:
    return ModelError(
        f"line {element.getLine()}: the {element.getElementName()} {text}. Mend the file there."
    )


def _is_content(element: Any) -> bool:
    kind = element.getElementName()
    is_container = kind.startswith("listOf") or kind in ("model", "sbml")
    return bool(element.getPackageName() == "core" and not is_container)


def owner_of(replacement: Any) -> Any:
    """The element that replaces another, or that is replaced by one."""
    parent = replacement.getParentSBMLObject()
    return parent if replacement.getElementName() == "replacedBy" else parent.getParentSBMLObject()


def model_of(element: Any) -> Any:
    while element.getElementName() not in ("model", "modelDefinition"):
        element = element.getParentSBMLObject()
    return element


def _place_of(submodel: Any) -> tuple[str, str]:
    return model_of(submodel).getId(), submodel.getId()


def _index(model: Any) -> dict[tuple[str, str], Any]:
    index: dict[tuple[str, str], Any] = {}
    for element in elements_of(model):
        attribute = _NAMED_BY.get(element.getElementName(), "idRef")
        for key in (attribute, element.getIdAttribute()), ("metaIdRef", element.getMetaId()):
            if all(key) and index.setdefault(key, element) is not element:
                raise _fault(element, f"has the id '{clip(key[1])}', which is used twice")
    return index


class References:
    def __init__(self, models: list[Any]):
        self._models = models
        self._indexes = {model.getId(): _index(model) for model in models}
        self._entered: set[tuple[str, str]] = set()  # the submodels that references reach into
        self._deleted: list[tuple[Any, Any]] = []  # each deletion of a submodel, and that

    def declares(self, model: Any, name: str) -> bool:
        element = self._indexes[model.getId()].get(("idRef", name))
        return element is not None and _is_content(element)

    def _target(self, reference: Any, model: str) -> tuple[Path, Any]:
        keys = [(name, getattr(reference, get)()) for name, get in _ATTRIBUTES.items()]
        keys = [key for key in keys if key[1]]
        if len(keys) != 1 or (reference.getElementName(), keys[0][0]) == ("port", "portRef"):
            raise _fault(reference, "must name exactly one element")
        if (target := self._indexes[model].get(keys[0])) is None:
            raise _fault(reference, f"names '{clip(keys[0][1])}', which is not in '{clip(model)}'")
        path, target = self._target(target, model) if keys[0][0] == "portRef" else ((), target)
        if not reference.isSetSBaseRef():
            return path, target
        if target.getElementName() != "submodel":
            raise _fault(reference, f"looks into '{clip(keys[0][1])}', which is no submodel")
        rest, target = self._target_in(target, reference.getSBaseRef())
        return (*path, *rest), target

    def _target_in(self, submodel: Any, reference: Any) -> tuple[Path, Any]:
        self._entered.add(_place_of(submodel))
        path, target = self._target(reference, submodel.getModelRef())
        return (submodel.getId(), *path), target

    def _submodel_of(self, replacement: Any) -> Any:
        name = replacement.getSubmodelRef()
        submodel = self._indexes[model_of(replacement).getId()].get(("idRef", name))
        if submodel is None or submodel.getElementName() != "submodel":
            raise _fault(replacement, f"names '{clip(name)}', which is no submodel")
        return submodel

    def replaced(self, replacement: Any) -> tuple[Path, Any]:
        """The element that it names, and the way there."""
        return self._target_in(self._submodel_of(replacement), replacement)

    def _check_replacement(self, replacement: Any) -> None:
        submodel = self._submodel_of(replacement)
        ends = [owner_of(replacement)]
        if replacement.getElementName() == "replacedBy" or not replacement.isSetDeletion():
            ends.append(self._target_in(submodel, replacement)[1])
        for end in ends:
            if not _is_content(end):
                raise unsupported(
                    f"line {replacement.getLine()} has a replacement of a {end.getElementName()}",
                    "Replace its parts one by one.",
                )

    def _check_deletion(self, deletion: Any, submodel: Any) -> None:
        _, target = self._target_in(submodel, deletion)
        if target.getElementName() == "submodel":
            self._deleted.append((deletion, target))
        elif not _is_content(target):
            raise unsupported(
                f"line {deletion.getLine()} has a deletion of a {target.getElementName()}",
                "Delete its parts one by one.",
            )

    def check(self) -> None:
        for model in self._models:
            for element in elements_of(model):
                if element.getElementName() == "port":
                    self._target(element, model.getId())
                elif element.getElementName() in ("replacedElement", "replacedBy"):
                    self._check_replacement(element)
            for submodel in submodels_of(model):
                for deletion in submodel.getListOfDeletions():
                    self._check_deletion(deletion, submodel)
        self._check_deleted_submodels()

    def _check_deleted_submodels(self) -> None:
        """libSBML would free twice what is replaced or deleted within one."""
        composed = {model.getId() for model in self._models if submodels_of(model)}
        for deletion, submodel in self._deleted:
            if _place_of(submodel) in self._entered or submodel.getModelRef() in composed:
                raise unsupported(
                    f"line {deletion.getLine()} deletes the submodel '{clip(submodel.getId())}', "
                    "which has submodels of its own or parts that are referred to",
                    "Delete its parts one by one.",
                )
