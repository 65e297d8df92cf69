"""Tables for a notebook. Every cell is escaped."""

from collections.abc import Iterable, Sequence
from itertools import islice

MOST_ROWS, MOST_COLUMNS = 60, 30
_COLOURS = {"proved": "#009E73", "fails": "#D55E00"}


_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "'": "&#39;"})


def escape(text: str) -> str:
    """As html.escape, whose table of entities would slow the import of nsfd."""
    return text.translate(_ENTITIES)


def _cell(value: object, tag: str) -> str:
    if isinstance(value, float | complex):
        return f"<{tag}>{value:.6g}</{tag}>"
    text = "" if value is None else str(value)
    style = f";color:{_COLOURS[text]};font-weight:bold" if text in _COLOURS and tag == "td" else ""
    return f'<{tag} style="text-align:left{style}">{escape(text)}</{tag}>'


def _row(cells: Sequence[object], tag: str) -> str:
    shown = [*cells[:MOST_COLUMNS], "…"] if len(cells) > MOST_COLUMNS else cells
    return f"<tr>{''.join(_cell(cell, tag) for cell in shown)}</tr>"


def table(
    title: str, header: Sequence[object], rows: Iterable[Sequence[object]], remark: str = ""
) -> str:
    first = [*islice(rows, MOST_ROWS + 1)]
    if len(first) > MOST_ROWS:
        first[-1] = ["…"]
    body = "".join(_row(row, "td") for row in first)
    # The classes keep MathJax from reading a pair of dollar signs as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b></p>'
        f"<table><thead>{_row(header, 'th')}</thead><tbody>{body}</tbody></table>"
        f"{f'<p>{escape(remark)}</p>' if remark else ''}</div>"
    )
