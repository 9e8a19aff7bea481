import shutil
import subprocess
import sys
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy import wcs
from astropy.io import fits
from hypothesis import example, given
from hypothesis import strategies as st

from painter_cli.errors import DivergedError, InputError
from painter_cli.grid import Grid
from painter_cli.inputs.image_file import read_image
from painter_cli.oifits.measurements import InputFile, Target
from painter_cli.products.cube import read_cube, write_cube, write_truth
from painter_cli.products.fit_table import FIT_POINTS
from tests.products.scenes import binary, fit_points


@pytest.fixture
def path(tmp_path):
    return tmp_path / "cube.fits"


def full():
    plain = binary(grid=Grid(32, 0.5, (1.25, -0.5)))
    fractions = {"POINT_FRACTION": np.linspace(0.5, 0.3, 4), "BACKGROUND_FRACTION": np.full(4, 0.1)}
    texts = {"faults": ("the fit is bad",), "warnings": ("one", "two")}
    return replace(plain, sigma=plain.cube / 10, surroundings=plain.cube / 2, fractions=fractions, **texts)


def test_header_follows_the_contract(path):
    write_cube(path, solution := binary(count=1))
    with fits.open(path) as hdus:
        header = hdus[0].header
        assert (header["BITPIX"], hdus[0].shape) == (-32, (1, 32, 32))
        assert [header[f"CTYPE{n}"] for n in (1, 2, 3)] == ["RA---TAN", "DEC--TAN", "WAVE"]
        assert [header[f"CUNIT{n}"] for n in (1, 2, 3)] == ["deg", "deg", "m"]
        assert header["CDELT1"] < 0 < min(header["CDELT2"], header["CDELT3"])
        assert [header[key] for key in ("OBJECT", "NITER", "QUALITY", "PNTRFMT")] == ["HD 1", 100, "good", 1]
        assert (header["CHI2V2"], header["CHI2T3"], "CHI2VIS" in header) == (1.05, 1.5, False)
        longest = max(np.linalg.norm(fit.frequency, axis=1).max() for fit in solution.fit.values())
        assert header["RESOLUT"] == pytest.approx(1 / (2 * longest))
        assert header["BMAJ"] * 3600e3 == pytest.approx(2.0)
        assert all(hdu.verify_checksum() == 1 for hdu in hdus)


def test_wcslib_finds_the_companion_north_east_of_the_target(path):
    write_cube(path, binary(grid=Grid(32, 0.5, (1.0, -0.5))))
    data, header = fits.getdata(path, header=True)
    y, x = np.unravel_index((data[-1] - data[0]).argmax(), data.shape[1:])
    ra, dec, wave = wcs.WCS(header).wcs_pix2world(x, y, 3, 0)
    assert (ra - 83.8) * np.cos(np.radians(5.4)) * 3600e3 == pytest.approx(5, abs=1e-3)
    assert (dec + 5.4) * 3600e3 == pytest.approx(3, abs=1e-3)
    assert wave * 1e6 == pytest.approx(2.35)


def test_everything_comes_back(path):
    write_cube(path, solution := full())
    back = read_cube(path)
    for name in ("grid", "target", "files", "config", "iterations", "chi2", "beam", "faults", "warnings"):
        assert getattr(back, name) == getattr(solution, name)
    for name in ("cube", "sigma", "surroundings", "fractions", "history"):
        np.testing.assert_equal(getattr(back, name), getattr(solution, name))
    np.testing.assert_equal(vars(back.planes), vars(solution.planes))
    assert back.fit.keys() == solution.fit.keys()
    for name in ("wave", "frequency", "value", "error", "model"):
        np.testing.assert_allclose(getattr(back.fit["t3phi"], name), getattr(solution.fit["t3phi"], name))


@given(st.text())
@example("β Pic 星 🌟 " * 400)
@example("Barnard's star' / " * 9 + "&")
@example("HD: 12")
@example("C:\\u00e9\\\n\udc80 ")
def test_any_text_comes_back(tmp_path_factory, text):
    path = tmp_path_factory.mktemp("text") / "cube.fits"
    files = (InputFile(Path(text), "0"),)
    write_cube(path, binary(1, 8, target=Target(text, 0, 0), config=text, warnings=(text,), files=files))
    back = read_cube(path)
    assert (back.target.name, back.config, back.warnings, back.files) == (text, text, (text,), files)


def test_stored_config_is_toml_to_any_reader(path):
    write_cube(path, binary(config='[data]\ntarget = "β Pic"\nfolder = "C:\\\\users"\n'))
    config = tomllib.loads("\n".join(fits.getdata(path, "CONFIG")["LINE"]))
    assert config == {"data": {"target": "β Pic", "folder": "C:\\users"}}


@pytest.mark.parametrize("solution", [binary(count=1), replace(full(), target=Target("β's " * 40, np.nan, 0))])
def test_validators_pass_it(path, solution):
    write_cube(path, solution)
    assert {line.strip() for hdu in wcs.validate(str(path)) for key in hdu for line in key} <= {"No issues."}
    if not shutil.which("fitsverify"):
        pytest.skip("needs fitsverify")
    assert "0 warning(s) and 0 error(s)" in subprocess.run(["fitsverify", path], capture_output=True, text=True).stdout


def test_thinning_keeps_every_channel(path):
    solution = binary()
    write_cube(path, replace(solution, fit={"v2": fit_points(4 * FIT_POINTS, solution.planes)}))
    _, counts = np.unique(read_cube(path).fit["v2"].wave, return_counts=True)
    np.testing.assert_allclose(counts, [FIT_POINTS / 4] * 4, rtol=0.01)
    assert fits.getval(path, "NDATAV2") == 4 * FIT_POINTS


def test_nan_is_never_written(path):
    path.write_bytes(b"earlier")
    with pytest.raises(DivergedError, match="NaN"):
        write_cube(path, binary(cube=np.full((4, 32, 32), np.nan)))
    assert [file.read_bytes() for file in path.parent.iterdir()] == [b"earlier"]


def test_truth_is_an_image_but_not_a_run(path):
    solution = full()
    write_truth(path, solution.cube, solution.grid, solution.planes, solution.target)
    image = read_image(path)
    np.testing.assert_array_equal(image.data, solution.cube)
    np.testing.assert_allclose([image.east, image.north], [solution.grid.east, solution.grid.north], atol=1e-9)
    np.testing.assert_array_equal(image.wave, solution.planes.wave)
    with pytest.raises(InputError, match="not a cube made by"):
        read_cube(path)


def test_newer_format_is_refused(path):
    write_cube(path, binary())
    fits.setval(path, "PNTRFMT", value=2)
    with pytest.raises(InputError, match=r"format 2.*upgrade"):
        read_cube(path)


@pytest.mark.parametrize("share", [0, 0.02, 0.2, 0.5, 0.8, 0.94])
def test_truncated_cube_is_refused(path, share):
    write_cube(path, full())
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match=r"cube\.fits: (not a FITS|truncated|the file is empty|no such)"):
        read_cube(path)


def test_writing_imports_nothing_slow(path):
    script = (
        "import sys, pathlib; from tests.products.scenes import binary; from painter_cli.products import cube;"
        "cube.write_cube(pathlib.Path(sys.argv[1]), binary()); print(*sys.modules)"
    )
    root = Path(__file__).parents[2]
    modules = subprocess.check_output([sys.executable, "-c", script, path], cwd=root, text=True).split()
    assert not {"astropy.table", "astropy.wcs", "astropy.time", "matplotlib", "scipy.ndimage"} & set(modules)
