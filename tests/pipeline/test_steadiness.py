"""The automatic choices and the verdict, on cases of the accuracy benchmark's tuning half."""

import tomllib

import numpy as np
import pytest
from astropy.io import fits

import painter_cli
from benchmarks.running import score
from benchmarks.scenes import write_cases
from tests.pipeline.runs import run, stored_config, stored_text


@pytest.fixture
def case(tmp_path):
    return lambda name, seed=0: write_cases(tmp_path, seed, ["tune"], [name])[0]


def solve(case, config=None):
    cube = case.oifits.with_suffix(".cube.fits")
    result = painter_cli.reconstruct(case.oifits, config, threads=1)
    result.write(cube, overwrite=True)
    return result, cube


def test_rounding_in_the_file_changes_neither_the_weights_nor_the_error(case):
    """A spotted star has precise phases near the nulls of its visibility, where the ADMM is least steady."""
    star, weights, errors = case("spotted_2"), [], []
    for seed in range(3):
        with fits.open(star.oifits, mode="update") as hdus:
            values = hdus["OI_VIS2"].data["VIS2DATA"]
            values *= 1 + 1e-13 * np.random.default_rng(seed).normal(size=values.shape)
        _, cube = solve(star)
        weights.append(stored_config(cube)["regularization"])
        errors.append(score(cube, star.truth).error)
    assert weights[0] == weights[1] == weights[2] and max(errors) < 1.1 * min(errors)


def test_an_undetermined_image_is_poor_with_its_own_config_too(case):
    line = case("narrow_line_disc_2")
    first, cube = solve(line)
    assert score(cube, line.truth).worst_error > 0.3 and "the data allow other images" in " ".join(first.faults)
    assert solve(line, tomllib.loads(stored_text(cube)))[0].faults == first.faults


def test_small_error_bars_are_found_though_each_plane_could_fit_its_noise(case):
    result, cube = solve(case("star_ring_2"))  # its bars are 0.4 of the noise
    factors = fits.getdata(cube, "CALIBRATION")["ERROR_FACTOR"]
    assert result.quality == "good" and ((factors > 1.5) & (factors < 3)).all()


def test_a_star_that_grows_with_wavelength_gets_no_false_spot_or_ring(case):
    star = case("limb_darkened_1", seed=1)
    result, cube = solve(star)
    assert score(cube, star.truth).worst_error < 0.02
    for plane in result.cube[[0, -1]]:
        profile = plane[len(plane) // 2, len(plane) // 2 :]
        assert np.diff(profile).max() < 0.02 * profile.max()


def test_a_spotted_star_gets_no_faint_companion_from_the_shapes_that_stood_for_its_spots(tmp_path, painter):
    painter("simulate", "spotted_star", "--array", "4t", "--snr-db", 40)
    said = run(tmp_path, "spotted_star.oifits")
    assert "Solved beside the image" not in said and "Quality: good" in said
    assert score(tmp_path / "spotted_star.cube.fits", tmp_path / "spotted_star.truth.fits").error < 0.01
