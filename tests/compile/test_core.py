"""The executor against NumPy, and the binding against misuse."""

import contextlib
import ctypes
import gc
import itertools
import sys

import fuzz
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import nsfd
from nsfd import _core
from nsfd._compile.layouts import AdaptivePlan, FixedPlan, Mesh
from nsfd._compile.recipes import Recipe

UNARY = {
    name: getattr(np, name)
    for name in (
        "abs",
        "sqrt",
        "exp",
        "expm1",
        "log",
        "log1p",
        "sin",
        "cos",
        "tanh",
        "atan",
        "floor",
    )
}
BINARY = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "safe_div": lambda a, b: np.where((a == 0) & (b == 0), 0, a / b),
    "nonzero": lambda a, b: np.where(abs(a) < b, b, a),
    "snap": lambda a, b: np.where(abs(a) < b, 0, a),
    "min": np.minimum,
    "max": np.maximum,
    "lowest": lambda a, b: np.where(b < a, b, a),
    "<": np.less,
    "<=": np.less_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "pow": lambda a, b: np.array(
        [np.float64(x) ** np.float64(y) for x, y in zip(a, b, strict=True)]
    ),
}
TABLE = [-1.5, 0.3, 0.3, 2.0]


def factorial(a):
    return np.where(np.floor(a) == -1, np.inf, special.gamma(np.floor(a) + 1))


def gather(a):
    inside = (a >= 0) & (a < len(TABLE))
    return np.where(inside, np.take(TABLE, np.where(inside, a, 0).astype(int)), np.nan)


def approx_pow(a, b):
    """The power with the logarithm and the exponential of base 2 drawn straight between powers."""
    mantissa, exponent = np.frexp(abs(a))
    logarithm = b * (exponent + 2 * mantissa - 2)
    return 2 ** np.floor(logarithm) * (1 + logarithm % 1)


# The second operand of these is a table.
LOOKUPS = {
    "searchsorted": lambda a: np.where(np.isnan(a), a, np.searchsorted(TABLE, a, side="right")),
    "gather": gather,
}
REFERENCES = {
    **UNARY,
    **BINARY,
    **LOOKUPS,
    "factorial": factorial,
    "approx_pow": approx_pow,
    "select": lambda a, b, c: np.where(a != 0, b, c),
    "scaled_max_norm": lambda a, b, c: np.maximum(a, abs(b / c)),
    "extent": lambda a, b, c: np.where(abs(a) > abs(b), abs(a), abs(b)) + np.where(a == 0, c, 0),
}
# Only a run has a past: see tests/solver/test_delays.py.
REFERENCES |= dict.fromkeys(["past", "past_slope", "leaving"], lambda a, b: np.full_like(a, np.nan))
SPECIAL = [0.0, 1.0, 2.0, -1.5, 0.3, 1e300, np.inf, -np.inf, np.nan]


@pytest.mark.parametrize(("name", "arity"), _core.OPERATIONS)
def test_each_opcode_at_each_width(name, arity):
    graph, columns, rtol = (
        _core.Graph(0, 2),
        np.array([*itertools.product(SPECIAL, repeat=3)]).T,
        1e-15,
    )
    if name == "approx_pow":  # it is defined for exponents within 1, and keeps 40 bits
        columns[:2], rtol = [np.geomspace(1e-300, 1e300, 729), np.linspace(-0.9, 0.9, 729)], 1e-11
    if name == "factorial":
        columns[0, ::2] = np.linspace(0, 20, 365)
    inputs = 1 if name in LOOKUPS else arity
    operands = [*map(graph.input, range(inputs)), graph.table(TABLE)][:arity]
    evaluate = _core.Evaluator(graph, [graph.apply(name, *operands)])
    with np.errstate(all="ignore"):
        expected = REFERENCES[name](*columns[:inputs])
    for width in (1, 9, 729):
        blocks = np.split(columns, 729 // width, axis=1)
        result = np.concatenate([evaluate(block, (width,))[:, 0] for block in blocks])
        np.testing.assert_allclose(result, expected, rtol=rtol)


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "pow"])
def test_the_vectorised_functions_are_good_to_a_few_ulps(name):
    rng, graph = np.random.default_rng(0), _core.Graph(0, 1)
    wide = rng.uniform(-750, 750, 20_000) * 10.0 ** rng.integers(-8, 1, 20_000)
    operands = [wide] if "exp" in name else [np.exp(wide.clip(-700, 700))]
    operands += [rng.uniform(-20, 20, len(wide))] * (name == "pow")
    evaluate = _core.Evaluator(graph, [graph.apply(name, *map(graph.input, range(len(operands))))])
    with np.errstate(all="ignore"):
        exact = getattr(np, {"pow": "power"}.get(name, name))(*np.longdouble(operands)).astype(
            float
        )
    result = evaluate([operands[0], operands[-1]], wide.shape)[:, 0]
    np.testing.assert_allclose(result, exact, rtol=1.2e-15 if name == "pow" else 5e-16, atol=3e-308)
    alone = [evaluate([operands[0][k], operands[-1][k]], ())[0] for k in range(200)]
    np.testing.assert_array_equal(alone, result[:200])


def test_the_approximate_power():
    graph, base = _core.Graph(0, 1), np.geomspace(1e-300, 1e300, 5000)
    evaluate = _core.Evaluator(graph, [graph.apply("approx_pow", graph.input(0), graph.input(1))])
    np.testing.assert_allclose(evaluate([base, -0.2], base.shape)[:, 0], base**-0.2, rtol=0.08)
    assert evaluate([np.nan, -0.2], ())[0] < 1e-50


@settings(max_examples=300)
@given(
    st.lists(
        st.tuples(
            st.sampled_from(["add", "add", "mul", "mul", "sub", "div", "lowest"]),
            st.integers(1, 6),
            st.integers(1, 6),
        ),
        max_size=25,
    ),
    st.data(),
)
def test_lowering_keeps_the_value_of_any_graph(steps, data):
    graph = _core.Graph(2, 2)
    columns = np.random.default_rng(0).uniform(0.9, 1.1, (5, 40))
    nodes, values = [*map(graph.input, range(5)), graph.constant(0.7)], [*columns, np.full(40, 0.7)]
    for name, a, b in steps:
        with np.errstate(all="ignore"):
            value = BINARY[name](values[-a], values[-b])
        if 0.1 < value.min() <= value.max() < 1e3:
            nodes.append(graph.apply(name, nodes[-a], nodes[-b]))
            values.append(value)
    wanted = [-1, *data.draw(st.lists(st.integers(0, len(nodes) - 1), max_size=3))]
    result = _core.Evaluator(graph, [nodes[k] for k in wanted])(columns, (40,))
    np.testing.assert_allclose(result.T, [values[k] for k in wanted], rtol=1e-10)


@pytest.mark.parametrize("seed", range(5))
def test_the_schur_complement_of_a_sparse_matrix(seed):
    rng, size, order = np.random.default_rng(seed), 9, 6
    matrix = rng.normal(size=(size, size)) * (rng.random((size, size)) < 0.4) + 5 * np.eye(size)
    places = np.argwhere(matrix).tolist()
    graph = _core.Graph(len(places), 0)
    entries = [(i, j, graph.input(k)) for k, (i, j) in enumerate(places)]
    block, pivots = graph.schur_complement(entries, order)
    values = _core.Evaluator(graph, [*pivots, *block.values()])([*matrix[matrix != 0], 0.0], ())
    result = np.zeros((size - order, size - order))
    result[tuple(np.array(list(block)).T)] = values[order:]
    (a, b), (c, d) = (np.hsplit(rows, [order]) for rows in np.vsplit(matrix, [order]))
    np.testing.assert_allclose(result, d - c @ np.linalg.solve(a, b), atol=1e-13)
    assert values[:order].prod() == pytest.approx(np.linalg.det(a))


def test_slow_work_is_hoisted_and_registers_are_reused():
    def stepper(rate):
        return nsfd.Model(f"k = 1; a -> b : {rate}*a")._bound.programs.driver(Recipe("implicit"))

    assert stepper("exp(k)/(1 + k^2)*sqrt(k)").instructions == stepper("k").instructions == 2
    assert stepper("sin(" * 200 + "b" + ")" * 200).registers < 25


def valid_calls():
    graph = _core.Graph(1, 2)
    k, a = graph.input(0), graph.input(1)
    flows = [(0, 1, graph.apply("mul", k, a), k, 0)]
    stepper = _core.Stepper(graph, flows, 0, [0, 1], False, "implicit", {})

    adaptive = _core.AdaptiveProgram(
        graph, flows, 0, [0, 1], False, "mprk43", {"explicit_first": True, "has_jumps": True}
    )
    quantities = [(a, 0, -1, 15)]
    stops = [[[0.3, 0.3, 0.7], [np.inf, 0, 0]]]

    def adaptive_of_one_flow(*args):
        return _core.AdaptiveProgram(_core.Graph(1, 2), [(0, 1, k, -1, 0)], 0, [0, 1], *args)

    def run(*args):
        job = _core.Run(*args)
        job.work(None)
        return job.x

    def adaptive_run(*args):
        return run(*args)

    return [
        (_core.Graph, [1, 2]),
        (graph.input, [0]),
        (graph.constant, [2.0]),
        (graph.table, [[1.0, 2.0]]),
        (graph.apply, ["add", k, a]),
        (graph.apply, ["gather", a, graph.table([1.0])]),
        (graph.differentiate, [[a], a]),
        (graph.jacobian, [[a], [k, a]]),
        (graph.schur_complement, [[(0, 0, k), (0, 1, a), (1, 0, a)], 1]),
        (_core.Evaluator, [graph, [a]]),
        (_core.Evaluator(graph, [a]), [[1.0, np.ones(3), 1.0, 1.0], (3,)]),
        (_core.Evaluator(graph, [a, k]).settle, [[1.0, 1.0, 1.0, 1.0], (), [1], [0], [[0.0]]]),
        (_core.matrix_query, ["perron", np.ones((1, 2, 2)), 0.0]),
        (
            _core.Stepper,
            [graph, flows, 0, [0, 1], False, "gauss-seidel", {"update_order": [1, 0]}, quantities],
        ),
        (adaptive_of_one_flow, [False, "mprk22", {"has_jumps": True}, quantities]),
        (
            _core.write_step,
            [_core.Graph(4, 2), [(0, 1, 6, 1, -1)], 0, [0, 1], False, "weighted", {"theta": 0.5}],
        ),
        (
            run,
            [
                stepper,
                [1.0, np.ones(3), 0.0],
                (3,),
                FixedPlan(Mesh(0.0, 2.0, 1.0, 1.0, 2), 2.0, 1.0, 1.0),
                [0.5],
                stops,
                True,
            ],
        ),
        (
            adaptive_run,
            [
                adaptive,
                [1.0, np.ones(3), 0.0],
                (3,),
                AdaptivePlan(0.0, 2.0, 0.1, [0.0, 0.0], 9.0, 0.0, False),
                [0.5],
                stops,
                True,
            ],
        ),
        (_core.AdaptiveProgram, [graph, flows, 0, [0, 1], False, "mprk22", {}]),
        (_core.scheme_traits, ["caputo", {"memory": [(0.5, 0.5)]}]),
    ]


JUNK = {
    "none": [None],
    "empty": [[]],
    "million": [10**6],
    "number": [-1, 2**31 - 1, 2**70, np.nan],
    "two": [(2,)],
    "ones": [(1,) * 40],
    "mapping": [{1: 2}],
    "options": [{"theta": 2}, {"stages": 3}, {"speed": 1}, {"memory": [1]}, {"update_order": 1}],
    "vector": [[-5], [10**6], (-1,), [np.nan]],
    "longer vector": [
        [None] * 5,
        (2**62, 2**62),
        [5.0, 1.0],
        (0.0, 1.0, 0.0, 0.0, 1),
        (0.0, 1.0, 1.0, 1.0, -1),
    ],
    "flows": [[(0, 0, 0, 0, 0)], [(5, 1, 0, 0, 0)], [(-1, 1, 0, 0, -7)], [(0, 1, 10**6, 0, 0)]],
    "plans": [
        FixedPlan(Mesh(0.0, 1.0, 0.0, 0.0, 1), 1.0, 1.0, 1.0),
        FixedPlan(Mesh(0.0, 1.0, 1.0, 1.0, -1), 1.0, 1.0, 1.0),
        FixedPlan(Mesh(0.0, 2.0, 1.0, 1.0, 2.5), 2.0, 1.0, 1.0),
        FixedPlan(Mesh(0.0, 2.0, 1.0, 1.0, 2), "x", 1.0, 1.0),
        FixedPlan(Mesh(0.0, 2.0, 1.0, 1.0, 2), 2.0, np.ones(2), 1.0),
        AdaptivePlan(0.0, 2.0, 0.0, [0.0, 0.0], 9.0, 0.0, False),
        AdaptivePlan(0.0, 2.0, 0.1, [0.0], 9.0, 0.0, False),
        AdaptivePlan(0.0, 2.0, 0.1, None, 9.0, 0.0, False),
    ],
    "other": ["x", object(), [[]], [(0, 1)], np.ones((5, 4))],
}
NUMBER, NODES = {"million", "number"}, {"empty", "two", "ones", "mapping"}
VECTOR, FLAG = {"empty", "two", "ones", "vector", "longer vector"}, set(JUNK)
# By function and position, the kinds of junk that happen to be valid. All others must be refused.
VALID_JUNK = {
    "Graph": {0: {"million"}, 1: {"million"}},
    "constant": {0: NUMBER},
    "table": {0: VECTOR},
    "differentiate": {0: NODES},
    "jacobian": {0: NODES, 1: {"empty", "two"}},
    "schur_complement": {0: {"empty"}},
    "Evaluator": {1: NODES},
    "settle": {1: {"two"}, 2: {"two"}},
    "matrix_query": {2: NUMBER},
    "Stepper": {4: FLAG, 7: {"empty"}},
    "AdaptiveProgram": {1: {"empty"}, 4: FLAG},
    "adaptive_of_one_flow": {0: FLAG, 3: {"empty"}},
    "write_step": {1: {"empty"}, 4: FLAG},
    "run": {4: {"none", "empty", "two", "ones"}, 5: {"none"}, 6: FLAG},
    "adaptive_run": {4: {"empty", "two", "ones"}, 5: {"none"}, 6: FLAG},
}


def accepts(function, args):
    try:
        function(*args)
    except (TypeError, ValueError, OverflowError):
        return False
    return True


def test_the_binding_survives_wrong_arguments():
    for function, args in valid_calls():
        name = getattr(function, "__name__", "evaluation")
        for position in range(len(args)):
            accepted = {
                kind
                for kind, values in JUNK.items()
                for junk in values
                if accepts(function, [*args[:position], junk, *args[position + 1 :]])
            }
            assert accepted == VALID_JUNK.get(name, {}).get(position, set()), (name, position)
        assert function(*args) is not None


@pytest.mark.parametrize(
    "args", [("add", 0), ("add", 0, 99), ("gather", 0, 1), ("copy", 0), ("", 0), ("exp", -1)]
)
def test_a_malformed_node_is_refused(args):
    with pytest.raises(ValueError, match="operation|graph"):
        _core.Graph(1, 1).apply(*args)


class HeapInfo(ctypes.Structure):
    _fields_ = [
        ("_", ctypes.c_size_t * 4),
        ("mapped", ctypes.c_size_t),
        ("__", ctypes.c_size_t * 2),
        ("used", ctypes.c_size_t),
        ("___", ctypes.c_size_t * 2),
    ]


def memory_in_use():
    """Python's blocks and, where glibc can tell, the bytes that malloc has handed out."""
    info = getattr(ctypes.CDLL(None), "mallinfo2", None)
    if info:
        info.restype = HeapInfo
    gc.collect()
    sys._clear_type_cache()  # it keeps up to 4,096 names that C code has looked up
    return np.array([sys.getallocatedblocks(), info().used + info().mapped if info else 0])


@pytest.mark.slow
def test_nothing_leaks_over_100_000_calls():
    model, k = nsfd.Model("k = 1; a(0) = 1; a -> b : k*a"), np.array([1.0, -1.0])

    def work(rounds):
        for _ in range(rounds):
            for function, args in valid_calls():
                function(*args)
                with contextlib.suppress(TypeError, ValueError):
                    function(*args[:-1], object())
            nsfd.solve(model, (0, 1), h=1, params={"k": k}, on_error="mask")["a + b"]
            nsfd.matrix.perron([[1.0]])

    work(100)
    before, references = memory_in_use(), sys.getrefcount(k)
    work(3000)  # of over 35 calls each
    assert (memory_in_use() - before < [2000, 60_000]).all()
    assert sys.getrefcount(k) == references


@pytest.mark.filterwarnings("ignore::nsfd.ModelWarning")
def test_a_short_fuzz():
    assert sum(map(fuzz.try_text, range(400))) > 20
    assert sum(map(fuzz.try_latex, range(100))) > 5
    assert sum(map(fuzz.try_formulas, range(3))) > 0
    assert sum(map(fuzz.try_program, range(400))) > 200
