"""Expressions as LaTeX. Labels are escaped, so users' text cannot become a command."""

import re

from nsfd._base.errors import greek_word
from nsfd._expressions.contraction import written_out
from nsfd._expressions.expression import Expr
from nsfd._expressions.operators import OPERATORS, TABLES, table_parts
from nsfd._expressions.printing import (
    ATOM,
    IF,
    PRODUCT,
    SUM,
    Piece,
    joined,
    level_of,
    number_text,
    render,
)
from nsfd._expressions.tables import Column

_LETTERS = """alpha beta gamma delta epsilon varepsilon zeta eta theta iota kappa lambda mu nu xi
pi rho sigma tau upsilon phi varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi
Psi Omega"""
MOST_LISTED = 8  # of the items of a list
_GREEK = frozenset(_LETTERS.split())
_OPEN, _CLOSE = r"\left(", r"\right)"
_SUBSCRIPTED = re.compile(r'([^\[^]*)\[((?:"[^"]*"|[^\]"])*)\](.*)', re.DOTALL)
_INDEX = re.compile(r"\{(\w+)('*(?:[-+]\d+)?)\}")
_DELAYED = re.compile(r'((?:"[^"]*"|[^"(])+)\(((?:"[^"]*"|[^"])*)\)(\^[^()"]*)?', re.DOTALL)
_NAME_OR_NUMBER = re.compile(r'[\d.]+(?:e[-+]?\d+)?|[^\W\d]\w*(?:\[(?:"[^"]*"|[^\]"])*\])?|[*^`]')
# These stand outside \text, within which LaTeX and MathJax disagree about commands.
_SPECIALS = {sign: "\\" + sign for sign in "#$%&_{}"} | {
    "\\": r"{\backslash}",
    "^": r"\hat{\ }",
    "`": r"\grave{\ }",
    "~": r"{\sim}",
    "|": r"{\vert}",
    "<": "{<}",
    ">": "{>}",
}


def _letter(letter: str) -> str:
    if (name := greek_word(letter)) in _GREEK:
        return f"\\{name}"
    return letter if letter.isascii() else rf"\text{{{letter}}}"


def _word(word: str) -> str:
    if word in _GREEK:
        return f"\\{word}"
    if not word.isascii():
        return " ".join(map(_letter, word)).replace("_", r"\_")
    escaped = word.replace("_", r"\_")
    return escaped if len(word) == 1 or word.isdigit() else rf"\mathrm{{{escaped}}}"


def label_latex(label: str) -> str:
    """A stratum's label, upright, whatever it holds. Any but the plainest has a \\text, by which
    plots know not to typeset it."""
    if label.isascii() and label.isalnum():
        return label if label.isdigit() else rf"\mathrm{{{label}}}"
    runs = re.split(f"([{re.escape(''.join(_SPECIALS))}])", " ".join(label.split()))
    return "".join(_SPECIALS.get(run) or rf"\text{{{run}}}" for run in runs)


def _subscripts(text: str) -> str:
    """Indices of one letter need no commas."""
    parts = re.findall(r'"[^"]*"|[^,]+', text)
    shown = [
        _word(index[1]) + index[2]
        if (index := _INDEX.fullmatch(part))
        else label_latex(part.strip('"'))
        for part in parts
    ]
    return ("" if all(len(each) == 1 and each.isalpha() for each in shown) else ",").join(shown)


def _in_argument(match: re.Match[str]) -> str:
    signs = {"*": r"\,", "^": _SPECIALS["^"], "`": ""}
    if match[0] in signs or match[0][0] in "0123456789.":
        return signs.get(match[0], match[0])
    return name_latex(match[0])


def name_latex(name: str) -> str:
    """beta_hv is β with the subscript hv, S1 is S with 1, and S[child] is S with that label.

    What follows ^ is our own. So is an index in braces, as in S[{i+1}], and [{i}] is one alone.
    """
    if name.startswith('"'):
        return label_latex(name[1:-1])
    if (delayed := _DELAYED.fullmatch(name)) and " - " in delayed[2]:
        return f"{name_latex(delayed[1])}({_NAME_OR_NUMBER.sub(_in_argument, delayed[2])})"
    strata = ""
    if subscripted := _SUBSCRIPTED.fullmatch(name):
        name, strata = subscripted[1] + subscripted[3], _subscripts(subscripted[2])
        if not name:
            return strata
    name, _, raised = name.partition("^")
    name, bracket, start = name.partition("(")
    match = re.fullmatch(r"([^\W\d_]+)(\d*)((?:_[^\W_]+)*)", name)
    own: list[str] = []
    if match and (len(match[1]) <= 2 or match[1] in _GREEK or not match[3] or len(match[3]) <= 3):
        name, own = match[1], [*map(_word, filter(None, [match[2], *match[3].split("_")]))]
    lower = ",".join(filter(None, [*own, strata]))
    text = _word(name) + (f"_{{{lower}}}" if lower else "")
    return text + (f"^{{{raised}}}" if raised else "") + bracket + start


def number_latex(value: float) -> str:
    digits, _, exponent = number_text(float(f"{value:.12g}")).partition("e")
    if not exponent:
        return digits
    return rf"{digits}\times 10^{{{int(exponent)}}}".removeprefix(r"1\times ")


def _ends_in_a_sum_sign(node: Expr) -> bool:
    """Whether a factor that follows would seem to be under it."""
    while node.op == "product" and min(node.signs) > 0:
        node = node.args[-1]
    return node.op == "over"


def _factors(nodes: list[Expr], least: int) -> list[Piece]:
    pieces: list[Piece] = []
    for k, node in enumerate(nodes, 1):
        level = ATOM + 1 if k < len(nodes) and _ends_in_a_sum_sign(node) else PRODUCT
        is_figure = not node.name and (node.args[0] if node.op == "power" else node).op == "number"
        pieces += [
            r" \cdot " if is_figure else r"\,",
            (node, least if len(nodes) == 1 else level),
        ]
    return pieces[1:] or ["1"]


def _product(node: Expr) -> list[Piece]:
    top, bottom = ([arg for own, arg in node.signed_args() if own == sign] for sign in (1, -1))
    if not bottom:
        return _factors(top, PRODUCT)
    return [r"\frac{", *_factors(top, IF), "}{", *_factors(bottom, IF), "}"]


def _cases(node: Expr) -> list[Piece]:
    pieces: list[Piece] = [r"\begin{cases} "]
    while node.op == "if":
        pieces += [(node.args[1], IF), r" & \text{if } ", (node.args[0], IF), r" \\ "]
        node = node.args[2]
    return [*pieces, (node, IF), r" & \text{otherwise} \end{cases}"]


def _indexed(node: Expr) -> list[Piece]:
    """The nodes that only an indexed form has."""
    first = node.args[0], IF
    if node.op == "over":
        return [r"\sum_{", first, "} ", (node.args[1], PRODUCT)]
    if node.op == "indicator":
        return [r"\mathbf{1}_{", first, "}"]
    if node.op == "in":
        return [first, r" \in ", (node.args[1], IF)]
    items = joined(node.args[:MOST_LISTED], ", ", IF)
    return [r"\left[", *items, r", \ldots" if node.args[MOST_LISTED:] else "", r"\right]"]


def _pieces(node: Expr) -> list[Piece]:
    op, args = node.op, node.args
    if node.name:
        return [name_latex(node.name)]
    if op == "number":
        return [number_latex(node.value or 0.0)]
    if op == "dot":
        return [(written_out(node), PRODUCT)]
    if op == "delay":
        return [(args[0], ATOM), "(", (args[1], IF), ")"]
    if op == "stay":
        return [r"\mathrm{stay}(", (args[0], IF), ")"]
    if isinstance(node, Column):
        shown = [*map(number_latex, node.numbers[:MOST_LISTED].tolist())]
        return [", ".join([*shown, r"\ldots"] if len(node.numbers) > MOST_LISTED else shown)]
    if op in ("over", "indicator", "in", "list"):
        return _indexed(node)
    if op == "sum":
        pieces: list[Piece] = []
        for sign, arg in node.signed_args():
            if sign < 0:  # a sum that is subtracted needs brackets
                pieces += [" - " if pieces else "-", (arg, SUM + 1)]
            else:
                pieces += [" + " if pieces else "", (arg, SUM)]
        return pieces
    if op in ("product", "per"):
        return _product(node if op == "product" else Expr("product", args, (1, -1)))
    if op == "power":
        is_bare = "^" not in args[0].name and "times" not in number_latex(args[0].value or 0)
        is_bare = is_bare and args[0].op != "over"
        return [(args[0], ATOM if is_bare else ATOM + 1), "^{", (args[1], IF), "}"]
    if op == "if":
        return _cases(node)
    form = OPERATORS[op].latex
    if op == "not":
        return [f"{form} ", (args[0], ATOM)]
    start, is_call, end = form.partition("%")
    if not is_call:
        return joined(args, f" {form} ", level_of(node) + 1)
    if op in TABLES:
        x, knots, values = table_parts(args)
        if knots[0].op == "column" and knots[0].name:
            return [start, (x, IF), ", ", (knots[0], IF), end]
        lists = [*joined(knots, ", ", IF), "], [", *joined(values, ", ", IF)]
        return [start, (x, IF), ", [", *lists, "]", end]
    return [start, *joined(args, ", ", IF), end]


def latex_of(root: Expr, least: int = IF) -> str:
    return render(root, _pieces, (_OPEN, _CLOSE), least)
