"""The compiled functions of one structure. Each is built on first use, and takes the parameters as
inputs, so models that differ only in values share them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from ._algebra.expression import Expr
from ._algebra.flows import OUTSIDE
from ._errors import ModelError
from ._language.structure import Structure
from ._native import core
from ._translation import Translator
from ._values import Array, Value, require_memory

_NO_RATE = -1
_MOST_EXPRESSIONS = 128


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


def derivatives(
    translate: Translator, nodes: Sequence[int], inputs: Sequence[int]
) -> MatrixFunction:
    """The matrix with a row for each node and a column for each input."""
    entries = {
        (row, column): entry
        for column, variable in enumerate(inputs)
        for row, entry in enumerate(translate.graph.differentiate(nodes, variable))
        if entry != translate.zero
    }
    return MatrixFunction(translate, entries, (len(nodes), len(inputs)))


def right_sides(translate: Translator) -> list[int]:
    size = len(translate.structure.compartments)
    gains: list[list[int]] = [[] for _ in range(size + 1)]  # the last is the outside
    losses: list[list[int]] = [[] for _ in range(size + 1)]
    for flow in translate.structure.flows:
        gains[flow.target].append(translate(flow.amount))
        losses[flow.source].append(translate(flow.amount))
    return [
        translate.apply(
            "sub", translate.combine("add", gains[i]), translate.combine("add", losses[i])
        )
        for i in range(size)
    ]


class Programs:
    def __init__(self, structure: Structure):
        self.structure = structure
        self._steppers: dict[str, core.Stepper] = {}
        self._expressions: dict[str, core.Evaluator] = {}

    @contextmanager
    def translator(self, empty_is_zero: bool = True) -> Iterator[Translator]:
        try:
            yield Translator(self.structure, empty_is_zero)
        except OverflowError as error:
            raise ModelError(
                f"the model is too large or too densely connected: {error}. Use fewer "
                "compartments, or fewer flows between them."
            ) from None

    def evaluator(self, expressions: Sequence[Expr], empty_is_zero: bool = True) -> core.Evaluator:
        with self.translator(empty_is_zero) as translate:
            return core.Evaluator(translate.graph, [translate(node) for node in expressions])

    def expression(self, text: str) -> core.Evaluator:
        evaluator = self._expressions.get(text)
        if evaluator is None:
            evaluator = self.evaluator([self.structure.expression(text)], empty_is_zero=False)
            if len(self._expressions) >= _MOST_EXPRESSIONS:
                self._expressions.clear()
            self._expressions[text] = evaluator
        return evaluator

    @cached_property
    def initial(self) -> core.Evaluator:
        return self.evaluator(self.structure.initial)

    @cached_property
    def rhs(self) -> core.Evaluator:
        with self.translator() as translate:
            return core.Evaluator(translate.graph, right_sides(translate))

    @cached_property
    def jacobian(self) -> MatrixFunction:
        with self.translator() as translate:
            states = [translate.state(i) for i in range(len(self.structure.compartments))]
            return derivatives(translate, right_sides(translate), states)

    @cached_property
    def matrices(self) -> MatrixFunction:
        """A, with f as one more column."""
        size = len(self.structure.compartments)
        entries: dict[tuple[int, int], int] = {}
        with self.translator() as translate:
            for flow, rate in zip(self.structure.flows, self.structure.rates, strict=True):
                column, node = (
                    (flow.source, translate(rate)) if rate else (size, translate(flow.amount))
                )
                for row, operation in ((flow.target, "add"), (flow.source, "sub")):
                    if row != OUTSIDE:
                        entries[row, column] = translate.apply(
                            operation, entries.get((row, column), translate.zero), node
                        )
            return MatrixFunction(translate, entries, (size, size + 1))

    def stepper(self, scheme: str) -> core.Stepper:
        if scheme not in self._steppers:
            structure = self.structure
            with self.translator() as translate:
                flows = [
                    (
                        flow.source,
                        flow.target,
                        translate(flow.amount),
                        translate(rate) if rate else _NO_RATE,
                    )
                    for flow, rate in zip(structure.flows, structure.rates, strict=True)
                ]
                initial = [translate(value) for value in structure.initial]
                self._steppers[scheme] = core.Stepper(translate.graph, flows, initial, scheme)
        return self._steppers[scheme]
