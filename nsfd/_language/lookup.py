"""What a name, a flow's label or an expression that a user passes means in a model."""

from nsfd._base.errors import ModelError, clip, suggestion
from nsfd._base.names import canonical
from nsfd._expressions.expression import Expr
from nsfd._expressions.powers import Powers
from nsfd._expressions.printing import text_of
from nsfd._language.dates import Dates
from nsfd._language.parser import parse
from nsfd._language.tokens import Source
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


def index_of(structure: Structure, name: object, op: str) -> int:
    """The position of a parameter or a compartment ("state")."""
    if not isinstance(name, str):
        raise TypeError(f"a name must be a string, not {clip(repr(name), 60)}.")
    symbol = structure.symbols.get(name) or structure.symbols.get(canonical(name))
    if (
        symbol
        and symbol.op == "definition"
        and op == "parameter"
        and symbol.name in structure.parameters
    ):
        return [*structure.parameters].index(symbol.name)  # one that an event changes
    if symbol is None or symbol.op != op:
        raise _wrong_name(structure, canonical(name), "compartment" if op == "state" else op)
    return symbol.index


def is_flow_label(text: str) -> bool:
    return "->" in text or "→" in text


def flow_positions(structure: Structure, label: object, pulses: bool = False) -> list[int]:
    """The positions, among the transfers, of what a label such as "S -> I" or "-> S" names."""
    if not isinstance(label, str):
        raise TypeError(f"a flow is named by text such as 'S -> I', not {clip(repr(label), 60)}.")
    wanted = " ".join(
        token.text for line in Source(label, numbered=False).lines() for token in line
    )
    parts = ("forward", "pulse") if pulses else ("forward",)
    arrows = {
        position: structure.arrow(transfer.flow)
        for position, transfer in enumerate(structure.transfers())
        if transfer.part in parts
    }
    if wanted not in arrows.values():
        known = [*dict.fromkeys(arrows.values())]
        raise ModelError(
            f"the model has no flow '{clip(label, 60)}'.{suggestion(wanted, known)} It has: "
            f"{clip(', '.join(known))}."
        )
    return [position for position, arrow in arrows.items() if arrow == wanted]


def expression_in(structure: Structure, text: str) -> Expr:
    """An expression in the model's names."""
    if text in structure.symbols:
        return structure.symbols[text]
    source = Source(text, numbered=False)
    tokens = [token for line in source.lines() for token in line]
    if not tokens:
        raise ModelError("the expression is empty. Give a name, or an expression such as 'E + I'.")
    dates = Dates(source)
    root = parse(source, tokens, structure.symbols, dates)
    dates.check([root], (), {})
    return Powers(structure.signs, bool(structure.signed))(root)
