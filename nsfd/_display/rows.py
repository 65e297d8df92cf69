"""The rows of an `aligned` block."""

from nsfd._expressions.expression import Expr
from nsfd._expressions.hybrid import NEVER
from nsfd._expressions.latex import is_negated, latex_of, name_latex, sign_first
from nsfd._expressions.printing import PRODUCT, SUM

_NODES_IN_A_LINE = 30


def row_of(left: str, right: Expr) -> str:
    """A long sum goes on in further lines."""
    right = sign_first(right)
    if right.op != "sum":
        return f"{left} &= {latex_of(right)}"
    lines, size = [f"{left} &="], 0
    for k, (sign, term) in enumerate(right.signed_args()):
        if size and size + term.size > _NODES_IN_A_LINE:
            lines, size = [*lines, r"&\quad"], 0
        if sign < 0:
            lines[-1] += " - " + latex_of(term, PRODUCT)
        else:
            level = PRODUCT if k and is_negated(term) else SUM
            lines[-1] += (" + " if k else " ") + latex_of(term, level)
        size += term.size
    return " \\\\\n".join(lines)


def derivative(name: str, time: str, order: Expr | None = None) -> str:
    if order:
        return rf"{{}}^{{C}}D_{{{name_latex(time)}}}^{{{latex_of(order)}}} {name_latex(name)}"
    return rf"\frac{{d{name_latex(name)}}}{{d{name_latex(time)}}}"


def history_row(name: str, time: str, formula: Expr) -> str:
    left = f"{name_latex(name)}({name_latex(time)})"
    return rf"{row_of(left, formula)} \quad \text{{before the start}}"


def occasion(time: str, due: Expr, condition: Expr | None, is_after: bool) -> str:
    word = "just after" if is_after else "at"
    if due.op == "when":
        when = rf"\quad \text{{when }} {latex_of(due.args[0])}"
    elif due.op == "every":
        period, first, last = map(latex_of, due.args)
        when = rf"\quad \text{{every }} {period} \text{{ from }} {name_latex(time)} = {first}"
        when += "" if due.args[2].value == NEVER.value else rf" \text{{ to }} {last}"
    else:
        when = rf"\quad \text{{{word} }} {name_latex(time)} = {latex_of(due)}"
    return when + (rf" \text{{ if }} {latex_of(condition)}" if condition else "")
