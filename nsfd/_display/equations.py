"""A model's equations, or a scheme's, as an `aligned` block."""

import math
import re
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from itertools import islice

from nsfd._base.errors import ModelError
from nsfd._compile.bound import BoundModel
from nsfd._compile.traits import Form, Method
from nsfd._display.arrays import Brief, briefs
from nsfd._display.indexed_rows import IndexedRows
from nsfd._display.indexed_updates import indexed_updates
from nsfd._display.rows import derivative, history_row, occasion, row_of
from nsfd._display.updates import Level, right_sides, update_equations
from nsfd._expressions.expression import (
    Expr,
    Rule,
    descend,
    each,
    nodes_in,
    rewrite,
    signed_sum,
    variable,
)
from nsfd._expressions.latex import is_plain, latex_of, name_latex, number_latex, told_apart
from nsfd._language.latex.hints import hint_comment, is_word_of_prose
from nsfd._structure.events import Event
from nsfd._structure.flows import OUTSIDE
from nsfd._structure.indexed_form import IndexedForm
from nsfd._structure.structure import Structure

_VALUES_THAT_FILL_COLUMNS = 5, 14  # one column of a table, and two
MOST_SHOWN = 40
MOST_WRITTEN_OUT = 5000  # symbols in the flows of a stratified model
_EXACT_STEP = (
    r"x^{n+1} &= e^{hA} x^n + \int_0^h e^{sA} f \, ds"
    r" \quad \text{for these equations, } x' = A x + f"
)
_MEMORY = (
    r"x^{*} &= \sum_{\nu=1}^{n+1} c_\nu x^{n+1-\nu}"
    r" + \Bigl(1 - \sum_{\nu=1}^{n+1} c_\nu\Bigr) x^0 \quad \text{for each compartment } x"
    " \\\\\n"
    r"c_\nu &= (-1)^{\nu-1} \binom{ORDER}{\nu}"
)


class Latex(str):
    """Text for a math environment. As a cell's result, a notebook typesets it."""

    def _repr_latex_(self) -> str:
        return f"$${self}$$"


def _changed(structure: Structure) -> set[Expr]:
    return {one.target for one in structure.events if one.target and not one.target.has_state}


def _definitions(structure: Structure, roots: Iterable[Expr]) -> Iterator[str]:
    """A parameter that events change is shown by those events, and not by its definition."""
    skipped, found = {target.name for target in _changed(structure)}, dict[str, Expr]()

    def visit(node: Expr) -> Rule[None]:
        if node.name.partition("^")[0] not in skipped and not node.name.endswith(")"):
            # Those are starting values, and delayed ones, whose own definitions are listed.
            yield from each(node.args)
            if node.op == "definition":
                found.setdefault(node.name, node.args[0])

    seen: dict[Expr, None] = {}
    for root in roots:
        descend(root, visit, seen)
    return (row_of(name_latex(name), body) for name, body in found.items())


def _event_rows(structure: Structure, event: Event) -> Iterator[str]:
    when = occasion(structure.time, event.time, event.condition, event.is_after)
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
    if structure.strata:
        yield from IndexedRows(IndexedForm(structure)).model()
        return
    sides = right_sides(structure, [flow.amount for flow in structure.flows])
    for compartment, written in structure.equations:
        sides[compartment] = written
    for name, side in zip(structure.compartments, sides, strict=True):
        yield row_of(derivative(name, structure.time, structure.order), side)
    delays = structure.hybrid.delays
    in_events = (node for event in structure.events for node in (event.flow.amount, event.time))
    yield from _definitions(structure, [*sides, *in_events, *delays.definitions.values()])
    yield from _all_event_rows(structure)
    yield from (history_row(name, structure.time, each) for name, each in delays.histories.items())


def _hints(structure: Structure, alike: frozenset[str]) -> str:
    """A comment with what `from_latex` could not tell from the formulas, if there is any."""
    nodes = nodes_in([*(flow.amount for flow in structure.flows), *structure.symbols.values()])
    has_pi = any(node.op == "number" and node.name in ("pi", "π") for node in nodes)
    # In a paper, the R of N = S + I + R would be a compartment whose equation is missing.
    terms = [arg for node in nodes if node.op == "sum" for arg in node.args]
    doubtful = {term.name for term in terms if term.op == "parameter" and term.name[0] == "R"}
    doubtful |= {"Delta", "pi", *alike}
    used = {node.name for node in nodes_in(flow.amount for flow in structure.flows)}
    doubtful |= set() if structure.strata else structure.parameters.keys() - used
    names = [
        name
        for name in structure.printed_names()
        if name in doubtful
        or is_word_of_prose(name)
        or not (is_plain(name) or re.fullmatch("[a-z]{3,}", name))
    ]
    signed = dict.fromkeys(name.partition("[")[0] for name in structure.signed)
    return hint_comment({"names": names, "signed": signed, "constant": ["pi"] if has_pi else []})


def _aligned(rows: Iterable[str], comment: str = "") -> Latex:
    return Latex(f"\\begin{{aligned}}{comment}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}")


def _scheme_rows(structure: Structure, method: Method) -> list[str]:
    if structure.strata:
        form = IndexedForm(structure)
        if updates := indexed_updates(form, method):
            return [*IndexedRows(form).scheme(*updates)]
        if (size := sum(flow.amount.size for flow in structure.flows)) > MOST_WRITTEN_OUT:
            raise ModelError(
                f"the update equations of the scheme {method.label!r} have no indexed form for "
                f"this model. Written out, its flows have {size:,} symbols, and the limit is "
                f"{MOST_WRITTEN_OUT:,}. Use fewer strata, or leave the scheme out to print the "
                "model's own equations."
            )
    equations = update_equations(structure, method)
    rows = [row_of(latex_of(left), right) for left, right in equations]
    rows += _definitions(structure, (right for _, right in equations))
    return [*rows, *_all_event_rows(structure)]


def to_latex(structure: Structure, method: Method | None) -> Latex:
    with told_apart(structure.printed_names()) as alike:
        if method is None:
            return _aligned(_model_rows(structure), _hints(structure, alike))
        return _scheme_latex(structure, method)


def _scheme_latex(structure: Structure, method: Method) -> Latex:
    if structure.hybrid.has_memory:
        raise ModelError(
            f"the model has {structure.hybrid.feature()}, so a step is no formula in the state "
            "before it. Leave the scheme out to print the model's own equations."
        )
    if method.form is Form.EXPONENTIAL:
        return _aligned([*_model_rows(structure), _EXACT_STEP])
    rows = _scheme_rows(structure, method)
    if method.has_memory:
        rows.append(_MEMORY.replace("ORDER", number_latex(method.options.fractional_order)))
    return _aligned(rows)


def _overview(model: BoundModel) -> tuple[list[str], list[Brief], bool]:
    """For a notebook: the first equations, the first values, and whether there are more."""
    with told_apart(model.structure.printed_names(), has_unicode=True):
        rows = [*islice(_model_rows(model.structure), MOST_SHOWN + 1)]
    values = [*islice(briefs(model), 2 * MOST_SHOWN + 1)]
    return (
        rows[:MOST_SHOWN],
        values[: 2 * MOST_SHOWN],
        len(rows) > MOST_SHOWN or len(values) > 2 * MOST_SHOWN,
    )


def markdown(model: BoundModel) -> str:
    rows, values, is_cut = _overview(model)
    cells = [f"`{value.name}` | {value.text()}" for value in values]
    columns = 1 + bisect_left(_VALUES_THAT_FILL_COLUMNS, len(cells))
    height = math.ceil(len(cells) / columns)
    cells += [" | "] * (height * columns - len(cells))
    table = [" | ".join(["name | value"] * columns), "|".join([":--|--:"] * columns)]
    table += [" | ".join(cells[row::height]) for row in range(height)]
    remark = ["", "This is the first part; `to_text()` has the whole model."] if is_cut else []
    return "\n".join([f"$$\n{_aligned(rows)}\n$$\n", *(f"| {line} |" for line in table), *remark])


def display_latex(model: BoundModel) -> str:
    rows, values, is_cut = _overview(model)
    with told_apart(model.structure.printed_names(), has_unicode=True):
        cells = [f"{name_latex(value.name)} = {value.latex()}" for value in values]
    rows += ["& " + r", \quad ".join(cells[k : k + 4]) for k in range(0, len(cells), 4)]
    if is_cut:
        rows.append(r"& \ldots")
    return _aligned(rows)._repr_latex_()
