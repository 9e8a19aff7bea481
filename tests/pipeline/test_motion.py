"""Sources that change between the dates, those that only seem to, and the kinds of shape that a user names."""

import shutil

import numpy as np
import pytest
from astropy.io import fits

import painter_cli
from painter_cli.config.load import load_config
from painter_cli.errors import ConfigError
from tests.analytic import NIGHT, assert_within_errors, explored, gaussian, observe, pair, sky_of, star
from tests.pipeline import runs

NIGHTS = NIGHT + np.array([0.0, 3.0, 7.0])
PLACES = np.array([[6.0, -8.0], [9.0, -4.0], [10.0, 2.0]])
QUICK = {"data.planes": 2, "solver.iterations": 100}
ARGUMENTS = ("obs.oifits", "--threads", 1, *runs.sets(*(f"{key}={value}" for key, value in QUICK.items())))


def nightly(skies):
    return lambda frequency, wave, mjd: skies[np.abs(NIGHTS - mjd).argmin()](frequency, wave, mjd)


MOVING = nightly([pair(0.3, place) for place in PLACES])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("moving")
    observe(folder / "obs.oifits", MOVING, nights=NIGHTS, snapshots=2, gain=0.02)
    runs.run(folder, *ARGUMENTS, "--write-model")
    return folder


def test_a_pair_that_moves_has_a_place_on_each_night(folder):
    header, epochs = fits.getheader(folder / runs.CUBE), fits.getdata(folder / runs.CUBE, "EPOCHS")
    assert header["VARIABLE"] is True and header["SRCQUAL"] == "good"
    assert epochs["SOURCE"].tolist() == [2, 2, 2]
    np.testing.assert_allclose(epochs["MJD"], NIGHTS + 0.0025, rtol=0, atol=1e-3)
    for row, (east, north) in enumerate(PLACES):
        angle = np.degrees(np.arctan2(east, north))
        assert_within_errors(epochs, row, 0.02, EAST=east, NORTH=north, SEPARATION=np.hypot(east, north), ANGLE=angle)
    assert (np.abs(epochs["EAST_NORTH_CORR"]) < 1).all()


def test_the_cube_and_its_sources_show_the_middle_night(folder):
    path = folder / runs.CUBE
    assert fits.getval(path, "SHOWNMJD") == fits.getdata(path, "EPOCHS")["MJD"][1]
    assert_within_errors(fits.getdata(path, "SOURCES"), 1, 0.02, EAST=9, NORTH=-4, RATIO=0.3)
    cube, offsets = runs.sky(path)
    (primary, bright), (secondary, faint) = runs.stars(cube.mean(axis=0), offsets, radius=2.0)
    np.testing.assert_allclose(secondary - primary, PLACES[1], atol=0.2)
    np.testing.assert_allclose([bright, faint], np.array([1, 0.3]) / 1.3, atol=0.02)


def assert_model_follows_the_dates(folder):
    exact = observe(folder / "exact.oifits", MOVING, nights=NIGHTS, snapshots=2, error=1e-9)
    for table, column, tolerance in (("OI_VIS2", "VIS2DATA", 0.02), ("OI_T3", "T3PHI", 2.0)):
        model = fits.getdata(folder / "obs.cube.model.oifits", table)[f"NS_MODEL_{column}"]
        np.testing.assert_allclose(model, fits.getdata(exact, table)[column], atol=tolerance)


def test_the_written_model_follows_each_date(folder):
    assert_model_follows_the_dates(folder)


@pytest.mark.parametrize("more", [(), runs.sets("solver.iterations=120")])
def test_resuming_the_finished_cube_keeps_the_motion(folder, tmp_path, more):
    for name in ("obs.oifits", runs.CUBE):
        shutil.copy(folder / name, tmp_path)
    runs.run(tmp_path, *ARGUMENTS, "--resume", "--write-model", *more)
    before, after = (own / runs.CUBE for own in (folder, tmp_path))
    np.testing.assert_array_equal(fits.getdata(after, "EPOCHS"), fits.getdata(before, "EPOCHS"))
    assert all(fits.getval(after, key) == fits.getval(before, key) for key in ("VARIABLE", "SHOWNMJD", "SRCQUAL"))
    assert_model_follows_the_dates(tmp_path)


@pytest.mark.parametrize("seed", range(2))
def test_gains_that_last_a_night_are_no_change(tmp_path, seed):
    path = observe(tmp_path / "obs.oifits", pair(0.3, PLACES[0]), seed=seed, nights=NIGHTS, nightly_gain=0.05)
    found = explored(path)
    assert not found.variable and not found.sources.epochs and not found.sources.faults
    assert_within_errors(found.sources.columns, 1, EAST=6, NORTH=-8, RATIO=0.3)


def test_a_star_that_grows_is_variable_and_poor(tmp_path):
    growing = nightly([sky_of(star(diameter)) for diameter in (2.0, 2.4, 2.8)])
    result = painter_cli.reconstruct(observe(tmp_path / "obs.oifits", growing, nights=NIGHTS), QUICK, threads=1)
    assert result.variable and not len(result.epochs)
    assert result.quality == result.sources.meta["quality"] == "poor"
    assert any("data.mjd" in fault for fault in result.faults)


def test_with_motion_off_the_dates_are_not_compared(folder, tmp_path):
    config = QUICK | {"sources.motion": False, "sources.kinds": ["star", "star"]}
    painter_cli.reconstruct(folder / "obs.oifits", config, threads=1).write(tmp_path / runs.CUBE)
    with fits.open(tmp_path / runs.CUBE) as hdus:
        assert "EPOCHS" not in hdus and not {"VARIABLE", "SHOWNMJD"} & set(hdus[0].header)
        assert hdus[0].header["SRCQUAL"] == "poor"


@pytest.mark.parametrize("kinds", [["star"], ["star", "ring"], ["star", "star", "background"]])
def test_the_named_kinds_are_fitted_whatever_the_source_is(tmp_path, kinds):
    path = observe(tmp_path / "obs.oifits", sky_of(star(), (gaussian(5.0), 0.3, (0.0, 0.0), 0)), snapshots=3)
    assert sorted(explored(path, f"sources.kinds={kinds}").sources.columns["KIND"]) == sorted(kinds)


@pytest.mark.parametrize("kinds", [["star"] * 5, ["background"], ["background"] * 2, ["star", *["background"] * 2]])
def test_kinds_that_cannot_be_fitted_are_refused(kinds):
    with pytest.raises(ConfigError, match=r"sources\.kinds"):
        load_config({"sources.kinds": kinds})
