"""A scheme's update equations with indices.

Each of S[i], S[i-1] and I[j] counts as a compartment, and each term as a flow, so the formulas are
those of a plain model. Only the equations of the general strata are kept.
"""

from itertools import pairwise

from nsfd._compile.traits import Form, Method
from nsfd._display.updates import Equation, FlowTerm, Level, Updates
from nsfd._expressions.expression import ZERO, Expr, nodes_in, signed_sum
from nsfd._structure.flows import OUTSIDE, Flow
from nsfd._structure.indexed_form import IndexedForm, per_capita


class _IndexedUpdates(Updates):
    def __init__(self, form: IndexedForm, method: Method):
        self.terms = [
            (form.head(name).index, term) for name in form.heads for term in form.terms(name)
        ]
        self.heads = [form.head(name).index for name in form.heads]
        for _, line in form.definitions():  # for the compartments that only they use
            form.renamed(line.body, form.as_written(line))
        flows, rates = [], []
        for _, (_, source, amount, _, _) in self.terms:
            flows.append(Flow(source.index if source else OUTSIDE, OUTSIDE, amount, 0))
            rates.append(source and per_capita(amount, source))
        structure = form.structure._replace(
            compartments=tuple(form.states), flows=tuple(flows), rates=tuple(rates)
        )
        super().__init__(structure, method)

    def sides(self, term: FlowTerm) -> list[Expr]:
        parts: dict[int, list[tuple[int, Expr]]] = {}
        for (head, own), flow in zip(self.terms, self.flows, strict=True):
            parts.setdefault(head, []).append((own.sign, own.summed(term(*flow))))
        size = len(self.structure.compartments)
        return [signed_sum(parts[k]) if k in parts else ZERO for k in range(size)]

    def general(self) -> list[Equation]:
        """Each stage has an equation for each compartment, in their order."""
        equations, size = [*self.equations()], len(self.structure.compartments)
        return [
            equations[first + head]
            for first in range(0, len(equations), size)
            for head in self.heads
        ]


def _runs_as_written(form: IndexedForm) -> bool:
    """Whether each flow has a per-capita rate, and none is a difference that was split in two."""
    structure = form.structure
    pairs = zip(structure.flows, structure.rates, strict=True)
    if structure.two_way or any(flow.source != OUTSIDE and not rate for flow, rate in pairs):
        return False
    opposed = {
        a.line for a, b in pairwise(structure.flows) if a[:2] == b[1::-1] and a.line == b.line
    }
    suspects = [line for line in form.lines("flow") if line.number in opposed]
    if suspects:
        suspects += [line for _, line in form.definitions()]
    return not any(
        (node.op == "sum" and min(node.signs) < 0) or (node.value or 0) < 0
        for node in nodes_in(line.body for line in suspects)
    )


def indexed_updates(
    form: IndexedForm, method: Method
) -> tuple[list[Equation], dict[str, Level]] | None:
    """With the levels by their labels. None if the scheme may treat strata in different ways."""
    is_patankar = method.form is Form.MPRK or (
        method.form is Form.PATANKAR and not method.explicit_columns
    )
    if form.lines("equation") or not (
        method.form is Form.RUNGE_KUTTA or (is_patankar and _runs_as_written(form))
    ):
        return None
    updates = _IndexedUpdates(form, method)
    return updates.general(), updates.levels
