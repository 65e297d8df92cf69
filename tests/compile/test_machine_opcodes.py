"""Every row of the table of opcodes gives the same bits as machine code and in the interpreter."""

import numpy as np
import pytest

from nsfd import _core
from nsfd._compile.layouts import FixedPlan, Mesh, Summary
from nsfd._compile.machine.formulas import Operand, formula_of
from nsfd._solver.threads import complete

pytest.importorskip("llvmlite")

MOST_OPERANDS = max(arity for _, arity, _, _ in _core.OPCODES)
INPUTS = len(_core.OPCODES) * MOST_OPERANDS
SPECIAL = [0.0, -0.0, 1.0, 2.0, -1.5, 0.3, 1e300, -1e300, 1e-300, 3e-310, np.inf, -np.inf, np.nan]
NAMES = {"+": "add", "-": "sub", "*": "mul", "/": "div", "NSFD_LOWER": "lowest"}
# By the size of a batch: a scalar, one group of lanes, and a loop over groups.
WIDTHS = {1: 1, 13: 8, 600: 32}


def unfused(graph, formula, operands):
    """The nodes that lowering should fuse into this formula."""
    if isinstance(formula, Operand):
        return operands[formula.position]
    nodes = [unfused(graph, each, operands) for each in formula.operands]
    if formula.name == "MAD":
        return graph.apply("add", graph.apply("mul", *nodes[:2]), nodes[2])
    return graph.apply(NAMES[formula.name], *nodes)


def node_of(graph, opcode):
    """Each opcode reads inputs of its own, since a shared part is not fused."""
    _, arity, kind, text = _core.OPCODES[opcode]
    operands = [graph.input(opcode * MOST_OPERANDS + k) for k in range(arity)]
    if opcode < len(_core.OPERATIONS):
        if "tables" in text:
            operands[1] = graph.table([-1.5, 0.3, 0.3, 2.0])
        return graph.apply(_core.OPERATIONS[opcode][0], *operands)
    if kind == "WEIGHTED":
        for k in range(2 if "MAD" in text else 0, arity, 2):
            operands[k] = graph.constant(0.3 + k / 7)
    return unfused(graph, formula_of(opcode), operands)


@pytest.fixture(scope="module")
def program():
    """A step that does nothing, with a summary for each opcode that is compiled."""
    opcodes = [k for k, row in enumerate(_core.OPCODES) if row[2] not in ("ARRAYS", "PAST")]
    graph = _core.Graph(INPUTS, 1)
    quantities = [(node_of(graph, opcode), -1, -1, 1 << Summary.LAST) for opcode in opcodes]
    return opcodes, _core.Stepper(
        graph, [], 0, [graph.constant(1.0)], True, "euler", {}, quantities
    )


def run_on(backend, stepper, columns, monkeypatch):
    monkeypatch.setenv("NSFD_BACKEND", backend)
    plan = FixedPlan(Mesh(0.0, 1.0, 1.0, 1.0, 1), 1.0, 1.0, 1.0)
    run = _core.Run(stepper, [*columns, 1.0], columns.shape[1:], plan, [], None, True)
    complete(run)
    assert run.backend == backend
    return run


def bits(run):
    """IEEE 754 leaves the sign and the payload of a NaN open."""
    values = run.summaries[..., Summary.LAST]
    return np.where(np.isnan(values), np.nan, values).view(np.uint64)


@pytest.mark.parametrize("members", WIDTHS)
def test_both_back_ends_agree(program, members, monkeypatch):
    (opcodes, stepper), rng = program, np.random.default_rng(members)
    shape = INPUTS, members
    for _ in range(min(600, 1 + 6000 // members)):
        is_special = rng.random(shape) < rng.choice([0, 0.2, 1], members)
        columns = np.where(is_special, rng.choice(SPECIAL, shape), rng.normal(0, 3, shape))
        interpreted = run_on("interpreter", stepper, columns, monkeypatch)
        compiled = run_on("machine", stepper, columns, monkeypatch)
        differs = (bits(interpreted) != bits(compiled)).any(axis=0)
        assert not [_core.OPCODES[opcode][0] for opcode in np.compress(differs, opcodes)]

    assert compiled.passages.width == WIDTHS[members]
    assert not compiled.passages.interpreted()


def test_the_program_has_every_opcode(program, monkeypatch):
    opcodes, stepper = program
    columns = np.ones((INPUTS, 1))
    passages = run_on("machine", stepper, columns, monkeypatch).passages
    _, (per_member,) = passages.describe(0)
    missing = set(opcodes) - {opcode for opcode, _, _ in per_member}
    assert [_core.OPCODES[opcode][0] for opcode in missing] == ["COPY"]  # it stores the summaries
