"""Whether a Volterra function exists for all parameters, by the signs of the rates alone.

The weights of the susceptible are those that cancel the infection terms. The other weights c must
then make M c >= 0, for a matrix M with no positive entry off its diagonal. By the flatness of V' at
u = 1 no column of M has a negative sum, so if M is irreducible, its Perron vector serves. With no
imports those are the tree weights of Shuai and van den Driessche (2013), "Global stability of
infectious disease models using Lyapunov functions", Theorem 3.5.
"""

from collections.abc import Mapping

import sympy

from nsfd._analysis.stability.exact.domain import Domain, Formula
from nsfd._analysis.stability.exact.matrices import is_irreducible
from nsfd._analysis.stability.methods.lasalle import only_equilibrium
from nsfd._analysis.stability.methods.volterra_terms import Form, VolterraTerms, single

_SIGNS = Domain(())


def _tied_weights(terms: VolterraTerms) -> dict[int, dict[int, Formula]] | None:
    """For each compartment that a nonlinear flow leaves, its weight in terms of its targets'."""
    tied: dict[int, dict[int, Formula]] = {}
    for monomial in {m for side in terms.sides for m in side if len(m) > 1}:
        shares = {i: side[monomial] for i, side in enumerate(terms.sides) if monomial in side}
        sources = [i for i, share in shares.items() if _SIGNS.sign(share) != 1]
        if len(sources) != 1 or _SIGNS.sign(loss := shares.pop(sources[0])) != -1:
            return None
        if shares:
            tied.setdefault(sources[0], {i: sympy.cancel(-s / loss) for i, s in shares.items()})
    return None if any(tied.keys() & targets.keys() for targets in tied.values()) else tied


def _substituted(form: Form, tied: Mapping[int, Mapping[int, Formula]], size: int) -> Form:
    """In the free weights, and without the supplements."""
    result: Form = {}
    for (unknown, value), coefficient in form.items():
        for free, share in tied.get(unknown, {unknown: 1}).items() if unknown < size else ():
            result[free, value] = result.get((free, value), 0) + share * coefficient
    return {key: value for key, value in result.items() if _SIGNS.sign(value) != 0}


def holds_for_all_parameters(terms: VolterraTerms) -> bool:
    tied = _tied_weights(terms)
    if tied is None or len(terms.supplements) > len(terms.factors) - terms.size:
        return False
    free = [i for i in range(terms.size) if i not in tied]
    known, edges = [], []
    for monomial, form in terms.rows.items():
        signs = [(i, _SIGNS.sign(c)) for (i, _), c in _substituted(form, tied, terms.size).items()]
        (position, exponent), *others = monomial
        base = terms.bases[position]
        if not others and exponent == 1 and base in free:
            # A term in w becomes one in u through its supplement, whose multiple must be positive.
            is_function = position != base
            if any(sign != 1 for i, sign in signs if is_function or i != base):
                return False
            edges += [(free.index(base), free.index(i)) for i, _ in signs]
            if is_function and signs:
                known.append(single(base))
        elif signs:
            degree = sum(n for k, n in monomial if terms.bases[k] in free)
            if degree > 0 or any(sign != -1 for _, sign in signs):
                return False
            known.append(monomial)
    return is_irreducible(len(free), edges) and only_equilibrium(terms, known) is not None
