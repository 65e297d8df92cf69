"""Triggers as the conditions of `when` lines, which may have no equality between moving values."""

from nsfd._base.errors import clip
from nsfd._expressions.expression import ZERO, Expr, Rule, descend, each
from nsfd._expressions.operators import COMPARISONS
from nsfd._expressions.printing import text_of
from nsfd._sbml.markup import unsupported
from nsfd._sbml.mathml import limited, logic
from nsfd._sbml.symbols import Symbols
from nsfd._sbml.triggers import MIRRORED
from nsfd._structure.events import Event
from nsfd._structure.flows import OUTSIDE, Flow

_LOGIC = ("and", "or", "not")
_TRUTHS = (*COMPARISONS, *_LOGIC)


def just_after(time: Expr) -> Expr:
    """The instant of an `after` line. A `when` line takes t > a for t >= a, and SBML does not."""
    return Event(time, None, True, Flow(OUTSIDE, OUTSIDE, ZERO, 0), None).instant


class Conditions:
    """`flowing` are the ids that reactions and rate rules change."""

    def __init__(self, symbols: Symbols, flowing: set[str]):
        self._symbols, self._flowing = symbols, flowing
        self._glides: dict[Expr, bool] = {}
        self._images: dict[Expr, Expr] = {}
        self._title = ""

    def _rule_of(self, node: Expr) -> Expr | None:
        return self._symbols.rules.get(node.name) if node.op == "parameter" else None

    def _gliding(self, node: Expr) -> Rule[bool]:
        """Whether it changes other than by jumps."""
        if rule := self._rule_of(node):
            return (yield rule)
        if node.op in (*_TRUTHS, "floor", "ceil"):
            return False
        if not node.args:
            return node.op == "time" or node.name in self._flowing
        args = {"if": node.args[1:], "delay": node.args[:1]}.get(node.op, node.args)
        return any((yield from each(args)))

    def _equality(self, op: str, sides: list[Expr]) -> Expr:
        """Values that only jump stay equal for a while, so two inequalities find that."""
        if any(descend(side, self._gliding, self._glides) for side in sides):
            raise unsupported(
                f"{self._title} depends on an equality between values that move "
                f"({clip(text_of(Expr(op, sides)), 80)}), which may hold for only an instant",
                "Write it with >= or <=.",
            )
        if op == "==":
            return logic("and", [Expr(">=", sides), Expr("<=", sides)])
        return logic("or", [Expr(">", sides), Expr("<", sides)])

    def _of_time(self, op: str, level: Expr) -> Expr:
        """The time is at a level for one instant."""
        now, later = self._symbols.now, just_after(level)
        if op in ("==", "!="):
            tests = (">=", "<=") if op == "==" else ("<", ">")
            return logic("and" if op == "==" else "or", [self._of_time(x, level) for x in tests])
        return Expr(">=" if ">" in op else "<", (now, later if op in (">", "<=") else level))

    def _truth(self, node: Expr) -> Expr:
        """In SBML any number but 0 is true."""
        body = node
        while rule := self._rule_of(body):
            body = rule
        if body.op in _TRUTHS or not self._symbols.varies(node):
            return node
        return self._equality("!=", [node, ZERO])

    def _rewritten(self, node: Expr) -> Rule[Expr]:
        if rule := self._rule_of(node):
            image = yield rule
            return node if image is rule else image
        if node.op == "delay":
            return node
        args: list[Expr] = yield from each(node.args)
        if node.op in COMPARISONS and self._symbols.now in args:
            is_left = args[0] is self._symbols.now
            if not descend(level := args[is_left], self._gliding, self._glides):
                return self._of_time(node.op if is_left else MIRRORED[node.op], level)
        if node.op in ("==", "!=") and self._symbols.varies(node):
            return self._equality(node.op, args)
        args = [*map(self._truth, args)] if node.op in _LOGIC else args
        return node if args == [*node.args] else Expr(node.op, args, node.signs)

    def __call__(self, formula: Expr, title: str) -> Expr:
        self._title = title
        return limited(self._truth(descend(formula, self._rewritten, self._images)))
