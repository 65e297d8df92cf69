"""Expressions in the estimates, such as "beta/gamma" or "1 - 1/R0", as functions of a box's
coordinates."""

from collections.abc import Callable, Mapping

import numpy as np

from nsfd._base.errors import ModelError, clip
from nsfd._base.values import Array, Value
from nsfd._compile.programs import Programs
from nsfd._expressions.expression import PARAMETERS, Expr, nodes_in, rewrite
from nsfd._fitting.formulas import Inputs
from nsfd._fitting.surface import Surface
from nsfd._language.lookup import expression_in, index_of
from nsfd._language.preamble import query_tokens

# R0 for a batch of the model's columns, by name; NaN where there is none.
ReproductionNumber = Callable[[Mapping[str, Array]], Value]

_SAMPLES = 64


class Formula:
    """Call it for its values. `rising` gives a rising function of those, for a profile."""

    def __init__(self, surface: Surface, text: str, r0: ReproductionNumber):
        self._surface, self._r0 = surface, r0
        problem, box = surface.problem, surface.box
        if not isinstance(text, str):
            raise TypeError(f"give a name or an expression as text, not {clip(repr(text), 40)}.")
        inputs = Inputs(problem.inputs.model)
        self._free = {problem.names.index(name): inputs.add(name) for name in problem.inputs.free}
        self._starts: dict[int, int] = {}
        has_own_r0 = inputs.knows("R0")
        r0_input = -1 if has_own_r0 else inputs.add("R0")
        root = self._at_the_start(
            inputs, expression_in(inputs.structure, self._with_starts_named(inputs, text))
        )
        if root.uses > PARAMETERS:
            raise ModelError(
                f"'{clip(text, 60)}' changes during a run, so it has no one estimate. Use "
                "parameters and initial values, such as I(0); for its value over time, use predict."
            )
        used = {node.index for node in nodes_in([root]) if node.op == "parameter"}
        self._r0_input = r0_input if r0_input in used else None
        self.uses_r0 = self._r0_input is not None
        self._count = len(inputs.structure.parameters)
        self._evaluate = Programs(inputs.structure).evaluator([root])
        # An estimate itself has its coordinate as that function.
        positions = {own: k for k, own in (self._free | self._starts).items()}
        own = (
            positions.get(root.index, root.index)
            if root.op == "parameter" and not self.uses_r0
            else -1
        )
        self.axis = box.positions.index(own) if own in box.positions else None
        points = np.concatenate([box.sample(np.random.default_rng(0), _SAMPLES), [box.lower]])
        sample = self(points) if self.axis is None else points[:, self.axis]
        self._is_positive = self.axis is None and not (sample <= 0).any()
        self.varies = len(np.unique(sample[np.isfinite(sample)])) > 1

    def _with_starts_named(self, inputs: Inputs, text: str) -> str:
        structure = inputs.model
        tokens = query_tokens(structure, text)[1]
        for k in reversed(range(1, len(tokens) - 2)):
            if [token.text for token in tokens[k : k + 3]] != ["(", "0", ")"]:
                continue
            first = k - 1
            while tokens[k - 1].kind == "]" and first and tokens[first + 1].kind != "[":
                first -= 1
            try:
                index = index_of(
                    structure, text[tokens[first].start : tokens[k].start].strip(), "state"
                )
            except ModelError:
                continue
            position = len(structure.parameters) + index
            if position not in self._starts:
                self._starts[position] = inputs.add(inputs.new_name("start"))
            name = [*inputs.structure.parameters][self._starts[position]]
            text = f"{text[: tokens[first].start]} {name} {text[tokens[k + 2].end :]}"
        return text

    def _at_the_start(self, inputs: Inputs, root: Expr) -> Expr:
        """A parameter that events change has its starting value."""
        structure = inputs.model
        changed = (
            event.target
            for event in structure.events
            if event.target and not event.target.has_state
        )
        return rewrite(
            root,
            {
                structure.symbols[each.name]: each
                for each in changed
                if each.name in structure.symbols
            },
        )

    def __call__(self, u: Array) -> Array:
        problem, box = self._surface.problem, self._surface.box
        model, point = problem.model, problem.point(box.positions, box.values(u))
        count = len(model.params)
        parameters: list[Value] = [point.get(k, model.columns[k]) for k in range(count)]
        given: list[Value] = [
            point.get(k, model.columns[k]) for k in range(count, len(model.columns))
        ]
        columns = parameters + [0.0] * (self._count - count)
        for k, own in self._free.items():
            columns[own] = point[k]
        if self._starts:
            formulas = model.programs.initial([*parameters, *given, 0.0], (len(u),))
            for k, own in self._starts.items():
                columns[own] = np.where(
                    np.isnan(given[k - count]), formulas[:, k - count], given[k - count]
                )
        if self._r0_input is not None:
            columns[self._r0_input] = self._r0(
                {problem.names[k]: point[k] for k in point if k not in self._free}
            )
        return self._evaluate([*columns, *[0.0] * (len(given) + 1)], (len(u),))[:, 0]

    def gradient(self, u: Array) -> tuple[Array, Array]:
        """With the values. It is by central differences, which need no run."""
        size, (around, widths) = u.shape[1], self._surface.box.differences(u)
        with np.errstate(all="ignore"):
            values = self(around).reshape(len(u), -1)
            return values[:, 0], (values[:, 1 : size + 1] - values[:, size + 1 :]) / widths

    def rising(self, u: Array) -> tuple[Array, Array]:
        """With its gradient. A logarithm makes a product of estimates linear in the coordinates."""
        if self.axis is not None:
            return u[:, self.axis], np.tile(np.eye(u.shape[1])[self.axis], (len(u), 1))
        values, gradients = self.gradient(u)
        with np.errstate(all="ignore"):
            return (
                (np.log(values), gradients / values[:, None])
                if self._is_positive
                else (values, gradients)
            )
