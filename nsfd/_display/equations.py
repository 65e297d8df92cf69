"""A model's equations, or a scheme's, as an `aligned` block."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from itertools import islice

from nsfd._compile.bound import BoundModel
from nsfd._compile.traits import Form, Method
from nsfd._display.updates import Level, right_sides, update_equations
from nsfd._expressions.expression import Expr, Rule, descend, each, rewrite, signed_sum, variable
from nsfd._expressions.latex import latex_of, name_latex, number_latex
from nsfd._expressions.printing import PRODUCT
from nsfd._structure.events import Event
from nsfd._structure.flows import OUTSIDE
from nsfd._structure.structure import Structure

_VALUES_THAT_FILL_COLUMNS = 5, 14  # one column of a table, and two
_NODES_IN_A_LINE = 30
MOST_SHOWN = 40
_EXACT_STEP = (
    r"x^{n+1} &= e^{hA} x^n + \int_0^h e^{sA} f \, ds"
    r" \quad \text{for these equations, } x' = A x + f"
)
_MEMORY = (
    r"x^{*} &= \sum_{\nu=1}^{n+1} c_\nu x^{n+1-\nu}"
    r" + \Bigl(1 - \sum_{\nu=1}^{n+1} c_\nu\Bigr) x^0 \quad \text{for each compartment } x"
    r" \\ c_\nu &= (-1)^{\nu-1} \binom{ORDER}{\nu}"
)


class Latex(str):
    """Text for a math environment. As a cell's result, a notebook typesets it."""

    def _repr_latex_(self) -> str:
        return f"$${self}$$"


def _row(left: str, right: Expr) -> str:
    """A long sum goes on in further lines."""
    if right.op != "sum":
        return f"{left} &= {latex_of(right)}"
    lines, size = [f"{left} &="], 0
    for k, (sign, term) in enumerate(right.signed_args()):
        if size and size + term.size > _NODES_IN_A_LINE:
            lines, size = [*lines, r"&\quad"], 0
        if sign < 0:
            lines[-1] += " - " + latex_of(term, PRODUCT)
        else:
            lines[-1] += (" + " if k else " ") + latex_of(term, PRODUCT - 1)
        size += term.size
    return " \\\\\n".join(lines)


def _changed(structure: Structure) -> set[Expr]:
    return {one.target for one in structure.events if one.target and not one.target.has_state}


def _definitions(structure: Structure, roots: Iterable[Expr]) -> Iterator[str]:
    """A parameter that events change is shown by those events, and not by its definition."""
    skipped, found = {target.name for target in _changed(structure)}, dict[str, Expr]()

    def visit(node: Expr) -> Rule[None]:
        if node.name.partition("^")[0] not in skipped and not node.name.endswith("(0)"):
            yield from each(node.args)
            if node.op == "definition":
                found.setdefault(node.name, node.args[0])

    seen: dict[Expr, None] = {}
    for root in roots:
        descend(root, visit, seen)
    return (_row(name_latex(name), body) for name, body in found.items())


def _event_rows(structure: Structure, event: Event) -> Iterator[str]:
    word, time = "just after" if event.is_after else "at", name_latex(structure.time)
    when = rf"\quad \text{{{word} }} {time} = {latex_of(event.time)}"
    when += rf" \text{{ if }} {latex_of(event.condition)}" if event.condition else ""
    before = Level(structure, "-")
    old = {target: variable("parameter", f"{target.name}^-") for target in _changed(structure)}
    amount, changes = before(rewrite(event.flow.amount, old)), []
    if event.target:
        changes.append((event.target.name, amount))
    for sign, end in zip((-1, 1), event.flow[:2], strict=True):
        if end != OUTSIDE:
            changes.append(
                (structure.compartments[end], signed_sum([(1, before.state[end]), (sign, amount)]))
            )
    return (rf"{name_latex(f'{name}^+')} &= {latex_of(value)} {when}" for name, value in changes)


def _all_event_rows(structure: Structure) -> Iterator[str]:
    return (row for event in structure.events for row in _event_rows(structure, event))


def _model_rows(structure: Structure) -> Iterator[str]:
    sides = right_sides(structure, [flow.amount for flow in structure.flows])
    for name, side in zip(structure.compartments, sides, strict=True):
        yield _row(rf"\frac{{d{name_latex(name)}}}{{d{name_latex(structure.time)}}}", side)
    yield from _definitions(structure, [*sides, *(event.flow.amount for event in structure.events)])
    yield from _all_event_rows(structure)


def _aligned(rows: Iterable[str]) -> Latex:
    return Latex("\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}")


def to_latex(structure: Structure, method: Method | None) -> Latex:
    if method is None:
        return _aligned(_model_rows(structure))
    if method.form is Form.EXPONENTIAL:
        return _aligned([*_model_rows(structure), _EXACT_STEP])
    equations = update_equations(structure, method)
    rows = [_row(latex_of(left), right) for left, right in equations]
    rows += _definitions(structure, (right for _, right in equations))
    rows += _all_event_rows(structure)
    if method.has_memory:
        rows.append(_MEMORY.replace("ORDER", number_latex(method.options.fractional_order)))
    return _aligned(rows)


def _overview(model: BoundModel) -> tuple[list[str], list[tuple[str, float]], bool]:
    """For a notebook: the first equations, the first values, and whether there are more."""
    rows = [*islice(_model_rows(model.structure), MOST_SHOWN + 1)]
    values = [
        *model.params.items(),
        *((f"{name}(0)", value) for name, value in model.initial.items()),
    ]
    return (
        rows[:MOST_SHOWN],
        values[: 2 * MOST_SHOWN],
        len(rows) > MOST_SHOWN or len(values) > 2 * MOST_SHOWN,
    )


def markdown(model: BoundModel) -> str:
    rows, values, is_cut = _overview(model)
    cells = [f"`{name}` | {value:.6g}" for name, value in values]
    columns = 1 + bisect_left(_VALUES_THAT_FILL_COLUMNS, len(cells))
    height = math.ceil(len(cells) / columns)
    cells += [" | "] * (height * columns - len(cells))
    table = [" | ".join(["name | value"] * columns), "|".join([":--|--:"] * columns)]
    table += [" | ".join(cells[row::height]) for row in range(height)]
    remark = ["", "This is the first part; `to_text()` has the whole model."] if is_cut else []
    return "\n".join([f"$$\n{_aligned(rows)}\n$$\n", *(f"| {line} |" for line in table), *remark])


def display_latex(model: BoundModel) -> str:
    rows, values, is_cut = _overview(model)
    cells = [
        f"{name_latex(name)} = {number_latex(float(f'{value:.6g}'))}" for name, value in values
    ]
    rows += ["& " + r", \quad ".join(cells[k : k + 4]) for k in range(0, len(cells), 4)]
    if is_cut:
        rows.append(r"& \ldots")
    return _aligned(rows)._repr_latex_()
