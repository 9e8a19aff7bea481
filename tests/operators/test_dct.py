import numpy as np
import pytest
import scipy.fft

from painter_cli.operators.dct import SpectralDct


@pytest.mark.parametrize("planes", [1, 2, 7, 100, 128, 509, 1628])
def test_dct_equals_scipy_and_its_adjoint_undoes_it(planes):
    block = np.random.default_rng(planes).standard_normal((planes, 50), np.float32)[:, 5:42]
    dct, given = SpectralDct(planes), block.copy()
    forward = dct.forward(block)
    back = dct.adjoint(forward)
    assert forward.dtype == back.dtype == np.float32
    np.testing.assert_allclose(forward, scipy.fft.dct(given.astype(float), 2, axis=0, norm="ortho"), atol=2e-5)
    np.testing.assert_allclose(back, given, atol=2e-5)
    assert np.array_equal(block, given)
