"""The star apart, the background and the error map, each against a known scene."""

from dataclasses import replace

import numpy as np
from astropy.io import fits

import painter_cli
from benchmarks.uncertainty import sigma_over_scatter
from painter_cli.grid import Grid
from painter_cli.oifits.write import write_oifits
from painter_cli.simulation.canvas import Canvas, Outline
from painter_cli.simulation.coverage import ARRAYS, of_array
from painter_cli.simulation.observe import Noise, observe

WAVE = np.linspace(1.5e-6, 1.8e-6, 4)
RATIO = 0.8 * (WAVE / WAVE[0]) ** -4
FRACTION = RATIO / (1 + RATIO)
RADIUS = 4.0
FIXED = {"smoothness": 0.1, "chromatic": 0.3, "compactness": 0.5}


def ring_cube(tmp_path, image, background=0.0):
    """A point in a ring, with a share of the flux over-resolved, through a reconstruction with those image keys."""
    coverage = of_array(ARRAYS["4t"], WAVE, "ring")
    canvas = Canvas(Grid(64, 0.3), WAVE)
    ring, point = canvas.ring(Outline(2 * RADIUS, (0.0, 0.0), 1.0, 0.0), 0.25, skew=0.3), np.zeros((64, 64))
    point[32, 32] = 1
    data = observe(canvas.scene([f * point + (1 - f) * ring for f in FRACTION]), coverage, Noise(36, 0.002), None, 0)
    dimmed = [replace(b, value=b.value * (1 - background) ** 2) if b.kind == "v2" else b for b in data.blocks]
    write_oifits(tmp_path / "ring.oifits", data.target, dimmed, data.stations)
    config = {"image": {"size": 64, "pixel_mas": 0.3, **image}, "regularization": FIXED}
    painter_cli.reconstruct(tmp_path / "ring.oifits", config, threads=1).write(tmp_path / "ring.fits")
    return fits.open(tmp_path / "ring.fits", memmap=False, lazy_load_hdus=False)


def test_the_star_is_solved_apart_and_the_primary_holds_everything(tmp_path):
    with ring_cube(tmp_path, {"point_source": True}) as hdus:
        found, surroundings = hdus["CHANNELS"].data["POINT_FRACTION"], hdus["SURROUNDINGS"].data
        np.testing.assert_allclose(found, FRACTION, rtol=0.04)
        star = np.zeros_like(surroundings)
        star[:, 32, 32] = found
        np.testing.assert_allclose(hdus[0].data, surroundings + star, atol=1e-6)
        distance = 0.3 * np.hypot(*(np.indices((64, 64)) - 32))
        assert surroundings[:, abs(distance - RADIUS) < 1.5].sum() > 0.9 * surroundings.sum()
        assert hdus[0].header["CHI2V2"] < 1.3


def test_a_power_law_holds_the_ratio_of_star_to_surroundings(tmp_path):
    with ring_cube(tmp_path, {"point_source": True, "point_spectral_index": -4.0}) as hdus:
        found = hdus["CHANNELS"].data["POINT_FRACTION"]
    np.testing.assert_allclose(np.diff(np.log(found / (1 - found))) / np.diff(np.log(WAVE)), -4, atol=0.03)
    np.testing.assert_allclose(found, FRACTION, rtol=0.04)


def test_over_resolved_flux_is_found_and_kept_out_of_the_image(tmp_path):
    with ring_cube(tmp_path, {"point_source": True, "background": True}, background=0.15) as hdus:
        np.testing.assert_allclose(hdus["CHANNELS"].data["BACKGROUND_FRACTION"], 0.15, atol=0.035)
        np.testing.assert_allclose(hdus["CHANNELS"].data["POINT_FRACTION"], FRACTION, rtol=0.05)
        assert hdus[0].header["CHI2V2"] < 1.3


def test_with_no_settings_the_star_is_found_and_solved_apart(tmp_path):
    with ring_cube(tmp_path, {}) as hdus:
        np.testing.assert_allclose(hdus["CHANNELS"].data["POINT_FRACTION"], FRACTION, rtol=0.04)
        assert "SURROUNDINGS" in hdus and "SIGMA" not in hdus


def test_without_components_the_image_holds_the_star(tmp_path):
    with ring_cube(tmp_path, {"components": False}) as hdus:
        assert "SURROUNDINGS" not in hdus
        assert hdus["CHANNELS"].columns.names == ["WAVE", "WAVE_MIN", "WAVE_MAX"]


def test_sigma_is_the_scatter_over_noise_draws_within_a_factor_of_one_and_a_half(tmp_path):
    settings = {"regularization": FIXED, "image": {"size": 48}, "solver": {"iterations": 450}}
    ratios = sigma_over_scatter(tmp_path, "ellipse", "4t", None, draws=10, channels=2, **settings)
    assert 1 / 1.5 < np.median(ratios) < 1.5
