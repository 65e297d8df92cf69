"""A document as LaTeX that pdflatex compiles. Text is escaped, whatever it holds."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

from nsfd._display.document import Block, Equations, Figure, Heading, Inline, Math, Paragraph, Table
from nsfd._expressions.latex import name_latex, printable

_LINE = 72  # visible characters on the right of an equation
_MOST_ROWS_ON_A_PAGE = 20  # a longer table may be broken
_PREAMBLE = r"""\documentclass[11pt]{article}
\usepackage[margin=25mm]{geometry}
\usepackage{amsmath,graphicx,longtable}
\IfFileExists{lmodern.sty}{\usepackage[T1]{fontenc}\usepackage{lmodern}}{}
\IfFileExists{tikz.sty}{\usepackage{tikz}\usetikzlibrary{arrows.meta}}{}
\allowdisplaybreaks
\renewcommand{\arraystretch}{1.15}
\setcounter{MaxMatrixCols}{20}
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.5em}
\setlength{\emergencystretch}{4em}
% \fit{width}{content} shrinks what is wider than that, or taller than most of a page.
\newsavebox{\fitbox}
\newcommand{\fit}[2]{\sbox{\fitbox}{#2}%
  \ifdim\wd\fitbox>#1\sbox{\fitbox}{\resizebox{#1}{!}{\usebox{\fitbox}}}\fi
  \ifdim\ht\fitbox>0.8\textheight\resizebox{!}{0.8\textheight}{\usebox{\fitbox}}%
  \else\usebox{\fitbox}\fi}
"""
_IN_TEXT = {sign: "\\" + sign for sign in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "`": r"\textasciigrave{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "*": "$*$",
    "[": "{[}",
    "]": "{]}",
    '"': "''",
    "–": "--",
    "—": "---",
    "…": r"\ldots{}",
}
_IN_MATH = {
    "≤": r"\le", "≥": r"\ge", "≠": r"\ne", "→": r"\to", "×": r"\times", "·": r"\cdot", "−": "-",
    "∞": r"\infty", "±": r"\pm", "∈": r"\in", "∂": r"\partial", "∇": r"\nabla", "√": r"\surd",
    "∑": r"\Sigma", "≈": r"\approx", "‖": r"\|", "′": "'", "½": r"\frac12",
    "φ": r"\varphi",
}  # fmt: skip
_ACCENTS = {"\u0302": r"\hat", "\u0304": r"\bar"}  # as in θ̂ and Ā
_PHRASES = {"<=": r"$\le$", ">=": r"$\ge$", "->": r"$\to$", "R0": r"$\mathcal{R}_0$"}
_NUMBER = r"(?<![\w.])(\d(?:\.\d+)?)e([-+]\d+)\b"
_PIECE = re.compile(rf"{_NUMBER}|<=|>=|->|\bR0\b|[⁰¹²³⁴-⁹⁺⁻ⁿ]+|[₀-₉]+|.[\u0300-\u036f]*", re.DOTALL)
_GROUPING = re.compile(r"\\left\b|\\right\b|\\begin\b|\\end\b|\\[{}\\]|[{}]| [-+] ")


def _piece(match: re.Match[str]) -> str:
    if match[1]:
        return rf"${match[1]}\times 10^{{{int(match[2])}}}$"
    piece = match[0]
    if known := _PHRASES.get(piece) or _IN_TEXT.get(piece):
        return known
    if piece.isascii():
        return piece if piece.isprintable() else " "
    if piece in _IN_MATH:
        return f"${_IN_MATH[piece]}$"
    if (kind := unicodedata.decomposition(piece[0])[:5]) in ("<supe", "<sub>"):
        plain = unicodedata.normalize("NFKC", piece).replace("−", "-")
        if plain.isascii():
            return f"${'_' if kind == '<sub>' else '^'}{{{plain}}}$"
    parts = unicodedata.normalize("NFD", piece)
    letter, marks = parts[0], parts[1:]
    symbol = name_latex(letter) if letter.isalpha() else ""
    if marks in _ACCENTS and re.fullmatch(r"\\?[a-zA-Z]+", symbol):
        return f"${_ACCENTS[marks]}{{{symbol}}}$"
    if not marks and re.fullmatch(r"\\[a-zA-Z]+", symbol):
        return f"${symbol}$"
    return (
        "".join(map(printable, unicodedata.normalize("NFC", piece))) if symbol or not marks else " "
    )


def escaped(text: str) -> str:
    """A character that pdflatex has no glyph for is given by its code."""
    text = _PIECE.sub(_piece, text)
    return re.sub(r"(?<![^\s(])'{1,2}(?=\S)", lambda quotes: "`" * len(quotes[0]), text)


def _line(parts: Iterable[Inline]) -> str:
    return "".join(f"${part.latex}$" if isinstance(part, Math) else escaped(part) for part in parts)


def _visible(latex: str) -> int:
    """About how many characters wide it is. The parts of a fraction are one above the other."""
    shown = re.sub(r"\\(left|right|mathrm|frac|text|,)|[{}_^ ]", "", latex)
    width = len(re.sub(r"\\[a-zA-Z]+", "x", shown)) + 2 * len(re.findall(" [-+] ", latex))
    return width * 2 // 3 if r"\frac" in latex else width


def _terms(latex: str) -> Iterator[str]:
    """Cut before each + and - that is in no bracket."""
    depth = start = 0
    for match in _GROUPING.finditer(latex):
        depth += (match[0] in ("{", r"\left", r"\begin")) - (match[0] in ("}", r"\right", r"\end"))
        if match[0][0] == " " and not depth:
            yield latex[start : match.start()]
            start = match.start()
    yield latex[start:]


def _rows(row: str, fits: bool) -> Iterator[str]:
    """A long sum goes on over several lines."""
    left, right = re.split(r"(?<!\\)&", row, maxsplit=1)
    lines = [""]
    for term in _terms(right):
        if lines[-1] and _visible(lines[-1] + term) > _LINE:
            lines.append(r"\quad")
        lines[-1] += term
    for k, line in enumerate(lines):
        is_wide = fits and (_visible(line) > _LINE // 2 or "matrix" in line)
        shown = rf"\fit{{0.85\linewidth}}{{$\displaystyle {{}}{line}$}}" if is_wide else line
        yield f"{'' if k else left}&{shown}"


def _table(table: Table) -> str:
    header, *rows = (
        " & ".join(_line([cell]) for cell in row) + r" \\" for row in (table.header, *table.rows)
    )
    columns, lines = "l" * len(table.header), "\n".join([header, r"\hline", *rows])
    if len(rows) > _MOST_ROWS_ON_A_PAGE:
        return f"\\begin{{longtable}}{{{columns}}}\n{lines}\n\\end{{longtable}}"
    whole = f"\\begin{{tabular}}[b]{{{columns}}}\n{lines}\n\\end{{tabular}}"
    return f"\\begin{{center}}\n\\fit{{\\linewidth}}{{{whole}}}\n\\end{{center}}"


def _figure(figure: Figure) -> str:
    return "\n".join(
        [
            r"\begin{center}",
            r"\ifdefined\tikz",
            rf"\fit{{\linewidth}}{{{figure.tikz}}}",
            r"\else (This picture needs the package TikZ.)\fi",
            rf"\par\nopagebreak\small {escaped(figure.caption)}",
            r"\end{center}",
        ]
    )


def _block(block: Block, fits: bool) -> str:
    if isinstance(block, Heading):
        return f"\n\\{'sub' * (block.level - 1)}section{{{escaped(block.title)}}}"
    if isinstance(block, Paragraph):
        lead = rf"\textbf{{{escaped(block.lead)}}} " if block.lead else ""
        return f"\n{lead}{_line(block.parts)}"
    if isinstance(block, Equations):
        rows = " \\\\\n".join(line for row in block.rows for line in _rows(row.latex, fits))
        return f"\\begin{{align*}}\n{rows}\n\\end{{align*}}"
    return _figure(block) if isinstance(block, Figure) else _table(block)


def as_latex(blocks: Sequence[Block]) -> str:
    """Paragraphs and equations that need only amsmath."""
    return "\n".join(_block(block, fits=False) for block in blocks).strip()


def as_document(title: str, blocks: Sequence[Block]) -> str:
    body = "\n".join(_block(block, fits=True) for block in blocks)
    heading = rf"\begin{{center}}\LARGE {escaped(title)}\end{{center}}"
    return f"{_PREAMBLE}\n\\begin{{document}}\n{heading}\n{body}\n\\end{{document}}\n"
