"""The rows of an `aligned` block."""

from nsfd._expressions.expression import Expr
from nsfd._expressions.latex import latex_of, name_latex
from nsfd._expressions.printing import PRODUCT

_NODES_IN_A_LINE = 30


def row_of(left: str, right: Expr) -> str:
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


def derivative(name: str, time: str) -> str:
    return rf"\frac{{d{name_latex(name)}}}{{d{name_latex(time)}}}"


def occasion(time: str, due: Expr, condition: Expr | None, is_after: bool) -> str:
    word = "just after" if is_after else "at"
    when = rf"\quad \text{{{word} }} {name_latex(time)} = {latex_of(due)}"
    return when + (rf" \text{{ if }} {latex_of(condition)}" if condition else "")
