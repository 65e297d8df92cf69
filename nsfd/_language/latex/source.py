"""From LaTeX to TeX's tokens, each of which knows its place in the text.

TeX's rule for tokens is one regular expression. Libraries such as pylatexenc add a tree of
commands, but leave a formula as a run of characters and do not expand a document's own macros.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from nsfd._base.errors import ModelError, greek_word
from nsfd._language.decoding import tidy

MAX_CHARACTERS = 1_000_000
MAX_NESTING = 50

# What stands between a token and the one before it.
TIGHT, SPACE, THIN_SPACE, NEW_LINE, PARAGRAPH = range(5)

_TOKEN = re.compile(
    r"(?P<space>[\s\u200b-\u200f\u2060-\u2064]+)"
    r"|(?P<percent>(?<=\d)%(?=[^\n$]{0,200}\$| of ))"  # as Markdown has it
    r"|(?P<comment>%[^\n]*|<!--.{0,5000}?-->)"
    r"|(?P<fence>```(?:math|latex|tex)?[ \t]*\n(?P<formula>.*?)```)"
    r"|(?P<code>```.*?```|\\(?:url|href|includegraphics)\b[^\n}]{0,500}\}|https?://\S+)"
    r"|\(U\+(?P<coded>[0-9A-F]{4,5})\)"  # as to_latex shows a letter that pdflatex lacks
    r"|(?P<raised>[⁰¹²³⁴-⁹⁺⁻ⁿ]+)|(?P<lowered>[₀-₉ₐ-ₜᵢ-ᵥⱼ]+)"
    r"|\\[A-Za-z]+|\\.|\$\$|\.\.\.?|:=|=:|[<>]=|&(?:amp|lt|gt);|.",
    re.DOTALL,
)
_SPELLINGS = {
    "-": "− – — ‐ ‑",
    "*": r"× · ⋅ ∙ ∗ \cdot \times \ast \bullet \cdotp \*",
    "/": r"÷ ∕ ⁄ \div \slash",
    "'": r"′ ’ \prime",
    "=": r":= =: ≔ ≡ \coloneqq \coloneq \equiv \triangleq \doteq \defeq \eqqcolon",
    "<": r"\lt &lt;",
    ">": r"\gt &gt;",
    "&": "&amp;",
    "|": r"\vert \lvert \rvert \mid",
    "[": r"\lbrack",
    "]": r"\rbrack",
    "(": r"\lparen",
    ")": r"\rparen",
    r"\{": r"\lbrace",
    r"\}": r"\rbrace",
    r"\le": r"≤ ⩽ <= \leq \leqslant \leqq",
    r"\ge": r"≥ ⩾ >= \geq \geqslant \geqq",
    r"\ne": r"≠ \neq",
    r"\approx": r"≈ \simeq \cong \sim",
    r"\in": "∈",
    r"\sum": "∑",
    r"\sqrt": "√",
    r"\infty": "∞",
    r"\partial": "∂",
    r"\forall": "∀",
    r"\to": r"→ \rightarrow \longrightarrow",
    r"\wedge": r"\land",
    r"\vee": r"\lor",
    r"\dots": r"… ⋯ ⋮ ... .. \ldots \cdots \vdots \ddots \dotsc \dotsb \hdots",
    r"\frac": r"\dfrac \tfrac \cfrac \nicefrac \sfrac",
    r"\bar": r"\overline \widebar",
    r"\hat": r"\widehat",
    r"\tilde": r"\widetilde",
    r"\dot": r"\Dot",
    r"\\": r"\cr \newline \tabularnewline",
    r"\Delta": "∆",
}
_SPELLED = {other: text for text, others in _SPELLINGS.items() for other in others.split()}
_MARKS = {"\u0307": r"\dot", "\u0302": r"\hat", "\u0303": r"\tilde", "\u0304": r"\bar"}
_VARIANTS = {"ϵ": r"\epsilon", "ε": r"\epsilon", "ϕ": r"\phi", "φ": r"\phi", "ϑ": r"\vartheta"}

# Without the prefix r, Python turns \b, \f and the like into control characters.
_ESCAPES = dict(zip("\a\b\f\v\t\r\n", "abfvtrn", strict=True))
_EATEN = re.compile(
    r"[\a\b](?=[a-z])|\f(?=rac|orall)|\v(?=ar|dots|ec|space|ert|ee)"
    r"|\t(?=(?:au|heta|imes|ilde|ag|frac|ext[a-z]*|o|op|anh?|riangleq)(?![A-Za-z]))"
    r"|\r(?=(?:ho|ight|ightarrow|m|brace|brack|vert|floor|ceil|ef|enewcommand)(?![A-Za-z]))"
    r"|\n(?=(?:onumber|otag|ewcommand|eq|oindent|abla)(?![A-Za-z]))"
)
_EATEN_NU = re.compile(r"\nu(?![A-Za-z])")


class Token(NamedTuple):
    """A character or a command. Later stages add those that have a `kind`, or hold `items`."""

    text: str
    at: int
    gap: int = TIGHT
    kind: str = ""  # "word" (one upright name), "prose", "environment", "table" or "fault"
    items: Sequence["Token"] = ()


class LatexError(Exception):
    """What is wrong, and where. `Source.error` turns it into a ModelError."""

    def __init__(self, at: int, message: str):
        super().__init__(message)
        self.at, self.message = at, message


def two_readings(at: int, what: str, first: str, second: str, cure: str) -> LatexError:
    return LatexError(at, f"{what} can be read in two ways: as {first}, or as {second}. {cure}")


def too_deep(at: int) -> LatexError:
    return LatexError(
        at,
        f"the formula is nested too deeply: the limit is {MAX_NESTING} levels. Give its parts "
        "names, as definitions.",
    )


def _with_backslashes(text: str) -> str:
    """Undo what a Python string without the prefix r, or a JSON string, does to commands."""
    if re.search(r"\\\\(?:d?frac|dot|beta|begin)", text) and not re.search(
        r"(?<!\\)\\(?!n)[A-Za-z]", text
    ):
        return re.sub(r"\\([\\n])", lambda match: match[1].replace("n", "\n"), text)
    if re.search(r"\\\\\s|\\(?:frac|beta|begin|alpha|tau|theta|rho|right|nu|text)", text):
        return _EATEN.sub(lambda m: m[0] if m[0] in "\t\r\n" else "\\" + _ESCAPES[m[0]], text)
    has_u = re.search(r"(?<![A-Za-z\n])u(?![a-z])", text)
    if not _EATEN.search(text) and (has_u or not re.search(r"[-+=({ ]\nu\b(?!')", text)):
        return text
    if has_u and re.search(r"[-+=({ \w]\nu(?![A-Za-z'])", text):
        raise ModelError(
            "the string has lost backslashes, and a line break before u can be read in two ways: "
            "as \\nu, or as a new line that starts with u. Write it as a raw string, r'...'."
        )
    text = re.sub(r"\\(?=[\s&\a\b])|\\(?=\\[A-Za-z])", r"\\\\ ", text)
    text = _EATEN.sub(lambda match: "\\" + _ESCAPES[match[0]], text)
    return text if has_u else _EATEN_NU.sub(r"\\nu", text)


class Source:
    def __init__(self, text: str):
        if len(text) > MAX_CHARACTERS:
            raise ModelError(
                f"the LaTeX has more than {MAX_CHARACTERS:,} characters, the limit. Pass only the "
                "part with the model."
            )
        self.text = tidy(_with_backslashes(text))
        # Two shapes of one letter are two names only where both are used.
        self._variants = _VARIANTS | {
            letter: command
            for letter, other, command in (("ε", "ϵ", r"\varepsilon"), ("φ", "ϕ", r"\varphi"))
            if other in self.text
        }

    def line_of(self, at: int) -> int:
        return self.text.count("\n", 0, at) + 1

    def error(self, at: int, message: str) -> ModelError:
        start = max(self.text.rfind("\n", 0, at) + 1, at - 80)
        line = self.text[start : start + 160].partition("\n")[0]
        shown = "".join(letter if letter.isprintable() else " " for letter in line)
        indent = len(shown) - len(shown.lstrip())
        pointer = " " * (at - start - indent) + "^"
        return ModelError(f"line {self.line_of(at)}: {message}\n    {shown.strip()}\n    {pointer}")

    def _plain(self, text: str) -> list[str]:
        """The tokens for one that may be a synonym, or a character of Unicode."""
        if found := _SPELLED.get(text) or self._variants.get(text):
            return [found]
        if text.isascii():
            return [text]
        letter, *marks = list(unicodedata.normalize("NFKD", text))
        if marks == ["\u0307"]:
            return [r"\dot", *self._plain(letter)]
        if marks or not letter.isalnum():
            return [text]
        word = greek_word(letter)
        return [self._variants.get(letter) or (f"\\{word}" if word else letter)]

    def _scan(self, start: int, end: int) -> Iterator[Token]:
        gap = TIGHT
        for match in _TOKEN.finditer(self.text, start, end):
            kind, text, at = match.lastgroup, match[0], match.start()
            if kind in ("space", "comment", "code"):
                lines = text.count("\n") if kind == "space" else 0
                gap = max(gap, (SPACE, NEW_LINE, PARAGRAPH)[min(lines, 2)])
                continue
            if kind == "fence":
                inner = [*self._scan(*match.span("formula"))]
                is_bare = all(token.text not in ("$", "$$", r"\[", r"\(") for token in inner)
                ends = [Token("$$", at, PARAGRAPH)] if is_bare else []
                yield from (*ends, *inner, *ends)
                continue
            if kind in ("raised", "lowered"):
                digits = unicodedata.normalize("NFKC", text).replace("−", "-")
                texts = ["^" if kind == "raised" else "_", "{", *digits, "}"]
            elif kind == "coded":
                texts = [chr(int(match["coded"], 16))]
            else:
                texts = [r"\%"] if kind == "percent" else self._plain(text)
            for each in texts:
                yield Token(each, at, gap)
                gap = TIGHT

    def tokens(self) -> list[Token]:
        tokens: list[Token] = []
        for token in self._scan(0, len(self.text)):
            if token.text in _MARKS and tokens:  # a combining accent follows its letter
                letter = tokens.pop()
                tokens += [letter._replace(text=_MARKS[token.text]), letter._replace(gap=TIGHT)]
            else:
                tokens.append(token)
        return tokens


class Cursor:
    """Tokens that are taken one by one. Past the end, the next one has no text."""

    def __init__(self, tokens: Sequence[Token], at: int = 0):
        self._rest = [*reversed(tokens)]
        self._end = Token("", tokens[-1].at if tokens else at)

    def __bool__(self) -> bool:
        return bool(self._rest)

    def peek(self, ahead: int = 0) -> Token:
        return self._rest[-1 - ahead] if ahead < len(self._rest) else self._end

    def take(self) -> Token:
        return self._rest.pop() if self._rest else self._end

    def accept(self, *texts: str) -> Token | None:
        return self.take() if self.peek().text in texts else None

    def skip(self, count: int) -> None:
        del self._rest[len(self._rest) - count :]

    def put_back(self, tokens: Sequence[Token]) -> None:
        self._rest += reversed(tokens)

    def until(self, closer: str, opener: str = "") -> list[Token]:
        """The tokens up to the partner of an opener that was just taken. It is taken too."""
        tokens, depth, at = list[Token](), 1, self.peek().at
        while self:
            token = self.take()
            depth += (token.text == opener) - (token.text == closer)
            if not depth:
                return tokens
            tokens.append(token)
        raise LatexError(at, f"a closing '{closer}' is missing. Add it.")

    def argument(self) -> list[Token]:
        """One token, or those in a pair of braces."""
        return self.until("}", "{") if self.accept("{") else [self.take()]


def spelling(tokens: Sequence[Token]) -> str:
    """The tokens run together, for patterns and messages."""
    return "".join(
        token.text + (f"{{{spelling(token.items)}}}" if token.items else "")
        if token.text != "{"
        else f"{{{spelling(token.items)}}}"
        for token in tokens
    )
