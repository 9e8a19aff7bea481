"""`painter simulate` and `painter compare`, and the files that they read and write."""

import json
import shlex
import shutil
import subprocess
import sys

import numpy as np
import oifits
import pytest
from astropy.io import fits
from click.testing import CliRunner
from matplotlib.image import imread

from painter_cli.cli import painter as painter_group
from painter_cli.config.schema import DataConfig
from painter_cli.selection.observation import load_observation

MAS = np.pi / 180 / 3600e3
SMALL = ("--size", 32, "--channels", 3)


@pytest.fixture
def run(tmp_path, monkeypatch):
    """The command in this process, which is quicker than the `painter` fixture."""
    monkeypatch.chdir(tmp_path)

    def invoke(*args, code=0):
        result = CliRunner().invoke(painter_group, list(map(str, args)), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return invoke


def point_image(path, unit="mas", **cards):
    """All the flux 2 mas East and 1 mas North, in an image with East to the right."""
    image = np.zeros((11, 16))
    image[7, 12] = 5
    axes = {"CDELT1": 0.5, "CDELT2": 0.5, "CRPIX1": 9, "CRPIX2": 6, "CUNIT1": unit, "CUNIT2": unit}
    fits.writeto(path, image, fits.Header(axes | cards))


def test_the_sample_data_are_what_their_readme_makes(run, tmp_path, sample_data):
    for line in (sample_data / "README.md").read_text().splitlines():
        if line.startswith("painter "):
            run(*shlex.split(line)[1:])
    kept = sorted(path.name for path in sample_data.glob("*.*fits") if ".cube." not in path.name)
    assert sorted(path.name for path in tmp_path.iterdir()) == kept
    for name in kept:  # Today's files may have more keywords and columns than the kept ones.
        with fits.open(tmp_path / name) as made, fits.open(sample_data / name) as old:
            for new, hdu in zip(made, old, strict=True):
                for key in ("PHITYP", "PHIORDER", "CDELT1", "CRPIX1", "CRVAL3"):
                    assert new.header.get(key) == pytest.approx(hdu.header.get(key))
                for part in hdu.columns.names if not hdu.is_image else [...] * bool(hdu.size):
                    if hdu.data[part].dtype.kind == "f":
                        np.testing.assert_allclose(new.data[part], hdu.data[part], rtol=1e-5, atol=1e-6)
                    else:
                        np.testing.assert_array_equal(new.data[part], hdu.data[part])


@pytest.mark.parametrize(
    ("array", "visphi", "keywords"),
    [
        ("3t", "absolute", ("absolute", None)),
        ("5t", "offset", ("differential", 0)),
        ("mask", "offset+delay", ("differential", 1)),
    ],
)
def test_other_readers_and_ours_take_the_file(run, tmp_path, array, visphi, keywords):
    run("simulate", "binary", "--array", array, "--visphi", visphi, *SMALL)
    theirs = oifits.open("binary.oifits", quiet=True)
    assert theirs.isvalid()
    assert (theirs.vis[0].phityp, theirs.vis[0].phiorder) == keywords
    _, t3, vis = sorted(
        load_observation([tmp_path / "binary.oifits"], DataConfig(visphi_sign=1)).blocks, key=lambda block: block.hdu
    )
    assert vis.phase_model == visphi
    assert ("VISREFMAP" in fits.getdata("binary.oifits", "OI_VIS").names) == (visphi != "absolute")
    np.testing.assert_allclose(np.degrees(t3.value), [row.t3phi for row in theirs.t3], atol=1e-9)


@pytest.mark.skipif(not shutil.which("fitsverify"), reason="needs fitsverify")
@pytest.mark.parametrize("channels", [1, 4])
def test_fitsverify_passes_both_files_whatever_the_name(run, channels):
    name = "\N{GREEK SMALL LETTER ALPHA} Cen's " + "x" * 80
    point_image(f"{name}.fits")
    run("simulate", f"{name}.fits", "--channels", channels, "-o", "out.oifits")
    report = subprocess.run(["fitsverify", "-q", "out.oifits", "out.truth.fits"], capture_output=True, text=True)
    assert report.stdout.count("verification OK") == 2, report.stdout


@pytest.mark.parametrize(
    "flags", [["visamp"], ["correlated-flux", "--total-flux"], ["squared-flux", "--total-flux", "--visphi", "none"]]
)
def test_other_amplitudes_and_their_correlations_are_read_back(run, tmp_path, flags):
    common = "simulate", "binary", *SMALL, "--array", "3t", "--v2-gain", 0.05, "--snr-db", 50
    run(*common, "-o", "plain.oifits")
    run(*common, "--systematics", "correlated", "--amplitude", *flags)
    both = (load_observation([tmp_path / f"{name}.oifits"], DataConfig(use=("v2",))) for name in ("plain", "binary"))
    plain, block = (observation.blocks[0] for observation in both)
    np.testing.assert_allclose(block.value, plain.value, rtol=1e-3)
    covariance = (block.loadings[:, 0] * block.loadings[:, 2]).sum(axis=1) * block.error[:, 0] * block.error[:, 2]
    np.testing.assert_allclose(covariance, 0.05**2 * block.value[:, 0] * block.value[:, 2], rtol=1e-3)
    assert oifits.open("binary.oifits", quiet=True).isvalid()
    if shutil.which("fitsverify"):
        assert b"verification OK" in subprocess.run(["fitsverify", "-q", "binary.oifits"], capture_output=True).stdout


def test_a_fits_image_lands_where_its_header_says(run):
    point_image("point.fits")
    run("simulate", "point.fits", "--visphi", "absolute", "--snr-db", 150)
    rows, wave = fits.getdata("point.oifits", "OI_VIS"), fits.getdata("point.oifits", "OI_WAVELENGTH")["EFF_WAVE"]
    expected = np.exp(-2j * np.pi * MAS * np.outer(2 * rows["UCOORD"] + rows["VCOORD"], 1 / wave.astype(float)))
    np.testing.assert_allclose(np.exp(1j * np.radians(rows["VISPHI"])), expected, atol=1e-5)


def test_a_cube_keeps_its_wavelengths_and_a_bare_image_gets_the_field(run, sample_data):
    run("simulate", sample_data / "star_ring.truth.fits", "--array", "4t", "-o", "again.oifits")
    np.testing.assert_allclose(
        fits.getdata("again.truth.fits"), fits.getdata(sample_data / "star_ring.truth.fits"), 1e-5
    )
    wave = fits.getdata("again.oifits", "OI_WAVELENGTH")["EFF_WAVE"]
    np.testing.assert_allclose(wave, np.linspace(1.53e-6, 1.77e-6, 6), rtol=1e-6)
    fits.writeto("bare.fits", np.eye(20))
    run("simulate", "bare.fits", "--field-mas", 10)
    assert fits.getval("bare.truth.fits", "CDELT2") * 3600e3 == pytest.approx(0.5)


def test_like_keeps_the_coverage_flags_and_stations(run, sample_data):
    with fits.open(sample_data / "star_ring.oifits") as hdus:
        hdus["OI_VIS2"].data["FLAG"][3, 2] = True
        hdus.writeto("real.oifits")
    run("simulate", "ellipse", "--like", "real.oifits", "--size", 48)
    with fits.open("real.oifits") as real, fits.open("ellipse.oifits") as made:
        assert "OI_VIS" not in made
        for table, column in [("OI_VIS2", "UCOORD"), ("OI_VIS2", "FLAG"), ("OI_T3", "V2COORD"), ("OI_T3", "STA_INDEX")]:
            np.testing.assert_array_equal(made[table].data[column], real[table].data[column])
        assert not np.allclose(made["OI_VIS2"].data["VIS2DATA"], real["OI_VIS2"].data["VIS2DATA"], atol=0.05)


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["two_star"], 2, "two_stars, binary"),
        (["absent.fits"], 3, "absent.fits"),
        (["binary", "--like", "absent.oifits"], 3, "absent.oifits"),
        (["binary", "--like", "point.fits", "--array", "4t"], 2, "leave out --array"),
        (["binary", "--total-flux"], 2, "goes with --amplitude"),
        (["binary", "--systematics", "correlated"], 2, "give one of them"),
        (["binary", *SMALL, "--visphi", "none", "--false-visphi-deg", 3], 2, "no VISPHI"),
        (["binary", "--snr-db", "nan"], 2, "not a number"),
        (["binary", "--wavelength-um", 2, 1], 2, "LO must be less"),
        (["binary", "--field-mas", 400], 2, "too coarse"),
        (["binary", "--channels", 2, "--visphi", "offset+delay"], 2, "too few channels"),
        (["binary", "--channels", 4000, "--size", 1024], 2, "1 GiB"),
        (["binary", "-o", "point.fits"], 2, "exists already"),
        (["binary", "-o", "absent/out.oifits"], 2, "no folder"),
        (["point.fits", "-o", "point.fits", "--overwrite"], 2, "is an input"),
        (["oblong.fits"], 3, "oblong.fits: its pixels are not square"),
    ],
)
def test_simulate_refuses_and_writes_nothing(run, tmp_path, arguments, code, message):
    point_image("point.fits")
    point_image("oblong.fits", CDELT1=0.3)
    assert message in run("simulate", *arguments, code=code).stderr
    assert len(list(tmp_path.iterdir())) == 2


def test_compare_reads_the_beam_from_the_cube_and_draws_both(painter, tmp_path, sample_data):
    truth = sample_data / "line_disk.truth.fits"
    with fits.open(truth) as hdus:
        hdus[0].data = np.roll(hdus[0].data, 3, axis=2)
        hdus[0].header["RESOLUT"] = 1.7
        hdus.writeto(tmp_path / "cube.fits")
    scores = json.loads(painter("compare", "cube.fits", truth, "--json", "--png", "both.png").stdout)
    assert scores["beam_mas"] == 1.7
    assert scores["error"] < 1e-3
    bright = imread(tmp_path / "both.png")[..., :3] @ [1, 1, -2] > 0.5
    above, below = (np.nonzero(half)[1] for half in np.array_split(bright, 2))
    assert len(above) > 500
    assert above.mean() == pytest.approx(below.mean(), abs=2)


def test_compare_refuses(run, sample_data):
    truth = sample_data / "binary.truth.fits"
    fits.writeto("bare.fits", np.eye(20))
    fits.writeto("dark.fits", np.zeros((4, 96, 96)), fits.getheader(truth))
    assert "--beam-mas" in run("compare", truth, truth, code=2).stderr
    assert "bare.fits: has no pixel scale" in run("compare", "bare.fits", truth, code=3).stderr
    assert "dark.fits: a plane holds no" in run("compare", "dark.fits", truth, code=3).stderr
    shutil.copy("bare.fits", "taken.png")
    assert "exists already" in run("compare", truth, truth, "--png", "taken.png", code=2).stderr


def test_compare_agrees_with_the_outside_judge(run, shared_data, sample_data):
    cube, folder = sample_data / "star_ring.truth.fits", shared_data / "simulated"
    data, truth = folder / "star_ring.oifits", folder / "star_ring.truth.fits"
    judge = [sys.executable, shared_data.parent / "tools" / "judge.py", cube, "--data", data, "--truth", truth]
    theirs = json.loads(subprocess.run(judge, capture_output=True, check=True).stdout)
    beam = 0.5 / max(np.linalg.norm(b.frequency, axis=-1).max() for b in load_observation([data], DataConfig()).blocks)
    ours = json.loads(run("compare", cube, truth, "--json", "--beam-mas", beam).stdout)
    for name in ("error", "chromatic_error", "mse_db", "misplaced", "worst_error"):
        assert ours[name] == pytest.approx(theirs[name], rel=5e-3)
