"""What a name, a flow's label or an expression that a user passes means in a model."""

import re
from collections.abc import Sequence
from functools import partial

from nsfd._base.errors import ModelError, clip, suggestion
from nsfd._base.names import canonical
from nsfd._expressions.expression import Expr, rewrite, variable
from nsfd._expressions.powers import Powers
from nsfd._expressions.printing import text_of
from nsfd._language.dates import Dates
from nsfd._language.parser import misplaced_stay, parse
from nsfd._language.preamble import query_tokens
from nsfd._language.tokens import Source
from nsfd._structure.array_values import outside_the_pattern
from nsfd._structure.delays import delays_in
from nsfd._structure.strata import Dimension, Family, Strata
from nsfd._structure.structure import Structure


def _wrong_name(structure: Structure, name: str, wanted: str) -> ModelError:
    symbol = structure.symbols.get(name)
    if symbol is None:
        known = list(structure.parameters if wanted == "parameter" else structure.compartments)
        return ModelError(
            f"the model has no {wanted} '{clip(name, 40)}'.{suggestion(name, known)} "
            f"It has: {clip(', '.join(known)) or 'none'}."
        )
    if symbol.op == "definition" and name not in structure.parameters:
        return ModelError(
            f"'{name}' is a definition, {name} = {clip(text_of(symbol.args[0]), 80)}, not a "
            f"{wanted}. Change the parameters that it uses, or give it a number in the text."
        )
    if symbol.op == "time":
        return ModelError(f"'{name}' is the time, not a {wanted}.")
    kind, option = ("compartment", "initial") if symbol.op == "state" else ("parameter", "params")
    return ModelError(f"'{name}' is a {kind}, not a {wanted}. Pass it in {option}=.")


def family_named(structure: Structure, name: object, kind: str) -> Family | None:
    if not structure.strata or not isinstance(name, str):
        return None
    family = structure.strata.families.get(canonical(name))
    return family if family and family.kind == kind else None


def compartments_named(structure: Structure, name: object) -> Sequence[int]:
    """One compartment, or all those of a stratified name."""
    if family := family_named(structure, name, "compartment"):
        return range(family.first, family.span.stop)
    return [index_of(structure, name, "state")]


def _entry(structure: Structure, strata: Strata, name: str) -> Expr | None:
    """An entry under another spelling, or one of an array, which has a symbol only if it is
    used."""
    from nsfd._language.strata.queries import entry_named

    if family := strata.families.get(name):
        if family.kind == "definition":
            raise ModelError(
                f"'{name}' is a definition, for each stratum of {family.describe()}. Change the "
                "parameters that it uses, or give it numbers in the text."
            )
        example = family.entry_name((0,) * len(family.shape))
        raise ModelError(
            f"'{name}' is a {family.kind} for each stratum of {family.describe()}, which is not "
            f"what is wanted here. One of them is named as in '{example}'."
        )
    name = entry_named(structure, name)
    array = strata.families.get(name.partition("[")[0])
    if array and array.pattern is not None and name not in structure.parameters:
        raise outside_the_pattern(array, name)
    if name in structure.symbols or name not in structure.parameters:
        return structure.symbols.get(name)
    return variable("parameter", name, structure.parameter_positions[name])


def index_of(structure: Structure, name: object, op: str) -> int:
    """The position of a parameter or a compartment ("state")."""
    if not isinstance(name, str):
        raise TypeError(f"a name must be a string, not {clip(repr(name), 60)}.")
    symbol = structure.symbols.get(name) or structure.symbols.get(canonical(name))
    if symbol is None and structure.strata:
        symbol = _entry(structure, structure.strata, canonical(name))
    if (
        symbol
        and symbol.op == "definition"
        and op == "parameter"
        and symbol.name in structure.parameters
    ):
        return structure.parameter_positions[symbol.name]  # one that an event changes
    if symbol is None or symbol.op != op:
        raise _wrong_name(structure, canonical(name), "compartment" if op == "state" else op)
    return symbol.index


def is_flow_label(text: str) -> bool:
    return "->" in text or "→" in text


def _without_sum(label: str) -> tuple[str, list[str] | None]:
    """The flow in "sum(r, S[i,r] -> E[i,r])", and the indices to sum over: None for all."""
    if match := re.fullmatch(r"sum\s*\(((?:\s*\w+\s*,)*)(.*)\)", label.strip(), re.DOTALL):
        return match[2], re.findall(r"\w+", canonical(match[1])) or None
    return label, []


def _arrows(structure: Structure, pulses: bool) -> dict[tuple[str, str], list[int]]:
    """The positions of the transfers, by their source and target; "" is the outside."""
    parts = ("forward", "pulse") if pulses else ("forward",)
    arrows: dict[tuple[str, str], list[int]] = {}
    for position, (part, _, flow) in enumerate(structure.transfers()):
        if part in parts:
            ends = structure.name_of(flow.source) or "", structure.name_of(flow.target) or ""
            arrows.setdefault(ends, []).append(position)
    return arrows


def _without_strata(ends: tuple[str, str]) -> str:
    return " -> ".join(end.partition("[")[0] for end in ends).strip()


def flow_groups(
    structure: Structure, label: object, pulses: bool = False, as_one: bool = False
) -> tuple[tuple[Dimension, ...], list[tuple[int, ...]]]:
    """The positions, among the transfers, of what a label such as "S -> I" or "-> S" names. In a
    stratified model there is a group for each stratum of the given dimensions, which may be
    empty. "sum(S -> I)" is one group, as is any label with `as_one`."""
    if not isinstance(label, str):
        raise TypeError(f"a flow is named by text such as 'S -> I', not {clip(repr(label), 60)}.")
    flow, summed = _without_sum(label) if structure.strata else (label, None)
    summed = None if as_one else summed
    spelling = " ".join(t.text for line in Source(flow, numbered=False).lines() for t in line)
    arrows = _arrows(structure, pulses)
    between = [ends for ends in arrows if _without_strata(ends) == spelling]
    dimensions, wanted = tuple[Dimension, ...](), [between]
    if structure.strata and not (between and summed is None):
        from nsfd._language.strata.queries import flow_ends

        dimensions, wanted = flow_ends(structure, flow, summed) or (dimensions, wanted)
        if missed := {*between}.difference(*wanted):
            raise ModelError(
                f"'{clip(label, 60)}' has flows between different strata, such as "
                f"{' -> '.join(min(missed))}. Give its ends their indices, as in 'S[i] -> E[j]', "
                "or write sum(...) around it."
            )
    groups = [tuple(sorted(k for ends in each for k in arrows.get(ends, ()))) for each in wanted]
    if not any(groups):
        known = [*dict.fromkeys(map(_without_strata, arrows))]
        raise ModelError(
            f"the model has no flow '{clip(label, 60)}'.{suggestion(label, known)} It has: "
            f"{clip(', '.join(known))}."
        )
    return dimensions, groups


def flow_positions(structure: Structure, label: object, pulses: bool = False) -> list[int]:
    """The same, over all its strata."""
    return [*flow_groups(structure, label, pulses, as_one=True)[1][0]]


def values_in(structure: Structure, text: str) -> tuple[tuple[Dimension, ...], list[Expr]]:
    """An expression in the model's names, for each stratum of the dimensions that it has."""
    if text in structure.symbols:
        return (), [structure.symbols[text]]
    source, tokens = query_tokens(structure, text)
    if not tokens:
        raise ModelError("the expression is empty. Give a name, or an expression such as 'E + I'.")
    if structure.strata:
        from nsfd._language.strata.queries import stratified_values

        dimensions, roots = stratified_values(structure, text)
    else:
        dates = Dates(source)
        dimensions, roots = (), [parse(source, tokens, structure.symbols, dates)]
        dates.check(roots, (), {})
    images, seen = dict[Expr, Expr](), set[Expr]()
    for root in roots:
        if root.op == "stay":
            raise misplaced_stay(source, tokens[0])
        for delay in delays_in(root, seen):
            images[delay] = structure.hybrid.delays.resolve(delay, partial(rewrite, images=images))
    roots = [rewrite(root, images) for root in roots] if images else roots
    return dimensions, [*map(Powers(structure.signs, bool(structure.signed)), roots)]


def expression_in(structure: Structure, text: str) -> Expr:
    """An expression with one value."""
    dimensions, roots = values_in(structure, text)
    if dimensions:
        raise ModelError(
            f"'{clip(text, 60)}' has a value for each stratum of {dimensions[0].describe()}. Give "
            "labels, or write sum(...) around it."
        )
    return roots[0]
