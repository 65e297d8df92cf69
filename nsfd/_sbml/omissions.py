"""Warnings of what a file leaves out, where nsfd has to choose a meaning."""

from collections.abc import Iterable
from typing import Any

from nsfd._base.errors import clip, warn
from nsfd._sbml.triggers import title_of

# Level 3 has no defaults. These are the attributes that bear on the equations.
_OF_SPECIES = ("hasOnlySubstanceUnits", "boundaryCondition", "constant")


def warn_missing(what: str, owners: Iterable[str], outcome: str) -> None:
    """One warning for all that lack the same thing."""
    if listed := ", ".join(dict.fromkeys(owners)):
        warn(f"the file gives no {what} for {clip(listed)}, so {outcome}. Give it in the file.")


def _warn_of_attribute(name: str, elements: dict[str, Any]) -> None:
    method = name[0].upper() + name[1:]
    lacking = {
        title: each for title, each in elements.items() if not getattr(each, f"isSet{method}")()
    }
    if lacking:
        value = getattr(next(iter(lacking.values())), f"get{method}")()
        warn_missing(f"'{name}'", lacking, f"it is taken as {str(value).lower()}")


def _without_formula(model: Any) -> Iterable[str]:
    parts = [*model.getListOfRules(), *model.getListOfInitialAssignments()]
    for event in model.getListOfEvents():
        parts += [event.getTrigger(), event.getDelay(), event.getPriority()]
        parts += event.getListOfEventAssignments()
        if not event.isSetTrigger():
            yield f"the trigger of {title_of(event)}"
    for part in parts:
        if part is not None and not part.isSetMath():
            yield f"the {part.getElementName()} on line {part.getLine()}"


def warn_of_omissions(model: Any) -> None:
    warn_missing("formula", _without_formula(model), "it has no effect")
    if model.getLevel() < 3:
        return
    species = {f"the species '{each.getId()}'": each for each in model.getListOfSpecies()}
    for name in _OF_SPECIES:
        _warn_of_attribute(name, species)
    events = {title_of(each): each for each in model.getListOfEvents() if each.isSetTrigger()}
    _warn_of_attribute("useValuesFromTriggerTime", events)
    _warn_of_attribute("initialValue", {title: each.getTrigger() for title, each in events.items()})
