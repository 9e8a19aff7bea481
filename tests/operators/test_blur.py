import numpy as np
import pytest
from scipy import ndimage

from painter_cli.operators.blur import gaussian_blur


@pytest.mark.parametrize("sigma", [0.0, 0.1, 1.3, 20.0])
@pytest.mark.parametrize("mode", ["reflect", "constant"])
def test_the_blur_is_scipys(sigma, mode):
    images = np.random.default_rng(0).random((2, 17, 12))
    expected = ndimage.gaussian_filter(images, sigma, mode=mode, axes=(1, 2))
    np.testing.assert_allclose(gaussian_blur(images, sigma, mirrored=mode == "reflect"), expected, atol=1e-14)
