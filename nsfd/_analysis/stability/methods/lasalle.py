"""LaSalle's step for a Volterra function: what a run must do on which V' is zero throughout."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

from nsfd._analysis.stability.exact.domain import Domain, Formula
from nsfd._analysis.stability.exact.matrices import Span
from nsfd._analysis.stability.methods.volterra_terms import (
    Powers,
    VolterraTerms,
    powers_times,
    single,
)


class _Deduction:
    """`equal` spans the exponents of the monomials that are 1, and `empty` has the factors that are
    0. `notes` say why, in order."""

    def __init__(self, terms: VolterraTerms):
        self.terms, self.equal = terms, Span()
        self.empty: set[int] = set()
        self.notes: list[tuple[int, Powers]] = []  # the equation that was used, and the monomial

    def learn(self, monomial: Powers) -> bool:
        """That it is at its equilibrium value. False if that adds nothing."""
        terms = self.terms
        if not terms.is_absent(monomial):
            return self.equal.add(dict(monomial))
        bases = {terms.bases[k] for k, _ in monomial if k in terms.absent}
        if len(bases) > 1 or bases <= self.empty:
            return False
        self.empty.update(k for k, base in enumerate(terms.bases) if base in bases)
        return True

    def is_fixed(self, position: int) -> bool:
        return (
            position in self.empty if position in self.terms.absent else {position: 1} in self.equal
        )

    def consequences(self, i: int, sign_of: Callable[[Formula], int | None]) -> list[Powers]:
        """Of the equation of the compartment i."""
        terms = self.terms
        side = {m: c for m, c in terms.sides[i].items() if self.empty.isdisjoint(dict(m))}
        if not self.is_fixed(i):
            only_falls = side and all(i in dict(m) and sign_of(c) == -1 for m, c in side.items())
            return [single(i)] if i in terms.absent and only_falls else []
        classes: dict[frozenset[Any], list[Powers]] = defaultdict(list)
        for monomial in (m for m in side if not terms.is_absent(m)):
            classes[frozenset(self.equal.remainder(dict(monomial)).items())].append(monomial)

        def has_one_sign(monomials: Iterable[Powers]) -> bool:
            return {sign_of(side[monomial]) for monomial in monomials} in ({1}, {-1})

        if absent := [m for m in side if terms.is_absent(m)]:  # the others are in balance
            return absent if len(classes) <= 1 and has_one_sign(absent) else []
        if len(classes) == 2 and any(map(has_one_sign, classes.values())):
            first, second = (monomials[0] for monomials in classes.values())
            return [powers_times(first, second, -1)]
        return []

    def join_functions(self) -> bool:
        """f and f/x are strictly monotone, so u, w and u/w are 1 together."""
        terms, is_new = self.terms, False
        for k in range(terms.size, len(terms.factors)):
            u, w = {terms.bases[k]: 1}, {k: 1}
            if k not in terms.absent and any(each in self.equal for each in (u, w, u | {k: -1})):
                is_new |= self.equal.add(u) | self.equal.add(w)
        return is_new


def only_equilibrium(
    terms: VolterraTerms, known: Iterable[Powers]
) -> list[tuple[int, Powers]] | None:
    """If the `known` monomials keep their equilibrium values only there: each further monomial that
    does, with the compartment whose equation shows it. Only the signs of the rates are used."""
    deduction, sign_of = _Deduction(terms), Domain(()).sign
    for monomial in known:
        deduction.learn(monomial)
    is_new = True
    while is_new:
        is_new = deduction.join_functions()
        for i in range(terms.size):
            for monomial in deduction.consequences(i, sign_of):
                if deduction.learn(monomial):
                    deduction.notes.append((i, monomial))
                    is_new = True
    return deduction.notes if all(map(deduction.is_fixed, range(terms.size))) else None
