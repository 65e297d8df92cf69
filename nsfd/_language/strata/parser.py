"""From tokens to an expression with indices. Its names are looked up later, stratum by stratum."""

from collections.abc import Container, Mapping, Sequence

from nsfd._base.errors import suggestion
from nsfd._expressions.expression import ZERO, Expr, Steps
from nsfd._expressions.indexed import Reference, Subscript, free_indices, index_leaf
from nsfd._language.dates import Dates
from nsfd._language.parser import BUILT_IN, Parser
from nsfd._language.strata.subscripts import Written, read_subscripts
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

    def is_own(self, name: str) -> bool:
        return name in self.names

    def function_of_time(self, name: Token) -> Expr:
        rest = self.argument()
        if name.text not in self.names:
            return super().function_of_time(name)
        if rest not in (["0", ")"], ["t", ")"]):
            raise self.no_function(name)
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
