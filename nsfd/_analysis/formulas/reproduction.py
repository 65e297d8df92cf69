"""F, V and R0 as formulas."""

from collections.abc import Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
import sympy

from nsfd._analysis.formulas.compact import Compact, common_factor
from nsfd._analysis.formulas.disease_free import LARGEST_LOOP, SymbolicState, disease_free_state
from nsfd._analysis.formulas.effort import cancelled
from nsfd._analysis.formulas.setting import Setting
from nsfd._analysis.threshold.sympy_form import refusal
from nsfd._base.graphs import connected_components
from nsfd._structure.flows import Flow

_MOST_PATHS = 64  # into one compartment; more are taken together
_MOST_LINKS = 14  # within a loop whose inverse is written with determinants
_LONGEST_TIME = 100_000  # characters of the time in one compartment
Terms = list[Any]


def _jacobian(setting: Setting, flows: Sequence[Flow]) -> Any:
    symbolic, infected = setting.symbolic, setting.generation.infected
    sides, z = symbolic.sides(flows), [symbolic.states[index] for index in infected]
    jacobian = sympy.Matrix([sides[index] for index in infected]).jacobian(z)
    return jacobian.xreplace(dict.fromkeys(z, sympy.Integer(0)))


def _conditions_that_matter(
    setting: Setting, found: SymbolicState, jacobian: Any
) -> dict[Any, Any]:
    """None, if the Jacobian depends only on which compartments are empty, as with S/N."""
    if not found.conditions:
        return {}
    empty = {name: value for name, value in found.values.items() if value == 0}
    states = setting.symbolic.states
    depends = any(cancelled(entry).has(*states) for entry in jacobian.xreplace(empty))
    return found.conditions if depends else {}


def _loops(matrix: Any) -> list[list[int]]:
    """The strongly connected blocks, each after those that lead to it."""
    return [sorted(block) for block in matrix.strongly_connected_components()]


def _inverse(block: Any, compact: Compact) -> Any:
    """Of a loop of V, such as a relapse or the travel between patches."""
    if block.rows == 1:
        return sympy.Matrix([1 / block[0, 0]])
    if sum(entry != 0 for entry in block) - block.rows > _MOST_LINKS:
        return block.LUsolve(sympy.eye(block.rows), iszerofunc=lambda entry: entry == 0)

    @cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Terms:
        if not rows:
            return [sympy.Integer(1)]
        return [
            sympy.Mul((-1) ** k, block[rows[0], column], term)
            for k, column in enumerate(columns)
            if block[rows[0], column] != 0
            for term in minor(rows[1:], columns[:k] + columns[k + 1 :])
        ]

    every = tuple(range(block.rows))
    determinant = compact(sympy.Add(*minor(every, every)))

    def entry(i: int, j: int) -> Any:
        terms = minor(every[:j] + every[j + 1 :], every[:i] + every[i + 1 :])
        return compact((-1) ** (i + j) * sympy.Add(*terms)) / determinant

    return sympy.Matrix(block.rows, block.rows, entry)


def _has_rank_one(block: Any) -> bool:
    rng = np.random.default_rng(0)
    point = {
        symbol: sympy.Rational(int(rng.integers(1, 10**6)), 10**6 + 3)
        for symbol in sorted(block.free_symbols, key=str)
    }
    values = block.xreplace(point).evalf(50)
    minors = [
        values[0, 0] * values[i, j] / (values[i, 0] * values[0, j])
        for i in range(block.rows)
        for j in range(block.rows)
    ]
    return all(minor.is_number and minor.is_finite and abs(minor - 1) < 1e-30 for minor in minors)


def _half(factor: Any, total: Any) -> Any:
    """SymPy would halve each term."""
    return factor * total / 2 if factor != 1 else sympy.Mul(sympy.S.Half, total, evaluate=False)


def _root(formula: Any, degree: int) -> Any:
    """SymPy would give a number in it a root of its own."""
    return sympy.Pow(formula, sympy.Rational(1, degree), evaluate=degree == 1 or formula.is_Number)


def _perron_root(block: Any, compact: Compact) -> Any:
    """Of an irreducible matrix whose eigenvalues come from at most a square root."""
    if block.rows > LARGEST_LOOP:
        raise refusal(f"infection cycles through {block.rows} kinds of case")
    if block.rows == 2 and block.trace() != 0:
        common = common_factor(entry for entry in block if entry != 0)
        a, b, c, d = (entry / common for entry in block)
        return _half(common, a + d + sympy.sqrt((a - d) ** 2 + 4 * b * c))
    # With plain symbols for the entries the polynomial is cheap, and stays factored.
    names = {entry: sympy.Dummy(positive=True) for entry in block if entry != 0}
    back = {name: entry for entry, name in names.items()}
    coefficients = block.applyfunc(lambda entry: names.get(entry, 0)).charpoly().all_coeffs()
    terms = {power: (-c).xreplace(back) for power, c in enumerate(coefficients) if power and c != 0}
    period = min(terms)
    if set(terms) == {period}:
        return _root(compact(terms[period]), period)
    if set(terms) == {period, 2 * period}:
        a, b = compact(terms[period]), compact(terms[2 * period])
        return _root(_half(1, a + sympy.sqrt(a**2 + 4 * b)), period)
    raise refusal(f"it is a root of a polynomial of degree {max(terms)}")


class Reproduction:
    """Attributes:
    state: the disease-free state, by compartment.
    needed: the setting's conditions, if R0 needs them.
    entered: the positions, among the infected, of those that new infections enter.
    """

    def __init__(self, setting: Setting):
        self.setting, generation, compact = setting, setting.generation, setting.compact
        f, v = _jacobian(setting, generation.new), -_jacobian(setting, generation.others)
        found = disease_free_state(setting, f.free_symbols | v.free_symbols)
        setting.conditions = found.conditions
        self.needed = _conditions_that_matter(setting, found, f.col_join(v))
        self.state = {
            setting.plain(name): setting.with_root_named(name, compact(setting.plain(value)))
            for name, value in found.values.items()
        }
        self.f, self.v = (
            setting.plain(matrix.xreplace(self.needed)).xreplace(self.state).applyfunc(compact)
            for matrix in (f, v)
        )
        for formulas, numbers in ((self.f, setting.numeric.F), (self.v, setting.numeric.V)):
            values = np.reshape([*map(compact.number, formulas)], numbers.shape)
            if not np.allclose(values, numbers, rtol=1e-7, atol=1e-12 * (abs(numbers).max() or 1)):
                raise refusal(
                    "the rates have no formula for their derivative at the disease-free state"
                )
        self.entered = [row for row in range(f.rows) if any(self.f[row, :])]

    @cached_property
    def _times(self) -> dict[int, list[Terms]]:
        """Columns of V⁻¹: the time that one who enters there spends in each compartment, as a term
        for each path."""
        v, compact = self.v, self.setting.compact
        loops = _loops(v)
        if max(map(len, loops)) > LARGEST_LOOP:
            raise refusal("too many infected compartments lead to each other")
        times = {start: [Terms() for _ in range(v.rows)] for start in self.entered}
        for loop in loops:
            inverse = _inverse(v[loop, loop], compact)
            for start, time in times.items():
                arrivals = [
                    [sympy.Integer(1)] * (i == start)
                    + [-v[i, j] * term for j in range(v.rows) if v[i, j] != 0 for term in time[j]]
                    for i in loop
                ]
                for row, i in enumerate(loop):
                    terms = [inverse[row, k] * t for k, each in enumerate(arrivals) for t in each]
                    if sum(map(compact.length, terms)) > _LONGEST_TIME:
                        raise refusal("the paths among the infected compartments are too many")
                    is_long = len(terms) > _MOST_PATHS
                    time[i] = [compact.nested(sympy.Add(*terms))] if is_long else terms
        return times

    def _infections(self, kinds: Sequence[tuple[int, int]], through: Sequence[int]) -> Any:
        """The new cases of one kind that a case of another causes while it is in the compartments
        `through`, summed over these pairs of kinds."""
        terms = (
            self.f[new, j] * time
            for new, start in kinds
            for j in through
            for time in self._times[start][j]
        )
        return self.setting.compact(sympy.Add(*terms))

    @cached_property
    def k(self) -> Any:
        """F V⁻¹ in the rows and columns of `entered`, which give its eigenvalues."""
        entered, every = self.entered, range(self.f.rows)
        return sympy.Matrix(
            len(entered),
            len(entered),
            lambda i, j: self._infections([(entered[i], entered[j])], every),
        )

    @cached_property
    def cycles(self) -> list[list[int]]:
        """The blocks of `k` that can spread alone, such as strains."""
        links = [(i, j) for (i, j), entry in np.ndenumerate(np.array(self.k)) if entry != 0]
        blocks = connected_components(self.k.rows, links, "strong") if links else []
        return [block for block in blocks if any(self.k[block, block])]

    def _is_a_sum(self, cycle: list[int]) -> bool:
        return len(cycle) == 1 or _has_rank_one(self.k[cycle, cycle])

    def _trace(self, cycle: list[int], through: Sequence[int]) -> Any:
        return self._infections([(self.entered[i],) * 2 for i in cycle], through)

    @cached_property
    def r0(self) -> Any:
        setting, every = self.setting, range(self.f.rows)
        radii = [
            self._trace(cycle, every)
            if self._is_a_sum(cycle)
            else _perron_root(self.k[cycle, cycle], setting.compact)
            for cycle in self.cycles
        ] or [sympy.Integer(0)]
        if not np.isclose(max(map(setting.compact.number, radii)), setting.numeric.r0, rtol=1e-7):
            raise refusal("the formula that was found does not give its value")
        radii = [*dict.fromkeys(radii)]
        return sympy.Max(*radii, evaluate=False) if radii[1:] else radii[0]

    @cached_property
    def routes(self) -> dict[int, Any]:
        """By position among the infected. It is empty unless R0 is the trace of one cycle."""
        if len(self.cycles) != 1 or not self._is_a_sum(self.cycles[0]):
            return {}
        parts = {j: self._trace(self.cycles[0], [j]) for j in range(self.f.rows)}
        return {j: part for j, part in parts.items() if part != 0}
