import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from painter_cli.errors import InputError
from painter_cli.inputs.spectrum_file import read_spectrum
from tests.products.scenes import even_planes

PLANES = even_planes(2.0, 2.4, 4)
WAVE_UM, FLUX = [1.95, 2.2, 2.45], [1234.5, 20.0, 0.25]


@pytest.fixture
def read(tmp_path):
    def run(text, wave_unit="", encoding="utf-8"):
        (tmp_path / "spectrum.txt").write_bytes(text.encode(encoding))
        return read_spectrum(tmp_path / "spectrum.txt", wave_unit, PLANES)

    return run


def check(spectrum, unit):
    np.testing.assert_allclose([spectrum.wave * 1e6, spectrum.flux], [WAVE_UM, FLUX], rtol=1e-6)
    assert spectrum.unit == unit


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("wavelength_um,flux_Jy\n1.95,1234.5\n2.2,20\n2.45,0.25\n", "Jy"),
        ("Wavelength (nm)\tFlux density (mJy)\r\n2450\t.25\r\n2200\t2e1\r\n1950\t1234.5", "mJy"),
        ("Wellenlänge [µm];Fluss [W/m²/µm]\n1,95;1.234,5\n2,2;20\n2,45;0,25\n;\n", "W/m²/µm"),
        ('sep=,\n"Flux, total (Jy)","λ (Å)"\n"1,234.5","19,500"\n20,"22,000"\n0.25,"24,500"\n', "Jy"),
        ("# HD 1, 2020\n# wave (um) flux (W m-2 um-1)\n 1.95  1234.5\n\n 2.2 2.0D+01 # ok\n2.45 .25\n", "W m-2 um-1"),
        ("lambda/um F_nu/Jy err\n1,95 1234,5 1\n2,2 20 1\n2,45 0,25 1\n", "Jy"),
        (
            "Star 2 of 3\nband, wave, err, flux\n, um, Jy, Jy\nH, 1.95, 1, 1234.5\nK, 2.2, 1, 20\nK, 2.45, 1, 0.25",
            "Jy",
        ),
        (",WAVE_UM,FLUX_MJY\n0,1.95,1234.5\n1,2.2,20\n2,2.45,0.25\nmean,,418.25\n", "mJy"),
        ("| wave [um] | flux [Jy] |\n|---|---|\n| 1.95 | 1 234.5 |\n| 2.2 | 20 |\n| 2.45 | 0.25 |\n", "Jy"),
        ("wl_um flux_W/m2/um\n1.95 1234.5\n2.2 20\n2.45 0.25\n", "W/m2/um"),
        ("freq [THz],flux\n153.73972,1234.5\n136.26930,20\n122.36427,0.25\n", ""),
        ("wave in um;f in Jy\n1.95;1234.5\nwave in um;f in Jy\n2.2;15\n2.2;25\n2.45;0.25\n", "Jy"),
    ],
)
def test_tables_as_people_save_them(read, text, unit):
    spectrum, warnings = read(text)
    check(spectrum, unit)
    assert not warnings


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_windows_encodings(read, encoding):
    check(read("λ (µm),flux (Jy)\r\n1.95,1234.5\r\n2.2,20\r\n2.45,0.25\r\n", encoding=encoding)[0], "Jy")


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("1950 1234.5\n2200 20\n2450 0.25\n", "took nm"),
        ("1.95e-6,1234.5,1\n2.2e-6,20,1\n2.45e-6,0.25,1\n", "took wavelength and flux to come first"),
        ("wave_um,flux\nn/a,3\n1.95,1234.5\n2.1,NaN\n2.2,20\n2.45,0.25\n", "skipped 2 of 5 rows"),
    ],
)
def test_assumptions_are_told(read, text, warning):
    spectrum, warnings = read(text)
    check(spectrum, "")
    assert warning in warnings[0]


def test_unit_from_the_config_settles_a_wide_table(read):
    text = "1 5\n1e5 5\n"
    with pytest.raises(InputError, match=r"um or nm or Angstrom would reach .* output\.flux_wavelength_unit"):
        read(text)
    np.testing.assert_allclose(read(text, "nm")[0].wave, [1e-9, 1e-4])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no two columns"),
        ("wave_nm;flux\n1,950;2\n2,450;3\n", "line 2: the comma in 1,950 may mark decimals or thousands"),
        ("wave_um;flux\n1,95;2\n2.45;3\n", "mixes decimal points and commas"),
        ("wave_um,flux\n1,95,2,5\n2,45,3,5\n", "2 headings over 4 columns"),
        ("wave_um,flux\n1.95,2\n2.2,2,5\n2.45,3\n", "line 3 has 3 cells"),
        ("wave_um,flux\n1.95,2\n2.2,<1\n2.45,3\n", "line 3: '<1' is not a number"),
        ("wave_um,flux_a,flux_b\n1.95,2,3\n", "which column is the flux"),
        ("wave_um,AB mag\n1.95,2\n", "magnitudes"),
        ("wavenumber (cm-1),flux\n4500,2\n", "'cm-1', which is not known"),
        ("1 1.95 2\n2 2.2 3\n3 2.45 4\n", "no headings"),
        ("wave_um,flux\n0,1\n2.45,3\n", "above 0"),
        ("PK\x03\x04", "save the table as CSV"),
    ],
)
def test_doubt_is_refused(read, text, cause):
    with pytest.raises(InputError, match=rf"spectrum\.txt: .*{cause}"):
        read(text)


@pytest.mark.parametrize(("name", "one_row"), [("s.ecsv", False), ("s.fits", False), ("s.fits.gz", True)])
def test_astropy_tables(tmp_path, name, one_row):
    columns = {"ERR": [1.0] * 3, "WAVE": np.multiply(WAVE_UM, 1e4), "FLUX": FLUX}
    Table([columns] if one_row else columns, units={"WAVE": "Angstrom", "FLUX": "Jy"}).write(tmp_path / name)
    check(read_spectrum(tmp_path / name, "", PLANES)[0], "Jy")


def test_fits_image(tmp_path):
    header = fits.Header({"CRVAL1": 2200.0, "CRPIX1": 2, "CDELT1": 250.0, "CUNIT1": "nm", "BUNIT": "Jy"})
    fits.writeto(tmp_path / "s.fits", np.array(FLUX), header)
    check(read_spectrum(tmp_path / "s.fits", "", PLANES)[0], "Jy")


def test_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"s\.csv: no such file"):
        read_spectrum(tmp_path / "s.csv", "", PLANES)


@pytest.mark.parametrize(("rows", "marked", "marker"), [(4, 1, -999), (300, 1, -999), (300, 200, -1), (50, 2, 1e30)])
def test_a_marker_of_missing_values_is_not_averaged_in(read, rows, marked, marker):
    flux = [12, *[marker] * marked, *[12] * (rows - marked - 1)]
    lines = (f"{wave:.4f},{value}" for wave, value in zip(np.linspace(1.9, 2.5, rows), flux, strict=True))
    spectrum, (warning,) = read("\n".join(["wave[um],flux[W/m2/um]", *lines]))
    assert (set(spectrum.flux), spectrum.unit) == ({12}, "W/m2/um")
    assert f"skipped {marked} of {rows} rows whose flux, {marker:g}," in warning


def test_noise_below_zero_is_kept(read):
    flux = np.random.default_rng(0).normal(1, 2, 300)
    lines = (f"{wave:.4f},{value:.3f}" for wave, value in zip(np.linspace(1.9, 2.5, 300), flux, strict=True))
    spectrum, warnings = read("\n".join(["wave(um),flux(erg/s/cm2/A)", *lines]))
    assert (len(spectrum.flux), spectrum.unit, warnings) == (300, "erg/s/cm2/A", [])
