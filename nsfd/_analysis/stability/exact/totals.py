"""A field on the level set of its totals, or under ceilings."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

import sympy

from nsfd._analysis.regions.polytope import Polytope
from nsfd._analysis.stability.exact.domain import Domain, Formula, Simplex, Symbol, rational
from nsfd._analysis.stability.exact.field import ExactForm, Field, affine_parts, terms_of
from nsfd._analysis.stability.exact.matrices import attracting_state
from nsfd._base.graphs import connected_components
from nsfd._expressions.polynomials import exact

_ROUNDING = Fraction(1, 10**12)


def _candidates(field: Field, form: ExactForm) -> list[dict[Symbol, Formula]]:
    """Disjoint totals: the sums that rates divide by, the populations, and what is conserved."""
    divisors = {
        node.base
        for side in field.sides.values()
        for node in side.atoms(sympy.Pow)
        if node.base.is_Add and all(term in field.sides for term in node.base.args)
    }
    groups = [[x for x in field.sides if total.has(x)] for total in sorted(divisors, key=str)]
    found = [dict.fromkeys(group, sympy.S.One) for group in (*groups, *field.populations)]
    for weights in form.system.conserved:
        if min(weights.values()) > 0 and form.system.active[list(weights)].all():
            found.append({form.states[k]: rational(w) for k, w in weights.items()})
    return found


def _disjoint(totals: Iterable[dict[Symbol, Formula]]) -> list[dict[Symbol, Formula]]:
    chosen: list[dict[Symbol, Formula]] = []
    for weights in totals:
        if all(weights.keys().isdisjoint(other) for other in chosen):
            chosen.append(weights)
    return chosen


def eliminated(simplex: Simplex, x: Symbol) -> Formula:
    """x in terms of the others."""
    weight = simplex.weights[x]
    return (simplex.level - (simplex.total - weight * x)) / weight


def _closed_laws(
    field: Field, totals: Sequence[dict[Symbol, Formula]]
) -> dict[Symbol, tuple[Simplex, Formula]]:
    """Those totals whose derivatives depend only on each other, under symbols of their own."""
    simplices = {size: Simplex(weights, size) for weights in totals for size in [sympy.Dummy("N")]}
    firsts = {next(iter(each.weights)): each for each in simplices.values()}
    change = {x: eliminated(simplex, x) for x, simplex in firsts.items()}
    laws = {
        size: sympy.Add(*terms_of(field.total_derivative(simplex.weights).xreplace(change)))
        for size, simplex in simplices.items()
    }
    unknown = set(field.sides)
    while open_laws := {size for size, law in laws.items() if law.free_symbols & unknown}:
        unknown |= open_laws
        laws = {size: law for size, law in laws.items() if size not in open_laws}
    return {size: (simplices[size], law) for size, law in laws.items()}


def _logistic_level(size: Symbol, law: Formula) -> Formula | None:
    """The level K, if the law is (K - N) times something positive."""
    if law.free_symbols != {size} or not law.is_rational_function():
        return None
    for factor, _ in sympy.factor_list(sympy.numer(sympy.together(law)))[1]:
        if sympy.degree(factor, size) == 1 and (level := sympy.solve(factor, size)[0]) > 0:
            return level if Domain([size]).sign(sympy.cancel(law / (level - size))) == 1 else None
    return None


def _settled_levels(laws: Mapping[Symbol, Formula]) -> dict[Symbol, Formula]:
    sizes, levels = list(laws), dict[Symbol, Formula]()
    reads = [(i, j) for i, a in enumerate(sizes) for j, b in enumerate(sizes) if laws[a].has(b)]
    for group in connected_components(len(sizes), reads):
        own = {sizes[k]: laws[sizes[k]] for k in group}
        state = attracting_state(own, Domain(own))
        if state is None and len(own) == 1:
            level = _logistic_level(*next(iter(own.items())))
            state = None if level is None else dict.fromkeys(own, level)
        if state and all(Domain(()).sign(level) == 1 for level in state.values()):
            levels |= state
    return levels


def _conserved(field: Field, form: ExactForm) -> list[Simplex]:
    start = dict(zip(form.states, map(exact, form.system.start), strict=True))
    constant = (w for w in _candidates(field, form) if field.total_derivative(w) == 0)
    simplices = []
    for weights in _disjoint(constant):
        level = sum(weight * rational(start[x]) for x, weight in weights.items())
        if level > 0:
            simplices.append(Simplex(weights, sympy.Dummy("N") if field.is_general else level))
    return simplices


def _with_levels(node: Formula, owners: Mapping[Symbol, Simplex], states: set[Symbol]) -> Formula:
    """Each total is put in wherever it stands whole."""
    if not node.args or node.free_symbols.isdisjoint(owners):
        return node
    if node.is_Add and (parts := affine_parts(node, states)):
        levels = []
        for simplex in {id(owners[y]): owners[y] for y in parts if y in owners}.values():
            ratios = {parts.get(y, 0) / weight for y, weight in simplex.weights.items()}
            if len(ratios) == 1:
                levels.append(ratios.pop() * simplex.level)
                parts = {key: c for key, c in parts.items() if key not in simplex.weights}
        if levels:
            return sympy.Add(*levels, *(c * key for key, c in parts.items()))
    return node.func(*(_with_levels(arg, owners, states) for arg in node.args))


def _with_constant_births(
    side: Formula, x: Symbol, simplices: Sequence[Simplex], states: set[Symbol]
) -> Formula:
    """A total is put in for births that come from all its members."""
    terms = sympy.Add.make_args(sympy.Add(*terms_of(side)))
    rates: dict[Symbol, Formula] = {}  # of the terms that are linear
    for term in terms:
        if len(own := term.free_symbols & states) == 1 and not (term / (y := own.pop())).has(y):
            rates[y] = rates.get(y, 0) + term / y
    signs, added = Domain(()), list[Formula]()
    for simplex in simplices:
        gains = [rates.get(y, 0) / weight for y, weight in simplex.weights.items() if y != x]
        for births in filter(None, gains):
            if signs.sign(births) == 1 and all(signs.is_nonnegative(g - births) for g in gains):
                added += terms_of(births * (simplex.level - simplex.total))
                break
    return sympy.Add(*terms, *added) if added else side


def _on_simplices(field: Field, simplices: Sequence[Simplex]) -> Field:
    sides, states = field.sides, set(field.sides)
    if owners := {x: simplex for simplex in simplices for x in simplex.weights}:
        sides = {
            x: _with_constant_births(_with_levels(side, owners, states), x, simplices, states)
            for x, side in sides.items()
        }
    domain = Domain(sides, [*field.domain.simplices, *simplices], field.domain.occupied)
    return replace(field, sides=sides, domain=domain)


def on_conserved_totals(field: Field, form: ExactForm) -> Field:
    return _on_simplices(field, _conserved(field, form))


def limit_system(field: Field, form: ExactForm) -> Field | None:
    """Where each total that obeys a closed law has settled; None if there is no such total."""
    conserved = [simplex.weights for simplex in field.domain.simplices]
    candidates = _candidates(field, form)
    for offered in (candidates, [dict.fromkeys(g, sympy.S.One) for g in field.populations]):
        laws = _closed_laws(field, _disjoint([*conserved, *offered])[len(conserved) :])
        levels = _settled_levels({size: law for size, (_, law) in laws.items()})
        if settled := tuple(laws[size][0]._replace(level=k) for size, k in levels.items()):
            return replace(_on_simplices(field, settled), settled=settled)
    return None


def _simplest_near(value: float) -> Fraction:
    """A derived ceiling has been rounded up, but 1 - x is signed only under 1 itself."""
    near = (Fraction(value).limit_denominator(10**digits) for digits in range(10))
    return next((r for r in near if abs(r - Fraction(value)) <= _ROUNDING * r), Fraction(value))


def under_ceilings(field: Field, form: ExactForm, polytope: Polytope) -> Field | None:
    """With a slack variable for each of the polytope's ceilings, as far as they are disjoint."""
    for read in (_simplest_near, Fraction):
        sides, simplices = dict(field.sides), list(field.domain.simplices)
        for limit in polytope.limits:
            weights = {form.states[k]: rational(w) for (k,), w in limit.form.items()}
            is_free = all(weights.keys().isdisjoint(other.weights) for other in simplices)
            is_ceiling = 0 < limit.high < math.inf and min(weights.values()) > 0
            if is_free and is_ceiling and weights.keys() <= sides.keys():
                slack = sympy.Dummy(f"slack{len(simplices) + 1}")
                sides[slack] = -field.total_derivative(weights)
                simplices.append(
                    Simplex(weights | {slack: sympy.S.One}, rational(read(limit.high)))
                )
        slacks = frozenset(sides.keys() - field.sides.keys())
        domain = Domain(sides, simplices, field.domain.occupied)
        capped = replace(field, sides=sides, domain=domain, slacks=slacks)
        if slacks and capped.is_well_posed:
            return capped
    return None
