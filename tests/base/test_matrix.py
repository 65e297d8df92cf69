import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from nsfd import matrix

RNG = np.random.default_rng(0)
FUNCTIONS = [getattr(matrix, name) for name in matrix.__all__]


@pytest.mark.parametrize("n", [1, 2, 3, 9])
def test_spectra_against_numpy(n):
    stack = (
        np.concatenate([RNG.normal(size=(30, n, n)), RNG.uniform(size=(30, n, n))]).reshape(
            6, 10, n, n
        )
        / n**0.5
    )
    values = np.linalg.eigvals(stack)
    np.testing.assert_allclose(matrix.spectral_radius(stack), abs(values).max(-1))
    np.testing.assert_allclose(matrix.spectral_abscissa(stack), values.real.max(-1))
    np.testing.assert_array_equal(matrix.is_schur(stack), abs(values).max(-1) < 1)
    np.testing.assert_array_equal(matrix.is_hurwitz(stack - np.eye(n)), values.real.max(-1) < 1)


def test_patterns_against_their_definitions():
    stack = RNG.choice([-3, -1, 0, 0, 0, 0, 1, 1, 1], (3000, 3, 3))
    diagonal = stack.diagonal(axis1=1, axis2=2)
    off = stack * (1 - np.eye(3))
    metzler = (off >= 0).all((1, 2))
    expected = [
        (matrix.is_metzler(stack), metzler),
        (matrix.is_compartmental(stack), metzler & (stack.sum(1) <= 0).all(1)),
        (
            matrix.is_irreducible(stack),
            [connected_components(a, connection="strong")[0] == 1 for a in stack],
        ),
        (matrix.is_diagonally_dominant(stack), (abs(diagonal) >= abs(off).sum(2)).all(1)),
        (
            matrix.is_diagonally_dominant(stack, by="columns", strict=True),
            (abs(diagonal) > abs(off).sum(1)).all(1),
        ),
        (
            matrix.is_m_matrix(-stack),
            metzler & np.all([np.linalg.det(-stack[:, :k, :k]) > 0.5 for k in (1, 2, 3)], axis=0),
        ),
    ]
    for answers, truth in expected:
        assert answers.any()
        np.testing.assert_array_equal(answers, truth)


def test_tolerances():
    closed = np.array([[-0.3, 0.1, 0.0], [0.1, -0.1, 0.7], [0.2, 0.0, -0.7]])
    assert matrix.is_compartmental(closed) is True
    assert not matrix.is_compartmental(closed, rtol=0)
    assert not matrix.is_hurwitz(closed)
    assert not matrix.is_schur(np.eye(3) + closed)
    assert not matrix.is_m_matrix(-closed)
    assert matrix.is_m_matrix(-closed, singular=True)
    assert matrix.is_metzler([[1, -1e-9], [0, 1]], rtol=1e-8)


@pytest.mark.parametrize(
    "a",
    [
        RNG.uniform(size=(6, 6)),
        RNG.uniform(size=(4, 4)) - 9 * np.eye(4),
        [[0, 2], [8, 0]],
        np.eye(3),
        [[1, 1], [0, 1]],
        np.zeros((2, 2)),
        [[5]],
    ],
)
def test_perron(a):
    root, left, right = matrix.perron(a)
    assert root == pytest.approx(np.linalg.eigvals(a).real.max())
    np.testing.assert_allclose(a @ right, root * right, atol=1e-12)
    np.testing.assert_allclose(left @ a, root * left, atol=1e-12)
    assert min(*left, *right) >= 0
    assert (left.sum(), right.sum()) == pytest.approx((1, 1))


@pytest.mark.parametrize("function", FUNCTIONS)
def test_any_layout_and_type(function):
    stack = RNG.integers(0, 4, (4, 6, 6))[::-1, ::2, 1::2]
    for other in (
        np.asfortranarray(stack),
        stack.astype(">f4"),
        stack.astype(np.uint8),
        stack.tolist(),
    ):
        np.testing.assert_equal(function(other), function(stack.astype(float)))
    np.testing.assert_equal(function(stack[1]), function(stack[1].astype(float)))


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize(
    ("a", "cause"),
    [([[np.nan]], "NaN"), ([1, 2], "square"), (np.ones((2, 3)), "square"), ([[1j]], "real")],
)
def test_bad_matrices(function, a, cause):
    with pytest.raises(ValueError, match=cause):
        function(a)


def test_perron_needs_its_signs():
    with pytest.raises(ValueError, match="Metzler"):
        matrix.perron([[1, -1], [1, 1]])


def test_the_columns_of_a_labelled_matrix_follow_its_rows():
    pandas = pytest.importorskip("pandas")
    table = pandas.DataFrame([[1, -3], [-2, 0]], index=["a", "b"], columns=["b", "a"])
    assert matrix.spectral_abscissa(table) == -2
