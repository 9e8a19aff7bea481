import gzip
import hashlib

import numpy as np
import pytest
from astropy.io import fits

from painter_cli.errors import InputError
from painter_cli.oifits.measurements import InputFile
from painter_cli.oifits.read import read_oifits
from painter_cli.oifits.survey import survey
from tests.oifits.handmade import WAVE, add_column, binary, instrument, save, table, visibility


@pytest.fixture
def read(tmp_path):
    return lambda hdus: read_oifits(save(hdus, tmp_path / "obs.fits"))


def test_values_match_the_analytic_binary(read):
    v2, t3, _ = (table.block for table in read(binary(noise=0)).tables)
    np.testing.assert_allclose(v2.value, np.abs(visibility(v2.uv[:, 0], v2.wave)) ** 2)
    closure = np.angle(np.prod([visibility(t3.uv[:, leg], t3.wave) for leg in range(3)], axis=0))
    np.testing.assert_allclose(t3.value, closure, atol=1e-12)
    np.testing.assert_allclose(t3.error, np.radians(0.5))


def test_bad_values_are_dropped_and_counted_but_odd_ones_kept(read):
    hdus = binary()
    data = hdus["OI_VIS2"].data
    data["FLAG"][0, :2] = True
    data["VIS2DATA"][0, 1:5] = [np.nan, np.inf, -0.1, 1.2]
    data["VIS2ERR"][1, :3] = [0, -1, 1e300]
    data["UCOORD"][2] = np.nan
    data["UCOORD"][3] = data["VCOORD"][3] = 0
    hdus["OI_WAVELENGTH"].data["EFF_WAVE"][-1] = 0
    hdus["OI_T3"].data["T3PHI"][0, 0] = 350
    v2, t3, _ = read(hdus).tables
    assert v2.dropped() == {
        "flagged": 2,
        "value not finite": 1,
        "error not finite or not above 0": 3,
        "no wavelength": 12,
        "no baseline": 22,
    }
    assert v2.block.usable.sum() == 144 - 40
    assert v2.block.usable[0, 3:5].all()
    assert np.isfinite(v2.block.value / v2.block.error).all() and np.isfinite(v2.block.frequency).all()
    assert t3.block.value[0, 0] == pytest.approx(np.radians(-10))


def test_one_channel_and_scalars_with_tdim(read):
    hdus = binary(wave=WAVE[:1], terms=0)
    for name in ("UCOORD", "MJD"):
        add_column(hdus, "OI_VIS2", fits.Column(name, "1D", dim="(1)", array=hdus["OI_VIS2"].data[name][:, None]))
    block = read(hdus).tables[0].block
    assert (block.value.shape, block.uv.shape, block.mjd.shape) == ((12, 1), (12, 1, 2), (12,))


def test_nul_flags_are_false(tmp_path):
    path = save(binary(), tmp_path / "obs.fits")
    assert b"F" * 12 in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(b"F" * 12, b"T" + b"\0" * 11))
    assert read_oifits(path).tables[0].dropped() == {"flagged": 12}


def test_declared_units_are_honoured(read):
    hdus, plain = binary(), read(binary()).tables[1].block
    add_column(hdus, "OI_WAVELENGTH", fits.Column("EFF_WAVE", "D", "micron", array=WAVE * 1e6))
    add_column(hdus, "OI_T3", fits.Column("T3PHI", "12D", "rad", array=plain.value))
    hdus["OI_T3"].columns["T3PHIERR"].unit = "DEGREES"
    block = read(hdus).tables[1].block
    for name in ("wave", "value", "error"):
        np.testing.assert_allclose(getattr(block, name), getattr(plain, name))


@pytest.mark.parametrize(("given", "mjd"), [(0.0, np.nan), (2459000.5, 59000.0), (59000.25, 59000.25)])
def test_dates(read, given, mjd):
    np.testing.assert_array_equal(read(binary(mjd=given)).tables[0].block.mjd, mjd)


def test_every_hdu_is_walked(read):
    extra = [fits.ImageHDU(np.ones((3, 3))), table("NOTES", {}, X=[1.0]), *instrument("OTHER", WAVE[::-1] * 2)]
    contents = read([fits.PrimaryHDU(np.ones((4, 4))), *binary()[1:], *extra])
    assert [table.block.hdu for table in contents.tables] == [3, 4, 5, 9, 10, 11]
    np.testing.assert_array_equal(contents.tables[-1].block.wave, WAVE[::-1] * 2)


@pytest.mark.parametrize(
    ("header", "model"),
    [
        ({}, "offset+delay"),
        ({"PHITYP": "differential"}, "offset+delay"),
        ({"PHITYP": "differential", "PHIORDER": 0}, "offset"),
        ({"PHITYP": "differential", "PHIORDER": 1}, "offset+delay"),
        ({"PHITYP": "ABSOLUTE", "PHIORDER": 1}, "absolute"),
    ],
)
def test_phase_model_follows_the_header(read, header, model):
    assert read(binary(vis_header=header)).tables[2].block.phase_model == model


def test_higher_phase_order_is_dropped(read):
    contents = read(binary(vis_header={"PHIORDER": 2}))
    assert not contents.tables[2].block.usable.any()
    assert "PHIORDER" in contents.warnings[0]


def test_a_senseless_table_is_passed_over_with_its_cause(read):
    hdus = [*binary(), *instrument("B")[:2], *instrument("C")[1:2]]
    hdus[-3] = instrument("B", WAVE[:5])[0]
    contents = read(hdus)
    assert len(contents.tables) == 3
    assert "12 values a row where 5 are due" in contents.warnings[0]
    assert "no OI_WAVELENGTH table has its INSNAME, 'C'" in contents.warnings[1]


def test_one_insname_with_two_grids_is_not_guessed(read):
    contents = read([*binary(), *instrument(wave=WAVE * 2)])
    assert not contents.tables
    assert "several different" in contents.warnings[0]


@pytest.mark.parametrize(
    ("product", "raw", "category"),
    [
        ("TARGET_RAW_INT", True, "SCI"),
        ("CALIB_RAW_INT", True, "CAL"),
        ("TARGET_CAL_INT", False, "SCI"),
        ("SINGLE_CAL_VIS", True, "CAL"),
        ("DUAL_SCI_VIS", True, "SCI"),
        ("DUAL_SCI_VIS_CALIBRATED", False, "SCI"),
        ("SCIENCE_REDUCED", True, "SCI"),
        ("", False, ""),
    ],
)
def test_pipelines_say_what_is_raw_and_what_is_a_calibrator(read, product, raw, category):
    hdus = binary()
    hdus[0].header["HIERARCH ESO PRO CATG"] = product
    contents = read(hdus)
    assert (contents.raw, contents.targets[1].category) == (raw, category)
    assert any("uncalibrated" in warning for warning in contents.warnings) == raw


def test_the_category_column_comes_first_and_leaves_the_star_the_same(read):
    hdus = binary()
    hdus[0].header["HIERARCH ESO DPR CATG"] = "SCIENCE"
    science = read(hdus).targets[1]
    add_column(hdus, "OI_TARGET", fits.Column("CATEGORY", "3A", array=["cal"]))
    calibrator = read(hdus).targets[1]
    assert (science.category, calibrator.category, len({science, calibrator})) == ("SCI", "CAL", 1)


@pytest.mark.parametrize(
    ("equinox", "given"),
    [(1950, (186.63853, 2.32869)), (2000, (187.27792, 2.05239)), (0, (187.27792, 2.05239))],
)
def test_positions_are_read_into_the_icrs(read, equinox, given):
    """The star is 3C 273, at its catalogued B1950 and J2000 positions."""
    hdus = binary((1, "3C 273", *given))
    add_column(hdus, "OI_TARGET", fits.Column("EQUINOX", "E", array=[equinox]))
    target = read(hdus).targets[1]
    assert (target.ra_deg, target.dec_deg) == pytest.approx((187.27792, 2.05239), abs=1e-4)


def test_the_digest_is_of_the_measurements_alone(read):
    hdus = binary((4, "Another name", 1.0, 2.0), name="RENAMED")
    hdus[0].header["OBSERVER"] = "someone"
    assert read(hdus).digest == read(binary()).digest != read(binary(seed=1)).digest


def test_target_table_may_be_absent_or_numbered_otherwise(read):
    hdus = binary()
    hdus["OI_TARGET"].data["TARGET_ID"] = 0
    assert read(hdus).targets[1].name == "Test Star"
    del hdus["OI_TARGET"]
    assert read(hdus).targets[1].name == "TARGET_ID 1"


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_target_name_beyond_ascii(tmp_path, encoding):
    path = save(binary(), tmp_path / "obs.fits")
    path.write_bytes(path.read_bytes().replace(b"Test Star", "µ Cep".encode(encoding).ljust(9)))
    assert read_oifits(path).targets[1].name == "µ Cep"


def test_gzip_with_a_stray_byte(tmp_path):
    plain, packed = save(binary(), tmp_path / "obs.fits"), tmp_path / "packed.fits"
    packed.write_bytes(gzip.compress(plain.read_bytes()) + b"\n")
    contents = read_oifits(packed)
    assert contents.digest == read_oifits(plain).digest
    assert contents.file.sha256 == hashlib.sha256(packed.read_bytes()).hexdigest()


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda raw: b"", "empty"),
        (lambda raw: b"<html>404</html>", "not a FITS file"),
        (lambda raw: raw[:100], "truncated"),
        (lambda raw: raw[:-3000], "truncated"),
        (lambda raw: raw[: raw.rindex(b"XTENSION") + 400], "truncated"),
        (lambda raw: raw[: raw.rindex(b"XTENSION") + 3], "truncated"),
        (lambda raw: gzip.compress(raw)[:-100], "truncated"),
        (lambda raw: gzip.compress(raw)[:20] + b"\xff" * 999, "damaged"),
    ],
)
@pytest.mark.parametrize("reader", [read_oifits, lambda path: survey(InputFile(path, ""))])
def test_broken_files_name_their_fault(tmp_path, damage, cause, reader):
    path = save(binary(), tmp_path / "obs.fits")
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=f"obs.fits: .*{cause}"):
        reader(path)


def test_columns_that_do_not_fill_the_row_are_not_read_askew(tmp_path):
    path = save(binary(), tmp_path / "obs.fits")
    raw = path.read_bytes()
    path.write_bytes(raw.replace(b"'2I  ", b"'1I  ", 1))
    assert "OI_VIS2 (HDU 3) is passed over: its columns do not add up" in read_oifits(path).warnings[0]
    path.write_bytes(raw.replace(b"'16A ", b"'12A ", 1))
    with pytest.raises(InputError, match="OI_TARGET is damaged"):
        read_oifits(path)


def test_what_is_oifits(tmp_path):
    image = save([fits.PrimaryHDU(np.ones((4, 4)))], tmp_path / "image.fits")
    for path, cause in [(image, "not OIFITS"), (tmp_path, "folder"), (tmp_path / "none", "no such file")]:
        with pytest.raises(InputError, match=cause):
            read_oifits(path)
