"""What kernels are built from: subroutines, new arrays and matrix products."""

import numba
import numpy as np
import pytest

from painter_cli.runtime import jit_subroutine
from painter_cli.runtime.fingerprint import fingerprint
from painter_cli.runtime.jit import kernel, subroutine
from painter_cli.runtime.jit_arrays import empty, zeros
from painter_cli.runtime.jit_blas import multiply


@kernel
def product(left, right, out):
    multiply(left, right, out)


@pytest.mark.parametrize("orders", ["CC", "CF", "FC", "FF"])
@pytest.mark.parametrize("sides", [(3, 5, 7), (1, 4, 6), (4, 1, 2), (2, 3, 1)])
def test_a_product_is_that_of_numpy(orders, sides):
    generator = np.random.default_rng(0)
    left, right = (np.array(generator.normal(size=sides[k : k + 2]), np.float32, order=orders[k]) for k in range(2))
    out = np.full(sides[::2], np.nan, np.float32)
    product(left, right, out)
    np.testing.assert_allclose(out, left.astype(float) @ right, atol=1e-5)


@kernel
def new_arrays(side):
    used = empty(6 * side)
    for i in range(len(used)):
        used[i] = 1  # The next array is likely to get this memory.
    return zeros((2, 3, side)), zeros(side, np.complex128), zeros((0, side), np.float32)


def test_new_arrays_are_those_of_numpy():
    for _ in range(3):
        expected = np.zeros((2, 3, 5)), np.zeros(5, np.complex128), np.zeros((0, 5), np.float32)
        for found, array in zip(new_arrays(5), expected, strict=True):
            np.testing.assert_array_equal(found, array, strict=True)
            assert found.flags.c_contiguous
    with pytest.raises(MemoryError):
        new_arrays(2**56)


def caller_of_scaling(offset):
    @subroutine
    def scaled(values, factor):
        result = np.empty(len(values))
        for i in range(len(values)):
            result[i] = values[i] / factor + offset
        return result

    def caller(values):
        return scaled(values, 2)[1], scaled(values, 0.0)[1]

    return caller


@pytest.mark.parametrize("other_numba", [False, True])
def test_a_subroutine_takes_any_types_and_divides_as_numpy_does(other_numba, monkeypatch):
    caller = caller_of_scaling(1.0)
    if other_numba:
        monkeypatch.setattr(jit_subroutine, "compiler", object())
    assert numba.njit(caller)(np.array([1.0, 6.0])) == (4, np.inf)


def test_the_cache_follows_a_change_within_a_subroutine():
    assert fingerprint(caller_of_scaling(1)) == fingerprint(caller_of_scaling(1)) != fingerprint(caller_of_scaling(2))
