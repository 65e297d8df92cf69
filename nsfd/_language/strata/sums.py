"""Sums over an index, rearranged so that each term is a matrix times a vector where it can be.

sum(j, q*(H[i,j] + u*W[i,j])*I[j])  becomes  q*sum(j, H[i,j]*I[j]) + q*u*sum(j, W[i,j]*I[j]).
"""

import itertools
import math
from collections.abc import Mapping
from typing import TypeAlias

from nsfd._expressions.expression import (
    Expr,
    factors_of,
    fold,
    nodes_in,
    product,
    rewrite,
    signed_sum,
)
from nsfd._expressions.indexed import Reference, free_indices, index_leaf
from nsfd._language.strata.rules import Rules, left_of
from nsfd._structure.strata import Strata

Factors: TypeAlias = list[tuple[int, Expr]]
_MOST_TERMS = 64


class Sums:
    def __init__(self, strata: Strata, definitions: Mapping[str, Rules]):
        self.strata, self.definitions = strata, definitions
        self.free: dict[Expr, tuple[str, ...]] = {}
        self._images: dict[Expr, Expr] = {}

    def __call__(self, root: Expr) -> Expr:
        return fold(root, self._image, self._images)

    def _image(self, node: Expr, args: list[Expr]) -> Expr:
        if node.op != "over":
            return node if args == [*node.args] else Expr(node.op, args, node.signs)
        index, body = args
        terms = []
        for sign, factors in self._terms(body, index.name, depth=0):
            inner = [pair for pair in factors if index.name in free_indices(pair[1], self.free)]
            outer = [pair for pair in factors if pair not in inner]
            terms.append((sign, product([*outer, (1, Expr("over", (index, product(inner))))])))
        return signed_sum(terms)

    def _is_matrix(self, node: Expr, index: str) -> bool:
        return isinstance(node, Reference) and index in node.indices and len(node.indices) > 1

    def _has_matrix(self, node: Expr, index: str) -> bool:
        """Whether some term of it has one as a factor."""
        if node.op in ("sum", "product"):
            parts = (arg for sign, arg in node.signed_args() if sign > 0 or node.op == "sum")
            return any(self._has_matrix(part, index) for part in parts if part.size < _MOST_TERMS)
        if not self._is_matrix(node, index):
            return False
        assert isinstance(node, Reference)
        return self.strata.families[node.family].kind == "parameter" or bool(self._body(node))

    def _body(self, node: Expr) -> Expr | None:
        """A definition's formula in the indices of this use, if one formula serves all strata."""
        if not isinstance(node, Reference) or node.is_start or node.family not in self.definitions:
            return None
        line, *others = self.definitions[node.family].lines
        own, parts = left_of(line), nodes_in([line.body])
        is_plain = len(set(own.indices)) == len(own.subscripts) == len(node.indices)
        if (
            others
            or not is_plain
            or any(each.offset for each in (*own.subscripts, *node.subscripts))
        ):
            return None
        leaves = [part for part in parts if isinstance(part, Reference)]
        if any(part.op in ("over", "list") for part in parts) or any(
            self.strata.families[leaf.family].kind == "compartment"
            for leaf in leaves
            if leaf.subscripts
        ):
            return None
        names = dict(zip(own.indices, node.indices, strict=True))

        def renamed(leaf: Reference) -> Expr:
            if leaf.op == "index":
                return index_leaf(names[leaf.name], leaf.place)
            subscripts = (
                s._replace(index_name=names[s.index_name]) if s.index_name else s
                for s in leaf.subscripts
            )
            return Reference(leaf.family, [*subscripts], leaf.place, leaf.is_start)

        images: dict[Expr, Expr] = {leaf: renamed(leaf) for leaf in leaves}
        return rewrite(line.body, images)

    def _terms(self, node: Expr, index: str, depth: int) -> list[tuple[int, Factors]]:
        """Only what holds a matrix is multiplied out."""
        whole = [(1, factors_of(node))]
        if depth > 8 or not self._has_matrix(node, index):
            return whole
        if node.op == "sum":
            pairs = ((sign, self._terms(arg, index, depth + 1)) for sign, arg in node.signed_args())
            terms = [(sign * inner, factors) for sign, part in pairs for inner, factors in part]
        elif node.op == "product":
            choices = [
                self._terms(arg, index, depth + 1) if sign > 0 else [(1, [(sign, arg)])]
                for sign, arg in node.signed_args()
            ]
            if math.prod(map(len, choices)) > _MOST_TERMS:
                return whole
            terms = [
                (
                    math.prod(sign for sign, _ in choice),
                    [pair for _, part in choice for pair in part],
                )
                for choice in itertools.product(*choices)
            ]
        else:
            body = self._body(node)
            has_matrix = body is not None and depth < 6 and self._has_plain_matrix(body, index)
            terms = self._terms(body, index, depth + 1) if body and has_matrix else whole
        return terms if len(terms) <= _MOST_TERMS else whole

    def _has_plain_matrix(self, body: Expr, index: str) -> bool:
        return any(self._is_matrix(node, index) for node in nodes_in([body]))
