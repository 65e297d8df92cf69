"""Polynomial equations reduced to one, by solving each for an unknown that it holds linearly.

A sum of parameters such as σ + μ is one variable of the ring, so it stays whole. Every step is
x = p/q, where the coefficients of q are positive at the given values, so that no solution is lost.
If those of p are too, a positive root of the last equation gives each unknown a positive value.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import sympy

from nsfd._analysis.formulas.compact import Compact, powers_of
from nsfd._analysis.formulas.effort import can_multiply_out

_MOST_TERMS = 800  # of one equation
_LONGEST = 4000  # characters of one equation, as it is given


class Step(NamedTuple):
    """`value` is in the root and in the unknowns of later steps."""

    unknown: Any
    value: Any


class Reduced(NamedTuple):
    """`terms` has those of the last equation's coefficients, from the constant one up."""

    terms: list[list[Any]]
    steps: list[Step]


class _Atoms(dict[Any, Any]):
    """A symbol for each factor that the state has no part in."""

    def __init__(self, compact: Compact, variables: Sequence[Any]):
        self.compact, self.variables = compact, variables

    def __missing__(self, factor: Any) -> Any:
        return self.setdefault(factor, sympy.Symbol(f"#{len(self)}"))

    def written(self, formula: Any) -> Any:
        """With such symbols. It is NaN if the formula is not rational in the state."""
        coefficients = self.compact.by_state(formula, self.variables)
        if coefficients is None:
            return sympy.nan
        terms = []
        for rest, coefficient in coefficients.items():
            sign = -1 if self.compact.number(coefficient) < 0 else 1
            coefficient = self.compact(sign * coefficient)
            factors = [self[base] ** power for base, power in powers_of(coefficient).items()]
            for base, power in powers_of(rest).items():
                inner = self.written(base) if base.is_Add else base
                factors.append(inner**power if base.is_Add or base.is_Symbol else sympy.nan)
            terms.append(sympy.Mul(sign * coefficient.as_coeff_Mul()[0], *factors))
        return sympy.Add(*terms)


class _Elimination:
    """The ring's variables are the unknowns, the root, and then the atoms."""

    def __init__(self, equations: Mapping[Any, Any], variables: Sequence[Any], atoms: _Atoms):
        self.count, self.compact = len(variables), atoms.compact
        self.meanings = [*variables, *atoms]
        self.numbers = [atoms.compact.number(atom) for atom in atoms]
        self.ring = ring = sympy.ring([*variables, *atoms.values()], sympy.QQ)[0]
        self.pivots: list[Any] = []
        self.equations = {}
        for own, equation in equations.items():
            top, bottom = sympy.fraction(sympy.together(equation))
            for factor in powers_of(bottom):
                self._note_positive(ring(factor))
            self.equations[variables.index(own)] = self._stripped(ring(top))

    def _note_positive(self, p: Any) -> None:
        if self.sign(p) and len(factor := self._stripped(p)) > 1:
            self.pivots.append(factor)

    def _stripped(self, p: Any) -> Any:
        """Without the factors that are known to be positive."""
        if not p:
            return p
        p = p.quo_term((tuple(map(min, zip(*p.monoms(), strict=True))), self.ring.domain.one))
        p = p.primitive()[1]
        for pivot in self.pivots:
            while self._may_divide(pivot, p) and not (division := p.div(pivot))[1]:
                p = division[0]
        return p

    @staticmethod
    def _may_divide(divisor: Any, p: Any) -> bool:
        """Division is slow, and most fail already at one point of whole numbers."""

        def value(polynomial: Any) -> int:
            point = range(1009, 10**6, 37)
            return sum(int(c) * math.prod(map(pow, point, m)) for m, c in polynomial.items())

        return not value(divisor) or value(p) % value(divisor) == 0

    def sign(self, p: Any) -> int:
        """That which all its coefficients have at the given values, or else 0."""
        sums: dict[tuple[int, ...], list[float]] = {}
        for powers, number in p.items():
            factors = map(pow, self.numbers, powers[self.count :])
            sums.setdefault(powers[: self.count], []).append(float(number) * math.prod(factors))
        signs = {
            math.copysign(1, total)
            for terms in sums.values()
            if not abs(total := math.fsum(terms)) <= 1e-13 * sum(map(abs, terms))
        }
        return int(signs.pop()) if len(signs) == 1 else 0

    def _degree_in_the_state(self, p: Any) -> tuple[int, int]:
        """In the unknowns, and in the root."""
        root = self.count - 1
        return max(sum(powers[:root]) for powers in p), p.degree(root)

    def choices(
        self, unknowns: set[int], is_strict: bool
    ) -> Iterator[tuple[Any, int, int, Any, Any]]:
        """A cost, the equation, the unknown x, and p and q of x = p/q."""
        for own, equation in self.equations.items():
            for x in (x for x in unknowns if equation.degree(x) == 1):
                q, p = equation.coeff_wrt(x, 1), -equation.coeff_wrt(x, 0)
                if (sign := self.sign(q)) and self.sign(p) in (sign, sign if is_strict else 0):
                    others = (each for key, each in self.equations.items() if key in unknowns)
                    uses = sum(other.degree(x) > 0 for other in others)
                    in_unknowns, in_root = self._degree_in_the_state(q)
                    cost = in_unknowns, own != x, uses, in_root, -x
                    yield cost, own, x, sign * p, sign * q

    def substitute(self, x: int, p: Any, q: Any) -> bool:
        """False if an equation would grow past the limit."""
        self._note_positive(q)
        for own, equation in self.equations.items():
            if (degree := equation.degree(x)) > 0:
                if len(equation) * max(len(p), len(q)) ** degree > 40 * _MOST_TERMS:
                    return False
                parts = (
                    equation.coeff_wrt(x, k) * p**k * q ** (degree - k) for k in range(degree + 1)
                )
                self.equations[own] = self._stripped(sum(parts, self.ring.zero))
                if len(self.equations[own]) > _MOST_TERMS:
                    return False
        return all(0 < len(equation) <= _MOST_TERMS for equation in self.equations.values())

    def terms_of(self, p: Any) -> list[Any]:
        return [
            sympy.Mul(
                self.ring.domain.to_sympy(number),
                *(x**power for x, power in zip(self.meanings, powers, strict=True) if power),
            )
            for powers, number in p.terms()
        ]

    def formula(self, p: Any) -> Any:
        """With a compact coefficient for each product of unknowns."""
        parts = self.compact.by_state(sympy.Add(*self.terms_of(p)), self.meanings[: self.count])
        terms = [rest * each for rest, each in parts.items()] if parts else self.terms_of(p)
        return self.compact.nested(sympy.Add(*terms))


def reduce_to_one(
    equations: Mapping[Any, Any], root: Any, compact: Compact, is_strict: bool
) -> Reduced | None:
    """`equations` are formulas that are 0, each under the variable that it is best solved for. The
    root is one of those. None if they cannot be reduced in this way, with each p positive if it
    `is_strict`."""
    if max(map(compact.length, equations.values())) > _LONGEST:
        return None
    variables = [*(x for x in equations if x != root), root]
    atoms = _Atoms(compact, variables)
    written = {own: atoms.written(equation) for own, equation in equations.items()}
    if any(equation.has(sympy.nan) or equation == 0 for equation in written.values()):
        return None
    if not all(map(can_multiply_out, written.values())):
        return None
    elimination, unknowns = _Elimination(written, variables, atoms), set(range(len(variables) - 1))
    if any(equation.is_ground for equation in elimination.equations.values()):
        return Reduced([[sympy.S.One]], [])  # that one holds at no positive state
    solved = []
    while unknowns:
        choice = min(
            elimination.choices(unknowns, is_strict), key=lambda each: each[:3], default=None
        )
        if choice is None:
            return None
        _, own, x, p, q = choice
        del elimination.equations[own]
        unknowns.remove(x)
        solved.append((variables[x], p, q))
        if not elimination.substitute(x, p, q):
            return None
    (last,) = elimination.equations.values()
    position = len(variables) - 1
    return Reduced(
        [
            elimination.terms_of(last.coeff_wrt(position, k))
            for k in range(last.degree(position) + 1)
        ],
        [Step(x, elimination.formula(p) / elimination.formula(q)) for x, p, q in solved],
    )
