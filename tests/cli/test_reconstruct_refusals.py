"""Bad input gets one message and its exit code, before any solving, and leaves nothing behind."""

import codecs
import gzip
import os

import numpy as np
import pytest
from astropy.io import fits

from painter_cli.solver.loop import Solver
from tests.oifits.handmade import binary, instrument, save, targets
from tests.pipeline.runs import CUBE, LOG, cheap, contents, invoke, observe, run, stored_config

QUICK = ("image.start=dirac", "image.size=32", "solver.iterations=60")


@pytest.fixture
def refused(tmp_path, monkeypatch):
    observe(tmp_path)
    monkeypatch.setattr(Solver, "advance", lambda *args, **options: pytest.fail("solving began"))

    def check(code, cause, *args):
        before = contents(tmp_path)
        message = run(tmp_path, *args, "--quiet", code=code)
        assert message.startswith("painter: error: ") and message.count("painter: ") == 1
        assert cause in message
        assert contents(tmp_path) == before

    return check


def test_files_that_are_not_oifits(tmp_path, refused):
    (tmp_path / "empty.fits").touch()
    (tmp_path / "page.fits").write_text("<html>Not found</html>")
    (tmp_path / "night").mkdir()
    fits.writeto(tmp_path / "image.fits", np.ones((4, 4)))
    refused(3, "missing.fits: no such file", "missing.fits")
    refused(3, "missing.fits: no such file", "obs.oifits", "missing.fits")
    refused(3, "empty.fits: the file is empty", "empty.fits")
    refused(3, "page.fits: not a FITS file", "page.fits")
    refused(3, "night: holds no calibrated OIFITS file", "night")
    refused(3, "image.fits: a FITS file, but not OIFITS", "image.fits")


def test_a_file_cut_anywhere_is_called_truncated(tmp_path, sample_data, refused):
    """Only a cut exactly between two tables of measurements leaves a sound file."""
    whole = (sample_data / "two_stars.oifits").read_bytes()
    for length in [3, 80, 9000, *range(2880, 9 * 2880, 2880), *range(1000, len(whole), 1777), len(whole) - 1]:
        (tmp_path / "cut.oifits").write_bytes(whole[:length])
        refused(3, "cut.oifits: truncated", "cut.oifits")
    (tmp_path / "cut.oifits").write_bytes(gzip.compress(whole)[:9000])
    refused(3, "cut.oifits: truncated", "cut.oifits")


def test_a_file_without_its_last_padding_is_used(tmp_path):
    path = observe(tmp_path)
    with fits.open(path) as hdus:
        end = hdus[-1].fileinfo()["datLoc"] + hdus[-1].size
    path.write_bytes(path.read_bytes()[:end])
    assert "144 VISPHI" in run(tmp_path, *cheap(*QUICK))


def test_several_targets(tmp_path, refused):
    stars = targets((1, "Vega", 279.0, 38.0), (2, "Deneb", 310.0, 45.0))
    save([fits.PrimaryHDU(), stars, *instrument(), *instrument(target=2)[1:]], tmp_path / "two.fits")
    refused(3, "several targets; choose one with --target", "two.fits")
    refused(3, "Deneb", "two.fits", "--target", "Altair")


@pytest.mark.parametrize(("column", "value"), [("FLAG", True), ("VIS2DATA", np.nan), ("VIS2ERR", 0)])
def test_no_usable_v2(tmp_path, refused, column, value):
    hdus = binary()
    hdus["OI_VIS2"].data[column] = value
    refused(3, "no usable V2", save(hdus, tmp_path / "obs.oifits"))


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("solver.iteratons=5", "did you mean solver.iterations?"),
        ("imgae.size=64", "did you mean [image]?"),
        ("image.size=large", "image.size"),
        ("solver.iterations=0", "solver.iterations"),
        ("regularization.spatial=nan", "regularization.spatial"),
        ("image.pixel_mas=inf", "image.pixel_mas"),
        ("image.pixel_mas=2", "too coarse for the longest baseline"),
        ("image.pixel_mas=0.00001", "GiB of memory"),
    ],
)
def test_bad_settings(refused, setting, cause):
    refused(2, cause, *cheap(setting))


@pytest.mark.parametrize("key", ["image.start", "image.support", "output.flux"])
def test_a_named_file_that_is_missing(refused, key):
    refused(3, "missing.fits: no such file", *cheap(f"{key}=missing.fits"))


def test_bad_config_files(tmp_path, refused):
    refused(2, "run.toml: no such file", "obs.oifits", "-c", "run.toml")
    (tmp_path / "run.toml").write_text("[image]\nsize 64\n")
    refused(2, "run.toml: not valid TOML", "obs.oifits", "-c", "run.toml")


def test_bad_images(tmp_path, refused):
    fits.writeto(tmp_path / "mask.fits", np.ones((20, 30)))
    fits.writeto(tmp_path / "nan.fits", np.full((32, 32), np.nan))
    fits.writeto(tmp_path / "zero.fits", np.zeros((32, 32)))
    refused(2, "mask.fits", *cheap("image.size=32", "image.support=mask.fits"))
    refused(2, "zero.fits", *cheap("image.size=32", "image.support=zero.fits"))
    refused(3, "nan.fits: has NaN", *cheap("image.size=32", "image.start=nan.fits"))


def test_outputs_that_exist_or_cannot_be_written(tmp_path, refused):
    for name in (CUBE, "page.html", "notes.log"):
        (tmp_path / name).write_text("precious")
    refused(2, f"{CUBE}: exists already; pass --overwrite", "obs.oifits")
    refused(2, f"{CUBE}: exists already", "obs.oifits", "--resume")
    refused(2, "page.html: exists already", "obs.oifits", "-o", "page.fits", "--report")
    refused(2, "notes.log: exists already", "obs.oifits", "-o", "notes.fits")
    refused(2, "notes.log: exists already", "obs.oifits", "-o", "notes.fits", "--resume")
    refused(2, "is an input", "obs.oifits", "-o", "obs.oifits", "--overwrite")
    refused(2, "there is no folder", "obs.oifits", "-o", "nowhere/cube.fits")
    refused(2, "is a folder", "obs.oifits", "-o", ".", "--overwrite")
    refused(2, "plain FITS", "obs.oifits", "-o", "cube.fits.gz")
    refused(2, "cannot write", "obs.oifits", "-o", "x" * 248 + ".fits")


@pytest.mark.skipif(os.geteuid() == 0, reason="root may write anywhere")
def test_a_read_only_folder(tmp_path, refused):
    (tmp_path / "locked").mkdir(0o555)
    refused(2, "cannot write: Permission denied", "obs.oifits", "-o", "locked/cube.fits")


def test_a_config_saved_on_windows(tmp_path):
    observe(tmp_path)
    text = '[image]\r\nsize = 24\r\nstart = "dirac"\r\n[solver]\r\niterations = 7\r\n'
    (tmp_path / "run.toml").write_bytes(codecs.BOM_UTF16_LE + text.encode("utf-16-le"))
    run(tmp_path, *cheap("solver.iterations=9"), "-c", "run.toml")
    stored = stored_config(tmp_path / CUBE)
    assert (stored["image"]["size"], stored["solver"]["iterations"]) == (24, 9)


def assert_finite_or_diverged(folder, *args):
    result = invoke(folder, *args)
    if result.exit_code:
        assert result.exit_code == 4 and not (folder / CUBE).exists()
    else:
        cube = fits.getdata(folder / CUBE)
        assert np.isfinite(cube).all() and cube.min() >= 0


@pytest.mark.parametrize("value", [1e-300, 1e30, 1e300])
@pytest.mark.parametrize(
    "key",
    ["data.v2_weight", "data.phase_weight"]
    + [f"regularization.{name}" for name in ("spatial", "spectral", "ridge", "total_variation", "sparsity")],
)
def test_extreme_weights_never_write_nan(tmp_path, key, value):
    observe(tmp_path)
    assert_finite_or_diverged(tmp_path, *cheap(*QUICK, f"{key}={value}"))


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [("OI_VIS2", "VIS2ERR", 1e-29), ("OI_VIS2", "VIS2DATA", 1e29), ("OI_T3", "T3PHIERR", 1e-27)],
)
def test_extreme_data_never_write_nan(tmp_path, table, column, value):
    hdus = binary()
    hdus[table].data[column] = value
    save(hdus, tmp_path / "obs.oifits")
    assert_finite_or_diverged(tmp_path, *cheap("solver.iterations=60"))


def test_divergence_keeps_the_earlier_cube_or_else_leaves_a_log(tmp_path):
    observe(tmp_path)
    diverging = cheap(*QUICK, "regularization.sparsity=1e300")
    assert "diverged" in run(tmp_path, *diverging, code=4)
    assert set(contents(tmp_path)) == {"obs.oifits", LOG}
    assert "error: the solver diverged" in (tmp_path / LOG).read_text()
    run(tmp_path, *cheap(*QUICK))
    before = contents(tmp_path)
    run(tmp_path, *diverging, "--overwrite", code=4)
    assert contents(tmp_path) == before
