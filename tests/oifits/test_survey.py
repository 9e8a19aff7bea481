"""The quick reader against Astropy."""

from dataclasses import asdict

import numpy as np
import pytest
from astropy.io import fits

from painter_cli.oifits import read
from painter_cli.oifits import survey as module
from painter_cli.oifits.container import open_fits
from painter_cli.oifits.discover import find_files
from painter_cli.oifits.measurements import InputFile
from painter_cli.oifits.read import read_contents, read_oifits
from painter_cli.oifits.survey import survey
from tests.oifits.handmade import binary, save


def essence(contents):
    tables = [(own.block.kind, own.block.instrument, own.target_id.tolist()) for own in contents.tables]
    targets = {number: vars(target) for number, target in contents.targets.items()}
    return contents.digest, contents.raw, targets, tables, len(contents.amplitudes)


def assert_read_alike(path):
    contents = read_oifits(path)
    with open_fits(path) as hdus:
        expected = read_contents(hdus, contents.file)
    np.testing.assert_equal(asdict(contents), asdict(expected), str(path))
    assert essence(survey(InputFile(path, ""))) == essence(expected), path


def test_plain_files_need_no_astropy(tmp_path, sample_data, monkeypatch):
    hdus = binary((3, "O'Neil 1", 80.0, -20.0), name="END     X")
    hdus[0].header["HIERARCH ESO PRO CATG"] = "CALIB_RAW_INT"
    hdus["OI_VIS2"].data["FLAG"][0] = True
    paths = [save(hdus, tmp_path / "raw.fits"), *sample_data.glob("*.oifits")]
    paths[0].write_bytes(paths[0].read_bytes() + b"\n")
    monkeypatch.setattr(module, "open_fits", None)
    monkeypatch.setattr(read, "open_fits", None)
    for path in paths:
        assert_read_alike(path)
    assert survey(InputFile(paths[0], "")).raw


@pytest.mark.parametrize("oddity", ["scaled column", "continued text", "lower case"])
def test_an_unusual_file_is_left_to_astropy(tmp_path, oddity):
    path = save(binary(name="LONG" * 30 if oddity == "continued text" else "INS"), tmp_path / "obs.fits")
    if oddity == "scaled column":
        number = fits.getdata(path, "OI_VIS2").names.index("MJD") + 1
        fits.setval(path, "REPLACED", value=100, extname="OI_VIS2")
        path.write_bytes(path.read_bytes().replace(b"REPLACED", f"TZERO{number:<3}".encode()))
        assert read_oifits(path).tables[0].block.mjd.min() == 59100
    if oddity == "lower case":
        path.write_bytes(path.read_bytes().replace(b"INSNAME =", b"insname ="))
    assert_read_alike(path)


def test_public_files_read_alike(shared_data):
    paths = [path for path in find_files([shared_data / "oifits"]).files if path.stat().st_size < 300_000]
    observations = [path for path in paths if not isinstance(survey(InputFile(path, "")), str)]
    assert len(observations) > 30
    for path in observations:
        assert_read_alike(path)
