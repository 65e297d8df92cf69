"""An SBML event, and what it assigns when its turn comes."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

from nsfd._base.errors import ModelError, warn
from nsfd._expressions.expression import ZERO, Expr, product, rewrite, times, total
from nsfd._sbml.markup import unsupported
from nsfd._sbml.mathml import limited, names_in
from nsfd._sbml.symbols import Symbols
from nsfd._sbml.triggers import title_of
from nsfd._sbml.volumes import diluted_by

# For an id, the value that the events before this one have left.
Left = Callable[[str], Expr]


class Event:
    """The formulas of an event. `priority` is None if it has none."""

    def __init__(self, symbols: Symbols, element: Any):
        self._symbols, self.element, self.title = symbols, element, title_of(element)
        self.trigger = symbols.read(element.getTrigger())
        self.priority, delay = (
            symbols.read(part) if part is not None and part.isSetMath() else None
            for part in (element.getPriority(), element.getDelay())
        )
        self.delay = delay or ZERO
        self.reads_in_turn = not element.getUseValuesFromTriggerTime()
        self.is_persistent = bool(element.getTrigger().getPersistent())
        self.settings: dict[str, Expr] = {}
        for each in element.getListOfEventAssignments():
            name = each.getVariable()
            if name in self.settings or name in symbols.rules:
                raise ModelError(
                    f"line {each.getLine()}: '{name}' has a second formula. Mend the file there."
                )
            if each.isSetMath():
                self.settings[name] = symbols.read(each)

    def formulas(self) -> list[Expr]:
        return [self.trigger, self.delay, self.priority or ZERO, *self.settings.values()]

    def delay_refused(self) -> ModelError:
        return unsupported(
            f"{self.title} has a delay",
            "Add it to the trigger's time, or note the time in a parameter for a second event.",
        )

    @cached_property
    def diluted(self) -> list[str]:
        return diluted_by(self._symbols, self.title, self.settings)

    @cached_property
    def writes(self) -> set[str]:
        return {*map(self._symbols.holder, self.settings), *self.diluted}

    @cached_property
    def reads_in_its_turn(self) -> set[str]:
        """The ids on which it depends what the event does, once it is triggered."""
        symbols = self._symbols
        scaled = [*(name for name in self.settings if name in symbols.amounts), *self.diluted]
        formulas = [*map(symbols.size_of, scaled), *map(symbols.leaf, self.diluted)]
        formulas += self.settings.values() if self.reads_in_turn else ()
        return symbols.sources_of(formulas if self.is_persistent else [*formulas, self.trigger])

    @cached_property
    def reads(self) -> set[str]:
        return self._symbols.sources_of(self.formulas()) | self.reads_in_its_turn


class Assignment(NamedTuple):
    """A dose adds its `value`; any other assignment sets it. `written` is the file's formula, and
    `factors` are what else a concentration needs, such as its compartment's size."""

    name: str
    value: Expr
    is_dose: bool
    written: Expr
    factors: list[Expr]


def _in_turn(symbols: Symbols, formula: Expr, left: Left, own: Iterable[Assignment] = ()) -> Expr:
    """The formula after the events so far, and then after these assignments of the event's own."""
    read = symbols.sources_of([formula])
    images = {symbols.leaf(name): left(name) for name in sorted(read)}
    for each in own:
        if (leaf := symbols.leaf(each.name)) in images:
            images[leaf] = total([images[leaf], each.value]) if each.is_dose else each.value
    changed = {leaf.name for leaf, value in images.items() if value is not leaf}
    if not changed:
        return formula
    for name in symbols.in_order({name: symbols.rules[name] for name in read & {*symbols.rules}}):
        # No event changes the past.
        if names_in(symbols.rules[name]) & changed and name not in symbols.delayed:
            changed.add(name)
            images[symbols.leaf(name)] = limited(rewrite(symbols.rules[name], images))
    return limited(rewrite(formula, images))


def assignments(
    symbols: Symbols,
    event: Event,
    left: Left,
    doses: Mapping[str, Expr] | None = None,
    saved: Mapping[str, Expr] | None = None,
) -> list[Assignment]:
    """A concentration is set in the size that the event finds, as the SBML Test Suite has it. A new
    size then keeps that amount. `saved` are values that were kept from the trigger's time."""
    made = dict[str, Assignment]()
    for name, formula in event.settings.items():
        dose = doses.get(name) if doses else None
        value = dose or (saved or {}).get(name)
        value = value or (_in_turn(symbols, formula, left) if event.reads_in_turn else formula)
        sizes = [symbols.size_of(name)] if name in symbols.amounts else []
        if sizes:
            value = times(value, _in_turn(symbols, sizes[0], left))
        made[name] = Assignment(symbols.holder(name), value, bool(dose), formula, sizes)
    for name in event.diluted:
        leaf, size = symbols.leaf(name), symbols.size_of(name)
        own = made.get(name) or Assignment(name, left(name), False, leaf, [leaf])
        old, new = _in_turn(symbols, size, left), _in_turn(symbols, size, left, made.values())
        value = product([(1, own.value), (1, old), (-1, new)])
        made[name] = own._replace(value=value, factors=[*own.factors, size])
    return [*made.values()]


def warn_of_order(pair: str) -> None:
    warn(
        f"no priority decides between {pair}, and the result may depend on their order. They run "
        "in the order named. Give them different priorities."
    )
