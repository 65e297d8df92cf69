"""A document as Markdown for a notebook, and as text for a terminal."""

import base64
import io
import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from nsfd._display.document import Block, Equations, Figure, Heading, Inline, Math, Paragraph, Table

_WIDTH = 100


def _escaped(text: str) -> str:
    """Markdown, HTML and MathJax all leave it alone."""
    text = re.sub(
        r"[&<>*_`\[\]#|~!\\]", lambda sign: f"&#{ord(sign[0])};", " ".join(text.split("\n"))
    )
    return text.replace("$", "<span>&#36;</span>").replace("&#92;", "<span>&#92;</span>")


def _markdown_line(parts: Iterable[Inline]) -> str:
    return "".join(
        f"${part.latex}$" if isinstance(part, Math) else _escaped(part) for part in parts
    )


def _image(figure: Figure) -> str:
    try:
        axes: Any = figure.draw()
    except ImportError:
        return "*The picture needs Matplotlib.*"
    from matplotlib import pyplot

    with io.BytesIO() as file:
        axes.figure.savefig(file, format="png", dpi=90, bbox_inches="tight")
        data = base64.b64encode(file.getvalue()).decode()
    pyplot.close(axes.figure)
    return f"![](data:image/png;base64,{data})\n\n*{_escaped(figure.caption)}*"


def _markdown(block: Block) -> str:
    if isinstance(block, Heading):
        return f"{'#' * (block.level + 1)} {_escaped(block.title)}"
    if isinstance(block, Paragraph):
        lead = f"**{_escaped(block.lead)}** " if block.lead else ""
        return lead + _markdown_line(block.parts)
    if isinstance(block, Equations):
        rows = " \\\\\n".join(row.latex for row in block.rows)
        return f"$$\n\\begin{{aligned}}\n{rows}\n\\end{{aligned}}\n$$"
    if isinstance(block, Figure):
        return _image(block)
    header, *rows_of_cells = (
        [_markdown_line([cell]) for cell in row] for row in (block.header, *block.rows)
    )
    lines = header, [":--"] * len(header), *rows_of_cells
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def _text_line(parts: Iterable[Inline]) -> str:
    return "".join(part.text if isinstance(part, Math) else part for part in parts)


def _text_table(table: Table) -> str:
    rows = [[_text_line([cell]) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("    " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _text(block: Block) -> str:
    if isinstance(block, Heading):
        return f"\n{block.title}\n{'=-'[block.level > 1] * len(block.title)}"
    if isinstance(block, Paragraph):
        line = f"{block.lead} {_text_line(block.parts)}".strip()
        return textwrap.fill(line, _WIDTH, break_long_words=False, break_on_hyphens=False)
    if isinstance(block, Equations):
        return "\n".join(f"    {row.text}" for row in block.rows if row.text)
    return "" if isinstance(block, Figure) else _text_table(block)


def _joined(blocks: Sequence[Block], write: Callable[[Block], str], gap: str) -> str:
    return gap.join(filter(None, map(write, blocks))).strip("\n")


def as_markdown(blocks: Sequence[Block]) -> str:
    return _joined(blocks, _markdown, "\n\n")


def as_text(blocks: Sequence[Block]) -> str:
    return _joined(blocks, _text, "\n")
