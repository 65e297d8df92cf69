"""Expressions along a finished run, and their derivatives by the directions of its gradient."""

from collections.abc import Sequence

from nsfd._base.native import core
from nsfd._base.values import Array, Value
from nsfd._compile.hybrid import OutputTranslator, reading_count
from nsfd._expressions.expression import Expr, nodes_in, parameters_in
from nsfd._structure.structure import Structure


def output_evaluator(structure: Structure, values: Sequence[Expr]) -> core.Evaluator:
    """Its inputs are those of an OutputTranslator."""
    translate = OutputTranslator(structure)
    return core.Evaluator(translate.graph, [*map(translate, values)])


def tangent_blocks(structure: Structure, rows: Array, directions: int) -> Array:
    """From a run's rows, a view whose last axes are the directions and the rows of each one's
    block. See csrc/schemes/sensitivities.h."""
    held = len(structure.hybrid.held)
    own = (rows.shape[-1] - directions * held) // (1 + directions)
    return rows[..., own:].reshape(*rows.shape[:-1], directions, own + held)


class OutputTangents:
    """Attributes:
    parameters: those that the expressions read, in order.
    rows: the same for the rows of a block of tangents. Held parameters count from its end.
    """

    def __init__(self, structure: Structure, values: Sequence[Expr]):
        nodes, held = nodes_in(values), len(structure.hybrid.held)
        moving = {node.index: node for node in nodes if node.op == "state"}
        moving |= {node.index - held: node for node in nodes if node.op == "held"}
        self.parameters, self.rows = sorted(parameters_in(values)), [*moving]
        count = len(self.parameters) + len(moving)
        translate = OutputTranslator(structure, count)
        graph = translate.graph
        self._first = len(structure.parameters) + reading_count(structure) + 1
        tangents = graph.jvp(
            [*map(translate, values)],
            [*map(graph.input, self.parameters), *map(translate, moving.values())],
            [graph.input(self._first + k) for k in range(count)],
        )
        self._evaluate = core.Evaluator(graph, tangents)

    def __call__(
        self, columns: Sequence[Value], tangents: Sequence[Value], shape: tuple[int, ...]
    ) -> Array:
        """The `columns` are an OutputTranslator's inputs, and the `tangents` are those of the
        parameters and then of the rows."""
        return self._evaluate([*columns[: self._first], *tangents, *columns[self._first :]], shape)
