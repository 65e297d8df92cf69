"""A document as LaTeX that pdflatex compiles. Text is escaped, whatever it holds."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

from nsfd._base.errors import greek_word
from nsfd._display.document import Block, Equations, Figure, Heading, Inline, Math, Paragraph, Table
from nsfd._expressions.latex import name_latex

_LINE = 72  # visible characters on the right of an equation
_PREAMBLE = r"""\documentclass[11pt]{article}
\usepackage[margin=25mm]{geometry}
\usepackage{amsmath,graphicx,longtable}
\IfFileExists{lmodern.sty}{\usepackage[T1]{fontenc}\usepackage{lmodern}}{}
\IfFileExists{tikz.sty}{\usepackage{tikz}\usetikzlibrary{arrows.meta}}{}
\allowdisplaybreaks
\setcounter{MaxMatrixCols}{20}
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.5em}
\setlength{\emergencystretch}{4em}
% \fit{width}{content} shrinks what is wider than that.
\newsavebox{\fitbox}
\newcommand{\fit}[2]{\sbox{\fitbox}{#2}%
  \ifdim\wd\fitbox>#1\resizebox{#1}{!}{\usebox{\fitbox}}\else\usebox{\fitbox}\fi}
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
    "ß": r"\ss{}",
}
_IN_MATH = {
    "≤": r"\le", "≥": r"\ge", "≠": r"\ne", "→": r"\to", "×": r"\times", "·": r"\cdot", "−": "-",
    "∞": r"\infty", "±": r"\pm", "∈": r"\in", "∂": r"\partial", "∇": r"\nabla", "√": r"\surd",
    "∑": r"\Sigma", "≈": r"\approx", "‖": r"\|", "′": "'", "½": r"\frac12",
}  # fmt: skip
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0307\u0308\u030c\u0327", "`'^~=.\"vc", strict=True)
)
_PHRASES = {"<=": r"$\le$", ">=": r"$\ge$", "->": r"$\to$", "R0": r"$\mathcal{R}_0$"}
_PIECE = re.compile(r"<=|>=|->|\bR0\b|[⁰¹²³⁴-⁹⁺⁻ⁿ]+|[₀-₉]+|.[\u0300-\u036f]*", re.DOTALL)
_GROUPING = re.compile(r"\\left\b|\\right\b|\\begin\b|\\end\b|\\[{}\\]|[{}]| [-+] ")


def _piece(piece: str) -> str:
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
    if (word := greek_word(letter)) and re.fullmatch(r"\\\w+", name_latex(word)):
        return f"${name_latex(word)}$"
    if letter.isascii() and letter.isalpha() and all(mark in _ACCENTS for mark in marks):
        return "".join(f"\\{_ACCENTS[mark]}{{" for mark in marks) + letter + "}" * len(marks)
    return "".join(f"{{[}}U+{ord(each):04X}{{]}}" for each in piece)


def escaped(text: str) -> str:
    """A character that pdflatex has no glyph for is given by its code."""
    text = re.sub(r"(?<=[\s(])'(?=\S)", "\0", text.replace("\0", " "))
    opened = re.sub(r'(?<![^\s(])"(?=\S)', "\0\0", text)
    return "".join("`" if piece == "\0" else _piece(piece) for piece in _PIECE.findall(opened))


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
    left, _, right = row.partition("&")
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
    columns = "l" * len(table.header)
    return "\n".join(
        [rf"\begin{{longtable}}{{{columns}}}", header, r"\hline", *rows, r"\end{longtable}"]
    )


def _figure(figure: Figure) -> str:
    return "\n".join(
        [
            r"\begin{center}",
            r"\ifdefined\tikz",
            rf"\fit{{\linewidth}}{{{figure.tikz()}}}",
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
