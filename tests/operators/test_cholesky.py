import numpy as np
import pytest

from painter_cli.operators.cholesky import invert_lower


def test_the_lower_triangle_is_that_of_numpys_inverse():
    root = np.random.default_rng(0).normal(size=(37, 50))
    matrix = np.tril(root @ root.T)
    invert_lower(matrix)
    np.testing.assert_allclose(matrix, np.tril(np.linalg.inv(root @ root.T)), atol=1e-12)


@pytest.mark.parametrize("matrix", [np.eye(3, dtype=np.float16), np.ones((2, 3)), np.eye(4)[::2, ::2]])
def test_what_lapack_would_misread_is_refused(matrix):
    with pytest.raises(ValueError, match="not a square"):
        invert_lower(matrix)


def test_a_matrix_that_is_not_positive_definite_is_refused():
    with pytest.raises(np.linalg.LinAlgError):
        invert_lower(np.diag([1.0, -1.0]))
