"""What the cube records of the observation: dates, instruments, and the rows of the FIT table."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.time import Time
from astropy.wcs import WCS

from painter_cli.config.schema import DataConfig
from painter_cli.model.prediction import Prediction
from painter_cli.oifits.measurements import Observation, Target
from painter_cli.products.cube import read_cube, write_cube
from painter_cli.products.fit_points import fit_points
from painter_cli.products.fit_table import FIT_POINTS
from painter_cli.products.observed import observed
from painter_cli.selection.observation import load_observation
from tests import made
from tests.products.scenes import binary


def written(path, observation):
    """A cube whose model is the data themselves."""
    blocks = observation.blocks
    fit = fit_points(blocks, [Prediction(None, np.where(block.usable, block.value, np.nan)) for block in blocks])
    write_cube(path, binary(fit=fit, observed=observed(observation)))
    return path


def test_dates_instrument_and_rows_are_those_of_the_file(tmp_path, sample_data):
    source = sample_data / "two_stars.oifits"
    path = written(tmp_path / "cube.fits", observation := load_observation([source], DataConfig()))
    (v2, keys), array = fits.getdata(source, "OI_VIS2", header=True), fits.getdata(source, "OI_ARRAY")
    header, table = fits.getheader(path), fits.getdata(path, "FIT")
    assert (header["INSTRUME"], header["TELESCOP"], header["SPECSYS"]) == (keys["INSNAME"], keys["ARRNAME"], "TOPOCENT")
    for key, mjd in (("OBS", v2["MJD"].min()), ("END", v2["MJD"].max())):
        assert [header[f"MJD-{key}"], Time(header[f"DATE-{key}"]).mjd] == pytest.approx([mjd, mjd], abs=1e-7, rel=0)
    with warnings.catch_warnings(action="error"):
        WCS(header)
    eighth = table[(table["KIND"] == "v2") & (table["ROW"] == 8)]
    names = dict(zip(array["STA_INDEX"], array["STA_NAME"], strict=True))
    assert set(eighth["STATIONS"]) == {"-".join(names[index] for index in v2["STA_INDEX"][7])}
    assert set(eighth["MJD"]) == {v2["MJD"][7]} and eighth["WHOLE"].all()
    np.testing.assert_array_equal(eighth["VALUE"], v2["VIS2DATA"][7])
    assert read_cube(path).observed == observed(observation)


def test_unknown_dates_are_left_out_and_many_instruments_are_shortened(tmp_path):
    block = made.block("v2", made.coverage()[0])
    nights = [replace(block, instrument=f"PIONIER(1.5{n}/1.8)", mjd=block.mjd + np.nan) for n in range(9)]
    observation = Observation(Target("", 0, 0), (), (*nights, replace(nights[0], instrument="Ωmega")))
    path = written(tmp_path / "cube.fits", observation)
    assert not {"DATE-OBS", "MJD-OBS", "TELESCOP"} & set(fits.getheader(path))
    back = read_cube(path)
    assert back.observed.instrument == "PIONIER, Ωmega" and back.fit["v2"].rows.instrument[-1] == "Ωmega"


def test_thinning_keeps_whole_spectra_of_every_baseline_and_a_sample_of_every_row(tmp_path):
    block = made.block("v2", made.coverage(4, epochs=30)[0], np.linspace(2e-6, 2.4e-6, 1000))
    stations = np.tile([list(pair) for pair in ("AB", "AC", "AD", "BC", "BD", "CD")], (30, 1))
    block = replace(block, stations=stations, mjd=60000.0 + np.arange(180) // 6)
    table = fits.getdata(written(tmp_path / "cube.fits", Observation(Target("", 0, 0), (), (block,))), "FIT")
    assert len(table) == FIT_POINTS and len(set(table["ROW"])) == 180
    whole = table[table["WHOLE"]]
    assert set(np.unique(whole["ROW"], return_counts=True)[1]) == {1000}
    assert len(set(whole["STATIONS"])) == 6 and np.ptp(whole["MJD"]) > 10


def test_each_baseline_keeps_a_whole_row_even_beyond_the_usual_size(tmp_path):
    block = made.block("v2", made.coverage(6, epochs=2)[0], np.linspace(2e-6, 2.4e-6, 1700))
    block = replace(block, stations=np.array([[str(row % 15), "B"] for row in range(30)]))
    table = fits.getdata(written(tmp_path / "cube.fits", Observation(Target("", 0, 0), (), (block,))), "FIT")
    assert len(set(table["STATIONS"][table["WHOLE"]])) == 15 and table["WHOLE"].sum() == 15 * 1700


def test_the_cube_keeps_the_frame_of_the_wavelengths(tmp_path):
    blocks = (made.block("v2", made.coverage()[0]),)
    path = written(tmp_path / "cube.fits", Observation(Target("", 0, 0), (), blocks, frame="BARYCENT"))
    assert WCS(fits.getheader(path)).wcs.specsys == read_cube(path).observed.frame == "BARYCENT"
