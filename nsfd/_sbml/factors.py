"""The uses of conversion factors in submodels that libSBML would flatten to other equations."""

from typing import Any, NamedTuple

from nsfd._base.errors import ModelError, clip, require_extra
from nsfd._sbml.hierarchy import elements_of, nodes_of, submodels_of
from nsfd._sbml.markup import unsupported
from nsfd._sbml.references import Path, References, model_of

FACTOR_GETTERS = ("getConversionFactor", "getTimeConversionFactor", "getExtentConversionFactor")


class _Reach(NamedTuple):
    """What an id stands for, down a chain of replacements. `scaled` tells, for each submodel that
    it enters, whether it is converted there. `fork` is the most factors above a point where the
    chain branches with a factor, if there is such a point."""

    scaled: dict[Path, bool]
    is_factor: bool
    fork: int | None


def _refuse_shared_factor(main: Any, model: Any) -> None:
    """libSBML would drop the submodel's factor, and apply that of the main model."""
    owner = model if model.isSetConversionFactor() else main
    if owner.isSetConversionFactor() and not all(
        species.isSetConversionFactor() for species in model.getListOfSpecies()
    ):
        raise unsupported(
            f"the model '{clip(owner.getId())}' has one conversionFactor for all species, in a "
            "file with species in submodels",
            "Give it to each species instead.",
        )


def _refuse_rescaled_rates(main: Any, used: dict[str, Any]) -> None:
    """libSBML does not convert rateOf to a submodel's time."""
    rate_of, rescaled = require_extra("libsbml", "sbml").AST_FUNCTION_RATE_OF, set[str]()
    for model in [main, *reversed(used.values())]:
        is_rescaled = model.getId() in rescaled
        rescaled |= {
            each.getModelRef()
            for each in submodels_of(model)
            if is_rescaled or each.isSetTimeConversionFactor()
        }
        for element in elements_of(model) if is_rescaled else ():
            if any(node.getType() == rate_of for node in nodes_of(element)):
                raise unsupported(
                    f"line {element.getLine()} has rateOf in a submodel with a "
                    "timeConversionFactor",
                    "Write out that rate of change.",
                )


def _refusal(element: Any, what: str) -> ModelError:
    return unsupported(
        f"line {element.getLine()}: '{clip(element.getId())}' has a conversionFactor and {what}",
        "Write the factor into the submodel's formulas.",
    )


def _reach(
    element: Any, is_factor: bool, known: dict[tuple[str, str], _Reach], references: References
) -> _Reach:
    plugin = element.getPlugin("comp")
    listed = map(plugin.getReplacedElement, range(plugin.getNumReplacedElements()))
    replacements = [each for each in listed if not each.isSetDeletion()]
    scaled: dict[Path, bool] = {(): False}
    forks = []
    for replacement in replacements:
        path, target = references.replaced(replacement)
        below = known.get((model_of(target).getId(), target.getIdAttribute()))
        if below is None:
            continue
        converts = replacement.isSetConversionFactor()
        if converts and below.is_factor:  # it would be renamed, but not converted
            raise _refusal(element, "replaces a conversion factor")
        is_factor |= below.is_factor
        for rest, is_scaled in below.scaled.items():
            place = (*path, *rest)
            if place in scaled and (scaled[place] or converts or is_scaled):  # it would divide both
                raise _refusal(element, "replaces two elements of one submodel")
            scaled[place] = converts or is_scaled
        if converts and len(replacements) > 1:
            forks.append(0)
        if below.fork is not None:
            forks.append(below.fork + converts)
    if max(forks, default=0) > 1:  # one branch's factor would enter the next
        raise _refusal(element, "replaces what branches below two factors")
    return _Reach(scaled, is_factor, max(forks, default=None))


def check_factors(main: Any, used: dict[str, Any], references: References) -> None:
    """`used` has each definition after those of its submodels."""
    _refuse_rescaled_rates(main, used)
    for model in used.values():
        _refuse_shared_factor(main, model)
    known: dict[tuple[str, str], _Reach] = {}
    for model in [*used.values(), main]:
        elements = elements_of(model)
        factors = {
            getattr(each, get)()
            for each in elements
            for get in FACTOR_GETTERS
            if hasattr(each, get)
        }
        for element in elements:
            if (name := element.getIdAttribute()) and references.declares(model, name):
                known[model.getId(), name] = _reach(element, name in factors, known, references)
