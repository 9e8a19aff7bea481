"""What release 0.1.0 stored must open whole. It wrote the files in tests/released with SETTINGS, on one thread."""

import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import painter_cli
from painter_cli.config.load import load_config
from painter_cli.config.render import to_toml
from tests.pipeline.runs import contents, run, sets, stored_config, stored_text

RELEASED = Path(__file__).parent / "released"
CUBE, CHECKPOINT = "pair.cube.fits", "pair.cube.checkpoint.npz"
SETTINGS = (
    "regularization.tune=false",
    "image.size=32",
    "image.pixel_mas=0.4",
    "image.point_source=true",
    "image.background=true",
    "solver.iterations=60",
)


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(RELEASED, tmp_path / "released"))


def resume(folder, *settings, code=0):
    return run(folder, "pair.oifits", "--resume", *sets(*SETTINGS, *settings), code=code)


def test_a_released_cube_is_read_whole(folder):
    result = painter_cli.read(folder / CUBE)
    np.testing.assert_array_equal(result.cube, fits.getdata(folder / CUBE))
    np.testing.assert_array_equal(result.surroundings, fits.getdata(folder / CUBE, "SURROUNDINGS"))
    assert fits.getval(folder / CUBE, "PNTRVER") == "0.1.0" and result.quality == fits.getval(folder / CUBE, "QUALITY")


def test_resume_knows_a_released_cube(folder):
    (folder / CHECKPOINT).unlink()
    before = contents(folder)
    assert "finished already" in resume(folder)
    assert "other data or settings" in resume(folder, "calibration.gain=0.1", code=2)
    assert contents(folder) == before


@pytest.mark.parametrize("removed", [CUBE, CHECKPOINT])
def test_a_released_checkpoint_or_cube_carries_on_from_its_image_and_iteration(folder, removed):
    (folder / removed).unlink()
    assert "at iteration 60, as a warm start" in resume(folder, "solver.iterations=62")
    old, new = (fits.getdata(place / CUBE, "ITERATIONS") for place in (RELEASED, folder))
    np.testing.assert_array_equal(new["OBJECTIVE"][:-1], old["OBJECTIVE"])
    assert new["ITERATION"][-1] == 62
    old, new = (fits.getdata(place / CUBE) for place in (RELEASED, folder))
    assert np.abs(new - old).sum() < 0.15 * old.sum()


def test_every_released_key_keeps_its_default():
    released, today = tomllib.loads((RELEASED / "config.toml").read_text()), tomllib.loads(to_toml(load_config(None)))
    today["solver"]["iterations"] = load_config(None).solver.budget  # A run that has settled may now stop short of it.
    assert {section: {key: today[section][key] for key in keys} for section, keys in released.items()} == released


def test_the_config_in_a_released_cube_gives_the_same_grid_and_priors(folder):
    (folder / "stored.toml").write_text(stored_text(folder / CUBE))
    run(folder, "pair.oifits", "--config", "stored.toml", "-o", "again.fits")
    old, new = stored_config(folder / CUBE), stored_config(folder / "again.fits")
    assert {section: {key: new[section][key] for key in keys} for section, keys in old.items()} == old
    assert new["regularization"]["envelope"] == 0
