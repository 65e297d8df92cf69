"""Tables whose knots and values are data: one leaf for each column, however many rows it has."""

from functools import cached_property

from nsfd._base.values import Array
from nsfd._expressions.expression import PARAMETERS, Expr, number


class Column(Expr):
    """It stands for all the knots of a table, or all its values. `name` is the table's, if any."""

    def __init__(self, numbers: Array, name: str = ""):
        super().__init__("column", name=name)
        self.numbers, self.uses = numbers, PARAMETERS
        self.index = id(self)  # it tells the terms of two tables apart

    @cached_property
    def range(self) -> tuple[float, float]:
        return float(self.numbers.min()), float(self.numbers.max())


def columns_of(table: Expr) -> tuple[Column, Column] | None:
    """None if the table has a node for each knot and value."""
    knots, values = table.args[1:3]
    return (knots, values) if isinstance(knots, Column) and isinstance(values, Column) else None


def with_entries(table: Expr) -> Expr:
    """The same table with a node for each knot and value, for whatever needs to see them."""
    if not (columns := columns_of(table)):
        return table
    entries = (number(entry) for column in columns for entry in column.numbers.tolist())
    return Expr(table.op, [table.args[0], *entries])
