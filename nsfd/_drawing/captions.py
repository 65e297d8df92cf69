"""What a flow diagram says in its boxes and on its arrows. A stratified name is one box."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from nsfd._base.errors import clip
from nsfd._drawing.style import label, plain
from nsfd._expressions.expression import Expr, total
from nsfd._expressions.latex import label_latex, latex_of, name_latex
from nsfd._expressions.printing import text_of
from nsfd._structure.flows import OUTSIDE
from nsfd._structure.indexed_form import IndexedForm, per_capita
from nsfd._structure.structure import Structure

Edge = tuple[int, int]


class Caption(NamedTuple):
    """One text, for LaTeX's mathematics and for Matplotlib. Users' names are escaped in both."""

    latex: str
    matplotlib: str


ARROW, COLON, SEMICOLON, SPACE = (
    Caption(r"\to ", " → "),
    Caption(r":\ ", ": "),
    Caption(r";\ \ ", ";  "),
    Caption(r"\ \ ", "  "),
)


def words(text: str) -> Caption:
    return Caption(label_latex(text), plain(text))


def joined(parts: Sequence[Caption], separator: Caption) -> Caption:
    return Caption(
        separator.latex.join(part.latex for part in parts),
        separator.matplotlib.join(part.matplotlib for part in parts),
    )


def _rates(structure: Structure) -> dict[Edge, Expr]:
    """Flows with the same ends are one arrow. It shows the per-capita rate, if all have one."""
    groups: dict[Edge, list[int]] = {}
    for position, flow in enumerate(structure.flows):
        groups.setdefault((flow.source, flow.target), []).append(position)
    shown = {}
    for edge, group in groups.items():
        plain = [k for k in group if structure.flows[k].amount.op != "stay"]
        rates = [rate for k in plain if (rate := structure.rates[k])]
        shown[edge] = total(
            rates if len(rates) == len(group) else [structure.flows[k].amount for k in group]
        )
    return shown


def _plain(node: Expr) -> str:
    """Without the braces that mark an index. A label in quotes is left alone."""
    marked = r'("[^"]*")|(?<!\w)\[\{([^}]*)\}\]|\{([^}]*)\}'
    return re.sub(marked, r"\1\2\3", text_of(node))


def caption_of(rate: Expr, ends: tuple[Expr | None, ...] = ()) -> Caption:
    """Typeset, unless it is very long or Matplotlib's mathematics cannot show it."""
    latex = latex_of(rate).replace(r"\frac", r"\dfrac")
    text = _plain(rate)
    if ends:
        latex = r" \to ".join(latex_of(end) if end else "" for end in ends) + rf":\ {latex}"
        text = " → ".join(_plain(end) if end else "" for end in ends) + f": {text}"
    if "cases" in latex or rate.size > 60:
        return words(clip(text, 90))
    return Caption(latex, label(clip(text, 90)) if r"\text" in latex else f"${latex}$")


def _indexed_captions(form: IndexedForm) -> dict[Edge, list[Caption]]:
    """A flow names its ends unless they are the general strata of its boxes."""
    boxes = {name: k for k, name in enumerate(form.heads)}
    general = {form.head(name) for name in form.heads}
    pairs = zip(form.structure.flows, form.structure.rates, strict=True)
    withdrawals = {flow.line for flow, rate in pairs if flow.source != OUTSIDE and not rate}
    captions: dict[Edge, list[Caption]] = {}
    for line in form.lines("flow"):
        renaming = form.as_written(line)
        source, target = (end and form.renamed(end, renaming) for end in line.ends)
        rate = form.renamed(line.body, renaming)
        if source and line.number not in withdrawals and rate.op != "stay":
            rate = per_capita(rate, source)
        is_general = general.issuperset(filter(None, (source, target)))
        start, end = (boxes[end.family] if end else OUTSIDE for end in line.ends)
        captions.setdefault((start, end), []).append(
            caption_of(rate, () if is_general else (source, target))
        )
    if form.lines("equation"):  # their terms became flows stratum by stratum, so have no one rate
        box_of = [boxes[name.partition("[")[0]] for name in form.structure.compartments] + [OUTSIDE]
        for flow in form.structure.flows:
            captions.setdefault((box_of[flow.source], box_of[flow.target]), [])
    return captions


def boxes_of(structure: Structure) -> dict[str, Caption]:
    """The text of each box, by its name."""
    if not structure.strata:
        return {name: Caption(name_latex(name), label(name)) for name in structure.compartments}
    form = IndexedForm(structure)
    return {name: caption_of(form.head(name)) for name in form.heads}


def captions_of(structure: Structure) -> dict[Edge, list[Caption]]:
    if structure.strata:
        return _indexed_captions(IndexedForm(structure))
    return {edge: [caption_of(rate)] for edge, rate in _rates(structure).items()}
