import numpy as np
import pytest

from nsfd import matrix


def test_spectral_radius():
    stack = np.random.default_rng(0).normal(size=(2, 3, 6, 6))
    np.testing.assert_allclose(matrix.spectral_radius(stack), abs(np.linalg.eigvals(stack)).max(-1))
    assert matrix.spectral_radius([[0, -2], [2, 0]]) == pytest.approx(2)


@pytest.mark.parametrize(
    ("a", "cause"), [([[np.nan]], "NaN"), ([1, 2], "square"), ([[1j]], "real")]
)
def test_bad_matrices(a, cause):
    with pytest.raises(ValueError, match=cause):
        matrix.spectral_radius(a)
