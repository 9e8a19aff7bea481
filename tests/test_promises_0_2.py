"""What release 0.2.0 stored must open whole, and carry on.

It wrote the files in tests/released_0.2.0 from tests/released/pair.oifits, with SETTINGS and a kept checkpoint, on one
thread. Its search was on, so they hold its automatic choices and its fitted stars.
"""

import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import painter_cli
from painter_cli.config.load import load_config
from painter_cli.config.render import to_toml
from painter_cli.products.report import write_report
from tests.pipeline.runs import contents, run, sets, stored_config, stored_text

RELEASED = Path(__file__).parent / "released_0.2.0"
CUBE, CHECKPOINT = "pair.cube.fits", "pair.cube.checkpoint.npz"
SETTINGS = ("data.planes=2", "image.size=32", "image.pixel_mas=0.4", "solver.iterations=60", "uncertainty.samples=2")


@pytest.fixture
def folder(tmp_path):
    shutil.copy(RELEASED.with_name("released") / "pair.oifits", tmp_path)
    return shutil.copytree(RELEASED, tmp_path, dirs_exist_ok=True)


def resume(folder, *settings, flags=(), code=0):
    return run(folder, "pair.oifits", "--resume", *sets(*SETTINGS, *settings), *flags, code=code)


def test_the_cube_is_read_whole_and_gives_a_report(folder):
    result = painter_cli.read(folder / CUBE)
    with fits.open(folder / CUBE) as hdus:
        assert (hdus[0].header["PNTRVER"], hdus[0].header["QUALITY"]) == ("0.2.0", result.quality)
        np.testing.assert_array_equal(result.cube, hdus[0].data)
        np.testing.assert_array_equal(result.sigma, hdus["SIGMA"].data)
        for name in hdus["SOURCES"].columns.names:
            np.testing.assert_array_equal(result.sources[name], hdus["SOURCES"].data[name])
    write_report(folder / "pair.html", folder / CUBE)
    assert "painter 0.2.0" in (folder / "pair.html").read_text()


def test_resume_knows_the_cube_and_writes_its_model(folder):
    (folder / CHECKPOINT).unlink()
    before = contents(folder)
    assert "other data or settings" in resume(folder, "calibration.gain=0.1", code=2)
    assert "finished already" in resume(folder, flags=["--write-model"])
    assert before.items() < contents(folder).items()
    rows = fits.getdata(folder / "pair.cube.model.oifits", "OI_VIS2")
    chi2 = np.mean(((rows["NS_MODEL_VIS2DATA"] - rows["VIS2DATA"]) / rows["VIS2ERR"]) ** 2)
    assert chi2 == pytest.approx(fits.getval(folder / CUBE, "CHI2V2"), rel=0.01)


def test_the_cube_gains_an_output_and_keeps_its_image_errors_and_sources(folder):
    (folder / CHECKPOINT).unlink()
    assert "Bootstrap" not in resume(folder, "output.convolved=true")
    with fits.open(RELEASED / CUBE) as old, fits.open(folder / CUBE) as new:
        assert {hdu.name for hdu in new} >= {"CONVOLVED", *(hdu.name for hdu in old)}
        for name in ("PRIMARY", "SIGMA", "SOURCES"):
            assert new[name].data.tobytes() == old[name].data.tobytes()
    assert "finished already" in resume(folder, "output.convolved=true")


@pytest.mark.parametrize("removed", [CUBE, CHECKPOINT])
def test_the_checkpoint_or_the_cube_carries_on_from_its_image_and_iteration(folder, removed):
    (folder / removed).unlink()
    assert "at iteration 60, as a warm start" in resume(folder, "solver.iterations=62", "uncertainty.samples=0")
    old, new = (fits.getdata(place / CUBE, "ITERATIONS") for place in (RELEASED, folder))
    np.testing.assert_array_equal(new["OBJECTIVE"][:-1], old["OBJECTIVE"])
    assert new["ITERATION"][-1] == 62
    old, new = (fits.getdata(place / CUBE) for place in (RELEASED, folder))
    assert np.abs(new - old).sum() < 0.15 * old.sum()


def test_every_key_keeps_its_default():
    released, today = tomllib.loads((RELEASED / "config.toml").read_text()), tomllib.loads(to_toml(load_config(None)))
    today["solver"]["iterations"] = load_config(None).solver.budget  # A run that has settled may now stop short of it.
    assert {section: {key: today[section][key] for key in keys} for section, keys in released.items()} == released


def test_the_config_in_the_cube_gives_the_same_grid_and_priors(folder):
    (folder / "stored.toml").write_text(stored_text(folder / CUBE))
    run(folder, "pair.oifits", "--config", "stored.toml", "-o", "again.fits")
    old, new = stored_config(folder / CUBE), stored_config(folder / "again.fits")
    for section, keys in old.items():
        chosen = {key: value for key, value in keys.items() if value != "auto"}
        assert {key: new[section][key] for key in chosen} == chosen
