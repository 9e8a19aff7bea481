import numpy as np
import pytest
from scipy.special import j1

from painter_cli.errors import ConfigError
from painter_cli.grid import Grid
from painter_cli.simulation.canvas import Canvas, Outline
from painter_cli.simulation.coverage import ARRAYS, of_array
from painter_cli.simulation.observe import Noise, observe
from painter_cli.simulation.scenes import SCENES

COVERAGE = of_array(ARRAYS["6t"], np.linspace(1.47e-6, 1.56e-6, 6), "star")
CANVAS = Canvas(Grid(128, 0.25), COVERAGE.wave)
EXACT = Noise(snr_db=200)


def pair(block):
    """The analytic visibility (row, channel, leg) of `PAIR`."""
    u, v = np.moveaxis(block.frequency, -1, 0)
    angle = np.radians(30)
    spread = 3**2 * (
        (u * np.sin(angle) + v * np.cos(angle)) ** 2 + (0.5 * (u * np.cos(angle) - v * np.sin(angle))) ** 2
    )
    gaussian = np.exp(-(np.pi**2) * spread / (4 * np.log(2)) - 2j * np.pi * (4.1 * u + 1.3 * v))
    x = np.pi * 2 * np.hypot(u, v)
    return 0.3 * gaussian + 0.7 * 2 * j1(x) / x * np.exp(-2j * np.pi * (-1.2 * u + 0.4 * v))


IMAGE = 0.3 * CANVAS.gaussian(Outline(3, (4.1, 1.3), 0.5, 30)) + 0.7 * CANVAS.star(Outline(2, (-1.2, 0.4)))
PAIR = CANVAS.scene([IMAGE] * 6)


def test_exact_data_are_the_analytic_ones():
    v2, t3, vis = observe(PAIR, COVERAGE, EXACT, "absolute", 0).blocks
    np.testing.assert_allclose(v2.value, abs(pair(v2)[..., 0]) ** 2, atol=6e-3)
    for block in (t3, vis):
        assert block.value.std() > 0.3
        assert np.abs(np.angle(pair(block).prod(axis=-1) * np.exp(-1j * block.value))).max() < 0.01


@pytest.mark.parametrize(("model", "degree"), [("offset", 0), ("offset+delay", 1)])
def test_differential_phases_lack_exactly_their_free_terms(model, degree):
    sky = SCENES["line_disk"](CANVAS)
    absolute, block = (observe(sky, COVERAGE, EXACT, kind, 0).blocks[2] for kind in ("absolute", model))
    wavenumber = 1e-6 / block.wave
    for given, whole in zip(block.value, np.unwrap(absolute.value), strict=True):
        np.testing.assert_allclose(
            given, whole - np.poly1d(np.polyfit(wavenumber, whole, degree))(wavenumber), atol=1e-8
        )


@pytest.mark.parametrize("noise", [Noise(30), Noise(50, floor=0.01)])
def test_the_error_bars_describe_the_noise(noise):
    exact, noisy = (observe(PAIR, COVERAGE, level, "offset", 1).blocks for level in (EXACT, noise))
    for truth, block in zip(exact, noisy, strict=True):
        deviates = np.angle(np.exp(1j * (block.value - truth.value))) / block.error
        assert abs(deviates.std() - 1) < 4 / np.sqrt(2 * deviates.size)
        assert abs(deviates.mean()) < 4 / np.sqrt(deviates.size)
        assert block.kind == "v2" or block.error.min() >= max(noise.floor, 10 ** (-noise.snr_db / 20)) * 0.999


def test_outliers_come_at_their_rate_and_the_seed_fixes_the_noise():
    exact = observe(PAIR, COVERAGE, EXACT, None, 0).blocks[0]
    first, again, other = (observe(PAIR, COVERAGE, Noise(outliers=0.1), None, seed).blocks[0] for seed in (0, 0, 1))
    assert 0.07 < np.mean(abs(first.value - exact.value) > 7 * first.error) < 0.13
    assert np.array_equal(first.value, again.value)
    assert not np.array_equal(first.value, other.value)


def test_a_coarse_scene_is_refused_and_not_aliased():
    with pytest.raises(ConfigError, match="too coarse"):
        observe(SCENES["ellipse"](Canvas(Grid(32, 2.4), COVERAGE.wave)), COVERAGE, EXACT, None, 0)
