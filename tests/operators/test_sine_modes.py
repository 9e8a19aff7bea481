import numpy as np
import pytest

from painter_cli.operators.sine_modes import SineModes


@pytest.mark.parametrize(("pixels", "most", "cycles"), [(32, 1, 0.3), (32, 7, 4.5), (72, 30, 24.0)])
def test_each_mode_has_the_transform_of_the_direct_sum(pixels, most, cycles):
    generator, place = np.random.default_rng(0), (np.arange(pixels) + 0.5) / pixels - 0.5
    image = generator.random((pixels, pixels), np.float32) ** 20
    frequency = np.vstack([(0, 0), (cycles, cycles), (-cycles, -cycles), generator.uniform(-cycles, cycles, (20, 2))])
    orders = generator.permutation(np.argwhere(np.ones((most, most))) + 1)
    scale, less = generator.normal(size=(2, len(frequency), 2)) @ [1, 1j]
    scale[0] = 0.7

    sines = np.sin(np.pi * orders[..., np.newaxis] * (place + 0.5))
    waves = np.exp(-2j * np.pi * frequency[..., np.newaxis] * place)
    direct = np.einsum("yx,ny,nx,my,mx->mn", image, *sines.swapaxes(0, 1), *waves.swapaxes(0, 1), optimize=True)
    expected = scale[:, np.newaxis] * direct - np.outer(less, direct[0])

    out = np.full((len(frequency), 2 + len(orders)), 5, np.complex64)
    SineModes(orders, frequency, pixels).write(image, scale, less, out)
    assert (out[:, :2] == 5).all()
    assert np.linalg.norm(out[:, 2:] - expected) < 0.002 * np.linalg.norm(expected)
