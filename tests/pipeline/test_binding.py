"""The data keep their instrument, their reference wavelength and their star, however they are cut or averaged."""

import numpy as np
import pytest
from astropy.io import fits

import painter_cli
from tests.analytic import MIDDLE, assert_within_errors, explored, observe, pair, sky_of, star
from tests.oifits.handmade import PAIRS, binary, instrument, save, targets
from tests.pipeline import runs

QUICK = {"data.planes": 2, "solver.iterations": 50}


def written(path, **config):
    cube = path.with_suffix(".cube.fits")
    painter_cli.reconstruct(path, QUICK | config, threads=1).write(cube, overwrite=True)
    return fits.getheader(cube), fits.getdata(cube, "CALIBRATION"), fits.getdata(cube, "MESSAGES")["TEXT"]


def test_an_instrument_keeps_its_gains_and_its_dropped_visphi_when_averaging_would_change_its_band(tmp_path):
    """The mean of these channels lies in the H band, and that of their averages in K."""
    wave = np.append(np.linspace(1.70e-6, 1.71e-6, 30), np.linspace(1.95e-6, 2.3e-6, 8))
    hdus, generator = binary(wave=wave), np.random.default_rng(0)
    hdus["OI_VIS2"].data["VIS2DATA"] *= 1 + 0.08 * generator.standard_normal((12, 1))
    ripples = 25 * np.sin(
        wave / 6e-8 + generator.uniform(0, 6, (2, 4, 1))
    )  # Those of telescopes leave no closure phase.
    hdus["OI_VIS"].data["VISPHI"] += [own[b] - own[a] for own in ripples for a, b in PAIRS]
    header, calibration, messages = written(save(hdus, tmp_path / "obs.oifits"), **{"data.planes": 9})
    assert any("VISPHI of INS H is dropped" in message for message in messages)
    assert "NDATAVIS" not in header and "CHI2VIS" not in header
    assert calibration["INSTRUMENT"].tolist() == ["INS H"] * 2
    assert calibration["GAIN"][0] == pytest.approx(0.08, rel=0.5)
    assert header["CHICAV2"] < 2 < header["CHI2V2"]


def test_a_red_companion_in_many_channels_has_its_ratio_at_the_stated_wavelength(tmp_path):
    wave = np.geomspace(1.5e-6, 1.8e-6, 200)
    path = observe(tmp_path / "obs.oifits", pair(0.2, (6.0, -8.0), 5.0), wave=wave, snapshots=3)
    header, calibration, _ = written(path)
    ratio = 0.2 * (header["SRCWAVE"] / MIDDLE) ** 5
    assert_within_errors(
        fits.getdata(path.with_suffix(".cube.fits"), "SOURCES"), 1, 0.01, RATIO=ratio, SPECTRAL_INDEX=5
    )
    assert calibration["ERROR_FACTOR"].tolist() == [1, 1]
    assert calibration["GAIN"][0] < 0.005 and calibration["TILT"][0] < 0.005 and calibration["OFFSET"][1] < 0.2
    assert explored(path, "solver.seed=7").sources.contrast_limit == pytest.approx(header["CONTRAST"], rel=0.25)


def test_the_bad_data_of_another_star_in_the_file_change_nothing(tmp_path):
    stars = targets((1, "Test Star", 80.0, -20.0), (2, "Other Star", 120.0, 10.0))
    others = [instrument(target=2, seed=seed)[1] for seed in range(3)]
    for table in others:
        table.data["VIS2DATA"] *= 40
    paths = [
        save([fits.PrimaryHDU(), stars, *instrument(), *own], tmp_path / f"{len(own)}.oifits") for own in ([], others)
    ]
    alone, among = (explored(path, "data.target=Test Star").sources for path in paths)
    assert_within_errors(among.columns, 1, EAST=14, NORTH=-6, RATIO=runs.RATIO)
    np.testing.assert_equal(among.columns, alone.columns)


@pytest.mark.parametrize("smearing", [0.0, 0.7])
def test_a_far_companion_measures_the_smearing(tmp_path, smearing):
    header, _, _ = written(observe(tmp_path / "obs.oifits", pair(0.3, (30.0, -25.0)), smearing=smearing, error=0.003))
    assert header["SMEARFIT"] is True
    assert header["SMEARING"] == pytest.approx(smearing, abs=0.15)


def test_values_that_are_only_their_prior_are_named(tmp_path):
    """A lone star does not smear, and the few rows of one snapshot cannot show how they scatter."""
    path = observe(tmp_path / "obs.oifits", sky_of(star(2.0)), snapshots=1, telescopes=3, gain=0.03)
    header, calibration, _ = written(path)
    assert header["SMEARFIT"] is False
    assert "GAIN" in calibration["ASSUMED"][0].split() and calibration["ASSUMED"][1] == "OFFSET"
    header, calibration, _ = written(path, **{"calibration.gain": 0.03, "calibration.smearing": 0.5})
    assert (header["SMEARFIT"], header["SMEARING"]) == (False, 0.5)
    assert "GAIN" not in calibration["ASSUMED"][0]
