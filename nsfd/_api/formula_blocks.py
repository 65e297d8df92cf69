"""A model's formulas as parts of a document."""

from collections.abc import Iterable, Iterator
from typing import Any

import sympy

from nsfd._analysis.formulas.derivation import Derivation
from nsfd._analysis.formulas.limits import differences_in
from nsfd._analysis.formulas.trial import total_named, unused_letter, unused_name
from nsfd._display.blocks import R0
from nsfd._display.document import (
    Block,
    Equations,
    Inline,
    Math,
    listed,
    say,
    sentence,
    without_advice,
)
from nsfd._display.sympy_math import Printer, equation, name_math

INVARIANT = "A run that starts with no compartment negative, and within these limits, stays so:"
LARGEST_MATRIX = 12
NO_LIMITS = "No total was found to be constant or to have a ceiling."
_LONGEST_LINE, _LONGEST_SHOWN = 120, 2500  # characters of one formula


def _sum(terms: list[Math]) -> Math:
    return Math(" + ".join(term.latex for term in terms), " + ".join(term.text for term in terms))


class FormulaBlocks:
    def __init__(self, derivation: Derivation):
        self._derived, self._setting = derivation, derivation.setting
        self._print = Printer(derivation.model.structure)
        self._names = {value: name for name, value in derivation.abbreviations.items()}
        self._defined: set[Any] = set()
        self._r0 = Math(R0.latex, unused_name(derivation.model.structure.symbols, "R0", "ℛ0"))

    def _math(self, formula: Any) -> Math:
        with sympy.evaluate(False):  # a half would be multiplied into its sum
            short = formula.xreplace(self._names)
        math = self._print(self._setting.rounded(short))
        if len(math.text) > _LONGEST_SHOWN:
            words = f"a formula of {len(math.text):,} characters"
            return Math(rf"\text{{({words})}}", f"({words})")
        return math

    def _where(self, *formulas: Any) -> Iterator[Block]:
        """The names in these formulas that are not yet defined."""
        used = set[Any]().union(*(each.xreplace(self._names).free_symbols for each in formulas))
        meanings = self._derived.abbreviations | self._setting.roots
        for name in used & meanings.keys():
            used |= meanings[name].free_symbols
        rows = [
            equation(self._print(name), self._print(self._setting.rounded(value)))
            for name, value in meanings.items()
            if name in used - self._defined
        ]
        self._defined |= used
        if rows:
            yield from (say("where"), Equations(rows))

    def _signs(self, formulas: Iterable[Any]) -> Iterator[Block]:
        if differences := differences_in(formulas):
            sides = [self._print(self._setting.rounded(each)) for each in differences]
            needed = [Math(f"{side.latex} > 0", f"{side.text} > 0") for side in sides]
            yield say("This needs ", *listed(needed), ".")

    def _lack(self, part: str) -> Block:
        return say(sentence(without_advice(self._derived.reasons[part])))

    def region(self) -> Iterator[Block]:
        if not (limits := self._derived.limits):
            yield self._lack("limits")
            return
        rows = []
        for relation in limits.relations:
            right = self._print(self._setting.rounded(relation.rhs))
            members = {self._setting.states.index(x) for x in relation.lhs.free_symbols}
            name = total_named(self._setting.system, members)
            if relation.is_Equality and name and name != right.text:
                total = name_math(name)
                right = Math(f"{total.latex} = {right.latex}", f"{name} = {right.text}")
            rows.append(
                equation(self._print(relation.lhs), right, "=" if relation.is_Equality else "<=")
            )
        if rows:
            yield say(INVARIANT)
            yield Equations(rows)
            highs = [relation.rhs for relation in limits.relations]
            yield from self._signs([*highs, *limits.losses])
            own = {*self._setting.compact.values} - {*map(sympy.Symbol, self._derived.model.params)}
            if sizes := sorted({x.name for high in highs for x in high.free_symbols & own}):
                yield say(
                    "The initial size of a population is ", *listed([*map(name_math, sizes)]), "."
                )
        if limits.lacking:
            yield self._lack("limits")
        elif not rows:
            yield say(NO_LIMITS)

    def disease_free(self) -> Iterator[Block]:
        filled = {name: value for name, value in self._derived.disease_free.items() if value != 0}
        if not filled:
            yield say("At the disease-free state all the compartments are empty.")
            return
        roots = self._setting.roots
        yield say("At the disease-free state these compartments are filled, and the rest empty:")
        rows = []
        for name, value in filled.items():
            if value in roots:
                short, full = self._print(value), self._math(roots[value])
                right = Math(f"{short.latex} = {full.latex}", f"{short.text} = {full.text}")
                self._defined.add(value)
            else:
                right = self._math(value)
            rows.append(equation(name_math(name), right))
        yield Equations(rows)
        yield from self._where(*(value.xreplace(roots) for value in filled.values()))
        yield from self._signs(filled.values())

    def matrices(self) -> Iterator[Block]:
        found, infected = self._derived.found, self._setting.numeric.infected
        if len(infected) > LARGEST_MATRIX:
            yield say(f"F and V are {len(infected)} by {len(infected)}, too large to show.")
            return
        yield say(
            "Over the infected compartment" + "s "[len(infected) == 1 :],
            *listed([*map(name_math, infected)]),
            ", the matrices of new infections and of transitions are",
        )
        matrices = ("F", found.f), ("V", found.v)
        yield Equations([equation(Math(name, name), self._math(each)) for name, each in matrices])
        yield from self._where(found.f, found.v)

    def r0(self) -> Iterator[Block]:
        r0, routes = self._derived.r0, self._derived.routes
        if r0 is None:
            yield self._lack("r0")
            return
        opening = (
            "The basic reproduction number is the spectral radius of ",
            Math("F V^{-1}", "F V^-1"),
        )
        k = self._derived.found.k
        if k.shape == (2, 2) and all(k) and not routes and len(self._math(r0).text) > _LONGEST_LINE:
            yield from self._r0_of_two_groups(opening, k)
            return
        if len(routes) < 2:
            yield from (say(*opening, ":"), Equations([equation(self._r0, self._math(r0))]))
            yield from self._where(r0)
            return
        parts = [
            Math(rf"\mathcal{{R}}_{{{name_math(name).latex}}}", f"{self._r0.text}_{name}")
            for name in routes
        ]
        yield say(*opening, ". It is a sum over the compartments from which infection passes:")
        rows = map(equation, parts, map(self._math, routes.values()))
        yield Equations([equation(self._r0, _sum(parts)), *rows])
        yield from self._where(*routes.values())

    def _r0_of_two_groups(self, opening: Iterable[Inline], k: Any) -> Iterator[Block]:
        letter = unused_letter(self._derived.model.structure.symbols, "KRG")
        a, b, c, d = names = sympy.symbols([f"{letter}_{ends}" for ends in (11, 12, 21, 22)])
        root = sympy.Mul(sympy.S.Half, a + d + sympy.sqrt((a - d) ** 2 + 4 * b * c), evaluate=False)
        yield say(*opening, ". With the new cases of each kind that one of each kind causes, it is")
        rows = map(equation, map(self._print, names), map(self._math, k))
        yield Equations([equation(self._r0, self._print(root)), *rows])
        yield from self._where(k)

    def endemic(self) -> Iterator[Block]:
        if not (form := self._derived.endemic):
            reason = without_advice(self._derived.reasons["endemic"])
            yield say(f"No polynomial is given for the endemic states: {reason}")
            return
        root, degree = self._print(form.root), len(form.coefficients) - 1
        letter = unused_letter(self._derived.model.structure.symbols, "acAC")
        names = [sympy.Symbol(f"{letter}_{n}") for n in range(degree, -1, -1)]
        powers = [self._print(form.root**n) for n in range(degree, 0, -1)]
        terms = [
            Math(rf"{a.latex}\,{x.latex}", f"{a.text}*{x.text}")
            for a, x in zip(map(self._print, names), powers, strict=False)
        ]
        left = _sum([*terms, self._print(names[-1])])
        if form.force is None:
            yield say("At an endemic state, ", root, " is a positive root of")
        else:
            force = self._math(form.force)
            meaning = Math(f"{root.latex} = {force.latex}", f"{root.text} = {force.text}")
            yield say("At an endemic state, ", meaning, " is a positive root of")
        rights = [self._math(self._in_short_terms(each)) for each in form.coefficients]
        if form.power:
            rights[-1] = self._with_r0(form.coefficients[-1], form.power)
        yield Equations([equation(left, Math("0", "0"))])
        yield say("with the coefficients")
        yield Equations([*map(equation, map(self._print, names), rights)])
        yield say(
            "Each positive root gives a state, which is endemic if no part of it is negative:"
        )
        yield Equations([equation(self._print(x), self._math(value)) for x, value in form.steps])
        yield from self._where(*form.coefficients, *(value for _, value in form.steps))

    def _in_short_terms(self, formula: Any) -> Any:
        """With the brackets multiplied out that would not fit on a line."""
        terms = []
        for term in sympy.Add.make_args(formula):
            named = self._names.keys()
            brackets = [
                base for base in sympy.Mul.make_args(term) if base.is_Add and base not in named
            ]
            if not brackets or len(self._print(term.xreplace(self._names)).text) <= _LONGEST_LINE:
                terms.append(term)
                continue
            longest = max(brackets, key=self._setting.compact.length)
            terms += [self._in_short_terms(term / longest * part) for part in longest.args]
        return sympy.Add(*terms)

    def _with_r0(self, factor: Any, power: int) -> Math:
        name = sympy.Symbol(unused_name(self._derived.model.structure.symbols, "R_0", "R_00"))
        product = sympy.Mul(factor, 1 - name**power, evaluate=factor == 1 or not factor.is_Number)
        math, own = self._math(product), self._print(name)
        return Math(
            math.latex.replace(own.latex, R0.latex), math.text.replace(own.text, self._r0.text)
        )
