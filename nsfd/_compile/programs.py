"""The compiled functions of one structure. Each is built on first use, and takes the parameters as
inputs, so models that differ only in values share them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nsfd._base.errors import ModelError
from nsfd._base.memo import Memo
from nsfd._base.native import core
from nsfd._base.values import Array, Value, require_memory
from nsfd._compile.outputs import OutputTangents, output_evaluator
from nsfd._compile.recipes import Recipe, build_driver
from nsfd._compile.translation import Translator
from nsfd._expressions.expression import Expr, parameters_in
from nsfd._language.lookup import values_in
from nsfd._structure.flows import OUTSIDE, Flow
from nsfd._structure.strata import Dimension
from nsfd._structure.structure import Structure

_MOST_PROGRAMS = 256


class MatrixFunction:
    """Computes the entries that are not always zero, and puts them in a dense matrix."""

    def __init__(
        self, translate: Translator, entries: Mapping[tuple[int, int], int], shape: tuple[int, int]
    ):
        self._rows, self._columns = np.array(list(entries), dtype=np.intp).reshape(-1, 2).T
        self._evaluate = core.Evaluator(translate.graph, list(entries.values()))
        self._shape = shape

    def __call__(self, columns: Sequence[Value], batch: tuple[int, ...]) -> Array:
        require_memory(batch + self._shape, "Ask for fewer states at a time.")
        matrix = np.zeros(batch + self._shape)
        matrix[..., self._rows, self._columns] = self._evaluate(columns, batch)
        return matrix


def sparse_derivatives(
    translate: Translator, nodes: Sequence[int], inputs: Sequence[int]
) -> dict[tuple[int, int], int]:
    """The derivatives that are not always zero, by the positions of the node and the input.

    At a kink they are all of one side, which the inputs enter as they grow.
    """
    return translate.graph.jacobian(nodes, inputs)


def gains_and_losses(translate: Translator, flows: Iterable[Flow]) -> tuple[list[int], list[int]]:
    size = len(translate.structure.compartments)
    gains: list[list[int]] = [[] for _ in range(size + 1)]  # the last is the outside
    losses: list[list[int]] = [[] for _ in range(size + 1)]
    for flow in flows:
        gains[flow.target].append(translate(flow.amount))
        losses[flow.source].append(translate(flow.amount))
    sums = [[translate.combine("add", nodes) for nodes in side[:size]] for side in (gains, losses)]
    return sums[0], sums[1]


def right_sides(translate: Translator, flows: Iterable[Flow]) -> list[int]:
    return [
        translate.apply("sub", *pair)
        for pair in zip(*gains_and_losses(translate, flows), strict=True)
    ]


@contextmanager
def _within_limits() -> Iterator[None]:
    try:
        yield
    except OverflowError as error:
        raise ModelError(
            f"the model is too large or too densely connected: {error}. Use fewer compartments, "
            "or fewer flows between them."
        ) from None


class CompiledExpression(NamedTuple):
    """It has an output for each stratum of the `dimensions`, and reads only these `parameters`."""

    dimensions: tuple[Dimension, ...]
    parameters: set[int]
    evaluate: core.Evaluator


class Programs:
    def __init__(self, structure: Structure):
        self.structure = structure
        # Only for what follows from the structure. What depends on values is a bound model's.
        self.cached = Memo(_MOST_PROGRAMS)

    @contextmanager
    def translator(self, extra_parameters: int = 0) -> Iterator[Translator]:
        with _within_limits():
            yield Translator(self.structure, extra_parameters)

    def evaluator(self, expressions: Sequence[Expr]) -> core.Evaluator:
        with self.translator() as translate:
            return core.Evaluator(translate.graph, [translate(node) for node in expressions])

    def expression(self, text: str) -> CompiledExpression:
        def build() -> CompiledExpression:
            dimensions, values = values_in(self.structure, text)
            return CompiledExpression(dimensions, parameters_in(values), self.evaluator(values))

        return self.cached(("expression", text), build)

    def output(self, text: str) -> CompiledExpression:
        """The same along a run, with the inputs of an OutputTranslator."""

        def build() -> CompiledExpression:
            dimensions, values = values_in(self.structure, text)
            with _within_limits():
                evaluate = output_evaluator(self.structure, values)
            return CompiledExpression(dimensions, parameters_in(values), evaluate)

        return self.cached(("output", text), build)

    def output_tangents(self, text: str) -> OutputTangents:
        def build() -> OutputTangents:
            with _within_limits():
                return OutputTangents(self.structure, values_in(self.structure, text)[1])

        return self.cached(("tangents", text), build)

    @cached_property
    def initial(self) -> core.Evaluator:
        return self.evaluator(self.structure.initial)

    @cached_property
    def rhs(self) -> core.Evaluator:
        with self.translator() as translate:
            return core.Evaluator(translate.graph, right_sides(translate, self.structure.flows))

    @cached_property
    def jacobian(self) -> MatrixFunction:
        with self.translator() as translate:
            states = [translate.state(i) for i in range(len(self.structure.compartments))]
            entries = sparse_derivatives(
                translate, right_sides(translate, self.structure.flows), states
            )
            return MatrixFunction(translate, entries, (len(states), len(states)))

    @cached_property
    def amounts(self) -> core.Evaluator:
        return self.evaluator([flow.amount for flow in self.structure.flows])

    @cached_property
    def matrices(self) -> MatrixFunction:
        """A, with f as one more column."""
        size = len(self.structure.compartments)
        entries: dict[tuple[int, int], int] = {}
        with self.translator() as translate:
            for flow, rate in zip(self.structure.flows, self.structure.rates, strict=True):
                column, node = (
                    (flow.source, translate.rate(rate)) if rate else (size, translate(flow.amount))
                )
                for row, operation in ((flow.target, "add"), (flow.source, "sub")):
                    if row != OUTSIDE:
                        entries[row, column] = translate.apply(
                            operation, entries.get((row, column), translate.zero), node
                        )
            return MatrixFunction(translate, entries, (size, size + 1))

    def driver(self, recipe: Recipe) -> Any:
        """A core.AdaptiveProgram if it is adaptive, and else a core.Stepper."""
        return self.cached(recipe, lambda: self._driver(recipe))

    def _driver(self, recipe: Recipe) -> core.Stepper | core.AdaptiveProgram:
        with _within_limits():
            return build_driver(self.structure, recipe)
