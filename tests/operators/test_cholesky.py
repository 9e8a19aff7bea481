import numpy as np
import pytest

from painter_cli.operators.cholesky import inverse_root, invert_lower, solve_positive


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


@pytest.mark.parametrize(("kind", "tolerance"), [(np.float32, 1e-4), (np.float64, 1e-12)])
def test_the_root_and_the_solution_are_numpys_in_either_precision(kind, tolerance):
    factor = np.random.default_rng(0).normal(size=(37, 80))
    matrix, vector = (factor @ factor.T).astype(kind), factor[:, 0]
    inverse, root = np.linalg.inv(matrix.astype(float)), inverse_root(matrix)
    np.testing.assert_allclose(root.T @ root, inverse, atol=tolerance * inverse.max())
    np.testing.assert_allclose(solve_positive(matrix, vector), inverse @ vector, atol=tolerance)
