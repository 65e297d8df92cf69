"""What a column of data observes: a distribution, and its arguments as expressions.

An argument may use flows, other columns and new names. Each of those becomes one more parameter of
a copy of the model's structure, so the model's own parser and compiler serve.
"""

import dataclasses
import itertools
import re
from collections.abc import Container, Iterator
from typing import NamedTuple

from nsfd._base.errors import ModelError, clip, nearest
from nsfd._compile.tracking import Group
from nsfd._expressions.expression import Expr, variable
from nsfd._expressions.operators import OPERATORS
from nsfd._fitting.distributions import DISTRIBUTIONS, LEAST_SQUARES, Distribution
from nsfd._language.lookup import flow_groups, values_in
from nsfd._language.parser import BUILT_IN
from nsfd._language.preamble import query_tokens
from nsfd._language.tokens import NESTING, Token
from nsfd._structure.strata import Dimension, Family
from nsfd._structure.structure import Structure

_FORMS = ", ".join(f"{name}({', '.join(each.arguments)})" for name, each in DISTRIBUTIONS.items())
_OTHER_NAMES = {
    "gaussian": "normal",
    **dict.fromkeys(("nb", "nbinom", "negbin"), "negative_binomial"),
}


class Observation(NamedTuple):
    """`arguments` has the distribution's arguments for each stratum of the `dimensions`."""

    distribution: Distribution
    dimensions: tuple[Dimension, ...]
    arguments: list[tuple[Expr, ...]]


class Inputs:
    """The parameters that formulas add to a model's, by their positions in `structure`."""

    def __init__(self, structure: Structure):
        self.model = structure
        strata = structure.strata
        self.structure = structure._replace(
            symbols=dict(structure.symbols),
            parameters=dict(structure.parameters),
            strata=strata and dataclasses.replace(strata, families=dict(strata.families)),
        )
        self.free: dict[str, int] = {}
        self.columns: dict[int, str] = {}
        self.flows: dict[int, Group] = {}

    def add(self, name: str) -> int:
        position = len(self.structure.parameters)
        self.structure.parameters[name] = 0.0
        self.structure.symbols[name] = variable("parameter", name, position)
        return position

    def new_name(self, stem: str) -> str:
        name = f"{stem}_{len(self.structure.parameters)}"
        return self.new_name(f"{stem}_") if self.knows(name) else name

    def knows(self, name: str) -> bool:
        structure, strata = self.structure, self.structure.strata
        if name in structure.symbols or name in BUILT_IN or name in structure.tables.by_name:
            return True
        return strata is not None and (
            name in strata.families
            or name in strata.indices
            or any(name in each.positions for each in strata.dimensions.values())
        )

    def add_flow(self, label: str) -> str:
        """Gives the text that stands for it."""
        dimensions, groups = flow_groups(self.model, label, pulses=True)
        family = Family(
            self.new_name("flow"), dimensions, "parameter", len(self.structure.parameters)
        )
        for name, group in zip(family.entry_names(), groups, strict=True):
            self.flows[self.add(name)] = group
        if not (dimensions and (strata := self.structure.strata)):
            return family.name
        strata.families[family.name] = family
        head, _, flow = label.rpartition("(")[2].partition("[")
        written = re.findall(r"\w+", " ".join(re.findall(r"\[(.*?)\]", f"[{flow}")))
        free = [*dict.fromkeys(x for x in written if x in strata.indices)]
        free = [x for x in free if x not in re.findall(r"(\w+)\s*,", head)]
        return f"{family.name}[{','.join(free)}]" if len(free) == len(dimensions) else family.name


def _edge(tokens: list[Token], start: int, step: int) -> int:
    """The position of the bracket or the comma that ends what is around `start`, on one side."""
    depth, k = 0, start + step
    while 0 <= k < len(tokens) and (depth or tokens[k].kind != ","):
        if (depth := depth + step * NESTING.get(tokens[k].kind, 0)) < 0:
            break
        k += step
    return k


def _without_subscripts(tokens: list[Token]) -> Iterator[tuple[int, Token]]:
    k = 0
    while k < len(tokens):
        if k and tokens[k].kind == "[" and tokens[k - 1].kind == "name":
            k = _edge(tokens, k, 1)
            while k < len(tokens) and tokens[k].kind == ",":
                k = _edge(tokens, k, 1)
        else:
            yield k, tokens[k]
        k += 1


def _flow_span(inputs: Inputs, text: str, tokens: list[Token], arrow: int) -> tuple[int, int]:
    """Where the flow stands in the text, with a sum(...) around it."""
    before, after = _edge(tokens, arrow, -1), _edge(tokens, arrow, 1)
    form = "".join(token.kind for _, token in _without_subscripts(tokens[before + 1 : after]))
    if not re.fullmatch("(name)?->(name)?", form):
        raise ModelError(
            f"cannot tell where the flow ends in '{clip(text, 80)}'. Put it in brackets of its "
            "own, as in rho*(S -> E)."
        )
    opener = before
    while opener > 1 and tokens[opener].kind == "," and tokens[opener - 1].kind == "name":
        opener -= 2
    is_summed = opener > 0 and [token.text for token in tokens[opener - 1 : opener + 1]] == [
        "sum",
        "(",
    ]
    if inputs.model.strata and is_summed and after < len(tokens) and tokens[after].kind == ")":
        return tokens[opener - 1].start, tokens[after].end
    return tokens[before + 1].start, tokens[after - 1].end


def _with_flows_named(inputs: Inputs, text: str) -> str:
    tokens = query_tokens(inputs.model, text)[1]
    arrows = [k for k, token in enumerate(tokens) if token.kind == "->"]
    for start, end in reversed([_flow_span(inputs, text, tokens, k) for k in arrows]):
        text = f"{text[:start]} {inputs.add_flow(text[start:end])} {text[end:]}"
    return text


def _add_names(inputs: Inputs, text: str, columns: Container[str]) -> None:
    """A name is the model's if it can be, and then a column's."""
    tokens = query_tokens(inputs.model, text)[1]
    for k, token in _without_subscripts(tokens):
        is_called = [each.kind for each in tokens[k + 1 : k + 2]] == ["("]
        if token.kind != "name" or is_called or inputs.knows(token.text):
            continue
        if token.text in columns:
            inputs.columns[inputs.add(token.text)] = token.text
        else:
            inputs.free[token.text] = inputs.add(token.text)


def _distribution_named(inputs: Inputs, name: str) -> Distribution | None:
    if name in DISTRIBUTIONS or name in OPERATORS or name == "sum" or inputs.knows(name):
        return DISTRIBUTIONS.get(name)
    meant = _OTHER_NAMES.get(name.lower()) or nearest(name, DISTRIBUTIONS, 0.6)
    advice = f" Did you mean '{meant}'?" if meant else ""
    raise ModelError(
        f"'{clip(name, 40)}' is no function or distribution.{advice} Those are {_FORMS}."
    )


def _split(inputs: Inputs, text: str) -> tuple[Distribution, list[str]]:
    tokens = query_tokens(inputs.model, text)[1]
    if [token.kind for token in tokens[:2]] != ["name", "("]:
        return LEAST_SQUARES, [text]
    if not (distribution := _distribution_named(inputs, tokens[0].text)):
        return LEAST_SQUARES, [text]
    cuts = [1, _edge(tokens, 1, 1)]
    while cuts[-1] < len(tokens) and tokens[cuts[-1]].kind == ",":
        cuts.append(_edge(tokens, cuts[-1], 1))
    wanted = distribution.arguments
    is_whole = cuts[-1] == len(tokens) - 1 and all(token.kind != "=" for token in tokens)
    if not is_whole or len(cuts) - 1 != len(wanted):
        raise ModelError(
            f"cannot read '{clip(text, 80)}'. Write {tokens[0].text}({', '.join(wanted)}), with "
            "nothing around it and no names before its arguments."
        )
    return distribution, [
        text[tokens[a].end : tokens[b].start] for a, b in itertools.pairwise(cuts)
    ]


def read_observation(inputs: Inputs, text: object, columns: Container[str]) -> Observation:
    if not isinstance(text, str):
        raise TypeError(
            f"what a column observes is text such as 'poisson(I)', not {clip(repr(text), 40)}."
        )
    distribution, texts = _split(inputs, text)
    parts = []
    for argument in texts:
        argument = _with_flows_named(inputs, argument)
        _add_names(inputs, argument, columns)
        parts.append(values_in(inputs.structure, argument))
    dimensions = max((own for own, _ in parts), key=len)
    if any(own not in ((), dimensions) for own, _ in parts):
        raise ModelError(
            f"the arguments of '{clip(text, 80)}' have different strata. Make them alike."
        )
    count = max(len(values) for _, values in parts)
    arguments = zip(*(values if own else values * count for own, values in parts), strict=True)
    return Observation(distribution, dimensions, [*arguments])
