"""Parameters that have no value yet."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence

from nsfd._base.errors import ModelError, clip
from nsfd._expressions.expression import Expr
from nsfd._structure.structure import Structure


def missing_names(
    structure: Structure, positions: Collection[int], is_whole: bool = True
) -> tuple[str, ...]:
    """With one name for an array. If `is_whole`, those must be all of its entries."""
    if not positions:
        return ()
    entries = [*structure.parameters]
    names = tuple(dict.fromkeys(entries[k].partition("[")[0] for k in sorted(positions)))
    for name in names if is_whole and structure.strata else ():
        family = structure.strata and structure.strata.families.get(name)
        if family and not all(k in positions for k in range(family.first, family.span.stop)):
            raise ModelError(
                f"the array '{name}' has no values yet, so one entry is not enough. Give it whole."
            )
    return names


def missing_values(names: Sequence[str]) -> ModelError:
    return ModelError(
        f"this needs a value for {clip(', '.join(names), 2000)}, and the model has none yet. Give "
        f"values as in model.replace(params={{'{names[0]}': ...}})."
    )


def dynamics_of(structure: Structure) -> Iterator[Expr]:
    """All that a run or an analysis may evaluate, but for the initial values."""
    yield from (flow.amount for flow in structure.flows)
    yield from (node for node in structure.symbols.values() if node.op == "definition")
    for event in structure.events:
        yield from filter(None, (event.time, event.condition, event.target, event.flow.amount))
    yield from structure.hybrid.lags()
    yield from structure.hybrid.delays.histories.values()
    yield from structure.hybrid.delays.definitions.values()
    if structure.order:
        yield structure.order


def comparable(values: Mapping[str, float]) -> tuple[tuple[str, float | None], ...]:
    """NaN is not equal to itself."""
    return tuple((name, None if math.isnan(value) else value) for name, value in values.items())
