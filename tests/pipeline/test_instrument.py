"""Whole runs on simulations whose instrument has known faults."""

import numpy as np
import pytest
from astropy.io import fits
from click.testing import CliRunner

import painter_cli
from benchmarks.running import score
from painter_cli.cli import painter

QUICK = {"regularization": {"tune": False}, "solver": {"iterations": 300}}
GAINS = "--v2-gain 0.05 --v2-tilt 0.02 --t3phi-offset-deg 1"


@pytest.fixture
def observe(tmp_path):
    def simulate(scene, flags=""):
        done = CliRunner().invoke(painter, ["simulate", scene, "-o", str(tmp_path / "obs.oifits"), *flags.split()])
        assert done.exit_code == 0, done.output

    return simulate


@pytest.fixture
def reconstruct(tmp_path):
    def solve(**config):
        """The cube's header and tables by name, and its comparison with the truth."""
        cube = tmp_path / "cube.fits"
        painter_cli.reconstruct(tmp_path / "obs.oifits", QUICK | config, threads=1).write(cube, overwrite=True)
        with fits.open(cube, memmap=False) as hdus:
            parts = dict(hdus[0].header) | {hdu.name: hdu.data for hdu in hdus}
        return parts, score(cube, tmp_path / "obs.truth.fits")

    return solve


def sizes(cube, kind):
    (row,) = cube["CALIBRATION"][cube["CALIBRATION"]["KIND"] == kind]
    return row


def test_known_gains_are_found_and_modelling_them_mends_the_image(observe, reconstruct):
    observe("spotted_star", f"{GAINS} --snr-db 44 --noise-floor 0.0005 --visphi none")
    (cube, modelled), (ideal, ignored) = reconstruct(), reconstruct(calibration={"learn": False})
    found = sizes(cube, "v2")["GAIN"], sizes(cube, "v2")["TILT"], sizes(cube, "t3phi")["OFFSET"]
    # A star's own change of size with wavelength resembles a tilt, so that size is the least well known.
    np.testing.assert_array_less(np.abs(np.divide(found, (0.05, 0.02, 1.0)) - 1), (0.3, 0.4, 0.3))
    assert cube["CHICAV2"] < 1.3 < cube["CHI2V2"] and cube["QUALITY"] == "good"
    assert modelled.error < ignored.error and ideal["CHICAV2"] > 2


def test_on_ideal_data_every_term_is_zero(observe, reconstruct):
    # The floor keeps the errors near the nulls above those of the pixels. The spectra are not power laws.
    observe("star_ring", "--noise-floor 0.002")
    cube, _ = reconstruct()
    table = cube["CALIBRATION"]
    assert (table["ERROR_FACTOR"] == 1).all()
    assert not any(np.nan_to_num(table[name]).any() for name in ("GAIN", "TILT", "OFFSET", "CORRELATED", "LOST_ROWS"))


@pytest.mark.parametrize("stated", [1 / 3, 3])
def test_wrong_error_bars_a_scale_and_lost_rows_are_found(observe, reconstruct, stated):
    observe(
        "binary", f"--error-factor {stated} --v2-scale 1.15 --lost-rows 0.05 --v2-gain 0.02 --visphi none --channels 16"
    )
    cube, comparison = reconstruct()
    for kind in ("v2", "t3phi"):
        assert sizes(cube, kind)["ERROR_FACTOR"] == pytest.approx(1 / stated, rel=0.25)
    assert np.nanmax(cube["MISFITS"]["SCALE"]) == pytest.approx(1.15, abs=0.08)  # faint wide flux trades against it
    assert sizes(cube, "v2")["GAIN"] == pytest.approx(0.02, rel=0.3)
    np.testing.assert_allclose(cube["SOURCES"]["DIAMETER"], [1.6, 1.2], atol=0.1)
    assert sizes(cube, "v2")["LOST_ROWS"] >= 5 and comparison.misplaced < 0.05


def test_a_narrow_line_keeps_its_resolution(observe, reconstruct):
    observe("narrow_line", "--array 4t --visphi offset+delay")
    (cube, comparison), (_, diluted) = reconstruct(), reconstruct(data={"planes": 8})
    assert len(cube["CHANNELS"]) > 100 and cube["QUALITY"] == "good"
    assert comparison.worst_error < 0.12 and 2 * comparison.worst_error < diluted.worst_error


def test_tellurics_and_noisy_channels_are_not_lines(observe, reconstruct):
    observe("binary", "--array 4t --channels 300 --wavelength-um 2.1 2.2 --tellurics 0.05 --noisy-channels 0.03")
    assert len(reconstruct()[0]["CHANNELS"]) == 32


@pytest.mark.parametrize(("false_deg", "kept"), [(0, True), (8, False)])
def test_visphi_is_kept_only_if_it_is_the_sources(observe, reconstruct, false_deg, kept):
    observe("star_ring", f"--array 4t --channels 12 --false-visphi-deg {false_deg}")
    cube, comparison = reconstruct()
    assert ("CHI2VIS" in cube) == kept and comparison.worst_error < 0.08


@pytest.mark.parametrize(
    ("flags", "limit"), [("visamp", 0.03), ("correlated-flux --total-flux", 0.03), ("correlated-flux", 0.1)]
)
def test_other_amplitudes_give_the_same_pair(observe, reconstruct, flags, limit):
    """With no total flux, the share of wide emission is unknown."""
    observe("binary", f"--amplitude {flags} --visphi none")
    assert reconstruct()[1].misplaced < limit
