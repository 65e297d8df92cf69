"""The rows of a stratified model: one for each name, however many strata it has."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from nsfd._display.rows import derivative, history_row, occasion, row_of
from nsfd._display.updates import Equation, Level
from nsfd._expressions.expression import ZERO, Expr, nodes_in, rewrite, signed_sum, variable
from nsfd._expressions.indexed import Reference
from nsfd._expressions.latex import MOST_LISTED, label_latex, latex_of, name_latex
from nsfd._structure.indexed_form import IndexedForm
from nsfd._structure.strata import Dimension, Line

Assignments = Sequence[tuple[Reference, Line]]
_MOST_EXCEPTIONS = 4


def right_side(form: IndexedForm, name: str) -> Expr:
    return signed_sum((term.sign, term.summed(term.amount)) for term in form.terms(name))


def _labels(dimension: Dimension) -> str:
    labels = dimension.labels
    if len(labels) <= MOST_LISTED:
        return ", ".join(map(label_latex, labels))
    return ", ".join([*map(label_latex, labels[:3]), r"\ldots", label_latex(labels[-1])])


def _by_name(assignments: Assignments) -> dict[str, list[tuple[Reference, Line]]]:
    groups: dict[str, list[tuple[Reference, Line]]] = {}
    for left, line in assignments:
        groups.setdefault(left.family, []).append((left, line))
    return groups


def _generality(left: Reference) -> int:
    return len(set(left.indices))


class IndexedRows:
    def __init__(self, form: IndexedForm):
        self.form, self.strata, self.time = form, form.strata, form.structure.time
        self.definitions = _by_name(form.definitions())

    def _written(self, line: Line, node: Expr) -> Expr:
        return self.form.renamed(node, self.form.as_written(line))

    def _exceptions(self, others: Assignments) -> str:
        if len(others) > _MOST_EXCEPTIONS:
            return r" \quad \text{unless given apart}"
        names = ", ".join(latex_of(self._written(line, left)) for left, line in others)
        return names and rf" \quad \text{{except for }} {names}"

    def _rows(
        self, own: Assignments, left_side: Callable[[Expr], str], level: Level | None = None
    ) -> Iterator[str]:
        """The lines for one name. One with fewer indices overrides the others."""
        for left, line in own:
            head, body = self._written(line, left), self._written(line, line.body)
            if level:
                head, body = level(head), level(body)
            row = row_of(left_side(head), body)
            if body.op == "list":
                places = self.form.as_written(line).values()
                row += f"_{{{name_latex('[' + ','.join(map(str, places)) + ']')}}}"
            others = (
                [x for x in own if _generality(x[0]) < _generality(left)] if left.indices else []
            )
            row += self._exceptions(others)
            is_changed = left.family in self.form.changed
            yield row + (r" \quad \text{until an event sets it}" if is_changed else "")

    def _derivatives(self) -> Iterator[str]:
        equations = _by_name(self.form.assignments("equation"))
        order = self.form.structure.order
        for name, head in self.form.heads.items():
            left_side = derivative(self.form.head(name).name, self.time, order)
            own = equations.get(name, [])
            yield from self._rows(own, lambda left: derivative(left.name, self.time, order))
            has_general_line = any(
                _generality(left) == len(head) and not any(s.offset for s in left.subscripts)
                for left, _ in own
            )
            singles = sum(not left.indices for left, _ in own)
            if not has_general_line and not (own and singles == self.strata.families[name].count):
                side = right_side(self.form, name)
                yield row_of(left_side, side) + self._exceptions(own)

    def _event(self, line: Line) -> Iterator[str]:
        assert line.time
        condition = line.condition and self._written(line, line.condition)
        when = occasion(self.time, self._written(line, line.time), condition, line.is_after)
        ends = [end and self._written(line, end) for end in line.ends]
        amount = self._before(self._written(line, line.body))
        written = [end for end in line.ends if end]
        is_one_to_one = len({end.family for end in written}) == len(written) and all(
            {*end.indices} == {*written[0].indices}
            and not any(each.index_name and each.offset for each in end.subscripts)
            for end in written
        )
        if not is_one_to_one:
            arrow = r" \to ".join(latex_of(end) if end else "" for end in ends)
            yield rf"{arrow} &: \text{{move }} {latex_of(amount)} {when}"
            return
        for sign, end in zip((-1, 1), ends, strict=False):
            if end:
                moved = signed_sum([(1, self._before(end)), (sign, amount)])
                value = amount if line.kind == "setting" else moved
                yield f"{name_latex(f'{end.name}^+')} &= {latex_of(value)} {when}"

    def _before(self, root: Expr) -> Expr:
        varying = (node for node in nodes_in([root]) if node.op in ("state", "definition"))
        return rewrite(root, {node: variable("parameter", f"{node.name}^-") for node in varying})

    def _legend(self) -> Iterator[str]:
        """The index sets, the shapes of the arrays, and the conventions that the rows rely on."""
        shown = [line for _, line in self.form.definitions()]
        shown += self.form.lines("flow", "equation", "pulse", "setting")
        roots = (root for line in shown for root in (line.body, line.time, line.condition) if root)
        nodes = nodes_in(roots)
        under_sums = {node.args[0] for node in nodes if node.op == "over"}
        leaves = [x for x in nodes if isinstance(x, Reference) and x not in under_sums]
        for name, dimension in self.strata.dimensions.items():
            indices = [index for index, each in self.form.indices.items() if each is dimension]
            left = ", ".join(name_latex(f"[{{{index}}}]") for index in indices)
            row = rf"{left} &\in {name_latex(name)} = \{{{_labels(dimension)}\}}"
            is_counted = any(leaf.op == "index" and leaf.name in indices for leaf in leaves)
            if is_counted and not dimension.is_numeric:
                value = "as the start of its band" if dimension.is_banded else "counted from 0"
                row += rf" \quad \text{{{value}}}"
            yield row
        shapes: dict[tuple[int, ...], list[str]] = {}
        for family in self.strata.of_kind("parameter"):
            shapes.setdefault(family.shape, []).append(name_latex(family.name))
        for shape, names in shapes.items():
            size = r" \times ".join(map(str, shape))
            yield rf"{', '.join(names)} &\in \mathbf{{R}}^{{{size}}}"
        shifted = dict.fromkeys(
            name_latex(leaf.family)
            for leaf in leaves
            if any(each.index_name and each.offset for each in leaf.subscripts)
            and self.strata.families[leaf.family].kind != "parameter"
        )
        if shifted:
            yield row_of(", ".join(shifted), ZERO) + r" \quad \text{past the ends}"

    def _closing(self) -> Iterator[str]:
        for line in self.form.lines("pulse", "setting"):
            yield from self._event(line)
        for left, line in self.form.assignments("history"):
            name = self._written(line, left).name
            yield history_row(name, self.time, self._written(line, line.body))
        yield from self._legend()

    def model(self) -> Iterator[str]:
        yield from self._derivatives()
        for own in self.definitions.values():
            yield from self._rows(own, latex_of)
        yield from self._closing()

    def _definitions_at(self, levels: Mapping[str, Level], roots: Iterable[Expr]) -> Iterator[str]:
        """Each definition that these use, at each level at which they use it."""
        pending, seen = list(roots), set[tuple[str, str]]()
        while pending:
            for node in nodes_in([pending.pop(0)]):
                name = node.name.partition("[")[0].partition("^")[0]
                label = node.name.rpartition("^")[2] if node.op == "definition" else ""
                if name in self.definitions and (name, label) not in seen:
                    seen.add((name, label))
                    own, level = self.definitions[name], levels.get(label)
                    yield from self._rows(own, latex_of, level)
                    bodies = [self._written(line, line.body) for _, line in own]
                    pending += map(level, bodies) if level else bodies

    def scheme(self, equations: Sequence[Equation], levels: Mapping[str, Level]) -> Iterator[str]:
        yield from (row_of(latex_of(left), right) for left, right in equations)
        yield from self._definitions_at(levels, (right for _, right in equations))
        yield from self._closing()
