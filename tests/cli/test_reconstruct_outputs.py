"""The files and messages that `painter reconstruct` leaves."""

import hashlib
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from painter_cli.pipeline.outputs import Outputs, default_cube
from tests.oifits.handmade import MAS, WAVE, remove_trend
from tests.pipeline.runs import CUBE, LOG, NO_SEARCH, cheap, contents, finish, observe, run, sky, start

TABLES = {"CHI2V2": ("OI_VIS2", "VIS2DATA", "VIS2ERR"), "CHI2T3": ("OI_T3", "T3PHI", "T3PHIERR")}
TABLES["CHI2VIS"] = ("OI_VIS", "VISPHI", "VISPHIERR")
POOR = (*NO_SEARCH, "image.start=dirac", "image.size=16", "solver.iterations=5")


@pytest.fixture(scope="module", params=[0, 1, 2], ids=["absolute", "offset", "offset+delay"])
def finished(request, tmp_path_factory):
    """The folder of a run with error floors, which the header ignores, and the terms that VISPHI has lost."""
    folder, terms = tmp_path_factory.mktemp("finished"), request.param
    header = {"PHITYP": "differential", "PHIORDER": terms - 1} if terms else {"PHITYP": "absolute"}
    observe(folder, shift=(0.0, 0.0) if terms == 2 else (3.0, 2.0), terms=terms, vis_header=header)
    pixels_alone = "image.components=false", "calibration.smearing=0"  # so that the cube's transform is the whole model
    run(folder, *cheap("data.planes=3", "data.v2_error_floor=0.02", *pixels_alone), "--write-model")
    return folder, terms


def test_the_file_keeps_the_contract(finished):
    folder, _ = finished
    with fits.open(folder / CUBE, checksum=True, disable_image_compression=True) as hdus:
        cube, header = hdus[0].data, hdus[0].header
        assert cube.dtype == ">f4" and len(cube) == 3 and cube.min() >= 0
        np.testing.assert_allclose(cube.sum(axis=(1, 2), dtype=float), 1, atol=1e-6)
        assert [header[f"CTYPE{axis}"] for axis in "123"] == ["RA---TAN", "DEC--TAN", "WAVE"]
        assert [header[f"CUNIT{axis}"] for axis in "123"] == ["deg", "deg", "m"]
        assert header["CDELT1"] < 0 < header["CDELT2"]
        expected = {"CRVAL1": 80, "CRVAL2": -20, "OBJECT": "Test Star", "NITER": 150, "QUALITY": "good", "PNTRFMT": 1}
        assert {key: header[key] for key in expected} == expected
        np.testing.assert_allclose(hdus["CHANNELS"].data["WAVE"], WAVE.reshape(3, 4).mean(axis=1))
        assert hdus["ITERATIONS"].data["ITERATION"].tolist() == list(range(25, 151, 25))
        assert hdus["INPUTS"].data["SHA256"][0] == hashlib.sha256((folder / "obs.oifits").read_bytes()).hexdigest()
        assert all(hdu.verify_checksum() == 1 for hdu in hdus)
        manual = (Path(__file__).parents[2] / "docs" / "output.md").read_text()
        assert all(f"`{name}`" in manual for name in ["PNTRSET", *hdus["ITERATIONS"].columns.names])


@pytest.mark.skipif(not shutil.which("fitsverify"), reason="needs fitsverify")
def test_fitsverify_passes_the_cube(finished):
    verdict = subprocess.run(["fitsverify", "-q", CUBE], cwd=finished[0], capture_output=True, text=True)
    assert verdict.stdout.startswith("verification OK"), verdict.stdout


def test_chi_squares_follow_from_the_cube_and_the_data(finished):
    folder, terms = finished
    (cube, offsets), header = sky(folder / CUBE), fits.getheader(folder / CUBE)
    plane = np.abs(WAVE[:, np.newaxis] - fits.getdata(folder / CUBE, "CHANNELS")["WAVE"]).argmin(axis=1)

    def visibility(rows, leg=""):
        delay = offsets @ np.array([rows[f"U{leg}COORD"], rows[f"V{leg}COORD"]]) * MAS
        return np.einsum("cyx,yxrc->rc", cube[plane], np.exp(-2j * np.pi * delay[..., np.newaxis] / WAVE))

    v2, t3, vis = (fits.getdata(folder / "obs.oifits", table) for table, _, _ in TABLES.values())
    third = {"UCOORD": t3["U1COORD"] + t3["U2COORD"], "VCOORD": t3["V1COORD"] + t3["V2COORD"]}
    triple = visibility(t3, 1) * visibility(t3, 2) * visibility(third).conj()
    phase = np.unwrap(np.angle(visibility(vis) / np.exp(1j * np.radians(vis["VISPHI"]))))
    misses = {
        "CHI2V2": (np.abs(visibility(v2)) ** 2 - v2["VIS2DATA"]) / v2["VIS2ERR"],
        "CHI2T3": np.angle(triple / np.exp(1j * np.radians(t3["T3PHI"])), deg=True) / t3["T3PHIERR"],
        "CHI2VIS": np.degrees(remove_trend(phase, WAVE, terms)) / vis["VISPHIERR"],
    }
    for key, miss in misses.items():
        assert header[key] == pytest.approx(np.mean(miss**2), rel=2e-3)
    if terms < 2:
        assert abs(header["CRPIX1"] - (cube.shape[2] // 2 + 1)) > 1


def test_chi_squares_follow_from_the_model_file(finished):
    header = fits.getheader(finished[0] / CUBE)
    for key, (table, value, error) in TABLES.items():
        rows = fits.getdata(finished[0] / "obs.cube.model.oifits", table)
        assert header[key] == pytest.approx(
            np.mean(((rows[f"NS_MODEL_{value}"] - rows[value]) / rows[error]) ** 2), rel=1e-4
        )


def test_the_log_beside_the_cube_tells_the_whole_run(tmp_path):
    observe(tmp_path)
    messages = run(tmp_path, *cheap())
    assert set(contents(tmp_path)) == {"obs.oifits", CUBE, LOG}
    assert (tmp_path / LOG).read_text() == messages
    for part in ("obs.oifits", "used 144 V2", "Grid:", "Weights:", "primal", "dual", "Quality: good", "Time:"):
        assert part in messages
    assert "\r" not in messages and "\x1b" not in messages


@pytest.mark.parametrize(
    ("given", "cube"),
    [
        ("night/obs.oifits", "obs.cube.fits"),
        ("OBS.FITS.gz", "OBS.cube.fits"),
        ("2020-01-02T03.04.05.fits", "2020-01-02T03.04.05.cube.fits"),
        ("obs.fts.Z", "obs.cube.fits"),
        ("night.tar.gz", "night.cube.fits"),
        ("obs", "obs.cube.fits"),
    ],
)
def test_default_names(given, cube):
    assert default_cube(Path(given)) == Path(cube)
    assert Outputs(Path(cube)).log == Path(cube.removesuffix(".fits") + ".log")


def test_every_output_lies_beside_the_cube_and_stale_ones_are_named(tmp_path):
    observe(tmp_path)
    (folder := tmp_path / "β Pic").mkdir()
    run(tmp_path, *cheap(*POOR), "-o", "β Pic/it's.fits", "--report", "--write-model")
    assert set(contents(folder)) == {"it's.fits", "it's.log", "it's.html", "it's.model.oifits"}
    messages = run(tmp_path, *cheap(*POOR), "-o", "β Pic/it's.fits", "--overwrite", "--write-model")
    assert "it's.html is left from an earlier run" in messages and "oifits is left" not in messages


def test_quiet_prints_only_warnings_and_keeps_the_log(tmp_path):
    observe(tmp_path)
    assert run(tmp_path, *cheap(), "--quiet", "--fail-on-poor-fit") == ""
    assert "Quality: good" in (tmp_path / LOG).read_text()
    lines = run(tmp_path, *cheap(*POOR), "--quiet", "--overwrite").splitlines()
    assert lines and all(line.startswith("warning: ") for line in lines)


def test_fail_on_poor_fit_still_writes_the_cube(tmp_path):
    observe(tmp_path)
    run(tmp_path, *cheap(*POOR), "--fail-on-poor-fit", code=6)
    assert fits.getval(tmp_path / CUBE, "QUALITY") == "poor"
    run(tmp_path, *cheap(*POOR), "--fail-on-poor-fit", "--resume", code=6)


def test_a_closed_stderr_does_not_stop_the_run(tmp_path):
    observe(tmp_path)
    finish(start(tmp_path, *cheap(*POOR), preexec_fn=lambda: os.close(2)), 0)
    assert fits.getval(tmp_path / CUBE, "NITER") == 5
