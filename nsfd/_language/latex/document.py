"""Telling a document's formulas from its prose."""

import re
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from nsfd._expressions.latex import GREEK
from nsfd._language.latex.source import NEW_LINE, PARAGRAPH, Cursor, LatexError, Token
from nsfd._language.latex.vocabulary import CONNECTIVES, FUNCTIONS, UNITS, words

MATH_ENVIRONMENTS = words(
    "equation align alignat flalign xalignat eqnarray gather multline displaymath math dmath "
    "IEEEeqnarray empheq numcases subnumcases aligned alignedat gathered split multlined array "
    "cases dcases rcases matrix subeqnarray"
)
_SKIPPED = words("comment verbatim lstlisting minted tikzpicture thebibliography")
_DELIMITERS = {"$$": "$$", r"\[": r"\]", "$": "$", r"\(": r"\)"}
_SHORT_WORDS = words("a an as at be by in is it of on or so to we has its can not our use set")
_WITH_A_KEY = words(r"\label \ref \eqref \cite \citep \citet \documentclass \usepackage")
_TEXT_STYLES = words(r"\emph \textbf \textit \caption \footnote \section \subsection \paragraph")
_OUTSIDE_FORMULAS = words(r"\item \noindent \par \maketitle \centering \medskip \bigskip")


class Block(NamedTuple):
    """`style` is "display", "inline", "bare" (formulas with no delimiters) or "prose"."""

    style: str
    tokens: list[Token]


def text_in(tokens: list[Token]) -> str:
    return "".join(" " * bool(token.gap) + token.text for token in tokens)


def _prose(tokens: list[Token]) -> Token:
    return Token(text_in(tokens), tokens[0].at, tokens[0].gap, "prose")


def _environment(cursor: Cursor, begin: Token, name: str) -> list[Token]:
    """The tokens up to the \\end of an environment that has just begun."""
    tokens: list[Token] = []
    depth = 1
    while cursor:
        token = cursor.take()
        if token.text in (r"\begin", r"\end") and cursor.peek().text == "{":
            other = _name_token(cursor)
            if other.text == name:
                depth += 1 if token.text == r"\begin" else -1
            if not depth:
                return tokens
            tokens += [token, other]
        else:
            tokens.append(token)
    raise LatexError(begin.at, f"\\begin{{{name}}} has no \\end{{{name}}}. Add it.")


def _name_token(cursor: Cursor) -> Token:
    at = cursor.peek().at
    return Token("".join(token.text for token in cursor.argument()).rstrip("*"), at, kind="name")


def _has_partner(cursor: Cursor) -> bool:
    """A lone dollar sign in Markdown is a price."""
    ahead = 0
    while (token := cursor.peek(ahead)).text and token.text not in ("$", "$$"):
        if token.gap == PARAGRAPH:
            return False
        ahead += 1
    return bool(token.text)


def _delimited(cursor: Cursor, opener: Token) -> list[Token]:
    """Dollar signs within braces belong to a \\text."""
    tokens, depth, closer = list[Token](), 0, _DELIMITERS[opener.text]
    while cursor:
        token = cursor.take()
        if token.text == closer and (depth <= 0 or closer != "$"):
            return tokens
        if token.text == "$$" and closer == "$":  # two formulas that touch
            cursor.put_back([token._replace(text="$")])
            return tokens
        depth += (token.text == "{") - (token.text == "}")
        tokens.append(token)
    raise LatexError(opener.at, f"this formula has no closing {closer}, or an open brace. Add it.")


def _stretches(tokens: list[Token]) -> Iterator[Block]:
    """Formulas in delimiters, and as "prose" whatever is between them."""
    cursor, between = Cursor(tokens), list[Token]()
    while cursor:
        token, formula = cursor.take(), None
        if token.text in _DELIMITERS and (token.text != "$" or _has_partner(cursor)):
            style = "inline" if token.text in ("$", r"\(") else "display"
            formula = Block(style, _delimited(cursor, token))
        elif token.text in (r"\begin", r"\end"):
            name = _name_token(cursor)
            if name.text == "document":
                between = between if token.text == r"\end" else []
                if token.text == r"\end":
                    break
            elif token.text == r"\begin" and name.text in _SKIPPED:
                _environment(cursor, token, name.text)
            elif token.text == r"\begin" and name.text.lstrip("pbBvV") in MATH_ENVIRONMENTS:
                inner = _environment(cursor, token, name.text)
                whole = [token, name, *inner, token._replace(text=r"\end"), name]
                if _is_within_a_formula(between, name.text):
                    between += whole
                else:
                    formula = Block("display", whole)
            elif name.text in ("tabular", "table", "figure") and cursor.accept("["):
                cursor.until("]")
        elif token.text == r"\iffalse":
            cursor.until(r"\fi")
        elif token.text in _WITH_A_KEY:
            if cursor.accept("["):
                cursor.until("]")
            cursor.argument()
        elif token.text in _TEXT_STYLES and cursor.peek().text == "{":
            cursor.put_back(cursor.argument())
        elif token.text not in _OUTSIDE_FORMULAS:
            between.append(token)
        if formula:
            yield from (Block("prose", between), formula)
            between = []
    yield Block("prose", between)


def _is_within_a_formula(before: list[Token], environment: str) -> bool:
    """As a piecewise value or a vector is, in text that has no delimiters."""
    last = before[-1].text if before else ""
    return last in ("=", r"\{", "(", "[", "*", "+", "-") or environment[1:] == "matrix"


def _runs(line: list[Token]) -> list[list[Token]]:
    """Letters that touch form a run. Any other token is one alone."""
    runs: list[list[Token]] = []
    for token in line:
        if runs and token.text.isalpha() and runs[-1][-1].text.isalpha() and not token.gap:
            runs[-1].append(token)
        else:
            runs.append([token])
    return runs


def _is_english(word: str) -> bool:
    if word.lower() in GREEK or word in FUNCTIONS:
        return False
    return word.lower() in _SHORT_WORDS or bool(re.fullmatch(r"[A-Za-z][a-z]{2,}", word))


def _with_prose_marked(line: list[Token]) -> Iterator[Token]:
    """Prose starts at a connective or at two English words, and goes on while such words do."""
    runs = _runs(line)
    texts = ["".join(token.text for token in run) for run in runs]
    if texts[0] == "#" or (texts[-1] == ":" and "=" not in texts):
        yield _prose(line)
        return
    is_prose, depth = False, 0
    for k, (run, text) in enumerate(zip(runs, texts, strict=True)):
        after = texts[k + 1] if k + 1 < len(texts) else ""
        depth += (text == "{") - (text == "}")
        is_word = depth <= 0 and _is_english(text) and (k == 0 or texts[k - 1] not in "_^")
        starts = is_word and (_is_english(after) or after == ":") and len(text + after) > 4
        starts |= depth <= 0 and (text.lower() in CONNECTIVES or bool(UNITS.fullmatch(text)))
        starts |= is_word and k == 1 and texts[0] == "=" and len(text) > 4  # a glossary
        is_bullet = k == 0 and text in "-*" and (not after or _is_english(after))
        is_prose = starts or is_bullet or (is_prose and is_word and after != "=")
        yield from [_prose(run)] if is_prose else run


def _bare(tokens: list[Token]) -> list[Token]:
    lines: list[list[Token]] = []
    for token in tokens:
        if not lines or token.gap >= NEW_LINE:
            lines.append([])
        lines[-1].append(token)
    marked = (token for line in lines for token in _with_prose_marked(line))
    result: list[Token] = []
    for is_prose, group in groupby(marked, lambda token: token.kind == "prose"):
        run = [*group]
        result += [_prose(run)] if is_prose else run
    return result


def without_primed_indices(blocks: list[Block]) -> list[Block]:
    """The index k' of a sum becomes a letter that no formula has."""
    text = " ".join(token.text for block in blocks for token in block.tokens if not token.kind)
    free = sorted({*"abcfghjklmnopqrsuvwxyz"} - {*text.split()}, key=lambda x: x < "j")
    primed = dict.fromkeys(re.findall(r"\\sum (?:\\limits )?_ \{ ([a-z]) '", text))
    letters = dict(zip(primed, free, strict=False))
    for block in blocks if letters else ():
        tokens: list[Token] = []
        for token in block.tokens:
            if token.text == "'" and tokens and tokens[-1].text in letters:
                tokens[-1] = tokens[-1]._replace(text=letters[tokens[-1].text])
            else:
                tokens.append(token)
        block.tokens[:] = tokens
    return blocks


def _is_sign(token: Token) -> bool:
    return token.text in ("+", "-", "*", "/") and token.gap < NEW_LINE


def blocks_in(tokens: list[Token]) -> Iterator[Block]:
    """Text outside delimiters is searched for formulas if it has an equals sign, or follows one."""
    is_open = False
    for block in _stretches(tokens):
        if not block.tokens:
            continue
        if block.style != "prose":
            yield block
        elif len(block.tokens) == 1 and _is_sign(block.tokens[0]):  # $S$ + $I$
            yield Block("bare", block.tokens)
        elif is_open or any(token.text == "=" for token in block.tokens):
            yield Block("bare", _bare(block.tokens))
        else:
            yield Block("prose", [_prose(block.tokens)])
        is_open = block.style == "inline" and block.tokens[-1].text == "="
