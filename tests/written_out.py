"""A stratified model as plain text, with a line for each of its flows."""

import re

import nsfd
from nsfd._expressions.contraction import without_contractions
from nsfd._expressions.printing import text_of


def flat(text):
    """C[a,b] becomes C_a_b."""
    return re.sub(r"\[(.*?)\]", lambda match: "_" + match[1].replace(",", "_"), text)


def written_out(model):
    structure, images = model._bound.structure, {}

    def text(node):
        return text_of(without_contractions(node, images))

    lines = [f"{name} = {value!r}" for name, value in model._bound.params.items()]
    starts = zip(structure.compartments, structure.initial, strict=True)
    lines += [f"{name}(0) = {text(formula)}" for name, formula in starts]
    definitions = {name: x for name, x in structure.symbols.items() if x.op == "definition"}
    lines += [f"{name} = {text(node.args[0])}" for name, node in definitions.items()]
    lines += [f"{structure.arrow(flow)} : {text(flow.amount)}" for flow in structure.flows]
    lines += [f"infected: {', '.join(model.infected)}"] if model.infected else []
    return nsfd.Model(flat("\n".join(lines)))
