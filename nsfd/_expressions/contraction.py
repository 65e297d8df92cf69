"""A sum over strata of a matrix's entries times a vector, as one node for each row.

The node "dot" has a `Row` and a "vector", which all the rows share. So n sums of n terms take
O(n) nodes, and the core computes them as one product. The entries are parameters, and are not
negative unless the model is signed.
"""

from collections.abc import Sequence
from typing import NamedTuple

from nsfd._expressions.expression import (
    PARAMETERS,
    Expr,
    Rule,
    descend,
    each,
    times,
    total,
    variable,
)


class Block(NamedTuple):
    """Entry (i, j) is the parameter at first + i*row_stride + j*column_stride."""

    first: int
    rows: int
    columns: int
    row_stride: int
    column_stride: int


class Row(Expr):
    """A leaf for row `row` of a block. `names` are those of all the model's parameters."""

    __slots__ = ("block", "names", "row")

    def __init__(self, block: Block, row: int, names: Sequence[str]):
        super().__init__("row", signs=(block.column_stride,))
        self.block, self.row, self.names = block, row, names
        self.index, self.uses = block.first + row * block.row_stride, PARAMETERS

    def positions(self) -> range:
        stride = self.block.column_stride
        return range(self.index, self.index + self.block.columns * stride, stride)


def written_out(dot: Expr) -> Expr:
    """The same as a sum of products, for whatever needs to see its terms."""
    row, vector = dot.args
    assert isinstance(row, Row)
    entries = (variable("parameter", row.names[k], k) for k in row.positions())
    return total(times(entry, factor) for entry, factor in zip(entries, vector.args, strict=True))


def without_contractions(root: Expr, images: dict[Expr, Expr]) -> Expr:
    """`images` grows, so later calls share their nodes."""

    def rule(node: Expr) -> Rule[Expr]:
        if node.op == "dot":
            return (yield written_out(node))
        args: list[Expr] = yield from each(node.args)
        if args == [*node.args]:
            return node
        image = Expr(node.op, args, node.signs, node.name)
        image.index = node.index
        return image

    return descend(root, rule, images)
