"""Numbers, tables and equations as parts of a document."""

from collections.abc import Iterable, Iterator
from itertools import islice

from nsfd._display.document import Block, Equations, Inline, Math, Table, say
from nsfd._expressions.latex import number_latex

MOST_ROWS = 120
R0 = Math(r"\mathcal{R}_0", "R0")


def number_math(value: float, digits: int = 6) -> Math:
    return Math(number_latex(float(f"{value:z.{digits}g}")), f"{value:z.{digits}g}")


def stated(left: Math, value: float) -> Math:
    right = number_math(value)
    return Math(f"{left.latex} = {right.latex}", f"{left.text} = {right.text}")


def in_columns(header: list[Inline], rows: list[list[Inline]]) -> Iterator[Block]:
    """A narrow table, folded to fill the page's width."""
    count = min(3, 1 + len(rows) // 5)
    shown = rows[:MOST_ROWS]
    height = -(-len(shown) // count)
    shown += [[""] * len(header)] * (count * height - len(shown))
    if shown:
        yield Table(
            header * count, [[x for row in shown[k::height] for x in row] for k in range(height)]
        )
    if len(rows) > MOST_ROWS:
        yield say(f"These are the first {MOST_ROWS} of {len(rows):,}.")


def aligned(latex: str, texts: Iterable[str] = ()) -> Iterator[Block]:
    """The rows of `to_latex`, with `texts` to stand for them in a terminal."""
    rows = [line.removesuffix(r" \\") for line in latex.splitlines()[1:-1]]
    text = "\n    ".join(islice(texts, MOST_ROWS)) or "(They are in the report's LaTeX.)"
    yield Equations([Math(row, "" if k else text) for k, row in enumerate(rows[:MOST_ROWS])])
    if len(rows) > MOST_ROWS:
        yield say(f"These are the first {MOST_ROWS} of {len(rows):,} equations.")
