"""Concentrations in compartments that change size.

A change of size keeps the amount. So the model holds the amount, and the species' id becomes a
rule: the amount over the size. A species with a rate rule is the exception. The rule gives all of
the change in its concentration, so only an event dilutes it.
"""

from collections.abc import Collection

from nsfd._base.names import unused_name
from nsfd._expressions.expression import Expr, product, signed_sum, times
from nsfd._sbml.markup import unsupported
from nsfd._sbml.mathml import constant
from nsfd._sbml.symbols import Symbols


def _hold_amount(symbols: Symbols, name: str, gives_size: bool) -> None:
    """`gives_size` is whether a size starts from this concentration, which must then come first."""
    species, size = symbols.species[name], symbols.size_of(name)
    amount = unused_name(f"{name}_amount", {*symbols.elements, *symbols.read.leaves})
    symbols.amounts[name], symbols.elements[amount] = amount, species
    symbols.rules[name] = product([(1, symbols.leaf(amount)), (-1, size)])
    if name in symbols.states:
        symbols.states.remove(name)
        symbols.states.add(amount)
    if species.isSetInitialAmount() and name not in symbols.assigned:
        symbols.starts[amount] = constant(species.getInitialAmount())
        del symbols.starts[name]
    elif gives_size:
        symbols.starts[amount] = times(symbols.leaf(name), size)
    else:
        symbols.starts[amount] = times(symbols.starts.pop(name), size)


def hold_amounts(symbols: Symbols) -> bool:
    """Of the species whose compartments are so far known to vary. False if there is none left."""
    diluted = [
        name
        for name in symbols.species
        if symbols.size_of(name).name in symbols.varying
        and name not in symbols.rules
        and name not in symbols.equations
    ]
    if not diluted:
        return False
    sources = symbols.sources_of([*{*map(symbols.size_of, symbols.species)}], at_start=True)
    for name in diluted:
        _hold_amount(symbols, name, name in sources)
    return True


def rate_of_concentration(symbols: Symbols, name: str, rate_of_amount: Expr) -> Expr:
    """c' = (n' - c*V')/V"""
    size = symbols.size_of(name)
    if size.name in symbols.rules:
        raise unsupported(
            f"a formula has rateOf({name}) of a concentration in '{size.name}', whose size is a "
            "rule's variable",
            "Give the size a rate rule instead.",
        )
    terms = [(1, rate_of_amount)]
    if growth := symbols.equations.get(size.name):
        terms.append((-1, times(symbols.leaf(name), growth)))
    return product([(1, signed_sum(terms)), (-1, size)])


def diluted_by(symbols: Symbols, title: str, settings: Collection[str]) -> list[str]:
    """The concentrations with rate rules whose compartments an event resizes by these settings."""
    changed = {symbols.holder(name) for name in settings}
    sources = {
        name: symbols.sources_of([symbols.size_of(name)])
        for name in symbols.equations
        if name in symbols.species
    }
    diluted = [name for name in sources if sources[name] & changed]
    for name in diluted:
        if read := sorted(sources[name].intersection(diluted)):
            raise unsupported(
                f"{title} changes the size of '{symbols.size_of(name).name}', which depends on "
                f"the concentration '{read[0]}' that this dilutes",
                "Write the size in terms of amounts.",
            )
    return diluted
