"""From a formula's tokens to what it prints: without spacing, sizes, colours and labels.

A fraction, a root, an accent and a script become one token that holds its arguments.
"""

import re
from collections.abc import Sequence

from nsfd._language.latex.document import text_in
from nsfd._language.latex.source import (
    MAX_NESTING,
    NEW_LINE,
    SPACE,
    THIN_SPACE,
    Cursor,
    LatexError,
    Token,
    spelling,
    too_deep,
    two_readings,
)
from nsfd._language.latex.vocabulary import (
    ACCENTS,
    CLOSERS,
    CONNECTIVES,
    FUNCTIONS,
    LETTER_COMMANDS,
    RELATIONS,
    ROW,
    SCRIPT_FONTS,
    UNITS,
    WIDE_SPACE,
    is_digit,
    is_letter,
    nesting,
    outside_brackets,
    words,
)

_UNSEEN = words(
    r"\displaystyle \textstyle \scriptstyle \nonumber \notag \limits \nolimits \! \allowbreak "
    r"\displaybreak \allowdisplaybreaks \hline \small \footnotesize \scriptsize \normalsize \large "
    r"\Large \LARGE \huge \bf \it \boldmath \relax \protect \strut \mathstrut \xspace \nobreak \/ "
    r"\noindent \medskip \smallskip \bigskip \centering \IEEEyesnumber \IEEEnonumber \forall "
    r"\IEEEyessubnumber \negthinspace \qedhere \numberthis \middle ` $ \( \)"
)
_SIZES = re.compile(r"\\(?:left|right|mleft|mright|[bB]igg?[lrm]?)")
_THIN_SPACES = words(r"\, \; \: \> ~ \thinspace \medspace \thickspace \enspace \space")
_WIDE_SPACES = words(r"\quad \qquad \hfill \hfil \eqno \leqno")
_WITH_UNSEEN_ARGUMENT = words(
    r"\label \tag \vspace \phantom \hphantom \vphantom \color \noalign \ref \eqref \cite "
    r"\footnote"
)
_AROUND = words(
    r"\mathbf \boldsymbol \bm \pmb \boxed \smash \mathop \mathord \mathbin \mathrel \ensuremath "
    r"\lefteqn \mathclap \mathllap \mathrlap \shoveleft \shoveright \mathnormal \underbrace "
    r"\overbrace \underbracket \overbracket \mathds \mathbbm \varvec \substack \num "
    r"\eqalign \displaylines"
)
_BRACES = words(r"\underbrace \overbrace \underbracket \overbracket")
_AROUND_SECOND = words(r"\textcolor \colorbox \overset \underset \stackrel")
_UPRIGHT = words(r"\mathrm \mathit \mathsf \mathtt \operatorname \mathup")
_TEXT = words(r"\text \textrm \textit \textbf \textnormal \textup \textsf \texttt \mbox \hbox")
_DERIVATIVES = words(r"\dv \odv \od \diff \derivative \pdv \pd \diffp")
_DIFFERENTIALS = words(r"\dd \dif \rmd \ud \mathd")
_ENVIRONMENT_ARGUMENT = words(
    "array subarray alignat alignedat xalignat IEEEeqnarray empheq numcases subnumcases"
)
_LETTER_VARIANT = re.compile(r"\\(?:up|Up|var(?=[A-Z]))([A-Za-z]+)")


def _nested(cursor: Cursor, closer: str, depth: int) -> list[Token]:
    """Braces and environments become tokens that hold their content."""
    if depth > MAX_NESTING:
        raise too_deep(cursor.peek().at)
    items, at = list[Token](), cursor.peek().at
    while cursor:
        token = cursor.take()
        if token.kind:
            items.append(token)
        elif token.text == "{":
            items.append(token._replace(items=_nested(cursor, "}", depth + 1)))
        elif token.text in (r"\begin", r"\end"):
            name = "".join(each.text for each in cursor.argument()).rstrip("*")
            if token.text == r"\begin":
                inner = _nested(cursor, f"\\end{{{name}}}", depth + 1)
                items.append(Token(name, token.at, token.gap, "environment", inner))
            elif closer == f"\\end{{{name}}}":
                return items
            else:
                raise LatexError(token.at, f"\\end{{{name}}} comes too early, or has no \\begin.")
        elif token.text != "}":
            items.append(token)
        elif closer == "}":
            return items
        else:
            raise LatexError(token.at, "this closing brace has no partner. Remove it.")
    if closer:
        raise LatexError(at, f"a closing {closer} is missing for what starts here. Add it.")
    return items


def _argument(cursor: Cursor) -> Sequence[Token]:
    token = cursor.take()
    if token.text == "{":
        return token.items
    if token.text in _UPRIGHT | _TEXT | _AROUND | ACCENTS or token.text in SCRIPT_FONTS:
        return [token, cursor.take()]
    if token.text == r"\frac":
        return [token, cursor.take(), cursor.take()]
    return [token] if token.text else []


def _group(at: int, items: Sequence[Token]) -> Token:
    return Token("{", at, items=items)


def _unspaced(items: Sequence[Token]) -> list[Token]:
    """Within a fraction or a root, a wide space parts nothing."""
    return [token for token in _clean(items) if token.text != WIDE_SPACE]


def _fraction(token: Token, top: Sequence[Token], bottom: Sequence[Token]) -> Token:
    parts = [_group(token.at, _unspaced(part)) for part in (top, bottom)]
    return token._replace(text=r"\frac", items=parts)


def _bracketed(token: Token, items: Sequence[Token]) -> list[Token]:
    return [Token("(", token.at), *items, Token(")", token.at)]


def _script(token: Token, cursor: Cursor) -> Token:
    """Also as it is typed in plain text: 10^-3 and e^(-x)."""
    first = cursor.peek()
    if token.text == "^" and cursor.accept("("):
        return token._replace(items=_clean(_bracketed(token, cursor.until(")", "("))))
    items = [*_argument(cursor)]
    if first.text == "-" or is_digit(first):
        while is_digit(cursor.peek()) and not cursor.peek().gap:
            items.append(cursor.take())
        if is_digit(first) and items[1:]:
            sign, digits = token.text, spelling(items)
            readings = f"{sign}{{{digits}}}", f"{sign}{{{digits[0]}}} times {digits[1:]}"
            error = two_readings(token.at, sign + digits, *readings, "Add the braces.")
            return Token(error.message, token.at, kind="fault")
    if first.text == "{" and first.items and first.items[0].text == r"\,":
        return token._replace(items=[_group(token.at, _clean(items))])  # a formula, and no label
    return token._replace(items=_clean(items, is_script=True))


def _word(token: Token, items: Sequence[Token]) -> Token | None:
    """An upright name. Letters that OCR has set apart are one too."""
    texts = [each.text.replace(r"\_", "_") for each in items]
    if not items or is_digit(items[0]) or any(each.items for each in items):
        return None
    if not all(is_letter(each) or is_digit(each) or each.text == r"\_" for each in items):
        return None
    if len(items) == 1 and items[0].text in LETTER_COMMANDS:
        return items[0]._replace(gap=token.gap)
    word = "".join(f"{text} " if text in LETTER_COMMANDS else text for text in texts).strip()
    return Token(r"\_" if word == "_" else word, token.at, token.gap, "word")


def _text_with_formulas(token: Token, items: Sequence[Token]) -> list[Token]:
    pieces: list[list[Token]] = [[]]
    for item in items:
        if item.text in ("$", r"\(", r"\)"):
            pieces.append([])
        else:
            pieces[-1].append(item)
    result: list[Token] = []
    for k, piece in enumerate(pieces):
        if k % 2:
            result += _clean(piece)
        elif piece:
            result.append(Token(text_in(piece), token.at, kind="prose"))
    return result


def _upright(token: Token, items: Sequence[Token], is_script: bool) -> list[Token]:
    """A name, a remark, or just a formula in another font."""
    if any(item.text in ("$", r"\(") for item in items):
        return _text_with_formulas(token, items)
    cleaned = _clean(items, is_script=True)
    text = text_in([each for each in cleaned if not each.items]).strip()
    is_text = token.text in _TEXT
    is_phrase = re.search(r"[A-Za-z]{2}", text) and (items[0].gap or re.search(r"[^\w\\]", text))
    is_remark = text.split(" ")[0].lower() in CONNECTIVES or (is_text and is_phrase)
    if is_remark and not is_script and token.text != r"\mathit":
        return [Token(text, token.at, token.gap, "prose")]
    if is_text and is_script and re.fullmatch(r"\d+(?:\+|-\d+)", text):  # a band of ages
        return [Token(text, token.at, token.gap, "word")]
    if word := _word(token, cleaned):
        return [word]
    return cleaned


def _is_piecewise(name: str, rows: list[Token], before: list[Token]) -> bool:
    """Whether cases are those of a value, and not a brace around equations."""
    if not before or not ("cases" in name or before[-1].text == r"\{"):
        return False
    for k, token in enumerate(rows):
        if token.text in RELATIONS or token.text == ROW:
            return False
        if k and (token.text in ("&", ",", WIDE_SPACE) or token.kind == "prose"):
            following = next((each for each in rows[k:] if each.text != "&"), token)
            return following.text not in RELATIONS and any(x.text == "=" for x in before[-200:])
    return False


def _environment(token: Token, before: list[Token], after: Cursor) -> list[Token]:
    content, name, lead = Cursor(token.items), token.text, list[Token]()
    if content.peek().text == "[" and (name == "empheq" or content.peek(2).text == "]"):
        content.until("]")
    if name in _ENVIRONMENT_ARGUMENT:
        argument = _argument(content)
        lead = _clean(argument) if "numcases" in name else []
    rows = _clean([content.take() for _ in token.items if content])
    before += lead
    is_bracketed = bool(before) and before[-1].text in ("(", "[")
    is_matrix = name[1:] == "matrix" or (is_bracketed and name in ("array", "matrix"))
    is_piecewise = _is_piecewise(name, rows, before)
    if before and before[-1].text == r"\{":
        before.pop()
    ahead = 1 if _SIZES.fullmatch(after.peek().text) else 0
    if after.peek(ahead).text == r"\}":
        after.skip(ahead + 1)
    if is_piecewise or (is_matrix and all(each.text != "=" for each in rows)):
        return [Token("cases" if is_piecewise else "matrix", token.at, SPACE, "table", rows)]
    return [Token(ROW, token.at), *rows, Token(ROW, token.at)]


def _braced(token: Token, items: list[Token], before: list[Token]) -> list[Token]:
    """Braces print nothing. They stay around a sum, where the parser judges what they mean."""
    if not items:
        return []
    if [item.text for item in items] == [","] and before and is_digit(before[-1]):
        return [token._replace(text="{,}", items=())]
    if before and before[-1].text.lstrip("\\") in FUNCTIONS and items[1:]:
        return items if items[0].text in CLOSERS else _bracketed(token, items)
    outer = {items[k].text for k in outside_brackets(items)}
    is_sum = outer & {"+", "-"} and items[0].text not in "+-" and items[-1].text not in "+-"
    if is_sum and not outer & {*RELATIONS, ROW, "&"} and not sum(map(nesting, items)):
        return [token._replace(items=items)]
    return [items[0]._replace(gap=max(token.gap, SPACE)), *items[1:]]


def _is_under_a_brace(group: Token) -> bool:
    return group.text == "{" and len(group.items) == 2 and group.items[0].text in _BRACES


def _has_caption(cursor: Cursor) -> bool:
    """Whether text is set under the term before."""
    script = cursor.peek(2).items or [cursor.peek(2)]
    return (cursor.peek().text, cursor.peek(1).text) == (r"\limits", "_") and script[
        0
    ].text in _TEXT


def _takes_a_dot(cursor: Cursor) -> bool:
    """MathType sets a derivative's dot as an upper limit."""
    is_dot = re.fullmatch(r"\\limits\^\{?[.*]\}?", spelling([cursor.peek(k) for k in range(3)]))
    cursor.skip(3 if is_dot else 0)
    return bool(is_dot)


def _command(token: Token, cursor: Cursor, before: list[Token], is_script: bool) -> list[Token]:
    """What one token prints, with the arguments that it takes."""
    text = token.text
    if text in _WITH_UNSEEN_ARGUMENT or text == r"\hspace":
        cursor.accept("*")
        _argument(cursor)
        return [token._replace(text=WIDE_SPACE)] if text == r"\hspace" else []
    if text in (r"\intertext", r"\shortintertext"):
        return [Token(ROW, token.at), *_text_with_formulas(token, _argument(cursor))]
    if text in _AROUND | _AROUND_SECOND:
        first = _argument(cursor) if text in _AROUND_SECOND else ()
        is_braced = _is_under_a_brace(cursor.peek())
        inner = _clean(_argument(cursor), is_script)
        if text == r"\mathop" and _takes_a_dot(cursor):
            return [token._replace(text=r"\dot", items=inner)]
        if text in _BRACES or (text == r"\mathop" and (is_braced or _has_caption(cursor))):
            while cursor.accept("_", "^", r"\limits"):
                if cursor.peek().text not in ("_", "^"):
                    _argument(cursor)
        if text in (r"\overset", r"\stackrel") and spelling(first) in (".", "*"):
            return [token._replace(text=r"\dot", items=inner)]
        return _braced(token._replace(text="{"), inner, before)
    if text in _UPRIGHT | _TEXT:
        return _upright(token, _argument(cursor), is_script)
    if text == r"\frac":
        return [_fraction(token, _argument(cursor), _argument(cursor))]
    if text in _DERIVATIVES and cursor.peek().text == "{":
        d, parts = Token("d", token.at), [_argument(cursor)]
        parts = [*parts, _argument(cursor)] if cursor.peek().text == "{" else [[], *parts]
        return [_fraction(token, [d, *parts[0]], [d, *parts[1]])]
    if text == r"\sqrt":
        degree = _clean(cursor.until("]")) if cursor.accept("[") else []
        inner = cursor.until(")", "(") if cursor.accept("(") else [*_argument(cursor)]
        return [
            token._replace(items=[_group(token.at, _unspaced(inner)), _group(token.at, degree)])
        ]
    if text in ACCENTS or text in SCRIPT_FONTS:
        inner = _clean(_argument(cursor))
        return inner if spelling(inner) == "1" else [token._replace(items=inner)]
    if text in ("_", "^") or (text == r"\_" and not is_script):
        script = _script(token._replace(text=text[-1]), cursor)
        if [item.text for item in script.items] == ["'"]:
            return [*script.items]
        return [script] if script.items or script.kind else []
    if text == ROW:
        cursor.accept("*")
        length = "".join(cursor.peek(k).text for k in range(12))
        if re.match(r"\[-?[\d.]*(?:pt|mm|cm|em|ex|in|\\\w+)\]", length):
            cursor.until("]")
    elif text in _WIDE_SPACES:
        return [token._replace(text=WIDE_SPACE)]
    elif text in _DIFFERENTIALS:
        return [token._replace(text="d")]
    elif (variant := _LETTER_VARIANT.fullmatch(text)) and f"\\{variant[1]}" in LETTER_COMMANDS:
        return [token._replace(text="\\" + (variant[1].title() if "Up" in text else variant[1]))]
    return [token]


def _connective(token: Token, cursor: Cursor, before: list[Token]) -> Token | None:
    """A word such as "where", typed with no \\text."""
    if not token.text.isalpha() or (before and not token.gap and before[-1].text.isalpha()):
        return None
    word = token.text
    while len(word) < 13 and (following := cursor.peek(len(word) - 1)).text.isalpha():
        if following.gap:
            break
        word += following.text
    if word not in CONNECTIVES and not (len(word) > 2 and UNITS.fullmatch(word)):
        return None
    cursor.skip(len(word) - 1)
    return Token(word, token.at, token.gap, "prose")


def _clean(items: Sequence[Token], is_script: bool = False) -> list[Token]:
    for k, token in enumerate(items):
        if token.text == r"\over" and all(each.text != r"\over" for each in items[k + 1 :]):
            return [_fraction(token, items[:k], items[k + 1 :])]
    if items and items[0].text == r"\rm" and all(each.text != r"\rm" for each in items[1:]):
        return _upright(items[0], items[1:], is_script)
    cursor, result, gap = Cursor(items), list[Token](), 0
    while cursor:
        token = cursor.take()
        gap, printed = max(gap, token.gap), []
        if token.kind == "environment":
            printed = _environment(token, result, cursor)
        elif token.kind:
            printed = [token]
        elif _is_under_a_brace(token):  # its caption may stand outside the group
            cursor.put_back(token.items)
        elif token.text == "{":
            printed = _braced(token, _clean(token.items, is_script), result)
        elif token.text in _THIN_SPACES or (token.text[0] == "\\" and token.text[1:].isspace()):
            is_wide = token.text != r"\," and cursor.peek().text == token.text and not is_script
            printed = [token._replace(text=WIDE_SPACE)] if is_wide else []
            gap = max(gap, NEW_LINE if token.text == "\\\n" else THIN_SPACE)
        elif _SIZES.fullmatch(token.text):
            cursor.accept(".")
        elif not is_script and (remark := _connective(token, cursor, result)):
            printed = [remark]
        elif token.text not in _UNSEEN and token.text != r"\rm":
            printed = _command(token, cursor, result, is_script)
        if printed:
            result += [printed[0]._replace(gap=max(gap, printed[0].gap)), *printed[1:]]
            gap = SPACE if token.text == "{" and printed[0].text != "{,}" else 0
    return result


def cleaned(tokens: Sequence[Token]) -> list[Token]:
    return _clean(_nested(Cursor(tokens), "", 0))
