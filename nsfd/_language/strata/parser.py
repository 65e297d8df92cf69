"""From tokens to an expression with indices. Its names are looked up later, stratum by stratum."""

from collections.abc import Container, Mapping, Sequence

from nsfd._base.errors import clip, suggestion
from nsfd._base.names import canonical
from nsfd._expressions.expression import TIME, ZERO, Expr, Steps, nodes_in
from nsfd._expressions.indexed import Label, Reference, Subscript, free_indices, index_leaf
from nsfd._expressions.operators import COMPARISONS
from nsfd._expressions.printing import text_of
from nsfd._language.dates import Dates
from nsfd._language.parser import BUILT_IN, Parser
from nsfd._language.strata.subscripts import Written, read_subscripts, unquoted
from nsfd._language.tokens import Source, Token
from nsfd._structure.strata import Dimension, Family, Strata


def own_indices(family: Family) -> list[Subscript]:
    """For a name that stands without subscripts: an unwritten index for each of its dimensions."""
    names = [dimension.name for dimension in family.dimensions]
    return [Subscript("", f"{name}#{names[:k].count(name)}") for k, name in enumerate(names)]


def dimension_of(strata: Strata, index: str) -> Dimension:
    return strata.indices.get(index) or strata.dimensions[index.partition("#")[0]]


class IndexedParser(Parser):
    def __init__(
        self,
        source: Source,
        tokens: Sequence[Token],
        strata: Strata,
        written: Mapping[int, Written],
        names: Container[str],
        dates: Dates | None,
    ):
        super().__init__(source, tokens, {}, dates)
        self.strata, self.written, self.names = strata, written, names

    def reference(self, token: Token, is_start: bool = False) -> Expr:
        name, family = token.text, self.strata.families.get(token.text)
        if written := self.written.get(token.start):
            if family is None:
                known = list(self.strata.families)
                raise self.source.error(token, f"'{name}' has no strata.{suggestion(name, known)}")
            subscripts = read_subscripts(self.source, written, family, self.strata.indices)
            return Reference(name, subscripts, token, is_start)
        if name in self.strata.indices:
            return index_leaf(name, token)
        if name in BUILT_IN and name not in self.names:
            return BUILT_IN[name]
        return Reference(name, own_indices(family) if family else (), token, is_start)

    def look_up(self, token: Token) -> Expr:
        return self.reference(token)

    def operand(self) -> Steps:
        if self.next.kind != "label":
            return (yield from super().operand())
        token = self.take()
        return Reference(canonical(token.text), (), token)

    def node(self, op: str, args: Sequence[Expr], signs: Sequence[int] = ()) -> Expr:
        """An operation on lists, as in [1, 2]/7, is one on each item."""
        if lengths := {len(arg.args) for arg in args if arg.op == "list"}:
            if len(lengths) > 1:
                raise self.source.error(self.next, "the lists differ in length. Make them alike.")
            rows = (
                [arg.args[k] if arg.op == "list" else arg for arg in args]
                for k in range(lengths.pop())
            )
            return Expr("list", [self.node(op, row, signs) for row in rows])
        if op in COMPARISONS:
            left, right = args
            args = self._compared(left, op, right), self._compared(right, op, left)
        return super().node(op, args, signs)

    def _compared(self, side: Expr, op: str, index: Expr) -> Expr:
        """Beside an index a name may be a label, and a number must be of the index's scale."""
        if index.op != "index":
            return side
        dimension = self.strata.indices[index.name]
        if side.value is not None and not dimension.is_numeric:
            is_band = dimension.is_banded
            is_in_range = is_band or 0 <= side.value <= len(dimension)
            if not (side.value in dimension.values if op in ("==", "!=") else is_in_range):
                raise self.source.error(
                    self.next,
                    f"'{index.name}' is the {'start of its band' if is_band else 'position'} in "
                    f"{dimension.describe()}, so it cannot be {clip(text_of(side), 40)}. Compare "
                    f'it with a label, as in {index.name} {op} "{dimension.labels[-1]}".',
                )
        if (
            not isinstance(side, Reference)
            or side.op == "index"
            or side.place.start in self.written
        ):
            return side
        position = dimension.position_of(unquoted(side.family))
        if side.family in self.names and side.family in dimension.positions:
            raise self.source.error(
                side.place,
                f"'{side.family}' is both a stratum of {dimension.name} and a name of the model. "
                f'For the stratum, write "{side.family}" in double quotes.',
            )
        if position is None or side.family in self.names:
            return side
        return Label(dimension.labels[position], side.place, dimension.values[position])

    def is_own(self, name: str) -> bool:
        return name in self.names

    def has_time(self, node: Expr) -> bool:
        """The time may have another name, which is not looked up yet."""
        return bool(node.uses & TIME) or any(
            isinstance(leaf, Reference) and leaf.family == self.strata.time
            for leaf in nodes_in([node])
        )

    def function_of_time(self, name: Token, opener: Token) -> Steps:
        rest = self.argument()
        if name.text not in self.names:
            return (yield from super().function_of_time(name, opener))
        if rest not in (["0", ")"], ["t", ")"]):
            return (yield from self.delayed(name, self.reference(name), opener))
        self.take()
        self.take()
        return self.reference(name, is_start=rest[0] == "0")

    def grouped(self, opener: Token) -> Steps:
        if opener.kind != "[":
            return (yield from super().grouped(opener))
        items = yield from self.items(opener)
        if len(items) == 1 and items[0].op != "list":
            return items[0]
        return Expr("list", items)

    def call(self, name: Token) -> Steps:
        after = [token.text for token in self.tokens[self.position + 1 : self.position + 3]]
        if name.text != "sum" or ("sum" in self.names and after in (["0", ")"], ["t", ")"])):
            return (yield from super().call(name))
        *variables, body = (yield from self.items(self.take())) or [ZERO]
        if body is ZERO or any(variable.op != "index" for variable in variables):
            raise self.source.error(
                name, "sum takes indices and then a term, as in sum(j, C[i,j]*I[j]); or sum(I)."
            )
        if not variables:
            variables = [index_leaf(x, name) for x in free_indices(body) if "#" in x]
            if not variables:
                raise self.source.error(
                    name, "sum needs the index to run over, as in sum(j, I[j]); or write sum(I)."
                )
        for variable in reversed(variables):
            body = Expr("over", (variable, body))
        return body
