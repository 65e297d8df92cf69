"""A document's own commands, expanded by substitution alone."""

from typing import NamedTuple

from nsfd._language.latex.source import Cursor, LatexError, Token

MAX_EXPANSION = 100_000  # tokens that all the macros may add

_NEW_COMMANDS = (r"\newcommand", r"\renewcommand", r"\providecommand", r"\DeclareRobustCommand")
_DEFS = (r"\def", r"\gdef", r"\edef")
# Redefining these changes their looks, and not what they mean.
_KEPT = (r"\frac", r"\dot", r"\left", r"\right", r"\label", r"\bar", r"\hat", r"\tilde", r"\exp")


class Macro(NamedTuple):
    body: list[Token]
    arity: int = 0
    default: list[Token] | None = None  # of an optional first argument


def _name(cursor: Cursor) -> str:
    cursor.accept("*")
    return "".join(token.text for token in cursor.argument())


def _new_command(cursor: Cursor) -> Macro:
    count = "".join(token.text for token in cursor.until("]")) if cursor.accept("[") else "0"
    default = cursor.until("]") if cursor.accept("[") else None
    return Macro(cursor.argument(), int(count) if count in [*"123456789"] else 0, default)


def _def(cursor: Cursor) -> Macro | None:
    """None for one whose arguments have delimiters."""
    pattern = "".join(token.text for token in cursor.until("{"))
    body, arity = cursor.until("}", "{"), pattern.count("#")
    return Macro(body, arity) if pattern == "#1#2#3#4#5#6#7#8#9"[: 2 * arity] else None


def _definition(command: Token, cursor: Cursor) -> Macro | None:
    if command.text in _NEW_COMMANDS:
        return _new_command(cursor)
    if command.text in _DEFS:
        return _def(cursor)
    if command.text == r"\let":
        cursor.accept("=")
        return Macro([cursor.take()._replace(kind="final")])
    start = [command._replace(text=text) for text in (r"\operatorname", "{")]
    return Macro([*start, *cursor.argument(), command._replace(text="}")])


def _substituted(use: Token, macro: Macro, cursor: Cursor) -> list[Token]:
    """The body stands at the place of its use, so that an error points there."""
    arguments = []
    if macro.default is not None:
        arguments.append(cursor.until("]") if cursor.accept("[") else macro.default)
    arguments += [cursor.argument() for _ in range(macro.arity - len(arguments))]
    by_number = {str(k): argument for k, argument in enumerate(arguments, 1)}
    tokens: list[Token] = []
    body = Cursor(macro.body)
    while body and len(tokens) <= MAX_EXPANSION:
        token = body.take()
        if token.text == "#" and body.peek().text in by_number:
            tokens += by_number[body.take().text]
        else:
            tokens.append(token._replace(at=use.at, gap=min(token.gap, 1)))
    return [tokens[0]._replace(gap=max(use.gap, 1)), *tokens[1:]] if tokens else []


def expanded(tokens: list[Token]) -> list[Token]:
    macros: dict[str, Macro] = {}
    cursor, result, added = Cursor(tokens), list[Token](), 0
    while cursor:
        token = cursor.take()
        if token.text in (*_NEW_COMMANDS, *_DEFS, r"\let", r"\DeclareMathOperator"):
            name = _name(cursor)
            macro = _definition(token, cursor)
            if macro and name.startswith("\\") and name not in _KEPT:
                macros[name] = macro
        elif token.text in (r"\newenvironment", r"\renewenvironment"):
            _name(cursor)
            _new_command(cursor)
            cursor.argument()
        elif token.text in macros and token.kind != "final":
            body = _substituted(token, macros[token.text], cursor)
            added += len(body) + 1
            if added > MAX_EXPANSION:
                raise LatexError(
                    token.at,
                    f"the macros expand to more than {MAX_EXPANSION:,} tokens, the limit. "
                    f"{token.text} may be defined by itself; write it out.",
                )
            if result and result[-1].text in ("_", "^") and len(body) > 1:
                body = [token._replace(text="{"), *body, token._replace(text="}")]
            cursor.put_back(body)
        else:
            result.append(token._replace(kind="") if token.kind else token)
    return result
