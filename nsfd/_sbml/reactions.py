"""From reactions to flows. What a reaction takes is matched with what it gives, as far as it
goes."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from nsfd._base.errors import ModelError
from nsfd._expressions.expression import ONE, Expr, factors_of, number, product, signed_sum, times
from nsfd._sbml.mathml import constant
from nsfd._sbml.symbols import Symbols, participants


class Share(NamedTuple):
    """A flow of `multiple` times a reaction's rate, over `volume`. An end is "" for the outside."""

    source: str
    target: str
    multiple: Expr
    volume: Expr

    def amount(self, rate: Expr) -> Expr:
        """A law that is a volume times a rate, as most are, loses that factor."""
        factors = factors_of(rate)
        if (1, self.volume) in factors:
            factors.remove((1, self.volume))
            return product([(1, self.multiple), *factors])
        return product([(1, self.multiple), *factors, (-1, self.volume)])


class Reaction:
    """`changes` has what holds a species, its count with its sign, and its amount over that."""

    def __init__(self, symbols: Symbols, element: Any):
        self._symbols, self.element = symbols, element
        law = element.getKineticLaw()
        if law is None or not law.isSetMath():
            raise ModelError(
                f"the reaction '{element.getId()}' has no kinetic law, so the model cannot be "
                "run. Give it one."
            )
        self.rate = symbols.rate_law(element)
        self.changes: list[tuple[str, Expr, Expr]] = []

    def _count(self, reference: Any, symbolic: set[str]) -> Expr:
        if reference.getId() in symbolic:
            return self._symbols.leaf(reference.getId())
        return stoichiometry(self._symbols, reference)

    def find_changes(self, symbolic: set[str]) -> None:
        """`symbolic` are the ids whose stoichiometries are used or set elsewhere."""
        symbols, terms = self._symbols, dict[str, list[tuple[int, Expr]]]()
        for sign, reference in participants(self.element):
            if (species := symbols.species.get(reference.getSpecies())) is None:
                raise ModelError(
                    f"line {reference.getLine()}: the species '{reference.getSpecies()}' is not "
                    "declared. Declare it."
                )
            if symbols.reacts(species):
                terms.setdefault(species.getId(), []).append(
                    (sign, self._count(reference, symbolic))
                )
        self.changes = []
        for name, parts in terms.items():
            species, count = symbols.species[name], signed_sum(parts)
            factor = species.getConversionFactor() or symbols.model.getConversionFactor()
            count = count if count.value is None else constant(count.value)
            if count.value != 0:
                self.changes.append(
                    (
                        symbols.holder(name),
                        times(count, symbols.leaf(factor)) if factor else count,
                        ONE if name in symbols.amounts else symbols.volume(species),
                    )
                )

    def _transfer(
        self, source: str, target: str, count: Expr, volumes: list[Expr]
    ) -> Iterator[Share]:
        """Two volumes that are equal now may differ in a sweep, so the rest is written too."""
        if volumes[0] is volumes[1]:
            yield Share(source, target, count, volumes[0])
            return
        larger = Expr("max", volumes)
        yield Share(source, target, count, larger)
        for ends, volume in zip([(source, ""), ("", target)], volumes, strict=True):
            rest = signed_sum([(1, product([(1, larger), (-1, volume)])), (-1, ONE)])
            yield Share(*ends, times(count, rest), larger)

    def shares(self) -> Iterator[Share]:
        value = self._symbols.value
        volumes = {name: volume for name, _, volume in self.changes}
        left = {name: count.value for name, count, _ in self.changes if count.value}
        # The most plentiful reactant is the one that is converted: a cell, and not the virus.
        taken = sorted(
            (name for name in left if left[name] < 0),
            key=lambda name: -value(self._symbols.leaf(name)),
        )
        for source in taken:
            for target in left:
                count, pair = min(-left[source], left[target]), [volumes[source], volumes[target]]
                if count > 0 and value(pair[0]) == value(pair[1]):
                    yield from self._transfer(source, target, number(count), pair)
                    left[source] += count
                    left[target] -= count
        for name, formula, volume in self.changes:
            net = left.get(name, value(formula) or 1.0)
            if name in left:
                size = number(abs(net))
            elif net < 0:
                size = _negated(formula)
            else:
                size = formula
            if net:
                yield Share(*((name, "") if net < 0 else ("", name)), size, volume)

    def change_of(self, name: str) -> Iterator[Expr]:
        for species, count, volume in self.changes:
            if species == name:
                yield Share("", name, count, volume).amount(self.rate)


def _negated(node: Expr) -> Expr:
    (sign, first), *rest = factors_of(node)
    if sign > 0 and first.op == "sum" and first.signs == (-1,):
        return product([(1, first.args[0]), *rest])
    return signed_sum([(-1, node)])


def stoichiometry(symbols: Symbols, reference: Any) -> Expr:
    if reference.isSetStoichiometryMath():
        return symbols.read(reference.getStoichiometryMath())
    if is_left_out(reference):
        return ONE
    if math.isnan(count := reference.getStoichiometry()):
        raise ModelError(
            f"line {reference.getLine()}: the stoichiometry of '{reference.getSpecies()}' is NaN. "
            "Give it a number."
        )
    return constant(count / reference.getDenominator())


def is_left_out(reference: Any) -> bool:
    """Before Level 3, a stoichiometry is 1 by default."""
    return bool(reference.getLevel() > 2 and not reference.isSetStoichiometry())
