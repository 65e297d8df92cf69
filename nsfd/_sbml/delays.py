"""From delay(x, d) to the model's delays, which are of a name and by a constant."""

import itertools

from nsfd._base.errors import ModelError, clip
from nsfd._expressions.expression import (
    ONE,
    ZERO,
    Expr,
    Rule,
    descend,
    number,
    rewrite,
    times,
)
from nsfd._expressions.hybrid import difference
from nsfd._expressions.operators import COMPARISONS, FUNCTIONS, TABLES
from nsfd._expressions.printing import KEYWORDS, text_of
from nsfd._sbml.markup import unsupported
from nsfd._sbml.mathml import limited
from nsfd._sbml.symbols import Symbols

MAX_LAGS = 32  # that one delay takes in turn
_ROUNDING = number(1e-12)
_NOT_CALLABLE = {*FUNCTIONS, *TABLES, *KEYWORDS}


class _Delays:
    def __init__(self, symbols: Symbols, settings: list[tuple[str, Expr]]):
        self._symbols, self._settings = symbols, settings

    def _through_rules(self, formula: Expr, images: dict[Expr, Expr], delays: bool) -> Expr:
        """With these images, in the rules that it reads too."""
        symbols = self._symbols
        read = symbols.sources_of([formula]) & symbols.rules.keys()
        for name in symbols.in_order({name: symbols.rules[name] for name in read}):
            if delays or name not in symbols.delayed:
                image = limited(rewrite(symbols.rules[name], images))
                if image is not symbols.rules[name]:
                    images[symbols.leaf(name)] = image
        return limited(rewrite(formula, images))

    def _with_histories(self, subject: Expr) -> Expr:
        """A history in the formula serves parameters as well as compartments."""
        symbols, is_early = self._symbols, Expr("<", (self._symbols.now, ZERO))
        images = {
            symbols.leaf(name): Expr("if", (is_early, history, symbols.leaf(name)))
            for name in symbols.sources_of([subject]) - symbols.rules.keys()
            if (history := symbols.history(name))
        }
        return self._through_rules(subject, images, delays=False)

    def _lags(self, lag: Expr) -> list[Expr] | None:
        """All the constants that it may be, if they are few."""
        symbols, open_names = self._symbols, set[str]()

        def values(node: Expr) -> Rule[list[Expr] | None]:
            name = node.name
            if not symbols.varies(node):
                return [node]
            if node.op in (*COMPARISONS, "and", "or", "not"):
                return [ZERO, ONE]
            if node.op == "parameter" and name in symbols.rules:
                return (yield symbols.rules[name])
            sources = [*(node.args[1:] if node.op == "if" else node.args)]
            if name in symbols.changed and name not in open_names:
                open_names.add(name)
                sources = [value for target, value in self._settings if target == name]
                sources = sources and [symbols.at_start(node), *sources]
            if not sources or node.op == "delay":
                return None
            parts = []
            for source in sources:
                if (part := (yield source)) is None:
                    return None
                parts.append(part)
            if name or node.op == "if":
                found = [value for part in parts for value in part]
            else:
                choices = itertools.islice(itertools.product(*parts), MAX_LAGS + 1)
                found = [Expr(node.op, args, node.signs) for args in choices]
                if len(found) > MAX_LAGS:
                    return None
            distinct = {text_of(value): value for value in found}
            return [*distinct.values()] if len(distinct) <= MAX_LAGS else None

        return descend(lag, values, {})

    def rule(self, name: str) -> Expr:
        symbols, (written, lag) = self._symbols, self._symbols.delayed[name]
        shown = clip(f"delay({text_of(written)}, {text_of(lag)})", 80)
        if symbols.value(lag) < 0:
            raise ModelError(f"{shown} has a negative delay, which SBML forbids. Mend it.")
        subject = self._with_histories(written)
        if not symbols.sources_of([subject]) & (symbols.states | symbols.changed):
            return self._through_rules(subject, {symbols.now: difference(symbols.now, lag)}, True)
        if not (lags := self._lags(lag)):
            raise unsupported(
                f"{shown} has a delay that varies",
                f"Make it a constant, or let it take up to {MAX_LAGS} constant values in turn.",
            )
        if subject.op != "parameter" or subject.name in _NOT_CALLABLE:
            subject = symbols.define(f"{name}_now", subject)
            symbols.varying.add(subject.name)

        def earlier(by: Expr) -> Expr:
            return (
                Expr("delay", (subject, difference(symbols.now, by))) if by.value != 0 else subject
            )

        result = earlier(lags[0])
        for each in lags[1:]:
            gap = Expr("abs", (difference(lag, each),))
            result = Expr("if", (Expr("<=", (gap, times(_ROUNDING, each))), earlier(each), result))
        return result


def write_delays(symbols: Symbols, settings: list[tuple[str, Expr]]) -> None:
    """Gives each delay its rule. `settings` are all that events make."""
    delays = _Delays(symbols, settings)
    for name in symbols.in_order(symbols.rules) if symbols.delayed else ():
        if name in symbols.delayed:
            symbols.rules[name] = delays.rule(name)
