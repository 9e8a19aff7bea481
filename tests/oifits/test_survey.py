"""The quick reader against Astropy."""

import pytest
from astropy.io import fits

from painter_cli.oifits import survey as module
from painter_cli.oifits.discover import find_files
from painter_cli.oifits.measurements import InputFile
from painter_cli.oifits.read import read_oifits
from painter_cli.oifits.survey import survey
from tests.oifits.handmade import binary, save


def essence(contents):
    tables = [(own.block.kind, own.block.instrument, own.target_id.tolist()) for own in contents.tables]
    targets = {number: vars(target) for number, target in contents.targets.items()}
    return contents.digest, contents.raw, targets, tables, len(contents.amplitudes)


def test_plain_files_need_no_astropy(tmp_path, sample_data, monkeypatch):
    hdus = binary((3, "O'Neil 1", 80.0, -20.0), name="END     X")
    hdus[0].header["HIERARCH ESO PRO CATG"] = "CALIB_RAW_INT"
    hdus["OI_VIS2"].data["FLAG"][0] = True
    paths = [save(hdus, tmp_path / "raw.fits"), *sample_data.glob("*.oifits")]
    monkeypatch.setattr(module, "open_fits", None)
    for path in paths:
        assert essence(survey(InputFile(path, ""))) == essence(read_oifits(path))
    assert survey(InputFile(paths[0], "")).raw


@pytest.mark.parametrize("oddity", ["scaled column", "continued text"])
def test_an_unusual_file_is_left_to_astropy(tmp_path, oddity):
    path = save(binary(name="LONG" * 30 if oddity == "continued text" else "INS"), tmp_path / "obs.fits")
    if oddity == "scaled column":
        number = fits.getdata(path, "OI_VIS2").names.index("MJD") + 1
        fits.setval(path, "REPLACED", value=100, extname="OI_VIS2")
        path.write_bytes(path.read_bytes().replace(b"REPLACED", f"TZERO{number:<3}".encode()))
        assert read_oifits(path).tables[0].block.mjd.min() == 59100
    assert essence(survey(InputFile(path, ""))) == essence(read_oifits(path))


def test_public_files_read_alike(shared_data):
    paths = [path for path in find_files([shared_data / "oifits"]).files if path.stat().st_size < 300_000]
    surveyed = {path: survey(InputFile(path, "")) for path in paths}
    observations = {path: contents for path, contents in surveyed.items() if not isinstance(contents, str)}
    assert len(observations) > 30
    for path, contents in observations.items():
        assert essence(contents) == essence(read_oifits(path)), path
