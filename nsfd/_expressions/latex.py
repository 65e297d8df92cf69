"""Expressions as LaTeX. Labels are escaped, so users' text cannot become a command."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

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
Psi Omega vartheta varrho varsigma varpi"""
MOST_LISTED = 8  # of the items of a list
GREEK = frozenset(_LETTERS.split())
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


# The accents that pdflatex can set on any Latin letter, and its other letters.
_ACCENTS = "\u0300\u0301\u0302\u0303\u0308\u030c"
_LATIN = "ßæÆøØåÅçÇłŁœŒőűŐŰşŞğĞ"
_SPELLED_OUT: ContextVar[frozenset[str]] = ContextVar("spelled_out", default=frozenset())
_HAS_UNICODE = ContextVar("has_unicode", default=False)


@contextmanager
def told_apart(names: Iterable[str], has_unicode: bool = False) -> Iterator[frozenset[str]]:
    """Within this, names that would look alike, as S1 and S_1 do, are printed apart. It gives those
    names. `has_unicode` is for a browser, which has the letters that pdflatex lacks."""
    looks = {name: re.sub(r"\\mathrm|[{}, ]", "", _symbol(name, "", False)) for name in names}
    counts = Counter(looks.values())
    alike = frozenset(name for name, look in looks.items() if counts[look] > 1)
    spelled_out = _SPELLED_OUT.set(frozenset(name for name in alike if not is_plain(name)))
    unicode = _HAS_UNICODE.set(has_unicode)
    try:
        yield alike
    finally:
        _SPELLED_OUT.reset(spelled_out)
        _HAS_UNICODE.reset(unicode)


def is_plain(name: str) -> bool:
    """Whether it is a letter, with one subscript at most, and is spelled as LaTeX would."""
    match = re.fullmatch(r"([A-Za-z]+)(?:_(?:[A-Za-z]+|\d+))?", name, re.ASCII)
    return bool(match and (len(match[1]) == 1 or match[1] in GREEK))


def printable(letter: str) -> str:
    """A letter that pdflatex lacks is shown by its code."""
    base, *marks = list(unicodedata.normalize("NFD", letter))
    is_accented = base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS and letter < "\u017f"
    if " " <= letter <= "~" or is_accented or letter in _LATIN:
        return letter
    return letter if _HAS_UNICODE.get() and letter.isprintable() else f"(U+{ord(letter):04X})"


def _greek(letter: str) -> str | None:
    name = greek_word(letter)
    is_bare = len(unicodedata.name(letter, "").split()) == 4  # no accent, and no final form
    return f"\\{name}" if is_bare and name in GREEK else None


def _letter(letter: str) -> str:
    if letter.isascii():
        return letter.replace("_", r"\_")
    return _greek(letter) or rf"\text{{{printable(letter)}}}"


def _upright(word: str) -> str:
    """As one symbol, whatever it holds."""
    letters = [f"{each} " if each[1:] in GREEK else each for each in map(_letter, word)]
    return rf"\mathrm{{{''.join(letters).strip()}}}"


def _word(word: str) -> str:
    if word in GREEK:
        return f"\\{word}"
    if word.isascii() and word.isdigit():
        return word
    return _letter(word) if len(word) == 1 and word != "_" else _upright(word)


def _symbol(name: str, strata: str, is_spelled_out: bool) -> str:
    match = re.fullmatch(r"([^\W\d_]+)(\d*)((?:_[^\W_]+)*)", name)
    own: list[str] = []
    is_short = match and (len(match[1]) <= 2 or match[1] in GREEK or len(match[3]) <= 3)
    if match and is_short and not is_spelled_out:
        name, own = match[1], [*map(_word, filter(None, [match[2], *match[3].split("_")]))]
    lower = ",".join(filter(None, [*own, strata]))
    if not is_spelled_out:
        base = _word(name)
    elif len(name) == 1:  # a Greek letter beside its own name
        base = rf"\underline{{{_word(name)}}}"
    else:
        base = _upright(name)
    return base + (f"_{{{lower}}}" if lower else "")


def label_latex(label: str) -> str:
    """A stratum's label, upright, whatever it holds. Any but the plainest has a \\text, by which
    plots know not to typeset it."""
    if label.isascii() and label.isalnum():
        return label if label.isdigit() else rf"\mathrm{{{label}}}"
    runs = re.split(f"([{re.escape(''.join(_SPECIALS))}])", " ".join(label.split()))
    return "".join(
        _SPECIALS.get(run) or rf"\text{{{''.join(map(printable, run))}}}" for run in runs
    )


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
    text = _symbol(name, strata, name in _SPELLED_OUT.get())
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


def _is_numeric(node: Expr) -> bool:
    """After a number, such a fraction would make a mixed number."""
    return node.op == "product" and all(arg.op == "number" and not arg.name for arg in node.args)


def _power(base: Expr, exponent: Expr) -> list[Piece]:
    """A thin space tells an exponent from a label, as in beta^h. A power of e is no exponential."""
    is_bare = "^" not in base.name and "times" not in number_latex(base.value or 0)
    is_bare = is_bare and base.op != "over" and base.name != "e"
    is_word = exponent.op in ("product", "power") or exponent.name or exponent.value in (0, 1)
    is_usual = base.op == "state" and is_plain(exponent.name) and exponent.op == "parameter"
    space = r"\," if base.name and is_word and not is_usual else ""
    return [(base, ATOM if is_bare else ATOM + 1), f"^{{{space}", (exponent, IF), "}"]


def _factors(nodes: list[Expr], least: int) -> list[Piece]:
    pieces: list[Piece] = []
    for k, node in enumerate(nodes, 1):
        level = ATOM + 1 if k < len(nodes) and _ends_in_a_sum_sign(node) else PRODUCT
        is_figure = not node.name and (node.args[0] if node.op == "power" else node).op == "number"
        # A name and then a bracket that starts with the time would be a delay.
        is_argument = node.op == "sum" and (node.args[0].op == "time" or len(node.args) == 1)
        is_argument = is_argument and node.signs[0] > 0 and k > 1
        pieces += [
            r" \cdot " if is_figure or is_argument or _is_numeric(node) else r"\,",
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
                level = SUM + 1 if pieces and is_negated(arg) else SUM
                pieces += [" + " if pieces else "", (arg, level)]
        return pieces
    if op in ("product", "per"):
        return _product(node if op == "product" else Expr("product", args, (1, -1)))
    if op == "power":
        return _power(*args)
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


def sign_first(node: Expr) -> Expr:
    """-a*b is read as (-a)*b, and printed as the negative of a b."""
    first = node.args[0] if node.op == "product" and node.signs[0] > 0 else node
    if first is node or first.op != "sum" or first.signs != (-1,):
        return node
    return Expr("sum", [Expr("product", (first.args[0], *node.args[1:]), node.signs)], (-1,))


def _signed_pieces(node: Expr) -> list[Piece]:
    pieces = _pieces(node)
    return [x if isinstance(x, str) else (sign_first(x[0]), x[1]) for x in pieces]


def is_negated(node: Expr) -> bool:
    """Whether it is printed with a minus sign first."""
    while (node := sign_first(node)).op == "sum" and node.signs[0] > 0:
        node = node.args[0]
    return node.op == "sum"


def latex_of(root: Expr, least: int = IF) -> str:
    return render(sign_first(root), _signed_pieces, (_OPEN, _CLOSE), least)
