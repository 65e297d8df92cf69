"""Each row of the table of operators, against differences, samples, SymPy and libSBML."""

import numpy as np
import pytest
import sympy

import nsfd
from nsfd._base.native import core
from nsfd._compile.translation import Translator
from nsfd._expressions.expression import Expr, is_state_switch, nodes_in, variable
from nsfd._expressions.intervals import enclose
from nsfd._expressions.operators import OPERATORS, Continuity, Form
from nsfd._language.lookup import expression_in

ROWS = [row for row in OPERATORS.values() if row.evaluate]
each_row = pytest.mark.parametrize("row", ROWS, ids=lambda row: row.name)
STRUCTURE = nsfd.Model("x' = 0; y' = 0; z' = 0")._bound.structure


def point(row, x):
    """Arguments of which the first is x."""
    if row.form is Form.TABLE:
        return [x, 1.0, 2.0, 0.3, 0.9]
    if row.name == "or":
        return [x, 0.0]
    return [x, 1.5, 0.7][: int(min(row.arity[1], 3))]


def in_the_core(row, x):
    """The value, and the derivative in each argument that is no knot."""
    values = point(row, x)
    states = list(STRUCTURE.symbols.values())[: min(len(values), 3)]
    if row.form is Form.TABLE:
        node = expression_in(STRUCTURE, f"{row.name}(x, [1, 2], [0.3, 0.9])")
        states = states[:1]
    else:
        node = Expr(row.name, states)
    translate = Translator(STRUCTURE)
    value = translate(node)
    slopes = [translate.graph.differentiate([value], translate(state))[0] for state in states]
    return core.Evaluator(translate.graph, [value, *slopes])([*values, 0, 0, 0][:4], ())


@each_row
@pytest.mark.parametrize("x", [0.4, 1.3, 3.6])
def test_the_core_has_the_value_and_the_derivative(row, x):
    value, *slopes = in_the_core(row, x)
    args = np.array(point(row, x))
    assert value == pytest.approx(float(row.evaluate(*args)), rel=1e-14)
    for slope, step in zip(slopes, 1e-6 * np.eye(len(args)), strict=False):
        rise = float(row.evaluate(*args + step)) - float(row.evaluate(*args - step))
        assert slope == pytest.approx(rise / 2e-6, abs=1e-7)


def samples(row, low, high):
    found = []
    for x in np.arange(low * 256, high * 256 + 1) / 256:
        try:
            found.append(float(row.evaluate(*point(row, float(x)))))
        except ValueError:
            found.append(np.nan)
    return np.array(found)


@each_row
def test_continuity_is_as_listed(row):
    is_singular = row.name in ("log", "sqrt", "power", "factorial", "log10", "log2")
    values = samples(row, 0.5 if is_singular else -0.5, 1 if row.name == "tan" else 2.5)
    bend = np.abs(np.diff(values, 2)).max()
    assert (bend > 0.1) == (row.continuity is Continuity.JUMPS)
    assert (bend < 1e-3) == (row.continuity is Continuity.SMOOTH)


@each_row
@pytest.mark.parametrize("span", [(0, 0.5), (0.5, 4), (-0.5, 3), (2, 2)])
def test_intervals_hold_the_samples(row, span):
    args = [span, *((value, value) for value in point(row, 0)[1:])]
    low, high = enclose(Expr(row.name, [variable("parameter", "p")] * len(args)), args)
    values = samples(row, max(span[0], 0) if row.floors else span[0], span[1])
    assert low <= np.nanmin(values)
    assert np.nanmax(values) <= high


@each_row
def test_the_names_in_sympy_and_sbml(row):
    if row.sympy and row.form in (Form.FUNCTION, Form.COMPARISON):
        args = point(row, 2.0)
        theirs = getattr(sympy, row.sympy)(*args)
        value = bool(theirs) if row.form is Form.COMPARISON else float(theirs)
        assert value == pytest.approx(row.evaluate(*args))
    if row.sbml:
        libsbml = pytest.importorskip("libsbml")
        assert libsbml.readMathMLFromString(
            '<math xmlns="http://www.w3.org/1998/Math/MathML">'
            + ("<piecewise/>" if row.name == "if" else f"<apply><{row.sbml}/><cn>1</cn></apply>")
            + "</math>"
        )


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("factorial(t)", 10),
        ("floor(t)", 6),
        ("ceil(t)", 10),
        ("mod(floor(t), 3)", 3),
        ("mod(t, 1.5) < 0.5", 1.5),
        ("mod(t, 1.1) < 1e-6", 4e-6),
        ("1 if t - 1.4 else 0", 4),
        ("(t - 1.4) and 1", 4),
        ("(t - 1.4) or 0", 4),
        ("not t - 1.4", 0),
    ],
)
def test_steps_end_at_every_jump(rate, integral):
    solution = nsfd.solve(nsfd.Model(f"-> x : {rate}"), (0, 4), h=0.7)
    assert solution["x"][-1] == pytest.approx(integral, abs=1e-12)


@pytest.mark.parametrize(
    ("text", "jumps"),
    [
        *((text, True) for text in ["factorial(x)", "floor(x)", "1 if x else 0", "not x"]),
        *((text, True) for text in ["x and y", "x > 1", "steps(x, [0, 1], [1, 2])"]),
        *((text, False) for text in ["x if t > 1 else y", "steps(t, [0, 1], [x, y])", "abs(x)"]),
    ],
)
def test_jumps_in_the_state(text, jumps):
    assert any(map(is_state_switch, nodes_in([expression_in(STRUCTURE, text)]))) == jumps
