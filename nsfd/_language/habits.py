"""Advice for text that is written as another language, or a paper, would have it.

It is consulted only for a line that cannot be read, and the patterns are of what is never valid.
"""

import re
from functools import cache

DATE_CURE = (
    "Write a date as year-month-day, in a model that has a line such as 'start: 2020-03-01'."
)

_NAME = r"[^\W\d]\w*"
_START = r"^\s*"
_MONTH = (
    r"(?i:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
_DAY = r"\d\d?(?:st|nd|rd|th)?"
_DATES = (
    r"\d{4}\.\d\d?\.\d\d?|\d\d?\. ?\d\d?\. ?(?:\d{4}|\d\d)",
    r"(?<=[\"'])\d{1,4}[-/]\d\d?[-/]\d{1,4}",
    r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d",
    rf"{_DAY}\.? ?{_MONTH}(?:,? ?\d{{4}})?|{_MONTH}\.? {_DAY}(?:,? \d{{4}})?|{_MONTH} \d{{4}}",
    rf"\d\d?[-/]{_MONTH}[-/](?:\d{{4}}|\d\d)|\d{{4}}[-/]{_MONTH}[-/]\d\d?",
)
_CONDITIONAL = "A choice is written 'a if condition else b'."
_EQUATION = "An equation is written dS/dt = ... or S' = ..."
_COMMENT = "A comment starts with '#'."
_LATEX = "This is LaTeX. Use nsfd.from_latex, or write plain text, as in dS/dt = -beta*S*I/N"
_NO_INDICES = (
    "There are no arrays of equations: name each compartment, as S1, or declare strata, as in "
    "'for i in age: 1..5'."
)
_LABELS = (
    "Strata are listed with commas, or as two whole numbers, as in 1..5. Put a label that has a "
    "full stop or a brace in double quotes. For a number that varies, pass strata= instead."
)

# The first that matches is given. Its groups are put in for \1 and so on.
_HABITS = (
    (rf"{_START}for\s[\w\s,]+\sin\s+\w+\s*:.*(?:[{{}}…]|\.(?![.\d])|\.\.[^\d])", _LABELS),
    (r"\w\[[\w+-]+\]\[", "Several subscripts share one pair of brackets, as in C[i,j]."),
    (r"\bsum\s*\(.*\sfor\s+(\w+)\s+in\s", r"The index of a sum comes first: sum(\1, ...)."),
    (rf"(?<![\w.])({'|'.join(_DATES)})(?![\w])", rf"'\1' is a date. {DATE_CURE}"),
    (
        r"&\s*=|=\s*&|\\[A-Za-z]|\\\\|\\[,;!(\[]|^\s*\$|\$\s*$|[_^]\{",
        rf"{_LATEX}: no '&', '$' or backslash, S_h for S_{{h}}, and round brackets for braces.",
    ),
    (
        rf"{_START}(at|after)\s+(?:t|time|day)\s*(?:==?|\s)\s*([\d.]+)\s*:",
        r"An event is given just its time: write '\1 \2: ...'.",
    ),
    (
        rf"{_START}every\s+(?:[\w.]+\s+)?(?:hour|day|week|month|year)s?\b",
        "A period is a number, in the model's unit of time: write 'every 7 from 3 to 90: ...'.",
    ),
    (rf"{_START}every\s.*\s(?:until|till|through)\s", "Write 'every 7 from 3 to 90: ...'."),
    (
        rf"{_START}(?:if\s[^=]*[<>][^:]*:|when\s[^:]*\sthen\s)",
        "An event that the state triggers is written 'when I > 0.05: b = 0.1'.",
    ),
    (rf"({_NAME})\s*([-+*/])=", r"Write '\1 = \1 \2 ...'."),
    (
        rf"{_START}({_NAME})\s*\(\s*t\s*<=?\s*-?[1-9][^)]*\)\s*=",
        r"A history is written \1(t < 0) = ...",
    ),
    (rf"{_START}(?:%|//|/\*|\(\*|!|\{{)|\s//\s*[^\W\d]+ [^\W\d]", _COMMENT),
    (
        rf"(?:[\w)\]]\s%|[^\W\d]\w*%|[)\]]%)\s*(?:[\d(]|{_NAME}\s*(?:$|[-+*/^)<>=,]|if\b))"
        r"|%%|[\w)]\s+(?i:mod)\s+[\w(]",
        "For a remainder, write mod(a, b), as in mod(t, 7). A comment starts with '#'.",
    ),
    (rf"\s%\s*{_NAME}", _COMMENT),
    (
        rf"{_START}(?:(?i:init)\s+({_NAME})|(?i:init|initial)\s*\(\s*(?!t\b)({_NAME})\s*\))\s*(?:=|<-)",
        r"An initial value is written \1\2(0) = ...",
    ),
    (
        rf"{_START}(?:(?:deriv|der|diff|D|ddt|DADT)\s*\(\s*(?!t\b)({_NAME})\s*(?:,\s*t\s*)?\))\s*(?:=|<-)",
        r"An equation is written d\1/dt = ... or \1' = ...",
    ),
    (
        rf"{_START}(?:(?i:next)\s+{_NAME}|update\s*\(\s*(?!t\b){_NAME}\s*\)"
        rf"|{_NAME}\s*\(\s*t\s*\+\s*\w+\s*\))\s*(?:=|<-)",
        f"A model is made of differential equations, not of steps. {_EQUATION}",
    ),
    (
        rf"{_START}(?:d\w*\s*\([\d, ]*[1-9][\d, ]*\)|[^=:]*\w\[[^\]]*\]\)?)\s*(?:=|<-)"
        rf"|{_START}for\s+[\w(]",
        f"{_NO_INDICES} {_EQUATION}",
    ),
    (r"<->|<=>|⇌|↔", "A flow has one direction. Write two, or one whose rate is a difference."),
    (rf"{_START}({_NAME})\s*(<-|:=)", r"A value is given with '=', not '\2': write \1 = ..."),
    (
        rf"{_START}((?i:par|param|parameters?|const|var|aux|let|double|real|float|species))"
        rf"\s+{_NAME}\s*=",
        r"Names need no declaration: leave out '\1', and give each value its own line.",
    ),
    (
        rf"{_START}(?i:method|starttime|stoptime)\s+\w",
        "The scheme and the span of a run go to nsfd.solve, not into the model.",
    ),
    (
        rf"{_START}(?:function|def)\s+[\w\[]|{_START}(?:end|done|return\b[^=:]*)\s*$"
        r"|\bfunction\s*\(.*\{",
        f"Model text is no program: keep just the values and the equations. {_EQUATION}",
    ),
    (r"(?i:\bif\b.*[\w)]\s+then\s+(?!(?:else|and|or|if)\b)[\w(])|\?.*:", _CONDITIONAL),
    (r"(?:[=:(*+]|<-)\s*if\s*[\w(]", _CONDITIONAL),
    (r"[\w)]\s+(AND|OR)\s+[\w(]", r"Write '\1' in small letters."),
    (r"[^\W\d]\.([*/^])|[)\s]\.([*/^])", r"Write '\1\2' with no dot before it."),
    (r"~=|<>", "For 'not equal', write '!='."),
    (r"=<|[^=]=>\s*[\d.]+\s*(?:$|\)|else)", "Write '<=' or '>='."),
    (
        rf"{_START}(?:{_NAME}\s*:\s*)?(?:\d\s*)?{_NAME}\s*\+\s*(?:\d\s*)?{_NAME}\s*-+>",
        "A flow has one source and one target, so the reaction S + I -> 2 I is written "
        "'S -> I : beta*S*I'.",
    ),
)

_FUNCTIONS = {
    "final argmax argmin": "It is a summary of a run, which only an output of nsfd.sweep may be.",
    "ln logn": "Did you mean 'log'?",
    "pow power": "Write a^b.",
    "ceiling": "Did you mean 'ceil'?",
    "rem fmod modulo": "Did you mean 'mod'?",
    "round": "Write floor(x + 0.5).",
    "int trunc": "Did you mean 'floor'?",
    "pmin minimum": "Did you mean 'min'?",
    "pmax maximum": "Did you mean 'max'?",
    "arctan": "Did you mean 'atan'?",
    "ifelse if iif where piecewise if_then_else": _CONDITIONAL,
    "heaviside heav step": "A condition is 1 or 0: write (t >= 30).",
    "sign": "Write (x > 0) - (x < 0).",
    "pulse": "A pulse is an event, as in 'at 30: S -> V : 0.4*S'.",
    "delay lag": "A delay is written as in I(t - tau), and a fixed period as I -> R : stay(tau).",
    "interpolate interp1 approx graph": "Write interp(t, [0, 30], [1, 0.4]).",
    "user parameter": "Give the parameter a value here, and others with params=.",
    "sum": "Write the sum out with '+'.",
}


@cache
def _patterns() -> list[tuple[re.Pattern[str], str]]:
    return [(re.compile(pattern), advice) for pattern, advice in _HABITS]


def habit_in(statement: str, has_strata: bool = False) -> str | None:
    """The advice for a statement, given without its comment, if it shows a known habit."""
    for pattern, advice in _patterns():
        is_for_plain_text = _NO_INDICES in advice or advice is _LABELS
        if (match := pattern.search(statement)) and not (has_strata and is_for_plain_text):
            return match.expand(advice)
    return None


def is_latex(text: str) -> bool:
    """Whether it has, outside the comments of model text, what only LaTeX has. Without the prefix
    r, Python makes control characters of \\f and \\b."""
    if not any(sign in text for sign in "\\\f\b$"):
        return False
    commands = r"\\(?:begin|documentclass|d?frac|dot|newcommand)\b|\x0crac\{|\x08e(?:gin|ta)"
    marks = rf"{commands}|\$\$|\$[^$]*=[^$]*\$|\\[\[(].*="
    return any(
        re.search(marks, re.sub('"[^"]*"|#.*', "", line)[:2000]) for line in text.split("\n")
    )


def function_advice(name: str) -> str | None:
    """What to write for a function that other languages have."""
    return next((text for names, text in _FUNCTIONS.items() if name.lower() in names.split()), None)
