"""A matrix times a vector as one operation: against NumPy, and against the model written out."""

import numpy as np
import pytest

import nsfd
from nsfd import _core
from nsfd._compile.methods import _NAMES

SHAPES = [(1, 1), (3, 3), (1, 40), (40, 1), (5, 5), (7, 9), (16, 16), (23, 10), (33, 28), (85, 85)]
BATCHES = [1, 2, 9, 17, 300, 1100]


def product_graph(rows, columns):
    graph = _core.Graph(rows * columns, columns)
    vector = [graph.input(rows * columns + j) for j in range(columns)]
    return graph, vector, graph.contract((0, rows, columns, columns, 1), vector)


def at(graph, nodes, matrix, x):
    return _core.Evaluator(graph, nodes)([*matrix.flat, *x, 0.0], ())


@pytest.mark.parametrize(("rows", "columns"), SHAPES)
def test_a_member_has_the_same_bits_in_any_batch_shared_or_not(rows, columns):
    rng = np.random.default_rng(rows)
    matrix, x = rng.normal(size=(rows, columns)), rng.normal(size=(columns, BATCHES[-1]))
    graph, _, results = product_graph(rows, columns)
    evaluate = _core.Evaluator(graph, results)
    expected = evaluate([*matrix.flat, *x, 0.0], x.shape[1:])
    np.testing.assert_allclose(expected, (matrix @ x).T, atol=1e-13)
    for members in BATCHES:
        apart = np.repeat(matrix.reshape(-1, 1), members, axis=1)
        for entries in (matrix.flat, apart):
            result = evaluate([*entries, *x[:, :members], 0.0], (members,))
            np.testing.assert_array_equal(result, expected[:members])


@pytest.mark.parametrize("members", BATCHES)
def test_members_with_their_own_matrices(members):
    rng = np.random.default_rng(members)
    matrices, x = rng.normal(size=(7, 9, members)), rng.normal(size=(9, members))
    graph, _, results = product_graph(7, 9)
    result = _core.Evaluator(graph, results)([*matrices.reshape(63, -1), *x, 0.0], (members,))
    np.testing.assert_allclose(result, np.einsum("ijm,jm->mi", matrices, x), atol=1e-13)


@pytest.mark.parametrize("members", [1, 9, 40])
def test_chains_transposes_and_hoisted_vectors(members):
    rng = np.random.default_rng(0)
    matrix, x = rng.normal(size=(6, 6)), rng.normal(size=(6, members))
    graph, vector, first = product_graph(6, 6)
    slow = [graph.apply("exp", graph.input(j)) for j in range(6)]
    hoisted = graph.contract((0, 6, 6, 6, 1), slow)
    constant = graph.contract((0, 6, 6, 6, 1), [graph.constant(j) for j in range(6)])
    mixed = [first[0], hoisted[1], graph.constant(0), first[0], vector[4], slow[5]]
    last = graph.contract((0, 6, 6, 1, 6), mixed)
    evaluate = _core.Evaluator(graph, [*last[1:], hoisted[3], constant[2]])
    result = evaluate([*matrix.flat, *x, 0.0], (members,))
    for row, v in zip(result, x.T, strict=True):
        y, z = matrix @ v, matrix @ np.exp(matrix[0])
        w = matrix.T @ [y[0], z[1], 0, y[0], v[4], np.exp(matrix[0, 5])]
        np.testing.assert_allclose(row, [*w[1:], z[3], matrix[2] @ np.arange(6)], atol=1e-12)


def test_derivatives_by_the_vector_by_an_entry_and_along_a_dense_tangent():
    rng = np.random.default_rng(0)
    matrix, x = rng.normal(size=(7, 9)), rng.normal(size=9)
    graph, vector, results = product_graph(7, 9)
    entries = graph.jacobian(results, vector)
    assert entries == {(i, j): graph.input(9 * i + j) for i in range(7) for j in range(9)}
    entries = graph.jacobian(results, [graph.input(e) for e in range(63)])
    assert entries == {(i, 9 * i + j): vector[j] for i in range(7) for j in range(9)}
    scaled = graph.contract((0, 7, 9, 9, 1), [graph.apply("mul", v, vector[0]) for v in vector])
    slope = graph.differentiate(scaled, vector[0])
    np.testing.assert_allclose(at(graph, slope, matrix, x), matrix @ x + matrix[:, 0] * x[0])
    curvature = graph.differentiate(slope, vector[0])
    np.testing.assert_allclose(at(graph, curvature, matrix, x), 2 * matrix[:, 0])


def test_an_entry_of_zero_hides_an_infinite_derivative():
    graph, vector, _ = product_graph(5, 5)
    results = graph.contract((0, 5, 5, 5, 1), [graph.apply("sqrt", v) for v in vector])
    slope = at(graph, graph.differentiate(results, vector[0]), np.eye(5), np.zeros(5))
    np.testing.assert_array_equal(slope, [np.inf, 0, 0, 0, 0])


@pytest.mark.parametrize(
    "block",
    [(-1, 5, 5, 5, 1), (1, 5, 5, 5, 1), (0, 0, 5, 5, 1), (9, 2, 5, -5, 1), (0, 5, 4, 5, 1)],
)
def test_a_block_must_lie_in_the_parameters_and_fit_the_vector(block):
    graph, vector, _ = product_graph(5, 5)
    with pytest.raises(ValueError, match=r"not a matrix|expected a vector"):
        graph.contract(block, vector)


def test_only_the_results_are_values():
    graph, vector, results = product_graph(5, 5)
    for node in range(vector[-1] + 2, results[0]):
        with pytest.raises(ValueError, match="not a value"):
            graph.apply("abs", node)


AGES = 6
MATRIX = np.random.default_rng(0).uniform(0, 1, (AGES, AGES))


def indexed_and_written_out(force, matrix=MATRIX):
    line = "S{i}(0) = 0.9; I{i}(0) = 0.1; S{i} -> I{i} : b*S{i}*({f}); I{i} -> R{i} : I{i}/4"
    indexed = line.format(i="[i]", f=f"sum(j, C[i,j]*{force.format(j='[j]')})")
    rows = [" + ".join(f"{c}*{force.format(j=j)}" for j, c in enumerate(row)) for row in matrix]
    written = "\n".join(line.format(i=i, f=row) for i, row in enumerate(rows))
    return (
        nsfd.Model(f"for i, j in age\n{indexed}", params={"b": 0.3, "C": matrix}),
        nsfd.Model(written, params={"b": 0.3}),
    )


@pytest.mark.parametrize("force", ["I{j}", "I{j}/(S{j} + I{j})*exp(-t/9)", "sqrt(I{j})"])
@pytest.mark.parametrize("scheme", [None, *(name for name in _NAMES if name != "exact")])
def test_every_scheme_agrees_with_the_model_written_out(scheme, force):
    indexed, written = indexed_and_written_out(force)
    options = {"scheme": scheme, "h": 0.1} if scheme else {"rtol": 1e-11}
    b = np.linspace(0.1, 0.4, 20)

    def run(model, b):
        return nsfd.solve(model, (0, 5), t_eval=[2, 5], params={"b": b}, **options)

    batch, expected = run(indexed, b), run(written, b)
    for i in range(AGES):
        np.testing.assert_allclose(batch["I"][..., i], expected[f"I{i}"], rtol=1e-9)
    np.testing.assert_array_equal(run(indexed, b[7]).x, batch.x[7])


@pytest.mark.parametrize("options", [{}, {"h": 0.5}])
def test_a_sweep_of_one_entry_gives_each_member_its_own_matrix(options):
    model, _ = indexed_and_written_out("I{j}")
    values = np.linspace(0, 3, 70)
    batch = nsfd.solve(model, (0, 5), t_eval=[5], params={"C[2,4]": values}, **options)
    for member in (0, 33, 69):
        matrix = MATRIX.copy()
        matrix[2, 4] = values[member]
        alone = nsfd.solve(model, (0, 5), t_eval=[5], params={"C": matrix}, **options)
        np.testing.assert_array_equal(alone.x, batch.x[member])


def test_a_negative_sum_is_a_fault():
    model, _ = indexed_and_written_out("(I{j} - 0.2)")
    with pytest.raises(nsfd.SolverError, match="negative"):
        nsfd.solve(model, (0, 5), h=0.5)
