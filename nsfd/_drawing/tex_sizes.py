"""How large LaTeX will set a formula, estimated from above without running it."""

import re
from collections.abc import Iterator

from nsfd._drawing.geometry import Point

_TOKEN = re.compile(r"\\[a-zA-Z]+|\\.|.", re.DOTALL)
_SCRIPT = 0.8  # of a width: smaller type is cut wider
_UPRIGHT = {r"\mathrm", r"\text", r"\mathbf", r"\operatorname"}
_ACCENTS = {r"\hat", r"\bar", r"\tilde", r"\grave", r"\dot", r"\overline", r"\widehat"}
# Widths in ems in Computer Modern, rounded up, with the space around operators.
_WIDTHS = {
    token: width
    for tokens, width in [
        (r"\left \right \ensuremath \displaystyle \! \' \` \^ \~ \" \c \v \r \u \H \= \.", 0.0),
        (r"\,", 0.17),
        (r"i l . ' ! \vert |", 0.36),
        (r"( ) [ ] , j t \iota \epsilon", 0.47),
        (r"0 1 2 3 4 5 6 7 8 9 a b c d e g o q r s v y z I / ; \delta \theta \tau \rho \xi", 0.53),
        (r"f h k n p u x \beta \gamma \eta \kappa \lambda \mu \nu \pi \sigma \phi \zeta", 0.62),
        (r"S J L \alpha \omega \psi \chi \varphi \varepsilon \Lambda", 0.7),
        (r"w m A B C D E F G K O P Q R T U V Y Z \Pi \Gamma \Delta \cdot :", 0.88),
        (r"+ - = < > \le \ge \leq \geq \ne \neq \in \times \ldots", 1.35),
        (r"\to \sum", 1.65),
    ]
    for token in tokens.split()
} | {r"\ ": 0.34}
_FUNCTION = re.compile(r"\\(exp|log|ln|min|max|(arc)?(sin|cos|tan)h?)")

Extent = tuple[float, float, float]  # the width, and the heights above and below the baseline


def _atom(token: str, tokens: Iterator[str], is_text: bool) -> Extent:
    if token == "{":
        return _group(tokens, is_text)
    if token in (r"\dfrac", r"\frac"):
        top, bottom = (_atom(next(tokens), tokens, is_text) for _ in range(2))
        above = max(0.68, top[2] + 0.4) + top[1]
        below = max(0.69, bottom[1] - 0.1) + bottom[2]
        return max(top[0], bottom[0]) + 0.25, above, below
    if token in _UPRIGHT:
        return _atom(next(tokens), tokens, token == r"\text")
    if token in _ACCENTS or token == r"\sqrt":
        width, above, below = _atom(next(tokens), tokens, is_text)
        return (width + 1.05, above + 0.5, below + 0.3) if token == r"\sqrt" else (width, 1, below)
    if token == " ":
        return 0.45 * is_text, 0, 0
    if _FUNCTION.fullmatch(token):
        return 0.6 * len(token), 0.75, 0.25
    return _WIDTHS.get(token, 1.1), 0.75, 0.3 if token == r"\sum" else 0.25


def _group(tokens: Iterator[str], is_text: bool) -> Extent:
    width = above = below = 0.0
    last: Extent = (0, 0, 0)
    for token in tokens:
        if token == "}":
            break
        if token in "_^":
            script = _atom(next(tokens), tokens, is_text)
            width += _SCRIPT * script[0] + 0.05
            if token == "^":
                above = max(above, max(last[1] - 0.3, 0.45) + 0.7 * script[1])
            else:
                below = max(below, max(last[2], 0.25) + 0.7 * script[2])
            continue
        last = _atom(token, tokens, is_text)
        if token == r"\right" and above + below > 1.2:  # the brackets grow with what they hold
            last = 0.8, above + 0.3, below + 0.3
        width, above, below = width + last[0], max(above, last[1]), max(below, last[2])
    return width, above, below


def size_of(latex: str, font_size: float) -> Point:
    width, above, below = _group(iter(_TOKEN.findall(latex)), is_text=False)
    return font_size * width, font_size * (above + below)
