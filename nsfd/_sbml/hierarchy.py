"""Which model definitions a file uses as submodels, and whether they can be flattened at all."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from nsfd._base.errors import ModelError, clip
from nsfd._sbml.markup import unsupported

# libSBML copies a definition for each use, and goes over the copy for each id that it renames.
MAX_NESTING, MAX_SUBMODELS, MAX_PARTS, MAX_ID_LENGTH = 30, 1000, 50_000, 1000


class _Size(NamedTuple):
    """Of a model once it is flat."""

    nesting: int
    submodels: int
    parts: int
    id_length: int


_LIMITS = [
    (MAX_NESTING, "levels"),
    (MAX_SUBMODELS, "submodels"),
    (MAX_PARTS, "elements and parts of formulas"),
    (MAX_ID_LENGTH, "characters in an id"),
]


def elements_of(model: Any) -> list[Any]:
    found = model.getListOfAllElements()
    return [found.remove(0) for _ in range(found.getSize())]  # a linked list, so `get` is slow


def nodes_of(element: Any) -> Iterator[Any]:
    """Those of its formula, if it has one."""
    stack = [element.getMath()] if hasattr(element, "getMath") and element.isSetMath() else []
    while stack:
        yield (node := stack.pop())
        stack += map(node.getChild, range(node.getNumChildren()))


def submodels_of(model: Any) -> list[Any]:
    return [*model.getPlugin("comp").getListOfSubmodels()]


def _too_large(limit: int, what: str) -> ModelError:
    return ModelError(
        f"the submodels come to more than {limit:,} {what} once they are written out, the limit. "
        "Use fewer or smaller ones, or flatten the file with another tool."
    )


class Hierarchy:
    """`used` has the definitions that the main model reaches, each after its own submodels."""

    def __init__(self, document: Any, externals: set[str]):
        self._externals = externals
        self._definitions: dict[str, Any] = {}
        main = document.getModel()
        for model in [main, *document.getPlugin("comp").getListOfModelDefinitions()]:
            if self._definitions.setdefault(model.getId(), model) is not model:
                raise ModelError(
                    f"line {model.getLine()}: two models have the id '{clip(model.getId())}'. "
                    "Rename one."
                )
        self._sizes: dict[str, _Size] = {}
        self._measure(main, [main.getId()])
        self.used = {name: self._definitions[name] for name in self._sizes}

    def _size_of(self, submodel: Any, path: list[str]) -> _Size:
        name = submodel.getModelRef()
        title = f"line {submodel.getLine()}: the submodel '{clip(submodel.getId())}'"
        if name in self._externals:
            raise unsupported(
                f"{title} is in another file (the externalModelDefinition '{clip(name)}')",
                "Copy that model into this file, as a modelDefinition.",
            )
        if name not in self._definitions:
            raise ModelError(f"{title} is a '{clip(name)}', which is not defined. Define it.")
        if name in path:
            circle = " holds ".join([*path[path.index(name) :], name])
            raise ModelError(f"{title} is circular: {clip(circle)}. Break the circle.")
        if len(path) > MAX_NESTING:
            raise _too_large(*_LIMITS[0])
        if name not in self._sizes:
            self._sizes[name] = self._measure(self._definitions[name], [*path, name])
        return self._sizes[name]

    def _measure(self, model: Any, path: list[str]) -> _Size:
        elements = elements_of(model)
        parts = sum(1 + sum(1 for _ in nodes_of(each)) for each in elements)
        size = _Size(0, 0, parts, max((len(each.getId()) for each in elements), default=0))
        for submodel in submodels_of(model):
            inner = self._size_of(submodel, path)
            size = _Size(
                max(size.nesting, inner.nesting + 1),
                size.submodels + inner.submodels + 1,
                size.parts + inner.parts,
                max(size.id_length, len(f"{submodel.getId()}__") + inner.id_length),
            )
            for amount, (limit, what) in zip(size, _LIMITS, strict=True):
                if amount > limit:
                    raise _too_large(limit, what)
        return size
